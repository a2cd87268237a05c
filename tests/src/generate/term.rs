//! Values and aggregates. A term asked for in one type may have a narrower one.

use super::Writer;
use crate::model::{
    Aggregate, Binder, Comparison, Datum, Expr, Function, Kind, Operator, Source, Type,
};

impl Writer<'_> {
    pub fn type_of(&self, expr: &Expr) -> Type {
        expr.ty(self.relations).expect("terms have types")
    }

    fn allows(&self, ty: Type) -> bool {
        ty == Type::Int || self.generator.features.types.contains(&ty)
    }

    /// A type that can be compared with this one: mostly itself.
    pub fn mixing_with(&self, ty: Type) -> Type {
        let wider = Type::ALL.into_iter().filter(|&wider| ty.fits(wider));
        let wider = self.dice.any(wider.filter(|&wider| self.allows(wider)));
        wider.filter(|_| self.dice.percent(35)).unwrap_or(ty)
    }

    pub fn columns(&self, binder: Binder) -> impl Iterator<Item = Expr> + use<> {
        let width = self.relations[binder.relation].columns.len();
        (0..width).map(move |column| Expr::Column(binder, column))
    }

    /// A column in scope, most often of the newest variable.
    pub fn recent_column(&self) -> Option<Expr> {
        let variable = match self.dice.percent(75) {
            true => self.scope.last(),
            false => self.dice.any(&self.scope),
        };
        self.dice.any(self.columns(variable?.binder))
    }

    /// One of the candidates that fit a type, with a liking for those that have it.
    pub fn fitting(&self, ty: Type, candidates: impl Iterator<Item = Expr>) -> Option<Expr> {
        let fitting: Vec<Expr> = candidates.filter(|e| self.type_of(e).fits(ty)).collect();
        let same = self
            .dice
            .any(fitting.iter().filter(|e| self.type_of(e) == ty));
        let same = same.filter(|_| self.dice.percent(75)).cloned();
        same.or_else(|| self.dice.any(fitting))
    }

    /// Floats are written as decimals. There is no way to write a `uuid`.
    pub fn literal(&self, ty: Type) -> Expr {
        let written = if ty == Type::Float { Type::Decimal } else { ty };
        Expr::Literal(self.generator.value(written))
    }

    /// A column, an item or a literal. A `uuid` may be asked for only if some relation has one.
    fn leaf(&mut self, ty: Type) -> Expr {
        let items = self.relations.iter().enumerate();
        let items = items.filter(|(_, relation)| relation.kind == Kind::Item);
        let columns = self.scope.iter().flat_map(|v| self.columns(v.binder));
        match self.fitting(ty, columns.chain(items.map(|(id, _)| Expr::Item(id)))) {
            Some(read) if ty == Type::Uuid || self.dice.percent(62) => read,
            None if ty == Type::Uuid => self.greatest_uuid(),
            _ => self.literal(ty),
        }
    }

    fn greatest_uuid(&mut self) -> Expr {
        let has_one = |id: &usize| (self.relations[*id].columns.iter()).any(|c| c.ty == Type::Uuid);
        let relation = self.dice.any((0..self.readable).filter(has_one));
        let binder = self.bind(relation.expect("a uuid column"), Source::Current);
        let value = self.fitting(Type::Uuid, self.columns(binder));
        Expr::Aggregate(Box::new(Aggregate {
            function: Function::Max,
            distinct: false,
            value: value.expect("a uuid column"),
            over: self.close(vec![binder], Vec::new()),
        }))
    }

    pub fn leaf_or_null(&mut self, ty: Type) -> Expr {
        match self.dice.percent(15) {
            true => Expr::Literal(Datum::Null),
            false => self.leaf(ty),
        }
    }

    pub fn term(&mut self, ty: Type, fuel: usize) -> Expr {
        let Some(less) = fuel.checked_sub(1) else {
            return self.leaf(ty);
        };
        match self.dice.below(100) {
            0..40 => {
                let operand = self.term(ty, less);
                self.computed_from(operand, ty)
            }
            40..48 => {
                let (test, then) = (self.formula(less), self.term(ty, less));
                Operator::If.of([test, then, self.leaf_or_null(ty)])
            }
            48..60 if self.has_room() => self.aggregate(Some(ty), less),
            60..70 if ty.is_number() && self.allows(Type::Text) => {
                Operator::Length.of([self.term(Type::Text, less)])
            }
            70..76 if ty.is_number() && self.allows(Type::Date) => {
                Operator::Subtract.of([self.term(Type::Date, less), self.leaf(Type::Date)])
            }
            60..90 if ty == Type::Bool => self.formula(less),
            _ => self.leaf(ty),
        }
    }

    /// One operation on a value, whose result fits `ty` as the value does.
    pub fn computed_from(&mut self, operand: Expr, ty: Type) -> Expr {
        use Operator as O;
        let own = self.type_of(&operand);
        let operator = *self.dice.pick(match own {
            _ if self.dice.percent(15) => &[O::Coalesce][..],
            Type::Int | Type::Decimal | Type::Float => &[
                O::Add,
                O::Add,
                O::Subtract,
                O::Subtract,
                O::Multiply,
                O::Multiply,
                O::Divide,
                O::Remainder,
                O::Negate,
                O::Abs,
            ],
            Type::Text => &[O::Lower, O::Upper, O::Trim],
            Type::Bool => &[O::Not],
            Type::Date => &[O::Add, O::Subtract],
            Type::Timestamp | Type::Uuid => &[O::Coalesce],
        });
        match operator {
            O::Negate | O::Abs | O::Lower | O::Upper | O::Trim | O::Not => operator.of([operand]),
            O::Coalesce => operator.of([operand, self.leaf(ty)]),
            _ if own == Type::Date => operator.of([operand, self.leaf(Type::Int)]),
            O::Divide if ty == Type::Int => O::Add.of([operand, self.literal(ty)]),
            O::Remainder if ty == Type::Float => O::Divide.of([operand, self.leaf(ty)]),
            _ if self.dice.percent(25) => operator.of([self.leaf(ty), operand]),
            _ => operator.of([operand, self.leaf(ty)]),
        }
    }

    /// A test of an aggregate, which may stand inside arithmetic or face another.
    pub fn bounded_aggregate(&mut self, fuel: usize) -> Expr {
        let mut subject = self.aggregate(None, fuel);
        let ty = self.type_of(&subject);
        while self.dice.percent(22) {
            subject = self.computed_from(subject, ty);
        }
        let other = match self.dice.below(100) {
            0..20 => return self.test(subject, 0),
            20..32 => self.aggregate(Some(ty), 0),
            32..40 if ty.is_number() => {
                let operator = *self.dice.pick(&[Operator::Add, Operator::Subtract]);
                subject = operator.of([subject, self.aggregate(Some(ty), 0)]);
                self.leaf(ty)
            }
            _ => self.leaf(self.mixing_with(ty)),
        };
        self.compare(subject, other)
    }

    pub fn aggregate(&mut self, wanted: Option<Type>, fuel: usize) -> Expr {
        use Function::{Avg, Count, Max, Min, Sum};
        let (binders, mut conditions) = self.open();
        let binder = *self.dice.pick(&binders);
        let function = *self.dice.pick(match wanted {
            Some(ty) if !ty.is_number() => &[Min, Max][..],
            Some(Type::Int) => &[Count, Count, Sum, Sum, Min, Max],
            _ if !self.allows(Type::Decimal) => &[Count, Count, Sum, Sum, Min, Max],
            _ => &[Count, Count, Count, Sum, Sum, Sum, Min, Min, Max, Max, Avg],
        });
        let any = self.dice.any(self.columns(binder)).expect("a column");
        let ty = match (function, wanted) {
            (Count, _) | (Min | Max, None) => self.type_of(&any),
            (_, Some(ty)) => ty,
            (_, None) if self.type_of(&any).is_number() => self.type_of(&any),
            (_, None) => Type::Int,
        };
        let value = match (self.dice.below(100), self.fitting(ty, self.columns(binder))) {
            (0..60, _) if function == Count => Expr::Row(binder),
            (0..20, Some(column)) => self.computed_from(column, ty),
            (20..32, Some(column)) if function == Sum => {
                // A sum of known sign is monotone.
                conditions.push(self.compare(column.clone(), Expr::Literal(Datum::Int(0))));
                column
            }
            (32..36, Some(column)) if function == Sum => {
                let floor = self.literal(Type::Int);
                conditions.push(Comparison::GreaterOrEqual.of(column.clone(), floor));
                column
            }
            (20..82, Some(column)) => column,
            _ => self.term(ty, fuel + 1),
        };
        Expr::Aggregate(Box::new(Aggregate {
            function,
            distinct: self.dice.percent(18),
            value,
            over: self.close(binders, conditions),
        }))
    }
}
