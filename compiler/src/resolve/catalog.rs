//! The declared sites, relations, items and views, by name.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{
    Column, ColumnId, List, Relation, RelationId, RelationKind, SiteId, Type,
};

use super::context::Context;
use super::types::Sort;
use crate::diagnostic::{Diagnostic, quote};
use crate::limits;
use crate::syntax::ast::{self, Declaration, Member, Name};

pub struct Catalog<'a> {
    pub sites: IndexSet<&'a str>,
    /// A position here is a [`RelationId`].
    pub entries: IndexMap<&'a str, Entry<'a>>,
}

pub struct Entry<'a> {
    /// All but its columns, whose types may not be known yet.
    pub relation: Relation,
    /// A position here is a [`ColumnId`].
    pub columns: IndexMap<&'a str, Slot>,
    pub view: Option<&'a ast::View>,
    /// Whether an error leaves it unclear what its columns are.
    pub is_broken: bool,
}

#[derive(Clone, Copy)]
pub struct Slot {
    /// [`Sort::Null`] while a view is being inferred, and `None` after an error.
    pub sort: Option<Sort>,
    pub nullable: bool,
}

impl<'a> Catalog<'a> {
    pub fn new(context: &Context, file: &'a ast::File) -> Self {
        let mut catalog = Catalog {
            sites: sites(context, file),
            entries: IndexMap::new(),
        };
        let mut tables = IndexMap::new();
        for declaration in &file.declarations {
            let (name, entry) = match declaration {
                Declaration::Relation(it) => (&it.name, catalog.stored(context, it)),
                Declaration::View(it) => (&it.name, view(context, it)),
                _ => continue,
            };
            if let Some(first) = catalog.entries.get_mut(name.text.as_str()) {
                first.is_broken = true;
                context.duplicate("relation, item or view", name);
                continue;
            }
            let Relation { site, table, .. } = &entry.relation;
            if let Some(other) = site.and_then(|site| tables.insert((site, table.clone()), name)) {
                let [this, other, table] = [&*name.text, &other.text, table].map(quote);
                let message = format!("{this} and {other} are both the table {table} of one site");
                let error = Diagnostic::error(name.span.clone(), message);
                context.report(error.hint("declare it once, with the columns of both"));
            }
            catalog.entries.insert(&name.text, entry);
        }
        catalog
    }

    pub fn find(&self, name: &str) -> Option<RelationId> {
        self.entries.get_index_of(name).map(RelationId::from)
    }

    pub fn entry(&self, id: RelationId) -> &Entry<'a> {
        &self.entries[id.index()]
    }

    pub fn entry_mut(&mut self, id: RelationId) -> &mut Entry<'a> {
        &mut self.entries[id.index()]
    }

    pub fn into_relations(self) -> Vec<Relation> {
        let column = |(name, slot): (&str, Slot)| Column {
            name: name.to_owned().into(),
            ty: slot.sort.unwrap_or(Sort::Null).ty(),
            nullable: slot.nullable,
        };
        let relation = |entry: Entry| Relation {
            columns: entry.columns.into_iter().map(column).collect(),
            ..entry.relation
        };
        self.entries.into_values().map(relation).collect()
    }

    fn stored(&self, context: &Context, written: &'a ast::Relation) -> Entry<'a> {
        let columns = written.members.iter().filter_map(|member| match member {
            Member::Column { name, ty, nullable } => {
                let (sort, nullable) = (column_type(context, ty).map(Sort::Of), *nullable);
                Some((name, Slot { sort, nullable }))
            }
            Member::Key { .. } => None,
        });
        let mut entry = Entry::new(context, &written.name, columns);
        (entry.relation.kind, entry.relation.key) = if written.is_item {
            (RelationKind::Item, Some(List::default()))
        } else {
            (RelationKind::Table, key(context, written, &entry))
        };
        entry.relation.site = self.site(context, written);
        entry.relation.global = written.global;
        if let Some(table) = &written.table {
            entry.relation.table = table.text.clone().into();
        }
        entry
    }

    fn site(&self, context: &Context, written: &ast::Relation) -> Option<SiteId> {
        match &written.site {
            Some(site) => match self.sites.get_index_of(site.text.as_str()) {
                Some(index) => Some(index.into()),
                None => context.unknown("there is no site", site, self.sites.iter().copied()),
            },
            None if self.sites.len() == 1 => Some(SiteId(0)),
            None => {
                let name = &written.name;
                let after = if written.is_item { "type" } else { "name" };
                let message = format!("{} does not say which site it is at", quote(&name.text));
                let hint = format!("there are several sites, so add `at SITE` after its {after}");
                context.fail_with_hint(&name.span, message, hint)
            }
        }
    }
}

