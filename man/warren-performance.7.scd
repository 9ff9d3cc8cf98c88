warren-performance(7) "Warren" "Warren Manual"

# NAME

warren-performance - what was measured, how, and where each design stops scaling

# METHOD

*make bench* runs each benchmark beside its peer, on a fresh private broker. The
two take turns, and a figure is the median of their rounds. It prints the ratios
with their spread, and writes JSON lines to _build/bench.jsonl_.

A figure and its peer are from one run on an otherwise idle virtual machine: two cores
of an Intel Xeon at 2.6 GHz, Debian 12, ext4, RabbitMQ 3.10.8 with its default queues, etcd 3.4,
Celery 5.2 and ngIRCd 26. Broker, clients and load share the two cores. Rounds
differ by a quarter or more, so read a ratio near its target as a tie. Machines of
this size differ by up to a factor of two, for Warren and its peers alike. The profiles, and the couriers' long
history, are from two cores of an AMD EPYC.

Each peer is set up as its own manual advises for the work:

*floor*
	A bare rabbitmq-c program that does a durable, confirmed request and reply of 170
	bytes, as large as a trivial task, with 1,000 in flight and no work.

*Celery*
	Its defaults, so no publisher confirms and an early acknowledgement, with the *rpc* backend and a
	prefetch multiplier of 128. Of its solo, prefork and threads pools, the fastest counts; that was solo.

*etcd*
	One node with its defaults, and its own lock service, which queues waiters.

*ngIRCd*
	With its flood penalties off.

Rows for ten times the usual size are one round each.

