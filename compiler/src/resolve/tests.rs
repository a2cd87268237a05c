//! What text resolves to. Expressions are shown in prefix form, so that grouping and casts are plain.

use tenet_runtime::plan::{Expr, Literal, Operator, Reduction, SiteId, Type};

use crate::Diagnostics;
use crate::spec::{Scope, Spec};

const SCHEMA: &str = "
    relation r (i: int, d: decimal, f: float, t: text, day: date, at: timestamp, u: uuid,
                p: bool, q: bool, n: int?, m: int?);
    item cap: int;";

fn spec(source: &str) -> Spec {
    crate::syntax::parse(source)
        .and_then(|file| super::resolve(&file, source))
        .unwrap_or_else(|errors| panic!("{}", Diagnostics::new("test", source, errors)))
}

/// The expression in prefix form, and its type. Panics if any node is ill typed.
fn show(spec: &Spec, scope: &Scope, expr: &Expr) -> (String, Type) {
    let show_all = |all: &[Expr]| -> (Vec<String>, Vec<Type>) {
        all.iter().map(|it| show(spec, scope, it)).unzip()
    };
    match expr {
        Expr::Literal(Literal::Int(n)) => (n.to_string(), Type::Int),
        Expr::Literal(it) => (format!("{}:{}", it.value().unwrap(), it.ty()), it.ty()),
        Expr::Column(variable, column) => {
            let variable = &scope.variables[variable.index()];
            let column = spec.relations[variable.relation.index()].column(*column);
            (format!("{}.{}", variable.name, column.name), column.ty)
        }
        Expr::Apply(operator, operands) => {
            let name = match operator {
                Operator::Compare(how) => how.symbol().to_owned(),
                Operator::Cast(ty) => ty.to_string(),
                _ => format!("{operator:?}").to_lowercase(),
            };
            let (texts, types) = show_all(operands);
            let ty = operator.result(&types).expect("operands that fit");
            (format!("({name} {})", texts.join(" ")), ty)
        }
        Expr::Subquery(id) => {
            let block = &scope.blocks[id.index()];
            let name = |id: &tenet_runtime::plan::VariableId| &*scope.variables[id.index()].name;
            let (reduction, ty) = match &block.reduction {
                Reduction::Exists => ("exists".to_owned(), Type::Bool),
                Reduction::Count => ("rows".to_owned(), Type::Int),
                Reduction::CountDistinctRows(id) => (format!("distinct {}", name(id)), Type::Int),
                Reduction::Aggregate(it) => {
                    let (value, ty) = show(spec, scope, &it.value);
                    let distinct = if it.distinct { " distinct" } else { "" };
                    let text = format!("{:?}{distinct} {value}", it.function);
                    (text, it.function.result(ty).expect("a value that fits"))
                }
            };
            let (mut parts, types) = show_all(&block.conditions);
            assert!(types.iter().all(|ty| *ty == Type::Bool));
            let variables: Vec<&str> = block.variables.iter().map(name).collect();
            parts.insert(0, format!("{reduction} | {}", variables.join(" ")));
            (format!("[{}]", parts.join("; ")), ty)
        }
    }
}

/// Checks what each formula over `x in r` resolves to.
#[track_caller]
fn check(cases: &[(&str, &str)]) {
    for (formula, expected) in cases {
        let spec = spec(&format!("{SCHEMA} constraint c: exists x in r: {formula};"));
        let scope = &spec.constraints[0].scope;
        let body = &scope.blocks.last().unwrap().conditions[0];
        let expected = (expected.to_string(), Type::Bool);
        assert_eq!(show(&spec, scope, body), expected, "{formula}");
    }
}

