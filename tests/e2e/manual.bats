#!/usr/bin/env bats
# The manual against the tools. Each tool's own suite runs its examples.
load helpers

# Every way to call the tool $1 that its --help shows: "tool", "tool subcommand" and so on.
forms_of() {
    local form=$1 word
    echo "$form"
    for word in $($form --help | sed -nE "/^See man /q; s/^(Usage:)? +$form ([a-z][a-z|-]*)( .*)?$/\2/p" | tr '|' '\n' | sort -u); do
        forms_of "$form $word"
    done
}

tools() { ls "$BUILD/bin"; }
flags_in() { { grep -oE -- '(^|[^a-z-])--[a-z][a-z-]+' || true; } | sed 's/^[^-]//' | grep -vxE -- '--(help|version)' | sort -u; }

@test "each --help fits a screen and ends with an example" {
    for tool in $(tools); do
        while read -r form; do
            $form --help >help
            (($(wc -l <help) <= 24 && $(wc -L <help) <= 80)) || fail "$form --help is $(wc -lL <help) (lines, columns)"
            sed -n '/Example:$/,$p' help | grep -qF "$tool" || fail "$form --help ends without an example"
        done < <(forms_of "$tool")
        assert_regex "$($tool --version)" "^$tool \(Warren\) [0-9.]+$"
    done
}

@test "each tool's flags and those that its pages define are the same" {
    for tool in $(tools); do
        while read -r form; do $form --help | sed '/Example:$/,$d'; done < <(forms_of "$tool") | flags_in >in-help
        cat "$ROOT/man/$tool"*.1.scd | sed '/^# EXAMPLES/,/^# SEE ALSO/d' >page
        missing=$(flags_in <page | comm -13 - in-help)
        [[ ! $missing ]] || fail "$tool(1) does not have: $missing"
        unknown=$(grep '^\*-' page | flags_in | comm -23 - in-help)
        [[ ! $unknown ]] || fail "$tool --help does not have: $unknown"
    done
}

@test "wrong usage points to the --help that explains it" {
    for tool in $(tools); do
        [[ $tool != warren-local ]] || continue
        while read -r form; do
            # shellcheck disable=SC2086
            run -64 $form --no-such-flag
            assert_output --partial "; see $form --help"
        done < <(forms_of "$tool")
    done
}

@test "whatever gives up on a reply calls that --wait" {
    for form in broker-submit 'broker-submit collect' 'broker-worker archive list' 'lamport-site '{run,wait} \
        'election-probe '{status,elect} 'chat-server ctl' 'courier-node '{order,collect,cancel}; do
        $form --help | flags_in | grep -qx -- --wait || fail "$form has no --wait"
    done
}

@test "some test runs each example" {
    for page in README $(cd "$ROOT/man" && basename -s .scd -- *.scd); do
        for ((number = 1; ; number++)); do
            manual_example "$page" "$number" >/dev/null || break
            grep -rqE "manual_example $page $number\b" "$BATS_TEST_DIRNAME" || fail "no test runs example $number of $page"
        done
    done
}

@test "each page that a page refers to is there" {
    grep -ohE '\*(warren|broker|lamport|election|chat|courier)[a-z-]*\*\([0-9]\)' "$ROOT"/man/*.scd | tr -d '*)' | tr '(' . | sort -u >pages
    has_lines pages 5
    while read -r page; do [[ -e $ROOT/man/$page.scd ]] || fail "there is no $page"; done <pages
}
