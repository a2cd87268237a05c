//! Drives the real binary as a user or a script would.
#![cfg(test)]

#[cfg(unix)]
mod buyers;
mod cases;
mod changes;
mod check;
mod compile;
#[cfg(unix)]
mod crashes;
mod data;
#[cfg(unix)]
mod databases;
mod draft;
mod encodings;
#[cfg(unix)]
mod global;
mod history;
mod import;
mod import_live;
#[cfg(unix)]
mod interrupts;
#[cfg(target_os = "linux")]
mod limits;
#[cfg(unix)]
mod live_run;
#[cfg(unix)]
mod manual;
mod notations;
mod pipes;
#[cfg(unix)]
mod reports;
mod run;
#[cfg(unix)]
mod sagas;
mod save;
mod script;
#[cfg(unix)]
mod serve;
#[cfg(unix)]
mod service;
#[cfg(unix)]
mod sites;
mod support;
mod tables;
#[cfg(target_os = "linux")]
mod terminal;
