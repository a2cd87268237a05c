//! Data folders: one file for each relation and item.

mod csv;
mod files;
mod load;
mod replace;
mod save;
mod table;

pub use load::load;
pub use save::Destination;
