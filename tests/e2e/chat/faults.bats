#!/usr/bin/env bats
# Delivery while links break and servers die, each with a checked history.

load ../helpers
load helpers

nobody_left() { refute grep -q '"left"' "${TALKERS[@]/%/.out}"; }

@test "the history checker catches a loss, a repeat and an early answer" {
    history_of() { printf '{"event":"message","text":"%s"}\n' "${@:2}" >"$1.out"; }
    TALKERS=(x y)
    history_of x 'a 1' 'b 1 re a 1'
    history_of y 'a 1' 'b 1 re a 1'
    check_history
    history_of y 'a 1'
    refute check_history
    history_of y 'a 1' 'a 1' 'b 1 re a 1'
    refute check_history
    history_of y 'b 1 re a 1' 'a 1'
    refute check_history
}

@test "a triangle loses a link under load, silently, and gets it back" {
    serve a --link-timeout 1.5
    serve b --peer "${PORT[a]}" --link-timeout 1.5
    start_proxy wire "${PORT[a]}"
    serve c --peer "$PROXY_PORT" --peer "${PORT[b]}" --link-timeout 1.5
    await status_is a '.links | length == 3'
    talker ann "${PORT[a]}"
    talker bob "${PORT[b]}"
    talker cat "${PORT[c]}"
    start_talk
    link wire silence
    await status_is a '.links | length == 2'
    link wire cut
    link wire heal
    await status_is a '.links | length == 3'
    talk_on
    end_talk
    check_history
    nobody_left
}

@test "a server is killed under a talking client, and then its spare too" {
    triangle --grace 2 --log chat.log
    talker ann "${PORT[a]}" "${PORT[b]}"
    talker bob "${PORT[b]}"
    talker cat "${PORT[c]}"
    client mortal "${PORT[b]}"
    start_talk
    signal KILL a
    await_event ann '.event == "failover" and .server == "b" and .nick == "ann"'
    talk_on
    signal STOP mortal
    signal KILL b
    # Neither was told of c.
    await_event ann '.event == "failover" and .server == "c"'
    await_event bob '.event == "failover" and .server == "c"'
    talk_on
    end_talk
    # Once the grace is over, only the one who could not move has left.
    await_event cat '.event == "left"'
    assert_equal "$(events cat '.event == "left"' | jq -r .nick)" mortal
    ctl c shutdown
    await_exit c 0
    check_history chat.log
}

@test "a server freezes under a talking client, and wakes up with its stale messages" {
    triangle --link-timeout 1.5
    talker ann --link-timeout 1.5 "${PORT[a]}" "${PORT[b]}"
    talker cat "${PORT[c]}"
    start_talk
    signal STOP a
    await_event ann '.event == "failover"'
    await_event c '.event == "leader" and .members == ["b", "c"]'
    signal CONT a
    await_members 3 a b c
    await status_is a '.clients == 0'
    talk_on
    end_talk
    check_history
    nobody_left
}

@test "SIGTERM hands a server's clients on" {
    triangle
    talker ann "${PORT[a]}"
    talker cat "${PORT[c]}"
    start_talk
    signal TERM a
    await_exit a 0
    await_event ann '.event == "failover"'
    end_talk
    check_history
    nobody_left
}

@test "a split and a merge under load: each side gets what it missed" {
    triangle --grace 0.2
    talker ann "${PORT[a]}"
    talker bob "${PORT[b]}"
    talker cat "${PORT[c]}"
    start_talk
    isolate a
    await_event ann '.event == "left"' 2
    await_event cat '.event == "left" and .nick == "ann"'
    talk_on
    ctl a connect "${PORT[b]}"
    await_event cat '.event == "joined" and .nick == "ann"'
    await_event ann '.event == "joined" and .nick == "cat"' 2
    end_talk
    check_history
}

@test "when a merge brings two nicknames together, the older keeps it" {
    serve a
    serve b
    NICK=Ann client older "${PORT[b]}"
    NICK=ann client younger "${PORT[a]}"
    ctl a connect "${PORT[b]}"
    await_event younger '.event == "renamed" and .was == "ann"'
    local nick
    nick=$(events younger '.event == "renamed"' | jq -r .nick)
    await_event older ".event == \"joined\" and .nick == \"$nick\""
    feed younger 'tell ann hello'
    await_event older ".from == \"$nick\" and .to == \"Ann\""
    refute has_events older '.event == "renamed" and .was == "Ann"'
}

@test "past the history there is a gap, and a newcomer is told nothing from before its time" {
    serve a --history 10
    serve b --history 10
    client early "${PORT[b]}"
    tell_all a {1..50}
    client late "${PORT[b]}"
    ctl b connect "${PORT[a]}"
    await_text early 50
    has_events early '.event == "gap" and .missed >= 40'
    await_event b '.event == "gap"'
    tell_all a {51..1000}
    await_text late 1000
    assert_equal "$(texts late)" "$(seq 51 1000)"
    refute has_events late '.event == "gap"'
    await status_is b '.history <= 10'
}
