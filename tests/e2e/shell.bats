#!/usr/bin/env bats
# What shell scripts and their callers do to every tool: filters, Ctrl-C, and a standard error that stalls.
# shellcheck disable=SC2016,SC2153,SC2154
load batch/helpers
load courier/helpers

setup_file() { use_broker; }
setup() {
    courier_setup
    export WARREN_GROUP=$NAME
}

# Its filter starts to work only once the script is gone.
FILTERED='script=$$; exec > >(tail -s 0.05 --pid=$script -f /dev/null; sort | tee sorted); printf "b\na\n"'
LEAVES='sleep 600 & echo $! >left'
named() { echo "left running, whose work may be cut short: sleep (pid $(<left))"; }

@test "a filter that a command leaves behind finishes its work" {
    run -0 lamport-site run x bash -c "$FILTERED"
    assert_output $'a\nb'
    start_worker w -- bash -c "$FILTERED"
    run -0 submit --raw <<<'{}'
    assert_output $'a\nb'
    rm sorted
    election-probe node --id a --quorum 1 --lease 1 -- bash -c "$FILTERED" </dev/null
    assert_equal "$(<sorted)" $'a\nb'
    rm sorted
    start_router
    start_courier c -- bash -c "$FILTERED"
    orders o1 | order --until delivered
    assert_equal "$(<sorted)" $'a\nb'
}

@test "what does not finish is ended and named, and its time is not the command's" {
    for tool in lock worker leader courier; do mkdir $tool; done
    cd lock && spawn lock lamport-site run --kill-after 1 x sh -c "$LEAVES"
    cd ../leader && spawn leader election-probe node --id a --quorum 1 --lease 1 --kill-after 1 -- sh -c "$LEAVES"
    cd ../courier && start_router && start_courier courier --kill-after 6 --timeout 5 -- sh -c "$LEAVES"
    start_customer customer o1
    cd ../worker && start_worker worker --kill-after 6 --timeout 5 -- sh -c "$LEAVES"
    run -0 submit <<<'{}'
    assert_jq '.[0] | [.status, (.reason, .log | contains("'"$(named)"'"))]' '["OK",true,true]'
    for name in lock leader customer; do await_exit $name 0; done
    lamport-site history x | jq -e '.exit == 0 and .leftovers_ended'
    for tool in lock worker leader courier; do
        cd "../$tool"
        await_stderr $tool "$(named)"
        is_gone "$(<left)"
    done
}

# in_loop CMD...: as a shell's loop runs it on a terminal, which Ctrl-C signals as a whole.
in_loop() { spawn loop setsid bash -c 'for i in 1 2; do "$@"; echo "went on"; done' bash "$@"; }
ctrl_c_ends_the_loop() {
    kill -INT -- "-$(pid_of loop)"
    await_exit loop 130
    run -1 grep 'went on' loop.out
}
# It has taken its signals over.
is_listening() { grep -q '^SigBlk:.*[2367abef]$' "/proc/$(pgrep -P "$(pid_of loop)")/status"; }

@test "Ctrl-C ends a shell's loop around any tool" {
    in_loop lamport-site run x sh -c 'touch up; exec sleep 600'
    await test -e up
    ctrl_c_ends_the_loop
    lamport-site acquire x
    tasks 1 >tasks.jsonl
    orders o1 >orders.jsonl
    for command in 'lamport-site run x true' 'lamport-site set --name x v 1' "broker-submit -q $NAME tasks.jsonl" \
        "courier-node order --exchange $EXCHANGE orders.jsonl"; do
        # shellcheck disable=SC2086
        in_loop $command
        await is_listening
        ctrl_c_ends_the_loop
    done
}

# stalled NAME CMD...: spawns it with a standard error that is full, and that nobody reads.
stalled() {
    spawn "$1" "$PYTHON" -c 'import fcntl, os, signal, sys
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
reader, writer = os.pipe()
os.write(writer, b"." * fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ))
os.set_inheritable(reader, True)
os.dup2(writer, 2)
os.execvp(sys.argv[1], sys.argv[1:])' "${@:2}"
}

@test "a warning that nobody reads costs no lock, and keeps no tool from leaving" {
    start_broker_proxy proxy
    stalled holder lamport-site run --url "$PROXY_URL" x sh -c 'touch up; until [ -e finish ]; do sleep 0.05; done'
    await test -e up
    stalled worker broker-worker -q "$NAME" --url "$PROXY_URL" -- cat
    stalled waiter lamport-site run --url "$PROXY_URL" x true
    await_event worker '.event == "ready"'
    answers() { lamport-site status x | jq -e '(.holders[0].silent | not) and .waiters[0]'; }
    await answers
    link proxy cut
    tasks 1 | submit
    await answers
    signal TERM waiter
    await_exit waiter 143
    signal TERM worker
    await_exit worker 0
    touch finish
    await_exit holder 0

    echo nonsense >ops
    STDIN=ops stalled leader election-probe node --id a --quorum 1 --lease 1 -- true
    await_event leader '.event == "stopped"'
    await_exit leader
}

@test "warnings past the limit are counted, once somebody reads again" {
    yes "$(printf 'x%.0s' {1..100})" | head -n 30000 >ops
    mkfifo errors
    spawn reader sh -c 'exec <errors; until [ -e go ]; do sleep 0.05; done; exec cat'
    spawn_fed site sh -c 'exec lamport-site 2>errors'
    cat ops >.spawned/site.in
    await has_lines site.out 30000
    touch go
    await grep 'messages were dropped' reader.out
    assert_equal $(($(grep -vc dropped reader.out) + $(awk '/dropped/ { print $2 }' reader.out))) 30000
}
