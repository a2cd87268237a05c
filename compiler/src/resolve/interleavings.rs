//! Resolves `transaction` and `forbid` declarations.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{Element, StepTypeId, TransactionType};

use super::context::{Context, all};
use crate::diagnostic::quote;
use crate::spec::{Forbid, Pattern};
use crate::syntax::ast::{self, Declaration, PatternKind};
use crate::syntax::on_one_line;

pub fn resolve(context: &Context, file: &ast::File) -> (Vec<TransactionType>, Vec<Forbid>) {
    let types = Types::new(context, file);
    let mut names = IndexSet::new();
    let mut forbids = Vec::new();
    for declaration in &file.declarations {
        if let Declaration::Forbid(forbid) = declaration {
            if !names.insert(&forbid.name.text) {
                context.duplicate("`forbid`", &forbid.name);
            }
            forbids.extend(types.forbid(forbid));
        }
    }
    let transactions = types.steps.iter().map(|(name, steps)| TransactionType {
        name: name.to_string().into(),
        steps: steps.iter().map(|step| step.to_string().into()).collect(),
    });
    (transactions.collect(), forbids)
}

struct Types<'a> {
    context: &'a Context<'a>,
    /// The steps of each transaction type.
    steps: IndexMap<&'a str, IndexSet<&'a str>>,
}

impl<'a> Types<'a> {
    fn new(context: &'a Context<'a>, file: &'a ast::File) -> Self {
        let mut types = IndexMap::<_, IndexSet<_>>::new();
        for declaration in &file.declarations {
            if let Declaration::Transaction(transaction) = declaration {
                let name = transaction.name.text.as_str();
                if types.contains_key(name) {
                    context.duplicate("transaction", &transaction.name);
                }
                let mut steps = IndexSet::new();
                for step in &transaction.steps {
                    if !steps.insert(step.text.as_str()) {
                        context.duplicate("step", step);
                    }
                }
                types.entry(name).or_default().extend(steps);
            }
        }
        Types {
            context,
            steps: types,
        }
    }

    fn forbid(&self, written: &ast::Forbid) -> Option<Forbid> {
        let (first, rest) = (self.element(&written.first), self.pattern(&written.rest));
        let span = written.first.transaction.span.start..written.rest.span.end;
        Some(Forbid {
            name: written.name.text.clone().into(),
            span: written.name.span.clone(),
            text: on_one_line(self.context.text(&span)),
            first: first?,
            rest: rest?,
        })
    }

    fn pattern(&self, written: &ast::Pattern) -> Option<Pattern> {
        let mut parts = all(written.parts.iter().map(|part| self.pattern(part)))?;
        let (optional, many) = match &written.kind {
            PatternKind::Element(it) => return Some(Pattern::One(Some(self.element(it)?))),
            PatternKind::Any => return Some(Pattern::One(None)),
            PatternKind::Group => return parts.pop(),
            PatternKind::Sequence => return Some(Pattern::Sequence(parts)),
            PatternKind::Choice => return Some(Pattern::Choice(parts)),
            PatternKind::ZeroOrMore => (true, true),
            PatternKind::OneOrMore => (false, true),
            PatternKind::Optional => (true, false),
        };
        Some(Pattern::Repeat {
            part: Box::new(parts.pop()?),
            optional,
            many,
        })
    }

    fn element(&self, written: &ast::Element) -> Option<Element> {
        let context = self.context;
        if let Some(third) = written.steps.get(2) {
            context.fail::<()>(&third.span, "an element names one step or two");
        }
        let name = &written.transaction;
        let Some((id, _, steps)) = self.steps.get_full(name.text.as_str()) else {
            return context.unknown("there is no transaction", name, self.steps.keys().copied());
        };
        let step = |step: &ast::Name| {
            let id = steps.get_index_of(step.text.as_str());
            id.map(StepTypeId::from).or_else(|| {
                let what = format!("{} has no step", quote(&name.text));
                context.unknown(&what, step, steps.iter().copied())
            })
        };
        let steps = all(written.steps.iter().map(step))?;
        Some(Element {
            transaction: id.into(),
            first: *steps.first()?,
            last: steps.get(1).copied(),
        })
    }
}
