//! `check`

use serde_json::json;

use crate::support::{Project, SHOP, assert_contains, snapshot};

#[test]
fn a_lawful_state_passes() {
    let project = Project::new(SHOP);
    project.write("data/product.csv", "nr,name,price\n1,pump,9.90\n");
    let json = project.check("--json").exits(0).json();
    assert_eq!(json, json!({"violations": [], "unchecked": []}));
    let people = project.check("").exits(0);
    assert_eq!(people.stdout, "Checked 2 rules on 1 row: none is broken.\n");
    assert_eq!(people.stderr, "");
}

#[test]
fn counts_are_exact_and_witnesses_are_capped() {
    let rows: String = (0..25).map(|nr| format!("{nr},,-1.50\n")).collect();
    let project = Project::new(SHOP);
    project.write("data/product.csv", format!("nr,name,price\n{rows}"));
    for (limit, shown) in [("", 10), ("--limit 0", 0), ("--limit 99", 25)] {
        let json = project.check(&format!("--json {limit}")).exits(1).json();
        let violation = &json["violations"][0];
        assert_eq!(violation["count"], 25);
        assert_eq!(violation["witnesses"].as_array().unwrap().len(), shown);
    }
    let json = project.check("--json --limit 1").json();
    let expected = json!([{
        "constraint": "priced",
        "message": "A price cannot be negative",
        "count": 25,
        "witnesses": [{"p": {"nr": 0, "name": null, "price": "-1.50"}}],
    }]);
    assert_eq!(json["violations"], expected);
}

#[test]
fn transition_rules_are_named_as_unchecked() {
    let project = Project::new(
        "item floor: int; relation log (n: int);
         constraint append_only: forall l in deleted(log): l.n < floor;",
    );
    project.write("data/floor.csv", "value\n3\n");
    project.write("data/log.csv", "n\n1\n");
    let json = project.check("--json").exits(0).json();
    assert_eq!(json["unchecked"], json!(["append_only"]));
    let people = project.check("").exits(0).stdout;
    assert_contains(&people, "shows no transactions: append_only\n");
}

#[test]
fn an_audit_for_people() {
    let spec = format!("{SHOP}constraint few: count(p for p in product) <= 3;");
    let data = "nr,name,price\n1,pump,-9.90\n200,弁,-1\n3,it's,-2\n3,,4\n";
    let project = Project::new(&spec);
    project.write("data/product.csv", data);
    let audit = project.check("--limit 2").exits(1);
    let input = format!("{spec}\n\n{data}");
    snapshot("commands", "audit", &input, &audit.stdout);
    assert_eq!(project.read("data/product.csv"), data);
}

#[test]
fn people_see_only_the_telling_columns_of_a_wide_row() {
    let project = Project::new(
        "relation r (a: int, b: int, c: int, d: int, e: int, f: int, g: int, key (b));
         constraint ordered: forall x in r: x.f < x.d;",
    );
    project.write("data/r.csv", "a,b,c,d,e,f,g\n1,2,3,4,5,6,7\n");
    let people = project.check("").exits(1).stdout;
    assert_contains(&people, "- x in r: b = 2, d = 4, f = 6, …\n");
    let json = project.check("--json").json();
    assert_eq!(json["violations"][0]["witnesses"][0]["x"]["g"], 7);
}

#[test]
fn data_is_required() {
    let check = Project::new(SHOP).tenet("check spec.tenet");
    check.refuses("--data");
}
