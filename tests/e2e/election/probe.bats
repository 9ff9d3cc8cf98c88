#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2154
# Elections among real nodes, and the probe that watches them.

load ../helpers
load helpers

figure_eight() {
    node a c
    node b a c
    node c
    node d c
    node e c d
    await agree e a b c d e
}

all_initiate() {
    local id
    for id; do feed "$id" '{"op":"elect","id":1}'; done
    for id; do await_event "$id" '.event == "elected" and .id == 1'; done
}

@test "two nodes print what the manual promises" {
    node a
    await agree a a
    node b a --quorum 2
    await agree b a b
    run events b '.event != "link"'
    assert_line -n 0 "{\"event\":\"ready\",\"id\":\"b\",\"listen\":\"127.0.0.1:${PORT[b]}\"}"
    assert_line -n 1 '{"event":"leader","id":"b","term":2,"members":["a","b"]}'
    run -0 election-probe status "${PORT[a]}" "${PORT[b]}" --expect 2
    assert_output '{"event":"status","leader":"b","term":2,"members":["a","b"],"links":[["a","b"]]}'
    signal TERM b
    await_exit b 0
    await agree a a
    assert_equal "$(cat a.err b.err)" ''
}

@test "a triangle in which all dial all, and all initiate, has three links and one leader" {
    for id in a b c; do FED=1 node $id a b c; done
    await status_is '.links == [["a","b"],["a","c"],["b","c"]]' "${PORT[a]}" "${PORT[b]}" "${PORT[c]}"
    all_initiate a b c
    await agree c a b c
    connections() { (($(ss -Htn state established "( sport = :${PORT[a]} or sport = :${PORT[b]} or sport = :${PORT[c]} )" | wc -l) == 3)); }
    await connections
    assert_equal "$(events a '.event == "link"' | jq -sc 'map(.state)')" '["up","up"]'
}

@test "a figure eight elects with all initiating, splits when its centre is killed, and merges again" {
    FED=1 figure_eight
    all_initiate a b c d e
    await agree e a b c d e
    kill_node c
    await agree b a b
    await agree e d e
    run -2 election-probe status "${PORT[a]}" "${PORT[e]}"
    assert_equal "$(jq -c '.views | map(.leader)' <<<"$output")" '["b","e"]'
    node c
    await agree e a b c d e
    for id in a b d e; do events $id '.event == "leader"' | jq -se 'map(.term) | . == unique'; done
    assert_equal "$(cat ./?.err | grep -c duplicate)" 0
}

@test "fifty nodes agree, and again when the leader and four others are killed at once" {
    ids=({01..50})
    for i in "${!ids[@]}"; do node "${ids[i]}" "${ids[(i + 49) % 50]}" "${ids[i / 2]}" --link-timeout 30; done
    await agree 50 "${ids[@]}"
    for id in {46..50}; do signal KILL "$id"; done
    await agree 45 {01..45}
}

@test "ops connect and disconnect, and a disconnected peer does not dial back" {
    FED=1 node a
    node b a
    await agree b a b
    feed a 'disconnect b' status
    await_event a '.event == "status" and .members == ["a"]'
    await_event b '.event == "link" and .reason == "it disconnected"'
    node c a
    await agree c a c
    agree b b
    feed a "{\"op\":\"connect\",\"peer\":${PORT[b]},\"id\":\"x\"}"
    await_event a '.event == "connecting" and .id == "x"'
    await agree c a b c
    feed a "disconnect ${PORT[b]}"
    await agree b b
}

@test "a bad op is named, the rest are carried out, and the node outlives its input" {
    printf '\xef\xbb\xbfelcet\r\nconnect\r\ndisconnect zed\r\n{\n "Op": "status"\n}' >ops
    STDIN=ops node a
    await_event a '.event == "status" and .leader == "a"'
    run events a '.event == "error"'
    assert_line -n 0 --partial 'the nearest is \"elect\"'
    assert_line -n 1 --partial 'peer'
    assert_line -n 2 --partial 'zed'
    status_is '.leader == "a"' "${PORT[a]}"
    signal INT a
    await_exit a 65
}

@test "a silent link is dropped, a minority has no leader, and the link is dialled again" {
    node a --quorum 2 --link-timeout 1
    start_proxy cable "${PORT[a]}"
    node b --peer "$PROXY_PORT" --quorum 2 --link-timeout 1
    await agree b a b
    link cable silence
    await agree none a
    await agree none b
    await_event a '.event == "link" and .reason == "silent for 1s"'
    run -2 election-probe status "${PORT[a]}" --text
    assert_output --partial 'ELECTION CRITICAL - no leader, 1 member of a quorum of 2 |'
    run -1 election-probe elect "${PORT[a]}"
    link cable heal
    await agree b a b
}

