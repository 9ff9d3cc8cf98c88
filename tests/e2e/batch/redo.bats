#!/usr/bin/env bats
# --journal with --resume-failed.
# shellcheck disable=SC2016,SC2154,SC2317
load helpers

setup_file() { use_broker; }

# It notes each start in "runs", and fails while there is a file bad-VALUE.
JOB=(sh -c 'echo "$1" >>runs; [ ! -e "bad-$1" ] && echo "$1"' sh {})
take_runs() { sort -n runs | xargs && : >runs; }

@test "it sends only what failed, until all has succeeded, and --output gets each new result" {
    start_worker w --any-command
    redo() { seq 5 | run_each --journal j --resume-failed --output done.jsonl "$@" -- "${JOB[@]}"; }
    touch bad-2 bad-4
    run -1 redo
    assert_equal "$(take_runs)" '1 2 3 4 5'
    run -1 redo --retries 1
    assert_equal "$(take_runs)" '2 2 4 4'
    rm bad-2
    run -1 redo --timeout 1h
    assert_equal "$(take_runs)" '2 4'
    rm bad-4
    run -0 redo
    assert_equal "$(take_runs)" 4
    run -0 redo
    assert_output ''
    assert_equal "$(take_runs)" ''
    assert_equal "$(jq -sc 'group_by(.id) | map([length, .[-1].status])' done.jsonl)" '[[1,"OK"],[3,"OK"],[1,"OK"],[4,"OK"],[1,"OK"]]'
}

@test "run keeps a journal with failures for it, and without the flag starts afresh" {
    start_worker w --any-command
    touch bad-2
    run -1 run_each --journal j -- "${JOB[@]}" < <(seq 3)
    run -1 run_each --journal j -- "${JOB[@]}" < <(seq 4)
    assert_equal "$(take_runs)" '1 1 2 2 3 3 4'
    rm bad-2
    run -0 run_each --journal j --resume-failed --raw -- "${JOB[@]}" < <(seq 4)
    assert_output 2
    run -0 run_each --journal j -k --raw -- echo other < <(seq 2)
    assert_output $'other 1\nother 2'
    [[ ! -e j ]]
}

@test "other input or another command is refused with the first difference" {
    start_worker w --any-command
    redo() { run_each --csv --journal j --resume-failed -- "$@"; }
    printf 'Rate,Seed\n1,2\n3,4\n5,6\n' >sweep.csv
    run -1 redo false '{Rate}' '{Seed}' <sweep.csv
    cp j before
    run -65 redo false '{Rate}' '{Seed}' < <(sed 's/4/9/; s/6/9/' sweep.csv)
    assert_output --partial 'other input (task 2 differs, or its queue or paths do: line 3, "false 3 9")'
    run -65 redo false '{Rate}' -v '{Seed}' <sweep.csv
    assert_output --partial 'another command (word 3 was "{Seed}", and is now "-v")'
    run -65 redo false '{Rate}' '{Seed}' < <(head -3 sweep.csv)
    assert_output --partial 'this ends after 2 tasks'
    run -65 redo false '{Rate}' '{Seed}' < <(cat sweep.csv && echo 7,8)
    assert_output --partial 'now comes line 5'
    cmp j before
    assert_equal "$(events w '.event == "task"' | wc -l)" 3
    run -64 run_each --resume-failed -- true </dev/null
    run -64 run_each --resume-failed --journal j --detach -- true </dev/null
}

@test "the same names in another folder are not taken as done" {
    start_worker w --any-command
    journal=$PWD/j
    copy_in() { (cd "$1" && run_each --journal "$journal" --resume-failed -- cp {} {}.copy <<<take); }
    mkdir monday tuesday
    ln -s monday latest
    touch monday/take tuesday/take
    run -0 copy_in monday
    run -65 copy_in tuesday
    assert_output --regexp 'another folder \(it was .*/monday\)'
    run -0 copy_in latest
    assert_output ''
}

@test "a bad row that is mended is all that runs again" {
    start_worker w --any-command
    run -65 run_each --csv --journal j -- echo '{a}' <<<$'a,b\n1,2\n3\n5,6\n7'
    run -0 run_each --csv --journal j --resume-failed -k --raw -- echo '{a}' <<<$'a,b\n1,2\n3,4\n5,6\n7,8'
    assert_output $'3\n7'
}

@test "it redoes JSON tasks too, also under a name from the pool" {
    start_worker w --queue-type quorum -- "${JOB[@]}"
    redo() { tasks 3 | submit --queue-type quorum --journal j --resume-failed; }
    touch bad-3
    run -1 redo
    rm bad-3
    run -0 --separate-stderr redo
    assert_jq 'map([.id, .status])' '[["t3","OK"]]'
    assert_equal "$stderr" ''
}

@test "what failed or was cancelled while no submitter ran is redone in one go" {
    start_worker w --any-command -j 2
    seq 6 >input
    batch=(broker-submit run -q "$NAME" --journal j input --window 4)
    job=(-- sh -c 'echo "$1" >>runs; until [ -e go ] || [ -e "fail-$1" ]; do sleep 0.05; done; [ -e go ]' sh {})
    spawn s "${batch[@]}" "${job[@]}"
    await has_lines runs 2
    await grep -q '^sent 4' j
    signal INT s
    await_exit s 130
    await_stderr s 'the same command again finishes the batch'
    touch fail-1
    await has_lines runs 3
    run -0 eval "$(sed 's/.*to cancel them: //' s.err)"
    assert_jq 'map([.running, .waiting])' '[[2,1]]'
    touch go
    : >runs
    run -0 --separate-stderr "${batch[@]}" --resume-failed "${job[@]}"
    assert_jq 'map(.status) | [length, unique]' '[6,["OK"]]'
    assert_equal "$(take_runs)" '1 2 3 4 5 6'
}

@test "more failures than fit the window are redone in order, around tasks that an earlier run has sent" {
    start_worker w --any-command -j 4
    seq 30 >input
    batch=(broker-submit run -q "$NAME" --journal j --resume-failed -k --raw input)
    job=(-- sh -c '[ -e mended ] && echo "$1"' sh {})
    run -1 "${batch[@]}" "${job[@]}"
    signal TERM w
    await_exit w 0
    touch mended
    spawn s "${batch[@]}" "${job[@]}"
    await grep -q '^sent 30 .* 1$' j
    signal KILL s
    await_exit s
    # As if only the last ten had been confirmed.
    sed -i -E '/^sent (.|1.|20) .* 1$/d' j
    start_worker w --any-command -j 4
    run -0 --separate-stderr "${batch[@]}" --window 3 "${job[@]}"
    assert_output "$(seq 30)"
}
