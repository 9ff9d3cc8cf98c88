#!/usr/bin/env bats
# chat-server connect, on a network that stays whole.

load ../helpers
load helpers

pair() {
    serve a "$@"
    serve b --peer "${PORT[a]}" "$@"
    await_members 2 a b
}

@test "a line from cron reaches a client of another server, whatever it starts with" {
    pair
    client ann "${PORT[a]}"
    run -0 --separate-stderr chat-server connect --nick cron --lines "${PORT[b]}" <<<$'backup done\n/quit\n{"op":"quit"}'
    assert_equal "${stderr?}" ''
    await_event ann '.event == "left"'
    run jq -c 'del(.time, .address)' ann.out
    assert_output - <<'END'
{"event":"ready","nick":"ann","server":"a"}
{"event":"joined","nick":"cron","room":"#all"}
{"event":"message","from":"cron","room":"#all","text":"backup done"}
{"event":"message","from":"cron","room":"#all","text":"/quit"}
{"event":"message","from":"cron","room":"#all","text":"{\"op\":\"quit\"}"}
{"event":"left","nick":"cron","room":"#all"}
END
}

@test "rooms and private messages reach only those meant; the lists are network-wide" {
    pair
    client ann "${PORT[a]}"
    client eve "${PORT[a]}"
    client bob --room ops "${PORT[b]}"
    await_event ann '.nick == "bob"'
    feed ann 'join #OPS' '{"op":"say","room":"#Ops","text":"in ops","id":7}' 'tell BOB just you' 'part ops' \
        clients '{"op":"servers","id":"s"}' 'say done'
    await_text bob 'done'
    await_text eve 'done'
    await_event ann '.event == "servers"'
    assert_equal "$(events bob '.text' | jq -c '[.room, .to, .text]' | paste -s)" \
        $'["#ops",null,"in ops"]\t[null,"bob","just you"]\t["#all",null,"done"]'
    assert_equal "$(events bob '.nick == "ann"' | jq -r '.event + .room' | paste -s)" $'joined#ops\tleft#ops'
    assert_equal "$(texts eve)" 'done'
    assert_equal "$(events ann '.id or .clients')" '{"event":"accepted","id":7}
{"event":"clients","clients":["ann","bob","eve"]}
{"event":"servers","servers":["a","b"],"id":"s"}'
}

@test "a tell to nobody is exit 1, a bad record 65, and the rest is carried out" {
    serve a
    run -1 --separate-stderr chat-server connect --nick ann "${PORT[a]}" <<<$'tell nobody hi\nsay after'
    assert_line '{"event":"error","message":"nobody is called \"nobody\""}'
    assert_output --partial '"text":"after"'
    assert_regex "${stderr?}" 'nobody is called'

    { echo '{"op":"say","txt":"x"}' && printf 'say %070000d\n' 0 && echo shutdown && echo 'say after'; } >input
    run -65 chat-server connect --nick ann "${PORT[a]}" <input
    assert_line --regexp '"line":1,.*txt.*text'
    assert_line --regexp '"line":2,.*the limit is 64'
    assert_line --regexp '"line":3,.*shutdown'
    assert_output --partial '"text":"after"'
    status_is a '.leader == "a"'
}

@test "a nickname is unique in any letter case, and free again once its owner is killed" {
    pair
    NICK=José client first "${PORT[a]}"
    run -1 chat-server connect --nick JOSÉ "${PORT[b]}" </dev/null
    assert_output --partial 'is in use'
    client watcher "${PORT[b]}"
    signal KILL first
    await_event watcher '.event == "left" and .nick == "José"'
    run -0 chat-server connect --nick JOSÉ "${PORT[b]}" </dev/null
}

@test "a client does not exit until a second server holds its message" {
    pair --link-timeout 60
    client ann "${PORT[a]}"
    signal STOP b
    feed ann '{"op":"say","text":"held","id":1}'
    end_input ann
    await_text ann held
    status_is a '.members | length == 2'
    refute has_events ann '.event == "accepted"'
    refute has_exited ann
    signal CONT b
    await_exit ann 0
    has_events ann '.event == "accepted"'
}

@test "a client that does not read is dropped, and the others get everything" {
    serve a --rate 0 --max-queue 256K
    client stuck "${PORT[a]}"
    client ann "${PORT[a]}"
    signal STOP stuck
    printf '%010000d\n' {1..1500} | chat-server connect --nick cron --lines "${PORT[a]}" >/dev/null
    await grep -q '"left","nick":"stuck"' ann.out
    await grep -q '"left","nick":"cron"' ann.out
    assert_equal "$(grep -c '"message"' ann.out)" 1500
}

@test "a client faster than --rate is slowed, and loses nothing" {
    serve a --rate 50
    local start=${EPOCHREALTIME/./}
    seq 100 | chat-server connect --nick cron --lines "${PORT[a]}" >cron.out
    ((${EPOCHREALTIME/./} - start > 1000000))
    assert_equal "$(texts cron)" "$(seq 100)"
}

