//! A plain SQL client, as an application that knows nothing of Tenet would be.

use std::time::Duration;

use mysql::prelude::Queryable;
use postgres::SimpleQueryMessage;
use rusqlite::types::ValueRef;

type Rows = Vec<Vec<Option<String>>>;

/// A connection. The driver's own is there for what plain statements cannot do.
#[allow(missing_docs, reason = "each is a product's name")]
pub enum Client {
    Postgres(Box<postgres::Client>),
    Sqlite(rusqlite::Connection),
    Mariadb(mysql::Conn),
}

/// What a database said of a statement that failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SqlError {
    /// The SQLSTATE, or SQLite's extended result code.
    pub code: String,
    /// The message, with any detail.
    pub message: String,
}

impl Client {
    /// Connects, or panics.
    #[track_caller]
    pub fn connect(url: &str) -> Client {
        Client::try_connect(url).unwrap()
    }

    /// Connects.
    pub fn try_connect(url: &str) -> Result<Client, SqlError> {
        if let Some(path) = url.strip_prefix("sqlite:") {
            let connection = rusqlite::Connection::open(path)?;
            connection.busy_timeout(Duration::ZERO)?;
            connection.execute_batch("PRAGMA foreign_keys = ON; PRAGMA recursive_triggers = ON; PRAGMA synchronous = OFF")?;
            Ok(Client::Sqlite(connection))
        } else if url.starts_with("mysql:") {
            let options = mysql::OptsBuilder::from_opts(mysql::Opts::from_url(url).unwrap());
            Ok(Client::Mariadb(mysql::Conn::new(
                options.prefer_socket(false),
            )?))
        } else {
            Ok(Client::Postgres(
                postgres::Client::connect(url, postgres::NoTls)?.into(),
            ))
        }
    }

    /// Runs statements, up to the first that fails.
    pub fn execute(&mut self, sql: &str) -> Result<(), SqlError> {
        match self {
            Client::Postgres(client) => client.batch_execute(sql)?,
            Client::Sqlite(connection) => connection.execute_batch(sql)?,
            Client::Mariadb(connection) => {
                let mut results = connection.query_iter(sql)?;
                while let Some(mut rows) = results.iter() {
                    rows.try_for_each(|row| row.map(drop))?;
                }
            }
        }
        Ok(())
    }

    /// Runs statements that must succeed.
    #[track_caller]
    pub fn run(&mut self, sql: &str) {
        if let Err(error) = self.execute(sql) {
            panic!("{error}\nin: {sql}");
        }
    }

    /// Runs statements as one transaction, and rolls it back if it fails.
    pub fn transact(&mut self, statements: &[impl AsRef<str>]) -> Result<(), SqlError> {
        let statements = statements.iter().map(AsRef::as_ref);
        let mut all = ["BEGIN"].into_iter().chain(statements).chain(["COMMIT"]);
        let outcome = all.try_for_each(|sql| self.execute(sql));
        if outcome.is_err() {
            let _ = self.execute("ROLLBACK");
        }
        outcome
    }

    /// The rows of a query that must succeed, as text.
    #[track_caller]
    pub fn rows(&mut self, sql: &str) -> Rows {
        match self.try_rows(sql) {
            Ok(rows) => rows,
            Err(error) => panic!("{error}\nin: {sql}"),
        }
    }

    /// The first cell of a query that must have one.
    #[track_caller]
    pub fn value(&mut self, sql: &str) -> String {
        self.rows(sql)
            .swap_remove(0)
            .swap_remove(0)
            .expect("a value")
    }

    fn try_rows(&mut self, sql: &str) -> Result<Rows, SqlError> {
        Ok(match self {
            Client::Postgres(client) => {
                let rows = client.simple_query(sql)?.into_iter().filter_map(|message| {
                    let SimpleQueryMessage::Row(row) = message else {
                        return None;
                    };
                    Some(
                        (0..row.len())
                            .map(|at| row.get(at).map(str::to_owned))
                            .collect(),
                    )
                });
                rows.collect()
            }
            Client::Sqlite(connection) => {
                let mut statement = connection.prepare(sql)?;
                let width = statement.column_count();
                let rows = statement.query_map([], |row| {
                    (0..width).map(|at| row.get_ref(at).map(text)).collect()
                })?;
                rows.collect::<Result<_, _>>()?
            }
            Client::Mariadb(connection) => {
                let cells =
                    |row: mysql::Row| row.unwrap().into_iter().map(mysql::from_value).collect();
                connection.query_map(sql, cells)?
            }
        })
    }
}

fn text(value: ValueRef<'_>) -> Option<String> {
    match value {
        ValueRef::Null => None,
        ValueRef::Integer(x) => Some(x.to_string()),
        ValueRef::Real(x) => Some(x.to_string()),
        ValueRef::Text(x) | ValueRef::Blob(x) => Some(String::from_utf8_lossy(x).into_owned()),
    }
}

impl std::fmt::Display for SqlError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.code, self.message)
    }
}

impl From<postgres::Error> for SqlError {
    fn from(error: postgres::Error) -> Self {
        SqlError {
            code: error.code().map_or("", |state| state.code()).to_owned(),
            message: error
                .as_db_error()
                .map_or_else(|| error.to_string(), ToString::to_string),
        }
    }
}

impl From<rusqlite::Error> for SqlError {
    fn from(error: rusqlite::Error) -> Self {
        let code = error
            .sqlite_error()
            .map(|error| error.extended_code.to_string());
        SqlError {
            code: code.unwrap_or_default(),
            message: error.to_string(),
        }
    }
}

impl From<mysql::Error> for SqlError {
    fn from(error: mysql::Error) -> Self {
        match error {
            mysql::Error::MySqlError(error) => SqlError {
                code: error.state,
                message: error.message,
            },
            other => SqlError {
                code: String::new(),
                message: other.to_string(),
            },
        }
    }
}
