#!/usr/bin/env bats
# shellcheck disable=SC2016
# election-probe in place of keepalived: priorities, checks, a witness, handovers and quick takeovers.

load ../helpers
load helpers

# server ID [FLAG...]. A busy machine must not cost it a lease, since the tests count the runs.
server() { node "$1" a b f --quorum 2 --lease 3 "${@:2}" -- sh -c "$DAEMON" "$1"; }
checked() { server "$1" --check "sh check $1" --check-every 0.1 "${@:2}"; }
witness() { node f a b --quorum 2 --lease 3 --witness "$@"; }

# status_says STATUS TEXT [ID]
status_says() {
    local line status=0
    line=$(election-probe status --text "${PORT[${3:-f}]}") || status=$?
    [[ $status == "$1" && $line == *"$2"* ]]
}

# The check counts its runs, fails once for ID.hiccup, and fails or hangs while ID.sick or ID.hangs is there.
write_check() {
    cat >check <<'END'
echo >>"$1.checks"
! rm "$1.hiccup" 2>/dev/null || exit 1
[ ! -e "$1.hangs" ] || exec sleep 600
[ ! -e "$1.sick" ] || { echo 'disk is full'; exit 2; }
END
}

await_checks() { await has_lines "$1.checks" $(($(wc -l <"$1.checks") + $2)); }

teardown() {
    [[ ${BATS_TEST_COMPLETED-} ]] || cat runs || true
    common_teardown
}

@test "the highest priority leads and takes over again, and the witness never does" {
    server a --priority 2
    server b
    witness
    await runs_are a
    status_is '.running == "a" and (.nodes | map(.reason)) == ["runs the command", "stands by", "is a witness"]' "${PORT[f]}"
    kill_node a
    await runs_are a b
    server a --priority 2
    await runs_are a b a
    assert_equal "$(events f '.event == "leader" and .id == "f"')" ''
}

@test "a sticky leader stays when a better node returns, from a crash or from a freeze" {
    server a --priority 2 --sticky
    server b --sticky
    witness
    await runs_are a
    signal STOP a
    await runs_are a b
    signal CONT a
    await agree b a b f
    kill_node a
    server a --priority 2 --sticky
    await agree b a b f
    runs_are a b
    assert_equal "$(events b '.event == "stopped"')" ''
}

@test "one failed check moves nothing; a check that keeps failing or hangs does, and status says why" {
    write_check
    checked a --priority 2
    checked b
    witness
    await runs_are a
    touch a.hiccup
    await_checks a 5
    runs_are a
    assert_equal "$(<a.err)" ''

    touch a.sick
    await runs_are a b
    await_event a '.event == "stopped" and .reason == "check"'
    await_stderr a 'the check fails: exit status 2: disk is full'
    # A sick node still votes.
    kill_node f
    election-probe elect "${PORT[b]}"
    await status_says 0 'a fails its check: exit status 2; b runs the command' a

    touch b.hangs
    await status_says 2 'runs nowhere; a fails its check: exit status 2; b fails its check: no end within 1s' a
    run -2 election-probe status "${PORT[a]}"
    jq -e '.leader == null and .running == null and (.nodes | length) == 2' <<<"$output"
    rm a.sick
    await runs_are a b a
}

@test "a command that keeps exiting moves on, and comes back only by a handover" {
    write_check
    touch a.crashes
    checked a --priority 2
    checked b
    witness
    await runs_are a a a b
    await status_says 0 'a gave up the command, which kept failing: exit status 3; b runs the command'
    run -1 election-probe handover "${PORT[f]}" --to a
    assert_output --partial 'a took the lead and lost it again'
    await runs_are a a a b a a a b
    rm a.crashes
    run -0 election-probe handover "${PORT[f]}" --to a
    status_says 1 'a runs the command, though that kept failing there'
}

