//! The examples in `constraints/`.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Project, snapshot};

struct Case {
    name: String,
    spec: String,
    changes: String,
    expected: String,
}

fn cases() -> Vec<Case> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../constraints");
    let folders = fs::read_dir(root).unwrap().map(|e| e.unwrap().path());
    let folders = folders.filter(|folder| folder.join("changes.jsonl").exists());
    let cases = folders.map(|folder| {
        let read = |name| fs::read_to_string(folder.join(name)).unwrap();
        Case {
            name: folder.file_name().unwrap().to_str().unwrap().to_owned(),
            spec: read("spec.tenet"),
            changes: read("changes.jsonl"),
            expected: read("expected.jsonl"),
        }
    });
    let cases: Vec<_> = cases.collect();
    assert!(cases.iter().any(|case| case.name == "factories"));
    cases
}

#[test]
fn every_case_gives_its_expected_verdicts() {
    for case in cases() {
        let run = Project::new(&case.spec).run(&case.changes, "--json");
        let found = run.exits(0).json_lines().into_iter().map(|line| {
            let mut violated = Vec::new();
            for violation in line["violations"].as_array().unwrap() {
                assert!(violation["witnesses"][0].is_object(), "{line}");
                violated.push(violation["constraint"].as_str().unwrap());
            }
            violated.sort();
            json!({"id": line["id"], "verdict": line["verdict"], "violated": violated})
        });
        let expected = case.expected.lines().map(serde_json::from_str);
        let expected: Vec<Value> = expected.map(Result::unwrap).collect();
        assert_eq!(found.collect::<Vec<_>>(), expected, "{}", case.name);
    }
}

#[test]
fn every_case_ends_in_a_state_that_passes_an_audit() {
    for case in cases() {
        let project = Project::new(&case.spec);
        project.run(&case.changes, "--save data").exits(0);
        let audit = project.check("--json").exits(0).json();
        assert_eq!(audit["violations"], json!([]), "{}", case.name);
    }
}

#[test]
fn verdicts_for_people() {
    for case in cases() {
        let run = Project::new(&case.spec).run(&case.changes, "").exits(0);
        let input = format!("{}\n{}", case.spec, case.changes);
        snapshot("verdicts", &case.name, &input, &run.stdout);
    }
}
