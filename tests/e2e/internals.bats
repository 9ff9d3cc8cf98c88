#!/usr/bin/env bats
# What warren-internals(7) tells a contributor.
load helpers

@test "each file that the page names is there" {
    grep -oE '_[a-z_/.-]+\.(cpp|bash)_' "$ROOT/man/warren-internals.7.scd" | sed 's/^_//; s/_$//' >named
    has_lines named 20
    while read -r file; do
        [[ $(find "$ROOT"/{lib,tools,tests} -path "*/$file") ]] || fail "there is no $file"
    done <named
}

@test "its example builds one tool and runs one test" {
    ln -s "$BUILD" build
    ln -s "$ROOT/tests" tests
    run -0 env PATH="${PATH//$BATS_LIBEXEC:/}" bash -ec "$(manual_example warren-internals.7 1)" 3>&-
    assert_line --regexp '^ok 1 a client written in pika'
}

@test "an include against the layers fails the build's check" {
    cp -r "$ROOT"/{lib,tools} . && mkdir tests
    "$ROOT/.ci/layers" .
    while read -r folder header; do
        echo "#include $header" >"$folder/planted.h"
        run ! "$ROOT/.ci/layers" .
        assert_output --partial "$folder/planted.h:1: error"
        rm "$folder/planted.h"
    done <<'END'
lib/warren/io/net "warren/io/cli/flags.h"
lib/warren/algo/lock <fmt/core.h>
lib/warren/site <rabbitmq-c/amqp.h>
lib/warren/amqp "warren/task/protocol.h"
tools/broker-worker/delivery "worker.h"
tools/broker-worker/scheduler "warren/io/loop/loop.h"
tools/courier-node/common "region/relay.h"
tools/broker-submit "../broker-worker/worker.h"
END
    touch tests/{1..31}.cpp
    run -1 "$ROOT/.ci/layers" .
    assert_output --partial '31 source files'
}
