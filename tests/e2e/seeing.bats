#!/usr/bin/env bats
# How an operator sees what a tool does: WARREN_DEBUG, the waits that are named, and --prometheus.
# shellcheck disable=SC2016,SC2154
load batch/helpers
load chat/helpers

setup_file() { own_broker; }

readonly ODD='a "b\c} 1' ODD_LABEL='a \"b\\c} 1'

# metrics STATUS CMD...: its output is then in $output.
metrics() {
    run "-$1" --separate-stderr "${@:2}" --prometheus
    promtool check metrics <<<"$output"
}

said_once() {
    await_stderr "$1" "$2"
    assert_equal "$(grep -cF -- "$2" "$1.err")" 1
}

@test "with WARREN_DEBUG every tool says what it does, and no secret" {
    password=${BROKER_URL%@*} password=${password##*:}
    echo hunter2-secret >secret && echo hunter2-password >password
    export WARREN_DEBUG=1
    start_worker worker -- sh -c 'cat # hunter2-argument'
    tasks 1 | submit 2>submit.err
    lamport-site run "$NAME" -- true hunter2-argument 2>site.err
    serve chat --secret-file secret --password-file password
    chat-server send --password-file password "${PORT[chat]}" -- hello 2>send.err
    election-probe status --secret-file secret "${PORT[chat]}" 2>probe.err
    spawn courier courier-node serve --region "$NAME" --name "$NAME" --grpc 0 --secret-file secret
    await_event courier '.event == "ready"'

    while read -r tool what; do
        grep -qE "^[a-z-]+: debug 20[0-9-]+T[0-9:.]+Z \[[0-9]+\] $what" "$tool.err" || fail "$tool did not say: $what"
    done <<END
worker logged in to RabbitMQ [0-9.]+ at ${BROKER_URL##*@}
worker declaring the queue "$NAME"
worker running the task "
worker starting sh under
worker the command .* has ended with 0
submit waiting for messages in "client
site holding the lock "$NAME"
chat listening on 127.0.0.1:${PORT[chat]}
send connecting to .*:${PORT[chat]}
probe .* has answered our greeting
courier declaring the queue
END
    run -1 grep -e hunter2 -e "$password" ./*.err
    run -0 --separate-stderr env WARREN_DEBUG=0 lamport-site run "$NAME" -- true
    assert_equal "$stderr" ''
}

@test "a tool that waits says once what for" {
    spawn holder lamport-site run --site backup-host "$NAME" -- sh -c 'touch held; until [ -e go ]; do sleep 0.05; done'
    await test -e held
    spawn waiter lamport-site run "$NAME" -- true
    spawn node election-probe node --id a --quorum 2
    serve a
    serve b --peer "${PORT[a]}"
    await_members 2 a b
    ctl a lock
    spawn locker chat-server ctl "${PORT[b]}" lock
    start_worker w -- cat
    spawn_fed batch broker-submit -q "$NAME" --lines
    feed batch first
    await_event batch '.status == "OK"'
    signal TERM w && await_exit w 0
    feed batch second

    said_once batch "the queue \"$NAME\" has no worker"
    said_once waiter "waiting for the lock \"$NAME\", which \"backup-host\" ($HOSTNAME:$(pid_of holder)) has held since 20"
    said_once node 'waiting for a quorum: 1 of 2'
    said_once locker 'waiting for the reply'
    touch go
    await_exit waiter 0
    assert_equal "$(cat holder.err waiter.err | wc -l)" 1
}

@test "a site that waits for a ledger's frozen reader says so" {
    lamport-site set --name "$NAME" n 1
    spawn reader "$PYTHON" -c 'import pika, sys, time
channel = pika.BlockingConnection(pika.URLParameters(sys.argv[1] + "/%2F")).channel()
next(channel.consume("warren.lock.default/" + sys.argv[2]))
print("reading", file=sys.stderr, flush=True)
time.sleep(600)' "$BROKER_URL" "$NAME"
    await_stderr reader reading
    spawn getter lamport-site get --name "$NAME" n
    said_once getter "waiting for a turn at the queue \"warren.lock.default/$NAME\""
    signal KILL reader
    await_exit getter 0
}

@test "queues and locks as metrics, whatever their names" {
    tasks 2 | broker-submit -q "$ODD" --detach --client "$NAME" 2>/dev/null
    metrics 0 broker-submit status -q "$ODD" -q "$ODD" -q none
    assert_equal "$(grep -c '^warren_queue_waiting_tasks' <<<"$output")" 2
    assert_line "warren_queue_waiting_tasks{queue=\"$ODD_LABEL\"} 2"
    assert_line 'warren_queue_workers{queue="none"} 0'
    run -64 broker-submit status -q x --text --prometheus
    run -64 broker-submit purge -q x --prometheus

    export WARREN_GROUP=$NAME
    metrics 0 lamport-site status
    assert_line "warren_locks_in_use{group=\"$NAME\"} 0"
    lamport-site acquire "$ODD"$'\nx'
    metrics 0 lamport-site status
    assert_line "warren_lock_holders{group=\"$NAME\",lock=\"$ODD_LABEL\\nx\"} 1"
    run -1 lamport-site run job -- false
    metrics 0 lamport-site status job
    assert_line "warren_lock_holders{group=\"$NAME\",lock=\"job\"} 0"
    never="warren_lock_last_success_timestamp_seconds{group=\"$NAME\",lock=\"job\"} 0"
    assert_line "$never"
    # Neither a reader nor a job that was cut short is its success.
    lamport-site run -s job -- true
    lamport-site run --kill-after 0.1 job -- sh -c 'sleep 600 &'
    metrics 0 lamport-site status job
    assert_line "$never"
    assert_line --regexp '^warren_lock_failed_runs.* 2$'
    lamport-site run job -- true
    metrics 0 lamport-site status job
    refute_line "$never"
    assert_line --regexp '^warren_lock_failed_runs.* 0$'
}

@test "leaders, chat, regions and the private broker as metrics" {
    spawn node election-probe node --id "$ODD" --listen 0
    await_event node '.event == "leader"'
    address=$(events node '.event == "ready"' | jq -r .listen)
    metrics 0 election-probe status "$address"
    assert_line "warren_election_leader{group=\"$address\",id=\"$ODD_LABEL\"} 1"
    signal TERM node && await_exit node 0
    metrics 3 election-probe status "$address"
    assert_line "warren_election_health{group=\"$address\"} 3"

    start_chat_with_reader
    metrics 0 chat-server ctl "${PORT[a]}" status
    assert_line --regexp '^warren_chat_clients\{server="[0-9.:]+"\} 1$'
    assert_line --regexp '^warren_chat_stored.* 0$'
    run -64 chat-server ctl "${PORT[a]}" shutdown --prometheus

    spawn courier courier-node serve --region "$ODD" --name "$NAME" -- true
    await sh -c 'courier-node status --region "$0" | grep -q free' "$ODD"
    metrics 0 courier-node status --region "$ODD"
    assert_line "warren_region_couriers{region=\"$ODD_LABEL\",state=\"free\"} 1"
    assert_line --regexp '^warren_region_connected_couriers.* 1$'
    signal KILL courier
    jq -nc --arg region "$ODD" '{from: "a", to: "b", $region}' | courier-node order --exchange "$NAME" --client c --detach
    await sh -c 'courier-node status --region "$0" --prometheus | grep -q "connected_couriers.* 0$"' "$ODD"
    metrics 0 courier-node status --region "$ODD" --exchange "$NAME"
    assert_line --regexp '^warren_region_routers.* 0$'
    assert_line --regexp '^warren_region_unrouted_orders.* 1$'

    metrics 0 warren-local status --dir "$BROKER_DIR"
    assert_line --regexp 'node="1"\} 1$'
    metrics 1 warren-local status --dir "$ODD"
    assert_line --partial "$ODD_LABEL\",node=\"1\"} 0"
}

@test "the manual's line for the node exporter leaves no stale metrics behind" {
    run_example < <(manual_example warren.7 1)
    grep -q '^warren_queue_workers' warren-sums.prom
    run env AMQP_URL=nonsense sh -c "$(manual_example warren.7 1)"
    [[ -e warren-sums.prom && ! -s warren-sums.prom ]]
}
