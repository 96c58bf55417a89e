# shellcheck shell=sh

# for_users ACTION: does that to the user unit of each account whose systemd runs.
for_users() {
    managers=$(systemctl list-units --state=running --plain --no-legend 'user@*.service')
    for uid in $(echo "$managers" | sed -n 's/^user@\([0-9]*\)\.service .*/\1/p'); do
        { systemctl_of "$uid" daemon-reload && systemctl_of "$uid" "$1" privo-voterd.service; } ||
            say "uid $uid does not answer; if it votes, it should run \`systemctl --user $1 privo-voterd\`"
    done
}

# Not `systemctl --machine`, which logs in through PAM and so might ask the voters. The account can
# take over this process, so it gets neither root's terminal, nor its environment, nor much time.
systemctl_of() (
    uid=$1
    shift
    gid=$(getent passwd "$uid" | cut -d: -f4)
    cd / && env -i PATH=/usr/bin:/bin XDG_RUNTIME_DIR="/run/user/$uid" timeout -s KILL 20 setsid \
        setpriv --reuid "$uid" --regid "${gid:-65534}" --clear-groups \
        systemctl --user "$@" </dev/null >/dev/null 2>&1
)

voter_installed() {
    reload_units
    restart 'privo-voterd@*.service'
    ! may restart privo-voterd.service || for_users try-restart
}

voter_removing() {
    stop 'privo-voterd@*.service'
    ! may stop privo-voterd.service || for_users stop
}

voter_forgotten() {
    rm -f /etc/systemd/system/*.wants/privo-voterd@*.service
}
