//! The settings of a coordinator's connection.

use std::time::Duration;

use tenet_sql::mariadb;

use crate::site::session::Setup;

/// The settings of clients' steps, where they differ from the coordinator's. The mode agrees with the tokenizer.
pub(super) const FOR_STEPS: &str = "SET div_precision_increment = DEFAULT, \
     sql_mode = 'STRICT_ALL_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION'";

/// The most seconds that the server takes for a timeout.
const LONGEST_TIMEOUT: u64 = 31_536_000;

/// The statements that put all of them right.
pub(super) fn all(setup: &Setup) -> String {
    let seconds = |time: Duration| (time.as_secs_f64().ceil() as u64).clamp(1, LONGEST_TIMEOUT);
    let (lock, idle) = (seconds(setup.lock_timeout), seconds(setup.idle_timeout));
    let statement = setup.statement_timeout.as_secs_f64();
    format!(
        "{}, innodb_lock_wait_timeout = {lock}, lock_wait_timeout = {lock}, max_statement_time = {:.3}, \
         idle_transaction_timeout = {idle}, idle_write_transaction_timeout = {idle}, \
         idle_readonly_transaction_timeout = {idle}, net_write_timeout = {idle}, wait_timeout = {LONGEST_TIMEOUT}, \
         foreign_key_checks = 1, unique_checks = 1, check_constraint_checks = 1, query_cache_type = OFF, \
         sql_notes = 1, max_error_count = 64, timestamp = DEFAULT; \
         SET sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO'); \
         SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED, READ WRITE",
        mariadb::session(),
        statement.clamp(0.001, LONGEST_TIMEOUT as f64),
    )
}
