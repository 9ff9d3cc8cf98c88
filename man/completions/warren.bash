# Bash completion for Warren's tools. Subcommands and flags come from --help, so they never go stale.

_warren_subcommands() {
    "$@" --help 2>/dev/null | sed -nE "/^See man /q; s/^(Usage:)? +${1##*/}${2:+ ${*:2}} ([a-z][a-z|-]*)( .*)?$/\2/p" | tr '|' '\n'
}

_warren() {
    local form=("${COMP_WORDS[0]}") current=${COMP_WORDS[COMP_CWORD]} word choices='' seen=0
    COMPREPLY=()
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        # What follows is the user's own command.
        [[ $word != -- ]] || return 0
        if ((++seen == ${#form[@]})) && _warren_subcommands "${form[@]}" | grep -qxF -- "$word"; then form+=("$word"); fi
    done
    if [[ $current == -* ]]; then
        choices="--help --version "$("${form[@]}" --help 2>/dev/null | sed '/Example:$/,$d' | grep -oE -- '--[a-z][a-z-]+')
    elif ((${#form[@]} == COMP_CWORD)); then
        choices=$(_warren_subcommands "${form[@]}")
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current" | sort -u)
}

complete -o default -F _warren broker-submit broker-worker chat-server courier-node election-probe lamport-site warren-local
