//! Specs whose relations are spread over several databases, and written through the coordinator.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::sync::Arc;

use tenet_coordinator::site::Access;
use tenet_coordinator::{
    Accepted, CheckOptions, Coordinator, Database, Isolation, Options, Refusal, Request, Settings,
    Step,
};
use tenet_runtime::plan::{Audit, RelationKind, SiteId};
use tenet_runtime::{Plan, Violation};
use tenet_sql::sites_of;

use super::Suite;
use super::corpus::{self, by_engine};
use super::replay::Oracle;
use crate::engine::Compiled;
use crate::generate::{Features, Generator};
use crate::model::{Case, Change, Spec, State, Type};
use crate::naive::{Arithmetic, World};
use crate::property::{self, Outcome, Tally};
use crate::servers::{Kind, TestDatabase};
use crate::{ensure, naive};

/// The most sites that a spec is spread over.
const SITES: usize = 3;

/// Holds the coordinator against an oracle, on sites of some kinds.
pub struct Spread {
    kinds: Vec<Kind>,
    /// The databases that no case is using.
    spare: RefCell<Vec<TestDatabase>>,
}

/// The ways to send a transaction, each of which the coordinator judges by another path.
#[derive(Clone, Copy, Debug)]
enum Way {
    Changes,
    Steps,
    /// The checks cannot use its sessions at servers, and lay its change over what is committed.
    Serializable,
}

/// What is special about a run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Twist {
    None,
    /// The start may be unlawful, and is tolerated.
    Existing,
    /// Some integers are extreme.
    Overflow,
}

/// One case's plan, with a database for each site.
struct Deployment<'a> {
    compiled: Compiled<'a>,
    databases: Vec<TestDatabase>,
    twist: Twist,
    seed: u64,
}

impl Spread {
    /// Each site is of one of these kinds, at random.
    pub fn over(kinds: &[Kind]) -> Spread {
        Spread {
            kinds: kinds.to_vec(),
            spare: RefCell::default(),
        }
    }

    /// Random transactions get the naive evaluator's verdicts, with true witnesses, and leave its rows.
    pub fn random_verdicts(&self, cases: u64) -> Tally {
        self.random(cases, Twist::None)
    }

    /// The same from random states, under `--allow-existing`. The engine says which violations are new.
    pub fn random_tolerance(&self, cases: u64) -> Tally {
        self.random(cases, Twist::Existing)
    }

    /// With extreme integers, a transaction gets the verdict of exact arithmetic, or fails for an `overflow`.
    pub fn random_overflows(&self, cases: u64) -> Tally {
        self.random(cases, Twist::Overflow)
    }

    /// `check` counts the violations in random states as the naive evaluator does, wherever it keeps its copy.
    pub fn random_audits(&self, cases: u64) -> Tally {
        let latest = Cell::new(0);
        let generate = |seed| {
            latest.set(seed);
            let mut generator = Generator::new(seed, Features::default());
            let (spec, _) = generator.spec();
            Case {
                state: generator.state(&spec),
                spec,
                transactions: Vec::new(),
            }
        };
        property::check(cases, generate, |case, tally| {
            if self.kinds.contains(&Kind::Sqlite) && case.has_longer_decimal(15) {
                return Ok(());
            }
            let plan = super::plan(&with_sites(&case.spec.to_string(), latest.get()));
            self.deployed(case, plan, Twist::None, latest.get(), |deployment| {
                deployment.audit(case, tally)
            })
        })
    }

    /// Each example's transactions get their stated verdicts.
    pub fn corpus(&self) -> Tally {
        let mut tally = Tally::default();
        for (seed, example) in (0..).zip(corpus::examples()) {
            let plan = corpus::with_own_tables(super::plan(&with_sites(&example.spec, seed)));
            let (case, expected) = example.case(&plan);
            let oracle = |before: &State, after: &State| by_engine(&plan, before, after);
            let verdicts = self.deployed(&case, plan.clone(), Twist::None, seed, |deployment| {
                deployment.replay(&case, &oracle, &|_, _, _| Ok(()), &mut tally)
            });
            assert_eq!(verdicts, Ok(expected), "{}", example.name);
            tally.note("case");
        }
        tally
    }