/// The columns of the view `v`, as a relation would declare them.
fn columns_of_v(views: &str) -> String {
    let spec = spec(&format!("{SCHEMA} {views}"));
    for branch in spec.strata.iter().flat_map(|stratum| &stratum.branches) {
        let head = branch
            .head
            .iter()
            .map(|it| show(&spec, &branch.scope, it).1);
        let columns = &spec.relations[branch.view.index()].columns;
        assert!(head.eq(columns.iter().map(|column| column.ty)), "{views}");
    }
    let view = spec.relations.iter().find(|it| it.name == "v").unwrap();
    let columns = view.columns.iter();
    let types = columns.map(|it| format!("{}{}", it.ty, if it.nullable { "?" } else { "" }));
    types.collect::<Vec<_>>().join(" ")
}

#[test]
#[rustfmt::skip]
fn operators_group_by_precedence() {
    check(&[
        ("x.p or x.q and not x.p", "(or x.p (and x.q (not x.p)))"),
        ("x.p and (x.q and x.p) and x.q", "(and x.p x.q x.p x.q)"),
        ("x.p implies x.q implies x.p", "(or (not x.p) (not x.q) x.p)"),
        ("x.p or x.q implies x.p iff x.q", "(= (or (not (or x.p x.q)) x.p) x.q)"),
        ("not x.i = 1", "(not (= x.i 1))"),
        ("1 - 2 - 3 * -x.i % 4 = 0", "(= (subtract (subtract 1 2) (remainder (multiply 3 (negate x.i)) 4)) 0)"),
        ("x.i not between 1 and 2 and x.p", "(and (not (between x.i 1 2)) x.p)"),
        ("x.n is not null and x.t not like 'a%'", "(and (not (isnull x.n)) (not (like x.t a%:text)))"),
        ("x.i not in (1, 2)", "(not (in x.i 1 2))"),
        ("¬x.p ∧ x.i ≠ 1 ∨ x.i ≤ 2 → x.i ≥ 3 ↔ x.i <> 4",
         "(= (or (not (or (and (not x.p) (!= x.i 1)) (<= x.i 2))) (>= x.i 3)) (!= x.i 4))"),
    ]);
}

#[test]
#[rustfmt::skip]
fn quantifiers_and_if_run_as_far_right_as_they_can() {
    check(&[
        ("x.p and exists y in r: y.p or y.q", "(and x.p [exists | y; (or y.p y.q)])"),
        ("not ∃ y ∈ r: y.p iff y.q", "(not [exists | y; (= y.p y.q)])"),
        ("x.p implies ∀ y ∈ r, z ∈ r where y.p: z.q", "(or (not x.p) (not [exists | y z; y.p; (not z.q)]))"),
        ("x.p iff x.q or forall y in r: y.p", "(= x.p (or x.q (not [exists | y; (not y.p)])))"),
        ("exists y in r where (exists z in r: z.p): y.p", "[exists | y; [exists | z; z.p]; y.p]"),
        ("exists y in r where if y.p then y.q else x.q: y.p", "[exists | y; (if y.p y.q x.q); y.p]"),
        ("count(y for y in r where exists z in r: z.p) = 1", "(= [rows | y; [exists | z; z.p]] 1)"),
        ("x.i = 1 + if x.p then 2 else 3 + 4", "(= x.i (add 1 (if x.p 2 (add 3 4))))"),
        ("(if x.p then 1 else 2) = x.i", "(= (if x.p 1 2) x.i)"),
    ]);
}

#[test]
#[rustfmt::skip]
fn operands_are_widened() {
    check(&[
        ("x.i = x.d", "(= (decimal x.i) x.d)"),
        ("x.i / 2 > x.f", "(> (float (divide (decimal x.i) 2:decimal)) x.f)"),
        ("x.i in (1, 2.50)", "(in (decimal x.i) 1:decimal 2.50:decimal)"),
        ("1 + x.day < x.at", "(< (timestamp (add x.day 1)) x.at)"),
        ("x.day - x.day = length(x.t)", "(= (subtract x.day x.day) (length x.t))"),
        ("coalesce(x.n, x.d) = avg(y.i for y in r)", "(= (coalesce (decimal x.n) x.d) [Avg y.i | y])"),
    ]);
}

