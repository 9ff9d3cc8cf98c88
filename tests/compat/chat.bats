#!/usr/bin/env bats
# Released and today's chat servers and clients in one network.
load ../e2e/helpers
load ../e2e/chat/helpers
load released

@test "all hear all through a released relay, share one log, and fail over to the other kind" {
    serve a --log chat.log
    released serve b --peer "${PORT[a]}" --log chat.log
    serve c --peer "${PORT[b]}" --log chat.log
    assert_released b
    await_members 3 a b c
    released talker ann "${PORT[a]}"
    talker bob "${PORT[b]}"
    talker cat "${PORT[c]}"
    start_talk
    signal KILL a
    await_event ann '.event == "failover"'
    talk_on
    end_talk
    released ctl c shutdown
    await_exit b 0
    await_exit c 0
    check_history chat.log
}
