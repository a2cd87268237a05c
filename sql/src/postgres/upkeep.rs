//! SQL that finds an installation's objects by their names: to record them, to compare them, and to remove them.

use super::names::{Names, name_pattern, own_schema};
use super::text::{Code, string};
use crate::object_name;
use crate::query::list;

/// A query for each object of an installation and each hazard around it, with a text that changes when it does.
/// It must run with only `pg_catalog` on the search path.
pub fn state_query(installation: &str) -> String {
    let pattern = string(&name_pattern(Some(installation)));
    format!(
        "WITH triggers AS (SELECT * FROM pg_trigger WHERE tgname ~ {pattern}),
watched AS (SELECT * FROM pg_class WHERE oid IN (SELECT tgrelid FROM triggers) AND relname !~ {pattern})
SELECT format('trigger %s on %s', t.tgname, CAST(t.tgrelid AS regclass)) AS object,
  CAST(t.tgenabled AS text) || ' ' || md5(pg_get_triggerdef(t.oid)) || CASE WHEN EXISTS (SELECT FROM triggers AS p
    JOIN pg_inherits ON inhparent = p.tgrelid WHERE inhrelid = t.tgrelid AND p.tgname = t.tgname) THEN ' partition' ELSE '' END AS state
FROM triggers AS t WHERE NOT EXISTS (SELECT FROM triggers AS p WHERE p.oid = t.tgparentid AND p.tgenabled = t.tgenabled)
UNION ALL SELECT format('function %s', proname), md5(concat(prosrc, prosecdef, provolatile, proconfig))
FROM pg_proc WHERE proname ~ {pattern}
UNION ALL SELECT format('%s %s', CASE c.relkind WHEN 'c' THEN 'type' WHEN 'v' THEN 'view' WHEN 'i' THEN 'index' ELSE 'table' END, c.relname),
  md5(concat(c.relpersistence, c.relrowsecurity, c.relforcerowsecurity, c.relhastriggers, pg_get_viewdef(c.oid),
    (SELECT count(*) FROM pg_constraint WHERE conrelid = c.oid AND conparentid = 0),
    ARRAY(SELECT attname || format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum)))
FROM pg_class AS c WHERE c.relname ~ {pattern} AND c.relname !~ '^tenet_[a-z0-9]+_index_'
UNION ALL SELECT format('%s has become part of %s, whose writes are not seen', CAST(w.oid AS regclass), CAST(i.inhparent AS regclass)), 'hazard'
FROM watched AS w JOIN pg_inherits AS i ON i.inhrelid = w.oid
WHERE EXISTS (SELECT FROM triggers WHERE tgrelid = w.oid AND COALESCE(tgnewtable, tgoldtable) IS NOT NULL)
UNION ALL SELECT format('partition %s can be truncated unchecked', CAST(i.inhrelid AS regclass)), 'hazard'
FROM triggers AS t JOIN pg_inherits AS i ON i.inhparent = t.tgrelid
WHERE t.tgnargs = 1 AND NOT EXISTS (SELECT FROM triggers AS o WHERE o.tgname = t.tgname
  AND (o.tgrelid = i.inhrelid OR o.tgrelid NOT IN (SELECT oid FROM watched)))
UNION ALL SELECT format('%s forces row-level security, so that its rules cannot be checked and writes fail', CAST(w.oid AS regclass)), 'hazard'
FROM watched AS w WHERE w.relrowsecurity AND w.relforcerowsecurity
AND w.oid IN (SELECT tgrelid FROM triggers) AND EXISTS (SELECT FROM pg_proc AS p
  JOIN pg_roles AS r ON r.oid = p.proowner WHERE p.proname ~ {pattern} AND NOT (r.rolsuper OR r.rolbypassrls))"
    )
}

/// A query for what an installation recorded of itself: rows of its schema, a section, a key and a value. The
/// sections are `about`, `rules` and `objects`.
pub fn record_query(installation: &str) -> String {
    format!(
        "SELECT n.nspname AS schema, section.key AS section, entry.key, entry.value
FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = c.relnamespace AND n.nspname !~ '^pg_temp',
  json_each(CAST(substring(obj_description(c.oid, 'pg_class') FROM '^[{{]\"about\".*') AS json)) AS section,
  json_each_text(section.value) AS entry WHERE c.relname = {}",
        string(&object_name(installation, &["locks"]))
    )
}

