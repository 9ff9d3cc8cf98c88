warren-rabbitmq(7) "Warren" "Warren Manual"

# NAME

warren-rabbitmq - Warren on a RabbitMQ cluster, over TLS, and with few rights

# DESCRIPTION

*broker-submit*, *broker-worker*, *lamport-site* and *courier-node* speak AMQP
0-9-1 and need no plugin. *warren*(7) has their flags for the broker. To try
what follows, use *warren-local start --nodes 3 --tls*.

# A CLUSTER

. Run three or five nodes, with *cluster_partition_handling = pause_minority*.
. List every node's URL, with commas between them.
. Set *WARREN_QUEUE_TYPE=quorum* for every tool, before its first use. A lock's
  ledger is a quorum queue even without that.

A tool uses the first URL that answers, and the next when it loses that one.
While a majority of the nodes runs, every tool carries on and nothing confirmed
is lost. A running task and a lock's holder carry on if they renew through another
node within their lease.

Before RabbitMQ 4.0, a task whose lease runs out (see *warren-tasks*(7)) just as the
work queue's leader dies is handed to that node for as long as it is dead, and for
up to three minutes more. *Start the node within 30 days*, or the holding queue
expires with the task.

A task can also be left behind if a worker dies together with its node in the two
seconds before it is held, or if the node dies in the moment when a worker replaces
its consumer. *rabbitmqctl list_queues name messages_unacknowledged* then shows
more tasks than run. Start the dead node, and restart the one that leads the queue.

On RabbitMQ 3.10 and 4.2, a node that is killed within about a second of making a quorum
queue comes back without that queue's messages, confirmed or not. That loses
them on a single node, or if most nodes die in that second. Locks see to it that
this does not happen to them. But a node that is killed as a ledger is made may be left without its
replica, and a site on that node then keeps all others out. With several URLs it moves on after 15 s.
*rabbitmq-queues delete_member* for that queue and node ends the trouble.

On RabbitMQ 3.10, a quorum queue that is made again within 30 ms of its deletion keeps
its old consumers, which then take messages and never get them. So before 4.0 a tool waits 0.3 s
before it makes a ledger anew, or any missing queue with *--queue-type quorum*. If something else made
the queue that quickly, restart the workers or sites that were using it.

## What is replicated

With quorum queues: tasks, results, the locks' ledgers, orders and their answers.
A region's stream, a client's manifest, the cancellations and a worker's holding
queue always are.

These live on one node: the statuses of running tasks, the notices of leases, the messages between
sites, which make up for lost ones, and the queues that count workers and
couriers. Once such a counting queue's node has died, and until they connect
again, *broker-submit status* may count workers wrongly, and *courier-node order* may
warn wrongly that a region has no courier. *broker-submit ps* and *cancel* then
do not notice workers that cannot answer. While the node of a client's notices is dead,
*cancel* ends the tasks that it finds, and exits 75. Sites with fixed numbers survive no
failure.

A stream can be read only on a node that has a replica of it, and a node that you
add or replace has none: run *rabbitmq-streams add_replica*. Meanwhile
*courier-node* names the stream and moves to the next URL. After a minute with no
replica, a courier exits with 69 and a router rejects that region's orders.

## Queues that exist

A queue is used as it is, whatever *--queue-type* says. A stream cannot stand in for
one; it is refused, unless it has other arguments that hide its type. To change its type, stop
the tools, let it run empty, and delete it. For a lock's ledger: save its
variables with *lamport-site dump*, delete it, and run *accept-loss* and *restore*. That
forgets its keys of *--once*. To see
the types, run *rabbitmqctl list_queues name type*.

While a classic queue's node is down, tools that need the queue name that node
and wait; *status*, *purge* and *cancel* exit with 69. Results and orders
that are sent to it meanwhile may be lost.

Other programs that declare a work queue without arguments are refused by one
that *--queue-type quorum* made. With them, leave the flag out and make quorum
the virtual host's default type.

## Partitions

The side with a majority carries on. Under *pause_minority* the other nodes
close their connections, and tools move to the next URL. Under *ignore*,
RabbitMQ's default, a tool on the smaller side stays connected and waits. Once
the network is back, restart that side's nodes. Do not use *autoheal*: it may
keep the smaller side, and forget the queues that the larger one made.
*warren-locks*(7) says what a lock guarantees meanwhile.

# TLS

