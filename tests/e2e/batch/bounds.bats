#!/usr/bin/env bats
# Uneven work and slow readers.
# shellcheck disable=SC2016,SC2154
load helpers

setup_file() { use_broker; }

peak_mib() { awk '/^VmHWM/ { print int($2 / 1024) }' "/proc/$(pid_of "$1")/status"; }
assert_peak_below() { (($(peak_mib "$1") < $2)) || fail "$1 has used $(peak_mib "$1") MiB"; }

# large_tasks FIRST LAST BYTES: each task's data is its number, and that many spaces.
large_tasks() {
    local number
    for number in $(seq "$1" "$2"); do printf '{"id":"t%s","data":"%s%*s"}\n' "$number" "$number" "$3" ''; done
}

# Answers with the number, and takes 30 ms for a large task.
NUMBER=("$PYTHON" -uc '
import json, sys, time
for line in sys.stdin:
    if len(line) > 1000: time.sleep(0.03)
    print(int(json.loads(line)["data"]))')

@test "large tasks behind tiny ones wait on disk, and come back whole" {
    { tasks 4000 && large_tasks 4001 4080 2000000; } | submit --client "$NAME" --detach >/dev/null 2>&1
    start_worker w -j 2 --persistent -- "${NUMBER[@]}"
    timeout "$PATIENCE" broker-submit collect --client "$NAME" --expect 4080 --wait "$PATIENCE" >results
    assert_all_once results 4080
    assert_equal "$(jq -s 'map(.attempt) | max' results)$(<w.err)" 1
    assert_peak_below w 95
}

@test "without TMPDIR they stay in memory, and the worker says so" {
    large_tasks 1 4 5000000 | submit --client "$NAME" --detach >/dev/null 2>&1
    TMPDIR=/nowhere start_worker w -j 4 -- sh -c "$GATED | tr -d ' '"
    await_stderr w 'cannot keep waiting tasks in /nowhere'
    touch go
    timeout "$PATIENCE" broker-submit collect --client "$NAME" --expect 4 --wait "$PATIENCE" >results
    assert_all_once results 4
}

# measured FLAG...: a submitter of one task, whose peak in KiB goes to the file "peak".
measured() {
    tasks 1 | "$PYTHON" -c 'import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=open("peak", "w"))' timeout "$PATIENCE" broker-submit -q "$NAME" "$@"
}
assert_small_peak() { (($(<peak) * 1024 < 3 * 30000000)) || fail "it has used $(<peak) KiB"; }

@test "a large result takes less than three times its size, however it is written" {
    start_worker w -- head -c 30000000 /dev/zero
    measured --raw | cmp - <(head -c 30000000 /dev/zero)
    assert_small_peak
    assert_equal "$(measured --journal journal | tr -cd '\134' | wc -c)" 30000000
    assert_small_peak
    measured --output file
    assert_small_peak
    assert_equal "$(tr -cd '\134' <file | wc -c)" 30000000
    # And when it reads that line again.
    measured --output file
    assert_small_peak
    assert_equal "$(wc -l <file)" 2
}

@test "progress reports never fail a task" {
    start_worker w --max-output 1M -- sh -c 'seq 5000 | sed s/.*/x/ >&3; head -c 3000000 /dev/zero | tr "\0" y >&3; printf done'
    run -0 --separate-stderr submit --statuses < <(tasks 1)
    assert_jq 'map(select(.event == "result") | [.status, .data])' '[["OK","done"]]'
    assert_jq 'map(select(.reason == "x")) | length' 5000
    assert_jq 'map(.reason | strings | select(endswith("y [cut: a status is limited to 1 MiB]"))) | length' 1
}

@test "a flood of them is thinned out, and the submitter is told" {
    start_worker w -- sh -c 'yes | head -n 2000000 >&3'
    submit --statuses < <(tasks 1) >events
    read -r dropped _ < <(jq -r '.reason | strings | select(test("statuses were dropped"))' events)
    assert_equal "$(($(grep -c '"reason":"y"' events) + dropped))" 2000000
    assert_peak_below w 95
}

@test "with --retries large tasks fill all slots, and a retry has its data" {
    start_worker w -j 12 -- sh -c "$GATED"' | sha256sum; [ $WARREN_ATTEMPT = 2 ]'
    large_tasks 1 12 6000000 >jobs.jsonl
    spawn s broker-submit -q "$NAME" --retries 1 -k --raw jobs.jsonl
    await has_lines runs 12
    touch go
    await_exit s 0
    diff s.out <(for n in {1..12}; do printf '%s%6000000s' "$n" '' | sha256sum; done)
}

@test "if TMPDIR does not take them, the submitter says what holds the batch back" {
    start_worker w -j 12 -- sh -c "$GATED | tr -d ' '"
    large_tasks 1 8 6000000 >jobs.jsonl
    TMPDIR=/nowhere spawn s broker-submit -q "$NAME" --retries 1 jobs.jsonl
    await_stderr s 'only 6 tasks are sent at a time, so workers may be idle: cannot keep tasks for a retry in /nowhere'
    touch go
    await_exit s 0
    assert_all_once s.out 8
}

# Leaves a journal that has lost its last line: the result of t1, which has that exit status.
cut_journal() {
    start_worker w -- sh -c 'echo >>runs; [ $WARREN_TASK_ID = t2 ] || exit "$(cat status)"; until [ -e go ]; do sleep 0.05; done'
    echo "$1" >status
    tasks 2 >jobs.jsonl
    spawn s broker-submit -q "$NAME" --journal journal --output file jobs.jsonl
    await grep -q '^sent 2' journal
    await grep -qE '^(ok|failed) 1' journal
    signal TERM s
    await_exit s 143
    sed -i -E '/^(ok|failed) 1/d' journal
    touch go
    await_event w '.id == "t2"'
}

@test "a result that --output has and the journal has lost is not waited for" {
    cut_journal 0
    signal TERM w
    await_exit w
    run -0 submit --journal journal --output file jobs.jsonl
    assert_equal "$(jq -r .id file | xargs) $(wc -l <runs)" 't1 t2 2'
}

@test "such a result still counts if it is a failure, and --resume-failed redoes it" {
    cut_journal 3
    cp journal journal.cut
    echo 0 >status
    run -0 submit --journal journal --output file --resume-failed jobs.jsonl
    assert_equal "$(jq -r '.id + " " + .status' file | sort | xargs)" 't1 EXECUTION_ERROR t1 OK t2 OK'
    mv journal.cut journal
    run -1 submit --journal journal --output file jobs.jsonl
    assert_equal "$(wc -l <file)" 3
}

@test "a submitter with a --wait says that it waits for its reader, and loses no result" {
    start_worker w -- seq 50000
    mkfifo pipe
    spawn holder sh -c 'exec sleep infinity <pipe'
    spawn s sh -c 'exec "$@" >pipe' sh broker-submit -q "$NAME" --wait 1h <(tasks 2)
    await_stderr s 'nobody has read the output for 5s'
    cat pipe >results
    await_exit s 0
    assert_equal "$(jq -r .id results | sort | xargs)" 't1 t2'
}

@test "a worker whose output is not read says that it waits" {
    mkfifo pipe
    spawn holder sh -c 'exec sleep infinity <pipe'
    spawn w sh -c 'exec "$@" >pipe' sh broker-worker -q "$NAME" --persistent -- "${ECHO[@]}"
    spawn s broker-submit -q "$NAME" <(tasks 6000)
    await_stderr w 'nobody has read the output for 5s'
    spawn reader cat pipe
    await_exit s 0
}
