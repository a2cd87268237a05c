//! Writes a schema as a spec.

use std::collections::{BTreeMap, HashSet};

use tenet_compiler::written_name;

use crate::omission::is_unprintable;
use crate::schema::{Label, RuleKind, Schema, Table};
use crate::term::{Term, quoted};
use crate::translate::{Purpose, Translator};
use crate::{Import, Omission, Options, Result};

const WIDTH: usize = 100;

/// Leaves room under the language's limit for a prefix and a number.
const LONGEST_NAME: usize = 100;

struct Declaration {
    text: String,
    line: Option<u64>,
    subject: String,
    relations: usize,
    rules: usize,
}

struct Writer<'s> {
    schema: &'s Schema,
    purpose: Purpose,
    /// The name of each table's relation.
    relations: Vec<String>,
    rule_names: HashSet<String>,
    declarations: Vec<Declaration>,
    omissions: Vec<Omission>,
}

pub(crate) fn write(schema: &Schema, options: &Options) -> Import {
    let mut writer = Writer {
        schema,
        purpose: Purpose::Spec {
            ignore_collations: options.ignore_collations,
        },
        relations: relation_names(&schema.tables),
        rule_names: HashSet::new(),
        declarations: Vec::new(),
        omissions: schema.omissions.clone(),
    };
    for (position, table) in schema.tables.iter().enumerate() {
        writer.table(position, table);
    }
    for assertion in &schema.assertions {
        let formula = Translator::new(schema, writer.purpose).assertion(&assertion.condition);
        let label = &assertion.label;
        writer.constraint(label, None, format!("assertion `{}`", label.name), formula);
    }
    writer.remove_what_does_not_compile();
    writer.omissions.sort_by_key(|omission| omission.line);

    let mut spec = format!("-- Imported from {}.\n", schema.dialect);
    if options.ignore_collations {
        spec += "-- Text is compared by code point here, whatever its collation in the database.\n";
    }
    if !writer.omissions.is_empty() {
        spec += "--\n-- Not translated:\n";
        spec.extend(
            writer
                .omissions
                .iter()
                .map(|omission| format!("--   {omission}\n")),
        );
    }
    spec += &writer.body();
    Import {
        spec,
        relations: writer.declarations.iter().map(|it| it.relations).sum(),
        rules: writer.declarations.iter().map(|it| it.rules).sum(),
        omissions: writer.omissions,
    }
}

/// A table keeps its name unless that of another schema's has a better claim.
fn relation_names(tables: &[Table]) -> Vec<String> {
    let (mut taken, mut names) = (HashSet::new(), vec![String::new(); tables.len()]);
    let mut order: Vec<usize> = (0..tables.len()).collect();
    order.sort_by_key(|&position| tables[position].name.needs_schema);
    for position in order {
        let name = &tables[position].name;
        names[position] = claim(&mut taken, &name.name, name.schema.as_deref());
    }
    names
}

/// The name if it is free, or else with the prefix, or else with a number.
fn claim(taken: &mut HashSet<String>, name: &str, prefix: Option<&str>) -> String {
    let tidy = |name: &str| -> String {
        name.chars()
            .take(LONGEST_NAME)
            .map(|c| if is_unprintable(c) { '_' } else { c })
            .collect()
    };
    let name = tidy(name);
    let prefixed = prefix
        .map(tidy)
        .filter(|prefix| !name.starts_with(prefix))
        .map(|prefix| format!("{prefix}_{name}"));
    let numbered = (2..).map(|number| format!("{}_{number}", prefixed.as_ref().unwrap_or(&name)));
    let mut candidates = [name.clone()]
        .into_iter()
        .chain(prefixed.clone())
        .chain(numbered);
    candidates
        .find(|name| !name.is_empty() && taken.insert(name.clone()))
        .unwrap_or_default()
}

