use super::{ColumnId, Expr, List, Query, RelationId, Scope, Text, VariableId};

plan_data! {
    /// One constraint, with all that is needed to enforce it.
    pub struct Constraint {
        /// Its name. A key is named `RELATION.key`.
        pub name: Text,
        /// What to tell whoever breaks it.
        pub message: Option<Text>,
        /// Its formula, as written in the spec.
        pub formula: Text,
        /// The variables and subqueries of its expressions.
        pub scope: Scope,
        /// It is broken exactly when one of these has a binding.
        pub denials: List<Denial>,
        /// How its violations are counted in a whole state.
        pub audit: Audit,
        /// A quicker way to the count of [`Audit::Bindings`], if there is one.
        pub pairs: Option<Pairs>,
        /// Values worth showing beside a witness that binds their variables.
        pub shown: List<Shown>,
        /// Its column of the polarity table: each relation and item that it reads, through views too.
        pub polarity: List<Polarity>,
    }

    /// Which writes to one relation can break a constraint. The others need no check and no lock.
    pub struct Polarity {
        /// The relation or item.
        pub relation: RelationId,
        /// Whether an insert can.
        pub insert: bool,
        /// Whether a delete can.
        pub delete: bool,
        /// The columns whose update can.
        pub columns: List<ColumnId>,
    }

    /// How a constraint's violations are counted in a whole state.
    pub enum Audit {
        /// One for each result of this query: the violating bindings of the leading `forall`.
        Bindings(Query),
        /// One for each repeated value of this relation's key.
        KeyValues(RelationId),
        /// One if any denial has a binding.
        Once,
        /// Not at all: it judges transactions, not states.
        Transition,
    }

    /// Counts pairs of rows with different ids without listing them: `all` less `same`, halved if `ordered`.
    pub struct Pairs {
        /// The pairs that meet the other conditions, which the sizes of groups give.
        pub all: Query,
        /// Those of them whose ids are equal.
        pub same: Query,
        /// Whether the rule asks for the lesser id first, and is otherwise symmetric.
        pub ordered: bool,
    }

    /// A value that helps to understand a violation, such as a sum that does not match.
    pub struct Shown {
        /// The expression, as the language writes it.
        pub label: Text,
        /// The expression.
        pub value: Expr,
        /// The variables that a witness must bind for it to have a value.
        pub variables: List<VariableId>,
    }

    /// A rule that must have no bindings.
    pub struct Denial {
        /// Finds the bindings.
        pub rule: Rule,
        /// What its locks cover.
        pub locking: Locking,
        /// The key that a binding falls under, over the rule's first variable. Empty unless [`Locking::Keyed`].
        pub key: List<Expr>,
        /// The locks that writes must take before it is checked.
        pub locks: List<Lock>,
    }

    /// The body of a Datalog rule, with the ways to find the bindings that a transaction gave it.
    pub struct Rule {
        /// The variables that make up a binding.
        pub variables: List<VariableId>,
        /// Finds every binding.
        pub body: Query,
        /// Between them, these propose every binding that is new.
        pub checks: List<Check>,
        /// What is left to test of a proposed binding, once however often it is proposed.
        pub recheck: List<Expr>,
    }

    /// A simplified query, with a changed row as its parameter.
    pub struct Check {
        /// The write that calls for it.
        pub write: Write,
        /// The variable that stands for the changed row. Its relation is the one written.
        pub row: VariableId,
        /// An update calls for the check only if it changes one of these columns.
        pub columns: List<ColumnId>,
        /// Leads from the changed row to the variables of the rule.
        pub query: Query,
        /// How its work grows with the data, the recheck included.
        pub cost: Cost,
    }

    /// Half of a change: an update deletes the old row and inserts the new.
    #[derive(Copy, PartialOrd, Ord)]
    pub enum Write {
        /// A row appears.
        Insert,
        /// A row goes.
        Delete,
    }

    /// How the work of a query grows with the data.
    #[derive(Copy, PartialOrd, Ord)]
    pub enum Cost {
        /// It looks at the changed row alone.
        Row,
        /// It makes a fixed number of index searches.
        Lookup,
        /// It reads the rows that share a value with the changed row.
        Group,
        /// It may read a whole relation.
        Scan,
    }

    /// What the locks of a denial cover.
    pub enum Locking {
        /// Nothing: no two transactions can break it together.
        Unneeded,
        /// One value of a key, which all rows that can matter to each other share.
        Keyed,
        /// The whole denial, for the reason given.
        Whole(Text),
    }

    /// The lock that a write takes. Its expressions are over [`ROW`](super::ROW), the changed row.
    pub struct Lock {
        /// The relation or item written.
        pub relation: RelationId,
        /// The write.
        pub write: Write,
        /// An update takes the lock only if it changes one of these columns.
        pub columns: List<ColumnId>,
        /// A row takes the lock only if these are all true.
        pub filter: List<Expr>,
        /// The value locked; empty for the whole denial. A row with a null in it takes no lock.
        pub key: List<Expr>,
        /// Whether others may hold it too.
        pub mode: LockMode,
    }

    /// Whether a lock may have several holders.
    #[derive(Copy, PartialOrd, Ord)]
    pub enum LockMode {
        /// It may be held together with other shared locks.
        Shared,
        /// It may be held with no other.
        Exclusive,
    }
}

impl Lock {
    /// Whether every write that takes the other lock takes this one too, on the same key, in whatever mode.
    pub fn includes(&self, other: &Lock) -> bool {
        (self.relation, self.write, &self.key) == (other.relation, other.write, &other.key)
            && other.columns.iter().all(|it| self.columns.contains(it))
            && self.filter.iter().all(|it| other.filter.contains(it))
    }
}

impl Rule {
    /// The columns that it reads through one of its variables. Not for transition rules.
    pub fn columns_read(&self, scope: &Scope, variable: VariableId) -> &[ColumnId] {
        // The second variable of a symmetric self-join has no check, and reads what the first does.
        let relation = |variable| scope.variable(variable).relation;
        let own = self.checks.iter().find(|check| check.row == variable);
        let mirror = || {
            self.checks
                .iter()
                .find(|check| relation(check.row) == relation(variable))
        };
        own.or_else(mirror).map_or(&[], |check| &check.columns)
    }
}
