//! From a checked spec to its plan.
//!
//! | pass | takes | gives |
//! | --- | --- | --- |
//! | `implicit` | keys and items | the constraints that they stand for |
//! | `normalise` | a formula | conjunctions, with negation pushed inward |
//! | `denials` | a negated constraint | rules that must have no bindings |
//! | `occurrences` | a rule | the writes that can give it a binding |
//! | `checks`, `order`, `access` | an occurrence | a query from the changed row, and its indexes |
//! | `reach`, `locks` | a denial and the views under it | the polarity table and the locks |
//! | `closures` | what each constraint reads | view closures, and global data |

mod access;
mod checks;
mod closures;
mod constraint;
mod contradiction;
mod cost;
mod denials;
mod equalities;
mod exprs;
mod implicit;
mod indexes;
mod locks;
mod normalise;
mod occurrences;
mod order;
mod pairs;
mod planner;
mod reach;
mod scope;
mod symmetry;
mod views;
mod warnings;

use tenet_runtime::plan::{FORMAT_VERSION, Forbid, Plan};

use crate::diagnostic::Diagnostic;
use crate::spec::Spec;

pub(crate) fn plan(spec: Spec, forbids: Vec<Forbid>, warnings: &mut Vec<Diagnostic>) -> Plan {
    let mut relations = spec.relations;
    let mut indexes = indexes::Indexes::default();
    let (strata, views) = views::plan(spec.strata, &relations, &mut indexes, warnings);

    let mut constraints = Vec::new();
    for written in spec.constraints {
        let span = written.span.clone();
        let planned = constraint::plan(written, &relations, &views, &mut indexes);
        warnings.extend(warnings::of_constraint(&planned, span, &relations));
        constraints.push(planned);
    }
    constraints.extend(implicit::plan(&relations, &views, &mut indexes));

    let closures = closures::closures(&relations, &constraints);
    let theorem = closures::mark_global_data(&mut relations, &constraints);
    Plan {
        version: FORMAT_VERSION,
        sites: spec.sites.into(),
        relations: relations.into(),
        indexes: indexes.finish(),
        strata: strata.into(),
        constraints: constraints.into(),
        closures,
        theorem,
        transactions: spec.transactions.into(),
        forbids: forbids.into(),
    }
}