@test "a duplicate id is refused three hops away, and the original stays" {
    node a
    node b a
    node c b
    await agree c a b c
    # Ages are compared to within the time that a wave takes.
    older() { (($(ps -o etimes= -p "$(pid_of a)") >= 2)); }
    await older
    spawn twin election-probe node --id a --peer "${PORT[c]}"
    await_exit twin 64
    assert_equal "$(<twin.err)" "election-probe: duplicate id \"a\": the node at 127.0.0.1:${PORT[a]} had it first; give this node another --id"
    await_stderr a 'had it first, so the later one is refused'
    await status_is '.links == [["a","b"],["b","c"]] and (.electing | not)' "${PORT[a]}" "${PORT[c]}"
}

@test "a node that restarts while its old link still seems up is no duplicate" {
    node a --link-timeout 2
    start_proxy cable "${PORT[a]}"
    node b --peer "$PROXY_PORT"
    await agree b a b
    link cable silence
    kill_node b
    node b a
    await agree b a b
    assert_equal "$(cat a.err b.err)" ''
}

@test "terms grow across a restart of all nodes, and a damaged term file is named" {
    node a --state-dir state/new
    node b a --state-dir state/new
    await agree b a b
    before=$(term_of a)
    signal KILL b
    kill_node a
    await_exit b
    node a --state-dir state/new
    await agree a a
    (($(term_of a) > before))
    echo '{"version":1,"te' >state/new/b.term
    run -65 election-probe node --id b --state-dir state/new
    assert_output --partial 'cannot use state/new/b.term'
}

@test "a secret admits those who have it, however an editor saved it, and nobody else" {
    echo 'correct horse' >secret
    printf '\xef\xbb\xbfcorrect horse\r\n' >secret.txt
    echo 'wrong horse' >wrong
    node a --secret-file secret
    node b a --secret-file secret.txt
    node c a --secret-file wrong
    node d a
    node e d --secret-file secret
    await agree b a b
    await_stderr c 'check the secret'
    await_stderr d 'it wants credentials'
    await_stderr e 'cannot prove who it is'
    run -3 election-probe status "${PORT[a]}"
    run -77 election-probe elect "${PORT[a]}" --secret-file wrong
    status_is '.members == ["a","b"]' "${PORT[a]}" --secret-file secret
    assert_equal "$(<a.err)" ''
}

@test "certificates admit those of one authority" {
    new_key=(-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1)
    for name in ours theirs; do
        openssl req -x509 "${new_key[@]}" -subj "/CN=$name" -keyout $name-ca.key -out $name-ca.pem 2>/dev/null
        openssl req -x509 "${new_key[@]}" -subj /CN=node -CA $name-ca.pem -CAkey $name-ca.key -keyout $name.key -out $name.pem 2>/dev/null
    done
    ours=(--cert ours.pem --key ours.key --cacert ours-ca.pem)
    node a "${ours[@]}"
    node b a "${ours[@]}"
    await agree b a b
    run -77 election-probe elect "${PORT[a]}" --cert theirs.pem --key theirs.key --cacert ours-ca.pem
    run -77 election-probe elect "${PORT[a]}" --cert ours.pem --key ours.key --cacert theirs-ca.pem
    assert_output --partial 'its certificate is not trusted'
    echo secret >secret
    run -77 election-probe elect "${PORT[a]}" --secret-file secret
    assert_output --partial 'its certificate is not trusted'
    run -64 election-probe node --listen 0 --cert ours.pem --key ours.key
}

@test "HTTP, noise, a huge frame and stalled handshakes are turned away and disturb nobody" {
    node a --link-timeout 2
    await agree a a
    "$PYTHON" - "${PORT[a]}" <<'PY'
import socket, sys
hello = b"WARREN\x01M"
callers = []
for opening in [b"GET / HTTP/1.1\r\n\r\n", b"", b"WAR", hello, hello + b"\x7f\0\0\0", hello + b"\0\0\0\2\x0a\x7f"]:
    callers.append(socket.create_connection(("127.0.0.1", int(sys.argv[1])), timeout=60))
    callers[-1].sendall(opening)
for caller in callers:
    try:
        assert caller.makefile("rb").read() in (b"", b"WARREN\x01P")
    except ConnectionResetError:
        pass
PY
    status_is '.term == 1' "${PORT[a]}"
    assert_equal "$(wc -l <a.out) $(<a.err)" '2 '
}

@test "a reader that stalls loses events but not the outcome, and the node goes on" {
    mkfifo pipe
    spawn a sh -c 'exec election-probe node --id a --listen "$1" 1<>pipe' sh "${PORT[a]}"
    name=$(printf 'z%.0s' {1..64})
    spawn_fed b election-probe node --id "$name" --peer "${PORT[a]}"
    await_event b '.members | length == 2'
    mapfile -t ops < <(yes elect | head -n 4000)
    feed b "${ops[@]}" status
    await grep -q '"status"' b.out
    spawn reader cat pipe
    await grep -q '^{"event":"skipped","events":[1-9]' reader.out
    await grep -qxF "$(grep '^{"event":"leader"' b.out | tail -n 1)" reader.out
}

