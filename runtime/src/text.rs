//! The language's operations on text.

/// The text in lower case. Case is mapped one code point at a time, as databases do it: `İ` becomes `i`.
pub fn lower(text: &str) -> String {
    let map = |c: char| c.to_lowercase().next().unwrap_or(c);
    text.chars().map(map).collect()
}

/// The text in upper case. A code point that would become several, such as `ß`, stays.
pub fn upper(text: &str) -> String {
    let map = |c: char| {
        let mut mapped = c.to_uppercase();
        if mapped.len() == 1 {
            mapped.next().unwrap_or(c)
        } else {
            c
        }
    };
    text.chars().map(map).collect()
}

/// SQL's `like`, with no escape character.
///
/// Only the latest `%` is ever retried, so the time is at most the product of the two lengths.
pub fn like(text: &str, pattern: &str) -> bool {
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    let mut retry = None;
    loop {
        let wanted = pattern.next();
        if wanted == Some('%') {
            retry = Some((text.clone(), pattern.clone()));
            continue;
        }
        match (wanted, text.next()) {
            (None, None) => return true,
            (Some(wanted), Some(found)) if wanted == '_' || wanted == found => continue,
            _ => {}
        }
        let Some((rest_of_text, rest_of_pattern)) = &mut retry else {
            return false;
        };
        if rest_of_text.next().is_none() {
            return false;
        }
        (text, pattern) = (rest_of_text.clone(), rest_of_pattern.clone());
    }
}

/// A hash that is stored, and so is the same in every release (FNV-1a).
pub fn stable_hash(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}

#[cfg(test)]
mod tests {
    use super::like;

    #[test]
    fn matches_whole_texts_by_code_point() {
        for (text, pattern) in [
            ("", "%"),
            ("béta", "b_ta"),
            ("aab", "%ab"),
            ("a\\b", "a\\_"),
            ("abcbd", "a%b_"),
        ] {
            assert!(like(text, pattern), "{text} like {pattern}");
        }
        for (text, pattern) in [
            ("", "_"),
            ("Beta", "b%"),
            ("abc", "ab"),
            ("abc", "%b"),
            ("ab", "a%b%c"),
        ] {
            assert!(!like(text, pattern), "{text} not like {pattern}");
        }
    }
}
