//! `compile`, `explain`, and what all commands share.

use serde_json::json;
use tenet_compiler::emit;
use tenet_runtime::Plan;

use crate::support::{Project, SHOP, assert_contains};

const EVERY_COMMAND: [&str; 4] = [
    "compile spec.tenet --json",
    "explain spec.tenet --json",
    "check spec.tenet --data data --json",
    "run spec.tenet changes.jsonl --json",
];

#[test]
fn each_form_goes_to_standard_output_or_a_file() {
    let project = Project::new(SHOP);
    let plan = tenet_compiler::compile("spec.tenet", SHOP).unwrap().plan;
    for (arguments, expected) in [
        ("", emit::table(&plan)),
        ("--emit table", emit::table(&plan)),
        ("--emit datalog", emit::datalog(&plan)),
        ("--emit rust", emit::rust(&plan)),
        ("--emit json", plan.to_json()),
        ("--json", plan.to_json()),
        ("--json --emit json", plan.to_json()),
    ] {
        let command = format!("compile spec.tenet {arguments}");
        let printed = project.tenet(&command).exits(0).stdout;
        assert_eq!(printed.trim_end(), expected.trim_end());
        let written = project.tenet(&format!("{command} -o out")).exits(0);
        assert_eq!(written.stdout, "");
        assert_eq!(project.read("out"), printed);
    }
    assert_eq!(Plan::from_json(&project.read("out")).unwrap(), plan);
}

#[test]
fn impossible_requests_are_status_2() {
    let project = Project::new(SHOP);
    for (arguments, message) in [
        ("compile spec.tenet --json --emit rust", "different forms"),
        ("compile spec.tenet --emit cobol", "datalog"),
        ("compile spec.tenet -o no/such", "cannot write no/such"),
        ("compile absent.tenet", "cannot read absent.tenet"),
        ("explain spec.tenet prised", "`priced`"),
        ("", "Usage"),
    ] {
        project.tenet(arguments).refuses(message);
    }
}

#[test]
fn explain_covers_every_constraint_or_one() {
    let project = Project::new(SHOP);
    let all = project.tenet("explain spec.tenet --json").exits(0).json();
    let cell = json!({"insert": "check", "delete": "safe", "columns": ["price"]});
    for field in ["insert", "delete", "columns"] {
        assert_eq!(all["polarity"]["priced"]["product"][field], cell[field]);
    }
    assert!(all["polarity"]["product.key"].is_object());
    assert_eq!(all["closures"], json!({"product": ["product"]}));

    let one = project.tenet("explain spec.tenet priced").exits(0).stdout;
    assert_contains(&one, "priced");
    assert!(!one.contains("product.key"));
}

#[test]
fn every_command_shows_errors_in_the_spec() {
    let project = Project::new("relation r (n: int);\nconstraint c: forall x in rr: x.n > 0;");
    for command in EVERY_COMMAND {
        let refused = project.tenet(command).refuses("spec.tenet:2:");
        assert_contains(&refused.stderr, "forall x in rr");
        assert!(!refused.stderr.contains('\x1b'));
    }
}

#[test]
fn every_command_shows_warnings_apart_from_its_json() {
    let project = Project::new("relation r (n: int); constraint idle: true;");
    project.write("data/r.csv", "n\n");
    project.write("changes.jsonl", r#"{"changes": []}"#);
    for command in EVERY_COMMAND {
        let finished = project.tenet(command).exits(0);
        assert_contains(&finished.stderr, "warning");
        assert!(finished.json().is_object());
    }
}

#[test]
fn every_help_has_an_example() {
    let project = Project::new("");
    for command in [
        "compile",
        "explain",
        "check",
        "run",
        "install",
        "verify",
        "uninstall",
    ] {
        let help = project.tenet(&format!("{command} --help")).exits(0).stdout;
        let (_, examples) = help.split_once("\nExample").unwrap();
        assert_contains(examples, &format!("tenet {command} "));
    }
}
