//! Whether the spaces beside a file's delimiters belong to its cells.

use super::record::Record;
use crate::data::csv::{Dialect, Padding, Records};

const ROWS_SAMPLED: usize = 1_000;

/// They do, unless most rows have one after each delimiter, and the header or a quote after one shows it to be padding.
pub fn of(text: &str, header: &Record<'_>) -> Padding {
    let (delimiter, body) = (header.delimiter, &text[header.span.end..]);
    let padding = Padding::BesideQuotes;
    let mut records = Records::new(body, Dialect { delimiter, padding }, 1);
    let is_padded_quote = |cell: &String| cell != "\"" && cell.trim_matches(' ') == "\"";
    let names = outline(&text[header.span.clone()], delimiter);
    let mut pads_quotes = names.iter().any(is_padded_quote);
    let (mut rows, mut spaced, mut start, mut cells) = (0, 0, 0, Vec::new());
    for _ in 0..ROWS_SAMPLED {
        let Ok(Some(_)) = records.next(&mut cells) else {
            break;
        };
        let row = outline(&body[start..records.position()], delimiter);
        start = records.position();
        pads_quotes |= cells.len() == header.width() && row.iter().any(is_padded_quote);
        rows += usize::from(row.iter().skip(1).any(|it| !it.is_empty()));
        spaced += usize::from(has_spaces(&row));
    }
    let is_padded = (header.is_spaced || (pads_quotes && spaced > 0)) && spaced * 2 >= rows;
    let is_wide = |it: &String| it.starts_with("  ") || (it.ends_with(' ') && it.trim() != "");
    match is_padded {
        true if names.iter().any(is_wide) => Padding::Aligned,
        true => Padding::OneSpace,
        false if pads_quotes => Padding::BesideQuotes,
        false => Padding::None,
    }
}

/// Whether a record has a space after each delimiter.
pub fn is_spaced(record: &str, delimiter: u8) -> bool {
    has_spaces(&outline(record, delimiter))
}

fn has_spaces(cells: &[String]) -> bool {
    let mut later = cells.iter().skip(1).filter(|it| !it.is_empty());
    later.clone().next().is_some() && later.all(|it| it.starts_with(' '))
}

/// A record's cells with their spaces, and one quote in place of whatever is quoted.
fn outline(record: &str, delimiter: u8) -> Vec<String> {
    let pieces = record.trim_end_matches(['\r', '\n']).split('"');
    let mut outside: Vec<_> = pieces.step_by(2).collect();
    // The two halves of a doubled quote have nothing between them.
    let (mut place, last) = (0, outside.len() - 1);
    outside.retain(|piece| {
        place += 1;
        !piece.is_empty() || place == 1 || place > last
    });
    let outside = outside.join("\"");
    let cells = outside.split(|c: char| c.is_ascii() && c as u8 == delimiter);
    cells.map(str::to_owned).collect()
}
