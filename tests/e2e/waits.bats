#!/usr/bin/env bats
# Time limits and `status` while the broker is connected but of no use. make bench has how long they take.
# shellcheck disable=SC2016,SC2154
load helpers
load courier/helpers

setup_file() { own_broker; }
setup() {
    courier_setup
    start_router
    orders o1 | order --client "$NAME" --detach >/dev/null 2>&1
    await region_is '.pending | length == 1'
    lamport-site run "$NAME" -- true
}

teardown() {
    thaw_broker
    common_teardown
}

# ended NAME STATUS TEXT
ended() {
    await_exit "$1" "$2"
    grep -qF -- "$3" "$1.err" || fail "$1 has said: $(<"$1.err")"
}

@test "under an alarm every status names it, and every time limit holds" {
    echo '{}' | broker-submit -q "$NAME" --client "$NAME" --detach >/dev/null 2>&1
    rabbitctl set_disk_free_limit 1000000GB
    await eval 'broker-submit status -q "$NAME" | grep alarm'
    spawn queue broker-submit status -q "$NAME" -q "$NAME-other"
    spawn locks lamport-site status
    spawn history lamport-site history "$NAME"
    spawn region courier-node status --region "$REGION"
    spawn run lamport-site run -w 1 "$NAME" -- touch ran
    spawn try lamport-site run -n -E 0 "$NAME" -- touch ran
    spawn acquire lamport-site acquire -w 1 "$NAME"
    spawn wait lamport-site wait --name "$NAME" -w 1 news
    spawn cancel courier-node cancel o1 --region "$REGION" --wait 2
    spawn purge broker-submit purge -q "$NAME"
    spawn_fed lines lamport-site
    feed lines status
    feed lines "{\"op\":\"lock\",\"name\":\"$NAME\",\"timeout\":1}"

    local each cause='blocks publishers until its alarm clears: low on disk'
    for each in locks history region run try acquire cancel purge; do ended $each 75 "$cause"; done
    ended wait 75 'low on disk'
    await_event lines '.event == "error" and (.message | endswith("low on disk"))'
    await_event lines '.event == "timeout" and .unanswered'
    ended queue 0 "$cause"
    assert_equal "$(jq -c '[.waiting, .alarm]' queue.out | xargs)" '[1,low on disk] [0,low on disk]'
    [[ ! -e ran ]]

    rabbitctl set_disk_free_limit 1MB
    await lamport-site run -n "$NAME" -- true
    run -0 --separate-stderr broker-submit status -q "$NAME"
    assert_equal "$(jq 'has("alarm")' <<<"$output")$stderr" false
    assert_equal "$(jq .waiting <<<"$output")" 1
    region_is '.pending | length == 1'
}

@test "a broker that freezes is given up when the time is over, and its silence is not taken for an answer" {
    rabbitctl set_disk_free_limit 1MB
    echo '{}' | broker-submit -q "$NAME" --client "$NAME" --detach >/dev/null 2>&1
    spawn results broker-submit collect --client "$NAME" --wait 8 --heartbeat 1h
    spawn answers courier-node collect --client "$NAME" --wait 8 --heartbeat 1h
    spawn cancel courier-node cancel unknown --region nowhere --wait 8 --heartbeat 1h
    has_consumers() { (($(rabbitctl list_consumers queue_name | grep -cE "^(client\.$NAME\.result|warren\.client\.$NAME)$") == 2)); }
    await has_consumers
    freeze_broker
    ended results 69 'does not answer'
    ended answers 69 'does not answer'
    ended cancel 75 'does not answer'
    spawn wait lamport-site wait --name "$NAME" -w 1 news
    spawn batch broker-submit -q "$NAME" --wait 1 <(echo '{}')
    spawn order courier-node order --wait 1 <(orders o2)
    for each in wait batch order; do ended $each 75 'is out of reach'; done
}
