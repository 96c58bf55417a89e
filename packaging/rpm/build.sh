# shellcheck shell=sh disable=SC2034,SC2154 # the variables are shared with scripts/packages

build_rpms() {
    family=redhat
    modules=/usr/lib$([ "$(getconf LONG_BIT)" = 32 ] || echo 64)/security
    stage rpm
    # rpm finds what a library needs only if it is executable.
    chmod 755 "$work/rpm/host$modules/pam_privocracy.so"
    for name in LICENSE-APACHE LICENSE-MIT; do
        install -D -m 644 "$source/$name" "$work/rpm/common/usr/share/licenses/privocracy/$name"
    done
    for part in $PARTS; do
        rpm_files "$work/rpm/$part" >"$work/rpm/$part.files"
    done
    # A scriptlet's comments and percent signs must get past rpm's macros.
    fill "$source/packaging/rpm/privocracy.spec" | while IFS= read -r line; do
        case $line in
        '@HOOKS '*) hooks "${line#* }" | sed 's/%/%%/g' ;;
        *) printf '%s\n' "$line" ;;
        esac
    done >"$work/rpm/privocracy.spec"
    rpmbuild --quiet -bb --dbpath "$work/rpm/database" --define "_topdir $work/rpm/top" \
        --define "_rpmdir $work/out" --define "staged $work/rpm" \
        --define "_binary_payload $([ "${QUICK:-}" = yes ] && echo w0.gzdio || echo w6.xzdio)" \
        "$work/rpm/privocracy.spec"
}

# rpm_files TREE: its list for %files. It owns only the directories that are named for the project.
rpm_files() {
    find "$1" -mindepth 1 -type d -path "$1/*privocracy*" -printf '%%dir /%P\n'
    find "$1" -type f -printf '%m /%P\n' | while read -r mode path; do
        case $path in
        /etc/*) printf '%%config(noreplace) ' ;;
        /usr/share/licenses/*) printf '%%license ' ;;
        esac
        echo "%attr($mode,root,root) $path"
    done
}
