//! View closures, and local and global data (Pitoura and others, Definition 4 and §4).

use datafrog::Iteration;
use tenet_runtime::plan::{Constraint, List, Relation, RelationId, RelationKind, Theorem};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Node {
    Data(RelationId),
    Constraint(usize),
}

/// The sets of relations and items that constraints connect. The closure of each is the set that holds it.
pub(super) fn closures(
    relations: &[Relation],
    constraints: &[Constraint],
) -> List<List<RelationId>> {
    let reads = constraints
        .iter()
        .enumerate()
        .flat_map(|(number, constraint)| {
            constraint
                .polarity
                .iter()
                .map(move |cell| (Node::Constraint(number), Node::Data(cell.relation)))
        });
    let edges: datafrog::Relation<(Node, Node)> =
        reads.flat_map(|(a, b)| [(a, b), (b, a)]).collect();

    let mut placed: Vec<bool> = relations
        .iter()
        .map(|relation| relation.kind == RelationKind::View)
        .collect();
    let mut closures = Vec::new();
    for start in 0..relations.len() {
        if placed[start] {
            continue;
        }
        let mut iteration = Iteration::new();
        let reached = iteration.variable::<(Node, ())>("reached");
        reached.extend([(Node::Data(start.into()), ())]);
        while iteration.changed() {
            // reached(b) :- reached(a), edges(a, b).
            reached.from_join(&reached, &edges, |_, (), &next| (next, ()));
        }
        let data = reached
            .complete()
            .elements
            .into_iter()
            .filter_map(|(node, ())| {
                if let Node::Data(id) = node {
                    Some(id)
                } else {
                    None
                }
            });
        closures.push(data.inspect(|id| placed[id.index()] = true).collect());
    }
    closures.into()
}

/// Makes global whatever a constraint that spans sites reads, and says which theorem then applies.
pub(super) fn mark_global_data(relations: &mut [Relation], constraints: &[Constraint]) -> Theorem {
    fn differ<T: PartialEq>(
        relations: &[Relation],
        constraint: &Constraint,
        property: impl Fn(&Relation) -> T,
    ) -> bool {
        let of =
            |position: usize| property(&relations[constraint.polarity[position].relation.index()]);
        (1..constraint.polarity.len()).any(|position| of(position) != of(0))
    }
    for constraint in constraints {
        if differ(relations, constraint, |relation| relation.site) {
            constraint
                .polarity
                .iter()
                .for_each(|cell| relations[cell.relation.index()].global = true);
        }
    }
    let mixes = constraints
        .iter()
        .any(|constraint| differ(relations, constraint, |relation| relation.global));
    if mixes { Theorem::Three } else { Theorem::Four }
}
