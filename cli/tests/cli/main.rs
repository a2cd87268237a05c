//! Drives the real binary as a user or a script would.
#![cfg(test)]

mod cases;
mod changes;
mod check;
mod compile;
mod data;
mod encodings;
mod import;
mod import_live;
mod pipes;
mod run;
mod save;
mod script;
mod support;
#[cfg(target_os = "linux")]
mod terminal;
