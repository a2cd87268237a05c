//! Random specifications and histories, and Definition 1 read by brute force. It shares no code with the compiler.

use std::collections::BTreeSet;

use fastrand::Rng;
use tenet_schedule::{History, Op, TransactionId};

const TYPES: [&str; 2] = ["a", "b"];
const STEPS: [&str; 2] = ["p", "q"];
const SITES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pattern {
    /// As it is written, such as `a(p, q)` or `any`.
    One(String),
    Then(Box<Pattern>, Box<Pattern>),
    Or(Box<Pattern>, Box<Pattern>),
    Repeat(Box<Pattern>, char),
}

/// What is left to match, from the last pattern to the first.
type Rest = Vec<Pattern>;

pub fn random_element(random: &mut Rng) -> String {
    let kind = TYPES[random.usize(..2)];
    // Uneven odds make patterns and histories meet more often.
    let [first, last] = [(); 2].map(|()| STEPS[random.usize(..4) / 3]);
    match random.u8(..4) {
        0 => format!("{kind}({first})"),
        _ => format!("{kind}({first}, {last})"),
    }
}

impl Pattern {
    fn random(random: &mut Rng, depth: u8) -> Pattern {
        let part = |random: &mut Rng| Box::new(Pattern::random(random, depth - 1));
        match random.u8(..if depth == 0 { 4 } else { 14 }) {
            0 => Pattern::One("any".to_owned()),
            1..4 => Pattern::One(random_element(random)),
            4..8 => Pattern::Then(part(random), part(random)),
            8..10 => Pattern::Or(part(random), part(random)),
            _ => Pattern::Repeat(part(random), ['*', '+', '+', '?'][random.usize(..4)]),
        }
    }

    fn text(&self) -> String {
        match self {
            Pattern::One(element) => element.clone(),
            Pattern::Then(a, b) => format!("{} {}", a.text(), b.text()),
            Pattern::Or(a, b) => format!("({} | {})", a.text(), b.text()),
            Pattern::Repeat(part, how) => format!("({}){how}", part.text()),
        }
    }

    fn may_be_empty(&self) -> bool {
        match self {
            Pattern::One(_) => false,
            Pattern::Then(a, b) => a.may_be_empty() && b.may_be_empty(),
            Pattern::Or(a, b) => a.may_be_empty() || b.may_be_empty(),
            Pattern::Repeat(part, how) => *how != '+' || part.may_be_empty(),
        }
    }

    pub fn matches(&self, word: &[String]) -> bool {
        let mut rests = BTreeSet::from([vec![self.clone()]]);
        for element in word {
            rests = rests.iter().flat_map(|it| after(it, element)).collect();
        }
        word.len() > 1 && rests.iter().any(|it| it.iter().all(Pattern::may_be_empty))
    }
}

/// All that can be left after one element.
fn after(rest: &Rest, element: &str) -> BTreeSet<Rest> {
    let (mut open, mut seen, mut found) = (vec![rest.clone()], BTreeSet::new(), BTreeSet::new());
    while let Some(mut rest) = open.pop() {
        if !seen.insert(rest.clone()) {
            continue;
        }
        let Some(next) = rest.pop() else { continue };
        let with =
            |more: &[&Pattern]| Vec::from_iter(rest.iter().chain(more.iter().copied()).cloned());
        match &next {
            Pattern::One(it) => found.extend((it == element || it == "any").then(|| with(&[]))),
            Pattern::Then(a, b) => open.push(with(&[b, a])),
            Pattern::Or(a, b) => open.extend([with(&[a]), with(&[b])]),
            Pattern::Repeat(part, '?') => open.extend([with(&[]), with(&[part])]),
            Pattern::Repeat(part, '*') => open.extend([with(&[]), with(&[&next, part])]),
            Pattern::Repeat(part, _) => {
                open.push(with(&[&Pattern::Repeat(part.clone(), '*'), part]))
            }
        }
    }
    found
}

/// Its `forbid`s are called `f0`, `f1` and so on.
pub struct Spec(pub Vec<Pattern>);

impl Spec {
    pub fn random(random: &mut Rng) -> Spec {
        let forbids = (0..random.usize(1..4)).map(|_| {
            let first = Pattern::One(random_element(random));
            Pattern::Then(Box::new(first), Box::new(Pattern::random(random, 2)))
        });
        Spec(forbids.collect())
    }

