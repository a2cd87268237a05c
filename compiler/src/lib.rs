//! The Tenet compiler.

mod print;
