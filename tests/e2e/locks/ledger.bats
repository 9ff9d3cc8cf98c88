#!/usr/bin/env bats
# A broker that empties ledgers, by policy or by hand.
# shellcheck disable=SC2016,SC2153,SC2154

load ../helpers
load helpers

setup_file() { own_broker; }

# channel CODE: Python, with `channel` and `ledger`, the queue of the lock x.
channel() {
    "$PYTHON" -c 'import os, pika
channel = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel()
ledger = "warren.lock.%s/x" % os.environ["WARREN_GROUP"]
'"$1"
}
is_empty() { channel 'assert channel.queue_declare(ledger, passive=True).method.message_count == 0'; }
# It misses what a site is just reading.
purge() { channel 'channel.queue_purge(ledger)' && ! lamport-site dump x; }
policy() { rabbitctl set_policy --apply-to queues "$WARREN_GROUP" "$WARREN_GROUP" "$1"; }
# Without a look at it, which might keep it alive.
is_deleted() { ! rabbitctl list_queues name | grep -xF "warren.lock.$WARREN_GROUP/x"; }

assert_refused() {
    run -65 lamport-site "$@"
    assert_output --partial 'has lost the ledger of "x"'
}

@test "a purged or deleted ledger is refused by all, until its loss is accepted, and tokens still rise" {
    lamport-site run --once k x section lamport-site set v 1
    run -1 lamport-site accept-loss x
    await purge
    for words in 'run --once k x section true' 'get --name x v' 'dump x' 'forget x' 'acquire x' 'history x' 'status x' status; do
        # shellcheck disable=SC2086
        assert_refused $words
    done
    assert_output --partial "then run: lamport-site accept-loss --group $NAME x"
    assert_line --partial '"lost":true'
    assert_refused <<<'lock x'
    lamport-site accept-loss --lease 1 x
    lamport-site run --once k x section true
    channel 'channel.queue_delete(ledger)'
    assert_refused run x section true
    lamport-site accept-loss --lease 1 x
    lamport-site run x section true
    assert_history 3
}

@test "a site that was queued at a ledger when that was deleted and at once made again blocks nobody" {
    lamport-site set --name x n 1
    spawn reader "$PYTHON" -c 'import os, pika, sys, time
channel = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel()
next(channel.consume(sys.argv[1]))
print("reading", file=sys.stderr, flush=True)
time.sleep(600)' "warren.lock.$WARREN_GROUP/x"
    await_stderr reader reading
    spawn queued lamport-site run x true
    await_stderr queued 'waiting for a turn'
    run -65 channel 'channel.queue_delete(ledger); os.execlp("timeout", "timeout", "20", "lamport-site", "dump", "x")'
    await_exit queued 65
    timeout "$PATIENCE" lamport-site accept-loss --lease 1 x
    timeout "$PATIENCE" lamport-site run x true
}

@test "a holder from before the loss has stopped before the next enters" {
    hold holder --lease 3
    await purge
    assert_refused run x section true
    lamport-site accept-loss --lease 3 x
    lamport-site run x section true
    await_exit holder
    await_stderr holder ledger
    assert_history 2

    rm child
    hold holder --lease 6
    channel 'channel.queue_delete(ledger)'
    await_exit holder 65
}

@test "each policy that empties a ledger is named, and the policy that is advised mends it" {
    policies=(message-ttl:500 expires:2000 max-length-bytes:20 delivery-limit:0)
    for each in "${policies[@]}"; do WARREN_GROUP=$NAME-${each%:*} policy "{\"${each%:*}\":${each#*:}}"; done
    groups=("$NAME"-{message-ttl,expires,max-length-bytes}-{quorum,classic} "$NAME-delivery-limit-quorum")
    for WARREN_GROUP in "${groups[@]}"; do lamport-site run --queue-type "${WARREN_GROUP##*-}" --once k x true; done
    for WARREN_GROUP in "${groups[@]}"; do
        [[ $WARREN_GROUP != *expires* ]] || await is_deleted
        [[ $WARREN_GROUP != *ttl* ]] || await is_empty
        assert_refused run --once k x echo ran
    done
    for each in "${policies[@]}"; do assert_output --partial "${each%:*}"; done
    WARREN_GROUP=${groups[0]}
    run -65 timeout "$PATIENCE" lamport-site accept-loss --lease 2 x
    advice=$(grep -o 'rabbitmqctl [^;]*' <<<"$output")
    assert_equal "$advice" "$(manual_example warren-locks.7 2 | tr -d '\\\n' | tr -s ' ')"
    eval "rabbitctl ${advice#rabbitmqctl }"
    for WARREN_GROUP in "$NAME"-max-length-bytes-{quorum,classic}; do
        lamport-site accept-loss --lease 1 x
        lamport-site run --once k x true
        lamport-site run --once k x false
    done
    rabbitctl clear_policy warren-locks
}

