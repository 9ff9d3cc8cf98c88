warren-performance(7) "Warren" "Warren Manual"

# NAME

warren-performance - what was measured, how, and where each design stops scaling

# METHOD

*make bench* runs each benchmark beside its peer, on a fresh private broker. The
two take turns, and a figure is the median of their rounds. It prints the ratios
with their spread, and writes JSON lines to _build/bench.jsonl_.

A figure and its peer are from one run on an otherwise idle virtual machine: two cores
of an AMD EPYC, Debian 12, ext4, RabbitMQ 3.10.8 with its default queues, etcd 3.4,
Celery 5.2 and ngIRCd 26. Broker, clients and load share the two cores. Rounds
differ by a quarter or more, so read a ratio near its target as a tie. Machines of
this one kind differ by up to a factor of two, for Warren and its peers alike.

A _floor_ is a bare rabbitmq-c program that does a durable, confirmed request and
reply, and no work. Celery has its solo pool, confirms, persistent results and
late acknowledgements. ngIRCd has its flood penalties off.

# BATCHES

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  30,000 tasks, --persistent
:  7,200/s
:  Celery 380/s
:  10 times: met
|  the same
:[
:  floor 13,300/s
:  70%: *missed*, 54%
|  one task at a time
:  0.88 ms
:  floor 0.66, Celery 2.9
:  twice the floor: met
|  a process per task, -j 2
:  1,300/s
:  xargs 1,990, parallel 250
:  xargs: *missed*, 65%
|  the same with *run*
:  1,310/s
:  a fixed command 1,300/s
:  90%: met
|  1,000,000 tasks: second half
:  6,300/s
:  first half 6,100/s
:  holds: met
|  their submitter, worker
:  29, 18 MiB
:[
:  128, 32 MiB: met
|  the submitter of 1,000,000 rows
:  31 MiB
:  of as many lines 29 MiB
:  no more: *missed*, 105%
|  *--send* of 1 GB
:  145 MB/s
:  floor 182 MB/s
:  70%: met, 80%
|  *--return* of 1 GB
:  131 MB/s
:  floor 182 MB/s
:  70%: a tie, 72%
|  their submitter, worker
:  38, 41 MiB
:[
:  100 MB: met
|  what a cached package adds
:  2.5 ms
:[
:  3 ms: met
|  10,000 A+B requests
:  5.1 ms, sd 1.2
:[
:[
|  20 of them, compiled and judged
:  270 ms, sd 33
:[
:[
|  archive add, get of 1 GiB
:  171, 173 MiB/s
:[
:[
|  their client, server
:  20, 25 MiB
:[
:  64 MiB: met

The floor's messages have 5 bytes. With messages of a task's size it does 11,600/s,
so the broker alone uses up most of the margin. Warren reaches three fifths of that
floor, since its submitter, worker and commands share the broker's cores.

Peaks vary from run to run: the worker's between 18 and 34 MiB, and the submitter's
of lines between 29 and 33 MiB, so either verdict can turn. The million rows
go to a worker that fails them without a process, since only their submitter is measured.

With a process per task, a profile gives the commands 56% of the two cores, the
guards that end a command when its worker dies 12%, the broker 9% and the worker
8%. *xargs* needs neither a guard nor a broker.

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
|  run x -- true
:  20.3 ms
:  etcdctl 21.3, flock 2.8
:  0.7: *missed*, 0.95
|  the first use of a name
:  37 ms
:  etcdctl 17 ms
:[
|  8 shell loops on one lock
:  85/s
:  etcdctl 74/s
:  1.5 times: *missed*, 1.15
|  lock, unlock: alone
:  16,100/s
:  etcd 800/s
:  3 times: met
|  2 contending
:  2,540/s
:  60/s
:[
|  8 contending
:  880/s
:  82/s
:[
|  32 contending
:  230/s
:  290/s
:[
|  lock, read, write, unlock: alone
:  910/s
:  310/s
:  twice: met
|  8 contending
:  370/s
:  78/s
:  twice: met
|  push onto 100,000 items
:  0.88 ms
:  empty list 0.73 ms
:  twice: met
|  holder's SIGKILL to the next
:  25 ms
:  etcdctl 10.2 s
:  250 ms: met
|  a waiting run
:  7.4 MiB
:[
:  12 MiB: met

The ledgers are quorum queues, and the lock *x* has a full history, which each *run*
reads and writes. Each *run* also pays for a process and a connection, which a site
that stays pays for once. Its rounds took from 0.6 to 1.5 of the time of *etcdctl*.
Python drives both sides of the rows for sites that stay, through pipes for Warren
and gRPC for etcd.

# LEADERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  leader's SIGKILL to its command running elsewhere
:  7.8 ms
:  etcdctl lock 9,240 ms
:  100 ms: met
|  the same with a secret and --state-dir
:  30 ms
:[
:  100 ms: met
|  leader's SIGKILL to a new one, 5 nodes
:  1.7 ms
:  etcd 1,090 ms
:  a tenth: met
|  an idle node
:  6.9 MiB, 0.06% of a core
:  etcd 27 MiB
:  8 MiB, 0.5%: met
|  the same with a secret
:  10.3 MiB, 0.10%
:[
:  8 MiB: *missed*
|  simulating 1,000 nodes
:  0.04 s
:[
:  seconds: met
|  messages over E log2 N
:  1.0 to 1.6
:[
:  near 1: met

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
:  5.6, 0.70
:  2.6
:  0.96
:  4.6, 45
:  2.4, 2.7
|  1,000, 1
:  6.4, 0.93
:  5.3
:  1.09
:  38, 255
:  22.9, 22.5
|  100, 3
:  3.6, 1.0
:  2.2
:  1.07
:  6.8, 44
:  1.7, 2.5
|  1,000, 3
:  4.9, 1.0
:  4.1
:  0.95
:  48, 298
:  38, 46

Every row meets the targets of 1.5 times ngIRCd, of more than ngIRCd when stored, and of
0.9 of the last release, where single rounds went from 0.78 to 1.45. That of a delay no
worse is *missed* in one: paced, with 1,000 clients on one server, where the rounds went
from 0.97 to 1.16 of ngIRCd's. 10,000 idle clients take 51 MiB, against a target of 100.

A million stored messages of 35 bytes take 265 MiB of disk, and one client stores 45,000 a
second. The server's memory peaks at 15 MiB, as it did at 100,000. After SIGKILL it has started
and replayed the last message in 27 ms, against a target of a second. A replay of all takes
5.8 s, a new server catches up in 17 s, and *chat-server send* takes 10 ms.

# COURIERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  order to assigned
:  1.6 ms
:  floor 0.42 ms
:  8 times: met
|  16 instant couriers
:  1,360/s
:[
:  1,000/s: met
|  start after 100,000 orders
:  31 ms
:  new region 24 ms
:  twice: met

With 16 couriers both cores are full, mostly with the broker, which sends every
message of the region to each of them. So the figure follows the machine's speed,
and the slowest of this kind may miss the target.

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
|  a worker: 4,000 tiny tasks, then 200 of 2 MB
:  71 MB
:  100 MB: met
|  the same with 1,000 of 2 MB
:  77 MB
:  100 MB: met
|  a submitter: one result of 60 MB, of any bytes
:  128 MB
:  180 MB: met
|  16 tasks of 8 MB and 3 s, -j 16 --retries 1
:  3.9 s; without 3.7
:  1.2 times: met
|  5,000 IRC clients join one room
:  4.2 s
:[
|  the slowest *ctl status* meanwhile
:  0.14 s
:  3 s: met
|  the slowest *status* under an alarm
:  1.0 s
:  3 s: met
|  *run -w 1*: an alarm, a frozen broker
:  1.1, 1.5 s
:  2 s: met
|  *cancel --wait 2*: the same
:  2.0, 2.0 s
:  3 s: met

# GROWTH

The usual size, and ten times that (*make bench ONLY=scale*). The rows for
locks are one round each. The tables above show growth with contending sites and
with chat servers.

[[ *Work*
:[ *Usual*
:[ *Ten times*
|  tasks of 0.1 s, on 4 and 40 workers
:  38/s
:  366/s
|  trivial tasks, on 4 and 40 workers
:  5,700/s
:  5,200/s
|  a turn, with 20 and 200 waiters
:  14.9 ms
:  17.2 ms
|  a waiter's memory
:  7.5 MiB
:  7.8 MiB
|  each of 100 and 1,000 new lock names
:  26.9 ms
:  28.3 ms
|  that site's memory
:  7.8 MiB
:  9.1 MiB

# WHERE EACH DESIGN STOPS

This section is reasoned, not measured.

*Batches*
	A queue is one process in the broker, so more workers stop helping at some
	thousands of tasks a second. Use several queues, or make tasks larger.

*Locks*
	Every entry is heard by every contender, so its cost grows with their number,
	and at about 30 etcd draws level. Use more names. Each name keeps a durable queue,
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
