#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2154
load helpers

setup_file() {
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS='-rabbit channel_tick_interval 500' \
        own_broker --set consumer_timeout=3000 --set max_message_size=1000000
}

@test "SIGKILL of a worker, the submitter and the broker in mid-batch loses nothing" {
    tasks 600 >jobs.jsonl
    # Task N waits for the file "open" to hold at least N, so each kill lands in mid-batch.
    work=(sh -c 'n=$(cat); until read open <open && [ "$n" -le "$open" ]; do sleep 0.05; done; printf $n')
    batch=(broker-submit -q "$NAME" --journal journal --output done.jsonl --window 100 jobs.jsonl)
    echo 150 >open
    start_worker first -j 2 --renew 1 -- "${work[@]}"
    spawn s "${batch[@]}"
    await has_lines done.jsonl 100
    signal KILL first
    start_worker second -j 2 --renew 1 -- "${work[@]}"
    echo 300 >open
    await has_lines done.jsonl 200
    signal KILL s
    await_exit s
    spawn s "${batch[@]}"
    echo 450 >open
    await has_lines done.jsonl 350
    kill_broker
    restart_broker
    echo 600 >open
    await_exit s 0
    assert_all_once done.jsonl 600
    [[ ! -e journal ]]
    assert_equal "$(grep -c 'lost the broker' s.err)" 1
}

@test "across many crashes, stdout misses no result and --output has each once" {
    start_worker w --persistent -- "${ECHO[@]}"
    tasks 4000 >jobs.jsonl
    for form in '>>printed' '--output done.jsonl'; do
        touch "${form##*[> ]}"
        for lines in 300 900 1500 4000; do
            # The input stays open, so the batch cannot end before the kill.
            spawn_fed s bash -c "exec broker-submit -q $NAME --journal journal --window 200 $form jobs.jsonl -"
            await has_lines "${form##*[> ]}" "$lines"
            signal KILL s
            end_input s
            await_exit s
        done
        sh -c "broker-submit -q $NAME --journal journal $form" <jobs.jsonl
    done
    assert_all_once done.jsonl 4000
    assert_all_once <(jq -sc 'unique_by(.id)[]' printed) 4000
}

@test "a task that outlasts consumer_timeout runs once" {
    start_worker w --renew 1 -- sh -c 'echo >>runs; sleep 6; cat'
    run -0 submit <(tasks 1)
    assert_jq 'map([.status, .attempt])' '[["OK",1]]'
    assert_equal "$(wc -l <runs) $(<w.err)" '1 '
    signal TERM w
    await_exit w 0
}

@test "--keep-order outlasts consumer_timeout, also with a journal that is resumed" {
    start_worker w -j 2 --renew 0.5 -- sh -c 'read -r n; [ $n != 1 ] || until [ -e go ]; do sleep 0.05; done; echo $n >>runs; printf $n'
    tasks 20 >jobs.jsonl
    spawn journalled broker-submit -q "$NAME" -k --journal journal jobs.jsonl
    await has_lines runs 19
    spawn other broker-worker -q "$NAME-2" --renew 0.5 -j 2 -- sh -c 'read -r n; [ $n != 1 ] || sleep 6; printf $n'
    spawn plain broker-submit -q "$NAME-2" -k jobs.jsonl
    await_exit plain 0
    assert_equal "$(jq -j .data plain.out)" "$(seq 20 | tr -d '\n')"
    refute grep 'lost the broker' plain.err journalled.err

    signal KILL journalled
    await_exit journalled
    touch go
    submit -k --journal journal jobs.jsonl >results
    assert_equal "$(jq -j .data results) $(wc -l <runs)" "$(seq 20 | tr -d '\n') 20"
    refute grep 'warren.kept.warren' <(rabbitctl list_queues name)
}

@test "what --keep-order has put aside for a named client is collected unless it was printed" {
    start_worker w -j 3 --renew 0.5 -- sh -c 'read -r n; case $n in 1 | 4) until [ -e go$n ]; do sleep 0.05; done ;; esac; printf $n'
    spawn s broker-submit -q "$NAME" -k --client "$NAME" <(tasks 6)
    await has_messages "warren.kept.$NAME" 4
    touch go1
    await has_messages "warren.kept.$NAME" 2
    signal INT s
    await_exit s 130
    touch go4
    broker-submit collect --client "$NAME" --expect 3 --wait "$PATIENCE" >rest
    assert_equal "$(jq -j .data s.out) $(jq -r .data rest | sort | xargs)" '123 4 5 6'
}

@test "--keep-order goes on if the broker has no room for what it would put aside" {
    rabbitctl set_policy "$NAME" "^warren[.]kept[.]$NAME\$" '{"max-length":1,"overflow":"reject-publish"}'
    start_worker w -j 2 --renew 0.5 -- sh -c 'read -r n; [ $n != 1 ] || until [ -e go ]; do sleep 0.05; done; printf $n'
    spawn s broker-submit -q "$NAME" -k --client "$NAME" <(tasks 5)
    await has_messages "warren.kept.$NAME" 1
    touch go
    await_exit s 0
    assert_equal "$(jq -j .data s.out)" 12345
    refute grep 'refused a result' s.err
}

