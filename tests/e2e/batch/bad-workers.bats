#!/usr/bin/env bats
# A machine that is broken, short of something, or being shut down, and a task or client that is in the way.
# shellcheck disable=SC2016,SC2154
load helpers

setup_file() { own_broker; }

GOOD=(sh -c 'sleep 0.3; cat')

@test "a worker whose command cannot be started refuses to start" {
    touch plain
    printf '#!/bin/sh\r\ncat\r\n' >windows && chmod +x windows
    while read -r expected program words; do
        run "-$expected" timeout "$PATIENCE" broker-worker -q "$NAME" -- "$program"
        assert_output --partial "cannot run \"$program\": $words"
    done <<'END'
127 no-such-command No such file
127 ./no/such No such file
126 ./plain Permission denied
126 /tmp Permission denied
127 ./windows its interpreter is missing
END
}

@test "a worker whose command breaks leaves the batch to a good one, and comes back once it is mended" {
    printf '#!/bin/sh\ncat\n' >job && chmod +x job
    start_worker bad -j 4 -- ./job
    chmod -x job
    start_worker good -j 2 -- "${GOOD[@]}"
    submit <(tasks 20) >results
    assert_all_once results 20
    assert_equal "$(jq -sc 'map(.attempt) | unique' results)" '[1]'
    assert_equal "$(<bad.err)" 'broker-worker: cannot run "./job": Permission denied; leaving the tasks to other workers, and trying one now and then'

    chmod +x job
    signal TERM good
    await_exit good 0
    submit <(tasks 2) >results
    assert_all_once results 2
}

@test "if no worker can start a task, its submitter learns why" {
    printf '#!/bin/sh\ncat\n' >job && chmod +x job
    for each in a b; do start_worker $each -- ./job; done
    rm job
    PATIENCE=$((PATIENCE + 30)) run -1 --separate-stderr submit <(tasks 3)
    assert_jq 'map([.exit, .reason]) | [length, unique]' '[3,[[127,"cannot run \"./job\": No such file or directory"]]]'
}

@test "a worker that always fails slows down, and the retries go to the good one" {
    start_worker bad -j 4 -- false
    start_worker good -j 2 -- "${GOOD[@]}"
    submit --retries 1 <(tasks 40) >results
    assert_all_once results 40
    await_stderr bad 'slowing down until a task succeeds'
    # Unchecked, it would have taken nearly all.
    (($(events bad '.event == "task"' | wc -l) < 25))
}

@test "a retry waits for a busy worker that has not failed it, and stays once that one is gone" {
    start_worker busy -j 1 -- sh -c "$GATED"
    submit --detach <<<'{}'
    await test -e runs
    start_worker bad -- sh -c 'read -r n; [ $n = other ]'
    spawn s broker-submit -q "$NAME" --retries 1 <(tasks 1)
    await_event bad '.id == "t1"'
    # Other tasks pass it meanwhile.
    for _ in 1 2 3 4 5; do submit --lines <<<other; done
    touch go
    await_exit s 0
    signal TERM busy
    await_exit busy 0
    run -1 submit --retries 1 <(tasks 1)
    assert_jq 'map(.attempt)' '[2]'
}

@test "short of descriptors, a worker uses fewer slots, and no task is doubled" {
    submit --detach <(tasks 40) 2>/dev/null
    run -0 --separate-stderr bash -c 'ulimit -n 64; broker-worker -q "$NAME" --drain -j 30 -- sh -c "sleep 0.1; cat"'
    assert_regex "$stderr" '^broker-worker: using [0-9]+ of 30 slots: there are too few descriptors; raise ulimit -n by [0-9]+$'
    assert_jq '[.[0].jobs < 30, (.[1:] | length, (map(.id) | unique | length))]' '[true,40,40]'
    has_messages "$NAME" 0
}

