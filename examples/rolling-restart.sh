#!/bin/sh
# Start this on all machines at once: at most SLOTS of them are down at a time.
#   rolling-restart.sh 3 'systemctl restart shop' 'curl -fs localhost/health'
# A machine keeps its slot until it is healthy again, so a bad release stops after SLOTS machines.
# shellcheck disable=SC2016
set -eu
[ $# -eq 3 ] || { echo 'usage: rolling-restart.sh SLOTS RESTART CHECK' >&2 && exit 64; }
exec lamport-site run --slots "$1" rolling-restart -- sh -c '
    sh -c "$1"
    until sh -c "$2"; do sleep 1; done' sh "$2" "$3"
