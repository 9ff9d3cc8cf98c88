warren-locks(7) "Warren" "Warren Manual"

# NAME

warren-locks - how the locks of lamport-site work, and what they rest on

# PROMISES

- No two holders whose modes conflict are inside at once.
- Each exclusive holder's token is greater than every earlier holder's.
- A holder sees all confirmed changes, and no part of a critical section that
  did not commit.
- A slot that is kept stays so until it is released or broken.
- A ledger that the broker has lost is refused, never taken for a new one.
- Once faults stop, every live waiter is served, in the order of the requests.
  A waiter that was out of reach for some seconds may have to queue again.

# THE PROTOCOL

## Taking turns

The order is that of Lamport's algorithm (CACM 21(7), 1978). A site sends a
REQUEST with its logical time to all members of the lock. It enters when every
member has sent something later, and no earlier request conflicts with its own.
It ends with a RELEASE. A REPLY is left out where another message will do.

Each message has its sender's whole state: its request, its waits, and the
greatest token and the latest commit that it knows. So any later message makes
up for one that was lost with a connection.

## Crowds

The rule needs a later state of every member, but not from that member itself. So while
sites that stay take quick exclusive turns, a REQUEST goes only to the last in line and to
idle members, and a RELEASE only to the next, along with the states that not all have heard.
That is about three messages a turn, however many wait. One RELEASE in each 20 ms, plus 2 ms for each
member, goes to all and brings them up to date. If none comes in twice that time, the site that
released tells all itself. Safety does not rest on who gets which message.

All members hear of a commit, a hold of over 50 ms, a request with a time limit or that may share the
lock, and a site that joins or leaves. They hear everything while a site of an earlier release is among them.

## The ledger

Each lock has a durable queue, its _ledger_. It holds one _snapshot_ (the members
with their leases, a floor for tokens, the variables, the history) and the entries appended
since: renewals and commits.

Any member may append at any time. To read, a site runs a _transaction_: it becomes the
queue's single active consumer, reads up to a marker of its own, folds the
entries into the next snapshot, and publishes that. Its decisions count only when
the broker has confirmed the snapshot and delivered it back with no other snapshot
before it. Only then does it acknowledge what it read.

A site that only looks, as for *status* or *get*, runs a transaction without joining.
It too writes the snapshot anew where the queue counts deliveries, so that a
*delivery-limit* is never reached.

## Joining

A site joins by a transaction, which gives it a member number that is never used
again. It sends HELLO, and makes no request until every member in that snapshot has
replied or is gone; one that missed the HELLO gets a PROBE. Of any two members the later one therefore knows the
earlier, the earlier knows the later before it asks, and its request is later
than any that was granted without it. An idle member leaves after a third of its
lease.

An exclusive *run* that finds no other member stays in its first transaction for up to
150 ms from its start, or 25 ms from its turn if that is later, and makes its inbox only then.
A short command is over by that time, and newcomers have queued in the broker, which costs less
than meeting them. They wait for all in that queue, also with *-n* and in *status*.

Such a run takes four round trips after the TCP handshake: the broker's greeting, the login with the reading
of the ledger, the snapshot, and the leaving. It guesses that the broker allows 32 channels and
frames of 128 KiB. One that offers less logs an error, and the run connects again.

## Leases

A member may enter only with a _lease_, which it gets by a transaction when its turn
has come, or with joining if it is alone. It is renewed six times
in its length by appending. It counts from when the renewal was sent, and only
if the broker confirms it before the old lease ends. A site that stays keeps its
lease for a moment between entries, which is why it needs no message at all
while it is alone.

The holder takes its lease to be a twentieth shorter than the others do. The
guard process has that deadline, sends TERM *--kill-after* before it and KILL at
it, whatever has become of *lamport-site*.

## Eviction

A site that waits for a silent member sends it a PROBE. A member without a lease
is evicted when the probe finds no queue, or has no answer within a
tenth of the prober's lease (from 1 to 3 s). That is safe at any time: to enter
it would need a transaction, which shows it that it is out. It joins again.

A member with a lease is evicted only by a site that learnt of its latest renewal
a whole lease ago, by its own steady clock, and then finds no later one in the
ledger. The length is the holder's own, from the snapshot. Any renewal that the holder
could count on was confirmed before that transaction began, so the holder has stopped.
A newcomer does the same from its first transaction on, and so waits a whole lease. So does a
site that has connected again, in case a *message-ttl* has taken the renewals that it missed.

A vanished queue proves no death. Only the guard, once it has ended the command's
tree, evicts its dead site without waiting.

Nothing polls behind a live holder: waiters hear its renewals. Behind a kept slot
they read the ledger every 10 to 30 s. A site that waits
behind another waiter, and no holder that conflicts with it, probes that one
every 1 to 3 s. Of many silent members, it probes the nearest four first.

## Tokens

A token is the greatest known, plus one. Each renewal reserves the next 10,000
in the ledger, and no site uses one that is not reserved. Evicting a member
raises the floor over its reservation. No wall clock is involved.

