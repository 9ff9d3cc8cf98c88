#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2153,SC2154
load ../helpers
load helpers

# One result is larger than RabbitMQ 4 allows by default.
setup_file() { own_broker --set max_message_size=67108864; }

# start_worker NAME REPOSITORY [FLAG...]
start_worker() {
    spawn "$1" broker-worker -q "$NAME" -j 2 --repository "$2" --tmpdir tasks --cache cache --kill-after 1 \
        --driver run=bin/run --json-driver json=bin/run --proto-driver proto=bin/run "${@:3}"
    await_event "$1" '.event == "ready"'
}

# submit DRIVER PACKAGE [DATA [FLAG...]]
submit() {
    jq -n --arg worker "$1" --arg package "$2" --arg data "${3-}" '$ARGS.named' |
        broker-submit -q "$NAME" --wait "$PATIENCE" "${@:4}" 2>>submit.err
}

# spawn_task NAME PACKAGE: returns once a worker has it.
spawn_task() {
    echo '{}' >task.json
    spawn "$1" broker-submit -q "$NAME" --worker run --package "$2" --statuses task.json
    await_event "$1" '.reason == "EXTRACTING"'
}

# assert_failure_of DRIVER PACKAGE DATA STATUS TEXT
assert_failure_of() {
    run -1 submit "$1" "$2" "$3"
    assert_json .status "$4"
    assert_output --partial "$5"
}

# The task's data is the driver's script.
shell_package() { program repo/sh/bin/run 'eval "$(cat)"'; }

@test "a task runs in a fresh copy of its package, with statuses and the revision" {
    start_archive
    program p/bin/run 'cat greeting -; echo spoiled >greeting; mkdir -p locked/in; chmod 0 locked' \
        'echo "$WARREN_PACKAGE $WARREN_REVISION $PWD" >&2'
    echo hello >p/greeting
    revision=$(archive add judge/p p | jq -r .revision)
    start_worker worker "grpc://$ARCHIVE"
    for _ in 1 2; do
        run -0 submit run judge/p world --statuses
        assert_json '.reason // .data' $'EXTRACTING\nEXTRACTED\nEXECUTING\nDONE\nhello\nworld'
        assert_json '.revision | values' "$revision"
        assert_output --partial "judge/p $revision $(realpath tasks)/"
        assert is_empty tasks
    done
    signal TERM worker
    await_exit worker 0
    assert_equal "$(<worker.err)" ''
}

@test "a driver whose interpreter is missing is not called missing itself" {
    mkdir -p repo/p/bin
    echo '#!/no/such/shell' >repo/p/bin/run
    chmod +x repo/p/bin/run
    start_worker worker repo
    assert_failure_of run p '' EXECUTION_ERROR 'its interpreter is missing'
}

@test "a task never runs a stale revision, from an archive, its store or a folder" {
    start_archive
    mkdir repo
    for repository in "grpc://$ARCHIVE" store repo; do
        start_worker worker "$repository"
        for round in 1 2 3; do
            program repo/p/bin/run "echo $round"
            revision=$(archive add p repo/p | jq -r .revision)
            run -0 submit run p
            assert_json '.data + .revision' "$round"$'\n'"$revision"
        done
        archive remove p && rm -r repo/p
        assert_failure_of run p '' PACKAGE_NOT_FOUND 'no package'
        signal TERM worker && await_exit worker 0
    done
}

@test "two workers fetch and build a revision once, however many tasks want it" {
    start_archive
    program p/build "echo built >>$PWD/builds; until [[ -e $PWD/go ]]; do sleep 0.05; done" \
        'mkdir bin; printf "#!/bin/sh\ncat" >bin/run; chmod +x bin/run'
    archive add p p
    start_worker one "grpc://$ARCHIVE"
    start_worker two "grpc://$ARCHIVE"
    seq 30 >numbers
    spawn batch broker-submit -q "$NAME" --worker run --package p --lines --statuses numbers
    await_event batch '.reason == "EXTRACTING"' 4
    touch go
    await_exit batch 0
    assert_equal "$(<builds) $(events archive '.event == "fetched"' | wc -l)" 'built 1'
}

