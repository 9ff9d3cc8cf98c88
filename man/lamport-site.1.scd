lamport-site(1) "Warren" "Warren Manual"

# NAME

lamport-site - flock across machines, with conditions and shared variables

# SYNOPSIS

*lamport-site run* [_flags_] _NAME_ [*--*] _CMD_...++
*lamport-site status* [_flags_] [_NAME_]++
*lamport-site history*|*acquire*|*release* [_flags_] _NAME_++
*lamport-site break* [_flags_] _NAME_ [_SITE_]++
*lamport-site get*|*len*|*del*|*pop* [_flags_] _VAR_++
*lamport-site set*|*push*|*insert* [_flags_] _VAR_ _VALUE_++
*lamport-site wait*|*signal*|*broadcast* [_flags_] _COND_++
*lamport-site dump*|*restore*|*forget*|*accept-loss* [_flags_] _NAME_++
*lamport-site* [*--watch*] [*--trace*] [*--id* _I_ *--sites* _N_] < _COMMANDS_++
*lamport-site diagram* [_TRACE_...]

# DESCRIPTION

*lamport-site* lets one machine at a time run a command, first come first
served, through a RabbitMQ broker. Each process is a _site_. Sites come and go,
and there is no list of them to keep.

A holder has a _lease_, which it renews by itself. If it cannot, because it is
frozen or cut off, its command is ended before anyone else gets the lock. If it
is killed, the next holder starts as soon as the command is dead.
*warren-locks*(7) says why that is safe, and where it stops being so.

Each grant has a _token_. For one name, an exclusive holder's token is greater
than that of every earlier holder. Tokens may skip numbers.

Each lock also has variables and conditions, which make it a monitor.
*warren-site*(3) has the same for C++.

# RUN

Waits for the lock _NAME_, runs _CMD_, and unlocks once _CMD_ and all its
descendants have ended. What _CMD_ leaves behind, such as the filter of
*exec > >(sort)*, has a short while to finish, and is then ended and named on
standard error; see *warren*(7). A wait of 5 s names the holder there. Flags stand before _CMD_. _CMD_
keeps the standard streams and the terminal, and is passed INT, TERM, HUP, QUIT,
USR1, USR2 and ALRM. Ctrl-Z stops the renewals too, so the lock is lost unless
the job goes on within the lease.

Inside _CMD_, a *run* of the same name, group and broker is re-entrant. Such
runs that are side by side take turns, by their own flags.

*-n*, *--nonblock*, *--nb*
	Fail at once if the lock is busy.

*-w*, *--wait*, *--timeout* _DURATION_
	Fail if it is still busy after that long. With this flag or *-n*, learning
	whether it is busy may take some seconds if a site is silent. If the broker is of no use by then,
	as under an alarm, the status is 75; see *warren*(7).
	If the holder has been silent for longer than its lease, *run* stays for one
	more lease and takes the lock, or it would be busy for good.

*-E*, *--conflict-exit-code* _N_
	The status of those two failures. The default is 1. If *run* could not learn
	whether the lock is busy, the status is 75.

*-x*, *-e*, *--exclusive*
	Hold the lock alone. This is the default.

*-s*, *--shared*
	Hold it together with other shared holders. They queue behind an exclusive
	request that came earlier.

*--slots* _N_
	Hold it together with up to _N_-1 others that gave *--slots*. Where their
	numbers differ, the smallest of those ahead counts. At most 10,000.
	*WARREN_SLOT* has a number from 1 to _N_ that no other holder has.

*--once* _KEY_
	Skip _CMD_, with status 0, if a command has exited with 0 under this name and key.
	If that had other words, there is a warning: jobs that share a lock need keys of
	their own, such as *backup-$(date -uI)*.
	While _CMD_ is asleep in *wait*, others with the key wait for its end. A _CMD_
	that got INT, TERM, HUP or QUIT is not done, and if it exits with 0, the status
	is 128+N. A crash between its success and the record means one more run. A
	nested run's key is recorded when the outermost ends. The latest 1,000 keys of a name are kept. It needs the lock alone.

*--keep-on-failure*
	Give the lock or the slot back only if _CMD_ succeeds. If it fails, is
	interrupted as above, or dies with its machine, see KEPT SLOTS. Not with
	*--shared* or *wait*, nor inside another *run* of that name.

*-o*, *--close*
	Let what _CMD_ leaves behind run on, outside the lock, so that it may start a
	daemon. The lock stays for a nested *run* that has begun. If _CMD_ is
	interrupted or loses the lock, all of it is ended as usual.

