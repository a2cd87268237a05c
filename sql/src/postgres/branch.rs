//! The tables and functions that coordinators use.
//!
//! A coordinator's transaction carries a token in a setting: a hash of its number and of a secret that only the
//! owner can read. Anyone can fill the setting, but nobody else with the token, and one that leaks is worth nothing
//! once its transaction has ended.

use super::names::Names;
use super::text::{Code, string};
use super::truncate::TruncateGuard;
use super::upkeep::for_table;

/// The token of this transaction, from the secret's row `s`.
pub(super) const TOKEN: &str = "encode(sha256(s.secret || xid8send(pg_current_xact_id())), 'hex')";

/// The names of the objects that coordinators use, quoted and with their schema.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Objects {
    /// The function that makes a transaction a coordinator's. It takes the stamp, and returns a seal. Only
    /// `pg_catalog` may be on the search path.
    pub begin: String,
    /// The function that ends its writes, under the same search path. Its first row has the seal again, which differs
    /// if the capture was interfered with. Each other row has a relation's number and two JSON arrays, either of which
    /// may be null: the row gained and the row lost.
    pub drain: String,
    /// The table with the columns `attempt`, `id`, `digest` and `made`.
    pub decisions: String,
    /// The table with the columns `name`, `value` and `tally`.
    pub entries: String,
    /// The bare name of the deferred trigger that judges the site's own rules, and of its function.
    pub judge: String,
}

impl Objects {
    /// Those of the installation with this name, which is in this schema.
    pub fn new(installation: &str, schema: &str) -> Objects {
        Objects::of(&Names::new(installation, schema))
    }

    fn of(names: &Names) -> Objects {
        Objects {
            begin: names.qualified(&["begin"]),
            drain: names.qualified(&["drain"]),
            decisions: names.decisions(),
            entries: names.entries(),
            judge: names.bare(&["judge"]),
        }
    }
}

fn setting_name(names: &Names) -> String {
    format!("'tenet.branch_{}'", names.installation)
}

/// What this transaction offers as its token: null or empty, unless it claims to be a coordinator's.
pub(super) fn offered(names: &Names) -> String {
    format!("pg_catalog.current_setting({}, true)", setting_name(names))
}

/// Whether this transaction claims to be a coordinator's.
pub(super) fn is_claimed(names: &Names) -> String {
    format!("{} OPERATOR(pg_catalog.<>) ''", offered(names))
}

pub(super) fn statements(names: &Names, stamp: &str) -> Vec<String> {
    let objects = Objects::of(names);
    let mut statements = lasting_tables(names);
    let (secret, captured) = (names.secret(), names.captured());
    let random = "pg_catalog.uuid_send(pg_catalog.gen_random_uuid())";
    statements.extend([
        format!(
            "CREATE TABLE {secret} (\n  stamp text NOT NULL DEFAULT '{stamp}',\n  \
             secret bytea NOT NULL DEFAULT {random} OPERATOR(pg_catalog.||) {random}\n)"
        ),
        format!("ALTER TABLE {secret} ENABLE ROW LEVEL SECURITY"),
        format!("INSERT INTO {secret} DEFAULT VALUES"),
        // Steps run as the owner, and must not make up rows.
        format!(
            "CREATE UNLOGGED TABLE {captured} (\n  id xid8 NOT NULL, relation bigint, gained text[], lost text[],\n  \
             CONSTRAINT written_by_triggers CHECK (pg_catalog.pg_trigger_depth() > 0)\n) WITH (vacuum_truncate = false)"
        ),
        format!("CREATE INDEX {} ON {captured} (id)", names.bare(&["captured", "id"])),
        format!("ALTER TABLE {captured} ENABLE ROW LEVEL SECURITY"),
        begin(names, &objects),
        drain(names, &objects),
    ]);

    let guard = TruncateGuard {
        names,
        table: &captured,
        name: names.bare(&["captured", "truncate"]),
        referrer: None,
    };
    let mut body = Code::default();
    body.when(
        &is_claimed(names),
        Code::of(["RAISE feature_not_supported USING MESSAGE = 'cannot truncate the changes that Tenet has captured';"]),
    );
    body.line("RETURN NULL;");
    statements.push(guard.function(body));
    statements.push(format!("DO {}", guard.triggers().body(Code::default())));
    statements
}

