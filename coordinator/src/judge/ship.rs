//! Cuts out the part of a query that one site can answer, and writes it in that site's SQL.
//!
//! Whatever depends only on rows from elsewhere becomes a parameter. For a summary row `c`, the subquery
//! `exists a in r1: a.nr = c.nr` goes to London as `SELECT EXISTS (SELECT 1 FROM r1 WHERE nr = $1)`.

use indexmap::IndexSet;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Aggregate, Expr, List, Query, Reduction, RelationId, Scope, SiteId, Step, Subquery, SubqueryId,
    Type, VariableId, Version,
};
use tenet_sql::query::{Frame, Renderer, list};
use tenet_sql::{Catalog, Dialect, Term, Unsupported};

use super::reads::{Reads, Variables};

/// How one site's queries are written.
pub(crate) struct Language<'a> {
    pub dialect: Box<dyn Dialect>,
    pub catalog: &'a Catalog,
    pub parameter: Box<dyn Fn(usize, Type) -> String + 'a>,
}

/// A query for one site.
#[derive(Debug)]
pub(super) struct Shipment {
    pub site: SiteId,
    pub sql: String,
    /// What the coordinator works out for its parameters.
    pub parameters: Vec<(Expr, Type)>,
    /// The types of its columns.
    pub columns: Vec<Type>,
    /// The relations that it reads.
    pub relations: Vec<RelationId>,
}

pub(super) struct Shipper<'a> {
    pub plan: &'a Plan,
    pub languages: &'a [Language<'a>],
    pub reads: &'a Reads<'a>,
}

/// A shipment in the making.
struct Parcel<'a> {
    shipper: &'a Shipper<'a>,
    site: SiteId,
    parameters: IndexSet<Expr>,
    subqueries: Vec<Subquery>,
    relations: IndexSet<RelationId>,
}

impl Shipper<'_> {
    /// The query for a subquery's value, if one site has all that it reads.
    pub fn answer(&self, id: SubqueryId) -> Option<Shipment> {
        let query = &self.reads.scope.subqueries[id.index()].query;
        let mut parcel = self.parcel(query.variables().next()?).ok()?;
        let value = parcel.subquery(id, &Variables::new()).ok()?;
        let shipment = parcel.seal(|renderer, frame| {
            let value = frame.expr(&value)?;
            let sql = renderer.select().sql(&renderer.dialect.output(&value));
            Ok((sql, vec![value.ty]))
        });
        shipment.ok()
    }

    /// The query for the stored rows of a variable of which these conditions are true.
    pub fn rows(
        &self,
        variable: VariableId,
        conditions: &[&Expr],
    ) -> Result<Shipment, Unsupported> {
        let mut parcel = self.parcel(variable)?;
        let relation = self.reads.scope.variable(variable).relation;
        parcel.relations.insert(relation);
        let conditions = parcel.exprs(conditions.iter().copied(), &Variables::from([variable]))?;
        parcel.seal(|renderer, frame| {
            frame.range(variable, renderer.source(relation, Version::Current)?);
            let mut select = frame.scan(variable)?;
            frame.require(&mut select, &conditions)?;
            let row = frame.row(variable)?;
            let outputs = list(row.iter().map(|value| renderer.dialect.output(value)));
            Ok((select.sql(&outputs), row.iter().map(|it| it.ty).collect()))
        })
    }

    fn parcel(&self, variable: VariableId) -> Result<Parcel<'_>, Unsupported> {
        let relation = self
            .plan
            .relation(self.reads.scope.variable(variable).relation);
        Ok(Parcel {
            shipper: self,
            site: relation.site.ok_or_else(elsewhere)?,
            parameters: IndexSet::new(),
            subqueries: Vec::new(),
            relations: IndexSet::new(),
        })
    }
}

impl Parcel<'_> {
    /// A variable past the scope's own, whose columns are the parameters.
    fn arguments(&self) -> VariableId {
        self.shipper.reads.scope.variables.len().into()
    }

    fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        inner: &Variables,
    ) -> Result<List<Expr>, Unsupported> {
        exprs.into_iter().map(|it| self.expr(it, inner)).collect()
    }

    /// The expression with a parameter for each part that reads none of the site's `inner` variables.
    fn expr(&mut self, expr: &Expr, inner: &Variables) -> Result<Expr, Unsupported> {
        Ok(match expr {
            Expr::Literal(_) => expr.clone(),
            _ if self.shipper.reads.of(expr).is_disjoint(inner) => {
                let (position, _) = self.parameters.insert_full(expr.clone());
                Expr::Column(self.arguments(), position.into())
            }
            Expr::Column(..) => expr.clone(),
            Expr::Apply(operator, operands) => Expr::Apply(*operator, self.exprs(operands, inner)?),
            Expr::Subquery(id) => self.subquery(*id, inner)?,
        })
    }

    fn subquery(&mut self, id: SubqueryId, inner: &Variables) -> Result<Expr, Unsupported> {
        let Shipper { plan, reads, .. } = self.shipper;
        let Subquery {
            query, reduction, ..
        } = &reads.scope.subqueries[id.index()];
        for variable in query.variables().map(|id| reads.scope.variable(id)) {
            let is_here = plan.relation(variable.relation).site == Some(self.site);
            if !is_here || variable.version != Version::Current {
                return Err(elsewhere());
            }
            self.relations.insert(variable.relation);
        }
        let inner = inner.iter().copied().chain(query.variables()).collect();
        let steps = query.variables().map(|variable| Step {
            variable,
            probes: List::default(),
            implied: List::default(),
            conditions: List::default(),
        });
        let query = Query {
            steps: steps.collect(),
            conditions: self.exprs(query.all_conditions(), &inner)?,
        };
        let reduction = match reduction {
            Reduction::Aggregate(aggregate) => Reduction::Aggregate(Aggregate {
                value: self.expr(&aggregate.value, &inner)?,
                ..*aggregate
            }),
            other => other.clone(),
        };
        self.subqueries.push(Subquery {
            query,
            reduction,
            summary: None,
        });
        Ok(Expr::Subquery((self.subqueries.len() - 1).into()))
    }

    fn seal(
        self,
        write: impl FnOnce(&Renderer<'_>, &mut Frame<'_>) -> Result<(String, Vec<Type>), Unsupported>,
    ) -> Result<Shipment, Unsupported> {
        let Shipper { plan, reads, .. } = self.shipper;
        let (language, arguments) = (&self.shipper.languages[self.site.index()], self.arguments());
        let typed = |expr: Expr| {
            let ty = reads.scope.type_of(&plan.relations, &expr);
            Ok((expr, ty.ok_or_else(elsewhere)?))
        };
        let parameters = self.parameters.into_iter().map(typed);
        let parameters = parameters.collect::<Result<Vec<_>, Unsupported>>()?;
        let terms = (parameters.iter().enumerate())
            .map(|(position, (_, ty))| Term::new((language.parameter)(position, *ty), *ty));

        let scope = Scope {
            variables: reads.scope.variables.clone(),
            subqueries: self.subqueries.into(),
        };
        let renderer = Renderer::new(plan, &*language.dialect, Some(language.catalog));
        let mut frame = renderer.frame(&scope);
        frame.bind(arguments, terms.collect());
        let (sql, columns) = write(&renderer, &mut frame)?;
        Ok(Shipment {
            site: self.site,
            sql,
            parameters,
            columns,
            relations: self.relations.into_iter().collect(),
        })
    }
}

fn elsewhere() -> Unsupported {
    Unsupported("it reads what the site does not store".to_owned())
}
