#!/usr/bin/env bats
# A short fault campaign; `make faults` runs the long one.

load helpers

# One round. Its commands obey TERM, so that nothing hangs on a busy machine's punctuality.
campaign() { "$ROOT/tests/faults/run" --seed 1 --minutes 0 --polite --patience 180 --dir history "$@"; }

test_rig() { "$PYTHON" "$ROOT/tests/faults/test_rig.py" "$@"; }

@test "every tool keeps its promises through a storm and a restart of the broker" {
    run -0 campaign --links proxy --storm 10
    assert_line 'broker: 1 freeze, 1 kill'
    assert_equal "$(grep -c '^ok .*planted and caught' <<<"$output")" 31
}

@test "so do the tools without a broker when the kernel drops their packets" {
    run campaign --links nftables --storm 6 --only leader,chat
    ((status != 69)) || skip "$output"
    assert_success
    assert_line --partial 'ok leader: no overlap'
    assert_line --partial 'ok chat: chat causal order'
}

@test "so do leaders over TLS, with a disk that fills up and clocks that jump" {
    run campaign --harsh --storm 6 --only leader
    ((status != 69)) || skip "$output"
    assert_success
    assert_line --regexp 'faults in .* clock-jump, .* full-disk'
}

@test "the campaign fails when two leaders really run at once" {
    run -1 campaign --links proxy --storm 0 --only leader --sabotage
    assert_line --partial 'FAILED leader: no overlap'
    run -1 "$ROOT/tests/faults/run" --check history
    assert_line --partial 'FAILED leader: growing terms'
}

@test "each fault of a proxied link does what it says, and the probes see a leak" {
    test_rig proxy
}

@test "each fault of a link in a namespace does what it says" {
    run test_rig nftables Links
    ((status != 69)) || skip "$output"
    assert_success
}
