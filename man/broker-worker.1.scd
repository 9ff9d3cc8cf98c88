broker-worker(1) "Warren" "Warren Manual"

# NAME

broker-worker - run a command for each task in a RabbitMQ queue

# SYNOPSIS

*broker-worker* *-q* _QUEUE_ [*-q* _QUEUE_...] [_flags_] *--* _CMD_...++
*broker-worker* *-q* _QUEUE_ *--any-command* [_flags_]++
*broker-worker* *-q* _QUEUE_ *--repository* _WHERE_ *--driver* _NAME_=_PATH_ [_flags_]++
*broker-worker archive* ...

# DESCRIPTION

*broker-worker* takes the tasks that *broker-submit*(1) queues, and runs _CMD_
for each. Start it on as many machines as you like, by hand or as the unit
*warren-worker@*_QUEUE_; see *warren*(7).

The task's data is on the command's standard input. An argument that is exactly
*{}* is replaced by the data as well; inside a longer argument *{}* stays as it
is, so that data never becomes shell code. In the same way *{%}* is *WARREN_SLOT*. Standard output is the result's
*data*, and standard error its *log*. An exit status other than 0 is
EXECUTION_ERROR. What the command leaves running has a short while to finish.

A task leaves its queue only once its result is safe on the broker. Tasks may run
for days: the broker's *consumer_timeout* does not apply to them.

Anyone who may publish to the queue chooses the command's input.

With *--any-command*, each task brings its own command; see *broker-submit-run*(1).
*Whoever can publish to that queue can then run any program on this machine*, as the
worker's user. In RabbitMQ that is every user who may write to *amq.default* in the
virtual host, so give such a pool a virtual host and a Unix user of its own.

With *--repository* there is no _CMD_: each task names a package, which the
worker fetches and runs. See *warren-packages*(7), and *broker-worker-archive*(1)
for the server that keeps packages.

# FLAGS

*-q*, *--queue* _NAME_
	A queue to serve, made if it is missing. Of several, a free slot goes to the one
	with the fewest tasks running here.

*--in-order*
	A free slot takes from the first *-q* that has a task. No running task is ended for that.

*-j*, *--jobs* _N_
	Tasks at once. The default is the number of cores. If the descriptors do not
	suffice, at 5 a slot (6 with *--log-dir*), the worker uses fewer and says so.

*--any-command*
	Runs the tasks of *broker-submit run*, which other workers fail with ERROR. It
	fails the other tasks in turn, unless it has a _CMD_ as well. A program that is
	missing fails its task at once, with *exit* 127.

*--log-dir* _DIR_
	Writes the standard output and error of each attempt to one file in _DIR_, as
	they come. *broker-submit ps* names it: _ID_.attempt-_N_._RANDOM_.log, where the id is
	cut to 180 bytes, and has %_XX_ for all but letters, digits and a few marks.

	A file ends at 64 MiB. Past 10000 files or 1 GiB, the oldest logs are removed, but
	none of a running task, and no other file. Each further worker that shares _DIR_
	can add a sixteenth. A log that cannot be written costs a warning, not the task.

*--persistent*
	Keeps _N_ processes instead of starting one for each task. A process reads a
	line {"id":...,"data":...} (or *data_base64*), in which both are strings, and
	answers with one line, which it must flush. That line, without its newline, is
	the result's *data*. One that dies or times out fails only its task, and is
	started again.

	Answers are matched to tasks by their order alone. So the process must answer
	every line, also one that it cannot handle, or else exit; set *--timeout* in
	case it does neither. And it must write nothing else to standard output. A banner
	or a second line is PROTO_ERROR. But a stray line that comes after the process
	has read a task, and well before it answers, passes for that answer, and shifts
	the later ones until the worker is idle and warns.

*--timeout* _D_
	Ends a task that runs longer, with EXECUTION_TIMEOUT. There is none by default,
	and 10m with *--repository*. A task's own *timeout* can only shorten it.

*--kill-after* _D_
	The time from TERM to KILL when a command and its descendants are ended (5s).
	What a command leaves running has as long to finish; see *warren*(7). If it must
	be ended, the task's *log* and *reason* name it.

*--max-output* _SIZE_
	Ends and fails a task whose output is larger (64M). The
	log gets what is left, also of the broker's largest message: a longer one keeps
	its start and its end, with a line that marks the cut.

*--memory* _SIZE_, *--cpu-time* _D_, *--max-files* _N_
	The address space, the CPU time (rounded up to seconds) and the open files of
	each process of a task, whatever its slots; see *setrlimit*(2). There are none by
	default. *--persistent* takes no *--cpu-time*.

*--max-attempts* _N_
	A task gets WORKER_ERROR once its worker has died or lost the broker in _N_
	attempts (3). The last attempt starts alone on its worker, so that no task is
	blamed for another. After 2 s it gets company, and a death then earns it one more
	attempt, up to twice _N_. A first attempt never runs alone, so 1 acts like 2.

*--grace* _D_
	On SIGTERM or SIGINT, waiting tasks are handed back at once, and running ones
	get this long (60s) before they are ended and handed back too. That does not
	count as an attempt. A second signal skips the wait.

*--lease* _D_
	From 1s to 1d (3m). Tasks outlast an outage of three quarters of it, and those
	of a lost machine wait for up to all of it.

*--renew* _D_
	Renews leases more often than twelve times in a *--lease*, or every 5 minutes.
	That is needed only if the broker's *consumer_timeout* is shorter.

*--drain*
	Exits once the queues are empty and its own tasks are done, and no retry of a
	failed task is about to come.

*--idle* _D_
	Exits once it has had no task for _D_ (at least 100ms). If it has no broker then, the
	status is 69.

*--quiet*
	Prints only *ready*.

