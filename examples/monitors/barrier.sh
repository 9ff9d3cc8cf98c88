#!/bin/sh
# barrier.sh NAME COUNT: returns once COUNT callers have arrived. It can be used again at once.
# shellcheck disable=SC2016
exec lamport-site run "$1" -- sh -ec '
    round=$(lamport-site get round --default 0)
    arrived=$(($(lamport-site get arrived --default 0) + 1))
    lamport-site set arrived $((arrived % $1))
    if [ "$arrived" -eq "$1" ]; then
        lamport-site set round $((round + 1))
        lamport-site broadcast complete
    fi
    while [ "$(lamport-site get round --default 0)" = "$round" ]; do lamport-site wait complete; done' sh "$2"
