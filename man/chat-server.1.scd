chat-server(1) "Warren" "Warren Manual"

# NAME

chat-server - chat that outlives any server, for scripts and for IRC clients

# SYNOPSIS

*chat-server serve* [_flags_]++
*chat-server send* [_flags_] _ADDR_... [*--* _TEXT_]++
*chat-server connect* [_flags_] _ADDR_ [_SPARE_...]++
*chat-server ctl* [_flags_] _ADDR_ _OP_ [_PEER_]

# DESCRIPTION

*serve* runs one server of a chat network. Servers are linked in any shape, so
one lost link need not split them, and what is said during a split is delivered
after it. With *--state-dir* they keep the rooms' history on disk. *send* leaves one
message, such as an alert. *connect* is a client for scripts and terminals; it can
replay the history, and when its server dies it moves to another and loses nothing.
People can also use any IRC client. *ctl* gives a server an operator's command. No
broker is needed.

*warren-chat*(7) says what is guaranteed. Addresses, durations and the forms of
input are those of *warren*(7). All subcommands but *send* take *--text*, which prints lines for people instead of JSON.

# SEND

Sends _TEXT_, or without *--* all of standard input, as one message of at most 64 KiB,
and prints nothing. Exit status 0 means that the message is stored: synced to disk if
the server has a *--state-dir*, and passed on to a second server where one is linked.

It needs no free nickname, and nobody sees it join or leave. It tries the addresses in
order, and moves on from a server that dies, cannot write, is silent for *--link-timeout*, or
has not confirmed within *--connect-timeout* (at least 10s). That never doubles the message. After a failure
the message may still appear, so a second *send* can.

