//! Every value as one 64-bit word. Two values of one type are equal exactly when their words are.

use std::borrow::Cow;
use std::cmp::Ordering;

use uuid::Uuid;

use super::{Texts, decimal};
use crate::Timestamp;
use crate::plan::Type;
use crate::value::{Value, date_of, days_of};

pub(crate) type Word = u64;

/// Why a value has no word.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Unfit {
    WrongType,
    OutOfRange,
}

/// The word of a value that is not null. A decimal also carries [`decimal::WRITTEN_SCALE`].
#[inline]
pub(crate) fn encode(
    value: &Value<'_>,
    ty: Type,
    mut intern: impl FnMut(&str) -> Word,
) -> Result<Word, Unfit> {
    match (value, ty) {
        (Value::Int(x), Type::Int) => Ok(*x as Word),
        (Value::Text(x), Type::Text) => Ok(intern(x)),
        _ => encode_rarer(value, ty, &mut intern),
    }
}

fn encode_rarer(
    value: &Value<'_>,
    ty: Type,
    intern: &mut dyn FnMut(&str) -> Word,
) -> Result<Word, Unfit> {
    let word = match (value, ty) {
        (Value::Int(x), Type::Decimal) => Some(decimal::encode((*x).into(), 0, intern)),
        (Value::Decimal(x), Type::Decimal) => {
            Some(decimal::encode(x.mantissa(), x.scale(), intern) | Word::from(x.scale()))
        }
        (Value::Float(x), Type::Float) => of_float(*x),
        (Value::Bool(x), Type::Bool) => Some(Word::from(*x)),
        (Value::Date(x), Type::Date) => days_of(*x).map(|days| days as Word),
        (Value::Timestamp(x), Type::Timestamp) => Some(x.as_microsecond() as Word),
        (Value::Uuid(x), Type::Uuid) => {
            Some(intern(x.simple().encode_lower(&mut Uuid::encode_buffer())))
        }
        _ => return Err(Unfit::WrongType),
    };
    word.ok_or(Unfit::OutOfRange)
}

pub(crate) fn decode(word: Word, ty: Type, texts: &impl Texts) -> Value<'_> {
    let value = match ty {
        Type::Int => Some(Value::Int(word as i64)),
        Type::Decimal => Some(decimal::decode(word, texts)),
        Type::Float => Some(Value::Float(f64::from_bits(word))),
        Type::Text => Some(Value::Text(Cow::Borrowed(texts.text(word)))),
        Type::Bool => Some(Value::Bool(word != 0)),
        Type::Date => date_of(word as i64).map(Value::Date),
        Type::Timestamp => Timestamp::from_microsecond(word as i64).map(Value::Timestamp),
        Type::Uuid => Uuid::try_parse(texts.text(word)).ok().map(Value::Uuid),
    };
    value.unwrap_or(Value::Null)
}

/// The word of a finite float. Adding zero turns -0 into 0.
pub(crate) fn of_float(x: f64) -> Option<Word> {
    x.is_finite().then(|| (x + 0.0).to_bits())
}

#[inline]
pub(crate) fn compare(ty: Type, a: Word, b: Word, texts: &impl Texts) -> Ordering {
    match ty {
        Type::Int | Type::Bool | Type::Date | Type::Timestamp => (a as i64).cmp(&(b as i64)),
        _ => compare_rarer(ty, a, b, texts),
    }
}

fn compare_rarer(ty: Type, a: Word, b: Word, texts: &impl Texts) -> Ordering {
    match ty {
        _ if a == b => Ordering::Equal,
        Type::Float => f64::from_bits(a).total_cmp(&f64::from_bits(b)),
        Type::Decimal => decimal::compare(a, b, texts),
        // The order of UTF-8 bytes is that of code points.
        _ => texts.text(a).cmp(texts.text(b)),
    }
}

/// Whether words of this type may point into a pool.
pub(crate) fn is_pooled(ty: Type) -> bool {
    matches!(ty, Type::Text | Type::Uuid | Type::Decimal)
}

/// The same value, with its pool id, if it has one, replaced.
pub(crate) fn map_id(word: Word, ty: Type, replace: impl FnOnce(Word) -> Word) -> Word {
    match ty {
        Type::Text | Type::Uuid => replace(word),
        Type::Decimal => decimal::map_id(word, replace),
        _ => word,
    }
}
