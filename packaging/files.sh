# shellcheck shell=sh disable=SC2154 # the caller sets the variables
# What each package holds, and so what `make install` installs.
#
# The caller sets `source`, `build`, `modules` (PAM's directory) and `family`, and defines
#     file MODE FROM TO
#     setting FROM TO      for a file that an administrator may edit

# shellcheck disable=SC2034
PARTS="common host voter"
DOC=/usr/share/doc/privocracy

common_files() {
    file 755 "$build/privo" /usr/bin/privo
}

host_files() {
    file 755 "$build/privo-hostd" /usr/bin/privo-hostd
    file 4755 "$build/privo-exec" /usr/bin/privo-exec
    file 644 "$build/libpam_privocracy.so" "$modules/pam_privocracy.so"
    for name in systemd/system/privo-hostd.service sysusers.d/privocracy.conf tmpfiles.d/privocracy.conf; do
        file 644 "$source/etc/$name" "/usr/lib/$name"
    done
    for name in sudoers.example host.toml.example; do
        file 644 "$source/etc/$name" "$DOC/$name"
    done
    case $family in
    debian) setting "$source/etc/pam.d/privo-exec" /etc/pam.d/privo-exec ;;
    *) setting "$source/etc/pam.d/privo-exec.$family" /etc/pam.d/privo-exec ;;
    esac
    for name in rsyslog.d/30-privocracy.conf logrotate.d/privocracy-host; do
        setting "$source/etc/$name" "/etc/$name"
    done
}

voter_files() {
    file 755 "$build/privo-voterd" /usr/bin/privo-voterd
    for name in systemd/user/privo-voterd.service systemd/system/privo-voterd@.service; do
        file 644 "$source/etc/$name" "/usr/lib/$name"
    done
    for name in chat email ntfy; do
        file 755 "$source/etc/notify/$name" "/usr/share/privocracy/notify/$name"
    done
    file 644 "$source/etc/voter.toml.example" "$DOC/voter.toml.example"
}

# write_manual DIRECTORY: the man pages, the completions and the docs, laid out as in /usr/share.
write_manual() {
    "$build/privo-manual" "$source" "$build" "$1" "$(date -u -d "@$(source_date)" +%F)"
    gzip -9nr "$1/man"
    [ "$family" != debian ] || mv "$1/zsh/site-functions" "$1/zsh/vendor-completions"
    mkdir -p "$1/doc/privocracy"
    cp -R "$source"/docs/* "$source"/etc/pam.d/privo-exec.suse "$1/doc/privocracy"
}

# manual_files PART DIRECTORY: that package's share of what write_manual left there.
manual_files() {
    for name in $(cd "$2" && find . -type f); do
        case $name in
        ./doc/*) owner=common ;;
        *privo-exec* | *privo-hostd* | *pam_privocracy*) owner=host ;;
        *privo-voterd* | *privocracy-voter*) owner=voter ;;
        *) owner=common ;;
        esac
        [ $owner != "$1" ] || file 644 "$2/$name" "/usr/share/${name#./}"
    done
}

# The time of the last commit, so that two builds of it give the same files.
source_date() {
    if [ -n "${SOURCE_DATE_EPOCH:-}" ]; then
        echo "$SOURCE_DATE_EPOCH"
    else
        git -C "$source" log -1 --format=%ct 2>/dev/null || date -r "$source/Cargo.toml" +%s
    fi
}

load_hooks() {
    for part in $PARTS; do
        # shellcheck source=/dev/null
        . "$source/packaging/hooks/$part.sh"
    done
}
