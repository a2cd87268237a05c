//! Data folders: one file for each relation and item.
//!
//! [`files`] finds a relation's file, [`header`] its layout, [`csv`] its cells, and [`column`] their values.

mod column;
mod conventions;
mod csv;
mod draft;
mod fields;
mod files;
mod habits;
mod header;
mod load;
mod notation;
mod nulls;
mod replace;
mod save;
mod table;

pub use conventions::Conventions;
pub use draft::draft;
pub use files::files_in;
pub use load::load;
pub use save::Destination;
