//! What there is to say about one constraint, as data that is then displayed or serialized.

use indexmap::IndexSet;
use serde::Serialize;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Constraint, Cost, Lock, LockMode, Locking, Polarity, RelationKind, Write,
};

use super::chain::{self, Chains, Change, Link};
use super::words::{self, Teller};
use super::{access, verdict};
use crate::print::{Printer, name};

#[derive(Clone, Debug, Serialize)]
pub(super) struct ConstraintReport {
    pub name: String,
    pub message: Option<String>,
    pub formula: String,
    pub relations: Vec<RelationReport>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct RelationReport {
    pub relation: String,
    pub insert: WriteReport,
    pub delete: WriteReport,
    /// The columns whose update is checked, as the delete and the insert that it consists of.
    pub columns: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct WriteReport {
    pub verdict: &'static str,
    /// Why it is safe, or what is checked.
    pub summary: String,
    /// The worst of its checks.
    pub cost: Option<Cost>,
    pub checks: Vec<CheckReport>,
    pub indexes: Vec<String>,
    pub locks: Vec<LockReport>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct CheckReport {
    /// The relation written, or a view that changes with it.
    pub relation: String,
    pub write: Write,
    /// The name of the changed row in `query`.
    pub row: String,
    pub query: String,
    /// Where `query` is not a formula but rows of a view.
    pub derives: Option<Derivation>,
    pub cost: Cost,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Derivation {
    pub view: String,
    pub write: Write,
    pub recursive: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub(super) struct LockReport {
    pub mode: LockMode,
    pub key: Vec<String>,
    /// Why it is on the whole constraint, if it is.
    pub whole: Option<String>,
    /// What a row must meet to take it.
    pub filter: Option<String>,
}

impl ConstraintReport {
    pub fn new(plan: &Plan, constraint: &Constraint) -> Self {
        let chains = Chains::new(plan, constraint);
        let reporter = Reporter {
            plan,
            constraint,
            chains,
        };
        ConstraintReport {
            name: constraint.name.to_string(),
            message: constraint.message.as_deref().map(str::to_owned),
            formula: constraint.formula.to_string(),
            relations: constraint
                .polarity
                .iter()
                .map(|p| reporter.relation(p))
                .collect(),
        }
    }
}

struct Reporter<'a> {
    plan: &'a Plan,
    constraint: &'a Constraint,
    chains: Chains<'a>,
}

impl Reporter<'_> {
    fn relation(&self, polarity: &Polarity) -> RelationReport {
        let relation = self.plan.relation(polarity.relation);
        let columns = polarity.columns.iter();
        RelationReport {
            relation: relation.name.to_string(),
            insert: self.write((polarity.relation, Write::Insert), polarity.insert),
            delete: self.write((polarity.relation, Write::Delete), polarity.delete),
            columns: columns
                .map(|&id| relation.column(id).name.to_string())
                .collect(),
        }
    }

    fn write(&self, change: Change, can_break: bool) -> WriteReport {
        let verdict = verdict(can_break);
        if !can_break {
            let summary = words::safety(self.constraint, change);
            return WriteReport {
                verdict,
                summary,
                ..WriteReport::default()
            };
        }
        let chain = self.chains.of(change);
        WriteReport {
            verdict,
            summary: self.summary(&chain),
            cost: chain::cost(&chain),
            checks: chain.iter().map(|&link| self.check(link)).collect(),
            indexes: self.indexes(&chain),
            locks: self.locks(change),
        }
    }

    fn summary(&self, chain: &[Link]) -> String {
        if chain.is_empty() {
            let triggers = self.chains.triggers().into_iter();
            let triggers = triggers.map(|change| words::write(self.plan, change));
            return match &*words::enumeration(triggers, "or") {
                "" => "it needs no query of its own".to_owned(),
                triggers => {
                    format!("judged by the check of any {triggers} in the same transaction")
                }
            };
        }
        let through_views = chain.iter().any(|link| link.derives.is_some());
        let summary = |link: &Link| {
            let (relation, write) = link.cause;
            let row = words::row_name(link.scope, write);
            let summary = Teller::new(self.plan, *link, &row).summary(self.constraint);
            let relation = self.plan.relation(relation);
            if !through_views || relation.kind != RelationKind::View {
                return summary;
            }
            let verb = if write == Write::Insert {
                "gains"
            } else {
                "loses"
            };
            format!(
                "for each row that {} {verb}, {summary}",
                name(&relation.name)
            )
        };
        let own = chain.iter().filter(|link| link.derives.is_none());
        Vec::from_iter(own.map(summary).collect::<IndexSet<_>>()).join("; and ")
    }

    fn check(&self, link: Link) -> CheckReport {
        let (relation, write) = link.cause;
        let row = words::row_name(link.scope, write);
        let derives = link.derives.map(|(branch, write)| Derivation {
            view: self.plan.relation(branch.view).name.to_string(),
            write,
            recursive: self.plan.strata.iter().any(|stratum| {
                let derives = |view| stratum.branches.iter().any(|each| each.view == view);
                derives(branch.view) && derives(relation)
            }),
        });
        CheckReport {
            relation: self.plan.relation(relation).name.to_string(),
            write,
            query: Teller::new(self.plan, link, &row).query(),
            row,
            derives,
            cost: link.check.cost,
        }
    }

    fn indexes(&self, chain: &[Link]) -> Vec<String> {
        let mut used = IndexSet::new();
        for link in chain {
            let query = &link.check.query;
            let head = link.derives.iter().flat_map(|(branch, _)| &branch.head);
            let roots = query.all_conditions().chain(&link.rule.recheck).chain(head);
            used.extend(access::indexes(query));
            for id in link.scope.subqueries_of(roots) {
                used.extend(access::indexes(&link.scope.subqueries[id.index()].query));
            }
        }
        let used = used.into_iter().map(|id| &self.plan.indexes[id.index()]);
        used.map(|index| access::describe_index(self.plan, index))
            .collect()
    }

    fn locks(&self, change: Change) -> Vec<LockReport> {
        let mut reports = IndexSet::new();
        for denial in &self.constraint.denials {
            let taken = denial
                .locks
                .iter()
                .filter(|lock| (lock.relation, lock.write) == change);
            reports.extend(taken.map(|lock| self.lock(lock, &denial.locking)));
        }
        // A shared lock says nothing beside the same lock held exclusively.
        let is_subsumed = |report: &&LockReport| {
            let mode = LockMode::Exclusive;
            report.mode != mode
                && reports.contains(&LockReport {
                    mode,
                    ..(*report).clone()
                })
        };
        reports
            .iter()
            .filter(|report| !is_subsumed(report))
            .cloned()
            .collect()
    }

    fn lock(&self, lock: &Lock, locking: &Locking) -> LockReport {
        let row = words::row_name(&self.constraint.scope, lock.write);
        let scope = access::row_scope(lock.relation, &row);
        let mut printer = Printer::new(&self.plan.relations, &scope);
        LockReport {
            mode: lock.mode,
            key: lock
                .key
                .iter()
                .map(|part| printer.expression(part))
                .collect(),
            whole: match locking {
                Locking::Whole(reason) => Some(reason.to_string()),
                Locking::Keyed | Locking::Unneeded => None,
            },
            filter: (!lock.filter.is_empty()).then(|| printer.conjunction(&lock.filter)),
        }
    }
}
