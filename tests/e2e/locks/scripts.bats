#!/usr/bin/env bats
# What people who know flock expect of run, and --once in real scripts.
# shellcheck disable=SC2016,SC2153,SC2154

load ../helpers
load helpers

setup_file() { use_broker; }

@test "the command needs no --, and keeps its own flags" {
    run -0 lamport-site run x echo -n --help -- -w 1
    assert_output '--help -- -w 1'
    run -0 lamport-site run -nE 3 x -w5 --lease=9 --kill-after 1 printf %s- a b
    assert_output a-b-
    run -64 lamport-site run x -c true false
    run -64 lamport-site run x
}

@test "-o lets a daemon run on, outside the lock and without a word" {
    spawn start lamport-site run -o x sh -c 'sleep 600 & echo $! >daemon'
    await_exit start 0
    lamport-site run -n x true
    run ! is_gone "$(<daemon)"
    kill "$(<daemon)"
    assert_equal "$(<start.err)" ''
}

@test "-o frees no work from the lock: not a nested run, nor that of a script that was stopped" {
    spawn outer lamport-site run -o x sh -c 'echo $$ >script; lamport-site run x stubborn & until [ -e child ]; do sleep 0.05; done'
    await test -e child
    await is_gone "$(<script)"
    run -1 lamport-site run -n x true
    touch finish
    await_exit outer 0

    spawn outer lamport-site run -o x sh -c 'sleep 600 & echo $! >new; mv new work; wait'
    await test -e work
    signal TERM outer
    await_exit outer 143
    is_gone "$(<work)"
}

@test "runs side by side in a run take turns, at any depth" {
    lamport-site run x sh -c 'for i in 1 2 3; do
        lamport-site run x sh -c "for j in 1 2; do lamport-site run x section sleep 0.1 & done; wait" &
    done; wait'
    assert_equal "$(xargs <history)" '1 1 1 1 1 1'
    run -0 lamport-site run x sh -c 'for i in 1 2 3; do lamport-site run --once k x sh -c "sleep 0.1; echo ran" & done; wait'
    assert_output ran
}

@test "a nested run obeys -n, -w, -s and --slots, and its turn outlasts it if it is killed" {
    cat >script <<'END'
await() { until [ -e "$1" ]; do sleep 0.05; done; rm "$1"; }
lamport-site run --slots 2 x stubborn &
await child
lamport-site run --slots 2 x printenv WARREN_SLOT
lamport-site run -n x true || echo "busy $?"
lamport-site run -w 0.1 -E 9 -s x true || echo "busy $?"
touch finish; wait; rm finish
lamport-site run --kill-after 0.5 x section stubborn &
await child
kill -KILL $!
lamport-site run x section true
END
    run -0 lamport-site run x sh script
    assert_output $'2\nbusy 1\nbusy 9'
    assert_equal "$(xargs <history)" '1 1'
}

ONCE='echo ran >>runs; until lamport-site get go; do lamport-site wait c; done; echo ended >>runs'

@test "--once holds while its command waits on a condition, and passes on if that dies" {
    spawn first lamport-site run --once k x -c "$ONCE"
    await lock_is .sleepers
    for name in second third; do spawn $name lamport-site run --once k x -c "$ONCE"; done
    run -1 lamport-site run -n --once k x -c "$ONCE"
    run -75 lamport-site run x lamport-site run --once k x -c "$ONCE"
    lamport-site run --once other x true
    assert_equal "$(<runs)" ran
    signal KILL first
    await has_lines runs 2
    lamport-site run x -c 'lamport-site set go now; lamport-site broadcast c'
    for name in second third; do await_exit $name 0; done
    assert_equal "$(xargs <runs)" 'ran ran ended'
}

@test "a sleeper whose key was taken over while it was frozen does not go on" {
    spawn first lamport-site run --lease 3 --once k x -c "$ONCE"
    await lock_is .sleepers
    signal STOP first
    lamport-site run --lease 10 --once k x lamport-site set go now
    signal CONT first
    await_exit first 75
    await_stderr first 'took the key "k" over'
    assert_equal "$(<runs)" ran
}

@test "interrupted is not done, though the command exits with 0" {
    traps='trap "exit 0" TERM HUP; touch up; while :; do sleep 0.05; done'
    for pair in 'TERM 143' 'HUP 129'; do
        for around in '' 'lamport-site run x'; do
            rm -f up
            # shellcheck disable=SC2086
            spawn job $around lamport-site run --once k x -c "$traps"
            await test -e up
            signal "${pair% *}" job
            await_exit job "${pair#* }"
            await_stderr job 'does not count as done'
        done
    done
    rm up
    spawn job lamport-site run x -c "$traps"
    await test -e up
    signal TERM job
    await_exit job 0
    lamport-site history x | jq -es 'last | .exit == 0 and .interrupted'

    rm up
    spawn job lamport-site run --once k x -c "$traps"
    await test -e up
    lamport-site break x
    await_exit job 75
    run -0 lamport-site run --once k x echo ran
    assert_output ran
}

@test "a site whose replies are cut short by TERM does not exit 0" {
    lamport-site push --name "$NAME" items "$(printf '%100000s' x)"
    printf '%s\n' "lock $NAME" "get $NAME items" "set $NAME done yes" "unlock $NAME" >commands
    mkfifo pipe
    spawn reader sh -c 'exec sleep infinity <pipe'
    spawn site sh -c 'exec lamport-site <commands >pipe'
    await lamport-site get --name "$NAME" 'done'
    signal TERM site
    await_exit site 143
}

@test "dump, get and pop leave on TERM while their output is full, and say that it is cut short" {
    local op
    lamport-site push --name "$NAME" items "$(printf '%100000s' x)"
    for op in "dump $NAME" "get --name $NAME items" "pop --name $NAME items"; do
        mkfifo "${op%% *}"
        spawn reader sh -c 'exec <"$0"; head -c 1 >&2; exec sleep infinity' "${op%% *}"
        # shellcheck disable=SC2086
        spawn printer sh -c 'exec lamport-site "$@" >"$1"' sh $op
        await test -s reader.err
        signal TERM printer
        await_exit printer 143
        await_stderr printer 'it is cut short'
        rm reader.err
    done
}
