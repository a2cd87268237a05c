//! Whole constraints: mostly the shapes that people write, with random parts.

use super::Writer;
use crate::model::{Binder, Comparison, Datum, Expr, Kind, Operator, Source};

impl Writer<'_> {
    pub fn rule(&mut self) -> Expr {
        let fuel = *self.dice.pick(&[1, 1, 2, 2, 3]);
        if self.generator.features.transitions && self.dice.percent(10) {
            return self.transition_rule(fuel);
        }
        match self.dice.below(100) {
            0..14 => self.forall(|this| this.within_room(|this| this.exists(fuel - 1))),
            14..34 => self.forall(|this| this.within_room(|this| this.bounded_aggregate(fuel - 1))),
            34..42 => self
                .forall(|this| this.within_room(|this| this.forall(|this| this.formula(fuel - 1)))),
            42..49 => Operator::Not.of([self.exists(fuel)]),
            49..55 => Operator::And.of([(); 2].map(|()| self.forall(|this| this.formula(fuel)))),
            55..69 => self.rule_on_pairs(),
            69..79 => self.acyclicity().unwrap_or_else(|| self.formula(fuel)),
            79..83 => self.formula(fuel + 1),
            _ => self.forall(|this| this.formula(fuel + 1)),
        }
    }

    fn within_room(&mut self, quantified: impl FnOnce(&mut Self) -> Expr) -> Expr {
        match self.has_room() {
            true => quantified(self),
            false => self.formula(1),
        }
    }

    /// Binds a relation twice, joined on one column.
    fn twins(&mut self, sources: [Source; 2]) -> ([Binder; 2], Vec<Expr>) {
        let relation = self.any_relation();
        let [a, b] = sources.map(|source| self.bind(relation, source));
        let column = self.scope[0].anchor;
        self.scope[1].anchor = column;
        let same = Comparison::Equal.of(Expr::Column(a, column), Expr::Column(b, column));
        (
            [a, b],
            Vec::from_iter(self.dice.percent(88).then_some(same)),
        )
    }

    /// A functional dependency, or intervals that must not overlap.
    fn rule_on_pairs(&mut self) -> Expr {
        let ([a, b], mut conditions) = self.twins([Source::Current; 2]);
        if self.dice.percent(25) {
            conditions.push(self.filter());
        }
        let body = if self.dice.percent(55) {
            self.agreement(b, a)
        } else {
            let distinct = *self.dice.pick(&[Comparison::NotEqual, Comparison::Less]);
            let identity = self.dice.any(self.columns(a).zip(self.columns(b)));
            conditions.extend(identity.map(|(a, b)| distinct.of(a, b)));
            self.overlap(b, a).map(|meet| Operator::Not.of([meet]))
        };
        let body = body.unwrap_or(Expr::Literal(Datum::Bool(false)));
        Expr::Forall(self.close(vec![a, b], conditions), Box::new(body))
    }

    /// No row of some view leads from a node to itself.
    fn acyclicity(&mut self) -> Option<Expr> {
        let views = self.relations.iter().enumerate().filter(|(_, relation)| {
            let columns = &relation.columns;
            relation.kind == Kind::View && columns.len() > 1 && columns[0].ty == columns[1].ty
        });
        let path = self.bind(self.dice.any(views)?.0, Source::Current);
        let body = Comparison::NotEqual.of(Expr::Column(path, 0), Expr::Column(path, 1));
        let conditions = Vec::from_iter(self.dice.percent(25).then(|| self.filter()));
        Some(Expr::Forall(
            self.close(vec![path], conditions),
            Box::new(body),
        ))
    }

    fn transition_rule(&mut self, fuel: usize) -> Expr {
        self.transition = true;
        let changed = *self.dice.pick(&[Source::Inserted, Source::Deleted]);
        let (binders, conditions) = match self.dice.below(10) {
            0..4 => {
                let (binders, conditions) = self.twins([Source::Inserted, Source::Deleted]);
                (binders.to_vec(), conditions)
            }
            4..6 => {
                let first = self.bind(self.any_relation(), Source::Current);
                let second = self.bind(self.any_relation(), changed);
                (vec![first, second], self.join())
            }
            _ => (vec![self.bind(self.any_relation(), changed)], Vec::new()),
        };
        let body = self.formula(fuel);
        Expr::Forall(self.close(binders, conditions), Box::new(body))
    }
}