@test "clients have their own password and TLS, and neither opens the operator's door" {
    echo 'server secret, long enough' >secret
    printf 'sesame\r\n' >password
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=chat \
        -addext subjectAltName=IP:127.0.0.1 2>/dev/null
    serve a --secret-file secret --password-file password --tls-cert cert --tls-key key
    run -0 chat-server connect --cacert cert --password-file password "${PORT[a]}" <<<'say hi'
    assert_output --partial '"text":"hi"'
    run -77 chat-server connect --cacert cert "${PORT[a]}" </dev/null
    run -77 chat-server connect --tls --password-file password "${PORT[a]}" </dev/null
    run -77 chat-server connect --password-file password "${PORT[a]}" </dev/null
    run -77 ctl a status
    run -77 ctl a status --secret-file password
    run -0 ctl a status --secret-file secret

    irc_over_tls() {
        printf '%s\r\n' "PASS $1" 'NICK ann' 'USER a 0 * :a' QUIT |
            openssl s_client -quiet -verify_return_error -CAfile cert -connect "127.0.0.1:${IRC[a]}"
    }
    run irc_over_tls sesame
    assert_output --partial ' 001 ann '
    run irc_over_tls wrong
    assert_output --partial ' 464 '
    refute_output --partial ' 001 '
}

@test "wrong usage, an open door beyond loopback, and no server" {
    echo 'server secret, long enough' >secret
    run -64 chat-server serve --listen 0.0.0.0:0 --secret-file secret
    assert_output --partial -- --password-file
    run -64 chat-server serve --listen 0 --irc 0.0.0.0:0
    run -74 chat-server serve --listen 0 --log missing/chat.log
    run -64 chat-server connect
    serve a
    run -64 chat-server connect --nick $'a\nb' "${PORT[a]}"
    run -64 ctl a lok
    client ann --connect-timeout 0.2 "${PORT[a]}"
    signal KILL a
    await_exit ann 69
    assert_regex "$(<ann.err)" "127.0.0.1:${PORT[a]}"
}

@test "a client that starts before its server waits for it, for as long as --connect-timeout" {
    serve a
    local address=${PORT[a]}
    signal TERM a
    await_exit a 0
    spawn_fed ann chat-server connect --nick ann --connect-timeout 60 "$address"
    run -69 chat-server connect --nick bob --connect-timeout 0 "$address"
    # By the time that this one gives up, ann has been turned away too.
    run -69 chat-server connect --nick bob --connect-timeout 1 "$address"
    assert_output --partial 'Connection refused'
    spawn b chat-server serve --id b --listen "$address"
    await_event ann '.event == "ready" and .server == "b"'
}

term() { tmux -u -S tmux.socket "$@"; }
shows() { term capture-pane -p | grep -E -- "$1"; }

# Bob listens, and Ann is on a terminal of 80 columns.
start_chat_with_terminal() {
    serve a
    client bob "${PORT[a]}"
    spawn tmux env LC_ALL=C.UTF-8 tmux -S tmux.socket -f /dev/null -D
    await test -S tmux.socket
    term new-session -d -x 80 -y 20 chat-server connect --nick ann "${PORT[a]}"
    await shows 'you are ann'
}

@test "on a terminal, an arriving message leaves the typed line whole" {
    start_chat_with_terminal
    term send-keys -l 'héllo wrld'
    await shows '^> héllo wrld$'
    feed bob '{"op":"say","text":"look \u001b[2J here"}'
    await shows '^[0-9:]{5} <bob> look \\x1b\[2J here$'
    await shows '^> héllo wrld$'
    term send-keys Left Left Left o Enter '/tell bob psst' Enter /clients Enter
    await shows 'clients: ann, bob'
    await_event bob '.to == "bob" and .text == "psst"'
    has_events bob '.from == "ann" and .text == "héllo world"'

    # A line of wide letters that wraps, and half an escape sequence, while messages come.
    term send-keys -l "$(printf '漢%.0s' {1..50})"
    await shows '^(漢){11}$'
    term send-keys Escape
    feed bob 'say first' 'say second'
    await shows '<bob> second$'
    await shows '^(漢){11}$'
    assert_equal "$(shows '^> |<bob> (first|second)' | grep -oE '^>|first|second' | xargs)" 'first second >'
    term send-keys f C-u C-d
    await_event bob '.event == "left"'
}

@test "on a terminal, what is said is what was typed, whatever other keys were pressed" {
    start_chat_with_terminal
    while IFS='|' read -r keys said; do
        printf '%b\r' "$keys" >keys
        term load-buffer keys \; paste-buffer -r
        await_event bob ".text == \"$said\""
    done <<'END'
hello wor\e[Bl\x0ed|hello world
up\e[A and\x10 down\e[B|up and down
name\tqty\t12|name qty 12
a\e[1;5Db\e[5~c\e[15~d\eOPe\e[3;5~|abcde
\e[200~\e[31merror\e[0m: 5 failed\e[201~|error: 5 failed
d\xe9j\xe0 vu, gr\xfc\xdfe, caf\xe9|déjà vu, grüße, café
alt\e9 and\ex \x12more\x16\x88|alt and more
escape\e|escape
see http://a.b/c-d  \x17that|see that
xid\e[Hm\e[3~\e[4~dle|middle
gone kept\eOD\e[D\e[D\e[D\e[D\e[C\x15|kept
END
}

@test "on a terminal, a wide letter that wraps early leaves no copy of the line behind" {
    start_chat_with_terminal
    term send-keys -l "a$(printf '漢%.0s' {1..78})"
    await shows '^(漢){40}$'
    feed bob 'say first'
    await shows '<bob> first$'
    await shows '^(漢){40}$'
    assert_equal "$(shows '^> |first' | grep -oE '^>|first' | xargs)" 'first >'
}

@test "a signal that cuts a sender's input short is no success, but is how a listener ends" {
    start_chat_with_reader
    spawn_fed sender chat-server connect --nick sender --lines "${PORT[a]}"
    feed sender first
    await_event reader '.text == "first"'
    signal TERM sender
    await_exit sender 143
    await_event reader '.event == "left" and .nick == "sender"'
    signal TERM reader
    await_exit reader 0
}