    fn random(&self, cases: u64, twist: Twist) -> Tally {
        let allow_existing = twist == Twist::Existing;
        let mut features = Features::default();
        if twist == Twist::Overflow {
            features.types = vec![Type::Int, Type::Int, Type::Decimal, Type::Date];
            features.overflow = true;
        }
        let latest = Cell::new(0);
        let generate = |seed| {
            latest.set(seed);
            let mut generator = Generator::new(seed, features.clone());
            let mut case = generator.case(12);
            if allow_existing {
                case.state = generator.state(&case.spec);
            }
            case
        };
        property::check(cases, generate, |case, tally| {
            let (spec, seed) = (&case.spec, latest.get());
            let is_lawful = is_surely_lawful(spec, &case.state);
            let too_long = self.kinds.contains(&Kind::Sqlite) && case.has_longer_decimal(15);
            if too_long || !(is_lawful || allow_existing) {
                return Ok(());
            }
            tally.note_if(!is_lawful, "unlawful");
            let plan = super::plan(&with_sites(&spec.to_string(), seed));
            let oracle = |before: &State, after: &State| match allow_existing {
                true => by_engine(&plan, before, after),
                false => naive::violated(spec, before, after),
            };
            self.deployed(case, plan.clone(), twist, seed, |deployment| {
                let is_true = |violation: &Violation, before: &State, after: &State| {
                    let world = World::exact(spec, before, after);
                    deployment.compiled.real_witnesses(violation, &world)
                };
                deployment.replay(case, &oracle, &is_true, tally).map(drop)
            })
        })
    }

    fn deployed<T>(
        &self,
        case: &Case,
        plan: Plan,
        twist: Twist,
        seed: u64,
        work: impl FnOnce(&Deployment<'_>) -> Result<T, String>,
    ) -> Result<T, String> {
        let mut dice = fastrand::Rng::with_seed(!seed);
        let databases = plan.sites.iter().map(|_| {
            let kind = self.kinds[dice.u32(..self.kinds.len() as u32) as usize];
            let mut spare = self.spare.borrow_mut();
            match spare.iter().position(|it| it.kind == kind) {
                Some(position) => spare.swap_remove(position),
                None => TestDatabase::new(kind),
            }
        });
        let deployment = Deployment {
            databases: databases.collect(),
            compiled: Compiled {
                spec: &case.spec,
                plan: Arc::new(plan),
            },
            twist,
            seed,
        };
        let outcome = work(&deployment).map_err(|why| format!("{why}\n{}", deployment.layout()));
        deployment.databases.iter().for_each(TestDatabase::clear);
        self.spare.borrow_mut().extend(deployment.databases);
        outcome
    }
}

fn is_surely_lawful(spec: &Spec, state: &State) -> bool {
    let verdict = World::new(spec, state, state, Arithmetic::Checked).map(|world| world.verdict());
    verdict.is_ok_and(|verdict| verdict.violated.is_empty() && verdict.undecided.is_empty())
}

/// A spec that declares no sites with its relations and items at some, mostly each at another.
fn with_sites(spec: &str, seed: u64) -> String {
    if spec.lines().any(|line| line.starts_with("site ")) {
        return spec.to_owned();
    }
    let (mut dice, mut placed, mut sites) = (fastrand::Rng::with_seed(seed), String::new(), 0);
    for line in spec.lines() {
        let end_of_head = match line.split(' ').next() {
            Some("relation") => line.find(" ("),
            Some("item") => line.find(';'),
            _ => None,
        };
        let Some((head, rest)) = end_of_head.map(|at| line.split_at(at)) else {
            let _ = writeln!(placed, "{line}");
            continue;
        };
        let site = match sites == 0 || (sites < SITES && dice.u8(..5) > 0) {
            true => sites,
            false => dice.u32(..sites as u32) as usize,
        };
        sites = sites.max(site + 1);
        let _ = writeln!(placed, "{head} at s{site}{rest}");
    }
    let names = Vec::from_iter((0..sites).map(|site| format!("s{site}")));
    format!("site {};\n{placed}", names.join(", "))
}

impl Deployment<'_> {
    fn plan(&self) -> &Arc<Plan> {
        &self.compiled.plan
    }

    fn site_of(&self, relation: usize) -> Option<SiteId> {
        self.plan().relation(self.compiled.id(relation)).site
    }

    fn layout(&self) -> String {
        let places = self.compiled.spec.stored().filter_map(|(id, relation)| {
            let site = self.site_of(id)?.index();
            let (name, kind) = (&self.plan().sites[site], self.databases[site].kind);
            Some(format!("{} at {name} ({kind:?})", relation.name))
        });
        Vec::from_iter(places).join(", ")
    }

