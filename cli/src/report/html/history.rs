//! The criteria that a history meets, and a timeline by site for each cycle.

use std::collections::BTreeSet;
use std::path::Path;

use maud::{Markup, html};
use tenet_schedule::{Cycle, History, Judgement, Op, TransactionId};
use unicode_width::UnicodeWidthStr;

use super::{Text, lines, page};
use crate::report::history::{Short, people};
use crate::wording::{counted, excerpt};

/// A longer history is cut down to the events around the cycle.
const MOST_EVENTS: usize = 150;
const MOST_TIMELINES: usize = 10;

const ROW: usize = 30;
const BOX: usize = 22;
const CHARACTER: usize = 8;
const MARGIN: usize = 96;
/// The room beside the boxes of a lane, for arrows.
const GUTTER: usize = 70;

/// The positions of an event and of a later one that it conflicts with.
type Arrow = (usize, usize);

pub fn render(file: &Path, history: &History, judgement: &Judgement, limit: usize) -> Markup {
    let mut answer = Vec::new();
    let _ = people::judgement(&mut answer, history, judgement, &[], limit);
    let answer = anstream::adapter::strip_str(&String::from_utf8_lossy(&answer)).to_string();
    let cycles = cycles(history, judgement);
    let content = html! {
        @match (judgement.forbidden.len(), judgement.is_serializable()) {
            (0, true) => p.banner.good { "It is serializable." },
            (0, false) => p.banner.warn { "It is not serializable." },
            (broken, _) => p.banner.bad { "It has " (counted(broken as u64, "forbidden cycle")) "." },
        }
        pre { (lines(&answer)) }
        @if cycles.is_empty() {
            h2 { "Timeline" }
            (timeline(history, &BTreeSet::new()))
        }
        @for (title, arrows) in cycles.iter().take(MOST_TIMELINES) {
            h2 { (Text(title)) }
            p.faint { "Time runs downward. Each arrow puts one transaction before another." }
            (timeline(history, arrows))
        }
    };
    page("The history", file, content)
}

/// Each different cycle, with a title.
fn cycles(history: &History, judgement: &Judgement) -> Vec<(String, BTreeSet<Arrow>)> {
    let mut cycles: Vec<(String, BTreeSet<Arrow>)> = Vec::new();
    for cycle in &judgement.forbidden {
        let next = cycle.links.iter().cycle().skip(1);
        let arrows = cycle
            .links
            .iter()
            .zip(next)
            .map(|(own, next)| (next.first, own.last));
        cycles.push((
            format!("The forbidden cycle {}", cycle.name),
            arrows.collect(),
        ));
    }
    let mut add = |title: String, cycle: Option<&Cycle>| {
        let edges = cycle.iter().flat_map(|it| &it.edges);
        let arrows: BTreeSet<Arrow> = edges.map(|edge| (edge.from, edge.to)).collect();
        if !arrows.is_empty() && cycles.iter().all(|(_, known)| *known != arrows) {
            cycles.push((title, arrows));
        }
    };
    add("A cycle of conflicts".into(), judgement.cycle.as_ref());
    for (site, cycle) in &judgement.site_cycles {
        add(
            format!("A cycle at {}", history.plan().sites[site.index()]),
            Some(cycle),
        );
    }
    add(
        "A cycle of global transactions".into(),
        judgement.global_cycle.as_ref(),
    );
    add(
        "A cycle of write-read conflicts".into(),
        judgement.write_read_cycle.as_ref(),
    );
    cycles
}

