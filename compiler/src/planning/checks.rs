//! The simplified queries: from a changed row to the bindings of a rule that it can affect.
//!
//! For `← o in orders, not exists l in line: l.order_id = o.id`, a deleted line `l2` gives
//!
//! ```text
//! check:   o in orders, o.id = l2.order_id
//! recheck: not exists l in line: l.order_id = o.id
//! ```
//!
//! A check follows the conditions of every block between the changed row and the rule. It may propose
//! more bindings than changed, since the recheck decides, but never fewer.

use indexmap::IndexMap;
use tenet_runtime::plan::{
    Check, Comparison, Cost, Expr, Query, Reduction, Rule, VariableId, Version, Write,
};

use super::access::Use;
use super::cost::Ending;
use super::denials::Body;
use super::exprs::{equal, is_of_row, not, rename};
use super::occurrences::Occurrence;
use super::order::{Conjunction, Order, Rank, as_restriction};
use super::planner::Planner;
use crate::spec::Block;

impl Planner<'_> {
    /// `ending` says what becomes of a binding: a denial stops at the first, a view reads all.
    pub fn rule<'o>(
        &mut self,
        body: &Body,
        occurrences: impl IntoIterator<Item = &'o Occurrence>,
        ending: Ending,
    ) -> Rule {
        let (recheck, plain): (Vec<Expr>, Vec<Expr>) = body
            .conditions
            .iter()
            .cloned()
            .partition(Expr::has_subquery);
        let plain = Body {
            variables: body.variables.clone(),
            conditions: plain,
        };
        let recheck = self.lower_all(&recheck);
        let (ending, recheck_cost) = (
            if recheck.is_empty() {
                ending
            } else {
                Ending::ReadsAll
            },
            self.cost_of(&recheck),
        );
        let checks = occurrences.into_iter().map(|occurrence| {
            let (row, query) = self.trace(&plain, occurrence);
            let cost: Cost = self.query_cost(&query, ending).max(recheck_cost);
            let (write, columns) = match self.scope.variable(row).version {
                Version::Inserted => (
                    Write::Insert,
                    self.scope.relation_of(row).column_ids().collect(),
                ),
                Version::Deleted => (
                    Write::Delete,
                    self.scope.relation_of(row).column_ids().collect(),
                ),
                _ => (occurrence.write, occurrence.columns.clone().into()),
            };
            Check {
                write,
                row,
                columns,
                query,
                cost,
            }
        });
        let checks = checks.collect();
        Rule {
            variables: body.variables.clone().into(),
            body: self.query_from_scratch(body),
            checks,
            recheck,
        }
    }

    /// The variable for the changed row, and the query from it to the rule's variables.
    fn trace(&mut self, rule: &Body, occurrence: &Occurrence) -> (VariableId, Query) {
        let mut copies = IndexMap::new();
        let mut conditions = rule.conditions.clone();
        for (depth, &id) in occurrence.path.iter().enumerate() {
            let block = self.scope.block(id).clone();
            // A binding that is lost may have lost several of its rows at once.
            let among_lost =
                occurrence.write == Write::Delete && depth + 1 == occurrence.path.len();
            for &variable in &block.variables {
                let version = if among_lost && variable != occurrence.variable {
                    Version::Either
                } else {
                    Version::Current
                };
                copies.insert(variable, self.copy(variable, version));
            }
            let plain = block
                .conditions
                .iter()
                .filter(|condition| !condition.has_subquery());
            conditions.extend(plain.map(|condition| {
                rename(condition, |variable| {
                    copies.get(&variable).copied().unwrap_or(variable)
                })
            }));
        }
        let row = copies
            .get(&occurrence.variable)
            .copied()
            .unwrap_or(occurrence.variable);
        let targets: Vec<VariableId> = rule
            .variables
            .iter()
            .copied()
            .filter(|&variable| variable != row)
            .collect();
        let variables: Vec<VariableId> = targets
            .iter()
            .chain(copies.values())
            .copied()
            .filter(|&variable| variable != row)
            .collect();
        let mut order =
            Conjunction::new(&self.scope, &variables, &conditions).order_towards(&targets);
        self.skip_if_replaced(&mut order, occurrence, row);
        (row, self.query(&order, |_| Use::Join))
    }

    /// Where a deleted row leads to many bindings, first asks whether another row does its job.
    fn skip_if_replaced(&mut self, order: &mut Order, occurrence: &Occurrence, row: VariableId) {
        let (Write::Delete, Some(&id)) = (occurrence.write, occurrence.path.last()) else {
            return;
        };
        let (block, variable) = (self.scope.block(id), occurrence.variable);
        if block.reduction != Reduction::Exists
            || block.variables != [variable]
            || order.stages.iter().all(|stage| stage.rank == Rank::Unique)
        {
            return;
        }
        let own = block
            .conditions
            .iter()
            .filter(|condition| self.scope.free(condition).contains(&variable));
        let alike = own.map(
            |condition| match as_restriction(&self.scope, variable, condition) {
                _ if is_of_row(condition, variable) => Some(condition.clone()),
                Some((own, Comparison::Equal, _)) => Some(equal(own.clone(), rename(own, |_| row))),
                _ => None,
            },
        );
        if let Some(conditions) = alike.collect() {
            let replacement = self.scope.add_block(Block {
                variables: vec![variable],
                conditions,
                reduction: Reduction::Exists,
            });
            order.conditions.push(not(Expr::Subquery(replacement)));
        }
    }
}
