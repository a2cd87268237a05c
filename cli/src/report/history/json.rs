//! The answer of `history`, for programs.

use std::io::{self, Write};

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use tenet_schedule::{Assessment, Consistency, Cycle, History, Judgement, Link, Op, TransactionId};

use crate::report::json::line;

#[derive(Serialize)]
struct Report<'a> {
    serializable: bool,
    two_level: bool,
    view_based: Option<bool>,
    priority: bool,
    forbidden: Vec<&'a str>,
    theorem: u8,
    views: Views<'a>,
    evidence: Evidence<'a>,
}

#[derive(Serialize)]
struct Evidence<'a> {
    cycle: Option<CycleReport<'a>>,
    site_cycles: Vec<CycleReport<'a>>,
    global_cycle: Option<CycleReport<'a>>,
    write_read_cycle: Option<CycleReport<'a>>,
    trespasses: Vec<EventReport<'a>>,
    forbidden: Vec<ForbiddenReport<'a>>,
}

#[derive(Serialize)]
struct ForbiddenReport<'a> {
    name: &'a str,
    elements: Vec<ElementReport<'a>>,
}

#[derive(Serialize)]
struct ElementReport<'a> {
    first: EventReport<'a>,
    last: EventReport<'a>,
}

#[derive(Serialize)]
struct CycleReport<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    site: Option<&'a str>,
    transactions: Vec<&'a str>,
    shortest: bool,
    edges: Vec<EdgeReport<'a>>,
}

#[derive(Serialize)]
struct EdgeReport<'a> {
    from: EventReport<'a>,
    to: EventReport<'a>,
}

#[derive(Serialize)]
struct EventReport<'a> {
    tx: &'a str,
    op: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    item: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<&'a str>,
    site: Option<&'a str>,
    line: Option<usize>,
    position: usize,
}

struct Views<'a>(&'a History, &'a [(TransactionId, Assessment)]);

#[derive(Serialize)]
struct ViewReport<'a> {
    consistent: Option<bool>,
    global_closed: bool,
    site_closed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    inconsistency: Option<Value>,
    #[serde(skip_serializing_if = "<[String]>::is_empty")]
    missing_globally: &'a [String],
    #[serde(skip_serializing_if = "<[String]>::is_empty")]
    missing_at_sites: &'a [String],
}

pub fn judgement(out: &mut impl Write, history: &History, judgement: &Judgement) -> io::Result<()> {
    let shown = |found: &Option<Cycle>| found.as_ref().map(|found| cycle(history, found));
    let site_cycles = judgement
        .site_cycles
        .iter()
        .map(|(site, found)| CycleReport {
            site: Some(&history.plan().sites[site.index()]),
            ..cycle(history, found)
        });
    let trespasses = judgement.trespasses.iter();
    let element = |link: &Link| ElementReport {
        first: event(history, link.first),
        last: event(history, link.last),
    };
    let forbidden = judgement.forbidden.iter().map(|found| ForbiddenReport {
        name: &found.name,
        elements: found.links.iter().map(element).collect(),
    });
    let report = Report {
        serializable: judgement.is_serializable(),
        two_level: judgement.is_two_level(),
        view_based: judgement.is_view_based(),
        priority: judgement.is_priority(),
        forbidden: judgement.forbidden.iter().map(|it| &*it.name).collect(),
        theorem: judgement.theorem.number(),
        views: Views(history, &judgement.views),
        evidence: Evidence {
            cycle: shown(&judgement.cycle),
            site_cycles: site_cycles.collect(),
            global_cycle: shown(&judgement.global_cycle),
            write_read_cycle: shown(&judgement.write_read_cycle),
            trespasses: trespasses.map(|at| event(history, *at)).collect(),
            forbidden: forbidden.collect(),
        },
    };
    line(out, &report)
}

fn cycle<'a>(history: &'a History, cycle: &Cycle) -> CycleReport<'a> {
    let transactions = cycle.transactions(history).into_iter();
    let edges = cycle.edges.iter().map(|edge| EdgeReport {
        from: event(history, edge.from),
        to: event(history, edge.to),
    });
    CycleReport {
        site: None,
        transactions: transactions
            .map(|it| history.transaction_name(it))
            .collect(),
        shortest: cycle.shortest,
        edges: edges.collect(),
    }
}

fn event(history: &History, position: usize) -> EventReport<'_> {
    let event = &history.events()[position];
    EventReport {
        tx: history.transaction_name(event.transaction),
        op: event.op.name(),
        item: event.op.item().map(|item| history.item_name(item)),
        step: match &event.op {
            Op::Step(step) => Some(&step.kind),
            _ => None,
        },
        site: (event.op.site()).map(|site| &*history.plan().sites[site.index()]),
        line: history.line(position),
        position,
    }
}

impl Serialize for Views<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.1.iter().map(|(transaction, view)| {
            let report = ViewReport {
                consistent: view.consistency.holds(),
                global_closed: view.missing_globally.is_empty(),
                site_closed: view.missing_at_sites.is_empty(),
                inconsistency: match &view.consistency {
                    Consistency::Inconsistent(reason) => Some(json!({
                        "items": reason.items,
                        "constraints": reason.constraints,
                        "message": reason.to_string(),
                    })),
                    _ => None,
                },
                missing_globally: &view.missing_globally,
                missing_at_sites: &view.missing_at_sites,
            };
            (self.0.transaction_name(*transaction), report)
        }))
    }
}
