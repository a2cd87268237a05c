//! The SQL of Tenet's own connections, which leave to functions what SQLite would get wrong.

use tenet_runtime::plan::{AggregateFunction, Comparison, Literal, Operator, Type};

use super::syntax;
use crate::catalog::{Column, TableName};
use crate::dialect::{Dialect, Stored, Term, Unsupported, standard};
use crate::query::{Select, list};

/// A function that a connection must have before it runs an audit.
///
/// Between them, a decimal is text that sorts as the numbers do, a timestamp counts microseconds, and dates and
/// uuids are text as the language prints them. Null gives null.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// The value that a cell stands for, or null if it is no value of this type.
    Read(Type),
    /// The value as the language prints it.
    Print(Type),
    /// An operator whose first operand has this type.
    Apply(Operator, Type),
    /// A sum or an average.
    Total(AggregateFunction, Type),
}

impl Function {
    /// Every function.
    pub fn all() -> Vec<Function> {
        use Operator as O;

        let mut all = Vec::from(Type::ALL.map(Function::Read));
        all.extend([Type::Decimal, Type::Timestamp].map(Function::Print));
        for ty in [Type::Int, Type::Decimal, Type::Float] {
            let operators = [
                O::Add,
                O::Subtract,
                O::Multiply,
                O::Divide,
                O::Remainder,
                O::Negate,
                O::Abs,
            ];
            all.extend(operators.map(|operator| Function::Apply(operator, ty)));
            all.extend(
                [AggregateFunction::Sum, AggregateFunction::Avg]
                    .map(|total| Function::Total(total, ty)),
            );
        }
        all.extend([
            Function::Apply(O::Add, Type::Date),
            Function::Apply(O::Subtract, Type::Date),
            Function::Apply(O::Lower, Type::Text),
            Function::Apply(O::Upper, Type::Text),
            // SQLite's own stop at a NUL.
            Function::Apply(O::Length, Type::Text),
            Function::Apply(O::Like, Type::Text),
            Function::Apply(O::Cast(Type::Decimal), Type::Int),
            Function::Apply(O::Cast(Type::Float), Type::Int),
            Function::Apply(O::Cast(Type::Float), Type::Decimal),
        ]);
        all
    }

    /// Its name in SQL.
    pub fn name(self) -> String {
        match self {
            Function::Read(ty) => format!("tenet_read_{ty}"),
            Function::Print(ty) => format!("tenet_print_{ty}"),
            Function::Apply(Operator::Cast(to), ty) => format!("tenet_{ty}_to_{to}"),
            Function::Apply(operator, ty) => {
                format!("tenet_{operator:?}_{ty}").to_ascii_lowercase()
            }
            Function::Total(total, ty) => format!("tenet_{}_{ty}", total.name()),
        }
    }

    fn call(self, arguments: impl std::fmt::Display) -> String {
        format!("{}({arguments})", self.name())
    }
}

pub(super) struct AuditSql {
    functions: Vec<Function>,
}

impl AuditSql {
    pub fn new() -> Self {
        AuditSql {
            functions: Function::all(),
        }
    }
}

impl Dialect for AuditSql {
    fn table(&self, table: &TableName) -> String {
        syntax::qualified_table(table)
    }

    fn literal(&self, literal: &Literal) -> Result<String, Unsupported> {
        let sql = syntax::literal(literal)?;
        Ok(match literal {
            Literal::Decimal(..) => Function::Read(Type::Decimal).call(sql),
            _ => sql,
        })
    }

    fn can_read(&self, column: &Column, ty: Type) -> bool {
        syntax::can_hold(column, ty)
    }

    fn read(&self, stored: &Stored, ty: Type) -> Result<String, Unsupported> {
        Ok(match ty {
            Type::Int | Type::Bool | Type::Date => stored.sql.clone(),
            Type::Text => syntax::bare_text(&stored.sql),
            _ => Function::Read(ty).call(&stored.sql),
        })
    }

    fn is_malformed(&self, stored: &Stored, ty: Type) -> Option<String> {
        let cell = &stored.sql;
        let is_unreadable = match ty {
            Type::Uuid if !syntax::holds_compact_uuids(stored) => {
                format!("NOT {}", syntax::is_plain_uuid(cell))
            }
            _ => format!("{} IS NULL", Function::Read(ty).call(cell)),
        };
        Some(format!("({cell} IS NOT NULL AND {is_unreadable})"))
    }

    fn output(&self, value: &Term) -> String {
        match value.ty {
            Type::Decimal | Type::Timestamp => Function::Print(value.ty).call(value),
            Type::Bool => format!("(CASE {value} WHEN 1 THEN 'true' WHEN 0 THEN 'false' END)"),
            _ => value.sql.clone(),
        }
    }

    fn compare(&self, comparison: Comparison, left: &Term, right: &Term) -> String {
        syntax::compare(comparison, left, right)
    }

    fn same(&self, left: &Term, right: &Term) -> String {
        syntax::same(left, right)
    }

    fn apply(&self, operator: Operator, operands: &[Term], _: Type) -> Result<String, Unsupported> {
        let function = match operands {
            [_, second] if second.ty == Type::Date => None,
            _ => operands
                .first()
                .map(|first| Function::Apply(operator, first.ty)),
        };
        match function.filter(|function| self.functions.contains(function)) {
            Some(function) => Ok(function.call(list(operands))),
            None => syntax::apply(operator, operands),
        }
    }

    fn reduce(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
        rows: &Select,
    ) -> Result<String, Unsupported> {
        syntax::reduce(value, rows, |value| {
            self.aggregate(function, distinct, value)
        })
    }

    fn needs_indexes(&self) -> bool {
        true
    }

    fn is_searchable(&self, value: &Term) -> bool {
        syntax::is_searchable(value)
    }

    fn may_fail(&self, condition: &Term) -> bool {
        let mut calls = condition.sql.split("tenet_").skip(1);
        calls.any(|name| !name.starts_with("read_"))
    }

    fn aggregate(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
    ) -> Result<String, Unsupported> {
        let total = Function::Total(function, value.ty);
        Ok(match (self.functions.contains(&total), distinct) {
            (true, true) => total.call(format!("DISTINCT {value}")),
            (true, false) => total.call(value),
            (false, _) => standard::aggregate(function, distinct, value),
        })
    }
}
