#!/usr/bin/env bats
# A thousand orders, while couriers, routers and the broker are killed.
# shellcheck disable=SC2016
load ../helpers
load helpers

setup_file() { own_broker; }
setup() { courier_setup; }

courier() {
    spawn "c$1" courier-node serve --region "r$(($1 % 3))" --name "c$1" --lease 2 -- sh -c 'read -r job; echo "$job" >>work'
}
router() { spawn "router$1" courier-node route --exchange "$EXCHANGE"; }
check() { "$PYTHON" "$ROOT/tests/e2e/courier/check_history.py" orders "$1" shop.out work; }

@test "every order is delivered, by one courier at a time" {
    jq -nc 'range(1000) | {id: "o\(.)", from: "a", to: "b", region: "r\(. % 3)"}' >orders
    # Its answer comes only after the broker's restart, when the customer is not there to bind again.
    orders late | order --detach --client night
    for n in {0..11}; do courier "$n"; done
    router 0 && router 1
    spawn_fed shop courier-node order --exchange "$EXCHANGE" --until delivered

    for round in {0..9}; do
        feed shop "$(sed -n "$((round * 100 + 1)),+99p" orders)"
        await has_lines shop.out $((round * 200 + 20))
        crash "router$((round % 2))"
        crash "c$round"
        if ((round == 5)); then kill_broker && restart_broker; fi
        router $((round % 2))
        # Some come back at once, and the others lose their jobs.
        if ((round % 2)); then courier "$round"; fi
    done
    end_input shop
    await_exit shop 0

    start_courier late -- true
    courier-node collect --client night --expect 1 --wait "$PATIENCE" | jq -e '.id == "late" and .key'

    for region in r0 r1 r2; do courier-node status --region $region --history; done >changes
    run -0 check changes
    echo "# $output" >&3

    awk '/"assigned"/ && !planted++ { print } { print }' changes >planted
    run -1 check planted
    assert_output --partial "has two couriers"
    grep -v '"o999"' changes >planted
    run -1 check planted
    assert_output --partial "not delivered"
}
