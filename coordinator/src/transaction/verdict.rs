//! From the captured writes to a verdict: lock, then check.

use std::sync::Arc;

use tenet_runtime::plan::{SiteId, Type};

use super::Transaction;
use super::changes::misfit;
use crate::datum::Datum;
use crate::faults::Point;
use crate::judge::{Judge, NetChange, parse_row};
use crate::site::session::OwnRules;
use crate::{Accepted, Refusal};

/// What the written sites have handed over.
#[derive(Default)]
pub(super) struct Captures {
    change: NetChange,
    /// The sites whose own rules the coordinator must judge.
    unjudged: Vec<SiteId>,
    /// What a site's triggers said, if they found a rule broken.
    objection: Option<String>,
}

impl Transaction {
    /// Ends the writes at a site.
    pub(super) fn capture(&mut self, site: SiteId, captures: &mut Captures) -> Result<(), Refusal> {
        let captured = self
            .branches
            .within(site, |session| session.capture(site))?;
        let plan = &self.cluster.plan;
        if self.cluster.terms().trusting {
            return Ok(());
        }
        for (id, write, cells) in captured.rows {
            let relation = plan.relation(id);
            let types: Vec<Type> = relation.columns.iter().map(|column| column.ty).collect();
            let row = parse_row(&types, &cells).map_err(|what| {
                Refusal::Error(format!(
                    "`{}` would hold {what}",
                    relation.name.escape_debug()
                ))
            })?;
            captures.change.add(id, write, row);
        }
        match captured.own_rules {
            OwnRules::Kept => return Ok(()),
            OwnRules::Broken(objection) => captures.objection = Some(objection),
            OwnRules::Unjudged => {}
        }
        captures.unjudged.push(site);
        Ok(())
    }

    /// Judges the captured writes, and commits them if they are lawful.
    pub(super) fn conclude(&mut self, captures: &Captures) -> Result<Accepted, Refusal> {
        let (cluster, change) = (Arc::clone(&self.cluster), &captures.change);
        cluster.settings.reach(Point::Written);
        // The plan's checks take the spec at its word about nulls.
        for (id, row) in change.gained() {
            let relation = cluster.plan.relation(id);
            let is_forbidden =
                |it: &_| !relation.column(*it).nullable && row[it.index()] == Datum::Null;
            if let Some(column) = relation.column_ids().find(is_forbidden) {
                return Err(misfit(relation, column, "cannot be null"));
            }
        }

        let locks = Judge::new(&cluster, change, &mut self.branches).locks(&cluster.coordinated)?;
        self.gather_parties(!locks.is_empty())?;
        if !locks.is_empty() {
            self.branches
                .within(cluster.home(), |session| session.lock(&locks))?;
        }
        cluster.settings.reach(Point::Locked);

        let is_unjudged = |site: &Option<_>| site.is_some_and(|it| captures.unjudged.contains(&it));
        let rules = cluster.coordinated.iter().zip(&cluster.within);
        let chosen: Vec<bool> = rules.map(|(own, site)| *own || is_unjudged(site)).collect();
        let mut verdict = Judge::new(&cluster, change, &mut self.branches).verdict(&chosen);
        if matches!(verdict, Err(Refusal::Rejected(_)))
            && let Some(real) = self.less_cascaded(change)?
        {
            verdict = Judge::new(&cluster, &real, &mut self.branches).verdict(&chosen);
        }
        verdict?;
        if let Some(objection) = &captures.objection {
            // The triggers let go of their locks as they failed, so another writer may have mended it since.
            return Err(match cluster.terms().allow_existing {
                true => Refusal::Error(objection.clone()),
                false => Refusal::Retry(objection.clone()),
            });
        }
        cluster.settings.reach(Point::Checked);

        self.commit_everywhere()?;
        cluster.settings.reach(Point::Done);
        Ok(Accepted {
            locks: locks.len(),
            queries: self.branches.queries,
            rows_read: self.branches.rows_read,
            ..Accepted::default()
        })
    }
}
