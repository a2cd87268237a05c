//! The manual's code is this example's, so it compiles and runs.

const MANUAL: &str = include_str!("../../../docs/embedding.md");
const SOURCES: [&str; 4] = [
    include_str!("../shop.tenet"),
    include_str!("../build.rs"),
    include_str!("../src/main.rs"),
    include_str!("typed.rs"),
];

/// The text without its layout, which is the formatter's business.
fn squeezed(text: &str) -> String {
    let text: String = text.split_whitespace().collect();
    text.replace(",}", "}").replace(",)", ")")
}

#[test]
fn every_snippet_comes_from_the_example() {
    let sources = SOURCES.map(squeezed);
    let blocks = MANUAL.split("```").skip(1).step_by(2);
    let snippets: Vec<&str> = blocks
        .filter_map(|block| block.strip_prefix("rust").or(block.strip_prefix("tenet")))
        .collect();
    assert!(!snippets.is_empty());
    for snippet in snippets {
        assert!(
            sources
                .iter()
                .any(|source| source.contains(&squeezed(snippet))),
            "{snippet}"
        );
    }
}

#[test]
fn the_output_shown_is_the_programs() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_shop"))
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(MANUAL.contains(&format!("```text\n{text}```")), "{text}");
}
