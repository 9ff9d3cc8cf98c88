warren(7) "Warren" "Warren Manual"

# NAME

warren - how all of Warren's tools behave

# DESCRIPTION

Warren lets shell scripts and cron jobs on many machines work together. If it is new to
you, start with *warren-tutorial*(7).

*broker-submit*(1), *broker-worker*(1)
	Run batches on other machines, over RabbitMQ.

*lamport-site*(1)
	Locks across machines, with conditions and shared variables, over RabbitMQ.

*election-probe*(1)
	Elects a leader and keeps a daemon on it, with no broker.

*chat-server*(1)
	Chat for scripts and IRC clients that outlives any server, with no broker.

*courier-node*(1)
	Gives each order to exactly one free courier, over RabbitMQ.

*warren-local*(1)
	A private RabbitMQ for trying things out.

Each takes *--help* and *--version*.

# OUTPUT

Standard output is one JSON object a line, with *event* as its first key. A line
is written at once. A slow reader slows the tool down; it does not grow its
memory or stop its heartbeats. A service first prints *ready*, with the
addresses that it really bound. If its output is not read, it says on standard error
that it waits, after 5 s, or that it leaves reports out. After a signal to leave, the
reader gets one more second; a tool says so if its output is then cut short.

A write that fails ends the tool with 74, and results that it could not write stay
on the broker. It does not undo an op: an item that *lamport-site pop* took is gone,
and a lock that *chat-server ctl* took is held. A closed standard output (*>&-*) is
such a failure, except for a service whose output is only a report.

Bytes that are not UTF-8 are in a sibling key that ends in *\_base64*. Integers
are below 2^53. Times are RFC 3339 in UTC.

*--text*
	Prints the same events as short lines for people, with control characters made
	visible.

Standard error is for people, and silent when all is well and no wait is long. A password is never
printed. A progress bar appears only on a terminal. If nobody reads it, the tool
goes on: 1 MiB of messages wait, more are dropped and counted, and at its end the
tool gives the reader a second.

# INPUT

Input is JSON objects. A command has the key *op*, and its *id* comes back on
the reply. Where people type commands, plain words do the same: *lock printer*.

These are read like clean JSON lines: a byte-order mark, UTF-16 with one, CRLF,
blank lines, no final newline, pretty-printed objects, one list of objects, keys
in another letter case or with spaces around them, null for an optional key, and
a number in place of an id or a text. In an object of several lines, a nested
object must be indented.

A bad record gives an *error* event with its *line* and a *message*, and the same
on standard error. The records around it are carried out, and the exit status is
65.

*--max-record* _SIZE_
	The largest record (16M). Nesting is limited to 64.

A duration is 10 (seconds), 0.5, 250ms, 5m, 2h or 1d. A size is 4096 (bytes),
64K, 16M or 1G, in powers of 1024. An address is _HOST_:_PORT_, [::1]:_PORT_, or
_PORT_ for loopback. A name's addresses share *--connect-timeout*, so a silent one does not hide
the others; over gRPC, each has 2 s.

# TIME LIMITS

*--wait* _D_
	Give up waiting for a lock, a result or a reply. *lamport-site* (like
	*flock*(1)), *election-probe*, *chat-server ctl* and the archive's clients also
	call it *--timeout*. It covers connecting, and holds under a broker's alarm. A broker that is
	silent or away gets at least 1.5 s, and the goodbye half a second more. One that answers, but whose
	queue does not, as on a cluster without a majority, may take up to 7 s. Output that is due is still
	written, however long its reader takes; after 5 s the tool says that it waits.

*--timeout* _D_
	In *broker-submit*, *broker-worker* and *courier-node serve*: end a task or a job
	that runs longer.

*--connect-timeout* _D_
	Give up on reaching a broker or a server.

*--heartbeat* _D_, *--link-timeout* _D_
	Notice that a broker, or a peer or chat server, has fallen silent.

# WHEN A TOOL WAITS

