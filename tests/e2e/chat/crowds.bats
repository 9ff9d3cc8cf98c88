#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2154
load ../helpers
load helpers

crowd() { spawn crowd "$PYTHON" "$ROOT/tests/e2e/chat/crowd.py" "${IRC[$1]}" "$2"; }

@test "a server stays linked while 5,000 clients join one room at once" {
    (($(ulimit -Hn) > 5500)) || skip 'too few file descriptors'
    serve a
    serve b --peer "${PORT[a]}"
    await_members 2 a b
    crowd a 5000
    await_event crowd '.event == "joined"'
    status_is a '.clients == 5000'
    assert_equal "$(cat a.out b.out | jq -c 'select(.event == "link" and .state != "up")')" ''
}

@test "a server that is out of descriptors says so, and keeps room for its peers and its operator" {
    spawn_fed a prlimit --nofile=100:100 chat-server serve --id a --listen 0 --irc 0
    await_ports a
    crowd a 150
    await_event crowd '.event == "joined"'
    has_events crowd '.welcomed > 40 and .refused > 50'
    await_stderr a 'out of file descriptors'
    run -69 chat-server connect --nick late "${PORT[a]}" </dev/null
    assert_output --partial 'the server is full'

    # Nor can those who connect and say nothing take that room.
    spawn mute bash -c 'for _ in {1..60}; do exec {fd}<>"/dev/tcp/127.0.0.1/$0"; done; echo all >&2; exec sleep infinity' "${PORT[a]}"
    await_stderr mute all
    status_is a '.turned_away > 50'
    serve b --peer "${PORT[a]}"
    await_members 2 a b
    assert_equal "$(wc -l <a.err)" 1

    signal KILL crowd
    await tell_all a hello
}