# BATCHES

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
:[ *Verdict*
|  30,000 tasks, --persistent
:  12,100/s
:  Celery 980/s
:  10 times
:  met, 12
|  the same
:[
:  floor 17,200/s
:  85%
:  *missed*, 71%
|  300,000 of them
:  12,100/s
:  floor 17,100/s
:  85%
:  *missed*, 71%
|  one task at a time
:  0.45 ms
:  floor 0.34, Celery 1.3
:  twice the floor
:  met
|  3,000 processes, -j 2
:  1,840/s
:  xargs 2,450, parallel 405
:  95% of xargs
:  *missed*, 75%
|  30,000 of them
:  1,880/s
:  xargs 2,420/s
:  95%
:  *missed*, 78%
|  3,000 with *run*
:  1,860/s
:  a fixed command 1,840/s
:  90%
:  met
|  1,000,000 tasks: second half
:  12,400/s
:  first half 12,100/s
:  90%
:  met
|  their submitter, worker
:  14, 17 MiB
:[
:  128, 32 MiB
:  met
|  the submitter of 1,000,000 rows
:  20 MiB
:  of as many lines 14 MiB
:  no more
:  *missed*, 146%
|  *--send* of 1 GB
:  174 MB/s
:  floor 224 MB/s
:  70%
:  met, 78%
|  *--return* of 1 GB
:  158 MB/s
:  floor 224 MB/s
:  70%
:  a tie, 71%
|  their submitter, worker
:  39, 46 MiB
:[
:  100 MB
:  met
|  what a cached package adds
:  0.9 ms
:[
:  3 ms
:  met
|  10,000 A+B requests
:  2.1 ms, sd 0.4
:[
:[
:[
|  20 of them, compiled and judged
:  125 ms, sd 9
:[
:[
:[
|  archive add, get of 1 GiB
:  320, 308 MiB/s
:[
:[
:[
|  their client, server
:  20, 25 MiB
:[
:  64 MiB
:  met

Trivial tasks fill both cores. A profile gives the broker 60% of them, the worker 15%, the
submitter 12% and the command 3%, with no function of ours above a few percent. The floor's
clients take 14% in all: they have no command, no JSON and no record of each task.

With a process per task, the commands take 54%, the guards 12%, the broker 11%, the worker 8%
and the submitter 2%. The guards' share includes starting the commands, for which *xargs* takes
21%. The gap is the broker and the worker, which *xargs* does not need.

The million rows go to a worker that fails them without a process, since only their submitter is measured.

The floor for files stores the same pieces in the same kind of queue, and then fetches them into a
file. Warren also hashes them on both sides, at 1.2 GB/s, and syncs a returned file. The ratio
of *--return* lies on either side of 70% from run to run.

The 10,000 requests run a shell script that adds, one at a time, and compile
nothing.

# LOCKS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
:[ *Verdict*
|  run x -- true
:  8.3 ms
:  etcdctl 13.1, flock 1.7
:  0.55 of etcdctl
:  *missed*, 0.63
|  the first use of a name
:  21 ms
:  etcdctl 13 ms
:[
:[
|  8 shell loops on one lock
:  173/s
:  etcdctl 83/s
:  1.5 times
:  met, 2.1
|  80 of them
:  165/s
:  etcdctl 130/s
:  1.5 times
:  *missed*, 1.3
|  lock, unlock: alone
:  22,500/s
:  etcd 1,460/s
:  3 times
:  met
|  2 contending
:  4,170/s
:  125/s
:[
:[
|  8 contending
:  2,550/s
:  82/s
:[
:[
|  32 contending
:  1,910/s
:  310/s
:  1.5 times
:  met, 6.2
|  320 contending
:  615/s
:  544/s
:  1.5 times
:  *missed*, 1.1
|  lock, read, write, unlock: alone
:  2,190/s
:  631/s
:  twice
:  met
|  8 contending
:  873/s
:  79/s
:  twice
:  met
|  push onto 100,000 items
:  0.43 ms
:  empty list 0.40 ms
:  twice
:  met
|  holder's SIGKILL to the next
:  13 ms
:  etcdctl 10.3 s
:  250 ms
:  met
|  a waiting run
:  4.2 MiB
:[
:  12 MiB
:  met

The ledgers are quorum queues, and the lock *x* has a full history, which each *run*
reads and writes. Of its time, 1.4 ms start the program and 0.7 ms the command. Most of the
rest is the broker's: a login, two channels, and three writes that it syncs one after the other.
To start that fast, *lamport-site* has the C++ library, Protobuf, fmt and rabbitmq-c linked in, so
*a fix to one of those needs a new build*. OpenSSL is the system's, and is loaded on first use.

Python drives both sides of the rows for sites that stay, through pipes for Warren
and gRPC for etcd. The 320 are timed for 20 s, which includes their first requests: while
the lock is not yet changing hands, each of those goes to all.

# OVER A NETWORK

A proxy on loopback puts a round trip of 20 ms between each tool and its server, and shares the two cores
(*make bench ONLY=network*). The TCP handshake costs it a round trip too.

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
:[ *Verdict*
|  run x -- true
:  112 ms
:  etcdctl 117 ms
:  1.05
:  met, 0.96
|  30,000 tasks, --persistent
:  9,250/s
:  on loopback 12,000/s
:  80%
:  *missed*, 77%
|  300,000 of them
:  10,300/s
:  on loopback 12,900/s
:  80%
:  *missed*, just under 80%
|  5,000 processes
:  2,040/s
:  on loopback 2,270/s
:  80%
:  met, 90%
|  600 tasks of 10 ms
:  168/s
:  on loopback 176/s
:  80%
:  met, 95%

Each batch has a new worker, which must first learn that the tasks are short. *broker-submit*
takes six round trips before its first task leaves, and one to end. It cannot guess the broker's
limits as *lamport-site run* does, since it may need a channel for each of many queues.

# LEADERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
:[ *Verdict*
|  leader's SIGKILL to its command running elsewhere
:  3.7 ms
:  etcdctl lock 9,080 ms
:  100 ms
:  met
|  the same with a secret and --state-dir
:  18 ms
:[
:  100 ms
:  met
|  leader's SIGKILL to a new one, 5 nodes
:  0.7 ms
:  etcd 1,070 ms
:  a tenth
:  met
|  an idle node
:  5.2 MiB, 0.03% of a core
:  etcd 27 MiB
:  8 MiB, 0.5%
:  met
|  the same with a secret
:  10.3 MiB, 0.07%
:[
:  8 MiB
:  *missed*
|  simulating 1,000 nodes
:  0.02 s
:[
:  seconds
:  met
|  messages over E log2 N
:  1.0 to 1.6
:[
:  near 1
:  met

The command moves between two servers with a witness, or between two clients of three
etcd nodes, all with their default leases. It is a shell loop that obeys TERM; a daemon
adds the time that it takes to stop. A lost machine costs the lease.

A killed leader's links close at once. One that freezes is missed only after
*--link-timeout*. With a secret, all but 1.5 MiB of a node is shared code, and
OpenSSL's 4.3 MiB of it are the floor that stops the target. The
messages were counted on rings, grids, random and complete graphs of 100 to 10,000
nodes.

# CHAT

Deliveries a second in one room, in millions, and the 99th percentile of their
delay in milliseconds: at full speed, and at 100,000 deliveries a second. A cell with
two figures has Warren without *--state-dir*, then ngIRCd. _Stored_ is Warren's
deliveries with it, and _Release_ is those without it, over the last release's.

[[ *Clients, servers*
:[ *Deliveries*
:[ *Stored*
:[ *Release*
:[ *Full speed*
:[ *Paced*
|  100, 1
:  10.7, 0.97
:  5.1
:  0.98
:  2.3, 24
:  0.64, 0.66
|  1,000, 1
:  9.5, 1.7
:  8.4
:  1.29
:  21, 139
:  11.7, 10.0
|  100, 3
:  6.9, 1.3
:  3.5
:  0.98
:  3.7, 46
:  0.93, 0.64
|  1,000, 3
:  11.1, 2.1
:  8.9
:  1.00
:  23, 112
:  6.7, 6.8

The targets go by the worst of those four rows. The paced delay is missed in two of them.

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
:[ *Verdict*
|  deliveries
:  11.1 million/s
:  ngIRCd 2.1
:  1.5 times
:  met, 5.2
|  the same, stored
:  3.5 million/s
:  ngIRCd 1.3
:  more
:  met, 2.7
|  the same, not stored
:  5.5 million/s
:  last release 5.6
:  90%
:  met, 98%
|  delay, paced
:  0.93 ms
:  ngIRCd 0.64 ms
:  no worse
:  *missed*, 1.44
|  10,000 idle clients
:  51 MiB
:[
:  100 MiB
:  met
|  SIGKILL to a replay, a million stored
:  19 ms
:[
:  1 s
:  met

A million stored messages of 35 bytes take 268 MiB of disk, and one client stores 93,000 a
second. The server's memory peaks at 15 MiB, as it did at 100,000. A replay of all takes
2.0 s, a new server catches up in 10 s, and *chat-server send* takes 5.5 ms.

# COURIERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
:[ *Verdict*
|  order to assigned
:  1.3 ms
:  floor 0.30 ms
:  8 times
:  met
|  16 instant couriers
:  1,550/s
:[
:  1,000/s
:  met
|  start after 100,000 orders
:  26 ms
:  new region 20 ms
:  twice
:  met

With 16 couriers both cores are full, mostly with the broker, which sends every
message of the region to each of them. So the figure follows the machine's speed,
and a slow one may miss the target.

A long history (*WARREN_BENCH_ORDERS=1000000 make bench ONLY=courier*) went at
1,240 orders a second. Memory is the peak of a process that starts afterwards.

[[ *Finished orders*
:[ *None*
:[ *100,000*
:[ *1,000,000*
|  a courier's memory
:  15 MiB
:  17 MiB
:  16 MiB
|  a router's memory
:  12 MiB
:  23 MiB
:  23 MiB
|  a new router's first order
:  0.04 s
:  0.28 s
:  6.7 s

That first order waits while the router reads the archive into its index. Its other
regions go on.

# BOUNDS

Peaks of memory and lengths of waits when the work is uneven (*make bench ONLY=bounds*).

[[ *Work*
:[ *Warren*
:[ *Target*
:[ *Verdict*
|  a worker: 4,000 tiny tasks, then 200 of 2 MB
:  75 MB
:  100 MB
:  met
|  the same with 1,000 of 2 MB
:  67 MB
:  100 MB
:  met
|  a submitter: one result of 60 MB, of any bytes
:  128 MB
:  180 MB
:  met
|  16 tasks of 8 MB and 3 s, -j 16 --retries 1
:  3.8 s; without 3.6
:  1.2 times
:  met
|  5,000 IRC clients join one room
:  4.3 s
:[
:[
|  the slowest *ctl status* meanwhile
:  0.13 s
:  3 s
:  met
|  the slowest *status* under an alarm
:  1.0 s
:  3 s
:  met
|  *run -w 1*: an alarm, a frozen broker
:  1.1, 1.5 s
:  2 s
:  met
|  *cancel --wait 2*: the same
:  2.0, 2.0 s
:  3 s
:  met

# GROWTH

The usual size, and ten times that (*make bench ONLY=scale*). The rows for
locks are one round each. The tables above show growth with contending sites and
with chat servers.

[[ *Work*
:[ *Usual*
:[ *Ten times*
|  tasks of 0.1 s, on 4 and 40 workers
:  39/s
:  383/s
|  trivial tasks, on 4 and 40 workers
:  11,700/s
:  6,650/s
|  a turn, with 20 and 200 runs that wait
:  5.5 ms
:  12 ms
|  a waiter's memory
:  4.4 MiB
:  4.6 MiB
|  each of 100 and 1,000 new lock names
:  16 ms
:  16 ms
|  that site's memory
:  4.7 MiB
:  7.3 MiB

Forty workers each get too few tasks at a time to send their results together. A run that has met
the other waiters tells them all that it leaves, so its turn grows with their number.

# WHERE EACH DESIGN STOPS

This section is reasoned, not measured.

*Batches*
	A queue is one process in the broker, so more workers stop helping at some
	thousands of tasks a second. Use several queues, or make tasks larger.

*Locks*
	Quick turns cost the same however many wait. But joining, leaving, a commit and a long
	hold are heard by every contender, so hundreds that start together take many seconds. Use more names. Each name keeps a durable queue,
	so do not make one per job.

*Leaders*
	An election costs about E log N messages, and each change of a link starts one. At
	some hundreds of nodes on links that fail often, it may seldom finish. Give each
	node a few peers, and let only the candidates be nodes.

*Chat*
	Every server gets every message and keeps every client's name. More servers add
	room for clients, but not for messages. Split unrelated rooms into networks.

*Couriers*
	The work for an order grows with the couriers of its region. Split the region.

# SEE ALSO

*warren*(7), *warren-reliability*(7)
