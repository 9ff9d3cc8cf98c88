#!/usr/bin/env bats
# A holder that cannot renew its lease, and a broker that fails.
# shellcheck disable=SC2015,SC2016,SC2154

load ../helpers
load helpers

setup_file() { own_broker; }

@test "a frozen holder's command is ended before the next starts, whatever their leases" {
    hold holder --lease 5
    queue_up waiter --lease 2
    signal STOP holder
    await_exit waiter 0
    is_gone "$(<child)"
    signal CONT holder
    await_exit holder 75
    await_stderr holder 'lost the lock "x"'
    assert_history 2
}

@test "so is that of a holder whose link goes silent" {
    start_broker_proxy proxy
    hold holder --lease 3 --url "$PROXY_URL"
    queue_up waiter
    link proxy silence
    await_exit waiter 0
    await_exit holder 75
    assert_history 2
}

@test "a newcomer waits out a holder whose queue has vanished" {
    start_broker_proxy proxy
    hold holder --lease 4 --url "$PROXY_URL"
    link proxy silence
    link proxy cut-server
    lamport-site run x -- section true
    await_exit holder 75
    assert_history 2
}

@test "-n finds a silent holder busy, and gets the lock once that is overdue" {
    hold holder --lease 5
    signal STOP holder
    run -1 lamport-site run -n x -- section true
    lock_is '.holders[0].silent'
    await lamport-site run -n x -- section true
    assert_history 2
}

@test "a site driven by lines says lost, and its changes leave no trace" {
    start_broker_proxy proxy
    spawn_fed site lamport-site --lease 3 --url "$PROXY_URL"
    feed site 'lock x' 'set x v kept' 'unlock x' 'lock x' 'set x v void'
    await_event site '.event == "ok"' 2
    link proxy silence
    feed site 'unlock x'
    await_event site '.lost'
    # Taking the lock evicts the site, which is what makes its commit void.
    run -0 lamport-site run -s x lamport-site get v
    assert_output kept

    # The commit that was held up in the link reaches the broker now.
    link proxy heal
    feed site 'lock x' 'get x v'
    await_event site '.value == "kept"'
    end_input site
    await_exit site 75
    assert_equal "$(replies site)" 'locked ok unlocked locked ok lost error locked value'
}

@test "wall clocks that jump by days move no lease" {
    jumpy() {
        echo +0 >"$1.clock"
        spawn "$1" env LD_PRELOAD="$(compgen -G '/usr/lib/*/faketime/libfaketime.so.1')" FAKETIME_NO_CACHE=1 \
            FAKETIME_DONT_FAKE_MONOTONIC=1 FAKETIME_TIMESTAMP_FILE="$PWD/$1.clock" \
            lamport-site run --site "$1" --lease 4 x -- env -u LD_PRELOAD section "$2"
    }
    jumpy holder stubborn
    await test -e child
    jumpy waiter true
    await is_waiting_or_done waiter
    echo -400d >holder.clock
    echo +400d >waiter.clock
    lamport-site run y -- sleep 4.5
    run -1 lamport-site run -n x -- true
    run ! has_exited holder
    signal STOP holder
    await_exit waiter 0
    assert_history 2
}

@test "when the broker blocks publishers the holder stops, and the waiter goes on afterwards" {
    hold holder --lease 3
    queue_up waiter
    rabbitctl set_vm_memory_high_watermark absolute 1
    await_exit holder
    run has_exited waiter
    rabbitctl set_vm_memory_high_watermark 0.4
    assert_failure
    await_exit holder 75
    await_exit waiter 0
    assert_history 2
}

# Prints "try" before each unlock, and the value after each that is confirmed.
raise() {
    coproc site { exec lamport-site --lease 3 2>/dev/null; }
    echo "$site_PID" >"pid$1"
    ask() { echo "$1" >&"${site[1]}" && read -r reply <&"${site[0]}" && [[ $reply == *"\"event\":\"$2\""* ]]; }
    until [[ -e enough ]]; do
        ask 'lock counter' locked && ask 'get counter n' value || break
        value=0
        [[ ! $reply =~ \"value\":([0-9]+) ]] || value=${BASH_REMATCH[1]}
        echo try
        ask "{\"op\":\"set\",\"name\":\"counter\",\"var\":\"n\",\"value\":$((value + 1))}" ok || break
        ask 'unlock counter' unlocked || break
        echo $((value + 1))
    done >>raised
}

@test "the broker is killed: the holder, tokens and variables stay, and a counter loses nothing" {
    export -f raise
    for number in {1..8}; do
        spawn "raiser$number" bash -c 'until [[ -e enough ]]; do (raise "$0"); sleep 0.2; done' "$number"
    done
    goes_on() { await has_lines raised $(($(wc -l <raised) + 100)); }
    await has_lines raised 100
    kill -KILL "$(<pid1)" "$(<pid2)"
    goes_on

    lamport-site run --once today x -- section lamport-site set v before
    hold holder --lease 5m
    queue_up waiter
    spawn sleeper lamport-site run y -c 'until lamport-site get go; do lamport-site wait c; done'
    asleep() { lamport-site status y | grep sleepers; }
    await asleep
    kill_broker
    restart_broker

    await lock_is '.holders[0].site == "holder" and (.holders[0].silent | not) and .waiters[0].site == "waiter"'
    run -1 lamport-site run -n x -- true
    touch finish
    await_exit holder 0
    await_exit waiter 0
    lamport-site run --once today x -- section true
    lamport-site run x -- section true
    assert_history 4
    assert_equal "$(lamport-site get --name x v)" before
    lamport-site run y -c 'lamport-site set go now; lamport-site signal c'
    await_exit sleeper 0

    goes_on
    kill -KILL "$(<pid3)" || true
    goes_on
    touch enough
    for number in {1..8}; do await_exit "raiser$number"; done
    final=$(lamport-site get --name counter n)
    ((final >= $(grep -vc try raised) && final <= $(grep -c try raised)))
    assert_equal "$(grep -v try raised | sort | uniq -d)" ''
}

@test "a newcomer whose greeting a busy site missed is served all the same" {
    start_broker_proxy cable
    spawn_fed busy lamport-site --url "$PROXY_URL" --lease 1h
    feed busy 'lock x'
    await_event busy '.event == "locked"'
    link cable refuse
    spawn_fed newcomer lamport-site --trace
    feed newcomer 'lock x'
    await_event newcomer '.type == "PROBE"'
    spawn loop sh -c 'while printf "unlock x\nlock x\n"; do sleep 0.01; done >.spawned/busy.in'
    link cable heal
    await_event newcomer '.event == "locked"'
}
