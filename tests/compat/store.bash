# How the released tools write each format that tests/e2e/formats.bats opens. All files go into
# ./stored, and every queue has $NAME in its name.
# shellcheck disable=SC2016

store_tasks() {
    tasks 3 | jq -c '.meta = {n: .data}' | submit --detach --client "$NAME" --timeout 1m
}

store_results() {
    start_worker old -- sh -c 'read -r n; printf $n; echo log >&2; [ $n != 2 ]'
    store_tasks
    await_event old '.event == "task"' 3
    signal TERM old
    await_exit old 0
}

# The first task has succeeded, the second has failed, and the third is still queued.
store_journal() {
    tasks 3 >stored/jobs.jsonl
    start_worker old -j 1 --grace 0 -- sh -c 'read -r n; case $n in 2) exit 1 ;; 3) sleep 600 ;; esac'
    spawn run broker-submit -q "$NAME" --client "$NAME" --journal stored/journal stored/jobs.jsonl
    await grep -q '^failed 2' stored/journal
    signal KILL run
    signal TERM old
    await_exit old 0
}

store_ledger() {
    export WARREN_GROUP=$NAME
    lamport-site run x -- sh -c 'lamport-site set text "größe 1" && lamport-site push --json list 7 &&
        lamport-site set dict --field k v'
    lamport-site run --once monday x -- sh -c 'echo $WARREN_TOKEN >stored/token'
}

# place_orders ID...: they are in the region's log once this returns, whether or not it has a courier.
place_orders() {
    start_router
    orders "$@" | order --detach --client "$NAME"
    await region_is "(.pending | length) + ([.couriers[].job | values] | length) == $#"
}

store_region() {
    place_orders o1 o2
    signal TERM router
    await_exit router 0
}

store_secret() {
    start_router
    start_courier c1 --state-dir stored/state --lease 1h
    orders o1 | order --client "$NAME" >stored/answer
    crash c1
    signal TERM router
    await_exit router 0
}

store_archive() {
    start_archive
    for round in 1 2; do
        program p/bin/run "echo $round"
        archive add judge/p p >>stored/added
    done
    signal TERM archive
    await_exit archive 0
    mv store stored
}

store_cache() {
    program stored/repo/p/build 'echo "built by the release, $SRANDOM" >note'
    program stored/repo/p/run 'cat note'
    start_worker old --repository stored/repo --cache stored/cache --driver run=run
    echo '{}' | submit --worker run --package p --raw >stored/note
    signal TERM old
    await_exit old 0
}

store_chat_log() {
    serve old --log stored/chat.log
    tell_all old one two
    await has_lines stored/chat.log 2
    signal TERM old
    await_exit old 0
}

store_term() {
    spawn old election-probe node --id a --listen 0 --state-dir stored
    await_event old '.event == "leader"'
    for _ in 1 2 3; do election-probe elect "$(events old '.event == "ready"' | jq -r .listen)"; done
    signal KILL old
    await_exit old
    events old '.event == "leader"' | jq -s last.term >stored/last-term
}
