warren-chat(7) "Warren" "Warren Manual"

# NAME

warren-chat - what chat-server guarantees, and how

# DESCRIPTION

Chat servers form a mesh (*warren-mesh*(7)). Each keeps a copy of who is in which
room, and passes every update on to all its neighbours. Messages need no leader
and no quorum, so every side of a split goes on chatting. The leader looks after
only the token and the shutdown.

# DELIVERY

*Once, everywhere.* If a server that survives has delivered a message, every
server connected to it does, exactly once, also when the sender's server died
half-way. A message is _accepted_ when a second server holds it, or at once at a
server without links. A server with *--state-dir* holds a message once it is synced to
disk. Without that, a message is lost if all who hold it die.

*In causal order.* An update carries the entries of its server's vector clock
that have changed since the last one, and is delivered only after all that they
name. So no answer comes before its question. Messages that know nothing of each
other may come in a different order at different servers.

*After a split.* The ends of a new link exchange their clocks, and each sends from
its history what the other lacks; a new or restarted server catches up in the same way.
For what has left the history, clients get a *gap* event and IRC users a notice. A
client that asked for no replay is not told what was said on the other side before it
arrived, which relies on the machines' wall clocks.

*Bounds.* A restarted server is a new entry in the clocks. Beyond the entries that
have an update in the history, the 256 most recent are kept. An update as old as a
forgotten entry, from an unknown server, counts as a gap and is never delivered
twice. What the other side of a split has forgotten in this way is reported only
if we have not forgotten something later ourselves.

A neighbour that is 4 MiB behind makes a server slow its own clients down, and up
to 32 MiB is kept for it whatever the retention says. While a neighbour takes over a
stored history, messages are accepted without it. A slow client slows no one: it is
dropped at *--max-queue*. Commands and writes for clients take turns of 20 ms with everything else, so a crowd
cannot keep a server from its peers.

Each client takes a file descriptor. A server raises its limit as far as it may, and keeps a sixteenth (24 to 256) for
peers, *ctl* and its files. Beyond that it tells a new client that it is full, and says so on standard error, at most every ten minutes.

# HISTORY

A server has one history, for other servers and for readers: all updates, in the order
in which it delivered them. It ends at *--retain-age* and *--retain-size*, and after
10,000 restarts of servers, since each is an entry in the clocks. An update counts as its
bytes and 128 more. A server that catches up may keep what it gets for the whole age
again. Give all servers a state directory and the same retention: one that first
hears from a server with a shorter history takes the rest as a gap.

*Replay.* A server answers a reader only once it has all that the servers in its reach
had. After a restart, or the loss of its last link, it gives its neighbours 1.5 seconds to dial it. During a split
a replay lacks what was said on the other side. A cursor gets that later, and a reader is
warned if its server has no link to the others. *--since* goes by
the clock of the server that took the message. Only rooms are replayed.

*A cursor* is a vector clock with the ids of the last 256 messages, as a JSON file of
version 1 and at most 2 MiB. It gets a *gap* if a message of any room has left the history
unread, or if the server knows none of the servers that it has read from.

*The file* _ID.history_ is an SQLite database with a write-ahead log, _ID.history-wal_, and
has its version, now 1, as *user\_version*. The table *updates* holds each update as in
_chat.proto_, *origins* the clock, and *state* the bounds. What arrives during one sync
shares the next. A transaction that a crash tore is dropped, and the server gets its updates
again from the others. A damaged file is an error; move both away to start from the others'
history. The server keeps other processes out, so stop it to copy them. They also hold private
messages, and only their owner can read them.

*A full disk.* The server warns, refuses messages to rooms, and tries again each second.
*send* goes on to its next address, and exits 74 if there is none; an IRC user gets 404. What
other servers send is kept in memory and confirmed from there, so they do not wait. Beyond 32 MiB of that, or if it
must store an election's term, the server exits 74. It does not start on a full disk.

# FAILOVER

*chat-server connect* numbers its messages and keeps each until it is accepted. It
also keeps a vector clock of what it has been told. When its server closes the
connection or is silent for *--link-timeout*, it logs in at the spare with that clock.
The spare retells what the client missed, the client sends again what was not
accepted, and servers and clients drop a message whose number they have seen.

What the client says next, or again, waits until the spare has all that the client had seen.
If none of that arrives for a second, it died with the old server or is beyond a
split, and the client goes on. Only then can an answer precede its question.

The others see no *left*, since a lost server's users stay for *--grace*, and a user
whose connection broke stays for a second. A client that crosses to the other side
of a split is not told who differs there; *clients* tells. IRC has no failover:
those users leave with their server.

# NAMES

A nickname is at most 64 bytes of UTF-8 without control characters. IRC users see an
underscore for a space and for what else has a meaning in IRC. Nicknames that differ
only in that or in letter case are the same. If a merge or a race brings two
together, the one taken first stays, and the other gets a suffix such as
*ann\_3f9c01* and is told. Nicknames are not registered: anyone who knows the
password can take a free one.

