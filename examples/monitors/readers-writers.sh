#!/bin/sh
# readers-writers.sh NAME read|write: writers move money between two accounts, one at a time.
# Readers share the lock, and always find the same sum.
# shellcheck disable=SC2016
case $2 in
read) exec lamport-site run --shared "$1" -- sh -ec '
    echo $(($(lamport-site get current --default 100) + $(lamport-site get savings --default 0)))' ;;
write) exec lamport-site run "$1" -- sh -ec '
    lamport-site set current $(($(lamport-site get current --default 100) - 1))
    lamport-site set savings $(($(lamport-site get savings --default 0) + 1))' ;;
*) echo 'usage: readers-writers.sh NAME read|write' >&2 && exit 64 ;;
esac
