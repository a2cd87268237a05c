//! The plan's queries, divided once and for all between the sites and the coordinator.

use indexmap::IndexMap;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Branch, ColumnId, Comparison, Expr, Operator, Query, Reduction, RelationId, Rule, Scope, Type,
    VariableId, Version,
};
use tenet_sql::Unsupported;

use super::reads::{Equality, Reads};
use super::ship::{Language, Shipment, Shipper};

/// A plan, ready to be checked across its sites.
pub(crate) struct Program {
    /// One for each constraint.
    pub(super) constraints: Vec<Unit>,
    /// One for each branch of each stratum.
    pub(super) strata: Vec<Vec<Unit>>,
    pub(super) stratum_of: IndexMap<RelationId, usize>,
    /// How each branch of a view, by its position in the stratum, derives the rows that are asked for.
    pub(super) demands: IndexMap<Demand, Vec<(usize, Search)>>,
}

/// A view, and the columns of it whose values are given.
pub(super) type Demand = (RelationId, Vec<ColumnId>);

/// The searches of one scope.
pub(super) struct Unit {
    pub variables: usize,
    /// One for each subquery.
    pub reducers: Vec<Reducer>,
    /// For each rule, one for each check, with the recheck at its end.
    pub checks: Vec<Vec<Search>>,
    /// For a branch, finds the bindings that derive its goal.
    pub support: Option<Search>,
}

pub(super) struct Reducer {
    /// Has one site work out the answer, where it can.
    pub shipment: Option<Shipment>,
    pub search: Search,
    pub reduction: Reduction,
    /// The type of the values that are aggregated.
    pub ty: Type,
}

/// Nested loops.
pub(super) struct Search {
    /// Those that read none of the stages' variables.
    pub conditions: Vec<Expr>,
    pub stages: Vec<Stage>,
}

/// Binds one variable.
pub(super) struct Stage {
    pub variable: VariableId,
    pub relation: RelationId,
    pub version: Version,
    /// All that can be tested once it is bound.
    pub conditions: Vec<Expr>,
    /// Those of them by which rows in memory are found.
    pub equalities: Vec<Equality>,
    pub source: Source,
}

pub(super) enum Source {
    /// Ways to ask its site, the best first. The last reads no other rows than the variable's own.
    Site(Vec<Fetch>),
    /// A position in [`Program::demands`], with the value of each given column.
    View(usize, Vec<Expr>),
}

pub(super) struct Fetch {
    pub shipment: Shipment,
    /// The conditions that the site cannot test.
    pub left: Vec<Expr>,
}

struct Linker<'a> {
    plan: &'a Plan,
    languages: &'a [Language<'a>],
    demands: IndexMap<Demand, Vec<(usize, Search)>>,
}

