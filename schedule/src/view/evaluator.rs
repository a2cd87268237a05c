//! Has the engine judge a few rows as if they were all that there is.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use tenet_runtime::plan::{Audit, Column, Constraint, RelationId, Type};
use tenet_runtime::{Date, Engine, Error, Loader, Plan, Timestamp, Uuid, Value, Violation};

use super::facts::Fact;
use super::rules::JoinedRule;

#[derive(Debug)]
pub(super) struct Evaluator {
    /// Each rule is a constraint of its own here, named by its number, since a view may have all that one denial
    /// reads and nothing of the next.
    plan: Arc<Plan>,
    /// An engine with no rows, and the rules that this breaks. Making one costs far more than using it.
    empty: OnceLock<Option<(Mutex<Engine>, Vec<usize>)>>,
}

impl Evaluator {
    pub fn new(plan: &Plan, rules: &[JoinedRule]) -> Evaluator {
        let constraints = rules.iter().enumerate().map(|(number, rule)| {
            let whole = &plan.constraints[rule.constraint];
            Constraint {
                name: number.to_string().into(),
                denials: vec![whole.denials[rule.denial].clone()].into(),
                audit: Audit::Once,
                pairs: None,
                shown: Vec::new().into(),
                ..whole.clone()
            }
        });
        let plan = Arc::new(Plan {
            constraints: constraints.collect(),
            ..plan.clone()
        });
        let empty = OnceLock::new();
        Evaluator { plan, empty }
    }

    /// The first of these rules that the rows break. None of them may read a cell that is not known.
    pub fn first_broken<'a>(
        &self,
        rules: &[usize],
        rows: impl Iterator<Item = &'a Fact>,
    ) -> Result<Option<usize>, Error> {
        if rules.is_empty() {
            return Ok(None);
        }
        let mut rows = rows.map(|fact| self.row(fact));
        let loader = || Loader::new(Arc::clone(&self.plan));
        let empty = self.empty.get_or_init(|| {
            let (engine, broken) = loader().and_then(Loader::finish_tolerating).ok()?;
            Some((Mutex::new(engine), numbers(&broken).collect()))
        });
        let violations = match empty {
            // A transaction shows only the violations that are new.
            Some((engine, broken)) if !broken.iter().any(|it| rules.contains(it)) => {
                let mut engine = engine.lock().unwrap_or_else(PoisonError::into_inner);
                let mut transaction = engine.begin();
                rows.try_for_each(|(relation, row)| transaction.insert(relation, &row))?;
                match transaction.check() {
                    Err(Error::Violated(violations)) => violations,
                    other => other.map(|()| Vec::new())?,
                }
            }
            _ => {
                let mut loader = loader()?;
                rows.try_for_each(|(relation, row)| loader.insert(relation, &row))?;
                loader.audit(0)?
            }
        };
        Ok(numbers(&violations).filter(|it| rules.contains(it)).min())
    }

    fn row(&self, fact: &Fact) -> (RelationId, Vec<Value<'static>>) {
        let columns = &self.plan.relation(fact.relation).columns;
        let cells = fact.cells.iter().zip(columns);
        let values = cells.map(|(cell, column)| cell.clone().unwrap_or_else(|| any_value(column)));
        (fact.relation, values.collect())
    }
}

fn numbers(violations: &[Violation]) -> impl Iterator<Item = usize> {
    violations
        .iter()
        .filter_map(|it| it.constraint.parse().ok())
}

fn any_value(column: &Column) -> Value<'static> {
    match column.ty {
        Type::Int | Type::Decimal => Value::Int(0),
        Type::Float => Value::Float(0.0),
        Type::Text => Value::Text("".into()),
        Type::Bool => Value::Bool(false),
        Type::Date => Value::Date(Date::MAX),
        Type::Timestamp => Value::Timestamp(Timestamp::default()),
        Type::Uuid => Value::Uuid(Uuid::nil()),
    }
}
