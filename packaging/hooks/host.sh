# shellcheck shell=sh

# Has a file for each service that is meant to ask the voters, as `privo pam` keeps it.
NOTES=/var/lib/privocracy/gated

alert() {
    logger -p authpriv.alert -t privo "$*" || true
}

# account NAME COMMENT HOME SHELL: as the sysusers and tmpfiles entries would, without systemd.
account() {
    getent group "$1" >/dev/null || groupadd --system "$1"
    getent passwd "$1" >/dev/null ||
        useradd --system --gid "$1" --comment "$2" --no-create-home --home-dir "$3" --shell "$4" "$1"
    install -d -m 700 -o "$1" -g "$1" "$3"
}

host_installed() {
    install -d -m 755 /etc/privocracy /var/lib/privocracy
    account privocracy-user "Privocracy approved commands" /var/lib/privocracy/user /bin/sh
    account privocracy-host "Privocracy host daemon" /var/lib/privocracy/host /usr/sbin/nologin
    install -d -m 755 -o privocracy-host -g privocracy-host /run/privocracy
    reload_units
    restart_host
    # It reads its settings only when it starts.
    if may restart rsyslog.service && systemctl --quiet is-active rsyslog.service; then
        restart rsyslog.service
    fi
    for note in "$NOTES"/*; do
        service=${note##*/}
        [ ! -e "/etc/pam.d/$service" ] || /usr/bin/privo pam status "$service" >/dev/null 2>&1 ||
            say "$service was enabled, but now needs NO VOTE; run \`privo pam enable $service\`"
    done
}

# sudo may depend on this daemon, and systemd calls a restart good as soon as the program runs.
restart_host() {
    may restart privo-hostd.service && systemctl --quiet is-active privo-hostd.service || return 0
    if ! problem=$(cd / && env -i PATH=/usr/bin:/bin timeout -s KILL 20 setsid --wait setpriv --init-groups \
        --reuid privocracy-host --regid privocracy-host privo-hostd --check </dev/null 2>&1); then
        say "$problem"
        say "privo-hostd was NOT RESTARTED, since it could not start again; the old one still runs"
        say "mend that before the next boot, and run \`systemctl restart privo-hostd\`"
        alert "privo-hostd was NOT RESTARTED after an upgrade, since it could not start again"
        return 0
    fi
    restart privo-hostd.service
    for _ in $(seq 15); do
        # It prints once the daemon answers, whether or not the voters do.
        [ -z "$(timeout 5 /usr/bin/privo status --json 2>/dev/null)" ] || return 0
        sleep 1
    done
    say "privo-hostd DID NOT COME BACK: privo-exec, and each service that asks the voters, lets nobody in"
    say "KEEP A ROOT SHELL OPEN; \`journalctl -u privo-hostd\` says why, and \`privo pam disable sudo\` opens sudo"
    alert "privo-hostd DID NOT COME BACK after an upgrade"
}

# The files in /etc/pam.d that load the module. An editor's backup is no service.
gated_services() {
    grep -ls '^[^#]*pam_privocracy\.so' /etc/pam.d/* | sed -n '/[^~]$/s|.*/||p' | tr '\n' ' '
}

# A service whose module is gone lets nobody in. So either every line comes out, or this fails and
# every line stays.
take_pam_lines_out() {
    vendors=$(grep -ls '^[^#]*pam_privocracy\.so' /usr/lib/pam.d/* | tr '\n' ' ')
    if [ -n "$vendors" ]; then
        say "nothing was removed; first take pam_privocracy.so out of ${vendors% }"
        return 1
    fi
    services=$(gated_services)
    [ -n "$services" ] || return 0
    alert "the package is being removed; no more votes for: ${services% }"
    trap '' HUP INT TERM
    before=$(mktemp -d)
    cp -a /etc/pam.d/. "$before"
    # One may also get the line from another that is still to come, so only the end counts.
    errors=$(for service in $services; do /usr/bin/privo pam disable "$service" >/dev/null || true; done 2>&1)
    # Unlike a `disable` by hand, this is to be noticed if the package comes back.
    for service in $services; do install -D -m 644 /dev/null "$NOTES/$service" || true; done
    left=$(gated_services)
    if [ -n "$left" ]; then
        for saved in "$before"/*; do
            live=/etc/pam.d/${saved##*/}
            [ -L "$saved" ] || cmp -s "$saved" "$live" || { cp -p "$saved" "$live~new" && mv "$live~new" "$live"; }
        done
        rm -r "$before"
        trap - HUP INT TERM
        alert "the removal was refused; these still ask the voters: ${services% }"
        echo "$errors" >&2
        say "nothing was removed; first take pam_privocracy.so out of these files in /etc/pam.d: ${left% }"
        return 1
    fi
    rm -r "$before"
    trap - HUP INT TERM
    say "these services no longer ask the voters: ${services% }"
    say "whoever sudoers or another policy allowed to ask may now act WITHOUT A VOTE; review it"
}

host_removing() {
    take_pam_lines_out
    stop privo-hostd.service
}

host_forgotten() {
    rm -f /etc/systemd/system/*.wants/privo-hostd.service
    say "kept: the two accounts, the charter in /etc/privocracy, the key and the log in /var/lib/privocracy"
}
