//! Evaluates expressions, and runs the nested loops of a search.

use std::collections::HashSet;
use std::ops::ControlFlow;

use tenet_runtime::plan::{Expr, Operator, Reduction, VariableId};

use super::change::World;
use super::program::{Reducer, Search, Stage, Unit};
use super::{Judge, Judged, Stop};
use crate::calculate::{aggregate, apply, junction};
use crate::datum::{Datum, Row};

/// The rows that the variables of one scope are bound to, in one world.
#[derive(Clone)]
pub(super) struct Frame<'p> {
    reducers: &'p [Reducer],
    pub world: World,
    rows: Vec<Option<Row>>,
}

/// Whether some conditions hold. Together they hold as far as the least of them does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Truth {
    No,
    /// It depends on a value that overflowed.
    InDoubt,
    Yes,
}

pub(super) type Flow = Judged<ControlFlow<()>>;
pub(super) const GO_ON: Flow = Ok(ControlFlow::Continue(()));
pub(super) const STOP: Flow = Ok(ControlFlow::Break(()));

/// Takes each binding that a search finds.
type Emit<'e, 'p> = dyn FnMut(&mut Judge<'p>, &mut Frame<'p>, Truth) -> Flow + 'e;

impl<'p> Frame<'p> {
    pub fn new(unit: &'p Unit, world: World) -> Self {
        Frame {
            reducers: &unit.reducers,
            world,
            rows: vec![None; unit.variables.max(1)],
        }
    }

    pub fn bind(&mut self, variable: VariableId, row: Row) {
        self.rows[variable.index()] = Some(row);
    }

    pub fn row(&self, variable: VariableId) -> Row {
        self.rows[variable.index()].clone().unwrap_or_default()
    }
}

impl<'p> Judge<'p> {
    pub(super) fn evaluate(&mut self, frame: &mut Frame<'p>, expr: &Expr) -> Judged<Datum> {
        let (operator, operands) = match expr {
            Expr::Literal(literal) => return Ok(Datum::of_literal(literal)),
            Expr::Column(variable, column) => {
                let value = frame.row(*variable).get(column.index()).cloned();
                return Ok(value.unwrap_or(Datum::Overflow));
            }
            Expr::Subquery(id) => return self.reduce(frame, &frame.reducers[id.index()]),
            Expr::Apply(operator, operands) => (*operator, &**operands),
        };
        if let (Operator::If, [test, then, otherwise]) = (operator, operands) {
            return match self.evaluate(frame, test)? {
                Datum::Overflow => Ok(Datum::Overflow),
                Datum::Bool(true) => self.evaluate(frame, then),
                _ => self.evaluate(frame, otherwise),
            };
        }
        let mut values = operands.iter().map(|operand| self.evaluate(frame, operand));
        match operator {
            Operator::And | Operator::Or => junction(operator == Operator::Or, values),
            Operator::Coalesce => values
                .find(|value| !matches!(value, Ok(Datum::Null)))
                .unwrap_or(Ok(Datum::Null)),
            _ => Ok(apply(operator, &values.collect::<Judged<Vec<_>>>()?)),
        }
    }

    pub(super) fn values<'e>(
        &mut self,
        frame: &mut Frame<'p>,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Judged<Vec<Datum>> {
        exprs
            .into_iter()
            .map(|it| self.evaluate(frame, it))
            .collect()
    }

    pub(super) fn test<'e>(
        &mut self,
        frame: &mut Frame<'p>,
        conditions: impl IntoIterator<Item = &'e Expr>,
    ) -> Judged<Truth> {
        let mut truth = Truth::Yes;
        for condition in conditions {
            match self.evaluate(frame, condition)? {
                Datum::Bool(true) => {}
                Datum::Overflow => truth = Truth::InDoubt,
                _ => return Ok(Truth::No),
            }
        }
        Ok(truth)
    }

    pub(super) fn search(
        &mut self,
        frame: &mut Frame<'p>,
        search: &'p Search,
        emit: &mut Emit<'_, 'p>,
    ) -> Flow {
        match self.test(frame, &search.conditions)? {
            Truth::No => GO_ON,
            truth => self.descend(frame, &search.stages, truth, emit),
        }
    }

    fn descend(
        &mut self,
        frame: &mut Frame<'p>,
        stages: &'p [Stage],
        so_far: Truth,
        emit: &mut Emit<'_, 'p>,
    ) -> Flow {
        let Some((stage, rest)) = stages.split_first() else {
            return emit(self, frame, so_far);
        };
        // A subquery may bind a variable that its surroundings have bound too.
        let outer = frame.rows[stage.variable.index()].take();
        let flow = self.each_row(frame, stage, &mut |judge, frame, truth| {
            judge.descend(frame, rest, truth.min(so_far), emit)
        });
        frame.rows[stage.variable.index()] = outer;
        flow
    }

    fn each_row(
        &mut self,
        frame: &mut Frame<'p>,
        stage: &'p Stage,
        emit: &mut Emit<'_, 'p>,
    ) -> Flow {
        let mut ending = GO_ON;
        for (rows, untested) in self.candidates(frame, stage)? {
            for row in rows.iter() {
                frame.bind(stage.variable, row.clone());
                let flow = self.test(frame, untested).and_then(|truth| match truth {
                    Truth::No => GO_ON,
                    truth => emit(self, frame, truth),
                });
                match flow {
                    Ok(ControlFlow::Continue(())) => {}
                    Err(Stop::Later) if !self.questions.are_enough() => ending = flow,
                    stopped => return stopped,
                }
            }
        }
        ending
    }

    /// How far a search has a binding.
    pub(super) fn exists(&mut self, frame: &mut Frame<'p>, search: &'p Search) -> Judged<Truth> {
        let mut best = Truth::No;
        let _ = self.search(frame, search, &mut |_, _, truth| {
            best = truth;
            if truth == Truth::Yes { STOP } else { GO_ON }
        })?;
        Ok(best)
    }

    fn reduce(&mut self, frame: &mut Frame<'p>, reducer: &'p Reducer) -> Judged<Datum> {
        if let Some(shipment) = &reducer.shipment
            && self.is_as_stored(shipment, frame.world)
            && let Some(answer) = self.ask(frame, shipment)?
        {
            let value = answer.first().and_then(|row| row.first());
            return Ok(value.cloned().unwrap_or(Datum::Overflow));
        }
        if reducer.reduction == Reduction::Exists {
            return Ok(match self.exists(frame, &reducer.search)? {
                Truth::InDoubt => Datum::Overflow,
                truth => Datum::Bool(truth == Truth::Yes),
            });
        }

        let (mut count, mut rows, mut values) = (0, HashSet::new(), Vec::new());
        let flow = self.search(frame, &reducer.search, &mut |judge, frame, truth| {
            match &reducer.reduction {
                Reduction::Aggregate(it) => match judge.evaluate(frame, &it.value)? {
                    Datum::Null => return GO_ON,
                    Datum::Overflow => return STOP,
                    value => values.push(value),
                },
                Reduction::CountDistinctRows(variable) => {
                    count += i64::from(rows.insert(frame.row(*variable)));
                }
                Reduction::Count | Reduction::Exists => count += 1,
            }
            if truth == Truth::Yes { GO_ON } else { STOP }
        })?;
        Ok(match &reducer.reduction {
            _ if flow.is_break() => Datum::Overflow,
            Reduction::Aggregate(it) => {
                if it.distinct {
                    values.sort_unstable();
                    values.dedup();
                }
                aggregate(it.function, reducer.ty, values)
            }
            _ => Datum::Int(count),
        })
    }
}