@test "a worker that runs out of descriptors later gives the tasks back, and adds none" {
    start_worker w -j 30 -- sh -c "$GATED"
    prlimit --pid "$(pid_of w)" --nofile=$(($(find "/proc/$(pid_of w)/fd" -type l | wc -l) + 30))
    submit --detach <(tasks 40)
    await_stderr w 'Too many open files'
    # A kill between handing a task back and acknowledging it leaves it twice, as any crash may.
    await is_held
    signal KILL w
    await has_no_holding_queue
    run -0 broker-worker -q "$NAME" --drain -j 30 -- cat
    assert_jq '.[1:] | map(.id) | [length, (unique | length)]' '[40,40]'
}

@test "a last attempt that runs long gets company, and is not blamed for that" {
    work=(--max-attempts 2 -j 2 -- sh -c '[ $WARREN_TASK_ID != long ] && exec cat; '"$GATED")
    start_worker w "${work[@]}"
    spawn s broker-submit -q "$NAME" <(echo '{"id":"long"}')
    await has_lines runs 1
    signal KILL w
    start_worker w "${work[@]}"
    await has_lines runs 2
    submit <(tasks 5) >results
    assert_all_once results 5
    signal KILL w
    start_worker w "${work[@]}"
    touch go
    await_exit s 0
    await_event s '.attempt == 3'
}

@test "one client's full result queue holds up no other client, and loses nothing" {
    rabbitctl set_policy full "^client\\.$NAME\\.result\$" '{"max-length":2,"overflow":"reject-publish"}'
    submit --client "$NAME" --detach <(tasks 30) >/dev/null 2>&1
    start_worker w -j 2 -- sh -c 'echo $WARREN_TASK_ID >>runs; cat'
    await_stderr w 'refuses messages'
    submit --lines <(seq 50) >others
    assert_equal "$(wc -l <others)" 50
    broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE" >results
    assert_all_once results 30
    assert_equal "$(wc -l <runs)" 80
}

@test "a task that gets TERM together with its worker goes back uncounted, in either order" {
    for order in cat tac; do
        rm -f runs
        # Each has run for a while, as real ones have. Without its child, even the one with no trap exits 0.
        start_worker w -j 2 -- sh -c '[ $WARREN_TASK_ID = t1 ] || trap "echo half; exit 0" TERM
            sleep 600 & sleep 5; echo >>runs; wait'
        spawn s broker-submit -q "$NAME" <(tasks 2)
        await has_lines runs 2
        # shellcheck disable=SC2046
        kill -TERM $(tree_of "$(pid_of w)" | $order) 2>/dev/null || true
        await_exit w 0
        broker-worker -q "$NAME" --drain -- cat
        await_exit s 0
        assert_all_once s.out 2
        assert_equal "$(jq -sc 'map(.attempt)' s.out)" '[1,1]'
    done
}

@test "so does one that takes its time over TERM, and one that is dead before the worker hears" {
    start_worker w -j 2 -- sh -c '[ $WARREN_TASK_ID = t1 ] || trap "until [ -e go ]; do sleep 0.05; done; exit 0" TERM
        echo $$ >$WARREN_TASK_ID; echo >>runs; sleep 600 & wait'
    spawn s broker-submit -q "$NAME" <(tasks 2)
    await has_lines runs 2
    mapfile -t tree < <(tree_of "$(pid_of w)")
    kill -TERM "$(<t1)"
    while ! is_gone "$(<t1)"; do :; done
    kill -TERM "${tree[@]}" 2>/dev/null || true
    await queue_has '.workers == 0 and .waiting == 1'
    touch go
    await_exit w 0
    broker-worker -q "$NAME" --drain -- cat
    await_exit s 0
    assert_all_once s.out 2
}

@test "a TERM for the worker alone, or for the command alone, changes no result" {
    start_worker w -- sh -c 'kill -TERM $$'
    run -1 submit <(tasks 1)
    assert_jq 'map(.exit)' '[143]'
    signal TERM w
    await_exit w 0

    start_worker w -- sh -c 'trap "exit 0" TERM; '"$GATED; sleep 1"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    await test -e runs
    # So pkill -f does not reach the guards.
    assert_equal "$(for pid in $(pgrep -P "$(pid_of w)"); do tr -d '\0' <"/proc/$pid/cmdline" && echo; done | sort -u)" warren-guard
    signal TERM w
    touch go
    await_exit s 0
    assert_all_once s.out 1
}
