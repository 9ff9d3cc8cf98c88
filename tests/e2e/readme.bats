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
    assert_line --index 0 --partial '"id":"t1","status":"OK","data":"3\n"'
    assert_equal "${lines[*]:1}" '7 11'
}

@test "any command" {
    run_example < <(manual_example README 3)
    assert_output $'a.wav a.mp3\nb.wav b.mp3'
}

@test "locks" {
    run_example < <(manual_example README 4)
    assert_output --regexp $'^holding token [0-9]+\nreporting\nrun [^\n]* exit=0\n8000$'
    run_example < <(manual_example README 4)
    assert_output --regexp $'^holding token [0-9]+\nrun [^\n]* exit=0\n8001$'
}

@test "a leader" {
    run_example < <(manual_example README 5)
    assert_regex "${lines[-1]}" '^ELECTION OK.*\bb\b'
}

@test "chat" {
    run_example < <(manual_example README 6)
    assert_output --partial '#alerts <cron> backup failed'
}

@test "an order" {
    run_example < <(manual_example README 7)
    assert_output --partial '{"event":"assigned","id":"o1","courier":"c1"'
}
