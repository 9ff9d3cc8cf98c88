#!/bin/sh
# Put this in the crontab of every machine, and CMD runs on one of them each day:
#   15 3 * * *  cron-once.sh report /usr/local/bin/report
# If it fails there, or that machine dies, one of those that are waiting runs it.
set -eu
[ $# -ge 2 ] || { echo 'usage: cron-once.sh NAME CMD...' >&2 && exit 64; }
name=$1
shift
exec lamport-site run --once "$(date -uI)" "$name" -- "$@"
