//! The time to compile a large spec.

use anyhow::Result;

use crate::measure::{medians, report, timed};

/// A chain of keyed relations with four constraints each.
fn spec(constraints: usize) -> String {
    let relation = |n: usize| {
        format!("relation r{n} (id: int, parent: int, amount: decimal, name: text?, key (id));\n")
    };
    let link = |n: usize| {
        let (parent, child) = (format!("p in r{n}"), format!("c in r{}", n + 1));
        relation(n + 1)
            + &format!(
                "constraint has_parent{n}: forall {child}: exists {parent}: p.id = c.parent;
                 constraint has_child{n}: forall {parent}: exists {child} where c.parent = p.id: c.amount > 0;
                 constraint total{n}: forall {parent}: p.amount = sum(c.amount for {child} where c.parent = p.id);
                 constraint names{n}: forall {parent}, q in r{n} where lower(p.name) = lower(q.name): p.id = q.id;\n"
            )
    };
    relation(0) + &(0..constraints / 4).map(link).collect::<String>()
}

pub fn run() -> Result<()> {
    let specs = [2_000, 20_000].map(spec);
    let [small, growth] = medians(|| {
        let [small, large] = specs
            .each_ref()
            .map(|spec| timed(|| tenet_compiler::compile("large.tenet", spec)));
        small.1.and(large.1)?;
        Ok([small.0, large.0 / small.0])
    })?;
    report(
        "compiling 2,000 constraints",
        &format!("{small:.3} s"),
        &format!("ten times as many take {growth:.1}× that"),
    );
    Ok(())
}