#[test]
#[rustfmt::skip]
fn literals_take_the_type_that_their_context_needs() {
    check(&[
        ("x.i > -9223372036854775808", "(> x.i -9223372036854775808)"),
        ("x.d < 9223372036854775808", "(< x.d 9223372036854775808:decimal)"),
        ("x.d < 1.5e3", "(< x.d 1500:decimal)"),
        ("x.t in ('it''s', \"a \"\"b\"\"\", '', '--')", "(in x.t it's:text a \"b\":text :text --:text)"),
        ("null", "null:bool"),
        ("null = null", "(= null:int null:int)"),
        ("x.day + null = null", "(= (add x.day null:int) null:date)"),
        ("x.t = coalesce(null, null)", "(= x.t (coalesce null:text null:text))"),
        ("x.day = if x.p then '2024-01-31' else null", "(= x.day (if x.p 2024-01-31:date null:date))"),
        ("x.day - '2024-01-31' = 1", "(= (subtract x.day 2024-01-31:date) 1)"),
        ("x.at between '2024-01-31' and timestamp '2024-02-01 09:30:00'",
         "(between x.at 2024-01-31T00:00:00Z:timestamp 2024-02-01T09:30:00Z:timestamp)"),
        ("x.u = uuid '123E4567-e89b-12d3-a456-426614174000'", "(= x.u 123e4567-e89b-12d3-a456-426614174000:uuid)"),
    ]);
}

#[test]
#[rustfmt::skip]
fn aggregates_and_items_are_blocks_with_distinct_variables() {
    check(&[
        ("count(distinct y for y in r, z in r) = count(distinct y.n for y in r)",
         "(= [distinct y | y z] [Count distinct y2.n | y2])"),
        ("cap < cap", "(< [Only cap.value | cap] [Only cap2.value | cap2])"),
        ("exists c in cap: c.value = 1", "[exists | c; (= c.value 1)]"),
        ("(exists x in r: x.p) and exists x2 in r: x2.p = x.p",
         "(and [exists | x3; x3.p] [exists | x2; (= x2.p x.p)])"),
    ]);
}

#[test]
fn leading_variables_keep_their_names() {
    let formula =
        "(forall a in r where (exists b in r: b.p): -- why\r\n\tforall b in r:  b.t='a  b')";
    let spec = spec(&format!(
        "\u{feff}{SCHEMA} constraint c 'Say ''no''': {formula};"
    ));
    let constraint = &spec.constraints[0];
    let names: Vec<&str> = constraint
        .scope
        .variables
        .iter()
        .map(|it| &*it.name)
        .collect();
    assert_eq!(names, ["a", "b2", "b"]);
    assert!(constraint.leading_forall);
    assert_eq!(constraint.message.as_deref(), Some("Say 'no'"));
    assert_eq!(
        constraint.text,
        "(forall a in r where (exists b in r: b.p): forall b in r: b.t='a  b')"
    );
}

#[test]
fn only_reserved_words_need_backticks() {
    let words = "site global relation item view constraint transaction forbid at table key any \
                 count sum date timestamp int inserted deleted now order value größe 名前 _1";
    for word in words.split(' ').chain(["`for`", "`a``b; c`"]) {
        let spec = spec(&format!(
            "site {word};
             global relation {word} at {word} table 't' ({word}: date, key ({word}));
             constraint {word}: forall {word} in deleted({word}):
               {word}.{word} > date '2024-01-31' or count({word} for {word} in {word}) = 0;"
        ));
        let name = word.trim_matches('`').replace("``", "`");
        let relation = &spec.relations[0];
        let names = [&spec.sites[0], &relation.name, &relation.columns[0].name];
        assert_eq!(names, [&name; 3]);
    }
}

