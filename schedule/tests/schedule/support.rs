//! What the tests share.

use std::sync::Arc;

use tenet_runtime::Plan;
use tenet_schedule::{History, Op, Replay, replay, scheduler_named};

/// Four items at three sites, with no rules.
pub const ITEMS: &str =
    "site s0, s1, s2; item w: int at s0; item x: int at s0; item y: int at s1; item z: int at s2;";

pub fn plan(spec: &str) -> Arc<Plan> {
    Arc::new(tenet_compiler::compile("spec.tenet", spec).unwrap().plan)
}

pub fn history(spec: &str, text: &str) -> History {
    History::parse(plan(spec), text).unwrap()
}

pub fn replayed(history: &History, scheduler: &str) -> Replay {
    let mut scheduler = scheduler_named(scheduler, history.plan()).unwrap();
    let result = replay(history, &mut *scheduler);
    assert_eq!(result.stuck, [], "{}", textbook(history));
    assert_eq!(scheduler.remembered(), 0, "{}", textbook(history));
    result
}

pub fn aborted(replay: &Replay) -> Vec<&str> {
    let all = replay.aborted.iter();
    all.map(|(id, _)| replay.history.transaction_name(*id))
        .collect()
}

/// The reads, writes and ends of a history.
pub fn textbook(history: &History) -> String {
    let words = history.events().iter().filter_map(|event| {
        let letter = &event.op.name()[..1];
        let name = history.transaction_name(event.transaction);
        let rest = match &event.op {
            Op::Read(item, value) | Op::Write(item, value) => {
                let value = value.as_ref().map(|value| format!(", {value}"));
                let item = history.item_name(*item);
                format!("({item}{})", value.unwrap_or_default())
            }
            Op::Commit | Op::Abort => String::new(),
            _ => return None,
        };
        Some(format!("{letter}{name}{rest}"))
    });
    words.collect::<Vec<_>>().join(" ")
}

/// A short history over [`ITEMS`]. Transactions whose names start with `L` are local to `s0`.
pub fn random_text(random: &mut fastrand::Rng) -> String {
    let mut text = "bL1(local) bL2(local)".to_owned();
    let mut running = vec!["L1", "L2", "1", "2", "3", "4"];
    for _ in 0..random.usize(2..18) {
        let Some(at) = random.choice(0..running.len()) else {
            break;
        };
        let name = running[at];
        let items = if name.starts_with('L') { 2 } else { 4 };
        let item = ["w", "x", "y", "z"][random.usize(..items)];
        text += &match random.u8(..20) {
            0 => format!(" a{}", running.remove(at)),
            1 | 2 => format!(" c{}", running.remove(at)),
            3..12 => format!(" r{name}({item})"),
            _ => format!(" w{name}({item})"),
        };
    }
    text
}
