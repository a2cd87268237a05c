//! The specs that schemas become.

use tenet_import::{Options, from_sql};

fn snapshot(name: &str, sql: &str, options: &Options) {
    let import = from_sql(sql, options);
    tenet_compiler::compile(name, &import.spec).unwrap();
    let mut settings = insta::Settings::clone_current();
    settings.set_snapshot_path("../../../snapshots/import");
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    let text = format!("{}\n\n=====\n\n{}", sql.trim(), import.spec);
    settings.bind(|| insta::assert_snapshot!(name, text));
}

#[test]
fn assertions() {
    snapshot(
        "assertions",
        include_str!("schemas/assertions.sql"),
        &Options::default(),
    );
}

#[test]
fn refusals() {
    snapshot(
        "refusals",
        include_str!("schemas/refusals.sql"),
        &Options::default(),
    );
}

#[test]
fn migrations_and_awkward_names() {
    snapshot(
        "migrations",
        include_str!("schemas/migrations.sql"),
        &Options::default(),
    );
}

#[test]
fn ignored_collations() {
    let sql = "CREATE TABLE `user` (`mail` varchar(80) UNIQUE, `role` varchar(9) CHECK (`role` in ('admin', 'guest'))) ENGINE=InnoDB;";
    let mut options = Options::default();
    snapshot("collations_heeded", sql, &options);
    options.ignore_collations = true;
    snapshot("collations_ignored", sql, &options);
}
