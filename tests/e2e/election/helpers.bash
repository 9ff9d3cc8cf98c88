# What the suites of election-probe share. Nodes go by their ids, and each id has one port for a test.

setup() {
    common_setup
    declare -gA PORT
    local id index=0
    reserve_ports
    for id in {a..f} {01..50}; do PORT[$id]=$((FIRST_PORT + index++)); done
}

# node ID [PEER...] [FLAG...]: starts it, and waits until it listens. With FED set, it takes `feed`.
node() {
    local id=$1 peers=()
    shift
    while [[ ${1-} == [a-z0-9]* ]]; do
        peers+=(--peer "${PORT[$1]}")
        shift
    done
    "spawn${FED:+_fed}" "$id" election-probe node --id "$id" --listen "${PORT[$id]}" "${peers[@]}" "$@"
    await grep -q '"ready"' "$id.out"
}

# A command for sh -c. It notes each start. The kernel's lock tells if another is still alive.
# shellcheck disable=SC2016,SC2034
DAEMON='exec 9>>lock; flock -n 9 || echo overlap >>runs; echo $0 >>runs; [ ! -e $0.crashes ] || exit 3; exec sleep 600'

runs_are() { [[ $(xargs <runs) == "$*" ]]; }

kill_node() {
    signal KILL "$1"
    await_exit "$1"
}

# agree LEADER ID...: the last word of each is one and the same: this leader, and these members.
agree() {
    local leader=$1 id
    shift
    for id; do grep '^{"event":"leader"' "$id.out" | tail -n 1 || true; done |
        jq -se --arg leader "$leader" --args 'length == ($ARGS.positional | length) and (unique | length) == 1
            and (.[0].id // "none") == $leader and .[0].members == $ARGS.positional' "$@"
}

# status_is FILTER ARGUMENT...: election-probe status exits 0, and the jq condition holds.
status_is() {
    local report
    report=$(election-probe status "${@:2}") && jq -e "$1" <<<"$report"
}

term_of() { events "$1" '.event == "leader"' | jq -s 'last.term'; }

# Runs a script from standard input, with free ports for those that the manual uses.
run_example_on_nodes() {
    sed "s/7001/${PORT[a]}/g; s/7002/${PORT[b]}/g" >example.sh
    spawn example timeout "$PATIENCE" bash -e example.sh
    await_exit example 0
}
