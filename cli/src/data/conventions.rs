//! The options that settle what a table leaves open.

use std::str::FromStr;

use clap::ValueEnum;
use tenet_runtime::Plan;

use super::notation::{DateOrder, DecimalMark};
use crate::failure::Failure;

/// What databases write for null in their text exports.
pub const NULL_MARKER: &str = r"\N";

const HEADING: &str = "Reading files";

#[derive(clap::Args, Default)]
pub struct Conventions {
    /// How to read a column that has only dates like 03/04/2024: dmy or mdy
    #[arg(long, value_name = "[RELATION[.COLUMN]=]ORDER", help_heading = HEADING)]
    date_order: Vec<Scoped<DateOrder>>,

    /// How to read a column that has only numbers like 1,234: point or comma
    #[arg(long, value_name = "[RELATION[.COLUMN]=]MARK", help_heading = HEADING)]
    decimal_mark: Vec<Scoped<DecimalMark>>,

    /// What stands for null in a table; '' for an empty cell only [default: \N]
    #[arg(long, value_name = "TEXT", allow_negative_numbers = true, help_heading = HEADING)]
    null: Option<String>,
}

/// A choice for one column, for one relation, or for all.
#[derive(Clone)]
struct Scoped<T> {
    scope: Option<String>,
    choice: T,
}

impl<T: ValueEnum> FromStr for Scoped<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (scope, choice) = match text.rsplit_once('=') {
            Some((scope, choice)) => (Some(scope.to_owned()), choice),
            None => (None, text),
        };
        let choice = T::from_str(choice, true).map_err(|_| {
            let choices = T::value_variants().iter().filter_map(T::to_possible_value);
            let names: Vec<_> = choices.map(|it| it.get_name().to_owned()).collect();
            format!("expected {}", names.join(" or "))
        })?;
        Ok(Scoped { scope, choice })
    }
}

/// The choice with the narrowest scope that covers a column.
fn chosen<T: Copy>(choices: &[Scoped<T>], relation: &str, column: &str) -> Option<T> {
    let own = format!("{relation}.{column}");
    let scopes = [Some(own.as_str()), Some(relation), None];
    let given = |scope| choices.iter().rfind(|it| it.scope.as_deref() == scope);
    scopes.into_iter().find_map(given).map(|it| it.choice)
}

impl Conventions {
    pub(super) fn date_order(&self, relation: &str, column: &str) -> Option<DateOrder> {
        chosen(&self.date_order, relation, column)
    }

    pub(super) fn decimal_mark(&self, relation: &str, column: &str) -> Option<DecimalMark> {
        chosen(&self.decimal_mark, relation, column)
    }

    /// The text that stands for null without quotes. It is empty if none does.
    pub(super) fn null_marker(&self) -> &str {
        self.null.as_deref().unwrap_or(NULL_MARKER)
    }

    pub(super) fn is_null_declared(&self) -> bool {
        self.null.is_some()
    }

    /// Refuses a misspelt scope, for which a wider choice would silently stand in.
    pub(super) fn check_scopes(&self, plan: &Plan) -> Result<(), Failure> {
        let orders = self.date_order.iter().map(|it| &it.scope);
        let marks = self.decimal_mark.iter().map(|it| &it.scope);
        let exists = |scope: &str| {
            plan.stored_relations().any(|(_, relation)| {
                let rest = scope.strip_prefix(&*relation.name);
                let column = rest.and_then(|rest| rest.strip_prefix('.'));
                rest == Some("") || column.is_some_and(|it| relation.column_named(it).is_some())
            })
        };
        match orders.chain(marks).flatten().find(|scope| !exists(scope)) {
            Some(scope) => Err(Failure::new(format_args!(
                "an option names `{scope}`, which is neither a RELATION nor a RELATION.COLUMN of the spec"
            ))),
            None => Ok(()),
        }
    }
}
