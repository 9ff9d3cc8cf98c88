#!/usr/bin/env bats
# Released and today's submitters and workers on one queue.
# shellcheck disable=SC2016,SC2154
load ../e2e/batch/helpers
load released

setup_file() { use_broker; }

# batch_across SUBMITTER WORKER: with statuses, a retry and a failure.
batch_across() {
    "$2" start_worker w -- sh -c 'read -r n; echo half >&3; printf $n; [ $n != 2 ] && [ $n$WARREN_ATTEMPT != 31 ]'
    run -1 --separate-stderr "$1" submit -k --statuses --retries 1 < <(tasks 3)
    assert_jq 'map(select(.event == "result") | [.id, .status, .data, .attempt])' \
        '[["t1","OK","1",1],["t2","EXECUTION_ERROR","2",2],["t3","OK","3",2]]'
    assert_jq 'map(select(.event == "status" and .id == "t1") | .reason)' '["EXECUTING","half","DONE"]'
}

@test "a released submitter and today's worker" {
    batch_across released today
}

@test "today's submitter and a released worker" {
    batch_across today released
    assert_released w
}

@test "the count of attempts passes from one kind of worker to the other" {
    tasks 1 >jobs.jsonl
    spawn s broker-submit -q "$NAME" jobs.jsonl
    local attempt=0
    for kind in released today released; do
        "$kind" start_worker w -- sh -c 'echo $WARREN_ATTEMPT >>attempts; exec sleep 600'
        await has_lines attempts $((++attempt))
        signal KILL w
    done
    start_worker w -- cat
    await_exit s 1
    assert_equal "$(xargs <attempts) $(jq -r .status s.out)" '1 2 3 WORKER_ERROR'
}

@test "a task that is marked for later workers is refused, and not run" {
    for kind in released today; do
        "$kind" start_worker w -- touch ran
        run -0 "$PYTHON" "$ROOT/tests/e2e/batch/task_peer.py" mislabel "$NAME"
        assert_output --partial 'differs from its correlation_id'
        signal TERM w
        await_exit w 0
    done
    [[ ! -e ran ]]
}
