//! How the work of a planned query grows with the data.

use tenet_runtime::plan::{Cost, Expr, Probe, Query, Reduction, Step, Subquery, Version};

use super::exprs::subqueries;
use super::planner::Planner;

/// What becomes of the rows that the last step of a query finds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// Each is read.
    ReadsAll,
    /// The first ends the search.
    StopsAtFirst,
    /// The index says how many there are, or keeps their aggregate.
    Summarises,
}

impl Planner<'_> {
    pub fn subquery_cost(&self, subquery: &Subquery) -> Cost {
        let (ending, value) = match &subquery.reduction {
            Reduction::Exists => (Ending::StopsAtFirst, None),
            Reduction::Count => (Ending::Summarises, None),
            Reduction::Aggregate(_) if subquery.summary.is_some() => (Ending::Summarises, None),
            Reduction::Aggregate(aggregate) => (Ending::ReadsAll, Some(&aggregate.value)),
            Reduction::CountDistinctRows(_) => (Ending::ReadsAll, None),
        };
        self.query_cost(&subquery.query, ending)
            .max(self.cost_of(value))
    }

    pub fn query_cost(&self, query: &Query, ending: Ending) -> Cost {
        let ending_at = |position: usize| {
            if position + 1 == query.steps.len() {
                ending
            } else {
                Ending::ReadsAll
            }
        };
        let steps = query
            .steps
            .iter()
            .enumerate()
            .map(|(position, step)| self.step_cost(step, ending_at(position)));
        steps.fold(self.cost_of(query.all_conditions()), Cost::max)
    }

    /// The cost of the subqueries in expressions that are already lowered.
    pub fn cost_of<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> Cost {
        let costs = exprs
            .into_iter()
            .flat_map(subqueries)
            .map(|id| self.subqueries[id.index()].1);
        costs.max().unwrap_or(Cost::Row)
    }

    fn step_cost(&self, step: &Step, ending: Ending) -> Cost {
        if matches!(
            self.scope.variable(step.variable).version,
            Version::Inserted | Version::Deleted
        ) {
            // These grow with the transaction, not with the data.
            return Cost::Lookup;
        }
        let probe_cost = |probe: &Probe| {
            let is_unique = self.indexes.get(probe.index).is_some_and(|index| {
                self.scope
                    .relation_of(step.variable)
                    .is_keyed_by(&index.key)
            });
            let all_qualify = step.conditions.is_empty()
                || probe
                    .except
                    .as_ref()
                    .is_some_and(|except| except.exact && ending == Ending::Summarises);
            let is_answered = match ending {
                Ending::ReadsAll => false,
                Ending::StopsAtFirst => all_qualify,
                Ending::Summarises => all_qualify && probe.lower.is_none() && probe.upper.is_none(),
            };
            match probe.key.is_empty() {
                _ if is_unique || is_answered => Cost::Lookup,
                false => Cost::Group,
                true => Cost::Scan,
            }
        };
        step.probes
            .iter()
            .map(probe_cost)
            .max()
            .unwrap_or(Cost::Scan)
    }
}
