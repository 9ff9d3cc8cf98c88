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

@test "the release never enters a kept slot, and its rewrites lose none" {
    released spawn_fed resident lamport-site --lease 1
    for site in a b; do rm -f child && hold $site --slots 2 --lease 1 --keep-on-failure; done
    feed resident '{"op":"lock","name":"x","slots":2}'
    await lock_is '.waiters[0]'
    for site in a b; do signal KILL $site; done
    run -1 released lamport-site run -w 7 --slots 2 --lease 1 x -- true
    assert_equal "$(replies resident)" ''
    lock_is '.holders | map([.site, .slot, .slots, .kept]) == [["a", 1, 2, true], ["b", 2, 2, true]]'
    lamport-site release --site b x
    run -0 lamport-site history x
    assert_output --partial 'an older lamport-site has used this lock'
    lamport-site release --site a x
    await_event resident '.event == "locked"'

    lamport-site acquire --lease 1 y
    run -1 released lamport-site run -w 7 --lease 1 y -- true
    lamport-site release y
    released lamport-site run -n y -- true
}

@test "today's slots are numbered beside the release's" {
    released spawn old lamport-site run --slots 3 x -- stubborn
    await test -e child
    seq 6 | xargs -P 6 -I@ lamport-site run --slots 3 x sh -c 'flock -n "slot$WARREN_SLOT" sleep 0.1'
    touch finish
    await_exit old 0
}

@test "break does not claim to have stopped a released holder" {
    released hold old
    run -1 lamport-site break x
    assert_output --partial 'an older lamport-site'
    run -1 lamport-site run -n x true
    touch finish
}

@test "each is re-entrant inside the other" {
    run -0 released lamport-site run x -- "$BUILD/bin/lamport-site" run -n x echo in
    assert_output in
    old=("$WARREN_RELEASED/lamport-site" run -n x --)
    run -0 lamport-site run x "${old[@]}" "${old[@]}" echo in
    assert_output in
}

@test "a ledger that the release made is guarded once today's tools have seen it" {
    released lamport-site run x -- true
    lamport-site status x
    "$PYTHON" -c 'import os, pika
pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel().queue_delete("warren.lock.%s/x" % os.environ["NAME"])'
    run -65 lamport-site run x true
}

@test "a key of --once holds for both kinds, around and within each other's runs" {
    for outer in released today; do
        for inner in "$WARREN_RELEASED" "$BUILD/bin"; do
            key=$outer$inner
            "$outer" lamport-site run x -- "$inner/lamport-site" run --once "$key" x -- true
            # A large change makes that kind store all variables afresh.
            "$outer" lamport-site run x -- lamport-site set large "$(printf 'x%.0s' {1..5000})"
            for kind in released today; do "$kind" lamport-site run --once "$key" x -- touch ran; done
        done
    done
    [[ ! -e ran ]]
}
