broker-submit(1) "Warren" "Warren Manual"

# NAME

broker-submit - run a batch of tasks on other machines, and print the results

# SYNOPSIS

*broker-submit* *-q* _QUEUE_ [_flags_] [_FILE_...]++
*broker-submit run* *-q* _QUEUE_ [_flags_] [_FILE_...] *--* _CMD_...++
*broker-submit collect* *--client* _NAME_ [_flags_]++
*broker-submit status*|*ps*|*purge* *-q* _QUEUE_++
*broker-submit cancel* *-q* _QUEUE_ *--client* _NAME_ [_ID_...]

# DESCRIPTION

*broker-submit* reads tasks from the files or from standard input, puts them
into a RabbitMQ queue, and prints one result for each. *broker-worker*(1) runs
them, on any number of machines. Results print while input is still coming, and the
exit status is 0 only if all are OK:

	*broker-submit -q* _QUEUE_ *--lines* < _one-task-a-line_

A task runs *at least once*: if its worker dies, it runs again elsewhere. Write
tasks that can be repeated. Each task still has exactly one result line.

*run* makes a task of each line or row, with a command of your choice; see
*broker-submit-run*(1). A file with the name of a subcommand is read after *--*.

*collect* prints the results that wait for a named client; it takes *--wait*,
*--expect*, *--raw*, *--output* and *--results*. *status* counts the waiting tasks and the
workers of each *-q*, and a missing queue as empty. *purge* drops the waiting
tasks, and gives each the result ERROR.

# TASKS

A task is a JSON object, in any of the forms that *warren*(7) lists. All keys
are optional.

*id*
	Up to 255 bytes, and unique in the input: a repeat is a bad record. A number
	becomes its text. Without it, one is made from the run and the task's place.

*data*, *data_base64*
	The task's input. A string goes as it is, any other JSON as its compact text.

*queue*, *timeout*, *slots*, *expires*, *worker*, *package*
	Override *-q* and the flags of the same names.

*files*, *return*
	A path or a list of them, in place of *--send* and *--return*.

*meta*
	Any JSON. It comes back on the result.

# FLAGS

*-q*, *--queue* _NAME_
	The queue, of up to 200 bytes. It is made if it is missing. If it has no
	worker, at the start or later, there is one warning, and the tasks wait.

*--lines*
	Each line that is not blank is a task's data.

*-0*, *--null*
	Each NUL-ended item is a task's data, byte for byte.

*-k*, *--keep-order*
	Results in the order of the input. Those that wait their turn move to a file
	in *TMPDIR* once they pass 16 MiB. A run that ends early prints those that it
	has, unless a client's name or a journal keeps them for later.

*--raw*
	Prints each task's output to standard output and its log to standard error,
	one task after the other. A failed task adds a line on standard error.

*--failed-output* *keep*|*drop*
	Whether *--raw* prints the output of a failed task; see PIPELINES.

*--results* _DIR_
	Also writes _DIR_/_ID_/stdout and stderr for each task that has run, and puts its returned
	files there. In _ID_, %_xx_ stands for /, %, a control character or a first dot.
	With *--detach* it is for *collect*, which takes _DIR_ from its own current folder, and refuses
	one outside of that unless it is given *--results* itself.

*--send* _PATH_, *--return* _PATH_
	A file or folder that goes with each task, or comes back. Both may be given many
	times, and take the placeholders of *broker-submit-run*(1); without *run*, {} is
	the task's data.

*--slots* _N_
	A task counts as _N_ of its worker's *-j* (1, up to 1024). If no worker of the queue has
	that many, there is a warning at once, and the result is ERROR after 30 s.

*--expires* _D_
	A task that has not started _D_ after it was read (up to 365d) is not run, and has
	the result EXPIRED. The clocks of submitter and worker must agree. A task that
	has started is retried as usual. A detached one gets its result when a worker meets it.

*--output* _FILE_
	Appends the result lines to _FILE_ instead of printing them, and syncs it.
	Whatever crashes, _FILE_ has each result exactly once: a torn last line is
	repaired, and a result that is there already is skipped. For that, its lines
	also have the key *run*, and the file is read once at the start.

*--statuses*
	Also prints what workers report on the way. Statuses are not stored: some are
	missed while the broker is away or the reader is slow. They never fail a task. One is cut if
	it passes 1 MiB, and while 8 MiB of them wait for the broker, more are dropped and counted in a last one.

*--retries* _N_
	Submits a failed task up to _N_ more times, after a pause that doubles from
	250 ms to 30 s. Only the last result is printed. With *--detach*, the workers do that.
	Otherwise open tasks wait in *TMPDIR* once they pass 16 MiB. At 4 GiB there, no more are sent for the time being,
	with a warning if that leaves the queue empty.

*--timeout* _D_
	The worker ends a task that runs longer.

*--worker* _NAME_, *--package* _NAME_
	The driver and the package that run the task; see *warren-packages*(7). A
	worker that was given a command ignores both.

