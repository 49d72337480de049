# Completion of the hearth command, for bash. `hearth completion` prints it.
# shellcheck shell=bash

_hearth() {
    local current=${COMP_WORDS[COMP_CWORD]} options='@COMMON@' valued=' @VALUED@ ' command='' awaited='' paths='' word
    # Bash makes three words of --name=value.
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $awaited ]]; then
            [[ $word == = ]] || awaited=''
        elif [[ $valued == *" $word "* ]]; then
            awaited=$word
        elif [[ $word != -* && ! $command ]]; then
            command=$word
        fi
    done
    [[ $current != = ]] || current=''

    case $command in
    # @CASES@
    esac
    case $awaited in
    # @VALUES@
    esac

    COMPREPLY=()
    if [[ ! $awaited && $current == -* ]]; then
        mapfile -t COMPREPLY < <(compgen -W "$options" -- "$current")
    elif [[ ! $awaited && ! $command ]]; then
        mapfile -t COMPREPLY < <(compgen -W '@COMMANDS@' -- "$current")
    elif [[ $paths ]]; then
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -A "$paths" -- "$current")
    fi
}

complete -F _hearth hearth
