//! Chooses the index by which one step finds its rows.

use tenet_runtime::plan::{
    Bound, Comparison, Expr, Index, IndexId, List, Operator, Probe, Step, Subgroup, VariableId,
};

use super::exprs::{is_constant, is_null, is_of_row, not, over_row, parts};
use super::indexes::Indexes;
use super::order::{Stage, alternatives, as_restriction};
use super::scope::Scope;

/// What a step's rows are wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use<'e> {
    /// To start an evaluation from scratch, which reads them all anyway.
    Start,
    /// To be joined, in a rule.
    Join,
    /// To be read, in a subquery.
    Read,
    /// To be counted, or found to exist.
    Count,
    /// For the sum of a value of each.
    Total(&'e Expr),
    /// For the least or the greatest of a value of each.
    End(&'e Expr),
}

/// A condition that compares something of the row with a value known beforehand.
#[derive(Clone, Copy)]
struct Restriction<'e> {
    condition: &'e Expr,
    own: &'e Expr,
    comparison: Comparison,
    value: &'e Expr,
}

/// The step for a stage. It also says whether the index keeps the total or the end that is wanted.
pub(super) fn step(
    scope: &Scope<'_>,
    indexes: &mut Indexes,
    stage: &Stage,
    wanted: Use<'_>,
) -> (Step, bool) {
    let restriction = |condition| {
        let (own, comparison, value) = as_restriction(scope, stage.variable, condition)?;
        Some(Restriction {
            condition,
            own,
            comparison,
            value,
        })
    };
    let mut chooser = Chooser {
        scope,
        indexes,
        variable: stage.variable,
        conditions: &stage.conditions,
        restrictions: stage.conditions.iter().filter_map(restriction).collect(),
        implied: Vec::new(),
        summarised: false,
    };
    let probes = match wanted {
        Use::Start => None,
        _ => chooser
            .by_key()
            .or_else(|| chooser.by_alternatives())
            .or_else(|| chooser.by_group(wanted)),
    };
    let (implied, conditions): (Vec<Expr>, Vec<Expr>) = stage
        .conditions
        .iter()
        .cloned()
        .partition(|condition| chooser.implied.contains(&condition));
    let step = Step {
        variable: stage.variable,
        probes: probes.unwrap_or_default().into(),
        implied: implied.into(),
        conditions: conditions.into(),
    };
    (step, chooser.summarised)
}

struct Chooser<'s, 'e> {
    scope: &'s Scope<'s>,
    indexes: &'s mut Indexes,
    variable: VariableId,
    conditions: &'e [Expr],
    restrictions: Vec<Restriction<'e>>,
    /// The conditions that the chosen index takes care of.
    implied: Vec<&'e Expr>,
    summarised: bool,
}

/// A range on one expression, and perhaps a least value of another.
#[derive(Default)]
struct Range<'e> {
    lower: Option<Restriction<'e>>,
    upper: Option<Restriction<'e>>,
    reach: Option<Restriction<'e>>,
}

