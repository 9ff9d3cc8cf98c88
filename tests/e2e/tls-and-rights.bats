#!/usr/bin/env bats
# One broker with TLS, and users with odd passwords and few rights.
# shellcheck disable=SC2016,SC2030,SC2031,SC2153
load batch/helpers

definitions() {
    jq -n 'def user($name; $password): {$name, $password, tags: ""};
        def may($user; $vhost; $what): {$user, $vhost, configure: $what, write: $what, read: $what};
        {vhosts: [{name: ("/", "jobs", "full")}],
         users: [user("warren", "client", "nobody", "stranger", "submitter", "worker", "site", "customer",
                      "router", "courier"; "secret"), user("odd"; "p@ss/w%rd:,#")],
         permissions: [may("warren", "client", "odd"; "/"; ".*"), may("warren"; "full"; ".*"), may("nobody"; "/"; "")],
         parameters: [{vhost: "full", component: "vhost-limits", name: "limits", value: {"max-connections": 0}}]}'
}

setup_file() {
    cd "$BATS_FILE_TMPDIR" || return
    definitions >definitions.json
    mkdir broker
    echo '[rabbitmq_auth_mechanism_ssl].' >broker/plugins
    own_broker --tls --set load_definitions="$PWD/definitions.json" --set ssl_cert_login_from=common_name \
        --set auth_mechanisms.1=PLAIN --set auth_mechanisms.2=EXTERNAL
    export TLS=$BROKER_DIR/tls PLAIN=${BROKER_URL##*@}
    SECURE=$(jq -r '.tls_url | sub(".*@"; "")' broker.json)
    export SECURE
}

ask() { timeout "$PATIENCE" broker-submit status -q "$NAME" --connect-timeout "$PATIENCE" --url "$@"; }
order() { echo '{"id":"'"$1"'","from":"a","to":"b","region":"'"$NAME"'"}'; }

# certify FILE SUBJECT NAMES DAYS: from the broker's authority, with its key in the same file.
certify() {
    openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$2" -keyout "$1" -out request 2>/dev/null
    openssl x509 -req -in request -CA "$TLS/ca.pem" -CAkey "$TLS/ca.key" -days "$4" \
        -extfile <(echo "subjectAltName=$3") >>"$1" 2>/dev/null
}

# serve_tls NAME FLAG...: a server that only shakes hands and prints what it gets. Sets PORT.
serve_tls() {
    spawn_fed "$1" stdbuf -oL openssl s_server -accept 127.0.0.1:0 "${@:2}"
    await grep -q ^ACCEPT "$1.out"
    PORT=$(sed -n 's/^ACCEPT.*://p' "$1.out")
}

@test "a run whose login fails at one URL, with its first calls sent, takes the lock at the next" {
    run -0 lamport-site run --url "amqp://warren:secret@$PLAIN/full,amqp://warren:secret@$PLAIN" "$NAME" -- sh -c 'echo $WARREN_TOKEN'
    assert_output 1
    run -77 lamport-site run --url "amqp://warren:wrong@$PLAIN" "$NAME" -- touch ran
    assert_output --partial 'cannot log in'
    run -69 lamport-site run --url "amqp://warren:secret@$PLAIN/missing" "$NAME" -- touch ran
    assert_output --partial 'no virtual host'
    [[ ! -e ran ]]
}

@test "a run works on a broker that offers fewer channels or smaller frames than it guessed" {
    for limit in 'channel_max, 8' 'frame_max, 8192'; do
        usual=$(rabbitctl eval "{ok, Usual} = application:get_env(rabbit, ${limit%,*}), application:set_env(rabbit, $limit), Usual.")
        run lamport-site run --url "amqp://warren:secret@$PLAIN" "$NAME" -- echo ran
        rabbitctl eval "application:set_env(rabbit, ${limit%,*}, $usual)."
        assert_success
        assert_output ran
    done
}

@test "every tool works over TLS, also with a message of many records" {
    export AMQP_URL=amqps://warren:secret@$SECURE
    trust=(--cacert "$TLS/ca.pem" --connect-timeout "$PATIENCE")
    start_worker worker "${trust[@]}" -- cat
    seq 300000 | paste -sd ' ' >large
    submit "${trust[@]}" --lines large | jq -r .data | cmp - large
    run -0 lamport-site run "${trust[@]}" "$NAME" -- echo inside
    assert_output inside
    spawn router courier-node route "${trust[@]}"
    spawn courier courier-node serve "${trust[@]}" --region "$NAME" --name "$NAME" -- true
    order o1 | timeout "$PATIENCE" courier-node order "${trust[@]}" --until delivered
}

@test "the system's roots are the default, and an unknown authority is refused" {
    SSL_CERT_FILE=$TLS/ca.pem ask "amqps://warren:secret@$SECURE"
    run -69 ask "amqps://warren:secret@$SECURE"
    assert_output --regexp 'not trusted: (self-signed certificate in|unable to get local issuer).*--cacert'
    refute_output --partial secret
    # Waiting would not mend it, so a service gives up too.
    run -69 timeout "$PATIENCE" broker-worker -q "$NAME" --connect-timeout "$PATIENCE" --url "amqps://warren:secret@$SECURE" -- cat
}

@test "a certificate for another name or address, or an expired one, is refused with the cause" {
    run -69 ask "amqps://warren:secret@localhost:${SECURE##*:}" --cacert "$TLS/ca.pem"
    assert_output --partial 'hostname mismatch'

    while read -r name subject names days host cause; do
        certify "$name.pem" "$subject" "$names" "$days"
        serve_tls "$name" -cert "$name.pem"
        run -69 ask "amqps://warren:secret@$host:$PORT" --cacert "$TLS/ca.pem" </dev/null
        assert_output --partial "not trusted: $cause"
        run -1 grep -a AMQP "$name.out"
    done <<'EOF'
subject localhost DNS:broker.example 1 localhost hostname mismatch
prefix server DNS:localhost.example 1 localhost hostname mismatch
wildcard server DNS:* 1 localhost hostname mismatch
address 127.0.0.1 IP:127.0.0.2 1 127.0.0.1 IP address mismatch
expired server IP:127.0.0.1 -1 127.0.0.1 certificate has expired
EOF

    certify right.pem server DNS:localhost 1
    serve_tls right -cert right.pem
    spawn tool broker-worker -q "$NAME" --url "amqps://localhost:$PORT" --cacert "$TLS/ca.pem" -- cat
    await grep -aq AMQP right.out
}

@test "a client's certificate is its login, and a bad or missing one is refused" {
    ask "amqps://$SECURE" --cacert "$TLS/ca.pem" --cert "$TLS/client.pem" --key "$TLS/client.key"
    run -77 ask "amqps://$SECURE" --cacert "$TLS/ca.pem"
    assert_output --partial --cert

    certify unknown.pem no-such-user DNS:client 1
    run -77 ask "amqps://$SECURE" --cacert "$TLS/ca.pem" --cert unknown.pem
    assert_output --partial 'login by certificate'

    certify expired.pem client DNS:client -1
    run -77 ask "amqps://warren:secret@$SECURE" --cacert "$TLS/ca.pem" --cert expired.pem
    assert_output --regexp 'certificate expired.*check --cert'
}

@test "the wrong scheme for a port is named" {
    run -69 ask "amqps://warren:secret@$PLAIN" --cacert "$TLS/ca.pem"
    assert_output --partial 'amqp://'
    run -69 ask "amqp://warren:secret@$SECURE"
    assert_output --partial 'amqps://'
}

@test "a password with @, / and % works, escaped or not, and a wrong one is never printed" {
    ask "amqp://odd:p%40ss%2Fw%25rd%3A%2C%23@$PLAIN/%2F"
    ask "amqp://odd:p@ss/w%25rd:,#@$PLAIN"
    run -64 ask "amqp://odd:p@ss/w%rd:,#@$PLAIN"
    assert_output --partial '%25'
    refute_output --partial 'ss/w'
    run -77 ask "amqp://odd:p@ss/wrong@$PLAIN"
    assert_output --partial 'check the name and password'
    refute_output --partial 'ss/w'
}

@test "a missing virtual host, a forbidden one and a full one are told apart" {
    run -69 ask "amqp://warren:secret@$PLAIN/nowhere"
    assert_output --regexp 'no virtual host .nowhere'
    run -77 ask "amqp://stranger:secret@$PLAIN"
    assert_output --partial set_permissions
    spawn worker broker-worker -q "$NAME" --connect-timeout "$PATIENCE" --url "amqp://warren:secret@$PLAIN/full" -- cat
    await grep -q 'connection limit.*trying again' worker.err
}

@test "each tool exits with 77 for a user without rights" {
    export AMQP_URL=amqp://nobody:secret@$PLAIN
    order o1 >order.json
    while read -ra words; do
        run -77 timeout "$PATIENCE" "${words[@]:0:2}" --connect-timeout "$PATIENCE" "${words[@]:2}" </dev/null
        assert_output --partial 'warren-rabbitmq(7)'
    done <<EOF
broker-submit --lines -q $NAME order.json
broker-worker --queue=$NAME -- cat
lamport-site run $NAME -- true
courier-node order order.json
courier-node route
courier-node log
courier-node serve --region $NAME --name $NAME -- true
EOF
}

@test "the manual's permissions are enough" {
    # shellcheck disable=SC2317
    rabbitmqctl() { rabbitctl "$@"; }
    eval "$(manual_example warren-rabbitmq.7 1)"
    as() { AMQP_URL=amqp://$1:secret@$PLAIN/jobs "${@:2}"; }
    patient=(--connect-timeout "$PATIENCE")

    # A task that outlasts a renewal goes through the holding queue.
    NAME=sums as worker start_worker worker --renew 1 -- sh -c 'sleep 1.5; [ ! -e hold ] || sleep 600; cat'
    tasks 1 | NAME=sums as submitter submit "${patient[@]}" >results.jsonl
    assert_all_once results.jsonl 1
    head -c 100K /dev/urandom >large
    tasks 1 | NAME=sums as submitter submit "${patient[@]}" --client night --detach --send large --return large
    as submitter broker-submit collect "${patient[@]}" --client night --expect 1 --wait "$PATIENCE"
    as submitter broker-submit status "${patient[@]}" -q sums | jq -e '.workers == 1'
    run -77 as submitter broker-submit purge "${patient[@]}" -q sums
    touch hold
    tasks 1 | NAME=sums as submitter submit "${patient[@]}" --client night --detach
    is_running() { as submitter broker-submit ps "${patient[@]}" -q sums | grep '"running"'; }
    await is_running
    signal TERM worker
    is_leaving() { as submitter broker-submit ps "${patient[@]}" -q sums | grep '"leaving"'; }
    await is_leaving
    as submitter broker-submit cancel "${patient[@]}" -q sums --client night
    NAME=sums as worker start_worker later -- cat

    as site lamport-site run "${patient[@]}" x -- sh -c 'lamport-site set n 1 && lamport-site status --connect-timeout 1m' | jq -e '.name == "x"'

    as router spawn router courier-node route
    as router spawn logger courier-node log
    as courier spawn courier courier-node serve --region "$NAME" --name c1 -- true
    order o1 | as customer timeout "$PATIENCE" courier-node order "${patient[@]}" --until delivered
    order o2 | as customer courier-node order "${patient[@]}" --client shop --detach
    as customer courier-node collect "${patient[@]}" --client shop --expect 1 --wait "$PATIENCE"
    as router courier-node status "${patient[@]}" --region "$NAME" | jq -e '.couriers[0].name == "c1"'
    run -1 as router courier-node cancel "${patient[@]}" o1 --region "$NAME"
    await_event logger '.event == "order"' 2
    assert_equal "$(cat ./*.err)" ''
}

@test "a courier that may not answer a customer says so" {
    export AMQP_URL=amqp://warren:secret@$PLAIN
    rabbitctl set_permissions courier '.*' '^amq\.default$' '.*'
    spawn router courier-node route
    spawn courier courier-node serve --url "amqp://courier:secret@$PLAIN" --region "$NAME" --name "$NAME" -- true
    order o1 | courier-node order --connect-timeout "$PATIENCE" --client "$NAME" --detach
    await_stderr courier 'warren-rabbitmq(7)'
}
