//! SQLite: triggers that any client can run, and a deferred foreign key that vetoes the commit.

mod audit;
mod depth;
mod enforce;
mod indexes;
mod installation;
mod names;
mod syntax;
mod values;

use tenet_runtime::plan::{Constraint, Type};

pub use self::audit::Function;
pub use self::enforce::Object;
use self::enforce::{Builder, Enforcement};
pub use self::installation::Installation;
pub use self::names::Names;
pub use self::syntax::{Affinity, UuidForm, identifier, schema};
use self::values::TriggerSql;
use crate::{Backend, Dialect, Guarantee, Guarantor, Moment, Script, Target, Unsupported};

/// The back end for SQLite 3.40 and later.
#[derive(Clone, Copy, Debug)]
pub struct Sqlite;

impl Backend for Sqlite {
    fn name(&self) -> &'static str {
        "sqlite"
    }

    fn title(&self) -> &'static str {
        "SQLite"
    }

    fn advice(&self) -> &'static str {
        "Each connection that writes must first run `PRAGMA foreign_keys = ON; PRAGMA recursive_triggers = ON;`."
    }

    fn dialect(&self) -> Box<dyn Dialect> {
        Box::new(audit::AuditSql::new())
    }

    fn guarantor<'t>(&self, target: &'t Target<'_>) -> Guarantor<'t> {
        Box::new(|rule| guarantee(target, rule))
    }

    fn script(&self, target: &Target<'_>) -> Result<Script, Unsupported> {
        Ok(Installation::of(target)?.script(indexes::needed(target), target.create_indexes))
    }
}

fn guarantee(target: &Target<'_>, constraint: &Constraint) -> Result<Guarantee, Unsupported> {
    let dialect = TriggerSql::new(target.name);
    let mut own = Enforcement::default();
    Builder::new(target, &dialect).enforce(constraint, &mut own)?;

    for &relation in own.watched.keys() {
        enforce::require_triggers(target, relation)?;
    }

    let mut notes = Vec::new();
    for &relation in &own.scanning {
        notes.push(format!(
            "a write to `{}` that could break it evaluates the whole rule",
            target.plan.relation(relation).name
        ));
    }
    let has_decimals = own.watched.iter().any(|(&relation, columns)| {
        columns
            .iter()
            .any(|&id| target.plan.relation(relation).column(id).ty == Type::Decimal)
    });
    if has_decimals {
        notes.push("a decimal of more than 15 digits, stored or computed, is an error".to_owned());
    }
    if enforce::keeps_item(target, constraint) {
        notes.push("the item's first value is kept from the moment that it is set".to_owned());
    } else if target.allow_existing {
        notes
            .push("a tolerated violation counts as repaired from the moment that it is".to_owned());
    }
    Ok(Guarantee {
        moment: Moment::Commit,
        notes,
    })
}
