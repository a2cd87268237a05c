//! The struct of one relation, item or view, with its implementations.

use tenet_runtime::Plan;
use tenet_runtime::plan::{Column, ColumnId, Relation, RelationId, RelationKind, Type};

use super::ALLOW;
use super::names::{field_names, raw_if_keyword};
use crate::print::escaped;

const COLUMN_ID: &str = "::tenet_runtime::plan::ColumnId";

pub(super) struct Record<'a> {
    id: RelationId,
    relation: &'a Relation,
    name: String,
    /// `<'a>` if it borrows text.
    generics: &'static str,
    fields: Vec<String>,
}

impl<'a> Record<'a> {
    pub(super) fn new(plan: &'a Plan, id: RelationId, name: String) -> Self {
        let relation = plan.relation(id);
        let columns: Vec<&str> = relation.columns.iter().map(|c| &*c.name).collect();
        let borrows = relation.columns.iter().any(|c| c.ty == Type::Text);
        let generics = if borrows { "<'a>" } else { "" };
        let fields = field_names(&columns);
        Record {
            id,
            relation,
            name,
            generics,
            fields,
        }
    }

    pub(super) fn code(&self) -> String {
        let mut parts = vec![self.declaration()];
        if self.relation.kind == RelationKind::Table {
            parts.push(self.constants());
        }
        parts.push(self.record());
        match self.relation.kind {
            RelationKind::View => {}
            RelationKind::Item => parts.extend([self.stored(), self.marker("Item")]),
            RelationKind::Table => {
                parts.extend([self.stored(), self.marker("Table")]);
                parts.extend(self.relation.key.as_deref().map(|key| self.keyed(key)));
            }
        }
        parts.iter().map(|part| format!("\n{part}\n")).collect()
    }

    fn declaration(&self) -> String {
        let Record {
            name,
            generics,
            relation,
            ..
        } = self;
        let what = match relation.kind {
            RelationKind::Table => "A row of the relation",
            RelationKind::Item => "The item",
            RelationKind::View => "A row of the view",
        };
        let has_float = relation.columns.iter().any(|c| c.ty == Type::Float);
        let total = if has_float { "" } else { ", Eq, Ord, Hash" };
        let fields = self.each(relation.column_ids(), |_, field, column| {
            let (doc, ty) = (code_span(&column.name), rust_type(column, "'a"));
            format!("    /// The column {doc}.\n    pub {field}: {ty},\n")
        });
        format!(
            "/// {what} {}.
{ALLOW}
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd{total})]
pub struct {name}{generics} {{
{}}}",
            code_span(&relation.name),
            fields.concat()
        )
    }

    fn constants(&self) -> String {
        let Record { name, generics, .. } = self;
        let constants = self.each(self.relation.column_ids(), |id, _, column| {
            format!(
                "    /// The column {}.\n    pub const {}: typed::Column<Self, {}> = typed::Column::at({});\n",
                code_span(&column.name),
                self.fields[id.index()].to_uppercase(),
                rust_type(column, "'a"),
                id.0
            )
        });
        format!(
            "{ALLOW}\nimpl{generics} {name}{generics} {{\n{}}}",
            constants.concat()
        )
    }

    fn record(&self) -> String {
        let fields = self.each(self.relation.column_ids(), |id, field, _| {
            format!("            {field}: typed::field(&row, {})?,\n", id.0)
        });
        format!(
            "{} {{
    type Spec = Spec;
    const RELATION: ::tenet_runtime::plan::RelationId = ::tenet_runtime::plan::RelationId({});

    #[inline]
    fn read(row: ::tenet_runtime::Row<'a>) -> Option<Self> {{
        Some(Self {{
{}        }})
    }}
}}",
            self.header("Record"),
            self.id.0,
            fields.concat()
        )
    }

    fn stored(&self) -> String {
        let fields = self.each(self.relation.column_ids(), |_, field, _| {
            format!("self.{field}")
        });
        format!(
            "{} {{
    #[inline]
    fn values(self) -> impl typed::Values<'a> {{
{}
    }}
}}",
            self.header("Stored"),
            values(&fields)
        )
    }

    fn keyed(&self, key: &[ColumnId]) -> String {
        let columns = || key.iter().copied();
        let types = self.each(columns(), |_, _, column| rust_type(column, "'k"));
        let ids = self.each(columns(), |id, _, _| format!("{COLUMN_ID}({})", id.0));
        let fields = self.each(columns(), |_, field, _| format!("self.{field}"));
        let parts: Vec<String> = match key.len() {
            1 => vec!["key".to_owned()],
            size => (0..size)
                .map(|position| format!("key.{position}"))
                .collect(),
        };
        format!(
            "{} {{
    type Key<'k> = {};
    const KEY: &'static [{COLUMN_ID}] = &[{}];

    #[inline]
    fn key(self) -> Self::Key<'a> {{
        {}
    }}

    #[inline]
    fn key_values<'k>(key: Self::Key<'k>) -> impl typed::Values<'k> {{
{}
    }}
}}",
            self.header("Keyed"),
            tuple(&types),
            ids.join(", "),
            tuple(&fields),
            values(&parts)
        )
    }

    fn marker(&self, name: &str) -> String {
        let Record {
            name: ty, generics, ..
        } = self;
        let lifetime = if generics.is_empty() { "'_" } else { "'a" };
        format!("impl{generics} typed::{name}<{lifetime}> for {ty}{generics} {{}}")
    }

    fn header(&self, name: &str) -> String {
        format!(
            "impl<'a> typed::{name}<'a> for {}{}",
            self.name, self.generics
        )
    }

    fn each(
        &self,
        columns: impl Iterator<Item = ColumnId>,
        print: impl Fn(ColumnId, &str, &Column) -> String,
    ) -> Vec<String> {
        let field = |id: ColumnId| raw_if_keyword(&self.fields[id.index()]);
        columns
            .map(|id| print(id, &field(id), self.relation.column(id)))
            .collect()
    }
}

fn rust_type(column: &Column, lifetime: &str) -> String {
    let ty = match column.ty {
        Type::Int => "i64",
        Type::Decimal => "::tenet_runtime::Decimal",
        Type::Float => "f64",
        Type::Text => &format!("&{lifetime} str"),
        Type::Bool => "bool",
        Type::Date => "::tenet_runtime::Date",
        Type::Timestamp => "::tenet_runtime::Timestamp",
        Type::Uuid => "::tenet_runtime::Uuid",
    };
    match column.nullable {
        true => format!("Option<{ty}>"),
        false => ty.to_owned(),
    }
}

fn tuple(parts: &[String]) -> String {
    match parts {
        [only] => only.clone(),
        _ => format!("({})", parts.join(", ")),
    }
}

fn values(fields: &[String]) -> String {
    let line = |field| format!("            typed::Field::into_value({field}),\n");
    format!(
        "        [\n{}        ]",
        fields.iter().map(line).collect::<String>()
    )
}

/// The text as Markdown code, so that rustdoc finds no link, HTML or test in it.
fn code_span(text: &str) -> String {
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest + 1);
    let space = if longest > 0 { " " } else { "" };
    format!("{fence}{space}{}{space}{fence}", escaped(text))
}
