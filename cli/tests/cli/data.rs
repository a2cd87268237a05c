//! Reading data folders.

use std::fmt::Write;

use crate::support::{Project, SHOP, assert_contains};

#[test]
fn every_format_gives_the_same_rows() {
    let csv = "price,extra,\"nr\",name\n9.90,x,1,\"a,\"\"b\"\"\nc\"\n\n,,\"2\",\"\"\n,\"y\",3,\n,,4,5\" disk";
    let tsv = "nr\tname\tprice\n1\t\"a,\"\"b\"\"\nc\"\t9.90\n2\t\"\"\t\n3\t\t\n4\t5\" disk\t\n";
    let jsonl = r#"{"price": 9.90, "extra": [{}], "nr": 1, "name": "a,\"b\"\nc"}

{"nr": 2, "name": "", "price": null}
{"nr": 3}
{"nr": 4, "name": "5\" disk"}"#;
    let expected = "nr,name,price\n1,\"a,\"\"b\"\"\nc\",9.90\n2,\"\",\n3,,\n4,\"5\"\" disk\",\n";
    for (extension, text) in [("csv", csv), ("txt", csv), ("tsv", tsv), ("jsonl", jsonl)] {
        let project = Project::new(SHOP);
        project.write(&format!("data/product.{extension}"), text);
        project.write("data/unrelated.csv", "\"");
        assert_eq!(project.loaded("product"), expected, "{extension}");
    }
}

#[test]
fn an_empty_line_is_a_row_only_if_it_is_a_cell_that_can_be_null() {
    let project = Project::new("relation r (s: text?); relation q (s: text); item i: text;");
    project.write("data/r.csv", "\ns\n\"\"\nb\na\n\n");
    project.write("data/q.csv", "s\n\nx\n\n");
    project.write("data/i.csv", "value\n\n \nx\n\n");
    assert_eq!(project.loaded("r"), "s\n\"\"\nb\na\n\n");
    assert_eq!(project.read("loaded/q.csv"), "s\nx\n");
    assert_eq!(project.read("loaded/i.csv"), "value\nx\n");
    let note = "r.csv, line 6: an empty line is a row with null; give --null";
    assert_contains(&project.check("").stderr, note);

    project.write("data/r.csv", "s\n\n\\N\na\n\n");
    assert_eq!(project.loaded_with("r", r"--null=\N"), "s\n\\N\na\n");
}

#[test]
fn a_misnamed_json_field_does_not_pass_for_null() {
    let project = Project::new(SHOP);
    let check = |field: &str, more: &str| {
        let rows = format!("{{\"nr\": 1, \"name\": null}}\n{{\"nr\": 2, \"{field}\": -1{more}}}");
        project.write("data/product.jsonl", rows).check("")
    };
    check("prise", "").refuses("line 2: no row has the field `price`; the nearest is `prise`");
    assert_eq!(check("prise", ", \"price\": null").exits(0).stderr, "");
    let note = "no row has the field `price`, so it is null in all, while `cost` is ignored";
    assert_contains(&check("cost", "").exits(0).stderr, note);
}

#[test]
fn a_relation_has_exactly_one_file() {
    let project = Project::new(format!("{SHOP} item rate: decimal;"));
    project.check("").refuses("cannot read the folder data");
    project.write("data/product.csv", "nr,name,price\n");
    let expected = "data has no file for `rate`: expected rate.csv, rate.tsv";
    project.check("").refuses(expected);
    project.write("data/Rate.xlsx", "");
    let hint = "if Rate.xlsx is meant, save it as CSV";
    project.check("").refuses(hint);
    project.write("data/Rate (1).csv", "value\n");
    let hint = "if Rate (1).csv is meant, rename it";
    project.check("").refuses(hint);
    project.write("data/rate.jsonl", "");
    project.check("").exits(0);
    project.write("data/product.tsv", "nr\tname\tprice\n");
    let expected = "data has two files for `product`: product.csv and product.tsv";
    project.check("").refuses(expected);
}

