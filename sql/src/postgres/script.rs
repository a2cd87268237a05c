//! Puts the installation together.

use indexmap::IndexSet;
use tenet_runtime::plan::{Constraint, Operator, RelationId, Type};

use super::capture::{self, Capture};
use super::casing::Case;
use super::changes::NetChange;
use super::design::Design;
use super::dialect::Sql;
use super::names::Names;
use super::native::native;
use super::report::{note_violation, raise, witnesses};
use super::text::{Code, printable, string};
use super::upkeep::{SCHEMA_COMMENT, record, removal};
use super::{FORMAT, indexes, judge};
use crate::query::{Renderer, list};
use crate::{Script, Target, Unsupported, fingerprint};

/// What installs a target, in parts that run in one `READ COMMITTED` transaction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Installation {
    /// Waits for the tables' writers and shuts out new ones, then replaces any earlier installation of the name.
    pub enforcement: String,
    /// Fails if the rows that are there break a rule.
    pub validation: String,
    /// See [`Script::indexes`].
    pub indexes: Vec<String>,
}

impl Installation {
    /// Its tables and functions go in `schema`, which is made if need be.
    pub fn new(target: &Target<'_>, schema: &str) -> Result<Installation, Unsupported> {
        let names = &Names::new(target.name, schema);
        let design = &Design::new(target);
        let dialect = Sql {
            installed: Some(names.clone()),
        };
        let plain = &Renderer::new(target.plan, &dialect, target.catalog);
        let changes = NetChange {
            design,
            names,
            renderer: plain.clone(),
        };
        let renderer = &plain.with_changes(&changes);

        let mut rules = capture::tables(design, names);
        rules.extend(judge::statements(design, names, renderer)?);
        let validation = validation(design, names, renderer)?;
        let cases = Case::BOTH.into_iter().filter(|case| {
            let function = names.case(*case);
            rules
                .iter()
                .chain([&validation])
                .any(|text| text.contains(&function))
        });
        let cases: Vec<String> = cases.map(|case| case_function(names, case)).collect();

        let mut statements = vec![
            preconditions(design, plain, schema),
            removal(target.name, true),
        ];
        if target.catalog.is_none() {
            statements.extend(
                relations(target)
                    .into_iter()
                    .map(|id| alias(names, plain, id)),
            );
        }
        statements.extend(cases.into_iter().chain(rules));
        for (&relation, watched) in &design.watched {
            let capture = Capture {
                design,
                names,
                renderer,
                relation,
                watched,
            };
            statements.extend(capture.statements()?);
        }
        let indexes = indexes::statements(design, names, plain)?;
        statements.extend(indexes.iter().filter(|_| target.create_indexes).cloned());

        let about = [
            ("format", FORMAT.to_string()),
            ("catalog", target.catalog.is_some().to_string()),
            ("allow_existing", target.allow_existing.to_string()),
        ];
        let mut rules = Vec::new();
        for (_, constraint) in target.constraints() {
            let native = if native(target, constraint).is_some() {
                " native"
            } else {
                ""
            };
            rules.push((
                &*constraint.name,
                rule_fingerprint(target, constraint)? + native,
            ));
        }
        statements.push(with_system_path(record(names, &about, &rules)));
        Ok(Installation {
            enforcement: statements.join(";\n\n") + ";\n",
            validation,
            indexes,
        })
    }

    pub(super) fn into_script(self) -> Script {
        let Installation {
            enforcement,
            validation,
            indexes,
        } = self;
        let advice = indexes.iter().filter(|index| !enforcement.contains(*index));
        let advice: String = advice
            .map(|index| format!("-- {};\n", printable(index)))
            .collect();
        let advice = match advice.as_str() {
            "" => advice,
            _ => format!(
                "\n-- Unless the tables have them, the checks need these indexes:\n{advice}"
            ),
        };
        let text = format!(
            "-- Written by Tenet. Run it as the owner of the tables; it replaces what an earlier one installed.\n\
             BEGIN ISOLATION LEVEL READ COMMITTED;\nSET LOCAL client_min_messages = warning;\n\n\
             {enforcement}\n{validation}\nCOMMIT;\n{advice}"
        );
        Script { text, indexes }
    }
}

