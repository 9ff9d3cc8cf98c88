#!/usr/bin/env bats
# Names with several addresses or a final dot, an @ in a URL, and certificates that are renewed.
# shellcheck disable=SC2016,SC2154
load batch/helpers
load chat/helpers

setup_file() {
    own_broker --tls
    export TLS=$BROKER_DIR/tls
}

# with_hosts CMD...: where the name "two" has two addresses, and "whole.example." is loopback.
with_hosts() {
    printf '%s\n' '127.0.0.1 two whole.example.' '127.0.0.2 two' >hosts
    timeout "$PATIENCE" unshare -rm sh -c 'mount --bind hosts /etc/hosts && exec "$@"' sh "$@"
}
need_namespaces() { unshare -rm true || skip 'the system allows no namespaces'; }

# behind HOW PORT: sets TWO; see two_addresses.py.
behind() {
    spawn two "$PYTHON" "$ROOT/tests/e2e/two_addresses.py" "$@"
    await_event two '.event == "ready"'
    TWO=two:$(events two '.event == "ready"' | jq .port)
}

# certify NAME SUBJECT: NAME.pem and NAME.key, from the broker's authority.
certify() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$2" -CA "$TLS/ca.pem" -CAkey "$TLS/ca.key" \
        -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:whole.example \
        -keyout "$1.key" -out "$1.pem" 2>/dev/null
}

# shows PORT SUBJECT [FLAG...]
shows() { openssl s_client -connect "127.0.0.1:$1" "${@:3}" </dev/null 2>/dev/null | grep -q "^subject=CN *= *$2$"; }

start_archive() {
    spawn archive broker-worker archive serve --dir store --listen 0 "$@"
    await_event archive '.event == "ready"'
    ARCHIVE=$(events archive '.event == "ready"' | jq -r '.listen | sub(".*:"; "")')
}

@test "a URL that can be read two ways is refused before anything is sent, and its escaped form works" {
    rabbitctl add_vhost team@prod
    rabbitctl set_permissions -p team@prod warren '.*' '.*' '.*'
    password=${BROKER_URL%@*} password=${password##*:}
    run -64 env WARREN_DEBUG=1 broker-submit status -q x --url "$BROKER_URL/team@localhost"
    assert_output --partial %40
    refute_output --regexp "connecting|$password"
    broker-submit status -q x --url "$BROKER_URL/team%40prod"
}

@test "every kind of client gets past a first address that is deaf, mute or rude" {
    need_namespaces
    serve chat
    start_archive
    for how in deaf mute rude; do
        behind $how "${BROKER_URL##*:}"
        run -0 with_hosts env WARREN_DEBUG=1 broker-submit status -q x --url "${BROKER_URL%@*}@$TWO"
        assert_output --regexp 'connecting to two at 127.0.0.1:.*connecting to two at 127.0.0.2:.*"event":"queue"'
        with_hosts lamport-site run --url "${BROKER_URL%@*}@$TWO" "$NAME" -- true
        behind $how "${PORT[chat]}"
        with_hosts chat-server ctl "$TWO" status
        behind $how "$ARCHIVE"
        with_hosts broker-worker archive list --wait 15 "$TWO"
    done
}

@test "TLS takes a name with a final dot" {
    need_namespaces
    certify ours server
    serve a --tls-cert ours.pem --tls-key ours.key
    with_hosts chat-server send --cacert "$TLS/ca.pem" "whole.example.:${PORT[a]}" -- hello
    run with_hosts chat-server send --cacert "$TLS/ca.pem" "two:${PORT[a]}" -- hello
    assert_output --partial 'hostname mismatch'
}

@test "a chat server shows a renewed certificate, keeps the old one until the key fits, and drops nobody" {
    certify ours old
    certify next new
    serve a --tls-cert ours.pem --tls-key ours.key
    client ann --cacert "$TLS/ca.pem" "${PORT[a]}"
    mv next.pem ours.pem
    shows "${IRC[a]}" old
    await_stderr a 'going on with the certificates that were read before'
    cp next.key ours.key
    shows "${IRC[a]}" new
    chat-server send --cacert "$TLS/ca.pem" "${PORT[a]}" -- renewed
    await_text ann renewed
    run -1 has_events ann '.event == "failover"'
}

@test "a gRPC server shows a renewed certificate" {
    certify ours old
    start_archive --cert ours.pem --key ours.key
    shows "$ARCHIVE" old -alpn h2
    certify ours new
    await shows "$ARCHIVE" new -alpn h2
    broker-worker archive list --cacert "$TLS/ca.pem" "$ARCHIVE"
}

@test "a worker presents a renewed certificate when it next connects" {
    certify ours old
    certify server server
    spawn_fed peer stdbuf -oL openssl s_server -accept 127.0.0.1:0 -cert server.pem -key server.key -Verify 1 -CAfile "$TLS/ca.pem"
    await grep -q ^ACCEPT peer.out
    spawn w broker-worker -q x --url "amqps://127.0.0.1:$(sed -n 's/^ACCEPT.*://p' peer.out)" --connect-timeout 1 \
        --cacert "$TLS/ca.pem" --cert ours.pem --key ours.key -- cat
    await grep -aq '^subject=CN *= *old' peer.out
    certify ours new
    await grep -aq '^subject=CN *= *new' peer.out
}
