//! Turns a plan into an empty store and a program, checking on the way that its parts fit together.
//!
//! Nothing is decided here: ids become offsets, and constants become words.

mod index;
mod program;
mod query;
mod saga;
mod scalar;

use std::sync::Arc;

use hashbrown::HashMap;

pub(crate) use index::selection_index;
pub(crate) use program::{Audit, Branch, Constraint, Denial, Program, Stratum};
use program::{Identity, Lock, Shown};
use query::ScopeLinker;
use scalar::Scalars;

use crate::Error;
use crate::plan::{
    self, ColumnId, FORMAT_VERSION, IndexId, Plan, RelationId, RelationKind, Version,
};
use crate::store::{IndexNumber, Projection, Store, Table, TableId};

/// A malformed part of a plan.
pub(crate) struct Malformed(&'static str);

type Linked<T> = Result<T, Malformed>;

fn require(condition: bool, what: &'static str) -> Linked<()> {
    condition.then_some(()).ok_or(Malformed(what))
}

fn entry<'a, T>(list: &'a [T], position: usize, what: &'static str) -> Linked<&'a T> {
    list.get(position).ok_or(Malformed(what))
}

impl From<Malformed> for Error {
    fn from(Malformed(what): Malformed) -> Error {
        Error::InvalidPlan(format!("it has a malformed {what}"))
    }
}

pub(crate) fn link(plan: &Plan) -> Result<(Store, Program), Error> {
    if plan.version != FORMAT_VERSION {
        return Err(Error::wrong_version(plan.version));
    }
    saga::check(plan)?;
    let mut linker = Linker {
        plan,
        store: Store::default(),
        program: Program::default(),
        indexes: HashMap::new(),
    };
    linker.relations()?;
    linker.keys()?;
    plan.strata
        .iter()
        .try_for_each(|stratum| linker.stratum(stratum))?;
    plan.constraints
        .iter()
        .try_for_each(|constraint| linker.constraint(constraint))?;
    linker.store.pin_constants();
    Ok((linker.store, linker.program))
}

struct Linker<'a> {
    plan: &'a Plan,
    store: Store,
    program: Program,
    indexes: HashMap<(IndexId, TableId), IndexNumber>,
}

