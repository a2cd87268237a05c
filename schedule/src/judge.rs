//! Says which correctness criteria a history meets, with the evidence against each that it does not.

use foldhash::{HashMap, HashSet};
use tenet_runtime::plan::SiteId;

use crate::view::{Assessment, Theorem, View, ViewRules};
use crate::view_based::trespasses;
use crate::{
    Conflicts, Cycle, ForbiddenCycle, History, ItemId, Op, TransactionId, forbidden_cycles,
    shortest_cycle,
};

/// What speaks against each criterion. Only committed transactions count.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Judgement {
    /// A cycle of conflicts anywhere.
    pub cycle: Option<Cycle>,
    /// For each site that is not serializable, a cycle there.
    pub site_cycles: Vec<(SiteId, Cycle)>,
    /// A cycle of global transactions alone.
    pub global_cycle: Option<Cycle>,
    /// A cycle of write-read conflicts.
    pub write_read_cycle: Option<Cycle>,
    /// The theorem that the views are held against.
    pub theorem: Theorem,
    /// The view of each global transaction, in the order of their starts.
    pub views: Vec<(TransactionId, Assessment)>,
    /// The positions at which local transactions use global data in ways that the theorem rules out.
    pub trespasses: Vec<usize>,
    /// The `forbid`s that its sagas break.
    pub forbidden: Vec<ForbiddenCycle>,
}

/// Judges a history. See [`Theorem::of`] for the flag.
pub fn judge(history: &History, private_global_data: bool) -> Judgement {
    let plan = history.plan();
    let rules = ViewRules::new(plan.clone(), private_global_data);
    let local_events = (history.committed_events())
        .filter(|(_, event)| !history.is_global(event.transaction))
        .filter(|(_, event)| trespasses(plan, rules.theorem(), &event.op));
    let mut judgement = Judgement {
        cycle: shortest_cycle(history, Conflicts::All, |_| true),
        site_cycles: Vec::new(),
        global_cycle: None,
        write_read_cycle: None,
        theorem: rules.theorem(),
        views: views(history, &rules),
        trespasses: local_events.map(|(position, _)| position).collect(),
        forbidden: forbidden_cycles(history),
    };
    // Every other cycle is one of these too.
    if judgement.cycle.is_some() {
        for site in (0..plan.sites.len()).map(SiteId::from) {
            let cycle = shortest_cycle(history, Conflicts::All, |it| it.op.site() == Some(site));
            (judgement.site_cycles).extend(cycle.map(|cycle| (site, cycle)));
        }
        judgement.global_cycle = shortest_cycle(history, Conflicts::All, |event| {
            history.is_global(event.transaction)
        });
        judgement.write_read_cycle = shortest_cycle(history, Conflicts::WriteRead, |_| true);
    }
    judgement
}

fn views(history: &History, rules: &ViewRules) -> Vec<(TransactionId, Assessment)> {
    let plan = history.plan();
    let mut open: HashMap<TransactionId, (View, HashSet<ItemId>)> = HashMap::default();
    let mut views = Vec::new();
    for (_, event) in history.committed_events() {
        let transaction = event.transaction;
        match &event.op {
            _ if !history.is_global(transaction) => {}
            Op::Read(item, value) => {
                let (view, written) = open.entry(transaction).or_default();
                let name = history.item_name(*item);
                match written.contains(&item.id) {
                    true => view.read_own(plan, item.relation, name),
                    false => view.read(plan, item.relation, name, value.as_ref()),
                }
            }
            Op::Write(item, _) => {
                let (_, written) = open.entry(transaction).or_default();
                written.insert(item.id);
            }
            Op::Commit => {
                let (view, _) = open.remove(&transaction).unwrap_or_default();
                views.push((transaction, rules.assess(&view)));
            }
            _ => {}
        }
    }
    views.sort_unstable_by_key(|(transaction, _)| *transaction);
    views
}

impl Judgement {
    /// Whether the history is conflict serializable.
    pub fn is_serializable(&self) -> bool {
        self.cycle.is_none()
    }

    /// Whether each site is serializable, and the global transactions are so among themselves.
    pub fn is_two_level(&self) -> bool {
        self.site_cycles.is_empty() && self.global_cycle.is_none()
    }

    /// Whether it is two-level serializable with views as the theorem asks, unless that hangs on an undecided view.
    pub fn is_view_based(&self) -> Option<bool> {
        let has = |sound| self.views.iter().any(|(_, view)| view.sound == sound);
        if !self.is_two_level() || !self.trespasses.is_empty() || has(Some(false)) {
            return Some(false);
        }
        (!has(None)).then_some(true)
    }

    /// Whether it is priority serializable (Nygård): each site is serializable, and write-read conflicts are acyclic.
    pub fn is_priority(&self) -> bool {
        self.site_cycles.is_empty() && self.write_read_cycle.is_none()
    }
}
