#!/usr/bin/env bats
# Tasks that outlive their worker's connection, and what becomes of them when the worker does not.
# shellcheck disable=SC2016,SC2030,SC2031,SC2154
load helpers

setup_file() { own_broker; }

# As GATED. Two runs at once leave the file "overlap".
EXCLUSIVE='exec 9>>lock; flock -n 9 || touch overlap; '$GATED

@test "running tasks ride through closed connections and a crash of the broker" {
    work=(sh -c 'echo $WARREN_TASK_ID >>runs; until [ -e go-$WARREN_TASK_ID ]; do sleep 0.05; done; cat; touch $WARREN_TASK_ID')
    start_worker w -j 2 -- "${work[@]}"
    spawn s broker-submit -q "$NAME" <(tasks 2)
    await has_lines runs 2
    start_worker idle -- "${work[@]}"
    await is_held 2
    for _ in 1 2 3; do
        await queue_has '.workers == 2'
        rabbitctl close_all_connections test
    done
    kill_broker
    touch go-t1
    await test -e t1
    restart_broker
    await_event s '.id == "t1"'
    touch go-t2
    await_exit s 0
    assert_all_once s.out 2
    assert_equal "$(sort runs | xargs) $(jq -sc 'map(.attempt)' s.out)" 't1 t2 [1,1]'
    signal TERM w
    await_exit w 0
    has_no_holding_queue
    has_messages "$NAME" 0
    refute grep -v 'the broker at' w.err
}

@test "a lease outlives a connection that the broker still believes in" {
    start_broker_proxy proxy
    start_worker w --url "$PROXY_URL,$BROKER_URL" --heartbeat 1 --renew 0.5 -- sh -c "$GATED"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    await is_held
    link proxy silence
    await_stderr w 'lost the broker'
    await queue_has '.workers == 1'
    touch go
    await_exit s 0
    signal TERM w
    await_exit w 0
    assert_equal "$(wc -l <runs)" 1
    has_messages "$NAME" 0
}

@test "under an alarm a lease does not run out, a worker that leaves adds no task, and collect works" {
    broker-submit -q "$NAME-2" --client "$NAME" --detach <(tasks 2)
    broker-worker -q "$NAME-2" --drain -- cat
    start_worker w --lease 3 -- sh -c "$GATED"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    await is_held
    broker-submit -q "$NAME-3" --detach <(tasks 3)
    spawn leaver broker-worker -q "$NAME-3" -j 3 --grace 0 -- sh -c 'echo >>begun; exec sleep 600'
    await has_lines begun 3
    rabbitctl set_vm_memory_high_watermark 0
    await_stderr w 'blocks publishers'
    signal TERM leaver
    # That takes longer than the lease.
    await_exit leaver 0
    run -0 --separate-stderr timeout "$PATIENCE" broker-submit collect --client "$NAME"
    rabbitctl set_vm_memory_high_watermark 0.4
    assert_jq 'map(.id) | sort' '["t1","t2"]'
    touch go
    await_exit s 0
    assert_equal "$(wc -l <runs)" 1
    await has_messages "$NAME-3" 3
}

@test "a busy worker keeps its queue from expiring" {
    start_worker w -j 1 --renew 0.5 -- sh -c 'read -r n; [ $n != 1 ] || sleep 8; printf $n'
    submit --client "$NAME" --detach <(tasks 3)
    rabbitctl set_policy "$NAME" "^$NAME\$" '{"expires":3000}'
    broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE" >results
    assert_all_once results 3
}

@test "short tasks need no holding queue" {
    start_worker w -- sh -c 'sleep 0.1; cat'
    submit <(tasks 20) >results
    assert_all_once results 20
    has_no_holding_queue
}

@test "a killed worker's guard ends the commands, gives the held tasks back, and removes their queue" {
    start_worker first -j 2 --lease 1h --kill-after 1 -- sh -c '[ $WARREN_TASK_ID = t1 ] || { trap "" TERM; exec 9>>lock; flock 9; }; '"$GATED"
    spawn s broker-submit -q "$NAME" <(tasks 2)
    await is_held 2
    start_worker second -j 2 -- sh -c 'flock -sn lock true || touch overlap; cat'
    signal KILL first
    await_exit s 0
    assert_all_once s.out 2
    assert_equal "$(jq -sc 'map(.attempt)' s.out)" '[2,2]'
    [[ ! -e overlap ]]
    signal TERM second
    await has_no_holding_queue
}

