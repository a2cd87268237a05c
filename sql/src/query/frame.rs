//! Expressions and queries over the variables of one scope.

use indexmap::IndexMap;
use tenet_runtime::plan::{
    Aggregate, AggregateFunction, Check, Constraint, Expr, Literal, Operator, Probe, Query,
    Reduction, RelationId, Rule, Scope, Step, Subquery, Text, Type, VariableId,
};

use super::{Renderer, Row, Select, Source};
use crate::dialect::{Term, Unsupported};

/// What the variables of one constraint or view branch stand for.
#[derive(Clone)]
pub struct Frame<'a> {
    renderer: Renderer<'a>,
    scope: &'a Scope,
    rows: IndexMap<VariableId, Row>,
    sources: IndexMap<VariableId, Source>,
}

/// What a witness holds, in the order in which the engine reports it.
#[derive(Clone, Debug, Default)]
pub struct Shown {
    /// Each variable's name, relation and row.
    pub rows: Vec<(Text, RelationId, Row)>,
    /// Each further value, with its label.
    pub values: Vec<(Text, Term)>,
}

impl<'a> Frame<'a> {
    pub(super) fn new(renderer: Renderer<'a>, scope: &'a Scope) -> Self {
        Frame {
            renderer,
            scope,
            rows: IndexMap::new(),
            sources: IndexMap::new(),
        }
    }

    /// The same bindings, with whatever is not yet bound read from the state before the change.
    pub fn before(&self) -> Self {
        Frame {
            renderer: self.renderer.before(),
            ..self.clone()
        }
    }

    /// Makes a variable stand for one row.
    pub fn bind(&mut self, variable: VariableId, row: Row) {
        self.rows.insert(variable, row);
    }

    /// Makes a variable range over a source of the caller's choice, whenever a query binds it.
    pub fn range(&mut self, variable: VariableId, source: Source) {
        self.sources.insert(variable, source);
    }

    /// The row that a variable stands for.
    pub fn row(&self, variable: VariableId) -> Result<&Row, Unsupported> {
        self.rows.get(&variable).ok_or_else(|| {
            let name = &self.scope.variable(variable).name;
            Unsupported(format!("`{name}` is read where it is not bound"))
        })
    }

    /// A block that binds a variable to each of its rows.
    pub fn scan(&mut self, variable: VariableId) -> Result<Select, Unsupported> {
        let declared = self.scope.variable(variable);
        let source = match self.sources.get(&variable) {
            Some(source) => source.clone(),
            None => self.renderer.source(declared.relation, declared.version)?,
        };
        let (select, row) = self.renderer.scan(declared.relation, &source)?;
        self.bind(variable, row);
        Ok(select)
    }

    /// A block with the bindings of a query. A variable that is bound already keeps its row; the others are
    /// bound from here on.
    pub fn query(&mut self, query: &Query) -> Result<Select, Unsupported> {
        let mut select = self.renderer.select();
        for step in &query.steps {
            if !self.rows.contains_key(&step.variable) {
                select.join(self.step(step)?);
            }
        }
        self.require(&mut select, query.all_conditions())?;
        Ok(select)
    }

    fn step(&mut self, step: &Step) -> Result<Select, Unsupported> {
        let is_constant = |part: &Expr| matches!(part, Expr::Literal(_));
        let is_join = |probe: &Probe| !probe.key.iter().all(is_constant);
        if self.renderer.copies.is_some()
            && !self.sources.contains_key(&step.variable)
            && step.probes.iter().any(is_join)
            && step.probes.iter().all(|probe| !probe.key.is_empty())
        {
            let keys = step
                .probes
                .iter()
                .map(|it| Ok((it.index, self.exprs(&it.key)?)));
            let keys = keys.collect::<Result<Vec<_>, Unsupported>>()?;
            let relation = self.scope.variable(step.variable).relation;
            if let Some((select, row)) = self.renderer.search_copy(relation, &keys)? {
                self.bind(step.variable, row);
                return Ok(select);
            }
        }
        self.scan(step.variable)
    }

    /// A block with the bindings that a check proposes, perhaps more than once each. Its changed row must have
    /// been given by [`bind`](Self::bind) or [`range`](Self::range).
    pub fn propose(&mut self, check: &Check) -> Result<Select, Unsupported> {
        let mut select = match self.sources.contains_key(&check.row) {
            true => self.scan(check.row)?,
            false => self.row(check.row).map(|_| self.renderer.select())?,
        };
        select.join(self.query(&check.query)?);
        Ok(select)
    }

    /// The proposed bindings that pass the rule's recheck: those that violate it.
    pub fn check(&mut self, rule: &Rule, check: &Check) -> Result<Select, Unsupported> {
        let mut select = self.propose(check)?;
        self.require(&mut select, &rule.recheck)?;
        Ok(select)
    }

    /// Adds conditions to a block.
    pub fn require<'e>(
        &self,
        select: &mut Select,
        conditions: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<(), Unsupported> {
        let conditions = self.conditions(conditions)?.into_iter();
        select.conditions.extend(conditions.map(|term| term.sql));
        Ok(())
    }

