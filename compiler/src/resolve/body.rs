//! The variables of one constraint or view branch, and the blocks that bind them.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{ColumnId, Expr, Reduction, RelationId, Variable, VariableId, Version};

use super::catalog::Catalog;
use super::context::{Context, all};
use crate::limits;
use crate::spec::{Block, Scope, Span};
use crate::syntax::ast::{self, Name};

/// Whether `inserted` and `deleted` may be used, and if not, why not.
#[derive(Clone, Copy)]
pub enum Transitions {
    Allowed,
    NotLeading,
    InView,
}

pub struct Body<'a> {
    pub context: &'a Context<'a>,
    pub catalog: &'a Catalog<'a>,
    transitions: Transitions,
    scope: Scope,
    /// The variables in scope, innermost last. One whose binder has an error has no id.
    visible: Vec<(&'a str, Option<VariableId>)>,
    /// Where the variables are written that keep their names when others share them.
    preferred_spans: IndexSet<Span>,
    preferred: Vec<VariableId>,
    /// Whether a limit on variables has been passed.
    is_exhausted: bool,
    /// The last column read whose type is still being inferred. Such a read fails, with no error.
    pub recursion_read: Option<(RelationId, ColumnId)>,
}

/// The variables that some binders bind, and what their `where` asks.
pub struct Bound {
    pub variables: Vec<VariableId>,
    pub conditions: Vec<Expr>,
}

impl<'a> Body<'a> {
    pub fn new(context: &'a Context, catalog: &'a Catalog, transitions: Transitions) -> Self {
        Body {
            context,
            catalog,
            transitions,
            scope: Scope::default(),
            visible: Vec::new(),
            preferred_spans: IndexSet::new(),
            preferred: Vec::new(),
            is_exhausted: false,
            recursion_read: None,
        }
    }

    pub fn keep_names<'b>(&mut self, binders: impl Iterator<Item = &'b ast::Binder>) {
        self.preferred_spans = binders.map(|it| it.variable.span.clone()).collect();
    }

    /// The finished scope, in which a number tells apart variables that were written alike.
    pub fn finish(mut self) -> Scope {
        let variables = &mut self.scope.variables;
        let preferred = self.preferred.iter().map(|id| id.index());
        let mut owners = IndexMap::new();
        for index in preferred.chain(0..variables.len()) {
            owners.entry(variables[index].name.clone()).or_insert(index);
        }
        let mut numbers = IndexMap::new();
        for (index, variable) in variables.iter_mut().enumerate() {
            let written = variable.name.clone();
            while *owners.entry(variable.name.clone()).or_insert(index) != index {
                let number = numbers.entry(written.clone()).or_insert(1);
                *number += 1;
                variable.name = format!("{written}{number}").into();
            }
        }
        self.scope
    }

    pub fn relation_of(&self, variable: VariableId) -> RelationId {
        self.scope.variables[variable.index()].relation
    }

    /// Runs `inner` with the variables of some binders in scope.
    pub fn within<T>(
        &mut self,
        binders: &'a [ast::Binder],
        inner: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<(Vec<VariableId>, T)> {
        let outer = self.visible.len();
        let result = self.bind(binders).and_then(|()| inner(self));
        let variables = all(self.visible.drain(outer..).map(|(_, id)| id));
        variables.zip(result)
    }

    /// As [`within`](Self::within), and resolves the `where` too.
    pub fn filtered<T>(
        &mut self,
        bindings: &'a ast::Bindings,
        inner: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<(Bound, T)> {
        let mut conditions = None;
        let (variables, result) = self.within(&bindings.binders, |body| {
            conditions = body.conditions(bindings.filter.as_slice());
            inner(body)
        })?;
        let conditions = conditions?;
        Some((
            Bound {
                variables,
                conditions,
            },
            result,
        ))
    }

    /// Fails only past a limit: after any other error, what is inside can still be checked.
    fn bind(&mut self, binders: &'a [ast::Binder]) -> Option<()> {
        let outer = self.visible.len();
        for binder in binders {
            let name = &binder.variable;
            if self.visible.len() == limits::VISIBLE_VARIABLES {
                let limit = limits::VISIBLE_VARIABLES;
                return self.exhaust(
                    name,
                    format!("more than {limit} variables are in scope here"),
                );
            }
            if self.visible.len() >= limits::CROWD {
                self.context.count_crowded(name);
            }
            let id = if self.visible[outer..].iter().any(|it| it.0 == name.text) {
                self.context.duplicate("variable", name);
                None
            } else {
                let source = self.relation(&binder.relation).zip(self.version(binder));
                source.and_then(|(relation, version)| self.declare(name, relation, version))
            };
            self.visible.push((&name.text, id));
        }
        Some(())
    }

    pub fn declare(
        &mut self,
        name: &Name,
        relation: RelationId,
        version: Version,
    ) -> Option<VariableId> {
        if self.scope.variables.len() == limits::VARIABLES {
            let limit = limits::VARIABLES;
            let message =
                format!("this rule has more than {limit} variables and mentions of items");
            return self.exhaust(name, message);
        }
        let id = self.scope.variables.len().into();
        if self.preferred_spans.contains(&name.span) {
            self.preferred.push(id);
        }
        let name = name.text.clone().into();
        self.scope.variables.push(Variable {
            name,
            relation,
            version,
        });
        Some(id)
    }

    fn exhaust<T>(&mut self, name: &Name, message: String) -> Option<T> {
        if std::mem::replace(&mut self.is_exhausted, true) {
            return None;
        }
        let hint = "split the rule, or move part of it into a view";
        self.context.fail_with_hint(&name.span, message, hint)
    }

    fn relation(&self, name: &Name) -> Option<RelationId> {
        let names = self.catalog.entries.keys().copied();
        let found = self.catalog.find(&name.text);
        found.or_else(|| self.context.unknown("there is no relation", name, names))
    }

    fn version(&self, binder: &ast::Binder) -> Option<Version> {
        let Some(name) = &binder.version else {
            return Some(Version::Current);
        };
        let version = match name.text.as_str() {
            "inserted" => Version::Inserted,
            "deleted" => Version::Deleted,
            _ => {
                let what = "rows cannot be taken from";
                return self.context.unknown(what, name, ["inserted", "deleted"]);
            }
        };
        let (problem, hint) = match self.transitions {
            Transitions::Allowed => return Some(version),
            Transitions::NotLeading => (
                "needs a constraint whose leading `forall` binds `inserted` or `deleted`",
                "start the constraint with `forall x in inserted(...)` or `forall x in deleted(...)`",
            ),
            Transitions::InView => (
                "cannot be used in a view",
                "a view describes one state; a constraint may use `inserted` or `deleted` of it",
            ),
        };
        let message = format!("`{}` {problem}", name.text);
        self.context.fail_with_hint(&name.span, message, hint)
    }

    /// The innermost variable of this name, which has no id if its binder has an error.
    pub fn variable(&self, name: &str) -> Option<Option<VariableId>> {
        self.visible.iter().rfind(|it| it.0 == name).map(|it| it.1)
    }

    /// The variables in scope, outermost first.
    pub fn visible(&self) -> impl Iterator<Item = (&'a str, Option<VariableId>)> {
        self.visible.iter().copied()
    }

    pub fn subquery(&mut self, bound: Bound, reduction: Reduction) -> Expr {
        self.scope.blocks.push(Block {
            variables: bound.variables,
            conditions: bound.conditions,
            reduction,
        });
        Expr::Subquery((self.scope.blocks.len() - 1).into())
    }
}
