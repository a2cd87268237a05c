//! Turns the conjunctions of one scope into queries, and its blocks into subqueries as they are needed.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{
    self, AggregateFunction, Bound, Cost, Expr, List, Probe, Query, Reduction, Step, Subgroup,
    Subquery, SubqueryId, Summary, Variable, VariableId, Version,
};

use super::access::{self, Use};
use super::denials::Body;
use super::exprs::{is_constant, is_of_row, map_leaves, over_row};
use super::indexes::Indexes;
use super::order::{Conjunction, Order};
use super::scope::Scope;

/// With more variables than this, only the first few are tried as the start of a full evaluation.
const STARTS_TRIED: usize = 6;

pub(super) struct Planner<'a> {
    pub scope: Scope<'a>,
    pub indexes: &'a mut Indexes,
    /// By the id of its block, each subquery with its cost. Its position here is its id in the plan.
    pub subqueries: IndexMap<SubqueryId, (Subquery, Cost)>,
    /// The second variable that a check uses for the same rows, since its recheck binds the first.
    copies: IndexMap<(VariableId, Version), VariableId>,
    names: IndexSet<String>,
}

impl<'a> Planner<'a> {
    pub fn new(scope: Scope<'a>, indexes: &'a mut Indexes) -> Planner<'a> {
        let names = scope
            .variables
            .iter()
            .map(|variable| variable.name.to_string())
            .collect();
        Planner {
            scope,
            indexes,
            subqueries: IndexMap::new(),
            copies: IndexMap::new(),
            names,
        }
    }

    pub fn finish(self) -> plan::Scope {
        plan::Scope {
            variables: self.scope.variables.into(),
            subqueries: self
                .subqueries
                .into_values()
                .map(|(subquery, _)| subquery)
                .collect(),
        }
    }

    /// Adds a variable, with a number after its name if that is taken.
    pub fn declare(&mut self, variable: Variable) -> VariableId {
        let mut name = variable.name.to_string();
        for number in 2.. {
            if self.names.insert(name.clone()) {
                break;
            }
            name = format!("{}{number}", variable.name);
        }
        self.scope.variables.push(Variable {
            name: name.into(),
            ..variable
        });
        VariableId::from(self.scope.variables.len() - 1)
    }

    pub fn copy(&mut self, original: VariableId, version: Version) -> VariableId {
        if let Some(&copy) = self.copies.get(&(original, version)) {
            return copy;
        }
        let copy = self.declare(Variable {
            version,
            ..self.scope.variable(original).clone()
        });
        self.copies.insert((original, version), copy);
        copy
    }

    /// Finds all the bindings of a rule, starting from the variable that leads best to the others.
    pub fn query_from_scratch(&mut self, body: &Body) -> Query {
        let conjunction = Conjunction::new(&self.scope, &body.variables, &body.conditions);
        let orders = body
            .variables
            .iter()
            .take(STARTS_TRIED)
            .map(|&first| conjunction.order(Some(first)));
        let best = orders.min_by_key(|order| {
            std::cmp::Reverse(
                order
                    .stages
                    .iter()
                    .skip(1)
                    .map(|stage| stage.rank as usize)
                    .sum::<usize>(),
            )
        });
        let order = best.unwrap_or_else(|| conjunction.order(None));
        self.query(
            &order,
            |position| if position == 0 { Use::Start } else { Use::Join },
        )
    }

    /// `uses` says what the rows of the step at each position are wanted for.
    pub fn query<'e>(&mut self, order: &Order, uses: impl Fn(usize) -> Use<'e>) -> Query {
        self.summarised_query(order, uses).0
    }

    fn summarised_query<'e>(
        &mut self,
        order: &Order,
        uses: impl Fn(usize) -> Use<'e>,
    ) -> (Query, bool) {
        let (mut steps, mut summarised) = (Vec::new(), false);
        for (position, stage) in order.stages.iter().enumerate() {
            let step;
            (step, summarised) = access::step(&self.scope, self.indexes, stage, uses(position));
            steps.push(self.lower_step(&step));
        }
        (
            Query {
                conditions: self.lower_all(&order.conditions),
                steps: steps.into(),
            },
            summarised,
        )
    }

    /// An expression that refers to the plan's subqueries in place of blocks.
    pub fn lower(&mut self, expr: &Expr) -> Expr {
        map_leaves(expr, &mut |leaf| match leaf {
            Expr::Subquery(block) => Expr::Subquery(self.subquery(*block)),
            _ => leaf.clone(),
        })
    }

    pub fn lower_all(&mut self, exprs: &[Expr]) -> List<Expr> {
        exprs.iter().map(|expr| self.lower(expr)).collect()
    }

    fn lower_step(&mut self, step: &Step) -> Step {
        let probes = step.probes.iter().map(|probe| {
            let [lower, upper, reach] = [&probe.lower, &probe.upper, &probe.reach].map(|bound| {
                bound.as_ref().map(|bound| Bound {
                    value: self.lower(&bound.value),
                    ..*bound
                })
            });
            let except = probe.except.as_ref().map(|except| Subgroup {
                key: self.lower_all(&except.key),
                ..*except
            });
            Probe {
                index: probe.index,
                key: self.lower_all(&probe.key),
                lower,
                upper,
                reach,
                except,
            }
        });
        let probes = probes.collect();
        Step {
            variable: step.variable,
            probes,
            implied: self.lower_all(&step.implied),
            conditions: self.lower_all(&step.conditions),
        }
    }

    fn subquery(&mut self, id: SubqueryId) -> SubqueryId {
        if let Some(position) = self.subqueries.get_index_of(&id) {
            return position.into();
        }
        let block = self.scope.block(id).clone();
        let last = match (&block.reduction, block.variables.as_slice()) {
            (Reduction::Exists | Reduction::Count, _) => Use::Count,
            (Reduction::Aggregate(aggregate), &[only])
                if is_of_row(&aggregate.value, only) || is_constant(&aggregate.value) =>
            {
                match aggregate.function {
                    AggregateFunction::Sum | AggregateFunction::Avg if !aggregate.distinct => {
                        Use::Total(&aggregate.value)
                    }
                    AggregateFunction::Min | AggregateFunction::Max => Use::End(&aggregate.value),
                    _ => Use::Read,
                }
            }
            _ => Use::Read,
        };
        let order = Conjunction::new(&self.scope, &block.variables, &block.conditions).order(None);
        let (query, summarised) = self.summarised_query(&order, |position| {
            if position + 1 == order.stages.len() {
                last
            } else {
                Use::Read
            }
        });
        let summary = summarised.then(|| match last {
            Use::Total(value) => Summary::Total(
                self.indexes
                    .add_total(query.steps[0].probes[0].index, over_row(value)),
            ),
            _ => Summary::End,
        });
        let mut reduction = block.reduction.clone();
        if let Reduction::Aggregate(aggregate) = &mut reduction {
            aggregate.value = self.lower(&aggregate.value);
        }
        let subquery = Subquery {
            query,
            reduction,
            summary,
        };
        let cost = self.subquery_cost(&subquery);
        self.subqueries.insert_full(id, (subquery, cost)).0.into()
    }
}
