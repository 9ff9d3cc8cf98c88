warren-reliability(7) "Warren" "Warren Manual"

# NAME

warren-reliability - what each tool promises under faults, and how that is tested

# PROMISES

These hold while processes are killed, frozen and restarted, links fail in any
direction, and the broker crashes. They assume that the broker keeps what it has
confirmed, that clocks run at nearly the same rate, and that no peer lies. Once
the faults stop, every tool goes on by itself. An attempt to reconnect that a fault
has left hanging first runs out its *--connect-timeout*.

## lamport-site

No two holders whose modes conflict are inside at once, and no two have the same
slot. Tokens grow. A holder sees every confirmed change, and nothing of a section
that did not commit. On a split cluster, a *--once* key runs on one side at most.

If a purge or a policy empties a lock's ledger, its commands exit with 65 until
*accept-loss*. Tokens then still grow; the variables and *--once* keys are gone. A
*message-ttl* may take one section's changes unnoticed at the moment that it is set. If a
ledger is deleted and made anew while a node of a cluster is down, that node's old replica may come to lead it.
Nobody then holds the lock, and every site and *accept-loss* waits for it without end.
So they do while a site with one URL waits on a node that has lost its replica; see *warren-rabbitmq*(7).

It cannot stop a command on a machine that is paused as a whole or too busy to
deliver a signal, or work that the command handed on; have the resource check
the token. Changes that are on their way when a lock is lost may go either way.
See *warren-locks*(7).

## election-probe

With a *--quorum* of more than half of all nodes, two commands never run at once.
With *--state-dir*, each new leader's term is greater. A witness never leads, and a
node whose check fails starts no command.

A *leader* event alone promises nothing, since a node that is cut off believes
it for a while. Without a quorum no command runs, and a paused machine is the
same danger as for a lock. See *warren-mesh*(7).

## broker-submit and broker-worker

A task that the broker has confirmed has exactly one result. With *--journal* and
*--output*, that also holds when the submitter crashes. If the broker drops the task
or its result, that result is ERROR. A leased task outlives the broker's restart.

A returned file is whole and in its place before its result is written. A pipeline of batches
with journals, run again, gives each result of one stage to the next once.

A task may run more than once, even in two places at once. One that loses its
worker *--max-attempts* times has the result WORKER_ERROR. See *warren-tasks*(7).

## courier-node

In its region's log an order has one courier at a time, and ends once: delivered,
or failed after a bounded number of tries. Its customer is told which, and never
gets the answer to another client's order or to other addresses.

The work itself may be done twice, since a courier that is cut off goes on with
its job. A power cut on a single broker can lose the latest entries of the log.
See *warren-courier*(7).

## chat-server

Every client hears each message once, and no answer before its question. What is
said during a split arrives after it. The log has each message once.

With *--state-dir*, an accepted message outlives a crash of every server; without,
it dies with the last server that holds it. A split that outlasts the retention
leaves a *gap*. What a client says, or has to send again, after it has failed
over across a split may overtake what it had heard or said before. The lock of
*ctl* is not exclusive during a split. See *warren-chat*(7).

# THE CAMPAIGN

In the source tree, *make faults* [*SEED=*_N_] [*MINUTES=*_M_] runs the real tools
against RabbitMQ nodes of its own. It exits 0 if every check passes; otherwise it keeps the history and
names its folder. *make test* runs one short round, and *tests/faults/run --help* has more options. There
are four parts:

*Plain*
	All workloads at once on one node, for 8 minutes or _M_, with leases of 2 s and heartbeats of 1 s.

*Harsh*
	The same for 3 minutes or _M_, with TLS to the broker and between the peers of *leader* and *chat*.
	The disk of a journal, of the terms or of chat's history fills up. The wall clock of a process of *locks*,
	*slots*, *leader*, *failover*, *batch* or *chat* jumps by 3 hours and back, through libfaketime.

*Cluster*
	The four workloads of *lamport-site* on three nodes, for 3 minutes or _M_. One node at a time is frozen or
	killed.

*Splits*
	_tests/faults/cluster-partition_ splits three nodes in three ways: by a long SIGSTOP, and by dropping
	packets under *ignore* and under *pause_minority*. A *--once* key may run on one side at most, a holder
	that is cut off must stop, and the majority must go on.

A round is a storm of 30 s and then a calm. In a storm each workload has two to four faults
going at a time, which end before, around or after a lease. The seed fixes the schedule, but not what the
processes are doing when a fault strikes.

*Processes*
	SIGKILL or SIGTERM and a restart; SIGSTOP; output that nobody reads; a command that cannot be run; a
	check that fails; a handover.

*Links*
	Silence, one way or both, or a reset, at one end or both. That strikes one link, all of a process, or all
	between two sides of a mesh. In a network namespace, nftables does it; where the system allows none, a proxy
	does, and there is no harsh part. Neither needs root.

*The broker*
	It is frozen in each round, killed in every fourth, and has a disk alarm in the others. A ledger is purged,
	deleted, or given a policy that drops messages. A customer's queue refuses its answers.

Commands under a lock or on a leader ignore TERM, and append to one file every 40 ms, so an overlap shows. The
promises above are checked on such histories, by _tests/faults/checkers.py_. Besides:

- In each calm, every process finishes new work within 90 s.
- A task starts again only after a fault that struck while it was under way.
- No process exits with a status that its fault does not explain.
- Of the processes that are never killed, none gains 4 MiB or over four descriptors, or keeps a zombie. At the
  end no process is left, nor a queue that the manual does not account for. The exception is a quorum queue that
  the broker was making or deleting when it was killed: that may stay, without a leader.
- 64 faults are planted one by one in copies of the history, such as a repeated token or an answer before its
  question. A check that misses one fails.

# RESULTS

On two cores with RabbitMQ 3.10.8, every check passed through 10,719 faults and the three splits. Seed 1 is
*make faults SEED=1*; the others had storms of 90 s. _Recovery_ is the longest that a workload
took in a calm until each of its processes had finished new work.

[[ *Part*
:[ *Faults*
:[ *Time*
:[ *Among them*
:[ *Recovery*
|  plain, seed 1
:  3,268
:  543 s
:  8 disk alarms, 3 broker crashes
:  4.9 s
|  plain, seed 3
:  1,802
:  268 s
:  1 alarm, 1 crash
:  5.0 s
|  harsh, seed 1
:  1,614
:  239 s
:  138 full disks, 265 clock jumps
:  6.2 s
|  harsh, seed 2
:  3,643
:  441 s
:  321 full disks, 614 clock jumps
:  7.2 s
|  cluster, seed 1
:  392
:  281 s
:  4 nodes killed, 8 frozen
:  40 s

The campaign does not cover:

- tasks, couriers and chat on a cluster, or TLS to a cluster;
- a power cut, or a full disk under the broker, of which it raises only the alarm;
- clocks that run at different rates, or a jump of the broker's clock;
- a guard that is itself killed or frozen;
- kept slots, *break* and *history* of a lock, packages and IRC.

# FUZZING

*make fuzz* [*FUZZ_SECONDS=*_N_] [*ONLY=*_NAME_] runs 25 libFuzzer targets under
ASan and UBSan. They cover the readers of input lines, tables, URLs and the broker's
frames; journals, ledgers, region logs, chat logs and cursors; packed files, packages and drivers'
output; and what peers, chat servers, chat clients and IRC clients send. Each has run for three
minutes without a finding.

# SEE ALSO

*warren*(7), *warren-locks*(7), *warren-mesh*(7), *warren-tasks*(7),
*warren-courier*(7), *warren-chat*(7)
