//! What the compiler says of a bad spec. Each snapshot holds the spec, and below it the errors.

use tenet_compiler::{Diagnostics, compile};

#[allow(clippy::expect_used, reason = "a test's helper")]
fn errors(spec: &str) -> Diagnostics {
    let result = compile("spec.tenet", spec);
    result.expect_err("the spec should be refused")
}

/// Snapshots the errors of a spec that is written indented, from the line after its opening quote.
fn snapshot(name: &str, indented: &str) {
    let lines = indented.trim().lines();
    let lines = lines.map(|line| line.strip_prefix("        ").unwrap_or(line));
    let spec = lines.collect::<Vec<_>>().join("\n");
    let shown = format!("{spec}\n\n{}\n\n{}", "=".repeat(40), errors(&spec));
    insta::with_settings!({
        snapshot_path => "../../snapshots/errors",
        prepend_module_to_snapshot => false,
        omit_expression => true,
    }, { insta::assert_snapshot!(name, shown) });
}

macro_rules! snapshots {
    ($($name:ident: $spec:literal)*) => {$(
        #[test]
        fn $name() {
            snapshot(stringify!($name), $spec);
        }
    )*};
}

snapshots! {
    declaration_syntax: "
        relaton a (id: int);
        relation b (id int);
        relation c (for: int);
        relation d (id: int)
        relation e (id: int);
        CREATE TABLE f;
        view g(id) = { x.id for x in a;
        relation `` (id: int);
        forbid h: t(a);
        item i: int"

    formula_syntax: "
        constraint a: forall x in r x.i > 0;
        constraint b: forall x in r: x.i == 0;
        constraint c: forall x in r: 0 < x.i < 9;
        constraint d: forall x in r: x.p AND x.q;
        constraint e: foral x in r: x.p;
        constraint f: forall x in r: x.p && x.q;
        constraint g: count(*) > 0;
        constraint h: forall x in r where exists y in r: y.p: x.p;
        constraint i: forall x in r: x.i in s;
        constraint j: forall x in r: x.t = ‘a’;
        constraint k: forall x in r: (x.i + ) > 0;
        constraint l: forall x in r: if x.p then x.q;
        constraint m: forall x in r: (x.p"

    unclosed_text: "
        constraint a: forall x in r: x.t = 'open;
        constraint b: true;"

    lost_quote: "
        constraint a: forall x in r: x.t = 'open;
        constraint b: forall x in r: x.t = 'closed';
        constraint c: forall x in r: x.t = 'closed';"

    unknown_names: "
        relation customer (id: int, name: string, joined: dat, key (nr));
        item ceiling: int;
        constraint a: forall c in custmer: c.anything > 0;
        constraint b: forall c in customer: c.ID > 0 and d.id > 0 and c.name > 0;
        constraint c: forall c in customer: c.id < celing or lenght('a') = 1 or TRUE;
        constraint d: total(c.id for c in customer) > day '2024-01-31';
        constraint e: forall c in updated(customer): true;"

    misused_names: "
        relation r (id: int);
        item cap: int;
        constraint a: forall x in r, y in r: x = y.id;
        constraint b: forall x in r: id > 0;
        constraint c: r.id > cap.value;
        constraint d: count(r) > 0 or r is null;
        constraint e: sum(x for x in r) > 0;
        constraint f: forall x in r: count(distinct x for y in r) = 1;
        constraint g: (exists x in r: true) and x.id = 1;"

    duplicates: "
        site a, a;
        relation r (id: int, id: text);
        relation s (id: int, key (id, id), key (id));
        relation t table 's' (id: int);
        item i: int;
        view t(x) = { 1 for y in s };
        view v(x, x) = { 1, 2 for y in s };
        constraint c: forall x in s, x in s: true;
        constraint c: true;
        constraint `s.key`: true;
        constraint `i.kept`: true;"

    sites: "
        site london, paris;
        relation a at londn (id: int);
        relation b (id: int);
        item c: int;"

    types: "
        relation r (i: int, f: float, t: text, d: date, at: timestamp);
        constraint a: forall x in r: x.i;
        constraint b: forall x in r: x.i = '1' or x.t in ('a', 2);
        constraint c: forall x in r: x.t + x.t = 'a' or x.f % 2 = 0;
        constraint d: forall x in r: x.d + x.d > x.d or x.at - 1 > x.at;
        constraint e: forall x in r: lower(x.i) = trim(x.t, 'a');
        constraint f: forall x in r: x.t like x.t;
        constraint g: forall x in r: x.i = if x.i > 0 then 1 else 'no';
        constraint h: sum(x.t for x in r) > 0;"

    literals: "
        relation r (d: date, u: uuid, n: decimal);
        constraint a: forall x in r: x.d > date '2023-02-29' and x.d < '31.12.2024';
        constraint b: forall x in r: x.u != 'none';
        constraint c: forall x in r: x.n < 123456789012345678901234567890123;"

    clock: "
        relation r (due: date);
        constraint a: forall x in r: x.due > now();
        constraint b: forall x in r: x.due > CURRENT_DATE;"

    transitions: "
        relation r (id: int);
        view v(id) = { x.id for x in inserted(r) };
        constraint a: not exists x in deleted(r): true;
        constraint b: forall x in r: forall y in inserted(r): x.id <= y.id;"

    view_shapes: "
        relation r (i: int, t: text);
        view a(x, y) = { r.i for r in r };
        view b(x) = { r.i for r in r } union { r.t for r in r };
        view c(x) = { b.x for b in b where b.x = 'no second error' };
        constraint d: forall c in c: c.x = date '2024-01-31';"

    unstratified: "
        relation r (i: int);
        view a(i) = { x.i for x in r where not exists y in b: y.i = x.i };
        view b(i) = { y.i for y in c };
        view c(i) = { y.i for y in a };
        view d(i) = { x.i for x in r where forall y in d: y.i < x.i };
        view e(i) = { count(y for y in e) for x in r };
        view f(i) = { x.i for x in r where x.i > 0 iff exists y in f: true };
        view g(i) = { x.i for x in r where if exists y in g: true then false else true };
        view h(i) = { x.i for x in r where (exists y in h: true) = false };
        view i(i) = { x.i for x in r where (exists y in i: true) implies false };"

    inventing_values: "
        relation r (id: int, parent: int, day: date);
        view depth(id, n) = { x.id, 0 for x in r }
          union { x.id, d.n + 1 for x in r, d in depth where x.parent = d.id };
        view a(day) = { x.day for x in r } union { y.day for y in b };
        view b(day) = { min(x.day for x in r where x.day > y.day + 1) for y in a };"

    interleavings: "
        transaction transfer: debit, credit, debit;
        transaction transfer: refund;
        forbid a: transfr(debit) transfer(credt)+;
        forbid a: transfer(debit, credit, debit) any;"
}

#[test]
fn a_diagnostic_knows_its_place_in_characters() {
    let errors = errors("\u{feff}item größe: intt;\r\n\titem b: txt;");
    let found: Vec<_> = errors
        .iter()
        .map(|it| (it.is_error(), it.line(), it.column(), it.help()))
        .collect();
    let expected = [
        (true, 1, 13, Some("did you mean `int`?")),
        (true, 2, 10, Some("did you mean `text`?")),
    ];
    assert_eq!(found, expected);
    assert!(errors.to_string().contains("spec.tenet:2:10\n"), "{errors}");
}

#[test]
fn control_characters_never_reach_the_terminal() {
    for spec in [
        "item `a\u{1b}[2J`: int;",
        "\u{1b}[2J;",
        "constraint c: date '\u{1b}[2J\u{9b}\u{202e}' is null; -- \u{1b}[2J\u{7}",
    ] {
        let shown = compile("\u{1b}[2J.tenet", spec).unwrap_err().to_string();
        let is_harmless = |c: char| c == '\n' || !(c.is_control() || c == '\u{202e}');
        assert!(shown.chars().all(is_harmless), "{shown:?}");
        assert!(shown.contains("\\u{1b}[2J"), "{shown}");
    }
}

#[test]
fn only_a_coloured_rendering_has_escape_codes() {
    let errors = errors("item;");
    assert!(errors.render(true).contains('\u{1b}'));
    assert!(!errors.render(false).contains('\u{1b}'));
}

#[test]
fn a_long_line_is_cut_around_the_error() {
    let padding = "true and ".repeat(2000);
    let shown = errors(&format!("constraint c: {padding}oops and {padding}true;")).to_string();
    assert!(shown.contains("spec.tenet:1:18015\n"), "{shown}");
    assert!(
        shown.contains("and oops and") && shown.len() < 1000,
        "{shown}"
    );
}

#[test]
fn a_flood_of_errors_is_cut_short() {
    let unknown: String = (0..500).map(|n| format!("item i{n}: what;\n")).collect();
    for spec in [unknown, "?;\n".repeat(500)] {
        let errors = errors(&spec);
        let shown = errors.to_string();
        assert_eq!(errors.iter().count(), 100);
        assert_eq!(shown.matches("error: ").count(), 20);
        assert!(shown.ends_with("and 80 more"), "{shown}");
    }
}

#[test]
fn warnings_name_what_is_trivial_and_what_scans() {
    let cases = [
        ("true", Some("is trivially true")),
        ("forall a in t: a.n = a.n", Some("is trivially true")),
        (
            "forall a in t: a.n > 0 or a.n <= 0",
            Some("is trivially true"),
        ),
        ("forall a in t: a.n = null", Some("is trivially true")),
        ("forall a in t: a.x is not null", Some("is trivially true")),
        (
            "forall a in t where a.x > 5 and a.x < 3: a.n = 0",
            Some("is trivially true"),
        ),
        ("count(a for a in t) >= 0", Some("is trivially true")),
        ("1 = 2", Some("is trivially false")),
        ("exists a in t: a.x != a.x", Some("is trivially false")),
        (
            "forall a in t: a.x > 1 and a.x < 0",
            Some("must stay empty"),
        ),
        ("forall a in t: 1 + 1 = 2", Some("reads no value")),
        ("forall a in t, b in t: a.x + b.x != 7", Some("scans")),
        // With a null it is unknown, and so kept.
        ("forall a in t: a.n > 1 and a.n < 0", None),
        ("exists a in t: true", None),
        ("forall a in deleted(t): false", None),
        ("forall a in t: exists b in t: b.x = a.n", None),
    ];
    for (formula, expected) in cases {
        let spec = format!("relation t (x: int, n: int?); constraint c: {formula};");
        let warnings = compile("spec.tenet", &spec).unwrap().warnings;
        let messages: Vec<_> = warnings.iter().map(|warning| warning.message()).collect();
        assert_eq!(
            messages.len(),
            usize::from(expected.is_some()),
            "{formula}: {messages:?}"
        );
        assert!(
            messages
                .iter()
                .zip(expected)
                .all(|(message, part)| message.contains(part)),
            "{formula}: {messages:?}"
        );
    }
}
