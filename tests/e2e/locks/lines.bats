#!/usr/bin/env bats
# lamport-site driven by lines: with sites that come and go, and with fixed numbers.
# shellcheck disable=SC2016,SC2154

load ../helpers
load helpers

setup_file() { use_broker; }

@test "each command has one reply; locks are re-entrant, and the end of input releases them" {
    run -0 lamport-site <<'END'
lock printer
{"op":"lock","name":"printer","id":7}
lock "the scanner" shared
unlock printer
unlock printer
lock printer
END
    assert_output - <<'END'
{"event":"locked","name":"printer","token":1,"depth":1}
{"event":"locked","id":7,"name":"printer","token":1,"depth":2}
{"event":"locked","name":"the scanner","token":1,"depth":1}
{"event":"unlocked","name":"printer","depth":1}
{"event":"unlocked","name":"printer","depth":0}
{"event":"locked","name":"printer","token":2,"depth":1}
END
    lamport-site run -n printer -- lamport-site run -n 'the scanner' -- true
}

@test "a bad command gets an error with its cause, and the rest are carried out" {
    run -65 --separate-stderr lamport-site <<'END'
unlock x
lokc x
{"op":"lock","nmae":"x"}
lock x soon
lock x shared
lock x
status x
END
    assert_equal "$(jq -r '.message // .locks[0].holders[0].shared // .event' <<<"$output" | cut -c 1-44)" 'the lock "x" is not held
unknown op "lokc"; the nearest is "lock"
unknown key "nmae"; the nearest is "name"
'"$(jq -r 'select(.line == 4).message' <<<"$output" | grep '^"timeout": "soon"' | cut -c 1-44)"'
locked
the lock "x" is held with others, and this n
true'
}

@test "a time-out takes the request back, and --watch sees sites come and go" {
    spawn_fed first lamport-site --watch --site first
    feed first 'lock x'
    await_event first '.event == "locked"'
    run -0 lamport-site --site second <<<$'lock x 0.2\nlock x 0'
    assert_output $'{"event":"timeout","name":"x"}\n{"event":"timeout","name":"x"}'
    await_event first '.event == "left" and .site == "second"'
    feed first 'unlock x' 'lock x 0'
    await_event first '.token == 2'
    assert_equal "$(replies first)" 'ready locked joined left unlocked locked'
    signal TERM first
    await_exit first 143
    lamport-site run -n x -- true
}

@test "a signal drops the changes of an open section, and is no success" {
    spawn_fed site lamport-site
    feed site 'lock x' 'set x v kept' 'unlock x' 'lock x' 'set x v dropped'
    await_event site '.event == "ok"' 2
    signal INT site
    await_exit site 130
    run -0 lamport-site get --name x v
    assert_output kept
}

@test "a closed pipe ends the site with nothing held" {
    yes $'lock x\nstatus x' | { lamport-site --lease 1h || echo $? >status; } | head -n 1
    assert_equal "$(<status)" 141
    lamport-site run -n x -- true
}

@test "traces become a diagram with an arrow for each message" {
    spawn_fed a lamport-site --trace --site '<a&>'
    feed a 'lock x'
    await_event a '.event == "locked"'
    spawn_fed b lamport-site --trace --site b
    feed b 'lock x' 'unlock x'
    await_event a '.type == "REQUEST"'
    feed a 'unlock x'
    await_event b '.event == "unlocked"'
    for site in a b; do end_input $site && await_exit $site 0; done
    lamport-site diagram b.out a.out >run.svg
    "$PYTHON" -c 'import xml.dom.minidom as dom; dom.parse("run.svg")'
    assert_equal "$(grep -c 'class="message"' run.svg)" "$(cat a.out b.out | grep -c '"received"')"
    assert_equal "$(grep -c 'class="held"' run.svg)" 2
    run -65 lamport-site diagram /dev/null
}

# The names Q1 to Q3 are fixed, so each test starts by removing what the last one left.
numbered() {
    [[ -e cleared ]] || "$PYTHON" "$ROOT/tests/e2e/locks/numbered_site.py" clear
    touch cleared
    spawn_fed "s$1" lamport-site --id "$1" --sites 3 --trace --watch
    await_event "s$1" '.event == "ready"'
}
sent() { cat s?.out | jq -s '[.[] | select(.event == "sent") | if .to then 1 else 2 end] | add'; }

@test "numbered: site 1 alone, then site 2 alone, at 3(N-1) messages each" {
    for id in 3 1 2; do numbered $id; done
    end_input s3
    for id in 1 2; do
        feed s$id lock unlock
        await_event s3 '.type == "RELEASE"' $id
        await_event s$id '.event == "unlocked"'
        await has_events s$((3 - id)) '.type == "REPLY" and .event == "sent"'
        assert_equal "$(sent)" $((6 * id))
    done
    signal TERM s3
    await_exit s3 0
}

@test "numbered: with equal times site 1 goes first, and a wait names the silent site" {
    numbered 2
    feed s2 lock
    await_stderr s2 'waiting for site 3, which is silent'
    # Site 1 would read that request before its first command, so the request is held back.
    "$PYTHON" "$ROOT/tests/e2e/locks/numbered_site.py" take Q1 >request
    numbered 1
    feed s1 lock
    await_event s1 '.type == "REQUEST" and .time == 1'
    assert_equal "$(<request)" 'REQUEST Q2 2,1'
    "$PYTHON" "$ROOT/tests/e2e/locks/numbered_site.py" put Q1 REQUEST Q2 2,1
    numbered 3
    await_event s1 '.event == "locked" and .token == 1'
    await_event s2 '.event == "received" and .type == "REPLY"' 2
    run ! has_events s2 '.event == "locked"'
    feed s1 unlock
    await_event s2 '.event == "locked" and .token == 2'
}

@test "numbered: a site that gave up waits for its turn and releases then" {
    for id in 1 2 3; do numbered $id; done
    feed s1 lock
    await_event s1 '.event == "locked"'
    feed s2 '{"op":"lock","timeout":0.1}'
    await_event s2 '.event == "timeout"'
    feed s3 lock
    run ! has_events s2 '.type == "RELEASE"'
    feed s1 unlock
    await_event s3 '.event == "locked"'
    run -75 lamport-site --id 1 --sites 3 </dev/null
    assert_output --partial 'site 1 is running already'
}

@test "numbered: two of ours and a pika site take turns" {
    "$PYTHON" "$ROOT/tests/e2e/locks/numbered_site.py" clear
    spawn pika "$PYTHON" "$ROOT/tests/e2e/locks/numbered_site.py" site 2 3 20
    for id in 1 3; do
        spawn "ours$id" bash -c 'coproc site { exec lamport-site --id "$0" --sites 3; }
            trap "kill $site_PID" EXIT
            for _ in {1..20}; do
                echo lock >&"${site[1]}" && read -r reply <&"${site[0]}"
                WARREN_TOKEN=$(jq .token <<<"$reply") section true
                echo unlock >&"${site[1]}" && read -r <&"${site[0]}"
            done
            until [[ -e finish ]]; do sleep 0.1; done' $id
    done
    await has_lines history 60
    touch finish
    for id in 1 3; do await_exit ours$id; done
    assert_history 60
}
