//! Ctrl-C.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

use tenet_tests::servers::Kind;

use crate::service::{Deployment, eventually};
use crate::support::{Finished, Project, SHOP, insert};

/// Sends a signal by its name.
fn signal(child: &Child, name: &str) {
    let command = format!("kill -{name} {}", child.id());
    let status = Command::new("sh").args(["-c", &command]).status();
    assert!(status.unwrap().success());
}

#[test]
fn the_verdicts_so_far_are_delivered_whole_and_nothing_is_saved() {
    let project = Project::new(
        "relation r (n: int); relation slow (n: int);
         constraint c: forall s in slow, a in r, b in r, c in r: a.n * b.n * c.n + s.n >= 0;",
    );
    let rows: String = (0..5_000).map(|n| format!("{n}\n")).collect();
    project.write("data/r.csv", format!("n\n{rows}"));
    project.write("data/slow.csv", "n\n");
    // The last verdict pushes the one before it out of the buffer, and its end stays there while the
    // next transaction takes hours.
    let id = "x".repeat(40_000);
    let quick = format!("{{\"id\": \"{id}\", \"changes\": []}}\n").repeat(3);
    project.write("changes.jsonl", quick + &insert("slow", r#"{"n": 1}"#));

    let mut command = project.command("run spec.tenet changes.jsonl --json --data data --save out");
    let mut child = command.spawn().unwrap();
    let (mut output, mut text) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    for _ in 0..2 {
        output.read_line(&mut text).unwrap();
    }
    signal(&child, "INT");
    output.read_to_string(&mut text).unwrap();

    let ended = child.wait_with_output().unwrap();
    assert_eq!(ended.status.signal(), Some(2));
    let verdict = format!("{{\"id\":\"{id}\",\"verdict\":\"accepted\",\"violations\":[]}}\n");
    assert!(text == verdict.repeat(3), "{} bytes", text.len());
    let errors = String::from_utf8(ended.stderr).unwrap();
    assert!(!errors.contains("error"), "{errors}");
    assert_eq!(project.list(""), ["changes.jsonl", "data", "spec.tenet"]);
}

#[test]
fn a_save_is_whole_or_undone_and_leaves_nothing_behind() {
    let project = Project::new("relation a (n: int); relation b (n: int);");
    let old = format!("n\n{}", "1\n".repeat(300_000));
    project.write("data/a.csv", "n\n").write("data/b.csv", &old);
    let changes = ["a", "b"].map(|relation| insert(relation, r#"{"n": 2}"#));
    project.write("changes.jsonl", changes.concat());

    let mut command =
        project.command("run spec.tenet changes.jsonl --json --data data --save data");
    let mut child = command.spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();
    while project.list("").len() == 3 && child.try_wait().unwrap().is_none() {}
    if child.try_wait().unwrap().is_none() {
        signal(&child, "TERM");
    }

    assert_eq!(child.wait_with_output().unwrap().stderr, b"");
    assert_eq!(project.list(""), ["changes.jsonl", "data", "spec.tenet"]);
    let state = (project.read("data/a.csv"), project.read("data/b.csv"));
    assert!(state == ("n\n".into(), old.clone()) || state == ("n\n2\n".into(), old + "2\n"));
}

#[test]
fn a_live_transaction_under_way_gets_its_verdict() {
    let table = "CREATE TABLE product (nr int NOT NULL, name text, price numeric)";
    let shop = Deployment::new(SHOP, &[("main", Kind::Postgres, table)]).installed("");
    let (mut holder, mut watcher) = (shop.client("main"), shop.client("main"));
    holder.run("INSERT INTO product VALUES (1, NULL, 0)");
    holder.run("BEGIN; SELECT FROM product FOR UPDATE");
    let raise = "{\"steps\": [{\"sql\": \"UPDATE product SET price = price + 1\"}]}\n";
    shop.project.write("changes.jsonl", raise.repeat(1_000));

    let mut command = shop.project.command("run spec.tenet changes.jsonl --json");
    let child = command.spawn().unwrap();
    let waiting = "SELECT 1 FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event = 'transactionid'";
    eventually("it waits for the row", || !watcher.rows(waiting).is_empty());
    signal(&child, "INT");
    holder.run("COMMIT");

    let run = Finished::from(child.wait_with_output().unwrap());
    assert_eq!((run.status, &*run.stderr), (None, ""));
    let verdicts = run.each("verdict");
    assert!(!verdicts.is_empty() && verdicts.iter().all(|it| it == "accepted"));
    let price = watcher.rows("SELECT price FROM product");
    assert_eq!(price, [[Some(verdicts.len().to_string())]]);
}
