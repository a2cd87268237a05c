//! Ids, recovery beside live coordinators, isolation, what is shipped, and installing sites together.

use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::site::Access;
use tenet_coordinator::{
    Coordinator, Database, Error, Isolation, Options, Outcome, Parameter, Request, Settings, Step,
    install, uninstall,
};
use tenet_tests::servers::Kind::{Mariadb, Postgres, Sqlite};

use crate::fixture::{Sites, compile, verdict};
use crate::paper::{SPEC, TABLES};
use crate::pause::{Paused, impatient};

const NEW_PRODUCT: &str = "insert r2 8; insert r3 8";

#[test]
fn an_accepted_id_is_never_applied_twice() {
    for kinds in [[Postgres, Sqlite, Mariadb], [Mariadb; 3], [Sqlite; 3]] {
        let sites = Sites::new(SPEC, &kinds, &TABLES);
        let (first, second) = (sites.coordinator(), sites.coordinator());
        let send =
            |through: &Coordinator, id, script| through.submit(&sites.request(Some(id), script));
        assert_eq!(verdict(send(&first, "t1", "insert r3 8")), "rejected ic1");
        assert_eq!(first.outcome("t1"), Ok(Outcome::Unknown));
        assert!(!send(&first, "t1", NEW_PRODUCT).unwrap().repeated);
        assert!(send(&second, "t1", NEW_PRODUCT).unwrap().repeated);
        assert_eq!(second.outcome("t1"), Ok(Outcome::Accepted));
        assert_eq!(second.outcome("T1"), Ok(Outcome::Unknown));
        let other = verdict(send(&second, "t1", "update r1 nr=1 set name=x"));
        assert!(other.contains("accepted before"), "{other}");
        assert!(second.begin(Some("t1"), Isolation::default()).is_err());

        assert_eq!(first.recover().pruned, 0);
        let forgetful = sites.coordinator_with(|it| it.retention = Duration::ZERO);
        while forgetful.outcome("t1") == Ok(Outcome::Accepted) {
            assert_eq!(forgetful.recover().failures, [""; 0]);
        }
    }
}

#[test]
fn an_id_that_is_still_running_is_pending() {
    for kinds in [[Postgres; 3], [Mariadb; 3]] {
        let sites = Sites::new(SPEC, &kinds, &TABLES);
        let (other, request) = (impatient(&sites), sites.request(Some("t1"), NEW_PRODUCT));
        let first = Paused::at(&sites, Point::HomePrepared, request.clone());
        assert_eq!(other.outcome("t1"), Ok(Outcome::Pending));
        let again = verdict(other.submit(&request));
        assert!(again.starts_with("pending"), "{again}");
        assert_eq!(first.finish(), "accepted");
        assert!(other.submit(&request).unwrap().repeated);
    }
}

#[test]
fn recovery_does_no_harm_to_a_live_transaction() {
    for (kinds, point, committed) in [
        ([Postgres; 3], Point::Prepared, 0),
        ([Postgres; 3], Point::HomePrepared, 1),
        ([Postgres; 3], Point::Committed, 1),
        ([Postgres, Sqlite, Postgres], Point::HomePrepared, 0),
        ([Postgres, Sqlite, Postgres], Point::FilesCommitted, 1),
    ] {
        let sites = Sites::new(SPEC, &kinds, &TABLES);
        let live = Paused::at(&sites, point, sites.request(None, NEW_PRODUCT));
        let done = impatient(&sites).recover();
        let counts = (done.committed, done.rolled_back, done.open);
        assert_eq!(counts, (committed, 0, 1 - committed), "{point:?}: {done:?}");
        assert_eq!(live.finish(), "accepted");
        assert_eq!(sites.client("hq").value("SELECT max(nr) FROM r3"), "8");
        assert!(sites.broken().is_empty());
    }
}

#[test]
fn a_holder_that_has_lost_its_lock_cannot_commit() {
    let sites = Sites::new(SPEC, &[Postgres; 3], &TABLES);
    let t2 = Paused::at(
        &sites,
        Point::Checked,
        sites.request(None, "delete r2 nr=3"),
    );
    sites.databases[0].admin().run(
        "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
         WHERE datname = current_database() AND pid != pg_backend_pid()",
    );
    assert_eq!(verdict(sites.send("delete r1 nr=3")), "accepted");
    let late = t2.finish();
    assert!(
        late.starts_with("retry") || late == "rejected ic1",
        "{late}"
    );
    assert_eq!(sites.client("paris").value("SELECT count(*) FROM r2"), "2");
    assert!(sites.broken().is_empty());
}

