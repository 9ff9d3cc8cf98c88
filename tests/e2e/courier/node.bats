#!/usr/bin/env bats
# Orders, routers and couriers that work by lines or by a command.
# shellcheck disable=SC2016,SC2154
load ../helpers
load helpers

setup_file() { use_broker; }
setup() { courier_setup; }

@test "an order goes to a courier of its region, however that is spelled, and the key is in no log" {
    start_router
    start_courier c1
    REGION=elsewhere-$NAME start_courier c2
    run --separate-stderr order < <(REGION=" e"$'\xcc\x81'"VORA $NAME " orders o1)
    assert_success
    assert_equal "$stderr" ""
    assert_output --regexp '^\{"event":"assigned","id":"o1","courier":"c1@[^"]+","parcel":"[0-9a-f]{16}","key":"[0-9a-f]{32}"'
    local key parcel
    key=$(jq -r .key <<<"$output") parcel=$(jq -r .parcel <<<"$output")
    await_event c1 ".event == \"work\" and .from == \"Rua A 1\" and .to == \"Rua B 2\" and .parcel == \"$parcel\""
    region_is '.pending == [] and (.couriers | map([.state, .job])) == [["working", "o1"]]'

    spawn logger courier-node log --exchange "$EXCHANGE"
    await_event logger '.event == "order" and .id == "o1" and .to == "Rua B 2"'
    pika bytes "warren.region.évora $NAME" >stream
    grep -q 'Rua B 2' stream
    run -1 grep -l "$key" stream ./*.out ./*.err
    run -1 "$PYTHON" -c 'import sys; sys.exit(bytes.fromhex(sys.argv[1]) not in open("stream", "rb").read())' "$key"
    assert_equal "$(stat -c %a .local/state/warren/*.secret | sort -u)" 600
}

@test "orders wait for a courier with one warning, and go oldest first, one at a time" {
    start_router
    run -75 --separate-stderr order --wait 1 < <(orders o1 o2 o3)
    assert_equal "$(grep -c 'has no courier' <<<"$stderr")" 1
    await region_is '[.pending[].id] == ["o1", "o2", "o3"]'
    start_courier c1
    await_work c1 o1
    region_is '[.pending[].id] == ["o2", "o3"]'
    feed c1 '{"op":"free","id":7}'
    await_event c1 '. == {event: "free", id: 7, order: "o1"}'
    await_work c1 o2
    feed c1 fre quit
    await_exit c1 65
    region_is '[.pending[].id] == ["o2", "o3"] and .couriers == []'
}

@test "a busy courier claims nothing, and a dead one only delays an order" {
    start_router
    start_courier dead
    await region_is '.couriers[0].state == "free"'
    start_courier c1
    feed c1 busy
    await_event c1 '.event == "busy"'
    crash dead
    start_customer shop o1
    await region_is '[.pending[].id] == ["o1"] and .couriers[0].state == "busy"'
    run -1 has_events c1 '.event == "work"'
    feed c1 free
    await_work c1 o1
    region_is '.couriers | length == 2'
}

@test "an order sent again is assigned once, with the same parcel and key, also after a restart and a delivery" {
    start_router
    start_courier c1
    local first
    first=$(orders o1 o1 | order)
    assert_equal "$(wc -l <<<"$first")" 1
    crash c1
    start_courier c1
    await_work c1 o1
    assert_equal "$(orders o1 | order)" "$first"
    feed c1 free
    await_event c1 '.event == "delivered"'
    run order --until delivered < <(orders o1)
    assert_line -n 0 "$first"
    assert_line -n 1 --partial '"event":"delivered"'
    assert_equal "$(field c1 work .id)" o1
}

@test "a silent courier loses its job, is told so, and its late completion is refused" {
    start_router
    start_courier slow --lease 2
    start_customer shop o1
    await_event shop '.event == "assigned"'
    start_courier c2
    signal STOP slow
    await_event shop '.event == "reassigned" and (.courier | startswith("c2")) and .key'
    signal CONT slow
    await_event slow '. == {event: "revoked", id: "o1"}'
    feed slow free
    await_event slow '. == {event: "refused", order: "o1"}'
    region_is '.couriers[0].job == "o1"'
    feed c2 free
    await_exit shop 0
    assert_equal "$(jq -r .event shop.out | xargs)" "assigned reassigned delivered"
}

@test "a courier that restarts too late is told what it lost, and a second of one name is refused" {
    start_router
    start_courier c1 --lease 1
    run -75 courier-node serve --region "other $NAME" --name "c1@$NAME" -- true
    assert_output --partial "is running already"
    orders o1 | order
    crash c1
    await region_is '.couriers == [] and [.pending[].id] == ["o1"]'
    start_courier c1
    await_event c1 '. == {event: "revoked", id: "o1"}'
    await_work c1 o1
}

@test "a node that was cut off, and whose name another has taken, ends" {
    start_broker_proxy cable
    start_courier old --url "$PROXY_URL"
    link cable refuse
    spawn_fed new courier-node serve --region "$REGION" --name "old@$NAME"
    ready new
    link cable heal
    await_exit old 75
    await_stderr old "another node took the name"
}

@test "a command gets the order on its input, and its failures count up to --max-attempts" {
    start_router
    start_courier c1 --max-attempts 2 --timeout 2 -- sh -c \
        'cat >>given; case $WARREN_ORDER_ID$WARREN_ATTEMPT in flaky1 | bad?) exit 3 ;; slow1) sleep 600 ;; esac'
    run -1 --separate-stderr order --until delivered < <(orders '$(touch x)' flaky bad slow)
    assert_equal "$(jq -r 'select(.key | not) | [.event, .id, .reason | values] | join(" ")' <<<"$output")" \
        'delivered $(touch x)
delivered flaky
failed bad the command exited with status 3
delivered slow'
    assert_equal "$(jq -r .to given | uniq -c | xargs)" "7 Rua B 2"
    [[ ! -e x ]]
}

@test "a command that cannot start or is stopped gives its order back" {
    start_router
    start_courier c1 -- ./missing
    start_customer shop o1
    await_exit c1 127
    start_courier c2 --grace 0.1 -- sh -c 'echo $$ >pid; exec sleep 600'
    await test -s pid
    signal TERM c2
    await_exit c2 0
    is_gone "$(<pid)"
    region_is '[.pending[].id] == ["o1"] and .couriers == []'
}

@test "a command that gets TERM together with its courier has not delivered, whatever its status" {
    start_router
    orders o1 | order --detach --client "$NAME"
    start_courier c1 -- sh -c 'trap "exit 0" TERM; touch started; sleep 600 & wait'
    await test -e started
    # shellcheck disable=SC2046
    kill -TERM $(tree_of "$(pid_of c1)") || true
    await_exit c1 0
    region_is '[.pending[].id] == ["o1"]'
}

@test "detached orders are collected, and one that is not taken can be cancelled" {
    start_router
    start_courier c1
    run order --detach --client "$NAME" < <(orders o1 o2)
    assert_output $'{"event":"submitted","id":"o1"}\n{"event":"submitted","id":"o2"}'
    await_work c1 o1
    run -0 courier-node cancel o2 --region "$REGION"
    assert_output '{"event":"cancelled","id":"o2"}'
    run -1 courier-node cancel o1 --region "$REGION"
    assert_line '{"event":"refused","id":"o1","reason":"taken"}'
    run -1 courier-node cancel o9 --region "$REGION" --wait 0
    assert_line '{"event":"refused","id":"o9","reason":"unknown"}'

    run -74 courier-node collect --client "$NAME" --wait 60 --expect 2 --output /dev/full
    printf '{"event":"assig' >answers
    run -1 courier-node collect --client "$NAME" --wait 60 --expect 2 --output answers
    assert_equal "$(jq -r '.event + ":" + .id' answers | sort | xargs)" "assigned:o1 cancelled:o2"
    run -75 courier-node collect --client "$NAME" --expect 1
}

@test "bad records are reported, and the wire format's keys work beside them" {
    start_router
    start_courier c1 -- true
    {
        jq -n --arg r "$REGION" '{IDRequest: 1, moradaRecolha: "a", moradaDestino: "b", regioao: $r, nomeExchange: env.NAME}'
        orders o2 | jq -c 'del(.to)'
        orders o3 | jq -c '.regoin = .region | del(.region)'
        orders 1 | jq -c '.to = "elsewhere"'
        orders o4 | jq -c 'del(.id)'
    } >orders.json
    run -65 --separate-stderr order orders.json
    assert_equal "$(jq -r 'select(.key) | .id | length' <<<"$output" | sort | xargs)" "1 24"
    assert_equal "$(jq -r 'select(.event == "error") | .line' <<<"$output" | xargs)" "8 9 10"
    [[ $stderr == *'"to" is missing'*regoin*region*'other addresses'* ]]
}

@test "an order whose answer could never come is a bad record, and only a parcel makes an assignment" {
    start_router
    run -65 --separate-stderr order < <(orders o1 | jq -c --arg all "$EXCHANGE" '.nomeExchange = ($all, "a\nb")')
    [[ $stderr == *'the exchange of all orders'*'a line break'* ]]

    # An order of the same id reaches the exchange where this one's answer is awaited.
    orders o2 | jq -c --arg other "$EXCHANGE.other" '.nomeExchange = $other' >o2.json
    spawn other courier-node log --exchange "$EXCHANGE.other"
    ready other
    spawn shop courier-node order --exchange "$EXCHANGE" o2.json
    await region_is '[.pending[].id] == ["o2"]'
    orders o2 | courier-node order --exchange "$EXCHANGE.other" --detach --client "$NAME"
    await_stderr shop 'no answer: "IDEncomenda" is missing'
    start_courier c1 -- true
    await_exit shop 0
    jq -e .key shop.out
}

@test "a closed standard input is an empty one, and an empty command is wrong usage" {
    order <&-
    timeout "$PATIENCE" courier-node serve --region "$REGION" --name "c1@$NAME" <&-
    run -64 courier-node serve --region "$REGION" --name "c1@$NAME" -- </dev/null
    assert_output --partial "the command after -- is missing"
}

@test "a pika customer is answered, whatever came before its order" {
    start_router
    start_courier c1 -- true
    spawn logger courier-node log --exchange "$EXCHANGE"
    wire() { printf '{"IDRequest":"%s","moradaRecolha":"a","moradaDestino":"b","regiao":"%s","nomeExchange":"%s"}' "$@"; }
    run -0 pika order "$EXCHANGE" $'\xff not JSON' "$(wire gone "$REGION" "gone-$NAME")" "$(wire p1 "$REGION" '$ME')"
    jq -e '.IDRequest == "p1" and (.IDEncomenda | length) == 16 and (.chave | length) == 32' <<<"$output"
    await_event c1 '.event == "delivered"' 2

    run -0 pika order "$EXCHANGE" "$(wire p2 "" '$ME')"
    jq -e '.IDRequest == "p2" and .event == "rejected" and (.reason | contains("regiao"))' <<<"$output"
    pika read "$EXCHANGE.dead" 2 | jq -se '(.[0].body | endswith("not JSON")) and (.[1].headers["x-warren-reason"] | contains("regiao"))'
    await_event logger '.event == "malformed"' 2
    assert_equal "$(cat router.err c1.err)" ""
}

@test "a rejection in one region leaves the same id in another waiting, and --timeout 0 is no limit" {
    broker-submit -q "warren.region.$NAME" --detach --client "$NAME" <<<'{}' >/dev/null 2>&1
    start_router
    { orders o1 && REGION=$NAME orders o1; } >orders.jsonl
    spawn customer courier-node order --exchange "$EXCHANGE" --until delivered orders.jsonl
    await_event customer '.event == "rejected" and .region == env.NAME'
    start_courier c1 --timeout 0 -- sleep 0.1
    await_exit customer 1
    assert_equal "$(jq -r .event customer.out | xargs)" 'rejected assigned delivered'
}

@test "a busy region carries on when the courier that bundles its entries is frozen" {
    start_router
    for n in {1..7}; do
        spawn "c$n" courier-node serve --region "$REGION" --name "c$n@$NAME" --lease 3 -- true
        ((n > 1)) || ready c1
    done
    await region_is '.couriers | length == 7'
    orders a{1..60} | order --until delivered >before
    signal STOP c1
    orders b{1..60} | order --until delivered >after
    assert_equal "$(jq -r 'select(.event == "delivered") | .id' before after | sort | uniq -u | wc -l)" 120
}

@test "retention drops the history and no open order, and a full region refuses aloud" {
    start_router
    start_courier holder
    long() { jq -nc --arg region "$REGION" "range($2) | {id: \"$1\\(.)\", from: (\"a\" * 4000), to: (\"b\" * 4000), \$region}"; }
    long kept 1 | order --client "$NAME"
    long kept 1 | jq -c '{IDRequest: .id, moradaRecolha: .from, moradaDestino: .to, regiao: .region, nomeExchange: "warren.client.\(env.NAME)"}' >copy
    # Copies of an open order fill the log without any work for a courier.
    pika flood "$EXCHANGE" "$(<copy)" 4400
    orders last | order --detach --client "$NAME"
    await courier-node cancel last --region "$REGION" --wait "$PATIENCE"
    await bash -c '! courier-node status --region "$1" --history | grep -q "\"placed\",\"id\":\"kept0\""' bash "$REGION"
    crash holder
    start_courier holder
    await_work holder kept0

    long more 600 | order --detach --client "$NAME"
    await_event router '.id == "more599" and (.reason | contains("too many open orders"))'
    region_is ".pending | length == 600 - $(events router '.event == "rejected"' | wc -l)"
}
