#!/usr/bin/env bats
# history, break, kept slots and their numbers.
# shellcheck disable=SC2016,SC2153,SC2154

load ../helpers
load helpers

setup_file() { use_broker; }

runs() { lamport-site history x | jq -sc "map($1)"; }
runs_are() { [[ $(runs "$1") == "$2" ]]; }

@test "history says where each run was, and how it ended" {
    run -0 lamport-site history x
    assert_output ''
    lamport-site run --once monday x sleep 0.2
    lamport-site run --once monday x false
    run -3 lamport-site run x -c 'exit 3'
    lamport-site set --name x v 1
    hold killed --kill-after 0.1
    run -1 lamport-site run -n x true
    runs_are 'select(.running).site' '["killed"]'
    signal KILL killed
    await runs_are '.exit // .lost' '[0,3,"killed"]'
    rm child
    hold frozen --lease 2
    signal STOP frozen
    lamport-site run -s x true
    assert_equal "$(runs '.exit // .lost')" '[0,3,"killed","silent",0]'
    lamport-site history x | jq -es --arg host "$(uname -n)" 'first |
        .event == "run" and .host == $host and .once == "monday" and .token == 1 and .duration >= 0.2 and (.start | test("^2.*Z$"))'
}

@test "a run whose machine died is shown as lost, with no other run after it" {
    spawn job lamport-site run --lease 2 x sh -c 'touch up; exec sleep 600'
    await test -e up
    signal STOP job
    kill -KILL "$(pgrep -P "$(pid_of job)")" "$(pid_of job)"
    await runs_are .lost '["silent"]'
}

@test "history keeps the last 100 runs" {
    for key in {1..103}; do lamport-site run --once "$key" x true; done
    assert_equal "$(runs .once | jq -c '[length, first, last]')" '[100,"4","103"]'
}

@test "break ends the holder's command, and only then does the next enter" {
    run -1 lamport-site break x
    hold holder --lease 1h --kill-after 0.5
    queue_up waiter
    run -1 lamport-site break x waiter
    run -0 lamport-site break x
    assert_equal "$(jq -c '[.event, .site]' <<<"$output")" '["broken","holder"]'
    is_gone "$(<child)"
    await_exit holder 75
    await_stderr holder 'lamport-site break'
    await_exit waiter 0
    assert_history 2
    assert_equal "$(runs '.exit // .lost')" '["broken",0]'
}

@test "break waits out a holder that cannot answer, and tells a site that is driven by lines" {
    hold holder --lease 3
    signal STOP holder
    lamport-site break --lease 10 x
    is_gone "$(<child)"
    spawn_fed site lamport-site --lease 2
    feed site 'lock x' 'set x v void'
    await_event site '.event == "ok"'
    lamport-site break x
    await_event site '.event == "lost"'
    run -1 lamport-site get --name x v
}

@test "get, len and dump read what is committed while the lock is held" {
    lamport-site set --name x v before
    spawn holder lamport-site run x -c 'lamport-site set v after; exec stubborn'
    await test -e child
    run -0 timeout "$PATIENCE" sh -c 'lamport-site get --name x v; lamport-site len --name x v; lamport-site dump x'
    assert_output $'before\n6\n{"event":"variable","var":"v","value":"before"}'
    touch finish
    await_exit holder 0
    assert_equal "$(lamport-site get --name x v)" after
}

@test "holders at once have different slot numbers, from 1" {
    seq 12 | xargs -P 12 -I@ lamport-site run --slots 3 x sh -c 'flock -n "slot$WARREN_SLOT" sleep 0.1'
    run -0 ls slot*
    assert_output --regexp '^slot1(.slot2(.slot3)?)?$'
    run -0 lamport-site run --slots 1 x printenv WARREN_SLOT
    assert_output 1
}

