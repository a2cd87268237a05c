//! The table in which an installation lists what belongs to it.
//!
//! DDL commits at once, so atomicity comes from here. An object is listed as `new` before it is created. One
//! `UPDATE` then makes the new objects `live` and the live ones `old`. A sweep drops whatever is not live, and so
//! undoes a failed installation, finishes an upgrade, and uninstalls.

use tenet_runtime::plan::RelationId;

use super::triggers::{indented, when};
use super::{MariaDb, capture, locks, protocol, text};
use crate::catalog::TableName;
use crate::query::list;
use crate::{Dialect, Target, Terms};

/// Changes whenever a release could not take over what an earlier one installed.
const FORMAT: u32 = 1;

/// The digest of the trigger that a manifest's row `m` names, or null if there is none.
const DIGEST: &str = "(SELECT SHA1(CONCAT_WS(' ', ACTION_TIMING, EVENT_MANIPULATION, SQL_MODE, ACTION_STATEMENT)) \
     FROM information_schema.TRIGGERS \
     WHERE EVENT_OBJECT_SCHEMA = m.place AND EVENT_OBJECT_TABLE = m.owner AND TRIGGER_NAME = m.name)";

pub(super) const EARLIER_FAILURE: &str =
    "SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'an earlier step of the installation failed';";

/// The list of one installation's objects.
#[derive(Clone, Copy, Debug)]
pub struct Manifest<'a> {
    name: &'a str,
}

/// How an installation was made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Changes with the triggers.
    pub fingerprint: String,
    /// Whether it tolerates violations that were there before.
    pub allow_existing: bool,
    /// Whether it was written with knowledge of the real tables.
    pub has_catalog: bool,
}

impl Record {
    fn spelled(&self) -> String {
        let tolerance = if self.allow_existing {
            "tolerant"
        } else {
            "strict"
        };
        let origin = if self.has_catalog {
            "installed"
        } else {
            "emitted"
        };
        format!("{FORMAT} {} {tolerance} {origin}", self.fingerprint)
    }

    /// Reads what [`Manifest::record`] selects, unless it is in another release's format.
    pub fn parse(text: &str) -> Option<Record> {
        let [format, fingerprint, tolerance, origin] = *text.split(' ').collect::<Vec<_>>() else {
            return None;
        };
        (format == FORMAT.to_string()).then(|| Record {
            fingerprint: fingerprint.to_owned(),
            allow_existing: tolerance == "tolerant",
            has_catalog: origin == "installed",
        })
    }
}

/// The tables that an installation has beside its manifest. An upgrade keeps their rows.
#[derive(Clone, Copy)]
pub(super) enum OwnTable {
    Locks,
    Changes,
    Decisions,
    Entries,
}

impl OwnTable {
    pub const ALL: [OwnTable; 4] = [Self::Locks, Self::Changes, Self::Decisions, Self::Entries];

    pub fn definition(self) -> &'static str {
        match self {
            Self::Locks => locks::DEFINITION,
            Self::Changes => capture::DEFINITION,
            Self::Decisions => protocol::DECISIONS,
            Self::Entries => protocol::ENTRIES,
        }
    }
}

/// A real table. With no schema, it lies in the connection's database.
#[derive(Default)]
pub(super) struct Place {
    pub name: TableName,
}

impl Place {
    pub fn of(target: &Target<'_>, relation: RelationId) -> Place {
        let written = || TableName::parse(&target.plan.relation(relation).table);
        let name = target
            .table(relation)
            .map_or_else(written, |table| table.name.clone());
        Place { name }
    }

    /// Another object of the same database.
    pub fn beside(&self, name: &str) -> Place {
        let (schema, name) = (self.name.schema.clone(), name.to_owned());
        Place {
            name: TableName { schema, name },
        }
    }

    pub fn sql(&self) -> String {
        MariaDb.table(&self.name)
    }

    pub fn schema_sql(&self) -> String {
        self.name
            .schema
            .as_deref()
            .map_or("DATABASE()".to_owned(), text)
    }
}

/// A row of the manifest.
pub(super) struct Entry {
    /// `installation`, `rule`, `trigger`, `table` or `index`.
    pub kind: &'static str,
    pub name: String,
    /// The table that it is, or is part of.
    pub place: Option<Place>,
}

impl Entry {
    pub fn installation(record: &Record) -> Entry {
        Entry {
            kind: "installation",
            name: record.spelled(),
            place: None,
        }
    }
}

/// The database of a manifest's row `m`. The connection's own is not named, so that a dump can be restored anywhere.
const SCHEMA: &str = "COALESCE(m.other_schema, DATABASE())";

impl<'a> Manifest<'a> {
    /// The manifest of the installation with this [`Target::name`].
    pub fn new(name: &'a str) -> Self {
        Manifest { name }
    }

    /// The name of its table.
    pub fn table(&self) -> String {
        format!("tenet_{}_manifest", self.name)
    }