impl Writer<'_> {
    fn table(&mut self, position: usize, table: &Table) {
        let (real_name, mut members) = (table.name.to_string(), Vec::new());
        for column in &table.columns {
            let (name, optional) = (
                written_name(&column.name),
                if column.nullable { "?" } else { "" },
            );
            match &column.sort {
                Ok(sort) => members.push(format!("{name}: {}{optional}", sort.ty)),
                Err(reason) => self.omit(
                    column.line,
                    format!("column `{real_name}.{}`", column.name),
                    reason,
                ),
            }
        }
        let subject = format!("table `{real_name}`");
        if members.is_empty() || real_name.contains(is_unprintable) {
            return self.omit(
                table.line,
                subject,
                "a spec cannot name it or any of its columns, so its rules are left out too",
            );
        }

        let (mut rules, mut constraints) = (0, Vec::new());
        for rule in &table.rules {
            let subject = format!(
                "{} `{}` of `{real_name}`",
                noun(&rule.kind),
                rule.label.name
            );
            let formula = Translator::new(self.schema, self.purpose).rule(position, &rule.kind);
            if let Some(collation) = formula
                .as_ref()
                .ok()
                .and_then(|formula| formula.weaker_than.as_ref())
            {
                let reason = format!(
                    "the spec refuses identical texts, but not those that are equal only under {collation}"
                );
                self.omit(rule.label.line, format!("part of {subject}"), &reason);
            }
            let key = match &rule.kind {
                RuleKind::Unique(unique) if unique.primary && formula.is_ok() && rules == 0 => {
                    table.key_columns(unique)
                }
                _ => None,
            };
            if let Some(key) = key {
                let names: Vec<_> = key
                    .iter()
                    .map(|&column| written_name(&table.columns[column].name))
                    .collect();
                members.push(format!("key ({})", names.join(", ")));
                rules = 1;
            } else {
                constraints.push((rule, subject, formula.map(|formula| formula.term)));
            }
        }

        let text = relation(&self.relations[position], &real_name, &members);
        self.declarations.push(Declaration {
            text,
            line: table.line,
            subject,
            relations: 1,
            rules,
        });
        for (rule, subject, formula) in constraints {
            self.constraint(&rule.label, Some(&table.name.name), subject, formula);
        }
    }

    fn constraint(
        &mut self,
        label: &Label,
        table: Option<&str>,
        subject: String,
        formula: Result<Term>,
    ) {
        let formula = match formula {
            Ok(formula) => formula.print(&self.relations),
            Err(reason) => return self.omit(label.line, subject, &reason),
        };
        let name = claim(&mut self.rule_names, &label.name, table);
        let remarks: String = label
            .remarks
            .iter()
            .map(|remark| format!("-- {remark}\n"))
            .collect();
        let text = format!("{remarks}constraint {}:\n  {formula};", written_name(&name));
        self.declarations.push(Declaration {
            text,
            line: label.line,
            subject,
            relations: 0,
            rules: 1,
        });
    }

    fn omit(&mut self, line: Option<u64>, subject: String, reason: &str) {
        self.omissions.push(Omission::new(line, subject, reason));
    }

    /// Each declaration after an empty line.
    fn body(&self) -> String {
        self.declarations
            .iter()
            .map(|it| format!("\n{}\n", it.text))
            .collect()
    }

    /// The compiler has the last word, on its limits above all.
    fn remove_what_does_not_compile(&mut self) {
        while !self.declarations.is_empty()
            && let Err(diagnostics) = tenet_compiler::compile("", &self.body())
        {
            let mut line = 0;
            let last_lines: Vec<usize> = self
                .declarations
                .iter()
                .map(|it| {
                    line += it.text.lines().count() + 1;
                    line
                })
                .collect();
            let errors = diagnostics.iter().filter(|it| it.is_error());
            let at = |line| {
                last_lines
                    .partition_point(|&last| last < line)
                    .min(last_lines.len() - 1)
            };
            let faults: BTreeMap<usize, &str> = errors
                .map(|error| (at(error.line()), error.message()))
                .collect();
            if faults.is_empty() {
                return;
            }
            for (position, message) in faults.into_iter().rev() {
                let Declaration { line, subject, .. } = self.declarations.remove(position);
                self.omit(
                    line,
                    subject,
                    &format!("its translation does not compile: {message}"),
                );
            }
        }
    }
}

fn noun(rule: &RuleKind) -> &'static str {
    match rule {
        RuleKind::Unique(unique) if unique.primary => "primary key",
        RuleKind::Unique(_) => "unique key",
        RuleKind::Reference(_) => "foreign key",
        RuleKind::Check { .. } => "check",
        RuleKind::OneOf { .. } => "enumeration",
        RuleKind::Refused(_) => "constraint",
    }
}

fn relation(name: &str, table: &str, members: &[String]) -> String {
    let mut head = format!("relation {}", written_name(name));
    if name != table {
        head += &format!(" table {}", quoted(table, '"'));
    }
    let line = format!("{head} ({});", members.join(", "));
    match line.chars().count() <= WIDTH {
        true => line,
        false => format!("{head} (\n  {}\n);", members.join(",\n  ")),
    }
}