A room is # and a name without space or comma, 64 bytes in all, in any letter case.
It and its topic last while somebody is in it. A private message passes through every
server, and is shown only to the session that it was sent to, and is never logged.

# THE TOKEN

The lock is Ricart and Agrawala's token mutex. A request goes to every server with a
Lamport time, and the holder passes the token to the oldest. So *lock* at 1, 2 and 3,
then *unlock* and *lock* at 1, are served 1, 2, 3, 1. Elections keep the queue.

After each election all servers tell the leader whether they have a token. The one of
the greatest generation survives, and a holder of another gets *lost*. If there is none,
the leader makes one of a greater generation than any server knows.

*During a split the lock is not exclusive*, unless you give *--quorum*:

- By default each side with two servers or more has a token. A server cut off alone, or
  one that has not yet reached a *--peer*, keeps the token that it has and makes none.
  A server that never had a peer makes one when it first needs it.
- With *--quorum* _N_, a side with fewer servers drops its token and makes none. Choose
  more than half of all servers. *--quorum 1* lets a lone server make one, so that the
  survivor of a pair goes on logging.

Even with a quorum, the holder learns of a split only when its own links time out, which
can be after the majority has a new token; a frozen holder learns when it wakes. Where
that matters, have the resource refuse an older _generation_, as the log does, or use
*lamport-site*(1).

# THE LOG

A line is the *message* event with an _id_ and the _generation_ under which it was
written. Every server with *--log* keeps each public message until it sees that id in
its file, and asks for the token ten times a second while any waits. Servers with files
of their own each write everything; servers that share a file write each message once.

With the token, a server takes *flock*(2) on the file and reads what is new in it. If a
later generation has written, it writes nothing and calls an election, which replaces
its token. Otherwise it cuts off a torn last line, appends what the file lacks in one
write, and syncs. This also holds when both sides of a split share the file. A shared
file system must honour *flock*(2), and the server does nothing else while it writes.

A server that is frozen inside that write keeps the others from the file until it wakes
or dies. Messages wait in memory, up to 256 MiB, while there is no token or the file
cannot be written. A renamed or emptied file is followed. With *--state-dir* a server
knows across restarts what it has yet to log. It cannot tell what others
logged before a rotation while it was away, and logs that again as it catches up; the _id_ shows the
repeats.

# SHUTDOWN

The request goes to the leader. It tells all servers to _drain_: they take no more
commands from clients, and an operator's lock is lost. Then it sends a probe round a
ring of all members (Safra's algorithm). A server passes it on once it has forwarded and
logged everything, adds the packets that it has sent less those received, and blackens
it if any came since the last round. A white probe with a sum of zero proves that
nothing is in flight. The leader says _stop_, and each server sends its clients what is
left, waiting up to five seconds for one that does not read, and exits 0.

If a server dies meanwhile, the election that follows starts the search again. From the
drain on, the quorum is waived, so that what is left can finish its log. A log that
fails for ten seconds is given up, with status 74. Servers on the other side of a split
keep running.

# IRC

The server follows the modern IRC client protocol for CAP, PASS, NICK, USER, PING, PONG,
QUIT, JOIN, PART, PRIVMSG, NOTICE, TAGMSG, TOPIC, NAMES, LIST, WHO, WHOIS, AWAY, MOTD,
LUSERS, LINKS, MODE, CHATHISTORY and ISUPPORT, with the capabilities *server-time*,
*message-tags*, *echo-message*, *batch* and *draft/chathistory*.

CHATHISTORY answers for a channel that you are in, with whole messages up to 1000 lines or 1 MiB; for a
nickname the answer is empty. A _msgid_ is the _id_ of the log. A client that has *server-time*
and either *message-tags* or *batch*, but not *draft/chathistory*, is sent a channel's last 24
hours within the same bounds whenever it joins. WeeChat is one. In any other client, type
*/quote CHATHISTORY LATEST #alerts \* 100*.

Rooms are channels, and IRC users join *#all* as any other. There are no channel
operators, bans or keys, and the one user mode is *+i*. An IRC user must be in a channel to
speak there. A text with line breaks becomes one PRIVMSG a line, and a long one is split
between characters. Input that is not UTF-8 is read as Latin-1. A script's text cannot
be a CTCP request. A client has 30 seconds to register, is pinged after 90 seconds of
silence, and is dropped after 180.

A client with *message-tags* may send 512 bytes and 4094 of tags; any other, 8703 in all. A longer
line gets 417. Names are compared without regard to the case of any letter, which is advertised
as CASEMAPPING=rfc7613. Unlike that standard the server does not normalise them, so that it agrees
with older servers: *ß* is not *ss*, and a letter with a combining accent is not the composed one.

# PROTOCOL

Frames are the messages of _chat.proto_, which is installed with Warren, on the channels
of *warren-mesh*(7). A client names its version, now 1, in its first frame. A server's greeting
lists its features; *send* and a replay pass over one of the first release, which has none. Servers pass
on and otherwise ignore an update of a kind that they do not know. A *ctl* frame is an op
or its reply as JSON.

# SEE ALSO

*chat-server*(1), *warren-mesh*(7), *warren*(7)