    pub(super) fn own(&self, table: OwnTable) -> String {
        let ending = match table {
            OwnTable::Locks => "locks",
            OwnTable::Changes => "changes",
            OwnTable::Decisions => "decisions",
            OwnTable::Entries => "entries",
        };
        format!("tenet_{}_{ending}", self.name)
    }

    /// The expression for the name of one of the server's locks, whose names all its databases share.
    pub(super) fn named_lock(&self, purpose: &str) -> String {
        format!("CONCAT('tenet {}{purpose} ', MD5(DATABASE()))", self.name)
    }

    /// The lock under which installers take turns.
    fn turn(&self) -> String {
        self.named_lock("")
    }

    /// A query for the installation's [`Terms`].
    pub fn terms(&self) -> String {
        self.live("terms", "installation")
    }

    /// A query for one row that changes with all that a coordinator relies on: the [`Record`], the [`Terms`], the
    /// database of the door if it is another, and the door's digest.
    pub fn version(&self) -> String {
        format!(
            "SELECT i.name, i.terms, d.other_schema, d.digest FROM {0} AS i, {0} AS d \
             WHERE i.state = 'live' AND i.kind = 'installation' AND d.state = 'live' AND d.name = '{1}'",
            self.table(),
            capture::door_name(self.name)
        )
    }

    /// A query for the installation's [`Record`].
    pub fn record(&self) -> String {
        self.live("name", "installation")
    }

    /// A query for the names of the installed rules.
    pub fn rules(&self) -> String {
        self.live("name", "rule")
    }

    fn live(&self, column: &str, kind: &str) -> String {
        let table = self.table();
        format!("SELECT {column} FROM {table} WHERE kind = '{kind}' AND state = 'live' ORDER BY id")
    }

    /// A statement that selects a clause about each object that is not as it was installed, one a result.
    pub fn faults(&self) -> String {
        let lines = format!(
            "FOR m IN (SELECT *, {SCHEMA} AS place FROM {} AS m ORDER BY id) DO SELECT CASE \
             WHEN m.state <> 'live' THEN IF(m.kind = 'installation', 'an installation was interrupted', NULL) \
             WHEN m.kind = 'trigger' THEN CONCAT('trigger `', m.name, '` on `', m.owner, '` ', \
             CASE COALESCE({DIGEST}, '') WHEN m.digest THEN NULL WHEN '' THEN 'is missing' ELSE 'has been changed' END) \
             WHEN m.kind = 'table' AND NOT EXISTS (SELECT 1 FROM information_schema.TABLES \
             WHERE TABLE_SCHEMA = m.place AND TABLE_NAME = m.name AND ENGINE = 'InnoDB') \
             THEN CONCAT('table `', m.name, '` is missing or not InnoDB') END; END FOR;",
            self.table()
        );
        compound(&[lines])
    }

    /// A query for the installation's objects that their names give away, as kind, name and table.
    fn strays(&self) -> String {
        let pattern = format!("'^tenet_{}_.*_[0-9a-f]{{12}}$'", self.name);
        format!(
            "SELECT 'trigger' AS kind, TRIGGER_NAME AS name, EVENT_OBJECT_TABLE AS owner \
             FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND TRIGGER_NAME REGEXP {pattern} \
             UNION SELECT 'index', INDEX_NAME, TABLE_NAME \
             FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = DATABASE() AND INDEX_NAME REGEXP {pattern} \
             UNION SELECT 'table', TABLE_NAME, TABLE_NAME \
             FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME IN ({})",
            list(OwnTable::ALL.map(|table| format!("'{}'", self.own(table))))
        )
    }

    fn create(&self) -> String {
        format!(
            "CREATE TABLE IF NOT EXISTS {} (id INT AUTO_INCREMENT PRIMARY KEY, \
             state ENUM('new', 'live', 'old') NOT NULL, kind VARCHAR(16) NOT NULL, name VARCHAR(300) NOT NULL, \
             other_schema VARCHAR(64), owner VARCHAR(64), digest CHAR(40), terms LONGTEXT) \
             ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin",
            self.table()
        )
    }

    /// Statements that list the objects about to be created, and disown those of an interrupted attempt.
    pub(super) fn announce(&self, entries: &[Entry], terms: &Terms) -> Vec<String> {
        let row = |Entry { kind, name, place }: &Entry| {
            let table = place.as_ref().map(|place| &place.name);
            let or_null = |name: Option<&String>| name.map_or("NULL".to_owned(), |name| text(name));
            let schema = or_null(table.and_then(|table| table.schema.as_ref()));
            let owner = or_null(table.map(|table| &table.name));
            format!("\n  ('new', '{kind}', {}, {schema}, {owner})", text(name))
        };
        let table = self.table();
        let predates_terms = format!(
            "NOT EXISTS (SELECT 1 FROM information_schema.COLUMNS \
             WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = '{table}' AND COLUMN_NAME = 'terms')"
        );
        let add_terms = format!("ALTER TABLE {table} ADD COLUMN terms LONGTEXT;");
        vec![
            self.create(),
            compound(&when(&predates_terms, vec![add_terms])),
            format!("UPDATE {table} SET state = 'old' WHERE state = 'new'"),
            format!(
                "INSERT INTO {table} (state, kind, name, other_schema, owner) VALUES{}",
                list(entries.iter().map(row)).replace(", \n", ",\n")
            ),
            format!(
                "UPDATE {table} SET terms = {} WHERE state = 'new' AND kind = 'installation'",
                text(&terms.text())
            ),
        ]
    }

