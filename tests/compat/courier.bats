#!/usr/bin/env bats
# Released and today's customers, routers and couriers in one region.
# shellcheck disable=SC2016
load ../e2e/helpers
load ../e2e/courier/helpers
load released

setup_file() { use_broker; }
setup() { courier_setup; }

@test "each order is delivered once, by both kinds" {
    for kind in released today; do
        "$kind" start_router "router-$kind"
        "$kind" start_courier "$kind" -- sh -c 'jq -r .id >>delivered'
    done
    assert_released released
    for kind in released today; do "$kind" start_customer "shop-$kind" "$kind"{1..20}; done
    for kind in released today; do
        await_exit "shop-$kind" 0
        has_events "$kind" '.event == "delivered"'
    done
    assert_equal "$(sort delivered)" "$(printf '%s\n' {released,today}{1..20} | sort)"
}

# The order is in the stream once as it was placed, and once more in each checkpoint.
copies_of_first() { pika bytes "warren.region.évora $NAME" | grep -aoF 'Rua first' | wc -l; }

# Sends one large order again and again, which grows the stream until a checkpoint falls due.
forces_checkpoint() {
    for _ in {1..10}; do orders large | jq -c '.from = "x" * 4000' | order --detach --client "$NAME"; done
    (($(copies_of_first) > $1))
}

@test "today's writes, the release rewrites the checkpoint, today's reads" {
    orders first | jq -c '.to = "Rua first"' | order --detach --client "$NAME"
    for kind in today released; do
        "$kind" start_router
        await region_is '.pending[0].id == "first"'
        await forces_checkpoint "$(copies_of_first)"
        signal TERM router
        await_exit router 0
    done
    start_courier c1 -- true
    await_event c1 '.event == "delivered"' 2
    assert_equal "$(field c1 work '.id + " " + .to')" $'first Rua first\nlarge Rua B 2'
}

@test "a released courier and released customers tell two clients' orders apart behind today's router" {
    start_router
    released start_courier c1 -- sh -c 'jq -r .to >>went'
    released seven one north --until delivered >first
    seven two south --until delivered >second
    run -1 released seven one east --until delivered
    assert_output --partial '"rejected"'
    assert_equal "$(released seven one north --until delivered | jq -c 'del(.key)')" "$(jq -c 'del(.key)' first)"
    assert_equal "$(xargs <went)" "north south"
    assert_equal "$(jq -r .id first second | uniq)" 7
}

@test "behind a released router, today's courier does not pass one client's delivery off as another's" {
    released start_router
    start_courier c1 -- true
    seven one north --until delivered
    run -1 seven two south --until delivered
    assert_output --partial '"rejected"'
}

@test "both kinds read the same history where a courier passes over an order that it has failed" {
    start_router
    released start_courier holder
    pass_over_failed_order
    # The release shows a skip as a claim without a parcel, and its return.
    local steps='select(.parcel or .event == "placed") | del(.customer)'
    story() { "$1" courier-node status --region "$REGION" --history | jq -c "$steps"; }
    assert_equal "$(story released)" "$(story today)"
}
