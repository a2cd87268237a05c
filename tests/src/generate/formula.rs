//! Formulas, and the scope in which they are written.

use super::{Dice, Generator};
use crate::model::{
    Binder, Bindings, Comparison, Datum, Expr, Kind, Operator, Relation, Source, Type,
};

/// Writes the expressions of one constraint or view branch.
pub struct Writer<'a> {
    pub generator: &'a Generator,
    pub dice: &'a Dice,
    pub relations: &'a [Relation],
    /// How many of the relations a random variable may range over.
    pub readable: usize,
    pub scope: Vec<Variable>,
    /// Whether `inserted` and `deleted` may be read.
    pub transition: bool,
    /// Whether every variable is joined on one value, which lets locks have a key.
    pub keyed: bool,
    variables: usize,
}

#[derive(Clone, Copy)]
pub struct Variable {
    pub binder: Binder,
    /// The column that joins to this variable prefer.
    pub anchor: usize,
}

impl<'a> Writer<'a> {
    pub fn new(generator: &'a Generator, relations: &'a [Relation]) -> Self {
        Writer {
            generator,
            dice: &generator.dice,
            relations,
            readable: relations.len(),
            scope: Vec::new(),
            transition: false,
            keyed: generator.dice.percent(35),
            variables: 0,
        }
    }

    /// Whether another variable may come into scope.
    pub fn has_room(&self) -> bool {
        self.scope.len() < self.generator.features.depth
    }

    /// Brings a variable into scope.
    pub fn bind(&mut self, relation: usize, source: Source) -> Binder {
        let binder = Binder {
            variable: self.variables,
            relation,
            source,
        };
        self.variables += 1;
        let anchor = match self.dice.percent(50) {
            true => 0,
            false => self.dice.below(self.relations[relation].columns.len()),
        };
        self.scope.push(Variable { binder, anchor });
        binder
    }

    pub fn any_relation(&self) -> usize {
        let readable = self.relations[..self.readable].iter().enumerate();
        let weighted = readable.flat_map(|(id, r)| {
            let weight = match r.kind {
                Kind::Item => 1,
                Kind::Table => 8,
                Kind::View => 14,
            };
            std::iter::repeat_n(id, weight)
        });
        self.dice.any(weighted).expect("there is a table")
    }

    /// Brings one or more variables into scope, with conditions that join them to the others.
    pub fn open(&mut self) -> (Vec<Binder>, Vec<Expr>) {
        let (mut binders, mut conditions) = (Vec::new(), Vec::new());
        while binders.is_empty() || (self.has_room() && self.dice.percent(22)) {
            let source = match self.transition && self.dice.percent(25) {
                true => *self.dice.pick(&[Source::Inserted, Source::Deleted]),
                false => Source::Current,
            };
            binders.push(self.bind(self.any_relation(), source));
            conditions.extend(self.join());
        }
        if self.dice.percent(30) {
            let position = self.dice.below(conditions.len() + 1);
            conditions.insert(position, self.filter());
        }
        (binders, conditions)
    }

    /// Takes variables out of scope again.
    pub fn close(&mut self, binders: Vec<Binder>, conditions: Vec<Expr>) -> Bindings {
        self.scope.truncate(self.scope.len() - binders.len());
        Bindings::new(binders, conditions)
    }

    pub fn forall(&mut self, body: impl FnOnce(&mut Self) -> Expr) -> Expr {
        let (binders, mut conditions) = self.open();
        let mut body = body(self);
        if self.dice.percent(20)
            && let Some(premise) = Expr::all(std::mem::take(&mut conditions))
        {
            body = Operator::Implies.of([premise, body]);
        }
        Expr::Forall(self.close(binders, conditions), Box::new(body))
    }

    pub fn exists(&mut self, fuel: usize) -> Expr {
        let (binders, mut conditions) = self.open();
        if conditions.is_empty() || self.dice.percent(45) {
            conditions.push(self.formula(fuel));
        }
        let body = conditions.split_off(self.dice.below(conditions.len()));
        let body = Expr::all(body).expect("the body has a condition");
        Expr::Exists(self.close(binders, conditions), Box::new(body))
    }

