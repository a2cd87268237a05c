//! What this process has done since it started, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::duty::Status;
use super::reply::Summary;
use super::{Service, lock};
use crate::json::Verdict;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The upper bounds of the histogram's buckets, in seconds.
const BOUNDS: [f64; 12] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0,
];

const VERDICTS: [Verdict; 5] = [
    Verdict::Accepted,
    Verdict::Rejected,
    Verdict::Error,
    Verdict::Retry,
    Verdict::Pending,
];

pub struct Metrics {
    counts: Mutex<Counts>,
    pub connections: AtomicU64,
    dropped_lines: Arc<AtomicU64>,
}

#[derive(Default)]
struct Counts {
    requests: BTreeMap<(&'static str, u16), u64>,
    verdicts: BTreeMap<&'static str, u64>,
    violations: BTreeMap<String, u64>,
    within_bounds: [u64; BOUNDS.len()],
    duration: Duration,
    locks: u64,
    queries: u64,
    rows_read: u64,
}

impl Metrics {
    pub fn new(dropped_lines: Arc<AtomicU64>) -> Metrics {
        let counts = Counts {
            verdicts: VERDICTS.map(|verdict| (verdict.name(), 0)).into(),
            ..Counts::default()
        };
        Metrics {
            counts: Mutex::new(counts),
            connections: AtomicU64::new(0),
            dropped_lines,
        }
    }

    pub fn count_request(&self, route: &'static str, status: u16) {
        *lock(&self.counts)
            .requests
            .entry((route, status))
            .or_default() += 1;
    }

    /// Counts the transaction that a reply ends, if it ends one.
    pub fn count_verdict(&self, summary: &Summary, duration: Duration) {
        let Some(verdict) = summary.verdict else {
            return;
        };
        let mut counts = lock(&self.counts);
        *counts.verdicts.entry(verdict.name()).or_default() += 1;
        for rule in &summary.violated {
            *counts.violations.entry(rule.clone()).or_default() += 1;
        }
        for (count, bound) in counts.within_bounds.iter_mut().zip(BOUNDS) {
            *count += u64::from(duration.as_secs_f64() <= bound);
        }
        counts.duration += duration;
        counts.locks += summary.locks;
        counts.queries += summary.queries;
        counts.rows_read += summary.rows_read;
    }
}

pub(super) fn render(service: &Service) -> String {
    let (metrics, mut page) = (&service.metrics, Page::default());
    let counts = lock(&metrics.counts);

    page.family("counter", "http_requests_total", "Requests answered.");
    for ((route, status), count) in &counts.requests {
        page.sample(
            format_args!(r#"{{route="{route}",status="{status}"}}"#),
            count,
        );
    }
    page.family("counter", "transactions_total", "Verdicts given.");
    for (verdict, count) in &counts.verdicts {
        page.sample(format_args!(r#"{{verdict="{verdict}"}}"#), count);
    }
    page.family(
        "counter",
        "violations_total",
        "Transactions that a rule rejected.",
    );
    for (rule, count) in &counts.violations {
        let rule = rule
            .replace('\\', r"\\")
            .replace('"', "\\\"")
            .replace('\n', r"\n");
        page.sample(format_args!(r#"{{constraint="{rule}"}}"#), count);
    }
    page.family(
        "histogram",
        "transaction_duration_seconds",
        "Time from a request to its verdict.",
    );
    for (bound, count) in BOUNDS.iter().zip(counts.within_bounds) {
        page.sample(format_args!(r#"_bucket{{le="{bound}"}}"#), count);
    }
    let total: u64 = counts.verdicts.values().sum();
    page.sample(r#"_bucket{le="+Inf"}"#, total);
    page.sample("_sum", counts.duration.as_secs_f64());
    page.sample("_count", total);

    let dropped = metrics.dropped_lines.load(Ordering::Relaxed);
    for (name, help, count) in [
        (
            "constraint_locks_total",
            "Locks that accepted transactions took.",
            counts.locks,
        ),
        (
            "check_queries_total",
            "Queries that their checks sent.",
            counts.queries,
        ),
        (
            "check_rows_total",
            "Rows that those returned.",
            counts.rows_read,
        ),
        (
            "dropped_log_lines_total",
            "Lines that standard error did not take in time.",
            dropped,
        ),
    ] {
        page.family("counter", name, help);
        page.sample("", count);
    }
    let standby = service.duty.status() == Status::Standby;
    for (name, help, value) in [
        (
            "running_requests",
            "Requests that run or wait for a database.",
            service.running() as u64,
        ),
        (
            "connections",
            "Clients' connections.",
            metrics.connections.load(Ordering::Relaxed),
        ),
        (
            "open_transactions",
            "Interactive transactions.",
            service.duty.context.open.count() as u64,
        ),
        (
            "standby",
            "1 while this process waits for the lead.",
            standby.into(),
        ),
    ] {
        page.family("gauge", name, help);
        page.sample("", value);
    }
    page.text
}

/// Writing to a string does not fail.
#[derive(Default)]
struct Page {
    text: String,
    family: &'static str,
}

impl Page {
    fn family(&mut self, kind: &str, name: &'static str, help: &str) {
        self.family = name;
        let _ = writeln!(
            self.text,
            "# HELP tenet_{name} {help}\n# TYPE tenet_{name} {kind}"
        );
    }

    fn sample(&mut self, ending: impl Display, value: impl Display) {
        let _ = writeln!(self.text, "tenet_{}{ending} {value}", self.family);
    }
}