*-c*, *--command* _STRING_
	Run _STRING_ with *$SHELL -c*, or else with /bin/sh.

*--kill-after* _DURATION_
	The time from TERM to KILL when the command must end. It falls inside the
	lease, and may be half of it. The default is a sixth, and 5 s at most.

# KEPT SLOTS

A slot, or the whole lock, can be _kept_: it is then held with no process and no
lease, through reboots, until a *release* or a *break*. It belongs to a site's
name, which here is the host's unless you give *--site*. Each *run* takes a slot of
its own, so release the one that a failure left before you try again.

*acquire* _NAME_
	Waits as *run* does, with *-n*, *-w*, *-E* and *--slots*, and keeps what it
	gets. Prints *acquired* with *token* and *slot*. If this site keeps one
	already, it takes no second, and prints *already* and *since* for the token.

*release* _NAME_
	Gives back all that this site keeps of _NAME_, with a *released* event for each.
	If that is nothing, or its command still runs, the status is 1. After a machine
	died in the middle of *run*, it first waits out that run's lease.

# STATUS, HISTORY AND BREAK

*status* [_NAME_]
	Prints a *lock* event for each lock that is held or wanted, with *name*,
	*holders* and *waiters* in their order, and *sleepers* if some wait on a
	condition. Each has *site*, *host*, *pid* and *since* (by its own clock), and
	where they apply *shared*, *slots*, *slot*, *kept* and *cond*. A holder with
	*silent* did not answer, and may hold the lock until its lease ends. A lock that
	has had only sleepers for two leases is shown only when it is named. If the
	broker is lost, or a lock's queue is on a node that is down, the status is 69; under its alarm, 75.
	*--prometheus* prints metrics instead; see *warren*(7). Those of a _NAME_ are there also while it
	is free. They include the time of the last success among its 100 runs, or 0, and the failures since.
	Shared runs do not count, and one whose leftovers were ended is a failure.

*history* _NAME_
	Prints a *run* event for each of the last 100 runs, oldest first, with *site*,
	*host*, *pid*, *start*, *duration* in seconds, *token*, and where they apply
	*once*, *shared*, *slot* and *kept*. Runs that were skipped, nested or found the
	lock busy are left out. Each has one of:

	- *exit*, with *interrupted* if _CMD_ was told to stop, and *leftovers_ended* if
	  what it left running did not finish;
	- *running*, or *silent* if it did not answer and its lease is not over;
	- *lost*: "lease" (it could not renew), "broken", "killed" (*lamport-site* was),
	  "silent" (it was not heard of again; the duration ends at its last renewal), or
	  "cut-short" (*lamport-site* ended _CMD_, and said why).

*break* _NAME_ [_SITE_]
	Takes the lock from all its holders, or from those named _SITE_ (or *--site*), and
	frees what they keep. A command gets TERM, then KILL, its changes are dropped,
	and its *run* exits with 75. Only then does the next enter. A holder that does not
	answer, or that is no *run*, is waited out for its lease. Prints a *broken* event
	for each; if there is none, the status is 1.

# VARIABLES AND CONDITIONS

Inside *run*, these subcommands act on its lock. Elsewhere they need *--name*,
and hold that lock for the one call; but *get*, *len* and *dump* read what was last
committed, and wait for no holder (to wait, call them in *run -s*). Holders of a shared lock or a slot may only
read.

All changes of one critical section reach the next holder together. They are
safe on the broker when *run* exits, also if _CMD_ failed or a signal ended
it. If *lamport-site* itself dies or loses the lock, they leave no trace. If the lock is lost while its changes are on
their way, they may have gone either way, and the message says so.

*get* _VAR_
	Prints the value: a string without quotes, anything else as JSON.

*len* _VAR_
	Prints the length of a list, a dict or a string; 0 for a missing value.

*set* _VAR_ _VALUE_, *del* _VAR_
	Sets or removes a value. Setting a field makes a missing dict.

*push* _VAR_ _VALUE_, *insert* _VAR_ _VALUE_
	Adds an item at the end of a list, or before *--index*. A missing list is
	made.

*pop* _VAR_
	Removes and prints the first item, or the one at *--index*.

*wait* _COND_
	Ends the critical section, sleeps until a signal, and returns with the lock
	held again, fresh variables and a new token. *WARREN_TOKEN* keeps the old
	one; *--json* prints the new. Call it in a loop that tests what you wait
	for: another holder may come first, and a waiter that was out of reach wakes
	without a signal. To bound it use *-w*: if *wait* gets a signal, as from
	*timeout*(1), the lock counts as lost and all of _CMD_ gets KILL at once.

