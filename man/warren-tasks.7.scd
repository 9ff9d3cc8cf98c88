warren-tasks(7) "Warren" "Warren Manual"

# NAME

warren-tasks - how tasks travel, and why none is lost

# DESCRIPTION

*broker-submit*(1) and *broker-worker*(1) speak the bunsan broker protocol, so
either can work with a client or a worker in another language. The messages are
in _task.proto_ and _task_rabbit.proto_, installed in _share/warren/proto_.
Fields from number 100 on are Warren's own, and other programs may ignore them.

# THE PROTOCOL

A *RabbitTask* goes through the default exchange to a durable queue, persistent,
with its identifier as *correlation_id* and its error queue as *reply_to*. It
names the queues for its replies; an empty name means "send none". A client _C_
has these:

*client.*_C_*.result*
	Durable. A persistent *RabbitResult* for each task, perhaps more than once.

*client.*_C_*.error*
	Durable. Plain text about a message that the worker could not take as a task.
	It becomes a result with the status ERROR.

*client.*_C_*.status*
	Not durable, and only there with *--statuses*. *RabbitStatus* messages.

Warren adds a ticket to a task, which its worker returns with the result: the
run, the round of *--retries*, and *meta*. Another program's worker returns
none, and its results are matched by their identifier alone. With such workers,
do not reuse an id while a result for it may still wait under the same client;
nor does *collect* miss a result whose id it has had from them before.

A task lists in its *requirements* what its worker must understand: "command", "files",
"return", "results", "slots", "slot-number", "expires" or "retries". Its
*correlation_id* is then its identifier after "needs-newer-worker:", so a worker that
knows no requirements refuses it on the error queue. The result of a task that was
cancelled, has expired or returns files has the status ERROR and a field that says which.
So other programs and the first release show ERROR, and no success without its files.

# WARREN'S OWN QUEUES

*warren.reader.*_C_
	Exclusive. Whoever holds it reads the results of _C_.

*warren.kept.*_C_
	Results of other runs that a run found in its way, and those that wait their
	turn under *--keep-order*. *collect* empties it. That of the first release also
	removes it, which tells today's tools to start the manifest afresh.

*client.*_C_*.held*
	Notices that say which holding queues have tasks of _C_, and which of its batches
	have more to come. They expire, and so does the queue.

*client.*_C_*.manifest*
	A stream of *ManifestEntry* messages, in format 1: the ids that *--detach* has
	submitted and that *collect* has written. It keeps 30 days, and at most 128 MiB.
	Clients with made-up names share *client.warren.manifest*. Delete it with the
	client's other queues.

*warren.workers.*_QUEUE_
	Empty. Its consumers are the workers of _QUEUE_, also the busy ones, and roll
	calls reach them through it. It expires 10 s after the last.

*warren.control.*_RANDOM_
	Exclusive; one for each worker and each of its queues. *ps* and *cancel* also ask
	through these, by the exchange *warren.control*. That reaches a worker that is
	leaving, and works while another node is dead.

*warren.cancelled*
	A stream of *Cancellation* messages, in format 1, for all queues. The first
	cancellation makes it. It keeps 30 days, and at most 1 MiB: some thousands of them.

*warren.file.*_RANDOM_
	One file or folder; see FILES.

*warren.hold.*_N_
	A worker's holding queue, described below. The worker or its guard removes it.
	That of a lost machine, or one in which a lease has run out, expires after a
	day, or 30 days with *--queue-type quorum* or several URLs.

Each name of a quorum queue costs the broker memory until it is restarted. So
holding queues are numbered, and with *--queue-type quorum* a run without
*--client* borrows a name such as *warren.run.0*, and leaves its queues for the
next. Set that also where quorum is only the virtual host's default.

# WHY NOTHING IS LOST

Each step lets go only when the next is safe. The submitter keeps a task until
the broker confirms it. The worker acknowledges a task once the broker has
confirmed its result. The submitter acknowledges a result once it is written,
and noted in the journal if there is one. A crash between two steps repeats the
first, and the submitter drops results that it has seen.

