election-probe(1) "Warren" "Warren Manual"

# NAME

election-probe - elect a leader and keep a daemon on it, with no broker

# SYNOPSIS

*election-probe node* [_flags_] [*--* _CMD_...]++
*election-probe status* [_flags_] _ADDR_...++
*election-probe handover* [_flags_] _ADDR_++
*election-probe elect* [_flags_] _ADDR_++
*election-probe simulate* *--topology* _SHAPE_ [_flags_]

# DESCRIPTION

Run *node* on each machine to learn which of them leads, or to keep a daemon
running on exactly one. Nodes are joined by direct TCP links in any shape, and
each needs to know only a neighbour. After every change, each connected part
agrees on its members and on its leader. By default that is the greatest id. Ids
are compared byte by byte, so *9* beats *10*.

For a daemon on one of three machines, give each node *--listen*, the same *--peer* list,
*--secret-file*, *--quorum 2* and the command; the unit *warren-leader* does that.

*status*, *handover* and *elect* talk to a running node; *status* and *elect* also
to a *chat-server*(1). *simulate* needs none. *warren-mesh*(7) explains the protocol, and *warren*(7)
the forms of addresses, times and input.

# NODE

A node runs until SIGINT, SIGTERM or SIGHUP, also after its input ends.

*--id* _NAME_
	At most 64 bytes of UTF-8; by default the host name. If two running nodes
	with one id meet, however many hops apart, the younger exits with 64.

*--listen* _ADDR_
	Where nodes and probes reach this one. Without it, the node only dials.

*--peer* _ADDR_
	A node to dial until it answers, and again after a break. May be repeated.
	The node's own address is skipped, so all nodes can share one list.

*--quorum* _N_
	A part with fewer than _N_ members has no leader. If members differ, the
	greatest _N_ among them counts. The node warns if _N_ is not more than half
	of the members that it sees.

*--link-timeout* _D_
	Drop a link that is silent for this long, and a handshake that takes as
	long (3s). No election can end while a silent link is still up.

*--state-dir* _DIR_
	Keep the term in _DIR_/_NAME_.term, so that terms grow even across a restart
	of all nodes. It also has the last vote, so that a node which restarts goes on
	voting for the same leader at once. Nodes of several groups may share the file;
	a term then leaps at a restart.

*--priority* _N_
	Of the nodes that may lead, the highest does; the id breaks ties (0; at most a
	million either way).

*--sticky*
	A healthy leader stays when a better node joins or returns. On one node, it
	holds for the whole group.

*--witness*
	Vote, and never lead. With two servers and *--quorum 2*, any small third
	machine makes a safe group. It takes no _CMD_, priority or check.

*--check* _COMMAND_
	A line for *sh*(1). The node may lead only while it exits 0; see *Checks*.

*--check-every* _D_
	How often (1s; from 10ms to 1h). A check that takes longer than this, and
	longer than a second, is killed and has failed.

*--lease* _D_
	How long _CMD_ may outlast its quorum (3s; from 100ms to 1h).

*--kill-after* _D_
	From TERM to KILL when _CMD_ must stop (5s).

*--text*
	Print events for people.

*--max-record* _SIZE_
	The largest op (16MiB).

## Ops

One on each line of standard input, as words (*connect 7001*) or as an object
(*{"op":"connect","peer":7001}*). Each gets one reply, in order, which carries
the op's *id*.

*connect* _peer_
	As one more *--peer*. Replies *connecting*; a *link* event follows once the
	peer answers.

*disconnect* _peer_
	Closes the link to this id or address. Neither end dials the other again
	until a *connect* or a restart. Replies *disconnected*.

*elect*
	Starts an election. Replies *elected*, as the subcommand does.

*status*
	Replies *status*, as the subcommand does, once no election is under way.

## Events

*ready*
	First, with *id*, and *listen* if it listens.

*leader*
	After each election: the leader's *id* (null if there is none), *term* and
	*members*. Terms grow, but may skip numbers.

*link*
	The link to *peer* has the *state* *up*, or *down* for a *reason*.

*check*
	The check has the new *state* *passing*, or *failing* for a *reason*.

*started*
	_CMD_ was started in this *term*.

*stopped*
	The _CMD_ of this *term* and all its descendants are gone, with its *exit*.
	The *reason* is *exited*, *deposed* (another leader, or no quorum), *check*,
	*lease* (not renewed in time), *leaving* or *guard* (the guard process was killed).

*skipped*
	Standard output was not being read, and this many *events* were left out.
	The current *leader* follows.

*error*
	A bad op, with its *line* and a *message*.

## Who leads

While no member has *--priority*, *--sticky*, *--witness* or *--check*, the greatest
id leads, even if it has no command. Once one has, a node may lead only if it is
no witness, passes its check, and has a command where any member has one. Of
those it is:

