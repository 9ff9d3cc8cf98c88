#!/bin/bash
# shellcheck disable=SC2016
# shellcheck source=common.bash
source "$(dirname "$0")/common.bash"

title 'broker-submit and broker-worker: run a batch elsewhere'
say 'A worker factors numbers, and a batch is sent to it.'
show 'broker-worker -q factor --quiet -- factor {} >/dev/null &'
show 'printf "%s\n" 1001 600851475143 18446744073709551615 | broker-submit -q factor --lines --keep-order --raw'

say 'A worker is killed in the middle of a task. Another one takes it over.'
show 'broker-worker -q slow -j 1 -- sh -c "touch started; sleep 60" >/dev/null &'
doomed=$!
disown
show 'echo "{\"id\":\"report\",\"data\":\"nothing is lost\"}" | broker-submit -q slow &'
batch=$!
await test -e started
show "kill -KILL $doomed"
show 'broker-worker -q slow -- tr a-z A-Z >/dev/null &'
wait $batch