/// A digest of what a rule means over the target's tables, which other rules and the order of the spec do not affect.
pub fn rule_fingerprint(
    target: &Target<'_>,
    constraint: &Constraint,
) -> Result<String, Unsupported> {
    struct Named<'a>(&'a Target<'a>);
    impl crate::query::Changes for Named<'_> {
        fn inserted(&self, id: RelationId) -> Result<crate::query::Source, Unsupported> {
            let table = &self.0.plan.relation(id).table;
            Ok(crate::query::Source::Stored(format!("inserted({table})")))
        }
        fn deleted(&self, id: RelationId) -> Result<crate::query::Source, Unsupported> {
            let table = &self.0.plan.relation(id).table;
            Ok(crate::query::Source::Stored(format!("deleted({table})")))
        }
    }

    let dialect = Sql {
        installed: Some(Names::new("", "")),
    };
    let changes = Named(target);
    let renderer = Renderer::new(target.plan, &dialect, target.catalog).with_changes(&changes);
    let mut text = constraint.message.as_deref().unwrap_or_default().to_owned();
    for denial in &constraint.denials {
        text += &renderer
            .frame(&constraint.scope)
            .query(&denial.rule.body)?
            .exists();
    }
    Ok(fingerprint(&text))
}

/// The relations that the target's rules read.
fn relations(target: &Target<'_>) -> IndexSet<RelationId> {
    let read = target
        .constraints()
        .flat_map(|(_, constraint)| &constraint.polarity);
    read.map(|read| read.relation).collect()
}

/// Runs a statement with only the system's schema on the search path, and puts the path back.
fn with_system_path(statement: String) -> String {
    format!(
        "DO $$ BEGIN PERFORM pg_catalog.set_config('tenet.path', pg_catalog.current_setting('search_path'), true); END $$;\n\
         SET LOCAL search_path = pg_catalog, pg_temp;\n{statement};\n\
         DO $$ BEGIN PERFORM set_config('search_path', current_setting('tenet.path'), true); END $$"
    )
}

fn case_function(names: &Names, case: Case) -> String {
    format!(
        "CREATE OR REPLACE FUNCTION {}(text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS {}",
        names.case(case),
        Code::of([format!("RETURN {};", case.of("$1"))]).body(Code::default())
    )
}

/// A view is bound to its table as it is made, so the judge needs no search path that others could write to.
fn alias(names: &Names, renderer: &Renderer<'_>, id: RelationId) -> String {
    let columns = renderer.plan.relation(id).column_ids();
    format!(
        "CREATE VIEW {0} AS SELECT {1} FROM {2}",
        names.alias(renderer.plan, id),
        list(columns.map(|column| renderer.column_name(id, column))),
        renderer.table(id)
    )
}

/// Takes the locks, and refuses what cannot be guarded. The script may run long after it was written.
fn preconditions(design: &Design<'_>, renderer: &Renderer<'_>, schema: &str) -> String {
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
    code.line(format!(
        "PERFORM pg_advisory_xact_lock(hashtext('tenet'), hashtext({}));",
        string(target.name)
    ));
    for id in relations(target) {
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
    use tenet_runtime::plan::{Expr, Literal, Reduction};

    let constraints = target.constraints().map(|(_, constraint)| constraint);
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

fn validation<'a>(
    design: &Design<'a>,
    names: &Names,
    renderer: &Renderer<'a>,
) -> Result<String, Unsupported> {
    if design.target.allow_existing {
        return Ok(String::new());
    }
    let mut code = Code::of(["PERFORM set_config('timezone', 'UTC', true);"]);
    for (_, constraint) in design.target.constraints() {
        for query in renderer
            .audit(constraint)?
            .into_iter()
            .flat_map(|audit| audit.witnesses)
        {
            let described = witnesses(renderer, &query.rows, &query.shown, |_, _| true);
            code.line(format!("witnesses := {described};"));
            code.append(note_violation(names, design.plan(), constraint));
        }
    }
    code.when("broken IS NOT NULL", raise());
    let declarations =
        Code::of(["witnesses text; broken text[]; messages text[]; details text[];"]);
    Ok(with_system_path(format!("DO {}", code.body(declarations))) + ";\n")
}