A result counts as written once a pipe has accepted it, whether or not the
reader then uses it. *--output* is the form that survives a power cut.

## Leases

RabbitMQ takes back a delivery when its connection ends, or stays unacknowledged
past *consumer_timeout*. So after 3 s, and then at each renewal, the worker
publishes a copy of the task to a quorum queue of its own, receives the copy, and
acknowledges the older delivery. That queue has the lease as its message TTL, and
dead-letters to the work queue. A worker that is back in time gets its copies again.

A task may still run twice if the connection or the broker fails in the moment
of its first copy, or if a policy shortens the TTL; the worker warns if it finds its copy gone.
Keep *warren.hold.* out of policies with *message-ttl*, *expires* or
*delivery-limit*. While a resource alarm blocks publishers nothing is renewed, but
commands run on for as long as the connection lasts, and up to *consumer_timeout*.

A worker whose slots are full is no consumer of the work queue. It keeps a classic
queue from expiring by asking about it each second. That does not count for a quorum
queue, so give those no *expires* that is shorter than the tasks.

A worker that cannot make its holding queue, as at the limit *max-queues*, says so
and works without: it has no leases, and does not count attempts past the second.

The worker replaces its consumer to change how much it fetches, and when a node
dies, a quorum queue does not take back what it gave to a cancelled consumer there.
With *--queue-type quorum* or several URLs, such a task is therefore copied after
0.3 to 0.6 s. If the worker loses the broker before that, it hands the task back
itself.

After a crash of the broker itself, a task whose lease has run out can take three
minutes to come back: RabbitMQ may try to dead-letter it before its exchanges are up, and tries
again only after *dead_letter_worker_publisher_confirm_timeout*. *warren-local*(1)
lowers that setting to 2 s.

The holding queue is made when it is first needed, and is used only 1.5 s later:
RabbitMQ 3.10 loses the content of a quorum queue if it is killed just after
making it. So a worker's first redelivered task starts that much later. Such a
queue may also never get a leader again; the worker then makes another.

Leave these queues to the workers. On RabbitMQ 3.10, deleting one just after it
was made, or just after its node started, can end all dead-lettering on that node
until it is restarted.

## Tasks that kill their worker

RabbitMQ marks a task as redelivered also if it never started. So each attempt
after the first is written into the headers
*warren-attempts* and *warren-alone* of a held copy before it starts. The last
attempt waits up to 2 s for its worker to be idle, and no other last attempt runs
beside it. A task is given up if it was running alone when its worker died, or
after twice *--max-attempts*.

After a crash of the broker, a classic queue may mark every waiting task as
redelivered. A quorum queue may so mark a task that was on its way when the worker
replaced its consumer. Those then report attempt 2, and each costs one more write.

## Dropped tasks

Every 10 s the submitter counts the tasks in the queue. If more have no result, it
calls the roll of the queue's workers, which answer with a *WorkerReport* of the
tasks that they have. What three checks in a row find nowhere is reported. *collect*
checks the tasks of the manifest, 3 s apart.

The queue gives only a count, so if it is not empty the oldest tasks are taken to be
the lost ones. A task that was handed back can then be reported in another's place,
and tasks of other clients hide as many lost ones until they have run.

There is no verdict while a worker does not answer, and for 70 s after; nor while
the queue has another program's consumer, or a worker that is gone may hold a lease.
Workers of the first release never answer. Three things cannot be seen, and make
a task seem lost: a program that polls with *basic.get*, a worker of the first
release that finishes its tasks after SIGTERM, and a result that another program
has taken. A result that comes after all is still collected.

## Retries and expiry

A worker that retries a detached task keeps it through the pause, without a slot, and then
hands it back as its next round. So the broker has it at every moment.

A waiting submitter takes its expired tasks out of the queue as *cancel* does, if it may read
that queue. A task whose worker died within its first 3 s cannot be told from one that
never started, and may expire.

# FILES