impl<'e> Chooser<'_, 'e> {
    fn equalities(&self) -> impl Iterator<Item = Restriction<'e>> {
        self.restrictions
            .iter()
            .copied()
            .filter(|restriction| restriction.comparison == Comparison::Equal)
    }

    /// The equalities with other rows, in an order that does not depend on how the rule is written.
    fn joins(&self) -> Vec<Restriction<'e>> {
        let mut joins: Vec<_> = self
            .equalities()
            .filter(|join| !is_constant(join.value))
            .collect();
        joins.sort_by_key(|join| join.own.as_column().map_or(u32::MAX, |column| column.0));
        joins
    }

    fn index<'x>(
        &mut self,
        filter: &[Expr],
        key: impl IntoIterator<Item = &'x Expr>,
        order: Option<&Expr>,
        reach: Option<&Expr>,
    ) -> IndexId {
        self.indexes.add(Index {
            relation: self.scope.variable(self.variable).relation,
            filter: filter.iter().map(over_row).collect(),
            key: key.into_iter().map(over_row).collect(),
            order: order.map(over_row),
            reach: reach.map(over_row),
            totals: List::default(),
        })
    }

    /// One row at most, by the index that the key has anyway.
    fn by_key(&mut self) -> Option<Vec<Probe>> {
        let of_column = |column| {
            self.equalities()
                .find(|equality| equality.own.as_column() == Some(column))
        };
        let key: Vec<_> = self
            .scope
            .relation_of(self.variable)
            .unique_columns()?
            .into_iter()
            .map(of_column)
            .collect::<Option<_>>()?;
        self.implied = key.iter().map(|part| part.condition).collect();
        let index = self.index(&[], key.iter().map(|part| part.own), None, None);
        Some(vec![probe(index, key.iter().map(|part| part.value))])
    }

    /// One search for each side of an `or`, where no single equality holds.
    fn by_alternatives(&mut self) -> Option<Vec<Probe>> {
        if !self.joins().is_empty() {
            return None;
        }
        let mut options = self
            .conditions
            .iter()
            .map(|condition| alternatives(self.scope, self.variable, condition));
        let options = options.find(|options| !options.is_empty())?;
        Some(
            options
                .into_iter()
                .map(|(own, value)| probe(self.index(&[], [own], None, None), [value]))
                .collect(),
        )
    }

    fn by_group(&mut self, wanted: Use<'_>) -> Option<Vec<Probe>> {
        let joins = self.joins();
        let filters = self
            .conditions
            .iter()
            .filter(|condition| is_of_row(condition, self.variable));
        let mut filter: Vec<Expr> = filters.clone().cloned().collect();
        self.implied = filters
            .chain(joins.iter().map(|join| join.condition))
            .collect();
        let left = self
            .conditions
            .iter()
            .filter(|condition| !self.implied.contains(condition))
            .count();

        let differences = self.differences(&joins);
        let range = if differences.is_empty() {
            self.range(&joins, wanted)
        } else {
            Range::default()
        };
        let mut order = range.lower.or(range.upper).map(|bound| bound.own);
        // A row with a null differs in nothing, but of several values another may still differ.
        let mut not_null = if let [only] = differences[..] {
            Some(only.own)
        } else {
            None
        };
        let has_no_nulls = not_null.is_some()
            || !differences
                .iter()
                .any(|difference| self.scope.may_be_null(difference.own));
        let exact = has_no_nulls && left == 1;
        match wanted {
            Use::Total(value) if left == 0 => (not_null, self.summarised) = (Some(value), true),
            Use::End(value) if left == 0 => (order, self.summarised) = (Some(value), true),
            _ => {}
        }
        filter.extend(
            not_null
                .filter(|value| self.scope.may_be_null(value))
                .map(|value| not(is_null(value.clone()))),
        );
        let answers = self.summarised || (wanted == Use::Count && left == 0);
        if joins.is_empty()
            && filter.is_empty()
            && order.is_none()
            && differences.is_empty()
            && !answers
        {
            return None;
        }

        let except = (!differences.is_empty()).then(|| {
            let key = || joins.iter().chain(&differences);
            let index = self.index(&filter, key().map(|part| part.own), None, None);
            Subgroup {
                index,
                key: key().map(|part| part.value.clone()).collect(),
                exact,
            }
        });
        let index = self.index(
            &filter,
            joins.iter().map(|join| join.own),
            order,
            range.reach.map(|bound| bound.own),
        );
        let [lower, upper, reach] = [range.lower, range.upper, range.reach].map(|bound| {
            self.implied.push(bound?.condition);
            Some(Bound {
                value: bound?.value.clone(),
                inclusive: bound?.comparison.holds(std::cmp::Ordering::Equal),
            })
        });
        Some(vec![Probe {
            lower,
            upper,
            reach,
            except,
            ..probe(index, joins.iter().map(|join| join.value))
        }])
    }

    /// Whether an expression tells apart all the rows of a group, as an id does. Comparing it rules out little.
    fn is_identity(&self, joins: &[Restriction<'e>], own: &'e Expr) -> bool {
        let relation = self.scope.relation_of(self.variable);
        relation.key.is_some()
            && relation.is_keyed_by(joins.iter().map(|join| join.own).chain([own]))
    }

    /// The `!=` of a functional dependency: a row is wanted only if it differs in one of these.
    fn differences(&self, joins: &[Restriction<'e>]) -> Vec<Restriction<'e>> {
        let difference =
            |condition: &'e Expr| match as_restriction(self.scope, self.variable, condition)? {
                (own, comparison @ Comparison::NotEqual, value)
                    if !is_constant(value) && !self.is_identity(joins, own) =>
                {
                    Some(Restriction {
                        condition,
                        own,
                        comparison,
                        value,
                    })
                }
                _ => None,
            };
        let all_differences = |condition: &'e Expr| {
            parts(condition, Operator::Or)
                .iter()
                .map(difference)
                .collect::<Option<_>>()
        };
        self.conditions
            .iter()
            .find_map(all_differences)
            .unwrap_or_default()
    }

    fn range(&self, joins: &[Restriction<'e>], wanted: Use<'_>) -> Range<'e> {
        let mut bounds: Vec<_> = self
            .restrictions
            .iter()
            .copied()
            .filter(|bound| !is_constant(bound.value))
            .collect();
        // In a self-join `a.id < b.id` only breaks the symmetry, and is not worth keeping a group sorted for.
        bounds.retain(|bound| {
            wanted != Use::Join || joins.is_empty() || !self.is_identity(joins, bound.own)
        });
        bounds.sort_by_key(|bound| self.is_identity(joins, bound.own));
        let uppers = bounds
            .iter()
            .copied()
            .filter(|bound| matches!(bound.comparison, Comparison::Less | Comparison::LessOrEqual));
        let lowers = bounds.iter().copied().filter(|bound| {
            matches!(
                bound.comparison,
                Comparison::Greater | Comparison::GreaterOrEqual
            )
        });
        let Some(upper) = uppers.clone().next() else {
            return Range {
                lower: lowers.clone().next(),
                ..Range::default()
            };
        };
        Range {
            lower: lowers.clone().find(|lower| lower.own == upper.own),
            upper: Some(upper),
            reach: lowers.clone().find(|lower| lower.own != upper.own),
        }
    }
}

fn probe<'e>(index: IndexId, key: impl IntoIterator<Item = &'e Expr>) -> Probe {
    Probe {
        index,
        key: key.into_iter().cloned().collect(),
        lower: None,
        upper: None,
        reach: None,
        except: None,
    }
}
