//! Turns a Tenet plan into SQL. It does no I/O.