. the leader, if it got there by a handover, or the group is sticky and its command
  has started;
. else a node that has not given up the command, or the one that did so first;
. among equals, the highest priority, and then the greatest id.

Nodes of the first release know none of this. While one is a member, the greatest
id leads: the nodes with these flags warn of it, *status* exits 1, and *handover*
is refused. A node whose check fails still runs nothing, and a witness with the
greatest id exits with 64. So upgrade all nodes before adding the flags.

## A command on the leader

_CMD_ needs *--quorum*. It runs only while this node leads and a quorum renews
its lease. A *leader* event alone is no such promise: a node that is cut off
believes it for up to *--link-timeout*.

While every node's quorum is more than half of all the nodes there are, two
commands never run at once: not in a partition, not when a greater id joins, not
when the leader is frozen or killed, and not when voters restart.

- A node votes for a new leader only after it has run for one lease, so the first
  start takes that long.
- A leader that is deposed or told to leave sends TERM, and KILL after
  *--kill-after*. The next leader starts as soon as the old command is gone.
- When renewals fail, the command gets TERM seven tenths of a lease after the
  last one, and KILL at nine tenths. A guard process sees to that even if the
  node is frozen. The next leader starts once the lease has run out.
- When the node is killed, its guard stops the command and then tells the nodes
  that it can dial. The next leader starts at once. Only if the guard dies too,
  as with its machine or its systemd unit, does that wait for the lease.
- An election that keeps the leader does not restart the command.
- If the command ends by itself, a node without *--check* leaves with its status.
  So a daemon must stay in the foreground.

Nodes may differ in *--lease* and *--quorum*, so both can be changed one node at a
time. The leader then keeps to the shortest lease among its voters. A node without
*--state-dir* must stay down for as long as its lease gets shorter, and casts no
vote in its first lease: wait that long before you restart the next.

The command shares the node's output, and its input is /dev/null. Nothing can
stop it in time if the whole machine is paused, or if the node and its guard are
both frozen or both killed; in the last case only the command's own process dies
with them, so end a wrapper script with *exec*. Have the resource that it writes to refuse a
*WARREN_TERM* lower than one it has seen.

## Checks

Every node runs its own check, whether it leads or not, and runs no command before
that has passed. After three failures in a row it stops the command and stands
back, until two pass in a row. It still votes. The check's last line of output is
in the node's warning.

For the check, *WARREN_TERM* is empty unless the command runs on this node. A check
of the daemon itself must look at that, or no node would ever start it:
*[ -z "$WARREN_TERM" ] || curl -fsS localhost*. The daemon has about twice
*--check-every* to come up. Do not look for it with *pgrep -f*, which finds _CMD_ in
the node's own command line.

With a check, a command that ends by itself is started again after a second. When
it has ended or been stopped by the check three times, with no run of a minute in
between, the node gives it up. It then gets the command only by a handover, or if
no other node is fit. A run of a minute or a restart of the node clears that. To
have this alone, give *--check true*.

# STATUS

Prints a *status* event with *leader*, *term*, *members* and *links*, a list of
pairs of ids. In a group with a command, *running* is the id of the node that runs
it, or null, and *nodes* has each member's *id* and the *reason* why it does or does
not. A command does not count as running while it stops, before it has passed a
check, or in its first second after a failure. A node remembers up to 16 former
members that had a command, so losing them all is no success either. A node of the
first release cannot tell any of this; ask a newer one. *warning* names flags that the
group ignores, or a quorum that is no majority.

Addresses that gave no answer are under *unreachable*, and do not
count as disagreeing. If the nodes disagree, *views* has what each one said. An
election gets half a second to end, and a command up to a second more to come up. After that the
last result is shown, with *electing* if the election goes on.

*--expect* _N_
	Exit 1 with fewer than _N_ members.

*--text*
	One line for Nagios or Icinga, with performance data.

*--dot*
	The network for Graphviz. The leader has a double border.

*--prometheus*
	Metrics; see *warren*(7).

*--watch*
	Print again at each change, until SIGINT or SIGTERM; then exit 0. It also
	ends as soon as the reader of its pipe does.

*--wait*, *--timeout* _D_
	How long to wait for a node (3s).

# HANDOVER

Moves the lead, and with it the command, to another node. _ADDR_ is any node, and
none is stopped. It prints *handover* with *from*, *leader* and *term* once the
command is up there: it has run for a second, and passed a check if there is one.

The new leader stays, whatever the priorities, until it fails, leaves, loses its
quorum or hands over again. Takes *--text* too.

*--to* _ID_
	The new leader. By default, the best of the other nodes.

