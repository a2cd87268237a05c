//! Writes the plan's expressions and queries as SQL.
//!
//! A [`Renderer`] says where each relation's rows are, and a [`Frame`] what each variable of one scope stands
//! for. The bindings that a deleted row may have made violate a rule are, in a row trigger:
//!
//! ```text
//! let mut frame = renderer.frame(&constraint.scope);
//! frame.bind(check.row, renderer.stored_row(relation, "OLD")?);
//! let violated = frame.check(&denial.rule, check)?.exists();
//! ```
//!
//! For a batch of rows, [`Frame::range`] takes the place of `bind`. Aliases are numbered and never come from
//! the spec, and the names of `WITH` tables start with `tenet_`.

mod audit;
mod copies;
mod frame;
mod select;
mod source;
mod views;

pub use audit::{AuditQuery, WitnessQuery};
pub use frame::{Frame, Shown};
pub use select::{Select, all, any, column, list, named};
pub use source::{Changes, Renderer, Row, Source};
