//! A coordinator's connection: statements go in, and results or faults come out.

use mysql::prelude::Queryable;
use mysql::{Column, Conn, DriverError, MySqlError, Value};

use super::options::Options;
use super::{INEXACT, codes, failure, require_version};
use crate::site::session::{Cells, Fault, Setup};
use crate::site::{Address, CONNECT_TIMEOUT};

/// What one statement gave.
#[derive(Default)]
pub(super) struct Reply {
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<Option<Vec<u8>>>>,
    /// How many rows it matched, if it gave none.
    pub matched: u64,
}

/// Why a statement failed.
#[derive(Debug)]
pub(super) struct Failure {
    /// The server's number for the error, if the server has answered and the connection lives.
    pub code: Option<u16>,
    pub fault: Fault,
}

pub(super) struct Link {
    /// It is closed as soon as it is in doubt, so that the server lets others finish its branch.
    conn: Option<Conn>,
    pub database: String,
    longest_statement: usize,
}

impl Link {
    pub fn open(address: &Address, setup: &Setup) -> Result<Link, Fault> {
        let unreachable = |cause: &dyn ToString| {
            let cause = address.redact(&cause.to_string());
            format!("cannot connect to {address}: {cause}")
        };
        let options = Options::parse(address.expose());
        let mut options = options.map_err(|cause| Fault::Failed(unreachable(&cause)))?;
        // The server reports its own timeouts, unless it hangs.
        let longest_wait = setup.statement_timeout.max(setup.lock_timeout);
        options.silence = Some(longest_wait.saturating_add(longest_wait.min(CONNECT_TIMEOUT)));
        let conn = options.open().map_err(|error| match fault_of(error) {
            Fault::Busy(cause) | Fault::Lost(cause) => Fault::Lost(unreachable(&cause)),
            other => Fault::Failed(unreachable(&other)),
        })?;
        let mut link = Link {
            conn: Some(conn),
            database: String::new(),
            longest_statement: usize::MAX,
        };
        let facts = link.rows("SELECT VERSION(), DATABASE(), @@max_allowed_packet")?;
        let [Some(version), Some(database), Some(packet)] = &facts.concat()[..] else {
            return Err(Fault::Failed(unreachable(&"no database is selected")));
        };
        require_version(version).map_err(|cause| Fault::Failed(unreachable(&cause)))?;
        link.database.clone_from(database);
        link.longest_statement = packet.parse().map_or(usize::MAX, |most: usize| most - 2);
        Ok(link)
    }

    /// Gives the connection up. The server rolls back what is not prepared.
    pub fn close(&mut self, cause: impl ToString) -> Fault {
        self.conn = None;
        Fault::Lost(cause.to_string())
    }

    pub fn conn(&mut self) -> Result<&mut Conn, Fault> {
        let closed = || Fault::Lost("the connection has been lost".to_owned());
        self.conn.as_mut().ok_or_else(closed)
    }

    /// Runs statements in one round trip, up to the first that fails.
    pub fn run(&mut self, sql: &str) -> Result<Vec<Reply>, Failure> {
        let unanswered = |fault| Failure { code: None, fault };
        if sql.len() > self.longest_statement {
            let cause = "the statement is longer than the server's max_allowed_packet";
            return Err(unanswered(Fault::Failed(cause.to_owned())));
        }
        replies(self.conn().map_err(unanswered)?, sql).map_err(|error| {
            let code = match &error {
                mysql::Error::MySqlError(error) => Some(error.code),
                _ => None,
            };
            match fault_of(error) {
                fault if code.is_none() || matches!(fault, Fault::Lost(_)) => {
                    unanswered(self.close(fault))
                }
                fault => Failure { code, fault },
            }
        })
    }

    /// Runs one statement.
    pub fn one(&mut self, sql: &str) -> Result<Reply, Failure> {
        Ok(self.run(sql)?.pop().unwrap_or_default())
    }

    /// The rows of one query.
    pub fn rows(&mut self, sql: &str) -> Result<Vec<Cells>, Fault> {
        self.one(sql)?.cells()
    }

    /// Runs one statement, and fails if the server has rounded or cut a value to do so.
    pub fn exactly(&mut self, sql: &str) -> Result<Reply, Fault> {
        let reply = self.one(sql)?;
        if self.conn()?.warnings() > 0 {
            for warning in self.rows("SHOW WARNINGS")? {
                if let [_, Some(code), Some(message)] = &warning[..]
                    && code.parse().is_ok_and(|code| INEXACT.contains(&code))
                {
                    return Err(Fault::Failed(format!("{message} (warning {code})")));
                }
            }
        }
        Ok(reply)
    }
}

impl Reply {
    pub fn cells(self) -> Result<Vec<Cells>, Fault> {
        let text = |cell: Option<Vec<u8>>| cell.map(String::from_utf8).transpose();
        let rows = self.rows.into_iter();
        rows.map(|row| row.into_iter().map(text).collect())
            .collect::<Result<_, _>>()
            .map_err(|_| Fault::Failed("the server gave text that is not UTF-8".to_owned()))
    }

    /// The first cell of each row, where it is a number.
    pub fn numbers(&self) -> impl Iterator<Item = u64> {
        let number = |cell: &[u8]| str::from_utf8(cell).ok()?.parse().ok();
        (self.rows.iter()).filter_map(move |row| number(row.first()?.as_deref()?))
    }
}

impl Failure {
    pub fn is(&self, codes: &[u16]) -> bool {
        self.code.is_some_and(|code| codes.contains(&code))
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Fault {
        failure.fault
    }
}

pub(super) fn replies(conn: &mut Conn, sql: &str) -> Result<Vec<Reply>, mysql::Error> {
    let (mut results, mut replies) = (conn.query_iter(sql)?, Vec::new());
    while let Some(rows) = results.iter() {
        let mut reply = Reply {
            columns: rows.columns().as_ref().to_vec(),
            rows: Vec::new(),
            matched: rows.affected_rows(),
        };
        for row in rows {
            let cells = row?.unwrap_raw().into_iter().map(|value| match value {
                Some(Value::Bytes(bytes)) => Some(bytes),
                _ => None,
            });
            reply.rows.push(cells.collect());
        }
        replies.push(reply);
    }
    Ok(replies)
}

fn fault_of(error: mysql::Error) -> Fault {
    let (code, state, message) = match error {
        mysql::Error::MySqlError(MySqlError {
            code,
            state,
            message,
        }) => (code, state, message),
        mysql::Error::TlsError(_) | mysql::Error::DriverError(DriverError::TlsNotSupported) => {
            return Fault::Failed(failure(error).to_string());
        }
        other => return Fault::Lost(failure(other).to_string()),
    };
    let text = format!("{message} (error {code})");
    match code {
        _ if codes::PASSING.contains(&code) => Fault::Busy(text),
        _ if code == codes::CONNECTION_KILLED || state.starts_with("08") => Fault::Lost(text),
        _ if code == codes::SIGNALLED => Fault::Integrity(text),
        _ if state.starts_with("23") && code != codes::AMBIGUOUS_NAME => Fault::Integrity(text),
        _ => Fault::Failed(text),
    }
}
