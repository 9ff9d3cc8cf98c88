#!/bin/sh
# Keeps a daemon running on exactly one of several machines. Run the same line on each:
#
#   NODES='db1:7001 db2:7001 db3:7001' leader-only-daemon.sh ./scheduler --verbose
#
# All machines need the same secret: openssl rand -hex 32 >/etc/warren/mesh-secret
set -eu
if [ -z "${NODES-}" ] || [ $# -eq 0 ]; then
    echo "usage: NODES='ADDR...' ${0##*/} DAEMON [ARG...], with this machine among the NODES" >&2
    exit 64
fi

set -- -- "$@"
count=0
for address in $NODES; do
    set -- --peer "$address" "$@"
    count=$((count + 1))
done

exec election-probe node --id "${NODE:-$(uname -n)}" --listen "${LISTEN:-0.0.0.0:7001}" \
    --quorum $((count / 2 + 1)) --secret-file "${SECRET_FILE:-/etc/warren/mesh-secret}" \
    --state-dir "${STATE_DIR:-/var/lib/warren}" "$@"
