# shellcheck shell=bash
# Completes the flags of privo-exec, and then the command as if it stood alone.

_privo_exec() {
    # shellcheck disable=SC2034 # _init_completion sets them all
    local cur prev words cword split index edits=
    _init_completion -s || return

    for ((index = 1; index <= COMP_CWORD; index++)); do
        case ${COMP_WORDS[index]} in
        -e | --edit) edits=yes ;;
        # bash makes three words of A=B.
        =) ((index++)) ;;
        -*) [[ " @VALUED@ " != *" ${COMP_WORDS[index]} "* || ${COMP_WORDS[index + 1]-} == = ]] || ((index++)) ;;
        *)
            [[ ${COMP_WORDS[index + 1]-} != = ]] || continue
            if [[ $edits ]]; then _filedir; else PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin _command_offset "$index"; fi
            return
            ;;
        esac
    done

    case $prev in
    -u | --user) mapfile -t COMPREPLY < <(compgen -u -- "$cur") ;;
    -g | --group) mapfile -t COMPREPLY < <(compgen -g -- "$cur") ;;
    -D | --chdir) _filedir -d ;;
    *) [[ $cur != -* ]] || mapfile -t COMPREPLY < <(compgen -W "@FLAGS@" -- "$cur") ;;
    esac
}

complete -F _privo_exec privo-exec
