//! Three kinds of work, each over the same number of sites and with the schedulers that are meant for it.

use std::error::Error;
use std::sync::Arc;

use fastrand::Rng;
use tenet_runtime::plan::SiteId;
use tenet_runtime::{Plan, Value};
use tenet_schedule::{Begin, Item, Op, Scope, Step};

const SITES: usize = 8;
/// How many items of each kind a site has.
const WIDTH: usize = 8;

pub struct Workload {
    pub title: &'static str,
    pub schedulers: &'static [&'static str],
    pub plan: Arc<Plan>,
    /// In the order of their declarations.
    items: Vec<Item>,
    generate: fn(&[Item], &mut Rng) -> (Begin, Vec<Op>),
}

pub fn all() -> Result<Vec<Workload>, Box<dyn Error>> {
    let sites: Vec<String> = (0..SITES).map(|site| format!("s{site}")).collect();
    let workload = |title, schedulers, declarations: String, generate| {
        let spec = format!("site {};\n{declarations}", sites.join(", "));
        let compiled = tenet_compiler::compile("workload.tenet", &spec);
        let plan = Arc::new(compiled.map_err(|errors| errors.to_string())?.plan);
        let items = Item::declared(&plan).collect();
        Ok(Workload {
            title,
            schedulers,
            plan,
            items,
            generate,
        })
    };
    [
        workload(
            "Rules between sites",
            &["ticket", "view-based", "constraint-locks"][..],
            accounts(),
            payment,
        ),
        workload(
            "Sagas",
            &["ticket", "optimistic", "tsg1", "tsg2", "tsgd1", "tsgd2"],
            RENTAL.to_owned(),
            saga,
        ),
        workload(
            "Buyers",
            &["ticket", "priority", "chain-locks"],
            offers(),
            buyer,
        ),
    ]
    .into_iter()
    .collect()
}

impl Workload {
    /// The operations of a random transaction, from its begin to its commit.
    pub fn program(&self, random: &mut Rng) -> Vec<Op> {
        let (begin, mut ops) = (self.generate)(&self.items, random);
        ops.insert(0, Op::Begin(Box::new(begin)));
        ops.push(Op::Commit);
        ops
    }
}

/// Reads find 1 and writes store 2, both of which keep every rule. So all waits and aborts are due to concurrency.
pub fn read(item: Item) -> Op {
    Op::Read(item, Some(Value::Int(1)))
}

fn write(item: Item) -> Op {
    Op::Write(item, Some(Value::Int(2)))
}

fn some_sites(count: usize, random: &mut Rng) -> Vec<usize> {
    let mut sites: Vec<usize> = (0..SITES).collect();
    random.shuffle(&mut sites);
    sites.truncate(count);
    sites
}

/// Declares [`WIDTH`] items at each site, so that `items[site * WIDTH + number]` finds one.
fn declare(name: &str) -> String {
    let all = (0..SITES * WIDTH).map(|at| format!("item {name}{at}: int at s{};\n", at / WIDTH));
    all.collect()
}

/// Each account shares a limit with one at the site opposite. Tills are local data.
fn accounts() -> String {
    let half = SITES * WIDTH / 2;
    let limit = |at| {
        format!(
            "constraint limit{at}: account{at} + account{} >= 0;\n",
            at + half
        )
    };
    declare("account") + &declare("till") + &(0..half).map(limit).collect::<String>()
}

/// Half are local and move money between two tills. The others read a till and move it between two sites' accounts.
fn payment(items: &[Item], random: &mut Rng) -> (Begin, Vec<Op>) {
    let (accounts, tills) = items.split_at(SITES * WIDTH);
    let (sites, mut begin) = (some_sites(2, random), Begin::default());
    let first = random.usize(..WIDTH);
    let second = (first + random.usize(1..WIDTH)) % WIDTH;
    let till = |number| tills[sites[0] * WIDTH + number];
    let (mut ops, from, to) = if random.bool() {
        begin.scope = Scope::Local;
        (Vec::new(), till(first), till(second))
    } else {
        let (from, to) = (sites[0] * WIDTH + first, sites[1] * WIDTH + second);
        (vec![read(till(first))], accounts[from], accounts[to])
    };
    ops.extend([read(from), write(from), read(to), write(to)]);
    (begin, ops)
}

const RENTAL: &str = "
    transaction transfer: delete, insert;
    transaction booking: reserve;
    transaction approx_listing: list;
    transaction accurate_listing: list;
    forbid double_count: approx_listing(list, list) transfer(insert, delete)+;
    forbid torn_listing: accurate_listing(list, list) any+;
    forbid listing_in_between: accurate_listing(list) any+;";

/// The car rental firm: it lists the cars of three sites, books one, or moves one from a site to another.
fn saga(_: &[Item], random: &mut Rng) -> (Begin, Vec<Op>) {
    let (kind, steps) = match random.u8(..20) {
        0 => ("accurate_listing", &["list"; 3][..]),
        1..5 => ("approx_listing", &["list"; 3][..]),
        5..10 => ("booking", &["reserve"][..]),
        _ => ("transfer", &["delete", "insert"][..]),
    };
    let step = |(site, kind): (usize, &&str)| Step {
        site: SiteId::from(site),
        kind: Arc::from(*kind),
    };
    let mut begin = Begin::default();
    let sites = some_sites(steps.len(), random).into_iter();
    begin.kind = Some(kind.into());
    begin.steps = sites.zip(steps).map(step).collect();
    let ops = begin.steps.iter().cloned().map(Op::Step).collect();
    (begin, ops)
}

fn offers() -> String {
    declare("offer")
}

/// Checks an article at three sites and acquires one of those offers. One in four goes on to a second article.
fn buyer(items: &[Item], random: &mut Rng) -> (Begin, Vec<Op>) {
    let (first, mut ops) = (random.usize(..WIDTH), Vec::new());
    let articles = [first, (first + random.usize(1..WIDTH)) % WIDTH];
    for article in &articles[..1 + usize::from(random.u8(..4) == 0)] {
        let sites = some_sites(3, random).into_iter();
        let offers: Vec<Item> = sites.map(|site| items[site * WIDTH + article]).collect();
        ops.extend(offers.iter().copied().map(read));
        ops.push(write(offers[random.usize(..offers.len())]));
    }
    (Begin::default(), ops)
}
