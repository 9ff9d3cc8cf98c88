#!/usr/bin/env bats
# A region remembers more orders than its state holds. The tests build on each other, since a full window is slow to make.
# shellcheck disable=SC2016,SC2154
load ../helpers
load helpers

setup_file() {
    use_broker
    export SHARED=memory-$SRANDOM
}
setup() {
    courier_setup
    REGION=$SHARED
}

# A courier that delivers at once, with the same secret in each test.
start_quick_courier() {
    spawn_fed "$1" courier-node serve --region "$REGION" --name "$1@$SHARED" --state-dir "$BATS_FILE_TMPDIR"
    spawn "$1.driver" sh -c 'tail -f -n +1 --pid $$ "$1.out" | sed -un "/\"work\"/s/.*/free/p" >"$2"' \
        sh "$1" ".spawned/$1.in"
    ready "$1"
}
send() { order --client "$SHARED" --until delivered "$@"; }

@test "more orders than the window holds, sent twice, are delivered once and answered alike" {
    start_router
    for n in {1..5}; do start_quick_courier "c$n"; done
    orders {1..10600} >all
    PATIENCE=$((3 * PATIENCE)) send all | sort >"$BATS_FILE_TMPDIR/answers"
    # A router that has seen none of them.
    crash router
    start_router
    run -0 --separate-stderr send all
    assert_equal "$stderr$(<router.err)" ""
    sort <<<"$output" | cmp - "$BATS_FILE_TMPDIR/answers"
    assert_equal "$(cat c?.out | grep -c '"work"')" 10600

    run -1 send < <(orders 1 | jq -c '.from = "elsewhere"')
    assert_output --partial '\"from\" is \"elsewhere\"'
    run -0 order --until delivered < <(orders 1)
    assert_equal "$(cat c?.out | grep -c '"work","id":"1"')" 2
    for n in {1..5}; do feed "c$n" quit; done
    for n in {1..5}; do await_exit "c$n" 0; done
}

@test "after the time to remember, an id is free again" {
    start_quick_courier c1
    spawn router courier-node route --exchange "$EXCHANGE" --remember 1s
    is_new() { send <<<"$(orders 2)" && has_events c1 '.event == "work"'; }
    await is_new
    feed c1 quit
    await_exit c1 0
}

@test "a region that has lost its archive says so" {
    pika delete "warren.region.ENDED.$REGION"
    start_router
    start_quick_courier c1
    run -0 --separate-stderr send < <(orders 3 10600)
    assert_equal "$(jq -r 'select(.warning).id' <<<"$output")" 3
    [[ $stderr == *'forgotten some orders early'* ]]
    await_stderr router 'may have forgotten orders'
}