## Grants, slots and break

A *run* puts its _grant_ (token, slot, start, key of *--once*) into the snapshot that
gives it its lease, and its ending into the renewal by which it leaves. Whoever
removes the member moves the grant to the history. So that costs no message.

A request for a slot enters only once those ahead of it have said which numbers they
took, and takes the lowest that is left.

A slot that is to be kept is marked so in that same snapshot, before anything runs.
Others count such a member as ahead of them, need no answer from it, and never evict
it. When its site has stopped, that _parks_ it with a final renewal.

*break* and *release* join the lock without a request. They evict a parked member at
once. *break* asks any other holder to stop, and that evicts itself once its command
is gone. One that does not is evicted when its lease has run out.

## Commits

The changes of a critical section are one entry, which names the commit before
it. A transaction takes it only from a member that is still in the snapshot, so an entry
that arrives after its author was evicted is void for ever. The RELEASE follows
the broker's confirmation, and carries the changes. A site that missed one sees
that from the others' messages, and reads the ledger before it enters. Every transaction
compacts, and a site that stays makes one when the entries outweigh the data.

## Conditions

A wait is part of its site's state, ranked by the token of the critical section
that it ended. A signal is part of a commit, and is meant for the longest live
wait that began before it. It stays until the woken site commits, so it passes
on if that site dies or has timed out. A sleeper that was evicted may have been
passed by, and wakes without a signal.

A sleeper's state also has its key of *--once*, and no site with that key asks while
the sleeper is a member. One that was evicted finds out on waking whether another
has taken the key over, and then counts its lock as lost.

# WHAT IT ASSUMES

*Clock rates*
	The steady clocks of any two machines differ in rate by less than 4%, and
	KILL acts within a hundredth of the lease. Time spent suspended counts. Wall
	clocks give only *since*, and tell *-n* and *-w* when a silent holder is
	worth waiting out; the broker's own expires the entries by which *status*
	finds names.

*One broker's order*
	All sites use one broker or cluster and one virtual host. A queue delivers in
	the order in which it took messages, has one active consumer at a time, and
	keeps what it has confirmed.

*The ledger is left alone*
	Its loss is noticed, but not a broker that is restored from a backup, or the
	removal of single messages. Those can give two holders and repeat tokens.

A site that freezes in the middle of a transaction, as a lone *run* may while it
has no inbox, keeps others from the ledger until the broker misses its heartbeats.
Renewals and commits go on meanwhile.

# POLICIES AND LOST LEDGERS

A purge, and the policies *message-ttl*, *expires*, *max-length* and *max-length-bytes*,
empty or delete a queue with no word to anyone; so does a *delivery-limit* of 0. They
take the oldest message first, which is the snapshot, and they leave exchanges alone.
So each ledger has an exchange of the same name, its _witness_, which is made before
the first grant. A ledger with a witness and no snapshot is lost. A holder that is
inside at that time may finish, and its changes are lost with the rest.

A new *message-ttl* is the exception: it spares the snapshot that is there already, and
would take the commits behind it unnoticed. So a site that has committed a second or more
after its last snapshot writes another before it leaves. One gap remains, which no client
can see: a commit may vanish if the policy is set within that second, or if it expires
before it is in a snapshot.

A queue obeys only the policy of the highest priority, so the second example below
keeps all others off the locks. An operator policy must leave them out by its own
pattern.

Each *accept-loss* of a lock leaves one more witness, and starts its tokens at their
number times 10^12. To retire a name for good, delete its queue and its witnesses.

# BESIDE THE FIRST RELEASE

Its sites share a lock with today's, on a ledger of either type, but:

- They make classic ledgers by default, and take a lost one for a new one. A ledger
  of theirs gets its witness when one of today's sites first uses or looks at it.
- They never enter a kept slot. While one is kept, they may not get the free ones.
- Each of their runs erases the history, and *history* says so.
- They take no slot number, do not wait for a sleeper's key of *--once*, and cannot be
  stopped by *break*, which says so.

# ON A CLUSTER

The first site that uses a name sets its ledger's type, which is quorum by default.
*warren-rabbitmq*(7) has the rest of the set-up.

## With a quorum ledger

Each lease, renewal and commit needs a majority's confirmation, so the promises
hold when the cluster is partitioned, with *pause_minority* or without:

- A holder on the smaller side cannot renew. Its command is ended within its
  lease, and *run* exits with 75. Once the leases from before the cut have run
  out, that side grants nothing, for a new name either.
- The larger side grants again once it has waited out that lease and RabbitMQ
  has given the other nodes up, which takes about its *net_ticktime* (60 s). The
  broker may stall until then, so holders there may lose their locks too.
- Under *pause_minority* sites on the smaller side move to their next URL. Under
  *ignore* they wait, until that side's nodes are restarted.

A node that was only paused stays apart under *ignore*, but still reaches the others.
Then whichever side first uses a new name gets it, and the other side waits.

