#!/usr/bin/env bats
# What warren(7) promises of every tool, tried through broker-submit and broker-worker.
# shellcheck disable=SC2016,SC2154
load batch/helpers

setup_file() { use_broker; }

# A port that was just free, and that nothing listens on.
dead_url() {
    "$PYTHON" -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(f"amqp://me:hunter2@127.0.0.1:{s.getsockname()[1]}")'
}

# Prints the first notice that comes to the socket "notify".
start_systemd() {
    rm -f notify
    spawn systemd "$PYTHON" -c '
import socket
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind("notify"); print("{}", flush=True); print(s.recv(99).decode())'
    await_event systemd true
}

@test "a bad record names its cause and line, and swallows no good one" {
    start_worker w -- cat
    {
        printf '%s\n' '{"dta":"x"}' '{"data":"1"}' '{"id":["x"]}' $'{"data":"caf\xe9"}' '{"data":' '{"data":"2"}' 'words'
        printf '{"data":"%300s"}\n{"data":"3"}\n' x
    } >input
    run -65 --separate-stderr submit -k --max-record 200 <input
    assert_jq 'map(select(.event == "result") | .data)' '["1","2","3"]'
    assert_jq 'map(.line | values)' '[1,3,4,5,7,8]'
    for cause in 'unknown key "dta"; the nearest is "data"' '"id" must be a string, not a list' 'not UTF-8 (Latin-1?)' \
        'is not closed' 'expected a JSON object' 'larger than 200 bytes'; do
        [[ $stderr == *"$cause"* ]] || fail "no word of: $cause"
    done
}

@test "--text shows control characters, and does not act on them" {
    start_worker w -- cat
    run -0 submit --text <<<'{"id":"a","data":"\u001b[2J\u009bé\n"}'
    assert_output --partial 'result     id=a status=OK data=\x1b[2J\xc2\x9bé\n exit=0'
}

@test "the URL comes from the flag, the file, the variable or the home folder, in that order" {
    dead=$(dead_url)
    mkdir -p .config/warren
    printf '\xef\xbb\xbf# ours\r\n%s # the first\r\n' "$BROKER_URL" | tee good >.config/warren/url
    echo "$dead" >bad
    AMQP_URL=$dead broker-submit status -q q --url "$BROKER_URL" --url-file bad
    AMQP_URL=$dead broker-submit status -q q --url-file good
    run -69 env AMQP_URL="$dead" broker-submit status -q q
    env -u AMQP_URL broker-submit status -q q
    broker-submit status -q q --url "$dead,$BROKER_URL"
    run -64 broker-submit status -q q --url ''
}

@test "TLS files with a URL that has no TLS are wrong usage" {
    run -64 broker-submit status -q q --cacert ca.pem
    assert_output --partial 'need a URL with amqps://'
}

@test "a stream is refused as a work queue" {
    "$PYTHON" - "$NAME" <<'EOF'
import os, sys, pika
pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"])).channel().queue_declare(
    sys.argv[1], durable=True, arguments={"x-queue-type": "stream"})
EOF
    run -69 submit --lines <<<1
    assert_output --partial 'is a stream'
    run -69 timeout "$PATIENCE" broker-worker -q "$NAME" -- cat
    assert_output --partial 'is a stream'
}

@test "with no URL, it says how to set one" {
    [[ ! -e /etc/warren/url ]] || skip 'this machine has /etc/warren/url'
    run -64 env -u AMQP_URL broker-submit status -q q
    assert_output --partial 'warren-local start'
}