It says once what for: a queue with no worker, a region with no courier or a broker's alarm at
once; a lock's holder, a quorum or the reply to *ctl* after 5 s; a queue whose
workers have all gone within 20 s.

With *WARREN_DEBUG=1* it also logs what it looks up, connects to, declares, starts and waits for, each
line with the time and its process id. No password, secret or argument of a command is among that.

# MONITORING

Each *status* takes *--prometheus*, and then prints gauges in the text format, with their help. It exits as
it would otherwise. If it cannot ask, it prints nothing, so replace the node exporter's file
whatever the status, as in the example, and alert on a metric that is absent.

[[ *Status of*
:[ *Metrics*
:[ *Labels*
|  broker-submit
:  warren_queue_\*
:  queue
|  lamport-site
:  warren_lock_\*, warren_locks_in_use
:  group, lock
|  election-probe
:  warren_election_\*
:  group (the first address), id, address
|  chat-server ctl
:  warren_chat_\*
:  server
|  courier-node
:  warren_region_\*
:  region, state
|  warren-local
:  warren_local_node_up
:  dir, node

# SERVICES

These units for *systemd*(1) are installed, and none is enabled. They run as the user _warren_,
and read the broker's URL from _/etc/warren/url_. Each begins with a comment on its files, which
*systemctl cat* shows.

[[ *Unit*
:[ *Its program, in /etc/warren*
:[ *A stop*
|  warren-worker@_QUEUE_
:  workers/_QUEUE_
:  tasks have 60 s to finish; 80 s in all
|  warren-courier@_REGION_
:  couriers/_REGION_
:  the same for its job
|  warren-leader
:  leader
:  the command has 5 s; 20 s in all
|  warren-chat, warren-router
:[
:  20 s

A name after the @ is taken as it is, and may have letters, digits and any of *:\_.-*

# THE BROKER

The URL comes from the first of: *--url*, *--url-file*, *AMQP_URL*,
_~/.config/warren/url_, _/etc/warren/url_. There is no default broker. Prefer a
file: other users can see a command line, and the commands that a tool runs inherit *AMQP_URL*. What
comes from a file reaches neither, though a command that runs as the same user can read it too.

*--url* _URL_
	amqp://_USER_:_PASSWORD_@_HOST_:_PORT_/_VHOST_, or amqps:// for TLS. Write a % in
	the password as %25, and an @ in the virtual host as %40. A URL that can be read in two
	ways is refused. Several, separated by commas, are tried in turn. Parameters after a ? are ignored.

*--url-file* _FILE_
	The same in a file, which may have one URL a line, and comments after #.

*--connect-timeout* _D_
	With no broker at the start, a tool exits 69 within this time (5s). Services
	keep trying instead. A connection that is lost later is always made again, with
	one line on standard error.

*--heartbeat* _D_
	A broker that is silent for twice this time counts as lost (10s).

*--queue-type* *classic*|*quorum*
	The type of the durable queues that the tool makes; also from
	*WARREN_QUEUE_TYPE*. The default is the broker's, but quorum for a lock's ledger.
	On a cluster, only quorum
	queues outlive a node. A queue that exists is used as it is. See
	*warren-rabbitmq*(7), also for TLS and permissions.

*--cacert* _FILE_
	Verify the other side against these certificates, not the system's. OpenSSL
	checks the chain and the host name.

*--cert* _FILE_, *--key* _FILE_
	Our own certificate and its key, in PEM. If the URL has no user and the broker
	offers EXTERNAL, the certificate is the login.

Under a memory or disk _alarm_, the broker takes no messages. A tool then names the alarm, and
waits until it clears or its own time is up. A *status* does not wait: it names an alarm within a second or so, and gives
up on a broker that is silent, or delivers nothing, for about 5 s.

What Warren adds to a broker has a name that starts with *warren.*, apart from
the queues that you name and those of the protocols that it shares with other
programs. What is temporary removes itself.

# LISTENING

A tool listens on loopback unless it is given another address. That needs one of
these:

*--secret-file* _FILE_
	A secret that both ends share. It also encrypts the links of *election-probe* and
	*chat-server*, but not gRPC.

*--cert*, *--key* and *--cacert*
	Both ends show a certificate from the same authority.

*--insecure*
	Anyone who can reach the port may use it.

Certificates and keys, here and for the broker, are read again when their files change. New connections
use them, over gRPC within a second, and open ones stay. While a certificate and its key do not fit, a tool
warns and goes on with the old pair; gRPC makes no new connection meanwhile. A secret or a password is
read only at the start.

# SIGNALS AND COMMANDS

SIGINT, SIGTERM and SIGHUP start an orderly leave, which has a bound; a second
signal hurries it. A tool that was interrupted then dies by that signal, so that
Ctrl-C ends a shell's loop. Under *nohup*(1), SIGHUP is ignored. A closed pipe ends a tool
quietly, and what it could not write stays on the broker.

Your command is started without a shell, with the signal mask and dispositions
that the tool was given, and none of the tool's own descriptors. Its parent is a
small process named *warren-guard*. That ends the command and all its
descendants when they must end, with TERM and after *--kill-after* with KILL,
also those that called *setsid*(2), and also when the tool gets SIGKILL.

What a command leaves running when it exits may be a filter with work to do, as
after *exec > >(tee log)*. It has *--kill-after* to finish, and 2 s at least, but only
0.2 s if the command died of a signal or *lamport-site* passed one on. The lock, the
task, the order or the leadership is held meanwhile, and *--timeout* does not count
it. What is left then is ended, and named on standard error.

If only the guard is killed, the tool ends the descendants. If both are killed
at once, the kernel kills the command, but its descendants live on. A descendant
that runs as another user, as under *sudo*(8), cannot be signalled and lives on
too, as does work that the command handed to a daemon. A systemd unit's control
group covers the first two cases.

The guard has a process group of its own. If a tool that was started without job
control, as by cron, is stopped with SIGSTOP when its command ends, the kernel
takes the tool's group for newly orphaned, and sends it SIGHUP and SIGCONT.

# ENVIRONMENT

*AMQP_URL*, *WARREN_QUEUE_TYPE*
	See THE BROKER.

*WARREN_DEBUG*
	See WHEN A TOOL WAITS.

*NOTIFY_SOCKET*
	A service tells *systemd*(1) there when it prints *ready*, so its unit can have
	*Type=notify*. One that needs a broker is ready once it has reached it.

No tool needs *HOME*, a locale or an open standard input; a closed one is empty.

# EXIT STATUS

[[ 0
:[ done
|  1
:  the work ran and said no: a task failed, a lock was busy
|  64
:  wrong usage
|  65
:  bad input
|  66
:  an input file cannot be read
|  69
:  the broker or peer cannot be reached, or is not trusted
|  71
:  the system refused a resource, such as a process
|  74
:  a write failed
|  75
:  try again: a wait ran out, a lock or leadership was lost
|  77
:  credentials or permissions refused
|  128+N
:  interrupted by signal N; 141 is a closed pipe

A service that is told to leave exits 0. A tool that runs one command for you
passes its status on as a shell does.

# EXAMPLES

From cron, in the folder of the node exporter's textfile collector:

```
broker-submit status -q sums --prometheus >warren-sums.new; mv warren-sums.new warren-sums.prom
```

Whole scripts and a crontab are in _share/doc/warren/examples_.

# SEE ALSO

More of the tools: *broker-submit-run*(1), *broker-worker-archive*(1), *warren-packages*(7), and for
C++ *warren-site*(3).

How they work, and what they promise: *warren-tasks*(7), *warren-locks*(7), *warren-mesh*(7),
*warren-chat*(7), *warren-courier*(7).

Running them: *warren-tutorial*(7), *warren-rabbitmq*(7), *warren-reliability*(7),
*warren-performance*(7). Changing them: *warren-internals*(7).
