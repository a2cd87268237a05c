//! Stands in for the sites' own schedulers where there are no databases.
//!
//! A site admits every serializable order, so it lets a transaction read what another has yet to commit. A global
//! reader then commits after the writer, or aborts with it. A local one is beyond the coordinator's reach.

use std::collections::BTreeSet;

use foldhash::HashMap;
use tenet_runtime::plan::SiteId;

use crate::graph::{Conflicts, Mode, OnlineGraph};
use crate::{Decision, Effects, ItemId, Scope, TransactionId};

/// What a site's graph calls its ticket.
const TICKET: ItemId = ItemId(u64::MAX);

#[derive(Debug)]
pub(crate) struct Sites {
    graphs: Vec<OnlineGraph>,
    open: HashMap<TransactionId, Open>,
}

/// The open transactions that one has read from, and those that have read from it.
#[derive(Debug, Default)]
struct Open {
    sources: BTreeSet<TransactionId>,
    readers: BTreeSet<TransactionId>,
}

impl Sites {
    pub fn new(count: usize) -> Sites {
        let graphs = (0..count).map(|_| OnlineGraph::new(Conflicts::All));
        Sites {
            graphs: graphs.collect(),
            open: HashMap::default(),
        }
    }

    /// An access to an item, or with `None` to the site's ticket.
    pub fn access(
        &mut self,
        (transaction, scope): (TransactionId, Scope),
        (site, item): (SiteId, Option<ItemId>),
        mode: Mode,
    ) -> Decision {
        let (graph, item) = (&mut self.graphs[site.index()], item.unwrap_or(TICKET));
        if graph.cycle(transaction, item, mode).is_some() {
            return Decision::Abort("its site would not be serializable".to_owned());
        }
        graph.record(transaction, item, mode);
        let source = graph.last_writer(item).filter(|it| *it != transaction);
        let source = source.filter(|source| self.open.contains_key(source));
        let own = self.open.entry(transaction).or_default();
        if let (Scope::Global, Mode::Read, Some(source)) = (scope, mode, source) {
            own.sources.insert(source);
            (self.open.entry(source).or_default().readers).insert(transaction);
        }
        Decision::Run
    }

    /// One of the transactions that must end before this one commits.
    pub fn source(&self, transaction: TransactionId) -> Option<TransactionId> {
        self.open.get(&transaction)?.sources.first().copied()
    }

    pub fn end(&mut self, transaction: TransactionId, commits: bool, effects: &mut Effects) {
        for graph in &mut self.graphs {
            match commits {
                true => graph.settle(transaction),
                false => graph.remove(transaction),
            }
        }
        let Open { sources, readers } = self.open.remove(&transaction).unwrap_or_default();
        for source in sources {
            (self.open.entry(source)).and_modify(|it| _ = it.readers.remove(&transaction));
        }
        for reader in readers {
            (self.open.entry(reader)).and_modify(|it| _ = it.sources.remove(&transaction));
            if !commits {
                let reason = "it read a write of a transaction that was aborted";
                effects.aborted.push((reader, reason.to_owned()));
            }
        }
    }

    /// The transactions that they remember, some more than once.
    pub fn members(&self) -> impl Iterator<Item = TransactionId> {
        let in_graphs = self.graphs.iter().flat_map(OnlineGraph::members);
        in_graphs.chain(self.open.keys().copied())
    }
}
