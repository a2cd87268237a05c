//! The classes that a history is in, with the evidence against the others.

pub mod json;
pub mod people;

use std::fmt;

use tenet_schedule::{History, Judgement, Op};

use crate::wording::{Printable, excerpt};

/// A correctness criterion.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Class {
    Serializable,
    #[value(alias = "two_level")]
    TwoLevel,
    #[value(alias = "view_based")]
    ViewBased,
    Priority,
}

impl Class {
    /// `None` where it cannot be decided.
    pub fn holds(self, judgement: &Judgement) -> Option<bool> {
        match self {
            Class::Serializable => Some(judgement.is_serializable()),
            Class::TwoLevel => Some(judgement.is_two_level()),
            Class::ViewBased => judgement.is_view_based(),
            Class::Priority => Some(judgement.is_priority()),
        }
    }
}

/// Displays the event at a position in the textbook form.
pub struct Short<'a>(pub &'a History, pub usize);

impl fmt::Display for Short<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Short(history, position) = *self;
        let event = &history.events()[position];
        let arguments = match &event.op {
            Op::Read(item, value) | Op::Write(item, value) => {
                let value = value
                    .iter()
                    .map(|it| format!(", {}", excerpt(&it.to_string())));
                format!(
                    "({}{})",
                    history.item_name(*item),
                    value.collect::<String>()
                )
            }
            Op::Step(step) => {
                let site = &history.plan().sites[step.site.index()];
                format!("({} at {site})", step.kind)
            }
            Op::Begin(_) if !history.is_global(event.transaction) => "(local)".to_owned(),
            _ => String::new(),
        };
        let letter = &event.op.name()[..1];
        let name = history.transaction_name(event.transaction);
        let gap = match name.starts_with(|c: char| c.is_lowercase()) {
            true => "_",
            false => "",
        };
        f.pad(&Printable(&format!("{letter}{gap}{name}{arguments}")).to_string())
    }
}
