#!/usr/bin/env bats
# A pool that is shared: slots, the order of queues, and batches that nobody watches.
# shellcheck disable=SC2016,SC2154,SC2317
load helpers

setup_file() { use_broker; }

# enqueue QUEUE FLAG...: for each line a task that notes its start in "runs", and then waits for go-LINE or go.
enqueue() {
    broker-submit run -q "$1" --detach --client "$NAME" "${@:2}" -- \
        sh -c 'echo "$1" >>runs; until [ -e go ] || [ -e "go-$1" ]; do sleep 0.02; done' sh {} >/dev/null 2>>enqueue.err
}
collect() { broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE" "$@"; }

@test "each running task has a slot number of its own, and {%} in a value stays text" {
    start_worker w --any-command -j 3
    run -0 run_each --raw -- sh -c 'mkdir "slot$1" && sleep 0.05 && rmdir "slot$1" && echo "$WARREN_SLOT $1 $2"' sh '{%}' {} < <(yes '{%}' | head -20)
    assert_equal "$(sort -u <<<"$output" | xargs)" '1 1 {%} 2 2 {%} 3 3 {%}'
    spawn own broker-worker -q "$NAME-own" -j 1 -- echo '{%}'
    run -0 --separate-stderr submit --raw <<<"{\"queue\":\"$NAME-own\"}"
    assert_output 1
}

@test "a big task counts as that many of -j, and small ones behind it do not pass it" {
    seq 2 | enqueue "$NAME"
    echo big | enqueue "$NAME" --slots 3
    seq 3 9 | enqueue "$NAME"
    start_worker w --any-command -j 4
    await has_lines runs 2
    touch go-1
    await has_lines runs 3
    assert_equal "$(tail -n +3 runs) $(broker-submit ps -q "$NAME" | jq '.busy | values')" 'big 4'
    touch go
    run -0 collect
}

@test "a worker that can never fit a task leaves it to others, and runs the small ones" {
    start_worker small --any-command -j 1
    touch go
    echo big | enqueue "$NAME" --slots 2
    grep -q 'a task needs 2 slots, but the largest worker of .* has 1' enqueue.err
    run -0 run_each -- true < <(seq 5)
    start_worker large --any-command -j 2
    run -0 collect
    await_event large '.status == "OK"'
}

@test "a task that no worker can fit fails with the cause" {
    start_worker w -j 2 -- true
    PATIENCE=$((PATIENCE + 30)) run -1 submit <<<'{"slots":3}'
    assert_output --partial 'the task needs 3 slots, and for 30s no worker of its queue has had that many'
    run -65 submit <<<'{"slots":0}'
}

@test "--memory limits a plain command" {
    start_worker w --any-command --memory 100M
    run -1 run_each -k -- dd if=/dev/zero of=/dev/null count=1 bs={} < <(printf '%s\n' 1M 200M)
    assert_jq 'map([.status, (.log | test("memory exhausted"))])' '[["OK",false],["EXECUTION_ERROR",true]]'
}

@test "--in-order gives each free slot to the first queue that has a task" {
    seq 30 | enqueue "$NAME-bulk"
    start_worker w -q "$NAME-bulk" --in-order --any-command -j 2
    await has_lines runs 2
    seq -f u%g 4 | enqueue "$NAME"
    touch go-1 go-u{1..4}
    await has_lines runs 7
    assert_equal "$(tail -n +3 runs | xargs)" 'u1 u2 u3 u4 3'
}

@test "without it, long tasks get no more than their queue's share of the slots" {
    seq -f long%g 20 | enqueue "$NAME"
    seq 30 | enqueue "$NAME-short"
    touch go-{1..19}
    start_worker w -q "$NAME-short" --any-command -j 4
    await has_lines runs 23
    assert_equal "$(grep -c long runs)" 2
}

@test "the workers retry a detached task, and only its last result waits" {
    run -0 run_each --detach --client "$NAME" --retries 2 -- sh -c 'echo "$1" >>runs; [ "$WARREN_ATTEMPT" = "$1" ]' sh {} < <(seq 4)
    run -0 timeout "$PATIENCE" broker-worker -q "$NAME" --any-command --drain
    run -1 collect
    assert_jq 'sort_by(.meta) | map([.status, .attempt])' '[["OK",1],["OK",2],["OK",3],["EXECUTION_ERROR",3]]'
    assert_equal "$(sort runs | xargs)" '1 2 2 3 3 3 4 4 4'
}

@test "a task that has not started when it expires is not run, and one that has goes on" {
    start_worker w --any-command -j 1
    STDIN=<(seq 3) spawn s broker-submit run -q "$NAME" --expires 3s --retries 1 -- sh -c "$GATED" sh
    await_event s '.status == "EXPIRED" and (.reason | startswith("it was not run"))' 2
    touch go
    await_exit s 1
    assert_equal "$(events s '.status == "OK"' | wc -l) $(wc -l <runs)" '1 1'
}

@test "a worker does not run a detached task that has expired" {
    run -0 submit --detach --client "$NAME" < <(printf '%s\n' '{"id":"late","expires":"1ms"}' '{"id":"timely","expires":"1h"}')
    run -0 timeout "$PATIENCE" broker-worker -q "$NAME" --drain -- sh -c 'echo $WARREN_TASK_ID >>runs'
    run -1 collect
    assert_jq 'sort_by(.id) | map(.status)' '["EXPIRED","OK"]'
    assert_equal "$(<runs)" timely
}

@test "--idle ends a worker that has nothing to do, but not one whose task takes longer" {
    run -0 run_each --detach --client "$NAME" -- sleep <<<2
    run -0 timeout "$PATIENCE" broker-worker -q "$NAME" --any-command --idle 1s --grace 0s
    run -0 collect
    assert_jq 'map(.attempt)' '[1]'
    reserve_ports
    run -69 timeout "$PATIENCE" broker-worker -q "$NAME" --idle 200ms --url "amqp://127.0.0.1:$FIRST_PORT" -- true
}
