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
