#!/usr/bin/env bats
# The lock, the shared log and the shutdown.

load ../helpers
load helpers

logged() { [[ $(jq -r .text chat.log | paste -sd ' ') == "$*" ]]; }

@test "the lock is fair: 1, 2, 3, 1" {
    triangle
    feed a '{"op":"lock","id":1}'
    await_event a '.event == "locked" and .id == 1'
    feed b lock
    await status_is c '.token.waiters == ["b"]'
    feed c lock
    await status_is a '.token | .holder == "a" and .waiters == ["b", "c"] and .generation >= 1'
    feed a unlock lock
    await_event a '.event == "unlocked"'
    await_event b '.event == "locked"'
    await status_is b '.locked and .token.waiters == ["c", "a"]'
    ctl b unlock
    await_event c '.event == "locked"'
    refute has_events a '.event == "locked"' 2
    ctl c unlock
    await_event a '.event == "locked"' 2
    run -1 ctl b unlock
    run -75 ctl b lock --wait 0.1
    await status_is a '.token.waiters == []'
    run -0 election-probe status "${PORT[a]}" --expect 3
    run -0 ctl a elect
    assert_output --partial '"leader":"c"'
    status_is a '.locked'
}

@test "a dead holder's token is made again, and a server cut off alone makes none" {
    triangle
    local first
    first=$(ctl a lock | jq .generation)
    feed b lock
    signal KILL a
    await_event b ".event == \"locked\" and .generation > $first"
    signal KILL b
    await_members 1 c
    run -75 ctl c lock --wait 0.3
    status_is c '.token.holder == null'
}

@test "after a merge one token survives, and the other's holder is told" {
    triangle
    ctl a lock
    isolate a
    ctl b lock
    ctl a connect "${PORT[c]}"
    await_event a '.event == "lost"'
    await status_is a '.token.holder == "b"'
    status_is b '.locked'
    run -75 ctl a unlock
}

@test "with --quorum a minority has no token, and cannot shut down" {
    triangle --quorum 2
    ctl a lock
    isolate a
    await_event a '.event == "lost"'
    run -75 ctl a lock --wait 0.3
    run -1 ctl a shutdown
    ctl b lock
}

@test "nothing is logged while the operator has the lock, nor anything private" {
    triangle --log chat.log
    client ann "${PORT[a]}"
    feed ann 'say one' 'tell ann secret'
    await logged one
    ctl b lock
    tell_all a two
    await status_is b '.token.waiters | index("a") and index("c")'
    mv chat.log chat.log.1
    ctl b unlock
    await logged two
    assert_equal "$(jq -r .text chat.log.1)" one
}

@test "a frozen holder wakes after the token was made again, and a torn line is repaired" {
    triangle --log chat.log --link-timeout 1
    ctl a lock
    tell_all a one
    await status_is a '.token.waiters | length == 3'
    signal STOP a
    await logged one
    printf '{"event":"message","from":"torn' >>chat.log
    feed a unlock
    tell_all b two
    await logged one two
    signal CONT a
    await_members 3 a
    tell_all a three
    await status_is a '.unlogged == 0'
    await logged one two three
    jq -se 'map(.generation) | . == sort' chat.log
}

@test "the log refuses a token that has been made again" {
    triangle --log chat.log
    ctl a lock
    isolate a
    tell_all b one
    await logged one
    ctl a unlock
    tell_all a two
    await status_is a '.token.holder == null and .unlogged == 1'
    logged one
    ctl a connect "${PORT[b]}"
    await logged one two
}

@test "a restarted network goes on with its log" {
    local text
    for text in one two; do
        serve a --log chat.log
        tell_all a "$text"
        signal TERM a
        await_exit a 0
        end_input a
    done
    assert_equal "$(jq -c '[.text, .generation]' chat.log | paste -s)" $'["one",1]\t["two",2]'
}

@test "a log that cannot be written is reported, and ends in status 74" {
    serve a --log chat.log
    mkdir folder && mv -T chat.log old.log && mv folder chat.log
    tell_all a one
    await_stderr a 'the messages are kept'
    rmdir chat.log
    await logged one
    rm chat.log && mkdir chat.log
    tell_all a two
    signal TERM a
    await_exit a 74
}

# A talker is nearly always cut off with a line unsaid, and then must say so. All else exit 0.
await_shut_down() {
    await has_exited "$1"
    if grep -qE 'not accepted|may be unsaid' "$1.err"; then await_exit "$1" 75; else await_exit "$1" 0; fi
}

@test "shutdown under load delivers and logs every message, and stops everyone" {
    triangle --log chat.log --trace
    talker ann "${PORT[a]}" "${PORT[b]}"
    talker bob "${PORT[b]}"
    talker cat "${PORT[c]}"
    ctl b lock
    start_talk
    run -0 ctl a shutdown
    assert_output '{"event":"shutdown"}'
    for name in a b c ann bob cat; do
        await_shut_down "$name"
        assert_equal "$(tail -n 1 "$name.out")" '{"event":"shutdown"}'
    done
    check_history chat.log
    refute grep -q failover ann.out
    has_events b '.event == "lost"'
    has_events b '.step == "probe" and .to == "a"'
    has_events c '.step == "quiet"'
}

@test "a leader that dies during a shutdown does not hang it, even below the quorum" {
    triangle --log chat.log --trace --quorum 3 --link-timeout 60
    talker ann "${PORT[a]}"
    talker bob "${PORT[b]}"
    start_talk
    # The file lock keeps every server busy, so the search cannot end before the leader is dead.
    spawn locker flock -F chat.log sh -c 'echo held >&2; exec sleep infinity'
    await_stderr locker held
    talk_on
    feed a shutdown
    await_event a '.step == "drain"'
    signal KILL c
    signal KILL locker
    for name in a b ann bob; do await_shut_down "$name"; done
    check_history chat.log
}
