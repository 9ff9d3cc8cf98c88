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
do not reuse an id while a result for it may still wait under the same client.

# WARREN'S OWN QUEUES

*warren.reader.*_C_
	Exclusive. Whoever holds it reads the results of _C_.

*warren.kept.*_C_
	Results of other runs that a run found in its way. *collect* empties and
	removes it.

*warren.workers.*_QUEUE_
	Empty. Its consumers are the workers of _QUEUE_, also the busy ones. It expires
	10 s after the last.

*warren.hold.*_ID_
	A worker's holding queue, described below. The worker removes it when it
	leaves, or, over a second connection, once it has connected again. That of a killed worker, or one that has
	no leader then, expires after a day. Before RabbitMQ 4.0 it is 30 days with
	*--queue-type quorum* or several URLs.

# WHY NOTHING IS LOST

Each step lets go only when the next is safe. The submitter keeps a task until
the broker confirms it. The worker acknowledges a task once the broker has
confirmed its result. The submitter acknowledges a result once it is written,
and noted in the journal if there is one. A crash between two steps repeats the
first, and the submitter drops results that it has seen.

A result counts as written once a pipe has accepted it, whether or not the
reader then uses it. *--output* is the form that survives a power cut.

## Long tasks

RabbitMQ takes back a delivery that stays unacknowledged past its
*consumer_timeout*. So once in each *--renew*, the worker publishes a copy of the
task to a quorum queue of its own, receives the copy, and acknowledges the older
delivery. That queue has a delivery limit of 0 and dead-letters to the work
queue, so the task goes back as soon as the worker is gone. While a resource
alarm blocks publishers nothing can be renewed, and a task may start again.

The worker replaces its consumer to change how much it fetches, and when a node
dies, a quorum queue does not take back what it gave to a cancelled consumer there.
With *--queue-type quorum* or several URLs, such a task is therefore copied after
0.3 to 0.6 s. If the worker loses the broker before that, it hands the task back
itself.

After a crash of the broker itself, a held task can take three minutes to come
back: RabbitMQ may try to dead-letter it before its exchanges are up, and tries
again only after *dead_letter_worker_publisher_confirm_timeout*. *warren-local*(1)
lowers that setting to 2 s.

The holding queue is made when it is first needed, and is used only 1.5 s later:
RabbitMQ 3.10 loses the content of a quorum queue if it is killed just after
making it. So a worker's first redelivered task starts that much later.

Leave these queues to the workers. On RabbitMQ 3.10, deleting one just after it
was made, or just after its node started, can end all dead-lettering on that node
until it is restarted.

## Tasks that kill their worker

RabbitMQ marks a task as redelivered also if it never started. So each attempt
after the first is written into the headers
*warren-attempts* and *warren-alone* of a held copy before it starts. The last
attempt waits until its worker is otherwise idle. Only a task that was running
alone when its worker died is given up.

After a crash of the broker, a classic queue may mark every waiting task as
redelivered. A quorum queue may so mark a task that was on its way when the worker
replaced its consumer. Those then report attempt 2, and each costs one more write.

# THE JOURNAL

Lines of text, in format 1. The first is a JSON object with *warren_journal*
(the format), *run* and *client*. Tasks are numbered from 1 in the order of the
input, without the bad records.

*sent* _N_ _DIGEST_
	The broker has confirmed the task. _DIGEST_ is the first 64 bits of a SHA-256
	over its keys, in hexadecimal.

*ok* _N_, *failed* _N_
	Its result is written.

*end* _N_
	The input had _N_ tasks.

A run that finds a journal first compares its input with the digests. It sends
again the tasks without a *sent* line, among them those that the broker
confirmed in the last moment before the crash. Input that the earlier run had
not reached cannot be compared, and is taken as it is now.

# SEE ALSO

*broker-submit*(1), *broker-worker*(1), *warren*(7)
