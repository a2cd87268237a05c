//! Runs a plan's checks across sites.
//!
//! Each check starts from a changed row. A site is sent keys, and answers whatever it can alone: a quantifier, an
//! aggregate, or the rows that join to those keys. The coordinator combines the answers. No read takes a lock.
//!
//! The reads are not one snapshot, and need not be. While the constraint locks are held, other writers can only make
//! the rule truer for these keys, so a stale answer can never hide a violation.

mod ask;
mod change;
mod locks;
mod program;
mod reads;
mod rows;
mod search;
mod ship;
mod views;

use std::collections::{HashMap, HashSet};

use tenet_runtime::plan::{Audit, ColumnId, Constraint, RelationId, Rule, SiteId, Version};
use tenet_runtime::{Plan, Violation, Witness, WitnessRow};

pub(crate) use ask::parse_row;
pub(crate) use change::{NetChange, World};
pub(crate) use program::Program;
pub(crate) use ship::Language;

use self::ask::Questions;
use self::change::{project, unmatched};
use self::program::Stage;
use self::rows::{Groups, Rows};
use self::search::{Frame, GO_ON, STOP, Truth};
use self::views::{Fixpoint, Gains, Goal, Precision};
use crate::Refusal;
use crate::cluster::Cluster;
use crate::datum::{Datum, Row};
use crate::site::session::{Argument, Cells};

/// A transaction is refused for the first violation, so looking for all of them would be wasted work.
const WITNESS_LIMIT: usize = 10;

/// The sites, as one transaction sees them.
pub(crate) trait Sites {
    /// Whether a site's answers include the transaction's writes.
    fn shows(&self, site: SiteId) -> World;

    /// Runs a query once for each list of arguments.
    fn query(
        &mut self,
        site: SiteId,
        sql: &str,
        calls: &[Vec<Argument>],
    ) -> Result<Vec<Vec<Cells>>, Refusal>;

    /// Called during long work that asks no site.
    fn keep_alive(&mut self) -> Result<(), Refusal>;
}

/// Judges one transaction. It remembers what the sites said, so it must ask nothing before the locks are held.
pub(crate) struct Judge<'p> {
    plan: &'p Plan,
    program: &'p Program,
    /// Whether old violations do not count.
    tolerating: bool,
    change: &'p NetChange,
    sites: &'p mut dyn Sites,
    questions: Questions<'p>,
    groups: HashMap<(*const Stage, World), Groups>,
    goals: HashMap<Goal, Rows>,
    fixpoints: HashMap<usize, Fixpoint>,
    gains: HashMap<(usize, World), Gains>,
    /// The rows that are new to a relation, in some of its columns.
    new_rows: HashMap<(RelationId, Vec<ColumnId>), HashSet<Vec<Datum>>>,
}

/// Why a check could not be finished.
enum Stop {
    /// It needs an answer that has been put off.
    Later,
    Overflow,
    Refused(Refusal),
}

type Judged<T> = Result<T, Stop>;

impl<'p> Judge<'p> {
    pub fn new(cluster: &'p Cluster, change: &'p NetChange, sites: &'p mut dyn Sites) -> Self {
        Judge {
            plan: &cluster.plan,
            program: &cluster.program,
            tolerating: cluster.terms().allow_existing,
            change,
            sites,
            questions: Questions::default(),
            groups: HashMap::new(),
            goals: HashMap::new(),
            fixpoints: HashMap::new(),
            gains: HashMap::new(),
            new_rows: HashMap::new(),
        }
    }

    /// Fails if the change breaks one of the chosen constraints.
    pub fn verdict(&mut self, chosen: &[bool]) -> Result<(), Refusal> {
        let mut violations = Vec::new();
        for (position, constraint) in self.plan.constraints.iter().enumerate() {
            if !chosen[position] || !self.is_threatened(constraint) {
                continue;
            }
            let witnesses = self
                .witnesses(position)
                .map_err(|stop| stop.at(constraint))?;
            if !witnesses.is_empty() {
                violations.push(Violation::new(
                    constraint,
                    witnesses.len() as u64,
                    witnesses,
                ));
            }
        }
        match violations.is_empty() {
            true => Ok(()),
            false => Err(Refusal::Rejected(violations)),
        }
    }

    /// Whether the polarity table calls for any check of a rule.
    fn is_threatened(&self, rule: &Constraint) -> bool {
        rule.polarity.iter().any(|cell| {
            let has = |world| !self.noticed(cell.relation, world, &cell.columns).is_empty();
            self.change.touches(cell.relation)
                && ((cell.insert && has(World::After)) || (cell.delete && has(World::Before)))
        })
    }

    /// The stored rows that only this world has, to a rule that reads these columns.
    fn noticed(&self, relation: RelationId, world: World, columns: &[ColumnId]) -> Vec<Row> {
        // An offender is tolerated, and its twin under another key is not.
        let key = self.plan.relation(relation).key.iter().flatten();
        let columns = columns.iter().chain(key.filter(|_| self.tolerating));
        self.change
            .noticed(relation, world, &Vec::from_iter(columns.copied()))
    }

