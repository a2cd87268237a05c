//! Links the queries of one constraint or view branch.

use super::scalar::{Known, Scalars};
use super::{Linked, Linker, Malformed, entry, require};
use crate::eval::{
    Binder, Check, Limit, Lookup, Loop, Op, Reducer, Reduction, Rule, Search, Source, Subgroup,
};
use crate::plan::{
    self, AggregateFunction, ColumnId, Expr, IndexId, RelationId, Summary, Type, VariableId,
    Version,
};
use crate::store::{IndexNumber, TableId};

/// What a loop adds to the depth of evaluation, beside expressions.
const LOOP_DEPTH: usize = 3;
const MAX_LOOPS: usize = 256;

pub(super) struct ScopeLinker<'l, 'a> {
    linker: &'l mut Linker<'a>,
    scope: &'a plan::Scope,
    binders: Vec<Binder>,
    subqueries: Vec<Known>,
    depth: usize,
}

impl<'l, 'a> ScopeLinker<'l, 'a> {
    /// Gives each variable its place in a frame, and links the subqueries.
    pub fn new(linker: &'l mut Linker<'a>, scope: &'a plan::Scope) -> Linked<Self> {
        let (mut binders, mut offset) = (Vec::new(), 0);
        for (variable, declared) in scope.variables.iter().enumerate() {
            let table = linker.table(declared.relation, declared.version)?;
            binders.push(Binder {
                variable,
                offset,
                table,
            });
            offset += linker.store.tables[table].layout.width;
        }
        linker.program.registers = linker.program.registers.max(offset);
        linker.program.variables = linker.program.variables.max(binders.len());
        let mut linked = ScopeLinker {
            linker,
            scope,
            binders,
            subqueries: Vec::new(),
            depth: 0,
        };
        scope
            .subqueries
            .iter()
            .try_for_each(|subquery| linked.subquery(subquery))?;
        Ok(linked)
    }

