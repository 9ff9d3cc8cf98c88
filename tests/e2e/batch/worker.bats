#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2154
load helpers

setup_file() { use_broker; }

# A command that leaves a descendant in a session of its own, deaf to TERM, with its pid in "deep".
STUBBORN='setsid sh -c "trap \"\" TERM; echo \$\$ >deep.new; mv deep.new deep; exec sleep 600" & sleep 600'

@test "{} is the data as one argument, and never code" {
    start_worker w -- printf '%s|%s' {} 'x{}'
    printf 'a b\0$(touch pwned);"\n\0' | submit -0 -k --raw >out
    cmp out <(printf 'a b|x{}$(touch pwned);"\n|x{}')
    run -1 submit <<<'{"data":"a\u0000b"}'
    assert_output --partial 'NUL byte'
    run -1 submit --lines < <(head -c 200000 /dev/zero | tr '\0' x)
    assert_output --partial 'Argument list too long'
}

@test "the command gets its variables, our caller's signal settings and no descriptor of ours" {
    spawn w nohup broker-worker -q "$NAME" -- sh -c 'echo $WARREN_TASK_ID $WARREN_ATTEMPT; exec ls /proc/self/fd'
    run -0 --separate-stderr submit --raw <<<'{"id":"a"}'
    assert_output "a 1"$'\n'"$(nohup ls /proc/self/fd 3</dev/null 4<&- </dev/null)"

    spawn masks nohup broker-worker -q "$NAME-masks" -- grep -E '^Sig(Blk|Ign)' /proc/self/status
    spawn direct nohup grep -E '^Sig(Blk|Ign)' /proc/self/status
    await_exit direct 0
    broker-submit -q "$NAME-masks" --raw <<<'{}' | cmp - direct.out
}

@test "a timeout ends the whole tree, and a task's own can only shorten it" {
    start_worker w --timeout 1h --kill-after 0.2 -- sh -c "echo begun; $STUBBORN"
    run -1 submit <<<'{"timeout":2}'
    assert_jq 'map([.status, .reason, .data])' '[["EXECUTION_TIMEOUT","it ran longer than 2s","begun\n"]]'
    is_gone "$(<deep)"

    spawn short broker-worker -q "$NAME-short" --timeout 100ms -- sleep 600
    run -1 broker-submit -q "$NAME-short" --timeout 1h <<<'{}'
    assert_output --partial 'longer than 100ms'
}

@test "what a command leaves running is ended, and does not hold its result up" {
    start_worker w -- sh -c 'setsid sleep 600 & echo $!'
    is_gone "$(submit --raw <<<'{}')"
}

@test "SIGKILL of the worker ends the whole tree, and the task runs again" {
    start_worker w --kill-after 0.2 -- sh -c "$STUBBORN"
    spawn s broker-submit -q "$NAME" <(tasks 1)
    await test -e deep
    signal KILL w
    await is_gone "$(<deep)"
    start_worker next -- cat
    await_exit s 0
    await_event s '.attempt == 2'
}

@test "output past --max-output is an error that says so" {
    start_worker w --max-output 1K -- sh -c 'read n; [ $n = all ] && exec yes; head -c $n /dev/zero'
    run -1 submit --lines -k <<<$'1024\n1025\nall'
    assert_jq 'map([.status, (.data | length)])' '[["OK",1024],["EXECUTION_ERROR",0],["EXECUTION_ERROR",0]]'
    assert_output --partial 'passed the worker'"'"'s --max-output of 1 KiB'
}

@test "a log past --max-output keeps its start and its end, and the task succeeds" {
    start_worker w --max-output 1M -- sh -c 'echo first >&2; yes größe | head -n 400000 >&2; echo last >&2; printf hello'
    run -0 submit <<<'{}'
    assert_jq 'map([.status, .data, .log[:6], .log[-5:], (.log | split("is cut here") | length), (.log | utf8bytelength <= 1048576)])' \
        '[["OK","hello","first\n","last\n",2,true]]'
}

@test "a command may ignore its input, and fill both pipes" {
    start_worker w -- sh -c 'yes | head -c 500000 >&2; yes | head -c 500000'
    run -0 submit --lines < <(head -c 2000000 /dev/zero | tr '\0' x)
    assert_jq 'map([.data, .log] | map(length))' '[[500000,500000]]'
}

@test "a command that does not exist fails its task, and the worker goes on" {
    start_worker w -- {}
    touch plain
    run -1 submit --lines -k <<<$'no-such-command\n./plain\ntrue'
    assert_jq 'map(.exit)' '[127,126,0]'
    assert_output --partial 'cannot run \"no-such-command\": No such file or directory'
}

