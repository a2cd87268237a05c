//! The schema as statements, much as `pg_dump` writes them.

use super::session::{AS_THE_LANGUAGE, Session};
use crate::Error;

/// Each statement comes after those that it depends on. Only the names of triggers and rules are given.
const QUERY: &str = r#"
WITH own AS (
  SELECT c.oid, c.relispartition, CAST(c.oid AS regclass) AS name
  FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'f') AND n.nspname !~ '^(pg_|information_schema$)'),
statements (stage, place, sql) AS (
  SELECT 1, CAST(oid AS text), format('CREATE COLLATION %I (deterministic = false)', collname)
  FROM pg_collation WHERE NOT collisdeterministic
  UNION ALL
  SELECT 2, CAST(enumtypid AS text), format('CREATE TYPE %s AS ENUM (%s)', CAST(enumtypid AS regtype),
    string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder))
  FROM pg_enum GROUP BY enumtypid
  UNION ALL
  SELECT 3, lpad(CAST(t.oid AS text), 10, '0'), concat_ws(' ', 'CREATE DOMAIN', CAST(t.oid AS regtype),
    format_type(t.typbasetype, t.typtypmod),
    (SELECT 'COLLATE ' || quote_ident(collname) FROM pg_collation WHERE oid = t.typcollation AND collname <> 'default'),
    CASE WHEN t.typnotnull THEN 'NOT NULL' END,
    (SELECT string_agg(pg_get_constraintdef(oid), ' ' ORDER BY conname) FROM pg_constraint WHERE contypid = t.oid))
  FROM pg_type AS t WHERE t.typtype = 'd' AND t.typnamespace <> CAST('information_schema' AS regnamespace)
  UNION ALL
  SELECT CASE WHEN heir.parents IS NULL THEN 4 ELSE 5 END,
    CASE WHEN heir.parents IS NULL THEN CAST(own.name AS text) ELSE lpad(CAST(own.oid AS text), 10, '0') END,
    concat('CREATE TABLE ', own.name, ' (',
      (SELECT string_agg(concat_ws(' ', quote_ident(a.attname), format_type(a.atttypid, a.atttypmod),
          (SELECT 'COLLATE ' || quote_ident(collname) FROM pg_collation WHERE oid = a.attcollation AND collname <> 'default'),
          CASE WHEN a.attnotnull THEN 'NOT NULL' END), ', ' ORDER BY a.attnum)
        FROM pg_attribute AS a WHERE a.attrelid = own.oid AND a.attnum > 0 AND NOT a.attisdropped),
      ')', ' INHERITS (' || heir.parents || ')')
  FROM own, LATERAL (SELECT string_agg(CAST(CAST(inhparent AS regclass) AS text), ', ' ORDER BY inhseqno) AS parents
    FROM pg_inherits WHERE inhrelid = own.oid AND NOT own.relispartition) AS heir
  UNION ALL
  SELECT 6, k.conname, format('ALTER TABLE %s ADD CONSTRAINT %I %s', own.name, k.conname, pg_get_constraintdef(k.oid))
  FROM own JOIN pg_constraint AS k ON k.conrelid = own.oid
  WHERE k.contype IN ('p', 'u', 'x') OR k.contype IN ('c', 'f') AND k.conislocal AND k.conparentid = 0
  UNION ALL
  SELECT 7, pg_get_indexdef(i.indexrelid), pg_get_indexdef(i.indexrelid)
  FROM own JOIN pg_index AS i ON i.indrelid = own.oid WHERE i.indisunique AND i.indisready
  AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = i.indexrelid AND contype IN ('p', 'u'))
  UNION ALL
  SELECT 8, t.tgname, format('CREATE TRIGGER %I', t.tgname)
  FROM own JOIN pg_trigger AS t ON t.tgrelid = own.oid WHERE NOT t.tgisinternal
  UNION ALL
  SELECT 9, r.rulename, format('CREATE RULE %I', r.rulename) FROM own JOIN pg_rewrite AS r ON r.ev_class = own.oid)
SELECT sql FROM statements ORDER BY stage, place COLLATE "C", sql COLLATE "C""#;

pub(super) fn read(session: &mut Session) -> Result<Vec<String>, Error> {
    session.run(AS_THE_LANGUAGE)?;
    Ok(session
        .rows(QUERY)?
        .iter()
        .map(|row| row.text("sql"))
        .collect())
}
