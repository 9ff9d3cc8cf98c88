#!/usr/bin/env bats
# Every order is delivered, or its customer is told why not: with shared ids, bad couriers and a broker's limits.
# shellcheck disable=SC2016,SC2154
load ../helpers
load helpers

setup_file() { own_broker; }
setup() { courier_setup; }

has_unsent() { rabbitctl list_queues name messages | grep -qE "^warren.orders.unsent\s+$1\$"; }

@test "an order is its client's and its id's, and a repeat with other addresses is refused" {
    start_router
    start_courier c1 -- sh -c 'echo "$WARREN_ORDER_ID $(jq -r .to)" >>went'
    seven one north --until delivered >first
    seven two south --until delivered >second
    run -1 --separate-stderr seven one east --until delivered
    jq -e '.event == "rejected" and .id == "7" and (.reason | contains("\"to\" is \"east\"") and (contains("from") | not))' <<<"$output"
    [[ $stderr == *'"to" is "east"'* ]]
    assert_equal "$(seven one north --until delivered)" "$(<first)"
    assert_equal "$(seven two south --until delivered)" "$(<second)"
    assert_equal "$(xargs <went)" "7 north 7 south"
    assert_equal "$(jq -r '.key // empty' first second | sort -u | wc -l)" 2
}

@test "answers that wait for a client do not pass for those of another order, and a cancel means one client's" {
    start_router
    start_courier c1
    seven one north --detach
    await_work c1 7
    run -1 seven one east
    assert_output --partial '\"to\" is \"east\"'

    seven two south --detach
    seven three west --detach
    await region_is '[.pending[] | .id + .to] == ["7south", "7west"]'
    run -1 courier-node cancel 7 --region "$REGION"
    assert_line '{"event":"refused","id":"7","reason":"ambiguous"}'
    run -1 courier-node cancel 7 --region "$REGION" --client nobody --wait 0
    courier-node cancel 7 --region "$REGION" --client "two-$NAME"
    feed c1 'free 7'
    await_event c1 ".to == \"west\" and .id == \"7\" and .customer == \"warren.client.three-$NAME\""
    feed c1 'free 7'
    await_event c1 '. == {event: "free", order: "7"}' 2
    region_is '.pending == [] and .couriers[0].job == null'
}

@test "customers that send the same ids through two routers at once all get their own deliveries" {
    start_router r1
    start_router r2
    start_courier c1 -- sh -c 'jq -r .to >>went'
    for shop in a b c; do
        orders {1..30} | jq -c --arg shop $shop '.to = $shop + .id' >$shop.jsonl
        spawn $shop courier-node order --exchange "$EXCHANGE" --client "$shop-$NAME" --until delivered $shop.jsonl
    done
    for shop in a b c; do await_exit $shop 0; done
    assert_equal "$(sort went)" "$(printf '%s\n' {a,b,c}{1..30} | sort)"
    assert_equal "$(jq -r 'select(.event == "delivered").parcel' {a,b,c}.out | sort -u | wc -l)" 90
}

@test "couriers that always fail cost no order, slow down and say so" {
    start_router
    start_courier good -- sh -c 'until [ -e go ]; do sleep 0.05; done'
    start_courier bad1 -- false
    start_courier bad2 -- false
    start_customer shop o{1..10}
    await grep -q 'keeps failing' bad1.err bad2.err
    await region_is 'any(.couriers[]; .failing)'
    touch go
    await_exit shop 0
    assert_equal "$(field good delivered .id | wc -l)" 10
    for bad in bad1 bad2; do assert_equal "$(field $bad work .id | sort | uniq -d)" ""; done
}

@test "an order that waits for another courier does not hold up the one that failed it" {
    start_router
    start_courier holder
    pass_over_failed_order
    assert_equal "$(field picky work .id | xargs)" "odd o1 o2"
    run -1 grep skip <(courier-node status --region "$REGION" --history)
}

