//! Sums up a request, so that one sent again can be told from another under the same id.
//!
//! Digests are stored, so what goes into one must be the same in every release.

use std::fmt::Write;

use tenet_runtime::Plan;
use tenet_runtime::plan::ColumnId;
use tenet_sql::fingerprint;

use super::changes::Verb;
use super::submit::Work;
use crate::Parameter;
use crate::datum::Datum;

pub(super) fn digest(plan: &Plan, work: &[Work<'_>]) -> String {
    let mut text = String::new();
    let mut add = |tag: char, part: &str| {
        let _ = write!(text, "{tag}{}:{part}", part.len());
    };
    for action in work {
        match action {
            Work::Change(change) => {
                let relation = plan.relation(change.relation);
                let verb = match change.verb {
                    Verb::Insert => 'I',
                    Verb::Update | Verb::Assign => 'U',
                    Verb::Delete => 'D',
                };
                add(verb, &relation.name);
                let name = |column: &ColumnId| &*relation.column(*column).name;
                let selection = change
                    .selection
                    .iter()
                    .map(|(id, value)| ('w', name(id), value));
                let set = change.set.iter().map(|(id, value)| ('s', name(id), value));
                let mut cells: Vec<_> = selection.chain(set).collect();
                cells.sort_unstable();
                for (role, column, value) in cells {
                    add(role, column);
                    add(
                        if *value == Datum::Null { '0' } else { 'v' },
                        &value.canonical(),
                    );
                }
            }
            Work::Step(step) => {
                add('S', &plan.sites[step.site.index()]);
                add('q', &step.sql);
                for parameter in &step.parameters {
                    match parameter {
                        Parameter::Null => add('0', ""),
                        Parameter::Bool(truth) => add('b', &truth.to_string()),
                        Parameter::Number(number) => add('n', number),
                        Parameter::Text(text) => add('t', text),
                    }
                }
            }
        }
    }
    fingerprint(&text)
}
