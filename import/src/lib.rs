//! Reads SQL as Tenet specs and changes.
