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

@test "a released worker does not answer the roll call, and its long task is not taken for lost" {
    released start_worker w -j 2 -- sh -c "$GATED"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    submit --client "$NAME" --detach <<<'{"id":"detached"}'
    await has_lines runs 2
    # The verdict on a real loss, which starts later, shows that this one has had its time.
    spawn lost broker-submit -q "$NAME-lost" <(tasks 1)
    NAME=$NAME-lost await queue_has '.waiting == 1'
    released broker-submit purge -q "$NAME-lost"
    await_exit lost 1
    run -0 broker-submit collect --client "$NAME"
    assert_output ''
    touch go
    await_exit s 0
    broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
}

@test "a retry that names its failed worker goes to a released one, and survives its hand-back" {
    start_worker bad -- sh -c 'touch begun; until [ -e fail ]; do sleep 0.05; done; false'
    spawn s broker-submit -q "$NAME" --retries 1 <(tasks 1)
    await test -e begun
    released start_worker old --grace 0 -- sh -c "$GATED"
    touch fail
    await test -e runs
    start_worker good -- cat
    signal TERM old
    await_exit s 0
}

@test "today's purge ends a released submitter's wait, and is not retried" {
    released spawn s broker-submit -q "$NAME" --retries 9 <(tasks 3)
    await queue_has '.waiting == 3'
    broker-submit purge -q "$NAME"
    await_exit s 1
    assert_equal "$(jq -r .status s.out | xargs)" 'ERROR ERROR ERROR'
}

@test "a released collect reads today's detached batch, and the other way round" {
    start_worker w -- cat
    for kinds in 'today released' 'released today'; do
        "${kinds% *}" submit --client "$NAME-${kinds% *}" --detach <(tasks 3)
        "${kinds#* }" broker-submit collect --client "$NAME-${kinds% *}" --expect 3 --wait "$PATIENCE" >results
        assert_all_once results 3
    done
    # What the released one took is not missing, whether today's collect or its submitter comes next.
    run -0 broker-submit collect --client "$NAME-today"
    assert_output ''
    submit --client "$NAME-today" --detach <(tasks 2)
    released broker-submit collect --client "$NAME-today" --expect 2 --wait "$PATIENCE"
    submit --client "$NAME-today" --detach <(tasks 1)
    broker-submit collect --client "$NAME-today" --expect all --wait "$PATIENCE" >results
    assert_all_once results 1
}

@test "a released submitter reads a journal with dropped tasks as one with failed tasks" {
    tasks 2 >jobs.jsonl
    spawn s broker-submit -q "$NAME" --journal j jobs.jsonl
    await queue_has '.waiting == 2'
    broker-submit purge -q "$NAME"
    await_exit s 1
    run -1 released submit --journal j jobs.jsonl
    assert_output ''
}

@test "a released worker fails a task of run clearly" {
    released start_worker w -- touch ran
    run -1 run_each --retries 1 -- touch ran <<<a
    assert_jq 'map([.status, (.reason | test("too old for --any-command")), .meta])' '[["ERROR",true,"a"]]'
    run_each --client "$NAME" --detach -- touch ran <<<a
    run -1 broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
    assert_jq 'map(.status)' '["ERROR"]'
    [[ ! -e ran ]]
}

@test "a released worker fails each task that needs what it cannot do, and runs none" {
    released start_worker w -j 4 -- touch ran
    touch in
    for keys in '"files":["in"]' '"return":["out"]' '"slots":2' '"expires":"1h"'; do
        run -1 submit <<<"{$keys}"
        assert_jq 'map([.status, (.reason | test("too old"))])' '[["ERROR",true]]'
    done
    submit --client "$NAME" --detach --retries 1 <<<'{}'
    submit --client "$NAME" --detach --results out <<<'{}'
    run -1 broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
    assert_jq 'map(.reason | test("too old"))' '[true,true]'
    [[ ! -e ran ]]
}

@test "a released collect shows no success for a task whose files it leaves behind, or that has expired" {
    submit --client "$NAME" --detach < <(printf '%s\n' '{"id":"a","return":["out"]}' '{"id":"b","expires":"1ms"}')
    start_worker w -- touch out
    run -1 released broker-submit collect --client "$NAME" --expect 2 --wait "$PATIENCE"
    assert_jq 'sort_by(.id) | map([.status, .reason[:22]])' '[["ERROR","the task has succeeded"],["ERROR","it was not run, since "]]'
}

@test "cancel ends a released submitter's tasks, which it does not retry, and spares its next batch" {
    start_worker w -j 1 -- sh -c "$GATED"
    released spawn s broker-submit -q "$NAME" --client "$NAME" --retries 9 <(tasks 3)
    await test -e runs
    broker-submit cancel -q "$NAME" --client "$NAME"
    await_exit s 1
    assert_equal "$(jq -r '.status + " " + .reason' s.out | uniq -c | xargs)" '3 ERROR cancelled'
    touch go
    released submit --client "$NAME" <(tasks 3)
}

@test "cancel takes the waiting tasks from a released worker, and says that the others run on" {
    released start_worker w -j 1 -- sh -c "$GATED"
    spawn s broker-submit -q "$NAME" --client "$NAME" -k <(tasks 3)
    await test -e runs
    await queue_has '.waiting == 2'
    run -75 broker-submit cancel -q "$NAME" --client "$NAME"
    assert_output --partial 'of an earlier release'
    touch go
    await_exit s 1
    assert_equal "$(jq -r .status s.out | xargs)" 'OK CANCELLED CANCELLED'
    assert_equal "$(jq -c '[has("submitted"), has("started")]' s.out | uniq)" '[true,false]'
}

@test "--resume-failed redoes a task on a released worker, and a released submitter refuses that journal" {
    released start_worker w -- test -e mended
    tasks 1 >jobs.jsonl
    run -1 submit --journal j --resume-failed --output done.jsonl jobs.jsonl
    run -65 released submit --journal j jobs.jsonl
    touch mended
    submit --journal j --resume-failed --output done.jsonl jobs.jsonl
    assert_equal "$(jq -r .status done.jsonl | xargs)" 'EXECUTION_ERROR OK'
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
