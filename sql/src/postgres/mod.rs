//! PostgreSQL: the whole language, judged at commit.
//!
//! | file | job |
//! | --- | --- |
//! | `design`, `native`, `cycles` | what to capture, and how to check each denial |
//! | `capture`, `truncate` | triggers that queue the changed rows, and refuse `TRUNCATE` |
//! | `judge`, `locks`, `checks`, `report` | the deferred trigger that nets, locks, checks and raises |
//! | `branch`, `gates`, `parameters` | what coordinators use, and the triggers that capture their writes and refuse others' |
//! | `script`, `preconditions`, `upkeep`, `indexes` | installing, recording and removing all that |

mod branch;
mod capture;
mod casing;
mod changes;
mod checks;
mod cycles;
mod design;
mod dialect;
mod gates;
mod indexes;
mod judge;
mod locks;
mod names;
mod native;
mod parameters;
mod preconditions;
mod report;
mod script;
mod text;
mod truncate;
mod upkeep;

use tenet_runtime::plan::{Constraint, Cost, Locking};

use crate::catalog::{Table, TableKind};
use crate::{Backend, Dialect, Guarantee, Guarantor, Moment, Script, Target, Unsupported};
pub use branch::Objects;
use design::Method;
pub use names::{name_pattern, own_schema};
pub use parameters::{parameter, parameter_type, stored_parameter};
pub use script::{Installation, rule_fingerprint};
pub use text::string;
pub use upkeep::{record_query, state_query, uninstall};

/// The version of the installed objects. It rises when an installation made by an earlier release must be replaced.
pub const FORMAT: u32 = 2;

/// PostgreSQL 13 and later.
#[derive(Clone, Copy, Debug)]
pub struct Postgres;

impl Backend for Postgres {
    fn name(&self) -> &'static str {
        "postgres"
    }

    fn title(&self) -> &'static str {
        "PostgreSQL"
    }

    fn advice(&self) -> &'static str {
        "Clients above READ COMMITTED must retry a transaction that fails with SQLSTATE 40001."
    }

    fn dialect(&self) -> Box<dyn Dialect> {
        Box::<dialect::Sql>::default()
    }

    fn guarantor<'t>(&self, target: &'t Target<'_>) -> Guarantor<'t> {
        Box::new(|rule| guarantee(target, rule))
    }

    fn script(&self, target: &Target<'_>) -> Result<Script, Unsupported> {
        Ok(Installation::new(target, &own_schema(target.name))?.into_script())
    }
}

fn guarantee(target: &Target<'_>, constraint: &Constraint) -> Result<Guarantee, Unsupported> {
    let mut notes = Vec::new();
    for read in &constraint.polarity {
        let Some(table) = target.table(read.relation) else {
            continue;
        };
        if let Some(reason) = unguardable(table) {
            return Err(reason);
        }
        if table.kind == TableKind::Partitioned {
            let name = &table.name;
            notes.push(format!(
                "attaching or detaching a partition of `{name}` is not checked"
            ));
            if read.delete && table.keys.iter().all(|key| key.deferrable) {
                notes.push(format!(
                        "`{name}` has no key, so install again after adding a partition, to guard it from TRUNCATE"
                    ));
            }
        }
    }
    rule_fingerprint(target, constraint)?;
    if native::native(target, constraint).is_some() {
        return Ok(Guarantee {
            moment: Moment::Native,
            notes: Vec::new(),
        });
    }

    let any_denial = |test: &dyn Fn(&tenet_runtime::plan::Denial, Method) -> bool| {
        let mut denials = constraint.denials.iter();
        denials.any(|denial| test(denial, design::method(target, constraint, denial)))
    };
    if any_denial(&|_, method| method == Method::Whole) {
        notes.push("a write under its views checks the whole rule again, which scans".to_owned());
    } else if any_denial(&|denial, _| {
        denial
            .rule
            .checks
            .iter()
            .any(|check| check.cost == Cost::Scan)
    }) {
        notes.push("some writes scan".to_owned());
    }
    if any_denial(&|denial, _| matches!(denial.locking, Locking::Whole(_))) {
        notes.push(
            "one lock covers the whole rule, so commits that could break it together take turns"
                .to_owned(),
        );
    }
    Ok(Guarantee {
        moment: Moment::Commit,
        notes,
    })
}

/// Why triggers would miss some writes to a table, if they would.
fn unguardable(table: &Table) -> Option<Unsupported> {
    let name = &table.name;
    Some(Unsupported(match &table.kind {
        TableKind::View => {
            format!("`{name}` is a view; declare the tables under it, and the view in the spec")
        }
        TableKind::Other(kind) => format!("`{name}` is {kind}, which triggers cannot guard"),
        TableKind::Plain if !table.children.is_empty() => {
            format!("other tables inherit from `{name}`, and triggers do not; use partitions")
        }
        TableKind::Plain | TableKind::Partitioned => return None,
    }))
}
