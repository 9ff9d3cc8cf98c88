# What the suites of the archive and of packages share.

# start_archive [FLAG...]: serves ./store, on the same port as before if there was one. Sets ARCHIVE.
# shellcheck disable=SC2120
start_archive() {
    spawn archive broker-worker archive serve --dir store --listen "${ARCHIVE:-0}" "$@"
    await_archive
}

await_archive() {
    await_event archive '.event == "ready"'
    ARCHIVE=$(events archive '.event == "ready"' | jq -r .listen)
}

# archive SUBCOMMAND ARGUMENT...
archive() { broker-worker archive "$1" "$ARCHIVE" "${@:2}"; }

# program PATH LINE...: a shell script.
program() {
    mkdir -p "$(dirname "$1")"
    printf '%s\n' '#!/bin/bash' "${@:2}" >"$1"
    chmod +x "$1"
}

is_empty() { [[ -d $1 && ! $(ls -A "$1") ]]; }

# assert_json FILTER EXPECTED: of what `run` printed.
# shellcheck disable=SC2154
assert_json() { assert_equal "$(jq -cr "$1" <<<"$output")" "$2"; }
