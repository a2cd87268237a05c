//! The compiler, detection and the schemes, against Definition 1.

use fastrand::Rng;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Automaton, Element};
use tenet_schedule::{History, Op, Scheme, forbidden_cycles};

use super::json;
use super::model::{Spec, element, is_after, random_element, random_history};
use crate::support::{plan, replayed};

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("TENET_CASES").map_or(120, |cases| cases.parse().unwrap())
}

/// Calls `check` with a spec, a history, and a text to show if it fails.
fn for_each_case(mut check: impl FnMut(&Spec, &History, &str)) {
    for seed in seeds() {
        let mut random = Rng::with_seed(seed);
        let spec = Spec::random(&mut random);
        let plan = plan(&spec.text());
        for _ in 0..4 {
            let short = random_history(&mut random);
            let history = History::parse(plan.clone(), &json(&short)).unwrap();
            check(&spec, &history, &format!("{}{short}", spec.text()));
        }
    }
}

fn parse_element(plan: &Plan, text: &str) -> Element {
    let mut names = text.split(['(', ',', ' ', ')']).filter(|it| !it.is_empty());
    let transaction = plan.transaction_named(names.next().unwrap()).unwrap();
    let mut steps = names.map(|it| {
        plan.transactions[transaction.index()]
            .step_named(it)
            .unwrap()
    });
    Element {
        transaction,
        first: steps.next().unwrap(),
        last: steps.next(),
    }
}

#[test]
fn the_terms_accept_the_rotations_of_the_patterns_and_nothing_else() {
    let (mut accepted, mut redundant) = (0, 0);
    for seed in seeds() {
        let mut random = Rng::with_seed(seed);
        let spec = Spec::random(&mut random);
        let plan = plan(&spec.text());
        redundant += plan.forbids.iter().filter(|it| it.terms.is_empty()).count();
        for _ in 0..60 {
            let word = Vec::from_iter((0..random.usize(1..6)).map(|_| random_element(&mut random)));
            let accepts = |term: &Automaton| {
                let next = |at, it: &String| term.next(at, Some(parse_element(&plan, it)));
                let end = word.iter().try_fold(Automaton::START, next);
                end.is_some_and(|end| term.accepts(end))
            };
            let mut rotations = (0..word.len()).map(|at| [&word[at..], &word[..at]].concat());
            let expected = rotations.any(|word| spec.0.iter().any(|it| it.matches(&word)));
            let found = plan.forbids.iter().flat_map(|it| &it.terms).any(accepts);
            assert_eq!(found, expected, "{}{word:?}", spec.text());
            accepted += usize::from(found);
        }
    }
    assert!(accepted > 200 && redundant > 0, "{accepted}, {redundant}");
}

#[test]
fn detection_finds_each_forbidden_cycle_with_a_true_instance() {
    let mut found = 0;
    for_each_case(|spec, history, case| {
        let cycles = forbidden_cycles(history);
        let names = Vec::from_iter(cycles.iter().map(|cycle| cycle.name.clone()));
        assert_eq!(
            names,
            spec.broken(history, |it| history.commits(it)),
            "{case}"
        );
        for cycle in cycles {
            let links = &cycle.links;
            for (link, next) in links.iter().zip(links.iter().cycle().skip(1)) {
                assert!(history.commits(link.transaction), "{case}");
                assert!(is_after(history, link.last, next.first), "{case}");
            }
            let word = Vec::from_iter(links.iter().map(|it| element(history, it.first, it.last)));
            let pattern = &spec.0[cycle.name[1..].parse::<usize>().unwrap()];
            assert!(pattern.matches(&word), "{case}");
            found += 1;
        }
    });
    assert!(found > 50, "{found}");
}

#[test]
fn conservative_schemes_prevent_every_cycle_and_never_abort() {
    let mut delays = [0; 4];
    for_each_case(|spec, history, case| {
        for (scheme, delays) in Scheme::ALL[1..].iter().zip(&mut delays) {
            let replay = replayed(history, scheme.name());
            let ran = &replay.history;
            assert_eq!(replay.aborted, [], "{scheme:?}\n{case}");
            assert_eq!(ran.events().len(), history.events().len());
            let broken = spec.broken(ran, |it| ran.commits(it));
            assert_eq!(broken, [""; 0], "{scheme:?}\n{case}");
            *delays += replay.delayed;
        }
    });
    let [tsg1, tsg2, tsgd1, tsgd2] = delays;
    assert!(tsg1 > tsg2 && tsg2 > tsgd2, "{delays:?}");
    assert!(tsg1 > tsgd1 && tsgd1 > tsgd2 && tsgd2 > 0, "{delays:?}");
}

#[test]
fn the_optimistic_scheme_aborts_exactly_those_that_would_close_a_cycle() {
    let mut aborted = 0;
    for_each_case(|spec, history, case| {
        let mut committed = Vec::new();
        let mut expected = Vec::new();
        for event in history.events().iter().filter(|it| it.op == Op::Commit) {
            committed.push(event.transaction);
            if !spec
                .broken(history, |it| committed.contains(&it))
                .is_empty()
            {
                expected.extend(committed.pop());
            }
        }
        let replay = replayed(history, "optimistic");
        let found = Vec::from_iter(replay.aborted.iter().map(|(saga, _)| *saga));
        assert_eq!((&found, replay.delayed), (&expected, 0), "{case}");
        aborted += found.len();
    });
    assert!(aborted > 50, "{aborted}");
}