    /// A formula whose operators nest about `fuel` deep.
    pub fn formula(&mut self, fuel: usize) -> Expr {
        let Some(less) = fuel.checked_sub(1) else {
            return self.predicate(0);
        };
        // With nothing in scope, a predicate would have little to speak of.
        let roll = self
            .dice
            .below(if self.scope.is_empty() { 80 } else { 100 });
        match roll {
            0..16 if self.has_room() => self.exists(less),
            16..22 if self.has_room() => Operator::Not.of([self.exists(less)]),
            22..31 if self.has_room() => self.forall(|this| this.formula(less)),
            31..55 if self.has_room() => self.bounded_aggregate(less),
            55..73 => {
                use Operator::{And, Iff, Implies, Or};
                let connective = *self.dice.pick(&[And, And, Or, Or, Implies, Implies, Iff]);
                connective.of([self.formula(less), self.formula(less)])
            }
            73..76 => Operator::Not.of([self.formula(less)]),
            76..78 => Operator::If.of([(); 3].map(|()| self.formula(less))),
            78..80 => self.formula_as_value(less),
            _ => self.predicate(less),
        }
    }

    fn formula_as_value(&mut self, fuel: usize) -> Expr {
        let formula = self.formula(fuel);
        match self.dice.below(4) {
            0 => self.maybe_not(Operator::IsNull.of([formula])),
            1 => Operator::Coalesce.of([formula, self.literal(Type::Bool)]),
            2 => self.compare(formula, self.literal(Type::Bool)),
            _ => {
                let other = self.formula(fuel);
                self.compare(formula, other)
            }
        }
    }

    /// A condition on the newest variable, most often on it alone.
    pub fn filter(&mut self) -> Expr {
        if self.dice.percent(30) {
            return self.formula(1);
        }
        let outer: Vec<Variable> = self.scope.drain(..self.scope.len() - 1).collect();
        let filter = self.predicate(0);
        self.scope.splice(..0, outer);
        filter
    }

    fn predicate(&mut self, fuel: usize) -> Expr {
        let column = self.recent_column();
        let ty = column.as_ref().map_or(Type::Int, |c| self.type_of(c));
        let subject = match column {
            Some(column) if self.dice.percent(75) => column,
            _ => self.term(ty, fuel + 1),
        };
        self.test(subject, fuel)
    }

    /// A formula about a value.
    pub fn test(&mut self, subject: Expr, fuel: usize) -> Expr {
        let ty = self.type_of(&subject);
        let test = match self.dice.below(100) {
            0..50 if ty == Type::Bool => subject,
            0..30 if ty == Type::Text => {
                let pattern = *self
                    .dice
                    .pick(&["a%", "_", "%", "%b", "_%_", "%'%", "a", ""]);
                Operator::Like.of([subject, Expr::Literal(Datum::parse(Type::Text, pattern))])
            }
            50..58 => Operator::IsNull.of([subject]),
            58..66 => {
                let mut operands = vec![subject, self.term(ty, 0)];
                operands.extend((0..self.dice.below(3)).map(|_| self.leaf_or_null(ty)));
                Operator::In.of(operands)
            }
            66..73 => Operator::Between.of([subject, self.term(ty, 0), self.term(ty, fuel)]),
            _ => {
                let other = self.term(self.mixing_with(ty), fuel);
                return self.compare(subject, other);
            }
        };
        self.maybe_not(test)
    }

    fn maybe_not(&self, formula: Expr) -> Expr {
        match self.dice.percent(45) {
            true => Operator::Not.of([formula]),
            false => formula,
        }
    }

    /// Any comparison, in either order.
    pub fn compare(&self, a: Expr, b: Expr) -> Expr {
        use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
        let all = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual];
        self.either_way(*self.dice.pick(&all), a, b)
    }

    pub fn either_way(&self, comparison: Comparison, a: Expr, b: Expr) -> Expr {
        match self.dice.percent(65) {
            true => comparison.of(a, b),
            false => comparison.of(b, a),
        }
    }
}