    /// Each site's database, with the relations that it stores and their positions in the whole spec.
    fn parts(&self) -> impl Iterator<Item = (&TestDatabase, Spec, Vec<usize>)> {
        self.databases.iter().enumerate().map(|(site, database)| {
            let own = self.compiled.spec.stored();
            let own = own.filter(|(id, _)| self.site_of(*id) == Some(site.into()));
            let (positions, relations) = own.map(|(id, it)| (id, it.clone())).unzip();
            let part = Spec {
                relations,
                ..Spec::default()
            };
            (database, part, positions)
        })
    }

    fn fill(&self, state: &State) -> Vec<Database<'_>> {
        for (database, part, positions) in self.parts() {
            let rows = State::from_iter(positions.iter().map(|id| state[*id].clone()));
            Suite::new(database.kind).create(&mut database.client(), &part, &rows);
        }
        let open = |(site, database): (usize, &TestDatabase)| {
            Database::open(self.plan(), site.into(), &database.address(), Access::Write).unwrap()
        };
        self.databases.iter().enumerate().map(open).collect()
    }

    fn audit(&self, case: &Case, tally: &mut Tally) -> Outcome {
        let (mut sites, expected) = (
            self.fill(&case.state),
            naive::audit(&case.spec, &case.state),
        );
        let world = World::exact(&case.spec, &case.state, &case.state);
        for rows_in_memory in [0, u64::MAX] {
            let mut options = CheckOptions::default();
            options.rows_in_memory = rows_in_memory;
            let found = tenet_coordinator::check_with(self.plan(), &mut sites, &options)
                .map_err(|error| error.to_string())?;
            let counts = found
                .violations
                .iter()
                .map(|it| (it.constraint.to_string(), it.count));
            let counts = BTreeMap::from_iter(counts);
            ensure!(
                counts == expected && found.one_cut,
                "with {rows_in_memory} rows in memory, check counts {counts:?}, not {expected:?}"
            );
            for violation in &found.violations {
                self.compiled.real_witnesses(violation, &world)?;
                let is_among =
                    |rules: &[String]| rules.iter().any(|it| **it == *violation.constraint);
                tally.note_if(is_among(&found.on_disk), "broken on disk");
                tally.note_if(is_among(&found.in_memory), "broken in memory");
            }
        }
        Ok(())
    }

    fn install(&self, state: &State) -> Result<Coordinator, String> {
        let mut sites = self.fill(state);
        let addresses = Vec::from_iter(self.databases.iter().map(TestDatabase::address));
        let mut options = Options::default();
        options.allow_existing = self.twist == Twist::Existing;
        options.delegate = true;
        tenet_coordinator::install(self.plan(), &mut sites, &options)
            .map_err(|error| format!("install: {error}"))?;
        for site in &mut sites {
            let problems = site.verify(&options.name);
            ensure!(problems == Ok(Vec::new()), "verify: {problems:?}");
        }
        Coordinator::connect(self.plan().clone(), &addresses, Settings::default())
            .map_err(|error| format!("connect: {error}"))
    }

    /// Tries a case's transactions, and answers with the rules that each one breaks.
    fn replay(
        &self,
        case: &Case,
        oracle: Oracle<'_>,
        is_true: &dyn Fn(&Violation, &State, &State) -> Outcome,
        tally: &mut Tally,
    ) -> Result<Vec<BTreeSet<String>>, String> {
        let coordinator = match self.install(&case.state) {
            Err(why) if self.is_overflow(&why) => return Ok(Vec::new()),
            other => other?,
        };
        for (database, ..) in self.parts() {
            tally.note(format!("{:?}", database.kind));
        }
        let (mut state, mut verdicts) = (case.state.clone(), Vec::new());
        for (number, changes) in case.transactions.iter().enumerate() {
            let after = naive::apply(&case.spec, &state, changes);
            let (expected, steps) = (oracle(&state, &after), self.steps(&state, changes));
            let ways = [Way::Changes, Way::Steps, Way::Serializable];
            let way = ways[(self.seed as usize + number) % ways.len()];
            let id = (number % 2 == 0).then(|| format!("t{number}"));
            let violations = match self.send(&coordinator, way, id.as_deref(), changes, &steps) {
                Ok(_) => Vec::new(),
                Err(Refusal::Rejected(violations)) => violations,
                Err(Refusal::Error(why)) if self.is_overflow(&why) => {
                    tally.note("overflow");
                    continue;
                }
                Err(other) => return Err(format!("t{number} as {way:?} fails: {other}")),
            };
            let named = BTreeSet::from_iter(violations.iter().map(|it| it.constraint.to_string()));
            ensure!(
                named == expected,
                "t{number} as {way:?} breaks {expected:?}, not {named:?}"
            );
            for violation in &violations {
                is_true(violation, &state, &after).map_err(|why| format!("t{number}: {why}"))?;
            }

            let is_at_one_site = steps.iter().all(|step| step.site == steps[0].site);
            // Row triggers know that an offender whose key is updated is the same row. A net change does not say.
            let may_rename = self.twist == Twist::Existing
                && changes.iter().any(|it| it.updates_key(&case.spec));
            if !expected.is_empty() && is_at_one_site && !may_rename {
                let statements = Vec::from_iter(steps.iter().map(|step| &step.sql));
                let direct = self.databases[steps[0].site.index()]
                    .client()
                    .transact(&statements);
                ensure!(
                    direct.is_err(),
                    "t{number} breaks {expected:?}, and a plain client commits it"
                );
                tally.note("refused to a plain client");
            }
            self.note(tally, &expected, is_at_one_site);
            if expected.is_empty() {
                state = after;
            }
            verdicts.push(expected);
        }
        state.iter_mut().for_each(|rows| rows.sort());
        for (database, part, positions) in self.parts() {
            let contents = Suite::new(database.kind).contents(&mut database.client(), &part);
            let expected = State::from_iter(positions.iter().map(|id| state[*id].clone()));
            ensure!(
                contents == expected,
                "the tables hold {contents:?}, not {expected:?}"
            );
        }
        Ok(verdicts)
    }

    /// Each database has its own words for it.
    fn is_overflow(&self, error: &str) -> bool {
        let signs = ["overflow", "out of range", "15 digits"];
        self.twist == Twist::Overflow && signs.iter().any(|sign| error.contains(sign))
    }

    fn steps(&self, before: &State, changes: &[Change]) -> Vec<Step> {
        let (spec, mut state) = (self.compiled.spec, before.clone());
        let step = |change: &Change| {
            let site = self.site_of(change.relation()).unwrap();
            let sql = Suite::new(self.databases[site.index()].kind).statement(spec, &state, change);
            state = naive::apply(spec, &state, std::slice::from_ref(change));
            Step::new(site, sql, Vec::new())
        };
        changes.iter().map(step).collect()
    }

    fn send(
        &self,
        coordinator: &Coordinator,
        way: Way,
        id: Option<&str>,
        changes: &[Change],
        steps: &[Step],
    ) -> Result<Accepted, Refusal> {
        let mut changes = changes.iter().map(|change| self.compiled.change(change));
        match way {
            Way::Changes => coordinator.submit(&Request::new(id, changes)),
            Way::Steps => coordinator.submit(&Request::new(id, steps.to_vec())),
            Way::Serializable => {
                let mut transaction = coordinator.begin(id, Isolation::Serializable)?;
                changes.try_for_each(|change| transaction.change(&change).map(drop))?;
                transaction.commit()
            }
        }
    }

    fn note(&self, tally: &mut Tally, broken: &BTreeSet<String>, is_at_one_site: bool) {
        let plan = self.plan();
        tally.note("transaction");
        tally.note(if broken.is_empty() {
            "accepted"
        } else {
            "rejected"
        });
        tally.note_if(
            broken.is_empty() && !is_at_one_site,
            "committed at several sites",
        );
        for rule in plan
            .constraints
            .iter()
            .filter(|it| broken.contains(&*it.name))
        {
            if sites_of(plan, rule).len() == 1 {
                tally.note("broken within a site");
                continue;
            }
            tally.note("broken across sites");
            let read = Vec::from_iter(rule.scope.variables.iter().map(|it| it.relation));
            let reads = |kind| read.iter().any(|id| plan.relation(*id).kind == kind);
            let recursions = plan.strata.iter().filter(|stratum| stratum.recursive);
            let mut recursive = recursions.flat_map(|stratum| &stratum.branches);
            tally.note_if(reads(RelationKind::View), "through a view");
            tally.note_if(
                recursive.any(|it| read.contains(&it.view)),
                "through a recursion",
            );
            tally.note_if(reads(RelationKind::Item), "through an item");
            tally.note_if(rule.audit == Audit::Transition, "by a transition");
        }
    }
}