With amqps://, OpenSSL checks the broker's chain, its dates, and its name or
address against the URL, before any password is sent. TLS 1.2 is the least, and
no flag turns the checks off. rabbitmq-c only encodes frames, so its own
host-name check, which was weak before 0.14, is never used.

To log in by certificate, give *--cert* and *--key* and a URL without a user. The
broker needs the plugin *rabbitmq_auth_mechanism_ssl*, and EXTERNAL among its
*auth_mechanisms*. With *ssl_cert_login_from = common_name*, the certificate's CN is
the user. With no amqps:// among the URLs, *--cacert* and *--cert* are wrong usage.

# REFUSALS

These end a service too, since waiting would not mend them:

*69*, at the start
	An unknown authority, a wrong name, an expired certificate or a missing virtual
	host, at every URL.

*77*, at any time
	A wrong password, a client certificate that is refused, a virtual host that
	the user may not enter, or a missing permission.

A virtual host that is down or at its limit of connections counts as a broker
that is away.

# PERMISSIONS

The example below has what each tool needs. Beyond that:

- *broker-submit purge* and *cancel* need to read the work queue. So does *--expires*, to report
  a task before a worker has met it.
- *warren.file.* is needed only for *--send* and *--return*.
- Users from before there was *cancel* lack *warren.cancelled* and *warren.control*.
  Batches run without them. But a worker then warns that it misses cancellations
  while it is away, and is not seen by *ps* and *cancel* once it is leaving.
- *courier-node cancel* and *status* need the router's permissions.
- Routers and couriers need to write to any exchange that an order names for its
  answers. Otherwise they warn, and the answer waits until they may.
- Sites with fixed numbers need all three permissions on *X*_i_ and *Q*_i_, and to
  write to *amq.default*.

Whoever may write to *amq.default* can publish to every queue of the virtual
host. Give parties that do not trust each other a virtual host each.

# VERSIONS

CI runs every test on Debian's RabbitMQ 3.10.8, the oldest that can work, alone and as three
nodes. It also runs a short pass of every tool on one node of conda-forge's 4.x, now 4.2.5; that is *make
test-rabbitmq4*. To test another, set *WARREN_RABBITMQ_BIN*; see *warren-local*(1). For 4.0,
4.1 and 4.3, only the documentation and release notes were read.

*A quorum queue drops a message after 20 deliveries* (4.0)
	Those that *--queue-type quorum* makes have a limit that is never reached. If
	you make them yourself or by the virtual host's default, set the policy
	*delivery-limit* to -1 for them.

*The largest message is 16 MiB* (4.0)
	A larger task is refused with the broker's limit; see *max_message_size*.

*Classic queues are never mirrored* (4.0)
	Warren does not rest on mirroring.

*A classic queue on a dead node is tried for a minute* (seen on 4.2)
	Tools that need it are silent for that long, and then report a time-out.

*A queue must be durable or exclusive* (4.3)
	The tools see the broker's version. A client's status queue is then exclusive,
	and the queues of sites with fixed numbers are durable.

*cluster_partition_handling is ignored* (4.3)
	The broker's own metadata needs a majority instead.

# EXAMPLES

The permissions to configure, write and read, for the work queue _sums_ in the
virtual host _jobs_. The user _router_ runs *courier-node route* and *log*, and
_customer_ runs *order* and *collect*.

```
allow() { rabbitmqctl set_permissions -p jobs "$1" "^($2)$" "^($3)$" "^($4)$"; }
default='amq[.]default'

results='client[.].+|warren[.](kept|file)[.].+'
allow submitter "sums|$results|warren[.](reader[.].+|cancelled)" \\
    "$default|warren[.]control" "$results"

work='sums|warren[.](hold|workers|control|file)[.].+|warren[.](control|cancelled)'
allow worker "$work" "$default|warren[.]control[.].+" "$work"

inbox='warren[.]locks|warren[.]inbox[.].+'
locks="$inbox|warren[.]locks?[.].+"
allow site "$locks" "$inbox|$default" "$locks"

orders='warren[.]orders([.].+)?'
answers='warren[.](client|customer)[.].+'
region='warren[.]region[.].+'
couriers='warren[.]couriers?[.].+'
allow customer "$orders|$answers|warren[.]collector[.].+" \\
    "$orders|$answers" "warren[.]orders|$answers"
allow router "$orders|$region" "$orders|$answers|$default" "$orders|$region"
allow courier "$region|$couriers" "$answers|$default" "$region|$couriers"
```

# SEE ALSO

*warren*(7), *warren-local*(1), *warren-locks*(7), *rabbitmqctl*(8)
