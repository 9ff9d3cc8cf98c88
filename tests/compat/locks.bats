#!/usr/bin/env bats
# Released and today's sites on one lock.
# shellcheck disable=SC2016
load ../e2e/helpers
load ../e2e/locks/helpers
load released

setup_file() { use_broker; }

# Two loops of each kind count to 60 under the lock.
contend() {
    local loop
    for loop in {released,today}-{1,2}; do
        "${loop%-*}" spawn "$loop" sh -ec 'for _ in $(seq 15); do lamport-site run x -- section sh -ec "$0"; done' \
            'lamport-site set n $(($(lamport-site get n --default 0) + 1))'
    done
    for loop in {released,today}-{1,2}; do await_exit "$loop" 0; done
    assert_history 61
    assert_equal "$(lamport-site get --name x n) $(released lamport-site get --name x n)" '60 60'
}

@test "they contend for a lock that the release made" {
    released lamport-site run x -- section true
    contend
}

@test "they contend for a lock that today's tools made" {
    lamport-site run x -- section true
    contend
}

@test "each sees the other hold, and follows it when it is killed" {
    for pair in 'released today' 'today released'; do
        read -r holder waiter <<<"$pair"
        rm -f child
        "$holder" hold a
        "$waiter" queue_up b
        "$waiter" lock_is '.holders[0].site == "a" and .waiters[0].site == "b"'
        signal KILL a
        await_exit b 0
    done
    assert_history 4
}

@test "today's writes, the release rewrites the ledger, today's reads" {
    lamport-site run --once monday x -- section lamport-site set --json a '{"k":[1,2]}'
    released lamport-site run --once tuesday x -- section lamport-site set b 2
    for day in monday tuesday; do lamport-site run --once $day x -- false; done
    lamport-site run x -- section true
    assert_equal "$(lamport-site dump x | jq -sc 'map(.value)')" '[{"k":[1,2]},"2"]'
    assert_history 3
}