@test "a check of the daemon itself knows when that runs, and does not make it move for ever" {
    server a --priority 2 --check-every 0.1 --check '[ -z "$WARREN_TERM" ]'
    server b
    witness
    await status_says 0 'a gave up the command, which kept failing: its check failed: exit status 1; b runs'
    assert_equal "$(events a '.event == "started"' | wc -l)" 3
}

@test "a daemon that forks is named, and is not reported as running" {
    node a --quorum 1 --lease 1 --kill-after 0 --check true -- sh -c 'sleep 600 &'
    await status_says 2 'runs nowhere; a is stopping the command' a
    await_stderr a 'a daemon must stay in the foreground'
}

@test "a handover goes to a named node or any, stops no node, and lasts" {
    server a --priority 2
    server b
    witness
    await runs_are a
    run -0 election-probe handover "${PORT[f]}"
    assert_output --regexp '^\{"event":"handover","from":"a","leader":"b","term":[0-9]+\}$'
    runs_are a b
    kill_node a
    server a --priority 2
    await agree b a b f
    status_says 0 'b runs the command, by a handover'
    run -0 election-probe handover "${PORT[b]}" --to a
    run -0 election-probe handover "${PORT[b]}" --to a
    runs_are a b a

    run -1 election-probe handover "${PORT[a]}" --to f
    assert_output --partial 'cannot hand over: f is a witness'
    run -1 election-probe handover "${PORT[a]}" --to nobody
    assert_output --partial '"nobody" is no member'
    kill_node b
    await agree a a f
    run -1 election-probe handover "${PORT[a]}"
    assert_output --partial 'no other node can take over'
    run -69 election-probe handover "${PORT[b]}"
    runs_are a b a
}

@test "a command that is stopping does not count as running, and a handover that waits for it says so" {
    node a --quorum 2 --priority 2 --kill-after 600 -- sh -c 'trap "" TERM; echo $$ >stubborn; exec sleep 600'
    server b
    await test -s stubborn
    run -75 election-probe handover "${PORT[b]}" --wait 1
    assert_output --partial 'is not done after 1s, and goes on'
    await status_says 2 'a is stopping the command; b leads, and waits for votes' b
    kill -KILL "$(<stubborn)"
    await runs_are b
}

@test "the guard of a killed leader releases the lease, once the command is gone" {
    echo secret >secret
    node a --quorum 2 --priority 2 --lease 6 --secret-file secret --kill-after 600 -- \
        sh -c 'trap "touch asked; until [ -e go ]; do sleep 0.05; done; exit" TERM
            exec 9>>lock; flock 9; echo a >>runs; while :; do sleep 0.05; done'
    server b --lease 6 --secret-file secret
    witness --lease 6 --secret-file secret
    await runs_are a
    signal KILL a
    await test -e asked
    await agree b b f
    runs_are a
    touch go
    # The votes that it had last five seconds at least.
    PATIENCE=3 await runs_are a b
}

@test "status is critical when the greatest id leads without a command, as released" {
    server a
    node f a --quorum 2
    await agree f a f
    status_says 2 'the command runs nowhere; a stands by; f leads, but has no command'
}

@test "a leader with a long lease works with voters that have a short one" {
    node a --quorum 2
    node b a --quorum 2
    node c a b --quorum 2 --lease 1h -- sh -c "$DAEMON" c
    await runs_are c
    # More than a lease of the voters passes while a new one waits for its first.
    node d --quorum 1 --lease 4 -- true
    await_exit d 0
    status_is '.running == "c"' "${PORT[a]}"
    runs_are c
}

@test "a node that restarts with a shorter lease waits out the one that it had" {
    node a --quorum 1 --lease 1h --state-dir state
    await_event a '.event == "leader"'
    kill_node a
    node a --quorum 1 --lease 100ms --state-dir state -- touch started
    election-probe node --id b --quorum 1 --lease 1 --state-dir state -- true </dev/null
    status_says 2 'a leads, and waits for votes' a
    [[ ! -e started ]]
}

