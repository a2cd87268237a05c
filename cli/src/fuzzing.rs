//! The binary's own parsers, on mangled text.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use serde::de::IgnoredAny;
use tempfile::TempDir;
use tenet_runtime::{Loader, Plan};
use tenet_tests::mangle::fuzz;

use crate::data::{self, Conventions};
use crate::failure::Failure;
use crate::input::Line;
use crate::json::{Changes, TransactionReader};

const SPEC: &str =
    "relation r (n: int, d: decimal?, s: text?, b: bool?, day: date?, at: timestamp?);";

const TABLES: [&str; 5] = [
    "n,d,s,b,day,at\n1,9.90,\"a,\"\"b\"\"\nc\",true,2024-03-25,2024-03-25 09:30:00\n2,,,,,\n",
    "sep=;\r\nTitle\r\n\r\nN;D;S;B;Day;At\r\n1.234;1.234,5;é;yes;25.03.2024;25.03.2024 9:30\r\n;;;;;\r\n",
    "n\td\ts\tb\tday\tat\n1\t1,234\t\\N\tt\t3/4/2024\t3/25/2024 1:30 PM\n2\t2.5\tx\tf\t3/25/2024\t\\N\n",
    "n, d, s, b, day, at\n1, \"1,234.5\", \"a\nb\", 1, 20240325, 25 Mar 2024 09:30 +01:00\n",
    "n | d   | s | b  | day        | at\n1 | 1e3 | a | on | 2024/03/25 |\n",
];
const IN_TABLES: &str = ", ; \t | \" \"\" \n \r \r\n \\N . - / : + e \0 é 名 \u{a0} \u{feff} \u{2212} sep= \
    0 13 000 99999999999999999999 PM T İ `";

const IN_JSON: &str = "{ } [ ] , : \" \\ \\u \\ud800 - . e 0 1e999 null true \t \0 é 名";

fn plan(spec: &str) -> Arc<Plan> {
    Arc::new(tenet_compiler::compile("", spec).unwrap().plan)
}

fn load(plan: &Arc<Plan>, folder: &Path) -> Result<Loader, Failure> {
    let mut loader = Loader::new(Arc::clone(plan))?;
    data::load(folder, &Conventions::default(), &mut loader)?;
    Ok(loader)
}

fn rows(plan: &Arc<Plan>, folder: &Path) -> Result<Vec<String>, Failure> {
    let engine = load(plan, folder)?.finish()?;
    let rows = engine.rows(plan.relation_named("r").unwrap());
    Ok((rows.map(|row| format!("{:?}", row.values().collect::<Vec<_>>()))).collect())
}

#[test]
fn a_table_is_refused_with_a_line_or_reads_the_same_in_utf16() {
    let (plan, folder) = (plan(SPEC), TempDir::new().unwrap());
    let file = folder.path().join("r.csv");
    fuzz(1_000, &TABLES, IN_TABLES, |text| {
        fs::write(&file, format!("\u{feff}{text}")).unwrap();
        match rows(&plan, folder.path()) {
            Ok(found) => {
                let units = [0xFEFF].into_iter().chain(text.encode_utf16());
                fs::write(&file, units.flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
                assert_eq!(rows(&plan, folder.path()).unwrap(), found);
                true
            }
            Err(failure) => {
                assert!(matches!(&failure, Failure::Other(it) if it.contains("r.csv, line ")));
                false
            }
        }
    });
}

#[test]
fn a_folder_keeps_any_spec_that_is_drafted_from_it() {
    let folder = TempDir::new().unwrap();
    fuzz(300, &TABLES, IN_TABLES, |text| {
        fs::write(folder.path().join("r.csv"), text).unwrap();
        match data::draft(folder.path(), &Conventions::default()) {
            Ok(draft) => {
                let mut loader = load(&plan(&draft.spec), folder.path()).unwrap();
                assert!(loader.audit(1).unwrap().is_empty());
                true
            }
            Err(failure) => {
                let misjudges = |it: &str| it.contains("expected") || it.contains("allow null");
                let is_fair = matches!(&failure, Failure::Other(it) if !misjudges(it));
                assert!(is_fair, "{failure:?}");
                false
            }
        }
    });
}

#[test]
fn only_valid_json_is_taken_for_a_transaction() {
    let plan = plan(SPEC);
    let reader = TransactionReader::new(&plan);
    let examples = [
        r#"{"id": "t\u00e9", "changes": [{"row": {"n": -1, "d": 1.5e3, "s": "a\n"}, "insert": "r"}]}"#,
        r#"{"changes": [{"update": "r", "where": {"b": true, "s": null}, "set": {"day": "2024-03-25"}},
            {"delete": "r", "where": {}}], "expect": "rejected", "id": 7}"#,
    ];
    fuzz(10_000, &examples, IN_JSON, |text| {
        let line = Line {
            number: 1,
            text: Ok(text),
        };
        let is_taken = reader.read(line, &mut Changes::default()).fault.is_none();
        assert!(!is_taken || serde_json::from_str::<IgnoredAny>(text).is_ok());
        is_taken
    });
}