#[test]
fn a_faulty_header_is_refused() {
    let project = Project::new(SHOP);
    for (text, message) in [
        ("", "the file is empty"),
        (
            "nr,nmae,price\n",
            "the header has no column `name`; the nearest is `nmae`",
        ),
        (
            "1;a;2\n",
            "the header has no column `nr`; it has `1`, `a`, `2`",
        ),
        ("nr,name,price,nr\n", "the header has the column `nr` twice"),
        (
            "nr,name,price,x\r1,a,-1,x\n",
            "a carriage return outside quotes",
        ),
    ] {
        project.write("data/product.csv", text);
        let message = format!("product.csv, line 1: {message}");
        project.check("--json").refuses(&message);
    }
}

#[test]
fn a_faulty_row_is_refused_with_its_place() {
    let project = Project::new(SHOP);
    for (rows, message) in [
        ("2,b\n", "4: the row has 2 cells, but the header has 3"),
        ("2,b,1,\n", "4: the row has 4 cells"),
        ("two,b,1\n", "4: column `nr` is \"two\": expected an int"),
        (
            "\"\",b,1\n",
            "4: column `nr` is \"\": the column does not allow null",
        ),
        ("\x1b[2J,b,1\n", r#"4: column `nr` is "\u{1b}[2J""#),
        (
            ",b,1\n",
            "4: column `nr` is empty: the column does not allow null",
        ),
        ("2,\"b\nb\",1.2.3\n", "5: column `price` is \"1.2.3\""),
        (
            "2,\"b,1\n3,c,1\n",
            "4: a quote opens here and is not closed",
        ),
        (
            "2,\"b,1\n3,\"c\",1\n",
            "4: a quote opens here and is not closed",
        ),
        ("2,b,\"1", "4: a quote opens here and is not closed"),
    ] {
        let text = format!("nr,name,price\n1,\"two\nlines\",1\n{rows}");
        project.write("data/product.csv", text);
        let message = format!("product.csv, line {message}");
        project.check("--json").refuses(&message);
    }
}

#[test]
fn a_faulty_json_row_is_refused_with_its_place() {
    let project = Project::new(SHOP);
    for (row, message) in [
        (
            r#"{"nr": "2"}"#,
            r#"`product.nr` is "2": a column of type int"#,
        ),
        (r#"{"name": "b"}"#, "`product.nr` is missing"),
        (r#"{"nr": 2, "nr": 3}"#, "`nr` is given twice"),
        (r#"{"nr": 2"#, "expected `,` or `}`, but the line ends"),
    ] {
        project.write("data/product.jsonl", format!("{{\"nr\": 1}}\n\n{row}\n"));
        let message = format!("product.jsonl, line 3: {message}");
        project.check("").refuses(&message);
    }
}

/// Several megabytes in which nearly every line feed is inside quotes. A row has 21 lines.
fn large_file() -> String {
    let mut text = "n,s\n".to_owned();
    let lines = "7,\"\"a line\"\"\n".repeat(20);
    for n in 0..20_000 {
        writeln!(text, "{n},\"{lines}\"").unwrap();
    }
    text
}

#[test]
fn a_large_file_keeps_its_order_and_quoted_line_feeds() {
    let (project, text) = (Project::new("relation r (n: int, s: text);"), large_file());
    project.write("data/r.csv", &text);
    assert!(project.loaded("r") == text);
}

#[test]
fn a_large_file_reports_its_first_fault_with_the_exact_line() {
    let text = large_file().replace("\n15000,", "\nfirst,") + "second,\"\n";
    let project = Project::new("relation r (n: int, s: text);");
    project.write("data/r.csv", text);
    let line = 2 + 15_000 * 21;
    let message = format!("line {line}: column `n` is \"first\"");
    project.check("").refuses(&message);
}

#[test]
fn a_row_may_exceed_a_chunk_but_not_the_limit() {
    let project = Project::new("relation r (s: text);");
    let text = format!("s\na\n{}\nb\n", "x".repeat(3 << 20));
    project.write("data/r.csv", &text);
    assert!(project.loaded("r") == text);

    project.write("data/r.csv", format!("s\na\n\"{}", "x".repeat(65 << 20)));
    let refused = project.check("").refuses("line 3: the row is longer");
    assert_contains(&refused.stderr, "64 MiB; is a quote not closed?");
}
