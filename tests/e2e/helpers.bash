# What every end-to-end suite loads. Each test runs in its own empty folder, with the built tools on
# PATH, and whatever it spawned is killed afterwards. A suite with a setup or teardown of its own
# calls common_setup or common_teardown from it.

bats_require_minimum_version 1.5.0
bats_load_library bats-support
bats_load_library bats-assert

ROOT=$(cd "${BASH_SOURCE[0]%/*}/../.." && pwd)
BUILD=${WARREN_BUILD:-$ROOT/build}
export PATH=$BUILD/bin:$BUILD/tests/bin:$PATH PYTHONDONTWRITEBYTECODE=1
# Debian's modules belong to Debian's interpreter, which need not be the first on PATH.
export PYTHON=/usr/bin/python3
# Only a failing test waits this long.
PATIENCE=${PATIENCE:-60}

setup() { common_setup; }
teardown() { common_teardown; }
teardown_file() { stop_broker; }

common_setup() {
    cd "$BATS_TEST_TMPDIR" || return
    mkdir .spawned
    # No test may reach a broker that it did not start.
    export HOME=$BATS_TEST_TMPDIR AMQP_URL=${BROKER_URL-}
    unset WARREN_QUEUE_TYPE WARREN_GROUP XDG_STATE_HOME XDG_CACHE_HOME
    # For queues and locks: unique, also on a broker that suites share.
    NAME=t$BATS_TEST_NUMBER-$SRANDOM
    export NAME
}

common_teardown() {
    local file name
    for file in "$BATS_TEST_TMPDIR"/.spawned/*.pid; do
        [[ -e $file ]] || continue
        name=$(basename "$file" .pid)
        [[ -e ${file%.pid}.status ]] || kill -KILL "$(<"$file")" 2>/dev/null || true
        [[ ${BATS_TEST_COMPLETED-} ]] || tail -v -n 15 "$BATS_TEST_TMPDIR/$name".{out,err} | cut -c 1-400
    done
}

### Waiting

# await CMD...: until it succeeds.
await() {
    local deadline=$((SECONDS + PATIENCE))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { fail "still not so after $PATIENCE s: $*" || return; }
        sleep 0.05
    done
}

# events NAME FILTER: the lines of NAME.out for which the jq condition holds.
events() { jq -cR "fromjson? | select($2)" "$BATS_TEST_TMPDIR/$1.out"; }
has_events() { (($(events "$1" "$2" | wc -l) >= ${3:-1})); }

# await_event NAME FILTER [COUNT]
await_event() { await has_events "$@"; }

# await_stderr NAME TEXT
await_stderr() { await grep -qF -- "$2" "$BATS_TEST_TMPDIR/$1.err"; }

# has_lines FILE COUNT: at least that many.
has_lines() { (($(wc -l <"$1") >= $2)); }

# is_gone PID: a zombie counts as gone, once none of its threads can still hold a socket.
is_gone() { ! grep -qs '^State:.[^Z]' "/proc/$1"/task/*/status; }

# tree_of PID: that process and all below it, parents first.
tree_of() {
    local child
    echo "$1"
    for child in $(pgrep -P "$1"); do tree_of "$child"; done
}

### Background processes

# spawn NAME CMD...: with its output in NAME.out and NAME.err, and its input from $STDIN if that is set.
spawn() {
    local name=$1 record=$BATS_TEST_TMPDIR/.spawned/$1
    shift
    # An earlier process of this name would otherwise be forgotten, and report its exit as ours.
    if [[ -e $record.pid ]] && ! has_exited "$name"; then
        kill -KILL "$(<"$record.pid")" 2>/dev/null || true
        await has_exited "$name"
    fi
    rm -f "$record".{pid,status}
    : >"$BATS_TEST_TMPDIR/$name.out"
    (
        trap - DEBUG ERR
        set +eET
        env --default-signal=INT,QUIT "$@" <"${STDIN:-/dev/null}" >>"$BATS_TEST_TMPDIR/$name.out" 2>"$BATS_TEST_TMPDIR/$name.err" &
        echo $! >"$record.new" && mv "$record.new" "$record.pid"
        wait $!
        echo $? >"$record.new" && mv "$record.new" "$record.status"
    ) </dev/null >/dev/null 2>&1 3>&- 4>&- &
    disown
    until [[ -e $record.pid ]]; do sleep 0.005; done
}

# spawn_fed NAME CMD...: as spawn, with input that comes from `feed` until `end_input`.
spawn_fed() {
    local fifo=$BATS_TEST_TMPDIR/.spawned/$1.in
    rm -f "$fifo" && mkfifo "$fifo"
    STDIN=$fifo spawn "$@"
    # shellcheck disable=SC2016
    spawn "$1.holder" sh -c 'exec >"$1"; echo open >&2; exec sleep infinity' sh "$fifo"
    await_stderr "$1.holder" open
}
feed() { printf '%s\n' "${@:2}" 1<>"$BATS_TEST_TMPDIR/.spawned/$1.in"; }
end_input() { signal KILL "$1.holder"; }

