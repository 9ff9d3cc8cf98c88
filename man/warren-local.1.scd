warren-local(1) "Warren" "Warren Manual"

# NAME

warren-local - a private RabbitMQ for trying Warren out

# SYNOPSIS

*warren-local start*|*stop*|*status* [_flags_]++
*warren-local run* [_flags_] *--* _CMD_...++
*warren-local ctl* [_flags_] *--* _ARG_...

# DESCRIPTION

*warren-local* runs RabbitMQ as your own user, on free loopback ports and with a
random password. It leaves the machine's own RabbitMQ alone. Warren's tests,
demo and benchmarks use it. No tool falls back to it: pass its URL on.

*start*
	Starts the nodes that are not running, and prints *ready* once they listen. The
	same folder keeps its data and its URL.

*stop*
	Stops them, and prints *stopped*.

*status*
	Prints *running* or *stopped*.

*run*
	Starts a broker, runs _CMD_ with *AMQP_URL* set, and stops the broker and all
	that _CMD_ left running. The broker also stops if *warren-local* is killed.

*ctl*
	Runs *rabbitmqctl*(8) on a node.

# FLAGS

*--dir* _DIR_
	Where the data and logs are. The default is _warren-local_ in _$XDG_STATE_HOME_
	or _~/.local/state_, and for *run* a folder that is removed afterwards.

*--nodes* _N_
	A cluster of _N_ nodes, fixed when the folder is made. The URL then lists all.

*--tls*
	Also listens with TLS, with certificates for 127.0.0.1 from a throw-away CA.
	Its client certificate names the user _client_, which does not exist until you
	add it; *warren-rabbitmq*(7) has the rest of a login by certificate.

*--set* _KEY=VALUE_
	A line for _rabbitmq.conf_; repeatable. The lines are kept until a *start* gives
	others.

*--prometheus*
	For *status*: prints metrics; see *warren*(7).

*--node* _I_
	The node for *ctl* (1).

# ENVIRONMENT

*WARREN_RABBITMQ_BIN*
	The folder with RabbitMQ's own scripts (_/usr/lib/rabbitmq/bin_). The *erl* that
	this RabbitMQ needs must be the first on *PATH*.

# FILES

_DIR/plugins_
	RabbitMQ's list of enabled plugins, empty unless you write it before *start*.

_DIR/node1/log_
	The first node's log, and so on.

# EVENTS

*ready*, *running*
	*url*, *dir*, *pids* (one for each node; null if it is down). With TLS also
	*tls_url*, and the files *cacert*, *cert* and *key* for a client.

*stopped*
	No other keys.

# EXIT STATUS

That of _CMD_ for *run*. 1 from *status* if nothing runs. 64 for wrong usage, 69
if RabbitMQ is missing or does not start, 74 if the folder or the output cannot be
written.

# EXAMPLES

A broker for one command:

```
warren-local run -- broker-submit status -q sums
```

One for the rest of a shell's life:

```
export AMQP_URL=$(warren-local start | jq -r .url)
broker-submit status -q sums
warren-local stop
```

# SEE ALSO

*warren*(7)
