#!/bin/bash
# shellcheck disable=SC2016
# shellcheck source=common.bash
source "$(dirname "$0")/common.bash"

address_of() { head -n 1 "$1.log" | jq -r .listen | grep .; }

title 'election-probe: a leader without a broker'
say 'Three nodes form a line. Only the leader, the greatest id, runs the command.'
echo 'echo "$1 runs the scheduler in term $WARREN_TERM" >>runs; exec sleep 60' >scheduler
peer=''
for id in a b c; do
    show "election-probe node --id $id --listen 0$peer --quorum 2 --lease 1 -- sh scheduler $id >$id.log &"
    await address_of $id
    peer=" --peer $(address_of $id)"
done
leader=$!
disown
await grep -q '^c ' runs
show "election-probe status $(address_of a) --expect 3 --text"
show 'tail -n 1 runs'

say 'The leader is killed. The others elect at once, and start the command when its lease has run out.'
: >runs
show "kill -KILL $leader"
await grep -q '^b ' runs
show "election-probe status $(address_of a) --expect 3 --text" || true
show 'tail -n 1 runs'

say 'The same code on a simulated ring of 100 nodes that keeps failing.'
show 'election-probe simulate --topology ring:100 --seed 7 --faults'
