#!/usr/bin/env bats
# Two runs that choose the same name or key, and errors that a tool meets again and again.
# shellcheck disable=SC2016,SC2030,SC2031,SC2086,SC2154
load batch/helpers

setup_file() { own_broker; }

# use_vhost NAME: makes it, and points AMQP_URL there.
use_vhost() {
    rabbitctl add_vhost "$1"
    rabbitctl set_permissions -p "$1" warren '.*' '.*' '.*'
    export AMQP_URL=$BROKER_URL/$1
}

@test "a task that a journal had not noted yet does not lend its result to other input" {
    spawn_fed first broker-submit run -q "$NAME" --journal j -- echo
    feed first monday
    await queue_has '.waiting == 1'
    signal KILL first
    await_exit first
    # As after a crash before the broker's confirm.
    sed -i '/^sent/d' j
    spawn second sh -c 'echo tuesday | broker-submit run -q "$0" --journal j --raw -- echo' "$NAME"
    await queue_has '.waiting == 2'
    start_worker w --any-command -j 1
    await_exit second 0
    assert_equal "$(<second.out)" tuesday
}

@test "a journal says so when it skips tasks that were done on another broker" {
    start_worker w --any-command
    run_each --journal j --resume-failed -- true <<<a
    run -0 run_each --journal j --resume-failed -- true <<<a
    assert_output ''
    use_vhost production
    run -0 run_each --journal j --resume-failed -- true <<<a
    assert_output --regexp 'the journal j was begun on the broker 127.0.0.1:[0-9]+, virtual host "/"'
}

@test "--once says so when another command has used its key" {
    export WARREN_GROUP=$NAME
    lamport-site run --once monday db echo backup
    lamport-site run db lamport-site run --once tuesday db echo backup
    # A large change makes the ledger store all variables afresh.
    lamport-site run db lamport-site set large "$(printf 'x%.0s' {1..5000})"
    for day in monday tuesday; do
        for around in '' 'lamport-site run db'; do
            run -0 $around lamport-site run --once $day db echo backup
            assert_output ''
            run -0 $around lamport-site run --once $day db echo vacuum
            assert_output --partial "skipped, since another command has succeeded with the key \"$day\""
        done
    done
}

@test "a node of another group that shares a term file does not take the term back" {
    start() {
        spawn "$1" election-probe node --id host --listen 0 --state-dir state
        await_event "$1" '.event == "leader"'
    }
    term_of() { events "$1" '.event == "leader"' | jq -s last.term; }
    start quiet
    for _ in {1..4}; do
        start busy
        signal TERM busy
        await_exit busy
    done
    before=$(term_of busy)
    election-probe elect "$(events quiet '.event == "ready"' | jq -r .listen)"
    await_event quiet '.event == "leader"' 2
    start busy
    (($(term_of busy) > before))
}

@test "a tool that cannot connect again says why" {
    use_vhost closing
    start_worker w -- cat
    rabbitctl set_vhost_limits -p closing '{"max-connections":0}'
    rabbitctl close_all_connections -p closing maintenance
    await_stderr w 'connection limit'
}

@test "a virtual host without room for a queue is named by a worker, a numbered site and a C++ program" {
    use_vhost crowded
    submit --detach --client "$NAME" <(tasks 1)
    rabbitctl set_vhost_limits -p crowded '{"max-queues":1}'
    spawn w broker-worker -q "$NAME" -- cat
    spawn program bounded-buffer x consume 1
    spawn_fed site lamport-site --id 1 --sites 2
    await grep 'status, ps and cancel.*queue limit' w.err
    await_stderr site 'queue limit'
    await_stderr program 'queue limit'
}

@test "a process whose name was taken while it was away says so" {
    start_broker_proxy proxy
    spawn first courier-node serve --url "$PROXY_URL" --region "$NAME" --name "$NAME" -- true
    await_event first '.event == "ready"'
    signal STOP first
    link proxy refuse
    spawn second courier-node serve --region "other-$NAME" --name "$NAME" -- true
    await_event second '.event == "ready"'
    link proxy heal
    signal CONT first
    await_stderr first 'is still taken'
}