#[test]
fn a_serializable_transaction_is_checked_against_the_latest_commits() {
    let sites = Sites::new(SPEC, &[Postgres; 3], &TABLES);
    let mut reader = sites
        .coordinator()
        .begin(None, Isolation::Serializable)
        .unwrap();
    let r2 = sites.plan.relation_named("r2").unwrap();
    assert_eq!(reader.select(r2, &[]).unwrap().len(), 2);
    assert_eq!(verdict(sites.send("delete r2 nr=3")), "accepted");
    assert_eq!(reader.select(r2, &[]).unwrap().len(), 2);
    assert_eq!(reader.change(&sites.changes("delete r1 nr=3")[0]), Ok(1));
    assert_eq!(verdict(reader.commit()), "rejected ic1");
}

#[test]
fn keys_and_answers_are_shipped_and_not_tables() {
    let spec = "site a, b;
        relation account at a (id: int, cap: int, key (id));
        relation link_a at a (up: int, down: int);
        relation charge at b (account: int, amount: int);
        relation link_b at b (up: int, down: int);
        view link(up, down) = {l.up, l.down for l in link_a} union {l.up, l.down for l in link_b};
        view path(up, down) = {l.up, l.down for l in link}
          union {p.up, l.down for p in path, l in link where p.down = l.up};
        constraint within_cap:
          forall a in account: sum(c.amount for c in charge where c.account = a.id) <= a.cap;
        constraint acyclic: forall p in path: p.up != p.down;";
    let tables = [
        "CREATE TABLE account (id bigint PRIMARY KEY, cap bigint);
         INSERT INTO account SELECT n, 2000 FROM generate_series(1, 2000) n;
         CREATE TABLE link_a (up bigint, down bigint);
         INSERT INTO link_a SELECT 3 * n, 3 * n + 1 FROM generate_series(0, 1000) n",
        "CREATE TABLE charge (account bigint, amount bigint);
         INSERT INTO charge SELECT 1, 1 FROM generate_series(1, 1999) n;
         CREATE TABLE link_b (up bigint, down bigint);
         INSERT INTO link_b SELECT 3 * n + 1, 3 * n + 2 FROM generate_series(0, 1000) n",
    ];
    let sites = Sites::new(spec, &[Postgres; 2], &tables);
    let coordinator = sites.coordinator();
    let send = |script| coordinator.submit(&sites.request(None, script));
    for (script, most_rows) in [("insert charge 1, 1", 2), ("insert link_a 2, 3", 20)] {
        let rows = send(script).unwrap().rows_read;
        assert!((1..=most_rows).contains(&rows), "{script}: {rows}");
    }
    assert_eq!(verdict(send("insert charge 1, 1")), "rejected within_cap");
    assert_eq!(verdict(send("insert link_b 5, 0")), "rejected acyclic");
    assert_eq!(
        verdict(send("insert link_b 5, 0; delete link_a up=2")),
        "accepted"
    );
}

#[test]
fn sites_that_break_a_rule_together_get_nothing_unless_that_is_allowed() {
    let sites = Sites::uninstalled(compile(SPEC), &[Sqlite, Postgres, Mariadb], &TABLES);
    sites.client("hq").run("INSERT INTO r3 VALUES (7)");
    let refused = sites.install(|_| {}).unwrap_err();
    assert!(
        matches!(&refused, Error::Violated(it) if &*it[0].constraint == "ic1"),
        "{refused}"
    );
    let connect = |plan, addresses: &[_]| {
        let connected = Coordinator::connect(plan, addresses, Settings::default());
        connected.map(drop).unwrap_err().to_string()
    };
    assert!(connect(sites.plan.clone(), &sites.addresses()).contains("nothing is installed"));

    let installed = sites.install(|it| it.allow_existing = true).unwrap();
    assert_eq!(installed[0].tolerated.len(), 1);
    assert_eq!(sites.coordinator().home(), sites.site("paris"));
    assert_eq!(verdict(sites.send("insert r3 8")), "rejected ic1");
    assert_eq!(verdict(sites.send("insert r2 7")), "accepted");
    assert_eq!(verdict(sites.send("delete r2 nr=7")), "rejected ic1");

    let changed = compile(&SPEC.replace("a.nr = c.nr;", "a.nr <= c.nr;"));
    assert!(connect(changed.into(), &sites.addresses()).contains("another version of the spec"));
    let mut swapped = sites.addresses();
    swapped.swap(1, 2);
    assert!(connect(sites.plan.clone(), &swapped).contains("installed as site `hq`"));
    let twin = Sites::uninstalled(compile(SPEC), &[Sqlite; 3], &TABLES);
    twin.install(|it| it.allow_existing = true).unwrap();
    let mut mixed = sites.addresses();
    mixed[0] = twin.addresses().remove(0);
    assert!(connect(sites.plan.clone(), &mixed).contains("not installed together"));
}

