#!/bin/bash
# Compresses the logs in a shared folder on other machines, overnight. Cron mails only the failures.
#
#   On each machine:  broker-worker -q compress -- gzip -f -- {}
#   0 2 * * *  nightly-batch.sh submit /srv/logs
#   0 7 * * *  nightly-batch.sh collect /srv/logs
set -euo pipefail
usage() { echo "usage: ${0##*/} submit|collect FOLDER" >&2 && exit 64; }
(($# == 2)) || usage
folder=$2

case $1 in
submit)
    find "$folder" -name '*.log' -exec jq -nc '$ARGS.positional[] | {data: ., meta: .}' --args {} + |
        broker-submit -q compress --client compress --detach >/dev/null
    ;;
collect)
    broker-submit collect --client compress --expect all | tee -a "$folder/done.jsonl" |
        jq -r 'select(.status != "OK") | "\(.meta // .id): \(.reason): \(.log)"'
    ;;
*) usage ;;
esac
