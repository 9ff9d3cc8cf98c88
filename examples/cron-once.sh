#!/bin/sh
# Put this in the crontab of every machine, and CMD runs on one of them each day:
#   15 3 * * *  cron-once.sh report /usr/local/bin/report
# If it fails there, or that machine dies, one of those that are waiting runs it.
set -eu
name=${1:?usage: cron-once.sh NAME CMD...}
shift
exec lamport-site run --once "$(date -uI)" "$name" -- "$@"
