# shellcheck shell=bash disable=SC2154 # `source`, `work` and `said` are set by the other files
# Runs the commands of a page in docs/ as they stand. The word after a block's language says who
# types it, and a block of shell without one is an error.

VOTERS=(vote1 vote2 vote3 vote4)

# block PAGE LANGUAGE: the text of the page's blocks with that opening.
block() {
    sed -n "/^\`\`\`$2\$/,/^\`\`\`\$/{/^\`\`\`/!p}" "$source/docs/$1"
}

# follow PAGE: leaves all that was printed in $work/transcript.
follow() {
    local line who='' script lines
    : >"$work/transcript"
    mapfile -t lines <"$source/docs/$1"
    for line in "${lines[@]}"; do
        if [[ $line == '```sh' || $line == '```sh '* ]]; then
            who=${line#'```'} script=
        elif [[ $who && $line == '```' ]]; then
            type_in "${who#sh }" "$script"
            who=
        else
            script+=$line$'\n'
        fi
    done
}

# type_in WHO SCRIPT
type_in() {
    local machine
    case $1 in
    voter) by_voters "$2" "${VOTERS[@]}" ;;
    laptop) by_voters "$2" vote1 vote2 vote3 ;;
    server) by_voters "$2" vote4 ;;
    host) on web1 "$2" && note ;;
    console) root web1 "$2" && note ;;
    collector)
        give vote1 "$work"/{vote[234],web1}/home/admin/*.toml
        on vote1 "$2"
        for machine in vote2 vote3 vote4 web1; do
            give $machine "$work/vote1/home/admin/charter.toml"
        done
        ;;
    anyone) for machine in "${MACHINES[@]}"; do eventually as admin "$machine" "$2"; done ;;
    inbox)
        # The second voter says no.
        for machine in "${VOTERS[@]}"; do
            as admin "$machine" "$2" <<<"$([[ $machine == vote2 ]] && echo n || echo y)" >/dev/null &
        done
        ;;
    requester) on web1 "$2" && note ;;
    asker) ask web1 "$2" && approve && note ;;
    proposer) ask vote1 "$2" && approve && note ;;
    *) fail "who types this? $2" ;;
    esac
}

# by_voters SCRIPT MACHINE...: each with their own name and address.
by_voters() {
    local machine script
    for machine in "${@:2}"; do
        script=${1//vote1/$machine}
        on "$machine" "${script//v1/v${machine#vote}}"
        note
    done
}

note() {
    echo "$said" >>"$work/transcript"
}

# ask MACHINE SCRIPT: starts it, and waits until its request has reached the voters.
ask() {
    as admin "$@" </dev/null >"$work/answer" &
    asker=$!
    eventually has_arrived
    kill -0 "$asker" 2>/dev/null || fail "it ended without a vote: $2"$'\n'"$(cat "$work/answer")"
}

has_arrived() {
    ! kill -0 "$asker" || as admin vote1 'privo pending --json | grep .'
}

# Leaves what the asker printed in `said`.
approve() {
    local machine
    for machine in "${VOTERS[@]}"; do
        eventually as admin "$machine" 'privo pending --json | grep . && echo y | privo vote'
    done
    wait "$asker" || fail "the request failed: $(cat "$work/answer")"
    said=$(cat "$work/answer")
}