@test "each fault of a task or its package has its code" {
    shell_package
    program repo/empty/bin/other
    program repo/unbuilt/build "echo tried >>$PWD/builds; echo no compiler; exit 3"
    program repo/dos/bin/run && sed -i 's/$/\r/' repo/dos/bin/run
    program repo/plain/bin/run && chmod -x repo/plain/bin/run
    program outside/bin/run && ln -s ../outside repo/link
    tar -czf repo/whole.tar.gz outside && head -c 60 repo/whole.tar.gz >repo/cut.tar.gz
    ln -s .. outside/up && tar -cf repo/climbs.tar outside
    start_worker worker repo
    run -0 submit run whole
    assert_failure_of run climbs '' PACKAGE_ERROR 'could lead outside'
    assert_failure_of nobody sh '' UNKNOWN_WORKER 'bacs_single, json, proto, run'
    for name in missing '' ../outside link "$PWD/outside"; do assert_failure_of run "$name" '' PACKAGE_NOT_FOUND ''; done
    assert_failure_of run cut '' PACKAGE_ERROR damaged
    assert_failure_of run empty '' INCOMPATIBLE_PACKAGE bin/run
    assert_failure_of run dos '' INCOMPATIBLE_PACKAGE 'Windows line ends'
    assert_failure_of run plain '' INCOMPATIBLE_PACKAGE 'not executable'
    for _ in 1 2; do assert_failure_of run unbuilt '' PACKAGE_BUILD_ERROR 'no compiler'; done
    assert_equal "$(<builds)" tried
    assert_failure_of proto sh 'echo hello; sleep 600' PROTO_ERROR 'line 1'
    assert_failure_of json sh true PROTO_ERROR 'no result'
    assert_failure_of run sh 'exit 7' EXECUTION_ERROR 'exit status 7'
    assert_failure_of json sh 'echo {\"result\":1}; exit 7' EXECUTION_ERROR 'exit status 7'
    run -1 submit run sh 'sleep 600' --timeout 100ms --statuses
    assert_json '.status // .reason' $'EXTRACTING\nEXTRACTED\nEXECUTING\nFAIL\nEXECUTION_TIMEOUT'
    assert is_empty tasks
}

@test "proto and JSON drivers report statuses and results" {
    shell_package
    program repo/sh/bin/bacs_system_single_worker 'echo "status $(printf "\x08\x07\x12\x04half" | base64)"' \
        'echo "result $(printf "\x1a\x02%s" "$(cat)" | base64)"; printf note >&2'
    start_worker worker repo
    run -0 submit bacs_single sh 42 --statuses
    assert_json 'select(.reason == "half").code' 7
    assert_json 'select(.event == "result") | [.status, .data, .log]' '["OK","42","note"]'
    run -1 submit json sh 'jq -n "{status: \"half\"}, {event: \"result\", status: \"ERROR\", reason: \"no\"}"' --statuses
    assert_json '.status // .reason' $'EXTRACTING\nEXTRACTED\nEXECUTING\nhalf\nFAIL\nERROR'
}

@test "a driver's line may have 50 MiB, and no more" {
    shell_package
    start_worker worker repo
    # A Result with 37 MiB of data.
    submit proto sh 'printf "result "; { printf "\x1a\x80\x80\xc0\x12"; head -c 37M /dev/zero; } | base64 -w 0' --raw >data
    assert_equal "$(stat -c %s data)" $((37 << 20))
    assert_failure_of proto sh 'printf "result "; tr "\0" A </dev/zero' PROTO_ERROR '50 MiB'
}

@test "a damaged archive is a verdict, and a damaged cache is mended" {
    start_archive
    program p/bin/run 'cat data' && echo right >p/data
    archive add p p
    sed -i s/right/wrong/ store/content/*.tar
    start_worker worker "grpc://$ARCHIVE"
    assert_failure_of run p '' PACKAGE_ERROR 'does not match its hash'
    archive add p p
    submit run p
    rm cache/v1/*/package/data
    run -0 submit run p
    assert_json .data right
}

