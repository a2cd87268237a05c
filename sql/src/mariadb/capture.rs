//! How triggers know a coordinator's transaction, and note its changes.
//!
//! A coordinator puts a secret in a variable. Whenever that variable is set, a trigger writes the changed row and
//! the variable to the table of changes, whose own trigger, the door, refuses any value but the secret. The secret
//! stands only in the door's text. So to read it takes the `TRIGGER` privilege, which could as well drop the
//! guards, and other writers pay for no lookup.
//!
//! The variable is named after the installation's fingerprint. To the triggers of any other version a coordinator
//! is therefore an ordinary client, which makes an upgrade safe while it runs.

use tenet_runtime::plan::{RelationId, Write};

use super::manifest::{Place, compound};
use super::settings::UTC;
use super::triggers::row_name;
use super::{MariaDb, text};
use crate::query::{Renderer, list};
use crate::{Dialect, Target, Unsupported, object_name};

/// It is partitioned because a temporary table cannot be. One of the same name would have no door.
pub(super) const DEFINITION: &str = "(connection BIGINT UNSIGNED NOT NULL, position BIGINT UNSIGNED NOT NULL, \
     pass VARBINARY(64), relation INT UNSIGNED, is_new BOOL, cells LONGBLOB NOT NULL, \
     PRIMARY KEY (connection, position)) ENGINE = InnoDB PARTITION BY KEY () PARTITIONS 1";

/// The variable in which a coordinator shows the secret to one version's triggers.
pub(super) fn variable(installation: &str, fingerprint: &str) -> String {
    format!("@tenet_{installation}_{fingerprint}")
}

pub(super) fn door_name(installation: &str) -> String {
    object_name(installation, &["door"])
}

/// The secret, or null if there is no door or it may not be read.
pub(super) fn secret(installation: &str, changes: &Place) -> String {
    format!(
        "(SELECT NULLIF(REGEXP_SUBSTR(ACTION_STATEMENT, '[0-9A-F]{{64}}'), '') FROM information_schema.TRIGGERS \
         WHERE EVENT_OBJECT_SCHEMA = {} AND EVENT_OBJECT_TABLE = '{}' AND TRIGGER_NAME = '{}')",
        changes.schema_sql(),
        changes.name.name,
        door_name(installation)
    )
}

/// The statement that creates the door. The server draws the secret, unless there is one already.
pub(super) fn door(installation: &str, changes: &Place) -> String {
    let start = format!(
        "CREATE OR REPLACE TRIGGER {} BEFORE INSERT ON {} FOR EACH ROW IF NEW.pass <=> '",
        changes.beside(&door_name(installation)).sql(),
        changes.sql()
    );
    let end = "' THEN SET NEW.pass = NULL; ELSE SIGNAL SQLSTATE '42501' \
               SET MESSAGE_TEXT = 'this write claims to be made by the Tenet coordinator, and is not'; END IF";
    compound(&[
        format!(
            "DECLARE tenet_secret CHAR(64) CHARACTER SET utf8mb4 DEFAULT COALESCE({}, HEX(RANDOM_BYTES(32)));",
            secret(installation, changes)
        ),
        format!(
            "EXECUTE IMMEDIATE CONCAT({}, tenet_secret, {});",
            text(&start),
            text(end)
        ),
    ])
}

/// The statement of a trigger that notes the halves of a row's change.
///
/// No client can choose the connection or the position, so none can put a row where it would be overlooked.
pub(super) fn note(
    target: &Target<'_>,
    changes: &str,
    pass: &str,
    relation: RelationId,
    writes: &[Write],
) -> Result<String, Unsupported> {
    let renderer = Renderer::new(target.plan, &MariaDb, target.catalog);
    let mut rows = Vec::new();
    for &write in writes {
        let row = renderer.stored_row(relation, row_name(write))?;
        let cells = row
            .iter()
            .map(|cell| format!(", QUOTE({}), ','", MariaDb.output(cell)));
        rows.push(format!(
            "\n  (CONNECTION_ID(), UUID_SHORT(), {pass}, {}, {}, CONCAT(''{}))",
            relation.0,
            write == Write::Insert,
            String::from_iter(cells)
        ));
    }
    Ok(format!(
        "SET STATEMENT {UTC} FOR INSERT INTO {changes} PARTITION (p0) VALUES{};",
        list(rows).replace(", \n", ",\n")
    ))
}

/// The values in the `cells` of a noted row, unless that is damaged.
pub fn noted_cells(mut noted: &str) -> Option<Vec<Option<String>>> {
    let mut cells = Vec::new();
    while !noted.is_empty() {
        if let Some(rest) = noted.strip_prefix("NULL,") {
            cells.push(None);
            noted = rest;
            continue;
        }
        let (mut letters, mut cell) = (noted.strip_prefix('\'')?.chars(), String::new());
        loop {
            cell.push(match letters.next()? {
                '\'' => break,
                '\\' => match letters.next()? {
                    '0' => '\0',
                    'Z' => '\x1a',
                    itself => itself,
                },
                letter => letter,
            });
        }
        cells.push(Some(cell));
        noted = letters.as_str().strip_prefix(',')?;
    }
    Some(cells)
}
