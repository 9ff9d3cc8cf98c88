#!/usr/bin/env bats
# Released and today's election nodes in one group.
# shellcheck disable=SC2016
load ../e2e/helpers
load ../e2e/election/helpers
load released

@test "the command moves between the two kinds, and never runs twice" {
    local flags=(--quorum 3 --lease 1 -- sh -c 'exec 9>>lock; flock -n 9 || echo overlap >>runs; echo $0 >>runs; exec sleep 600')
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
