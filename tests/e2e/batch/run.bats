#!/usr/bin/env bats
# broker-submit run, and the workers that run any command.
# shellcheck disable=SC2016,SC2154
load helpers

setup_file() { use_broker; }

dry() { env -u AMQP_URL broker-submit run --dry-run "$@"; }

@test "placeholders mean what they do in GNU parallel, and with none the line is appended" {
    start_worker w --any-command
    run -0 --separate-stderr run_each -k --raw -- printf '[%s]' {} '{.}' '{/}' '{//}' '{/.}' 'n{#}{#}' <<<$'a.b/c d.tar.wav\na.b/c'
    assert_output '[a.b/c d.tar.wav][a.b/c d.tar][c d.tar.wav][a.b][c d.tar][n11][a.b/c][a.b/c][c][a.b][c][n22]'
    assert_equal "$stderr" ''
    run -0 run_each -- echo first <<<'a  b'
    assert_jq 'map([.status, .data, .meta])' '[["OK","first a  b\n","a  b"]]'
}

@test "a value stays text, byte for byte, and a command gets no input" {
    start_worker w --any-command
    values=('$(touch ran); `touch ran`' '{} {#} {.}' "it's \"so\"" $'caf\xe9\n\e[2J' '*' ' -n ')
    printf '%s\0' "${values[@]}" | run_each -0 -k --raw -- sh -c 'cat; printf "%s|" "$1" "$2"' sh {} '<{}>' >out
    cmp out <(for value in "${values[@]}"; do printf '%s|<%s>|' "$value" "$value"; done)
    # What --dry-run prints is the same command to a shell.
    printf '%s\0' "${values[@]}" | dry -0 -- printf '%s|' {} '<{}>' >commands
    bash commands | cmp - out
    run -1 grep $'\e' commands
    [[ ! -e ran ]]
    run -65 --separate-stderr run_each --raw -- echo < <(printf 'a\0b\nc\nd\re\r')
    assert_output c
    assert_regex "$stderr" 'line 1: the line has a NUL.*line 3: the line has a CR inside'
}

@test "a placeholder in a shell's script is refused with the safe form, and other braces are left alone" {
    run -64 run_each -- bash -ec 'echo {}' <<<a
    assert_output --partial "sh -c '... \"\$1\"' sh {}"
    run -64 run_each --csv -- env X=1 /bin/sh -c 'echo {Rate}' <<<$'Rate,b\n1,2'
    assert_output --partial "sh -c '... \"\$1\"' sh {Rate}"
    queue_has '.waiting == 0'
    run -0 dry -- awk '{print $1} END {print}' {} <<<a
    assert_output "awk '{print \$1} END {print}' a"
    run -0 dry --csv -- jq '{name} | {a: .name}' '{File}' <<<$'File,b\nx,y'
    assert_output "jq '{name} | {a: .name}' x"
}

@test "habits from GNU parallel that would run something else are refused" {
    run -64 dry -- gzip ::: a b </dev/null
    assert_output --partial 'there is no :::'
    run -64 dry -- 'gzip -9 {}' <<<a
    assert_output --partial 'no shell splits'
    run -64 broker-submit -q "$NAME" run -- echo
    assert_output --partial 'run must come before the flags'
    run -0 dry -- ./simulate '{Rate}' <<<a
    assert_output --partial '{Rate} stays as it is, and the line is appended'
    run -64 dry --resume -- true
    assert_output --partial 'the nearest is --resume-failed'
}

@test "a script whose arguments would be off by one is refused" {
    for script in 'rm -r "$1"/tmp' 'rm -r "out/$1"' 'echo "${1%.wav}"' 'echo x$*' 'for f; do rm "$f"; done'; do
        run -64 dry -- sh -c "$script" <<<a
        assert_output --partial 'is its $0'
        run -64 dry -- bash -ec "$script" {} '{.}.bak' <<<a
        run -64 dry --csv -- sh -c "$script" '{In}' '{Out}' <<<$'In,Out\na,b'
        run -0 dry -- sh -c "$script" sh {} <<<a
    done
    run -0 dry -- sh -c 'cp "$0" "$1"' {} '{.}.bak' <<<a
    run -0 dry -- sh -c 'df | awk "{print \$1}"' <<<a
    run -0 dry -- script -c 'make' '{}.log' <<<a
}