    fn conditions<'e>(
        &self,
        conditions: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Term>, Unsupported> {
        let mut conditions = self.exprs(conditions)?;
        conditions.sort_by_cached_key(|condition| self.renderer.dialect.may_fail(condition));
        Ok(conditions)
    }

    /// The rows of these bound variables, and the values that the constraint shows for them.
    pub fn shown(
        &self,
        constraint: &Constraint,
        variables: &[VariableId],
    ) -> Result<Shown, Unsupported> {
        let mut variables = variables.to_vec();
        variables.sort_unstable();
        let mut shown = Shown::default();
        for &variable in &variables {
            let declared = self.scope.variable(variable);
            let row = self.row(variable)?.clone();
            shown
                .rows
                .push((declared.name.clone(), declared.relation, row));
        }
        for value in &constraint.shown {
            if value.variables.iter().all(|id| variables.contains(id)) {
                let term = self.expr(&value.value)?;
                shown.values.push((value.label.clone(), term));
            }
        }
        Ok(shown)
    }

    /// The value of each expression.
    pub fn exprs<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<Vec<Term>, Unsupported> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    /// The value of an expression. A formula is null where it is unknown.
    pub fn expr(&self, expr: &Expr) -> Result<Term, Unsupported> {
        let dialect = self.renderer.dialect;
        match expr {
            Expr::Literal(literal) => Ok(Term::new(dialect.literal(literal)?, literal.ty())),
            Expr::Column(variable, column) => Ok(self.row(*variable)?[column.index()].clone()),
            Expr::Apply(operator @ (Operator::And | Operator::Or), operands) => {
                self.apply(*operator, &self.conditions(operands)?)
            }
            Expr::Apply(operator, operands) => self.apply(*operator, &self.exprs(operands)?),
            Expr::Subquery(id) => self.subquery(&self.scope.subqueries[id.index()]),
        }
    }

    fn apply(&self, operator: Operator, operands: &[Term]) -> Result<Term, Unsupported> {
        let dialect = self.renderer.dialect;
        let types: Vec<Type> = operands.iter().map(|operand| operand.ty).collect();
        let ty = operator.result(&types).ok_or_else(ill_typed)?;
        let sql = match (operator, operands) {
            (Operator::Compare(how), [left, right]) => dialect.compare(how, left, right),
            _ => dialect.apply(operator, operands, ty)?,
        };
        Ok(Term::new(sql, ty))
    }

    fn subquery(&self, subquery: &Subquery) -> Result<Term, Unsupported> {
        let mut inner = self.clone();
        for variable in subquery.query.variables() {
            inner.rows.swap_remove(&variable);
        }
        let rows = inner.query(&subquery.query)?;
        Ok(match &subquery.reduction {
            Reduction::Exists => Term::new(rows.exists(), Type::Bool),
            Reduction::Count => Term::new(rows.scalar("count(*)"), Type::Int),
            Reduction::CountDistinctRows(variable) => {
                let dialect = self.renderer.dialect;
                Term::new(
                    dialect.count_distinct(inner.row(*variable)?, &rows),
                    Type::Int,
                )
            }
            Reduction::Aggregate(aggregate) => {
                inner.aggregate(aggregate, &subquery.query, &rows)?
            }
        })
    }

    fn aggregate(
        &self,
        aggregate: &Aggregate,
        query: &Query,
        rows: &Select,
    ) -> Result<Term, Unsupported> {
        let Aggregate {
            function,
            distinct,
            value,
        } = aggregate;
        let value = self.anchored(value, query)?;
        let ty = function.result(value.ty).ok_or_else(ill_typed)?;
        let sql = self
            .renderer
            .dialect
            .reduce(*function, *distinct, &value, rows)?;
        let result = Term::new(sql, ty);
        if *function != AggregateFunction::Sum {
            return Ok(result);
        }
        let zero = Expr::Literal(Literal::Int(0));
        let zero = match ty {
            Type::Int => zero,
            _ => Expr::apply(Operator::Cast(ty), [zero]),
        };
        self.apply(Operator::Coalesce, &[result, self.expr(&zero)?])
    }

    /// SQL gives an aggregate to the innermost query whose columns it mentions, so it must mention its own.
    fn anchored(&self, value: &Expr, query: &Query) -> Result<Term, Unsupported> {
        let mut is_anchored = matches!(value, Expr::Literal(_));
        value.walk(&mut |part| {
            is_anchored |=
                matches!(part, Expr::Column(id, _) if query.variables().any(|own| own == *id));
        });
        let value = self.expr(value)?;
        let Some(own) = query.variables().next().filter(|_| !is_anchored) else {
            return Ok(value);
        };
        let own = self.row(own)?.first().ok_or_else(ill_typed)?;
        let always = Term::new(format!("({own} IS NULL OR {own} IS NOT NULL)"), Type::Bool);
        let null = self.expr(&Expr::Literal(Literal::Null(value.ty)))?;
        self.apply(Operator::If, &[always, value, null])
    }
}

fn ill_typed() -> Unsupported {
    Unsupported("the plan has an expression whose types do not fit".to_owned())
}
