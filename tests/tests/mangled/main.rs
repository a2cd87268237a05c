//! The libraries' parsers, on mangled text. Those of the binary are fuzzed in its own unit tests.
#![cfg(test)]

mod histories;
mod specs;
mod sql;
