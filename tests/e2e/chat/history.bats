#!/usr/bin/env bats
# chat-server send, the stored history, and the readers of it.
# shellcheck disable=SC2016

load ../helpers
load helpers

stored_pair() {
    serve a --state-dir state --rate 0 "$@"
    serve b --state-dir state --rate 0 --peer "${PORT[a]}" "$@"
    await_members 2 a b
}

@test "thirty alerts at once under a nickname in use all arrive, with no join and no leave" {
    stored_pair
    client cron --room alerts "${PORT[b]}"
    reserve_ports 1
    seq 30 | xargs -P 30 -n 1 chat-server send --nick cron --room alerts "$FIRST_PORT" "${PORT[a]}" -- job >out 2>&1
    assert_equal "$(<out)" ''
    await_event cron '.from == "cron" and .room == "#alerts"' 30
    assert_equal "$(texts cron | sort -k 2n)" "$(printf 'job %s\n' {1..30})"
    assert_equal "$(jq -r .event cron.out | uniq | xargs)" 'ready message'
}

@test "send takes its input as one message, however it was saved, and refuses what it cannot send" {
    serve a
    printf '\xef\xbb\xbfgr\xc3\xbcn\r\n\r\nzwei\r\n' | alert a
    printf 'gr\xfcn\r\rzwei\r  ' | alert a
    printf 'grün\r\n\r\nzwei\r\n' | iconv -f UTF-8 -t UTF-16 | alert a
    run -65 alert a </dev/null
    run -65 alert a -- <<<'not this'
    run -65 alert a < <(yes)
    assert_output --partial 'longer than 64'
    run -64 alert a forgot the dashes
    run -64 chat-server send -- no address
    run -64 alert a --room ops -- 'two rooms'
    run -64 chat-server connect --room alerts --room ops --last 1 "${PORT[a]}"
    assert_equal "$(alerts a --last 9)" 'grün  zwei grün  zwei grün  zwei'
    signal KILL a
    run -69 alert a --connect-timeout 0 -- late
}

@test "alerts outlive SIGKILL of every server, and reach one that was away and one that is new" {
    stored_pair
    alert a -- one
    chat-server send "${PORT[b]}" -- 'for another room'
    local since
    since=$(date --rfc-3339=ns)
    alert b -- two
    crash a b
    serve b --state-dir state
    alert b -- three
    serve a --state-dir state --peer "${PORT[b]}"
    await_members 2 a
    serve c --state-dir state --peer "${PORT[a]}"
    assert_equal "$(alerts c --since 12h)" 'one two three'
    crash a b c
    serve c --state-dir state
    assert_equal "$(alerts c --since "$since")|$(alerts c --last 1 2>warning)" 'two three|three'
    assert_regex "$(<warning)" 'may be incomplete.*no link'
    status_is c '.stored and .history_bytes > 0'
    assert_equal "$(stat -c %a state/c.history*| uniq)" 600
    run -64 chat-server connect --since yesterday "${PORT[c]}"
    assert_output --partial 'neither a duration'
}

@test "a server that wakes from a freeze catches up before it answers a reader" {
    stored_pair --link-timeout 1
    signal STOP b
    await_members 1 a
    chat-server send --room ALERTS "${PORT[a]}" -- missed
    spawn reader chat-server connect --room alerts --since 1h --link-timeout 60 "${PORT[b]}"
    signal CONT b
    await_exit reader 0
    has_events reader '.room == "#alerts" and .text == "missed"'
}

@test "a message that its server stored and could not confirm is not doubled by the next" {
    stored_pair --link-timeout 60
    client ann --room alerts --cursor seen "${PORT[a]}"
    serve c --state-dir state
    signal STOP b
    spawn send chat-server send --room alerts "${PORT[a]}" "${PORT[c]}" -- once
    await_text ann once
    await jq -e '.latest != []' seen
    refute has_exited send
    crash ann a
    await_exit send 0
    assert_equal "$(alerts c --cursor seen 2>/dev/null)" ''
    crash b
    serve a --state-dir state --peer "${PORT[c]}"
    assert_equal "$(alerts a --last 9)|$(alerts c --last 9)" 'once|once'
}

@test "a replay meets the live messages with no gap and no repeat, also across a failover" {
    stored_pair
    seq 30000 | chat-server connect --nick old --room alerts --lines "${PORT[a]}" >/dev/null
    client talker --room alerts --lines "${PORT[b]}"
    # The reader stops at its first line, so that its server dies with most of the replay unsent.
    spawn reader bash -c 'chat-server connect --room alerts --last 29000 --follow "$@" |
        { read -r _; touch begun; until [[ -e go ]]; do sleep 0.05; done; cat; }' - "${PORT[a]}" "${PORT[b]}"
    await test -e begun
    feed talker {30001..30100}
    spawn late chat-server connect --nick late --room alerts --since 1h --follow "${PORT[b]}"
    feed talker {30101..30200}
    crash a
    touch go
    feed talker {30201..30300}
    await grep -q '"text":"30300"' reader.out
    await grep -q '"text":"30300"' late.out
    texts reader | cmp - <(seq 1001 30300)
    texts late | cmp - <(seq 30300)
}

