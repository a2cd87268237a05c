//! Names and fingerprints of installed objects.

/// PostgreSQL's limit on a name, which is the tightest.
const LONGEST_NAME: usize = 63;

/// Sixteen hexadecimal digits that change with the text, and are the same in every release (FNV-1a).
pub fn fingerprint(text: &str) -> String {
    format!("{:016x}", tenet_runtime::text::stable_hash(text))
}

/// `tenet_INSTALLATION_PART_…_HASH`: a name that needs no quotes, fits every database, and differs for different parts.
pub fn object_name(installation: &str, parts: &[&str]) -> String {
    let hash = &fingerprint(&parts.join("\0"))[4..];
    let plain = |c: char| match c {
        'a'..='z' | 'A'..='Z' | '0'..='9' => c.to_ascii_lowercase(),
        _ => '_',
    };
    let readable = format!("tenet_{installation}_{}", parts.join("_"));
    let readable = readable.chars().take(LONGEST_NAME - hash.len() - 1);
    format!("{}_{hash}", readable.map(plain).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fingerprints_are_fnv_1a() {
        assert_eq!(fingerprint("a"), "af63dc4c8601ec8c");
    }

    #[test]
    fn names_fit_and_differ() {
        let long = "é".repeat(200);
        let parts = [
            ["a_b", "c"],
            ["a", "b_c"],
            ["A", "b_c"],
            [&long, "1"],
            [&long, "2"],
        ];
        let names = parts.map(|parts| object_name("main", &parts));
        for (position, name) in names.iter().enumerate() {
            assert!(name.is_ascii() && name.len() <= LONGEST_NAME, "{name}");
            assert!(!names[..position].contains(name), "{name}");
        }
    }
}
