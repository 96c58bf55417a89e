# shellcheck shell=sh
# What the scripts beside this file share.

# shellcheck disable=SC2034 # used by those scripts
PROGRAMS="privo privo-exec privo-hostd privo-voterd"
CARGO_FUZZ_VERSION=0.13.2
CARGO_FUZZ=${XDG_CACHE_HOME:-$HOME/.cache}/privocracy/cargo-fuzz-$CARGO_FUZZ_VERSION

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
