#!/usr/bin/env bats
# What a user gets from `make install` and `make package`, and the examples that join several tools.
# shellcheck disable=SC2016
load batch/helpers
load chat/helpers

setup_file() {
    use_broker
    (cd "$BATS_FILE_TMPDIR" && cpack --config "$BUILD/CPackConfig.cmake" && dpkg-deb -x warren_*.deb root)
    export PACKAGED=$BATS_FILE_TMPDIR/root/usr
}

project_make() { env -u MAKEFLAGS make -s -C "$ROOT" -o all BUILD="$BUILD" "$@"; }

@test "make install honours PREFIX and DESTDIR, and make uninstall takes only its own away" {
    mkdir -p 'a stage/opt/bin' && touch 'a stage/opt/bin/other'
    project_make install PREFIX=/opt DESTDIR="$PWD/a stage"
    for file in bin/{broker-submit,broker-worker,lamport-site,election-probe,chat-server,courier-node,warren-local} \
        share/man/man1/lamport-site.1 share/man/man7/warren.7 share/bash-completion/completions/chat-server \
        share/zsh/site-functions/_warren share/warren/proto/task.proto include/warren/site/site.h \
        share/doc/warren/examples/{crontab,systemd/warren-worker@.service} \
        lib/systemd/system/warren-courier@.service lib/sysusers.d/warren.conf; do
        [[ -f "a stage/opt/$file" ]] || fail "$file is not installed"
    done
    project_make uninstall PREFIX=/opt DESTDIR="$PWD/a stage"
    assert_equal "$(find 'a stage' ! -type d -o -iname '*warren*')" 'a stage/opt/bin/other'
}

@test "the package needs its libraries, and only suggests RabbitMQ" {
    run -0 dpkg-deb -f "$BATS_FILE_TMPDIR"/warren_*.deb Depends
    assert_output --regexp 'libgrpc.*libprotobuf.*librabbitmq4.*libssl3'
    refute_output --partial rabbitmq-server
    run -0 dpkg-deb -f "$BATS_FILE_TMPDIR"/warren_*.deb Suggests
    assert_output --partial rabbitmq-server
    [[ -f $PACKAGED/share/zsh/vendor-completions/_warren && -f $PACKAGED/share/man/man1/broker-submit.1 ]]
}

@test "the packaged tools run a batch under a lock, and need nothing from the checkout" {
    run -1 grep -rlIF -e "$BUILD" -e "$ROOT" "$PACKAGED"
    run -0 readelf --dynamic "$PACKAGED"/bin/{broker-*,lamport-site,election-probe,chat-server,courier-node}
    refute_output --regexp 'RPATH|RUNPATH|NEEDED.*warren'
    # Each would slow down every run.
    run -0 ldd "$PACKAGED/bin/lamport-site"
    refute_output --regexp 'ssl|crypto|stdc|protobuf|fmt'
    run -0 env -i LANG=C PATH="$PACKAGED/bin:/usr/bin:/bin" AMQP_URL="$AMQP_URL" NAME="$NAME" sh -c '
        broker-worker -q $NAME --quiet -- rev >/dev/null &
        echo nerraw | lamport-site run $NAME -- broker-submit -q $NAME --lines --raw
        kill $!'
    assert_output warren
}

@test "bash and zsh complete subcommands and flags" {
    in_bash() {
        bash -c 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _warren; echo "${COMPREPLY[@]}"' \
            "$PACKAGED/share/bash-completion/completions/$1" "$@"
    }
    assert_equal "$(in_bash broker-submit '')" 'cancel collect ps purge run status'
    assert_equal "$(in_bash broker-submit collect --ex)" --expect
    assert_equal "$(in_bash broker-worker archive ren)" rename
    assert_equal "$(in_bash lamport-site run x -- ls --)" ''
    assert_equal "$(in_bash broker-submit -q status --keep)" --keep-order
    assert_equal "$(in_bash chat-server --v)" --version

    in_zsh() {
        zsh -fc 'compadd() { print -- $@[2,-1] }; _files() { print files }; _normal() { print command $words }
            fpath=($0); autoload _warren; words=("$@"); CURRENT=$#; _warren' "$PACKAGED/share/zsh/vendor-completions" "$@"
    }
    assert_equal "$(in_zsh broker-submit '')" 'run collect status ps cancel purge'
    assert_regex "$(in_zsh broker-submit collect --)" ' --expect '
    assert_equal "$(in_zsh lamport-site run x -- ls -)" 'command ls -'
}

@test "the sample crontab works in cron's environment" {
    printf '#!/bin/sh\necho >>reports\n' >report.sh && chmod +x report.sh
    tasks 2 >jobs.jsonl
    sed -nE "s/^([0-9*]+ +){5}//p" "$ROOT/examples/crontab" | sed -E "s/ (report|night|nightly) / \1-$NAME /g; s/ nightly / nightly-$NAME /" >lines
    cron() { env -i LANG=C PATH="$PACKAGED/bin:/usr/bin:/bin" AMQP_URL="$AMQP_URL" sh -c "$(sed -n "$1p" lines)" <&-; }
    run cron 3
    assert_output --partial 'there is no client'
    spawn w broker-worker -q "night-$NAME" -- sh -c "$GATED"
    await_event w '.event == "ready"'
    for line in 1 1 2; do
        run -0 cron $line
        assert_output ''
    done
    run cron 3
    assert_output --partial '2 are missing'
    touch go
    await_event w '.event == "task"' 2
    run -0 cron 3
    assert_output ''
    assert_equal "$(wc -l <reports)" 1
    assert_all_once done.jsonl 2
}

@test "examples/daily-pipeline.sh runs its batch once, and tells the chat" {
    start_chat_with_reader
    start_worker w -- tee -a runs
    tasks 3 >jobs.jsonl
    for _ in 1 2; do "$ROOT/examples/daily-pipeline.sh" "$NAME" jobs.jsonl "${PORT[a]}"; done
    await_event reader ".text == \"$NAME: 3 of 3 tasks succeeded\""
    assert_equal "$(wc -c <runs)" 3

    run -66 "$ROOT/examples/daily-pipeline.sh" "$NAME-lost" missing.jsonl "${PORT[a]}"
    await_event reader ".text == \"$NAME-lost: the batch did not finish (status 66)\""
}

@test "examples/daily-pipeline.sh does not repeat its batch for a chat that fails" {
    start_worker w -- tee -a runs
    tasks 3 >jobs.jsonl
    run -0 "$ROOT/examples/daily-pipeline.sh" "$NAME" jobs.jsonl 'no address'
    assert_line "$NAME: 3 of 3 tasks succeeded"
    "$ROOT/examples/daily-pipeline.sh" "$NAME" jobs.jsonl 'no address'
    assert_equal "$(wc -c <runs)" 3
}

@test "each example script says how it is used" {
    for script in "$ROOT"/examples/*.sh; do
        run -64 "$script"
        assert_output --partial usage:
    done
    run -64 "$ROOT/examples/nightly-batch.sh" sumbit .
}

@test "the demo tours all six tools" {
    run -0 timeout 300 "$ROOT/examples/demo/run"
    for tool in broker-submit broker-worker lamport-site election-probe chat-server courier-node; do
        assert_line --regexp "^== .*$tool"
    done
    assert_output --partial '"data":"NOTHING IS LOST"'
}
