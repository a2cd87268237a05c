use std::collections::{BTreeSet, VecDeque};

use super::{Expr, IndexId, List, Relation, RelationId, SubqueryId, Text, Type, VariableId};

plan_data! {
    /// The variables and subqueries that the expressions of one constraint or view branch refer to.
    #[derive(Default)]
    pub struct Scope {
        /// Each variable is bound in one place, so a subquery may read those around it.
        pub variables: List<Variable>,
        /// A subquery refers only to subqueries before it.
        pub subqueries: List<Subquery>,
    }

    /// A variable that ranges over rows.
    pub struct Variable {
        /// Its name, distinct within its scope.
        pub name: Text,
        /// The relation that its rows belong to.
        pub relation: RelationId,
        /// Which of that relation's rows.
        pub version: Version,
    }

    /// A relation's rows, as seen from the end of a transaction.
    #[derive(Copy)]
    pub enum Version {
        /// The rows that it now has.
        Current,
        /// The rows that it gained, on balance.
        Inserted,
        /// The rows that it lost, on balance.
        Deleted,
        /// The rows that it now has, and those that it lost.
        Either,
    }

    /// A conjunctive query in the order of its evaluation. Its results are bindings of its variables.
    #[derive(Default)]
    pub struct Query {
        /// Conditions on variables that are already bound. All must be true.
        pub conditions: List<Expr>,
        /// Nested loops, outermost first.
        pub steps: List<Step>,
    }

    /// One loop of a query: it binds a variable to each row of which `implied` and `conditions` are true.
    pub struct Step {
        /// The variable bound.
        pub variable: VariableId,
        /// Where to look: every row wanted is found by one of these. With none, the step scans.
        pub probes: List<Probe>,
        /// The conditions that are true of whatever the probes find.
        pub implied: List<Expr>,
        /// The conditions left to test on each row.
        pub conditions: List<Expr>,
    }

    /// A search in an index.
    pub struct Probe {
        /// The index searched.
        pub index: IndexId,
        /// The value of each part of the index's key.
        pub key: List<Expr>,
        /// A least value of the index's `order`.
        pub lower: Option<Bound>,
        /// A greatest value of the index's `order`.
        pub upper: Option<Bound>,
        /// A least value of the index's `reach`.
        pub reach: Option<Bound>,
        /// A part of the group that the step's conditions rule out.
        pub except: Option<Subgroup>,
    }

    /// One end of a range.
    pub struct Bound {
        /// Where the range ends.
        pub value: Expr,
        /// Whether that value is in the range.
        pub inclusive: bool,
    }

    /// The rows of a probed group that agree on further values. Sizes alone then show whether any differ.
    pub struct Subgroup {
        /// An index with the same filter and a longer key.
        pub index: IndexId,
        /// The value of each part of that key.
        pub key: List<Expr>,
        /// Whether every other row of the group passes the step's conditions.
        pub exact: bool,
    }

    /// A query reduced to one value.
    pub struct Subquery {
        /// The bindings reduced.
        pub query: Query,
        /// How they are reduced.
        pub reduction: Reduction,
        /// Where the index of the query's only probe keeps the answer, if it does.
        pub summary: Option<Summary>,
    }

    /// A way to reduce bindings to one value.
    pub enum Reduction {
        /// Whether there is a binding. Never null.
        Exists,
        /// The number of bindings.
        Count,
        /// The number of different rows that a variable is bound to.
        CountDistinctRows(VariableId),
        /// An aggregate of the values that are not null.
        Aggregate(Aggregate),
    }

    /// An aggregate over an expression.
    pub struct Aggregate {
        /// What is computed.
        pub function: AggregateFunction,
        /// Whether equal values count once.
        pub distinct: bool,
        /// The value of each binding.
        pub value: Expr,
    }

    /// What an aggregate computes.
    #[derive(Copy)]
    pub enum AggregateFunction {
        /// How many values there are.
        Count,
        /// Their sum, or 0.
        Sum,
        /// The least, or null.
        Min,
        /// The greatest, or null.
        Max,
        /// Their mean, or null.
        Avg,
        /// The value of an item, or null. Should its key be broken, the least of its values.
        Only,
    }

    /// An answer that an index keeps for each group.
    #[derive(Copy)]
    pub enum Summary {
        /// The entry of the index's `totals` at this position.
        Total(u32),
        /// The first or last row in the index's `order`.
        End,
    }
}

impl Scope {
    /// The variable with this id.
    pub fn variable(&self, id: VariableId) -> &Variable {
        &self.variables[id.index()]
    }

    /// The subqueries that these expressions refer to, at any depth, each once.
    pub fn subqueries_of<'a>(
        &'a self,
        roots: impl IntoIterator<Item = &'a Expr>,
    ) -> Vec<SubqueryId> {
        let mut pending: VecDeque<&Expr> = roots.into_iter().collect();
        let (mut found, mut known) = (Vec::new(), BTreeSet::new());
        while let Some(expr) = pending.pop_front() {
            expr.walk(&mut |part| {
                if let Expr::Subquery(id) = part
                    && known.insert(*id)
                {
                    found.push(*id);
                    pending.extend(self.subqueries[id.index()].expressions());
                }
            });
        }
        found
    }

    /// The type of an expression in this scope, unless it is ill-formed.
    pub fn type_of(&self, relations: &[Relation], expr: &Expr) -> Option<Type> {
        match expr {
            Expr::Literal(literal) => Some(literal.ty()),
            Expr::Column(variable, column) => {
                let relation = self.variables.get(variable.index())?.relation;
                let columns = &relations.get(relation.index())?.columns;
                Some(columns.get(column.index())?.ty)
            }
            Expr::Apply(operator, operands) => {
                let types = operands
                    .iter()
                    .map(|operand| self.type_of(relations, operand));
                operator.result(&types.collect::<Option<Vec<_>>>()?)
            }
            Expr::Subquery(id) => match &self.subqueries.get(id.index())?.reduction {
                Reduction::Exists => Some(Type::Bool),
                Reduction::Count | Reduction::CountDistinctRows(_) => Some(Type::Int),
                Reduction::Aggregate(aggregate) => aggregate
                    .function
                    .result(self.type_of(relations, &aggregate.value)?),
            },
        }
    }
}

impl Subquery {
    /// Its conditions, and the value that it aggregates.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let value = match &self.reduction {
            Reduction::Aggregate(aggregate) => Some(&aggregate.value),
            _ => None,
        };
        self.query.all_conditions().chain(value)
    }
}

impl Query {
    /// Every condition of the query, as if it had no indexes.
    pub fn all_conditions(&self) -> impl Iterator<Item = &Expr> {
        let steps = self.steps.iter();
        let of_steps = steps.flat_map(|step| step.implied.iter().chain(&step.conditions));
        self.conditions.iter().chain(of_steps)
    }

    /// The variables that it binds.
    pub fn variables(&self) -> impl Iterator<Item = VariableId> {
        self.steps.iter().map(|step| step.variable)
    }
}

impl AggregateFunction {
    /// The type of its result, or `None` where it does not take such values.
    pub fn result(self, value: Type) -> Option<Type> {
        match self {
            Self::Count => Some(Type::Int),
            Self::Min | Self::Max | Self::Only => Some(value),
            Self::Sum => value.is_number().then_some(value),
            Self::Avg if value == Type::Float => Some(Type::Float),
            Self::Avg => value.is_number().then_some(Type::Decimal),
        }
    }

    /// Its name in the language.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Min | Self::Only => "min",
            Self::Max => "max",
            Self::Avg => "avg",
        }
    }
}
