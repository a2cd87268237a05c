//! The cells of one column as values, all in one notation.
//!
//! A reader starts with every notation of the column's type that the options allow, and each cell rules out
//! those that cannot read it. Where the rest disagree about a cell, it is in doubt until another decides.

use std::borrow::Cow;
use std::fmt::Display;

use tenet_runtime::Value;
use tenet_runtime::plan::{Column, Type};

use super::Conventions;
use super::csv::Cell;
use super::habits::Habits;
use super::notation::{self, DateOrder, DecimalMark, Notation};
use super::nulls::{self, Empties, Sightings};
use crate::failure::LineError;
use crate::wording::excerpt;

/// The notation that takes in a type's own text form, as a set.
const OWN: u16 = 1;

/// A notation as a bit and as itself, and the value that it gives.
type Reading = (u16, Notation, Value<'static>);

/// A cell to quote in a message.
#[derive(Clone)]
struct Sample {
    line: u64,
    text: String,
    /// Whether it is in the type's own text form.
    is_plain: bool,
}

/// The column that is read, and what its file and the options say of it.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub relation: &'a str,
    pub column: &'a Column,
    pub habits: Habits,
    pub conventions: &'a Conventions,
}

impl Setting<'_> {
    fn scope(&self) -> String {
        format!("{}.{}", self.relation, &*self.column.name)
    }
}

#[derive(Clone)]
pub struct ColumnReader<'a> {
    setting: Setting<'a>,
    ty: Type,
    /// The notations that fit every cell so far, as bits in the order of [`Notation::of`].
    possible: u16,
    /// Whether a cell in the type's own text form means what it says, and rules nothing out.
    is_plain: bool,
    /// What the options say of it.
    mark: Option<DecimalMark>,
    order: Option<DateOrder>,
    /// Whether an empty cell with no quotes is null.
    is_empty_null: bool,
    /// The first byte of the null marker, or else one that starts no text.
    marker_start: u8,
    /// The latest cell that ruled a notation out.
    precedent: Option<Sample>,
    /// The first cell whose value the notations disagreed on, or the first such that is not plain.
    doubt: Option<Sample>,
    pub sightings: Sightings,
}