impl<'a> Entry<'a> {
    fn new(context: &Context, name: &Name, slots: impl Iterator<Item = (&'a Name, Slot)>) -> Self {
        let mut columns = IndexMap::new();
        let mut is_broken = false;
        for (column, slot) in slots {
            if columns.insert(column.text.as_str(), slot).is_some() {
                context.duplicate("column", column);
                is_broken = true;
            }
        }
        if columns.len() > limits::COLUMNS {
            let (quoted, limit) = (quote(&name.text), limits::COLUMNS);
            let message = format!("{quoted} has more than {limit} columns");
            let error = Diagnostic::error(name.span.clone(), message);
            context.report(error.hint("list only the columns that the rules need"));
            is_broken = true;
        }
        let relation = Relation {
            name: name.text.clone().into(),
            kind: RelationKind::View,
            site: None,
            table: name.text.clone().into(),
            global: false,
            columns: List::default(),
            key: None,
        };
        Entry {
            relation,
            columns,
            view: None,
            is_broken,
        }
    }

    pub fn column(&self, context: &Context, name: &Name) -> Option<ColumnId> {
        if self.is_broken {
            return None;
        }
        let found = self.columns.get_index_of(name.text.as_str());
        found.map(ColumnId::from).or_else(|| {
            let what = format!("{} has no column", quote(&self.relation.name));
            context.unknown(&what, name, self.columns.keys().copied())
        })
    }
}

fn sites<'a>(context: &Context, file: &'a ast::File) -> IndexSet<&'a str> {
    let mut sites = IndexSet::new();
    for declaration in &file.declarations {
        if let Declaration::Sites(names) = declaration {
            for name in names {
                if !sites.insert(name.text.as_str()) {
                    context.duplicate("site", name);
                }
            }
        }
    }
    if sites.is_empty() {
        sites.insert("main");
    }
    sites
}

fn view<'a>(context: &Context, written: &'a ast::View) -> Entry<'a> {
    let unknown = Slot {
        sort: Some(Sort::Null),
        nullable: false,
    };
    let columns = written.columns.iter().map(|name| (name, unknown));
    Entry {
        view: Some(written),
        ..Entry::new(context, &written.name, columns)
    }
}

fn key(context: &Context, written: &ast::Relation, entry: &Entry) -> Option<List<ColumnId>> {
    let mut keys = written.members.iter().filter_map(|member| match member {
        Member::Key { span, columns } => Some((span, columns)),
        Member::Column { .. } => None,
    });
    let (_, names) = keys.next()?;
    for (span, _) in keys {
        let message = format!("{} already has a key", quote(&written.name.text));
        let hint = "state further uniqueness as a constraint";
        context.report(Diagnostic::error(span.clone(), message).hint(hint));
    }
    let mut columns = IndexSet::new();
    for name in names {
        let column = entry.column(context, name);
        if column.is_some_and(|column| !columns.insert(column)) {
            let message = format!("{} is in the key twice", quote(&name.text));
            context.report(Diagnostic::error(name.span.clone(), message));
        }
    }
    Some(columns.into_iter().collect())
}

fn column_type(context: &Context, name: &Name) -> Option<Type> {
    if let Some(ty) = Type::ALL.into_iter().find(|ty| ty.name() == name.text) {
        return Some(ty);
    }
    let meant = match name.text.to_lowercase().as_str() {
        "integer" | "bigint" | "smallint" | "serial" => Type::Int,
        "numeric" | "money" => Type::Decimal,
        "real" | "double" => Type::Float,
        "string" | "varchar" | "char" => Type::Text,
        "boolean" => Type::Bool,
        "datetime" | "timestamptz" => Type::Timestamp,
        _ => return context.unknown("there is no type", name, Type::ALL.map(Type::name)),
    };
    let message = format!("there is no type {}", quote(&name.text));
    context.fail_with_hint(&name.span, message, format!("did you mean `{meant}`?"))
}