A path is packed into one stream of entries, in the order of their names and with each
folder before what it holds. An entry is "f" or "d"; the mode, the size of the content and the
length of the path, as 3, 12 and 3 hexadecimal digits; the path; and the content. Paths are
relative to the first entry, whose own is empty. Another format would have another requirement.

Up to 64 KiB go inside the task or result. A larger stream has a classic queue, with persistent
pieces of 256 KiB whose *message_id* is their offset. A reader is its only consumer and
acknowledges nothing, so workers take turns, and a retry finds all pieces again. Whoever
writes the result deletes the queues that only this task had, and the submitter those that were shared.
Shared files of a detached batch, and the files of a process that was killed, expire after 7 days
without a reader. Keep *warren.file.* out of policies with *message-ttl*, *max-length* or *expires*.

Transfers have connections of their own, so that they hold up no result or lease. One that
makes no progress for 30 minutes is given up. A file is written as .warren-_HASH_ beside its place,
and then renamed; a run that resumes the batch removes what a crash has left of that.

# CANCELLING

Each submitter marks its tasks with a random number, its _submission_. *cancel* names
the submissions, or the single tasks, that it finds, so it needs no clock to spare
later ones. It finds them in the queue, by a roll call of the workers, and in the
client's notices. A batch that is idle in its first 50 ms, or has sent nothing for a
day, has none. It tells the workers in the roll call, and writes to
*warren.cancelled*, which each worker reads before it takes a task. If that takes
over 5 s, the worker warns and goes on.

RabbitMQ cannot remove some messages of a queue and leave the others. So *cancel* goes
once through the whole queue, and publishes each task that stays again at the end, as
a worker hands one back. That takes time in proportion to the queue, and starts a
*message-ttl* afresh. If *cancel* is killed or loses the broker meanwhile, up to 256
of those tasks may run twice. After Ctrl-C, *run* knows its submission, and leaves a
queue that holds more than its own tasks to the workers.

A resource alarm stops *ps*, *cancel* and *purge*, which then exit 75. *collect* goes on, since that may
end the alarm, but cannot record what it took: it warns that a later *collect* may report those tasks as dropped.

# THE JOURNAL

Lines of text, in format 1. The first is a JSON object with *warren_journal*
(the format), *run*, *client*, *pooled_name* if the run has borrowed one, *brokers*, and the
*command* and *folder* of *broker-submit run*. Tasks are numbered from 1 in the order
of the input; bad records count only for *run*.

*sent* _N_ _DIGEST_ [_PASS_]
	The broker has confirmed the task. _DIGEST_ is the first 64 bits of a SHA-256
	over its keys, in hexadecimal. _PASS_ says how often *--resume-failed* has sent it
	again; its ticket's run is then _RUN_._PASS_.

*ok* _N_, *failed* _N_, *failed* _N_ *dropped*
	Its result is written. A dropped task is sent again by the next run.

*end* _N_
	The input had _N_ tasks.

*finished*
	The batch is over. If it is resumed, a first line follows again. The first release
	refuses a journal with this line or a _PASS_.

A run that finds a journal first compares its input with the digests. It sends
again the tasks without a *sent* line, among them those that the broker
confirmed in the last moment before the crash, and those that it finds dropped. Input that the earlier run had
not noted cannot be compared, and is taken as it is now. A ticket has the digest too, so
the result of what stood there before is dropped, unless its worker is of the first release.
A run on none of the *brokers* warns that it skips what succeeded there. Files count by their
names alone, so one may be mended for *--resume-failed*.

## The transcript

_JOURNAL_.printed begins with "warren-transcript 1 _RUN_". Each result is synced to it before it
goes into the pipe: its two lines of the journal joined by a comma, a tab, and the output in base64.
A last line "complete" lists the files that the last stage is to remove.

A pipe ends in the same way whether its writer has finished or died. So a stage follows its input
through _/proc_ to a process that has a transcript open, and asks that file. It writes its own run
and journal into _JOURNAL_.next; until it has finished, the stage before it counts as unfinished too.
A stage that ends, fails or is about to print again waits up to a second for that.

# SEE ALSO

*broker-submit*(1), *broker-worker*(1), *warren*(7)
