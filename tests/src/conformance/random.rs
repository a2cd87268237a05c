//! Random specs, against the naive evaluator.

use std::collections::BTreeMap;

use super::Suite;
use crate::generate::Generator;
use crate::model::{Case, State};
use crate::property::{self, Tally};
use crate::servers::TestDatabase;
use crate::{ensure, naive};

impl Suite {
    /// `check` counts the violations in random states as the naive evaluator does.
    ///
    /// The tally has `rule`, and `pushed down` for each that ran in the database.
    pub fn random_audits(&self, cases: u64) -> Tally {
        let database = TestDatabase::new(self.kind);
        let generate = |seed| {
            let mut generator = Generator::new(seed, self.features.clone());
            let (spec, _) = generator.spec();
            Case {
                state: generator.state(&spec),
                spec,
                transactions: Vec::new(),
            }
        };
        let tally = property::check(cases, generate, |case, tally| {
            if !(self.admits)(case) {
                return Ok(());
            }
            database.clear();
            self.create(&mut database.client(), &case.spec, &case.state);
            let plan = super::plan(&case.spec.to_string());
            let findings = super::check(&database, &plan).map_err(|error| error.to_string())?;
            let found = findings.violations.iter();
            let counts = BTreeMap::from_iter(found.map(|it| (it.constraint.to_string(), it.count)));
            let expected = naive::audit(&case.spec, &case.state);
            ensure!(
                counts == expected,
                "check counts {counts:?}, not {expected:?}"
            );
            let rows: usize = case.state.iter().map(Vec::len).sum();
            ensure!(
                findings.rows == rows as u64,
                "check counts {} rows",
                findings.rows
            );
            for violation in &findings.violations {
                let (shown, least) = (violation.witnesses.len() as u64, violation.count.min(3));
                ensure!(
                    (least..=3).contains(&shown),
                    "{shown} witnesses: {violation}"
                );
            }
            for constraint in &plan.constraints {
                tally.note("rule");
                tally.note_if(
                    !findings
                        .in_memory
                        .iter()
                        .any(|rule| *rule == constraint.name),
                    "pushed down",
                );
            }
            tally.note_if(!expected.is_empty(), "unlawful");
            Ok(())
        });
        tally.require("unlawful", 25, "case");
        tally.require("pushed down", 50, "rule");
        tally
    }

    /// After `install`, random transactions get the naive evaluator's verdicts and leave its rows.
    ///
    /// The tally has `rule`, and `installed rule` for each that the database did not refuse.
    pub fn random_verdicts(&self, cases: u64) -> Tally {
        let database = TestDatabase::new(self.kind);
        let generate = |seed| Generator::new(seed, self.features.clone()).case(12);
        let tally = property::check(cases, generate, |case, tally| {
            let oracle = |before: &State, after: &State| naive::violated(&case.spec, before, after);
            if !(self.admits)(case) || !oracle(&case.state, &case.state).is_empty() {
                return Ok(());
            }
            let plan = super::plan(&case.spec.to_string());
            self.replay(&database, case, &plan, &oracle, tally)
                .map(drop)
        });
        tally.require("accepted", 20, "transaction");
        tally.require("rejected", 5, "transaction");
        tally.require("installed rule", 30, "rule");
        tally
    }

    /// After `install --allow-existing` on a random state, random transactions get the engine's verdicts.
    pub fn random_tolerance(&self, cases: u64) -> Tally {
        let database = TestDatabase::new(self.kind);
        let tolerant = Suite {
            allow_existing: true,
            ..self.clone()
        };
        let generate = |seed| {
            let mut generator = Generator::new(seed, self.features.clone());
            let case = generator.case(12);
            Case {
                state: generator.state(&case.spec),
                ..case
            }
        };
        let tally = property::check(cases, generate, |case, tally| {
            let plan = super::plan(&case.spec.to_string());
            let oracle =
                |before: &State, after: &State| super::corpus::by_engine(&plan, before, after);
            tally.note_if(
                !naive::audit(&case.spec, &case.state).is_empty(),
                "unlawful",
            );
            tolerant
                .replay(&database, case, &plan, &oracle, tally)
                .map(drop)
        });
        tally.require("unlawful", 25, "case");
        tally.require("accepted", 20, "transaction");
        tally.require("rejected", 5, "transaction");
        tally
    }
}
