#!/bin/bash
# Runs a command, and if it fails, tells the room #alerts so, with the end of its output:
#   alert-to-chat.sh 'chat1:7001 chat2:7001' backup --all
# The first argument is what `chat-server send` needs: addresses, and flags such as --password-file.
# The exit status is the command's. If no server takes the alert, it goes to standard error.
set -uo pipefail
(($# >= 2)) || { echo "usage: ${0##*/} 'ADDR [SPARE...]' COMMAND [ARG...]" >&2 && exit 64; }
read -ra chat <<<"$1"
shift

output=$("$@" 2>&1 | tail -n 5 | cut -c 1-1000; exit "${PIPESTATUS[0]}")
status=$?
((status != 0)) || exit 0

alert="$1 failed on $HOSTNAME with status $status"$'\n'$output
chat-server send --nick "${HOSTNAME:0:64}" --room alerts "${chat[@]}" <<<"$alert" || printf '%s\n' "$alert" >&2
exit "$status"
