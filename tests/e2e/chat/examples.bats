#!/usr/bin/env bats
# The examples of chat-server(1) and of examples/.

load ../helpers
load helpers

# The manual's ports become those that the servers here have bound.
localised() { sed "s/listen 700[12]/listen 0/; s/6667/0/; s/7001/${PORT[a]-}/g; s/7002/${PORT[b]-}/g; s/ &$//"; }

@test "the examples of chat-server(1)" {
    local line=1 id
    for id in a b; do
        spawn "$id" sh -c "exec $(manual_example chat-server.1 1 | localised | sed -n "${line}p")"
        await_ports "$id"
        line=2
    done
    await_members 2 a b
    spawn ann sh -c "exec $(manual_example chat-server.1 2 | localised)"
    await grep -q 'you are ann' ann.out
    run -0 sh -ec "$(manual_example chat-server.1 3 | localised)"
    assert_output ''
    run -0 sh -ec "$(manual_example chat-server.1 4 | localised)"
    assert_output --partial "#alerts <$(id -un)> no backup on"
    printf '#!/bin/sh\ncat >/dev/null; exit 3\n' >notify && chmod +x notify
    run -3 sh -c "$(manual_example chat-server.1 5 | localised)"
    printf '#!/bin/sh\ncat >>pages\n' >notify
    for _ in 1 2; do run -0 sh -c "$(manual_example chat-server.1 5 | localised)"; done
    assert_equal "$(<pages)" "no backup on $(hostname)"
    await grep -q 'no backup' chat.log
    # A rotation that fails must not leave the lock behind, since nothing would be logged any more.
    mkdir elsewhere
    run sh -c "cd elsewhere; $(manual_example chat-server.1 6 | localised | head -n 1)"
    assert_output --partial 'mv: '
    status_is a '.locked == false'
    run -0 sh -ec "$(manual_example chat-server.1 6 | localised)"
    for id in a b ann; do await_exit "$id" 0; done
    assert_equal "$(jq -r .text chat.log.1)" "no backup on $(hostname)"
}

@test "alert-to-chat.sh reports a failure, and only that" {
    serve a
    client ann --room alerts "${PORT[a]}"
    run -0 "$ROOT/examples/alert-to-chat.sh" "${PORT[a]}" echo fine
    run -3 "$ROOT/examples/alert-to-chat.sh" "${PORT[a]}" sh -c 'printf "disk \377full\n" >&2; exit 3'
    assert_output ''
    await_event ann '.text'
    assert_equal "$(texts ann)" "sh failed on $HOSTNAME with status 3"$'\ndisk ÿfull'
}

@test "the demo's chat loses nothing" {
    spawn demo bash "$ROOT/examples/demo/50-chat.sh"
    await_exit demo 0
    grep -q 'moved to server b' demo.out
    assert_equal "$(tail -n 2 demo.out)" $'backup started\nbackup done'
}
