#!/usr/bin/env bats
# Each tool's reader takes every form of input that warren(7) lists, and refuses what is past its limits.
# shellcheck disable=SC2016,SC2154
load batch/helpers
load chat/helpers

setup_file() { use_broker; }

# write_forms OPTIONAL_KEY, from the JSON lines on standard input.
write_forms() {
    tee clean >form.clean
    printf '\xef\xbb\xbf' | cat - clean >form.bom
    iconv -f utf8 -t utf16 clean >form.utf16
    printf '\xfe\xff' | cat - <(iconv -f utf8 -t utf16be clean) >form.utf16be
    sed 's/$/\r/' clean >form.crlf
    sed 's/^/\n  \n/' clean >form.blank
    head -c -1 clean >form.unended
    jq . clean >form.pretty
    jq -s . clean >form.array
    jq -sc . clean >form.array-on-one-line
    jq -c 'with_entries(.key |= " \(ascii_upcase) ")' clean >form.keys
    jq -c --arg key "$1" '.[$key] //= null' clean >form.nulls
    sed -E 's/:"([0-9]+)"/:\1/g' clean >form.numbers
}

# check_reader OPTIONAL_KEY FILTER EXPECTED COMMAND: for every form of the input, the jq filter over the
# command's events gives the expected text. So it does after a huge and a deep record, in little memory.
check_reader() {
    local form
    write_forms "$1"
    for form in form.*; do
        run -0 --separate-stderr timeout "$PATIENCE" bash -c "$4" <"$form"
        assert_equal "$form $(jq -sc "$2" <<<"$output")" "$form $3"
    done
    run --separate-stderr timeout "$PATIENCE" bash -c "ulimit -d 100000; $4" < <(
        printf '{"id":"' && head -c 110M /dev/zero && printf '"}\n{"id":' && printf '[%.0s' {1..100} && echo && cat clean
    )
    assert_jq "map(select(.event != \"error\")) | $2" "$3"
    assert_regex "$stderr" 'line 1: the record is larger than 16 MiB.*line 2: nested deeper than 64'
}

# For a service, which outlives its input: until_replies N COMMAND... ends it after N status events.
until_replies() {
    "${@:2}" <&0 >replies &
    until (($(grep -c '"event":"status"' replies 2>/dev/null) >= $1)); do sleep 0.02; done 2>/dev/null
    kill $! && cat replies
}
export -f until_replies

@test "broker-submit" {
    start_worker w -- cat
    check_reader meta 'map([.id, .data, .meta])' '[["1","Olá 🙂",null],["2","{\"}",null]]' 'broker-submit -q $NAME -k' \
        <<<$'{"id":"1","data":"Olá 🙂"}\n{"id":"2","data":"{\\"}"}'
}

@test "lamport-site" {
    check_reader id 'map([.event, .name][])' '["locked","7","locked","é","unlocked","7"]' 'lamport-site --group $NAME' \
        <<<$'{"op":"lock","name":"7"}\n{"op":"lock","name":"é"}\n{"op":"unlock","name":"7"}'
}

@test "election-probe node" {
    check_reader id 'map(select(.event == "status")) | length' 2 'rm -f replies; until_replies 2 election-probe node --id a' \
        <<<$'{"op":"status"}\n{"op":"status"}'
}

@test "chat-server serve" {
    check_reader id 'map(select(.event == "status")) | length' 2 'rm -f replies; until_replies 2 chat-server serve --id a --listen 0' \
        <<<$'{"op":"status"}\n{"op":"status"}'
}

@test "chat-server connect" {
    start_chat_with_reader
    check_reader room 'map(select(.event == "ready")) | length' 1 "chat-server connect --nick n\$\$ ${PORT[a]}" \
        <<<$'{"op":"say","text":"Olá 🙂"}\n{"op":"say","text":"42"}'
    await_event reader '.event == "message"' 28
    assert_equal "$(events reader '.event == "message"' | jq -sc 'group_by(.text) | map([.[0].text, length])')" '[["42",14],["Olá 🙂",14]]'
}

@test "courier-node order" {
    check_reader nomeExchange 'map([.event, .id]) | sort' '[["submitted","1"],["submitted","é"]]' \
        'courier-node order --exchange $NAME --client $NAME --detach' \
        <<<$'{"id":"1","from":"12","to":"b","region":"r"}\n{"id":"é","from":"a","to":"b","region":"r"}'
}

@test "courier-node serve" {
    check_reader id 'map(.event)' '["ready","busy","quit"]' 'courier-node serve --region $NAME --name c$$' \
        <<<$'{"op":"busy"}\n{"op":"quit"}'
}
