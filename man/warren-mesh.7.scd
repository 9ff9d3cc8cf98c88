warren-mesh(7) "Warren" "Warren Manual"

# NAME

warren-mesh - the protocol between nodes of election-probe and chat-server

# DESCRIPTION

A mesh is a set of nodes joined by TCP links in any shape. Links and nodes may
come and go at any moment. Nodes may crash, freeze and restart, but are trusted
not to lie. They never compare clocks.

A node has an _id_, which the operator gives, and an _incarnation_, a random
number drawn at each start. The protocol addresses incarnations, so a restarted
node is a new node with an old name.

# CONNECTIONS

The dialler sends eight bytes: *WARREN*, the greatest version that it speaks
(the byte 1), and a letter for the service that it wants.

[- *M*
:[ nodes and probes
|- *O*
:[ an application's operator, checked as a node is
|- *C*
:[ an application's clients, whom the application checks

The listener replies with *WARREN*, the version that both will speak, and *P* (go
on in plain), *T* (start TLS) or *X* (no such service). A dialler that has
credentials refuses *P*. Any other greeting is closed without a reply, and so is
a handshake that outlasts *--link-timeout*. When too many handshakes are open,
the oldest is dropped.

With *--secret-file*, the link is TLS 1.3 with a pre-shared key and an ephemeral
key exchange. The key is the SHA-256 of the secret, and its identity *warren*.
With certificates, each end verifies the other's chain.

Frames follow: a length of four bytes, most significant first, then a *Frame* of
_mesh.proto_. The first may have 4 KiB, later ones 16 MiB. Unknown kinds are
ignored. The length 0xffffffff alone is a ping, sent four times in each
*--link-timeout*, and 0xfffffffe its answer. A link is dropped when it is silent
for that time-out, has 64 MiB unwritten, or carries a frame that does not parse.

Two nodes exchange *Hello*. The greater incarnation then answers *WELCOME*, or
*ALREADY_LINKED* if the two have a link, so nodes that dial each other keep one.
A peer that does not answer is dialled again after 20 ms at first, and at least
every second. A probe sends *Inquiry* in place of *Hello*, and gets *Status* after
each election, and when the use of the lease changes.

# ELECTION

An election is an echo wave. The initiator sends *explore* to its neighbours. A
node takes the first sender as its parent, and sends *explore* to all the others.
Once it has heard from each of them, it sends its parent *Reports*: its own id,
links, quorum, term and candidacy, and those from its children.

The initiator ends up with a report of every member. It makes the _view_: the
members, the links, and a term one greater than any reported. *Announce* carries
that down the tree of parents. Each node works out the leader from the view alone. There
is none unless the members are at least the greatest quorum among them. Each node
stores the term before it acts on the view.

A wave is named by a round and its initiator's incarnation. A node always joins a
greater wave and ignores a lesser one, so of any number of waves one survives.
Whenever one of its links comes or goes, a node starts a wave in a round greater
than any it has seen. Hence the greatest wave in a connected part has met no
change. It completes, and once the network is still its view is true.

With N nodes and E links, a lone initiator costs 2E + N - 1 messages. When all
start at once, a node joins about ln N waves, because incarnations are random.
That makes the cost of the order of E log N, however the ids lie.

Terms grow at each node. Two parts that are cut off from each other may use the
same term. A link that keeps flapping faster than a wave completes holds up the
election for as long as it does so.

## The choice of leader

A _candidacy_ has a node's role, priority and health; *election-probe*(1) gives the
order. A node whose health changes starts an election. If any member has no
candidacy, the greatest id leads. Chat servers have none, nor have nodes of the
first release, so old and new nodes always draw the same conclusion.

A leader whose command has started also reports its _tenure_: the term of its last
view. Only the newest tenure in a view counts, so a leader that was frozen does not
depose its successor. For a handover, an *Inquiry* names the successor. That node is
told by a *Routed* message, reports an appointed tenure for the next term, and starts
an election. A tenure ends with the first view that names another leader, or none.

## Duplicate ids

One wave can meet a node both before and after its restart. So an initiator that
finds an id twice runs a second wave. Two incarnations that answer both were
running at the same time, and *Expel* makes the one that has run for less time
leave. No view has an id twice.

# THE LEASE

A view says who should lead, but an old leader may not have heard yet. To run a
command, the leader also needs a lease.

It floods *LeaseRequest* six times in each lease. Until it has one it does so twice
as often, and at least four times a second. Each *LeaseVote* returns along the path that the request took, so renewal
waits neither for an election nor for a frozen node that it can go around.

. A node votes for the leader of its view, and promises to vote for no other for
  one lease. If the two nodes' leases differ, the shorter counts, and the holder
  renews and winds down by the shortest of all.
. A node that has just started votes for nobody for one lease, since it may have
  made a promise before. With a term file it still votes for the incarnation in
  *voted_for*, and for others waits *lease_ms* if that is longer.
. The holder counts a vote from when it sent the request, and for nine tenths of
  the lease. Its lease lasts while a quorum of votes does.
. A lease begins only with a quorum of votes in the holder's own term.
. Voters go on renewing a deposed holder while its command stops. It then floods
  a release, which frees them at once.
. The guard of a killed node waits until the command is gone. It then sends an
  *Inquiry* to up to 32 peers and neighbours, and they flood the release in the dead
  node's name.

A voter looks at the leader's last request again after each view and each release,
so a takeover waits for no timer. Each renewal says what the command does and for how
long that is assured, which is how any node can tell a probe where it runs.

Any two majorities share a voter, whose promises do not overlap, so neither do
two leases. That voter's term grew between them, so the later lease has the
greater term. This rests on three things: each quorum is more than half of all
nodes, clocks run at rates within a few percent of each other, and a node that
comes back with a shorter *--lease* has its term file or was down for the difference.

# FOR APPLICATIONS

*To a neighbour*
	In order and without loss for as long as the link lasts. A payload, here and
	below, is at most 8 MiB.

*Routing*
	A message to any member follows the tree of the last election, behind the
	announcement. It arrives at most once. If it is lost, both ends get a new
	view.

*Gathering*
	An echo wave on that tree brings a value from every member. It starts again
	if an election interrupts it.

*Broadcast*
	A *Rumour* is flooded with its origin and serial number, and each node passes
	rumours on in the order that it delivered them. The ends of a new link first
	exchange *Heard*, and then what the other lacks. So every node that is or
	becomes connected delivers each rumour once and in causal order, even if the
	sender has died. A node keeps the last 4 MiB of rumours and the serial numbers
	of 4,096 origins; what is older is not handed over.

# SEE ALSO

*election-probe*(1), *chat-server*(1), *warren*(7)