*--room* _ROOM_
	Where to say it (*#all*).

It also takes *--nick*, *--password-file*, *--tls*, *--cacert*, *--link-timeout* and
*--connect-timeout*, as *connect* does.

# CONNECT

The client joins *#all* and prints what happens there. At the end of its input
it waits until any replay has ended and all its messages are accepted, and exits. It uses the first
address that answers and keeps a connection to a spare open: the next address,
or else a server that it has learned of.

*--nick* _NAME_
	Your nickname; the default is your login name. It is unique in the network
	whatever its letter case. If it is still in use after two seconds, the exit
	status is 1. Jobs that may overlap should use *send*.

*--room* _ROOM_
	Join this room too, and speak there unless a command names another.

*--since* _WHEN_
	First replay the room's messages since then, and go on live with no gap and no
	repeat. _WHEN_ is a duration (*12h*), the last such time of day (*22:00*), or a
	date with an optional time and zone (*2026-12-24T22:00Z*). Without a zone it is
	local time. The room is that of *--room*, or else *#all*.

*--last* _N_
	The same with the last _N_ messages that the history has of it, at most 100000.

*--cursor* _FILE_
	The same with all that no earlier run with this file has printed, at any server.
	The first run starts at *--since* or *--last*, or else at the oldest message; later
	runs ignore those two. A file serves one room, and one run at a time, which locks
	_FILE.lock_. It moves on only once the output is in its file or was read from its
	pipe, so a crash can repeat messages but not skip one. For a reader that may fail
	after it has read them, see EXAMPLES.

*--lines*
	Every line that is not blank is a text to say, whatever it starts with.

*--follow*
	Keep listening after the end of input.

*--password-file* _FILE_
	The clients' password.

*--tls*, *--cacert* _FILE_
	Use TLS, and verify the server against the system's roots or this file.

*--link-timeout* _D_
	Move on from a server that is silent for this long (3s). Keep it under the
	servers' *--link-timeout* plus *--grace*, or others see you leave and come
	back.

*--connect-timeout* _D_
	Give up after this long without any server (10s), also at the start, so a
	client can be started beside its server. With 0, each address is tried once.
	A password or certificate that is refused at the start is not tried again.

*--max-record* _SIZE_
	The largest record of input (16MiB). A text is at most 64 KiB.

## Ops

An op is a JSON object or plain words: *{"op":"tell","to":"bob","text":"hi"}* or
*tell bob hi*. The # of a room may be left out.

*say* _text_
	To _room_ if the object names one. You need not be in it.

*tell* _to_ _text_
	To one person. If nobody has that nickname, it is an error and exit status 1.

*join* _room_, *part* _room_
	Start and stop hearing a room. You can be in 100.

*clients*, *servers*
	List those of the whole network.

*quit*
	As the end of input, also with *--follow*.

On a terminal a plain line is said, and an op starts with a slash, as in
*/tell bob hi* and */clients*; two slashes say one. Messages appear above the
line that you are typing. Left, Right, Home, End, Backspace and Delete edit it, as
do Ctrl-A, B, E, F, U and W. Ctrl-D on an empty line leaves.

## Events

*ready*, *failover*
	You are _nick_ at _server_, which was reached at _address_.

*message*
	_from_, _room_, _text_ and _time_. A private one has _to_ instead of _room_.
	You hear what you say in your own rooms.

*joined*, *left*
	_nick_ came to or left _room_, also through a merge or a split.

*renamed*
	Who _was_ called one thing is now _nick_. It may be you.

*clients*, *servers*
	A sorted list under the same key.

*accepted*
	The op with this _id_ is done and held by two servers, where there are two.

*gap*
	At least _missed_ updates, of any room, left the history before they reached
	you. In a replay, standard error says so too; the exit status is not affected.

*shutdown*
	The network was stopped. If that leaves lines unsaid, the exit status is 75.

*error*
	_message_, and the _line_ of a bad record.

# SERVE

A server keeps running when its input ends. On SIGTERM or SIGINT it passes on and
logs what it has, and leaves; its *connect* clients fail over.

*--id* _NAME_
	Unique in the network; the default is the host name.

*--listen* _ADDR_
	For other servers, *connect*, *ctl* and *election-probe*(1).

*--peer* _ADDR_
	A server to stay linked to. May be repeated.

*--irc* _ADDR_
	For IRC clients.

*--log* _FILE_
	Append each public message as a JSON line. Servers may share the file.

*--quorum* _N_
	A part with fewer servers has no leader and no token. It still chats.

*--rate* _N_
	Slow a client down to this many commands a second, after a burst of as many
	(1000). 0 is no limit.

*--max-queue* _SIZE_
	Drop a client for which more than this waits (4MiB) once it has read nothing
	for two seconds, and at sixteen times as much in any case. Standard error names it.

*--state-dir* _DIR_
	Keep the history and the election's term here, in files named after *--id*. Give
	it to every server. Without it the history is in memory, holds at most 100000
	updates and 32 MiB, and ends when the last server does.

*--retain-age* _D_, *--retain-size* _SIZE_
	Drop the oldest history beyond this age (30d) or size (1GiB), of all rooms together.

*--history* _N_
	Also drop it beyond this many updates, at most 100000. A message, a join and a leave
	are one update each.

*--grace* _D_
	How long the users of a lost server have to fail over before they have left
	(5s).

*--link-timeout* _D_
	Drop a link that is silent for this long (3s).

*--motd* _FILE_
	The message of the day for IRC, at most 16 KiB.

*--secret-file* _FILE_, or *--cert* _FILE_, *--key* _FILE_ and *--cacert* _FILE_
	Authenticate and encrypt the links between servers, and *ctl*; see
	*warren-mesh*(7). Without them, whoever can reach *--listen* is an operator.

*--password-file* _FILE_
	The password of *connect*, *send* and IRC's PASS.

*--tls-cert* _FILE_, *--tls-key* _FILE_
	Require TLS of both kinds of client, with this certificate. Without it their
	password crosses the network in clear text.

*--insecure*
	Listen beyond loopback without protection. Otherwise *--listen* there needs a
	secret or certificates, and both *--listen* and *--irc* need a password.

*--trace*
	Print the steps of the token and of a shutdown.

*--max-record* _SIZE_
	As for *connect*.

## Ops

These are read on standard input and from *ctl*. A chat client cannot use them.

*connect* _peer_, *disconnect* _peer_
	Link to an address, or drop the link to an id or address. The replies are
	*connecting* and *disconnected*.

*elect*
	Hold an election. The reply is *elected*, as in *election-probe*(1).

*status*
	The reply *status* has _leader_, _term_, _members_ and _links_; _token_, with
	its _holder_, its _waiters_ in order, and its _generation_; whether this
	server is _locked_; whether its history is being _stored_ on disk; and the counts of
	its _clients_, its _history_ and _history\_bytes_, its _clock\_entries_ and its _unlogged_ messages.
	_turned\_away_ counts the clients that have found it full.

*lock*
	Wait for the network's token and keep it; the reply is *locked*, with the
	_generation_. Nothing is logged meanwhile. The lock belongs to the server, so
	it outlasts *ctl*, and a second *lock* there is an error.

*unlock*
	Give the lock back, or stop waiting for it. The reply is *unlocked*, or *lost*
	if the lock was lost meanwhile.

*shutdown*
	Stop every server, once each accepted message is delivered and logged. The
	reply is *shutdown*.

## Events

Beside the replies: *ready* (_id_, _listen_, _irc_), *link* and *leader* as in
*election-probe*(1), *gap*, *error*, *trace* (_step_), and *lost* as soon as the
lock is. While nobody reads standard output, *link*, *leader*, *gap* and *trace*
are left out.

# CTL

Prints the reply to one op of *serve*. It takes *--secret-file*, or *--cert*,
*--key* and *--cacert*, as the servers do.

*--prometheus*
	For *status*: print metrics; see *warren*(7).

*-w*, *--wait*, *--timeout* _D_
	Give up on the reply after this long. A *lock* that still waits is withdrawn.

*--connect-timeout* _D_
	Give up on reaching the server after this long (5s).

# EXIT STATUS

*0*
	Done, or the network was shut down with nothing left to say.

*1*
	A *tell* to nobody, a nickname in use, or an op that the server refused.

*64*, *65*, *66*
	Wrong usage; a bad record, text, cursor or history file; a file that cannot be read.

*69*
	No server can be reached or is new enough, or an address cannot be bound.

*74*
	A server cannot write its history. The log, the cursor or standard output cannot be
	written, or a server stopped with messages that it could not log.

*75*
	*--wait* ran out, the lock was lost, *send* got no answer, or the cursor is in use.
	Messages were not accepted before a shutdown, or within two seconds of a signal. A
	shutdown cut a replay short, or left lines unread; with *--lines* and without
	*--follow*, any input that has not ended counts as that.

*77*
	The password, secret or certificate was refused.

*128*+_N_
	Signal _N_ ended *connect* before the end of its input or replay. With *--follow* and
	no line waiting, or on a terminal, a client that has got in leaves with 0.

# EXAMPLES

Start two servers that keep their history and share a log; IRC clients can connect to port 6667:

```
chat-server serve --id a --listen 7001 --irc 6667 --state-dir state --log chat.log &
chat-server serve --id b --listen 7002 --peer 7001 --state-dir state --log chat.log &
```

Listen, with the second server as the spare:

```
chat-server connect --nick ann --follow --text 7001 7002
```

Raise an alert from a cron job, which mails only if that fails too:

```
test -s backup.tar || chat-server send --room alerts 7002 7001 -- "no backup on $(hostname)"
```

Read the night's alerts:

```
chat-server connect --nick oncall --room alerts --since 12h --text 7001 7002 </dev/null
```

From a crontab, pass on each new one, without the other events and *#all*. The cursor is a
copy until _notify_ has succeeded, so the next run makes up for a failure:

```
touch seen && cp seen seen.new &&
chat-server connect --nick pager --room alerts --cursor seen.new 7001 7002 </dev/null |
    jq -r 'select(.room == "#alerts").text // empty' | ./notify && mv seen.new seen
```

Rotate the log while no server writes to it, then stop the network:

```
chat-server ctl 7001 lock && { mv chat.log chat.log.1; chat-server ctl 7001 unlock; }
chat-server ctl 7002 shutdown
```

# SEE ALSO

*warren-chat*(7), *warren-mesh*(7), *election-probe*(1), *warren*(7)
