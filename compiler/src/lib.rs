//! The Tenet compiler.
