//! The closure of a view (Definition 4), with the refinements of §3.1.
//!
//! A linear rule is followed only as far as the values read leave it open. Any other is followed along its joins:
//! up from a row that can break it to the roots that depend on that row, and down from those to all that they read.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bigdecimal::BigDecimal;
use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;
use tenet_runtime::Value;
use tenet_runtime::plan::{ColumnId, Literal, Polarity, RelationId, RelationKind};

use super::facts::{Content, Fact};
use super::formula::{Formula, Variable};
use super::joins::Parent;
use super::linear::{number_of, translate};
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
    /// The other constraints, each with whether all that it reads is known.
    pub constraints: BTreeMap<usize, bool>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Way {
    Up,
    Down,
}

/// Going on from a place of a constraint.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Move {
    constraint: usize,
    place: usize,
    way: Way,
}

enum Task {
    Enter(usize),
    /// With no fact, it is about an item that has not been read.
    Follow(Move, Option<usize>),
}

type Index = HashMap<String, Vec<usize>>;

struct Search<'a> {
    rules: &'a ViewRules,
    view: &'a View,
    closure: Closure,
    tasks: VecDeque<Task>,
    asked: HashSet<(Move, String)>,
    /// The view's rows by the name of their slice, for each list of columns that has been searched.
    indexes: HashMap<(RelationId, Vec<ColumnId>), Index>,
}

impl ViewRules {
    /// The closure of the facts from a position on whose relations are chosen.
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
            indexes: HashMap::default(),
        };
        for position in since..view.len() {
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
        for &rule in &rules.readers[relation.index()].linear {
            if !self.closure.residues.contains_key(&rule) {
                let residue = self.residue(rule);
                let items = residue.as_ref().map(Formula::items);
                for item in items.unwrap_or_else(|| rules.linear[rule].forbidden.items()) {
                    self.demand(Slice::new(item, []));
                }
                self.closure.residues.insert(rule, residue);
            }
        }
        for (constraint, polarity) in &rules.readers[relation.index()].others {
            if fact.is_some_and(|fact| !self.can_break(&self.view.facts[fact], polarity)) {
                continue;
            }
            let constraint = *constraint;
            let is_new = !self.closure.constraints.contains_key(&constraint);
            self.closure.constraints.entry(constraint).or_insert(true);
            for (place, about) in rules.places[constraint].iter().enumerate() {
                let step = |way| Move {
                    constraint,
                    place,
                    way,
                };
                if about.relation == relation {
                    self.tasks.push_back(Task::Follow(step(Way::Up), fact));
                }
                if is_new && about.parent == Parent::Constraint {
                    self.visit(step(Way::Down), Slice::new(about.relation, []));
                }
            }
        }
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
        let unset = |item| is_null(item) == Some(true);
        if !rule.items.iter().any(|item| unset(*item)) {
            return Some(rule.forbidden.given(&value));
        }
        let constraint = &plan.constraints[rule.constraint];
        let denial = &constraint.denials[rule.denial];
        Some(translate(plan, &constraint.scope, denial, &unset)?.given(&value))
    }

    fn follow(&mut self, step: Move, fact: Option<usize>) {
        let places = &self.rules.places[step.constraint];
        let fact = fact.map(|fact| &self.view.facts[fact]);
        if !fact.is_some_and(Fact::is_definite) {
            self.closure.constraints.insert(step.constraint, false);
        }
        let is_row = fact.is_none_or(Fact::may_be_row);
        let mut go = |place: usize, way, link: &mut dyn Iterator<Item = (ColumnId, ColumnId)>| {
            if let Some(slice) = joined(fact, places[place].relation, link) {
                self.visit(Move { place, way, ..step }, slice);
            }
        };
        match (step.way, places[step.place].parent) {
            (Way::Up, Parent::Place(parent)) => {
                go(
                    parent,
                    Way::Up,
                    &mut places[step.place].link.iter().copied(),
                );
            }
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
        let slice = slice.widened_to_key(&self.rules.plan);
        if !self.asked.insert((step, slice.name(&self.rules.plan))) {
            return;
        }
        match self.demand(slice) {
            Some(rows) => (self.tasks).extend(rows.iter().map(|it| Task::Follow(step, Some(*it)))),
            None => drop(self.closure.constraints.insert(step.constraint, false)),
        }
    }

    /// Adds a slice to the closure, and answers with its rows if it has been read.
    fn demand(&mut self, slice: Slice) -> Option<Vec<usize>> {
        let (plan, view) = (&*self.rules.plan, self.view);
        let Some(cover) = view.covering(plan, &slice) else {
            self.closure.missing.insert(slice.name(plan), slice);
            return None;
        };
        self.enter(cover);
        if view.facts[cover].content != Content::Set {
            return Some(Vec::from_iter(
                view.facts[cover].may_be_row().then_some(cover),
            ));
        }
        let columns = slice.selection.iter().map(|(column, _)| *column).collect();
        let index = (self.indexes.entry((slice.relation, columns)))
            .or_insert_with_key(|(relation, columns)| index(self.rules, view, *relation, columns));
        // A row whose values are not told may be in any slice.
        let rows = [slice.name(plan).as_str(), ""].map(|name| index.get(name));
        let rows: Vec<usize> = rows.into_iter().flatten().flatten().copied().collect();
        rows.iter().for_each(|row| self.enter(*row));
        Some(rows)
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

fn index(rules: &ViewRules, view: &View, relation: RelationId, columns: &[ColumnId]) -> Index {
    let mut index = Index::default();
    for (position, fact) in view.facts.values().enumerate() {
        if fact.relation == relation && fact.may_be_row() {
            let cells = columns
                .iter()
                .map(|it| Some((*it, fact.cell(*it)?.clone())));
            let cells: Option<Vec<_>> = cells.collect();
            let name = cells.map(|cells| Slice::new(relation, cells).name(&rules.plan));
            (index.entry(name.unwrap_or_default()).or_default()).push(position);
        }
    }
    index
}
