#!/usr/bin/env bats
# shellcheck disable=SC2016
load helpers

processes_of() { grep -lszF "WARREN_LOCAL_DIR=$BATS_TEST_TMPDIR" /proc/[0-9]*/environ | cut -d/ -f3; }
nothing_is_left() { [[ ! $(processes_of) ]]; }

teardown() {
    processes_of | xargs -r kill -KILL
    common_teardown
}

@test "run passes input, output and status on, and leaves no process or folder" {
    mkdir tmp
    example=$(manual_example warren-local.1 1)
    run -3 env TMPDIR="$PWD/tmp" warren-local run -- sh -c "${example#*-- }"'; cat; sleep 600 & echo $! >left; exit 3' <<<typed
    assert_output '{"event":"queue","queue":"sums","waiting":0,"workers":0}'$'\ntyped'
    assert_equal "${example%% -- *}" 'warren-local run'
    is_gone "$(<left)"
    nothing_is_left
    assert_equal "$(ls tmp)" ''
}

@test "start listens on loopback alone, and stop leaves nothing" {
    run -1 warren-local status
    assert_output '{"event":"stopped"}'
    manual_example warren-local.1 2 >example
    head -n -1 example | bash -e | grep '"event":"queue"'

    run -0 warren-local status
    assert_equal "$(jq -r .dir <<<"$output")" "$HOME/.local/state/warren-local"
    ss -Hltnp | grep -E "pid=($(processes_of | paste -sd '|'))," | awk '{ print $4 }' >addresses
    has_lines addresses 3
    run -1 grep -vE '^(127\.0\.0\.1|\[::1\]):' addresses

    run -74 sh -c 'warren-local status >/dev/full'
    run -74 sh -c 'warren-local --version >/dev/full'
    run -64 warren-local start --set heartbeat=1
    run -64 warren-local start --tls
    run -64 warren-local ctl --node 2 -- status

    tail -n 1 example | bash -e
    nothing_is_left
}

@test "the broker stops when run is killed" {
    spawn local warren-local run --dir data -- sh -c 'echo {}; exec sleep 600'
    await_event local true
    command=$(pgrep -P "$(pid_of local)" -x sleep)
    signal KILL local
    kill "$command"
    await nothing_is_left
}

# Starts the broker, and takes its port after warren-local has seen it free but before the node asks for it.
start_and_lose_the_port() {
    mkdir -p late
    printf '#!/bin/bash\nuntil [[ -e %q ]]; do sleep 0.05; done\nexec %q\n' \
        "$PWD/taken" "${WARREN_RABBITMQ_BIN:-/usr/lib/rabbitmq/bin}/rabbitmq-server" >late/rabbitmq-server
    chmod +x late/rabbitmq-server
    rm -f taken data/launcher1.pid
    WARREN_RABBITMQ_BIN=$PWD/late spawn local warren-local start --dir data
    await test -s data/launcher1.pid
    lost=$(<data/ports/amqp1)
    spawn stranger "$PYTHON" -m http.server --bind 127.0.0.1 "$lost"
    await bash -c ': <>"/dev/tcp/127.0.0.1/$0"' "$lost"
    touch taken
}

@test "a new node whose port is taken moves to another, and an old one says so" {
    start_and_lose_the_port
    await_exit local 0
    url=$(jq -r .url local.out)
    assert_not_equal "${url##*:}" "$lost"
    AMQP_URL=$url broker-submit status -q sums
    warren-local stop --dir data

    start_and_lose_the_port
    await_exit local 69
    await_stderr local "another program listens on port $lost"
    nothing_is_left
}
