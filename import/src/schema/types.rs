//! SQL's types and collations as the language's.

use sqlparser::tokenizer::Token;
use tenet_runtime::plan::Type;

use super::Schema;
use crate::omission::excerpt;
use crate::text::{Cursor, Tokens};
use crate::{Dialect, Result};

/// A type, with the way that the database compares it.
#[derive(Clone)]
pub(crate) struct Sort {
    pub ty: Type,
    pub collation: Collation,
}

/// How far the database's comparison of a text is from the language's, nearest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Collation {
    /// By code point.
    #[default]
    Exact,
    /// Equality is exact, but this decides the order.
    Ordered(String),
    /// Under this, different texts can be equal.
    Inexact(String),
}

/// A type with what it asks of its values.
#[derive(Clone)]
pub(crate) struct Domain {
    pub sort: Result<Sort>,
    pub not_null: bool,
    pub checks: Vec<Tokens>,
    /// Its values, if it is an enumeration.
    pub labels: Option<Vec<String>>,
}

impl Domain {
    pub(super) fn plain(sort: Result<Sort>) -> Domain {
        Domain {
            sort,
            not_null: false,
            checks: Vec::new(),
            labels: None,
        }
    }

    pub(super) fn enumeration(labels: Cursor<'_>, collation: Collation) -> Result<Domain> {
        let labels = labels
            .items()
            .map(|mut label| label.name())
            .collect::<Result<_>>()?;
        let collation = collation.max(Collation::Ordered("the order of an enumeration".to_owned()));
        let sort = Ok(Sort {
            ty: Type::Text,
            collation,
        });
        Ok(Domain {
            labels: Some(labels),
            ..Domain::plain(sort)
        })
    }
}

/// The name of a type in lower case, without quotes, sizes, signs or a default schema.
pub(super) fn spelling(declared: &str) -> String {
    let declared = declared.to_lowercase().replace(['"', '`'], "");
    let before = declared.split('(').next().unwrap_or_default();
    let after = declared.rsplit_once(')').map_or("", |(_, after)| after);
    let words = before.split_whitespace().chain(after.split_whitespace());
    let words: Vec<&str> = words
        .filter(|word| !matches!(*word, "unsigned" | "signed" | "zerofill"))
        .collect();
    let name = words.join(" ");
    name.trim_start_matches("public.")
        .trim_start_matches("pg_catalog.")
        .to_owned()
}

fn built_in(name: &str, dialect: Dialect) -> Option<Type> {
    let has =
        |parts: &[&str]| dialect == Dialect::Sqlite && parts.iter().any(|part| name.contains(part));
    Some(match name {
        "int" | "integer" | "smallint" | "bigint" | "tinyint" | "mediumint" | "int2" | "int4"
        | "int8" => Type::Int,
        "serial" | "smallserial" | "bigserial" | "serial2" | "serial4" | "serial8" => Type::Int,
        "numeric" | "decimal" | "dec" | "number" => Type::Decimal,
        "real" | "float" | "float4" | "float8" | "double" | "double precision" => Type::Float,
        "text" | "tinytext" | "mediumtext" | "longtext" | "clob" | "citext" | "string" => {
            Type::Text
        }
        "varchar" | "character varying" | "char varying" | "nvarchar" | "varchar2" => Type::Text,
        "char" | "character" | "nchar" | "bpchar" => Type::Text,
        "bool" | "boolean" => Type::Bool,
        "date" => Type::Date,
        "timestamp" | "timestamptz" | "datetime" => Type::Timestamp,
        "timestamp with time zone" | "timestamp without time zone" => Type::Timestamp,
        "uuid" => Type::Uuid,
        // SQLite takes any name, and goes by what it contains.
        _ if has(&["int"]) => Type::Int,
        _ if has(&["uuid", "guid"]) => Type::Uuid,
        _ if has(&["char", "clob", "text", "json"]) => Type::Text,
        _ if has(&["real", "floa", "doub"]) => Type::Float,
        _ if has(&["dec", "num", "money"]) => Type::Decimal,
        "year" if dialect == Dialect::Mariadb => Type::Int,
        "set" if dialect == Dialect::Mariadb => Type::Text,
        _ => return None,
    })
}

pub(super) fn unknown_type(declared: &str) -> String {
    match declared {
        "" => "it has no declared type".to_owned(),
        _ => format!("the language has no type like `{}`", excerpt(declared)),
    }
}

impl Schema {
    /// What a type's name stands for.
    pub fn domain(&self, declared: &str, collation: Option<&str>) -> Domain {
        let name = spelling(declared);
        let known = self.domains.get(&name).cloned();
        let mut domain = known.unwrap_or_else(|| {
            let ty = built_in(
                if name.ends_with(".citext") {
                    "citext"
                } else {
                    &name
                },
                self.dialect,
            )
            .ok_or_else(|| unknown_type(declared));
            let mut domain = Domain::plain(ty.map(|ty| self.sort(ty, &name, collation)));
            domain.not_null = name.contains("serial");
            domain
        });
        if let (Ok(sort), Some(_)) = (&mut domain.sort, collation) {
            *sort = self.sort(sort.ty, &name, collation);
        }
        domain
    }

    /// The type that a column or a domain is declared with.
    pub(super) fn declared(&self, ty: Cursor<'_>, collation: Option<&str>) -> Result<Domain> {
        let mut rest = ty;
        if rest.eat("ENUM") && matches!(rest.peek(), Some(Token::LParen)) {
            return Domain::enumeration(rest.group()?, self.collation(collation));
        }
        let declared = ty.text();
        let is_bool = self.dialect == Dialect::Mariadb
            && matches!(&*declared.to_lowercase(), "tinyint(1)" | "bit(1)");
        Ok(self.domain(if is_bool { "boolean" } else { &declared }, collation))
    }

    pub(super) fn sort(&self, ty: Type, name: &str, collation: Option<&str>) -> Sort {
        let collation = match ty {
            Type::Text if name.ends_with("citext") => Collation::Inexact("`citext`".to_owned()),
            Type::Text => self.collation(collation),
            _ => Collation::Exact,
        };
        Sort { ty, collation }
    }

    /// The collation with this name, or else the default.
    pub fn collation(&self, name: Option<&str>) -> Collation {
        let lower = name.unwrap_or("default").to_lowercase();
        let described = match name {
            Some(name) if lower != "default" => format!("the collation `{name}`"),
            _ => "the database's default collation".to_owned(),
        };
        match (self.dialect, &*lower) {
            _ if self.inexact_collations.contains(&lower) => Collation::Inexact(described),
            (_, "c" | "posix" | "ucs_basic" | "binary" | "c.utf8" | "c.utf-8" | "pg_c_utf8") => {
                Collation::Exact
            }
            (
                _,
                "utf8mb4_nopad_bin" | "utf8mb3_nopad_bin" | "ascii_nopad_bin" | "utf8mb4_0900_bin",
            ) => Collation::Exact,
            (Dialect::Standard | Dialect::Sqlite, "default") => Collation::Exact,
            (Dialect::Postgres, _) => Collation::Ordered(described),
            _ => Collation::Inexact(described),
        }
    }
}