@test "a shell's operator that would be a mere argument gets a warning" {
    for operator in '>' '>>' '<' '|' '&&' '||' '2>'; do
        run -0 --separate-stderr dry -- cat {} "$operator" out <<<a
        assert_regex "$stderr" 'is only an argument, since there is no shell'
    done
    run -0 --separate-stderr dry -- cut -d '|' -f 2 <<<a
    assert_equal "$stderr" ''
    run -0 --separate-stderr dry -- grep '>' {} <<<a
    assert_equal "$stderr" ''
}

@test "--csv runs a task for each row, as the table was saved" {
    start_worker w --any-command
    printf 'Sweep of May;;\r\n\r\nRate;Seed;Note\r\n1.10;007;"two\r\nlines; ""so"""\r\n;;\r\n2,5;1e3;\r\n' | iconv -t utf16 >sweep.csv
    run -0 --separate-stderr run_each --csv -k -- printf '[%s]' '{Rate}' 's={2}' '{note}' <sweep.csv
    assert_jq 'map(.data)' '["[1.10][s=007][two\nlines; \"so\"]","[2,5][s=1e3][]"]'
    assert_jq '.[1].meta' '{"Rate":"2,5","Seed":"1e3","Note":""}'
    assert_equal "$stderr" ''
}

@test "an unknown column runs nothing, and a ragged row is a bad record" {
    start_worker w --any-command
    run -65 run_each --csv -- touch '{Rat}' <<<$'Rate,Seed\nran,2'
    assert_output 'broker-submit: line 1: there is no column {Rat}; the header has 2: "Rate", "Seed"'
    run -65 run_each --csv -- touch '{1}' '{3}' <<<$'Rate,Seed\nran,2'
    assert_output --partial 'there is no column {3}'
    run -65 run_each --csv -- touch '{1}' <<<$'a.wav,1\nran,2'
    assert_output --partial '"a.wav" looks like a value, but this row is the header'
    run -65 run_each --csv -- touch <<<$'In,,Out\nran,b,c\n1,2,3'
    assert_output --partial 'cell 2 is empty, but this row is the header'
    [[ ! -e ran ]]
    run -65 --separate-stderr run_each --csv -k -- echo '{Seed}' <<<$'Rate,Seed\n1,2\n3\n4,5,6\n7,8'
    assert_jq 'map(select(.event == "result").data), map(.line | values)' $'["2\\n","8\\n"]\n[3,4]'
    assert_regex "$stderr" 'line 3: the row that starts with "3" has 1 cells, but the header on line 1 has 2'
}

@test "each file has its own header, and rows run while more are still to come" {
    start_worker w --any-command
    printf 'a,b\n1,2\n' >one.csv
    printf 'b\ta\n3\t4\n' >two.tsv
    run -0 run_each --csv -k --raw one.csv two.tsv -- echo '{a}' '{#}'
    assert_output $'1 1\n4 2'
    run -0 dry --csv -- echo '{a}' <<<$'a,b\n1,2\nb,a\n3,4'
    assert_output $'echo 1\necho 4'
    spawn_fed s broker-submit run -q "$NAME" --csv -- echo '{b}'
    feed s a,b 5,6
    await_event s '.data == "6\n"'
}

@test "a worker without --any-command fails such a task, and never runs its own command" {
    start_worker w -- touch ran
    run -1 run_each -- touch ran <<<a
    assert_jq 'map([.status, (.reason | test("without --any-command"))])' '[["ERROR",true]]'
    [[ ! -e ran ]]
}

@test "a worker with only --any-command fails a plain task, and one with a command too runs both" {
    start_worker w --any-command
    run -1 submit --lines <<<'touch ran'
    assert_output --partial 'the task brings no command'
    signal TERM w
    await_exit w 0
    start_worker w --any-command -- echo own {} 'x{}'
    run -0 submit --lines --raw <<<a
    assert_output 'own a x{}'
    run -0 run_each --raw -- echo <<<'{}'
    assert_output '{}'
    run -64 broker-worker -q "$NAME" --any-command --persistent -- cat
}

@test "a command runs in the submitter's folder, and in the worker's where that is missing" {
    start_worker w --any-command
    mkdir here gone && echo text >here/a
    assert_equal "$(cd here && echo a | run_each --raw -- cat)" text
    signal TERM w
    await_exit w 0
    (cd gone && run_each --client "$NAME" --detach -- sh -c 'pwd; false' <<<a)
    rmdir gone
    start_worker w --any-command
    run -1 broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
    assert_jq '.[0].data' "\"$PWD\\n\""
    assert_output --partial "exit status 1; it ran in the worker's folder, for want of"
}

