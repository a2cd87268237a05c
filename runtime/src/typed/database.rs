//! A state of an embedded spec, and loading one in bulk.

use std::fmt;
use std::marker::PhantomData;

use super::{Item, Keyed, Record, Spec, Stored, Transaction};
use crate::{Engine, Error, Violation};

/// An in-memory database that enforces the spec `S`.
pub struct Database<S> {
    engine: Engine,
    spec: PhantomData<fn() -> S>,
}

impl<S: Spec> Database<S> {
    /// An empty database. A rule that the empty state breaks must be met by the first commit.
    pub fn new() -> Self {
        Self::around(started(Engine::new(S::plan().clone())))
    }

    /// Starts a database from existing rows, which are checked once and not one by one.
    pub fn loader() -> Loader<S> {
        let loader = Ok(started(crate::Loader::new(S::plan().clone())));
        let spec = PhantomData;
        Loader { loader, spec }
    }

    /// Starts a transaction.
    #[inline]
    pub fn begin(&mut self) -> Transaction<'_, S> {
        Transaction::around(self.engine.begin())
    }

    reads!();

    /// The untyped engine.
    #[inline]
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    fn around(engine: Engine) -> Self {
        let spec = PhantomData;
        Database { engine, spec }
    }
}

#[expect(
    clippy::expect_used,
    reason = "generated code does not compile unless an engine of this format has started on its plan"
)]
fn started<T>(outcome: Result<T, Error>) -> T {
    outcome.expect("the generated plan has been edited")
}

impl<S: Spec> Default for Database<S> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows how many rows each relation has.
impl<S> fmt::Debug for Database<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let relations = self.engine.plan().stored_relations();
        let sizes = relations.map(|(id, relation)| (&relation.name, self.engine.len(id)));
        f.write_str("Database ")?;
        f.debug_map().entries(sizes).finish()
    }
}

/// A database being filled. A row that cannot be stored is reported when it is finished.
#[must_use = "nothing is loaded until `finish`"]
pub struct Loader<S> {
    loader: Result<crate::Loader, Error>,
    spec: PhantomData<fn() -> S>,
}

impl<S: Spec> Loader<S> {
    /// Adds a row of a relation, or sets an item.
    #[inline]
    pub fn insert<'a, R: Stored<'a, Spec = S>>(&mut self, row: R) {
        if let Ok(loader) = &mut self.loader
            && let Err(error) = loader.insert(R::RELATION, row.values().as_ref())
        {
            self.loader = Err(error);
        }
    }

    /// The database, or [`Error::Violated`] if the rows break a rule.
    pub fn finish(self) -> Result<Database<S>, Error> {
        self.loader?.finish().map(Database::around)
    }

    /// The database, with the rules that its rows already break. Only new violations will be rejected.
    pub fn finish_tolerating(self) -> Result<(Database<S>, Vec<Violation>), Error> {
        let (engine, violations) = self.loader?.finish_tolerating()?;
        Ok((Database::around(engine), violations))
    }
}

impl<'a, S: Spec, R: Stored<'a, Spec = S>> Extend<R> for Loader<S> {
    fn extend<I: IntoIterator<Item = R>>(&mut self, rows: I) {
        rows.into_iter().for_each(|row| self.insert(row));
    }
}

impl<S> fmt::Debug for Loader<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader").finish_non_exhaustive()
    }
}
