#!/bin/bash
# Each document is printed by exactly one free printer of its site.
#   print-shop.sh printer SITE NAME COMMAND...   COMMAND gets each document's path as its last argument
#   print-shop.sh print SITE FILE...             waits until all are printed, and says where
# The printers must see the same files, and a `courier-node route` must run somewhere.
# shellcheck disable=SC2016
set -euo pipefail

case ${1-} in
printer)
    exec courier-node serve --region "$2" --name "$3" --timeout 10m -- \
        sh -c 'exec "$@" "$(jq -r .from)"' sh "${@:4}"
    ;;
print)
    realpath -ez -- "${@:3}" |
        jq -Rsc --arg region "$2" 'split("\u0000")[] | select(. != "") | {id: "\(.) at \(now)", from: ., to: "tray", $region}' |
        courier-node order --until delivered |
        jq -r --unbuffered 'select(.event == "delivered" or .event == "failed") | "\(.event) by \(.courier): \(.id)"'
    ;;
*)
    echo "usage: $0 printer SITE NAME COMMAND... | print SITE FILE..." >&2
    exit 64
    ;;
esac
