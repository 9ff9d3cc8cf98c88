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
*message-ttl* may take one section's changes unnoticed at the moment that it is set.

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
leaves a *gap*. What a client says after it has failed
over across a split may overtake what it had heard or said before. The lock of
*ctl* is not exclusive during a split. See *warren-chat*(7).

# THE CAMPAIGN

In the source tree, *make faults* [*SEED=*_N_] [*MINUTES=*_M_] runs the real tools
against RabbitMQ nodes of its own, in three parts:

. All workloads on one node, for 8 minutes or _M_.
. The four workloads of *lamport-site* on a cluster of three, for 3 minutes or _M_.
  Each site has the URLs of all nodes, and no *--queue-type*.
. Three splits of a cluster, which take about 5 minutes; see *Splits*.

It exits 0 if every check passes; otherwise it keeps the history and names its
folder. *make test* runs one short round on one node. *tests/faults/run --help*
has more options.

## Workloads

All run at once, with leases of 2 s and heartbeats of 1 s.

*locks*
	Three loops of *lamport-site run*, and a site driven by lines, add to one
	shared counter. A command ignores TERM, and stays inside for as long as a
	fault afflicts its site. Two loops of *run --shared* take the same lock.

*slots*
	Three loops of *run --slots 2*.

*monitor*
	Two producers and two consumers pass items through a list of at most one, with
	*wait* and *signal*. A *broadcast* ends them.

*policy*
	Three loops of *run --once* add to a counter, and every other run repeats a key
	that is done. An operator runs *accept-loss* after each refusal, and after each
	fault of the ledger.

*leader*
	Five nodes on seven links, with a quorum of three. Their command ignores TERM.

*failover*
	Three sticky servers with checks and two witnesses, with a quorum of three. Two
	have twice the lease of the others.

*batch*
	Three workers, a submitter that streams, and one that is run again with its
	journal until its batch is done. Some tasks are leased, for the default 3
	minutes, and a policy drops those of a second queue.

*pool*
	Two workers and a pipeline of two batches, whose stages are struck apart. The first sends a
	shared file and one of up to 1 MB, and returns both joined. The second's tasks take two of a
	worker's three slots, and hash that.

*mixed*
	Two workers that fetch far ahead, and a submitter with *--retries*. After each 200 tiny tasks come
	ten of 2 MB, and every result is as large as its task.

*courier*
	Two routers, a logger and three customers, who all number their orders from 1. One
	repeats its orders, half of them with another address. One region has three sound
	couriers, one of them with the gRPC app. In the other, one courier always fails,
	and every tenth order kills the second.

*chat*
	Three servers that store their history and share a log, three clients that answer
	each other, a job that sends one line at a time, and a pager that reads with a cursor
	at one server after another. At the end all servers are killed, one loses its history,
	and each replays everything.

## Faults

A round is a storm of 30 s and then a calm. In a storm each workload has two or
three faults going at a time. Half last under 0.8 s, and the others from 1.2 to
4 s, so that they end before, around and after a lease. The seed fixes the
schedule, but not what the processes are doing when a fault strikes.

*kill*, *terminate*, *freeze*
	SIGKILL or SIGTERM and a restart, or SIGSTOP and SIGCONT. The broker is frozen
	in each round, and killed in every fourth. On a cluster, each round has two
	freezes of a node, one of them for 8 s, and a kill; one node at a time.

*alarm*
	The broker's disk alarm, in each round without a kill of it. On one node only.

*stall*
	Nobody reads a submitter's output.

*message-ttl*, *expires*, *max-length*, *max-length-bytes*, *delivery-limit*
	That policy is set on the ledger of *policy*, and cleared again. Through a long
	one the holder stays inside, until after *accept-loss*.

*purge*, *delete*
	The same ledger is purged or deleted, with its holder as above.

*reject-publish*
	A policy makes a customer's queue refuse every answer.

*break*
	A worker's command is not executable.

*sickness*, *handover*
	A server's check fails, or an operator asks for a handover to it.

*silence*, *silence-up*, *silence-down*
	Nothing passes, both ways or one way, and nobody is told.

*refuse*, *cut-server*
	Connections are reset at both ends, or only at the end that was dialled.

A fault strikes one link, all links of a process, or all between two sides of the
mesh. The campaign moves into a network namespace of its own, where nftables drops
and resets the packets. Where the system allows none, a proxy on loopback does the
like. Neither needs root.

A long fault of a site waits up to a second for that site to hold the lock.

## Checks

*No overlap*
	A holder's or leader's command appends to one file every 40 ms. None may write
	after the next has begun.

*No reader beside a writer*, *One holder per slot*, *Holders share*
	By the same lines. Readers must meet each other at some time, and so must the
	holders of slots.

*Growing tokens and terms*
	In the order of that file. No token is given twice.

*No witness leads*, *No start when sick*
	By the events of each node.

*No lost increment*
	In the order of the tokens, each confirmed section adds exactly one, and any
	other one or nothing. An accepted loss starts the counter again. A section during
	which a *message-ttl* is set does not count as confirmed.

*Each item once*
	An item whose *push* was confirmed comes out, or is in the list at the end. It
	never comes out again after a confirmed *pop*.

*Once per key*
	A key that is done runs again only after an accepted loss.

*Losses are accounted for*
	No site is refused before the first fault of its ledger. Tokens jump as for a
	loss only when *accept-loss* has run, and at least one loss is accepted.

*One result per task*
	And it is that task's own, or ERROR for one that the policy has dropped.

