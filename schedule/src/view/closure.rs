//! The closure of a view (Definition 4), with the refinements of §3.1.
//!
//! A rule is followed only as far as the values read leave it open. One that is not linear is followed along its joins:
//! up from a row that can break it to the roots that depend on that row, and down from those to all that they read.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bigdecimal::BigDecimal;
use foldhash::HashSet;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use tenet_runtime::Value;
use tenet_runtime::plan::{
    ColumnId, Expr, Literal, Polarity, RelationId, RelationKind, VariableId,
};

use super::facts::{Content, Fact};
use super::formula::{Formula, Variable};
use super::joins::Parent;
use super::linear::{item_of, number_of, translate};
use super::partial::rules_out;
use super::{View, ViewRules};
use crate::rows::Slice;

/// What some reads lead to.
#[derive(Debug, Default)]
pub(super) struct Closure {
    /// The facts in it.
    pub facts: BTreeSet<usize>,
    /// What has not been read, by name. Those before `next` are certain; the rest depend on the values of these.
    pub missing: IndexMap<String, Slice, RandomState>,
    pub next: usize,
    /// What the values read leave of each linear rule. There is nothing for one that cannot be translated.
    pub residues: BTreeMap<usize, Option<Formula>>,
    /// The other rules, each with whether all that it reads is known.
    pub joined: BTreeMap<usize, bool>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Way {
    Up,
    Down,
}

/// Going on from a place of a rule.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Move {
    rule: usize,
    place: usize,
    way: Way,
}

enum Task {
    Enter(usize),
    /// With no fact, it is about an item that has not been read.
    Follow(Move, Option<usize>),
}

struct Search<'a> {
    rules: &'a ViewRules,
    view: &'a View,
    closure: Closure,
    tasks: VecDeque<Task>,
    asked: HashSet<(Move, String)>,
    /// The searches that have taken in the rows whose values are not told, which are the same for all values.
    searched: HashSet<(Move, Vec<ColumnId>)>,
}

impl ViewRules {
    /// The closure of what a view has gained since it had this length, in the chosen relations.
    pub(super) fn closure(
        &self,
        view: &View,
        since: usize,
        chosen: impl Fn(RelationId) -> bool,
    ) -> Closure {
        let mut search = Search {
            rules: self,
            view,
            closure: Closure::default(),
            tasks: VecDeque::new(),
            asked: HashSet::default(),
            searched: HashSet::default(),
        };
        for &position in view.gains.iter().skip(since) {
            let relation = view.facts[position].relation;
            if chosen(relation) && self.is_constrained(relation) {
                search.enter(position);
            }
        }
        search.run();
        search.closure.next = search.closure.missing.len();
        let mut done = 0;
        while let Some((_, slice)) = search.closure.missing.get_index(done) {
            if self.plan.relation(slice.relation).kind == RelationKind::Item {
                search.spread(slice.relation, None);
                search.run();
            }
            done += 1;
        }
        search.closure
    }
}

