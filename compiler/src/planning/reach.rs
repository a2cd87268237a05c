//! Follows a denial down through views, to the writes on stored data that can break it.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{
    ColumnId, Expr, Polarity, Relation, RelationId, RelationKind, Text, VariableId, Version, Write,
};

use super::denials::Body;
use super::equalities::Equalities;
use super::exprs::{is_of_row, over_row};
use super::occurrences::Occurrence;
use super::scope::Scope;
use super::views::Views;

/// What a denial or a view branch reads.
pub(super) struct Reads {
    /// Every relation and view that it names, whether or not a write there can matter.
    pub named: BTreeSet<RelationId>,
    pub head: Vec<Expr>,
    pub places: Vec<Place>,
}

/// An occurrence, with what is needed of it once its scope is gone.
pub(super) struct Place {
    pub name: Text,
    pub relation: RelationId,
    pub version: Version,
    pub write: Write,
    pub is_leading: bool,
    pub columns: Vec<ColumnId>,
    pub filter: Vec<Expr>,
    /// Of the classes of expressions that are equal here, those with one of this row, each with that one.
    pub ties: Vec<(Vec<Expr>, Expr)>,
    pub variable: VariableId,
}

/// A write on stored data that can give a denial a binding.
pub(super) struct Threat<'a> {
    /// Where the data is read: in the denial, or in a view under it.
    pub place: &'a Place,
    /// The position of the denial's own place that it comes through.
    pub through: usize,
    pub write: Write,
    pub columns: Vec<ColumnId>,
    /// The parts of the key, computed from the written row.
    pub key: Vec<Expr>,
}

impl Reads {
    pub fn new(scope: &Scope<'_>, body: &Body, head: &[Expr], occurrences: &[Occurrence]) -> Reads {
        let places = occurrences.iter().map(|occurrence| {
            let levels = occurrence
                .path
                .iter()
                .flat_map(|&id| &scope.block(id).conditions);
            let equalities = Equalities::of(
                body.conditions
                    .iter()
                    .chain(levels)
                    .filter(|condition| !condition.has_subquery()),
            );
            let ties = equalities.classes.into_iter().filter_map(|class| {
                let own = class
                    .iter()
                    .filter(|expr| is_of_row(expr, occurrence.variable));
                let own = own.min_by_key(|expr| expr.as_column().is_none())?.clone();
                Some((class, own))
            });
            let variable = scope.variable(occurrence.variable);
            Place {
                name: variable.name.clone(),
                relation: variable.relation,
                version: variable.version,
                write: occurrence.write,
                is_leading: occurrence.path.is_empty(),
                columns: occurrence.columns.clone(),
                filter: occurrence.filter.iter().map(over_row).collect(),
                ties: ties.collect(),
                variable: occurrence.variable,
            }
        });
        Reads {
            named: scope
                .variables
                .iter()
                .map(|variable| variable.relation)
                .collect(),
            head: head.to_vec(),
            places: places.collect(),
        }
    }
}

impl Place {
    /// An expression of this row that equals `term` wherever the row matters.
    fn tied_to(&self, term: &Expr, relation: &Relation) -> Option<Expr> {
        let tie = self
            .ties
            .iter()
            .find(|(class, _)| class.contains(term))
            .map(|(_, own)| own);
        // A null key takes no lock, since it joins nothing. But whether a view gains or loses a row depends
        // on all that derives the same row, and there null does match null.
        let meets_on_null = || {
            self.version != Version::Current
                && relation.kind == RelationKind::View
                && term
                    .as_column()
                    .is_none_or(|column| relation.column(column).nullable)
        };
        tie.or_else(|| (is_of_row(term, self.variable) && !meets_on_null()).then_some(term))
            .map(over_row)
    }

