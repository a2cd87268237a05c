//! Compares the schedulers in a seeded simulation, as more and more clients compete for the same data.
//!
//! ```sh
//! cargo run --example simulate -- docs/schedulers.svg
//! ```
//!
//! It prints Markdown tables and writes a plot. Time is counted in ticks, so every machine gives the same figures.

mod clients;
mod plot;
mod workloads;

use std::error::Error;
use std::process::ExitCode;
use std::{env, fs};

use clients::Tally;
use tenet_schedule::scheduler_named;
use workloads::Workload;

const CLIENTS: [usize; 5] = [2, 4, 8, 16, 32];
/// The positions in [`CLIENTS`] that the tables show.
const TABULATED: [usize; 3] = [0, 2, 4];
const SEEDS: u64 = 3;
const TRANSACTIONS: usize = 500;

struct Measure {
    heading: &'static str,
    caption: &'static str,
    decimals: usize,
    of: fn(&Tally) -> f64,
}

const MEASURES: [Measure; 3] = [
    Measure {
        heading: "delays",
        caption: "delays per commit",
        decimals: 2,
        of: |tally| tally.delays as f64 / tally.commits as f64,
    },
    Measure {
        heading: "aborts",
        caption: "aborts per commit",
        decimals: 2,
        of: |tally| tally.aborts as f64 / tally.commits as f64,
    },
    Measure {
        heading: "commits",
        caption: "commits per 1,000 ticks",
        decimals: 0,
        of: |tally| 1000.0 * tally.commits as f64 / tally.ticks as f64,
    },
];

/// How the schedulers fared on one workload, each with a tally for each of [`CLIENTS`].
struct Comparison {
    title: &'static str,
    series: Vec<(&'static str, Vec<Tally>)>,
}

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let path = env::args().nth(1).ok_or("usage: simulate PLOT.svg")?;
    let mut comparisons = Vec::new();
    for workload in workloads::all()? {
        let comparison = compare(&workload)?;
        println!("{}", table(&comparison));
        comparisons.push(comparison);
    }
    fs::write(&path, plot::draw(&comparisons)).map_err(|error| format!("{path}: {error}").into())
}

fn compare(workload: &Workload) -> Result<Comparison, String> {
    let mut series = Vec::new();
    for &name in workload.schedulers {
        let mut tallies = vec![Tally::default(); CLIENTS.len()];
        for seed in 0..SEEDS {
            let mut random = fastrand::Rng::with_seed(seed);
            let programs = (0..TRANSACTIONS).map(|_| workload.program(&mut random));
            let programs: Vec<_> = programs.collect();
            for (count, tally) in CLIENTS.into_iter().zip(&mut tallies) {
                let scheduler = scheduler_named(name, &workload.plan)?;
                clients::run(scheduler, &programs, count, random.clone(), tally)
                    .map_err(|fault| format!("{name}, seed {seed}, {count} clients: {fault}"))?;
            }
        }
        series.push((name, tallies));
    }
    let title = workload.title;
    Ok(Comparison { title, series })
}

fn table(comparison: &Comparison) -> String {
    let columns = || (MEASURES.iter()).flat_map(|measure| TABULATED.map(|at| (measure, at)));
    let mut text = format!("| {} |", comparison.title);
    for (measure, at) in columns() {
        text += &format!(" {}, {} |", measure.heading, CLIENTS[at]);
    }
    text += &format!("\n| --- |{}\n", " ---: |".repeat(columns().count()));
    for (name, tallies) in &comparison.series {
        text += &format!("| `{name}` |");
        for (measure, at) in columns() {
            text += &format!(" {:.*} |", measure.decimals, (measure.of)(&tallies[at]));
        }
        text += "\n";
    }
    text
}
