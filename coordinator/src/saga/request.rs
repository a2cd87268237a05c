//! What a client asks for, and what can be found wrong with it before anything runs.

use std::collections::HashSet;

use serde_json::json;
use tenet_runtime::plan::SiteId;
use tenet_schedule::Begin;
use tenet_sql::fingerprint;

use super::log::encode_parameters;
use crate::cluster::Cluster;
use crate::transaction::{check_id, outline, screen};
use crate::{Answer, Parameter, Refusal, Request, Step, Transaction};

/// A transaction whose steps commit one after the other, each at another site.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Saga {
    pub(super) id: Option<String>,
    pub(super) kind: String,
    pub(super) steps: Vec<SagaStep>,
}

/// One step of a [`Saga`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SagaStep {
    pub(super) kind: String,
    pub(super) statement: Step,
    pub(super) rows: Option<u64>,
    undo: Option<(String, Option<Vec<Parameter>>)>,
    pub(super) undo_rows: Option<u64>,
}

impl Saga {
    /// A saga of a type that the spec declares. Once it is accepted under an id, sending it again applies nothing.
    pub fn new(id: Option<&str>, kind: &str, steps: impl IntoIterator<Item = SagaStep>) -> Saga {
        Saga {
            id: id.map(str::to_owned),
            kind: kind.to_owned(),
            steps: steps.into_iter().collect(),
        }
    }

    pub(super) fn check(&self, cluster: &Cluster) -> Result<(), Refusal> {
        self.id.as_deref().map_or(Ok(()), check_id)?;
        let plan = &cluster.plan;
        let Some(id) = plan.transaction_named(&self.kind) else {
            let names = plan.transactions.iter().map(|it| &*it.name);
            return Err(unknown(
                "the spec has no transaction type",
                &self.kind,
                names,
            ));
        };
        let (declared, mut sites) = (&plan.transactions[id.index()], HashSet::new());
        let Some(last) = self.steps.len().checked_sub(1) else {
            return Err(Refusal::Error("a saga has at least one step".to_owned()));
        };
        self.steps
            .iter()
            .enumerate()
            .try_for_each(|(position, step)| {
                let faulty = |cause: &str| Err(Refusal::Error(cause.to_owned()));
                let mut check = || {
                    if declared.step_named(&step.kind).is_none() {
                        let what = format!("`{}` has no step", declared.name.escape_debug());
                        return Err(unknown(
                            &what,
                            &step.kind,
                            declared.steps.iter().map(|it| &**it),
                        ));
                    }
                    screen(cluster, &step.statement)?;
                    if !sites.insert(step.statement.site) {
                        return faulty("a saga has at most one step at each site");
                    }
                    match step.undo(cluster) {
                        Some(undo) => screen(cluster, &undo).map_err(|it| within("its undo", it)),
                        None if position < last && outline(cluster, &step.statement).writes => {
                            faulty("it writes and is not the last, so it needs an `undo`")
                        }
                        None => Ok(()),
                    }
                };
                check().map_err(|refusal| in_step(position, refusal))
            })
    }

    /// What the scheduler learns of it.
    pub(super) fn begin(&self) -> Begin {
        let mut begin = Begin::default();
        begin.kind = Some(self.kind.as_str().into());
        begin.steps = self.steps.iter().map(SagaStep::declared).collect();
        begin
    }

    pub(super) fn sites(&self) -> impl Iterator<Item = SiteId> {
        self.steps.iter().map(|step| step.statement.site)
    }

    /// Whether it can leave a trace without being accepted.
    pub(super) fn has_undos(&self) -> bool {
        self.steps.iter().rev().skip(1).any(|it| it.undo.is_some())
    }

    /// Tells it from another under the same id. Digests are stored, so this must be the same in every release.
    pub(super) fn digest(&self, cluster: &Cluster) -> String {
        let steps = self.steps.iter().map(|step| {
            let Step {
                site,
                sql,
                parameters,
            } = &step.statement;
            let site = &cluster.plan.sites[site.index()];
            json!([site, step.kind, sql, encode_parameters(parameters)])
        });
        fingerprint(&json!(["saga", self.kind, Vec::from_iter(steps)]).to_string())
    }
}

impl SagaStep {
    /// A statement as a step of a type that the saga's type declares.
    pub fn new(kind: &str, statement: Step) -> SagaStep {
        SagaStep {
            kind: kind.to_owned(),
            statement,
            rows: None,
            undo: None,
            undo_rows: None,
        }
    }

    /// Gives the statement that takes the step back. With no parameters of its own, it has the step's.
    #[must_use]
    pub fn undone_by(mut self, sql: &str, parameters: Option<Vec<Parameter>>) -> SagaStep {
        self.undo = Some((sql.to_owned(), parameters));
        self
    }

    /// Makes the step fail unless it returns or matches exactly this many rows.
    #[must_use]
    pub fn expecting_rows(mut self, rows: u64) -> SagaStep {
        self.rows = Some(rows);
        self
    }

    /// Makes its undo fail, and so be [stuck](super::Sagas::stuck), unless it matches exactly this many rows.
    #[must_use]
    pub fn expecting_undone_rows(mut self, rows: u64) -> SagaStep {
        self.undo_rows = Some(rows);
        self
    }

    pub(super) fn declared(&self) -> tenet_schedule::Step {
        tenet_schedule::Step {
            site: self.statement.site,
            kind: self.kind.as_str().into(),
        }
    }

    pub(super) fn undo(&self, cluster: &Cluster) -> Option<Step> {
        let (sql, parameters) = self.undo.as_ref()?;
        let mut undo = Step::new(self.statement.site, sql, Vec::new());
        undo.parameters = parameters.clone().unwrap_or_else(|| {
            let used = outline(cluster, &undo).parameters.pop_last().unwrap_or(0);
            Vec::from_iter(self.statement.parameters.iter().take(used).cloned())
        });
        Some(undo)
    }
}

/// Runs a step or an undo, which must return or match so many rows if that is given.
pub(super) fn execute(
    transaction: &mut Transaction,
    statement: &Step,
    rows: Option<u64>,
) -> Result<Answer, Refusal> {
    let answer = transaction.execute(statement).map_err(|refusal| {
        transaction.explained(&Request::new(None, [statement.clone()]), refusal)
    })?;
    match rows.filter(|rows| *rows != answer.count) {
        Some(rows) => Err(Refusal::Error(format!(
            "its count of rows is {}, not {rows}",
            answer.count
        ))),
        None => Ok(answer),
    }
}

fn unknown<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Refusal {
    let quoted = |name: &str| {
        format!(
            "`{}`",
            String::from_iter(name.chars().take(256)).escape_debug()
        )
    };
    let known = Vec::from_iter(known.take(20).map(quoted));
    Refusal::Error(match known.is_empty() {
        true => format!("{what} {}", quoted(name)),
        false => format!("{what} {}; choose from {}", quoted(name), known.join(", ")),
    })
}

pub(super) fn in_step(position: usize, refusal: Refusal) -> Refusal {
    within(&format!("step {}", position + 1), refusal)
}

/// Says which part of a saga a refusal is about.
pub(super) fn within(part: &str, refusal: Refusal) -> Refusal {
    match refusal {
        Refusal::Error(cause) => Refusal::Error(format!("{part}: {cause}")),
        Refusal::Retry(cause) => Refusal::Retry(format!("{part}: {cause}")),
        Refusal::Pending(cause) => Refusal::Pending(format!("{part}: {cause}")),
        rejected @ Refusal::Rejected(_) => rejected,
    }
}
