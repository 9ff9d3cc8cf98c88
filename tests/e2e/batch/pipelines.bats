#!/usr/bin/env bats
# One batch with a journal feeds another.
# shellcheck disable=SC2016,SC2154,SC2317
load helpers

setup_file() { use_broker; }

# Each stage notes its starts, and its tasks above the number in STAGE.gate wait.
STEP='read -r n; echo "$n" >>"$0.runs"; while [ "$n" -gt "$(cat "$0.gate")" ]; do sleep 0.05; done
    echo "$n"; [ ! -e "$0.bad$n" ]'
open_gate() { echo "$2" >gate.new && mv gate.new "$1.gate"; }

setup() {
    common_setup
    seq 20 >input
    for stage in a b; do
        open_gate $stage 20
        spawn "worker-$stage" broker-worker -q "$NAME-$stage" -j 20 -- sh -c "$STEP" $stage
    done
}

# start_pipeline [FLAG OF THE FIRST STAGE] [FILTER]
start_pipeline() {
    spawn p bash -c 'sh -c "echo \$\$ >a.pid; exec \"\$@\"" sh broker-submit -q "$NAME-a" --lines --raw --journal a.j $1 input |
        ${2:-cat} | sh -c "echo \$\$ >b.pid; exec \"\$@\"" sh broker-submit -q "$NAME-b" --lines --journal b.j --output done' bash "$@"
}

assert_each_once() {
    assert_equal "$(jq -r .data "done" | sort -n | xargs)" "$(xargs <input)"
    assert_equal "$(sort -n b.runs | xargs)" "$(xargs <input)"
    assert_equal "$(echo ./*.j*)" './*.j*'
}

# kill_and_repeat STAGES [FLAG] [FILTER]
kill_and_repeat() {
    open_gate a 12 && open_gate b 5
    start_pipeline "${@:2}"
    await has_lines "done" 5
    await has_lines b.j $((1 + 12 + 5))
    for stage in $1; do kill -KILL "$(<"$stage.pid")"; done
    open_gate a 20 && open_gate b 20
    await_exit p
    (($(<.spawned/p.status) != 0))
    start_pipeline "${@:2}"
    await_exit p 0
    assert_each_once
}

kill_second_after_first_has_finished() {
    open_gate a 0 && open_gate b 5
    start_pipeline
    # A first stage that ends before the second has started takes the filter for its only reader.
    await test -e a.j.next
    open_gate a 20
    await has_lines b.j $((1 + 20 + 5))
    await is_gone "$(<a.pid)"
    kill -KILL "$(<b.pid)"
    await_exit p
    open_gate b 20
}

@test "both stages are killed, and the same pipeline gives each second task once" { kill_and_repeat 'a b'; }
@test "the same with --keep-order" { kill_and_repeat 'a b' -k; }
@test "only the second stage is killed" { kill_and_repeat b; }

@test "a resumed first stage waits for a second that is slower to start than the filter between them" {
    kill_second_after_first_has_finished
    broker-submit -q "$NAME-a" --lines --raw --journal a.j input | tee passed |
        { await has_lines passed 20 && sleep 0.1 && broker-submit -q "$NAME-b" --lines --journal b.j --output "done"; }
    assert_each_once
}

@test "a resumed first stage prints nothing for a second that cannot yet tell whether it has died" {
    kill_second_after_first_has_finished
    started=$(date +%s%3N)
    broker-submit -q "$NAME-a" --lines --raw --journal a.j input | { read -r && date +%s%3N >heard && cat >rest; }
    (($(<heard) - started >= 1000))
    # So this is all that the second gets from one that is killed meanwhile.
    run -65 sh -c ': | broker-submit -q "$NAME-b" --lines --journal b.j --output done'
    start_pipeline
    await_exit p 0
    assert_each_once
}

@test "only the first stage is killed, and the second does not take that for the end of its input" {
    kill_and_repeat a '' 'grep --line-buffered .'
}

@test "a first stage that fails at once is no empty input" {
    reserve_ports
    start_pipeline "--url amqp://127.0.0.1:$FIRST_PORT"
    await_exit p 75
    grep -q 'the input is not whole' p.err
}

@test "the second stage is killed after the first has finished, which then runs nothing again" {
    kill_second_after_first_has_finished
    start_pipeline
    await_exit p 0
    assert_each_once
    assert_equal "$(wc -l <a.runs)" 20
}

@test "a failed task's output is not passed to the next stage, unless that is asked for" {
    touch a.bad7
    start_pipeline
    await_exit p
    assert_equal "$(sort -n b.runs | xargs)" "$(grep -vx 7 input | xargs)"
    rm b.runs
    start_pipeline '--failed-output keep'
    await_exit p
    assert_equal "$(sort -n b.runs | xargs)" "$(xargs <input)"
    run -1 --separate-stderr broker-submit -q "$NAME-a" --lines --raw --failed-output drop <<<7
    assert_output ''
}

@test "a stage that starts late is not taken for a filter" {
    touch b.bad7
    open_gate a 0
    late() { until [[ -e a.j.next ]]; do sleep 0.01; done && open_gate a 20 && exec "$@"; }
    broker-submit -q "$NAME-a" --lines --raw --journal a.j input |
        late broker-submit -q "$NAME-b" --lines --raw --journal b.j 2>/dev/null |
        broker-submit -q "$NAME-a" --lines --raw --journal c.j >last
    assert_equal "$(sort -n last | xargs) $(echo ./*.j*)" "$(grep -vx 7 input | xargs) ./*.j*"
}

@test "--resume-failed on every stage redoes only the failures, and on one alone it is warned of" {
    touch b.bad7
    # both FLAG FLAG
    both() {
        broker-submit -q "$NAME-a" --lines --raw -k --journal a.j "$1" input |
            broker-submit -q "$NAME-b" --lines --journal b.j --output "done" "$2"
    }
    run -1 both --resume-failed --resume-failed
    run -1 both --resume-failed --resume-failed
    assert_equal "$output $(wc -l <a.runs) $(wc -l <b.runs)" ' 20 21'
    run -1 both -k --resume-failed
    assert_output --partial 'give --resume-failed to every stage'
}

@test "a resumed batch says so if a redirection has wiped its earlier results" {
    open_gate a 5
    spawn s broker-submit -q "$NAME-a" --lines --journal a.j input
    await grep -q '^ok' a.j
    signal KILL s
    await_exit s
    open_gate a 20
    run -0 sh -c 'broker-submit -q "$NAME-a" --lines --journal a.j input >out'
    assert_output --partial 'use >> or --output'
}

@test "a pipe into any other program leaves no file behind" {
    assert_equal "$(broker-submit -q "$NAME-a" --lines --raw --journal a.j input | sort -n | xargs)" "$(xargs <input)"
    assert_equal "$(echo a.j*)" 'a.j*'
}

@test "the manual's example" {
    run -0 bash -e <(manual_example broker-submit.1 5 | sed "s/stages/$NAME/") 3>&-
    assert_equal "$(jq -j .data done.jsonl | sort | xargs)" '11: 11 12: 2 2 3 13: 13'
}