@test "an order that kills its courier, or its command's guard, fails after three tries" {
    start_router
    start_customer shop node guard fine
    cat >deliver <<'END'
echo "$WARREN_ORDER_ID" >>tries
case $WARREN_ORDER_ID in
node) kill -KILL "$(cat pid)" && sleep 600 ;;
guard) kill -KILL "$1" && sleep 600 ;;
esac
END
    until has_exited shop; do
        spawn c1 sh -c 'echo $$ >pid; exec "$@"' sh courier-node serve --region "$REGION" --name "c1@$NAME" \
            --lease 2 --max-attempts 2 -- sh -c 'exec sh deliver "$PPID"'
        ended() { has_exited c1 || has_exited shop; }
        await ended
        (($(wc -l <tries) <= 7))
    done
    await_exit shop 1
    assert_equal "$(sort tries | uniq -c | xargs)" "1 fine 3 guard 3 node"
    assert_equal "$(field shop failed '.id + ": " + .reason' | sort)" \
        $'guard: its courier was lost 3 times\nnode: its courier was lost 3 times'
}

@test "leases that run out count against an order, and a courier's planned restarts do not" {
    start_router
    start_customer shop o1
    for _ in {1..4}; do
        start_courier steady
        await_work steady o1
        signal TERM steady
        await_exit steady 0
    done
    start_courier steady
    await_work steady o1
    feed steady quit
    for n in 1 2 3; do
        start_courier "c$n" --lease 0.5
        await_work "c$n" o1
        crash "c$n"
    done
    start_courier last
    await_exit shop 1
    await_stderr last 'its courier was lost'
    run -1 has_events last '.event == "work"'
}

@test "an answer that the broker refuses outlives its courier and router, and holds up no other" {
    start_router
    start_courier c1 -- true
    rabbitctl set_policy full "^warren[.]client[.]one-$NAME\$" '{"max-length":0,"overflow":"reject-publish"}'
    seven one north --detach --until delivered
    await_stderr c1 "cannot answer a customer at \"warren.client.one-$NAME\""
    seven two south --until delivered
    await_stderr router 'cannot answer a customer'
    crash c1
    crash router
    rabbitctl clear_policy full
    start_router
    spawn collector courier-node collect --client "one-$NAME" --wait "$PATIENCE"
    await_event collector '.event == "assigned" and .key'
    await_event collector '.event == "delivered"'
    await has_unsent 0
}

@test "a virtual host that is full, or too long for a region's name, is named to customer and courier" {
    local vhost=a-virtual-host-with-a-rather-long-name
    rabbitctl add_vhost $vhost
    rabbitctl set_permissions -p $vhost warren '.*' '.*' '.*'
    AMQP_URL+=/$vhost
    start_router
    local long
    long=$(printf 'r%.0s' {1..200})
    run -1 order --client shop < <(REGION=$long orders o1)
    assert_output --partial "too long for the broker's files"
    run -69 courier-node serve --region "$long" --name c1 -- true
    assert_output --partial "too long for the broker's files"

    spawn_fed shop courier-node order --exchange "$EXCHANGE" --client shop
    feed shop "$(REGION=$long orders o2)"
    await_event shop '.event == "rejected"'
    rabbitctl set_vhost_limits -p $vhost '{"max-queues":1}'
    feed shop "$(orders o3)"
    await_event shop '.id == "o3" and (.reason | contains("queue limit"))'
    await_stderr router 'queue limit'
    spawn c2 courier-node serve --region "$REGION" --name c2 -- true
    await_stderr c2 'queue limit'
}

@test "answers that waited for a client are all printed, and a failure among them counts" {
    start_router
    start_courier c1 -- sh -c '[ "$(jq -r .to)" = north ]'
    seven one north --detach --until delivered
    seven two south --detach
    await_event c1 '.event == "returned"' 3
    await_event c1 '.event == "delivered"'
    has_answers() { rabbitctl list_queues name messages | grep -qE "^warren.client.$1-$NAME\s+$2\$"; }
    await has_answers one 2
    await has_answers two 4

    # A file is read before the broker answers.
    for to in east south; do orders 7 | jq -c ".to = \"$to\"" >$to; done
    run -1 --separate-stderr order --client "one-$NAME" east
    assert_equal "$(jq -r 'select(.warning | test("other addresses")?).event' <<<"$output" | xargs)" "assigned delivered"
    run -1 order --client "two-$NAME" south
    assert_output --partial '"failed"'
}

@test "a cancel without a client says at a terminal whose order it has taken" {
    start_router
    seven one north --detach
    run -0 script -qec "courier-node cancel 7 --region '$REGION' --wait $PATIENCE" /dev/null
    assert_output --partial "is of the customer \"warren.client.one-$NAME\""
}