*--wait*, *--timeout* _D_
	How long to wait (30s). The handover goes on after that.

# ELECT

Has the node start an election, and prints *elected* with *leader*, *term*,
*members*, *ms* and *messages*. Takes *--wait* (10s) and *--text*.

# SIMULATE

Runs the state machines of *node* on a make-believe network with random delays.
All nodes start an election at once. The *simulated* event has *leader*, *nodes*,
*links*, *messages*, *rounds* (the longest chain of messages), *faults* and
*seed*. A network in several parts has *leaders* instead of one leader. Takes
*--quorum* and *--text* too.

*--topology* _SHAPE_
	*line:*_N_, *ring:*_N_, *star:*_N_, *grid:*_N_ or *random:*_N_ (to 10,000
	nodes), *complete:*_N_ (to 1,000), *figure-eight*, or links such as
	*a-b,b-c* (*web-1 -- web-2* if ids have hyphens). Or a file, *-* for standard
	input, with the output of *status* or one link on each line: *a b*, *a,b* or
	*a-b*. It has no header, and *#* starts a comment.

*--seed* _N_
	The same seed gives the same output (1).

*--faults*
	Twenty cuts, partitions, crashes, restarts, freezes and calls for an election
	strike during the elections. Agreement is checked before and after healing.

# SECURITY

These are for all but *simulate*. Whoever passes the check is trusted
fully.

*--secret-file* _FILE_
	Authenticates both ends and encrypts the link. Make it with
	*openssl rand -hex 32*, since a short secret can be guessed from recorded
	traffic.

*--cert* _FILE_, *--key* _FILE_, *--cacert* _FILE_
	The same with certificates, in PEM. Any certificate from the authority in
	*--cacert* is a member, whatever name it bears, so use an authority of your
	own.

*--insecure*
	Let a node listen beyond loopback with neither.

A node whose peer refuses it says so once and keeps dialling.

# ENVIRONMENT

*WARREN_TERM*
	Set for _CMD_: the term in which it was started. It is greater than that of
	any command on another node before it; across restarts of nodes, only with
	*--state-dir*.

# EXIT STATUS

*status* exits as a monitoring plugin:

[- 0
:[ there is a leader, all who answered agree, and a command, if any, runs
|- 1
:[ so it is, but with fewer members than *--expect*, with a *warning*, or with a command whose last check failed or whose node had given it up
|- 2
:[ there is no leader, the nodes disagree, or the command runs nowhere
|- 3
:[ no node answered or let the probe in, or its credentials cannot be read
|- 64
:[ wrong usage

Without *--check*, *node* passes on the status of a _CMD_ that ends by itself. Otherwise:

[- 0
:[ done, or left on a signal
|- 1
:[ *elect* found no leader; *handover* was refused or failed; *simulate* found a disagreement
|- 64
:[ wrong usage, a duplicate id, or a witness that the group refuses
|- 65
:[ a bad op, list of links or term file
|- 66
:[ a file cannot be read
|- 69
:[ cannot listen, or cannot reach the node
|- 74
:[ the output or the term cannot be written
|- 75
:[ the election or the handover did not end in time; part of _CMD_ could not be killed
|- 77
:[ credentials refused

# EXAMPLES

Two nodes, and a check for cron:

```
election-probe node --id a --listen 7001 & a=$!
election-probe node --id b --listen 7002 --peer 7001 & b=$!
until election-probe status 7001 7002 --expect 2 --text; do sleep 0.2; done
election-probe elect 7001
election-probe status 7001 --dot
kill $a $b
```

A command that runs only on the leader:

```
election-probe node --id a --listen 7001 --quorum 2 --lease 1 & a=$!
election-probe node --id b --peer 7001 --quorum 2 --lease 1 -- \\
	sh -c 'echo "leading in term $WARREN_TERM"'
kill $a
```

What an election costs on a ring that keeps failing:

```
election-probe simulate --topology ring:100 --seed 7 --faults
```

Two servers and a witness. The daemon starts on *a*, and is moved to *b*:

```
group='--peer 7001 --peer 7002 --peer 7003 --quorum 2 --sticky'
election-probe node --id a --listen 7001 $group --priority 2 \\
	--check 'test -w .' -- sleep 600 & a=$!
election-probe node --id b --listen 7002 $group \\
	--check 'test -w .' -- sleep 600 & b=$!
election-probe node --id z --listen 7003 $group --witness & z=$!
until election-probe status 7003 --expect 3 --text; do sleep 0.5; done
election-probe handover 7003 --to b
kill $a $b $z
```

_web-failover.sh_, among the installed examples, does this for a web server.

# SEE ALSO

*warren-mesh*(7), *warren*(7), *chat-server*(1), *lamport-site*(1)
