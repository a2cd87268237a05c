//! Views are stored nowhere, so their rows are derived when they are asked for, and only those.
//!
//! A *goal* is a view with values for some columns. A recursion keeps a table of the goals that it has met, and
//! works each out again when one that it read has grown. What a transaction gave a view is found with the
//! branches' own checks, and what it took by running them with the two worlds exchanged.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{Branch, Check, RelationId, Write};

use super::change::World;
use super::program::{Search, Unit};
use super::rows::Rows;
use super::search::{Frame, GO_ON, Truth};
use super::{Judge, Judged, Stop};
use crate::datum::{Datum, Row};

/// A position in `Program::demands`, with the values of its given columns.
pub(super) type Goal = (usize, Vec<Datum>, World);

/// Rows of the views of one stratum.
pub(super) type Gains = IndexSet<(RelationId, Row)>;

/// How closely the change to a view must be known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precision {
    Exact,
    /// Rows that both worlds have may be among them. That spares looking for their other derivations.
    AtLeast,
}

/// A recursion under way.
#[derive(Default)]
pub(super) struct Fixpoint {
    /// The rows so far, and the positions of the goals that read them.
    goals: IndexMap<Goal, (Rows, IndexSet<usize>)>,
    pending: IndexSet<usize>,
    current: usize,
}

impl Fixpoint {
    fn read(&mut self, goal: Goal) -> Rows {
        let entry = self.goals.entry(goal);
        if matches!(entry, indexmap::map::Entry::Vacant(_)) {
            self.pending.insert(entry.index());
        }
        let (rows, readers) = entry.or_default();
        readers.insert(self.current);
        rows.clone()
    }

    fn next(&mut self) -> Option<Goal> {
        self.current = self.pending.pop()?;
        Some(self.goals.get_index(self.current)?.0.clone())
    }

    fn found(&mut self, rows: Rows) {
        let (known, readers) = &mut self.goals[self.current];
        // Rows that other writers removed meanwhile stay, so that it ends.
        let all: IndexSet<&Row> = known.iter().chain(rows.iter()).collect();
        if all.len() > known.len() {
            *known = all.into_iter().cloned().collect();
            self.pending.extend(readers.iter());
        }
    }
}

impl<'p> Judge<'p> {
    /// The rows of a view that have the given values.
    pub(super) fn derived(
        &mut self,
        demand: usize,
        given: Vec<Datum>,
        world: World,
    ) -> Judged<Rows> {
        if given.contains(&Datum::Null) {
            return Ok(Rows::default());
        }
        if given.contains(&Datum::Overflow) {
            return Err(Stop::Overflow);
        }
        let goal = (demand, given, world);
        if let Some(rows) = self.goals.get(&goal) {
            return Ok(rows.clone());
        }
        let Some(stratum) = self.stratum_of_goal(&goal) else {
            return Ok(Rows::default());
        };
        if let Some(fixpoint) = self.fixpoints.get_mut(&stratum) {
            return Ok(fixpoint.read(goal));
        }
        if !self.plan.strata[stratum].recursive {
            let rows = self.derive(stratum, &goal)?;
            self.goals.insert(goal, rows.clone());
            return Ok(rows);
        }

        self.fixpoints
            .entry(stratum)
            .or_default()
            .read(goal.clone());
        let settled = self.settle(stratum);
        let fixpoint = self.fixpoints.remove(&stratum).unwrap_or_default();
        settled?;
        let goals = fixpoint.goals.into_iter();
        self.goals
            .extend(goals.map(|(goal, (rows, _))| (goal, rows)));
        Ok(self.goals.get(&goal).cloned().unwrap_or_default())
    }

    fn stratum_of_goal(&self, goal: &Goal) -> Option<usize> {
        let ((view, _), _) = self.program.demands.get_index(goal.0)?;
        self.program.stratum_of.get(view).copied()
    }

    fn settle(&mut self, stratum: usize) -> Judged<()> {
        while let Some(goal) = self.fixpoints.get_mut(&stratum).and_then(Fixpoint::next) {
            let rows = self.derive(stratum, &goal)?;
            self.fixpoints.entry(stratum).or_default().found(rows);
            self.sites.keep_alive()?;
        }
        Ok(())
    }