/// Keeps the record in a comment, which every role can read and a dump of the schema alone preserves.
pub(super) fn record(names: &Names, about: &[(&str, String)], rules: &[(&str, String)]) -> String {
    let object = |entries: &[(&str, String)]| {
        let texts = entries
            .iter()
            .flat_map(|(key, value)| [string(key), string(value)]);
        format!("json_object(CAST(ARRAY[{}] AS text[]))", list(texts))
    };
    let pattern = string(&name_pattern(Some(&names.installation)));
    let mut code =
        Code::of(["-- Another role could otherwise queue false changes from a table of its own."]);
    code.block(
        format!("FOR own IN SELECT oid FROM pg_proc WHERE proname ~ {pattern} AND prosecdef LOOP"),
        Code::of(["EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', own);"]),
        "END LOOP;",
    );
    code.append(Code::of([
        format!(
            "EXECUTE format('COMMENT ON TABLE %s IS %L', {}, json_build_object(",
            string(&names.locks())
        ),
        format!("  'about', {},", object(about)),
        format!("  'rules', {},", object(rules)),
        "  'objects', (SELECT json_object_agg(s.object, s.state ORDER BY s.object) FROM ("
            .to_owned(),
        format!(
            "{}) AS s WHERE s.state <> 'hazard')));",
            state_query(&names.installation)
        ),
    ]));
    format!("DO {}", code.body(Code::of(["own regprocedure;"])))
}

/// Waits for the coordinators' transactions, which all read the secret first, and holds up new ones. If this came
/// after the locks on the tables, there would always be one more that has begun and waits for those.
pub(super) fn await_coordinators(installation: &str) -> Code {
    for_table(
        installation,
        "secret",
        "format('LOCK TABLE %s IN ACCESS EXCLUSIVE MODE', own)",
    )
}

/// Runs a statement on one of the installation's tables, if it exists in any schema. The block must declare `own`.
pub(super) fn for_table(installation: &str, table: &str, statement: &str) -> Code {
    let name = string(&object_name(installation, &[table]));
    let mut code = Code::default();
    code.block(
        format!("FOR own IN SELECT oid FROM pg_class WHERE relname = {name} AND relpersistence = 'p' LOOP"),
        Code::of([format!("EXECUTE {statement};")]),
        "END LOOP;",
    );
    code
}

/// Drops what there is of an installation. An upgrade keeps the schema, the decisions and entries, the indexes and
/// the functions that they use.
pub(super) fn removal(installation: &str, is_upgrade: bool) -> String {
    let pattern = string(&name_pattern(Some(installation)));
    let kept = match is_upgrade {
        true => " AND o.name !~ '^tenet_[a-z0-9]+_(index|case|decisions|entries)_'",
        false => "",
    };
    // Triggers go with their functions. Tables with triggers are locked before ours, in the order that writers lock.
    let objects = format!(
        "SELECT format('DROP %s IF EXISTS %I.%I CASCADE', o.kind, n.nspname, o.name) FROM (
    SELECT 1, 'FUNCTION', pronamespace, proname FROM pg_proc UNION ALL
    SELECT 2, CASE relkind WHEN 'r' THEN 'TABLE' WHEN 'v' THEN 'VIEW' WHEN 'c' THEN 'TYPE' ELSE 'INDEX' END, relnamespace, relname
    FROM pg_class WHERE relkind IN ('r', 'v', 'c') OR relname ~ '^tenet_[a-z0-9]+_index_'
  ) AS o (rank, kind, namespace, name) JOIN pg_namespace AS n ON n.oid = o.namespace
  WHERE o.name ~ {pattern} AND n.nspname !~ '^pg_temp'{kept} ORDER BY o.rank, o.name ~ '_judge_', o.kind, o.name"
    );
    let mut code = Code::default();
    if !is_upgrade {
        code.append(await_coordinators(installation));
    }
    code.block(
        format!("FOR statement IN {objects} LOOP"),
        Code::of(["EXECUTE statement;"]),
        "END LOOP;",
    );
    if !is_upgrade {
        let schema = own_schema(installation);
        code.when(
            &format!(
                "obj_description(to_regnamespace('{schema}'), 'pg_namespace') = {}",
                string(SCHEMA_COMMENT)
            ),
            Code::of([
                format!("BEGIN DROP SCHEMA {schema};"),
                "EXCEPTION WHEN dependent_objects_still_exist THEN NULL; END;".to_owned(),
            ]),
        );
    }
    format!(
        "DO {}",
        code.body(Code::of(["statement text; own regclass;"]))
    )
}

/// Marks a schema that an installation made, and may therefore drop.
pub(super) const SCHEMA_COMMENT: &str = "Made by Tenet, and dropped by its uninstall";

/// The statement that removes an installation, even a damaged one.
pub fn uninstall(installation: &str) -> String {
    removal(installation, false)
}
