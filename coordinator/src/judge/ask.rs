//! Questions to the sites. Each is asked once, and those of a large check are sent together.
//!
//! Once a check has had a few answers, a search that needs another notes its question and goes on to the next row.
//! The questions are then sent, and the search runs again. It may note as many as it has had answers, so there are few
//! rounds, and at most half the questions turn out to have been needless.

use std::collections::HashMap;

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{SiteId, Type};

use super::rows::Rows;
use super::search::Frame;
use super::ship::Shipment;
use super::{Judge, Judged, Stop};
use crate::Refusal;
use crate::datum::{Datum, Row};
use crate::site::session::Argument;

/// How many questions a check asks one at a time.
const FEW: usize = 8;

/// How many go to a site in one message.
const BATCH: usize = 500;

/// A site, a query and the values of its parameters.
type Question<'p> = (SiteId, &'p str, Vec<Datum>);

/// A query, and the values that it has yet to be sent with.
type Waiting<'p> = (&'p Shipment, IndexSet<Vec<Datum>>);

#[derive(Default)]
pub(super) struct Questions<'p> {
    answers: HashMap<Question<'p>, Rows>,
    /// Whether a question may be put off, with [`Stop::Later`].
    may_wait: bool,
    waiting: IndexMap<(SiteId, &'p str), Waiting<'p>>,
    put_off: usize,
}

impl Questions<'_> {
    /// Whether enough have been put off for this round.
    pub fn are_enough(&self) -> bool {
        self.put_off >= self.answers.len().max(FEW)
    }
}

impl<'p> Judge<'p> {
    /// A site's answer. `None` if a parameter overflows.
    pub(super) fn ask(
        &mut self,
        frame: &mut Frame<'p>,
        shipment: &'p Shipment,
    ) -> Judged<Option<Rows>> {
        let values = self.values(frame, shipment.parameters.iter().map(|(expr, _)| expr))?;
        if values.contains(&Datum::Overflow) {
            return Ok(None);
        }
        let (question, questions) = ((shipment.site, &*shipment.sql, values), &mut self.questions);
        if let Some(answer) = questions.answers.get(&question) {
            return Ok(Some(answer.clone()));
        }
        if questions.may_wait && questions.answers.len() >= FEW {
            let (site, sql, values) = question;
            let entry = questions.waiting.entry((site, sql));
            let (_, waiting) = entry.or_insert_with(|| (shipment, IndexSet::new()));
            questions.put_off += usize::from(waiting.insert(values));
            return Err(Stop::Later);
        }
        self.send(shipment, std::slice::from_ref(&question.2))?;
        Ok(self.questions.answers.get(&question).cloned())
    }

    /// Does some work for each row, until it says to stop. The work must bear being begun again.
    pub(super) fn in_rounds(
        &mut self,
        mut rows: Vec<Row>,
        mut work: impl FnMut(&mut Self, &Row) -> Judged<bool>,
    ) -> Judged<bool> {
        while !rows.is_empty() {
            let mut unfinished = Vec::new();
            for row in rows {
                let done = match self.questions.are_enough() {
                    true => Err(Stop::Later),
                    false => self.patiently(true, |judge| work(judge, &row)),
                };
                match done {
                    Err(Stop::Later) => unfinished.push(row),
                    Ok(false) => {}
                    stopped => return stopped,
                }
            }
            self.questions.put_off = 0;
            for (shipment, waiting) in std::mem::take(&mut self.questions.waiting).into_values() {
                for batch in Vec::from_iter(waiting).chunks(BATCH) {
                    self.send(shipment, batch)?;
                }
            }
            rows = unfinished;
        }
        Ok(false)
    }

    /// Does work that would be costly or wrong to begin again, and so gets its answers at once.
    pub(super) fn at_once<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.patiently(false, work)
    }

    fn patiently<T>(&mut self, may_wait: bool, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.questions.may_wait, may_wait);
        let result = work(self);
        self.questions.may_wait = before;
        result
    }

    fn send(&mut self, shipment: &'p Shipment, batch: &[Vec<Datum>]) -> Judged<()> {
        let arguments = |values: &Vec<Datum>| -> Vec<Argument> {
            let types = shipment.parameters.iter().map(|(_, ty)| *ty);
            types.zip(values.iter().map(Datum::text)).collect()
        };
        let calls: Vec<_> = batch.iter().map(arguments).collect();
        let answers = self.sites.query(shipment.site, &shipment.sql, &calls)?;
        let site = &self.plan.sites[shipment.site.index()];
        if answers.len() != batch.len() {
            return Err(Refusal::Error(format!("site `{site}` left a query unanswered")).into());
        }
        for (values, answer) in batch.iter().zip(answers) {
            let rows = answer
                .iter()
                .map(|cells| parse_row(&shipment.columns, cells));
            let rows = rows.collect::<Result<Rows, _>>();
            let rows =
                rows.map_err(|what| Refusal::Error(format!("site `{site}` holds {what}")))?;
            let question = (shipment.site, &*shipment.sql, values.clone());
            self.questions.answers.insert(question, rows);
        }
        Ok(())
    }
}

/// Reads a row that a site sent, or says which cell cannot be read.
pub(crate) fn parse_row(types: &[Type], cells: &[Option<String>]) -> Result<Row, String> {
    if types.len() != cells.len() {
        return Err(format!(
            "a row of {} cells, not {}",
            cells.len(),
            types.len()
        ));
    }
    let values = types.iter().zip(cells).map(|(ty, cell)| {
        Datum::parse(*ty, cell.as_deref()).ok_or_else(|| {
            let text: String = cell.iter().flat_map(|it| it.chars()).take(40).collect();
            format!("`{}`, which is no `{ty}`", text.escape_debug())
        })
    });
    values.collect()
}
