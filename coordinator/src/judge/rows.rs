//! Where the rows of a stage come from: a site, a view, or the transaction's own change.

use std::collections::HashMap;
use std::rc::Rc;

use tenet_runtime::plan::{Expr, Version};

use super::change::World;
use super::program::{Fetch, Source, Stage};
use super::search::Frame;
use super::ship::Shipment;
use super::views::Precision;
use super::{Judge, Judged, Stop};
use crate::datum::{Datum, Row};

pub(super) type Rows = Rc<[Row]>;

/// Some rows, and the conditions that they have yet to meet.
type Candidates<'p> = (Rows, &'p [Expr]);

/// Changed rows, by their side of a stage's equalities.
pub(super) struct Groups {
    all: Rows,
    /// `None` if some key overflows, and so might equal anything.
    by_key: Option<HashMap<Vec<Datum>, Rows>>,
}

impl<'p> Judge<'p> {
    /// Between them, these hold every row that the stage wants.
    pub(super) fn candidates(
        &mut self,
        frame: &mut Frame<'p>,
        stage: &'p Stage,
    ) -> Judged<Vec<Candidates<'p>>> {
        let world = frame.world;
        Ok(match stage.version {
            Version::Current => self.current(frame, stage)?,
            Version::Inserted => vec![self.changed(frame, stage, world, Precision::Exact)?],
            Version::Deleted => {
                vec![self.changed(frame, stage, world.other(), Precision::Exact)?]
            }
            Version::Either => {
                let mut rows = self.current(frame, stage)?;
                rows.push(self.changed(frame, stage, world.other(), Precision::AtLeast)?);
                rows
            }
        })
    }

    fn current(&mut self, frame: &mut Frame<'p>, stage: &'p Stage) -> Judged<Vec<Candidates<'p>>> {
        let fetches = match &stage.source {
            Source::Site(fetches) => fetches,
            Source::View(demand, given) => {
                let given = self.values(frame, given)?;
                let rows = self.at_once(|judge| judge.derived(*demand, given, frame.world))?;
                return Ok(vec![(rows, &stage.conditions)]);
            }
        };
        let is_usable = |fetch: &&Fetch| self.is_as_stored(&fetch.shipment, frame.world);
        let as_stored = fetches.iter().find(is_usable);
        let Some(fetch) = as_stored.or(fetches.last()) else {
            return Ok(Vec::new());
        };
        let stored = self.ask(frame, &fetch.shipment)?.ok_or(Stop::Overflow)?;
        if as_stored.is_some() {
            return Ok(vec![(stored, &fetch.left)]);
        }

        // The site shows the other world, so the change is laid over its answer.
        let shared = self
            .change
            .shared(stage.relation, frame.world.other(), &stored)
            .into();
        let own = self.changed(frame, stage, frame.world, Precision::Exact)?;
        Ok(vec![(shared, &fetch.left), own])
    }

    /// The rows that only this world has, less those that the stage's equalities rule out.
    fn changed(
        &mut self,
        frame: &mut Frame<'p>,
        stage: &'p Stage,
        world: World,
        precision: Precision,
    ) -> Judged<Candidates<'p>> {
        let name = (std::ptr::from_ref(stage), world);
        if !self.groups.contains_key(&name) {
            let rows = self.at_once(|judge| judge.only_in(stage.relation, world, precision))?;
            let groups = self.group(&mut frame.clone(), stage, rows)?;
            self.groups.insert(name, groups);
        }
        if self.groups[&name].all.is_empty() {
            return Ok((Rows::default(), &[]));
        }
        let key = self.values(frame, stage.equalities.iter().map(|it| &it.given))?;
        let groups = &self.groups[&name];
        let rows = match &groups.by_key {
            Some(by_key) if !key.contains(&Datum::Overflow) => by_key.get(&key).cloned(),
            _ => Some(groups.all.clone()),
        };
        Ok((rows.unwrap_or_default(), &stage.conditions))
    }

    fn group(&mut self, frame: &mut Frame<'p>, stage: &Stage, rows: Vec<Row>) -> Judged<Groups> {
        let mut by_key: HashMap<Vec<Datum>, Vec<Row>> = HashMap::new();
        for row in &rows {
            frame.bind(stage.variable, row.clone());
            let key = self.values(frame, stage.equalities.iter().map(|it| &it.own))?;
            by_key.entry(key).or_default().push(row.clone());
        }
        let is_sure = by_key.keys().all(|key| !key.contains(&Datum::Overflow));
        let shared = by_key.into_iter().map(|(key, rows)| (key, rows.into()));
        Ok(Groups {
            all: rows.into(),
            by_key: is_sure.then(|| shared.collect()),
        })
    }

    /// Whether the site has all that a query reads as it is in this world.
    pub(super) fn is_as_stored(&self, shipment: &Shipment, world: World) -> bool {
        let mut relations = shipment.relations.iter();
        self.sites.shows(shipment.site) == world || relations.all(|it| !self.change.touches(*it))
    }
}
