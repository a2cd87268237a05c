//! Values at the edge of what a database can hold, in rules that span sites.

use tenet_coordinator::{CheckOptions, check_with};
use tenet_tests::servers::Kind::{self, Mariadb, Postgres, Sqlite};

use crate::fixture::{Sites, compile, verdict};

#[test]
fn a_price_can_be_valid_for_ever() {
    let spec =
        "site a, b; relation price at a (until: timestamp); relation sale at b (day: timestamp);
        constraint priced: forall s in sale: exists p in price: s.day <= p.until;";
    for kind in Kind::ALL {
        let ty = if kind == Mariadb {
            "datetime"
        } else {
            "timestamp"
        };
        let price = format!("CREATE TABLE price (until {ty} NOT NULL)");
        let sites = Sites::new(
            spec,
            &[kind, Postgres],
            &[&price, "CREATE TABLE sale (day timestamp NOT NULL)"],
        );
        sites
            .client("a")
            .run("INSERT INTO price VALUES ('9999-12-31 23:59:59')");
        assert_eq!(
            verdict(sites.send("insert sale 9999-12-31 12:00:00")),
            "accepted"
        );
        assert_eq!(
            verdict(sites.send("update price set until=9999-12-31 11:00:00")),
            "rejected priced"
        );
        assert_eq!(sites.broken(), [""; 0]);
    }
}

#[test]
fn text_goes_on_after_a_nul() {
    let spec =
        "site a, b; relation file at a (name: text); relation kind at b (name: text?, most: int);
        constraint known: forall f in file: exists k in kind: coalesce(k.name, f.name) like '%.png';
        constraint short: forall f in file, k in kind: length(f.name) <= k.most;";
    let sql = [
        "CREATE TABLE file (name text NOT NULL); INSERT INTO file VALUES ('a.png\\0.exe')",
        "CREATE TABLE kind (name text, most int NOT NULL); INSERT INTO kind VALUES (NULL, 5)",
    ];
    let sites = Sites::uninstalled(compile(spec), &[Mariadb, Sqlite], &sql);
    let mut options = CheckOptions::default();
    options.rows_in_memory = 0;
    let found = check_with(&sites.plan, &mut sites.open(), &options).unwrap();
    assert_eq!((found.on_disk.len(), found.violations.len()), (2, 2));

    sites.client("a").run("DELETE FROM file");
    let sent = sites.installed().send("insert file a.png\0.exe");
    assert_eq!(verdict(sent), "rejected known short");
}

#[test]
fn no_index_is_ordered_by_text_that_may_be_too_long_for_it() {
    let spec = "site a, b; relation note at a (k: int, t: text); relation topic at b (k: int);
        constraint told: forall x in topic: max(n.t for n in note where n.k = x.k) != '';";
    let sql = [
        "CREATE TABLE note (k int NOT NULL, t text NOT NULL)",
        "CREATE TABLE topic (k int NOT NULL)",
    ];
    let long = "INSERT INTO note SELECT 1, string_agg(md5(CAST(n AS text)), '') FROM generate_series(1, 200) AS n";
    let sites = Sites::new(spec, &[Postgres, Sqlite], &sql);
    assert_eq!(
        verdict(sites.coordinator().submit(&sites.steps(&[("a", long)]))),
        "accepted"
    );
}
