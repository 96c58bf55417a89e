# shellcheck shell=sh
# What the scripts beside this file share.

# shellcheck disable=SC2034 # used by those scripts
PROGRAMS="privo privo-exec privo-hostd privo-voterd"
CARGO_FUZZ_VERSION=0.13.2
CARGO_FUZZ=${XDG_CACHE_HOME:-${HOME:-}/.cache}/privocracy/cargo-fuzz-$CARGO_FUZZ_VERSION

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Where this machine's libpam looks for modules.
pam_directory() {
    if [ -n "${PAMDIR:-}" ]; then
        echo "$PAMDIR"
        return
    fi
    for directory in /usr/lib/"$(uname -m)"-linux-*/security /usr/lib64/security /usr/lib/*/security \
        /usr/lib/security /lib/*/security /lib64/security /lib/security; do
        if [ -f "$directory/pam_deny.so" ]; then
            echo "$directory"
            return
        fi
    done
    fail "cannot find PAM's modules; name their directory with PAMDIR"
}

# Whose names this machine's shared PAM files have. FAMILY overrides it.
pam_family() {
    case ${FAMILY:-} in
    debian | redhat | suse) echo "$FAMILY" ;;
    ?*) fail "unknown FAMILY $FAMILY; give debian, redhat or suse" ;;
    *)
        for pair in debian:common-session-noninteractive redhat:system-auth suse:common-session; do
            if [ -e "/etc/pam.d/${pair#*:}" ] || [ -e "/usr/lib/pam.d/${pair#*:}" ]; then
                echo "${pair%:*}"
                return
            fi
        done
        fail "cannot tell how this system's PAM files are named; set FAMILY to debian, redhat or suse"
        ;;
    esac
}

# Only the packages install this file. Their other files are not ours to change.
PACKAGED=/usr/share/privocracy/packaged
refuse_if_packaged() {
    [ ! -e "${DESTDIR:-}$PACKAGED" ] ||
        fail "Privocracy is installed from packages; upgrade or remove it with the package manager"
}
