warren-courier(7) "Warren" "Warren Manual"

# NAME

warren-courier - how couriers agree on who takes an order

# DESCRIPTION

Each region has one log, a RabbitMQ stream. The broker gives its entries one
order, and knows nothing of what they mean. Every courier and router of
*courier-node*(1) folds the log through the same state machine, so all reach the
same verdict on each operation. One that is not valid where it lands changes
nothing. No clock is part of the state.

## Claims

Free couriers stand in a line, the one that has waited longest first. When _k_
orders wait, the first _k_ couriers claim, and each valid claim takes the oldest
order. An order thus costs one claim, and one more that rides with its completion,
however many couriers there are. A courier that lets its turn pass for 250 ms is
overtaken and leaves the line until it speaks again, so a dead one delays one order
by that much. An order that is given back keeps its age.

An order's age is its place in the log. Several routers may swap orders that were
sent close together.

## Failures

An order that was failed, or lost with its courier, waits for the couriers with the
best chances, even while they have a job: first those that do not keep failing,
among them those that have tried it least often, and among them those whose latest
job went well. The others take the orders behind it meanwhile.

A courier rests for 250 ms after a failure. From its fourth in a row the rest
doubles, up to 30 s, or up to 2 s if no other courier is well: then the orders may
be at fault, and their customers wait for the news.

A job is lost when its lease runs out, when its courier restarts after a crash, and
when the app, the command's guard or the reader of the node's output is gone. An app
that sets *events* and comes back without its job three times has lost it too. A
courier that is stopped and started on purpose loses none. One that restarts after
a crash waits first: 1 s, twice as long for each earlier loss of that job, and at
most a quarter of its lease. The courier that gets an order with too many losses
fails it without starting it.

## Leases

A courier writes at least three times in each lease. A router or courier that has
seen nothing from it for a whole lease writes an operation that names its last entry,
and that is valid only if no later one came first. The job then waits again, and a
completion that follows is refused. Watchers start their clocks again when they
reconnect or see the broker stall for a second, so an outage of the broker does not
cost jobs.

A name is held through an exclusive queue. If a node is cut off and another starts
under its name, the log accepts only the new one, and the old one exits on its
return.

## Bundles

The broker works for each message and each reader. So while six or more orders wait
in a region of six or more couriers, entries go through a queue to one of the
couriers, which waits up to 5 ms for more and appends them as one bundle. That
courier decides nothing. One whose entry is not back within 250 ms writes to the
stream itself. While 256 orders wait, a router too gathers new ones, for 100 ms.

## Keys

The parcel id is random, and stands in the log. The key is 128 bits of HMAC-SHA-256
over the region, the order and the parcel, under a secret that the courier drew
from the system's random source and keeps in a file of mode 600. It is sent only to
the exchange that placed the order.

The broker's permissions are the outer wall: whoever may bind a queue to a
customer's exchange reads its keys, and whoever may write to a region's stream can
forge its entries. Give couriers no _read_ right on customers' exchanges.

## Ids

An order is its exchange's and its id's. The log knows it by one string, so an
order whose id another exchange has taken enters it as _ID_\~client-_DIGEST_. Only
the app's contract shows that form.

The state has digests of the latest 10,000 finished orders: of the id, the exchange
and each address. Every few thousand orders, a courier or router appends those to
the region's archive, a second stream. A router reads that into an index in a
temporary file, and looks there for an id that the state lacks. So neither
memory nor checkpoints grow with the history.

Each message of the archive overlaps the one before, which shows a gap. If there is
one within *--remember*, or the archive is gone or unreadable, the router says so
and places new orders with a *warning* for their customers.

## Checkpoints

When the log has grown by about the size of the state, one writer is chosen
through the log to append the whole state. A newcomer reads from the latest such
checkpoint, so its start depends on the open orders and not on the history.

A stream keeps its latest 32 MiB. Routers place nothing while a checkpoint is
overdue, and the state is limited to a fraction of that size, so the stream always
holds a checkpoint with every open order. Do not shorten that retention, or add a
greatest age, by a policy.

# GUARANTEES

- In the log's order, an order has at most one courier at a time and a courier at
  most one job, and an order is delivered at most once.
- An order that the broker has confirmed is delivered in the end, unless it fails,
  is cancelled or is rejected, and its customer is told of those.
- An order that is open, or finished within *--remember*, is not assigned again, or
  else its answer has a *warning*. The answer is repeated. It has the key if the
  courier that made it is still in the region.
- A job is not finished before the broker has confirmed its answer. One that the
  customer's exchange refuses is kept on the broker, and the routers try it each
  second. So answers may come twice, and late. Those to an exchange that is gone
  are dropped.

Nobody learns of an answer that a policy drops from a customer's queue after the broker
has confirmed it, so *order* waits on. Sending the order again repeats it. RabbitMQ also
drops what exceeds a *max-length* at the moment when one policy sets that and *reject-publish*.

The work itself may be done more than once. A courier that is frozen or cut off goes
on with its job while another has it, and one that is killed between the work and
its report is given the job again. Have the receiving end check the parcel or key.

