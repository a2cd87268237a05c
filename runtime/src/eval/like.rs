//! SQL's `like`, with no escape character.

/// Only the latest `%` is ever retried, so the time is at most the product of the two lengths.
pub(super) fn like(text: &str, pattern: &str) -> bool {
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
