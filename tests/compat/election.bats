#!/usr/bin/env bats
# Released and today's election nodes in one group.
load ../e2e/helpers
load ../e2e/election/helpers
load released

@test "the command moves between the two kinds, and never runs twice" {
    local flags=(--quorum 3 --lease 1 -- sh -c "$DAEMON")
    released node e "${flags[@]}" e
    node d e "${flags[@]}" d
    assert_released e
    released node c d e "${flags[@]}" c
    node b c d "${flags[@]}" b
    released node a b c "${flags[@]}" a
    await agree e a b c d e
    await grep -q e runs
    kill_node e
    await grep -q d runs
    kill_node d
    await grep -q c runs
    assert_equal "$(xargs <runs)" 'e d c'
}

@test "today's writes, the release relays a member, today's reads" {
    node a
    released node b a
    node c b
    await agree c a b c
    for kind in released today; do
        "$kind" status_is '.members == ["a","b","c"]' "${PORT[a]}" "${PORT[b]}" "${PORT[c]}"
    done
    kill_node c
    await agree b a b
}

@test "beside a released node all go by the greatest id and say so, until it is upgraded" {
    node a --quorum 2 --priority 9 -- sh -c "$DAEMON" a
    released node b a --quorum 2 -- sh -c "$DAEMON" b
    await runs_are b
    await_stderr a 'the group has a node of an earlier release'
    run -1 election-probe status --text "${PORT[a]}"
    assert_output --partial 'b runs the command; the group has a node of an earlier release'
    run -1 election-probe handover "${PORT[a]}" --to a
    assert_output --partial 'a node of an earlier release'
    spawn f election-probe node --id f --peer "${PORT[a]}" --witness
    await_exit f 64
    await_stderr f 'cannot be a witness'
    kill_node b
    node b a --quorum 2 -- sh -c "$DAEMON" b
    await agree a a b
    await grep -q a runs
    run -1 grep overlap runs
}

@test "a sick node runs nothing, though released nodes take it for the leader" {
    released node a --quorum 2 --lease 1
    node b a --quorum 2 --lease 1 --check '[ ! -e sick ]' --check-every 0.1 -- sh -c "$DAEMON" b
    await runs_are b
    touch sick
    await_event b '.event == "stopped" and .reason == "check"'
    run -2 election-probe status --text "${PORT[b]}"
    assert_output --partial 'b fails its check'
}

@test "released voters take a guard's release and a long lease, and a released leader's long lease is named" {
    released node a --quorum 2 --lease 6
    node b a --quorum 2 --lease 6 -- sh -c "$DAEMON" b
    node c a b --quorum 2 --lease 1h -- sh -c "$DAEMON" c
    await runs_are c
    kill_node c
    # The votes that it had last five seconds at least.
    PATIENCE=3 await runs_are c b
    released node d b --quorum 2 --lease 1h -- sh -c "$DAEMON" d
    names_the_lease() { election-probe status --text "${PORT[b]}" | grep 'CRITICAL.*cannot work with --lease 1h'; }
    await names_the_lease
}