*--wait* _D_
	Gives up _D_ after the start, and says what is outstanding. The tasks stay
	queued. For *collect*: goes on until _D_ has passed without a result, and
	exits 69 if the broker is away or silent by then.

*--journal* _FILE_
	Records the batch's progress. After any crash, the same command with the same
	input finishes the batch, and does not submit again what the journal shows as
	confirmed. Standard output may then repeat a result, but never misses one, so redirect
	it with >>; the
	exit status covers the whole batch. A finished journal is removed, so the same
	command tomorrow runs afresh. Input that differs from what the journal has
	seen, or another command or folder of *run*, is refused with the first difference
	before anything is sent. Tasks beyond *--window* wait in *TMPDIR* meanwhile. If tasks
	were dropped, the journal stays, and the same command sends those again.

*--resume-failed*
	See REDOING FAILURES.

*--detach*
	Prints *submitted* for each task that the broker has confirmed, and exits. The
	results wait for *collect*. A task that is too large for the broker gets its
	failed *result* at once.

*--client* _NAME_
	The name under which results wait, for as long as it takes. Only one process
	may read under a name at a time. A run that meets results of earlier runs
	leaves them for *collect*.

	Without it, a run has a name of its own, and its results are dropped when it
	is interrupted. If it was killed or detached they are kept for a day, and with
	a journal for 30 days.

*--expect* _N_|*all*
	For *collect*: exits 75 if there are fewer results. Once it has _N_, it takes
	the rest that are there, and waits for no more. *all* is every result of the
	client's detached batches, and at least one.

*--window* _N_
	The most tasks that are submitted and have no result yet (10000). The rest of
	the input is read as results come. While over 1000 results come a second, only
	twice as many as keep the workers busy are sent ahead, and at least 500, since a
	long queue slows the broker.

*--prometheus*
	For *status*: prints metrics; see *warren*(7).

*--text*, *--max-record*, *--url*, *--url-file*, *--connect-timeout*, *--heartbeat*, *--queue-type*, *--cacert*, *--cert*, *--key*
	See *warren*(7).

# SEEING AND STOPPING

*ps* lists the workers of each *-q* and the tasks that they run; at a terminal, as
a table. It shows the client of each, also of a run that has no *--client*, but no
task that waits. A worker that does not answer gets a warning.

*cancel* ends the client's tasks in that queue, or only those with the given ids (up
to 10000). Running ones get TERM and after the worker's *--kill-after* KILL, and
*cancel* waits for that, up to 30 s. Each task gets the result CANCELLED, and is not
retried. This holds for 30 days, also for workers that are out of reach or start
later. Other clients' tasks keep their order, and what the client submits afterwards runs.

The rest of a cancelled batch's input is not submitted, and its submitter says so.
A stream is different: if *broker-submit* without *run* has never had to hold its
input back, as that of *tail -f*, what follows counts as submitted afterwards.

*cancel* exits 75 if tasks may run on. A worker that is out of reach ends them when
it is back, or when their lease runs out. Workers of the first release and of other
programs cannot be told; they only lose the tasks that wait.

# REDOING FAILURES

With *--journal* _FILE_ *--resume-failed*, the journal stays when the batch ends.
The same command then sends only what failed, was cancelled or never finished, and
exits 0 once all has succeeded. It prints only the new results; under *--output*,
a task's last line counts. *run* may be given another *--timeout*.

The flag need not be there the first time: *run* keeps a journal that has failures
or bad records, and every submitter one that has cancelled tasks. Without the flag, a journal that
was kept starts afresh.

At a terminal, a batch ends with its counts and its three commonest failures, each
with its machines and a last line of standard error.

# DROPPED TASKS

A broker drops tasks and results in silence: by a policy with *message-ttl*,
*max-length* or *expires*, a purge, or the deletion of a queue. Such a task gets
the result ERROR within 45 s, with a *reason* that begins with "dropped:" and
names the likely cause. *--retries* does not send it again, but a *--journal* does.

*collect* does the same for detached batches, and says how many results are
missing. Tasks that still wait or run are no failure, unless it has *--expect*.
It warns if they have waited for 30 s and their queue has no worker.

The verdict is put off while the queue has a worker that cannot say what it runs,
or holds more tasks of others than are missing; see *warren-tasks*(7).

# FILES THAT TRAVEL

A task with *--send* or *--return* runs in a new folder on its worker, which has the
sent files and folders under their relative names, and is removed afterwards. What it
returns is saved under the same names here, or under *--results*, before its result is
printed. Each file appears whole or not at all, and replaces the one that was there. Content
is checked by SHA-256, and permission bits are kept; times and owners are not.

Only a task that succeeds returns files. One that is missing, on either side, fails the
task and is named. So does a file that changes while it is sent, or that another task
of the batch has returned too; a later process knows that by the extended attribute
*user.warren.task*, where the file system has those. The command must make the folders for what it returns.

A path must be relative and have no "..". A link travels as what it leads to, and is
refused if that is outside the current folder or the task's.

A path that several tasks send is stored once, and each worker keeps it in its cache.
Every task still gets its own copy.

