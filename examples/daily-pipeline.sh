#!/bin/bash
# For every machine's crontab: once a day, one machine sends a file of tasks to the workers, and tells
# the chat how it went. If that machine dies, or a task fails, the next call runs the batch again.
#   daily-pipeline.sh QUEUE TASKS.jsonl CHAT_ADDR
set -euo pipefail
queue=${1:?usage: daily-pipeline.sh QUEUE TASKS.jsonl CHAT_ADDR} tasks=${2:?} chat=${3:?}

[[ ${WARREN_LOCK-} == "daily-$queue" ]] || exec lamport-site run --once "$(date -uI)" "daily-$queue" -- "$0" "$@"

broker-submit -q "$queue" --retries 2 "$tasks" |
    jq -rs --arg queue "$queue" '
        map(select(.status != "OK")) as $failed
        | "\($queue): \(length - ($failed | length)) of \(length) tasks succeeded",
          ($failed[:10][] | "\(.id // "line \(.line)"): \(.reason // .message)")' |
    chat-server connect --nick "daily-$$" --lines "$chat" >/dev/null