*Each task comes back whole*
	The same, for tasks of mixed sizes.

*No needless repeat*
	Each start of a task is counted. Each after the first needs a fault of its own,
	which struck while the task was sent, waited or ran. Once a task is leased, only
	a kill or a termination counts.

*Each file through both stages*, *No slot overbooked*
	Once, and with the right hash. No two tasks of a worker have one slot's number, and no two big ones meet.

*One courier per order*
	The region's log has one holder at a time and one end. What couriers and
	customers printed agrees with it, and the logger has every order.

*Orders end as they should*
	Each job has its own order's address. A repeat exits 0, and one with another address 1.
	No order fails among sound couriers, and a deadly one starts five times at most.

*Chat exactly once, in causal order*
	At each client, the pager and each replay; the log has each message once too. An inversion is excused, and
	counted, only if the speaker failed over between cause and effect.

*Progress*
	In each calm, every site, worker, submitter, courier, customer and chat client
	finishes new work within 90 s, sleepers are woken and commit, and all nodes
	agree on a leader whose command runs.

*No crash*
	No process exits with a status that its fault does not explain.

*No leak*
	Some processes of each tool are frozen and cut off but never killed. From the
	first calm to the end none may gain 4 MiB of private memory or over four
	descriptors, or keep a zombie. At the end no process is left, and each queue on
	the broker is one that its manual says will stay, expires within a minute, or
	has a file, belongs to a run that a fault struck as it ended, or has had no leader since
	the broker was killed as it made it.

After each run, 64 faults are planted one by one in copies of the history, such as
a repeated token or an answer before its question. A check that misses one fails.

## Splits

*tests/faults/cluster-partition* [_CASE_...] splits a cluster of three, whose sites
have no *--queue-type* and one node's URL each.

*stopped*
	A node gets SIGSTOP for longer than *net_ticktime*, here 8 s, and stays apart
	after SIGCONT. Three new names are then used with *--once* on both sides: the
	smaller first, the larger first, and both together. Each may run on one side
	at most. After that node's restart it may run again only if that node had made its
	ledger, which RabbitMQ may then forget. A fourth, with
	a classic ledger, must run on both, which shows that the split is real.

*ignore*, *pause_minority*
	Under that setting, nftables cuts off the node that has the ledgers' leader and a
	holder, while sites on every node contend. That holder must stop, its side must
	grant nothing, and the others must go on. These two are skipped where the
	system allows no network namespace.

## What it does not cover

Tasks, couriers and chat on a cluster, TLS, power cuts, full disks, clocks that
drift or jump, a killed or frozen guard, kept slots, *break* and *history* of a
lock, packages and IRC.

# RESULTS

On one node, *make faults SEED=1* struck *2,086 faults* in 570 s, and every
check passed. It ran with nftables and RabbitMQ 3.10.8 on Debian 12, on two cores that other work shared.

Among the faults were 32 stalled readers, and 5 alarms, 7 freezes and 2 kills of the broker.
The last column is the time from the start of
a calm, with the broker listening again, until all had made progress: the median and
the longest, in seconds. For *mixed*, this run waited for whole batches of 20 MB.

[[ *Workload*
:] *Faults*
:[ *Work*
:] *Progress*
|  locks
:  163
:  1,184 sections, 1,160 confirmed, 519 shared
:  4.3, 5.5
|  slots
:  150
:  1,823 sections
:  2.0, 2.5
|  monitor
:  164
:  756 items, 541 sections after a sleep
:  5.2, 9.0
|  policy
:  185
:  1,466 runs, 116 refused, 20 losses
:  3.6, 4.9
|  leader
:  244
:  107 commands started
:  0.1, 0.1
|  failover
:  235
:  41 commands started, 12 handovers done
:  0.1, 0.1
|  batch
:  231
:  3,271 tasks, 3,319 starts, 15 dropped
:  1.3, 2.4
|  pool
:  151
:  620 files through two stages
:  4.8, 9.8
|  mixed
:  240
:  4,410 tasks, one in 21 of 2 MB
:  25, 32
|  courier
:  159
:  2,891 orders; only the 75 deadly ones failed
:  2.9, 5.6
|  chat
:  150
:  8,945 messages, 9 failovers
:  0.8, 1.1

On the cluster, one of two runs passed: 293 faults in 217 s, among them 3 kills and 6
freezes of a node, with progress after 4.2 s at most. *The other stalled.* An *expires*
policy deleted a ledger while a node was down, and a site made it anew. The node came back
with its replica of the old queue, which RabbitMQ then elected to lead the new one. From
then on every site and *accept-loss* waited for that lock without end, though no two
held it at once.

The three splits passed. In *stopped*, the node that was apart made two of the three
ledgers, and RabbitMQ forgot both at its restart, so their keys ran again.

# FUZZING

*make fuzz* [*FUZZ_SECONDS=*_N_] [*ONLY=*_NAME_] runs 25 libFuzzer targets under
ASan and UBSan. They cover the readers of input lines, tables, URLs and the broker's
frames; journals, ledgers, region logs, chat logs and cursors; packed files, packages and drivers'
output; and what peers, chat servers, chat clients and IRC clients send.

Each ran for three minutes without a finding. That was from 18,000 inputs, for
whole IRC sessions, to 2.3 million.

# SEE ALSO

*warren*(7), *warren-locks*(7), *warren-mesh*(7), *warren-tasks*(7),
*warren-courier*(7), *warren-chat*(7)
