//! How the plan of each spec in `constraints/` reads: its table, its Datalog and its explanation.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

use std::fs;
use std::path::Path;

use serde_json::json;
use tenet_compiler::{compile, emit, explain};
use tenet_runtime::Plan;
use tenet_runtime::plan::{Audit, Cost};
use tenet_tests::generate::{Features, Generator};

fn plan(source: &str) -> Plan {
    compile("spec.tenet", source).unwrap().plan
}

fn snapshot(name: &str, source: &str) {
    let plan = plan(source);
    let explanation = explain(&plan, None).unwrap().to_string();
    let mut settings = insta::Settings::clone_current();
    settings.set_snapshot_path("../../snapshots/plans");
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    let _bound = settings.bind_to_scope();
    for (form, print) in [
        ("table", emit::table(&plan)),
        ("datalog", emit::datalog(&plan)),
        ("explain", explanation),
    ] {
        insta::assert_snapshot!(
            format!("{name}_{form}"),
            format!("{source}\n-----\n\n{print}")
        );
    }
}

fn case(name: &str) -> String {
    fs::read_to_string(Path::new("../constraints").join(name).join("spec.tenet")).unwrap()
}

#[test]
fn every_case_reads_as_recorded() {
    let mut seen = 0;
    for entry in fs::read_dir("../constraints").unwrap().map(Result::unwrap) {
        if entry.path().join("changes.jsonl").exists() {
            let name = entry.file_name().into_string().unwrap();
            snapshot(&name, &case(&name));
            seen += 1;
        }
    }
    assert!(seen > 0);
}

#[test]
fn items_scans_and_negated_views_read_as_recorded() {
    snapshot("mixed", include_str!("../specs/mixed.tenet"));
}

#[test]
fn the_factories_are_explained_as_in_the_paper() {
    let plan = plan(&case("factories"));
    let explanation = explain(&plan, Some("ic1")).unwrap();
    let line = "delete from r1 → check: not in r3, or still in r1, or in r2\n";
    assert!(explanation.to_string().contains(line), "{explanation}");

    let json = serde_json::to_value(explanation).unwrap();
    let needed = json!({"insert": "safe", "delete": "check", "columns": ["nr"]});
    let asking = json!({"insert": "check", "delete": "safe", "columns": ["nr"]});
    assert_eq!(
        json["polarity"],
        json!({"ic1": {"r1": needed, "r2": needed, "r3": asking}})
    );
    assert_eq!(json["closures"]["r2"], json!(["r1", "r2", "r3"]));
    assert_eq!(
        (&json["global"], &json["local"]),
        (&json!(["r1", "r2", "r3"]), &json!([]))
    );
}

#[test]
fn an_unknown_constraint_gets_the_nearest_name() {
    let error = explain(&plan(&case("ledger")), Some("balance")).unwrap_err();
    assert_eq!(
        error.to_string(),
        "there is no constraint `balance`; did you mean `balanced`?"
    );
}

#[test]
fn a_scan_in_a_view_is_a_scan_of_the_write() {
    let scans = |join: &str| {
        let plan = plan(&format!(
            "relation r (a: int, b: int);
             view pair(a, b) = {{ x.a, y.b for x in r, y in r where {join} }};
             constraint c: forall p in pair: p.a != p.b;"
        ));
        let prints = [
            explain(&plan, None).unwrap().to_string(),
            emit::table(&plan),
        ];
        prints.map(|print| print.contains("scans"))
    };
    assert_eq!(scans("x.a * y.a = 12"), [true, true]);
    assert_eq!(scans("x.b = y.a"), [false, false]);
}

#[test]
fn the_table_stays_narrow_and_linear_in_size() {
    let table = |size: usize| {
        let rule = |n| {
            format!("relation r{n} (a: int, key (a)); constraint c{n}: forall x in r{n}: x.a > 0;")
        };
        emit::table(&plan(&(100..100 + size).map(rule).collect::<String>()))
    };
    let (small, large) = (table(100), table(400));
    assert!(large.len() < 5 * small.len());
    assert!(large.lines().all(|line| line.len() <= 100));
}

#[test]
fn no_print_holds_a_control_character_of_the_spec() {
    let plan =
        plan("relation r (t: text); constraint c '\u{1b}[2J': forall x in r: x.t != '\u{1b}[2J';");
    let explanation = explain(&plan, None).unwrap().to_string();
    for print in [emit::datalog(&plan), emit::rust(&plan), explanation] {
        assert!(
            !print.contains('\u{1b}') && print.contains(r"\u{1b}[2J"),
            "{print}"
        );
    }
}

#[test]
fn random_specs_are_explained_with_a_query_for_each_checked_write() {
    for seed in 0..300 {
        let source = Generator::new(seed, Features::default())
            .case(0)
            .spec
            .to_string();
        let plan = plan(&source);
        let datalog = emit::datalog(&plan);
        for constraint in &plan.constraints {
            let explanation = explain(&plan, Some(&constraint.name)).unwrap();
            let json = serde_json::to_value(&explanation).unwrap();
            let relations = json["constraints"][0]["relations"].as_array().unwrap();
            let writes = || {
                relations
                    .iter()
                    .flat_map(|each| [&each["insert"], &each["delete"]])
            };
            for write in writes().filter(|_| constraint.audit != Audit::Transition) {
                assert_eq!(
                    write["verdict"] == "check",
                    write["checks"] != json!([]),
                    "{source}\n{explanation}"
                );
            }
            let scans = writes().any(|write| write["cost"] == json!(Cost::Scan));
            assert_eq!(explanation.to_string().contains("scans"), scans, "{source}");
            let rule = format!("violated {}(", constraint.name);
            assert_eq!(
                datalog.contains(&rule),
                !constraint.denials.is_empty(),
                "{source}"
            );
        }
    }
}
