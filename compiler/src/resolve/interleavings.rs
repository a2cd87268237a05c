//! Checks the names in `transaction` and `forbid` declarations.

use indexmap::{IndexMap, IndexSet};

use super::context::Context;
use crate::diagnostic::{Diagnostic, quote};
use crate::syntax::ast::{Declaration, Element, File, Pattern, PatternKind};

/// The steps of each transaction type.
type Transactions<'a> = IndexMap<&'a str, IndexSet<&'a str>>;

pub fn check(context: &Context, file: &File) {
    let transactions = transactions(context, file);
    let mut names = IndexSet::new();
    for declaration in &file.declarations {
        if let Declaration::Forbid(forbid) = declaration {
            if !names.insert(&forbid.name.text) {
                context.duplicate("`forbid`", &forbid.name);
            }
            check_element(context, &transactions, &forbid.first);
            check_pattern(context, &transactions, &forbid.rest);
        }
    }
}

fn transactions<'a>(context: &Context, file: &'a File) -> Transactions<'a> {
    let mut transactions = Transactions::new();
    for declaration in &file.declarations {
        if let Declaration::Transaction(transaction) = declaration {
            let name = transaction.name.text.as_str();
            if transactions.contains_key(name) {
                context.duplicate("transaction", &transaction.name);
            }
            let mut steps = IndexSet::new();
            for step in &transaction.steps {
                if !steps.insert(step.text.as_str()) {
                    context.duplicate("step", step);
                }
            }
            transactions.entry(name).or_default().extend(steps);
        }
    }
    transactions
}

fn check_pattern(context: &Context, transactions: &Transactions, pattern: &Pattern) {
    if let PatternKind::Element(element) = &pattern.kind {
        check_element(context, transactions, element);
    }
    for part in &pattern.parts {
        check_pattern(context, transactions, part);
    }
}

fn check_element(context: &Context, transactions: &Transactions, element: &Element) {
    if let Some(third) = element.steps.get(2) {
        let message = "an element names one step or two";
        context.report(Diagnostic::error(third.span.clone(), message));
    }
    let name = &element.transaction;
    let Some(steps) = transactions.get(name.text.as_str()) else {
        context.unknown::<()>(
            "there is no transaction",
            name,
            transactions.keys().copied(),
        );
        return;
    };
    for step in &element.steps {
        if !steps.contains(step.text.as_str()) {
            let what = format!("{} has no step", quote(&name.text));
            context.unknown::<()>(&what, step, steps.iter().copied());
        }
    }
}