@test "tasks wait for an archive that is down, and a worker that leaves hands them back" {
    echo 'a long and secret phrase' >secret
    start_archive --secret-file secret
    program p/bin/run 'echo done'
    archive add p p --secret-file secret
    signal KILL archive && await_exit archive
    start_worker first "grpc://$ARCHIVE" --grace 1h
    spawn_task task p
    await_stderr first 'tasks wait for the repository'
    signal TERM first && await_exit first 0

    start_worker second "grpc://$ARCHIVE" --secret-file secret
    await_stderr second 'tasks wait for the repository'
    start_archive --secret-file secret
    await_exit task 0
    assert_equal "$(events task '.event == "result"' | jq -c '[.data, .attempt]')" '["done\n",1]'
}

@test "a worker and an archive know each other by certificates" {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=archive -days 1 \
        -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem
    start_archive --cert cert.pem --key key.pem --cacert cert.pem
    program p/bin/run 'echo done'
    run -69 archive add p p --cacert cert.pem
    archive add p p --cert cert.pem --key key.pem --cacert cert.pem
    start_worker worker "grpc://$ARCHIVE" --grpc-cert cert.pem --grpc-key key.pem --grpc-cacert cert.pem
    submit run p
}

@test "slots that evict each other's packages all get their own" {
    for number in {1..6}; do program "repo/p$number/bin/run" "printf $number"; done
    start_worker one repo --cache-size 1K -j 4
    start_worker two repo --cache-size 1K -j 4
    jq -n 'range(120) | (. % 6 + 1) as $n | {package: "p\($n)", meta: "\($n)"}' >tasks.json
    run -0 broker-submit -q "$NAME" --worker run tasks.json
    assert_equal "$(jq -c 'select(.data == .meta)' <<<"$output" | wc -l)" 120
    assert_equal "$(cat one.err two.err)" ''
}