*signal* _COND_, *broadcast* _COND_
	Wakes the longest waiter, or all, when this critical section ends. With no
	waiter it does nothing. A signal passes to the next waiter if the first has
	timed out, or dies before it unlocks.

*dump* _NAME_, *restore* _NAME_
	Prints the variables as *variable* events with *var* and *value*; sets those
	that such lines on standard input give, and keeps the others. Past the size
	limit it sets none, or inside *run* only those before that line.

*forget* _NAME_
	Removes the variables and the keys of *--once*. Tokens go on growing.

Their flags:

*--name* _LOCK_
	The lock. Inside *run* of that name, at any depth, it is not taken again.

*--field* _KEY_, *--index* _I_
	One key of a dict, or one item of a list: 0 is the first, -1 the last.

*--json*
	_VALUE_ is JSON rather than a string. Where there is no _VALUE_, print the
	event.

*--default* _VALUE_
	For *get* and *pop*: stands in for a missing value.

*-w*, *--wait*, *--timeout* _DURATION_
	For *wait*: stop sleeping after that long, lock again, and exit with 75. With *--name*, outside
	a *run*, the time covers getting the lock too, and it is not taken again.

# A LOST LEDGER

All that a lock remembers is in one queue, its _ledger_. If a purge or a policy
has emptied that, every subcommand refuses the lock with 65, and *status* shows it
as *lost*. The message has the policy that prevents it; see *warren-locks*(7).

*accept-loss* _NAME_
	Starts such a lock anew, with no variables, keys of *--once*, history or kept
	slots, and with tokens above all earlier ones. A holder from before is told to
	stop and waited out for one *--lease*, so give the longest that is in use. Mend
	the policy first, or the ledger is lost again. For a
	ledger that is not lost it does nothing, with status 1.

# COMMANDS AS LINES

Without a subcommand, the site reads commands from standard input, as JSON
objects or as plain words in the order below. They run in order, and each has
exactly one reply, which may be *error*. A site may hold many locks, and each
many times over. The end of input unlocks all of them, as *unlock* would, so
the changes are kept also if the script that wrote the commands has died. INT and
TERM drop the locks without their changes, and the exit status is then 128+N.

*lock* _name_ [_timeout_] [_shared_] [_slots_]
	*locked* with *token* and *depth*, or *timeout*. That has *unanswered* if the broker, not a
	holder, was in the way.

*unlock* _name_
	*unlocked* with *depth*. At 0, the changes are safe on the broker.

*status* [_name_]
	*status* with *locks*, a list of what the subcommand prints; or *error* where that would give up.

*wait* _name_ _cond_ [_timeout_]
	*woken* or *timeout*, with the new *token* and the old *depth*.

*signal*, *broadcast* _name_ _cond_
	*ok*.

*get*, *len* _name_ _var_ [_key_ | _index_]
	*value* with *value*. A missing one is null, with *missing*.

*set* _name_ _var_ [_key_ | _index_] _value_
	*ok*. In plain words a value is a string, and the part is written *key=*_K_
	or *index=*_I_.

*del* _name_ _var_ [_key_ | _index_]
	*ok*.

*push* _name_ _var_ _value_, *insert* _name_ _var_ _index_ _value_
	*ok*.

*pop* _name_ _var_ [_index_]
	*value*.

The one unasked line is *lost*, with *name*. Stop at once then: the lock may go
to another a sixth of the lease later (5 s at most). An *unlock* or *wait* that
was under way gets its *error* after that line, with *lost* set. Nothing ends
your script for you here, so if this site is killed while it holds, the others
wait for its lease.

*--watch*
	Also print *ready*, and *joined* and *left* for the other sites of the group.
	A site that dies is seen to leave only if a lock had to evict it.

*--trace*
	Also print *sent* and *received* for each protocol message, with *site*,
	*type*, *to* or *from*, the message's Lamport *time* and the site's *clock*.
	*lamport-site diagram* draws such output as SVG, up to 100,000 lines of it.
	Lines of these two flags are dropped if 10,000 of them are unread.

# FIXED NUMBERS

*--id* _I_ *--sites* _N_
	Be site _I_ of the sites 1 to _N_ (at most 1,000), which share one unnamed
	lock and may be other programs. *warren-locks*(7) has the wire format.

The ops are *lock*, *unlock* and *status*; a *name* is only echoed. Sites may
start in any order. A wait of 2 s names the sites that are silent, as do
*timeout* and *status* in *silent*. At the end of its input a site unlocks and
goes on answering until it is signalled, since the others need it.

