//! The Rust types of columns.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use crate::plan::ColumnId;
use crate::{Date, Decimal, Row, Timestamp, Uuid, Value};

/// The Rust type of a column. An `Option` is that of a column that allows null.
pub trait Field<'a>: Sized {
    /// It as a value.
    fn into_value(self) -> Value<'a>;

    /// The value as this type, or `None` if it has another.
    fn from_value(value: Value<'a>) -> Option<Self>;
}

macro_rules! fields {
    ($($variant:ident($ty:ty)),*) => {$(
        impl<'a> Field<'a> for $ty {
            #[inline]
            fn into_value(self) -> Value<'a> {
                Value::$variant(self)
            }

            #[inline]
            fn from_value(value: Value<'a>) -> Option<Self> {
                match value {
                    Value::$variant(x) => Some(x),
                    _ => None,
                }
            }
        }
    )*};
}

fields! {
    Int(i64), Float(f64), Bool(bool), Date(Date), Timestamp(Timestamp), Uuid(Uuid)
}

impl<'a> Field<'a> for Decimal {
    #[inline]
    fn into_value(self) -> Value<'a> {
        Value::Decimal(self)
    }

    /// A view can compute a number that is too large for this type. It arrives as text, and saturates.
    #[inline]
    fn from_value(value: Value<'a>) -> Option<Self> {
        match value {
            Value::Decimal(x) => Some(x),
            Value::Text(digits) if digits.starts_with('-') => Some(Decimal::MIN),
            Value::Text(_) => Some(Decimal::MAX),
            _ => None,
        }
    }
}

impl<'a> Field<'a> for &'a str {
    #[inline]
    fn into_value(self) -> Value<'a> {
        Value::Text(Cow::Borrowed(self))
    }

    /// The engine always lends its text.
    #[inline]
    fn from_value(value: Value<'a>) -> Option<Self> {
        match value {
            Value::Text(Cow::Borrowed(text)) => Some(text),
            _ => None,
        }
    }
}

impl<'a, T: Field<'a>> Field<'a> for Option<T> {
    #[inline]
    fn into_value(self) -> Value<'a> {
        self.map_or(Value::Null, T::into_value)
    }

    #[inline]
    fn from_value(value: Value<'a>) -> Option<Self> {
        match value {
            Value::Null => Some(None),
            value => T::from_value(value).map(Some),
        }
    }
}

/// A column of the rows `R` that holds a `T`, such as `Order::TOTAL`.
pub struct Column<R, T> {
    id: ColumnId,
    types: PhantomData<fn() -> (R, T)>,
}

/// A column of the rows `R` with a value, to select rows by or to set.
#[derive(Clone, Debug)]
pub struct Cell<'a, R> {
    pub(super) entry: (ColumnId, Value<'a>),
    row: PhantomData<fn() -> R>,
}

impl<R, T> Column<R, T> {
    /// The column at this position. Generated code has a constant for each.
    #[doc(hidden)]
    pub const fn at(position: u32) -> Self {
        let (id, types) = (ColumnId(position), PhantomData);
        Column { id, types }
    }

    /// Its id, for the untyped engine.
    pub const fn id(self) -> ColumnId {
        self.id
    }

    /// This column with a value.
    #[inline]
    pub fn is<'a>(self, value: T) -> Cell<'a, R>
    where
        T: Field<'a>,
    {
        let (entry, row) = ((self.id, value.into_value()), PhantomData);
        Cell { entry, row }
    }
}

impl<R, T> Clone for Column<R, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R, T> Copy for Column<R, T> {}

impl<R, T> fmt::Debug for Column<R, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

/// One column of a row, for generated code.
#[doc(hidden)]
#[inline]
pub fn field<'a, T: Field<'a>>(row: &Row<'a>, position: u32) -> Option<T> {
    T::from_value(row.get(ColumnId(position)))
}
