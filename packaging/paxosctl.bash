# Bash completion for paxosctl. It reads the commands and their arguments from --help.
# shellcheck shell=bash

# Prints the name that the help text $1 gives to the value of option $2, if that takes one.
_paxosctl_value_of() {
    [[ $2 == -* && $1 =~ $'\n'\ +(-.,\ )?"$2"\ ([A-Z][^ ]*) ]] && echo "${BASH_REMATCH[2]}"
}

_paxosctl_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$cur")
}

_paxosctl() {
    # shellcheck disable=SC2034 # _init_completion sets them all.
    local cur prev words cword split
    _init_completion -s || return
    local program=${words[0]/#\~\//$HOME/} help commands wanted operands given=0 i

    help=$("$program" --help 2>/dev/null) || return
    commands=$(sed -n '/^Commands:/,/^$/ s/^  \([a-z-]*\) .*/\1/p' <<<"$help")
    if ((cword == 1)) && [[ $cur != -* ]]; then
        _paxosctl_offer "$commands help"
        return
    elif ((cword == 2)) && [[ $prev == help ]]; then
        _paxosctl_offer "$commands"
        return
    elif ((cword > 1)); then
        grep -qxFe "${words[1]}" <<<"$commands" || return
        help=$("$program" "${words[1]}" --help 2>/dev/null) || return
    fi

    if ! wanted=$(_paxosctl_value_of "$help" "$prev"); then
        for ((i = 2; i < cword; i++)); do
            if _paxosctl_value_of "$help" "${words[i]}" >/dev/null; then
                ((++i))
            elif [[ ${words[i]} != -* ]]; then
                ((++given))
            fi
        done
        read -r _ _ _ operands <<<"$help"
        read -ra operands <<<"$operands"
        wanted=${operands[given]:-}
        [[ $cur == -* || ! $wanted ]] && wanted=OPTION
    fi
    case $wanted in
    *OPTION*) _paxosctl_offer "$(sed -En 's/^ +(-., )?(--[a-z0-9-]+).*/\2/p' <<<"$help")" ;;
    *CONF* | *FILE*) _filedir ;;
    esac
}

complete -F _paxosctl paxosctl
