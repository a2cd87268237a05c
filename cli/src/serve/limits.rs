//! What clients may ask of the service.

use std::num::{NonZeroU16, NonZeroU32};
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::sites::seconds;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct Limits {
    /// The most bytes in a request's body. All large bodies together may have 16 times as many
    #[arg(long, value_name = "BYTES", default_value = "16777216")]
    pub max_body: NonZeroU32,

    /// The most lists and objects within each other in a body
    #[arg(long, value_name = "N", default_value = "32")]
    pub max_depth: NonZeroU16,

    /// The most requests that run or wait for a database at once; others are told to retry
    #[arg(long, value_name = "N", default_value = "256")]
    pub max_requests: NonZeroU16,

    /// The most clients' connections; a new one displaces the one that has been idle longest
    #[arg(long, value_name = "N", default_value = "512")]
    pub max_connections: NonZeroU16,

    /// The most interactive transactions that are open at once
    #[arg(long, value_name = "N", default_value = "64")]
    pub max_open: NonZeroU16,

    /// How long a client may take to send a request's headers, and then its body
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub client_timeout: Duration,

    /// How long running requests may take to finish after SIGTERM or SIGINT
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub shutdown_timeout: Duration,
}

impl Limits {
    pub(super) fn body(&self) -> usize {
        self.max_body.get() as usize
    }

    pub(super) fn all_bodies(&self) -> usize {
        self.body().saturating_mul(16).min(Semaphore::MAX_PERMITS)
    }
}