@test "a persistent process is kept; one that dies, hangs or chatters fails only its task" {
    start_worker w -j 1 --persistent -- "$PYTHON" -c '
import json, os, sys, time
for line in sys.stdin:
    data = json.loads(line)["data"]
    if data == "die": os._exit(3)
    if data == "hang": time.sleep(600)
    os.write(2, data.encode())
    os.write(1, b"a\nb\n" if data == "chatter" else b"%d\n" % os.getpid())
    if data == "last": break'
    run -1 submit -k <<<'{"data":"a"} {"data":"b"} {"data":"die"} {"data":"c"} {"data":"hang","timeout":0.2}
        {"data":"chatter"} {"data":"last"} {"data":"d"}'
    assert_jq 'map(.status)' '["OK","OK","EXECUTION_ERROR","OK","EXECUTION_TIMEOUT","PROTO_ERROR","OK","OK"]'
    assert_jq '[.[0].data == .[1].data, .[1].data == .[3].data, .[1].log, .[2].exit]' '[true,false,"b",3]'
}

@test "a persistent program's banner is an error, and never an answer" {
    answer='while read -r line; do sleep 0.2; echo "$line" | jq -r .data; done'
    start_worker w -j 1 --persistent -- sh -c "sleep 0.1; echo 'Welcome to v2'; $answer"
    run -1 submit -k <(tasks 3)
    assert_jq 'map([.status, (.reason | test("Welcome to v2.*standard error"))]) | unique' '[["PROTO_ERROR",true]]'

    # Here something else reads for it.
    spawn piped broker-worker -q "$NAME-2" -j 1 --persistent -- \
        sh -c 'cat | { read -r line; echo ready; echo "$line"; exec cat; }'
    run -1 --separate-stderr broker-submit -q "$NAME-2" <(tasks 3)
    assert_jq 'map(.status) | unique' '["PROTO_ERROR"]'

    # The same with tasks that take a while, once the worker has seen the banner.
    spawn slow broker-worker -q "$NAME-3" -j 1 --persistent -- \
        sh -c 'cat | { sleep 0.2; echo ready; while read -r line; do sleep 3; echo "$line"; done; }'
    await_stderr slow 'wrote "ready" between tasks'
    run -1 --separate-stderr broker-submit -q "$NAME-3" <(tasks 2)
    assert_jq 'map(.status) | unique' '["PROTO_ERROR"]'
}

@test "--drain stays for a task that waits out a retry's pause" {
    spawn s broker-submit -q "$NAME" --retries 3 <(tasks 1)
    await queue_has '.waiting == 1'
    run -0 broker-worker -q "$NAME" --drain -- sh -c '[ $WARREN_ATTEMPT = 4 ]'
    assert_jq '.[1:] | map(.attempt)' '[1,2,3,4]'
    await_exit s 0
}

@test "a persistent process may begin its answer before it has the whole line" {
    start_worker w --persistent -- cat
    run -0 submit -k <(tasks 3)
    assert_jq 'map(.data | fromjson | .data)' '["1","2","3"]'
}

@test "--raw puts the newline back on a persistent answer" {
    start_worker w --persistent -- "${ECHO[@]}"
    seq 2000 | submit --lines -k --raw | cmp - <(seq 2000)
}

@test "--drain serves all its queues, prints a line per task, and exits" {
    submit --detach <(tasks 5)
    broker-submit -q "$NAME-2" --detach <(tasks 4)
    run -0 broker-worker -q "$NAME" -q "$NAME-2" -j 2 --drain -- sleep 0.05
    assert_jq 'map(.event) | [.[0], length]' '["ready",10]'
    assert_jq '.[1:] | map([.status, .attempt]) | unique' '[["OK",1]]'
    submit --detach <(tasks 1)
    run -0 broker-worker -q "$NAME" --drain --quiet -- true
    assert_jq 'map(.event)' '["ready"]'
}

@test "SIGTERM lets a running task finish, and takes no new one" {
    start_worker w -j 1 -- sh -c 'touch started; until [ -e go ]; do sleep 0.02; done; cat'
    spawn s broker-submit -q "$NAME" <(tasks 3)
    await test -e started
    signal TERM w
    await queue_has '.workers == 0 and .waiting == 2'
    touch go
    await_exit w 0
    assert_equal "$(events w '.event == "task"' | jq -r .id)" t1
    start_worker next -- cat
    await_exit s 0
    assert_all_once s.out 3
}

@test "past --grace, or on a second signal, a task is handed back and no attempt is counted" {
    spawn s broker-submit -q "$NAME" <(tasks 1)
    for grace in 0.2 1h; do
        start_worker w --grace "$grace" --kill-after 0.2 -- sh -c "$STUBBORN"
        await test -e deep
        signal TERM w
        [[ $grace != 1h ]] || signal INT w
        await_exit w 0
        is_gone "$(<deep)"
        rm deep
    done
    start_worker next -- cat
    await_exit s 0
    await_event s '.attempt == 1'
}

