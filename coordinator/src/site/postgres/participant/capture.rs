//! Ends a branch's writes: fires what was deferred, and takes the captured rows.

use tenet_sql::postgres::string;
use tokio_postgres::error::SqlState;

use super::{Participant, Settings, State, Writes, first_cell, values};
use crate::site::postgres::link::{Failure, Reply};
use crate::site::postgres::pipeline::Slot;
use crate::site::session::{Captured, Fault, OwnRules, Session};

impl Participant {
    pub(super) fn end_writes(&mut self) -> Result<Captured, Failure> {
        let mut own_rules = OwnRules::Kept;
        let State::Open(branch, Writes::Made) = self.state else {
            let rows = Vec::new();
            return Ok(Captured { rows, own_rules });
        };
        let mut drained = self.flush_and_drain();
        if let Err(failure) = drained {
            self.undo_verdict(failure)?;
            self.flush_all_but_the_judge()?;
            drained = self.flush_and_drain();
        }
        if let Err(failure) = drained {
            own_rules = OwnRules::Broken(self.undo_verdict(failure)?);
            drained = self.drain();
        }
        let (begun, drained) = (self.pipeline.take(Slot::Begin), drained?);
        let is_sealed = first_cell(&begun).is_some_and(|seal| first_cell(&drained) == Some(seal));
        let Some(rows) = values::captured(&drained).filter(|_| is_sealed) else {
            self.pipeline.has_failed = true;
            return Err(Failure::Unfit(
                "a statement, or a function that it called, interfered with Tenet's capture of changes: \
                 it reset the settings, or altered a trigger, a function or a table of Tenet's"
                    .to_owned(),
            ));
        };
        self.state = State::Open(branch, Writes::Drained);
        Ok(Captured { rows, own_rules })
    }

    pub(super) fn refuse_unseen_writes(&mut self) -> Result<(), Fault> {
        let branch = self.open_branch()?;
        if !self.capture(branch.site)?.rows.is_empty() {
            let reason = "the transaction has writes that were not checked";
            return Err(Fault::Failed(reason.to_owned()));
        }
        Ok(())
    }

    /// Fires the deferred triggers, and then takes the captured rows.
    fn flush_and_drain(&mut self) -> Result<Reply, Failure> {
        self.adopt(Settings::Client);
        if self.judges {
            self.pipeline.defer("SAVEPOINT unjudged");
            // The judge puts itself off if another deferred trigger writes after it.
            self.pipeline.defer("SET CONSTRAINTS ALL IMMEDIATE");
        }
        self.pipeline.defer("SET CONSTRAINTS ALL IMMEDIATE");
        self.drain()
    }

    fn drain(&mut self) -> Result<Reply, Failure> {
        self.adopt(Settings::Own);
        let query = format!("SELECT * FROM {}()", self.objects.drain);
        self.run(&query, &[])
    }

    /// If the failure is the verdict of the site's own rules, goes back to before they were judged.
    fn undo_verdict(&mut self, failure: Failure) -> Result<String, Failure> {
        let place = failure.reply().and_then(|reply| reply.where_());
        let is_judge = place.is_some_and(|place| place.contains(&self.objects.judge));
        if !(self.judges && is_judge && failure.is(&SqlState::CHECK_VIOLATION)) {
            return Err(failure);
        }
        self.pipeline.defer("ROLLBACK TO unjudged");
        self.pipeline.has_failed = false;
        self.settings = Settings::Client;
        Ok(failure.text())
    }

    /// Fires the deferred triggers but the judge, since they may put right what it found when it ran before them.
    fn flush_all_but_the_judge(&mut self) -> Result<(), Failure> {
        self.adopt(Settings::Own);
        let names = self.pipeline.send(format!(
            "SELECT string_agg(DISTINCT format('%s.%I', CAST(connamespace AS regnamespace), conname), ', ') \
             FROM pg_constraint WHERE condeferrable AND conname <> {} \
             AND has_schema_privilege(connamespace, 'USAGE') AND NOT pg_is_other_temp_schema(connamespace)",
            string(&self.objects.judge)
        ))?;
        if let Some(names) = first_cell(&names) {
            self.adopt(Settings::Client);
            self.pipeline
                .defer(format!("SET CONSTRAINTS {names} IMMEDIATE"));
        }
        Ok(())
    }
}
