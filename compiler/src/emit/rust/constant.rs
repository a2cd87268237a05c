//! Plan data as a constant Rust expression, derived from how it serializes.

use std::collections::BTreeSet;
use std::fmt::Error;

use heck::ToUpperCamelCase;
use serde::ser::{self, Impossible, Serialize};

use super::names::raw_if_keyword;

/// The longest expression that is kept on one line.
const WIDTH: usize = 80;

/// The expression, and the types of `tenet_runtime::plan` that it names.
pub(super) fn constant(value: &impl Serialize) -> Result<(String, BTreeSet<&'static str>), Error> {
    let mut writer = Writer::default();
    Ok((indented(&value.serialize(&mut writer)?), writer.types))
}

/// Indents once at the end, since doing it for each group would copy the text as often as it is deep.
fn indented(expression: &str) -> String {
    let (mut text, mut depth) = (String::with_capacity(expression.len() * 3), 0);
    for line in expression.split_inclusive('\n') {
        depth -= usize::from(line.starts_with([')', ']', '}']));
        text.extend(std::iter::repeat_n("    ", depth));
        text.push_str(line);
        depth += usize::from(!line.ends_with(",\n"));
    }
    text
}

pub(super) fn string_literal(text: &str) -> String {
    let escape = |c: char| match c {
        '\'' => c.to_string(),
        // Before a digit, `\0` looks like an octal escape.
        '\0' => c.escape_unicode().to_string(),
        _ => c.escape_debug().to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

#[derive(Default)]
struct Writer {
    types: BTreeSet<&'static str>,
}

impl Writer {
    fn ty(&mut self, name: &'static str) -> &'static str {
        self.types.insert(name);
        name
    }

    fn variant(&mut self, ty: &'static str, variant: &str) -> String {
        format!("{}::{}", self.ty(ty), variant.to_upper_camel_case())
    }

    fn group(&mut self, open: String, close: &'static str) -> Result<Group<'_>, Error> {
        let (writer, parts) = (self, Vec::new());
        Ok(Group {
            writer,
            open,
            parts,
            close,
        })
    }
}

/// Parts between brackets.
struct Group<'a> {
    writer: &'a mut Writer,
    open: String,
    parts: Vec<String>,
    close: &'static str,
}

impl Group<'_> {
    fn push(
        &mut self,
        field: Option<&str>,
        value: &(impl Serialize + ?Sized),
    ) -> Result<(), Error> {
        let value = value.serialize(&mut *self.writer)?;
        self.parts.push(match field {
            Some(field) => format!("{}: {value}", raw_if_keyword(field)),
            None => value,
        });
        Ok(())
    }

    fn finish(self) -> String {
        let Group {
            open, parts, close, ..
        } = self;
        if parts.iter().map(|part| part.len() + 2).sum::<usize>() + open.len() <= WIDTH {
            return format!("{open}{}{close}", parts.join(", "));
        }
        let (open, close) = (open.trim_end(), close.trim_start());
        [open, "\n", &parts.join(",\n"), ",\n", close].concat()
    }
}

macro_rules! groups {
    ($($kind:ident :: $method:ident($($field:ident)?);)*) => {$(
        impl ser::$kind for Group<'_> {
            type Ok = String;
            type Error = Error;

            fn $method<T>(&mut self, $($field: &'static str,)? value: &T) -> Result<(), Error>
            where
                T: Serialize + ?Sized,
            {
                self.push(None$(.or(Some($field)))?, value)
            }

            $(
                /// JSON leaves out only empty lists.
                fn skip_field(&mut self, $field: &'static str) -> Result<(), Error> {
                    self.push(Some($field), &[(); 0][..])
                }
            )?

            fn end(self) -> Result<String, Error> {
                Ok(self.finish())
            }
        }
    )*};
}

groups! {
    SerializeSeq::serialize_element();
    SerializeTuple::serialize_element();
    SerializeTupleStruct::serialize_field();
    SerializeTupleVariant::serialize_field();
    SerializeStruct::serialize_field(field);
    SerializeStructVariant::serialize_field(field);
}

macro_rules! primitives {
    ($($method:ident($ty:ty))*) => {$(
        fn $method(self, value: $ty) -> Result<String, Error> {
            Ok(format!("{value:?}"))
        }
    )*};
}

type Name = &'static str;

impl<'a> ser::Serializer for &'a mut Writer {
    type Ok = String;
    type Error = Error;
    type SerializeSeq = Group<'a>;
    type SerializeTuple = Group<'a>;
    type SerializeTupleStruct = Group<'a>;
    type SerializeTupleVariant = Group<'a>;
    type SerializeStruct = Group<'a>;
    type SerializeStructVariant = Group<'a>;
    type SerializeMap = Impossible<String, Error>;

    primitives! {
        serialize_bool(bool) serialize_char(char) serialize_f32(f32) serialize_f64(f64)
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
    }

    fn serialize_str(self, text: &str) -> Result<String, Error> {
        Ok(format!(
            "{}({})",
            self.variant("Text", "borrowed"),
            string_literal(text)
        ))
    }

    fn serialize_none(self) -> Result<String, Error> {
        Ok("None".to_owned())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<String, Error> {
        Ok(format!("Some({})", value.serialize(self)?))
    }

    fn serialize_unit(self) -> Result<String, Error> {
        Ok("()".to_owned())
    }

    fn serialize_unit_struct(self, ty: Name) -> Result<String, Error> {
        Ok(self.ty(ty).to_owned())
    }

    fn serialize_unit_variant(self, ty: Name, _: u32, variant: Name) -> Result<String, Error> {
        Ok(self.variant(ty, variant))
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        ty: Name,
        value: &T,
    ) -> Result<String, Error> {
        Ok(format!("{}({})", self.ty(ty), value.serialize(self)?))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        ty: Name,
        _: u32,
        variant: Name,
        value: &T,
    ) -> Result<String, Error> {
        Ok(format!(
            "{}({})",
            self.variant(ty, variant),
            value.serialize(self)?
        ))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Group<'a>, Error> {
        let open = self.variant("List", "static") + "(&[";
        self.group(open, "])")
    }

    fn serialize_tuple(self, _: usize) -> Result<Group<'a>, Error> {
        self.group("(".to_owned(), ")")
    }

    fn serialize_tuple_struct(self, ty: Name, _: usize) -> Result<Group<'a>, Error> {
        let open = format!("{}(", self.ty(ty));
        self.group(open, ")")
    }

    fn serialize_tuple_variant(
        self,
        ty: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<Group<'a>, Error> {
        let open = self.variant(ty, variant) + "(";
        self.group(open, ")")
    }

    fn serialize_struct(self, ty: Name, _: usize) -> Result<Group<'a>, Error> {
        let open = format!("{} {{ ", self.ty(ty));
        self.group(open, " }")
    }

    fn serialize_struct_variant(
        self,
        ty: Name,
        _: u32,
        variant: Name,
        _: usize,
    ) -> Result<Group<'a>, Error> {
        let open = self.variant(ty, variant) + " { ";
        self.group(open, " }")
    }

    fn serialize_bytes(self, _: &[u8]) -> Result<String, Error> {
        Err(Error)
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Self::SerializeMap, Error> {
        Err(Error)
    }
}
