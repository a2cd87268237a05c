use std::cmp::Ordering;

use super::{ColumnId, List, SubqueryId, Text, Type, VariableId};

plan_data! {
    /// A typed expression. A formula is an expression of type `bool`, in which null is unknown.
    pub enum Expr {
        /// A constant.
        Literal(Literal),
        /// A column of the row that a variable is bound to.
        Column(VariableId, ColumnId),
        /// An operator with its operands. [`Operator::result`] says which types fit.
        Apply(Operator, List<Expr>),
        /// The value of a quantifier, an aggregate or an item.
        Subquery(SubqueryId),
    }

    /// A constant.
    pub enum Literal {
        /// The null of a type.
        Null(Type),
        /// An `int`.
        Int(i64),
        /// A `decimal`: its digits, and how many of them follow the point.
        Decimal(i128, u32),
        /// A `text`.
        Text(Text),
        /// A `bool`.
        Bool(bool),
        /// A `date`, in days since 1970-01-01.
        Date(i64),
        /// A `timestamp`, in microseconds since 1970-01-01 00:00 UTC.
        Timestamp(i64),
        /// A `uuid`.
        Uuid(u128),
    }

    /// A way to compare two values of one type.
    #[derive(Copy)]
    pub enum Comparison {
        /// `=`, and `iff` on formulas.
        Equal,
        /// `!=`
        NotEqual,
        /// `<`
        Less,
        /// `<=`
        LessOrEqual,
        /// `>`
        Greater,
        /// `>=`
        GreaterOrEqual,
    }

    /// An operation on values. Unless it says otherwise, a null operand gives null.
    #[derive(Copy)]
    pub enum Operator {
        /// Negation.
        Not,
        /// Conjunction of any number of operands: false if any is false.
        And,
        /// Disjunction of any number of operands: true if any is true.
        Or,
        /// A comparison.
        Compare(Comparison),
        /// Whether the operand is null. Never null itself.
        IsNull,
        /// Whether the first operand equals any of the others.
        In,
        /// Whether the first operand lies between the second and the third, ends included.
        Between,
        /// Whether the first operand matches the second, in which `%` is any text and `_` any character.
        Like,
        /// The second operand if the first is true, and otherwise the third.
        If,
        /// The first operand that is not null.
        Coalesce,
        /// A sum of numbers, or a date and a number of days.
        Add,
        /// A difference of numbers or of dates, or a date less a number of days.
        Subtract,
        /// A product.
        Multiply,
        /// A quotient, null for a zero divisor. Decimals round to [`QUOTIENT_PLACES`], halves away from zero.
        Divide,
        /// A remainder with the sign of the dividend, null for a zero divisor.
        Remainder,
        /// A number with the other sign.
        Negate,
        /// A number without its sign.
        Abs,
        /// Text in lower case.
        Lower,
        /// Text in upper case.
        Upper,
        /// Text without leading and trailing spaces.
        Trim,
        /// The number of code points in a text.
        Length,
        /// A widening: `int` to `decimal`, either to `float`, or `date` to its midnight in UTC.
        Cast(Type),
    }
}

/// How many decimal places a quotient or an average keeps.
pub const QUOTIENT_PLACES: u32 = 28;

impl Expr {
    /// An operator applied to operands.
    pub fn apply(operator: Operator, operands: impl IntoIterator<Item = Expr>) -> Expr {
        Expr::Apply(operator, operands.into_iter().collect())
    }

    /// The column that it is, if it is a bare one.
    pub fn as_column(&self) -> Option<ColumnId> {
        match self {
            Expr::Column(_, column) => Some(*column),
            _ => None,
        }
    }

    /// Whether it holds a quantifier, an aggregate or an item.
    pub fn has_subquery(&self) -> bool {
        let mut found = false;
        self.walk(&mut |part| found |= matches!(part, Expr::Subquery(_)));
        found
    }

    /// Calls `visit` on this expression and all inside it, without entering subqueries.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        if let Expr::Apply(_, operands) = self {
            operands.iter().for_each(|operand| operand.walk(visit));
        }
    }
}

