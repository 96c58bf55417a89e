# shellcheck shell=sh
# The files in this directory go into the maintainer scripts of both formats, and serve
# `make install` and `make uninstall` too. Nothing here starts a daemon that was not running.

PATH=$PATH:/usr/sbin:/sbin

say() {
    echo "privocracy: $*" >&2
}

# may ACTION UNIT: not without a running systemd, nor against the administrator's policy-rc.d.
may() {
    [ -d /run/systemd/system ] || return 1
    [ -x /usr/sbin/policy-rc.d ] || return 0
    /usr/sbin/policy-rc.d "$2" "$1" || [ $? != 101 ]
}

reload_units() {
    [ ! -d /run/systemd/system ] || systemctl daemon-reload || true
}

# restart UNIT: if it runs. A failure must not leave the package half installed.
restart() {
    may restart "$1" || return 0
    systemctl try-restart "$1" || say "cannot restart $1; see \`journalctl -u '$1'\`"
}

stop() {
    may stop "$1" || return 0
    systemctl stop "$1" || say "cannot stop $1"
}
