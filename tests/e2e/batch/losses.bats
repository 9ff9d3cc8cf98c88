#!/usr/bin/env bats
# Tasks and results that the broker drops, and tasks that only seem lost. A verdict takes about half a
# minute, so each test has several cases going at once, each with a queue $NAME-CASE.
# shellcheck disable=SC2016,SC2154
load helpers

setup_file() { own_broker; }

# policy CASE DEFINITION: for its queue, and for those of the client of the same name.
policy() { rabbitctl set_policy "$NAME-$1" "$NAME-$1" "$2"; }

# batch CASE FLAG...: of three tasks.
batch() {
    [[ -e jobs.jsonl ]] || tasks 3 >jobs.jsonl
    spawn "$1" broker-submit -q "$NAME-$1" "${@:2}" jobs.jsonl
}

# assert_dropped CASE COUNT CAUSE
assert_dropped() {
    await_exit "$1" 1
    assert_equal "$(events "$1" ".status == \"ERROR\" and (.reason | test(\"^dropped: .*$3\"))" | jq -r .id | sort -u | wc -l)" "$2"
}

@test "a task that the broker drops gets ERROR with the likely cause" {
    policy ttl '{"message-ttl":1000}'
    policy length '{"max-length":1}'
    policy unserved '{"max-length":1000}'
    broker-submit -q "$NAME-unserved" --client "$NAME-unserved" --detach <(tasks 2)
    batch ttl
    batch length
    batch deleted --queue-type quorum
    batch journal --journal j
    # A worker that is busy with the first task answers for that one.
    spawn w broker-worker -q "$NAME-busy" -j 1 -- sh -c "$GATED"
    batch busy
    NAME=$NAME-busy await queue_has '.waiting == 2'
    rabbitctl purge_queue "$NAME-busy"
    NAME=$NAME-deleted await queue_has '.waiting == 3'
    rabbitctl delete_queue "$NAME-deleted"

    await grep -q '^sent 3' j
    signal KILL journal
    await_exit journal
    rabbitctl purge_queue "$NAME-journal"
    spawn served broker-worker -q "$NAME-journal" -- cat
    batch journal --journal j

    assert_dropped ttl 3 message-ttl
    assert_dropped deleted 3 'was deleted'
    await_event length '.status == "ERROR"' 2
    broker-worker -q "$NAME-length" --drain -- cat
    assert_dropped length 2 max-length
    await_event length '.id == "t3" and .status == "OK"'
    await_event busy '.status == "ERROR"' 2
    touch go
    assert_dropped busy 2 purge
    await_event busy '.id == "t1" and .status == "OK"'
    await_exit journal 0
    assert_all_once journal.out 3

    # Nothing is lost here, but by now the tasks have waited too long to pass in silence.
    is_noticed() { broker-submit collect --client "$NAME-unserved" 2>&1 | grep '2 tasks have not run'; }
    await is_noticed
}

@test "collect fails for a detached batch that has lost tasks or results, and says how many" {
    policy waiting '{"max-length":10}'
    policy drained '{"max-length":10}'
    policy results '{"message-ttl":1000}'
    policy expired '{"expires":1000}'
    spawn w broker-worker -q "$NAME-results" -- cat
    await_event w '.event == "ready"'
    for each in waiting drained results expired; do
        broker-submit -q "$NAME-$each" --client "$NAME-$each" --detach <(tasks 30) >/dev/null
    done
    broker-worker -q "$NAME-drained" --drain -- cat
    await_event w '.event == "task"' 30
    await has_messages "client.$NAME-results.result" 0
    is_expired() { ! rabbitctl list_queues name | grep -Fx -e "$NAME-expired" -e "client.$NAME-expired.result"; }
    await is_expired
    for each in waiting drained results expired; do spawn $each broker-submit collect --client "$NAME-$each"; done

    for each in waiting drained; do
        assert_dropped $each 20 max-length
        await_stderr $each '20 results are missing'
    done
    assert_equal "$(jq -r .id drained.out | sort -V)" "$(seq -f t%g 30)"
    assert_dropped results 30 message-ttl
    assert_dropped expired 30 expires

    # Each is reported once.
    broker-worker -q "$NAME-waiting" --drain -- cat
    run -0 broker-submit collect --client "$NAME-waiting" --expect all
    assert_jq 'map(.id) | sort' "$(jq -nc '[range(21; 31) | "t\(.)"]')"
}

@test "a task is not lost while it waits, runs, is leased, or has a worker that cannot say" {
    batch waiting
    for each in running leaving cut frozen; do
        url=$BROKER_URL
        [[ $each != cut ]] || { start_broker_proxy proxy && url=$PROXY_URL; }
        spawn "$each-worker" broker-worker -q "$NAME-$each" --url "$url" --heartbeat 300 -j 3 --grace 1h --lease 1h -- sh -c "$GATED"
        batch $each
    done
    spawn foreign-worker "$PYTHON" "$BATS_TEST_DIRNAME/task_peer.py" hold "$NAME-foreign"
    await_event foreign-worker '.event == "ready"'
    batch foreign
    NAME=$NAME-cut await is_held 3
    link proxy refuse
    await has_lines runs 12
    signal TERM leaving-worker
    signal STOP frozen-worker

    # Two verdicts on real losses, one after the other, show that the others have had their time.
    policy lost '{"message-ttl":1}'
    for _ in 1 2; do
        batch lost
        assert_dropped lost 3 message-ttl
    done
    link proxy heal
    signal CONT frozen-worker
    signal KILL foreign-worker
    touch go
    spawn late broker-worker -q "$NAME-waiting" -q "$NAME-foreign" -- cat
    for each in waiting running leaving cut frozen foreign; do
        await_exit $each 0
        assert_all_once $each.out 3
    done
}
