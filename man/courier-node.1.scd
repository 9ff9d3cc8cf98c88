courier-node(1) "Warren" "Warren Manual"

# NAME

courier-node - give every order to exactly one free courier of its region

# SYNOPSIS

*courier-node order* [_flags_] [_FILE_...]++
*courier-node collect* *--client* _NAME_ [_flags_]++
*courier-node cancel* _ID_ *--region* _NAME_ [_flags_]++
*courier-node route* [_flags_]++
*courier-node log* [_flags_]++
*courier-node serve* *--region* _NAME_ *--name* _NAME_ [_flags_] [*--* _CMD_...]++
*courier-node serve* *--name* _NAME_ *--grpc* _ADDR_ [_flags_]++
*courier-node app* _ADDR_ [*--region* _NAME_] [_flags_]++
*courier-node status* *--region* _NAME_ [_flags_]

# DESCRIPTION

Customers place orders, routers pass each to its region, and the region's
couriers agree among themselves who takes it. The customer gets a parcel id and a
secret key from that courier. Run at least one *route*, and one *serve* for each
courier. *warren-courier*(7) has the guarantees, the limits and the wire formats.

A region needs no set-up. Its name matches whatever its letter case, the spaces
around it and its Unicode form; accents count. The names of regions, couriers and
clients have at most 200 bytes.

# ORDER

Reads orders from the files or standard input, and prints the answers as they
come. An order has *from* and *to* (4,096 bytes each), *region*, and an *id* (255
bytes) that is generated if absent. The wire format's keys work too.

In its region, an order is known by its client and its id together. The client is *--client*, or
without one the user and the host. Running the same orders again, with their ids, is safe for a
week: it repeats their answers. An id that comes again with other addresses is
*rejected*, or is a bad record if both are in one run. In another region it is another
order, so *cancel* one that went to the wrong region.

There is one warning for each region without a courier, and one if no router runs.

*--until* *assigned*|*delivered*
	The event to wait for. The default is *assigned*.

*--wait* _D_
	Gives up after _D_, with status 75. The orders that were placed stay.

*--client* _NAME_
	Keeps the answers on the broker until they are printed, by this run or a later
	one. Only one process at a time may read them.

*--detach*
	Prints *submitted* once the broker has an order, and waits for no answer. It
	needs *--client*.

*--exchange* _NAME_
	The exchange of all orders, *warren.orders* by default. Also for *route*,
	*log* and the metrics of *status*.

Each event has the order's *id*:

*assigned*, *reassigned*
	With *courier*, *parcel*, *key* and *region*, folded to lower case as it is
	matched. After *reassigned*, the earlier parcel and key are void. *collect*
	shows only *reassigned* if the first courier died before it could answer.

*delivered*
	With *courier* and *parcel*; only under *--until delivered*.

*failed*, *cancelled*, *rejected*
	The order has ended without a delivery. *rejected* has a *reason*, and so has
	*failed* unless it is a repeat.

An event has a *warning*, which also goes to standard error, if its region may have
forgotten the id early, or cannot compare its addresses. An answer that has waited
for a client has one if this run has read its id with other addresses.

# COLLECT

Prints the answers that wait for a *--client*, and removes each once it is written.

*--wait* _D_
	Goes on until _D_ has passed without an answer. If the broker is away or silent then, the status is 69.

*--expect* _N_
	Stops waiting once _N_ orders have an answer, and exits 75 if fewer do.

*--output* _FILE_
	Appends to _FILE_ and syncs it. Each answer is there exactly once, also after a
	crash; standard output may then repeat one.

# CANCEL

Withdraws an order that no courier has, and prints *cancelled*. Otherwise it
prints *refused*, with the *reason* *taken*, *delivered*, *failed*, *unknown* or
*ambiguous*.

*--client* _NAME_
	Whose order it is. Without it, that is this user's on this host, or else the
	order of whoever used the id first, whose customer it names at a terminal. If a
	later client has an open order with that id, it is *ambiguous*.

