//! The cells of one column as values, all in one notation.
//!
//! A reader starts with every notation of the column's type, and each cell rules out those that cannot
//! read it. Where the rest disagree about a cell, it is in doubt until another cell or an option decides.

use std::borrow::Cow;
use std::fmt::Display;

use tenet_runtime::Value;
use tenet_runtime::plan::{Column, Type};

use super::Conventions;
use super::csv::Cell;
use super::notation::{DecimalMark, Notation};
use crate::failure::LineError;
use crate::wording::excerpt;

/// The notation that takes in a type's own text form, as a set.
const OWN: u16 = 1;

/// A cell to quote in a message.
#[derive(Clone)]
struct Sample {
    line: u64,
    text: String,
}

/// The column that is read, and what its file and the options say of it.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub relation: &'a str,
    pub column: &'a Column,
    pub delimiter: u8,
    pub conventions: &'a Conventions,
}

#[derive(Clone)]
pub struct ColumnReader<'a> {
    setting: Setting<'a>,
    ty: Type,
    /// The notations that fit every cell so far, as bits in the order of [`Notation::of`].
    possible: u16,
    /// Whether a cell in the type's own text form means what it says, and rules nothing out.
    is_plain: bool,
    /// Whether `1.234` is taken for a fraction with no more ado.
    trusts_points: bool,
    /// The first byte of the null marker, or else one that starts no text.
    marker_start: u8,
    /// The latest cell that ruled a notation out.
    precedent: Option<Sample>,
    /// The first cell whose value the notations disagreed on.
    doubt: Option<Sample>,
    /// The first line with an empty cell.
    pub first_empty: Option<u64>,
    /// The first line with the null marker.
    pub first_marker: Option<u64>,
}

