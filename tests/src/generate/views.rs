//! Views: unions over what is already there, and recursions over graphs.

use super::schema::column_name;
use super::{Generator, Writer};
use crate::model::Comparison::Equal;
use crate::model::{Binder, Branch, Column, Expr, Kind, Operator, Relation, Source, Spec, Type};

/// Where the edges of a graph are: the columns of its two ends, then that of a tenant if it has one.
struct Graph {
    relation: usize,
    columns: Vec<usize>,
}

impl Generator {
    pub(super) fn add_views(&self, spec: &mut Spec) {
        for _ in 0..*self.dice.pick(&[0, 0, 0, 0, 1, 1, 1, 2, 2, 3]) {
            match self.dice.percent(45) {
                true if self.features.recursion => self.add_recursion(spec),
                false if self.features.views => self.add_union(spec),
                _ => {}
            }
        }
    }

    fn add_union(&self, spec: &mut Spec) {
        let mut types = Vec::new();
        let branches = (0..*self.dice.pick(&[1, 1, 2, 2, 3])).map(|_| {
            let mut writer = Writer::new(self, &spec.relations);
            let (binders, mut conditions) = writer.open();
            if self.dice.percent(35) {
                conditions.push(writer.formula(1));
            }
            let head: Vec<Expr> = match types.is_empty() {
                true => (0..=self.dice.below(3)).map(|_| writer.output()).collect(),
                false => types.iter().map(|&ty| writer.output_of(ty)).collect(),
            };
            if types.is_empty() {
                types = head.iter().map(|expr| writer.type_of(expr)).collect();
            }
            Branch {
                view: spec.relations.len(),
                head,
                over: writer.close(binders, conditions),
            }
        });
        let branches = branches.collect();
        declare(spec, &types);
        spec.strata.push(branches);
    }

    /// Paths in a graph, as one view or as two that take turns.
    fn add_recursion(&self, spec: &mut Spec) {
        let graph = self.graph(&spec.relations);
        let source = &spec.relations[graph.relation];
        let types: Vec<Type> = (graph.columns.iter())
            .map(|&c| source.columns[c].ty)
            .collect();
        let lower = spec.relations.len();
        let count = *self.dice.pick(&[1, 1, 2]);
        let views: Vec<usize> = (0..count).map(|_| declare(spec, &types)).collect();

        let writer = || Writer::new(self, &spec.relations);
        let mut branches = vec![writer().edges(views[0], &graph, lower)];
        for (position, &view) in views.iter().enumerate() {
            let previous = views[(position + 1) % count];
            branches.push(writer().longer_paths(view, previous, &graph, lower));
        }
        if self.dice.percent(20) {
            let (view, other) = (*self.dice.pick(&views), *self.dice.pick(&views));
            branches.push(writer().longer_paths(view, other, &graph, lower));
        }
        spec.strata.push(branches);
    }

    fn graph(&self, relations: &[Relation]) -> Graph {
        let choices = relations.iter().enumerate().flat_map(|(id, relation)| {
            let columns = &relation.columns;
            let ends = (0..columns.len()).flat_map(|a| (0..columns.len()).map(move |b| (a, b)));
            let ends = ends.filter(|&(a, b)| a != b && columns[a].ty == columns[b].ty);
            ends.map(move |(a, b)| (id, vec![a, b]))
        });
        let (relation, mut columns) = self.dice.any(choices).expect("the first table has edges");
        let spare = (0..relations[relation].columns.len()).filter(|c| !columns.contains(c));
        let tenant = self.dice.any(spare).filter(|_| self.dice.percent(55));
        columns.extend(tenant);
        Graph { relation, columns }
    }
}

fn declare(spec: &mut Spec, types: &[Type]) -> usize {
    let id = spec.relations.len();
    let column = |(position, &ty)| Column {
        name: column_name(position),
        ty,
        nullable: true,
    };
    spec.relations.push(Relation {
        name: format!("v{id}"),
        kind: Kind::View,
        columns: types.iter().enumerate().map(column).collect(),
        key: None,
    });
    id
}

impl Writer<'_> {
    fn output(&mut self) -> Expr {
        let column = self.recent_column().expect("a branch has a variable");
        match self.dice.below(10) {
            0 | 1 if self.has_room() => self.aggregate(None, 0),
            2 => self.term(self.type_of(&column), 1),
            _ => column,
        }
    }

    fn output_of(&mut self, ty: Type) -> Expr {
        let columns = self.scope.iter().flat_map(|v| self.columns(v.binder));
        match self.fitting(ty, columns) {
            Some(column) if self.dice.percent(75) => column,
            _ if self.dice.percent(50) => self.leaf_or_null(ty),
            _ => self.term(ty, 1),
        }
    }

    /// Binds an edge, and returns its ends and tenant.
    fn edge(&mut self, graph: &Graph) -> (Binder, Vec<Expr>) {
        let edge = self.bind(graph.relation, Source::Current);
        (
            edge,
            graph
                .columns
                .iter()
                .map(|&c| Expr::Column(edge, c))
                .collect(),
        )
    }

    fn path(&mut self, view: usize) -> (Binder, Vec<Expr>) {
        let path = self.bind(view, Source::Current);
        (path, self.columns(path).collect())
    }

    /// Sometimes a condition on the newest variable, which reads only the first `lower` relations.
    fn guard(&mut self, lower: usize) -> Option<Expr> {
        self.readable = lower;
        self.dice.percent(30).then(|| self.filter())
    }

    fn edges(&mut self, view: usize, graph: &Graph, lower: usize) -> Branch {
        let (edge, head) = self.edge(graph);
        let conditions = Vec::from_iter(self.guard(lower));
        let over = self.close(vec![edge], conditions);
        Branch { view, head, over }
    }

    fn longer_paths(&mut self, view: usize, shorter: usize, graph: &Graph, lower: usize) -> Branch {
        let shape = self.dice.below(10);
        let (first, mut head) = match shape {
            0..6 => self.path(shorter),
            _ => self.edge(graph),
        };
        let (second, next) = match shape {
            0..4 => self.edge(graph),
            _ => self.path(shorter),
        };
        let mut conditions = vec![self.either_way(Equal, head[1].clone(), next[0].clone())];
        // A tenant is mostly kept apart, but sometimes a path may leave it.
        if head.len() > 2 && self.dice.percent(80) {
            conditions.push(self.either_way(Equal, head[2].clone(), next[2].clone()));
        }
        if shape >= 8 {
            let body = Expr::all(conditions).expect("there is a join");
            let mut leads_on = Expr::Exists(self.close(vec![second], Vec::new()), Box::new(body));
            if let Some(guard) = self.guard(lower) {
                leads_on = self
                    .dice
                    .pick(&[Operator::And, Operator::Or])
                    .of([guard, leads_on]);
            }
            if self.dice.percent(60) {
                head.swap(0, 1);
            }
            let over = self.close(vec![first], vec![leads_on]);
            return Branch { view, head, over };
        }
        conditions.extend(self.guard(lower));
        head[1] = next[1].clone();
        if head.len() > 2 && self.dice.percent(30) {
            head[2] = next[2].clone();
        }
        let over = self.close(vec![first, second], conditions);
        Branch { view, head, over }
    }
}
