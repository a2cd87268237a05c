//! Quantifiers and aggregates.

use bigdecimal::BigDecimal;
use hashbrown::HashSet;

use super::lookup::Found;
use super::{Binder, Context, Flow, Op, Outcome, Search, Truth, calculate};
use crate::exact::to_float;
use crate::plan::{AggregateFunction as Function, Summary, Type};
use crate::store::{Forest, Group, Groups, Total, Word, word};

pub(crate) struct Reducer {
    pub search: Search,
    pub reduction: Reduction,
    /// Whether the search is one whole group, whose size or summary is the answer.
    pub from_group: bool,
}

pub(crate) enum Reduction {
    Exists,
    Count,
    CountDistinctRows(Binder),
    Aggregate {
        function: Function,
        distinct: bool,
        value: Op,
        ty: Type,
        summary: Option<Summary>,
    },
}

impl Context<'_> {
    #[inline]
    pub(super) fn reduce(&mut self, reducer: &Reducer) -> Outcome {
        if reducer.from_group {
            let lookup = &reducer.search.loops[0].sources[0].lookups[0];
            let found = match self.test(&reducer.search.conditions) {
                Truth::True => self.group(lookup.index, &lookup.key),
                Truth::NotTrue => Found::Nothing,
                Truth::Overflow => Found::Unusable,
            };
            match (found, &reducer.reduction) {
                (Found::Unusable, _) => {}
                (Found::Some(_), Reduction::Exists) => return Outcome::TRUE,
                (Found::Some(group), reduction) => {
                    return self.summarise(reduction, &self.indexes[lookup.index].groups, group);
                }
                (Found::Nothing, Reduction::Aggregate { function, .. }) => {
                    return of_nothing(*function);
                }
                (Found::Nothing, _) => return Outcome::Value(0),
            }
        }
        self.enumerate(reducer)
    }

    #[inline]
    fn summarise(&mut self, reduction: &Reduction, groups: &Groups, group: Group) -> Outcome {
        let Reduction::Aggregate {
            function,
            ty,
            summary: Some(summary),
            ..
        } = reduction
        else {
            return Outcome::Value(group.size.into());
        };
        let outcome = match summary {
            Summary::Total(position) => {
                let total = groups.total(group, *position as usize);
                total.map(|total| self.conclude(*function, *ty, total, group.size.into()))
            }
            Summary::End => {
                let end = if *function == Function::Max {
                    Forest::greatest
                } else {
                    Forest::least
                };
                groups
                    .forest()
                    .map(|forest| Outcome::Value(end(forest, groups.head(group))))
            }
        };
        outcome.unwrap_or(Outcome::Null)
    }

    #[inline(never)]
    fn enumerate(
        &mut self,
        Reducer {
            search, reduction, ..
        }: &Reducer,
    ) -> Outcome {
        match reduction {
            Reduction::Exists => {
                let mut outcome = Outcome::FALSE;
                let flow = self.search(search, &mut |_, truth| {
                    outcome = Outcome::Overflow;
                    if truth == Truth::True {
                        Flow::Break(())
                    } else {
                        Flow::Continue(())
                    }
                });
                if flow.is_break() {
                    Outcome::TRUE
                } else {
                    outcome
                }
            }
            Reduction::Count => Outcome::checked(self.count(search).ok()),
            Reduction::CountDistinctRows(binder) => {
                let mut rows = HashSet::new();
                let flow = self.search(search, &mut |context, truth| {
                    let whole = &context.tables[binder.table].whole;
                    rows.insert(whole.words(context.row(*binder)).collect::<Vec<_>>());
                    if truth == Truth::True {
                        Flow::Continue(())
                    } else {
                        Flow::Break(())
                    }
                });
                Outcome::checked(flow.is_continue().then_some(rows.len() as Word))
            }
            Reduction::Aggregate {
                function,
                distinct,
                value,
                ty,
                ..
            } => self.aggregate(search, *function, *distinct, value, *ty),
        }
    }

    fn aggregate(
        &mut self,
        search: &Search,
        function: Function,
        distinct: bool,
        value: &Op,
        ty: Type,
    ) -> Outcome {
        let mut seen = distinct.then(HashSet::new);
        let (mut count, mut total, mut extreme) = (0, Total::default(), 0);
        let flow = self.search(search, &mut |context, truth| {
            let word = match (context.evaluate(value), truth) {
                (Outcome::Null, _) => return Flow::Continue(()),
                (Outcome::Value(word), Truth::True) => word,
                _ => return Flow::Break(()),
            };
            if seen.as_mut().is_some_and(|seen| !seen.insert(word)) {
                return Flow::Continue(());
            }
            match function {
                Function::Count => {}
                Function::Sum | Function::Avg => total.add(ty, word, 1, &context.texts()),
                Function::Min | Function::Max | Function::Only => {
                    if count == 0
                        || word::compare(ty, word, extreme, &context.texts()).is_gt()
                            == (function == Function::Max)
                    {
                        extreme = word;
                    }
                }
            }
            count += 1;
            Flow::Continue(())
        });
        match function {
            _ if flow.is_break() => Outcome::Overflow,
            _ if count == 0 => of_nothing(function),
            Function::Count => Outcome::Value(count),
            Function::Sum | Function::Avg => self.conclude(function, ty, &total, count),
            Function::Min | Function::Max | Function::Only => Outcome::Value(extreme),
        }
    }

    /// The sum or the mean of `count` values.
    #[inline]
    fn conclude(&mut self, function: Function, ty: Type, total: &Total, count: u64) -> Outcome {
        match (function, ty, total.parts()) {
            (Function::Sum, Type::Int, Some((digits, _))) => {
                Outcome::checked(i64::try_from(digits).ok().map(|sum| sum as Word))
            }
            (Function::Sum, Type::Decimal, Some((digits, scale))) => {
                calculate::short_decimal(digits, scale, &mut self.texts())
            }
            _ => self.conclude_widely(function, ty, &total.widen(), count),
        }
    }

    #[inline(never)]
    fn conclude_widely(
        &mut self,
        function: Function,
        ty: Type,
        total: &BigDecimal,
        count: u64,
    ) -> Outcome {
        match (function, ty) {
            (Function::Sum, Type::Float) => calculate::float(to_float(total)),
            (Function::Sum, _) => calculate::wide_decimal(total, &mut self.texts()),
            (_, Type::Float) => calculate::float(to_float(total) / count as f64),
            _ => calculate::quotient(total, &count.into(), &mut self.texts()),
        }
    }
}

fn of_nothing(function: Function) -> Outcome {
    match function {
        // Zero is the word 0 in every numeric type.
        Function::Count | Function::Sum => Outcome::Value(0),
        _ => Outcome::Null,
    }
}