#[test]
fn an_audit_says_when_it_had_no_consistent_cut() {
    let sites = Sites::new(SPEC, &[Postgres; 3], &TABLES);
    let audit = || tenet_coordinator::check(&sites.plan, &mut sites.open(), 1).unwrap();
    assert!(audit().one_cut);
    let half = sites.request(None, "insert r1 8, null; insert r3 8");
    let half = Paused::at(&sites, Point::Committed, half);
    let misled = audit();
    assert!(!misled.one_cut && misled.violations.len() == 1);
    assert_eq!(half.finish(), "accepted");
    assert!(audit().one_cut && audit().violations.is_empty());
}

#[test]
fn a_large_transaction_is_checked_row_for_row() {
    let sites = Sites::new(SPEC, &[Postgres; 3], &TABLES);
    let coordinator = sites.coordinator();
    let load = |made: &str| {
        let rows = "SELECT n FROM generate_series(10, 2009) n";
        let (made, listed) = (
            format!("INSERT INTO r2 {rows} {made}"),
            format!("INSERT INTO r3 {rows}"),
        );
        coordinator.submit(&sites.steps(&[("paris", &made), ("hq", &listed)]))
    };
    for missing in [10, 1000, 2009] {
        let refusal = load(&format!("WHERE n != {missing}"))
            .unwrap_err()
            .to_string();
        assert!(
            refusal.ends_with(&format!("\n  c = r3(nr: {missing})")),
            "{refusal}"
        );
    }
    // Each product is looked for in London and then in Paris.
    assert_eq!(load("").unwrap().queries, 4000);
}

#[test]
fn no_site_is_upgraded_or_uninstalled_while_a_transaction_is_in_doubt() {
    let sites = Sites::new(SPEC, &[Sqlite, Postgres, Postgres], &TABLES);
    let request = sites.request(None, "insert r1 8, null; insert r3 8");
    let in_doubt = Paused::at(&sites, Point::FilesCommitted, request);
    let changed = compile(&SPEC.replace("a.nr = c.nr;", "a.nr <= c.nr;"));
    let open = |(site, address): (usize, _)| {
        Database::open(&changed, site.into(), &address, Access::Write).unwrap()
    };
    let mut databases = Vec::from_iter(sites.addresses().into_iter().enumerate().map(open));
    for refused in [
        install(&changed, &mut databases, &Options::default()).map(drop),
        uninstall(&sites.plan, &mut sites.open(), &Options::default()).map(drop),
    ] {
        let refused = refused.unwrap_err().to_string();
        assert!(refused.contains("run `tenet recover` first"), "{refused}");
    }
    assert_eq!(sites.coordinator().recover().committed, 1);
    assert_eq!(in_doubt.finish(), "accepted");
}

#[test]
fn a_coordinator_stops_when_its_sites_are_installed_afresh() {
    let sites = Sites::new(SPEC, &[Postgres, Postgres, Sqlite], &TABLES);
    let old = sites.coordinator();
    uninstall(&sites.plan, &mut sites.open(), &Options::default()).unwrap();
    let paris = sites.site("paris");
    sites.install(|it| it.home = Some(paris)).unwrap();
    old.recover();
    let refused = verdict(old.submit(&sites.request(None, NEW_PRODUCT)));
    assert!(refused.contains("restart it"), "{refused}");
    assert_eq!(verdict(sites.send(NEW_PRODUCT)), "accepted");
}

