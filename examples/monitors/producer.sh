#!/bin/bash
# producer.sh NAME FIRST COUNT: a producer for bounded_buffer.cpp, with one site for all its items.
set -euo pipefail
name=$1 capacity=16
coproc site { lamport-site; }

ask() {
    echo "$1 $name ${*:2}" >&"${site[1]}"
    read -r reply <&"${site[0]}"
    [[ $reply != '{"event":"error"'* && $reply != '{"event":"lost"'* ]]
}

for ((item = $2; item < $2 + $3; item++)); do
    ask lock
    while ask len items && [[ $reply == *"\"value\":$capacity}" ]]; do ask wait not_full; done
    ask push items "$item"
    ask signal not_empty
    ask unlock
done
