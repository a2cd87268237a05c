//! A team caches an aggregate of its members' scores, and each transaction replaces one member.

use std::collections::BTreeSet;

use anyhow::Result;
use fastrand::Rng;
use tenet_runtime::Value::Int;
use tenet_runtime::plan::ColumnId;

use crate::measure::{Pass, medians, report};
use crate::script::{self, FIRST, SECOND, by_id};

const TEAMS: usize = 10;
const TRANSACTIONS: usize = 100_000;
const SCORES: i64 = 1_000_000;
/// So few score this much that finding one by reading the group would show.
const RARE: i64 = 999_900;

/// The scores and ids of a team's members, and the sum of the scores.
#[derive(Default)]
struct Team {
    members: BTreeSet<(i64, i64)>,
    sum: i64,
}

type Aggregate = (&'static str, &'static str, fn(&Team) -> i64);

const AGGREGATES: [Aggregate; 5] = [
    (
        "exists",
        "if (exists m in member where m.team = t.id: m.score >= 999900) then 1 else 0",
        |team| team.members.range((RARE, 0)..).next().is_some().into(),
    ),
    (
        "count",
        "count(m for m in member where m.team = t.id)",
        |team| team.members.len() as i64,
    ),
    (
        "sum",
        "sum(m.score for m in member where m.team = t.id)",
        |team| team.sum,
    ),
    (
        "min",
        "min(m.score for m in member where m.team = t.id)",
        |team| team.members.first().map_or(0, |member| member.0),
    ),
    (
        "max",
        "max(m.score for m in member where m.team = t.id)",
        |team| team.members.last().map_or(0, |member| member.0),
    ),
];

impl Team {
    fn replace(&mut self, id: i64, old: Option<i64>, new: i64) {
        self.members.remove(&(old.unwrap_or(-1), id));
        self.members.insert((new, id));
        self.sum += new - old.unwrap_or(0);
    }
}

fn pass((_, formula, aggregate): Aggregate, size: usize) -> Result<Pass> {
    let mut loader = script::loader(&format!(
        "relation team (id: int, cached: int, key (id));
         relation member (id: int, team: int, score: int, key (id));
         constraint cached: forall t in team: t.cached = ({formula});"
    ))?;
    let mut random = Rng::with_seed(1);
    let mut scores: Vec<i64> = (0..TEAMS * size).map(|_| random.i64(0..SCORES)).collect();
    let mut teams: [Team; TEAMS] = Default::default();
    for (id, &score) in scores.iter().enumerate() {
        teams[id % TEAMS].replace(id as i64, None, score);
        loader.insert(
            SECOND,
            &[Int(id as i64), Int((id % TEAMS) as i64), Int(score)],
        )?;
    }
    for (id, team) in teams.iter().enumerate() {
        loader.insert(FIRST, &[Int(id as i64), Int(aggregate(team))])?;
    }

    let transaction = |_| {
        let (id, score, is_lawful) = (
            random.usize(..scores.len()),
            random.i64(0..SCORES),
            random.u8(..10) > 0,
        );
        let team = &mut teams[id % TEAMS];
        if is_lawful {
            team.replace(
                id as i64,
                Some(std::mem::replace(&mut scores[id], score)),
                score,
            );
        }
        (
            [
                id as i64,
                (id % TEAMS) as i64,
                score,
                if is_lawful { aggregate(team) } else { -1 },
            ],
            is_lawful,
        )
    };
    let (transactions, accepted): (Vec<_>, Vec<_>) = (0..TRANSACTIONS).map(transaction).unzip();
    let mut engine = loader.finish()?;
    let pass = Pass::over(&transactions, |&[id, team, score, cached]| {
        let mut tx = engine.begin();
        let _ = tx.delete(SECOND, &by_id(id));
        let _ = tx.insert(SECOND, &[Int(id), Int(team), Int(score)]);
        let _ = tx.update(FIRST, &by_id(team), &[(ColumnId(1), Int(cached))]);
        tx.commit().is_ok()
    });
    pass.agrees_with(&accepted)?;
    Ok(pass)
}

pub fn run() -> Result<()> {
    for aggregate in AGGREGATES {
        let [ratio, small, large] = medians(|| {
            let (small, large) = (
                pass(aggregate, 100)?.nanoseconds_each(),
                pass(aggregate, 10_000)?.nanoseconds_each(),
            );
            Ok([large / small, small, large])
        })?;
        report(
            &format!("groups of 10,000 under `{}`", aggregate.0),
            &format!("{ratio:.2}× groups of 100"),
            &format!("{large:.0} ns against {small:.0} ns a transaction"),
        );
    }
    Ok(())
}
