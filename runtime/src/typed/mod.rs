//! The typed face of the [`Engine`](crate::Engine), for specs that are embedded as Rust.
//!
//! Generated code implements the traits here for a struct of each relation, item and view. The rest
//! is generic, so a row of another spec, a value of the wrong type or a write to a view does not compile.

/// The methods that read a state, the same inside a transaction and outside.
macro_rules! reads {
    () => {
        /// The row with this key.
        #[inline]
        pub fn get<'a, R: Keyed<'a, Spec = S>>(&'a self, key: R::Key<'_>) -> Option<R> {
            let key = R::key_values(key);
            R::read(self.engine().get(R::RELATION, key.as_ref())?)
        }

        /// The item, once it has been set.
        pub fn item<'a, R: Item<'a, Spec = S>>(&'a self) -> Option<R> {
            self.rows().next()
        }

        /// The rows of a relation or view, in no particular order.
        pub fn rows<'a, R: Record<'a, Spec = S>>(&'a self) -> impl Iterator<Item = R> {
            self.engine().rows(R::RELATION).filter_map(R::read)
        }

        /// How many rows a relation or view has.
        pub fn count<'a, R: Record<'a, Spec = S>>(&self) -> usize {
            self.engine().len(R::RELATION)
        }
    };
}

mod database;
mod field;
mod macros;
mod record;
mod transaction;

pub use database::{Database, Loader};
pub use field::{Cell, Column, Field};
pub use record::{Item, Keyed, Record, Spec, Stored, Table, Values};
pub use transaction::Transaction;
#[doc(hidden)]
pub use {field::field, macros::decimal_literal};
