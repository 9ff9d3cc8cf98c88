# What the suites of lamport-site share. A command runs as `section CMD...`: that takes a local flock,
# which the kernel frees only when the whole tree is dead, so an overlap cannot go unseen.

setup() {
    common_setup
    export WARREN_GROUP=$NAME PATH=$BATS_TEST_TMPDIR/bin:$PATH
    mkdir bin
    cat >bin/section <<'END'
#!/bin/sh
exec 9>>inside
flock -n 9 || echo overlap >>history
echo "$WARREN_TOKEN" >>history
exec "$@"
END
    # It ignores TERM, as does a child that has left its session, until the file `finish` exists.
    cat >bin/stubborn <<'END'
#!/bin/sh
trap '' TERM
setsid sh -c 'echo $$ >child.new; mv child.new child; until [ -e finish ]; do sleep 0.1; done' &
wait
END
    chmod +x bin/*
}

# assert_history ENTRIES: no overlap, and every token greater than the one before.
assert_history() {
    assert_equal "$(wc -l <history) entries, $(grep -c overlap history) overlaps" "$1 entries, 0 overlaps" || return
    sort -cnu history
}

# hold NAME [FLAG...]: a `run` on the lock x whose stubborn command has started.
hold() {
    spawn "$1" lamport-site run --site "$1" "${@:2}" x -- section stubborn
    await test -e child
}

lock_is() { lamport-site status x | jq -es "any($1)"; }

# queue_up NAME [FLAG...]: a `run` on the lock x that waits, or has had its turn.
queue_up() {
    spawn "$1" lamport-site run --site "$1" "${@:2}" x -- section sh -c "echo $1 >>order"
    await is_waiting_or_done "$1"
}
is_waiting_or_done() { has_exited "$1" || lock_is "any(.waiters[]; .site == \"$1\")"; }

# replies NAME: the events of a site that is driven by lines, as one line of words.
replies() { jq -r .event "$1.out" | xargs; }