@test "a frozen broker: a clear message, no hang on SIGINT, and the batch ends well" {
    start_worker w --heartbeat 1 --renew 1 -j 1 -- sh -c "$GATED"
    spawn s broker-submit -q "$NAME" --heartbeat 1 <(tasks 3)
    spawn_fed impatient broker-submit -q "$NAME-2"
    feed impatient '{}'
    await_stderr impatient 'no worker'
    spawn leaver broker-worker -q "$NAME-3" -- cat
    await_event leaver '.event == "ready"'
    await test -e runs

    freeze_broker
    signal INT impatient
    signal INT leaver
    await_stderr s 'it was silent for 2s'
    await_stderr w 'it was silent for 2s'
    await_exit impatient 130
    await_exit leaver 0
    run -69 submit --connect-timeout 0.3 </dev/null
    thaw_broker
    assert_output --regexp 'cannot reach the broker at 127.0.0.1:[0-9]+: no answer within 300ms'
    touch go
    await_exit s 0
    assert_all_once s.out 3
}

@test "a resource alarm: a clear message, no hang on SIGINT, and the batch ends well" {
    start_worker w -- cat
    rabbitctl set_vm_memory_high_watermark 0
    spawn s broker-submit -q "$NAME" <(tasks 20)
    spawn impatient broker-submit -q "$NAME" --lines <(for _ in $(seq 50); do printf '%500000s\n' x; done)
    await_stderr s 'blocks publishers: low on memory'
    await_stderr impatient 'blocks publishers'
    signal INT impatient
    await_exit impatient 130
    rabbitctl set_vm_memory_high_watermark 0.4
    await_exit s 0
    assert_all_once s.out 20
}

@test "under a resource alarm ps and cancel say so, and change nothing" {
    start_worker w -j 1 -- sh -c "$GATED"
    submit --client "$NAME" --detach <(tasks 2)
    submit --client "$NAME-other" --detach <(tasks 2)
    await test -e runs
    rabbitctl set_vm_memory_high_watermark 0
    spawn ps broker-submit ps -q "$NAME"
    spawn cancel broker-submit cancel -q "$NAME" --client "$NAME"
    await has_exited ps
    await has_exited cancel
    rabbitctl set_vm_memory_high_watermark 0.4
    for each in ps cancel; do
        await_exit $each 75
        await_stderr $each 'alarm clears'
    done
    await queue_has '.waiting == 3'
}

@test "a cancellation outlives the broker, and holds for a worker that connects as it comes back" {
    spawn s broker-submit run -q "$NAME" <(seq 3) -- touch ran
    await queue_has '.waiting == 3'
    # With another client's task in the queue, Ctrl-C leaves ours to the workers.
    run_each --client "$NAME" --detach -- true <<<a
    signal INT s
    await_exit s 130
    queue_has '.waiting == 4'
    rabbitctl stop_app
    spawn w broker-worker -q "$NAME" --any-command --drain
    rabbitctl start_app
    await_exit w 0
    assert_equal "$(events w '.event == "task"' | jq -r .status | sort | xargs)" 'CANCELLED CANCELLED CANCELLED OK'
    [[ ! -e ran ]]
}

@test "cancel just after a restart of the broker waits for the workers to be back" {
    start_worker w --any-command --renew 0.5
    run_each --client "$NAME" --detach -- sh -c 'echo $$ >pid; exec sleep 600' <<<a
    NAME=client.$NAME.held await queue_has '.waiting >= 1'
    rabbitctl stop_app
    rabbitctl start_app
    run -0 broker-submit cancel -q "$NAME" --client "$NAME"
    is_gone "$(<pid)"
}

@test "a log that makes a result too large for the broker is cut" {
    start_worker w -- sh -c 'seq 400000 >&2; echo fine'
    run -0 submit <(tasks 1)
    assert_jq 'map([.data, .log[:4], .log[-7:], (.log | test("is cut here"))])' '[["fine\n","1\n2\n","400000\n",true]]'
}

@test "a task or a result over the broker's size limit fails alone, and its neighbours run once" {
    start_worker w -- sh -c 'echo >>runs; [ $WARREN_TASK_ID = loud ] && head -c 2000000 /dev/zero || cat'
    run -1 --separate-stderr submit -k <(tasks 20; printf '{"id":"big","data":"%2000000s"}\n{"id":"loud"}\n' x; tasks 40 | tail -n 20)
    assert_jq 'map(select(.status != "OK") | [.id, .status, (.reason | test("larger than the broker.s limit.* 1000000$"))])' \
        '[["big","ERROR",true],["loud","WORKER_ERROR",true]]'
    assert_all_once <(grep '"OK"' <<<"$output") 40
    assert_equal "$(wc -l <runs)" 41
}

@test "a worker serves a quorum queue that is deleted and at once made again by the next batch" {
    tasks 3 >jobs.jsonl
    start_worker w --queue-type quorum -- cat
    submit --queue-type quorum jobs.jsonl
    "$PYTHON" -c 'import os, pika, sys
pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel().queue_delete(sys.argv[1])
os.execvp(sys.argv[2], sys.argv[2:])' "$NAME" timeout "$PATIENCE" broker-submit -q "$NAME" --queue-type quorum jobs.jsonl >results
    assert_all_once results 3
}

@test "a work queue that is deleted is made again, and an orderly end leaves no queue behind" {
    start_worker w --renew 0.1 -- sh -c 'sleep 0.3; cat'
    rabbitctl list_queues name | sort >before
    spawn_fed s broker-submit -q "$NAME" --statuses
    feed s "$(tasks 1)"
    await_event s '.event == "result"'
    signal TERM w
    await_exit w 0
    rabbitctl delete_queue "$NAME"
    feed s "$(tasks 2 | tail -n 1)"
    end_input s
    await queue_has '.waiting == 1'
    broker-worker -q "$NAME" --drain -- cat
    await_exit s 0
    assert_equal "$(rabbitctl list_queues name | sort | comm -13 before -)" ''
}
