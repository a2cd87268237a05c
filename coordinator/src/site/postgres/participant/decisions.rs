//! The table of decisions.

use std::time::Duration;

use tokio_postgres::error::SqlState;

use super::{Participant, Settings, first_cell};
use crate::site::postgres::link::Failure;
use crate::site::session::{Claim, Fate, Fault};

/// How many decisions one statement prunes.
const PRUNED_AT_ONCE: u64 = 10_000;

impl Participant {
    pub(super) fn add_decision(&mut self, claim: Claim<'_>) -> Result<Option<String>, Fault> {
        self.open_branch()?;
        let Some(id) = claim.id else {
            self.insert_decision(claim, "")?;
            return Ok(None);
        };
        if self.insert_decision(claim, "ON CONFLICT (id) WHERE id IS NOT NULL DO NOTHING")? {
            return Ok(None);
        }
        self.adopt(Settings::Own);
        let query = format!(
            "SELECT digest FROM {} WHERE id = $1",
            self.objects.decisions
        );
        let reply = self.run(&query, &[("bytea", Some(&bytes(id)))])?;
        match first_cell(&reply) {
            Some(digest) => Ok(Some(digest.to_owned())),
            None => Err(Fault::Busy(
                "the id's decision has just been pruned".to_owned(),
            )),
        }
    }

    /// Tries to insert a decision, and takes it back.
    pub(super) fn probe(&mut self, attempt: u64, id: Option<&str>) -> Result<Fate, Fault> {
        self.require_idle()?;
        self.pipeline.defer("BEGIN");
        self.pipeline.defer("SET LOCAL lock_timeout = 100");
        let claim = Claim {
            attempt,
            id,
            digest: "",
        };
        let inserted = self.insert_decision(claim, "ON CONFLICT DO NOTHING");
        self.pipeline.discard();
        self.pipeline.send("ROLLBACK")?;
        match inserted {
            Ok(true) => Ok(Fate::Dead),
            Ok(false) => Ok(Fate::Committed),
            Err(failure) if failure.is(&SqlState::LOCK_NOT_AVAILABLE) => Ok(Fate::Open),
            Err(failure) => Err(failure.into()),
        }
    }

    pub(super) fn delete_decisions(&mut self, age: Duration) -> Result<u64, Fault> {
        let delete = format!(
            "DELETE FROM {0} WHERE ctid = ANY (ARRAY(SELECT ctid FROM {0} WHERE made < now() - make_interval(secs => $1) \
             ORDER BY made LIMIT {PRUNED_AT_ONCE} FOR UPDATE SKIP LOCKED))",
            self.objects.decisions
        );
        // The server's calendar does not go back for ever.
        let seconds = age.as_secs_f64().min(1e10).to_string();
        let mut total = 0;
        loop {
            let count = self.run(&delete, &[("float8", Some(&seconds))])?.count;
            total += count;
            if count < PRUNED_AT_ONCE {
                return Ok(total);
            }
        }
    }

    fn insert_decision(&mut self, claim: Claim<'_>, on_conflict: &str) -> Result<bool, Failure> {
        let insert = self.decision_insert(claim, on_conflict)?;
        Ok(self.pipeline.send(insert)?.count == 1)
    }

    pub(super) fn decision_insert(
        &mut self,
        claim: Claim<'_>,
        on_conflict: &str,
    ) -> Result<String, Failure> {
        let insert = format!(
            "INSERT INTO {} (attempt, id, digest) VALUES ($1, $2, $3) {on_conflict}",
            self.objects.decisions
        );
        let (attempt, id) = (claim.attempt.cast_signed().to_string(), claim.id.map(bytes));
        let values = [
            ("bigint", Some(attempt.as_str())),
            ("bytea", id.as_deref()),
            ("pg_catalog.text", Some(claim.digest)),
        ];
        self.call(&insert, &values)
    }
}

/// An id is kept as bytes, which any encoding of the database can hold.
fn bytes(id: &str) -> String {
    let digits = id.bytes().map(|byte| format!("{byte:02x}"));
    format!("\\x{}", digits.collect::<String>())
}