impl<'a> ColumnReader<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        let Setting {
            relation,
            column,
            delimiter,
            conventions,
        } = setting;
        let mark = conventions.decimal_mark(relation, &column.name);
        let marker = conventions.null_marker();
        ColumnReader {
            setting,
            ty: column.ty,
            possible: (1 << Notation::of(column.ty).len()) - 1,
            is_plain: matches!(column.ty, Type::Text | Type::Uuid | Type::Int),
            trusts_points: mark.map_or(delimiter != b';', |it| it == DecimalMark::Point),
            marker_start: marker.bytes().next().unwrap_or(0xFF),
            precedent: None,
            doubt: None,
            first_empty: None,
            first_marker: None,
        }
    }

    pub fn column(&self) -> &'a Column {
        self.setting.column
    }

    /// The value of a cell. If the reader [has guessed](Self::has_guessed), it may be the wrong one.
    #[inline]
    pub fn read<'t>(&mut self, cell: Cell<'t>) -> Result<Value<'t>, LineError> {
        match cell.text() {
            Some(Cow::Borrowed(text))
                if (self.is_plain || (self.ty.is_number() && !text.contains('.')))
                    && cell.written.as_bytes()[0] != self.marker_start =>
            {
                if let Ok(value) = Value::parse(self.ty, text) {
                    return Ok(value);
                }
            }
            Some(Cow::Owned(text)) if self.ty == Type::Text => return Ok(Value::Text(text.into())),
            None if self.setting.column.nullable => {
                self.first_empty.get_or_insert(cell.line);
                return Ok(Value::Null);
            }
            _ => {}
        }
        self.read_unusual(cell)
    }

    #[inline(never)]
    fn read_unusual<'t>(&mut self, cell: Cell<'t>) -> Result<Value<'t>, LineError> {
        let (conventions, nullable) = (self.setting.conventions, self.column().nullable);
        let (marker, is_declared) = (conventions.null_marker(), conventions.is_null_declared());
        match cell.text() {
            Some(text) if self.ty == Type::Text => {
                if cell.written != marker {
                    return Ok(Value::Text(text));
                }
                self.first_marker.get_or_insert(cell.line);
                if !nullable && !is_declared {
                    return Ok(Value::Text(text));
                }
            }
            None if self.ty == Type::Text && is_declared && !marker.is_empty() => {
                return Ok(Value::Text("".into()));
            }
            Some(text) => match text.trim() {
                "" => {}
                text if text == marker => self.first_marker = self.first_marker.or(Some(cell.line)),
                text => return self.interpret(text, cell),
            },
            None => {}
        }
        match nullable {
            true => Ok(Value::Null),
            false => Err(self.refusal(cell, &"the column does not allow null")),
        }
    }

    fn interpret(&mut self, text: &str, cell: Cell<'_>) -> Result<Value<'static>, LineError> {
        let sample = || Sample {
            line: cell.line,
            text: text.to_owned(),
        };
        let (mut fitting, mut chosen, mut disagree) = (0, None, false);
        for (bit, _, value) in self.readings(text, self.possible) {
            fitting |= bit;
            disagree |= chosen.as_ref().is_some_and(|other| *other != value);
            if chosen.is_none() && value.ty() == Some(self.ty) {
                chosen = Some(value);
            } else if value.ty() != Some(self.ty) {
                disagree = true;
            }
        }
        let Some(value) = chosen else {
            return Err(self.unreadable(text, cell));
        };
        if disagree && self.trusts_points && Value::parse(self.ty, text).is_ok() {
            (fitting, disagree) = (OWN, false);
        }
        if disagree {
            self.doubt.get_or_insert_with(sample);
        }
        if fitting != self.possible {
            self.precedent = Some(sample());
            self.narrow(fitting);
        }
        Ok(value)
    }

    /// What a text means in each of some notations.
    fn readings(
        &self,
        text: &str,
        notations: u16,
    ) -> impl Iterator<Item = (u16, Notation, Value<'static>)> {
        let usual = Notation::Number(match self.trusts_points {
            true => DecimalMark::Point,
            false => DecimalMark::Comma,
        });
        self.notations(notations)
            .filter_map(move |(bit, notation)| {
                let value = notation.read(self.ty, text)?;
                // A fraction is no int. But with the file's usual mark, it is likelier a fault than thousands.
                (value.ty() == Some(self.ty) || notation == usual).then_some((bit, notation, value))
            })
    }

    fn notations(&self, set: u16) -> impl Iterator<Item = (u16, Notation)> + use<> {
        let all = Notation::of(self.ty).iter().enumerate();
        let all = all.map(|(place, notation)| (1 << place, *notation));
        all.filter(move |(bit, _)| set & bit != 0)
    }

    fn narrow(&mut self, notations: u16) {
        self.possible &= notations;
        self.is_plain |= self.possible == OWN;
    }

    /// Whether it has given a value that another notation would not.
    pub fn has_guessed(&self) -> bool {
        self.doubt.is_some()
    }

    /// Whether some cell's value is still open.
    pub fn is_in_doubt(&self) -> bool {
        self.has_guessed() && !self.possible.is_power_of_two()
    }

    /// A reader for other cells of the column, which knows what this one does.
    pub fn fork(&self) -> Self {
        ColumnReader {
            doubt: None,
            ..self.clone()
        }
    }

    pub fn agrees_with(&self, fork: &Self) -> bool {
        self.possible & fork.possible != 0
    }

    /// Learns from a fork that agrees with it, and has read the next cells.
    pub fn join(&mut self, fork: Self) {
        if self.possible & fork.possible != self.possible {
            self.precedent = fork.precedent;
        }
        self.narrow(fork.possible);
        self.doubt = self.doubt.take().or(fork.doubt);
        self.first_empty = self.first_empty.or(fork.first_empty);
        self.first_marker = self.first_marker.or(fork.first_marker);
    }

    /// After the last cell, leaves any doubt to the options.
    pub fn settle(&mut self) -> Result<(), LineError> {
        let Some(doubt) = self.doubt.clone().filter(|_| self.is_in_doubt()) else {
            return Ok(());
        };
        let (relation, name) = (self.setting.relation, &self.column().name);
        let conventions = self.setting.conventions;
        // No option changes the meaning of a clean file, such as `--save` has left in place of this one.
        let is_clean = self.setting.delimiter == b',' && Value::parse(self.ty, &doubt.text).is_ok();
        let mark = match is_clean {
            true => Some(DecimalMark::Point),
            false => conventions.decimal_mark(relation, name),
        };
        let order = conventions.date_order(relation, name);
        let is_chosen = |notation: Notation| {
            Some(notation) == mark.map(Notation::Number)
                || (order.is_some() && notation.date_order() == order)
        };
        if let Some((bit, _)) = self.notations(self.possible).find(|it| is_chosen(it.1)) {
            self.narrow(bit);
            return Ok(());
        }
        let scope = format!("{relation}.{name}");
        let choices: Vec<_> = (self.readings(&doubt.text, self.possible))
            .map(|(_, notation, value)| format!("{} for {value}", notation.option(&scope)))
            .collect();
        let message = format_args!(
            "column `{name}` is ambiguous: no cell shows how to read \"{}\"; give {}",
            excerpt(&doubt.text),
            choices.join(", or ")
        );
        Err(LineError::new(doubt.line, message))
    }

    #[cold]
    fn unreadable(&self, text: &str, cell: Cell<'_>) -> LineError {
        let mut others = self.readings(text, !self.possible);
        if others.any(|(_, _, value)| value.ty() == Some(self.ty))
            && let Some(Sample { line, text }) = &self.precedent
        {
            let text = excerpt(text);
            let cause = format_args!(
                "line {line} has \"{text}\", which is another format; a column must keep to one"
            );
            return self.refusal(cell, &cause);
        }
        // No type but text takes the empty text, and the error says what it does take.
        let expected = Value::parse(self.ty, "").err().map(|it| it.to_string());
        let mut cause = expected.unwrap_or_default();
        let words = ["null", "na", "n/a", "none", "nan"];
        let is_null_word = words.iter().any(|it| text.eq_ignore_ascii_case(it));
        if is_null_word && self.column().nullable {
            cause += &format!("; if it stands for null, give --null {text}");
        }
        self.refusal(cell, &cause)
    }

    #[cold]
    fn refusal(&self, cell: Cell<'_>, cause: &dyn Display) -> LineError {
        let content = match cell.text() {
            Some(text) => format!("\"{}\"", excerpt(&text)),
            None => "empty".to_owned(),
        };
        let message = format_args!("column `{}` is {content}: {cause}", self.column().name);
        LineError::new(cell.line, message)
    }
}