    /// Runs each branch once.
    fn derive(&mut self, stratum: usize, (demand, given, world): &Goal) -> Judged<Rows> {
        let (plan, program) = (self.plan, self.program);
        let Some(((view, columns), searches)) = program.demands.get_index(*demand) else {
            return Ok(Rows::default());
        };
        let mut wanted = vec![Datum::Null; plan.relation(*view).columns.len()];
        for (column, value) in columns.iter().zip(given) {
            wanted[column.index()] = value.clone();
        }
        let (wanted, mut found) = (Row::from(wanted), Gains::new());
        for (position, search) in searches {
            let branch = &plan.strata[stratum].branches[*position];
            let mut frame = Frame::new(&program.strata[stratum][*position], *world);
            frame.bind(branch.goal, wanted.clone());
            self.heads(&mut frame, branch, search, &mut found)?;
        }
        Ok(found.into_iter().map(|(_, row)| row).collect())
    }

    /// Adds the row that each binding of a search derives.
    fn heads(
        &mut self,
        frame: &mut Frame<'p>,
        branch: &'p Branch,
        search: &'p Search,
        found: &mut Gains,
    ) -> Judged<()> {
        let flow = self.search(frame, search, &mut |judge, frame, truth| {
            let row = judge.values(frame, &branch.head)?;
            if truth != Truth::Yes || row.contains(&Datum::Overflow) {
                return Err(Stop::Overflow);
            }
            found.insert((branch.view, row.into()));
            GO_ON
        });
        flow.map(drop)
    }

    /// The rows of a relation or a view that this world has and the other lacks.
    pub(super) fn only_in(
        &mut self,
        relation: RelationId,
        world: World,
        precision: Precision,
    ) -> Judged<Vec<Row>> {
        let Some(&stratum) = self.program.stratum_of.get(&relation) else {
            return Ok(self.change.only_in(relation, world));
        };
        if !self.gains.contains_key(&(stratum, world)) {
            let gains = self.find_gains(stratum, world)?;
            self.gains.insert((stratum, world), gains);
        }
        let gains = self.gains[&(stratum, world)].iter();
        let own = gains.filter(|(view, _)| *view == relation);
        let (candidates, mut rows) = (Vec::from_iter(own.map(|it| it.1.clone())), Vec::new());
        for row in candidates {
            if precision == Precision::AtLeast
                || !self.has(stratum, relation, &row, world.other())?
            {
                rows.push(row);
            }
        }
        Ok(rows)
    }

    /// The changed rows that call for a check, on the way to this world.
    pub(super) fn seeds(
        &mut self,
        check: &Check,
        relation: RelationId,
        world: World,
        precision: Precision,
    ) -> Judged<Vec<Row>> {
        let world = world.holding(check.write);
        match self.program.stratum_of.contains_key(&relation) {
            true => self.only_in(relation, world, precision),
            false => Ok(self.noticed(relation, world, &check.columns)),
        }
    }

    fn find_gains(&mut self, stratum: usize, world: World) -> Judged<Gains> {
        let (mut found, mut recursive) = (Gains::new(), Vec::new());
        for (branch, unit) in self.branches(stratum) {
            for (check, search) in branch.rule.checks.iter().zip(unit.checks.iter().flatten()) {
                let relation = branch.scope.variable(check.row).relation;
                let mut frame = Frame::new(unit, world);
                if self.program.stratum_of.get(&relation) == Some(&stratum) {
                    // A recursion is monotone, so only a gain leads to a gain.
                    let step = (relation, check.row, frame, branch, search);
                    recursive.extend((check.write == Write::Insert).then_some(step));
                    continue;
                }
                for row in self.seeds(check, relation, world, Precision::AtLeast)? {
                    frame.bind(check.row, row);
                    self.heads(&mut frame, branch, search, &mut found)?;
                }
            }
        }
        let mut next = 0;
        while let Some((view, row)) = found.get_index(next).cloned() {
            for (_, variable, frame, branch, search) in
                recursive.iter_mut().filter(|step| step.0 == view)
            {
                frame.bind(*variable, row.clone());
                self.heads(frame, branch, search, &mut found)?;
            }
            self.sites.keep_alive()?;
            next += 1;
        }
        Ok(found)
    }

    /// Whether a view has a row.
    fn has(&mut self, stratum: usize, view: RelationId, row: &Row, world: World) -> Judged<bool> {
        for (branch, unit) in self.branches(stratum).filter(|it| it.0.view == view) {
            let mut frame = Frame::new(unit, world);
            frame.bind(branch.goal, row.clone());
            let Some(support) = &unit.support else {
                continue;
            };
            match self.exists(&mut frame, support)? {
                Truth::Yes => return Ok(true),
                Truth::InDoubt => return Err(Stop::Overflow),
                Truth::No => {}
            }
        }
        Ok(false)
    }

    fn branches(&self, stratum: usize) -> impl Iterator<Item = (&'p Branch, &'p Unit)> + use<'p> {
        let branches = self.plan.strata[stratum].branches.iter();
        branches.zip(&self.program.strata[stratum])
    }
}
