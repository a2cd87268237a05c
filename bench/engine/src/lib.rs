//! Workloads, their hand-written peers, and ways to time them. `bench/run` runs them all.

pub mod bookings;
pub mod compiling;
pub mod dependency;
pub mod groups;
pub mod hierarchy;
pub mod measure;
pub mod orders;
mod script;