impl<'a> ColumnReader<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        let Setting {
            relation,
            column,
            habits,
            conventions,
        } = setting;
        let marker = conventions.null_marker();
        let keeps_empty_text = column.ty == Type::Text && habits.empties == Empties::Text;
        let mut reader = ColumnReader {
            setting,
            ty: column.ty,
            possible: (1 << Notation::of(column.ty).len()) - 1,
            is_plain: matches!(column.ty, Type::Text | Type::Uuid | Type::Int),
            mark: conventions.decimal_mark(relation, &column.name),
            order: conventions.date_order(relation, &column.name),
            is_empty_null: column.nullable && !keeps_empty_text,
            marker_start: marker.bytes().next().unwrap_or(0xFF),
            precedent: None,
            doubt: None,
            sightings: Sightings::default(),
        };
        let all = reader.notations(reader.possible);
        let allowed = all.filter(|it| reader.allows(it.1) || (it.0 == OWN && habits.is_as_saved));
        reader.narrow(allowed.map(|it| it.0).sum());
        reader
    }

    pub fn column(&self) -> &'a Column {
        self.setting.column
    }

    pub fn empties(&self) -> Empties {
        self.setting.habits.empties
    }

    /// The value of a cell. If the reader [has guessed](Self::has_guessed), it may be the wrong one.
    #[inline]
    pub fn read<'t>(&mut self, cell: Cell<'t>) -> Result<Value<'t>, LineError> {
        match cell.text() {
            Some(Cow::Borrowed(text))
                if (self.is_plain || (self.ty.is_number() && !text.contains('.')))
                    && !text.is_empty()
                    && cell.written.as_bytes()[0] != self.marker_start =>
            {
                if let Ok(value) = Value::parse(self.ty, text) {
                    return Ok(value);
                }
            }
            Some(Cow::Owned(text)) if self.ty == Type::Text => return Ok(Value::Text(text.into())),
            None if self.is_empty_null => {
                self.sightings.empty.get_or_insert(cell.line);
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
        let (empties, is_text) = (self.setting.habits.empties, self.ty == Type::Text);
        match cell.text() {
            Some(text) if is_text && text.is_empty() && nullable && empties == Empties::Null => {
                self.sightings.empty.get_or_insert(cell.line);
            }
            Some(text) if is_text => {
                if cell.written != marker {
                    return Ok(Value::Text(text));
                }
                self.sightings.marker.get_or_insert(cell.line);
                if !nullable && !is_declared {
                    return Ok(Value::Text(text));
                }
            }
            None if is_text
                && (empties == Empties::Text || (is_declared && !marker.is_empty())) =>
            {
                return Ok(Value::Text("".into()));
            }
            Some(text) => match text.trim() {
                "" => {}
                text if text == marker => _ = self.sightings.marker.get_or_insert(cell.line),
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
        let ty = self.ty;
        let sample = || Sample {
            line: cell.line,
            text: text.to_owned(),
            is_plain: Value::parse(ty, text).is_ok(),
        };
        let (mut fitting, mut chosen, mut disagree) = (0, None, false);
        for (bit, _, value) in self.allowed_readings(text) {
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
        if disagree && self.doubt.as_ref().is_none_or(|it| it.is_plain) {
            let is_plain = Value::parse(ty, text).is_ok();
            // Doubt would keep all the text of a clean file in memory, to be read twice.
            if is_plain && self.mark.is_none() && self.setting.habits.looks_plain {
                fitting = OWN;
            } else if !is_plain || self.doubt.is_none() {
                self.doubt = Some(sample());
            }
        }
        if fitting != self.possible {
            self.precedent = Some(sample());
            self.narrow(fitting);
        }
        Ok(value)
    }

    fn allows(&self, notation: Notation) -> bool {
        notation.is_allowed(self.mark, self.order)
    }

    /// What a text means in each possible notation. One that the options rule out reads only what `--save` writes.
    fn allowed_readings(&self, text: &str) -> impl Iterator<Item = Reading> {
        let readings = self.readings(text, self.possible);
        readings.filter(move |it| self.allows(it.1) || Value::parse(self.ty, text).is_ok())
    }

    /// What a text means in each of some notations.
    fn readings(&self, text: &str, notations: u16) -> impl Iterator<Item = Reading> {
        let usual = self.mark.unwrap_or(self.setting.habits.usual_mark());
        self.notations(notations)
            .filter_map(move |(bit, notation)| {
                let value = notation.read(self.ty, text)?;
                let is_likely = match notation {
                    // A fraction is no int. But with the file's usual mark, it is likelier a fault than thousands.
                    Notation::Number(mark) if self.ty == Type::Int && mark != usual => {
                        let is_thousands = || Notation::Number(usual).read(self.ty, text).is_some();
                        value.ty() == Some(self.ty)
                            && !(text.contains(mark.sign()) && is_thousands())
                    }
                    _ => true,
                };
                is_likely.then_some((bit, notation, value))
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
        let doubts = self.doubt.take().into_iter().chain(fork.doubt);
        self.doubt = doubts.min_by_key(|it| it.is_plain);
        self.sightings.join(fork.sightings);
    }

    /// Whether its own cells have shown a decimal comma.
    pub fn has_decimal_commas(&self) -> bool {
        self.ty.is_number() && self.precedent.is_some() && self.possible & OWN == 0
    }

    /// After the last cell, ends any doubt, perhaps with a note. `near_commas` if another column has decimal commas.
    pub fn settle(&mut self, near_commas: bool) -> Result<Option<LineError>, LineError> {
        let Some(doubt) = self.doubt.clone().filter(|_| self.is_in_doubt()) else {
            return Ok(None);
        };
        let (name, text) = (&self.column().name, excerpt(&doubt.text));
        // The options have left a choice only where this may be the file that `--save` put in place of theirs.
        let is_overruled = self.mark.is_some();
        let expects_points = self.setting.habits.usual_mark() == DecimalMark::Point && !near_commas;
        if doubt.is_plain && (is_overruled || expects_points) {
            self.narrow(OWN);
            let note = format_args!(
                "column `{name}` is plain CSV, as --save writes it, so \"{text}\" is a fraction despite \
                 --decimal-mark; if it is not, give the file the first line `sep=,`"
            );
            return Ok(is_overruled.then(|| LineError::new(doubt.line, note)));
        }
        let scope = self.setting.scope();
        let choices: Vec<_> = (self.readings(&doubt.text, self.possible))
            .map(|(_, notation, value)| format!("{} for {value}", notation.option(&scope)))
            .collect();
        let message = format_args!(
            "column `{name}` is ambiguous: no cell shows how to read \"{text}\"; give {}",
            choices.join(", or ")
        );
        Err(LineError::new(doubt.line, message))
    }

    #[cold]
    fn unreadable(&self, text: &str, cell: Cell<'_>) -> LineError {
        let mut others = self.readings(text, u16::MAX);
        let other = others.find(|(_, _, value)| value.ty() == Some(self.ty));
        let cause = match (other, &self.precedent) {
            (Some((bit, notation, value)), precedent)
                if !self.allows(notation) && (precedent.is_none() || bit != OWN) =>
            {
                let option = notation.option(&self.setting.scope());
                let rival = match (notation, self.order) {
                    (Notation::Number(_), _) => "--decimal-mark says otherwise",
                    (_, Some(_)) => "--date-order says otherwise",
                    (_, None) => "a date with points has the day first",
                };
                format!("{rival}; give {option} for {value}")
            }
            (Some(_), Some(Sample { line, text, .. })) => format!(
                "line {line} has \"{}\", which is another format; a column must keep to one",
                excerpt(text)
            ),
            _ if nulls::is_common_marker(text) && self.column().nullable => {
                let expected = notation::fault(self.ty, text);
                format!("{expected}; if it stands for null, give --null {text}")
            }
            _ => notation::fault(self.ty, text),
        };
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
