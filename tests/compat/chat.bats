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

@test "alerts pass through a released relay to a stored history, and it is passed over by those who need more" {
    serve a --state-dir state
    alert a -- early
    released serve b --peer "${PORT[a]}"
    serve c --state-dir state --peer "${PORT[b]}"
    assert_released b
    await_members 3 a b c
    released client ann --room alerts "${PORT[b]}"
    run -69 alert b -- refused
    assert_output --partial 'too old'
    run -69 chat-server connect --last 1 "${PORT[b]}" </dev/null
    irc bob="${IRC[a]}" <<'END'
bob > CAP REQ :message-tags echo-message
bob > NICK bob
bob > USER bob 0 * :Bob
bob > CAP END
bob > MODE bob +i
bob > JOIN #alerts
bob > @+typing=active TAGMSG #alerts
bob > @+a=b PRIVMSG #alerts :tagged
bob < PRIVMSG #alerts :tagged
END
    alert b "${PORT[a]}" -- late
    await_text ann late
    released chat-server connect --nick old --room alerts "${PORT[c]}" <<<'say old' >/dev/null
    await_text ann old
    assert_equal "$(texts ann | xargs)" 'tagged late old'
    crash a b c
    serve c --state-dir state
    assert_equal "$(alerts c --since 1h)" 'early tagged late old'
}