impl Search<'_> {
    fn run(&mut self) {
        while let Some(task) = self.tasks.pop_front() {
            match task {
                Task::Enter(fact) => self.spread(self.view.facts[fact].relation, Some(fact)),
                Task::Follow(step, fact) => self.follow(step, fact),
            }
        }
    }

    fn enter(&mut self, fact: usize) {
        if self.closure.facts.insert(fact) {
            self.tasks.push_back(Task::Enter(fact));
        }
    }

    /// Takes in the rules that a fact bears on.
    fn spread(&mut self, relation: RelationId, fact: Option<usize>) {
        let rules = self.rules;
        let readers = &rules.readers[relation.index()];
        let woken = Vec::from_iter(readers.dormant.iter().filter(|it| self.is_awake(**it)));
        for &rule in readers.linear.iter().chain(woken) {
            if !self.closure.residues.contains_key(&rule) {
                let residue = self.residue(rule);
                let items = residue.as_ref().map(Formula::items);
                for item in items.unwrap_or_else(|| rules.linear[rule].items.clone()) {
                    self.demand(&Slice::new(item, []));
                }
                self.closure.residues.insert(rule, residue);
            }
        }
        for &(rule, ref polarity) in &readers.joined {
            let is_new = !self.closure.joined.contains_key(&rule);
            if fact.is_some_and(|fact| !self.can_break(&self.view.facts[fact], polarity))
                || (is_new && self.is_settled(rule, None))
            {
                continue;
            }
            self.closure.joined.entry(rule).or_insert(true);
            for (place, about) in rules.joined[rule].places.iter().enumerate() {
                let step = |way| Move { rule, place, way };
                if about.relation == relation {
                    self.tasks.push_back(Task::Follow(step(Way::Up), fact));
                }
                if is_new && about.parent == Parent::Constraint {
                    self.visit(step(Way::Down), Slice::new(about.relation, []));
                }
            }
        }
    }

    /// Whether the view reads of a rule that was put aside, and denies what that rested on.
    fn is_awake(&self, rule: usize) -> bool {
        let (plan, rule) = (&*self.rules.plan, &self.rules.linear[rule]);
        (rule.premises.iter()).any(|item| self.view.is_unset(plan, *item))
            && (rule.items.iter()).any(|item| self.view.item(plan, *item).is_some())
    }

    /// Whether the items read leave a rule no way to be broken, or none with this row for this variable.
    fn is_settled(&self, rule: usize, row: Option<(VariableId, &Fact)>) -> bool {
        let (plan, rule) = (&*self.rules.plan, &self.rules.joined[rule]);
        let constraint = &plan.constraints[rule.constraint];
        let known = |expr: &Expr| match (expr, row) {
            (Expr::Column(variable, column), Some((own, fact))) if *variable == own => {
                fact.literal(plan, *column)
            }
            (Expr::Subquery(id), _) => {
                let (_, fact) = self.view.item(plan, item_of(&constraint.scope, *id)?)?;
                fact.literal(plan, ColumnId(0))
            }
            _ => None,
        };
        let mut conditions = constraint.denials[rule.denial].rule.body.all_conditions();
        conditions.any(|condition| rules_out(plan, condition, &known))
    }

    /// Whether putting the fact into a state could break a constraint. A parent that is there, say, asks for nothing.
    fn can_break(&self, fact: &Fact, polarity: &Polarity) -> bool {
        let relation = self.rules.plan.relation(fact.relation);
        let displaces = match (fact.content, &relation.key) {
            (Content::Row, Some(key)) => polarity.columns.iter().any(|it| !key.contains(it)),
            (Content::Row, None) => false,
            _ => true,
        };
        (polarity.insert && fact.may_be_row()) || (polarity.delete && displaces)
    }

    fn residue(&self, rule: usize) -> Option<Formula> {
        let (plan, rule) = (&*self.rules.plan, &self.rules.linear[rule]);
        let is_null = |item| match self.view.item(plan, item)?.1.content {
            Content::Absent => Some(true),
            Content::Row => Some(false),
            _ => None,
        };
        let value = |variable| match variable {
            Variable::IsNull(item) => is_null(item).map(|null| u8::from(null).into()),
            Variable::Value(item) => match self.view.item(plan, item)?.1 {
                fact if fact.content == Content::Absent => Some(BigDecimal::default()),
                fact => number_of(&Literal::of(fact.cell(ColumnId(0))?)?),
            },
        };
        let unset = |item| self.view.is_unset(plan, item);
        if !rule.items.iter().any(|item| unset(*item)) {
            return Some(rule.forbidden.given(&value));
        }
        let constraint = &plan.constraints[rule.constraint];
        let denial = &constraint.denials[rule.denial];
        Some(translate(plan, &constraint.scope, denial, &unset)?.given(&value))
    }

    fn follow(&mut self, step: Move, fact: Option<usize>) {
        let places = &self.rules.joined[step.rule].places;
        let (here, fact) = (&places[step.place], fact.map(|it| &self.view.facts[it]));
        let row = here.leading.zip(fact);
        if row.is_some() && self.is_settled(step.rule, row) {
            return;
        }
        if !fact.is_some_and(|fact| fact.tells(here.columns.iter().copied())) {
            self.closure.joined.insert(step.rule, false);
        }
        let is_row = fact.is_none_or(Fact::may_be_row);
        let mut go = |place: usize, way, link: &mut dyn Iterator<Item = (ColumnId, ColumnId)>| {
            if let Some(slice) = joined(fact, places[place].relation, link) {
                self.visit(Move { place, way, ..step }, slice);
            }
        };
        match (step.way, here.parent) {
            (Way::Up, Parent::Place(parent)) => go(parent, Way::Up, &mut here.link.iter().copied()),
            (Way::Up, Parent::None) | (Way::Down, _) if is_row => {
                for (child, about) in places.iter().enumerate() {
                    if about.parent == Parent::Place(step.place) {
                        let mut link = about.link.iter().map(|&(own, other)| (other, own));
                        go(child, Way::Down, &mut link);
                    }
                }
            }
            _ => {}
        }
    }

    /// Goes on from each row of a slice.
    fn visit(&mut self, step: Move, slice: Slice) {
        let (plan, view) = (&*self.rules.plan, self.view);
        let slice = slice.widened_to_key(plan);
        if !self.asked.insert((step, slice.name(plan))) {
            return;
        }
        let Some(cover) = self.demand(&slice) else {
            self.closure.joined.insert(step.rule, false);
            return;
        };
        let rows = match &view.facts[cover] {
            fact if fact.content != Content::Set => {
                Vec::from_iter(fact.may_be_row().then_some(cover))
            }
            _ => view.rows_in(plan, &slice, self.searched.insert((step, slice.columns()))),
        };
        for row in rows {
            self.enter(row);
            self.tasks.push_back(Task::Follow(step, Some(row)));
        }
    }

    /// Adds a slice to the closure, and answers with the fact by which it has been read.
    fn demand(&mut self, slice: &Slice) -> Option<usize> {
        let plan = &*self.rules.plan;
        let cover = self.view.covering(plan, slice);
        match cover {
            Some(cover) => self.enter(cover),
            None => drop(self.closure.missing.insert(slice.name(plan), slice.clone())),
        }
        cover
    }
}

/// The rows of a relation that a fact is joined to by pairs of its columns and theirs.
fn joined(
    fact: Option<&Fact>,
    relation: RelationId,
    link: &mut dyn Iterator<Item = (ColumnId, ColumnId)>,
) -> Option<Slice> {
    let (mut selection, mut unknown) = (Vec::new(), false);
    for (own, other) in link {
        match fact.and_then(|fact| fact.cell(own)) {
            Some(Value::Null) => return None,
            Some(value) => selection.push((other, value.clone())),
            None => unknown = true,
        }
    }
    // That rows are absent on other columns than the link's leaves room for rows in every group.
    let is_across = |fact: &Fact| {
        !fact.may_be_row() && unknown && fact.cells.iter().flatten().count() > selection.len()
    };
    (!fact.is_some_and(is_across)).then(|| Slice::new(relation, selection))
}