    /// The writes on its relation that make the rule around it gain a binding (`Insert`) or lose one.
    fn writes(&self, effect: Write, is_view: bool) -> Vec<Write> {
        let direct = if effect == self.write {
            Write::Insert
        } else {
            Write::Delete
        };
        match self.version {
            Version::Current | Version::Either => vec![direct],
            // What a view gains or loses depends on all that it was derived from.
            _ if is_view => vec![Write::Insert, Write::Delete],
            // A net change starts empty, and so can only gain.
            _ if direct == Write::Delete => Vec::new(),
            Version::Inserted => vec![Write::Insert],
            Version::Deleted => vec![Write::Delete],
        }
    }
}

/// The threats to a denial, each with its expression for every term of `key`.
///
/// Fails with the place that has no expression for one of them. With no terms it cannot fail.
pub(super) fn threats<'a>(
    denial: &'a Reads,
    key: &[Expr],
    relations: &[Relation],
    views: &'a Views,
) -> Result<Vec<Threat<'a>>, &'a Place> {
    let mut found = Vec::new();
    let mut followed = IndexSet::new();
    let mut pending: Vec<_> = denial
        .places
        .iter()
        .enumerate()
        .map(|(through, place)| (place, through, Write::Insert, key.to_vec()))
        .collect();
    let mut next = 0;
    while let Some((place, through, effect, terms)) = pending.get(next).cloned() {
        next += 1;
        let relation = &relations[place.relation.index()];
        let key: Vec<Expr> = terms
            .iter()
            .map(|term| place.tied_to(term, relation))
            .collect::<Option<_>>()
            .ok_or(place)?;
        for write in place.writes(effect, relation.kind == RelationKind::View) {
            let Some(branches) = views.get(&place.relation) else {
                let columns = if place.version == Version::Current {
                    place.columns.clone()
                } else {
                    relation.column_ids().collect()
                };
                found.push(Threat {
                    place,
                    through,
                    write,
                    columns,
                    key: key.clone(),
                });
                continue;
            };
            let columns: Vec<ColumnId> = key
                .iter()
                .map(Expr::as_column)
                .collect::<Option<_>>()
                .ok_or(place)?;
            if followed.insert((place.relation, write, columns.clone())) {
                for branch in branches {
                    let terms: Vec<Expr> = columns
                        .iter()
                        .map(|column| branch.head[column.index()].clone())
                        .collect();
                    pending.extend(
                        branch
                            .places
                            .iter()
                            .map(|inner| (inner, through, write, terms.clone())),
                    );
                }
            }
        }
    }
    Ok(found)
}

/// One constraint's column of the polarity table. `named` holds the relations and views that it names.
pub(super) fn polarity(
    named: impl IntoIterator<Item = RelationId>,
    denials: &[Reads],
    relations: &[Relation],
    views: &Views,
) -> Vec<Polarity> {
    let mut read: IndexSet<RelationId> = named.into_iter().collect();
    let mut next = 0;
    while let Some(relation) = read.get_index(next).copied() {
        read.extend(
            views
                .get(&relation)
                .into_iter()
                .flatten()
                .flat_map(|branch| &branch.named),
        );
        next += 1;
    }
    read.retain(|relation| !views.contains_key(relation));
    read.sort();

    let mut cells: IndexMap<RelationId, (BTreeSet<Write>, BTreeSet<ColumnId>)> = read
        .into_iter()
        .map(|relation| (relation, Default::default()))
        .collect();
    for threat in denials
        .iter()
        .flat_map(|denial| threats(denial, &[], relations, views).unwrap_or_default())
    {
        let (writes, columns) = cells.entry(threat.place.relation).or_default();
        writes.insert(threat.write);
        columns.extend(threat.columns);
    }
    let cell =
        |(relation, (writes, columns)): (RelationId, (BTreeSet<Write>, BTreeSet<ColumnId>))| {
            Polarity {
                relation,
                insert: writes.contains(&Write::Insert),
                delete: writes.contains(&Write::Delete),
                columns: columns.into_iter().collect(),
            }
        };
    cells.into_iter().map(cell).collect()
}
