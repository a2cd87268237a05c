//! Conditions that tie a new variable to those before it, in the shapes that planners treat specially.

use super::Writer;
use super::formula::Variable;
use crate::model::Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
use crate::model::{Binder, Comparison, Expr, Operator};

impl Writer<'_> {
    /// Conditions between the newest variable and the others.
    pub fn join(&mut self) -> Vec<Expr> {
        let [.., _, new] = self.scope[..] else {
            return Vec::new();
        };
        let mut conditions = Vec::new();
        if self.keyed || self.dice.percent(55) {
            conditions.extend(self.anchored(new));
            if self.dice.percent(60) {
                return conditions;
            }
        }
        let (new, old) = (new.binder, self.older().binder);
        conditions.extend(match self.dice.below(100) {
            0..18 => self.equality(new, old),
            18..32 => self.computed_equality(new, old),
            32..44 => self.alternatives(new, old),
            44..62 => self.range(new, old),
            62..72 => self.overlap(new, old),
            72..86 => self.difference(new, old),
            86..90 => self.null_safe_equality(new, old),
            _ => None,
        });
        conditions
    }

    fn older(&self) -> Variable {
        let older = &self.scope[..self.scope.len() - 1];
        match self.dice.percent(60) {
            true => older[older.len() - 1],
            false => *self.dice.pick(older),
        }
    }

    fn comparable(&self, a: &Expr, b: &Expr) -> bool {
        let (a, b) = (self.type_of(a), self.type_of(b));
        a.fits(b) || b.fits(a)
    }

    /// An equality with an older variable's anchor. These form chains, since it sets the new anchor.
    fn anchored(&mut self, new: Variable) -> Option<Expr> {
        let old = self.older();
        let theirs = Expr::Column(old.binder, old.anchor);
        let columns = self.columns(new.binder).enumerate();
        let (anchor, ours) = match new.binder.relation == old.binder.relation {
            true if self.dice.percent(65) => (old.anchor, Expr::Column(new.binder, old.anchor)),
            _ => (self.dice).any(columns.filter(|(_, ours)| self.comparable(ours, &theirs)))?,
        };
        self.scope.last_mut()?.anchor = anchor;
        Some(self.either_way(Equal, ours, theirs))
    }

    /// A column of each of two variables, which can be compared. In a self-join it is often the same.
    fn pair(&self, new: Binder, old: Binder) -> Option<(Expr, Expr)> {
        if new.relation == old.relation && self.dice.percent(55) {
            return self.dice.any(self.columns(new).zip(self.columns(old)));
        }
        let all = (self.columns(new)).flat_map(|a| self.columns(old).map(move |b| (a.clone(), b)));
        self.dice.any(all.filter(|(a, b)| self.comparable(a, b)))
    }

    fn equality(&self, new: Binder, old: Binder) -> Option<Expr> {
        let (ours, theirs) = self.pair(new, old)?;
        Some(self.either_way(Equal, ours, theirs))
    }

    /// The same operation as any other, but reading no variable except that of `column`.
    fn computed_alone(&mut self, column: Expr) -> Expr {
        let Expr::Column(own, _) = column else {
            return column;
        };
        let scope = self.scope.clone();
        self.scope.retain(|variable| variable.binder == own);
        let ty = self.type_of(&column);
        let computed = self.computed_from(column, ty);
        self.scope = scope;
        computed
    }

    fn computed_equality(&mut self, new: Binder, old: Binder) -> Option<Expr> {
        let (ours, theirs) = self.pair(new, old)?;
        let (ours, theirs) = match self.dice.below(3) {
            0 => (self.computed_alone(ours), theirs),
            1 => (ours, self.computed_alone(theirs)),
            _ => (self.computed_alone(ours), self.computed_alone(theirs)),
        };
        Some(self.either_way(Equal, ours, theirs))
    }

    fn alternatives(&mut self, new: Binder, old: Binder) -> Option<Expr> {
        if self.dice.percent(70) {
            let other = match self.dice.below(10) {
                0 => self.filter(),
                1 => self.range(new, old)?,
                2 => Operator::And.of([self.equality(new, old)?, self.filter()]),
                _ => self.equality(new, self.older().binder)?,
            };
            return Some(Operator::Or.of([self.equality(new, old)?, other]));
        }
        let (mut subject, mut member) = self.pair(new, old)?;
        if self.dice.percent(40) {
            std::mem::swap(&mut subject, &mut member);
        }
        let other = self.term(self.type_of(&member), 0);
        Some(Operator::In.of([subject, member, other]))
    }

    fn null_safe_equality(&self, new: Binder, old: Binder) -> Option<Expr> {
        let (ours, theirs) = self.pair(new, old)?;
        let nulls = [&ours, &theirs].map(|column| Operator::IsNull.of([column.clone()]));
        Some(Operator::Or.of([Equal.of(ours, theirs), Operator::And.of(nulls)]))
    }

    fn range(&mut self, new: Binder, old: Binder) -> Option<Expr> {
        let (ours, theirs) = self.pair(new, old)?;
        let order = || {
            *self
                .dice
                .pick(&[Less, LessOrEqual, Greater, GreaterOrEqual])
        };
        let (first, second) = (order(), order());
        let ty = self.type_of(&theirs);
        Some(match self.dice.below(10) {
            0 => Operator::Between.of([ours, theirs, self.term(ty, 1)]),
            1 => Operator::Between.of([theirs, ours, self.fitting(ty, self.columns(new))?]),
            2 => Operator::And.of([
                first.of(ours.clone(), theirs),
                second.of(ours, self.term(ty, 0)),
            ]),
            3 => first.of(self.computed_alone(ours), theirs),
            _ => self.either_way(first, ours, theirs),
        })
    }

    /// Two intervals meet.
    pub fn overlap(&self, new: Binder, old: Binder) -> Option<Expr> {
        let (our_start, their_start) = self.pair(new, old)?;
        let mut ends = (0..6).filter_map(|_| self.pair(new, old));
        let (our_end, their_end) = ends.find(|(end, _)| self.comparable(end, &our_start))?;
        let before = |a, b| match self.dice.below(6) {
            0 => LessOrEqual.of(a, b),
            1 => Greater.of(b, a),
            _ => Less.of(a, b),
        };
        Some(Operator::And.of([before(our_start, their_end), before(their_start, our_end)]))
    }

    /// Two rows differ in one of some columns.
    pub fn difference(&self, new: Binder, old: Binder) -> Option<Expr> {
        self.columnwise(new, old, NotEqual, Operator::Or)
    }

    /// Two rows agree on some columns.
    pub fn agreement(&self, new: Binder, old: Binder) -> Option<Expr> {
        self.columnwise(new, old, Equal, Operator::And)
    }

    fn columnwise(
        &self,
        new: Binder,
        old: Binder,
        comparison: Comparison,
        connective: Operator,
    ) -> Option<Expr> {
        let pairs = (0..*self.dice.pick(&[1, 1, 2, 3])).filter_map(|_| self.pair(new, old));
        let tests = pairs.map(|(ours, theirs)| self.either_way(comparison, ours, theirs));
        tests.reduce(|a, b| connective.of([a, b]))
    }
}
