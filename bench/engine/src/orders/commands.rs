//! The `tenet` binary on files. `TENET` and `DUCKDB` name the programs.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::{Change, Workload, hand};
use crate::measure::{Pass, medians, report, timed};

const SPEC: &str = include_str!("../../orders.tenet");

/// The same audit in SQL: the number of violations of each rule, under its name.
const AUDIT: &str = "
CREATE TABLE customer AS FROM read_csv('customer.csv', header = true, columns = {id: 'BIGINT', region: 'BIGINT'});
CREATE TABLE orders AS FROM read_csv('orders.csv', header = true, columns = {id: 'BIGINT', customer_id: 'BIGINT', total: 'BIGINT'});
CREATE TABLE line AS FROM read_csv('line.csv', header = true, columns = {id: 'BIGINT', order_id: 'BIGINT', amount: 'BIGINT'});
SELECT 'order_has_customer', count(*) FROM orders o WHERE NOT EXISTS (FROM customer c WHERE c.id = o.customer_id);
SELECT 'line_has_order', count(*) FROM line l WHERE NOT EXISTS (FROM orders o WHERE o.id = l.order_id);
SELECT 'order_has_line', count(*) FROM orders o WHERE NOT EXISTS (FROM line l WHERE l.order_id = o.id);
SELECT 'order_total', count(*) FROM orders o LEFT JOIN (SELECT order_id, sum(amount) AS s FROM line GROUP BY 1) l
  ON l.order_id = o.id WHERE o.total != coalesce(l.s, 0);
SELECT 'customer.key', count(*) FROM (SELECT id FROM customer GROUP BY 1 HAVING count(*) > 1);
SELECT 'orders.key', count(*) FROM (SELECT id FROM orders GROUP BY 1 HAVING count(*) > 1);
SELECT 'line.key', count(*) FROM (SELECT id FROM line GROUP BY 1 HAVING count(*) > 1);
";

/// What a process took, and what it printed.
struct Process {
    seconds: f64,
    megabytes: f64,
    output: String,
}

/// Runs the program that an environment variable names, under GNU `time`.
fn run(variable: &str, folder: &Path, arguments: &[&str]) -> Result<Process> {
    let program =
        std::env::var(variable).with_context(|| format!("{variable} is not set; use bench/run"))?;
    let mut command = Command::new("time");
    command
        .args(["-q", "-f", "%M", "-o", "peak", &program])
        .args(arguments)
        .current_dir(folder);
    command.stdout(fs::File::create(folder.join("output"))?);
    let (seconds, status) = timed(|| command.status());
    ensure!(matches!(status?.code(), Some(0 | 1)), "{program} failed");
    let megabytes = fs::read_to_string(folder.join("peak"))?
        .trim()
        .parse::<f64>()?
        / 1024.0;
    Ok(Process {
        seconds,
        megabytes,
        output: fs::read_to_string(folder.join("output"))?,
    })
}

fn write_folder<'a>(rows: impl Iterator<Item = &'a Change>) -> Result<tempfile::TempDir> {
    let [mut customers, mut orders, mut lines] = [
        "id,region\n",
        "id,customer_id,total\n",
        "id,order_id,amount\n",
    ]
    .map(String::from);
    for row in rows {
        match row {
            Change::InsertCustomer { id, region } => writeln!(customers, "{id},{region}")?,
            Change::InsertOrder {
                id,
                customer_id,
                total,
            } => writeln!(orders, "{id},{customer_id},{total}")?,
            Change::InsertLine {
                id,
                order_id,
                amount,
            } => writeln!(lines, "{id},{order_id},{amount}")?,
            _ => {}
        }
    }
    let folder = tempfile::tempdir()?;
    for (name, text) in [
        ("customer.csv", &*customers),
        ("orders.csv", &orders),
        ("line.csv", &lines),
        ("spec.tenet", SPEC),
    ] {
        fs::write(folder.path().join(name), text)?;
    }
    Ok(folder)
}

