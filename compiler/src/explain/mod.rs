//! Why each write is safe or checked, and what the check costs and locks.

pub(crate) mod access;
pub(crate) mod chain;
mod display;
mod report;
mod sagas;
pub(crate) mod words;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Serialize, Serializer};
use tenet_runtime::Plan;
use tenet_runtime::plan::{Constraint, RelationId, Theorem};

use self::report::ConstraintReport;
use self::sagas::{ForbidReport, TransactionReport};
use crate::nearest_name;
use crate::print::escaped;

/// A plan explained. It displays as text for people, and serializes as the JSON of `tenet explain`.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    /// By constraint, then by relation.
    polarity: BTreeMap<String, BTreeMap<String, Cell>>,
    /// Sorted. In JSON each stands under every one of its members.
    #[serde(serialize_with = "by_member")]
    closures: Vec<Vec<String>>,
    constraints: Vec<ConstraintReport>,
    global: Vec<String>,
    local: Vec<String>,
    theorem: u8,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    transactions: Vec<TransactionReport>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    forbids: Vec<ForbidReport>,
}

#[derive(Clone, Debug, Serialize)]
struct Cell {
    insert: &'static str,
    delete: &'static str,
    columns: Vec<String>,
}

/// The plan has no constraint of the name that was asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownConstraint {
    name: String,
    nearest: Option<String>,
}

/// Explains one constraint or `forbid`, or all of them.
pub fn explain(plan: &Plan, constraint: Option<&str>) -> Result<Explanation, UnknownConstraint> {
    let is_chosen = |each: &&Constraint| constraint.is_none_or(|name| each.name == name);
    let chosen: Vec<&Constraint> = plan.constraints.iter().filter(is_chosen).collect();
    let forbids = plan.forbids.iter();
    let forbids = forbids.filter(|each| constraint.is_none_or(|name| each.name == name));
    let forbids: Vec<ForbidReport> = forbids.map(|each| ForbidReport::new(plan, each)).collect();
    if let (Some(name), [], []) = (constraint, &chosen[..], &forbids[..]) {
        let names = plan.constraints.iter().map(|each| &*each.name);
        let names = names.chain(plan.forbids.iter().map(|each| &*each.name));
        let nearest = nearest_name(name, names);
        let (name, nearest) = (name.to_owned(), nearest.map(str::to_owned));
        return Err(UnknownConstraint { name, nearest });
    }
    let data = |global| {
        let all = plan.stored_relations();
        sorted_names(
            plan,
            all.filter(|(_, r)| r.global == global).map(|(id, _)| id),
        )
    };
    Ok(Explanation {
        polarity: chosen
            .iter()
            .map(|c| (c.name.to_string(), cells(plan, c)))
            .collect(),
        closures: closures(plan),
        constraints: chosen
            .iter()
            .map(|c| ConstraintReport::new(plan, c))
            .collect(),
        global: data(true),
        local: data(false),
        theorem: match plan.theorem {
            Theorem::Three => 3,
            Theorem::Four => 4,
        },
        transactions: match constraint.is_some() && forbids.is_empty() {
            true => Vec::new(),
            false => Vec::from_iter(plan.transactions.iter().map(TransactionReport::new)),
        },
        forbids,
    })
}

fn cells(plan: &Plan, constraint: &Constraint) -> BTreeMap<String, Cell> {
    let mut cells = BTreeMap::new();
    for polarity in &constraint.polarity {
        let relation = plan.relation(polarity.relation);
        let columns = polarity.columns.iter();
        let cell = Cell {
            insert: verdict(polarity.insert),
            delete: verdict(polarity.delete),
            columns: columns
                .map(|&id| relation.column(id).name.to_string())
                .collect(),
        };
        cells.insert(relation.name.to_string(), cell);
    }
    cells
}

fn verdict(can_break: bool) -> &'static str {
    if can_break { "check" } else { "safe" }
}

fn closures(plan: &Plan) -> Vec<Vec<String>> {
    let closures = plan.closures.iter();
    let mut closures = Vec::from_iter(closures.map(|it| sorted_names(plan, it.iter().copied())));
    closures.sort();
    closures
}

fn by_member<S: Serializer>(closures: &[Vec<String>], serializer: S) -> Result<S::Ok, S::Error> {
    let members = closures
        .iter()
        .flat_map(|all| all.iter().map(move |member| (member, all)));
    serializer.collect_map(BTreeMap::from_iter(members))
}

fn sorted_names(plan: &Plan, ids: impl Iterator<Item = RelationId>) -> Vec<String> {
    let mut names: Vec<String> = ids.map(|id| plan.relation(id).name.to_string()).collect();
    names.sort();
    names
}

impl fmt::Display for UnknownConstraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "there is no constraint `{}`", escaped(&self.name))?;
        match &self.nearest {
            Some(nearest) => write!(f, "; did you mean `{}`?", escaped(nearest)),
            None => Ok(()),
        }
    }
}

impl std::error::Error for UnknownConstraint {}
