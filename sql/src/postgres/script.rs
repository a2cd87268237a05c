//! Puts the installation together.

use std::collections::HashSet;

use tenet_runtime::plan::{Constraint, RelationId};

use super::capture::{self, Capture};
use super::casing::Case;
use super::changes::NetChange;
use super::design::{Design, relations, ruled_relations};
use super::dialect::Sql;
use super::gates::Gates;
use super::names::Names;
use super::native::native;
use super::preconditions::preconditions;
use super::report::{note_violation, raise, witnesses};
use super::text::{Code, printable};
use super::upkeep::{record, removal};
use super::{FORMAT, branch, indexes, judge, unguardable};
use crate::query::{Changes, Renderer, Source, list};
use crate::{Script, Target, Unsupported, fingerprint};

/// What the record has in place of a rule's fingerprint, if the coordinator enforces it.
const COORDINATED: &str = "coordinated";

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
        let ruled = ruled_relations(target).into_iter();
        if let Some(reason) = ruled
            .filter_map(|id| target.table(id))
            .find_map(unguardable)
        {
            return Err(reason);
        }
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
        rules.extend(branch::statements(names, &target.terms().stamp()));
        rules.extend(Gates::new(target, names, plain).statements()?);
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
            ("judges", (!design.watched.is_empty()).to_string()),
            ("terms", target.terms().text()),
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
        let coordinated = target.coordinated();
        rules.extend(coordinated.map(|rule| (&*rule.name, COORDINATED.to_owned())));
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
        let made: HashSet<&str> = enforcement.split(";\n\n").collect();
        let advice = indexes
            .iter()
            .filter(|index| !made.contains(index.as_str()));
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
    impl Changes for Named<'_> {
        fn inserted(&self, id: RelationId) -> Result<Source, Unsupported> {
            let table = &self.0.plan.relation(id).table;
            Ok(Source::Stored(format!("inserted({table})")))
        }
        fn deleted(&self, id: RelationId) -> Result<Source, Unsupported> {
            let table = &self.0.plan.relation(id).table;
            Ok(Source::Stored(format!("deleted({table})")))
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
