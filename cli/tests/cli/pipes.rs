//! Standard input and output as pipes.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use crate::support::{Finished, Project, SHOP, assert_contains, insert, transaction};

#[test]
fn each_line_of_standard_input_is_answered_before_the_next_arrives() {
    let project = Project::new(SHOP);
    for command in ["run spec.tenet - --json", "run spec.tenet -"] {
        let mut command = project.command(command);
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let (mut input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
        let (sender, answers) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = BufReader::new(output).lines();
            lines.try_for_each(|line| sender.send(line.unwrap()))
        });

        // Neither blank lines nor the start of the next line may hold an answer back.
        for (sent, id) in [
            ("{\"id\": \"one\", \"changes\": []}\n\n \n", "one"),
            ("{\"id\": \"two\", \"changes\": []}\n{\"id\": \"thr", "two"),
            ("ee\", \"changes\": []}\n", "three"),
        ] {
            input.write_all(sent.as_bytes()).unwrap();
            let answer = answers.recv_timeout(Duration::from_secs(120)).unwrap();
            assert_contains(&answer, id);
        }
        drop(input);
        assert!(child.wait().unwrap().success());
    }
}

fn unread(mut command: Command) -> Command {
    let (_, writer) = io::pipe().unwrap();
    command.stdout(writer);
    command
}

#[test]
fn a_closed_pipe_is_quiet_and_keeps_the_status() {
    let project = Project::new(SHOP);
    project.write("data/product.csv", "nr,name,price\n1,,-1\n");
    for (command, status) in [
        ("compile spec.tenet", 0),
        ("explain spec.tenet", 0),
        ("check spec.tenet --data data", 1),
        ("check spec.tenet --data data --json", 1),
    ] {
        let finished = Finished::from(unread(project.command(command)).output().unwrap());
        assert_eq!(finished.exits(status).stderr, "");
    }
}

#[test]
fn a_closed_pipe_ends_an_endless_run() {
    let project = Project::new(SHOP);
    let mut command = unread(project.command("run spec.tenet - --json"));
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let line = transaction("");
    assert!((0..10_000_000).any(|_| input.write_all(line.as_bytes()).is_err()));
    let finished = Finished::from(child.wait_with_output().unwrap());
    assert_eq!(finished.exits(0).stderr, "");
}

#[test]
fn a_closed_pipe_loses_nothing_that_is_to_be_saved() {
    let project = Project::new(SHOP);
    let lines = (0..10_000).map(|nr| insert("product", &format!(r#"{{"nr": {nr}}}"#)));
    project.write("changes.jsonl", lines.collect::<String>());
    let command = project.command("run spec.tenet changes.jsonl --save out");
    Finished::from(unread(command).output().unwrap()).exits(0);
    assert_eq!(project.read("out/product.csv").lines().count(), 10_001);
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_status_2() {
    let project = Project::new(SHOP);
    let full = std::fs::File::options().write(true).open("/dev/full");
    let mut command = project.command("compile spec.tenet");
    let output = command.stdout(full.unwrap()).output().unwrap();
    Finished::from(output).refuses("cannot write the output");
}
