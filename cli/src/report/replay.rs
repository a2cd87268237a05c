//! What a scheduler made of a history.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, Write};

use tenet_schedule::{Op, Replay};

use super::history::Short;
use super::style::{BAD, FAINT, GOOD, WARNING};
use crate::wording::{Printable, counted};

/// The positions of all events but the begins that were only implied, and ran at once.
fn shown(replay: &Replay) -> impl Iterator<Item = usize> {
    let events = replay.history.events();
    (0..events.len()).filter(|&at| {
        let is_begin = matches!(events[at].op, Op::Begin(_));
        !is_begin || replay.history.line(at).is_some() || replay.origins[at].waited
    })
}

pub fn json(out: &mut impl Write, replay: &Replay) -> io::Result<()> {
    let name = |transaction| replay.history.transaction_name(transaction);
    let aborted = replay.aborted.iter().map(|(it, why)| (name(*it), why));
    let names: Vec<&str> = aborted.clone().map(|(name, _)| name).collect();
    let stuck: Vec<&str> = replay.stuck.iter().map(|it| name(*it)).collect();
    write!(
        out,
        r#"{{"aborted":{},"delayed":{},"reasons":{},"stuck":{},"history":["#,
        serde_json::to_string(&names)?,
        replay.delayed,
        serde_json::to_string(&BTreeMap::from_iter(aborted))?,
        serde_json::to_string(&stuck)?,
    )?;
    for (number, position) in shown(replay).enumerate() {
        let comma = if number == 0 { "" } else { "," };
        write!(out, "{comma}{}", replay.history.json(position))?;
    }
    writeln!(out, "]}}")
}

pub fn people(out: &mut impl Write, replay: &Replay) -> io::Result<()> {
    let history = &replay.history;
    let reasons: HashMap<_, _> = replay.aborted.iter().map(|(it, why)| (*it, why)).collect();
    let mut latest = 0;
    for position in shown(replay) {
        let (event, origin) = (&history.events()[position], replay.origins[position]);
        let (style, word) = match (origin.position, &event.op) {
            (None, Op::Abort) => (BAD, "aborted"),
            (None, _) => (WARNING, "added"),
            _ if origin.waited => (WARNING, "waited"),
            (Some(at), _) if at < latest => (FAINT, "held back"),
            _ => (GOOD, "ran"),
        };
        latest = latest.max(origin.position.unwrap_or(0));
        let short = Short(history, position);
        write!(out, "{style}{word:11}{style:#}{short}")?;
        match reasons.get(&event.transaction) {
            Some(reason) if event.op == Op::Abort => writeln!(out, ": {}", Printable(reason))?,
            _ => writeln!(out)?,
        }
    }
    writeln!(
        out,
        "\n{} delayed, {} aborted.",
        counted(replay.delayed as u64, "event"),
        counted(replay.aborted.len() as u64, "transaction")
    )
}
