#!/bin/bash
# shellcheck disable=SC2016
# shellcheck source=common.bash
source "$(dirname "$0")/common.bash"

has_waiter() { lamport-site status backup | jq -e '.waiters[0]'; }

title 'lamport-site: flock across machines'
say 'One site holds a lock. A second finds it busy, and a third waits.'
show 'lamport-site run --site anna backup -- sh -c "touch started; sleep 60" &'
holder=$!
disown
await test -e started
show 'lamport-site run -n backup -- true || echo "busy: status $?"'
show "lamport-site run --site ben backup -- sh -c 'echo \"ben has it, with token \$WARREN_TOKEN\"' &"
waiter=$!
await has_waiter
show "lamport-site status | jq -c '{name, holders: [.holders[].site], waiters: [.waiters[].site]}'"

say 'The holder is killed. Its command ends, and the waiter goes on at once.'
show "kill -KILL $holder"
wait $waiter

say 'Three machines start the same daily job, and it runs once.'
show 'for m in a b c; do lamport-site run --once "$(date -uI)" report -- echo "report made on $m" & done; wait'

say 'A lock has variables of its own: each caller takes the next free port.'
show "for m in a b c; do lamport-site run ports -c 'n=\$(lamport-site get next --default 8000); lamport-site set next \$((n+1)); echo \$n' & done; wait"
