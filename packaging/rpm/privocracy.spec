# scripts/packages fills in the blanks, and stages the files that this packs.

%global debug_package %{nil}
%global __os_install_post %{nil}
%global _build_id_links none
%global _buildhost privocracy
%define _rpmfilename %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm
%global use_source_date_epoch_as_buildtime 1
%global clamp_mtime_to_source_date_epoch 1

%global about With Privocracy, a privileged command runs only once the administrators have\
approved it in a secret vote.

Name: privocracy
Version: @VERSION@
Release: @REVISION@
Summary: Sudo by secret ballot
License: MIT OR Apache-2.0
Group: System/Base
Packager: @MAINTAINER@

%description
%{about}

%package common
Summary: Sudo by secret ballot: the privo command and the manual
Group: System/Base

%description common
%{about}

This package has the command that voters and hosts both need.

%package host
Summary: Sudo by secret ballot, for machines on which commands run
Group: System/Base
Requires: privocracy-common = %{version}-%{release}
Requires: pam
Requires(post): coreutils, grep, util-linux, /usr/sbin/groupadd, /usr/sbin/useradd
Requires(preun): privocracy-common, coreutils, diffutils, grep, sed, util-linux
Requires(postun): coreutils
Suggests: logrotate, rsyslog, sudo

%description host
%{about}

This package has the setuid program privo-exec, the PAM module and the host
daemon. Installing it starts nothing and enables no PAM line.

%package voter
Summary: Sudo by secret ballot, for those who vote
Group: System/Base
Requires: privocracy-common = %{version}-%{release}
Requires(post): coreutils, sed, util-linux
Requires(preun): coreutils, sed, util-linux
Requires(postun): coreutils
Suggests: curl, jq

%description voter
%{about}

This package has the voter daemon. Nothing in it runs as root.

%install
mkdir -p %{buildroot}
cp -a %{staged}/common/. %{staged}/host/. %{staged}/voter/. %{buildroot}

%post host
@HOOKS host
host_installed

%preun host
@HOOKS host
[ "$1" != 0 ] || host_removing

%postun host
@HOOKS host
[ "$1" != 0 ] || { host_forgotten && reload_units; }

%post voter
@HOOKS voter
voter_installed

%preun voter
@HOOKS voter
[ "$1" != 0 ] || voter_removing

%postun voter
@HOOKS voter
[ "$1" != 0 ] || { voter_forgotten && reload_units; }

%files common -f %{staged}/common.files

%files host -f %{staged}/host.files

%files voter -f %{staged}/voter.files

%changelog
* @DAY@ @MAINTAINER@ - @VERSION@-@REVISION@
- Built from the project's repository, whose log lists the changes.
