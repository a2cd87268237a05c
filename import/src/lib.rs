//! Reads SQL as Tenet specs and changes. It does no I/O.
//!
//! ```
//! let sql = "CREATE TABLE account (id int PRIMARY KEY, balance numeric CHECK (balance >= 0));";
//! let import = tenet_import::from_sql(sql, &tenet_import::Options::default());
//! assert!(import.spec.contains("forall a in account: a.balance >= 0;"));
//! assert!(import.omissions.is_empty());
//! ```
//!
//! | module | turns | into |
//! | --- | --- | --- |
//! | `text` | a file | statements, tokens and parsed expressions |
//! | `schema` | definitions | tables with their rules, still in SQL |
//! | `translate` | SQL's expressions and queries | terms with the same meaning, or a reason why not |
//! | `term` | a term | the language's syntax, or its value for a row |
//! | `spec` | a schema | a spec that compiles |
//! | `script` | `INSERT`, `UPDATE` and `DELETE` | transactions of an engine, or of any [`Writer`] |

mod dialect;
mod omission;
mod schema;
mod script;
mod spec;
mod term;
mod text;
mod translate;

pub use dialect::Dialect;
pub use omission::Omission;
pub use script::{Cells, Decide, Ending, Script, ScriptTransaction, Writer};

use schema::Schema;

/// A result, or the reason why some SQL is not taken.
type Result<T> = std::result::Result<T, String>;

/// How to read a schema.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Whose SQL it is. Without one, a file is searched for signs.
    pub dialect: Option<Dialect>,
    /// Translate rules about text even where the database compares it otherwise than the language does.
    pub ignore_collations: bool,
}

/// A schema as a spec.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Import {
    /// The text of a spec that compiles.
    pub spec: String,
    /// How many relations it declares.
    pub relations: usize,
    /// How many keys and constraints it declares.
    pub rules: usize,
    /// What it lacks. The spec lists these too, as comments.
    pub omissions: Vec<Omission>,
}

/// Translates the definitions in a file of SQL, such as a dump.
pub fn from_sql(sql: &str, options: &Options) -> Import {
    let mut schema = Schema::new(options.dialect.unwrap_or_else(|| Dialect::of(sql)));
    schema.read(sql);
    spec::write(&schema, options)
}

/// Translates the statements with which a live database describes itself, one in each text.
pub fn from_definitions(definitions: &[String], options: &Options) -> Import {
    let mut schema = Schema::new(options.dialect.unwrap_or_default());
    definitions
        .iter()
        .for_each(|sql| schema.read_definition(sql));
    spec::write(&schema, options)
}