@test "a greater --quorum on one node is named as the cause" {
    server a
    server b --quorum 3
    await status_says 2 'no leader, 2 members of a quorum of 3, as set on b' a
    await_stderr a 'the greatest --quorum counts'
    witness
    await runs_are b
}

@test "flags that cannot work are refused" {
    refused() {
        run -64 election-probe node --id a --quorum 1 "${@:2}"
        assert_output --partial "$1"
    }
    refused 'never leads' --witness -- true
    refused 'never leads' --witness --priority 1
    refused 'needs --check' --check-every 1 -- true
    refused 'from 10ms to 1h' --check true --check-every 0 -- true
    refused 'it is empty' --check ' ' -- true
    refused 'given twice' --check true --check false -- true
    refused 'no command follows --' --sticky --
    refused '--priority' --priority high -- true
}

@test "the manual's handover runs, and the example moves a web server between two servers" {
    manual_example election-probe.1 4 | sed "s/7003/${PORT[c]}/g" | run_example_on_nodes
    grep -q '"event":"handover","from":"a","leader":"b"' example.out

    echo secret >secret
    for id in a b; do mkdir $id && echo "from $id" >$id/index.html; done
    start() {
        spawn "$1" env NODE="$1" LISTEN="${PORT[$1]}" NODES="${PORT[a]} ${PORT[b]} ${PORT[f]}" SECRET_FILE=secret \
            STATE_DIR=state WEB_ADDRESS=127.0.0.1 WEB_PORT="${PORT[e]}" "$ROOT/examples/web-failover.sh" "${@:2}"
    }
    served_by() { [[ $(curl -fsS "http://127.0.0.1:${PORT[e]}/") == "from $1" ]]; }
    start a server 2 a
    start b server 1 b
    start f witness
    await served_by a
    mv a/index.html .
    await served_by b
    mv index.html a
    await_event a '.event == "check" and .state == "passing"' 2
    await election-probe handover --secret-file secret "${PORT[f]}" --to a
    served_by a
    kill_node a
    await served_by b
}

@test "a daemon that has not passed its check is not running, and one that has begun to fail is in doubt" {
    echo '[ -z "$WARREN_TERM" ] || [ -e up ]' >check
    node a --quorum 1 --lease 1 --check 'sh check' --check-every 1h -- sleep 600
    await_event a '.event == "started"'
    status_says 2 'a has started the command, which is not up yet' a

    # It passes once while the command runs.
    node b --quorum 1 --lease 1 --check-every 3 --check '[ -z "$WARREN_TERM" ] || mkdir once' -- sleep 600
    await status_says 1 'b runs the command, but its last check failed' b
    run election-probe handover "${PORT[b]}" --to b
    assert_failure
}

@test "status is critical when the only node with a command has gone" {
    server a
    node b a f --quorum 2 --priority 1
    witness
    await runs_are a
    kill_node a
    await agree b b f
    status_says 2 'the command runs nowhere; b leads, but has no command: give it --witness; f is a witness; a has the command, but is no member'
    node a b f --quorum 2
    await status_says 0 'leader b'
}

@test "status warns of a quorum that would let the command run twice" {
    node a --quorum 1 --lease 1 -- sleep 600
    node b a --quorum 1 --lease 1 -- sleep 600
    await status_says 1 'b runs the command; --quorum 1 is not more than half of the 2 members' b
}

@test "voters with a state directory can be restarted in quick succession, with a new lease" {
    server a --priority 2
    server b --state-dir state
    witness --state-dir state
    await runs_are a
    await grep -q '"voted_for":[1-9]' state/b.term
    await grep -q '"voted_for":[1-9]' state/f.term
    kill_node f
    witness --state-dir state --lease 1h
    await agree a a b f
    kill_node b
    server b --state-dir state --lease 1h
    # This takes longer than the votes from before the restarts last.
    election-probe node --id d --quorum 1 --lease 4 -- true </dev/null
    status_is '.running == "a"' "${PORT[b]}"
    runs_are a
}
