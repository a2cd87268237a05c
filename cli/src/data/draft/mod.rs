//! A first spec for a folder of tables.
//!
//! [`survey`] gives each file's columns their types. The folder is then loaded as `check` would load it,
//! so the [`rules`] that are found in it are sure to hold there.

mod rules;
mod survey;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use tenet_compiler::written_name;
use tenet_runtime::Loader;
use tenet_runtime::plan::Column;

use super::{Conventions, files, load};
use crate::failure::Failure;
use crate::names::{essence, snake_case};
use crate::report::Progress;
use crate::wording::{Printable, counted};
use rules::Reference;

const WIDTH: usize = 100;

/// Leaves room under the language's limit for a rule that is named after a relation and a column.
const LONGEST_NAME: usize = 120;

pub struct Draft {
    /// The text of a spec that compiles, and that the folder keeps.
    pub spec: String,
    pub relations: usize,
    pub rules: usize,
    /// What was left out or left as text. The spec lists these too, as comments.
    pub remarks: Vec<String>,
}

/// A relation to be.
struct Outline {
    name: String,
    columns: Vec<Column>,
    /// Empty if it has none.
    key: Vec<usize>,
}

pub fn draft(folder: &Path, conventions: &Conventions) -> Result<Draft, Failure> {
    let mut remarks = Vec::new();
    let mut outlines = outlines(folder, conventions, &mut remarks)?;
    if outlines.is_empty() {
        let (folder, reasons) = (folder.display(), remarks.iter());
        let reasons: String = reasons.map(|it| format!("; {it}")).collect();
        return Err(Failure::new(format_args!(
            "{folder} has no table to import, as a .csv, .tsv, .txt or .jsonl file{reasons}"
        )));
    }

    let bare: String = outlines.iter().map(declaration).collect();
    let compiled = tenet_compiler::compile("the draft", &bare).map_err(Failure::Spec)?;
    let mut loader = Loader::new(compiled.plan)?;
    load(folder, conventions, &mut loader)?;
    let _progress = Progress::new("Looking for keys");
    let references = rules::find(&mut outlines, &loader.finish()?);

    let mut spec =
        "-- A draft. Its rules hold for today's rows; keep those that must always hold.\n"
            .to_owned();
    spec.extend(remarks.iter().map(|it| format!("-- {}\n", Printable(it))));
    spec.extend(outlines.iter().map(declaration));
    let mut names = BTreeMap::new();
    spec.extend((references.iter()).map(|it| constraint(&outlines, it, &mut names)));
    let keys = outlines.iter().filter(|it| !it.key.is_empty()).count();
    Ok(Draft {
        spec,
        relations: outlines.len(),
        rules: keys + references.iter().filter(|it| it.dangling == 0).count(),
        remarks,
    })
}

fn outlines(
    folder: &Path,
    conventions: &Conventions,
    remarks: &mut Vec<String>,
) -> Result<Vec<Outline>, Failure> {
    let names = files::list(folder).map_err(|e| Failure::io("read the folder", folder, &e))?;
    let _progress = Progress::new("Reading the tables");
    let (mut outlines, mut taken) = (Vec::new(), BTreeMap::<String, &OsString>::new());
    for file in &names {
        let path = folder.join(file);
        let Some((stem, format)) = files::split(file) else {
            continue;
        };
        // Hidden files, and the lock files of spreadsheets.
        if stem.starts_with(['.', '~']) || path.is_dir() {
            continue;
        }
        let (name, shown) = (snake_case(stem), file.display());
        if !is_nameable(&name) {
            remarks.push(format!(
                "{shown} is left out: no relation can have its name"
            ));
            continue;
        }
        let may_be_prose = path
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("txt"));
        let mut own_remarks = Vec::new();
        let columns = match survey::columns(&path, format, &name, conventions, &mut own_remarks) {
            Ok(columns) if columns.len() > usize::from(may_be_prose) => columns,
            Err(failure) if !may_be_prose => return Err(failure),
            Err(Failure::Other(reason)) => {
                remarks.push(format!("{shown} is left out as no table ({reason})"));
                continue;
            }
            _ => {
                remarks.push(format!("{shown} is left out as no table"));
                continue;
            }
        };
        if let Some(other) = taken.insert(essence(stem).collect(), file) {
            let (folder, other) = (folder.display(), other.display());
            return Err(Failure::new(format_args!(
                "{folder} has two files for `{name}`: {other} and {shown}"
            )));
        }
        remarks.append(&mut own_remarks);
        let key = Vec::new();
        outlines.push(Outline { name, columns, key });
    }
    Ok(outlines)
}

fn is_nameable(name: &str) -> bool {
    (1..=LONGEST_NAME).contains(&name.chars().count()) && !name.contains(char::is_control)
}

fn declaration(outline: &Outline) -> String {
    let member = |column: &Column| {
        let optional = if column.nullable { "?" } else { "" };
        format!("{}: {}{optional}", written_name(&column.name), column.ty)
    };
    let mut members: Vec<_> = outline.columns.iter().map(member).collect();
    if !outline.key.is_empty() {
        let key = outline.key.iter();
        let names: Vec<_> = key
            .map(|&it| written_name(&outline.columns[it].name))
            .collect();
        members.push(format!("key ({})", names.join(", ")));
    }
    let head = format!("relation {}", written_name(&outline.name));
    let line = format!("{head} ({});", members.join(", "));
    match line.chars().count() <= WIDTH {
        true => format!("\n{line}\n"),
        false => format!("\n{head} (\n  {}\n);\n", members.join(",\n  ")),
    }
}

/// `names` counts the uses of each rule's name.
fn constraint(
    outlines: &[Outline],
    reference: &Reference,
    names: &mut BTreeMap<String, usize>,
) -> String {
    let (from, to) = (&outlines[reference.from], &outlines[reference.to]);
    let (column, key) = (&from.columns[reference.column], &to.columns[to.key[0]]);
    let mut name = format!("{}_{}_exists", from.name, &*column.name);
    let uses = names.entry(name.clone()).or_default();
    *uses += 1;
    if *uses > 1 {
        name += &format!("_{uses}");
    }
    let [name, from, to, own, key] =
        [&*name, &*from.name, &*to.name, &*column.name, &*key.name].map(written_name);
    let filter = match column.nullable {
        true => format!(" where x.{own} is not null"),
        false => String::new(),
    };
    let formula = format!("forall x in {from}{filter}: exists y in {to}: y.{key} = x.{own};");
    match reference.dangling {
        0 => format!("\nconstraint {name}:\n  {formula}\n"),
        rows => format!(
            "\n-- Likely meant, but broken by {}:\n-- constraint {name}:\n--   {formula}\n",
            counted(rows, "row")
        ),
    }
}
