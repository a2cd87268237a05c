//! Which rules are judged row by row, and which are refused.

use tenet_runtime::plan::SiteId;
use tenet_sql::Target;
use tenet_sql::mariadb::MariaDb;
use tenet_tests::conformance::plan;

use crate::{Shop, assert_has};

const SCHEMA: &str = "
    relation order (id: int, status: text, total: decimal, first_line: int?, key (id));
    relation line (id: int, order_id: int, amount: decimal, main: bool, key (id));
    relation person (id: int, team: int, boss: int?, spouse: int?, rank: int, key (id));
    item ceiling: decimal;";

const HAS_ORDER: &str = "forall l in line: exists o in order: o.id = l.order_id";
const HAS_LINE: &str = "forall o in order: exists l in line: l.order_id = o.id";
const SUM: &str = "sum(l.amount for l in line where l.order_id = o.id)";
const COUNT: &str = "count(l for l in line where l.order_id = o.id)";

/// Why each refused rule is. The rules are called `r0`, `r1` and so on.
fn refusals(views: &str, rules: &[&str]) -> Vec<String> {
    let rules = rules
        .iter()
        .enumerate()
        .map(|(at, rule)| format!("constraint r{at}: {rule};"));
    let plan = plan(&format!("{SCHEMA} {views} {}", String::from_iter(rules)));
    Target::new(&plan, SiteId(0))
        .compile(&MariaDb)
        .err()
        .unwrap_or_default()
}

#[test]
fn rules_with_a_lawful_order_are_accepted() {
    let sets: &[&[&str]] = &[
        &["forall l in line: l.amount > 0 and l.amount <= ceiling"],
        &[
            "forall a in line, b in line where a.order_id = b.order_id and a.main and b.main: a.id = b.id",
        ],
        &[HAS_ORDER],
        &[HAS_LINE],
        &[
            HAS_ORDER,
            &format!("forall o in order: {SUM} <= o.total and {COUNT} <= 10"),
        ],
        &[
            HAS_ORDER,
            &format!("forall o in order: {SUM} between 0 and o.total"),
        ],
        &[
            HAS_ORDER,
            &format!("forall o in order where o.status = 'void': {COUNT} = 0"),
        ],
        &[&format!("forall o in order: {COUNT} between 1 and 3")],
        &[
            HAS_ORDER,
            "forall o in order where o.status = 'placed': exists l in line: l.order_id = o.id",
        ],
        &[
            HAS_ORDER,
            "forall o in order where o.first_line is not null: exists l in line: l.id = o.first_line",
        ],
        &[
            "forall p in person: p.boss is null or exists b in person: b.id = p.boss and b.team = p.team",
        ],
        &["forall p in person: exists lead in person: lead.team = p.team and lead.rank = 1"],
        &["forall p in person where p.rank > 1: exists q in person: q.rank = p.rank - 1"],
        &["count(p for p in person where p.rank = 1) >= 2"],
        &[
            "forall l in deleted(line): false",
            "forall o in inserted(order): o.total >= 0",
        ],
    ];
    for rules in sets {
        assert_eq!(refusals("", rules), [""; 0], "{rules:?}");
    }
    let chain = "view under(id) = { p.id for p in person where p.boss is null }
                   union { p.id for p in person, u in under where p.boss = u.id };";
    assert_eq!(
        refusals(
            chain,
            &["forall p in person: exists u in under: u.id = p.id"]
        ),
        [""; 0]
    );
}

#[test]
fn rules_whose_rows_must_change_together_are_refused() {
    let (exact, sides, each, net) = ("exact result", "both sides", "each other", "net change");
    let sets: &[(&[&str], &str)] = &[
        (&[&format!("forall o in order: {SUM} = 0")], exact),
        (&[&format!("forall o in order: o.total = {SUM} + 5")], exact),
        (
            &[&format!("forall o in order: abs({SUM} - o.total) < 0.01")],
            exact,
        ),
        (&[&format!("forall o in order: {COUNT} = 1")], exact),
        (
            &["forall o in order: o.status = 'placed' iff exists l in line: l.order_id = o.id"],
            exact,
        ),
        (
            &[&format!("forall o in order: {SUM} between -0.01 and 0.01")],
            sides,
        ),
        (
            &[
                &format!("forall o in order: {SUM} >= o.total"),
                &format!("forall o in order: {SUM} <= o.total"),
            ],
            sides,
        ),
        (
            &[HAS_LINE, &format!("forall o in order: {COUNT} < 2")],
            sides,
        ),
        (&[HAS_ORDER, HAS_LINE], each),
        (
            &[HAS_ORDER, &format!("forall o in order: {COUNT} >= 2")],
            each,
        ),
        (&[&format!("({HAS_ORDER}) and ({HAS_LINE})")], each),
        (
            &[
                "forall l in line: exists o in order: o.id = l.order_id and o.status = 'placed'",
                "forall o in order where o.status = 'placed': exists l in line: l.order_id = o.id",
            ],
            each,
        ),
        (
            &[
                "forall p in person where p.spouse is not null: exists q in person: q.id = p.spouse and q.spouse = p.id",
            ],
            each,
        ),
        (
            &["forall p in person: count(q for q in person where q.team = p.team) >= 2"],
            each,
        ),
        (
            &[
                "forall a in deleted(order), b in inserted(order) where a.id = b.id: a.total = b.total",
            ],
            net,
        ),
        (
            &["forall l in deleted(line): not exists o in order: o.id = l.order_id"],
            net,
        ),
    ];
    for (rules, reason) in sets {
        let refusals = refusals("", rules);
        assert_eq!(refusals.len(), rules.len(), "{rules:?}: {refusals:?}");
        for refusal in refusals {
            assert_has(&refusal, reason);
            assert_has(&refusal, "coordinator");
        }
    }
    let totals = format!("view totals(id, total) = {{ o.id, {SUM} for o in order }};");
    assert_has(
        refusals(&totals, &["forall t in totals: t.total = 0"]).concat(),
        exact,
    );
    assert_eq!(
        refusals(&totals, &["forall t in totals: t.total >= 0"]),
        [""; 0]
    );
}

#[test]
fn a_rule_that_only_leads_into_a_cycle_is_not_refused() {
    let refusals = refusals(
        "",
        &[
            "forall p in person: exists o in order: o.id = p.team",
            HAS_ORDER,
            HAS_LINE,
        ],
    );
    let names = Vec::from_iter(refusals.iter().map(|refusal| &refusal[..4]));
    assert_eq!(names, ["`r1`", "`r2`"]);
}

#[test]
fn a_foreign_key_of_the_tables_can_close_the_cycle() {
    let shop = Shop::new(
        "CREATE TABLE `order` (id int PRIMARY KEY);
         CREATE TABLE line (order_id int NOT NULL, CONSTRAINT belongs FOREIGN KEY (order_id) REFERENCES `order` (id))",
        &format!("relation order (id: int); relation line (order_id: int); constraint has_line: {HAS_LINE};"),
    );
    assert_has(
        shop.install(|_| ()).unwrap_err(),
        "foreign key `belongs` require each other's rows",
    );
}
