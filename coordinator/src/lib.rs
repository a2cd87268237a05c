//! Runs a Tenet plan against live databases.
