# released CMD...: a command or a helper, with the released tools in place of today's.
released() {
    [[ -x ${WARREN_RELEASED-}/lamport-site ]] || { fail 'there are no released tools; use make compat' || return; }
    PATH=$WARREN_RELEASED:$PATH "$@"
}

# today CMD...: its counterpart, for loops over both.
today() { "$@"; }

# assert_released NAME: that spawned process really is of the release.
assert_released() { assert_equal "$(dirname "$(readlink "/proc/$(pid_of "$1")/exe")")" "$(realpath "$WARREN_RELEASED")"; }
