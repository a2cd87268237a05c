//! Byte-order marks, UTF-16, code pages and line ends, in every kind of input.

use std::io::Write;
use std::process::Stdio;

use crate::support::{Finished, Project, assert_contains, insert};

const SPEC: &str = "-- größe\nrelation r (n: int, s: text);\nrelation j (s: text);
constraint c:\n  ∀ x ∈ r: x.s ≠ '😀' and\n  (∀ y ∈ j: y.s ≠ x.s);\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    marked.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_encoding_gives_the_clean_result() {
    let outcome = |encode: fn(&str) -> Vec<u8>| {
        let project = Project::new(encode(SPEC));
        project.write("data/r.csv", encode("n,s\n1,é\n\n2,\"ü\"\n"));
        project.write("data/j.jsonl", encode("{\"s\": \"ß\"}\n"));
        let rows = ["😀", "ß", "𝄞"].map(|s| insert("r", &format!(r#"{{"n": 3, "s": "{s}"}}"#)));
        let run = project.run(encode(&rows.join("\n")), "--data data --save out");
        (run.exits(1).stdout, project.read("out/r.csv"))
    };
    let clean = outcome(|text| text.into());
    assert_contains(&clean.0, "1 accepted, 2 rejected, 0 errors");
    assert_eq!(clean.1, "n,s\n1,é\n2,ü\n3,𝄞\n");

    assert_eq!(outcome(|text| format!("\u{feff}{text}").into()), clean);
    assert_eq!(outcome(|text| text.replace('\n', "\r\n").into()), clean);
    assert_eq!(outcome(|text| utf16(text, u16::to_be_bytes)), clean);
    assert_eq!(outcome(|text| text.replace('\n', "\r").into()), clean);
    assert_eq!(
        outcome(|text| utf16(text, u16::to_le_bytes).split_off(2)),
        clean
    );
    let windows = |text: &str| utf16(&text.replace('\n', "\r\n"), u16::to_le_bytes);
    assert_eq!(outcome(windows), clean);
    assert_eq!(outcome(|text| text.replace('\n', "\r\r\n").into()), clean);
    let joined = |text: &str| text.replace("{\"c", "\u{feff}{\"c").into();
    assert_eq!(outcome(joined), clean);
}

#[test]
fn the_start_of_a_file_does_not_mislead() {
    let project = Project::new("relation r (s: text);");
    let unmarked = |text, bytes| utf16(text, bytes).split_off(2);
    for (bytes, expected) in [
        (unmarked("Übersicht\n\ns\na\n", u16::to_le_bytes), "a"),
        (unmarked("Отчёт\n\ns\na\n", u16::to_le_bytes), "a"),
        (unmarked("Отчёт\n\ns\na\n", u16::to_be_bytes), "a"),
        (b"s\r\"a\nb\"\r".into(), "\"a\nb\""),
        ("s\nNGɔ\n".into(), "NGɔ"),
        (b"s\ngro\xDF\x85\n\xE9\n".into(), "groß…\né"),
        ("s\nɒ Ω\n".into(), "ɒ Ω"),
    ] {
        project.write("data/r.csv", bytes);
        assert_eq!(project.loaded("r"), format!("s\n{expected}\n"));
    }
    project.write("data/r.csv", b"s\nCAF\xC9\x92S\n");
    assert_contains(&project.check("").stderr, "could be Windows-1252");
    assert_eq!(
        project.loaded_with("r", "--encoding windows-1252"),
        "s\nCAFÉ’S\n"
    );
    for (bytes, cause) in [
        (&b"PK\x03\x04\x14\0"[..], "it is a workbook"),
        (b"\xFF\xFE\0\0s\0\0\0", "it is in UTF-32"),
        (b"\0\0\0s", "it is in UTF-32"),
        (b"\xFF\xFEs\0\n\0a", "line 2: the text is not valid UTF-16"),
    ] {
        project.write("data/r.csv", bytes).check("").refuses(cause);
    }
}

#[test]
fn json_lines_may_be_joined_with_their_marks() {
    let project = Project::new("relation r (n: int);");
    project.write("data/r.jsonl", "\u{feff}{\"n\": 1}\n".repeat(2));
    assert_eq!(project.loaded("r"), "n\n1\n1\n");
}

#[test]
fn a_literal_in_a_script_has_crlf_only_where_it_is_meant() {
    let project = Project::new("relation r (s: text);");
    for (ending, expected) in [("\r\n", "s\n\"a\nb\"\n"), ("\n", "s\n\"a\r\nb\"\n")] {
        let script = format!("INSERT INTO r VALUES ('a\r\nb');{ending}");
        project.write("r.sql", script);
        project.tenet("run spec.tenet r.sql --save out").exits(0);
        assert_eq!(project.read("out/r.csv"), expected);
    }
}

#[test]
fn a_windows_path_in_the_settings_gets_a_hint() {
    let project = Project::new("relation r (s: text);");
    for path in [r"C:\data\shop.db", r"data\new.db"] {
        project.write("tenet.toml", format!("[sites]\nmain = \"sqlite:{path}\"\n"));
        let refused = project.tenet("check spec.tenet").refuses("line 2");
        assert_contains(&refused.stderr, "put a Windows path in single quotes");
    }
}

#[test]
fn one_odd_line_among_many_is_still_western() {
    let project = Project::new("relation r (s: text);");
    let write = |count| {
        let lines = [&b"s\n"[..], &b"caf\xE9\n".repeat(count), b"5 m\xB3h\n"];
        project.write("data/r.csv", lines.concat())
    };
    let objection = "and line 3 does not look like Windows-1252";
    write(1).check("").refuses(objection);
    assert!(write(20).loaded("r").ends_with("café\n5 m³h\n"));
    let import = project.tenet("import data").exits(0);
    assert_eq!(import.stderr.matches("Windows-1252").count(), 1);
}

const INVALID: &str = "the text is not valid UTF-8";

#[test]
fn windows_1252_is_read_in_every_input_and_noted() {
    let project =
        Project::new(b"relation r (s: text); constraint c: forall x in r: x.s != '\x80';");
    project.write("data/r.csv", b"s\ngr\xF6\xDFe\n");
    let changes = b"{\"changes\": [{\"insert\": \"r\", \"row\": {\"s\": \"l\x92\xE9t\xE9\"}}]}\n";
    let run = project.run(changes, "--data data --save data").exits(0);
    assert_contains(
        &run.stderr,
        "r.csv is not UTF-8, and is read as Windows-1252",
    );
    project.write("more.sql", b"INSERT INTO r VALUES ('\xE0');");
    let script = project.tenet("run spec.tenet more.sql --data data --save data");
    script.exits(0);
    assert_eq!(project.read("data/r.csv"), "s\ngröße\nl’été\nà\n");
    let euro = project.run(insert("r", r#"{"s": "€"}"#), "--json");
    assert_eq!(euro.each("verdict"), ["rejected"]);
}

#[test]
fn the_encoding_is_that_of_the_whole_file_however_late_it_shows() {
    let project = Project::new("relation r (s: text);");
    let filler = format!("{}\n", "x".repeat(999)).repeat(2_500);
    let write = |first: &[u8], last: &[u8]| {
        project.write(
            "data/r.csv",
            [b"s\n", first, filler.as_bytes(), last].concat(),
        );
    };
    write(b"a\n", b"\xE9\n");
    assert!(project.loaded("r").ends_with("x\né\n"));

    write("é\n".as_bytes(), b"\xE9\n");
    project.check("").refuses(&format!("line 2503: {INVALID}"));
    write(b"\xE9\n", "é\n".as_bytes());
    project.check("").refuses(&format!("line 2: {INVALID}"));

    // The first of these is UTF-8 by accident.
    write(b"CAF\xC9\x92S\n", b"\xE9\n");
    let loaded = project.loaded("r");
    assert!(loaded.starts_with("s\nCAFÉ’S\n") && loaded.ends_with("x\né\n"));
    write("NGɔ\n".as_bytes(), "é\n".as_bytes());
    assert!(
        project
            .loaded_with("r", "--encoding windows-1252")
            .ends_with("x\né\n")
    );
}

#[test]
fn another_code_page_must_be_named_and_leaves_utf8_alone() {
    let project = Project::new("relation r (s: text); constraint c: ∀ x ∈ r: x.s = 'Москва';");
    project.write("data/r.csv", b"s\n\xCC\xEE\xF1\xEA\xE2\xE0\n");
    project
        .check("")
        .refuses(&format!("r.csv, line 2: {INVALID}"));
    project.check("--encoding klingon").refuses("such as");
    assert_eq!(project.loaded_with("r", "--encoding cp1251"), "s\nМосква\n");
}

#[test]
fn a_rule_is_not_imported_with_text_that_cannot_be_read() {
    let project = Project::new("");
    let sql = b"CREATE TABLE r (s text CHECK (s <> '\xCC\xEE\xF1\xEA\xE2\xE0'));";
    project.write("schema.sql", sql);
    let import = project.tenet("import schema.sql").exits(0);
    assert_contains(&import.stderr, "invalid UTF-8 is not supported");
    let import = project.tenet("import schema.sql --encoding windows-1251");
    assert_contains(&import.exits(0).stdout, "'Москва'");
}

#[test]
fn a_history_may_have_any_encoding() {
    let project = Project::new("item größe: int;");
    let lost_update = "r1(größe) r2(größe)\r\n\r\nw1(größe) w2(größe)\r\n";
    let legacy = lost_update.chars().map(|c| c as u8).collect();
    for bytes in [utf16(lost_update, u16::to_le_bytes), legacy] {
        project.write("h.history", bytes);
        let judged = project.tenet("history spec.tenet h.history --json");
        assert_eq!(judged.json()["serializable"], false);
    }
}

#[test]
fn half_a_character_is_reported_with_its_line() {
    let project = Project::new("relation r (s: text);");
    let bytes = [utf16("s\n", u16::to_le_bytes), b"\x00\xD8\n\0".into()];
    project.write("data/r.csv", bytes.concat());
    let expected = "r.csv, line 2: the text is not valid UTF-16";
    project.check("").refuses(expected);
}

#[test]
fn a_pipe_that_changes_its_encoding_gets_errors() {
    let project = Project::new("relation r (s: text);");
    let line = |id: &[u8]| [b"{\"changes\": [], \"id\": \"", id, b"\"}\n"].concat();
    let (legacy, unicode) = (line(b"\xE9"), line("é".as_bytes()));
    for (first, second) in [(&legacy, &unicode), (&unicode, &legacy)] {
        let mut command = project.command("run spec.tenet - --json");
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let lines = [&first[..], second, first].concat();
        child.stdin.take().unwrap().write_all(&lines).unwrap();
        let run = Finished::from(child.wait_with_output().unwrap());
        assert_eq!(run.each("verdict"), ["accepted", "error", "accepted"]);
        assert_eq!(run.each("id")[2], "é");
        assert_contains(&run.stdout, &format!("line 2: {INVALID}"));
    }
}