    /// Lists strays as old, in case the manifest that knew of them was lost.
    fn adopt(&self, condition: &str) -> String {
        format!(
            "INSERT INTO {} (state, kind, name, owner) SELECT 'old', kind, name, owner FROM ({}) AS strays WHERE {condition};",
            self.table(),
            self.strays()
        )
    }

    /// Statements of a compound that make the new objects the installation. Indexes stay live.
    pub(super) fn switch(&self) -> Vec<String> {
        let table = self.table();
        vec![
            self.adopt("kind = 'trigger'"),
            format!(
                "FOR m IN (SELECT *, {SCHEMA} AS place FROM {table} AS m WHERE state = 'new' AND kind = 'trigger') DO\n  \
                 UPDATE {table} SET digest = {DIGEST} WHERE id = m.id;\nEND FOR;"
            ),
            format!(
                "IF EXISTS (SELECT 1 FROM {table} WHERE state = 'new' AND kind = 'trigger' AND digest IS NULL) \
                 OR NOT EXISTS (SELECT 1 FROM {table} WHERE state = 'new') THEN\n  \
                 {EARLIER_FAILURE}\nEND IF;"
            ),
            format!(
                "UPDATE {table} SET state = IF(state = 'new' OR (state = 'live' AND kind = 'index'), 'live', 'old');"
            ),
        ]
    }

    /// A compound that drops the objects that are not live, triggers first, and the manifest if none is.
    pub(super) fn sweep(&self) -> String {
        let table = self.table();
        let quoted = |name: &str| format!("'`', REPLACE({name}, '`', '``'), '`'");
        let (schema, name, owner) = (quoted(SCHEMA), quoted("name"), quoted("owner"));
        let lines = format!(
            "FOR dropped IN (\n  \
               SELECT CASE kind\n    \
                 WHEN 'index' THEN CONCAT('ALTER TABLE IF EXISTS ', {schema}, '.', {owner}, ' DROP INDEX IF EXISTS ', {name})\n    \
                 ELSE CONCAT('DROP ', kind, ' IF EXISTS ', {schema}, '.', {name}) END AS ddl\n  \
               FROM {table} AS m WHERE state <> 'live' AND owner IS NOT NULL AND NOT EXISTS (\n    \
                 SELECT 1 FROM {table} AS kept WHERE kept.state = 'live' AND kept.name = m.name AND COALESCE(kept.other_schema, DATABASE()) = {SCHEMA})\n  \
               ORDER BY kind DESC\n\
             ) DO\n  \
               EXECUTE IMMEDIATE dropped.ddl;\n\
             END FOR;\n\
             DELETE FROM {table} WHERE state <> 'live';\n\
             IF NOT EXISTS (SELECT 1 FROM {table}) THEN DROP TABLE {table}; END IF;"
        );
        format!("BEGIN\n{}\nEND;", indented(&lines))
    }

    /// The statement that makes the prepared objects the installation.
    pub fn commit(&self) -> String {
        compound(&self.switch())
    }

    /// The statement that removes what a failed installation made, or what a committed one replaced.
    pub fn cleanup(&self) -> String {
        compound(&[self.sweep()])
    }

    /// The statement that waits for other installers. The turn lasts until [`Manifest::release`].
    pub fn acquire(&self) -> String {
        compound(&[format!(
            "IF NOT GET_LOCK({}, @@lock_wait_timeout) <=> 1 THEN\n  \
             SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'another installation is running, or no database is selected';\nEND IF;",
            self.turn()
        )])
    }

    /// The statement that lets other installers in.
    pub fn release(&self) -> String {
        format!("DO RELEASE_LOCK({})", self.turn())
    }

    /// The statements that remove the whole installation, however damaged.
    pub fn uninstall(&self) -> Vec<String> {
        let disown = format!("UPDATE {} SET state = 'old';", self.table());
        vec![
            self.create(),
            compound(&[self.adopt("TRUE"), disown, self.sweep()]),
        ]
    }
}

/// Several statements as one, which the server finishes even if the client goes away.
pub(super) fn compound(statements: &[String]) -> String {
    format!(
        "BEGIN NOT ATOMIC\n{}\nEND",
        indented(&statements.join("\n"))
    )
}
