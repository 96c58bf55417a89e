# shellcheck shell=bash disable=SC2154 # the caller sets `work` and `cgroups`
# Debian machines under systemd-nspawn, on a bridge that leads nowhere else. Each has the account
# `admin`, who may use sudo.

MACHINES=(vote1 vote2 vote3 vote4 web1)
INCLUDED=systemd-sysv,dbus-user-session,libpam-systemd,sudo,rsyslog,logrotate,procps,man-db,curl,jq
PATIENCE=120
declare -A supervisors

# make_root TAR
make_root() {
    local suite
    suite=${SUITE:-$(grep -qx ID=debian /etc/os-release && sed -n 's/^VERSION_CODENAME=//p' /etc/os-release || echo stable)}
    mmdebstrap --quiet --mode=root --variant=apt --format=tar --include=$INCLUDED "$suite" "$1.new"
    mv "$1.new" "$1"
}

# layer NAME: a root of its own in $work/NAME.
layer() {
    mkdir -p "$work/$1" "$work/layers/$1"/{upper,work}
    mount -t overlay overlay "$work/$1" \
        -o "lowerdir=$work/base,upperdir=$work/layers/$1/upper,workdir=$work/layers/$1/work"
}

# make_machines TAR
make_machines() {
    local machine number=0
    mkdir "$work/base"
    tar -C "$work/base" -xf "$1"
    chroot "$work/base" useradd --create-home --shell /bin/bash admin
    echo 'admin ALL = (ALL) NOPASSWD: ALL' >"$work/base/etc/sudoers.d/admin"
    chmod 440 "$work/base/etc/sudoers.d/admin"
    # The kernel's log is not the machine's, and no name server is in reach.
    sed -i /imklog/d "$work/base/etc/rsyslog.conf"
    sed -i 's/^hosts:.*/hosts: files/' "$work/base/etc/nsswitch.conf"
    rm -f "$work"/base/etc/{hostname,resolv.conf} "$work"/base/etc/systemd/system/timers.target.wants/*
    echo 127.0.0.1 localhost >"$work/base/etc/hosts"

    mount -t tmpfs tmpfs /run
    ip link add name bridge0 up type bridge
    for machine in "${MACHINES[@]}"; do
        number=$((number + 1))
        echo "10.0.0.$number $machine.example.org $machine" >>"$work/base/etc/hosts"
        ip netns add "$machine"
        ip link add "$machine" up master bridge0 type veth peer name eth0 netns "$machine"
        ip -n "$machine" address add "10.0.0.$number/24" dev eth0
        ip -n "$machine" link set eth0 up
        ip -n "$machine" link set lo up
    done
    for machine in "${MACHINES[@]}"; do
        layer "$machine"
    done
}

boot() {
    local machine cgroup
    for machine in "${MACHINES[@]}"; do
        (
            # Each systemd takes the whole of the control group that it starts in.
            for cgroup in "${cgroups[@]}"; do
                cgroup=$(mktemp -d "$cgroup/$machine.XXX")
                chmod 755 "$cgroup"
                echo $BASHPID >"$cgroup/cgroup.procs"
            done
            exec systemd-nspawn --quiet --boot --register=no --keep-unit --console=passive --resolv-conf=off \
                --link-journal=no --network-namespace-path="/run/netns/$machine" --directory="$work/$machine"
        ) </dev/null >"$work/$machine.console" 2>&1 &
        supervisors[$machine]=$!
    done
    for machine in "${MACHINES[@]}"; do
        eventually is_up "$machine"
    done
}

is_up() {
    [[ $(enter "$1" systemctl is-system-running) =~ running|degraded ]]
}

shut_down() {
    kill -TERM "${supervisors[@]}"
    wait "${supervisors[@]}"
}

# enter MACHINE COMMAND...
enter() {
    local init
    init=$(pgrep --exact --parent "${supervisors[$1]}" systemd) &&
        timeout $PATIENCE nsenter --target "$init" --mount --uts --ipc --net --pid \
            env -i HOME=/root PATH=/usr/sbin:/usr/bin "${@:2}"
}

# as ACCOUNT MACHINE SCRIPT: in a login session, and up to its first failure.
as() {
    local file
    file=$(mktemp "$work/$2/opt/script.XXXXXX")
    echo "$3" >"$file"
    chmod 644 "$file"
    enter "$2" systemd-run --quiet --pipe --wait --collect \
        runuser --login "$1" --command "exec bash -eo pipefail /opt/${file##*/}" 2>&1 | cat
}

# on MACHINE SCRIPT: as admin. It prints only if the script fails, and leaves the output in `said`.
on() {
    said=$(as admin "$@" </dev/null) || fail "line ${BASH_LINENO[0]}, on $1: $2"$'\n'"$said"
}

# root MACHINE SCRIPT: the same as root, as at the console.
root() {
    said=$(enter "$1" bash -eo pipefail -c "$2" 2>&1 </dev/null) ||
        fail "line ${BASH_LINENO[0]}, as root on $1: $2"$'\n'"$said"
}

# eventually COMMAND...
eventually() {
    local deadline=$((SECONDS + PATIENCE))
    until said=$("$@" 2>&1 </dev/null); do
        ((SECONDS < deadline)) || fail "line ${BASH_LINENO[0]}: gave up waiting for $*"$'\n'"$said"
        sleep 0.5
    done
}

# give MACHINE FILE...: puts them in admin's home.
give() {
    install -m 644 -t "$work/$1/home/admin" "${@:2}"
}

show_journals() {
    local machine
    for machine in "${!supervisors[@]}"; do
        echo "---- $machine"
        enter "$machine" journalctl --no-pager --lines 12 -t privo-hostd -t privo-voterd -t privo-exec ||
            tail "$work/$machine.console"
    done
}
