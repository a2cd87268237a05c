//! `tenet import`

use std::path::{Path, PathBuf};

use tenet_coordinator::site::{self, Access, Address};
use tenet_import::{Dialect, Options};

use super::Outcome;
use crate::data::{self, Conventions};
use crate::failure::Failure;
use crate::input::Input;
use crate::report;
use crate::report::style::WARNING;
use crate::wording::{Printable, counted};

/// Write a spec from a database's schema, a file of SQL, or a folder of tables
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet import postgres://app@localhost/shop -o shop.tenet
  tenet import schema.sql
  tenet import export/ -o draft.tenet
  pg_dump --schema-only shop | tenet import -")]
pub struct Import {
    /// A database's URL, a file of definitions such as a dump, a data folder, or - for standard input
    #[arg(value_name = "URL|FILE.sql|DIR")]
    source: PathBuf,

    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Whose SQL the file is [default: judged from its text]
    #[arg(long, value_name = "NAME")]
    dialect: Option<DialectName>,

    /// Translate rules about text even where the database compares it otherwise than by code point
    #[arg(long)]
    ignore_collations: bool,

    #[command(flatten)]
    conventions: Conventions,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DialectName {
    Standard,
    #[value(alias = "postgresql")]
    Postgres,
    Sqlite,
    #[value(alias = "mysql")]
    Mariadb,
}

impl Import {
    pub fn execute(self) -> Result<Outcome, Failure> {
        if self.source.is_dir() {
            return self.draft();
        }
        let mut options = Options::default();
        options.ignore_collations = self.ignore_collations;
        options.dialect = self.dialect.map(|name| match name {
            DialectName::Standard => Dialect::Standard,
            DialectName::Postgres => Dialect::Postgres,
            DialectName::Sqlite => Dialect::Sqlite,
            DialectName::Mariadb => Dialect::Mariadb,
        });
        let import = self.read(options)?;

        report::aside(|out| {
            let mut omissions = import.omissions.iter();
            omissions.try_for_each(|it| writeln!(out, "{WARNING}not translated{WARNING:#}: {it}"))
        });
        if import.relations == 0 {
            return Err(Failure::new("there is no table to import"));
        }
        self.write(&import.spec)?;
        if self.output.is_some() || !import.omissions.is_empty() {
            let (relations, rules) = (
                counted(import.relations as u64, "relation"),
                counted(import.rules as u64, "rule"),
            );
            let omitted = import.omissions.len();
            report::aside(|out| {
                writeln!(
                    out,
                    "Imported {relations} and {rules}; {omitted} not translated."
                )
            });
        }
        Ok(Outcome::Passed)
    }

    fn draft(&self) -> Result<Outcome, Failure> {
        if self.dialect.is_some() {
            return Err(Failure::new("--dialect is for SQL, not for a folder"));
        }
        let draft = data::draft(&self.source, &self.conventions)?;
        report::aside(|out| {
            let mut remarks = draft.remarks.iter();
            remarks.try_for_each(|it| writeln!(out, "{WARNING}note{WARNING:#}: {}", Printable(it)))
        });
        self.write(&draft.spec)?;
        if self.output.is_some() {
            let relations = counted(draft.relations as u64, "relation");
            let rules = counted(draft.rules as u64, "rule");
            report::aside(|out| writeln!(out, "Drafted {relations} and {rules}."));
        }
        Ok(Outcome::Passed)
    }

    fn write(&self, spec: &str) -> Result<(), Failure> {
        let database = Address::new(self.source.to_string_lossy());
        let inputs = [database.file().unwrap_or(&self.source)];
        report::file::write_or_print(self.output.as_deref(), &inputs, spec)
    }

    fn read(&self, mut options: Options) -> Result<tenet_import::Import, Failure> {
        let source = self.source.to_string_lossy();
        if source.contains("://") || source.starts_with("sqlite:") {
            if self.dialect.is_some() {
                return Err(Failure::new(
                    "--dialect is for files; a database has its own",
                ));
            }
            let address = Address::new(source);
            let definitions = site::connect(&address, Access::Read)?.definitions()?;
            options.dialect = Some(match address.scheme() {
                "sqlite" => Dialect::Sqlite,
                "mysql" | "mariadb" => Dialect::Mariadb,
                _ => Dialect::Postgres,
            });
            return Ok(tenet_import::from_definitions(&definitions, &options));
        }
        let input = match self.source == Path::new("-") {
            true => Input::standard()?,
            false => Input::open(&self.source)?,
        };
        let sql = input.into_dump()?;
        if sql.starts_with("SQLite format 3\0") {
            return Err(Failure::new(format_args!(
                "{source} is a database, not SQL; import sqlite:{source}"
            )));
        }
        Ok(tenet_import::from_sql(&sql, &options))
    }
}