#[test]
fn plain_steps_that_a_tables_own_key_refuses_are_rejected_by_name() {
    let sites = Sites::new(SPEC, &[Postgres, Mariadb, Sqlite], &TABLES);
    let coordinator = sites.coordinator();
    for (site, sql, expected) in [
        (
            "london",
            "INSERT INTO r1 VALUES ($1, 'x') RETURNING nr",
            "rejected r1.key",
        ),
        (
            "london",
            "insert into R1 (name, nr) values (null, -4), ('x', $1);",
            "rejected ic2 r1.key",
        ),
        (
            "paris",
            "UPDATE `r2` SET nr = ? WHERE nr = 2",
            "rejected ic1 r2.key",
        ),
        ("paris", "INSERT INTO r2 VALUES ($1)", "rejected r2.key"),
        ("hq", "INSERT INTO r3 (nr) VALUES ($1)", "rejected r3.key"),
        ("hq", "INSERT INTO r3 VALUES ($1 - 1)", "error"),
        (
            "hq",
            "UPDATE r3 SET nr = $1 WHERE nr = 2 OR nr = 1",
            "error",
        ),
    ] {
        let step = Step::new(
            sites.site(site),
            sql,
            vec![Parameter::Number("3".to_owned())],
        );
        let found = verdict(coordinator.submit(&Request::new(None, [step])));
        assert!(found.starts_with(expected), "{sql}: {found}");
    }
    // Its end state is lawful, so no rule is to blame.
    let mended = [
        ("hq", "UPDATE r3 SET nr = 3 WHERE nr = 2"),
        ("hq", "DELETE FROM r3 WHERE nr = 3"),
        ("london", "DELETE FROM r1 WHERE nr = 3 AND name = 'valve'"),
    ];
    let found = verdict(coordinator.submit(&sites.steps(&mended)));
    assert!(found.starts_with("error"), "{found}");
}

#[test]
fn a_transition_rule_guards_only_the_rows_that_it_is_about() {
    let spec = "site a, b;
        relation account at a (id: int, open: int);
        relation hold at b (account: int, firm: int);
        constraint held: forall d in deleted(account) where d.open = 1:
          not exists h in hold: h.account = d.id and h.firm = 1;";
    let tables = [
        "CREATE TABLE account (id bigint NOT NULL, open bigint NOT NULL);
         INSERT INTO account VALUES (1, 1), (2, 0)",
        "CREATE TABLE hold (account bigint NOT NULL, firm bigint NOT NULL)",
    ];
    for kinds in [[Postgres, Mariadb], [Sqlite, Postgres]] {
        let sites = Sites::new(spec, &kinds, &tables);
        for (site, sql, is_safe) in [
            ("a", "DELETE FROM account WHERE id = 2", true),
            ("a", "DELETE FROM account WHERE id = 1", false),
            ("a", "UPDATE account SET open = 0", false),
            ("b", "INSERT INTO hold VALUES (1, 0)", true),
            ("b", "UPDATE hold SET firm = 1", false),
        ] {
            let outcome = sites.client(site).execute(sql);
            assert_eq!(outcome.is_ok(), is_safe, "{sql}: {outcome:?}");
        }
    }
}

const CASCADING: [&str; 2] = [
    "CREATE TABLE parent (id bigint PRIMARY KEY);
     CREATE TABLE child (id bigint PRIMARY KEY, parent bigint NOT NULL,
       FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE);
     INSERT INTO parent VALUES (1), (2)",
    "CREATE TABLE permit (child bigint NOT NULL)",
];

const FAMILY: &str = "site a, b;
    relation parent at a (id: int);
    relation child at a (id: int, parent: int);
    relation permit at b (child: int);";

#[test]
fn a_row_that_a_cascade_took_away_again_breaks_no_rule() {
    let rule = "constraint permitted: forall c in child: exists p in permit: p.child = c.id;";
    let sites = Sites::new(&format!("{FAMILY} {rule}"), &[Mariadb, Sqlite], &CASCADING);
    let send = |script| verdict(sites.send(script));
    assert_eq!(
        send("insert child 7, 1; insert child 8, 2; delete parent id=1"),
        "rejected permitted"
    );
    assert_eq!(send("insert child 7, 1; delete parent id=1"), "accepted");
}

#[test]
fn no_unseen_cascade_may_take_away_an_inserted_row_that_a_rule_looks_for() {
    let rule = "constraint together:
        forall p in inserted(permit): exists c in inserted(child): c.id = p.child;";
    let plan = compile(&format!("{FAMILY} {rule}"));
    let sites = Sites::uninstalled(plan, &[Mariadb, Sqlite], &CASCADING);
    let refused = sites.install(|_| {}).unwrap_err().to_string();
    assert!(refused.contains("ON DELETE CASCADE"), "{refused}");
}
