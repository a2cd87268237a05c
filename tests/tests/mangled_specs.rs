//! However an example spec is mangled, compiling it gives a plan or errors, and never a panic.

#![allow(clippy::unwrap_used, reason = "the test's helpers")]

use std::fs;
use std::path::Path;

use tenet_tests::generate::{Features, Generator};

const ROUNDS: u64 = 5_000;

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

/// Whole words, and single other characters.
fn pieces(text: &str) -> Vec<&str> {
    let is_boundary = |c: char| !c.is_alphanumeric() && c != '_';
    let split = text.split_inclusive(is_boundary).flat_map(|piece| {
        let (word, symbol) = piece.split_at(piece.find(is_boundary).unwrap_or(piece.len()));
        [word, symbol]
    });
    split.filter(|piece| !piece.is_empty()).collect()
}

fn mangle(spec: &str, random: &mut fastrand::Rng) -> String {
    let original = pieces(spec);
    let intruders: Vec<&str> = INTRUDERS.split(' ').collect();
    let mut result = original.clone();
    for _ in 0..random.usize(1..=2) {
        let at = random.usize(..result.len());
        let end = result.len().min(at + random.usize(1..12));
        let intruder = intruders[random.usize(..intruders.len())];
        // Putting a word for a word often keeps the syntax, and so reaches the later passes.
        let words = original
            .iter()
            .filter(|it| it.starts_with(char::is_alphanumeric));
        let word = random.choice(words.collect::<Vec<_>>()).unwrap();
        match random.u8(..7) {
            0 => result[at] = intruder,
            1 => drop(result.splice(at..at, [" ", intruder, " "])),
            2 => drop(result.splice(at..end, [" "])),
            3 => drop(result.splice(at..at, result[at..end].to_vec())),
            4 => result.truncate(at + 1),
            _ => {
                let mut later = result[at..].iter_mut();
                if let Some(victim) = later.find(|it| it.starts_with(char::is_alphanumeric)) {
                    *victim = word;
                }
            }
        }
    }
    result.concat()
}

#[test]
fn mangled_specs_never_panic() {
    let mut examples = examples();
    examples.extend((0..examples.len() as u64).map(random_spec));
    let mut compiled = 0;
    for seed in 0..ROUNDS {
        let mut random = fastrand::Rng::with_seed(seed);
        let spec = mangle(random.choice(&examples).unwrap(), &mut random);
        let outcome = std::panic::catch_unwind(|| {
            let result = tenet_compiler::compile("spec.tenet", &spec);
            let result = result.map(|compilation| compilation.warnings.to_string());
            result.map_err(|errors| errors.to_string())
        });
        match outcome.unwrap_or_else(|_| panic!("seed {seed} panics:\n{spec}")) {
            Ok(_) => compiled += 1,
            Err(shown) => assert!(shown.starts_with("error: "), "seed {seed}:\n{spec}"),
        }
    }
    assert!(
        (ROUNDS / 100..ROUNDS * 9 / 10).contains(&compiled),
        "{compiled} compiled"
    );
}
