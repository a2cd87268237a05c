//! Replacing several files of a folder in one step.
//!
//! The new files wait in a sibling folder, the stage, which trades places with the real one. That
//! alone would strand the real folder's subfolders, and any shell that is inside it. So while it is out
//! of sight it gets the new files too, and then the two trade places again. At every moment the path
//! leads to all of the old files or to all of the new ones.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;
use std::{fs, io};

use tempfile::TempDir;

use super::files::list;

/// Puts the files of `stage` in `folder`, in place of any whose name is `outdated`.
pub fn files(folder: &Path, stage: TempDir, outdated: &BTreeSet<OsString>) -> io::Result<()> {
    // From here on it may hold the user's files, so a failure must leave it be.
    let stage = stage.keep();
    let result = if folder.exists() {
        replace(folder, &stage, outdated)
    } else {
        sync(&stage).and_then(|()| fs::rename(&stage, folder))
    };
    result.map_err(|error| {
        let stage = stage.display();
        io::Error::other(format!("{error}; whatever it lacks is kept in {stage}"))
    })?;
    folder.parent().map_or(Ok(()), sync)
}

fn replace(folder: &Path, stage: &Path, outdated: &BTreeSet<OsString>) -> io::Result<()> {
    let (new, old) = (list(stage)?, list(folder)?);
    for name in old.difference(outdated) {
        // This only keeps other files in sight between the exchanges, so it may fail.
        let _ = fs::hard_link(folder.join(name), stage.join(name));
    }
    sync(stage)?;
    exchange(folder, stage)?;
    folder.parent().map_or(Ok(()), sync)?;

    let (stand_in, real) = (folder, stage);
    for name in old.intersection(outdated) {
        fs::remove_file(real.join(name))?;
    }
    for name in &new {
        link_or_copy(&stand_in.join(name), &real.join(name))?;
    }
    sync(real)?;
    exchange(folder, stage)?;

    for name in list(stage)? {
        if new.contains(&name) || old.contains(&name) {
            fs::remove_file(stage.join(name))?;
        } else {
            // Someone made it between the exchanges.
            fs::rename(stage.join(&name), folder.join(&name))?;
        }
    }
    fs::remove_dir(stage)
}

fn link_or_copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::hard_link(from, to).or_else(|_| {
        let mut copy = fs::File::create_new(to)?;
        io::copy(&mut fs::File::open(from)?, &mut copy)?;
        copy.sync_all()
    })
}

/// Makes two folders trade places.
fn exchange(folder: &Path, stage: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        use rustix::io::Errno;

        match renameat_with(CWD, folder, CWD, stage, RenameFlags::EXCHANGE) {
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
            result => return Ok(result?),
        }
    }
    exchange_in_steps(folder, stage)
}

/// For file systems with no atomic exchange. The folder is missing for a moment, but never mixed.
fn exchange_in_steps(folder: &Path, stage: &Path) -> io::Result<()> {
    let aside = stage.with_extension("old");
    fs::rename(folder, &aside)?;
    if let Err(error) = fs::rename(stage, folder) {
        fs::rename(&aside, folder)?;
        return Err(error);
    }
    fs::rename(&aside, stage)
}

/// Makes the names in a folder durable, on the systems that let a folder be opened for that.
fn sync(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        fs::File::open(folder)?.sync_all()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folders_trade_places_without_an_atomic_exchange() {
        let root = TempDir::new().unwrap();
        let (folder, stage) = (root.path().join("a"), root.path().join(".b"));
        fs::create_dir_all(folder.join("old")).unwrap();
        fs::create_dir_all(stage.join("new")).unwrap();
        exchange_in_steps(&folder, &stage).unwrap();
        assert!(folder.join("new").exists() && stage.join("old").exists());
        assert_eq!(list(root.path()).unwrap().len(), 2);

        exchange_in_steps(&folder, &root.path().join("missing")).unwrap_err();
        assert!(folder.join("new").exists());
    }
}