    fn scalars<T>(&mut self, link: impl FnOnce(&mut Scalars<'_>) -> T) -> T {
        let (binders, subqueries) = (
            std::mem::take(&mut self.binders),
            std::mem::take(&mut self.subqueries),
        );
        let mut scalars = Scalars {
            store: &mut self.linker.store,
            binders,
            subqueries,
            depth: self.depth,
        };
        let linked = link(&mut scalars);
        (self.binders, self.subqueries, self.depth) =
            (scalars.binders, scalars.subqueries, scalars.depth);
        linked
    }

    pub fn expression(&mut self, expr: &Expr) -> Linked<(Op, Type)> {
        self.scalars(|scalars| scalars.expression(expr))
    }

    pub fn typed(&mut self, expr: &Expr, ty: Type) -> Linked<Op> {
        self.scalars(|scalars| scalars.typed(expr, ty))
    }

    fn conditions(&mut self, conditions: &[Expr]) -> Linked<Box<[Op]>> {
        self.scalars(|scalars| scalars.conditions(conditions))
    }

    pub fn binder(&self, variable: VariableId) -> Linked<Binder> {
        entry(&self.binders, variable.index(), "variable id").copied()
    }

    /// The index of a relation's key, for an audit.
    pub fn key_index(&mut self, relation: RelationId) -> Linked<IndexNumber> {
        let program = &mut self.linker.program;
        let index = entry(&program.relations, relation.index(), "relation id")?
            .key_index
            .ok_or(Malformed("key"))?;
        program.audit_indexes[index] = true;
        Ok(index)
    }

    fn subquery(&mut self, subquery: &plan::Subquery) -> Linked<()> {
        self.depth = 0;
        let search = self.search(&subquery.query, true)?;
        let group = search.whole_group().map(|lookup| lookup.index);
        let (reduction, ty, from_group) = match &subquery.reduction {
            plan::Reduction::Exists => (Reduction::Exists, Type::Bool, group.is_some()),
            plan::Reduction::Count => (Reduction::Count, Type::Int, group.is_some()),
            plan::Reduction::CountDistinctRows(variable) => (
                Reduction::CountDistinctRows(self.binder(*variable)?),
                Type::Int,
                false,
            ),
            plan::Reduction::Aggregate(plan::Aggregate {
                function,
                distinct,
                value,
            }) => {
                let (value, ty) = self.expression(value)?;
                let summary = subquery.summary;
                require(
                    summary.is_none_or(|summary| {
                        group.is_some_and(|index| self.keeps(index, summary, *function, ty))
                    }),
                    "summary",
                )?;
                let result = function.result(ty).ok_or(Malformed("aggregate"))?;
                (
                    Reduction::Aggregate {
                        function: *function,
                        distinct: *distinct,
                        value,
                        ty,
                        summary,
                    },
                    result,
                    summary.is_some(),
                )
            }
        };
        let reducers = &mut self.linker.program.reducers;
        self.subqueries.push(Known {
            reducer: reducers.len(),
            ty,
            depth: self.depth + LOOP_DEPTH * search.loops.len(),
        });
        reducers.push(Reducer {
            search,
            reduction,
            from_group,
        });
        Ok(())
    }

    /// Whether an index keeps such a summary of values of this type.
    fn keeps(
        &self,
        index: IndexNumber,
        summary: Summary,
        function: AggregateFunction,
        ty: Type,
    ) -> bool {
        let definition = &self.linker.store.indexes[index].definition;
        let (sort, totals) =
            definition.types[definition.key_parts..].split_at(definition.sort_parts);
        let adds = matches!(function, AggregateFunction::Sum | AggregateFunction::Avg);
        match summary {
            Summary::Total(position) => adds && totals.get(position as usize) == Some(&ty),
            Summary::End => {
                !adds && function != AggregateFunction::Count && sort.first() == Some(&ty)
            }
        }
    }

    /// `audited` says whether an audit runs the body.
    pub fn rule(&mut self, rule: &plan::Rule, audited: bool) -> Linked<Rule> {
        let binders: Box<[Binder]> = rule
            .variables
            .iter()
            .map(|&variable| self.binder(variable))
            .collect::<Linked<_>>()?;
        let checks = rule
            .checks
            .iter()
            .map(|check| self.check(check, &rule.variables))
            .collect::<Linked<Box<[_]>>>()?;
        let mut tables: Vec<TableId> = self.binders.iter().map(|binder| binder.table).collect();
        tables.sort_unstable();
        tables.dedup();
        let (body, recheck) = (
            self.search(&rule.body, audited)?,
            self.conditions(&rule.recheck)?,
        );
        Ok(Rule {
            binders,
            body,
            checks,
            recheck,
            tables: tables.into(),
        })
    }

    fn check(&mut self, check: &plan::Check, leading: &[VariableId]) -> Linked<Check> {
        let (binder, search) = (self.binder(check.row)?, self.search(&check.query, false)?);
        // A row of the binding itself is also read by the recheck.
        let inputs = if leading.contains(&check.row) {
            check.columns.to_vec()
        } else {
            self.columns_read(&check.query, check.row)
        };
        Ok(Check {
            write: check.write,
            binder,
            written: self.scope.variable(check.row).relation.index(),
            columns: self
                .linker
                .project(binder.table, check.columns.iter().copied())?,
            inputs: self.linker.project(binder.table, inputs.into_iter())?,
            search,
        })
    }

    /// The columns that a query, which is already linked, reads through one variable.
    fn columns_read(&self, query: &plan::Query, variable: VariableId) -> Vec<ColumnId> {
        let mut columns = Vec::new();
        let nested = self.scope.subqueries_of(query.all_conditions()).into_iter();
        let nested = nested.flat_map(|id| self.scope.subqueries[id.index()].expressions());
        for expr in query.all_conditions().chain(nested) {
            expr.walk(&mut |part| match part {
                Expr::Column(other, column) if *other == variable => columns.push(*column),
                _ => {}
            });
        }
        columns
    }

    pub fn search(&mut self, query: &plan::Query, audited: bool) -> Linked<Search> {
        require(query.steps.len() <= MAX_LOOPS, "query")?;
        let loops = query
            .steps
            .iter()
            .map(|step| self.step(step, audited))
            .collect::<Linked<_>>()?;
        Ok(Search {
            conditions: self.conditions(&query.conditions)?,
            loops,
        })
    }

    fn step(&mut self, step: &plan::Step, audited: bool) -> Linked<Loop> {
        let binder = self.binder(step.variable)?;
        let variable = self.scope.variable(step.variable);
        let mut tables = vec![binder.table];
        if variable.version == Version::Either {
            tables.push(self.linker.table(variable.relation, Version::Deleted)?);
        }
        let sources = tables.into_iter().map(|table| {
            let lookups = step
                .probes
                .iter()
                .map(|probe| self.lookup(probe, table, audited));
            Ok(Source {
                table,
                lookups: lookups.collect::<Linked<_>>()?,
            })
        });
        let sources = sources.collect::<Linked<_>>()?;
        Ok(Loop {
            binder,
            sources,
            implied: self.conditions(&step.implied)?,
            conditions: self.conditions(&step.conditions)?,
        })
    }

    fn lookup(&mut self, probe: &plan::Probe, table: TableId, audited: bool) -> Linked<Lookup> {
        let (index, key) = self.key(probe.index, &probe.key, table, audited)?;
        let definition = &self.linker.store.indexes[index].definition;
        let sort_types = definition.types[definition.key_parts..][..definition.sort_parts].to_vec();
        let mut limit = |bound: &Option<plan::Bound>, position: usize| {
            let Some(bound) = bound else { return Ok(None) };
            let value = self.typed(&bound.value, *entry(&sort_types, position, "range")?)?;
            Ok(Some(Limit {
                value,
                inclusive: bound.inclusive,
            }))
        };
        let limits = [
            limit(&probe.lower, 0)?,
            limit(&probe.upper, 0)?,
            limit(&probe.reach, 1)?,
        ];
        let except = probe.except.as_ref().map(|except| {
            let (index, key) = self.key(except.index, &except.key, table, audited)?;
            Ok(Subgroup {
                index,
                key,
                exact: except.exact,
            })
        });
        Ok(Lookup {
            index,
            key,
            limits,
            except: except.transpose()?,
        })
    }

    fn key(
        &mut self,
        id: IndexId,
        key: &[Expr],
        table: TableId,
        audited: bool,
    ) -> Linked<(IndexNumber, Box<[Op]>)> {
        let index = self.linker.index(id, table)?;
        self.linker.program.audit_indexes[index] |= audited;
        let definition = &self.linker.store.indexes[index].definition;
        let types = definition.types[..definition.key_parts].to_vec();
        require(types.len() == key.len(), "index key")?;
        let parts = key.iter().zip(types).map(|(part, ty)| self.typed(part, ty));
        Ok((index, parts.collect::<Linked<_>>()?))
    }
}