@test "a cursor prints what is new at any server, also what comes late from beyond a split" {
    stored_pair
    alert a -- old
    alert a -- one
    assert_equal "$(alerts a --cursor seen --last 1)" one
    assert_equal "$(alerts b --cursor seen --last 1)" ''
    ctl b disconnect a
    await_members 1 a b
    alert a -- early
    alert b -- late
    assert_equal "$(alerts b --cursor seen)" late
    ctl b connect "${PORT[a]}"
    await_members 2 a b
    assert_equal "$(alerts b --cursor seen)|$(alerts a --cursor seen)" 'early|'

    client pager --room alerts --cursor seen "${PORT[a]}"
    run -75 chat-server connect --room alerts --cursor seen "${PORT[b]}" </dev/null
    alert b -- live
    await_text pager live
    signal TERM pager
    await_exit pager 143
    assert_equal "$(alerts b --cursor seen)" ''
    run -65 chat-server connect --room ops --cursor seen "${PORT[a]}" </dev/null
    assert_output --partial 'it is for #alerts'
    echo 'my notes' >notes
    run -65 chat-server connect --cursor notes "${PORT[a]}" </dev/null
    assert_equal "$(<notes)" 'my notes'
}

@test "a cursor stays behind what its reader did not take" {
    serve a
    alert a -- one
    local read=(chat-server connect --room alerts --cursor seen "${PORT[a]}")
    run -74 sh -c '"$@" </dev/null >/dev/full' - "${read[@]}"
    # This reader dies once there is output, without having read it.
    run -141 bash -o pipefail -c '"$@" </dev/null | until read -rt 0; do sleep 0.05; done' - "${read[@]}"
    assert_equal "$(alerts a --cursor seen)" one
}

@test "a reader is told when retention has passed it, or the history is gone" {
    serve a --state-dir state --retain-size 4K
    assert_equal "$(alerts a --cursor seen)" ''
    seq 100 | chat-server connect --nick cron --room alerts --lines "${PORT[a]}" >/dev/null
    run -0 --separate-stderr chat-server connect --room alerts --cursor seen "${PORT[a]}" </dev/null
    assert_line -n 1 --partial '"event":"gap"'
    assert_regex "${stderr?}" 'may be missing.*--retain-size'
    assert_output --partial '"text":"100"'
    assert_equal "$(alerts a --cursor seen 2>&1)" ''
    crash a
    serve a --state-dir state --retain-age 0.1
    await status_is a '.history == 0'
    assert_regex "$(alerts a --since 1h 2>&1)" 'may be missing'
    serve b
    assert_regex "$(alerts b --cursor seen 2>&1)" 'may be missing'
}

@test "a private message is not replayed to the next owner of the nickname" {
    serve a --state-dir state
    client bob "${PORT[a]}"
    chat-server connect --nick ann "${PORT[a]}" <<<$'tell bob secret\nsay public' >/dev/null
    await_text bob secret
    crash a
    serve a --state-dir state
    run -0 chat-server connect --nick bob --since 1h "${PORT[a]}" </dev/null
    assert_output --partial public
    refute_output --partial secret
}

@test "a full disk is an error to the sender, holds no other server back, and heals" {
    stored_pair
    prlimit --pid "$(pid_of a)" --fsize=4096:unlimited
    run -74 alert a -- first
    assert_output --regexp 'cannot store the history in state/a.history.*File too large'
    run -74 alert a -- refused
    run -74 chat-server connect --room alerts "${PORT[a]}" <<<'say refused'
    irc ann="${IRC[a]}" <<'END'
ann > NICK ann
ann > USER ann 0 * :Ann
ann > JOIN #alerts
ann > PRIVMSG #alerts :refused
ann < 404 ann #alerts :The server cannot write
END
    status_is a '.stored == false'
    alert a "${PORT[b]}" -- second
    prlimit --pid "$(pid_of a)" --fsize=unlimited
    await_stderr a 'can be written again'
    crash a b
    serve a --state-dir state
    assert_equal "$(alerts a --last 9)" 'first second'
}

@test "what was stored and not yet logged is logged after a crash, and nothing else again" {
    serve a --state-dir state --log chat.log
    alert a -- one
    await status_is a '.unlogged == 0'
    ctl a lock
    mv chat.log chat.log.1
    alert a -- two
    crash a
    serve a --state-dir state --log chat.log
    await has_lines chat.log 1
    assert_equal "$(jq -r .text chat.log.1 chat.log | xargs)" 'one two'
}

@test "a shutdown is no success for a client with lines unsaid" {
    serve a --rate 5
    spawn_fed idle chat-server connect --nick idle "${PORT[a]}"
    spawn_fed pipe chat-server connect --nick pipe --lines "${PORT[a]}"
    spawn listener chat-server connect --nick listener --follow "${PORT[a]}"
    for nick in idle pipe listener; do await_event "$nick" '.event == "ready"'; done
    spawn hasty sh -c 'seq 1000 | exec chat-server connect --nick hasty --lines "$0"' "${PORT[a]}"
    await_text listener 1
    ctl a shutdown
    await_exit hasty 75
    await_exit pipe 75
    await_stderr pipe 'lines may be unsaid'
    await_exit idle 0
    await_exit listener 0
}
