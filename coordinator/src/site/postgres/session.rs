//! Statements and transactions, for auditing and installing.
//!
//! Only the simple protocol is used, and every setting is local to a transaction, so a pooler may stand in between.

use tokio_postgres::SimpleQueryRow;

use super::link::Link;
use crate::Error;
use crate::site::{EachRow, Reader};

/// The settings under which the dialect means what the language does.
pub(super) const AS_THE_LANGUAGE: &str = "SET LOCAL search_path = pg_catalog, pg_temp; \
    SET LOCAL row_security = off; SET LOCAL timezone = 'UTC'; SET LOCAL extra_float_digits = 1; \
    SET LOCAL cursor_tuple_fraction = 1; SET LOCAL jit = off";

const ROWS_A_FETCH: usize = 1000;

pub(super) struct Session(pub Link);

/// One row of a result, in which null reads as empty.
pub(super) struct Row(SimpleQueryRow);

impl Row {
    pub fn optional(&self, column: &str) -> Option<String> {
        self.0.try_get(column).ok().flatten().map(str::to_owned)
    }

    pub fn text(&self, column: &str) -> String {
        self.optional(column).unwrap_or_default()
    }

    pub fn flag(&self, column: &str) -> bool {
        self.text(column) == "t"
    }

    /// A column that is a JSON array of names.
    pub fn names(&self, column: &str) -> Vec<String> {
        serde_json::from_str(&self.text(column)).unwrap_or_default()
    }
}

impl Session {
    pub fn run(&mut self, statements: &str) -> Result<(), Error> {
        Ok(self.0.run(statements).map(drop)?)
    }

    pub fn rows(&mut self, query: &str) -> Result<Vec<Row>, Error> {
        let replies = self.0.run(query)?.into_iter();
        Ok(replies.flat_map(|reply| reply.rows).map(Row).collect())
    }

    /// Commits if the work succeeds. `mode` is what follows `BEGIN`.
    pub fn transaction<T>(
        &mut self,
        mode: &str,
        work: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.run(&format!("BEGIN {mode}"))?;
        let result = work(self);
        let ended = self.run(if result.is_ok() { "COMMIT" } else { "ROLLBACK" });
        result.and_then(|value| ended.map(|()| value))
    }

    pub fn read<T>(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.transaction("ISOLATION LEVEL REPEATABLE READ READ ONLY", work)
    }
}

impl Reader for Session {
    fn query(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<(), Error> {
        self.run(&format!("DECLARE tenet_rows NO SCROLL CURSOR FOR {sql}"))?;
        loop {
            let rows = self.rows(&format!("FETCH {ROWS_A_FETCH} FROM tenet_rows"))?;
            let handled = rows.iter().try_for_each(|Row(row)| {
                each(&Vec::from_iter(
                    (0..row.len()).map(|column| row.get(column)),
                ))
            });
            if handled.is_err() || rows.len() < ROWS_A_FETCH {
                return handled.and(self.run("CLOSE tenet_rows"));
            }
        }
    }
}
