warren-tutorial(7) "Warren" "Warren Manual"

# NAME

warren-tutorial - from a clone to three machines

# DESCRIPTION

This sets up three Debian 12 machines, _alpha_, _beta_ and _gamma_. Each works on a queue of
tasks, a nightly job runs on just one of them, and its failure becomes an alert. You need
SSH and *sudo* without a password on all three, and they must reach each other by name on the
ports 5672 and 7002. Type everything on _alpha_.

# 1. INSTALL

In a clone, *make package* installs what the build needs and leaves a package in _build_.
Install it, and RabbitMQ:

```
sudo apt install -y ./build/warren_*.deb rabbitmq-server jq
```

Without the package, run *sudo make install* and *sudo systemd-sysusers*.

# 2. A FIRST BATCH

A _worker_ runs a command for each task in a queue, and *broker-submit* puts the tasks there
and prints their results. *warren-local* lends them a private broker, which takes some seconds to start.

```
warren-local run -- sh -c '
    broker-worker -q numbers --quiet -- factor >/dev/null &
    seq 2026 2028 | broker-submit -q numbers --lines --keep-order --raw'
```

This prints the prime factors of each number. Without *--raw*, each result is a line of JSON with its status,
its host and its times.

# 3. THE BROKER

Give Warren a virtual host and a user. Every tool finds the broker in _/etc/warren/url_,
which only root and the group _warren_ may read.

```
password=$(openssl rand -hex 16)
sudo rabbitmqctl add_vhost jobs
echo "$password" | sudo rabbitmqctl add_user warren
sudo install -d -m 750 -g warren /etc/warren /etc/warren/workers
echo "amqp://warren:$password@alpha/jobs" | sudo tee /etc/warren/url >/dev/null

ours='look-up|client[.].+|warren[.](kept|reader|hold|workers|inbox|lock)[.].+'
ours="$ours|warren[.](cancelled|control|locks)([.].+)?"
sent='amq[.]default|warren[.](control([.].+)?|locks|inbox[.].+)'
sudo rabbitmqctl set_permissions -p jobs warren "^($ours)$" "^($sent)$" "^($ours)$"
```

Those are the permissions for locks, and for batches in the queue _look-up_. Name further
queues beside it. *warren-rabbitmq*(7) splits them by role, and has TLS and clusters: as
it is, the password crosses your network in clear text, and _alpha_ is the only broker.

# 4. A WORKER UNDER SYSTEMD

The unit *warren-worker@*_NAME_ serves the queue _NAME_ with the program of that name in
_/etc/warren/workers_. The task is its standard input. It runs as _warren_, and so can read all of
_/etc/warren_. Ours looks up a host name:

```
sudo tee /etc/warren/workers/look-up >/dev/null <<'END'
#!/bin/sh
getent hosts "$(cat)"
END
sudo chmod +x /etc/warren/workers/look-up
sudo systemctl enable --now warren-worker@look-up

printf '%s\\n' alpha beta gamma | sudo tee /etc/warren/hosts >/dev/null
sudo -u warren broker-submit -q look-up --lines --text /etc/warren/hosts
```

# 5. A CHAT SERVER FOR ALERTS

Alerts should arrive when the broker is down too, so *chat-server* needs none. The servers
share a secret, and their clients a password.

```
openssl rand -hex 32 | sudo tee /etc/warren/secret >/dev/null
openssl rand -hex 16 | sudo tee /etc/warren/chat-password >/dev/null
echo 'PEERS=--peer alpha:7002 --peer beta:7002 --peer gamma:7002' |
    sudo tee /etc/warren/chat.env >/dev/null
sudo systemctl enable --now warren-chat
```

# 6. A NIGHTLY BATCH FROM CRON

Every machine will start this job. *lamport-site* lets one in at a time, and with *--once*
the others skip the batch once it has succeeded that day. If it fails, or its machine dies,
the next one tries. A task that fails, or a broker that is down, becomes an alert.

```
sudo tee /etc/warren/nightly >/dev/null <<'END'
#!/bin/sh
lamport-site run --once "$(date -uI)" nightly -- \\
    broker-submit -q look-up --lines --wait 1h --output ~/nightly.jsonl /etc/warren/hosts && exit
chat-server send --room alerts --password-file /etc/warren/chat-password \\
    alpha:7002 beta:7002 gamma:7002 -- "the nightly batch failed with $? on $(hostname)"
exit 1
END
sudo chmod +x /etc/warren/nightly

sudo tee /etc/cron.d/warren >/dev/null <<'END'
PATH=/usr/local/bin:/usr/bin:/bin
0 2 * * * warren /etc/warren/nightly
END
```

A machine that waits for more than 5 s says for whom, and cron mails that if it can. With
*run -n -E 0* it would leave at once instead, and not stand in.

# 7. TWO MORE MACHINES

They get the package and the same files.

```
for host in beta gamma; do
    cat build/warren_*.deb | ssh $host 'cat >warren.deb && sudo apt install -y ./warren.deb'
    sudo tar -C /etc -c warren cron.d/warren | ssh $host sudo tar -C /etc -x
    ssh $host sudo systemctl enable --now warren-worker@look-up warren-chat
done
sudo -u warren broker-submit status -q look-up --text
```

The last line counts three workers.

# 8. THE NEXT MORNING

Where did the job run, and were there alerts?

```
sudo -u warren lamport-site history --text nightly
sudo -u warren chat-server connect --room alerts --since 12h --text \\
    --password-file /etc/warren/chat-password alpha:7002 beta:7002 </dev/null
```

Your monitoring can ask the same. Write this to a file of the node exporter, as
*warren*(7) describes. Alert if *warren_lock_last_success_timestamp_seconds* is more than a day ago, or
absent:

```
sudo -u warren lamport-site status --prometheus nightly
```

If a tool seems to hang, this shows what it connects to and waits for:

```
sudo -u warren env WARREN_DEBUG=1 broker-submit status -q look-up
```

# SEE ALSO

*warren*(7) has the other units and what all tools share. *broker-submit-run*(1) runs any
command, as GNU parallel does; *election-probe*(1) keeps a daemon on one machine;
*courier-node*(1) gives orders to couriers.
