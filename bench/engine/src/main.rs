//! Prints the table of `docs/performance.md`. Arguments name the sections to run; with none, all run.

use anyhow::{Result, ensure};
use tenet_bench::{bookings, compiling, dependency, groups, hierarchy, orders};

type Section = (&'static str, fn() -> Result<()>);

const SECTIONS: [Section; 10] = [
    ("embedded", orders::embedded::serial_ids),
    ("scattered", orders::embedded::scattered_ids),
    ("stream", orders::commands::stream),
    ("audit", orders::commands::audit),
    ("huge", orders::embedded::huge_transaction),
    ("groups", groups::run),
    ("bookings", bookings::run),
    ("dependency", dependency::run),
    ("hierarchy", hierarchy::run),
    ("compiling", compiling::run),
];

fn main() -> Result<()> {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    let names = SECTIONS.map(|(name, _)| name);
    for name in &chosen {
        ensure!(
            names.contains(&name.as_str()),
            "no section `{name}`; there are {names:?}"
        );
    }
    for (name, run) in SECTIONS {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            run()?;
        }
    }
    Ok(())
}
