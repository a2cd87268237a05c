//! What the script makes sure of before it changes anything.

use tenet_runtime::plan::{Expr, Literal, Operator, Reduction, RelationId, Type};

use super::design::{Design, ruled_relations};
use super::names::Names;
use super::text::{Code, printable, string};
use super::upkeep::{SCHEMA_COMMENT, await_coordinators};
use crate::Target;
use crate::query::Renderer;

/// Takes the locks, and refuses what cannot be guarded. The script may run long after it was written.
pub(super) fn preconditions(design: &Design<'_>, renderer: &Renderer<'_>, schema: &str) -> String {
    let target = &design.target;
    let refuse = |message: &str, value: &str| {
        Code::of([format!(
            "RAISE feature_not_supported USING MESSAGE = format({}, {value});",
            string(message)
        )])
    };
    let mut code = Code::default();
    code.when(
        "CAST(current_setting('server_version_num') AS integer) < 130000",
        refuse(
            "Tenet needs PostgreSQL 13 or later, not %s",
            "current_setting('server_version')",
        ),
    );
    let encodings = match counts_characters(target) {
        true => "'UTF8'",
        false => "'UTF8', 'SQL_ASCII', 'LATIN1'",
    };
    code.when(
        &format!("getdatabaseencoding() NOT IN ({encodings})"),
        refuse(
            "these rules need a database in UTF8, not %s",
            "getdatabaseencoding()",
        ),
    );
    if target.plan.sites.len() > 1 || !target.delegated.is_empty() {
        code.when(
            "current_setting('max_prepared_transactions') = '0'",
            refuse(
                "the coordinator needs two-phase commit, but max_prepared_transactions is 0; \
                 run ALTER SYSTEM SET max_prepared_transactions = %s, and restart the server",
                "current_setting('max_connections')",
            ),
        );
    }
    code.line(format!(
        "PERFORM pg_advisory_xact_lock(hashtext('tenet'), hashtext({}));",
        string(target.name)
    ));
    code.append(await_coordinators(target.name));
    for id in ruled_relations(target) {
        let table = renderer.table(id);
        code.line(format!("LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE;"));
        code.line(format!(
            "tables := tables || CAST({} AS regclass);",
            string(&table)
        ));
        if target.catalog.is_none() {
            code.append(column_types(renderer, id));
        }
    }
    let mut each = Code::default();
    each.when(
        "EXISTS (SELECT FROM pg_class WHERE relkind NOT IN ('r', 'p') \
         AND (oid = own OR oid IN (SELECT relid FROM pg_partition_tree(own))))",
        refuse("%s is not an ordinary table, or has a partition that is not, so triggers cannot guard it", "own"),
    );
    each.when(
        "EXISTS (SELECT FROM pg_inherits JOIN pg_class ON oid = inhparent WHERE oid = own AND relkind = 'r')",
        refuse("other tables inherit from %s, and triggers do not; use partitions", "own"),
    );
    each.when(
        "row_security_active(own)",
        refuse("row-level security hides rows of %s from this role; install as a role with BYPASSRLS, or as the owner without FORCE ROW LEVEL SECURITY", "own"),
    );
    code.block("FOREACH own IN ARRAY tables LOOP", each, "END LOOP;");
    let quoted = Names::new(target.name, schema).schema;
    code.when(
        &format!("to_regnamespace({}) IS NULL", string(&quoted)),
        Code::of([
            format!("CREATE SCHEMA {quoted};"),
            format!("COMMENT ON SCHEMA {quoted} IS {};", string(SCHEMA_COMMENT)),
        ]),
    );
    format!(
        "DO {}",
        code.body(Code::of(["tables regclass[] := '{}';", "own regclass;"]))
    )
}

/// Refuses columns that a cast would silently round or reinterpret. The union turns a domain into its base type.
fn column_types(renderer: &Renderer<'_>, id: RelationId) -> Code {
    let relation = renderer.plan.relation(id);
    let mut code = Code::default();
    for column in relation.column_ids() {
        let ty = relation.column(column).ty;
        let allowed = match ty {
            Type::Int => "int2, int4, int8",
            Type::Decimal => "int2, int4, int8, numeric",
            Type::Float => "int2, int4, int8, numeric, float4, float8",
            Type::Timestamp => "timestamp, timestamptz",
            Type::Date => "date",
            Type::Bool | Type::Text | Type::Uuid => continue,
        };
        let (table, name) = (renderer.table(id), renderer.column_name(id, column));
        let message = printable(&format!(
            "column {name} of {table} does not have the type {ty}"
        ));
        code.when(
            &format!("pg_typeof((SELECT t.{name} FROM {table} AS t WHERE false UNION SELECT NULL)) <> ALL (CAST('{{{allowed}}}' AS regtype[]))"),
            Code::of([format!("RAISE datatype_mismatch USING MESSAGE = {};", string(&message))]),
        );
    }
    code
}

/// Whether the plan has an operator that needs the database to know where a character ends.
fn counts_characters(target: &Target<'_>) -> bool {
    let constraints = target.rules();
    let rules =
        constraints.flat_map(|c| c.denials.iter().map(move |d| (&c.scope, &d.rule, &[][..])));
    let branches = target
        .plan
        .strata
        .iter()
        .flat_map(|stratum| &stratum.branches);
    let mut found = false;
    for (scope, rule, head) in rules.chain(branches.map(|b| (&b.scope, &b.rule, &*b.head))) {
        let inner = scope.subqueries.iter().flat_map(|subquery| {
            let value = match &subquery.reduction {
                Reduction::Aggregate(aggregate) => Some(&aggregate.value),
                _ => None,
            };
            subquery.query.all_conditions().chain(value)
        });
        for expr in rule.body.all_conditions().chain(head).chain(inner) {
            expr.walk(&mut |part| {
                found |= match part {
                    Expr::Apply(Operator::Lower | Operator::Upper | Operator::Length, _) => true,
                    Expr::Apply(Operator::Like, sides) => {
                        matches!(sides.last(), Some(Expr::Literal(Literal::Text(p))) if p.contains('_'))
                    }
                    _ => false,
                }
            });
        }
    }
    found
}