@test "an acquired slot outlives its process and its lease, until its site releases it" {
    run -0 lamport-site acquire --slots 2 --lease 1 x
    assert_equal "$(jq -c '[.event, .site, .slot]' <<<"$output")" "[\"acquired\",\"$(uname -n)\",1]"
    lamport-site acquire --slots 2 --lease 1 x | jq -e '.already and .slot == 1'
    run -0 lamport-site run -n --slots 2 --lease 1 x printenv WARREN_SLOT
    assert_output 2
    run -1 lamport-site run -n --lease 1 x true
    lamport-site acquire --slots 2 --lease 1 --site b x
    run -1 lamport-site acquire -w 2.5 --slots 2 --lease 1 --site c x
    lamport-site status | jq -e '.holders | map([.slot, .kept, (.since | test("^2.*Z$"))]) == [[1, true, true], [2, true, true]]'

    spawn c lamport-site acquire --slots 2 --site c x
    await lock_is '.waiters[0].site == "c"'
    run -1 lamport-site release --site d x
    lamport-site release --slots 2 x | jq -e '.event == "released" and .slot == 1'
    await_exit c 0
    jq -e '.slot == 1' c.out
    lamport-site break x b
    lock_is '[.holders[].site] == ["c"]'
    lamport-site break x
    lamport-site run -n x true
}

@test "--keep-on-failure keeps the lock, and the command's changes, unless the command succeeds" {
    keep() { lamport-site run -n --keep-on-failure --once k x "$@"; }
    run -3 keep -c 'lamport-site set v kept; exit 3'
    assert_output --partial "stays kept; to give it back, run: lamport-site release --site $(uname -n) --group $NAME x"
    run -1 keep true
    run -65 lamport-site acquire --slots 2 x
    spawn again lamport-site run --keep-on-failure x true
    await_stderr again 'this site keeps'
    signal TERM again
    await_exit again 143
    assert_equal "$(lamport-site get --name x v) $(runs '[.exit, .kept]')" 'kept [[3,true]]'
    lamport-site release x
    run -65 keep lamport-site wait c
    lamport-site release x

    hold holder --keep-on-failure --kill-after 0.1
    run -1 lamport-site release --site holder x
    assert_output --partial 'its command is running'
    lamport-site break x
    await_exit holder 75
    keep true
    keep false
    run -0 lamport-site status
    assert_output ''
}

@test "a slot stays kept when its whole machine dies, and is released from there afterwards" {
    spawn job lamport-site run --keep-on-failure --lease 1 x sh -c 'touch up; exec sleep 600'
    await test -e up
    signal STOP job
    kill -KILL "$(pgrep -P "$(pid_of job)")" "$(pid_of job)"
    run -1 lamport-site run -w 6 --lease 1 x true
    lamport-site release x
    lamport-site run -n x true
}

@test "the rolling restart takes down no more than its slots, however its holders are stopped" {
    for machine in 1 2 3 4; do
        spawn "m$machine" "$ROOT/examples/rolling-restart.sh" 2 "echo m$machine >>down" 'test -e healthy'
    done
    holders() { lamport-site status | jq -es "any((.holders | map(select($1)) | length) == 2 and (.waiters | length) == 2)"; }
    await holders true
    await has_lines down 2
    signal TERM "$(head -n 1 down)"
    signal KILL "$(tail -n 1 down)"
    await holders '.kept and (.silent | not)'
    run -1 lamport-site run -n --slots 2 rolling-restart true
    assert_equal "$(wc -l <down)" 2
    touch healthy
    lamport-site release rolling-restart
    for machine in $(printf 'm%s\n' 1 2 3 4 | grep -vxFf <(head -n 2 down)); do await_exit "$machine" 0; done
}

@test "the examples of the manual" {
    lamport-site run backup true
    run -0 bash -e <(manual_example lamport-site.1 6)
    assert_output --regexp '^run +name=backup .* exit=0$'
    printf '#!/bin/sh\n' >healthy.sh && chmod +x healthy.sh
    run -0 bash -e <(manual_example lamport-site.1 7)
    assert_equal "$(jq -r .event <<<"$output" | xargs)" 'acquired lock released'
}