A task has up to 1000 paths each way, of 1024 bytes. Each may hold 64 GiB in 100000
files. Files wait on the broker's disk: about 1 GiB ahead of the workers, and with
*--detach* all at once. Returned ones wait until they are saved. What nobody reads for 7
days is deleted, and its task or result is then a failure. The shared files of a detached batch,
and those of a submitter that was killed, stay that long.

*A shared disk is the better choice* for files of many gigabytes, for tasks that read
only a part of theirs, and if the broker's disk is small: when that runs low, RabbitMQ stops
all publishers. On a cluster, a file is on one node only, and waits for that node.

# PIPELINES

In *broker-submit --journal* _a_ ... *| broker-submit --journal* _b_ ..., the
same pipeline again finishes both batches after any crash, and each result of the first
becomes one task of the second. For that, a batch that prints into a pipe keeps a copy in
_a_.printed, and prints all of it again when it is resumed. The last stage removes the
files of all, unless it keeps its journal for *--resume-failed*; give that to every stage. If the stage before it does not finish, it exits 75.

The stages must run as one user on one machine, with only pipes between them. A filter
in between must give the same output for the same input, and only add to that for more
input; one like *sort*(1) is refused with 65 after a crash. Use *set -o pipefail*: a filter that
fails looks like the end of the input, and so does a first stage that is used wrongly or is killed in
its first milliseconds. A new last stage then finishes, and the same pipeline starts afresh; a resumed one exits 65 and keeps its journal.

With *--raw*, such a second stage does not get the output of a failed task. Any other
reader does, unless you give *--failed-output drop*.

# EVENTS

*result*
	*id*; *status*; *reason*, mostly for a failure; *data* and *log*, the task's standard
	output and error (or *data_base64* and *log_base64*); *exit*; *attempt*; *host*;
	*ms*, the time that it ran; *submitted*, by the submitter's clock, and *started*,
	by the worker's, both for its last try; *revision*, of its package; *meta*. Keys
	that do not apply, or that an older or another program's worker does not send,
	are left out.

	*status* is OK, EXECUTION_ERROR (the command failed), EXECUTION_TIMEOUT, CANCELLED, EXPIRED,
	WORKER_ERROR (it kept killing its worker, or its result was too large for the
	broker), PROTO_ERROR (an answer that cannot be read), ERROR (it was dropped,
	the broker or a worker refused it, or a file could not be moved), or one of those in *warren-packages*(7).

*status*
	*id*, *code*, *reason*, *data*.

*submitted*
	*id*; without *--client* also *client*, the name to collect under.

*queue*
	*queue*, *waiting*, *workers*; and *alarm*, with its cause, while the broker takes no tasks or results.

*worker*
	From *ps*: *queue*, *worker*, *host*, *pid*, *slots*, how many are *busy*, and its
	*state*: idle, busy, failing, broken or leaving.

*running*
	From *ps*: *id*, *client*, *queue*, *worker*, *host*, *started*, *attempt*; the start of its
	*command*, if it has one; *log*, its file in the worker's *--log-dir*.

*cancelled*
	*queue*, *client*, and how many tasks it found *running* and *waiting*.

*purged*
	*queue*, *dropped*.

*error*
	A bad record: *line*, *message*, and where known *id* and *file*.

# ENVIRONMENT

*AMQP_URL*, *WARREN_QUEUE_TYPE*
	See *warren*(7).

# EXIT STATUS

0 if all results are OK, else 1; for *cancel*, 1 if an id neither waits nor runs.
65 after a bad record, or for a journal of another batch. 66 if *collect* or *cancel*
finds no such client, or *cancel* no such queue. 75 if *--wait* ran out, *--expect*
was not met, the client's name or the journal is in use, the stage before has not finished,
or cancelled tasks may run on. For 64, 69, 74, 77 and signals see *warren*(7).

# EXAMPLES

Add numbers on whichever machines serve the queue _sums_:

```
broker-worker -q sums --quiet -- sh -c 'read a b; echo $((a+b))' >/dev/null &
echo '{"id":"t1","data":"1 2"}' | broker-submit -q sums
kill $!
```

Hash files on a shared disk, with output as from *sha256sum*(1) itself:

```
broker-worker -q hash --quiet -- sha256sum -- {} >/dev/null &
find "$PWD/data" -type f -print0 | broker-submit -q hash -0 --keep-order --raw
kill $!
```

Submit at night, work, and collect in the morning:

```
broker-submit -q night --client nightly --detach jobs.jsonl
broker-worker -q night --drain -- wc -c
broker-submit collect --client nightly --expect all --output done.jsonl
```

See what runs, and stop it:

```
broker-submit ps -q night
broker-submit cancel -q night --client nightly
```

Two stages that can be run again after a crash:

```
broker-worker -q stages --any-command --quiet >/dev/null &
seq 3 | broker-submit run -q stages --journal a --raw -- expr {} + 10 |
    broker-submit run -q stages --journal b --output done.jsonl -- factor
kill $!
```

# SEE ALSO

*broker-submit-run*(1), *broker-worker*(1), *warren*(7), *warren-tasks*(7)