impl<'a> Linker<'a> {
    fn relation(&self, id: RelationId) -> Linked<&'a plan::Relation> {
        entry(&self.plan.relations, id.index(), "relation id")
    }

    fn relations(&mut self) -> Linked<()> {
        for (id, relation) in self.plan.relations.iter().enumerate() {
            self.store.tables.push(Table::new(id.into(), relation));
            self.program.relations.push(program::Relation {
                name: Arc::from(&*relation.name),
                columns: relation
                    .columns
                    .iter()
                    .map(|column| Arc::from(&*column.name))
                    .collect(),
                key_index: None,
                denials: Default::default(),
                strata: Vec::new(),
                locks: Vec::new(),
            });
        }
        Ok(())
    }

    /// The table that holds one version of a relation.
    fn table(&mut self, id: RelationId, version: Version) -> Linked<TableId> {
        let relation = self.relation(id)?;
        let next = self.store.tables.len();
        let current = &mut self.store.tables[id.index()];
        let table = *match version {
            Version::Current | Version::Either => return Ok(id.index()),
            Version::Inserted => current.inserted.get_or_insert(next),
            Version::Deleted => current.deleted.get_or_insert(next),
        };
        if table == next {
            self.store.tables.push(Table::new(id, relation));
        }
        Ok(table)
    }

    fn project(
        &self,
        table: TableId,
        columns: impl Iterator<Item = ColumnId> + Clone,
    ) -> Linked<Projection> {
        let layout = &self.store.tables[table].layout;
        require(
            columns
                .clone()
                .all(|column| column.index() < layout.cells.len()),
            "column id",
        )?;
        Ok(layout.project(columns))
    }

    fn stratum(&mut self, stratum: &'a plan::Stratum) -> Linked<()> {
        let branches = stratum
            .branches
            .iter()
            .map(|branch| self.branch(branch))
            .collect::<Linked<Box<[_]>>>()?;
        let checks = branches.iter().flat_map(|branch| &branch.rule.checks);
        let mut inputs: Vec<TableId> = checks.map(|check| check.written).collect();
        inputs.retain(|&table| branches.iter().all(|branch| branch.view != table));
        inputs.sort_unstable();
        inputs.dedup();
        for &input in &inputs {
            self.program.relations[input]
                .strata
                .push(self.program.strata.len());
        }
        self.program.strata.push(Stratum {
            recursive: stratum.recursive,
            branches,
            inputs: inputs.into(),
        });
        Ok(())
    }

    fn branch(&mut self, branch: &'a plan::Branch) -> Linked<Branch> {
        let view = self.relation(branch.view)?;
        require(
            view.kind == RelationKind::View && view.columns.len() == branch.head.len(),
            "view",
        )?;
        let mut scope = ScopeLinker::new(self, &branch.scope)?;
        let head = branch
            .head
            .iter()
            .zip(&view.columns)
            .map(|(value, column)| scope.typed(value, column.ty));
        let head = head.collect::<Linked<_>>()?;
        let rule = scope.rule(&branch.rule, true)?;
        let goal = scope.binder(branch.goal)?;
        require(
            goal.table == branch.view.index() && !branch.supports.is_empty(),
            "view",
        )?;
        let supports = branch
            .supports
            .iter()
            .map(|query| scope.search(query, false))
            .collect::<Linked<_>>()?;
        Ok(Branch {
            view: branch.view.index(),
            head,
            rule,
            goal,
            supports,
        })
    }

    fn constraint(&mut self, constraint: &'a plan::Constraint) -> Linked<()> {
        let mut scope = ScopeLinker::new(self, &constraint.scope)?;
        let audit = match &constraint.audit {
            plan::Audit::Bindings(query) => match (scope.search(query, true)?, &constraint.pairs) {
                (bindings, None) => Audit::Bindings(bindings),
                (bindings, Some(pairs)) => Audit::Pairs {
                    bindings,
                    all: scope.search(&pairs.all, true)?,
                    same: scope.search(&pairs.same, true)?,
                    ordered: pairs.ordered,
                },
            },
            plan::Audit::KeyValues(relation) => Audit::KeyValues(scope.key_index(*relation)?),
            plan::Audit::Once => Audit::Once,
            plan::Audit::Transition => Audit::Transition,
        };
        let shown = constraint.shown.iter().map(|shown| {
            let (value, ty) = scope.expression(&shown.value)?;
            let variables = shown
                .variables
                .iter()
                .map(|variable| variable.index())
                .collect();
            Ok(Shown {
                label: Arc::from(&*shown.label),
                value,
                ty,
                variables,
            })
        });
        let shown = shown.collect::<Linked<_>>()?;
        let rules = constraint
            .denials
            .iter()
            .map(|denial| scope.rule(&denial.rule, matches!(audit, Audit::Once)));
        let rules = rules.collect::<Linked<Vec<_>>>()?;

        let first = self.program.denials.len();
        for (denial, rule) in constraint.denials.iter().zip(rules) {
            let unique = if let Audit::KeyValues(index) = audit {
                Some(index)
            } else {
                None
            };
            self.denial(&constraint.scope, denial, rule, unique)?;
        }
        self.program.constraints.push(Constraint {
            name: Arc::from(&*constraint.name),
            message: constraint.message.as_deref().map(Arc::from),
            denials: first..self.program.denials.len(),
            audit,
            variable_names: constraint
                .scope
                .variables
                .iter()
                .map(|variable| Arc::from(&*variable.name))
                .collect(),
            shown,
        });
        Ok(())
    }

    fn denial(
        &mut self,
        scope: &plan::Scope,
        denial: &plan::Denial,
        rule: crate::eval::Rule,
        unique: Option<IndexNumber>,
    ) -> Linked<()> {
        let number = self.program.denials.len();
        for check in &rule.checks {
            let denials = &mut self.program.relations[check.written].denials[check.write as usize];
            if denials.last() != Some(&number) {
                denials.push(number);
            }
        }
        denial
            .locks
            .iter()
            .try_for_each(|lock| self.lock(lock, number))?;
        let identities = rule.binders.iter().map(|binder| {
            let read = denial.rule.columns_read(scope, binder.variable.into());
            let read = read.iter().copied();
            let key = self
                .relation(self.store.tables[binder.table].relation)?
                .key
                .iter()
                .flatten()
                .copied();
            Ok(Identity {
                read: self.project(binder.table, read.clone())?,
                identifying: self.project(binder.table, read.chain(key))?,
            })
        });
        let identities = identities.collect::<Linked<_>>()?;
        self.program.denials.push(Denial {
            constraint: self.program.constraints.len(),
            rule,
            unique,
            identities,
        });
        Ok(())
    }

    fn lock(&mut self, lock: &plan::Lock, denial: usize) -> Linked<()> {
        let table = self.table(lock.relation, Version::Current)?;
        let columns = self.project(table, lock.columns.iter().copied())?;
        let mut scalars = Scalars::over_row(&mut self.store, table);
        let filter = scalars.conditions(&lock.filter)?;
        let key = lock
            .key
            .iter()
            .map(|part| scalars.expression(part))
            .collect::<Linked<_>>()?;
        self.program.relations[table].locks.push(Lock {
            denial,
            write: lock.write,
            columns,
            filter,
            key,
            mode: lock.mode,
        });
        Ok(())
    }
}