The ledger can still be lost, and tokens repeat: a name that was first used
during a partition may be forgotten, with its witness, if the side that made it is
restarted to join the other, as *autoheal* may do. Its *--once* keys then run again. Use
each name once while the cluster is whole.

RabbitMQ (3.10 and 4.2 alike) forgets a quorum queue if most of its nodes are killed within about
a second of its making, unless it has made or deleted another since. The
first use of a name therefore makes and deletes a scratch queue, or waits 1.5 s if it
may not. If the broker dies in those milliseconds and the lock then waits for ever,
stop its sites and delete its ledger, which is still empty.

## With a classic ledger

It lives on one node. Its lock stops while that node is down, and in a partition
works only on that node's side. *A name that is first used during a partition
can get a ledger, and a holder, on each side*, with the same tokens.
*pause_minority* narrows that to the time before the smaller side pauses. A
mirroring policy is no remedy, since each side may promote a mirror.

# WHAT ONLY THE TOKEN CAN PROTECT

- A whole machine that is paused, as a virtual one may be: when it goes on, the
  command runs for a moment beside the next holder.
- The guard killed or frozen together with *lamport-site*. If both are killed,
  the command itself dies, but not its descendants.
- A descendant that the guard may not signal, or that hangs in the kernel.
- Work that the command has handed to something else, such as a request that is
  still on its way to a database.
- A *wait* that gets SIGKILL: its script runs on for the moment that *run* needs
  to kill it.
- A site driven by lines, or a C++ program, that does not stop when told.

Against these, send the token with each write, and have the resource refuse a
token lower than one that it has seen. See the example below.

# ON THE BROKER

*warren.locks*
	The direct exchange for all messages between sites.

*warren.inbox.*_RANDOM_
	A site's exclusive queue, which goes with its connection.

*warren.lock.*_GROUP_*/*_NAME_
	A ledger, and its witness. They stay, since the token and the variables must.

*warren.lock.#*...
	The witness of an accepted loss, or a scratch queue.

*warren.locks.*_GROUP_
	The names that were in use within two leases, for *status*.

*warren.locks.*_GROUP_*/kept*
	The names at which a slot was ever to be kept, for *status*. If this or the last
	is emptied, *status* shows such a lock only when it is named.

A site needs to configure, write and read these, and to write to the default
exchange. Messages and entries are those of _lock.proto_, which is installed.
Each has a format number; a site refuses a ledger that is newer than itself.

# SITES WITH FIXED NUMBERS

With *--id* and *--sites* the algorithm is that of the paper, with exactly
3(N-1) messages an entry. Site _i_ owns the fanout exchange *X*_i_ and the queue
*Q*_i_, which is bound to every other site's exchange. Neither is durable or
auto-delete; where the broker refuses such a queue, it is made durable. A body is
"site,time" in ASCII, and the property _type_ is one of:

*REQUEST*
	To the sender's exchange, with its queue in _reply_to_.

*REPLY*
	To the default exchange, with that _reply_to_ as the routing key.

*RELEASE*
	To the sender's exchange.

On receipt a clock becomes the greater of the two, plus one. Requests are ordered
by time, then site. The token is the request's rank in that order, and starts
again when the sites do.

Some other programs queue their own request one tick earlier than they send it.
On a tie such a site can enter beside any other, and nothing on the wire shows
it. They also take RELEASE to mean "drop the head of the queue", so a request
cannot be taken back: after a time-out, *lamport-site* waits for its turn and
releases then.

# HOW IT IS TESTED

The state machine that ships runs in a simulator, under 10,000 seeded schedules
of deliveries, crashes, freezes, silent and half-closed links, broker restarts
and drifting clocks, 3,000 more beside a site that never rests, 3,000 with kept
slots, keys of *--once* and breaks, and 1,500 of a crowd that relays. For three sites with one entry each, every order of turns is
searched: from an empty lock, and with one fault of a holder, a waiter or a
sleeper at any point. In that search a site handles all that has reached it in
one turn, and time passes only when no site can move.

_tests/faults/cluster-partition_ cuts the node with the ledgers' leader and a holder
off a real cluster of three, under *ignore* and under *pause_minority*, while sites
on every node contend. It also pauses a node until the cluster stays split, and tries
new names with *--once* on both sides.

# EXAMPLES

A resource that refuses a stale holder:

```
cat >store <<'END'
#!/bin/sh
exec 9>>store.lock && flock 9
[ "$WARREN_TOKEN" -ge "$(cat store.token 2>/dev/null || echo 0)" ] || exit 1
echo "$WARREN_TOKEN" >store.token && echo written
END
chmod +x store
lamport-site run data -- ./store
lamport-site run data -- ./store
WARREN_TOKEN=1 ./store || echo stale
```

Keep the broker's policies off the locks:

```
rabbitmqctl set_policy -p / --priority 1000 --apply-to queues warren-locks \\
    '^warren[.]locks?[.]' '{"overflow":"reject-publish"}'
```

# SEE ALSO

*lamport-site*(1), *warren-site*(3), *warren*(7)
