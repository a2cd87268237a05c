//! Writing a state as a folder of CSV files.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{self, Path, PathBuf};

use tempfile::TempDir;
use tenet_runtime::plan::{RelationId, Type};
use tenet_runtime::{Engine, Plan, Value};

use super::nulls::has_null_lines;
use super::{Conventions, csv, files, header, replace};
use crate::failure::Failure;
use crate::interrupt;
use crate::report::Progress;

/// A folder to save a state in.
pub struct Destination {
    /// Absolute, and not a symbolic link.
    folder: PathBuf,
}

impl Destination {
    /// Finds out whether saving can work, before there is any work to lose.
    pub fn new(folder: &Path, plan: &Plan) -> Result<Self, Failure> {
        let _unbroken = interrupt::postpone();
        Self::prepare(folder, plan).map_err(|error| Failure::io("save to", folder, &error))
    }

    fn prepare(folder: &Path, plan: &Plan) -> io::Result<Self> {
        let folder = match fs::canonicalize(folder) {
            Ok(found) if found.is_dir() => found,
            Ok(_) => return Err(io::Error::other("it is not a folder")),
            Err(error) if error.kind() == ErrorKind::NotFound && !folder.is_symlink() => {
                path::absolute(folder)?.components().collect()
            }
            Err(error) => return Err(error),
        };
        let data_names = data_names(&folder, plan)?;
        if let Some(name) = data_names.iter().find(|name| folder.join(name).is_dir()) {
            let message = format!("{} in it is a folder", name.display());
            return Err(io::Error::other(message));
        }
        if is_mount_point(&folder) {
            let message = "a mount point cannot be swapped; name a folder inside it";
            return Err(io::Error::other(message));
        }
        let destination = Destination { folder };
        let stage = destination.stage()?;
        for (_, relation) in plan.stored_relations() {
            File::create_new(stage.path().join(files::file_name(relation, "csv")))?;
        }
        Ok(destination)
    }

    /// Replaces the folder's data files with the engine's state, all at once.
    pub fn save(&self, engine: &Engine, conventions: &Conventions) -> Result<(), Failure> {
        let _unbroken = interrupt::postpone();
        let _progress = Progress::new("Saving");
        let outdated = || data_names(&self.folder, engine.plan());
        self.write(engine, conventions)
            .and_then(|stage| replace::files(&self.folder, stage, &outdated()?))
            .map_err(|error| Failure::io("save to", &self.folder, &error))
    }

    /// An empty folder beside the destination, and no more open to others than it is.
    fn stage(&self) -> io::Result<TempDir> {
        let parent = self.folder.parent().ok_or(ErrorKind::InvalidInput)?;
        fs::create_dir_all(parent)?;
        let stage = TempDir::with_prefix_in(".tenet-save-", parent)?;
        copy_permissions(&self.folder, stage.path())?;
        Ok(stage)
    }

    fn write(&self, engine: &Engine, conventions: &Conventions) -> io::Result<TempDir> {
        let (stage, present) = (self.stage()?, names_in(&self.folder)?);
        for (id, relation) in engine.plan().stored_relations() {
            let name = files::file_name(relation, "csv");
            let path = stage.path().join(&name);
            let mut out = BufWriter::with_capacity(128 << 10, File::create_new(&path)?);
            for old in files::holding(&present, engine.plan(), relation) {
                copy_permissions(&self.folder.join(old), &path)?;
            }
            write_relation(&mut out, engine, id, conventions)?;
            out.into_inner()?.sync_all()?;
        }
        Ok(stage)
    }
}

fn names_in(folder: &Path) -> io::Result<BTreeSet<OsString>> {
    match files::list(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(BTreeSet::new()),
        result => result,
    }
}

/// The files from which the spec's relations would be loaded. No other is touched.
fn data_names(folder: &Path, plan: &Plan) -> io::Result<BTreeSet<OsString>> {
    let present = names_in(folder)?;
    let relations = plan.stored_relations();
    let held = relations.flat_map(|(_, relation)| files::holding(&present, plan, relation));
    Ok(held.cloned().collect())
}

#[cfg(unix)]
fn is_mount_point(folder: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let device = |path: &Path| fs::metadata(path).map(|metadata| metadata.dev());
    matches!((device(folder), device(&folder.join(".."))), (Ok(own), Ok(outer)) if own != outer)
}

#[cfg(not(unix))]
fn is_mount_point(_: &Path) -> bool {
    false
}

fn copy_permissions(from: &Path, to: &Path) -> io::Result<()> {
    match fs::metadata(from) {
        Ok(metadata) => fs::set_permissions(to, metadata.permissions()),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    }
}

fn write_relation(
    out: &mut impl Write,
    engine: &Engine,
    id: RelationId,
    conventions: &Conventions,
) -> io::Result<()> {
    let relation = engine.plan().relation(id);
    let (columns, null) = (&relation.columns, conventions.null_marker());
    let names = columns.iter().map(|c| Value::Text((*c.name).into()));
    write_record(out, names, "", |_| false)?;

    // Quotes keep a row from passing for a header.
    let is_all_text = columns.iter().all(|it| it.ty == Type::Text);
    let is_special = |text: &str| match &columns[..] {
        _ if text == null => true,
        [only] => header::could_name(&only.name, text),
        all => is_all_text && all.iter().any(|it| *it.name == *text),
    };
    let would_be_skipped = columns.len() == 1 && !has_null_lines(relation, conventions);
    let written_null = if would_be_skipped { null } else { "" };
    let mut rows = engine.rows(id);
    rows.try_for_each(|row| match interrupt::is_waiting() {
        true => Err(io::Error::other("interrupted")),
        false => write_record(out, row.values(), written_null, is_special),
    })
}

fn write_record<'a>(
    out: &mut impl Write,
    values: impl Iterator<Item = Value<'a>>,
    null: &str,
    is_special: impl Fn(&str) -> bool,
) -> io::Result<()> {
    for (place, value) in values.enumerate() {
        if place > 0 {
            out.write_all(b",")?;
        }
        match value {
            Value::Null => out.write_all(null.as_bytes())?,
            Value::Text(text) => csv::write_text(out, &text, is_special(&text))?,
            other => write!(out, "{other}")?,
        }
    }
    out.write_all(b"\n")
}