    fn witnesses(&mut self, position: usize) -> Judged<Vec<Witness>> {
        let constraint = &self.plan.constraints[position];
        let tolerating = self.tolerating && constraint.audit != Audit::Transition;
        let unit = &self.program.constraints[position];
        let (mut witnesses, mut in_doubt) = (Vec::new(), false);
        for (denial, searches) in constraint.denials.iter().zip(&unit.checks) {
            let (rule, mut seen) = (&denial.rule, HashSet::new());
            let mut consider = |judge: &mut Judge<'p>, frame: &mut Frame<'p>, truth| {
                let binding: Vec<Row> = rule.variables.iter().map(|it| frame.row(*it)).collect();
                if !seen.insert(binding) {
                    return GO_ON;
                }
                // An overflow may lie on the way from the changed row, and not in the rule at all.
                let truth = match truth {
                    Truth::InDoubt => judge.test(frame, rule.body.all_conditions())?,
                    sure => sure,
                };
                in_doubt |= truth == Truth::InDoubt;
                if truth == Truth::Yes && !(tolerating && judge.is_old(frame, constraint, rule)?) {
                    witnesses.push(judge.witness(frame, constraint, rule)?);
                }
                if witnesses.len() < WITNESS_LIMIT {
                    GO_ON
                } else {
                    STOP
                }
            };
            for (check, search) in rule.checks.iter().zip(searches) {
                let changed = constraint.scope.variable(check.row);
                let precision = match changed.version {
                    Version::Inserted | Version::Deleted => Precision::Exact,
                    Version::Current | Version::Either => Precision::AtLeast,
                };
                let mut frame = Frame::new(unit, World::After);
                let seeds = self.seeds(check, changed.relation, World::After, precision)?;
                let has_enough = self.in_rounds(seeds, |judge, row| {
                    frame.bind(check.row, row.clone());
                    let flow = judge.search(&mut frame, search, &mut |judge, frame, truth| {
                        judge.at_once(|judge| consider(judge, frame, truth))
                    });
                    Ok(flow?.is_break())
                })?;
                if has_enough {
                    return Ok(witnesses);
                }
            }
        }
        // One sure violation breaks a rule, whatever overflowed in its other bindings.
        match in_doubt && witnesses.is_empty() {
            true => Err(Stop::Overflow),
            false => Ok(witnesses),
        }
    }

    /// Whether a binding's rows were there before the transaction, and broke the rule then.
    fn is_old(&mut self, frame: &Frame<'p>, constraint: &Constraint, rule: &Rule) -> Judged<bool> {
        for &variable in &rule.variables {
            let relation = constraint.scope.variable(variable).relation;
            let read = rule.columns_read(&constraint.scope, variable).iter();
            let key = self.plan.relation(relation).key.iter().flatten();
            let identity = (relation, read.chain(key).copied().collect::<Vec<_>>());
            if !self.new_rows.contains_key(&identity) {
                let gained = self.only_in(relation, World::After, Precision::Exact)?;
                let lost = self.only_in(relation, World::Before, Precision::Exact)?;
                let new = unmatched(gained, &lost, &identity.1);
                let new = new.iter().map(|row| project(row, &identity.1)).collect();
                self.new_rows.insert(identity.clone(), new);
            }
            if self.new_rows[&identity].contains(&project(&frame.row(variable), &identity.1)) {
                return Ok(false);
            }
        }
        let mut before = frame.clone();
        before.world = World::Before;
        Ok(self.test(&mut before, rule.body.all_conditions())? == Truth::Yes)
    }

    fn witness(
        &mut self,
        frame: &mut Frame<'p>,
        constraint: &Constraint,
        rule: &Rule,
    ) -> Judged<Witness> {
        let mut witness = Witness::default();
        for &id in &rule.variables {
            let (variable, row) = (constraint.scope.variable(id), frame.row(id));
            let relation = self.plan.relation(variable.relation);
            let values = row.iter().map(Datum::value);
            witness
                .rows
                .push(WitnessRow::new(&variable.name, relation, values));
        }
        for shown in &constraint.shown {
            if shown.variables.iter().all(|id| rule.variables.contains(id)) {
                let value = self.evaluate(frame, &shown.value)?;
                if value != Datum::Overflow {
                    witness
                        .values
                        .push((shown.label.as_ref().into(), value.value()));
                }
            }
        }
        Ok(witness)
    }
}

impl Stop {
    fn at(self, constraint: &Constraint) -> Refusal {
        match self {
            Stop::Refused(refusal) => refusal,
            Stop::Later => Refusal::Error(format!(
                "`{}` was left unchecked",
                constraint.name.escape_debug()
            )),
            Stop::Overflow => Refusal::Error(format!(
                "overflow in constraint `{}`: a computed value does not fit its type",
                constraint.name.escape_debug()
            )),
        }
    }
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Stop {
        Stop::Refused(refusal)
    }
}
