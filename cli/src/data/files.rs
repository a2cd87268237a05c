//! Which file of a folder holds which relation.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::{fs, io};

use tenet_runtime::Plan;
use tenet_runtime::plan::Relation;

use crate::failure::Failure;
use crate::names::alike;

#[derive(Clone, Copy)]
pub enum Format {
    /// A header and rows, most likely with this byte between the cells.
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

/// The names that a relation's file has if it is named exactly.
pub fn exact_names(relation: &Relation) -> [String; 4] {
    FORMATS.map(|(extension, _)| file_name(relation, extension))
}

/// The stem and the format of a name that a data file may have.
pub fn split(name: &OsStr) -> Option<(&str, Format)> {
    let (stem, extension) = name.to_str()?.rsplit_once('.')?;
    let mut formats = FORMATS.into_iter();
    let (_, format) = formats.find(|(it, _)| it.eq_ignore_ascii_case(extension))?;
    Some((stem, format))
}

/// The files among `names` that hold a relation: those named exactly, or else in other case or spacing.
pub fn holding<'n>(
    names: &'n BTreeSet<OsString>,
    plan: &Plan,
    relation: &Relation,
) -> Vec<&'n OsString> {
    let exact = exact_names(relation);
    let exact = exact.iter().filter_map(|name| names.get(OsStr::new(name)));
    let exact: Vec<_> = exact.collect();
    if !exact.is_empty() {
        return exact;
    }
    let is_only_for_it = |stem: &str| {
        let mut others = plan.stored_relations().map(|(_, other)| &other.name);
        let mut is_contested = || others.any(|it| *it != relation.name && alike(stem, it));
        stem == &*relation.name || (alike(stem, &relation.name) && !is_contested())
    };
    let is_taken = |name: &OsStr| {
        let mut relations = plan.stored_relations();
        relations.any(|(_, other)| exact_names(other).iter().any(|it| name == OsStr::new(it)))
    };
    (names.iter())
        .filter(|name| split(name).is_some_and(|(stem, _)| is_only_for_it(stem)) && !is_taken(name))
        .collect()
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
    plan: &Plan,
    relation: &Relation,
) -> Result<(PathBuf, Format), Failure> {
    let present = holding(names, plan, relation).into_iter();
    let mut present = present.filter_map(|name| Some((name, split(name)?.1)));
    let (shown, relation_name) = (folder.display(), &relation.name);
    match (present.next(), present.next()) {
        (Some((name, format)), None) => Ok((folder.join(name), format)),
        (Some((first, _)), Some((second, _))) => Err(Failure::new(format_args!(
            "{shown} has two files for `{relation_name}`: {} and {}",
            first.display(),
            second.display()
        ))),
        (None, _) => {
            let [others @ .., last] = exact_names(relation);
            Err(Failure::new(format_args!(
                "{shown} has no file for `{relation_name}`: expected {} or {last}{}",
                others.join(", "),
                near_miss(names, relation).unwrap_or_default()
            )))
        }
    }
}

/// A hint at a file that may have been meant, such as a second download or a workbook.
fn near_miss(names: &BTreeSet<OsString>, relation: &Relation) -> Option<String> {
    names.iter().find_map(|file| {
        let name = file.to_str()?;
        let mut ends = name.match_indices(['.', '(', ' ', '-', '_']);
        let is_near = ends.any(|(end, _)| alike(&name[..end], &relation.name));
        let extension = name.rsplit_once('.')?.1.to_ascii_lowercase();
        let advice = match &*extension {
            "xlsx" | "xls" | "xlsm" | "ods" | "numbers" => "save it as CSV",
            "gz" | "zip" => "unpack it",
            _ => split(file).map(|_| "rename it")?,
        };
        is_near.then(|| format!("; if {name} is meant, {advice}"))
    })
}

/// The files of a folder that may be data.
pub fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let names = list(folder).unwrap_or_default().into_iter();
    names
        .filter(|name| split(name).is_some())
        .map(|name| folder.join(name))
}
