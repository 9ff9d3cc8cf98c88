#!/bin/bash
# shellcheck source=common.bash
source "$(dirname "$0")/common.bash"

address_of() { jq -r 'select(.event == "ready").listen' "$1.out"; }

title 'chat-server: chat that outlives any server'
say 'Two linked servers keep one log. Ann listens at the first, with the second as her spare.'
show 'chat-server serve --id a --listen 0 --quorum 1 --log chat.log >a.out &'
doomed=$!
disown
await grep -q ready a.out
a=$(address_of a)
show "chat-server serve --id b --listen 0 --quorum 1 --log chat.log --peer $a >b.out &"
await grep -q '"a","b"' b.out
b=$(address_of b)
show "chat-server connect --nick ann --follow --text $a $b </dev/null | tee ann.out &"
await grep -q 'you are' ann.out
show "echo 'backup started' | chat-server connect --nick cron --lines $b >/dev/null"
await grep -q 'cron left' ann.out

say 'Her server is killed. She misses nothing.'
show "kill -KILL $doomed"
show "echo 'backup done' | chat-server connect --nick cron --lines $b >/dev/null"
await grep -q 'backup done' ann.out

say 'A shutdown waits until every message is delivered and logged.'
show "chat-server ctl $b shutdown >/dev/null"
wait
show 'jq -r .text chat.log'
