#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2153,SC2154

load ../helpers
load helpers

setup_file() { use_broker; }

sleepers_are() { lock_is "[.sleepers[]?.site] == (\"$*\" | split(\" \"))"; }

# sleeper NAME [FLAG...]: a site that is asleep on the condition c of the lock x.
sleeper() {
    spawn_fed "$1" lamport-site --site "$1" --lease 10
    feed "$1" 'lock x' "wait x c ${2-}" 'unlock x'
    await lock_is "any(.sleepers[]?; .site == \"$1\")"
}

@test "subcommands print bare values, inside run and with --name" {
    cat >script <<'END'
alias site=lamport-site
site get none || echo "missing $?"
site get none --default 5
site len none
site set text 'a "b"'; site get text; site get text --json; site len text
site set dict --json '{"z":1.10}'; site set dict --field a b; site get dict; site get dict --field z
site del dict --field z; site len dict
site push list b; site push list --json -3; site insert list --index 0 a; site get list
site pop list; site pop list --index -1; site pop list; site pop list || echo "empty $?"
site push text c 2>&1 || echo "wrong $?"
END
    run -0 lamport-site run x -- sh -e script
    assert_output - <<'END'
missing 1
5
0
a "b"
{"event":"value","name":"x","var":"text","value":"a \"b\""}
5
{"a":"b","z":1.10}
1.10
1
["a","b",-3]
a
-3
b
empty 1
lamport-site: the variable "text" is a string, not a list
wrong 65
END
    assert_equal "$(lamport-site get --name x dict --field a)" b
    run -64 lamport-site get text
    assert_output --partial 'give --name'
    run -64 lamport-site set --name x dict --key a b
    run -65 lamport-site set --name x text --json '{'
    run -65 lamport-site set --name x text $'caf\xe9'
    run -65 lamport-site run -s x -- lamport-site set text new
}

@test "ops need the lock, and give their events" {
    run -65 --separate-stderr lamport-site <<'END'
get x v
lock x
get x v
set x d key=k some text
{"op":"push","name":"x","var":"l","value":{"a":null}}
get x d k
{"op":"pop","name":"x","var":"l"}
lock x
wait x c 0.1
END
    assert_output - <<'END'
{"event":"error","line":1,"message":"the lock \"x\" is not held"}
{"event":"locked","name":"x","token":1,"depth":1}
{"event":"value","name":"x","var":"v","value":null,"missing":true}
{"event":"ok","name":"x"}
{"event":"ok","name":"x"}
{"event":"value","name":"x","var":"d","value":"some text"}
{"event":"value","name":"x","var":"l","value":{"a":null}}
{"event":"locked","name":"x","token":1,"depth":2}
{"event":"timeout","name":"x","cond":"c","token":2,"depth":2}
END
}

@test "a nested run is re-entrant, also through a run of another name" {
    run -0 lamport-site run --group "$NAME-g" x -- lamport-site run y -- lamport-site run -n x -- \
        sh -c 'lamport-site set v inner; lamport-site set --name y v other; echo $WARREN_LOCK $WARREN_TOKEN'
    assert_output 'x 1'
    assert_equal "$(lamport-site get --group "$NAME-g" --name x v) $(lamport-site get --group "$NAME-g" --name y v)" 'inner other'
    run -0 lamport-site run x -c 'for i in 1 2; do lamport-site run --once k x -- echo ran; done'
    assert_output ran
    run -65 lamport-site run -s x -- lamport-site run x -- true
}

@test "a nested run that is given another broker asks that one" {
    start_broker_proxy proxy
    run -1 lamport-site run x -- lamport-site run --url "$PROXY_URL" -n x -- true
    run -1 lamport-site run x -- env AMQP_URL="$PROXY_URL" lamport-site run -n x -- true
    AMQP_URL=$PROXY_URL lamport-site run --url "$BROKER_URL" x -- lamport-site run -n x -- true
    lamport-site run x -- env -u AMQP_URL lamport-site run -n x -- true
}