fn as_json(change: &Change) -> String {
    let insert = |relation, row: Value| format!(r#"{{"insert":"{relation}","row":{row}}}"#);
    let delete =
        |relation, selection: Value| format!(r#"{{"delete":"{relation}","where":{selection}}}"#);
    let update = |relation, id, set: Value| {
        format!(r#"{{"update":"{relation}","where":{{"id":{id}}},"set":{set}}}"#)
    };
    match *change {
        Change::InsertCustomer { id, region } => {
            insert("customer", json!({"id": id, "region": region}))
        }
        Change::InsertOrder {
            id,
            customer_id,
            total,
        } => insert(
            "orders",
            json!({"id": id, "customer_id": customer_id, "total": total}),
        ),
        Change::InsertLine {
            id,
            order_id,
            amount,
        } => insert(
            "line",
            json!({"id": id, "order_id": order_id, "amount": amount}),
        ),
        Change::DeleteCustomer { id } => delete("customer", json!({"id": id})),
        Change::DeleteOrder { id } => delete("orders", json!({"id": id})),
        Change::DeleteLinesOf { order_id } => delete("line", json!({"order_id": order_id})),
        Change::SetAmount { id, amount } => update("line", id, json!({"amount": amount})),
        Change::SetTotal { id, total } => update("orders", id, json!({"total": total})),
    }
}

/// `tenet run --json`, less its load, beside the hand-written maps plus parsing into `serde_json::Value`.
pub fn stream() -> Result<()> {
    let workload = Workload::new(100_000);
    let folder = write_folder(workload.start.iter())?;
    let mut stream = String::new();
    for (id, changes) in workload.transactions.iter().enumerate() {
        writeln!(
            stream,
            r#"{{"id":"t{id}","changes":[{}]}}"#,
            changes.iter().map(as_json).collect::<Vec<_>>().join(",")
        )?;
    }
    fs::write(folder.path().join("stream.jsonl"), &stream)?;
    fs::write(folder.path().join("nothing.jsonl"), "")?;

    let tenet = |changes| {
        run(
            "TENET",
            folder.path(),
            &["run", "spec.tenet", changes, "--data", ".", "--json"],
        )
    };
    let [ratio, ours, theirs] = medians(|| {
        let (whole, load) = (tenet("stream.jsonl")?, tenet("nothing.jsonl")?);
        let accepted = whole
            .output
            .lines()
            .map(|line| Ok(serde_json::from_str::<Value>(line)?["verdict"] == "accepted"));
        let ours = Pass {
            seconds: whole.seconds - load.seconds,
            accepted: accepted.collect::<Result<_>>()?,
        };
        let mut theirs = hand::pass(&workload);
        let (parsing, parsed) = timed(|| {
            stream
                .lines()
                .try_for_each(|line| serde_json::from_str::<Value>(line).map(drop))
        });
        parsed?;
        theirs.seconds += parsing;
        ours.agrees_with(&theirs.accepted)?;
        Ok([
            ours.seconds / theirs.seconds,
            ours.nanoseconds_each(),
            theirs.nanoseconds_each(),
        ])
    })?;
    report(
        "`tenet run --json`, less its load",
        &format!("{ratio:.2}× hand-written + parsing"),
        &format!("{ours:.0} ns against {theirs:.0} ns a transaction"),
    );
    Ok(())
}

/// `tenet check` beside DuckDB, on the larger state with the rows of some invalid transactions added.
pub fn audit() -> Result<()> {
    let workload = Workload::new(1_000_000);
    let invalid = workload
        .transactions
        .iter()
        .zip(&workload.accepted)
        .filter(|(_, accepted)| !**accepted);
    let folder = write_folder(
        workload
            .start
            .iter()
            .chain(invalid.take(1000).flat_map(|(changes, _)| changes)),
    )?;
    let [
        time,
        memory,
        seconds,
        their_seconds,
        megabytes,
        their_megabytes,
    ] = medians(|| {
        let ours = run(
            "TENET",
            folder.path(),
            &["check", "spec.tenet", "--data", ".", "--json"],
        )?;
        let theirs = run("DUCKDB", folder.path(), &["-csv", "-noheader", "-c", AUDIT])?;
        let found: Value = serde_json::from_str(&ours.output)?;
        let found = found["violations"]
            .as_array()
            .context("no violations")?
            .iter();
        let counts: Vec<_> = found
            .map(|broken| {
                format!(
                    "{},{}",
                    broken["constraint"].as_str().unwrap_or_default(),
                    broken["count"]
                )
            })
            .collect();
        let their_counts: Vec<_> = theirs
            .output
            .lines()
            .filter(|line| !line.ends_with(",0"))
            .collect();
        ensure!(
            !counts.is_empty() && counts == their_counts,
            "the audits differ: {counts:?}, {their_counts:?}"
        );
        Ok([
            ours.seconds / theirs.seconds,
            ours.megabytes / theirs.megabytes,
            ours.seconds,
            theirs.seconds,
            ours.megabytes,
            theirs.megabytes,
        ])
    })?;
    report(
        "`tenet check`, time",
        &format!("{time:.2}× DuckDB"),
        &format!("{seconds:.2} s against {their_seconds:.2} s"),
    );
    report(
        "`tenet check`, peak memory",
        &format!("{memory:.2}× DuckDB"),
        &format!("{megabytes:.0} MB against {their_megabytes:.0} MB"),
    );
    Ok(())
}