@test "a failure names the host and never the password" {
    dead=$(dead_url)
    run -69 submit --url "$dead" </dev/null
    assert_output "broker-submit: cannot reach the broker at ${dead#*@}: Connection refused; check the URL, and that it runs"
    run -77 submit --url "amqp://me:hunter2@${BROKER_URL#*@}" </dev/null
    assert_output --partial 'the login of user "me" was refused'
    refute_output --partial hunter2
    for slip in "--url=${dead/amqp/http}" "--url=${dead/2@/2%@}" "--ulr=$dead" "$dead"; do
        run -64 broker-submit status -q q "$slip"
        refute_output --partial hunter2
    done
    for slip in "--url-file=$dead" "$dead" "$dead,$dead"; do
        run -66 broker-submit -q q "$slip"
        assert_output --partial ":PASSWORD@${dead#*@}"
        refute_output --partial hunter2
    done
}

@test "a service waits for its broker, says so once, and leaves at once when told" {
    start_broker_proxy proxy
    link proxy refuse
    spawn w broker-worker -q "$NAME" --url "$PROXY_URL" -- cat
    spawn leaver broker-worker -q "$NAME" --url "$PROXY_URL" -- cat
    await_stderr leaver 'trying again'
    signal TERM leaver
    await_exit leaver 0
    await_stderr w 'trying again'
    link proxy heal
    submit <(tasks 1)
    assert_equal "$(wc -l <w.err)" 1
}

@test "wrong usage is 64 and a missing file 66, each with its cause" {
    run -64 submit --keep-odrer
    assert_output --partial 'unknown flag --keep-odrer; the nearest is --keep-order'
    run -64 submit --wait soon
    assert_output --partial '--wait: "soon" is not a duration'
    run -64 broker-worker -q q cat
    assert_output --partial 'a command goes after --'
    run -66 submit <(tasks 1) missing.jsonl
    assert_output 'broker-submit: cannot read missing.jsonl: No such file or directory'
    queue_has '.waiting == 0'
}

@test "cron's bare environment is enough, and systemd hears when a service is ready" {
    start_systemd
    spawn w sh -c 'exec env -i NOTIFY_SOCKET=notify "$@" <&-' sh "$BUILD/bin/broker-worker" -q "$NAME" --url "$BROKER_URL" -- /bin/cat
    await grep -qx READY=1 systemd.out
    assert_equal "$(readlink "/proc/$(pid_of w)/fd/0")" /dev/null
    tasks 1 >jobs.jsonl
    env -i LANG=C "$BUILD/bin/broker-submit" -q "$NAME" --url "$BROKER_URL" jobs.jsonl <&- >results
    assert_all_once results 1
}

@test "a closed standard output is a failed write, so results stay on the broker" {
    submit --client "$NAME" --detach <(tasks 3)
    broker-worker -q "$NAME" --drain --persistent -- "${ECHO[@]}" >&-
    run -74 bash -c 'broker-submit collect --client "$NAME" >&-'
    assert_output 'broker-submit: cannot write the output: Bad file descriptor'
    broker-submit collect --client "$NAME" --expect 3 --output done.jsonl >&-
    assert_all_once done.jsonl 3
    lamport-site set --name "$NAME" answer 42 >&-
    run -74 bash -c 'lamport-site dump "$NAME" >&-'
    run -74 bash -c 'courier-node log --exchange "warren.$NAME" >&-'
}

# serves_unheard CMD...: it gets ready with all standard descriptors closed, and leaves well when told.
serves_unheard() {
    start_systemd
    spawn service sh -c 'NOTIFY_SOCKET=notify exec "$@" <&- >&- 2>&-' sh "$@"
    await grep -qx READY=1 systemd.out
    signal TERM service
    await_exit service 0
}

@test "a service whose output is only a report runs with that closed" {
    serves_unheard broker-worker -q "$NAME" -- cat
    serves_unheard broker-worker archive serve --dir packages --listen 0
    serves_unheard election-probe node --id a --listen 0
    serves_unheard chat-server serve --id a --listen 0
    serves_unheard courier-node route --exchange "warren.$NAME"
    serves_unheard courier-node serve --region "$NAME" --name "c1@$NAME" -- cat
    serves_unheard courier-node serve --region "$NAME" --name "c2@$NAME" --grpc 0
}
