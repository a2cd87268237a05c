//! Regular specifications.

mod model;
mod properties;
mod traffic;

use tenet_schedule::{History, Scheme, forbidden_cycles};

use crate::support::{aborted, history, plan, replayed};

const RENTAL: &str = include_str!("../../../../constraints/car_rental/spec.tenet");
const COUNTED_TWICE: &str =
    include_str!("../../../../constraints/car_rental/counted_twice.history");
const MISSED: &str = include_str!("../../../../constraints/car_rental/missed.history");
const TORN: &str = include_str!("../../../../constraints/car_rental/torn.history");

/// A history from words: `T=TYPE:SITE.STEP:…` begins, `T@SITE.STEP` is a step, `T.` commits and `T!` aborts.
fn json(short: &str) -> String {
    let event = |word: &str| {
        let (name, rest) = word.split_at(word.find(['=', '@', '.', '!']).unwrap());
        let mut parts = rest[1..].split(':');
        let first = parts.next().unwrap();
        let fields = match &rest[..1] {
            "=" => {
                let steps = parts.map(|step| format!(r#""{}""#, step.replace('.', r#"": ""#)));
                let steps = Vec::from_iter(steps).join(", ");
                format!(r#""begin", "type": "{first}", "steps": {{{steps}}}"#)
            }
            "@" => format!(
                r#""step", "site": "{}""#,
                first.replace('.', r#"", "step": ""#)
            ),
            "." => r#""commit""#.to_owned(),
            _ => r#""abort""#.to_owned(),
        };
        format!("{{\"tx\": \"{name}\", \"op\": {fields}}}\n")
    };
    short.split_whitespace().map(event).collect()
}

/// Each forbidden cycle, with its sagas.
fn cycles(history: &History) -> Vec<String> {
    let cycles = forbidden_cycles(history).into_iter().map(|cycle| {
        let sagas = cycle.links.iter();
        let sagas = Vec::from_iter(sagas.map(|link| history.transaction_name(link.transaction)));
        format!("{}: {}", cycle.name, sagas.join(" "))
    });
    cycles.collect()
}

/// The schemes that delay a step.
fn delaying(spec: &str, short: &str) -> Vec<&'static str> {
    let history = history(spec, &json(short));
    let names = Scheme::ALL.iter().map(|scheme| scheme.name());
    (names.filter(|name| replayed(&history, name).delayed > 0)).collect()
}

#[test]
fn a_listing_may_miss_a_car_but_not_count_it_twice() {
    assert_eq!(
        cycles(&history(RENTAL, COUNTED_TWICE)),
        ["double_count: L T2 T1"]
    );
    assert_eq!(cycles(&history(RENTAL, MISSED)), [""; 0]);
    assert_eq!(cycles(&history(RENTAL, TORN)), ["torn_listing: L T"]);
}

#[test]
fn every_scheme_prevents_the_double_count_and_lets_the_miss_run() {
    for scheme in Scheme::ALL {
        let replay = replayed(&history(RENTAL, COUNTED_TWICE), scheme.name());
        assert_eq!(cycles(&replay.history), [""; 0]);
        let expected = match scheme {
            Scheme::Optimistic => (vec!["L"], 0),
            _ => (vec![], 1),
        };
        assert_eq!((aborted(&replay), replay.delayed), expected, "{scheme:?}");
        let replay = replayed(&history(RENTAL, MISSED), scheme.name());
        assert_eq!((replay.aborted.len(), replay.delayed), (0, 0), "{scheme:?}");
    }
}

#[test]
fn a_marked_step_waits_for_bystanders_and_a_dependency_does_not() {
    let short = "B=booking:s0.reserve T=transfer:s0.delete:s1.insert T@s0.delete
                 L=approx_listing:s0.list:s1.list L@s0.list L@s1.list T@s1.insert B@s0.reserve";
    assert_eq!(delaying(RENTAL, short), ["tsg1", "tsg2"]);
}

#[test]
fn the_first_procedures_take_one_saga_for_two() {
    let spec = "site s0, s1; transaction a: p; transaction b: q; forbid f: a(p, p) b(q) b(q, q);";
    let short = "B=b:s0.q:s1.q A=a:s0.p:s1.p A@s0.p A@s1.p B@s0.q B@s1.q";
    assert_eq!(delaying(spec, short), ["tsg1", "tsgd1"]);
}

#[test]
fn a_redundant_forbid_is_still_named() {
    let spec = format!("{RENTAL} forbid again: transfer(insert, delete) any approx_listing(list, list);
        forbid once_more: transfer(insert, delete) approx_listing(list, list) transfer(insert, delete);");
    let history = history(&spec, COUNTED_TWICE);
    let is_dropped = |n: usize| history.plan().forbids[n].terms.is_empty();
    assert_eq!((is_dropped(3), is_dropped(4)), (false, true));
    let expected = [
        "double_count: L T2 T1",
        "again: T2 T1 L",
        "once_more: T1 L T2",
    ];
    assert_eq!(cycles(&history), expected);
}

#[test]
fn a_saga_may_occur_twice_in_a_cycle() {
    let spec = "site s0, s1; transaction a: p; transaction b: q;
                forbid f: a(p, p) b(q, q) a(p, p) b(q, q);";
    let history = history(spec, &json("A=a B=b A@s0.p B@s0.q B@s1.q A@s1.p"));
    assert_eq!(cycles(&history), ["f: A B A B"]);
    // A replay declares the steps that a history does not.
    for scheme in Scheme::ALL {
        let replay = replayed(&history, scheme.name());
        assert_eq!(cycles(&replay.history), [""; 0]);
        assert_eq!(replay.aborted.is_empty(), *scheme != Scheme::Optimistic);
    }
}

#[test]
fn a_conservative_scheme_refuses_a_step_that_was_not_declared() {
    let history = history(RENTAL, &json("B=booking:s0.reserve B@s1.reserve"));
    assert_eq!(aborted(&replayed(&history, "tsgd2")), ["B"]);
    assert_eq!(aborted(&replayed(&history, "optimistic")), [""; 0]);
}

#[test]
fn a_history_keeps_to_the_types_of_the_spec() {
    for (short, fault) in [
        (
            "T=transfr",
            "line 1: the spec has no transaction type `transfr`",
        ),
        (
            "T=transfer:s0.list",
            "line 1: `transfer` has no step `list`",
        ),
        (
            "T=transfer T@s0.list",
            "line 2: `transfer` has no step `list`",
        ),
        (
            "T=transfer T@s0.delete T@s0.insert",
            "line 3: transaction `T` has already taken its step at `s0`",
        ),
    ] {
        let error = History::parse(plan(RENTAL), &json(short)).unwrap_err();
        assert_eq!(error.to_string(), fault);
    }
}

#[test]
fn a_saga_without_a_type_gets_the_only_one_that_fits() {
    let short = "L=approx_listing L@s0.list T@s0.delete T@s1.insert L@s1.list";
    let history = history(RENTAL, &json(short));
    assert_eq!(cycles(&history), ["double_count: L T"]);
    assert_eq!(cycles(&replayed(&history, "tsgd2").history), [""; 0]);
    for (short, doubt) in [
        ("R@s0.sql", None),
        ("L@s0.list L!", None),
        (
            "T=transfer L@s0.list",
            Some(
                "line 2: transaction `L` has no type, and its steps fit `approx_listing` or `accurate_listing`: \
                 give it a `begin` with a `type`",
            ),
        ),
        (
            "T@s0.delete T@s1.insrt",
            Some("line 1: transaction `T` has no type, and no type of the spec has all its steps"),
        ),
    ] {
        let history = History::parse(plan(RENTAL), &json(short)).unwrap();
        assert_eq!(
            history.doubts().first().map(ToString::to_string).as_deref(),
            doubt
        );
    }
}
