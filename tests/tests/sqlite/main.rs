//! SQLite, through the bundled library and through the system's `sqlite3` shell.

#![cfg(test)]

mod conformance;
mod files;
mod fixture;
mod install;
mod random;
mod values;
mod work;
mod writes;
