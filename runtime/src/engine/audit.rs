//! Counts the violations in a whole state.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::Engine;
use super::witness::{violation, witness};
use crate::eval::{Binder, Context, Flow, Overflow, Search, Truth};
use crate::link::{Audit, Program};
use crate::store::{IndexNumber, RowId, Store};
use crate::{Error, Violation, Witness, parallel};

/// How many rows of a rule's first table one thread takes at a time.
const CHUNK: usize = 1 << 13;

/// Part of one query, and how many bindings it has.
struct Chunk<'a> {
    constraint: usize,
    search: &'a Search,
    slots: Range<RowId>,
    count: Result<u64, Overflow>,
}

struct Auditor<'a> {
    program: &'a Program,
    store: &'a Store,
    witness_limit: usize,
}

impl Engine {
    /// Each broken constraint by its number. The indexes of the audit must be built, and the views derived.
    pub(super) fn audit(&self, witness_limit: usize) -> Result<Vec<(usize, Violation)>, Error> {
        let auditor = Auditor {
            program: &self.program,
            store: &self.store,
            witness_limit,
        };
        let chunks = auditor.count_chunks();
        let mut rest = chunks.as_slice();
        let mut violations = Vec::new();
        for (number, constraint) in self.program.constraints.iter().enumerate() {
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|chunk| chunk.constraint == number));
            let found = match &constraint.audit {
                Audit::KeyValues(index) => Ok(auditor.repeated_keys(number, *index)),
                Audit::Once => auditor
                    .bindings(own)
                    .map(|(count, witnesses)| (count.min(1), witnesses)),
                Audit::Pairs {
                    bindings,
                    all,
                    ordered,
                    ..
                } => auditor.pairs(own, number, bindings, all, *ordered),
                _ => auditor.bindings(own),
            };
            let (count, witnesses) =
                found.map_err(|Overflow| Error::overflow("constraint", &constraint.name))?;
            if count > 0 {
                violations.push((number, violation(constraint, count, witnesses)));
            }
        }
        Ok(violations)
    }

    /// Whether a denial surely has no binding, evaluated in full on all cores.
    pub(super) fn holds_in_full(&mut self, denial: usize) -> bool {
        let (program, store) = (&self.program, &self.store);
        let body = &program.denials[denial].rule.body;
        let (found, rows_read) = (AtomicBool::new(false), AtomicU64::new(0));
        let rows = chunks(store, body).map(|slots| slots.len()).sum();
        parallel::for_each(
            chunks(store, body).take_while(|_| !found.load(Relaxed)),
            rows,
            |slots| {
                let mut frame = program.frame();
                let mut context = Context::new(store, &program.reducers, &mut frame);
                found.fetch_or(
                    context
                        .search_within(body, slots, &mut |_, _| Flow::Break(()))
                        .is_break(),
                    Relaxed,
                );
                rows_read.fetch_add(frame.rows_read, Relaxed);
            },
        );
        self.scratch.frame.queries += 1;
        self.scratch.frame.rows_read += rows_read.into_inner();
        !found.into_inner()
    }
}

impl<'a> Auditor<'a> {
    /// The queries that count violations, each with its constraint.
    fn searches(&self) -> impl Iterator<Item = (usize, &'a Search)> {
        let program = self.program;
        program
            .constraints
            .iter()
            .enumerate()
            .flat_map(|(number, constraint)| {
                let searches = match &constraint.audit {
                    Audit::Bindings(search) => vec![search],
                    Audit::Pairs { all, same, .. } => vec![all, same],
                    Audit::Once => program.denials[constraint.denials.clone()]
                        .iter()
                        .map(|denial| &denial.rule.body)
                        .collect(),
                    Audit::KeyValues(_) | Audit::Transition => Vec::new(),
                };
                searches.into_iter().map(move |search| (number, search))
            })
    }

