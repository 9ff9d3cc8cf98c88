#!/bin/sh
# Start this on all machines at once: at most SLOTS of them are down at a time.
#   rolling-restart.sh 3 'systemctl restart shop' 'curl -fs localhost/health'
# A machine keeps its slot until it is healthy again, even if this script is stopped or killed. So a bad
# release stops after SLOTS machines. Once such a machine is mended, run there:
#   lamport-site release rolling-restart
# shellcheck disable=SC2016
set -eu
[ $# -eq 3 ] || { echo 'usage: rolling-restart.sh SLOTS RESTART CHECK' >&2 && exit 64; }
# With --close, RESTART may start the daemon itself; but only a service manager keeps that alive if
# this script is stopped.
exec lamport-site run --slots "$1" --keep-on-failure --close rolling-restart sh -c '
    until sh -c "$1"; do echo "the restart failed; trying again in 10 s" >&2 && sleep 10; done
    until sh -c "$2"; do sleep 1; done' sh "$2" "$3"