*--wait* _D_
	How long an unknown order may take to pass a router; 2s by default. If an alarm
	or a silent broker keeps the answer back for longer, the status is 75. Without this flag, a lost broker gets 30 s.

# ROUTE AND LOG

Any number of routers share the work. A malformed order goes to the queue
*warren.orders.dead*, with its reason in the header *x-warren-reason*. The router
prints *rejected*, with the *region* if it could read one, and tells the customer
if the order names its exchange. So it does with an order that its region cannot
take.

*--remember* _D_
	How long a finished order is not delivered again; 7d by default. Give every
	router the same. A region's latest 10,000 are remembered however old they are.

*log* prints *order* (*id*, *from*, *to*, *region*, *customer*, *time*) or
*malformed* (*reason*, *body*, *time*) for each message; *time* is when it was
logged. A message leaves the broker once its line is written, and synced if that
is to a file, so a crash may repeat a line. Several loggers share the messages.
While none runs, the broker keeps the latest million.

# SERVE

Is one courier. It prints *ready* (*name*, *region*, *grpc*), and for each job
*work* (*id*, *from*, *to*, *parcel*, *attempt*, *customer*) and then one of *delivered*,
*returned* (given back) and *revoked* (taken away, since its lease ran out). It
never prints a key. Two jobs may have one id, but not with the same *customer*.

*--region* _NAME_
	With *--grpc* it may be left to the first app that connects.

*--name* _NAME_
	Unique on the broker. A courier that restarts under its name has its job again.

*--lease* _D_
	The silence after which it loses its job; 30s by default, and at least 500ms.
	The node renews the lease by itself, so a job may take any time.

*--state-dir* _DIR_
	Where it keeps the secret that its keys come from. Without that secret, a
	restarted courier gives its job a new parcel and key.

## By lines

The courier starts free, and reads ops as JSON or plain words. Each op's reply has
the op's name, and its *id* if it had one.

*free* [_ORDER_]
	The job, if there is one, is delivered, and the courier takes the next. The
	reply comes once the region has agreed, and names the *order*. It is *refused*
	if the job was revoked, or if _ORDER_ (the key *order*) is not the job. After
	*revoked*, no job comes until the courier has said *free*.

*busy*
	Takes no job until *free*.

*quit*
	Gives an unfinished job back, and ends.

The end of the input, SIGINT and SIGTERM end it too, but an unfinished job stays
the courier's for the rest of its lease.

## With a command

_CMD_ runs for each job, with the *work* line on its standard input, and shares the
node's output. Status 0 is a delivery; any other gives the order back. A job that
is revoked has its command ended. If the command cannot be started, the node gives
the order back and exits with 126 or 127.

After a failure the order goes to a courier that has not failed it, if there is
one. A courier that fails four times in a row says so and slows down, as far as one
order in 30 s, until it delivers again.

*--max-attempts* _N_
	The order has *failed* at its _N_\th failure, whichever couriers had it; 3 by
	default. It fails too once it has lost _N_ couriers, or 3 if that is more.

*--timeout* _D_
	Ends a command that runs longer, as a failure. The default, 0, is no limit.

*--grace* _D_
	After SIGINT or SIGTERM, how long the command may go on before it is ended and
	its order given back; 60s by default. A second signal ends it at once.

*--kill-after* _D_
	From TERM to KILL; 5s by default.

## With an app

*--grpc* _ADDR_
	Serves *CommunicationService*. The courier is free only while an app is
	connected and has not said *busy*. An app that is away for longer than the
	lease loses its job. A new app replaces the one that is connected.

*--secret-file* _FILE_
	Admits only an app that has the secret. This does not encrypt the connection.

*--grpc-cert* _FILE_, *--grpc-key* _FILE_, *--grpc-cacert* _FILE_
	Encrypts it. With the last, an app must show a certificate from that authority.

*--insecure*
	Allows an address beyond loopback with neither a secret nor all three files.

