//! The coordinator beside other ways to write two PostgreSQL servers. `bench/coordinator/run` runs it.

#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a benchmark that goes wrong must stop"
)]

mod clients;
mod measure;
mod sites;
mod workload;

use std::time::Duration;

use clients::{ByHand, Coordinated, Direct, Reads};
use measure::{Variant, compare};
use sites::{Rules, Servers};

const LATENESS: Duration = Duration::from_millis(2);

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    let sections = ["near", "late", "direct"];
    if let Some(unknown) = chosen.iter().find(|it| !sections.contains(&it.as_str())) {
        eprintln!("there is no section {unknown:?}; choose among {sections:?}");
        std::process::exit(2);
    }
    let is_chosen = |name: &str| chosen.is_empty() || chosen.iter().any(|it| it == name);

    let servers = Servers::start();
    measure::print_heading();
    if is_chosen("near") {
        across_sites(&servers, "both sites near", None);
    }
    if is_chosen("late") {
        across_sites(&servers, "one site 2 ms late", Some(LATENESS));
    }
    if is_chosen("direct") {
        let variants = [
            ("nothing installed", Rules::None),
            ("Tenet installed", Rules::Keyed),
        ];
        let variants = variants
            .map(|(name, rules)| Variant::new(name, servers.sites(rules, None), Direct::connect));
        compare("safe direct writes", variants);
    }
}

fn across_sites(servers: &Servers, title: &str, lateness: Option<Duration>) {
    let by_hand = |name, reads| {
        let sites = servers.sites(Rules::None, lateness);
        Variant::new(name, sites, |sites| ByHand::connect(sites, reads))
    };
    let coordinated = |name, rules| {
        let sites = servers.sites(rules, lateness);
        let client = Coordinated::connect(&sites);
        Variant::new(name, sites, |_| client.clone())
    };
    let mut variants = [
        by_hand("unchecked two-phase commit", Reads::None),
        coordinated("Tenet", Rules::Keyed),
        coordinated("whole-constraint locks", Rules::Whole),
        by_hand("read locks on the relations", Reads::Locked),
    ];
    variants[1..].iter_mut().for_each(Variant::must_refuse);
    compare(title, variants);
}
