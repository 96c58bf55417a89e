# shellcheck shell=sh disable=SC2034,SC2154 # the variables are shared with scripts/packages

build_debs() {
    family=debian
    modules=/usr/lib/$(dpkg-architecture -qDEB_HOST_MULTIARCH)/security
    stage deb
    # Where dpkg's tools expect a source package.
    mkdir "$work/deb/debian"
    for name in control changelog; do
        fill "$source/packaging/deb/$name" >"$work/deb/debian/$name"
    done
    for part in $PARTS; do
        (cd "$work/deb" && build_deb "$part")
    done
}

build_deb() {
    package=privocracy-$1 tree=$1
    gzip -9n <debian/changelog >changelog.gz
    file 644 changelog.gz "/usr/share/doc/$package/changelog.Debian.gz"
    { cat "$source/packaging/deb/copyright" && sed '1,4d; s/^$/./; s/^/ /' "$source/LICENSE-MIT"; } >copyright
    file 644 copyright "/usr/share/doc/$package/copyright"
    overrides=$source/packaging/deb/$1.lintian-overrides
    [ ! -f "$overrides" ] || file 644 "$overrides" "/usr/share/lintian/overrides/$package"

    mkdir "$tree/DEBIAN"
    [ ! -d "$tree/etc" ] || find "$tree/etc" -type f -printf '/etc/%P\n' | sort >"$tree/DEBIAN/conffiles"
    (cd "$tree" && find usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
    if [ "$1" != common ]; then
        # shellcheck disable=SC2016 # for the script to expand
        {
            deb_script "$1" postinst '[ "$1" != configure ] || '"$1"_installed
            deb_script "$1" prerm '[ "$1" != remove ] || '"$1"_removing
            deb_script "$1" postrm '[ "$1" != purge ] || '"$1"_forgotten '[ "$1" != remove ] || reload_units'
        }
    fi

    find "$tree" -type f \( -path '*/usr/bin/*' -o -name '*.so' \) \
        -exec dpkg-shlibdeps --warnings=0 -T"$1.substvars" {} +
    dpkg-gencontrol -p"$package" -P"$tree" -T"$1.substvars" -ffiles
    dpkg-deb --root-owner-group -Z"$([ "${QUICK:-}" = yes ] && echo none || echo xz)" \
        --build "$tree" "$work/out" >/dev/null
}

# deb_script PART NAME LINE...
deb_script() {
    script=$1/DEBIAN/$2
    { echo '#!/bin/sh' && hooks "$1" && shift 2 && printf '\n%s' "$@" && echo; } >"$script"
    chmod 755 "$script"
}
