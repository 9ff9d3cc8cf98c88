#!/usr/bin/env bats
# Three nodes. Each tool starts on the first, which thus leads its queues, and which is then killed.
# shellcheck disable=SC2016
load batch/helpers

setup_file() { own_broker --nodes 3; }

setup() {
    common_setup
    export WARREN_QUEUE_TYPE=quorum WARREN_GROUP=$NAME
    restart_broker
}

# A tool that is not a service would give up on a busy machine.
PATIENT=(--connect-timeout 3m)
url_of_node() { cut -d, -f"$1" <<<"$BROKER_URL"; }
orders() { seq "$@" | sed 's/.*/{"id":"o&","from":"a","to":"b","region":"'"$NAME"'"}/'; }

# A command that says what it was given, and stops at the data 20 until the file `go` exists.
STOPS_AT_20='read -r n; echo "$n" >>started; [ "$n" != 20 ] || until [ -e go ]; do sleep 0.1; done; printf %s "$n"'

@test "a batch outlives its node, with one result for each task" {
    start_worker worker --renew 1 -- sh -c "$STOPS_AT_20"
    tasks 200 >tasks.jsonl
    spawn batch broker-submit -q "$NAME" "${PATIENT[@]}" tasks.jsonl
    await grep -qx 20 started
    await is_held
    kill_broker 1
    touch go
    await_exit batch 0
    assert_all_once batch.out 200
    await_stderr worker 'lost the broker'
    assert_equal "$(grep -cx 20 started) $(jq 'select(.id == "t20").attempt' batch.out)" '1 1'

    # With the first URL dead, and queues that are made while it is.
    spawn later broker-worker -q "$NAME-later" -- cat
    tasks 3 | timeout "$PATIENCE" broker-submit -q "$NAME-later" "${PATIENT[@]}" >later.jsonl
    assert_all_once later.jsonl 3
}

@test "tasks are seen and cancelled while the node that counted their workers is dead" {
    start_worker worker --any-command -j 1
    seq 3 | run_each "${PATIENT[@]}" --client "$NAME" --detach -- sh -c 'echo $$ >>pids; exec sleep 600'
    await is_held
    kill_broker 1
    is_listed() { broker-submit ps -q "$NAME" | grep '"running"'; }
    await is_listed
    # The client's notices were on that node too.
    run -75 broker-submit cancel -q "$NAME" "${PATIENT[@]}" --client "$NAME"
    await is_gone "$(<pids)"
    await_event worker '.status == "CANCELLED"'
    assert_equal "$(wc -l <pids)" 1
}

@test "a lease is renewed through another node once its own is dead" {
    start_worker worker --lease 30 -- sh -c 'echo >>runs; sleep 36; cat'
    spawn batch broker-submit -q "$NAME" "${PATIENT[@]}" <(tasks 1)
    await is_held
    kill_broker 1
    await_exit batch 0
    assert_equal "$(wc -l <runs) $(jq .attempt batch.out)" '1 1'
}

@test "a lease that nobody renews runs out, though the node that led its queues is dead" {
    start_worker lost --lease 20 -- sh -c "$GATED"
    spawn batch broker-submit -q "$NAME" "${PATIENT[@]}" <(tasks 1)
    await is_held
    # shellcheck disable=SC2046
    kill -KILL $(tree_of "$(pid_of lost)") || true
    kill_broker 1
    start_worker other -- cat
    await_exit batch 0
    await_event batch '.status == "OK" and .attempt == 2'
}

# The consumer that brought t20 may bring one more. The worker cancels it when a task from another queue
# takes the second slot. Short tasks cause a cancel too, but only if the timing is right.
start_a_task_and_cancel_its_consumer() {
    local other=other-$SRANDOM
    tasks 40 >tasks.jsonl
    grep -w t20 tasks.jsonl | submit "${PATIENT[@]}" --client "$NAME" --detach >/dev/null
    AMQP_URL=$BROKER_URL start_worker worker -q "$other" -j 2 -- sh -c "$STOPS_AT_20"
    await has_lines started 1
    grep -w t20 tasks.jsonl | NAME=$other submit "${PATIENT[@]}" --client "$other" --detach >/dev/null
    await has_lines started 2
    grep -vw t20 tasks.jsonl | submit "${PATIENT[@]}" --client "$NAME" --detach >/dev/null
    await queue_has '.waiting == 39'
}

