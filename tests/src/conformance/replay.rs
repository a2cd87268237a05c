//! Sends transactions to a database with rules installed, and compares what happens with an oracle.

use std::collections::BTreeSet;

use tenet_coordinator::Options;
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::{Moment, Target};

use super::Suite;
use crate::model::{Case, Change, Row, Spec, State};
use crate::property::Tally;
use crate::servers::{Kind, TestDatabase};
use crate::{ensure, naive};

/// The rules that going from one state to another breaks.
pub(super) type Oracle<'a> = &'a dyn Fn(&State, &State) -> BTreeSet<String>;

/// A statement, and the state that it leaves.
type Step = (String, State);

impl Suite {
    /// Creates a case's tables, installs the rules of its plan that the database does not refuse, and tries
    /// its transactions. It answers with the rules that the oracle says each one breaks.
    pub(super) fn replay(
        &self,
        database: &TestDatabase,
        case: &Case,
        plan: &Plan,
        oracle: Oracle<'_>,
        tally: &mut Tally,
    ) -> Result<Vec<BTreeSet<String>>, String> {
        let Case {
            spec, transactions, ..
        } = case;
        database.clear();
        let mut client = database.client();
        self.create(&mut client, spec, &case.state);
        let plan = enforceable(database, plan, tally);
        let mut site = super::open(database, &plan);
        let mut options = Options::default();
        options.allow_existing = self.allow_existing;
        site.install(&options)
            .map_err(|error| format!("install: {error}"))?;
        let problems = site.verify(Target::DEFAULT_NAME);
        ensure!(problems == Ok(Vec::new()), "verify: {problems:?}");

        let (mut state, mut verdicts) = (case.state.clone(), Vec::new());
        for (number, transaction) in transactions.iter().enumerate() {
            let steps = self.steps(spec, &state, transaction);
            let mut states = Vec::from_iter(
                [&state]
                    .into_iter()
                    .chain(steps.iter().map(|(_, state)| state)),
            );
            let after = states[steps.len()].clone();
            if self.moment == Moment::Commit {
                states = vec![&state, &after];
            }
            let is_installed = |rule: &String| plan.constraints.iter().any(|own| own.name == *rule);
            let broken = |pair: &[&State]| {
                oracle(pair[0], pair[1])
                    .into_iter()
                    .filter(is_installed)
                    .collect()
            };
            let mut broken = states.windows(2).map(broken);
            let broken = broken
                .find(|rules: &BTreeSet<_>| !rules.is_empty())
                .unwrap_or_default();

            let statements = Vec::from_iter(steps.iter().map(|(sql, _)| sql));
            match client.transact(&statements) {
                Ok(()) => {
                    ensure!(
                        broken.is_empty(),
                        "t{number} is accepted, but breaks {broken:?}: {statements:#?}"
                    );
                    state = after;
                }
                Err(error) => {
                    // SQLite's error at commit cannot say why.
                    let is_named = broken
                        .iter()
                        .any(|rule| self.kind == Kind::Sqlite || error.message.contains(rule));
                    ensure!(
                        (self.is_violation)(&error) && is_named,
                        "t{number} breaks {broken:?}, and fails with {error}: {statements:#?}"
                    );
                }
            }
            tally.note("transaction");
            tally.note(if broken.is_empty() {
                "accepted"
            } else {
                "rejected"
            });
            verdicts.push(broken);
        }
        state.iter_mut().for_each(|rows| rows.sort());
        let contents = self.contents(&mut client, spec);
        ensure!(
            contents == state,
            "the tables hold {contents:?}, not {state:?}"
        );
        Ok(verdicts)
    }

    fn steps(&self, spec: &Spec, before: &State, transaction: &[Change]) -> Vec<Step> {
        let (mut state, mut steps) = (before.clone(), Vec::new());
        for change in transaction {
            let after = naive::apply(spec, &state, std::slice::from_ref(change));
            match change {
                Change::Delete(id, _) | Change::Update(id, ..)
                    if self.moment == Moment::Row && !state[*id].is_empty() =>
                {
                    for row in state[*id].clone() {
                        steps.extend(self.one_row(spec, &mut state, change, row));
                    }
                }
                _ => steps.push((self.statement(spec, &state, change), after.clone())),
            }
            state = after;
        }
        steps
    }

    /// Makes a delete or an update of one copy of a row, if it selects that row.
    fn one_row(&self, spec: &Spec, state: &mut State, change: &Change, row: Row) -> Option<Step> {
        let (id, whole) = (change.relation(), row.iter().cloned().enumerate().collect());
        let (selection, narrowed) = match change {
            Change::Delete(_, selection) => (selection, Change::Delete(id, whole)),
            Change::Update(_, selection, set) => {
                (selection, Change::Update(id, whole, set.clone()))
            }
            Change::Insert(..) => return None,
        };
        if selection
            .iter()
            .any(|(column, datum)| row[*column] != *datum)
        {
            return None;
        }
        let sql = format!("{} LIMIT 1", self.statement(spec, state, &narrowed));
        let mut alone = spec.empty_state();
        alone[id].push(row);
        *state = naive::difference(state, &alone);
        let changed = naive::apply(spec, &alone, &[narrowed]).swap_remove(id);
        state[id].extend(changed);
        Some((sql, state.clone()))
    }
}

/// The plan without the rules that the database refuses.
fn enforceable(database: &TestDatabase, plan: &Plan, tally: &mut Tally) -> Plan {
    let access = tenet_coordinator::site::Access::Read;
    let mut connection = tenet_coordinator::site::connect(&database.address(), access).unwrap();
    let catalog = connection.catalog().unwrap();
    let mut target = Target::new(plan, SiteId(0));
    target.catalog = Some(&catalog);
    let mut constraints = Vec::new();
    for (constraint, guarantee) in target.guarantees(connection.backend()) {
        tally.note("rule");
        if guarantee.is_ok() {
            tally.note("installed rule");
            constraints.push(constraint.clone());
        }
    }
    Plan {
        constraints: constraints.into(),
        ..plan.clone()
    }
}
