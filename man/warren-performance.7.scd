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
:  5,400/s
:  Celery 320/s
:  10 times: met
|  the same
:[
:  floor 10,100/s
:  70%: *missed*, 53%
|  one task at a time
:  1.7 ms
:  floor 1.25, Celery 3.9
:  twice the floor: met
|  a process per task, -j 2
:  720/s
:  xargs 1,100, parallel 155
:  xargs: *missed*
|  1,000,000 tasks: second half
:  5,000/s
:  first half 4,900/s
:  holds: met
|  their submitter, worker
:  63, 24 MiB
:[
:  128, 32 MiB: met
|  what a cached package adds
:  2.3 ms
:[
:  3 ms: met
|  10,000 A+B requests
:  4.25 ms, sd 1.2
:[
:[
|  20 of them, compiled and judged
:  185 ms, sd 16
:[
:[
|  archive add, get of 1 GiB
:  208, 186 MiB/s
:[
:[
|  their client, server
:  20, 25 MiB
:[
:  64 MiB: met

The floor's messages have 5 bytes. With messages of a task's size it does 8,100/s,
and the broker spends as much CPU on one of those as on a task: 0.2 ms. Warren
reaches two thirds of that floor. The broker then takes 1.3 cores, and the
submitter, the worker and its processes 0.5.

With a process per task, the commands take 1.2 ms of CPU each, the worker and its
guards 0.3 ms, and the submitter 0.1 ms. The broker shares the same cores, and
*xargs* needs none.

The 10,000 requests run a shell script that adds, one at a time, and compile
nothing.

# LOCKS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  run x -- true
:  19.2 ms
:  etcdctl 26.6, flock 3.3
:  0.7: *missed*, 0.72
|  8 shell loops on one lock
:  53/s
:  etcdctl 55/s
:  1.5 times: *missed*
|  lock, unlock: alone
:  7,600/s
:  etcd 680/s
:  3 times: met
|  2 contending
:  2,100/s
:  78/s
:[
|  8 contending
:  940/s
:  80/s
:[
|  32 contending
:  270/s
:  290/s
:[
|  lock, read, write, unlock: alone
:  600/s
:  215/s
:  twice: met
|  8 contending
:  350/s
:  77/s
:  twice: met
|  push onto 100,000 items
:  1.1 ms
:  empty list 1.2 ms
:  twice: met
|  holder's SIGKILL to the next
:  23 ms
:  etcdctl 10.2 s
:  250 ms: met
|  a waiting run
:  7.2 MiB
:[
:  12 MiB: met

Each *run* pays for a process, a connection, an exclusive queue and a durable
write of the ledger before any turn is taken, and eight loops on two cores are
bound by that. A site that stays pays it once. Python drives both sides of the
rows for sites that stay, through pipes for Warren and gRPC for etcd.

# LEADERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  leader's SIGKILL to a new one, 5 nodes
:  1.6 ms
:  etcd 1,430 ms
:  a tenth: met
|  an idle node
:  6.8 MiB, 0.06% of a core
:  etcd 28 MiB
:  8 MiB, 0.5%: met
|  the same with a secret
:  10.2 MiB, 0.11%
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

A killed leader's links close at once. One that freezes is missed only after
*--link-timeout*. With a secret, all but 1.5 MiB of a node is shared code. The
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
:  4.0, 0.32
:  5.5, 69
:  3.0, 2.7
|  1,000, 1
:  5.1, 0.82
:  43, 277
:  31, 32
|  100, 3
:  3.5, 0.91
:  7.2, 39
:  2.2, 2.9
|  1,000, 3
:  4.7, 1.3
:  46, 254
:  38, 35

The target of 1.5 times ngIRCd, with a delay no worse, is met at full speed. Paced,
two rows *miss* it by a tenth, which is within their spread. 10,000 idle clients
take 46 MiB, against a target of 100.

# COURIERS

[[ *Work*
:[ *Warren*
:[ *Peer*
:[ *Target*
|  order to assigned
:  2.8 ms
:  floor 0.82 ms
:  8 times: met
|  16 instant couriers
:  750/s
:[
:  1,000/s: *missed*
|  start after 100,000 orders
:  44 ms
:  new region 41 ms
:  twice: met

With 16 couriers both cores are full: the broker takes 1.2, and the couriers 0.5,
since each reads every entry of its region.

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