@test "a worker that is cut off or frozen ends its command before its lease runs out" {
    for fault in cut frozen; do
        rm -f go runs
        start_broker_proxy proxy
        start_worker w --url "$PROXY_URL" --heartbeat 1 --lease 6 -- sh -c "trap '' TERM; $EXCLUSIVE"
        spawn s broker-submit -q "$NAME" <(tasks 1)
        await is_held
        start_worker other -- sh -c "$EXCLUSIVE"
        if [[ $fault == cut ]]; then link proxy refuse; else signal STOP w; fi
        await has_lines runs 2
        signal CONT w
        await_stderr w 'did not renew its --lease of 6s'
        link proxy heal
        await queue_has '.workers == 2'
        touch go
        await_exit s 0
        await_event s '.attempt == 2'
        for each in w other; do signal TERM $each && await_exit $each 0; done
        assert_equal "$(wc -l <runs)" 2
        has_messages "$NAME" 0
        [[ ! -e overlap ]]
    done
}

@test "a worker that is told to leave waits for the broker with a finished task's result" {
    start_broker_proxy proxy
    start_worker w --url "$PROXY_URL" --renew 0.5 -- sh -c "$GATED; touch ended"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    await is_held
    link proxy refuse
    signal TERM w
    touch go
    await test -e ended
    link proxy heal
    await_exit w 0
    await_exit s 0
    has_messages "$NAME" 0
}

@test "a lost link with nothing held leaves no holding queue" {
    start_worker w --renew 0.5 -- sh -c "$GATED"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    await is_held
    touch go
    await_exit s 0
    await_event w '.event == "task"'
    rabbitctl close_all_connections test
    await has_no_holding_queue
}

@test "with no room for a holding queue, a task still runs once, and the worker says what is missing" {
    rabbitctl add_vhost small
    rabbitctl set_permissions -p small "$(sed -E 's|.*//([^:]+):.*|\1|' <<<"$BROKER_URL")" '.*' '.*' '.*'
    export AMQP_URL=$BROKER_URL/small
    start_worker w --renew 0.5 -- sh -c "$GATED"
    submit --client "$NAME" --detach </dev/null
    rabbitctl set_vhost_limits -p small "{\"max-queues\": $(rabbitctl list_queues -p small name --no-table-headers | wc -l)}"
    submit --client "$NAME" --detach <(tasks 1)
    await_stderr w 'cannot hold the tasks'
    await_stderr w 'queue limit'
    touch go
    await_event w '.status == "OK" and .attempt == 1'
    assert_equal "$(wc -l <runs) $(wc -l <w.err)" '1 1'
}

@test "runs from a loop share the names of their quorum queues, and runs side by side do not" {
    export WARREN_QUEUE_TYPE=quorum
    atoms() { rabbitctl eval 'erlang:system_info(atom_count).'; }
    once() { assert_equal "$(submit --raw "${@:2}" <<<"{\"id\":\"same\",\"data\":\"$1\"}")" "$1"; }
    start_worker w -- cat
    once first
    once second --journal j
    atoms
    before=$(atoms)
    for n in {1..15}; do once "a$n" && once "b$n" --journal j; done
    (($(atoms) - before < 10))

    for n in {1..6}; do spawn "s$n" broker-submit -q "$NAME" <(tasks 30 | jq -c ".data = \"$n\""); done
    for n in {1..6}; do
        await_exit "s$n" 0
        assert_equal "$(jq -r .data "s$n.out" | uniq -c | xargs) $(<"s$n.err")" "30 $n "
    done
}

@test "a journal keeps its borrowed queues from other runs until it is finished" {
    export WARREN_QUEUE_TYPE=quorum
    tasks 3 >jobs.jsonl
    spawn s broker-submit -q "$NAME" --journal j jobs.jsonl
    await grep -q '^sent 3' j
    signal KILL s
    await_exit s
    start_worker w -- tee -a runs
    await_event w '.event == "task"' 3
    submit --journal other <<<'{"data":"x"}'
    submit --journal j jobs.jsonl >results
    assert_all_once results 3
    assert_equal "$(wc -c <runs)" 4
}
