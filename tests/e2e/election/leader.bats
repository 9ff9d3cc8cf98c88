#!/usr/bin/env bats
# shellcheck disable=SC2016
# election-probe node -- CMD: one command at a time, whatever befalls the nodes.

load ../helpers
load helpers

# The worst kind of command: it ignores TERM. The kernel's lock tells if another is still alive.
STUBBORN='trap "" TERM; exec 9>>lock; flock -n 9 || echo overlap >>runs; echo "$0 $WARREN_TERM" >>runs; exec sleep 600'

# candidate ID [PEER...] [FLAG...]
candidate() { node "$@" --lease "${LEASE:-2}" --kill-after 300ms -- sh -c "$STUBBORN" "$1"; }

runs_on() { [[ $(tail -n 1 runs) == "$1 "* ]]; }

history_is_sound() {
    awk '$1 == "overlap" || $2 < term || ($2 == term && $1 != id) { exit 1 } { id = $1; term = $2 }' runs
}

teardown() {
    [[ ${BATS_TEST_COMPLETED-} ]] || cat runs || true
    common_teardown
}

@test "a 3|2 partition moves the command to the majority and back, without overlap" {
    flags=(--quorum 3 --link-timeout 1)
    candidate a "${flags[@]}"
    candidate b a "${flags[@]}"
    candidate c a b "${flags[@]}"
    start_proxy cable "${PORT[c]}"
    candidate d --peer "$PROXY_PORT" "${flags[@]}"
    candidate e d "${flags[@]}"
    await runs_on e
    link cable silence
    await runs_on c
    await agree none d e
    link cable heal
    await runs_on e
    await_event c '.event == "stopped" and .reason == "deposed"'
    history_is_sound
}

@test "the check of the history sees an overlap, and the nodes warn of the quorum that allowed it" {
    LEASE=1 candidate a --quorum 1
    await runs_on a
    LEASE=1 FED=1 candidate b --quorum 1
    await grep -q overlap runs
    run -1 history_is_sound
    feed b "connect ${PORT[a]}"
    await_stderr a '--quorum 1 is not more than half of the 2 members'
}

@test "the command moves on when the leader is frozen, and when it is killed" {
    for id in a b c; do candidate $id a b c --quorum 2 --link-timeout 1; done
    await runs_on c
    signal STOP c
    await runs_on b
    signal CONT c
    await_event c '.event == "stopped" and .reason == "lease"'
    await runs_on c
    kill_node c
    await runs_on b
    history_is_sound
}

@test "voters that restart and find a new leader wait for the old one's lease" {
    node a --quorum 2 --lease 2 --state-dir .
    start_proxy cable "${PORT[a]}"
    candidate c --peer "$PROXY_PORT" --quorum 2 --link-timeout 30
    candidate b --quorum 2
    await runs_on c
    link cable silence
    kill_node a
    node a b --quorum 2 --lease 2 --state-dir .
    await runs_on b
    history_is_sound
}

@test "elections do not restart the command, and a deposed one may take longer than a lease to stop" {
    slow='trap "sleep 4; echo done $0 >>runs; exit" TERM; echo start $0 >>runs; while :; do sleep 0.1; done 2>/dev/null'
    flags=(--quorum 2 --lease 3 --kill-after 60 -- sh -c "$slow")
    node a "${flags[@]}" a
    node b a "${flags[@]}" b
    await grep -q 'start b' runs
    for _ in {1..10}; do election-probe elect "${PORT[a]}"; done
    node c a "${flags[@]}" c
    await grep -q 'start c' runs
    assert_equal "$(<runs)" $'start b\ndone b\nstart c'
    signal TERM c
    signal INT c
    await_exit c 0
}

@test "a command that ends by itself takes the node along, and its descendants" {
    run -7 election-probe node --id a --quorum 1 --lease 1 -- sh -c 'setsid sleep 600 & echo $! >child; cat; exit 7' <<<status
    assert_line '{"event":"stopped","term":1,"exit":7,"reason":"exited"}'
    assert_line --partial '"event":"status"'
    is_gone "$(<child)"
    run -127 election-probe node --id a --quorum 1 --lease 1 -- ./missing </dev/null
    assert_line --partial 'cannot run "./missing"'
}

@test "a node whose reader has gone stops its command before it exits" {
    spawn a bash -c 'election-probe node --id a --listen "$1" --quorum 1 --lease 2 -- \
        sh -c "echo \$\$ >child; exec sleep 600" | head -n 3' bash "${PORT[a]}"
    await test -s child
    gone_after_an_event() {
        election-probe elect "${PORT[a]}"
        has_exited a
    }
    await gone_after_an_event
    is_gone "$(<child)"
    assert_equal "$(<a.err)" ''
}

@test "the manual's example and the leader-only daemon run" {
    manual_example election-probe.1 2 | run_example_on_nodes
    grep -q '^leading in term [0-9]' example.out

    echo secret >secret
    for id in a b c; do
        spawn $id env NODE=$id LISTEN="${PORT[$id]}" NODES="${PORT[a]} ${PORT[b]} ${PORT[c]}" SECRET_FILE=secret \
            STATE_DIR=state "$ROOT/examples/leader-only-daemon.sh" sh -c "$STUBBORN" $id
    done
    await runs_on c
    history_is_sound
}

@test "what a command starts just as it is stopped gets TERM too, and holds up no takeover" {
    for _ in {1..5}; do
        rm -f forking
        node a --quorum 1 --lease 1 --kill-after 600 -- sh -c 'touch forking; for _ in $(seq 2000); do sleep 99 & done; wait'
        await test -e forking
        signal TERM a
        await_exit a 0
    done
}
