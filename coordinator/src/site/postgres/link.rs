//! A blocking connection that can give up on a silent server.
//!
//! Statements go by the simple protocol: several in one round trip, none after one that fails, and all values as text.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::TryStreamExt;
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::error::{DbError, Severity, SqlState};
use tokio_postgres::types::Type;
use tokio_postgres::{
    AsyncMessage, Client, SimpleColumn, SimpleQueryMessage, SimpleQueryRow, Statement,
};

use super::settings::Settings;
use super::tls;
use crate::Error;
use crate::site::session::Fault;
use crate::site::{Address, CONNECT_TIMEOUT};

/// The most bytes that the rows of a client's statement may take.
const ANSWER_ROOM: usize = 64 << 20;

type Polled = Poll<Option<Result<AsyncMessage, tokio_postgres::Error>>>;

/// Moves bytes between the socket and the client's requests.
type Pump = Box<dyn FnMut(&mut Context<'_>) -> Polled + Send>;

pub(super) struct Link {
    /// Nothing, once the connection is gone.
    open: Option<(Client, Pump)>,
    runtime: Runtime,
    /// How long a round trip may take.
    pub patience: Option<Duration>,
}

/// Why a round trip failed.
pub(super) enum Failure {
    /// The server refused a statement, or the connection.
    Refused(Box<DbError>),
    /// The connection is gone.
    Lost(String),
    /// A request or an answer is refused on this side. The connection may be used again.
    Unfit(String),
}

/// What one statement gave.
#[derive(Default)]
pub(super) struct Reply {
    pub columns: Option<Arc<[SimpleColumn]>>,
    pub rows: Vec<SimpleQueryRow>,
    pub count: u64,
}

impl Link {
    /// The outer error is the address's fault, and the inner one the server's.
    pub fn connect(address: &Address) -> Result<Result<Link, Failure>, Error> {
        let mut settings = Settings::parse(address.expose(), |name| std::env::var(name).ok())?;
        let (mode, tls) = tls::configure(&mut settings)?;
        let mut config = settings.into_config()?;
        let is_remote = |host: &Host| matches!(host, Host::Tcp(_));
        let is_remote =
            config.get_hosts().iter().any(is_remote) || !config.get_hostaddrs().is_empty();
        config.ssl_mode(if is_remote { mode } else { SslMode::Disable });
        let limit = *config.get_connect_timeout().unwrap_or(&CONNECT_TIMEOUT);
        let hosts = config.connect_timeout(limit).get_hosts().len().max(1);

        let connecting = async {
            let connected = config.connect(tls.clone()).await;
            let is_tls_fault = |error: &tokio_postgres::Error| error.to_string().contains("TLS");
            if mode == SslMode::Prefer && connected.as_ref().is_err_and(is_tls_fault) {
                return config.ssl_mode(SslMode::Disable).connect(tls).await;
            }
            connected
        };
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(Error::database)?;
        // The driver's timeout does not cover a server that accepts the connection and then says nothing.
        let limit = limit.saturating_mul(hosts as u32);
        let connected = runtime.block_on(async { timeout(limit, connecting).await });
        let failure = match connected {
            Ok(Ok((client, mut connection))) => {
                let pump: Pump = Box::new(move |context| connection.poll_message(context));
                return Ok(Ok(Link {
                    open: Some((client, pump)),
                    runtime,
                    patience: None,
                }));
            }
            Ok(Err(error)) => error.into(),
            Err(_) => Failure::silence(),
        };
        // A search for the host's name may still be running.
        runtime.shutdown_background();
        Ok(Err(failure))
    }

    /// Runs statements, and answers for each.
    pub fn run(&mut self, statements: &str) -> Result<Vec<Reply>, Failure> {
        let mut replies = Vec::new();
        self.run_into(statements, None, &mut replies)?;
        Ok(replies)
    }

    /// The same, with the answers of those before one that fails. The rows of the statement at the position
    /// `bounded` must fit in [`ANSWER_ROOM`].
    pub fn run_into(
        &mut self,
        statements: &str,
        bounded: Option<usize>,
        replies: &mut Vec<Reply>,
    ) -> Result<(), Failure> {
        refuse_nul(statements)?;
        self.ask(async |client| {
            let mut messages = pin!(client.simple_query_raw(statements).await?);
            let (mut reply, mut used) = (Reply::default(), 0);
            while let Some(message) = messages.try_next().await? {
                match message {
                    SimpleQueryMessage::RowDescription(columns) => reply.columns = Some(columns),
                    SimpleQueryMessage::Row(row) => {
                        if bounded == Some(replies.len()) {
                            used += size_of_row(&row);
                        }
                        if used > ANSWER_ROOM {
                            let limit = ANSWER_ROOM >> 20;
                            return Err(Failure::Unfit(format!(
                                "the statement returns more than {limit} MiB of rows"
                            )));
                        }
                        reply.rows.push(row);
                    }
                    SimpleQueryMessage::CommandComplete(count) => {
                        reply.count = count;
                        replies.push(std::mem::take(&mut reply));
                    }
                    _ => {}
                }
            }
            Ok(())
        })
    }

    /// The types of a statement's parameters and columns. The server refuses a text of several statements.
    pub fn describe(&mut self, statement: &str, types: &[Type]) -> Result<Statement, Failure> {
        refuse_nul(statement)?;
        self.ask(async |client| Ok(client.prepare_typed(statement, types).await?))
    }

    /// Fails if the server is known to have closed the connection. It sends nothing, and does not wait.
    pub fn check(&mut self) -> Result<(), Failure> {
        self.ask(async |_| {
            tokio::task::yield_now().await;
            Ok(())
        })?;
        self.open.as_ref().map(drop).ok_or_else(Failure::closed)
    }

    pub fn is_closed(&self) -> bool {
        self.open.is_none()
    }

    fn ask<T>(
        &mut self,
        request: impl AsyncFnOnce(&Client) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let (client, pump) = self.open.as_mut().ok_or_else(Failure::closed)?;
        let patience = self.patience;
        let mut has_ended = false;
        let result = self.runtime.block_on(async {
            let mut request = pin!(request(client));
            let answer = poll_fn(|context| {
                if let Poll::Ready(answer) = request.as_mut().poll(context) {
                    // What came with the answer may be the end of the connection.
                    has_ended = drive(pump, context).is_some();
                    return Poll::Ready(answer);
                }
                let end = drive(pump, context);
                has_ended = end.is_some();
                match (request.as_mut().poll(context), end) {
                    (Poll::Pending, Some(end)) => Poll::Ready(Err(end)),
                    (polled, _) => polled,
                }
            });
            match patience {
                Some(limit) => {
                    (timeout(limit, answer).await).unwrap_or_else(|_| Err(Failure::silence()))
                }
                None => answer.await,
            }
        });
        if has_ended || result.as_ref().is_err_and(Failure::is_final) {
            self.open = None;
        }
        result
    }
}

/// Does what can be done now, and says why the connection has ended if it has.
fn drive(pump: &mut Pump, context: &mut Context<'_>) -> Option<Failure> {
    loop {
        match pump(context) {
            Poll::Pending => return None,
            Poll::Ready(Some(Ok(_notice))) => {}
            Poll::Ready(Some(Err(error))) => return Some(error.into()),
            Poll::Ready(None) => return Some(Failure::closed()),
        }
    }
}

fn size_of_row(row: &SimpleQueryRow) -> usize {
    let cells = (0..row.len()).map(|at| row.get(at).map_or(0, str::len) + size_of::<String>());
    size_of_val(row) + cells.sum::<usize>()
}

pub(super) fn refuse_nul(text: &str) -> Result<(), Failure> {
    match text.contains('\0') {
        true => Err(Failure::Unfit(
            "PostgreSQL cannot hold text with the character NUL".to_owned(),
        )),
        false => Ok(()),
    }
}

impl Failure {
    fn closed() -> Failure {
        Failure::Lost("the connection is closed".to_owned())
    }

    fn silence() -> Failure {
        Failure::Lost("the server did not answer in time".to_owned())
    }

    pub fn reply(&self) -> Option<&DbError> {
        match self {
            Failure::Refused(reply) => Some(reply),
            _ => None,
        }
    }

    pub fn is(&self, code: &SqlState) -> bool {
        self.reply().is_some_and(|reply| reply.code() == code)
    }

    /// Whether the connection ends with it.
    fn is_final(&self) -> bool {
        match self {
            Failure::Refused(reply) => reply.parsed_severity() != Some(Severity::Error),
            Failure::Lost(_) => true,
            Failure::Unfit(_) => false,
        }
    }

    pub fn text(&self) -> String {
        match self {
            Failure::Refused(reply) => {
                let parts = [Some(reply.message()), reply.detail(), reply.hint()];
                parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
            }
            Failure::Lost(text) | Failure::Unfit(text) => text.clone(),
        }
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Failure {
        match error.as_db_error() {
            Some(reply) => Failure::Refused(Box::new(reply.clone())),
            None => Failure::Lost(Error::database(error).to_string()),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Error {
        Error::Database(failure.text())
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Fault {
        let text = failure.text();
        if failure.is_final() {
            return Fault::Lost(text);
        }
        let Some(reply) = failure.reply() else {
            return Fault::Failed(text);
        };
        match reply.code().code() {
            "55P03" | "57014" | "53200" => Fault::Busy(text),
            code if code.starts_with("40") => Fault::Busy(text),
            code if code.starts_with("23") || code == "P0001" => Fault::Integrity(text),
            _ => Fault::Failed(text),
        }
    }
}
