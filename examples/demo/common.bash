# What each part of the demo starts with: a scratch folder, and jobs that end with the script.
set -euo pipefail
scratch=$(mktemp -d)
cd "$scratch"
trap 'jobs -p | xargs -r kill 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT

title() { printf '\n== %s ==\n' "$*"; }
say() { printf '\n# %s\n' "$*"; }

# Prints a command line, then runs it.
show() {
    printf '$ %s\n' "$1"
    eval "$1"
}

# Repeats a command until it succeeds, for at most half a minute.
await() {
    local deadline=$((SECONDS + 30))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { echo "demo: gave up waiting for: $*" >&2 && return 1; }
        sleep 0.05
    done
}