/// The tables that an upgrade keeps, even if it has another schema.
fn lasting_tables(names: &Names) -> Vec<String> {
    let moved = format!(
        "format('ALTER TABLE %s SET SCHEMA %s', own, {})",
        string(&names.schema)
    );
    let mut moves = Code::default();
    for table in ["decisions", "entries"] {
        moves.append(for_table(&names.installation, table, &moved));
    }
    let (decisions, entries) = (names.decisions(), names.entries());
    let index = |column| names.bare(&["decisions", column]);
    vec![
        format!("DO {}", moves.body(Code::of(["own regclass;"]))),
        format!(
            "CREATE TABLE IF NOT EXISTS {decisions} (\n  attempt bigint CONSTRAINT {} PRIMARY KEY,\n  \
             made timestamptz NOT NULL DEFAULT pg_catalog.now(), id bytea, digest text NOT NULL\n)",
            index("attempt")
        ),
        format!(
            "CREATE UNIQUE INDEX IF NOT EXISTS {} ON {decisions} (id) WHERE id IS NOT NULL",
            index("id")
        ),
        format!(
            "CREATE INDEX IF NOT EXISTS {} ON {decisions} (made)",
            index("made")
        ),
        format!("ALTER TABLE {decisions} ENABLE ROW LEVEL SECURITY"),
        format!(
            "CREATE TABLE IF NOT EXISTS {entries} (\n  name text COLLATE \"C\" CONSTRAINT {} PRIMARY KEY,\n  \
             value text COLLATE \"C\" NOT NULL DEFAULT '', tally bigint NOT NULL DEFAULT 0\n)",
            names.bare(&["entries", "name"])
        ),
        format!("ALTER TABLE {entries} ENABLE ROW LEVEL SECURITY"),
    ]
}

/// A number that rises whenever this transaction alters its captured rows, a decision, a trigger or a function.
///
/// No privilege holds the owner back, but the server counts these and the coordinator keeps the first reading.
fn seal(names: &Names) -> String {
    let catalogs = ["pg_trigger", "pg_proc"].map(str::to_owned);
    let tables = [names.captured(), names.decisions()].into_iter();
    let counts = tables.chain(catalogs).flat_map(|table| {
        let table = format!("CAST({} AS regclass)", string(&table));
        ["updated", "deleted"].map(|verb| format!("pg_stat_get_xact_tuples_{verb}({table})"))
    });
    counts.collect::<Vec<_>>().join("\n    + ")
}

/// It has its caller's rights, so a grant of it gives nothing. The stamp is read from the table and not written into
/// the function, since a call may have waited for an upgrade to end.
fn begin(names: &Names, objects: &Objects) -> String {
    let secret = names.secret();
    let prove = format!(
        "PERFORM set_config({}, {TOKEN}, true) FROM {secret} AS s WHERE s.stamp = expected;",
        setting_name(names)
    );
    let mut again = Code::of([
        "-- A dump of the schema alone has no secret.".to_owned(),
        format!("INSERT INTO {secret} SELECT WHERE NOT EXISTS (SELECT FROM {secret});"),
        prove.clone(),
    ]);
    again.when(
        "NOT FOUND",
        Code::of([
            "RAISE object_not_in_prerequisite_state USING MESSAGE =",
            "  'the rules have been installed anew since this coordinator started; restart it with the spec that is installed';",
        ]),
    );
    let mut code = Code::of([prove]);
    code.when("NOT FOUND", again);
    code.line(format!("RETURN {};", seal(names)));
    format!(
        "CREATE FUNCTION {}(expected text) RETURNS bigint LANGUAGE plpgsql AS {}",
        objects.begin,
        code.body(Code::default())
    )
}

/// What it leaves in the setting is no token, so that any later write fails.
fn drain(names: &Names, objects: &Objects) -> String {
    let mut code = Code::default();
    code.when(
        &is_claimed(names),
        Code::of([format!("number := {};", seal(names))]),
    );
    code.append(Code::of([
        "RETURN NEXT;".to_owned(),
        format!(
            "token := set_config({}, 'drained', true);",
            setting_name(names)
        ),
        format!(
            "RETURN QUERY DELETE FROM {} AS c WHERE c.id = pg_current_xact_id()",
            names.captured()
        ),
        "RETURNING c.relation, array_to_json(c.gained), array_to_json(c.lost);".to_owned(),
    ]));
    format!(
        "CREATE FUNCTION {}() RETURNS TABLE (number bigint, gained json, lost json)\n\
         LANGUAGE plpgsql SET enable_seqscan = off AS {}",
        objects.drain,
        code.body(Code::of(["token text;"]))
    )
}
