#!/usr/bin/env bats
# What the released tools stored opens with today's. It comes from the fixtures in formats/, or under
# `make compat` from the released tools themselves; tests/compat/store.bash shows what is in each.
# shellcheck disable=SC2016,SC2153,SC2154
load batch/helpers
load chat/helpers
load packages/helpers
load courier/helpers
load ../compat/released
load ../compat/store

# The fixtures name their queues, so they cannot share a broker with an earlier run.
setup_file() { own_broker; }

queue_dump() { "$PYTHON" "$BATS_TEST_DIRNAME/queue_dump.py" "$@"; }

# stored FORMAT VERSION: puts its files into ./stored, and its queues on the broker.
stored() {
    local fixture=$BATS_TEST_DIRNAME/formats/$1-$2.tar.gz
    # shellcheck disable=SC2034
    NAME=$1-$2 REGION=$1-$2 EXCHANGE=warren.$1-$2
    mkdir stored
    if [[ ! ${WARREN_RELEASED-} ]]; then
        tar -xzpf "$fixture" -C stored
        queue_dump load <stored/queues.json
        return
    fi
    released "store_$1"
    [[ ${WARREN_SAVE_FIXTURES-} ]] || return 0
    [[ ! -e $fixture ]] || skip 'it has a fixture'
    rabbitctl export_definitions - | queue_dump save "$NAME" >stored/queues.json
    tar -czf "$fixture" --numeric-owner --owner 0 --group 0 -C stored .
    skip 'its fixture is written'
}

@test "queued tasks" {
    stored tasks 1
    start_worker w -- cat
    run -0 broker-submit collect --client "$NAME" --expect 3 --wait "$PATIENCE"
    assert_jq 'map([.id, .status, .data, .meta.n, .attempt]) | sort' \
        '[["t1","OK","1","1",1],["t2","OK","2","2",1],["t3","OK","3","3",1]]'
}

@test "waiting results" {
    stored results 1
    run -1 --separate-stderr broker-submit collect --client "$NAME" --expect 3
    assert_jq 'map([.id, .status, .exit, .data, .log, .meta.n]) | sort' \
        '[["t1","OK",0,"1","log\n","1"],["t2","EXECUTION_ERROR",1,"2","log\n","2"],["t3","OK",0,"3","log\n","3"]]'
}

@test "a journal" {
    stored journal 1
    start_worker w -- tee -a runs
    run -1 --separate-stderr submit --client "$NAME" --journal stored/journal stored/jobs.jsonl
    assert_jq 'map([.id, .status])' '[["t3","OK"]]'
    assert_equal "$(<runs)" 3
    [[ ! -e stored/journal ]]
}

@test "a ledger: tokens go on rising, and variables and the keys of --once are kept" {
    stored ledger 1
    export WARREN_GROUP=$NAME
    (($(lamport-site run x -- printenv WARREN_TOKEN) > $(<stored/token)))
    run -0 lamport-site dump x
    assert_jq 'map({(.var): .value}) | add' '{"dict":{"k":"v"},"list":[7],"text":"größe 1"}'
    for day in monday tuesday; do lamport-site run --once $day x -- sh -c 'echo $0 >>days' $day; done
    assert_equal "$(<days)" tuesday
}

@test "a region with open orders" {
    stored region 1
    spawn c1 courier-node serve --region "$REGION" --name c1 -- jq -r '.id + " " + .to'
    await_event c1 '.event == "delivered"' 2
    assert_equal "$(field c1 work '.id + " " + .to')" $'o1 Rua B 2\no2 Rua B 2'
    run -0 courier-node collect --client "$NAME" --expect 2 --wait "$PATIENCE"
    assert_jq 'map(select(.event == "assigned") | [.id, .courier])' '[["o1","c1"],["o2","c1"]]'
}

@test "a courier's secret: its job keeps its parcel and its key" {
    stored secret 1
    start_router
    start_courier c1 --state-dir stored/state
    await_work c1 o1
    jq -e '.key | length == 32' stored/answer
    # The restarted courier repeats its answer unasked too.
    assert_equal "$(orders o1 | order --client "$NAME" | uniq)" "$(<stored/answer)"
}

@test "an archive" {
    stored archive 1
    mv stored/store .
    start_archive
    assert_equal "$(archive info judge/p | jq -r '.revisions[].revision')" "$(jq -r .revision stored/added)"
    archive get judge/p first --revision 1
    archive get judge/p latest
    assert_equal "$(first/bin/run) $(latest/bin/run)" '1 2'
    run -0 archive add judge/p first
    assert_json '[.number, .revision]' "[3,$(jq -s first.revision stored/added)]"
}

@test "a package cache: what was built is not built again" {
    stored cache 1
    start_worker w --repository stored/repo --cache stored/cache --driver run=run
    run -0 submit --worker run --package p --raw <<<'{}'
    assert_output "$(grep 'built by the release' stored/note)"
}

@test "a chat log" {
    stored chat_log 1
    cp stored/chat.log before
    serve a --log stored/chat.log
    tell_all a three
    await has_lines stored/chat.log 3
    assert_equal "$(head -n 2 stored/chat.log)" "$(<before)"
    assert_equal "$(jq -r .text stored/chat.log | xargs)" 'one two three'
    jq -se 'map(.generation) | . == sort' stored/chat.log
}

@test "a term file" {
    stored term 1
    spawn a election-probe node --id a --listen 0 --state-dir stored
    await_event a '.event == "leader"'
    (($(events a '.event == "leader"' | jq -s first.term) > $(<stored/last-term) && $(<stored/last-term) > 3))
}
