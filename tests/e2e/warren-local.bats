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