impl Program {
    /// There is a language for each site.
    pub fn link(plan: &Plan, languages: &[Language<'_>]) -> Result<Program, Unsupported> {
        let mut linker = Linker {
            plan,
            languages,
            demands: IndexMap::new(),
        };
        let mut constraints = Vec::new();
        for constraint in &plan.constraints {
            let rules = constraint.denials.iter().map(|denial| &denial.rule);
            constraints.push(linker.unit(&constraint.scope, rules, None)?);
        }
        let (mut strata, mut stratum_of) = (Vec::new(), IndexMap::new());
        for (position, stratum) in plan.strata.iter().enumerate() {
            stratum_of.extend(stratum.branches.iter().map(|it| (it.view, position)));
            let units = (stratum.branches.iter())
                .map(|it| linker.unit(&it.scope, [&it.rule], it.supports.first()));
            strata.push(units.collect::<Result<_, _>>()?);
        }
        // Meeting one demand may make others.
        let mut next = 0;
        while let Some(((view, given), _)) = linker.demands.get_index(next) {
            let (view, given) = (*view, given.clone());
            let stratum = stratum_of.get(&view).map(|at| &plan.strata[*at]);
            let branches = stratum
                .into_iter()
                .flat_map(|it| it.branches.iter().enumerate());
            let searches = branches
                .filter(|(_, branch)| branch.view == view)
                .map(|(position, branch)| Ok((position, linker.meet(branch, &given)?)));
            linker.demands[next] = searches.collect::<Result<_, Unsupported>>()?;
            next += 1;
        }
        Ok(Program {
            constraints,
            strata,
            stratum_of,
            demands: linker.demands,
        })
    }
}

impl Linker<'_> {
    fn unit<'r>(
        &mut self,
        scope: &Scope,
        rules: impl IntoIterator<Item = &'r Rule>,
        support: Option<&Query>,
    ) -> Result<Unit, Unsupported> {
        let reads = &Reads::new(scope);
        let mut reducers = Vec::new();
        for (position, subquery) in scope.subqueries.iter().enumerate() {
            let ty = match &subquery.reduction {
                Reduction::Aggregate(it) => scope.type_of(&self.plan.relations, &it.value),
                _ => None,
            };
            reducers.push(Reducer {
                shipment: self.shipper(reads).answer(position.into()),
                search: self.query(reads, &subquery.query, &[])?,
                reduction: subquery.reduction.clone(),
                ty: ty.unwrap_or(Type::Int),
            });
        }
        let mut checks = Vec::new();
        for rule in rules {
            let searches = rule.checks.iter();
            let searches = searches.map(|check| self.query(reads, &check.query, &rule.recheck));
            checks.push(searches.collect::<Result<_, _>>()?);
        }
        Ok(Unit {
            variables: scope.variables.len(),
            reducers,
            checks,
            support: support.map(|it| self.query(reads, it, &[])).transpose()?,
        })
    }

    /// The search for the rows of a branch that agree with its goal in the given columns.
    fn meet(&mut self, branch: &Branch, given: &[ColumnId]) -> Result<Search, Unsupported> {
        let agrees = |column: &ColumnId| {
            let sides = [
                branch.head[column.index()].clone(),
                Expr::Column(branch.goal, *column),
            ];
            Expr::apply(Operator::Compare(Comparison::Equal), sides)
        };
        let body = branch.rule.body.all_conditions().cloned();
        let conditions: Vec<Expr> = given.iter().map(agrees).chain(body).collect();
        let reads = &Reads::new(&branch.scope);
        let order = reads.order(&branch.rule.variables, &conditions);
        self.search(reads, &order, conditions, &[])
    }

    fn query(
        &mut self,
        reads: &Reads<'_>,
        query: &Query,
        last: &[Expr],
    ) -> Result<Search, Unsupported> {
        let order: Vec<VariableId> = query.variables().collect();
        self.search(
            reads,
            &order,
            query.all_conditions().cloned().collect(),
            last,
        )
    }

    /// Tests each condition as early as it can be, and those in `last` at the end.
    fn search(
        &mut self,
        reads: &Reads<'_>,
        order: &[VariableId],
        conditions: Vec<Expr>,
        last: &[Expr],
    ) -> Result<Search, Unsupported> {
        let mut levels = vec![Vec::new(); order.len() + 1];
        for condition in conditions {
            let read = reads.of(&condition);
            let latest = order.iter().rposition(|variable| read.contains(variable));
            levels[latest.map_or(0, |position| position + 1)].push(condition);
        }
        levels[order.len()].extend_from_slice(last);
        // What needs no site is tested first.
        levels
            .iter_mut()
            .for_each(|it| it.sort_by_key(Expr::has_subquery));
        let conditions = levels.remove(0);
        let stages = order.iter().zip(levels);
        let stages = stages.map(|(variable, conditions)| self.stage(reads, *variable, conditions));
        Ok(Search {
            conditions,
            stages: stages.collect::<Result<_, _>>()?,
        })
    }

    fn stage(
        &mut self,
        reads: &Reads<'_>,
        variable: VariableId,
        conditions: Vec<Expr>,
    ) -> Result<Stage, Unsupported> {
        let declared = reads.scope.variable(variable);
        let equalities = conditions.iter();
        let equalities: Vec<Equality> = equalities
            .filter_map(|condition| reads.equality(condition, variable, &[]))
            .collect();
        let source = match self.plan.relation(declared.relation).site {
            Some(_) => Source::Site(self.fetches(reads, variable, &conditions)?),
            None => self.demand(declared.relation, &equalities),
        };
        Ok(Stage {
            variable,
            relation: declared.relation,
            version: declared.version,
            conditions,
            equalities,
            source,
        })
    }

    fn fetches(
        &self,
        reads: &Reads<'_>,
        variable: VariableId,
        conditions: &[Expr],
    ) -> Result<Vec<Fetch>, Unsupported> {
        let shipper = self.shipper(reads);
        let fetch = |may_join: bool| {
            let (shipped, left): (Vec<&Expr>, Vec<&Expr>) = conditions.iter().partition(|it| {
                // One that ignores the variable would be worked out even where there is no row to test.
                reads.of(it).contains(&variable)
                    && (may_join || !joins(reads, it, variable))
                    && shipper.rows(variable, &[it]).is_ok()
            });
            let shipment = shipper.rows(variable, &shipped)?;
            let left = left.into_iter().cloned().collect();
            Ok(Fetch { shipment, left })
        };
        let mut fetches = [true, false]
            .map(fetch)
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?;
        fetches.dedup_by(|a, b| a.left == b.left);
        Ok(fetches)
    }

    fn demand(&mut self, view: RelationId, equalities: &[Equality]) -> Source {
        let given = equalities.iter().filter_map(|it| match it.own {
            Expr::Column(_, column) => Some((column, it.given.clone())),
            _ => None,
        });
        let mut given: IndexMap<ColumnId, Expr> = given.collect();
        given.sort_keys();
        let entry = self.demands.entry((view, given.keys().copied().collect()));
        let position = entry.index();
        entry.or_default();
        Source::View(position, given.into_values().collect())
    }

    fn shipper<'s>(&'s self, reads: &'s Reads<'s>) -> Shipper<'s> {
        Shipper {
            plan: self.plan,
            languages: self.languages,
            reads,
        }
    }
}

/// Whether a condition has a subquery that depends on this variable.
fn joins(reads: &Reads<'_>, condition: &Expr, variable: VariableId) -> bool {
    let mut found = false;
    condition.walk(&mut |part| {
        found |= matches!(part, Expr::Subquery(_)) && reads.of(part).contains(&variable);
    });
    found
}