impl Literal {
    /// Its type.
    pub fn ty(&self) -> Type {
        match self {
            Literal::Null(ty) => *ty,
            Literal::Int(_) => Type::Int,
            Literal::Decimal(..) => Type::Decimal,
            Literal::Text(_) => Type::Text,
            Literal::Bool(_) => Type::Bool,
            Literal::Date(_) => Type::Date,
            Literal::Timestamp(_) => Type::Timestamp,
            Literal::Uuid(_) => Type::Uuid,
        }
    }
}

impl Comparison {
    /// Whether it holds of two values that are ordered so.
    #[inline]
    pub const fn holds(self, order: Ordering) -> bool {
        match self {
            Comparison::Equal => order.is_eq(),
            Comparison::NotEqual => order.is_ne(),
            Comparison::Less => order.is_lt(),
            Comparison::LessOrEqual => order.is_le(),
            Comparison::Greater => order.is_gt(),
            Comparison::GreaterOrEqual => order.is_ge(),
        }
    }

    /// The comparison that is true where this one is false.
    pub const fn negated(self) -> Comparison {
        match self {
            Comparison::Equal => Comparison::NotEqual,
            Comparison::NotEqual => Comparison::Equal,
            Comparison::Less => Comparison::GreaterOrEqual,
            Comparison::LessOrEqual => Comparison::Greater,
            Comparison::Greater => Comparison::LessOrEqual,
            Comparison::GreaterOrEqual => Comparison::Less,
        }
    }

    /// The same comparison with its operands exchanged.
    pub const fn mirrored(self) -> Comparison {
        match self {
            Comparison::Equal | Comparison::NotEqual => self,
            Comparison::Less => Comparison::Greater,
            Comparison::LessOrEqual => Comparison::GreaterOrEqual,
            Comparison::Greater => Comparison::Less,
            Comparison::GreaterOrEqual => Comparison::LessOrEqual,
        }
    }

    /// How the language and SQL write it.
    pub const fn symbol(self) -> &'static str {
        match self {
            Comparison::Equal => "=",
            Comparison::NotEqual => "!=",
            Comparison::Less => "<",
            Comparison::LessOrEqual => "<=",
            Comparison::Greater => ">",
            Comparison::GreaterOrEqual => ">=",
        }
    }
}

impl Operator {
    /// The type of its result, or `None` where it does not take these operands.
    ///
    /// Nothing is converted here: the compiler has already put in each [`Operator::Cast`].
    pub fn result(self, operands: &[Type]) -> Option<Type> {
        use Operator as O;
        use Type::{Bool, Date, Decimal, Float, Int, Text, Timestamp};

        let uniform = operands.windows(2).all(|pair| pair[0] == pair[1]);
        match (self, operands) {
            (O::Not, [Bool]) | (O::IsNull, [_]) | (O::Like, [Text, Text]) => Some(Bool),
            (O::And | O::Or, [] | [Bool, ..])
            | (O::Compare(_), [_, _])
            | (O::In, [_, _, ..])
            | (O::Between, [_, _, _]) => uniform.then_some(Bool),
            (O::If, [Bool, then, otherwise]) => (then == otherwise).then_some(*then),
            (O::Coalesce, [first, ..]) => uniform.then_some(*first),
            (O::Add | O::Subtract, [Date, Int]) => Some(Date),
            (O::Subtract, [Date, Date]) | (O::Length, [Text]) => Some(Int),
            (O::Add | O::Subtract | O::Multiply, [ty @ (Int | Decimal | Float), _])
            | (O::Divide, [ty @ (Decimal | Float), _])
            | (O::Remainder, [ty @ (Int | Decimal), _])
            | (O::Negate | O::Abs, [ty @ (Int | Decimal | Float)]) => uniform.then_some(*ty),
            (O::Lower | O::Upper | O::Trim, [Text]) => Some(Text),
            (O::Cast(to @ Decimal), [Int])
            | (O::Cast(to @ Float), [Int | Decimal])
            | (O::Cast(to @ Timestamp), [Date]) => Some(to),
            _ => None,
        }
    }
}
