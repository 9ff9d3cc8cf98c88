#!/bin/bash
# For every machine's crontab: once a day, one machine sends a file of tasks to the workers, and tells
# the chat how it went. If that machine dies, or a task fails, the next call runs the batch again.
#   daily-pipeline.sh QUEUE TASKS.jsonl CHAT_ADDR
# The exit status is the batch's. If the chat is down, the report goes to standard error.
set -uo pipefail
(($# == 3)) || { echo "usage: ${0##*/} QUEUE TASKS.jsonl CHAT_ADDR" >&2 && exit 64; }
queue=$1 tasks=$2 chat=$3

[[ ${WARREN_LOCK-} == "daily-$queue" ]] || exec lamport-site run --once "$(date -uI)" "daily-$queue" -- "$0" "$@"

report=$(broker-submit -q "$queue" --retries 2 "$tasks" |
    jq -rs --arg queue "$queue" '
        map(select(.status != "OK")) as $failed
        | "\($queue): \(length - ($failed | length)) of \(length) tasks succeeded",
          ($failed[:10][] | "\(.id // "line \(.line)"): \(.reason // .message)")')
status=$?
# After 1 and 65, every task and every bad record has had its line.
((status <= 1 || status == 65)) || report="$queue: the batch did not finish (status $status)"

chat-server connect --nick "daily-$$" --lines "$chat" <<<"$report" >/dev/null || printf '%s\n' "$report" >&2
exit "$status"
