//! A seeded fuzzer for parsers, which mangles valid texts.
//!
//! `TENET_SEED` and `TENET_CASES` work as they do for a [property](crate::property).

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::property::setting;

/// Gives `read` so many mangled examples. It says whether it took each, and panics on a fault.
///
/// `intruders` are pieces of the format, with spaces between them. Some texts must be taken and some not,
/// which shows that the mangling neither does nothing nor leaves the later passes unreached.
pub fn fuzz(
    cases: u64,
    examples: &[impl AsRef<str>],
    intruders: &str,
    mut read: impl FnMut(&str) -> bool,
) {
    let first = setting("TENET_SEED").unwrap_or(0);
    let count = setting("TENET_CASES").unwrap_or(cases);
    let intruders: Vec<&str> = intruders.split(' ').collect();
    let mut taken = 0;
    for seed in (0..count).map(|offset| first.wrapping_add(offset)) {
        let mut random = fastrand::Rng::with_seed(seed);
        let example = random.choice(examples).unwrap().as_ref();
        let text = mangle(example, &intruders, &mut random);
        let outcome = catch_unwind(AssertUnwindSafe(|| read(&text)));
        let is_taken = outcome.unwrap_or_else(|_| panic!("TENET_SEED={seed} fails:\n{text}"));
        taken += u64::from(is_taken);
    }
    let is_telling = (count / 100..count * 9 / 10).contains(&taken);
    assert!(count < cases || is_telling, "{taken} of {count} were taken");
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

fn mangle(text: &str, intruders: &[&str], random: &mut fastrand::Rng) -> String {
    let is_word = |piece: &str| piece.starts_with(char::is_alphanumeric);
    let mut result = pieces(text);
    let words: Vec<&str> = result.iter().copied().filter(|it| is_word(it)).collect();
    for _ in 0..random.usize(1..=3) {
        let at = random.usize(..result.len());
        let end = result.len().min(at + random.usize(1..12));
        let intruder = *random.choice(intruders).unwrap();
        match random.u8(..8) {
            0 => result[at] = intruder,
            1 => result.insert(at, intruder),
            2 => drop(result.splice(at..at, [" ", intruder, " "])),
            3 => drop(result.splice(at..end, [" "])),
            4 => drop(result.splice(at..at, result[at..end].to_vec())),
            5 => result.truncate(at + 1),
            // Putting a word for a word often keeps the syntax, and so reaches the later passes.
            _ => {
                if let Some(victim) = result[at..].iter_mut().find(|it| is_word(it)) {
                    *victim = random.choice(&words).unwrap();
                }
            }
        }
    }
    result.concat()
}
