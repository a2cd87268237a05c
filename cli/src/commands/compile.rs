//! `tenet compile`

use std::path::PathBuf;

use tenet_compiler::emit;
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::{BACKENDS, Target, guard_nulls};

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::file;
use crate::sites;

/// Show which writes can break which rules, or emit the compiled plan
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet compile shop.tenet
  tenet compile shop.tenet --emit rust -o src/plan.rs
  tenet compile shop.tenet --emit postgres -o migrations/rules.sql")]
pub struct Compile {
    #[command(flatten)]
    spec: Spec,

    /// What to write [default: table]
    #[arg(long, value_name = "FORM")]
    emit: Option<Form>,

    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The same as --emit json
    #[arg(long)]
    json: bool,

    /// For SQL: the site to write it for, if the spec has several
    #[arg(long, value_name = "NAME")]
    site: Option<String>,

    /// For SQL: what keeps this installation apart from others in the database [default: main]
    #[arg(long, value_parser = sites::installation_name)]
    name: Option<String>,

    /// For SQL: tolerate the violations that are already there
    #[arg(long)]
    allow_existing: bool,

    /// For SQL: also create the indexes that the checks need
    #[arg(long)]
    create_indexes: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    /// The polarity table: for each relation and rule, the writes that need a check
    Table,
    /// The whole plan, which the runtime can load
    Json,
    /// The rules as Datalog denials
    Datalog,
    /// The plan as static Rust data
    Rust,
    /// A script that installs the rules in PostgreSQL
    Postgres,
    /// A script that installs the rules in SQLite
    Sqlite,
    /// A script that installs the rules in MariaDB
    Mariadb,
}

impl Compile {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let form = match (self.emit, self.json) {
            (None | Some(Form::Json), true) => Form::Json,
            (Some(_), true) => {
                return Err(Failure::new("--json and --emit ask for different forms"));
            }
            (form, false) => form.unwrap_or(Form::Table),
        };
        let has_sql_options = self.site.is_some()
            || self.name.is_some()
            || self.allow_existing
            || self.create_indexes;
        if has_sql_options && !matches!(form, Form::Postgres | Form::Sqlite | Form::Mariadb) {
            return Err(Failure::new(
                "--site, --name, --allow-existing and --create-indexes need --emit postgres, sqlite or mariadb",
            ));
        }
        let plan = self.spec.compile()?;
        let mut text = match form {
            Form::Table => emit::table(&plan),
            Form::Json => plan.to_json(),
            Form::Datalog => emit::datalog(&plan),
            Form::Rust => emit::rust(&plan),
            Form::Postgres => self.script(&plan, "postgres")?,
            Form::Sqlite => self.script(&plan, "sqlite")?,
            Form::Mariadb => self.script(&plan, "mariadb")?,
        };
        if !text.ends_with('\n') {
            text.push('\n');
        }
        file::write_or_print(self.output.as_deref(), &[&self.spec.path], &text)?;
        Ok(Outcome::Passed)
    }

    fn script(&self, plan: &Plan, database: &str) -> Result<String, Failure> {
        let backend = BACKENDS.iter().find(|backend| backend.name() == database);
        let backend = backend
            .ok_or_else(|| Failure::new(format_args!("there is no back end for {database}")))?;
        let site = match (&self.site, &*plan.sites) {
            (Some(name), _) => sites::named(plan, name)?,
            (None, [_]) => SiteId(0),
            (None, several) => {
                let names = several.join("`, `");
                return Err(Failure::new(format_args!(
                    "a script is for one site; choose among `{names}` with --site NAME"
                )));
            }
        };
        let plan = guard_nulls(plan, site, None);
        let mut target = Target::new(&plan, site);
        target.name = self.name.as_deref().unwrap_or(Target::DEFAULT_NAME);
        target.allow_existing = self.allow_existing;
        target.create_indexes = self.create_indexes;
        let delegated = match plan.sites.len() {
            1 => Vec::new(),
            _ => target.beyond_triggers(*backend),
        };
        target.delegated = &delegated;
        let compiled = target
            .compile(*backend)
            .map_err(tenet_coordinator::Error::Refused)?;
        Ok(compiled.script.text)
    }
}
