#!/usr/bin/env bats
# Couriers whose app calls in over gRPC.
# shellcheck disable=SC2154
load ../helpers
load helpers

setup_file() { use_broker; }
setup() { courier_setup; }

# start_node [FLAG...]: sets ADDRESS, and uses it again if it is set.
start_node() {
    spawn node courier-node serve --name "c1@$NAME" --grpc "${ADDRESS:-0}" "$@"
    ready node
    ADDRESS=$(field node ready .grpc)
}

start_app() {
    spawn_fed "$1" courier-node app "${VIA:-$ADDRESS}" --region "$REGION" "${@:2}"
    ready "$1"
}

plain_app() { timeout "$PATIENCE" "$PYTHON" "$ROOT/tests/e2e/courier/plain_app.py" "$ADDRESS" "$REGION" "$@"; }

works_a_shift() {
    start_router
    start_node
    start_app app "$@"
    feed app busy
    await_event app '.event == "busy"'
    start_customer shop o1 o2 o3
    await region_is '(.pending | length) == 3 and .couriers[0].state == "busy"'
    feed app free
    await_work app o1
    feed app free
    await_work app o2

    # The node forgets its region, and learns it from the app again.
    crash node
    feed app free
    start_node
    await_work app o3
    feed app quit
    await_exit app 0
    await region_is '[.pending[].id] == ["o3"] and .couriers[0].state == "busy"'
    assert_equal "$(jq -r .event app.out | xargs)" "ready busy free work delivered free work delivered free work quit"
    await_event shop '.event == "delivered"' 2
}

@test "an app works a shift over a stream" { works_a_shift; }
@test "an app works a shift by polling" { works_a_shift --poll; }

@test "an app written from the contract alone works, and disconnect gives its job back" {
    start_router
    start_node --region "$REGION"
    start_customer shop o1 o2 o3
    await region_is '(.pending | length) == 3 and .couriers[0].state == "busy"'
    run -0 plain_app 2
    assert_equal "$(jq -r '.from + ">" + .to' <<<"$output" | uniq -c | xargs)" "3 Rua A 1>Rua B 2"
    await region_is '[.pending[].id] == ["o3"]'
    await_event shop '.event == "delivered"' 2
}

@test "an app whose stream breaks has its job again" {
    start_router
    start_node --lease 1h
    start_app first
    start_customer shop o1
    await_work first o1
    crash first
    start_app app
    await_work app o1
    assert_equal "$(field app work .parcel)" "$(field first work .parcel)"
}

@test "an order that ends its app again and again has failed" {
    start_router
    start_node
    start_customer shop o1
    for _ in {1..9}; do
        start_app app
        await_work app o1
        crash app
    done
    start_app app
    await_exit shop 1
    assert_equal "$(field shop failed .reason)" "its courier was lost 3 times"
}

@test "an app that stays away past the lease loses its job, and is told so" {
    start_router
    start_node --lease 3
    start_proxy cable "${ADDRESS##*:}"
    VIA=$PROXY_PORT start_app app
    start_customer shop o1
    await_work app o1
    link cable refuse
    await region_is '[.pending[].id] == ["o1"]'
    start_courier c2
    await_work c2 o1
    link cable heal
    await_event app '. == {event: "revoked", id: "o1"}'
    feed app free
    await_event app '. == {event: "refused", order: "o1"}'
    await region_is '[.couriers[].state] == ["free", "working"]'
}

# A node behind the link "cable", whose app has the job o1.
start_working_app() {
    start_router
    start_broker_proxy cable
    start_node --lease 1h --url "$PROXY_URL"
    start_app app
    start_customer shop o1
    await_work app o1
}

@test "quit succeeds only once the region has the job back" {
    start_working_app
    link cable refuse
    feed app quit
    await_exit app 75
    assert_equal "$(events app '.event == "quit"')" ''
    link cable heal
    await region_is '[.pending[].id] == ["o1"]'
}

@test "an app that a signal ends with its op unanswered says so" {
    start_working_app
    link cable refuse
    # One write, so that the reply to the first shows that the second has been read.
    feed app '{"op":"busy"} {"op":"free"}'
    await_event app '.event == "busy"'
    signal TERM app
    await_exit app 75
    await_stderr app 'left without an answer'
}

@test "a courier that a signal hurries away from an unconfirmed delivery says so" {
    start_router
    start_broker_proxy cable
    start_courier c1 --lease 1h --url "$PROXY_URL"
    start_customer shop o1
    await_work c1 o1
    link cable refuse
    feed c1 free quit
    await_event c1 '.event == "quit"'
    signal TERM c1
    await_exit c1 75
    await_stderr c1 'left without word from the broker'
}

@test "a node refuses another region, and an app without a node says so" {
    start_node --region "$REGION"
    run -1 courier-node app "$ADDRESS" --region Porto </dev/null
    assert_output --partial "serves \"$REGION\", not \"Porto\""
    run -69 courier-node serve --name "c2@$NAME" --grpc "$ADDRESS"
    assert_output --partial "cannot listen on $ADDRESS"
    signal TERM node
    await_exit node 0
    run -69 courier-node app "$ADDRESS" --region "$REGION" --connect-timeout 0.5 </dev/null
    assert_output --partial "cannot reach the node at $ADDRESS"
}

@test "listening beyond loopback needs protection, and a secret keeps other apps out" {
    run -64 courier-node serve --name "c1@$NAME" --grpc 0.0.0.0:0
    assert_output --partial "--secret-file"
    echo sesame >secret
    printf '\xef\xbb\xbfsesame\r\n' >secret.txt
    echo barley >wrong
    start_router
    start_node --secret-file secret
    run -77 courier-node app "$ADDRESS" --region "$REGION" </dev/null
    run -77 courier-node app "$ADDRESS" --region "$REGION" --secret-file wrong --poll </dev/null
    run -0 courier-node app "$ADDRESS" --region "$REGION" --secret-file secret.txt </dev/null
    start_customer shop o1
    run -0 plain_app 0 sesame
    assert_output --partial "Rua B 2"
}

@test "with certificates, each end checks the other" {
    for who in ours other; do
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj "/CN=$who" \
            -addext subjectAltName=IP:127.0.0.1 -keyout $who.key -out $who.pem 2>/dev/null
    done
    start_node --grpc-cert ours.pem --grpc-key ours.key --grpc-cacert ours.pem
    app() { courier-node app "$ADDRESS" --region "$REGION" "$@" </dev/null; }
    run -0 app --cacert ours.pem --cert ours.pem --key ours.key --connect-timeout "$PATIENCE"
    run -69 app --connect-timeout 0.7 --cacert ours.pem --cert other.pem --key other.key
    run -69 app --connect-timeout 0.7 --cacert other.pem --cert ours.pem --key ours.key
}