*--text*, *--url*, *--url-file*, *--connect-timeout*, *--heartbeat*, *--queue-type*, *--cacert*, *--cert*, *--key*
	See *warren*(7). The worker keeps trying until a broker answers.

# FLAGS FOR FILES AND PACKAGES

A worker with *--persistent* or *--repository* fails a task that sends or returns files.

*--repository* _WHERE_
	An archive, as grpc://_HOST_:_PORT_, or a folder.

*--driver*, *--json-driver*, *--proto-driver* _NAME_=_PATH_
	Tasks whose *worker* is _NAME_ run the program _PATH_ of their package. Each may
	be given many times.

*--tmpdir* _DIR_
	Where tasks get their folders (*TMPDIR*, or /tmp). Those of a worker that is killed are
	removed by its guards, or else by the next worker that starts.

*--cache* _DIR_
	For packages, and for files that many tasks need. The default is warren/packages in *XDG_CACHE_HOME* or ~/.cache, and without a
	home warren-cache-_UID_ in *TMPDIR*.

*--cache-size* _SIZE_
	Past it (10G), each new revision or file evicts those unused longest, but none in use.

*--max-size* _SIZE_, *--max-entries* _N_
	A package that unpacks to more (4G, 100000) is PACKAGE_ERROR.

*--sandbox*
	Runs drivers and builds under *bwrap*(1), and exits 71 at the start if it cannot.

*--sandbox-bind* _PATH_
	One more absolute path that the sandbox may read.

*--secret-file*, *--grpc-cacert*, *--grpc-cert*, *--grpc-key* _FILE_
	For the archive: what its clients take as *--secret-file*, *--cacert*, *--cert*
	and *--key*.

# WHICH TASKS IT TAKES

The worker fetches ahead only while tasks are short, and hands back a task that
has waited 250 ms for a slot, so other workers are never idle for long. A task
that is handed back goes to the end of its queue. It holds at most 1,024 tasks besides those that
run; once they pass 8 MiB, they wait in *TMPDIR*. With a distant broker both limits grow: by 1,024 tasks
and 80 ms for each 10 ms of the round trip, up to one of 250 ms.

A task that needs several slots keeps those that come free until it has enough, so
smaller ones do not starve it. It moves to another worker that has room at once, and is left
to others by a worker whose *-j* is too small.

# WHEN THINGS GO WRONG

*The broker restarts, or the network fails*
	A task that has run for 3 s has a lease. It runs on while the worker connects
	again, nobody else starts it, and its result is delivered afterwards. If the
	lease runs out first, the command is ended before the task moves. A younger
	task is ended at once, and starts again.

*The worker is killed*
	Its guard processes end the commands and give the tasks back. If the guards die
	too, as with the machine, leased tasks wait until their lease has run out.

*The machine shuts down*
	Slurm, systemd and a shutdown send SIGTERM to all processes of the worker. Its
	tasks are then handed back whatever their exit status, and that is no attempt.
	For that, the result of a task of over 0.1 s waits a 25th of its time, up to 1 s.
	The guards are the witnesses. If they are left out, the worker goes by a command
	that dies of SIGTERM, or that has a handler for it and ends within half a second.
	To let tasks finish, signal the worker alone (with systemd, *KillMode=mixed*).

*The command cannot be started*
	The worker refuses to start. If that happens later, it says why, hands the task
	back uncounted, and tries only one now and then. Once no worker of the queue has
	been able to start one for 30 s, tasks fail with the reason, ten a second.

*Tasks keep failing*
	After five failures in a row, each within 2 s, the worker says so and pauses
	between tasks until one succeeds: for up to 30 s while another worker is well,
	and else for 0.1 s. It allows longer streaks once such a streak has ended in
	success. A retry is left to a worker that has not failed it, if there is one.

*A client's result queue is full*
	Its results wait in the worker, and its other tasks in the queue. Other clients
	are served.

# ENVIRONMENT

*warren*(7) has those that the worker reads. The command sees these; a persistent
one only the last two.

*WARREN_TASK_ID*
	The task's id.

*WARREN_ATTEMPT*
	1, and one more after each retry or lost worker. A task that only waited in a
	lost worker cannot be told from one that ran there.

*WARREN_SLOT*
	From 1 to *-j*. No two tasks that run on this worker have the same; one with several
	slots has one number.

*WARREN_STATUS_FD*
	A descriptor. Each line written to it is a status, with the line as its
	*reason*, between the worker's own EXECUTING and DONE or FAIL.

# EVENTS

*ready*
	*queues*, *jobs*, *host*.

*task*
	Its result is safe, or the worker will retry it: *id*, *queue*, *status*, *reason*, *revision*, *exit*,
	*attempt*, *ms*.

*error*
	A message that is no task was removed, and its sender told: *queue*, *message*.

# EXIT STATUS

0 after *--drain*, *--idle* or a signal, whatever became of the tasks. 127 if _CMD_ or its
interpreter is missing at the start, and 126 if it cannot be run. For 64, 66, 69, 74
and 77 see *warren*(7).

# EXAMPLES

Report progress, and stop when the work is done:

```
broker-worker -q steps --drain -- sh -c 'echo halfway >&$WARREN_STATUS_FD; cat'
```

Use one *jq* for all tasks. After an error it would not answer, so it catches them:

```
broker-worker -q double --persistent --drain -- jq -c --unbuffered '
    try (.data | tonumber * 2) catch {error: .}'
```

The same in Python:

```
broker-worker -q double --persistent --drain -- python3 -c '
import json, sys
for line in sys.stdin:
    print(int(json.loads(line)["data"]) * 2, flush=True)'
```

# SEE ALSO

*broker-submit*(1), *broker-submit-run*(1), *broker-worker-archive*(1), *warren*(7),
*warren-packages*(7), *warren-tasks*(7)
