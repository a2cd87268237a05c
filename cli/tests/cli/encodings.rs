//! Byte-order marks, UTF-16 and CRLF, in every kind of input.

use crate::support::{Project, assert_contains, insert};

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
    let windows = |text: &str| utf16(&text.replace('\n', "\r\n"), u16::to_le_bytes);
    assert_eq!(outcome(windows), clean);
}

#[test]
fn invalid_text_is_reported_with_its_line() {
    const INVALID: &str = "line 2: the text is not valid UTF-8";

    let project = Project::new(b"relation r (s: text);\n-- gr\xF6\xDFe\n");
    let compiled = project.tenet("compile spec.tenet");
    compiled.refuses(&format!("spec.tenet, {INVALID}"));

    let project = Project::new("relation r (s: text);");
    let half_a_character = [utf16("s\n", u16::to_le_bytes), b"\x00\xD8\n\0".into()].concat();
    for bytes in [b"s\ngr\xF6\xDFe\n".to_vec(), half_a_character] {
        project.write("data/r.csv", bytes);
        project.check("").refuses(&format!("r.csv, {INVALID}"));
    }

    let run = project.run(b"\n{\"id\": \"\xF6\"}\n{\"changes\": []}", "--json");
    assert_eq!(run.each("verdict"), ["error", "accepted"]);
    assert_contains(&run.stdout, INVALID);
}