#[test]
fn declarations_have_defaults() {
    let spec = spec(
        "view v(a) = { x.a for x in r };
         global item i: int?;
         relation r (a: int, b: text, key (b, a),);
         transaction move: take, give;
         forbid f: move(take) (any | move(give, take)+)* move(take)?;",
    );
    assert_eq!(spec.sites, ["main"]);
    let [view, item, table] = &spec.relations[..] else {
        panic!("three relations");
    };
    assert_eq!((view.site, &view.key), (None, &None));
    assert_eq!(item.key.as_deref(), Some(&[][..]));
    assert!(item.global && item.columns[0].nullable && item.columns[0].name == "value");
    assert_eq!((table.site, &*table.table), (Some(SiteId(0)), "r"));
    assert_eq!(table.key.as_deref(), Some(&[1.into(), 0.into()][..]));
}

#[test]
#[rustfmt::skip]
fn view_columns_get_the_widest_type_of_their_branches() {
    for (views, expected) in [
        ("view v(a, b, c) = { x.i, null, '2024-01-31' for x in r } union { x.d, x.t, x.day for x in r };", "decimal text? date"),
        ("view v(a, b) = { y.b, y.a for y in v } union { x.i, x.d for x in r };", "decimal decimal"),
        ("view v(a) = { y.a for y in w } union { x.i for x in r };
          view w(a) = { y.a for y in v } union { x.f for x in r };", "float"),
        ("view v(a) = { y.a for y in v };", "int"),
        ("view v(a, b) = { x.i + 1, 'k' for x in r, y in v where y.a + 1 = x.i };", "int text"),
    ] {
        assert_eq!(columns_of_v(views), expected, "{views}");
    }
}

#[test]
#[rustfmt::skip]
fn view_columns_are_nullable_unless_they_cannot_be() {
    for (filter, expected) in [
        ("x.p", "int? int?"),
        ("x.p and x.n is not null", "int int?"),
        ("x.n + 1 = x.m", "int int"),
        ("x.n is not null or x.p", "int? int?"),
        ("x.n is null", "int? int?"),
        ("x.n in (x.m, 1)", "int int?"),
        ("x.n between x.m and 1", "int int"),
        ("x.n not between x.m and 1", "int int?"),
        ("coalesce(x.n, 1) = x.m", "int? int"),
        ("not (x.n = 1 and x.m = 1)", "int? int?"),
        ("(x.n is not null) = x.p", "int? int?"),
        ("forall y in r: y.i = x.n", "int? int?"),
    ] {
        let view = format!("view v(a, b) = {{ x.n, x.m for x in r where {filter} }};");
        assert_eq!(columns_of_v(&view), expected, "{filter}");
    }
    for (views, expected) in [
        ("view v(a, b, c, d, e) = { x.i % x.i, coalesce(x.n, 0), cap, sum(y.n for y in r), max(y.i for y in r) for x in r };",
         "int? int int? int int?"),
        ("view v(a, b, c) = { y.b, y.c, y.c for y in v } union { x.d, x.i, x.n for x in r };", "decimal? int? int?"),
        ("view v(a, b) = { y.b, y.b for y in v where y.b > 0 } union { x.i, x.n for x in r };", "int int?"),
    ] {
        assert_eq!(columns_of_v(views), expected, "{views}");
    }
}

#[test]
fn strata_come_after_what_they_read() {
    let spec = spec(
        "view top(a) = { x.a for x in r where not exists o in odd: o.a = x.a };
         view odd(a) = { x.a for x in r where x.a = 1 or exists e in even: e.a = x.a - 1 };
         view even(a) = { x.a for x in base where not forall o in odd: o.a != x.a - 1 };
         view base(a) = { x.a for x in r };
         relation r (a: int);",
    );
    let strata = spec.strata.iter().map(|stratum| {
        let views = stratum.branches.iter().map(|branch| branch.view.0);
        (stratum.recursive, views.collect())
    });
    let strata: Vec<(bool, Vec<u32>)> = strata.collect();
    assert_eq!(
        strata,
        [(false, vec![3]), (true, vec![1, 2]), (false, vec![0])]
    );
}
