//! However an example spec is mangled, compiling it gives a plan or errors, and never a panic.

use std::fs;
use std::path::Path;

use tenet_tests::generate::{Features, Generator};
use tenet_tests::mangle::fuzz;

const INTRUDERS: &str = "null true 0 -1 1.5 9223372036854775808 'a' '2024-01-31' ' \" ` ( ) { } , . : ; ? \
    -- + - * / % = < >= not and or iff implies exists forall in if then else is like between distinct \
    where for union count sum avg min coalesce inserted deleted item view key at date float text \
    decimal ∀ é \0 \u{1b} \r \u{feff} \u{301} 名";

fn examples() -> Vec<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../constraints");
    let entries = fs::read_dir(folder).unwrap();
    let mut paths: Vec<_> = entries
        .map(|it| it.unwrap().path().join("spec.tenet"))
        .collect();
    paths.retain(|path| path.exists());
    paths.sort();
    paths
        .iter()
        .map(|it| fs::read_to_string(it).unwrap())
        .collect()
}

fn random_spec(seed: u64) -> String {
    let (spec, _) = Generator::new(seed, Features::default()).spec();
    spec.to_string()
}

#[test]
fn a_spec_gives_a_plan_or_errors() {
    let mut examples = examples();
    examples.extend((0..examples.len() as u64).map(random_spec));
    fuzz(
        5_000,
        &examples,
        INTRUDERS,
        |spec| match tenet_compiler::compile("spec.tenet", spec) {
            Ok(compilation) => {
                assert!(!compilation.warnings.to_string().starts_with("error: "));
                true
            }
            Err(errors) => {
                assert!(errors.to_string().starts_with("error: "));
                false
            }
        },
    );
}
