//! Compares a spec's relations with the real tables.

use tenet_runtime::Plan;
use tenet_runtime::plan::{Relation, RelationId, SiteId};
use tenet_sql::catalog::Table;
use tenet_sql::{Catalog, Dialect};

use crate::Error;

/// The relations and items that a site stores.
pub(crate) fn relations_at(
    plan: &Plan,
    site: SiteId,
) -> impl Iterator<Item = (RelationId, &Relation)> {
    plan.stored_relations()
        .filter(move |(_, relation)| relation.site == Some(site))
}

/// Fails with every table and column that is missing, or has a type that cannot be read as declared.
pub(crate) fn compare(
    plan: &Plan,
    site: SiteId,
    catalog: &Catalog,
    dialect: &dyn Dialect,
) -> Result<(), Error> {
    let mut ways = Vec::new();
    for (_, relation) in relations_at(plan, site) {
        match catalog.find(&relation.table) {
            Some(table) => ways.extend(compare_columns(relation, table, dialect)),
            None => ways.push(missing_table(relation, catalog)),
        }
    }
    mismatch(plan, site, ways)
}

/// Fails if there is any way in which a site differs from the spec.
pub(crate) fn mismatch(plan: &Plan, site: SiteId, mut ways: Vec<String>) -> Result<(), Error> {
    if plan.sites.len() > 1 {
        for way in &mut ways {
            *way = format!("site `{}`: {way}", plan.sites[site.index()]);
        }
    }
    match ways.is_empty() {
        true => Ok(()),
        false => Err(Error::Mismatch(ways)),
    }
}

fn missing_table(relation: &Relation, catalog: &Catalog) -> String {
    let wanted = &relation.table;
    let is_alike = |table: &&Table| {
        let name = &table.name.name;
        name.eq_ignore_ascii_case(wanted) || name.eq_ignore_ascii_case(&format!("{wanted}s"))
    };
    match catalog.tables.iter().find(is_alike) {
        Some(table) => {
            let name = if table.needs_schema {
                table.name.to_string()
            } else {
                table.name.name.clone()
            };
            format!(
                "there is no table `{wanted}`; if `{name}` is meant, declare the relation with `table \"{name}\"`"
            )
        }
        None => format!("there is no table `{wanted}`"),
    }
}

fn compare_columns(relation: &Relation, table: &Table, dialect: &dyn Dialect) -> Vec<String> {
    let differences = relation.columns.iter().filter_map(|column| {
        let (table_name, name) = (&relation.table, &column.name);
        let Some(real) = table.column(name) else {
            return Some(format!("table `{table_name}` has no column `{name}`"));
        };
        if dialect.can_read(real, column.ty) {
            return None;
        }
        let remedy = match real.ty {
            Some(ty) => format!("declare it as `{ty}`"),
            None => "the language has no such type, so leave it out".to_owned(),
        };
        Some(format!(
            "column `{name}` of table `{table_name}` is {}, which cannot be read as `{}`; {remedy}",
            real.declared_type, column.ty
        ))
    });
    differences.collect()
}
