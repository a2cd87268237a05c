//! Names as people write them.

/// Whether two names differ only in case and spacing, as `Unit Price` and `unit_price` do.
pub fn alike(one: &str, other: &str) -> bool {
    // This is asked of each extra field in each row of JSON, and most names differ at once.
    if let ([first, ..], [second, ..]) = (one.as_bytes(), other.as_bytes())
        && first.is_ascii_alphanumeric()
        && second.is_ascii_alphanumeric()
        && !first.eq_ignore_ascii_case(second)
    {
        return false;
    }
    essence(one).eq(essence(other))
}

/// What is left of a name without its case and spacing.
pub fn essence(name: &str) -> impl Iterator<Item = char> {
    let letters = name.chars().filter(|c| !is_spacing(*c));
    // Only the way down and up again brings `ẞ`, `ß` and `SS` together.
    let lower = letters.flat_map(char::to_lowercase);
    lower.flat_map(char::to_uppercase)
}

fn is_spacing(c: char) -> bool {
    c.is_whitespace() || matches!(c, '_' | '-' | '\u{feff}')
}

/// A name that is [`alike`], in lower case with `_` between its words.
pub fn snake_case(name: &str) -> String {
    let (mut snake, mut previous) = (String::new(), ' ');
    for c in name.chars() {
        if !is_spacing(c) {
            let starts_word = is_spacing(previous) || (previous.is_lowercase() && c.is_uppercase());
            if starts_word && !snake.is_empty() {
                snake.push('_');
            }
            snake.extend(c.to_lowercase());
        }
        previous = c;
    }
    snake
}