This mode has no leases and survives no failure. If the broker is lost, the site
exits with 69. After that, or if a site ends while any request is open, stop all
sites, delete their queues, and start them again.

# COMMON FLAGS

*--group* _NAME_
	A namespace for locks: up to 64 bytes, without /, # or a line break. The
	default is *WARREN_GROUP*, or else "default".

*--site* _NAME_
	This site's name in *status*. The default is its host and pid; but see KEPT
	SLOTS.

*--lease* _DURATION_
	From 1 s to 24 h; 30 s by default. Sites may differ. With the defaults, a
	holder outlasts a broker that is away for 16 s, and often for 21 s.

*--url*, *--url-file*, *--connect-timeout*, *--heartbeat*, *--queue-type*, *--cacert*, *--cert*, *--key*
	See *warren*(7). A new ledger is a quorum queue unless *--queue-type* says
	classic. The heartbeat is a sixth of the lease at most, and 1 s at
	least.

*--text*, *--max-record*
	See *warren*(7). The first is for all that print events about locks,
	the second for all that read records.

# LIMITS

A lock's or a site's name has up to 128 bytes. That of a variable or a
condition, and a key of *--once*, has up to 255. The variables of one lock are
limited to 8 MiB and 63 levels of nesting, and a change past that is refused.
Each *run* reads and writes
all of them once or twice, so keep them small where runs are many; a site that
stays sends only its changes. Each name that was ever used keeps one durable
queue and one exchange on the broker. *status* without a name finds the kept slots of
10,000 names in a group. After a lost connection, a site needs an AMQP channel for
each lock that it holds or wants, and brokers allow 2,047 by default.

# ENVIRONMENT

*WARREN_GROUP*
	The default group. It is set for _CMD_.

*WARREN_LOCK*, *WARREN_TOKEN*, *WARREN_SLOT*
	Set for _CMD_: the lock's name, its token and, with *--slots*, its slot.

*WARREN_SOCKET*
	Set for _CMD_: how its calls reach the site. It serves the same user and
	root, in the same network namespace.

*AMQP_URL*, *WARREN_QUEUE_TYPE*
	See *warren*(7).

# EXIT STATUS

*run* passes on the status of _CMD_: 128+N for signal N, 126 or 127 if it
could not be started. Otherwise:

*0*
	Done, or skipped by *--once*.

*1*
	The lock was busy (see *-E*), a value is missing, or there was nothing to
	release, break or accept.

*65*
	A bad command or value, a lock that is not held, a ledger that is lost or
	full, or stored data that this version cannot read.

*75*
	A lock was lost, *wait* timed out, *-n*, *-w* or *status* got no answer, or a site with
	this *--id* is running.

*64*, *66*, *69*, *74*, *77*
	As in *warren*(7).

# EXAMPLES

One machine at a time; not at all if it is busy; on one machine a day; on three
at a time:

```
lamport-site run backup ./backup.sh
lamport-site run -n backup ./backup.sh
lamport-site run --once "$(date -uI)" report ./report.sh
lamport-site run --slots 3 deploy ./restart.sh
```

Hold a lock for a part of a bash script:

```
coproc site { lamport-site; }
echo 'lock printer' >&"${site[1]}"
read -r reply <&"${site[0]}"
echo "printing with token $(jq -e .token <<<"$reply")"
echo 'unlock printer' >&"${site[1]}"
read -r reply <&"${site[0]}"
```

Take the next free port:

```
lamport-site run ports -- sh -c '
    n=$(lamport-site get next --default 8000)
    lamport-site set next $((n+1))
    echo $n'
```

Wait until the schema is migrated:

```
lamport-site run schema -- sh -c '
    until v=$(lamport-site get version); do lamport-site wait migrated; done
    echo "schema $v is ready"' &
lamport-site run schema -- sh -c '
    lamport-site set version 7
    lamport-site broadcast migrated'
wait
```

Draw two sites that contend:

```
for site in a b; do
    printf 'lock x\\nunlock x\\n' | lamport-site --trace --site $site >$site.jsonl &
done
wait
lamport-site diagram a.jsonl b.jsonl >run.svg
```

Did last night's backup run, where, and did it work?

```
lamport-site history --text backup | tail -n 1
```

Reboot two machines at a time:

```
lamport-site acquire --slots 2 reboot      # and then reboot
lamport-site status reboot
./healthy.sh && lamport-site release reboot
```

# SEE ALSO

*flock*(1), *warren-site*(3), *warren*(7), *warren-locks*(7)