@test "a message-ttl that is set during a run does not take the run's changes alone" {
    spawn job lamport-site run --once k x sh -c 'touch inside; until [ -e go ]; do sleep 0.05; done; sleep 1'
    await test -e inside
    # Only messages from now on expire, and only once they are first in their queue.
    policy '{"message-ttl":500}'
    touch go
    await_exit job 0
    channel 'channel.queue_declare(ledger + "-clock"); channel.confirm_delivery(); channel.basic_publish("", ledger + "-clock", "")'
    await channel 'assert channel.queue_declare(ledger + "-clock", passive=True).method.message_count == 0'
    rabbitctl clear_policy "$NAME"
    assert_refused run --once k x echo ran again
}

@test "a waiter that was cut off does not evict a holder whose renewals a message-ttl has taken" {
    start_broker_proxy proxy
    hold holder --lease 4
    queue_up waiter --url "$PROXY_URL"
    policy '{"message-ttl":50}'
    link proxy refuse
    # It says this after more than the holder's lease.
    await_stderr waiter 'cannot reach the broker'
    link proxy heal
    # The waiter has written the snapshot anew, and so that expires too.
    await is_empty
    touch finish
    await_exit holder
    await_exit waiter
    run -1 grep overlap history
}

@test "under a delivery limit, looking at a lock does not use it up" {
    policy '{"delivery-limit":1}'
    lamport-site run --once k x lamport-site set v 1
    for _ in 1 2 3; do
        lamport-site status x && lamport-site history x && lamport-site get --name x v
    done
    lamport-site run --once k x false
}

@test "a ledger that is full is an error, not a wait" {
    policy '{"max-length":1,"overflow":"reject-publish"}'
    run -65 timeout "$PATIENCE" lamport-site run --queue-type classic --lease 6 x sleep 600
    assert_output --partial 'a policy (max-length, max-length-bytes) limits it'
}

@test "a holder outlasts a ledger that refuses everything for a while, as one without a leader does" {
    start_broker_proxy proxy
    hold holder --url "$PROXY_URL" --queue-type classic
    policy '{"max-length":0,"overflow":"reject-publish"}'
    touch finish
    # Each refusal costs a connection.
    await_event proxy '.event == "connected"' 5
    rabbitctl clear_policy "$NAME"
    await_exit holder 0
    await_stderr holder 'is the queue full, or its node down?'
}

@test "accept-loss does not wait for a holder that came after the loss" {
    lamport-site run x true
    await purge
    spawn operator lamport-site accept-loss --lease 4 x
    await lamport-site history x
    # On a slow machine it may be done already.
    signal STOP operator || true
    hold holder
    signal CONT operator || true
    await_exit operator 0
    lock_is 'any(.holders[]; .site == "holder")'
}

@test "a new ledger is a quorum queue, and outlives a crash of the broker right after its first use" {
    seq 20 | xargs -P 20 -I@ lamport-site run --group "$NAME-crowd" x true 2>warnings
    assert_equal "$(<warnings)" ''
    lamport-site run --once k x section lamport-site set v 1
    kill_broker
    restart_broker
    run -0 rabbitctl list_queues name type
    assert_line "warren.lock.$NAME/x"$'\t'quorum
    refute_output --partial 'warren.lock.#'
    timeout "$PATIENCE" lamport-site run --once k x false
    lamport-site run x section true
    assert_history 2
}