    fn count_chunks(&self) -> Vec<Chunk<'a>> {
        let of_search = |(constraint, search)| {
            chunks(self.store, search).map(move |slots| Chunk {
                constraint,
                search,
                slots,
                count: Ok(0),
            })
        };
        let mut chunks: Vec<Chunk<'a>> = self.searches().flat_map(of_search).collect();
        let rows = chunks.iter().map(|chunk| chunk.slots.len()).sum();
        parallel::for_each(chunks.iter_mut(), rows, |chunk| {
            let mut frame = self.program.frame();
            chunk.count = Context::new(self.store, &self.program.reducers, &mut frame)
                .count_within(chunk.search, chunk.slots.clone());
        });
        chunks
    }

    fn bindings(&self, chunks: &[Chunk<'_>]) -> Result<(u64, Vec<Witness>), Overflow> {
        let (mut count, mut witnesses) = (0, Vec::new());
        for chunk in chunks {
            count += chunk.count?;
            if chunk.count? > 0 {
                self.add_witnesses(
                    chunk.constraint,
                    chunk.search,
                    chunk.slots.clone(),
                    &mut witnesses,
                );
            }
        }
        Ok((count, witnesses))
    }

    fn pairs(
        &self,
        counted: &[Chunk<'_>],
        constraint: usize,
        bindings: &Search,
        all: &Search,
        ordered: bool,
    ) -> Result<(u64, Vec<Witness>), Overflow> {
        let (of_all, of_same): (Vec<_>, Vec<_>) = counted
            .iter()
            .partition(|chunk| std::ptr::eq(chunk.search, all));
        let sum = |chunks: Vec<&Chunk<'_>>| {
            chunks
                .iter()
                .map(|chunk| chunk.count)
                .sum::<Result<u64, _>>()
        };
        let count = sum(of_all)?.saturating_sub(sum(of_same)?) / if ordered { 2 } else { 1 };
        let mut witnesses = Vec::new();
        for slots in chunks(self.store, bindings) {
            if (witnesses.len() as u64) < count {
                self.add_witnesses(constraint, bindings, slots, &mut witnesses);
            }
        }
        Ok((count, witnesses))
    }

    fn add_witnesses(
        &self,
        constraint: usize,
        search: &Search,
        slots: Range<RowId>,
        witnesses: &mut Vec<Witness>,
    ) {
        if witnesses.len() == self.witness_limit {
            return;
        }
        let binders = in_order_of_declaration(search);
        let mut frame = self.program.frame();
        let mut context = Context::new(self.store, &self.program.reducers, &mut frame);
        let _ = context.search_within(search, slots, &mut |context, truth| {
            if truth == Truth::True {
                witnesses.push(witness(context, self.program, constraint, &binders));
            }
            if witnesses.len() < self.witness_limit {
                Flow::Continue(())
            } else {
                Flow::Break(())
            }
        });
    }

    /// One row stands for each repeated value.
    fn repeated_keys(&self, constraint: usize, index: IndexNumber) -> (u64, Vec<Witness>) {
        let index = &self.store.indexes[index];
        if !index.groups.has_repeats() {
            return (0, Vec::new());
        }
        let repeated = index.groups.iter().filter(|group| group.size > 1);
        let mut rows: Vec<RowId> = repeated.map(|group| index.groups.head(group)).collect();
        rows.sort_unstable();
        let denials = &self.program.denials[self.program.constraints[constraint].denials.clone()];
        let binder = denials
            .iter()
            .flat_map(|denial| &denial.rule.binders)
            .find(|binder| binder.table == index.table);
        let mut frame = self.program.frame();
        let mut context = Context::new(self.store, &self.program.reducers, &mut frame);
        let witnesses = rows.iter().take(self.witness_limit).filter_map(|&row| {
            context.bind(*binder?, row, self.store.tables[index.table].row(row));
            Some(witness(&mut context, self.program, constraint, &[*binder?]))
        });
        (rows.len() as u64, witnesses.collect())
    }
}

/// Divides the slots of a search's first table.
fn chunks(store: &Store, search: &Search) -> impl Iterator<Item = Range<RowId>> + use<> {
    let slots = search
        .loops
        .first()
        .map_or(1, |first| store.tables[first.binder.table].slots());
    (0..slots)
        .step_by(CHUNK)
        .map(move |start| start as RowId..slots.min(start + CHUNK) as RowId)
}

fn in_order_of_declaration(search: &Search) -> Vec<Binder> {
    let mut binders: Vec<Binder> = search.loops.iter().map(|step| step.binder).collect();
    binders.sort_by_key(|binder| binder.variable);
    binders
}
