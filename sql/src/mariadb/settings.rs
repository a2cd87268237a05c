//! The settings of a session that Tenet's SQL depends on.

use crate::query::list;

/// The settings under which statements are read. A trigger keeps the `sql_mode` that it was created in.
pub(super) const PARSING: [(&str, &str); 4] = [
    (
        "sql_mode",
        "'NO_ENGINE_SUBSTITUTION,NO_UNSIGNED_SUBTRACTION'",
    ),
    ("sql_safe_updates", "0"),
    ("sql_select_limit", "18446744073709551615"),
    ("autocommit", "1"),
];

pub(super) const UTC: &str = "time_zone = '+00:00'";

/// The settings that change a query's result, each after a text that any query it can change contains.
const EVALUATION: [(&str, &str); 6] = [
    ("", UTC),
    (" IS NULL", "sql_auto_is_null = 0"),
    (" / ", "div_precision_increment = 30"),
    (
        "RECURSIVE",
        "max_recursive_iterations = 4294967295, standard_compliant_cte = 0",
    ),
    (
        " BY ",
        "max_sort_length = 262144, sort_buffer_size = 67108864",
    ),
    ("SELECT", "sql_big_selects = 1"),
];

/// The subquery cache looks up outer values in their own collation, and so takes 'A' for 'a'.
const WRONG: &str = "subquery_cache=off";

/// These rewrites can lose the columns of a derived table when a trigger's query runs for the second time.
const WRONG_ON_REPEAT: &str = "derived_merge=off,exists_to_in=off";

/// The statement that readies one of Tenet's own connections.
pub fn session() -> String {
    let parsing = PARSING.map(|(name, value)| format!("{name} = {value}"));
    let evaluation = EVALUATION.map(|(_, setting)| setting);
    format!(
        "SET NAMES utf8mb4, optimizer_switch = '{WRONG}', {}, {}",
        list(parsing),
        list(evaluation)
    )
}

/// Evaluates an expression in a client's session, and leaves its settings as they were even if that fails.
///
/// Without the `LIMIT`, a client's `sql_select_limit = 0` would skip the query.
pub(super) fn assign(variable: &str, value: &str) -> String {
    let needed = EVALUATION.iter().filter(|(sign, _)| value.contains(sign));
    let mut settings = list(needed.map(|(_, setting)| setting));
    if value.contains("SELECT") {
        settings += &format!(", optimizer_switch = '{WRONG},{WRONG_ON_REPEAT}'");
    }
    format!("SET STATEMENT {settings} FOR\n  SELECT {value}\n  LIMIT 1 INTO {variable};")
}
