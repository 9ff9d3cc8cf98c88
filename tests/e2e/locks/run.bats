#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2153,SC2154

load ../helpers
load helpers

setup_file() { use_broker; }

@test "the command has our streams and its variables, and its status is ours" {
    run --separate-stderr lamport-site run 'a b/é' -- sh -c 'cat; echo "$WARREN_LOCK $WARREN_TOKEN"; echo e >&2; exit 7' <<<in
    assert_failure 7
    assert_output $'in\na b/é 1'
    assert_equal "$stderr" e
    run -0 lamport-site run 'a b/é' -c 'echo $WARREN_TOKEN'
    assert_output 2
    run -0 lamport-site run $'a b/é\n' -c 'echo $WARREN_TOKEN'
    assert_output 1
    run -127 lamport-site run x -- ./missing
    assert_output --partial 'No such file'
    printf '#!/bin/sh\r\n' >windows && chmod +x windows
    for program in ./windows windows; do
        run -127 env PATH="$PWD:$PATH" lamport-site run x -- $program
        assert_output --partial 'its interpreter is missing'
    done
    run -126 lamport-site run x -- /dev/null
    run -138 lamport-site run x -c 'kill -USR1 $$'
}

@test "wrong usage and a missing broker are named" {
    run -64 lamport-site run --keep-on-failure -s x -- true
    run -64 lamport-site run --once k -s x -- true
    run -64 lamport-site run --lease 4 --kill-after 3 x -- true
    assert_output --partial 'inside the lease'
    run -64 lamport-site run --group '' x -- true
    run -64 lamport-site run "$(printf 'n%.0s' {1..129})" -- true
    run -64 env -u AMQP_URL lamport-site run --url-file /dev/null x -- true
    start_broker_proxy proxy
    link proxy refuse
    run -69 lamport-site run -n --url "$PROXY_URL" x -- true
}

@test "a busy lock fails -n and -w as flock does, but not in another group" {
    hold holder
    run -1 lamport-site run -n x -- echo ran
    assert_output ''
    run -1 lamport-site run -w 0.2 x -- echo ran
    run -42 lamport-site run -n -s -E 42 x -- echo ran
    assert_output ''
    run -0 lamport-site run -n --group "$NAME-other" x -- true
    touch finish
    await_exit holder 0
    run -0 lamport-site run -n x -- true
}

@test "waiters are served in order, and status shows them so" {
    hold holder
    for name in one two three; do queue_up $name; done
    run -0 lamport-site status
    assert_equal "$(jq -c '[.event, .name, .holders[].pid, [.waiters[].site]]' <<<"$output")" \
        "[\"lock\",\"x\",$(pid_of holder),[\"one\",\"two\",\"three\"]]"
    jq -e --arg host "$(uname -n)" '.holders[0] | .host == $host and (.since | test("^2.*Z$"))' <<<"$output"
    touch finish
    await_exit three 0
    assert_equal "$(xargs <order)" 'one two three'
    assert_history 4
    run -0 lamport-site status
    assert_output ''
}

@test "20 runs start at once on an empty group, again and again" {
    for round in 1 2 3 4; do
        rm -f history
        seq 20 | xargs -P 20 -I@ lamport-site run --group "$NAME-$round" x -- section true
        assert_history 20
    done
}

@test "status does not take a holder that has just left for a silent one" {
    spawn loop sh -c 'until [ -e finish ]; do lamport-site run x -- true; done'
    for _ in {1..25}; do lamport-site status x; done >seen
    touch finish
    await_exit loop 0
    run -1 grep silent seen
}

@test "the history check sees an overlap" {
    hold holder
    lamport-site run y -- section true
    run ! assert_history 3
    touch finish
}

@test "shared holders go together, and do not starve an exclusive one" {
    spawn reader lamport-site run -s x -- stubborn
    await test -e child
    run -0 lamport-site run -n -s x -- true
    queue_up writer
    run -1 lamport-site run -n -s x -- true
    queue_up late -s
    touch finish
    await_exit late 0
    assert_equal "$(xargs <order)" 'writer late'
}

@test "the rolling restart keeps its slot after a restart that failed" {
    spawn m "$ROOT/examples/rolling-restart.sh" 1 false true
    await grep -q 'the restart failed' m.err
    run -1 lamport-site run -n rolling-restart -- true
}