## After a power cut

A stream is not synced to the disk. It survives a crash or SIGKILL of the broker,
but on a single node a power cut or a kernel crash can lose its latest entries,
though they were confirmed and acted on. Orders in those entries are lost, and lost
completions make their orders run again. Every process reads the log afresh when it
reconnects, so all still agree, and a courier whose assignment is gone is told
*revoked*. To recover, send every order that has no *delivered* again under its id;
*courier-node log* has them all, since queues are synced.

In a cluster, an entry counts once a majority of the nodes has it, and is lost only
if those lose power together.

# LIMITS

A region holds 4 MiB of open orders, each counted as its id, addresses and reply
address plus 32 bytes: some 25,000 usual ones. A router waits 2 s for a full region to
make room, and then rejects the order into the dead-letter queue. *order* has at
most 4,096 unanswered orders out at once, unless it is detached. An open order is
answered to its first sender and the latest 7 others.

The archive keeps 128 MiB, some 3.5 million orders. A million refused answers can
wait; beyond that, each holds its courier up. The names of a region and its virtual
host have at most 220 bytes together, since the broker makes a folder's name of
them.

Couriers that have not failed yet look alike. So as many new and broken ones as
*--max-attempts* may fail one order before a good one has it.

Every courier reads every entry of its region, so the broker's work for an order
grows with the region's couriers. Split a region that outgrows that.

# BESIDE THE FIRST RELEASE

Its routers and couriers read the same log and reach the same verdicts. They skip
what _courier_log.proto_ marks as advice, which guides what a member writes and
never what an operation does. But they keep their own ways: such a courier takes any
order, does not count losses, and shows the long form of an id. Such a router
remembers 10,000 ids and does not compare addresses. If it takes one client's order
for another's, a newer courier answers *rejected*. *Upgrade the routers first.*

A region that finished more than 10,000 orders before it had an archive gives
warnings for the time of *--remember*.

# ON THE BROKER

*warren.orders*
	The durable fanout exchange of all orders. It feeds the queues
	*warren.orders.route* and *warren.orders.log*; *warren.orders.dead* has the
	rejected ones. Another *--exchange* has queues of its own, and the same regions.

*warren.orders.unsent*
	The answers that were refused, for every *--exchange*. The headers
	*x-warren-exchange* and *x-warren-routing-key* say where each is to go.

*warren.region.*_REGION_
	The stream, named in Unicode's NFKC_Casefold form. Its messages are those of
	_courier_log.proto_, version 1. It stays until you delete it, also for a typo.

*warren.region.ENDED.*_REGION_
	The archive, of messages *Ended*, version 1. A long name is cut, and ends in a
	digest. Delete it together with its region's stream.

*warren.couriers.*_REGION_, *warren.courier.*_NAME_
	The first counts a region's couriers and carries entries to be bundled; the
	second holds a name. They remove themselves.

*warren.client.*_NAME_
	The exchange and the queue of a named client. Their reader holds
	*warren.collector.*_NAME_.

*warren.customer.*_HOST_._UID_
	The direct exchange of a user's other runs. Each has a queue, which goes when the run
	ends, or an hour after it is killed or cut off.

# ORDERS AND ANSWERS

A customer declares a fanout exchange of its own, binds a queue to it, and publishes
a persistent JSON object to the exchange of all orders, with the strings
*IDRequest*, *moradaRecolha* (from), *moradaDestino* (to), *regiao* or *regioao*,
and *nomeExchange* (its exchange). With "until":"delivered" it is told of the
delivery too, and *answerRoutingKey* replaces the answers' empty routing key.

An answer has *IDRequest* and an *event*. *assigned* and *reassigned* have
*IDEncomenda* (the parcel) and *chave* (the key); *reassigned* comes from the next
courier when it takes the order. *delivered*, *failed*, *cancelled* and *rejected*
have no key.

Further keys may be ignored: *warning*; *addressDigests*, which tells the answers to
an earlier use of the id apart; and *attempt* and *late*, which put answers that have
waited into their order.

# THE APP'S CONTRACT

_courier_app.proto_ defines the gRPC service *CommunicationService*, without a
package.

*connect*(Connection) returns a stream of Work
	Connection has *region* (1); Work has *addressSrc* (1) and *addressDest* (2). An
	unfinished job is sent again. Another region than the node's is
	FAILED_PRECONDITION, and a call that a later one replaces ends with ABORTED.

*next*(Connection) returns Work
	The same for one job, or until the call's deadline. The courier is free only
	during the call. While it has a job, the app must make some call in each lease;
	*busy* will do.

*free*, *busy*, *disconnect*(Void) return Void
	The ops *free*, *busy* and *quit*, though the node stays. *free* and
	*disconnect* return once the region has agreed. A late *free* is ABORTED.

Further fields, which an app may ignore, name the order, announce a revocation and
make *free* safe to repeat. Under *--secret-file*, each call needs the metadata
*authorization*: "Bearer " and the hex SHA-256 of "warren-rpc-1:" and the secret.

# SEE ALSO

*courier-node*(1), *warren*(7)
