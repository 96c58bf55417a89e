//! A real disk under the daemons. The rest of the sandbox is in memory, where a sync costs nothing.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use nix::mount::{MsFlags, mount};

use crate::Result;
use crate::record::{Disk, Samples};

/// Where the voters and the host keep their state.
const STATE: [(&str, &str); 2] = [("voters", "/home"), ("host", "/var/lib/privocracy")];
const SYNCS: u64 = 40;

pub(crate) fn examine(directory: &Path) -> Result<Disk> {
    let found = Command::new("findmnt").args(["-n", "-o", "FSTYPE,OPTIONS", "-T"]).arg(directory).output();
    let found = String::from_utf8(found.map_err(|error| format!("cannot run findmnt: {error}"))?.stdout)?;
    // Of mounts in one place, the last is on top.
    let top = found.lines().last().and_then(|line| line.split_once(' '));
    let (file_system, options) = top.ok_or("findmnt does not know the file system")?;
    let skips_syncs =
        |option: &str| option.ends_with("volatile") || ["nobarrier", "barrier=0"].contains(&option);
    let is_volatile = ["tmpfs", "ramfs"].contains(&file_system) || options.trim().split(',').any(skips_syncs);

    let file = tempfile::tempfile_in(directory)?;
    let pass = || -> Result<f64> {
        let sync = |page| {
            let start = Instant::now();
            file.write_all_at(&[1; 4096], page * 4096)?;
            file.sync_all().map(|()| start.elapsed().as_secs_f64() * 1e3)
        };
        Ok(Samples::try_from((0..SYNCS).map(sync).collect::<std::io::Result<Vec<_>>>()?)?.median())
    };
    Ok(Disk { file_system: file_system.into(), is_volatile, append_ms: pass()?, overwrite_ms: pass()? })
}

/// Inside the sandbox, before anything is installed: puts the state's directories on the disk.
pub(crate) fn attach() {
    let (disk, none) = (privo_sandbox::shared("disk"), None::<&str>);
    mount(none, &disk, none, MsFlags::MS_REMOUNT | MsFlags::MS_BIND, none).expect("a writable --out");
    for (name, target) in STATE {
        fs::create_dir(disk.join(name)).unwrap();
        fs::create_dir_all(target).unwrap();
        mount(Some(&disk.join(name)), target, none, MsFlags::MS_BIND, none).unwrap();
    }
}

/// Fails if a daemon's file is anywhere else.
pub(crate) fn assert_holds(file: &Path) {
    let device = |path: &Path| fs::metadata(path).unwrap().dev();
    assert!(device(file) == device(&privo_sandbox::shared("disk")), "{} is not on the disk", file.display());
}
