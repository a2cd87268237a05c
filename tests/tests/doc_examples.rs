//! Every `tenet` example in the README and the manual compiles.

use std::fs;
use std::path::Path;

#[test]
fn examples_in_the_docs_compile() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let files = [root.clone(), root.join("docs")]
        .into_iter()
        .flat_map(|folder| fs::read_dir(folder).unwrap())
        .map(|entry| entry.unwrap().path());
    let mut examples = 0;
    for page in files.filter(|path| path.extension().is_some_and(|it| it == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        for (start, fence) in text.match_indices("```tenet") {
            let (example, _) = text[start + fence.len()..].split_once("```").unwrap();
            // Blank lines in front make an error name its line of the page.
            let placed = "\n".repeat(text[..start].matches('\n').count()) + example;
            if let Err(errors) = tenet_compiler::compile(&page.to_string_lossy(), &placed) {
                panic!("{errors}");
            }
            examples += 1;
        }
    }
    assert!(examples > 0, "no examples were found");
}
