#!/bin/sh
# Serves a folder from one of two servers, with any small third machine as the witness:
#
#   export NODES='web1:7001 web2:7001 pi:7001'
#   web1$ web-failover.sh server 2 /srv/www
#   web2$ web-failover.sh server 1 /srv/www
#   pi$   web-failover.sh witness
#
# The web server starts on web1. It moves when that machine dies, loses the folder or stops answering,
# and stays where it is when web1 returns. To move it back:
#
#   election-probe handover --secret-file /etc/warren/mesh-secret pi:7001 --to web1
#
# All machines need the same secret: openssl rand -hex 32 >/etc/warren/mesh-secret
set -eu
export WEB_ADDRESS="${WEB_ADDRESS:-0.0.0.0}" WEB_PORT="${WEB_PORT:-8080}" WEB_ROOT="${3-}"

# WARREN_TERM is set only while the daemon runs here. A standby is asked just for the folder.
# shellcheck disable=SC2016
check='test -r "$WEB_ROOT/index.html" &&
    { test -z "$WARREN_TERM" || curl -fsS --noproxy "*" -o /dev/null "http://$WEB_ADDRESS:$WEB_PORT/"; }'

case ${NODES:+${1-} $#} in
'server 3')
    set -- --priority "$2" --sticky --check "$check" --check-every 2 -- \
        python3 -m http.server --bind "$WEB_ADDRESS" --directory "$WEB_ROOT" "$WEB_PORT"
    ;;
'witness 1') set -- --witness ;;
*)
    echo "usage: NODES='ADDR ADDR ADDR' ${0##*/} server PRIORITY FOLDER | witness" >&2
    exit 64
    ;;
esac

for address in $NODES; do set -- --peer "$address" "$@"; done
exec election-probe node --id "${NODE:-$(uname -n)}" --listen "${LISTEN:-0.0.0.0:7001}" --quorum 2 \
    --secret-file "${SECRET_FILE:-/etc/warren/mesh-secret}" --state-dir "${STATE_DIR:-/var/lib/warren}" "$@"