@test "whatever set accepts, get and restore can read" {
    nested() { jq -nr --argjson n "$1" '"[" * $n + "\"]\\\"]\"" + "]" * $n'; }
    lamport-site set --name x --json whole "$(nested 63)"
    lamport-site push --name x --json list "$(nested 62)"
    run -65 lamport-site set --name x --json whole "$(nested 64)"
    assert_output --partial 'may be nested 63 deep'
    run -65 lamport-site push --name x --json list "$(nested 63)"
    lamport-site dump x | lamport-site restore y
    for variable in whole list; do assert_equal "$(lamport-site get --name y $variable)" "$(nested 63)"; done
}

@test "a command that fails keeps its changes, and a holder that dies leaves none" {
    run -3 lamport-site run x -c 'lamport-site set v kept; exit 3'
    spawn holder lamport-site run x -c 'lamport-site set v void; lamport-site push l 1; echo set; exec sleep 60'
    await grep set holder.out
    signal KILL holder
    run -0 lamport-site dump x
    assert_output '{"event":"variable","var":"v","value":"kept"}'
}

@test "a signal wakes the longest waiter, and none that comes later" {
    lamport-site signal --name x c
    for name in one two three; do sleeper $name; done
    lamport-site signal --name x other
    lamport-site signal --name x c
    await_event one '.event == "unlocked"'
    sleepers_are two three
    lamport-site broadcast --name x c
    await_event three '.event == "unlocked"'
    await_event two '.event == "unlocked"'
    assert_equal "$(replies two)" 'locked woken unlocked'
}

@test "a signal is not spent on a waiter that died, or timed out meanwhile" {
    sleeper dead
    sleeper impatient 3
    sleeper patient
    signal KILL dead
    spawn holder lamport-site run x -c 'until lamport-site status x | jq -e ".waiters[0].site == \"impatient\"" || grep timeout impatient.out; do sleep 0.1; done
        lamport-site signal c'
    await_event patient '.event == "woken"'
    await_event impatient '.event == "timeout"'
}

@test "a command may sleep past its lease, but not run on when its wait is cut short" {
    run -0 lamport-site run --lease 2 x -c 'lamport-site wait c -w 2.5 --json; echo $?'
    assert_output $'{"event":"timeout","name":"x","cond":"c","token":2,"depth":1}\n75'
    spawn holder lamport-site run x -c 'trap : TERM; sh -c "echo \$\$ >caller; exec lamport-site wait c"; touch ran'
    await lock_is .sleepers
    kill "$(<caller)"
    await_exit holder 75

    spawn holder lamport-site run --kill-after 0.5 x -c 'trap : TERM; echo $$ >shell; lamport-site wait c; touch ran'
    await lock_is .sleepers
    signal KILL holder
    await is_gone "$(<shell)"
    [[ ! -e ran ]]
}

@test "dump, restore and forget move variables, and the size limit is refused" {
    printf '%s\n' '{"var":"a","value":[1,{"b":"é"}]}' '{"var":"n","value":null}' '{"value":1}' >saved
    run -65 lamport-site restore x <saved
    lamport-site dump x | lamport-site restore y
    lamport-site forget x
    assert_equal "$(lamport-site dump x)" ''
    assert_equal "$(lamport-site dump y | jq -c 'del(.event)')" "$(head -n 2 saved)"
    assert_equal "$(lamport-site run x -c 'echo $WARREN_TOKEN' | awk '{ print ($1 > 2) }')" 1

    big() { printf '{"var":"%s","value":"%s"}\n' "$1" "$(head -c 5000000 /dev/zero | tr '\0' x)"; }
    big one | lamport-site restore y
    run -65 lamport-site restore y < <(echo '{"var":"small","value":1}' && big two)
    assert_output --partial 'limited to 8'
    assert_equal "$(lamport-site len --name y one) $(lamport-site len --name y small)" '5000000 0'
    lamport-site forget y
}

