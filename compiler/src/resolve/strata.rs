//! The order in which views are derived, and the recursions that have no meaning.

use indexmap::IndexMap;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;
use tenet_runtime::plan::{Operator, RelationId};

use super::catalog::Catalog;
use super::context::Context;
use crate::diagnostic::{Diagnostic, quote};
use crate::limits;
use crate::syntax::ast::{self, ExprKind, Quantifier};

/// What more rows in a relation can do to the view that reads it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Adds,
    Removes,
    /// Either, because of the construct named.
    Changes(&'static str),
}

impl Effect {
    fn negated(self) -> Self {
        match self {
            Effect::Adds => Effect::Removes,
            Effect::Removes => Effect::Adds,
            Effect::Changes(_) => self,
        }
    }

    fn under(self, construct: &'static str) -> Self {
        match self {
            Effect::Changes(_) => self,
            _ => Effect::Changes(construct),
        }
    }
}

/// One mention of a relation in a view.
type Read<'a> = (&'a ast::Name, Effect);

/// An edge leads from a view to each view that it reads. Node indexes are relation ids.
pub struct Dependencies<'a> {
    graph: DiGraph<&'a str, Read<'a>>,
}

/// One view, or several that read each other.
pub struct Group<'a> {
    pub views: IndexMap<RelationId, &'a ast::View>,
    pub recursive: bool,
    /// False if an error has been reported.
    pub is_lawful: bool,
}

fn node(id: RelationId) -> NodeIndex {
    NodeIndex::new(id.index())
}

impl<'a> Dependencies<'a> {
    pub fn new(catalog: &Catalog<'a>) -> Self {
        let mut graph = DiGraph::new();
        for name in catalog.entries.keys() {
            graph.add_node(*name);
        }
        for (reader, entry) in catalog.entries.values().enumerate() {
            let mut reads = Vec::new();
            for branch in entry.view.iter().flat_map(|view| &view.branches) {
                reads_of_bindings(&branch.bindings, Effect::Adds, &mut reads);
                for value in &branch.head {
                    reads_of(value, Effect::Changes("a column's value"), &mut reads);
                }
            }
            for read in reads {
                let target = catalog.find(&read.0.text);
                if let Some(target) = target.filter(|id| catalog.entry(*id).view.is_some()) {
                    graph.add_edge(NodeIndex::new(reader), node(target), read);
                }
            }
        }
        Self { graph }
    }

    /// The groups of views, each after all that it reads.
    pub fn groups(&self, context: &Context, catalog: &Catalog<'a>) -> Vec<Group<'a>> {
        let mut depths = vec![0; self.graph.node_count()];
        let mut groups = Vec::new();
        // Unlike `tarjan_scc`, this does not recurse.
        for mut members in kosaraju_scc(&self.graph) {
            members.sort();
            let ids = members.iter().map(|it| RelationId::from(it.index()));
            let views: IndexMap<_, _> = ids
                .filter_map(|id| Some((id, catalog.entry(id).view?)))
                .collect();
            let Some((_, first)) = views.first() else {
                continue;
            };
            let edges = || members.iter().flat_map(|it| self.graph.edges(*it));
            let below = edges()
                .map(|it| depths[it.target().index()])
                .max()
                .unwrap_or(0);
            let depth = below + members.len();
            members.iter().for_each(|it| depths[it.index()] = depth);
            if below <= limits::VIEW_DEPTH && depth > limits::VIEW_DEPTH {
                let message = format!("views are stacked more than {} deep", limits::VIEW_DEPTH);
                context.report(Diagnostic::error(first.name.span.clone(), message));
            }

            let (mut recursive, mut is_lawful) = (false, depth <= limits::VIEW_DEPTH);
            for edge in edges().filter(|it| members.binary_search(&it.target()).is_ok()) {
                recursive = true;
                let (name, through) = match *edge.weight() {
                    (_, Effect::Adds) => continue,
                    (name, Effect::Removes) => (name, "negation"),
                    (name, Effect::Changes(construct)) => (name, construct),
                };
                is_lawful = false;
                if depth <= limits::VIEW_DEPTH && !context.is_full() {
                    let view = quote(self.graph[edge.source()]);
                    let message = format!("{view} depends on itself through {through}");
                    let cycle = self.cycle_of_nodes(edge.source(), edge.target());
                    context.report(Diagnostic::error(name.span.clone(), message).hint(cycle));
                }
            }
            groups.push((
                depth,
                members[0],
                Group {
                    views,
                    recursive,
                    is_lawful,
                },
            ));
        }
        groups.sort_by_key(|(depth, first, _)| (*depth, *first));
        groups.into_iter().map(|(.., group)| group).collect()
    }

    /// In words, the shortest cycle that starts with `view` reading `read`.
    pub fn cycle(&self, view: RelationId, read: RelationId) -> String {
        self.cycle_of_nodes(node(view), node(read))
    }

    fn cycle_of_nodes(&self, view: NodeIndex, read: NodeIndex) -> String {
        let (_, back) = astar(&self.graph, read, |it| it == view, |_| 1, |_| 0).unwrap_or_default();
        let path = std::iter::once(view).chain(back);
        let names: Vec<String> = path.map(|it| quote(self.graph[it])).collect();
        format!("the cycle is {}", names.join(" → "))
    }
}

fn reads_of_bindings<'a>(bindings: &'a ast::Bindings, effect: Effect, reads: &mut Vec<Read<'a>>) {
    reads.extend(bindings.binders.iter().map(|it| (&it.relation, effect)));
    if let Some(filter) = &bindings.filter {
        reads_of(filter, effect, reads);
    }
}

fn reads_of<'a>(expr: &'a ast::Expr, effect: Effect, reads: &mut Vec<Read<'a>>) {
    // The effect of the first operand, and that of the others.
    let (first, others) = match &expr.kind {
        ExprKind::Quantified(it) => {
            let of_bindings = match it.quantifier {
                Quantifier::Exists => effect,
                Quantifier::Forall => effect.negated(),
            };
            reads_of_bindings(&it.bindings, of_bindings, reads);
            return reads_of(&it.body, effect, reads);
        }
        ExprKind::Aggregate(it) => {
            reads_of_bindings(&it.bindings, Effect::Changes("an aggregate"), reads);
            return reads_of(&it.value, Effect::Changes("an aggregate"), reads);
        }
        ExprKind::Group(_) | ExprKind::Apply(Operator::And | Operator::Or, _) => (effect, effect),
        ExprKind::Implies(_) | ExprKind::Apply(Operator::Not, _) => (effect.negated(), effect),
        ExprKind::Apply(Operator::If, _) => (effect.under("the condition of an `if`"), effect),
        ExprKind::Iff(_) => (effect.under("`iff`"), effect.under("`iff`")),
        _ => [effect.under("a condition used as a value"); 2].into(),
    };
    for (index, operand) in expr.kind.children().enumerate() {
        reads_of(operand, if index == 0 { first } else { others }, reads);
    }
}
