//! Which rules the coordinator enforces, and which writes must therefore go through it.

use serde::{Deserialize, Serialize};
use tenet_runtime::Plan;
use tenet_runtime::plan::{ColumnId, Constraint, Expr, Lock, Locking, RelationId, Write};

use crate::nulls::is_null_guard;
use crate::{Backend, Target, fingerprint, sites_of};

/// A kind of write that is refused unless the coordinator makes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Guard<'a> {
    /// The rule that it could break.
    pub constraint: &'a Constraint,
    pub relation: RelationId,
    pub write: Write,
    /// An update is refused only if it changes one of these columns.
    pub columns: &'a [ColumnId],
    /// A row is refused only if these are all true of it: the new row for an insert, the old for a delete.
    pub filter: &'a [Expr],
}

/// What a site records of its installation, for coordinators to read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Terms {
    format: u32,
    /// [`Terms::fingerprint`] of the plan.
    pub plan: String,
    /// The name of the site.
    pub site: String,
    /// As in [`Target`].
    pub allow_existing: bool,
    /// As in [`Target`].
    pub trusting: bool,
    /// As in [`Target`].
    pub delegated: Vec<String>,
}

impl Terms {
    /// The version of these terms, and of the tables that coordinators use.
    const FORMAT: u32 = 1;

    /// What tells a plan from any other, whatever [`guard_nulls`](crate::guard_nulls) has added to it.
    pub fn fingerprint(plan: &Plan) -> String {
        let declared = plan.constraints.iter().filter(|it| !is_null_guard(it));
        let plan = Plan {
            constraints: declared.cloned().collect(),
            ..plan.clone()
        };
        fingerprint(&plan.to_json())
    }

    /// The form in which they are stored.
    pub fn text(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// Reads the stored form, unless it is damaged or of another version.
    pub fn parse(text: &str) -> Option<Terms> {
        let terms: Terms = serde_json::from_str(text).ok()?;
        (terms.format == Self::FORMAT).then_some(terms)
    }

    /// Sixteen hexadecimal digits for all of them. A coordinator writes only where it finds the stamp that it knows.
    pub fn stamp(&self) -> String {
        fingerprint(&self.text())
    }
}

impl<'a> Target<'a> {
    /// What the installation records for coordinators.
    pub fn terms(&self) -> Terms {
        Terms {
            format: Terms::FORMAT,
            plan: Terms::fingerprint(self.plan),
            site: self.plan.sites[self.site.index()].to_string(),
            allow_existing: self.allow_existing,
            trusting: self.trusting,
            delegated: self.delegated.to_vec(),
        }
    }

    /// The rules within the site that its triggers cannot enforce, which are fit to be [`Target::delegated`].
    pub fn beyond_triggers(&self, backend: &dyn Backend) -> Vec<String> {
        let mut names = self.delegated.to_vec();
        // Whether a rule is refused can depend on those beside it.
        loop {
            let rest = Target {
                delegated: &names,
                ..*self
            };
            let rules = rest.constraints().map(|(_, rule)| rule);
            let guarantor = backend.guarantor(&rest);
            let refused = rules.filter(|rule| guarantor(rule).is_err());
            let refused: Vec<String> = refused.map(|rule| rule.name.to_string()).collect();
            drop(guarantor);
            if refused.is_empty() {
                return names;
            }
            names.extend(refused);
        }
    }

    /// The rules that read the site's data and are left to the coordinator.
    pub fn coordinated(&self) -> impl Iterator<Item = &'a Constraint> + use<'a> {
        let target = *self;
        self.rules().filter(move |rule| target.is_coordinated(rule))
    }

    pub(crate) fn is_coordinated(&self, rule: &Constraint) -> bool {
        sites_of(self.plan, rule).len() > 1 || self.delegated.iter().any(|it| *it == rule.name)
    }

    /// The writes to the site that could break a rule of the coordinator's.
    pub(crate) fn guards(&self) -> Vec<Guard<'a>> {
        let is_here = |relation| self.plan.relation(relation).site == Some(self.site);
        let mut guards = Vec::new();
        for guard in self.coordinated().flat_map(threats) {
            if is_here(guard.relation) && !guards.contains(&guard) {
                guards.push(guard);
            }
        }
        guards
    }
}

impl Guard<'_> {
    /// What a refused writer is told.
    pub fn message(&self) -> String {
        format!(
            "this write could break \"{}\", so it must go through the Tenet coordinator (tenet serve)",
            self.constraint.name
        )
    }
}

/// The writes that could break a rule. Its locks know them row by row; where it has none, the polarity table serves.
fn threats(constraint: &Constraint) -> Vec<Guard<'_>> {
    let mut denials = constraint.denials.iter();
    if denials.all(|it| it.locking != Locking::Unneeded) {
        let locks = constraint.denials.iter().flat_map(|denial| &denial.locks);
        return locks.map(|lock| of_lock(constraint, lock)).collect();
    }
    let mut guards = Vec::new();
    for cell in &constraint.polarity {
        for (write, is_unsafe) in [(Write::Insert, cell.insert), (Write::Delete, cell.delete)] {
            guards.extend(is_unsafe.then_some(Guard {
                constraint,
                relation: cell.relation,
                write,
                columns: &cell.columns,
                filter: &[],
            }));
        }
    }
    guards
}

fn of_lock<'a>(constraint: &'a Constraint, lock: &'a Lock) -> Guard<'a> {
    Guard {
        constraint,
        relation: lock.relation,
        write: lock.write,
        columns: &lock.columns,
        filter: &lock.filter,
    }
}