@test "a transfer that is cut is no verdict either" {
    start_archive
    program p/bin/run 'stat -c %s zeros' && truncate -s 100M p/zeros
    archive add p p
    # The server stops in the middle of the content, which comes through a pipe.
    content=$(echo store/content/*.tar)
    mv "$content" whole.tar && mkfifo "$content"
    start_worker worker "grpc://$ARCHIVE"
    spawn half sh -c 'exec >"$1"; head -c 2M whole.tar; exec sleep infinity' sh "$content"
    spawn_task task p
    await compgen -G 'cache/v1/*/draft-*/zeros'
    signal KILL archive && await_exit archive
    mv whole.tar "$content"
    start_archive
    await_exit task 0
    assert_equal "$(events task '.event == "result"' | jq -r .data)" $((100 << 20))
}

@test "a killed worker's folder is removed, by its guard or else by the next worker" {
    program repo/p/bin/run "[[ -e $PWD/go ]] || { echo \$PPID >>$PWD/guards; exec sleep 600; }"
    start_worker worker repo --max-attempts 9
    spawn_task task p
    await has_lines guards 1
    start_worker bystander repo --max-attempts 9
    refute is_empty tasks
    signal TERM bystander && await_exit bystander 0
    signal KILL worker
    await is_empty tasks

    start_worker worker repo --max-attempts 9
    await has_lines guards 2
    signal STOP worker
    kill -KILL "$(tail -n 1 guards)"
    signal KILL worker && await_exit worker
    refute is_empty tasks
    touch go
    start_worker worker repo --max-attempts 9
    await_exit task 0
    assert is_empty tasks
}

@test "a build that is interrupted is not held against its package" {
    program repo/p/bin/run
    program repo/p/build "echo tried >>$PWD/builds; [[ -e $PWD/go ]] || sleep 600"
    start_worker worker repo --grace 1h
    spawn_task task p
    await has_lines builds 1
    signal TERM worker && await_exit worker 0
    assert is_empty cache/v1
    touch go
    start_worker worker repo
    await_exit task 0
}

@test "the cache drops what was unused longest" {
    start_archive
    for name in a b c; do
        program $name/bin/run "echo $name" && truncate -s 1M $name/zeros && archive add $name $name
    done
    start_worker worker "grpc://$ARCHIVE" --cache-size 2500K
    for name in a b a c a b; do submit run $name; done
    await_event archive '.event == "fetched"' 4
    assert_equal "$(events archive '.event == "fetched"' | jq -j .package)" abcb
    assert_equal "$(find cache -name zeros | wc -l)" 2
}

@test "memory, CPU time and open files are limited" {
    shell_package
    start_worker worker repo --memory 64M --cpu-time 1 --max-files 20
    assert_failure_of run sh 'dd if=/dev/zero of=/dev/null bs=100M count=1' EXECUTION_ERROR 'memory exhausted'
    assert_failure_of run sh 'paste $(yes bin/run | head -n 20)' EXECUTION_ERROR 'Too many open files'
    assert_failure_of run sh 'while :; do :; done' EXECUTION_TIMEOUT --cpu-time
    run -0 submit run sh 'dd if=/dev/zero of=/dev/null bs=10M count=1'
}

@test "the sandbox has no network, no secrets, and only its own folder to write" {
    bwrap --unshare-all --ro-bind / / --proc /proc true || skip 'bubblewrap cannot run here'
    start_archive
    shell_package
    program repo/sh/build "touch $PWD/escaped; touch built"
    mkdir shared && echo visible >shared/file
    start_worker worker repo --sandbox --sandbox-bind "$PWD/shared"
    run -0 submit run sh "ls built && touch own \$TMPDIR/own && cat $PWD/shared/file && echo half >&3" --statuses
    assert_json '.data // empty | select(. != "")' $'built\nvisible'
    assert_output --partial '"half"'
    dial="echo >/dev/tcp/127.0.0.1/${ARCHIVE##*:}"
    bash -c "$dial"
    assert_failure_of run sh "$dial" EXECUTION_ERROR 'refused'
    assert_failure_of run sh "touch $PWD/shared/new" EXECUTION_ERROR 'Read-only'
    assert_failure_of run sh "cat $PWD/worker.out" EXECUTION_ERROR 'No such file'
    run -0 submit run sh 'for folder in / /usr /etc /dev/shm; do [[ ! -w $folder ]] || exit; done; env'
    refute_output --partial amqp://
    assert [ ! -e escaped ]
}

@test "a worker refuses to start with what cannot work" {
    shell_package
    program path/bwrap 'echo "bwrap: No permissions to create new namespace" >&2; exit 1'
    PATH=$PWD/path:$PATH run -71 broker-worker -q "$NAME" --repository repo --sandbox
    assert_output --partial 'No permissions to create new namespace'
    run -64 broker-worker -q "$NAME" --sandbox -- cat
    run -64 broker-worker -q "$NAME" --repository repo -- cat
    for driver in run run=../x run=/bin/sh =x; do run -64 broker-worker -q "$NAME" --repository repo --driver $driver; done
    run -66 broker-worker -q "$NAME" --repository 7100
}

@test "the judge gives each verdict" {
    judge=$ROOT/examples/judge
    cp -R "$judge/a-plus-b" patient && jq '.limits.seconds = 60' "$judge/a-plus-b/package.json" >patient/package.json
    "$judge/make-package" "$judge/a-plus-b" repo/strict
    "$judge/make-package" patient repo/patient
    start_worker worker repo --json-driver judge=bin/judge
    run -0 submit judge patient "$(<"$judge/solutions/accepted.cpp")" --statuses
    assert_json '.reason // .data' "$(printf '%s\n' EXTRACTING EXTRACTED EXECUTING compiling 'test '{1,2,3}' of 3' DONE '{"verdict":"accepted"}')"
    run -0 submit judge patient "$(<"$judge/solutions/overflows.cpp")"
    assert_json .data '{"verdict":"wrong answer","test":"3"}'
    run -0 submit judge patient 'int main( {'
    assert_json '[.data, (.log | contains("error"))]' '["{\"verdict\":\"compile error\"}",true]'
    run -0 submit judge strict 'int main() { for (volatile bool on = true; on;) {} }'
    assert_json .data '{"verdict":"time limit","test":"1"}'
    rm patient/tests/2.out
    run -65 "$judge/make-package" patient repo/broken
}

@test "the manual's examples" {
    { manual_example warren-packages.7 1 && manual_example warren-packages.7 2; } | sed "s/-q shout/-q $NAME/" >example.sh
    spawn example bash -ec 'trap "kill \$!" EXIT; source example.sh'
    await_exit example 0
    assert_equal "$(events example '.data != null and .data != ""' | jq -r .data)" HELLO
    assert has_events example '.reason == "shouting"'
}
