# What the courier suites share. Each test has a region, an exchange and courier names of its own.

courier_setup() {
    common_setup
    REGION="Évora $NAME"
    EXCHANGE=warren.$NAME
}

ready() { await_event "$1" '.event == "ready"'; }
crash() { signal KILL "$1" && await_exit "$1"; }
field() { events "$1" ".event == \"$2\"" | jq -r "$3"; }

start_router() {
    spawn "${1:-router}" courier-node route --exchange "$EXCHANGE"
    ready "${1:-router}"
}

# start_courier NAME [FLAG...]: its input comes from `feed`.
start_courier() {
    spawn_fed "$1" courier-node serve --region "$REGION" --name "$1@$NAME" "${@:2}"
    ready "$1"
}

# orders ID...: one line for each.
orders() {
    jq -nc --arg region "$REGION" '$ARGS.positional[] | {id: ., from: "Rua A 1", to: "Rua B 2", $region}' --args "$@"
}

order() { timeout "$PATIENCE" courier-node order --exchange "$EXCHANGE" "$@"; }

# start_customer NAME ID...: waits in the background until those orders are delivered.
start_customer() {
    orders "${@:2}" >"$1.jsonl"
    spawn "$1" courier-node order --exchange "$EXCHANGE" --until delivered "$1.jsonl"
}

region_is() { courier-node status --region "$REGION" | jq -e "$1"; }
await_work() { await_event "$1" ".event == \"work\" and .id == \"$2\"" "${3:-1}"; }
pika() { timeout "$PATIENCE" "$PYTHON" "$ROOT/tests/e2e/courier/pika_customer.py" "$@"; }

# seven CLIENT TO [FLAG...]
seven() { orders 7 | jq -c --arg to "$2" '.to = $to' | order --client "$1-$NAME" "${@:3}"; }

# With a router and the courier `holder`: `picky` fails the order `odd` and takes two later ones, while
# `odd` waits for `holder` to be free.
# shellcheck disable=SC2016
pass_over_failed_order() {
    orders long | order
    start_courier picky -- sh -c '[ "$WARREN_ORDER_ID" != odd ]'
    start_customer shop odd o1 o2
    await_event shop '.event == "delivered"' 2
    feed holder free
    await_work holder odd
    feed holder free
    await_exit shop 0
}
