//! Triggers on `TRUNCATE`, for a table and all its partitions.

use super::names::Names;
use super::text::{Code, string};

pub(super) struct TruncateGuard<'a> {
    pub names: &'a Names,
    /// The table, quoted.
    pub table: &'a str,
    /// The name of the triggers, and of their function.
    pub name: String,
    /// If no partition may ever be truncated, a name for an empty table that refers to this one.
    ///
    /// A partition that is added later gets no statement trigger. But a foreign key to its parent covers it, and
    /// makes `TRUNCATE` fail, or cascade to a table that has the trigger.
    pub referrer: Option<String>,
}

impl TruncateGuard<'_> {
    pub fn function(&self, body: Code) -> String {
        format!(
            "CREATE FUNCTION {}.{}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER \
             SET search_path = pg_catalog, pg_temp AS {}",
            self.names.schema,
            self.name,
            body.body(Code::default())
        )
    }

    /// A block that makes the triggers.
    pub fn triggers(&self) -> Code {
        let name = &self.name;
        let table = format!("CAST({} AS regclass)", string(self.table));
        let mut code = Code::default();
        let mut guarded =
            format!("SELECT {table} UNION SELECT relid FROM pg_partition_tree({table})");
        if let Some(referrer) = self.referrer.as_deref().map(string) {
            code.append(Code::of([
                "SELECT string_agg(quote_ident(a.attname), ', ') INTO key".to_owned(),
                "FROM pg_constraint AS k JOIN pg_class AS c ON c.oid = k.conrelid".to_owned(),
                "JOIN pg_attribute AS a ON a.attrelid = c.oid AND a.attnum = ANY (k.conkey)".to_owned(),
                format!("WHERE c.oid = {table} AND c.relkind = 'p' AND k.contype IN ('p', 'u') AND NOT k.condeferrable"),
                "GROUP BY k.conname ORDER BY k.conname LIMIT 1;".to_owned(),
            ]));
            code.when("FOUND", Code::of([
                format!("EXECUTE format('CREATE TABLE %s AS SELECT %s FROM %s WITH NO DATA', {referrer}, key, {table});"),
                format!("EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY, ADD FOREIGN KEY (%s) REFERENCES %s (%2$s)', {referrer}, key, {table});"),
            ]));
            guarded += &format!(" UNION SELECT to_regclass({referrer}) WHERE key IS NOT NULL");
        }
        // The argument tells `verify` that every partition needs the trigger.
        let argument = self.referrer.as_ref().map_or("", |_| "needed");
        let each = Code::of([
            format!(
                "EXECUTE format('CREATE TRIGGER {name} BEFORE TRUNCATE ON %s EXECUTE FUNCTION %s({argument})', part, {});",
                string(&format!("{}.{name}", self.names.schema))
            ),
            format!("EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER {name}', part);"),
        ]);
        code.block(format!("FOR part IN {guarded} LOOP"), each, "END LOOP;");
        let mut block = Code::default();
        block.block("DECLARE part regclass; key text; BEGIN", code, "END;");
        block
    }
}