    pub fn text(&self) -> String {
        let forbids = self.0.iter().enumerate();
        let forbids = forbids.map(|(n, pattern)| format!("forbid f{n}: {};\n", pattern.text()));
        "site s0, s1, s2; transaction a: p, q; transaction b: p, q;\n".to_owned()
            + &forbids.collect::<String>()
    }

    /// The `forbid`s that have an instantiation among some of a history's sagas.
    pub fn broken(&self, history: &History, counts: impl Fn(TransactionId) -> bool) -> Vec<String> {
        let events = history.events();
        let steps = (0..events.len())
            .filter(|at| matches!(events[*at].op, Op::Step(_)) && counts(events[*at].transaction));
        let steps = Vec::from_iter(steps);
        let pairs = steps.iter().flat_map(|a| steps.iter().map(|b| (*a, *b)));
        let elements = pairs.filter(|(a, b)| events[*a].transaction == events[*b].transaction);
        let elements = Vec::from_iter(elements.map(|(a, b)| (a, b, element(history, a, b))));

        let starts_cycle = |pattern: &Pattern, (goal, last, name): &(usize, usize, String)| {
            let rests = after(&vec![pattern.clone()], name).into_iter();
            let mut open = Vec::from_iter(rests.map(|rest| (*last, rest)));
            let mut seen = BTreeSet::new();
            while let Some((at, rest)) = open.pop() {
                for (_, last, name) in elements.iter().filter(|it| is_after(history, at, it.0)) {
                    for rest in after(&rest, name) {
                        if is_after(history, *last, *goal) && rest.iter().all(Pattern::may_be_empty)
                        {
                            return true;
                        }
                        if seen.insert((*last, rest.clone())) {
                            open.push((*last, rest));
                        }
                    }
                }
            }
            false
        };
        let occurs = |n: &usize| elements.iter().any(|it| starts_cycle(&self.0[*n], it));
        let broken = (0..self.0.len()).filter(occurs);
        broken.map(|n| format!("f{n}")).collect()
    }
}

pub fn is_after(history: &History, later: usize, earlier: usize) -> bool {
    let site = |at: usize| history.events()[at].op.site();
    later > earlier && site(later) == site(earlier)
}

/// The element made of the steps at two positions, as a pattern names it.
pub fn element(history: &History, first: usize, last: usize) -> String {
    let step = |at: usize| match &history.events()[at].op {
        Op::Step(step) => Some(step.kind.clone()),
        _ => None,
    };
    let step = |at| step(at).unwrap();
    let saga = history.events()[first].transaction;
    assert_eq!(saga, history.events()[last].transaction);
    let kind = history.begin(saga).unwrap().kind.clone().unwrap();
    match first == last {
        true => format!("{kind}({})", step(first)),
        false => format!("{kind}({}, {})", step(first), step(last)),
    }
}

/// A history in the short form of [`super::json`]. A few sagas end before their last step, or abort.
pub fn random_history(random: &mut Rng) -> String {
    let saga = |name| {
        let mut sites = Vec::from_iter(0..SITES);
        random.shuffle(&mut sites);
        sites.truncate([1, 2, 2, 2, 3][random.usize(..5)]);
        let steps = sites.iter();
        let steps =
            Vec::from_iter(steps.map(|it| format!("s{it}.{}", STEPS[random.usize(..4) / 3])));
        let mut words = vec![format!(
            "{name}={}:{}",
            TYPES[random.usize(..2)],
            steps.join(":")
        )];
        let taken = steps.len() - usize::from(random.u8(..12) == 0);
        words.extend(steps[..taken].iter().map(|step| format!("{name}@{step}")));
        words.push(format!(
            "{name}{}",
            if random.u8(..12) == 0 { '!' } else { '.' }
        ));
        words.reverse();
        words
    };
    let mut sagas = Vec::from_iter((0..7).map(saga));
    let (width, mut words) = (random.usize(2..7), Vec::new());
    while !sagas.is_empty() {
        let chosen = random.usize(..width.min(sagas.len()));
        words.extend(sagas[chosen].pop());
        sagas.retain(|saga| !saga.is_empty());
    }
    words.join(" ")
}