@test "what is stored is compacted while a site stays" {
    for _ in {1..1500}; do printf 'lock x\nset x v %s\nunlock x\n' $RANDOM; done >commands
    lamport-site <commands >/dev/null
    stored() {
        "$PYTHON" -c 'import os, pika
channel = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel()
print(channel.queue_declare("warren.lock.%s/x" % os.environ["NAME"], passive=True).method.message_count)'
    }
    (($(stored) < 700))
    assert_equal "set x v $(lamport-site get --name x v)" "$(tail -n 2 commands | head -n 1)"
    (($(stored) < 5))
}

@test "bounded buffer: each of 1,000 items comes out once, from C++ and shell producers" {
    spawn p1 bounded-buffer x produce 1 400
    spawn p2 bounded-buffer x produce 401 400
    spawn p3 "$ROOT/examples/monitors/producer.sh" x 801 200
    spawn c1 bounded-buffer x consume 333
    spawn c2 bounded-buffer x consume 333
    spawn c3 bounded-buffer x consume 334
    for name in p1 p2 p3 c1 c2 c3; do PATIENCE=240 await_exit $name 0; done
    sort -n c?.out | cmp - <(seq 1000)
}

@test "barrier: nobody starts a round before all have ended the last" {
    for party in a b c; do
        spawn $party sh -ec 'for round in 1 2 3; do echo $round >>rounds; "$0" x 3; done' "$ROOT/examples/monitors/barrier.sh"
    done
    for party in a b c; do await_exit $party 0; done
    assert_equal "$(xargs <rounds)" '1 1 1 2 2 2 3 3 3'
}

@test "philosophers: all eat, and never two neighbours at once" {
    seq 0 4 | xargs -P 5 -I@ philosopher x @ 8 >>table
    run -0 awk '$1 == "eats" { meals++; clashes += eating[($2 + 1) % 5] + eating[($2 + 4) % 5] }
        { eating[$2] = $1 == "eats" } END { print meals, clashes }' table
    assert_output '40 0'
}

@test "readers and writers: no reader sees half a transfer" {
    run -0 xargs -P 6 -n 1 "$ROOT/examples/monitors/readers-writers.sh" x < <(for _ in {1..6}; do echo write read read; done)
    assert_equal "$(uniq -c <<<"$output" | xargs)" '12 100'
    assert_equal "$(lamport-site get --name x savings)" 6
}

@test "C++: the API, from many threads under ThreadSanitizer" {
    run -0 site-api --gtest_filter='-*Lost*'
    start_broker_proxy proxy
    spawn lost env PROXY_URL="$PROXY_URL" site-api --gtest_filter='*Lost*'
    await grep holding lost.out
    link proxy silence
    await grep unwound lost.out
    link proxy heal
    await_exit lost 0
}

@test "C++: the manual's program builds against the installed package" {
    cmake --install "$BUILD/lib/warren/site" --prefix "$PWD/prefix"
    mkdir program
    manual_example warren-site.3 1 >program/main.cpp
    manual_example warren-site.3 2 >program/CMakeLists.txt
    cat >>program/CMakeLists.txt <<'END'
target_compile_options(next-port PRIVATE -fPIC -fno-rtti)
add_library(ports SHARED $<TARGET_OBJECTS:next-port>)
target_link_libraries(ports PRIVATE Warren::site)
file(TOUCH empty.cpp)
add_executable(from-library empty.cpp)
target_link_libraries(from-library ports)
END
    cmake -S program -B program/build -G Ninja -DCMAKE_PREFIX_PATH="$PWD/prefix" -DCMAKE_CXX_FLAGS="-Wall -Wextra -Werror"
    cmake --build program/build
    lamport-site set --name ports next 9000
    run -0 program/build/next-port
    assert_output 9000
    assert_equal "$(lamport-site get --name ports next)" 9001
    assert_equal "$(program/build/from-library)" 9001
}