# APP

Is the app of the node at _ADDR_, with the ops and events of *serve* by lines.
It connects again when it loses the node, and repeats an op until that is answered;
*quit* waits 10 s for the region to take the job back.
It takes *--secret-file*, and *--cacert*, *--cert* and *--key* for a node that has
certificates. *--insecure* changes nothing here.

*--poll*
	Asks for each job with a call of its own, for networks that cut long streams.

*--connect-timeout* _D_
	How long to wait for the node at first; 5s by default.

# STATUS

Prints one *region* event. *pending* lists the waiting orders (*id*, *from*, *to*,
*customer*), oldest first. *couriers* has each one's *name* and *state* (*free*,
*busy* or *working*, then with *job*, *parcel* and *customer*), and *failing* if it
keeps failing. A dead courier is listed until a router or
another courier has seen its lease run out.

*--prometheus*
	Prints metrics instead; see *warren*(7). They also count the couriers and routers that are connected
	now, and the orders that wait for a router.

*--history*
	First prints what the region's log still holds, in its order: *placed*,
	*repeated*, *overflowed* (the region was full), *assigned*, *returned*,
	*revoked*, *delivered*, *failed* and *cancelled*, each with *id*, *customer* and
	*offset*, and with *courier* and *parcel* where they apply.

# COMMON FLAGS

*warren*(7) describes *--text*, *--max-record*, the *error* event and the broker's
flags: *--url*, *--url-file*, *--connect-timeout*, *--heartbeat*, *--queue-type*,
*--cacert*, *--cert* and *--key*.

# ENVIRONMENT

*AMQP_URL*, *WARREN_QUEUE_TYPE*
	See *warren*(7).

*STATE_DIRECTORY*, *XDG_STATE_HOME*, *HOME*
	*--state-dir* is the first, else _warren_ in the second, else
	_.local/state/warren_ in the third.

*WARREN_ORDER_ID*, *WARREN_ATTEMPT*
	Set for _CMD_. The attempt counts the order's assignments, from 1.

*TMPDIR*
	Where a router keeps its index of finished orders; _/var/tmp_ by default.

*GRPC_VERBOSITY*
	If set, gRPC's own log goes to standard error.

# EXIT STATUS

*0*
	Done.

*1*
	An order failed or was cancelled or rejected; *cancel* was refused; the node
	serves another region than the app's.

*64*, *65*, *66*
	Wrong usage; a bad record, or a log of a later version; an unreadable file.

*69*
	The broker, the node or the region's stream cannot be used, or the port is taken.

*74*
	A write failed.

*75*
	A wait ran out; another process has the name of the courier or the client; an
	app was replaced, or left with an op unanswered; a courier left before the broker confirmed its job's end.

*77*
	Credentials or the secret were refused.

*126*, *127*
	_CMD_ cannot be started.

# EXAMPLES

A router, a logger, a courier and one order:

```
courier-node route >/dev/null &
courier-node log >> orders.jsonl &
courier-node serve --region Lisboa --name c1 -- jq -r .to > c1.log &
echo '{"id":"o1","from":"Rua A 1","to":"Rua B 2","region":"Lisboa"}' |
    courier-node order --until delivered
```

Leave two orders, withdraw one, and read the answers later:

```
courier-node route >/dev/null &
printf '{"id":"%s","from":"depot","to":"harbour","region":"Porto"}\\n' p1 p2 |
    courier-node order --client shop --detach
courier-node cancel p2 --client shop --region porto --wait 1m
courier-node serve --region Porto --name c2 -- true >/dev/null &
courier-node collect --client shop --expect 2 --wait 1m --text
```

A node, and an app that stays for a second:

```
courier-node serve --name c3 --grpc 5001 >/dev/null &
{ echo busy; sleep 1; echo quit; } |
    courier-node app 5001 --region Faro --connect-timeout 1m
```

# SEE ALSO

*warren-courier*(7), *warren*(7)
