//! Lets variants take turns, and compares each run with the first variant's of the same round.

use std::thread;
use std::time::{Duration, Instant};

use crate::clients::Client;
use crate::sites::Sites;
use crate::workload::{CLIENTS, Transaction, Workload};

/// Enough for every connection to be open, and every statement to have its lasting plan.
const WARM_UP: u32 = 70;

pub struct Variant {
    name: &'static str,
    clients: Vec<(Box<dyn Client>, Workload)>,
    sites: Sites,
}

impl Variant {
    pub fn new<C: Client + 'static>(
        name: &'static str,
        sites: Sites,
        connect: impl Fn(&Sites) -> C,
    ) -> Variant {
        let client = |number| {
            (
                Box::new(connect(&sites)) as Box<dyn Client>,
                Workload::new(number),
            )
        };
        Variant {
            name,
            clients: (0..CLIENTS).map(client).collect(),
            sites,
        }
    }

    /// Shows that it does check.
    pub fn must_refuse(&mut self) {
        for transaction in Transaction::UNLAWFUL {
            let is_accepted = self.clients[0].0.run(transaction);
            assert!(!is_accepted, "{} accepted a violation", self.name);
        }
    }

    /// Runs all clients, each while its count of transactions passes the test, and adds up the counts.
    fn run(&mut self, goes_on: impl Fn(u32) -> bool + Sync) -> u32 {
        let (name, goes_on) = (self.name, &goes_on);
        thread::scope(|scope| {
            let running = self.clients.iter_mut().map(|(client, workload)| {
                scope.spawn(move || {
                    let mut count = 0;
                    while goes_on(count) {
                        assert!(client.run(workload.next()), "{name} refused a lawful write");
                        count += 1;
                    }
                    count
                })
            });
            let running = Vec::from_iter(running).into_iter();
            running.map(|thread| thread.join().unwrap()).sum()
        })
    }

    /// Transactions a second, and microseconds of the servers' time for each.
    fn measure(&mut self, duration: Duration) -> (f64, f64) {
        let (before, start) = (self.sites.server_time(), Instant::now());
        let count = f64::from(self.run(|count| count == 0 || start.elapsed() < duration));
        let rate = count / start.elapsed().as_secs_f64();
        let used = self.sites.server_time().saturating_sub(before);
        (rate, used.as_secs_f64() * 1e6 / count)
    }
}

pub fn print_heading() {
    println!("| case | variant | a second | share of the first (range) | servers' CPU each |");
    println!("| --- | --- | --- | --- | --- |");
}

pub fn compare<const N: usize>(title: &str, mut variants: [Variant; N]) {
    let rounds = (setting("ROUNDS", 5.0) as usize).max(1);
    let duration = Duration::from_secs_f64(setting("DURATION", 2.0));
    for variant in &mut variants {
        variant.run(|count| count < WARM_UP);
    }
    let mut results = vec![[(0.0, 0.0); N]; rounds];
    for (round, results) in results.iter_mut().enumerate() {
        // No variant always runs in the wake of the same other's writes.
        let mut order = Vec::from_iter(0..N);
        if round % 2 == 1 {
            order.reverse();
        }
        for position in order {
            results[position] = variants[position].measure(duration);
        }
    }
    for (position, variant) in variants.iter().enumerate() {
        variant.sites.audit();
        let (_, rate, _) = spread(results.iter().map(|round| round[position].0));
        let (_, time, _) = spread(results.iter().map(|round| round[position].1));
        let (least, share, most) = spread(results.iter().map(|it| it[position].0 / it[0].0));
        let name = variant.name;
        println!(
            "| {title} | {name} | {rate:.0} | {share:.2} ({least:.2}–{most:.2}) | {time:.0} µs |"
        );
    }
}

/// The least, the median and the greatest.
fn spread(values: impl Iterator<Item = f64>) -> (f64, f64, f64) {
    let mut all = Vec::from_iter(values);
    all.sort_by(f64::total_cmp);
    let last = all.len() - 1;
    (
        all[0],
        all[last / 2].midpoint(all[all.len() / 2]),
        all[last],
    )
}

fn setting(name: &str, default: f64) -> f64 {
    let parse = |text: String| (text.parse()).unwrap_or_else(|_| panic!("{name} must be a number"));
    std::env::var(name).map_or(default, parse)
}
