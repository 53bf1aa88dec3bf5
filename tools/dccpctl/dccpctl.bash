# Bash completion for dccpctl(8).
# shellcheck shell=bash

_dccpctl_options() {
    local filters='--state --listening --port --sport --dport --address --src --dst --ipv4 --ipv6
        --ccid --service --user --pid --process'
    case $1 in
    list) echo "--info --processes --no-header $filters" ;;
    top) echo "--interval --count --sort --batch $filters" ;;
    kill) echo --reason ;;
    metrics) echo "--connections $filters" ;;
    capture) echo --write --port --count --snap-length ;;
    ping) echo --count --interval --timeout --quiet --ipv4 --ipv6 ;;
    esac
    echo --json --help --version
}

# compgen expands its words, so of the daemon's answer only digits may reach it.
_dccpctl_ids() {
    "$1" list --no-header 2>/dev/null | sed -n 's/^ *\([0-9][0-9]*\) .*/\1/p'
}

_dccpctl() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command='' words='' word

    # Bash splits --state=open into three words.
    if [ "$current" = = ]; then
        current=''
    elif [ "$previous" = = ]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        [[ -n $command || $word == -* ]] || command=$word
    done

    case $command:$previous in
    capture:-w | capture:--write)
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -f -- "$current")
        return
        ;;
    *:-u | *:--user)
        mapfile -t COMPREPLY < <(compgen -u -- "$current")
        return
        ;;
    list:-s | top:-s | metrics:-s | *:--state)
        words='listen invited request respond partopen open closereq closing timewait closed'
        ;;
    *:--ccid) words='2 3 4 248 live' ;;
    *:--sort) words='rate rtt loss queued id' ;;
    *:--port | *:--[sd]port | *:--address | *:--src | *:--dst | *:--service | *:--pid | \
        *:--process | *:--count | *:--interval | *:--timeout | *:--reason | *:--connections | \
        *:--snap-length | *:-[crsW] | top:-i | ping:-i) ;;
    *)
        case $command:$current in
        *:-*) words=$(_dccpctl_options "$command") ;;
        :*) words='status list show top kill reload log-level metrics capture ping' ;;
        show:* | kill:* | capture:*) words=$(_dccpctl_ids "${COMP_WORDS[0]}") ;;
        log-level:*) words='error warning info debug' ;;
        esac
        ;;
    esac
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -F _dccpctl dccpctl
