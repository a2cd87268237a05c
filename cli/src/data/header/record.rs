//! The first records of a file, and what they look like before anything says which is the header.

use std::ops::Range;

use super::padding;
use crate::data::csv::{self, Dialect, Padding, Records};
use crate::data::nulls;
use crate::failure::LineError;

/// A title, a header or a row.
#[derive(Clone)]
pub struct Record<'a> {
    pub delimiter: u8,
    /// Its cells with no spaces around them, as they are written.
    pub written: Vec<&'a str>,
    pub texts: Vec<String>,
    pub line: u64,
    pub span: Range<usize>,
    /// Whether a space follows each delimiter, as one does a comma in prose.
    pub is_spaced: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Empty,
    Number,
    /// Or a time of day.
    Date,
    /// A word or two.
    Name,
    /// More words, words with a number, or a label such as `Printed:`.
    Phrase,
}

impl Shape {
    fn of(text: &str) -> Shape {
        let is_word = |text: &str| text.contains(char::is_alphabetic);
        let words = || text.split_whitespace();
        if text.is_empty() || nulls::is_common_marker(text) {
            Shape::Empty
        } else if !is_word(text) {
            match text.contains(':') || text.matches(['-', '/', '.']).count() > 1 {
                true => Shape::Date,
                false => Shape::Number,
            }
        } else if words().count() > 2 || text.ends_with(':') || !words().all(is_word) {
            Shape::Phrase
        } else {
            Shape::Name
        }
    }
}

impl<'a> Record<'a> {
    pub fn at(text: &'a str, line: u64, start: usize, delimiter: u8) -> Result<Self, LineError> {
        let padding = Padding::Aligned;
        let dialect = Dialect { delimiter, padding };
        let (mut records, mut cells) = (Records::new(&text[start..], dialect, line), vec![]);
        records.next(&mut cells)?;
        let span = start..start + records.position();
        let texts = cells.iter().map(|it| it.text().unwrap_or_default().into());
        Ok(Record {
            delimiter,
            written: cells.iter().map(|it| it.written).collect(),
            texts: texts.collect(),
            line,
            is_spaced: padding::is_spaced(&text[span.clone()], delimiter),
            span,
        })
    }

    pub fn width(&self) -> usize {
        self.texts.len()
    }

    /// How many cells are not empty.
    pub fn filled(&self) -> usize {
        self.texts.iter().filter(|it| !it.is_empty()).count()
    }

    pub fn shape(&self, place: usize) -> Shape {
        Shape::of(&self.texts[place])
    }

    /// The places where it has neither a name nor the shape of any of these records, which are as wide.
    pub fn oddities<'r>(
        &self,
        others: impl Iterator<Item = &'r Record<'r>> + Clone,
    ) -> impl Iterator<Item = usize> {
        (0..self.width()).filter(move |&place| {
            let shape = self.shape(place);
            shape != Shape::Name && !others.clone().any(|it| it.shape(place) == shape)
        })
    }

    /// Whether every cell would have quotes in any file, so that they show nothing.
    pub fn needs_its_quotes(&self) -> bool {
        self.texts.iter().all(|it| csv::needs_quotes(it))
    }
}
