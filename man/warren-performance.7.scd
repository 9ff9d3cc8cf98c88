warren-performance(7) "Warren" "Warren Manual"

# NAME

warren-performance - what was measured, how, and where each design stops scaling

# METHOD

*make bench* runs each benchmark beside its peer, on a fresh private broker. The
two take turns, and a figure is the median of their rounds. It prints the ratios
with their spread, and writes JSON lines to _build/bench.jsonl_.

These figures are from one run on an otherwise idle virtual machine: two cores of
an AMD EPYC, Debian 12, ext4, RabbitMQ 3.10.8 with classic queues, etcd 3.4,
Celery 5.2 and ngIRCd 26. Broker, clients and load share the two cores. Rounds
differ by a quarter or more, so read a ratio near its target as a tie.

A _floor_ is a bare rabbitmq-c program that does a durable, confirmed request and
reply, and no work. Celery has its solo pool, confirms, persistent results and
late acknowledgements. ngIRCd has its flood penalties off.

# BATCHES

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  30,000 tasks, --persistent
:  7,400/s
:  Celery 430/s
:  10 times: met
|  the same
:[
:  floor 14,300/s
:  70%: *missed*, 52%
|  one task at a time
:  0.86 ms
:  floor 0.65, Celery 2.6
:  twice the floor: met
|  a process per task, -j 2
:  970/s
:  xargs 1,270, parallel 250
:  xargs: *missed*, 77%
|  1,000,000 tasks: second half
:  7,200/s
:  first half 7,200/s
:  holds: met
|  their submitter, worker
:  63, 26 MiB
:[
:  128, 32 MiB: met
|  what a cached package adds
:  1.4 ms
:[
:  3 ms: met
|  10,000 A+B requests
:  3.2 ms, sd 0.6
:[
:[
|  20 of them, compiled and judged
:  163 ms, sd 14
:[
:[
|  archive add, get of 1 GiB
:  250, 252 MiB/s
:[
:[
|  their client, server
:  20, 25 MiB
:[
:  64 MiB: met

The floor's messages have 5 bytes. With messages of a task's size it does 11,000/s,
so the broker alone uses up most of the margin. Warren reaches two thirds of that
floor, since its submitter, worker and commands share the broker's cores.

With a process per task, a profile gives the commands 56% of the two cores, the
guards that end a command when its worker dies 12%, the broker 9% and the worker
8%. *xargs* needs neither a guard nor a broker.

The 10,000 requests run a shell script that adds, one at a time, and compile
nothing.

# LOCKS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  run x -- true
:  11.5 ms
:  etcdctl 17.3, flock 2.2
:  0.7: met, 0.67
|  8 shell loops on one lock
:  149/s
:  etcdctl 84/s
:  1.5 times: met
|  lock, unlock: alone
:  17,800/s
:  etcd 950/s
:  3 times: met
|  2 contending
:  2,900/s
:  148/s
:[
|  8 contending
:  1,230/s
:  81/s
:[
|  32 contending
:  380/s
:  290/s
:[
|  lock, read, write, unlock: alone
:  1,440/s
:  460/s
:  twice: met
|  8 contending
:  620/s
:  78/s
:  twice: met
|  push onto 100,000 items
:  0.68 ms
:  empty list 0.58 ms
:  twice: met
|  holder's SIGKILL to the next
:  15 ms
:  etcdctl 10.4 s
:  250 ms: met
|  a waiting run
:  7.1 MiB
:[
:  12 MiB: met

Each *run* pays for a process and a connection, which a site that stays pays for
once. Python drives both sides of the rows for sites that stay, through pipes for
Warren and gRPC for etcd.

# LEADERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  leader's SIGKILL to a new one, 5 nodes
:  1.3 ms
:  etcd 1,180 ms
:  a tenth: met
|  an idle node
:  6.7 MiB, 0.05% of a core
:  etcd 27 MiB
:  8 MiB, 0.5%: met
|  the same with a secret
:  10.1 MiB, 0.08%
:[
:  8 MiB: *missed*
|  simulating 1,000 nodes
:  0.03 s
:[
:  seconds: met
|  messages over E log2 N
:  1.0 to 1.6
:[
:  near 1: met

A killed leader's links close at once. One that freezes is missed only after
*--link-timeout*. With a secret, all but 1.5 MiB of a node is shared code, and
OpenSSL's 4.3 MiB of it are the floor that stops the target. The
messages were counted on rings, grids, random and complete graphs of 100 to 10,000
nodes.

# CHAT

Deliveries a second in one room, in millions, and the 99th percentile of their
delay in milliseconds: at full speed, and at 100,000 deliveries a second. Each cell
has Warren, then ngIRCd.

[[ *Clients, servers*
:[ *Deliveries*
:[ *Full speed*
:[ *Paced*
|  100, 1
:  4.7, 0.49
:  5.1, 63
:  2.4, 3.0
|  1,000, 1
:  6.4, 1.2
:  41, 195
:  25, 30
|  100, 3
:  4.6, 0.97
:  5.3, 46
:  2.0, 2.6
|  1,000, 3
:  6.0, 1.6
:  37, 185
:  28, 43

The target of 1.5 times ngIRCd, with a delay no worse, is met in every row,
though in single paced rounds ngIRCd had the shorter delay. 10,000 idle clients
take 46 MiB, against a target of 100.

# COURIERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  order to assigned
:  1.8 ms
:  floor 0.69 ms
:  8 times: met
|  16 instant couriers
:  940/s
:[
:  1,000/s: *missed*
|  start after 100,000 orders
:  42 ms
:  new region 33 ms
:  twice: met

With 16 couriers both cores are full, mostly with the broker, which sends every
entry of the region to each of them. The figure moves around its target: *make
bench ONLY=courier* gave 1,090/s.

# GROWTH

From *make bench ONLY=scale*: the usual size, and ten times that. The rows for
locks are one round each. The tables above show growth with contending sites and
with chat servers.

[[ *Work*
:[ *Usual*
:[ *Ten times*
|  tasks of 0.1 s, on 4 and 40 workers
:  38/s
:  373/s
|  trivial tasks, on 4 and 40 workers
:  7,700/s
:  6,200/s
|  a turn, with 20 and 200 waiters
:  6.9 ms
:  14.2 ms
|  a waiter's memory
:  7.2 MiB
:  7.4 MiB
|  each of 1,000 and 10,000 new lock names
:  6.2 ms
:  6.7 ms
|  that site's memory
:  10.6 MiB
:  13.1 MiB

# WHERE EACH DESIGN STOPS

This section is reasoned, not measured.

*Batches*
	A queue is one process in the broker, so more workers stop helping at some
	thousands of tasks a second. Use several queues, or make tasks larger.

*Locks*
	Every entry is heard by every contender, so its cost grows with their number,
	and somewhat above 30 etcd draws level. Use more names. Each name keeps a durable queue,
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