@test "success in the worker's folder is warned of once, and a deleted folder submits nothing" {
    mkdir gone
    (cd gone && run_each --client "$NAME" --detach -- touch <<<$'a\nb')
    run -66 eval '(cd gone && rmdir ../gone && run_each --detach -- touch <<<c)'
    assert_output --partial 'cannot find the current folder'
    start_worker w --any-command
    run -0 --separate-stderr broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
    assert_jq 'map(.reason | test("for want of"))' '[true,true]'
    assert_equal "${#stderr_lines[@]}" 1
    assert_regex "$stderr" "succeeded on $HOSTNAME, but it ran in the worker's folder"
}

@test "a missing program fails its task at once, and --raw says which input that was" {
    start_worker w --any-command
    run -1 run_each --raw -- no-such-program <<<a.wav
    assert_output --regexp 'EXECUTION_ERROR: cannot run "no-such-program": No such file.*; it was for "a.wav"$'
    run -0 run_each -- true <<<a
}

@test "--retries, --timeout and --detach work as for any task" {
    start_worker w --any-command
    run -0 run_each --retries 2 -- sh -c '[ $WARREN_ATTEMPT = 3 ] && echo "$1"' sh {} <<<a
    assert_jq 'map([.data, .attempt])' '[["a\n",3]]'
    run -1 run_each --timeout 0.1 -- sleep <<<600
    assert_jq 'map(.status)' '["EXECUTION_TIMEOUT"]'
    run_each --client "$NAME" --detach -- echo <<<$'a\nb'
    run -0 broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
    assert_jq 'map([.meta, .data]) | sort' '[["a","a\n"],["b","b\n"]]'
}

@test "a file is still read after --, and one that is called run" {
    start_worker w -- cat
    tasks 2 >run
    submit -- run >results
    assert_all_once results 2
    broker-submit run -q "$NAME" >results
    assert_all_once results 2
}

@test "a result tells waiting time from running time" {
    now() { date -u +%FT%T.%3NZ; }
    before=$(now)
    run_each --client "$NAME" --detach -- true <<<a
    between=$(now)
    broker-worker -q "$NAME" --any-command --drain
    run -0 broker-submit collect --client "$NAME"
    assert_jq "[\"$before\", .[0].submitted, \"$between\", .[0].started, \"$(now)\"] | . == sort" true
}

@test "at a terminal a batch ends with its counts and commonest failures" {
    start_worker w --any-command
    printf '%s\n' 1.wav 2.wav ok 3.wav odd >names
    printf '%s\n' 'case $1 in ok) exit ;; odd) printf "\033[2Jodd\n" >&2; exit 3 ;; esac; printf "first\n$1: no such codec\n\n" >&2; exit 1' >job
    run -1 script -qec "broker-submit run -q $NAME --journal j names -- sh job >/dev/null" /dev/null </dev/null
    assert_output --partial 'broker-submit: 1 succeeded, 4 failed, in '
    assert_output --regexp "3 x exit status 1 on $HOSTNAME: [123].wav: no such codec.*1 x exit status 3 on $HOSTNAME: .x1b\[2Jodd"
    assert_output --partial 'with --resume-failed'
}

@test "the examples in broker-submit-run(1) work" {
    echo a >'a 1.log'
    run -0 bash -e <(manual_example broker-submit-run.1 1 | sed "s/pool/$NAME/") 3>&-
    assert_equal "$(zcat 'a 1.log.gz')" a
    rm ./*.gz
    run -0 bash -e <(manual_example broker-submit-run.1 2 | sed "s/pool/$NAME-1/") 3>&-
    assert_equal "$(zcat 'a 1.log.gz') $(<'a 1.log')" 'a a'

    printf '#!/bin/sh\n[ $1 != 0.2 ] || ! mkdir failed 2>/dev/null\n' >simulate && chmod +x simulate
    printf 'Rate,Seed\n0.1,7\n0.2,8\n' >sweep.csv
    run -0 --separate-stderr bash -e <(manual_example broker-submit-run.1 3 | sed -E "s/pool|nightly/$NAME-2/g") 3>&-
    assert_equal "${lines[*]:0:2}" './simulate 0.1 7 ./simulate 0.2 8'
    assert_equal "$(tail -n +3 <<<"$output" | jq -r '"\(.meta.Seed) \(.status)"' | sort | xargs)" '7 OK 8 EXECUTION_ERROR 8 OK'
}