@test "--once runs on one machine, again after a failure, and again for a new key" {
    run -3 lamport-site run --once monday x -c 'exit 3'
    seq 6 | xargs -P 6 -I@ lamport-site run --once monday x -- section true
    assert_history 1
    lamport-site run --once tuesday x -- section true
    lamport-site run --once monday x -- section true
    assert_history 2
    seq 3 | xargs -P 3 -I@ "$ROOT/examples/cron-once.sh" x section true
    assert_history 3
}

@test "signals reach the command, and end a wait" {
    spawn holder lamport-site run x -c 'trap "echo usr1" USR1; trap "exit 9" TERM; echo up; while :; do sleep 0.05; done'
    await grep up holder.out
    queue_up waiter
    signal TERM waiter
    await_exit waiter 143
    signal USR1 holder
    await grep usr1 holder.out
    signal TERM holder
    await_exit holder 9
    run -0 lamport-site run -n x -- true
}

@test "an interactive shell and Ctrl-C work on a terminal" {
    spawn_fed terminal script -qec "lamport-site run x -- bash --norc -i; lamport-site run x -c 'echo sleeping; exec sleep 60'" /dev/null
    feed terminal 'echo "token=$WARREN_TOKEN"' exit
    await grep sleeping terminal.out
    grep token=1 terminal.out
    feed terminal $'\003'
    await_exit terminal 130
    run -0 lamport-site run -w 20 x -- true
}

@test "SIGKILL of the holder ends its tree, and the next does not wait for the lease" {
    hold holder --lease 1h --kill-after 0.3
    queue_up waiter
    signal KILL holder
    await_exit waiter 0
    is_gone "$(<child)"
    assert_history 2
}

@test "a killed guard takes the command with it" {
    hold holder
    kill -KILL "$(pgrep -P "$(pid_of holder)")"
    await_exit holder 75
    is_gone "$(<child)"
    lamport-site run -w 20 x -- section true
    assert_history 2
}

@test "waiters that are killed or frozen do not hold up the others" {
    hold holder
    for name in killed orphaned frozen; do queue_up $name --lease 1h; done
    queue_up last --lease 10
    kill -KILL "$(pgrep -P "$(pid_of orphaned)")" "$(pid_of orphaned)" "$(pid_of killed)"
    signal STOP frozen
    touch finish
    await_exit last 0
    signal CONT frozen
    await_exit frozen 0
    assert_equal "$(xargs <order)" 'last frozen'
    assert_history 3
}

@test "a waiter that does nothing uses no processor time, and a holder outlasts its lease" {
    hold holder --lease 1h
    queue_up waiter
    spawn short lamport-site run --lease 2 y -- sleep 3
    wakeups() { awk '/^voluntary_ctxt/ { print $2 }' "/proc/$(pid_of waiter)/status"; }
    before=$(wakeups)
    await_exit short 0
    (($(wakeups) - before < 15))
    touch finish
}

@test "quorum queues carry a lock, and either type is used as it is" {
    seq 4 | xargs -P 4 -I@ lamport-site run --queue-type quorum x -- section true
    lamport-site run x -- section true
    assert_history 5
    lamport-site set --name y v 1
    run -0 lamport-site get --queue-type quorum --name y v
    assert_output 1
}

@test "a ledger from a newer Warren is refused and left alone" {
    lamport-site run x -- true
    "$PYTHON" -c 'import os, pika
channel = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel()
channel.confirm_delivery()
channel.basic_publish("", "warren.lock.%s/x" % os.environ["NAME"], b"\x08\x02")'
    run -65 lamport-site run --lease 1 x -- echo ran
    assert_output --partial 'it has format 2'
    run -65 lamport-site status x
}

@test "the examples of the manual" {
    for script in backup report restart; do printf '#!/bin/sh\necho %s\n' $script >$script.sh; done
    chmod +x ./*.sh
    run -0 bash -e <(manual_example lamport-site.1 1)
    assert_output $'backup\nbackup\nreport\nrestart'
    run -0 bash -e <(manual_example lamport-site.1 2)
    assert_output 'printing with token 1'
    run -0 bash -e <(manual_example lamport-site.1 3)
    assert_output 8000
    run -0 bash -e <(manual_example lamport-site.1 4)
    assert_output 'schema 7 is ready'
    bash -e <(manual_example lamport-site.1 5)
    grep -q 'class="held"' run.svg
    run -0 bash -e <(manual_example warren-locks.7 1)
    assert_output $'written\nwritten\nstale'
}
