//! `tenet serve`

use std::net::TcpListener;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::PossibleValuesParser;
use tracing::level_filters::LevelFilter;

use super::history::check_private_global_data;
use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::serve::{self, Context, Limits, Logs, OpenTransactions, SCHEDULERS, Token};
use crate::sites::Coordinated;

/// Run the coordinator, which takes transactions over HTTP
#[derive(clap::Args)]
#[command(
    after_help = r#"The environment variable TENET_TOKEN holds the token that clients must send.

Example:
  TENET_TOKEN=… tenet serve factories.tenet --listen 127.0.0.1:8080
  curl -H "Authorization: Bearer $TENET_TOKEN" http://127.0.0.1:8080/v1/transactions \
    -d '{"id": "t1", "changes": [{"insert": "r2", "row": {"nr": 9}}]}'"#
)]
pub struct Serve {
    #[command(flatten)]
    spec: Spec,

    /// The host and port to listen on. With port 0 the system chooses; the address is printed
    #[arg(long, value_name = "ADDR")]
    listen: String,

    /// How concurrent transactions are kept apart
    #[arg(long, value_name = "NAME", default_value = SCHEDULERS[0].name)]
    #[arg(value_parser = PossibleValuesParser::new(SCHEDULERS.iter().map(|kind| kind.name)))]
    scheduler: String,

    /// Append what the transactions do to this file, for `tenet history`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    /// For `view-based`: declare that no local transaction reads global data, so that views need no closure
    #[arg(long)]
    private_global_data: bool,

    /// How much to log on standard error: off, error, warn, info or debug
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,

    #[command(flatten)]
    coordinated: Coordinated,

    /// How many transactions run at once, each with a connection to the sites that it uses [default: 16]
    #[arg(long, value_name = "N", help_heading = "Coordinator")]
    pool: Option<NonZeroU16>,

    #[command(flatten)]
    limits: Limits,
}

impl Serve {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let token = Token::from_environment()?;
        let kind = SCHEDULERS.iter().find(|kind| kind.name == self.scheduler);
        let kind = kind.unwrap_or(&SCHEDULERS[0]);
        if self.record.is_some() && !kind.records {
            return Err(Failure::new(format_args!(
                "`{}` has no history to record; leave out --record, or choose another --scheduler",
                kind.name
            )));
        }
        if self.private_global_data && kind.name != "view-based" {
            return Err(Failure::new("--private-global-data is for `view-based`"));
        }
        let plan = Arc::new(self.spec.compile()?);
        check_private_global_data(&plan, self.private_global_data)?;
        let mut settings = self.coordinated.settings();
        settings.connections = self.pool.map_or(settings.connections, |it| it.get().into());
        let open = OpenTransactions::new(self.limits.max_open.get().into(), settings.idle_timeout);

        let logs = Logs::start(self.log)?;
        let context = Context {
            name: kind.name,
            coordinator: self
                .coordinated
                .connect_to_intact(&self.spec.path, &plan, settings)?,
            open: Arc::new(open),
            record: self.record,
            private_global_data: self.private_global_data,
        };
        let listener = TcpListener::bind(&self.listen).map_err(|error| {
            Failure::new(format_args!("cannot listen on {}: {error}", self.listen))
        })?;
        serve::run(listener, *kind, context, token, self.limits, &logs)?;
        Ok(Outcome::Passed)
    }
}