@test "long tasks that were fetched ahead go to a worker that is free" {
    start_worker first -j 1 --persistent -- sh -c 'while read -r line; do case $line in *long*) touch stuck; sleep 600;; esac; echo; done'
    spawn s broker-submit -q "$NAME" --lines <(seq 300; printf 'long\n%.0s' 1 2 3 4)
    await test -e stuck
    start_worker second -- echo second
    await_event s '.event == "result"' 303
    assert_equal "$(events s '.attempt != 1')" ''
    queue_has '.workers == 2'
}

@test "a task that kills its worker is given up, and those beside it succeed" {
    spawn s broker-submit -q "$NAME" <(tasks 3; echo '{"id":"poison"}'; tasks 12 | tail -n +4)
    await queue_has '.waiting == 13'
    spawn loop sh -c 'while :; do sh -c '\''export WORKER=$$; exec "$@"'\'' sh "$@"; done' sh \
        broker-worker -q "$NAME" -j 4 --drain -- \
        sh -c '[ $WARREN_TASK_ID = poison ] || { sleep 0.1; exec cat; }; echo $WARREN_ATTEMPT >>attempts; kill -KILL $WORKER; sleep 600'
    await_exit s 1
    assert_equal "$(events s '.id == "poison"' | jq -c '[.status, .attempt]')" '["WORKER_ERROR",3]'
    assert_equal "$(tail -n 2 attempts)" $'2\n3'
    assert_all_once <(events s '.id != "poison"') 12
}

@test "a task that kills its guard is given up too, and leaves nothing behind" {
    start_worker w -j 2 -- sh -c '[ $WARREN_TASK_ID = poison ] || exec cat; setsid sleep 600 & echo $! >>left; kill -KILL $PPID; wait'
    run -1 submit -k <(echo '{"id":"poison"}'; tasks 2)
    assert_jq 'map(.status)' '["WORKER_ERROR","OK","OK"]'
    assert_equal "$(wc -l <left)" 3
    while read -r pid; do is_gone "$pid"; done <left
}

@test "a task that outlasts many heartbeats, and a reader that stalls as long, do no harm" {
    start_worker w --heartbeat 1 -- sh -c 'read n; [ $n != 1 ] || { sleep 5; touch slept; }; yes | head -c 400000'
    seq 3 | submit --heartbeat 1 --lines 2>err | { await test -e slept && cat; } >results
    assert_equal "$(jq -sc 'map(.attempt)' results)" '[1,1,1]'
    assert_equal "$(cat err w.err)" ''
}

@test "a client written in pika gets statuses, results and complaints" {
    start_worker w -- tr a-z A-Z
    peer() { timeout "$PATIENCE" "$PYTHON" "$BATS_TEST_DIRNAME/task_peer.py" "$1" "$NAME" "${@:2}"; }
    run -0 peer send 'not a task'
    assert_jq 'map([.event, .correlation_id, .persistent])' '[["complaint","junk",true]]'
    assert_output --partial 'is not a task'
    run -0 peer mislabel
    assert_output --partial 'differs from its correlation_id'
    run -0 peer submit p1 hello
    assert_jq '.[0].reason' '"EXECUTING"'
    assert_jq 'map(select(.event == "result"))' '[{"event":"result","id":"p1","status":0,"data":"HELLO","correlation_id":"p1","persistent":true}]'
    await_stderr w 'is not a task'
}

@test "a worker written in pika serves broker-submit, though it answers twice" {
    spawn peer "$PYTHON" "$BATS_TEST_DIRNAME/task_peer.py" work "$NAME" twice
    await_event peer '.event == "ready"'
    run -1 --separate-stderr submit -k --statuses --client "$NAME" --worker run --package pkg \
        <<<'{"id":"a","data":"x","meta":[1]} {"id":"b","worker":"nope"} {"id":"c","data":"y"}'
    assert_jq 'map(select(.event == "result") | [.id, .status, .data, .reason, .meta])' \
        '[["a","OK","X",null,[1]],["b","ERROR","","unknown worker nope",null],["c","OK","Y",null,null]]'
    assert_jq '.[0]' '{"event":"status","id":"a","code":7,"reason":"EXECUTING","data_base64":"/w=="}'
    assert_equal "$(events peer '.id == "a"' | jq -r '"\(.correlation_id) \(.persistent) \(.resource) \(.worker) \(.package) \(.reply_to) \(.error_queue) \(.result_queue)"')" \
        "a true $NAME run pkg client.$NAME.error client.$NAME.error client.$NAME.result"
}

@test "the examples in broker-worker(1) work" {
    broker-submit -q steps --client "$NAME" --detach --lines <<<step
    timeout "$PATIENCE" bash -e <(manual_example broker-worker.1 1)
    broker-submit -q double --client "$NAME" --detach --lines <<<$'word\n4'
    timeout "$PATIENCE" bash -e <(manual_example broker-worker.1 2)
    broker-submit -q double --client "$NAME" --detach --lines <<<5
    timeout "$PATIENCE" bash -e <(manual_example broker-worker.1 3)
    run -0 broker-submit collect --client "$NAME"
    assert_jq 'map(.data[:8]) | sort' '["10","8","step","{\"error\""]'
}