collect_all() {
    broker-submit collect --client "$NAME" --expect 40 --wait "$PATIENCE" "${PATIENT[@]}" >results.jsonl
    assert_equal "$(jq -r .id results.jsonl | sort -u | wc -l)" 40
}

@test "a task of a cancelled consumer outlives its node" {
    start_a_task_and_cancel_its_consumer
    kill_broker 1
    touch go
    collect_all
}

@test "a task of a cancelled consumer outlives its node and its worker" {
    AMQP_URL=$(url_of_node 2) start_a_task_and_cancel_its_consumer
    await is_held
    signal STOP worker
    kill_broker 1
    signal KILL worker
    touch go
    start_worker other -- sh -c "$STOPS_AT_20"
    collect_all
}

# Its only replica is on the node that dies.
@test "a worker carries on though its old holding queue has no leader" {
    start_worker worker --renew 1 -- sh -c 'sleep 1; cat'
    tasks 1 | submit "${PATIENT[@]}" >/dev/null
    holding=$(rabbitctl list_queues name arguments | grep -F "$NAME" | grep -oE '^warren\.hold\.\S+')
    rabbitctl eval "[ok = rabbit_quorum_queue:delete_member(<<\"/\">>, <<\"$holding\">>, Node) || Node <- nodes()]."
    kill_broker 1
    tasks 2 | submit "${PATIENT[@]}" >results.jsonl
    assert_all_once results.jsonl 2
    assert_equal "$(grep 'lost the broker' worker.err | grep -vc ":$(url_of_node 1 | sed 's/.*://'): ")" 0
}

@test "confirmed tasks outlive a node on a quorum queue, and a classic queue's error says what to do" {
    tasks 50 | submit "${PATIENT[@]}" --client "$NAME" --detach >/dev/null
    tasks 2 | broker-submit -q "$NAME-classic" "${PATIENT[@]}" --queue-type classic --client "$NAME-classic" --detach >/dev/null
    lamport-site run "${PATIENT[@]}" --queue-type classic classic -- true
    kill_broker 1

    run -75 lamport-site run "${PATIENT[@]}" -n -E 0 classic -- true
    assert_output --partial 'cannot tell whether "classic" is free'

    start_worker worker -- cat
    broker-submit collect --client "$NAME" --expect 50 --wait "$PATIENCE" "${PATIENT[@]}" >results.jsonl
    assert_all_once results.jsonl 50

    spawn queues broker-submit status -q "$NAME-classic" "${PATIENT[@]}"
    spawn locks lamport-site status classic "${PATIENT[@]}"
    # This worker asks for a quorum queue, and takes the classic one as it is once that is back.
    spawn waiting broker-worker -q "$NAME-classic" -- cat
    # RabbitMQ 4.2 tries the dead node for a minute before it answers.
    for each in queues locks waiting; do PATIENCE=$((60 + PATIENCE)) await_stderr $each 'start that node'; done
    for each in queues locks; do await_exit $each 69; done
    restart_broker
    broker-submit collect --client "$NAME-classic" --expect 2 --wait "$PATIENCE" "${PATIENT[@]}" >classic.jsonl
    assert_all_once classic.jsonl 2
    assert_equal "$(grep -c 'start that node' waiting.err)" 1
}

