#!/usr/bin/env bats
# --send, --return and --results. Workers live in folders of their own, as on other machines.
# shellcheck disable=SC2016,SC2154,SC2317
load helpers

setup_file() { own_broker; }

# remote_worker NAME FLAG...: with its scratch folders in NAME.d/tmp, and its cache in NAME.d/cache.
remote_worker() {
    mkdir -p "$1.d"
    spawn "$1" env -C "$1.d" broker-worker -q "$NAME" --tmpdir tmp --cache cache "${@:2}"
    await_event "$1" '.event == "ready"'
}
noise() { head -c "$1" /dev/urandom >"$2"; }
file_queues() { rabbitctl list_queues name | grep '^warren\.file\.'; }
assert_no_file_queue() { assert_equal "$(file_queues)" ''; }
is_empty() { [[ ! $(ls -A "$1") ]]; }

@test "files go to a folder of the task's own and come back, with their modes and whatever their names" {
    remote_worker w --any-command -j 2
    mkdir -p in/deep
    noise 20M in/large.wav
    noise 100 'in/deep/a $(b) "c".wav'
    : >'in/-é.wav'
    printf '#!/bin/sh\nfind . -type f | wc -l; cp -p "./$1" "./$2"\n' >convert
    chmod 750 convert && chmod 604 in/large.wav
    run -0 --separate-stderr run_each --send convert --send {} --return '{.}.mp3' -- ./convert {} '{.}.mp3' < <(find in -type f)
    assert_equal "$stderr" ''
    assert_jq 'map(.status + .data) | unique' '["OK2\n"]'
    for sent in in/*.wav in/deep/*.wav; do cmp "./$sent" "./${sent%.wav}.mp3"; done
    assert_equal "$(stat -c %a in/large.mp3) $(find in -type f | wc -l)" '604 6'
    is_empty w.d/tmp
    assert_no_file_queue
}

@test "a JSON task names its files and folders, also for a worker with a command of its own" {
    mkdir -p w.d model/empty out && echo weights >model/w && ln -s w model/link && echo mine >out/kept
    printf '#!/bin/sh\ncp -r model out; cat >out/data\n' >w.d/job && chmod +x w.d/job
    remote_worker w -- ./job
    run -0 submit <<<'{"data":"7","files":["./model/"],"return":"out"}'
    assert_equal "$(cat out/{kept,w,link,data} | xargs) $(ls -d out/empty)" 'mine weights weights 7 out/empty'
}

@test "a file that is missing on either side fails its task and is named, and none of the others appears" {
    remote_worker w --any-command
    touch there
    run -1 --separate-stderr run_each -k --send {} -- true < <(printf '%s\n' there absent)
    assert_jq 'map(.status)' '["OK","ERROR"]'
    assert_output --partial 'cannot read \"absent\": No such file'
    run -1 run_each --return made --return forgotten -- sh -c 'head -c 1M /dev/zero >made' sh <<<1
    assert_jq 'map([.status, .reason])' '[["EXECUTION_ERROR","cannot return its files: the command has not made \"forgotten\""]]'
    run -1 run_each --return made -- sh -c 'echo half >made; exit 3' sh <<<1
    [[ ! -e made ]]
    assert_no_file_queue
}

@test "a name stays inside its folder on both sides" {
    remote_worker w --any-command
    mkdir here outside && echo secret >outside/file && cd here
    ln -s ../outside link
    run -64 run_each --send /etc/passwd -- true <<<1
    assert_output --partial 'is absolute'
    run -65 submit <<<'{"return":["a/../../b"]}'
    assert_output --partial 'has ".."'
    run -1 run_each --send {} -- true <<<link/file
    assert_output --partial 'has a link that leads out'
    run -1 run_each --return {} -- ln -s /etc/passwd {} <<<stolen
    assert_output --partial 'has a link that leads out'
    run -1 run_each --return {} -- sh -c 'mkdir link; echo planted >"$1"' sh {} <<<link/file
    assert_output --partial 'has a link that leads out'
    assert_equal "$(ls -A) $(cat ../outside/*)" 'link secret'
}

@test "a file that every task needs crosses once, a damaged copy is fetched again, and the cache is bounded" {
    start_broker_proxy link
    remote_worker w --any-command -j 3 --url "$PROXY_URL" --cache-size 5M
    noise 3M model
    # Each task spoils its own copy.
    check() { seq "$1" | run_each --raw --send model -- sh -c 'sha256sum model; : >model' sh | uniq -c | xargs; }
    assert_equal "$(check 12)" "12 $(sha256sum model | xargs)"
    link link count
    (($(events link '.event == "done"' | jq .to_clients) < 4 << 20))
    printf x | dd of="$(find w.d/cache -name packed)" bs=1 seek=1000 conv=notrunc status=none
    assert_equal "$(check 2)" "2 $(sha256sum model | xargs)"
    grep -q 'is damaged, and will be fetched again' w.err
    noise 3M model
    assert_equal "$(check 2)" "2 $(sha256sum model | xargs)"
    assert_equal "$(find w.d/cache -name packed | wc -l)" 1
    assert_no_file_queue
}

@test "a worker that is killed leaves no folder behind, and the next gets the files again" {
    remote_worker w --any-command
    noise 1M in
    STDIN=<(echo in) spawn s broker-submit run -q "$NAME" --send {} --return out -- \
        sh -c 'echo >>"$1/runs"; [ "$WARREN_ATTEMPT" = 2 ] || sleep 600; cp "$2" out' sh "$PWD" {}
    await test -e runs
    signal KILL w
    await is_empty w.d/tmp
    remote_worker next --any-command
    await_exit s 0
    cmp in out
}

@test "a transfer that is cut goes on, and a submitter that is killed in one has shown no part of the file" {
    remote_worker w --any-command
    start_broker_proxy link
    noise 8M in
    start() {
        link link heal && link link 'pass 4000000'
        STDIN=<(echo in) spawn s broker-submit run -q "$NAME" --url "$PROXY_URL" --journal j --send {} --return out -- cp {} out
    }
    is_arriving() { [[ $(find . -maxdepth 1 -name '.warren-*' -size +1k) ]]; }
    start
    await is_arriving
    signal KILL s
    await_exit s
    [[ ! -e out && ! -s s.out ]]
    : >"$(echo .warren-*)"
    start
    await is_arriving
    link link cut && link link heal
    await_exit s 0
    cmp in out
    assert_equal "$(events w '.event == "task"' | wc -l) $(echo .warren-*)" '1 .warren-*'
    assert_no_file_queue
}

@test "two tasks that return one name do not overwrite each other in silence" {
    remote_worker w --any-command
    both() { seq 2 | run_each -k --journal j --resume-failed --return out -- sh -c 'echo "$1" >out' sh {}; }
    run -1 both
    assert_jq 'map(.status)' '["OK","ERROR"]'
    assert_output --partial 'another task has returned \"out\" too'
    "$PYTHON" -c 'import os; os.setxattr("j", "user.test", b"")' || skip 'this file system has no extended attributes'
    run -1 both
    assert_equal "$(<out)" 1
    run -0 run_each --return out -- sh -c 'echo "$1" >out' sh {} <<<'another batch'
}

@test "--results has a folder for each id, also for a failure and for an id that looks like a path" {
    remote_worker w -- sh -c 'read -r n; echo out$n; echo err$n >&2; echo $n >made; exit $n'
    run -1 submit --results r --return made < <(printf '%s\n' '{"id":"../up","data":0}' '{"id":"bad","data":1}')
    assert_equal "$(cd r && grep -r . | sort | xargs)" \
        '%2e.%2fup/made:0 %2e.%2fup/stderr:err0 %2e.%2fup/stdout:out0 bad/stderr:err1 bad/stdout:out1'
}

@test "collect saves the files of a detached batch, under the --results of either" {
    noise 1M a && noise 1M b
    run -0 run_each --detach --client "$NAME" --results first --send {} --return copy -- cp {} copy <<<a
    run -0 run_each --detach --client "$NAME-b" --send {} --return copy -- cp {} copy <<<b
    remote_worker w --any-command
    run -0 broker-submit collect --client "$NAME" --expect all --wait "$PATIENCE"
    cmp a "first/$(jq -r .id <<<"$output")/copy"
    run -0 broker-submit collect --client "$NAME-b" --expect all --wait "$PATIENCE" --results second
    cmp b second/*/copy
    assert_no_file_queue
}

@test "a worker that cannot move files fails the task, and does not run it without them" {
    start_worker w --persistent -- "${ECHO[@]}"
    touch in
    run -1 submit --send in <<<'{}'
    assert_output --partial 'the task moves files, but its worker has --persistent'
}

@test "a file that the broker has dropped fails its task" {
    noise 1M in
    STDIN=<(echo in) spawn s broker-submit run -q "$NAME" --send {} -- true
    await queue_has '.waiting == 1'
    rabbitctl purge_queue "$(file_queues)"
    remote_worker w --any-command
    await_exit s 1
    grep -qF 'the broker has lost \"in\"' s.out
}
