# What the chat suites share. PORT and IRC hold each server's ports by its id.

# shellcheck disable=SC2034
declare -gA PORT IRC

# serve ID [FLAG...]
serve() {
    spawn_fed "$1" chat-server serve --id "$1" --listen 0 --irc 0 "${@:2}"
    await_ports "$1"
}

await_ports() {
    await_event "$1" '.event == "ready"'
    read -r "PORT[$1]" "IRC[$1]" < <(events "$1" '.event == "ready"' | jq -r '[.listen, .irc | values | sub(".*:"; "")] | @tsv')
}

# The server a, and the client reader, which prints all that is said there.
start_chat_with_reader() {
    serve a
    spawn reader chat-server connect --nick reader --follow "${PORT[a]}"
    await_event reader '.event == "ready"'
}

ctl() { chat-server ctl "${PORT[$1]}" "${@:2}"; }

# status_is ID FILTER
status_is() { ctl "$1" status | jq -e "$2"; }

# await_members COUNT ID...
await_members() {
    local id
    for id in "${@:2}"; do await status_is "$id" ".members | length == $1"; done
}

# triangle [FLAG...]: the servers a, b and c, each linked to both others.
# shellcheck disable=SC2120
triangle() {
    serve a "$@"
    serve b --peer "${PORT[a]}" "$@"
    serve c --peer "${PORT[a]}" --peer "${PORT[b]}" "$@"
    await status_is a '.links | length == 3'
    await_members 3 b c
}

# isolate ID: cuts a server of the triangle off. It returns with `ctl ID connect`.
isolate() {
    local other
    for other in a b c; do [[ $other == "$1" ]] || ctl "$1" disconnect "$other" >/dev/null; done
    await_members 1 "$1"
}

# client NICK ARGUMENT...: takes its commands from `feed NICK`.
client() {
    spawn_fed "$1" chat-server connect --nick "${NICK:-$1}" "${@:2}"
    await_event "$1" '.event == "ready"'
}

# tell_all ID LINE...: says the lines through that server, and returns once they are accepted.
tell_all() { printf '%s\n' "${@:2}" | chat-server connect --nick cron --lines "${PORT[$1]}" >/dev/null; }

texts() { events "$1" '.event == "message"' | jq -r .text; }
await_text() { await_event "$1" ".text == \"$2\""; }

# talker NICK ARGUMENT...: counts aloud and answers the others, from start_talk until end_talk.
talker() {
    spawn "$1" "$PYTHON" "$ROOT/tests/e2e/chat/talker.py" "$@"
    await_event "$1" '.event == "ready"'
    TALKERS+=("$1")
}
start_talk() { touch talk && talk_on; }

# Returns once each talker has heard some more.
talk_on() {
    local nick
    for nick in "${TALKERS[@]}"; do await has_lines "$nick.out" $(($(wc -l <"$nick.out") + 100)); done
}

end_talk() {
    local nick
    rm talk
    for nick in "${TALKERS[@]}"; do await_event "$nick" '.text // "" | endswith(" end")' "${#TALKERS[@]}"; done
}

# check_history [FILE...]: of the talkers, and of these logs.
# shellcheck disable=SC2120
check_history() { "$PYTHON" "$ROOT/tests/e2e/chat/check_history.py" "${TALKERS[@]/%/.out}" "$@"; }

irc() { "$PYTHON" "$ROOT/tests/e2e/chat/irc.py" "$@"; }

# alert ID [ARGUMENT...]: sends to #alerts through that server.
alert() { chat-server send --room alerts "${PORT[$1]}" "${@:2}"; }

# alerts ID FLAG...: the texts that this replay of #alerts prints, on one line.
alerts() {
    chat-server connect --nick oncall --room alerts "${PORT[$1]}" "${@:2}" </dev/null >replay || echo "status $?"
    jq -r '.text // empty' replay | paste -sd ' '
}

# crash ID...
crash() {
    local id
    for id; do signal KILL "$id"; done
    for id; do await has_exited "$id"; done
}
