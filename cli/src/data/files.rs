//! Which file of a folder holds which relation.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::{fs, io};

use tenet_runtime::plan::Relation;

use crate::failure::Failure;

#[derive(Clone, Copy)]
pub enum Format {
    /// A header and rows, with this byte between the cells.
    Delimited(u8),
    /// One object a line.
    JsonLines,
}

const FORMATS: [(&str, Format); 4] = [
    ("csv", Format::Delimited(b',')),
    ("tsv", Format::Delimited(b'\t')),
    ("txt", Format::Delimited(b',')),
    ("jsonl", Format::JsonLines),
];

/// The name of a relation's file. Whatever could lead out of the folder is percent-encoded.
pub fn file_name(relation: &Relation, extension: &str) -> String {
    let mut name = String::new();
    for c in relation.name.chars() {
        if matches!(c, '/' | '\\' | ':' | '%') || c.is_ascii_control() {
            name += &format!("%{:02X}", u32::from(c));
        } else {
            name.push(c);
        }
    }
    format!("{name}.{extension}")
}

/// Every name that a relation's file may have.
pub fn candidates(relation: &Relation) -> [(String, Format); 4] {
    FORMATS.map(|(extension, format)| (file_name(relation, extension), format))
}

/// The names in a folder.
pub fn list(folder: &Path) -> io::Result<BTreeSet<OsString>> {
    let entries = fs::read_dir(folder)?;
    entries.map(|entry| Ok(entry?.file_name())).collect()
}

/// The one file among a folder's `names` that holds a relation.
pub fn find(
    folder: &Path,
    names: &BTreeSet<OsString>,
    relation: &Relation,
) -> Result<(PathBuf, Format), Failure> {
    let mut present = candidates(relation)
        .into_iter()
        .filter(|(name, _)| names.contains(OsStr::new(name)));
    let (shown, relation_name) = (folder.display(), &relation.name);
    match (present.next(), present.next()) {
        (Some((name, format)), None) => Ok((folder.join(name), format)),
        (Some((first, _)), Some((second, _))) => Err(Failure::new(format_args!(
            "{shown} has two files for `{relation_name}`: {first} and {second}"
        ))),
        (None, _) => {
            let [others @ .., last] = candidates(relation).map(|(name, _)| name);
            Err(Failure::new(format_args!(
                "{shown} has no file for `{relation_name}`: expected {} or {last}",
                others.join(", ")
            )))
        }
    }
}
