#!/usr/bin/env bats
# The README's examples, on the broker that the first of them starts.
# shellcheck disable=SC2154
load helpers

setup_file() {
    export BROKER_DIR=$BATS_FILE_TMPDIR/.local/state/warren-local
    BROKER_URL=$(HOME=$BATS_FILE_TMPDIR XDG_STATE_HOME='' bash -ec "$(manual_example README 1); printenv AMQP_URL")
    export BROKER_URL
}

@test "a batch" {
    run_example < <(manual_example README 2)
    assert_output $'a.wav a.mp3\nb.wav b.mp3'
}

@test "a job that runs once" {
    run_example < <(manual_example README 3)
    assert_output --regexp $'^reporting\nrun [^\n]* exit=0$'
    run_example < <(manual_example README 3)
    assert_output --regexp $'^run [^\n]* exit=0$'
}

@test "a leader" {
    run_example < <(manual_example README 4)
    assert_regex "${lines[-1]}" '^ELECTION OK.*\bb\b'
}

@test "chat" {
    run_example < <(manual_example README 5)
    assert_output --partial '#alerts <cron> backup failed'
}

@test "an order" {
    run_example < <(manual_example README 6)
    assert_output --partial '{"event":"assigned","id":"o1","courier":"c1"'
}
