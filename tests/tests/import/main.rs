//! Imported specs and scripts of SQL, against snapshots and against SQLite.
#![cfg(test)]

mod assertions;
mod scripts;
mod snapshots;
mod states;
