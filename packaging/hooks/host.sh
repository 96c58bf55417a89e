# shellcheck shell=sh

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
    restart privo-hostd.service
    # It reads its settings only when it starts.
    if may restart rsyslog.service && systemctl --quiet is-active rsyslog.service; then
        restart rsyslog.service
    fi
}

# The files in /etc/pam.d that load the module. An editor's backup is no service.
gated_services() {
    grep -ls '^[^#]*pam_privocracy\.so' /etc/pam.d/* | sed -n '/[^~]$/s|.*/||p' | tr '\n' ' '
}

# A service whose module is gone lets nobody in. So either every line comes out, or this fails and
# every line stays.
take_pam_lines_out() {
    services=$(gated_services)
    [ -n "$services" ] || return 0
    before=$(mktemp -d)
    cp -a /etc/pam.d/. "$before"
    # One may also get the line from another that is still to come, so only the end counts.
    errors=$(for service in $services; do /usr/bin/privo pam disable "$service" >/dev/null || true; done 2>&1)
    left=$(gated_services)
    if [ -n "$left" ]; then
        for saved in "$before"/*; do
            live=/etc/pam.d/${saved##*/}
            [ -L "$saved" ] || cmp -s "$saved" "$live" || { cp -p "$saved" "$live~new" && mv "$live~new" "$live"; }
        done
        rm -r "$before"
        echo "$errors" >&2
        say "nothing was removed; first take pam_privocracy.so out of these files in /etc/pam.d: ${left% }"
        return 1
    fi
    rm -r "$before"
    say "these services no longer ask the voters: ${services% }"
    say "whoever sudoers or another policy allowed to ask may now act WITHOUT A VOTE; review it"
    logger -p authpriv.alert -t privo "the package is being removed; no more votes for: ${services% }" || true
}

host_removing() {
    take_pam_lines_out
    stop privo-hostd.service
}

host_forgotten() {
    rm -f /etc/systemd/system/*.wants/privo-hostd.service
    say "kept: the two accounts, the charter in /etc/privocracy, the key and the log in /var/lib/privocracy"
}