@test "status exits as a monitoring plugin, draws the network and follows it" {
    run -3 election-probe status "${PORT[a]}" --text
    assert_output "ELECTION UNKNOWN - no node answers; 127.0.0.1:${PORT[a]}: Connection refused"
    spawn watch election-probe status "${PORT[a]}" --watch
    node a
    node b a
    await agree b a b
    run -1 election-probe status "${PORT[a]}" --expect 3 --text
    assert_output --regexp '^ELECTION WARNING - leader b, term [0-9]+, 2 members, expected 3 \| members=2;3:;;0 links=1;;;0 term=[0-9]+c$'
    run -0 --separate-stderr election-probe status "${PORT[a]}" "${PORT[c]}"
    assert_equal "$(jq -r '.unreachable[]' <<<"$output")" "127.0.0.1:${PORT[c]}"
    run -0 election-probe status "${PORT[a]}" --dot
    assert_line '  "a" -- "b";'
    await_event watch '.leader == "b"'
    signal STOP b
    run -3 election-probe status "${PORT[b]}" --timeout 200ms
    kill_node b
    await_event watch ".leader == \"a\" and .term > $(term_of b)"
    signal TERM watch
    await_exit watch 0
}

@test "status is UNKNOWN to a monitor when it cannot read its credentials" {
    run -3 --separate-stderr election-probe status "${PORT[a]}" --secret-file 'no|ne' --text
    assert_output 'ELECTION UNKNOWN - cannot read no/ne: No such file or directory'
    run -3 --separate-stderr election-probe status "${PORT[a]}" --cert none --key none --cacert none
    assert_output ''
    assert_regex "$stderr" none
    run -64 election-probe status "${PORT[a]}" --cert none
}

@test "status --watch ends with its reader, though the network is still" {
    node a
    await agree a a
    spawn watch bash -o pipefail -c 'election-probe status "$1" --watch | head -n 1' bash "${PORT[a]}"
    await_exit watch 141
    assert_equal "$(jq -r .leader watch.out)$(<watch.err)" a
}

@test "elect reports two messages for each link and one for each other node" {
    figure_eight
    await status_is '(.links | length) == 6 and (.electing | not)' "${PORT[a]}" "${PORT[e]}"
    run -0 election-probe elect "${PORT[b]}"
    jq -e '.event == "elected" and .leader == "e" and .messages == 16 and .ms > 0' <<<"$output"
    run -69 election-probe elect "${PORT[f]}"
}

@test "simulate takes every shape, and one seed gives one output" {
    for expected in line:9=8 ring:9=9 star:9=8 grid:9=12 complete:9=36; do
        election-probe simulate --topology "${expected%=*}" | jq -e ".leader == \"n9\" and .links == ${expected#*=}"
    done
    election-probe simulate --topology figure-eight | jq -e '.leader == "e" and .messages >= 16 and .rounds >= 6'
    election-probe simulate --topology a-b,c-d,e | jq -e '.leader == null and .leaders == ["b","d","e"]'
    first=$(election-probe simulate --topology random:60 --seed 7 --faults)
    assert_equal "$(election-probe simulate --topology random:60 --seed 7 --faults)" "$first"
    assert_not_equal "$(election-probe simulate --topology random:60 --seed 8 --faults | jq .messages)" "$(jq .messages <<<"$first")"

    printf '\xef\xbb\xbf# racks\r\nweb-1 web-2\r\n\r\nweb-2,db\r\ndb\tweb-2' >links
    election-probe simulate --topology links | jq -e '.leader == "web-2" and .nodes == 3 and .links == 2'
    echo '{"members":["a","b"],"links":[["a","b"]]}' | election-probe simulate --topology - | jq -e '.leader == "b"'
    run -65 election-probe simulate --topology - <<<'a b c'
    run -66 election-probe simulate --topology missing.txt
    for shape in ring ring:0 ring-5 ring,5 donut:5 figure-8 complete:1001 'a-b b-c' 'a-b;b-c'; do
        run -64 election-probe simulate --topology "$shape"
    done
    election-probe simulate --topology 'web-1 -- web-2, db web-1, a - db' | jq -e '.leader == "web-2" and .links == 3'
    election-probe simulate --topology fig-pear | jq -e '.leader == "pear"'
}

@test "wrong usage names its cause" {
    run -64 election-probe node --id a -- true
    assert_output --partial 'needs --quorum'
    run -64 election-probe node --id ''
    run -64 election-probe status
    run -64 election-probe status nowhere
    run -64 election-probe status "${PORT[a]}" --text --dot
    run -64 election-probe statsu
    node a
    run -69 election-probe node --listen "${PORT[a]}"
}

@test "listening beyond loopback needs a secret or --insecure" {
    apart=(unshare --map-root-user --net)
    "${apart[@]}" true || skip 'no network namespace is to be had'
    run -64 "${apart[@]}" timeout "$PATIENCE" election-probe node --listen 0.0.0.0:0
    assert_output --partial '--secret-file'
    spawn a "${apart[@]}" election-probe node --listen 0.0.0.0:0 --insecure
    await_event a '.event == "leader"'
}

@test "the manual's examples run" {
    manual_example election-probe.1 1 | run_example_on_nodes
    grep -q '^ELECTION OK - leader b' example.out
    grep -q '"a" -- "b"' example.out
    manual_example election-probe.1 3 | run_example_on_nodes
    await_event example '.leader == "n100"'
}
