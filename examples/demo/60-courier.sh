#!/bin/bash
# shellcheck disable=SC2016
# shellcheck source=common.bash
source "$(dirname "$0")/common.bash"
export XDG_STATE_HOME=$PWD

title 'courier-node: each order goes to one free courier'
say 'A router, and a courier in Lisboa that is very slow.'
show 'courier-node route >router &'
show 'courier-node serve --region Lisboa --name ana --lease 1 -- sleep 60 >ana &'
ana=$!
disown
await grep -q ready ana
await grep -q ready router
show 'echo "{\"id\":\"o1\",\"from\":\"Rua A 1\",\"to\":\"Rua B 2\",\"region\":\"LISBOA\"}" | courier-node order --until delivered --text &'
customer=$!
await grep -q work ana

say 'She is killed. When her lease has run out, the order goes to another courier.'
show 'courier-node serve --region Lisboa --name rui -- true >/dev/null &'
show "kill -KILL $ana"
wait $customer