pid_of() { cat "$BATS_TEST_TMPDIR/.spawned/$1.pid"; }
has_exited() { [[ -e $BATS_TEST_TMPDIR/.spawned/$1.status ]]; }

# signal SIGNAL NAME
signal() { kill "-$1" "$(pid_of "$2")"; }

# await_exit NAME [STATUS]
await_exit() {
    await has_exited "$1" || return
    [[ ! ${2-} ]] || assert_equal "$1 exited with $(<"$BATS_TEST_TMPDIR/.spawned/$1.status")" "$1 exited with $2"
}

### Brokers

# In setup_file: any broker will do, since this suite leaves it alone. To run one suite again and
# again, start one with warren-local and put its URL into WARREN_TEST_URL.
use_broker() {
    if [[ ${WARREN_TEST_URL-} ]]; then export BROKER_URL=$WARREN_TEST_URL; else own_broker; fi
}

# own_broker [FLAG...], in setup_file: one that this suite may harm. The flags are warren-local's.
# shellcheck disable=SC2120
own_broker() {
    export BROKER_DIR=$BATS_FILE_TMPDIR/broker
    warren-local start --dir "$BROKER_DIR" "$@" >"$BATS_FILE_TMPDIR/broker.json"
    BROKER_URL=$(jq -r .url "$BATS_FILE_TMPDIR/broker.json")
    export BROKER_URL
}

# These take a node's number, 1 by default.
broker_pid() { cat "$BROKER_DIR/node${1:-1}.pid"; }
freeze_broker() { kill -STOP "$(broker_pid "${1-}")"; }
thaw_broker() { kill -CONT "$(broker_pid "${1-}")"; }
kill_broker() {
    local pid
    pid=$(broker_pid "${1-}")
    kill -KILL "$pid"
    await is_gone "$pid"
}

restart_broker() { warren-local start --dir "$BROKER_DIR" >/dev/null; }
rabbitctl() { warren-local ctl --dir "$BROKER_DIR" -- -q "$@"; }

stop_broker() {
    [[ ${BROKER_DIR-} ]] || return 0
    warren-local status --dir "$BROKER_DIR" | jq '.pids[]? | values' | xargs -r kill -KILL
    warren-local stop --dir "$BROKER_DIR" >/dev/null
}

### Links

# Sets FIRST_PORT. The 64 ports from there are this test's alone, also while nothing listens on them: they
# lie above those of outgoing connections and of warren-local, and other tests heed the lock.
reserve_ports() {
    local block lock
    for block in $(shuf -i 0-69); do
        FIRST_PORT=$((61000 + 64 * block))
        exec {lock}>>"$BUILD/ports.$block.lock"
        flock -n $lock && [[ ! $(ss -Hltn "sport >= $FIRST_PORT and sport < $((FIRST_PORT + 64))") ]] && return
        exec {lock}>&-
    done
    fail 'no block of ports is free'
}

# start_proxy NAME PORT: a link to a loopback port that `link` can break. Sets PROXY_PORT.
start_proxy() {
    spawn_fed "$1" "$PYTHON" "$ROOT/tests/e2e/proxy.py" "$2"
    await_event "$1" '.event == "ready"'
    PROXY_PORT=$(events "$1" '.event == "ready"' | jq .port)
}

# start_broker_proxy NAME: the same in front of the broker. Sets PROXY_URL.
start_broker_proxy() {
    start_proxy "$1" "${BROKER_URL##*:}"
    export PROXY_URL=${BROKER_URL%:*}:$PROXY_PORT
}

# link NAME ORDER: see proxy.py. Returns once it is in force.
link() {
    local obeyed
    obeyed=$(events "$1" '.event == "done"' | wc -l)
    feed "$1" "$2"
    await_event "$1" '.event == "done"' $((obeyed + 1))
}

### The manual

# manual_example PAGE N: prints the Nth block under EXAMPLES or a numbered step in man/PAGE.scd, or the Nth sh block of
# the README. manual.bats checks that some test asks for each, so write both arguments out.
manual_example() {
    if [[ $1 == README ]]; then
        awk -v n="$2" '/^```/ { inside = /^```sh/ && ++count == n; next } inside' "$ROOT/README.md"
    else
        awk -v n="$2" '/^# / && !open { examples = /EXAMPLES|^# [0-9]/ }
            examples && /^\t*```/ { open = !open; count += open; next }
            open && count == n { gsub(/\\\\/, "\\"); print }' "$ROOT/man/$1.scd"
    fi | grep .
}

# Runs the script on standard input with ports that are free here, and then ends its jobs.
run_example() {
    local index=0 fixed
    reserve_ports
    { echo "trap 'jobs -p | xargs -r kill; wait' EXIT" && cat; } >example.sh
    for fixed in 7001 7002 7011 7012 6667; do
        sed -i "s/\b$fixed\b/$((FIRST_PORT + index++))/g" example.sh
    done
    run -0 --separate-stderr timeout "$PATIENCE" bash -e example.sh 3>&-
}