/// The positions to draw: first the ends of the arrows, then their transactions' other events, then the rest.
fn chosen(history: &History, marked: &BTreeSet<usize>) -> BTreeSet<usize> {
    let events = history.events();
    let involved: BTreeSet<TransactionId> =
        marked.iter().map(|at| events[*at].transaction).collect();
    // A begin, and an end that no line gives, say nothing.
    let is_telling = |at: &usize| match events[*at].op {
        Op::Begin(_) => false,
        Op::Commit => history.line(*at).is_some(),
        _ => true,
    };
    let all = || (0..events.len()).filter(is_telling);
    let theirs = all().filter(|at| involved.contains(&events[*at].transaction));
    let start = marked
        .first()
        .map_or(0, |first| first.saturating_sub(MOST_EVENTS));
    let mut chosen = BTreeSet::new();
    for position in marked
        .iter()
        .copied()
        .chain(theirs)
        .chain(all().skip_while(|at| *at < start))
    {
        if chosen.len() == MOST_EVENTS {
            break;
        }
        chosen.insert(position);
    }
    chosen
}

fn timeline(history: &History, arrows: &BTreeSet<Arrow>) -> Markup {
    let (events, sites) = (history.events(), &history.plan().sites);
    let marked: BTreeSet<usize> = arrows.iter().flat_map(|(from, to)| [*from, *to]).collect();
    let shown = Vec::from_iter(chosen(history, &marked));
    let label = |at: usize| excerpt(&Short(history, at).to_string()).to_string();
    let lane_of = |at: usize| {
        events[at]
            .op
            .site()
            .map_or(sites.len(), |site| site.index())
    };
    let lanes = Vec::from_iter(BTreeSet::from_iter(shown.iter().map(|at| lane_of(*at))));
    let title = |lane: usize| {
        sites
            .get(lane)
            .map_or("ends".to_owned(), |it| excerpt(it).to_string())
    };

    let texts = shown
        .iter()
        .map(|at| label(*at))
        .chain(lanes.iter().map(|lane| title(*lane)));
    let width = texts.map(|text| text.width()).max().unwrap_or(0) * CHARACTER + 16;
    let left = |lane| MARGIN + lanes.partition_point(|it| *it < lane) * (width + GUTTER);
    let middle = |at: usize| Some((shown.binary_search(&at).ok()? + 1) * ROW + ROW / 2);
    let (across, down) = (left(usize::MAX), (shown.len() + 1) * ROW + 4);
    // Both ends of an arrow are at one site, so it leaves and enters on the same side.
    let curve = |&(from, to): &Arrow| {
        let (x, top, bottom) = (left(lane_of(from)) + width, middle(from)?, middle(to)?);
        let out = x + (20 + top.abs_diff(bottom) / 4).min(GUTTER);
        Some(format!(
            "M{x} {top} C{out} {top} {out} {bottom} {} {bottom}",
            x + 3
        ))
    };
    html! {
        div.wide { svg width=(across) height=(down) role="img" aria-label="The events at each site, in order" {
            defs { marker #tip viewBox="0 0 8 8" refX="7" refY="4" markerWidth="5" markerHeight="5" orient="auto" {
                path d="M0 0 8 4 0 8z" {}
            } }
            @for &lane in &lanes {
                @let x = left(lane) + width / 2;
                text x=(x) y="16" text-anchor="middle" font-weight="bold" { (Text(&title(lane))) }
                line.lane x1=(x) x2=(x) y1="24" y2=(down) {}
            }
            @for &at in &shown {
                @let (x, y) = (left(lane_of(at)), middle(at).unwrap_or(0));
                @if let Some(line) = history.line(at) { text.line x="0" y=(y + 4) { "line " (line) } }
                g.event.marked[marked.contains(&at)].aborted[!history.commits(events[at].transaction)] {
                    rect x=(x) y=(y - BOX / 2) width=(width) height=(BOX) rx="5" {}
                    text x=(x + width / 2) y=(y + 4) text-anchor="middle" { (Text(&label(at))) }
                }
            }
            @for path in arrows.iter().filter_map(curve) { path.edge d=(path) marker-end="url(#tip)" {} }
        } }
        @if shown.len() == MOST_EVENTS {
            p.faint { "This shows " (MOST_EVENTS) " of " (events.len()) " events." }
        }
    }
}