@test "a lock's holder, its waiter, its tokens and its variables outlive their node" {
    cat >count <<'EOF'
#!/bin/sh -e
exec 9>>inside
flock -n 9
echo "$WARREN_TOKEN" >>tokens
lamport-site set n $(($(lamport-site get n --default 0) + 1))
until [ -e go ]; do sleep 0.1; done
EOF
    chmod +x count
    locked=(lamport-site run "${PATIENT[@]}" --lease 2m x -- ./count)
    touch go
    "${locked[@]}"
    rm go
    spawn holder "${locked[@]}"
    await has_lines tokens 2
    spawn waiter "${locked[@]}"
    await has_a_waiter
    kill_broker 1
    await_stderr holder 'lost the broker'
    await has_a_waiter
    assert_equal "$(wc -l <tokens)" 2

    touch go
    for node in 2 3; do
        AMQP_URL=$(url_of_node $node) spawn "on$node" bash -ec 'for _ in {1..10}; do "$@"; done' loop "${locked[@]}"
    done
    for each in holder waiter on2 on3; do await_exit $each 0; done
    run -0 lamport-site get n --name x "${PATIENT[@]}"
    assert_output 23
    sort -cnu tokens
}
has_a_waiter() { lamport-site status x | jq -es 'any((.holders | length) == 1 and (.waiters | length) == 1)'; }

@test "orders outlive their node, with one courier for each" {
    spawn router courier-node route
    spawn logger courier-node log
    for courier in c1 c2; do
        spawn $courier courier-node serve --region "$NAME" --name "$NAME-$courier" --lease 5m -- \
            sh -c 'echo "$WARREN_ORDER_ID" >>carried; until [ -e go ]; do sleep 0.1; done'
        await_event $courier '.event == "ready"'
    done
    orders 30 >orders.jsonl
    spawn customer courier-node order --until delivered "${PATIENT[@]}" orders.jsonl
    await_event logger '.event == "order"' 30
    await has_lines carried 2
    kill_broker 1
    touch go
    await_exit customer 0
    assert_equal "$(events customer '.event == "delivered"' | jq -r .id | sort -V)" "$(seq -f o%g 30)"
    assert_equal "$(sort -V carried)" "$(seq -f o%g 30)"

    # Also in a region that is new while the node is down.
    spawn c3 courier-node serve --region "$NAME-new" --name "$NAME-c3" -- true
    NAME=$NAME-new orders 31 31 | timeout "$PATIENCE" courier-node order --until delivered "${PATIENT[@]}"
    await_event logger '.id == "o31"'
}

# drop_replica STREAM: that of the first node, which is then like one that has just been added.
drop_replica() {
    await rabbitctl eval "ok = rabbit_stream_queue:delete_replica(<<\"/\">>, <<\"$1\">>, node())."
}

@test "collect moves on from a node that has no replica of its client's manifest" {
    start_worker worker -- cat
    tasks 3 | submit "${PATIENT[@]}" --url "$(url_of_node 3)" --client "$NAME" --detach
    drop_replica "client.$NAME.manifest"
    broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE" "${PATIENT[@]}" >results.jsonl 2>errors
    assert_all_once results.jsonl 3
    assert_equal "$(<errors)" ""
}

@test "a router and a courier move on from a node that has no replica of their region" {
    courier-node serve --region "$NAME" --name first --url "$(url_of_node 3)" <<<quit
    drop_replica "warren.region.$NAME"
    spawn router courier-node route
    spawn courier courier-node serve --region "$NAME" --name "$NAME" -- true
    orders 3 | timeout "$PATIENCE" courier-node order --until delivered "${PATIENT[@]}"
    for tool in router courier; do await_stderr $tool 'has no replica'; done
}

@test "a site moves on from a node that has lost its replica of the ledger" {
    lamport-site set "${PATIENT[@]}" --url "$(url_of_node 2)" --name x n 1
    # As after a kill in the moment when the ledger was made: it is still a member, but does not run.
    rabbitctl eval "ra:force_delete_server(quorum_queues, {'%2F_warren.lock.$NAME/x', node()})."
    run -0 --separate-stderr timeout "$PATIENCE" lamport-site run "${PATIENT[@]}" x -- lamport-site get n
    assert_output 1
}

@test "one process at a time reads a client's answers, on a quorum queue too" {
    spawn router courier-node route
    spawn courier courier-node serve --region "$NAME" --name "$NAME" -- true
    spawn first courier-node collect --client "$NAME" --wait 10m "${PATIENT[@]}"
    orders 1 | courier-node order --client "$NAME" --detach "${PATIENT[@]}"
    await_event first '.event == "assigned"'
    run -75 courier-node collect --client "$NAME" "${PATIENT[@]}"
    assert_output --partial 'another process reads'
}
