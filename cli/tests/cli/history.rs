//! `history` and `replay`.

use serde_json::json;

use crate::support::{Project, assert_contains, snapshot};

const EXAMPLES: [(&str, &str, &str); 2] = [
    (
        "inconsistent_view",
        include_str!("../../../constraints/views_consistent/spec.tenet"),
        include_str!("../../../constraints/views_consistent/corrupting.history"),
    ),
    (
        "open_view",
        include_str!("../../../constraints/views_closed/spec.tenet"),
        include_str!("../../../constraints/views_closed/corrupting.history"),
    ),
];

fn project((_, spec, history): (&str, &str, &str)) -> Project {
    let project = Project::new(spec);
    project.write("events", history);
    project
}

#[test]
fn the_examples_are_explained_and_replayed() {
    for example in EXAMPLES {
        let project = project(example);
        let commands = [
            "history spec.tenet events",
            "replay spec.tenet events --scheduler view-based",
        ];
        let output = commands.map(|it| format!("$ {it}\n{}", project.tenet(it).exits(0).stdout));
        snapshot("histories", example.0, example.2, &output.join("\n"));
    }
}

#[test]
fn json_has_the_classes_and_their_evidence() {
    let report = project(EXAMPLES[1]).tenet("history spec.tenet events --json");
    let report = report.exits(0).json();
    let classes = ["serializable", "two_level", "view_based", "priority"];
    assert_eq!(
        classes.map(|it| report[it].clone()),
        [false, true, false, true]
    );
    assert_eq!(
        report["views"],
        json!({
            "1": {"consistent": true, "global_closed": true, "site_closed": true},
            "2": {"consistent": true, "global_closed": false, "site_closed": true, "missing_globally": ["b", "a"]},
        })
    );
    let cycle = &report["evidence"]["cycle"];
    assert_eq!(cycle["transactions"], json!(["L", "1", "2"]));
    assert_eq!(
        cycle["edges"][0]["to"],
        json!({"tx": "1", "op": "write", "item": "b", "site": "s1", "line": 9, "position": 6})
    );
}

#[test]
fn a_required_class_sets_the_status() {
    let project = project(EXAMPLES[0]);
    let require =
        |classes| project.tenet(&format!("history spec.tenet events --require {classes}"));
    require("two_level --require two-level").exits(0);
    let unmet = require("two-level,view_based").exits(1);
    assert_contains(&unmet.stdout, "no  <- required");
    require("linearizable").exits(2);

    project.write("events", "r1(d)");
    assert_contains(&require("view-based").exits(1).stdout, "unknown");
}

#[test]
fn what_a_replay_ran_is_a_history() {
    for example in EXAMPLES {
        for (scheduler, class) in [("view-based", "view-based"), ("ticket", "serializable")] {
            let project = project(example);
            let command = format!("replay spec.tenet events --json --scheduler {scheduler}");
            let replay = project.tenet(&command).exits(0).json();
            assert!(replay["aborted"] != json!([]) || replay["delayed"] != 0);
            let events = replay["history"].as_array().unwrap().iter();
            project.write(
                "ran",
                events.map(|it| format!("{it}\n")).collect::<String>(),
            );
            let command = format!("history spec.tenet ran --require {class}");
            project.tenet(&command).exits(0);
        }
    }
}

#[test]
fn a_malformed_history_names_its_file_and_line() {
    let project = project(EXAMPLES[0]);
    project.write("events", "r1(a)\n\n\nr1(e)\n");
    for command in ["history", "replay --scheduler ticket"] {
        (project.tenet(&format!("{command} spec.tenet events")))
            .refuses("events, line 4: the spec has no item or relation `e`");
    }
}

#[test]
fn a_forbidden_cycle_is_named_with_an_instance_and_fails() {
    let spec = include_str!("../../../constraints/car_rental/spec.tenet");
    let events = include_str!("../../../constraints/car_rental/counted_twice.history");
    let project = project(("", spec, events));
    let judged = project.tenet("history spec.tenet events").exits(1).stdout;
    let replayed = project.tenet("replay spec.tenet events --scheduler tsgd2");
    let output = format!("{judged}\n{}", replayed.exits(0).stdout);
    snapshot("histories", "double_count", events, &output);

    let report = project.tenet("history spec.tenet events --json");
    let report = report.exits(1).json();
    assert_eq!(report["forbidden"], json!(["double_count"]));
    let transfer = &report["evidence"]["forbidden"][0]["elements"][1];
    let steps = [&transfer["first"]["step"], &transfer["last"]["step"]];
    assert_eq!(steps, ["insert", "delete"]);

    let missed = include_str!("../../../constraints/car_rental/missed.history");
    project.write("events", missed);
    let report = project.tenet("history spec.tenet events --json");
    assert_eq!(report.exits(0).json()["forbidden"], json!([]));
}
