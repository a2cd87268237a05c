//! An engine driven by short scripts, for tests that are written out.
//!
//! A script is changes separated by `;`, such as `insert part 1, pump`, `delete part nr=1` and
//! `update part nr=1 set name=null`.

use std::sync::Arc;

use tenet_runtime::plan::{ColumnId, Relation, RelationId};
use tenet_runtime::{Engine, Error, Loader, LockRequest, Plan, Transaction, Value};

use crate::engine::broken;

/// An engine for a spec. Its methods panic on a bad script.
pub struct Example {
    /// The engine.
    pub engine: Engine,
}

impl Example {
    /// Starts from the lawful state that a script of inserts gives.
    pub fn new(spec: &str, inserts: &str) -> Example {
        let engine = Example::loader(spec, inserts).finish().unwrap();
        Example { engine }
    }

    /// Loads a script of inserts, without judging them.
    pub fn loader(spec: &str, inserts: &str) -> Loader {
        let compilation = tenet_compiler::compile("example.tenet", spec);
        let plan = Arc::new(compilation.unwrap_or_else(|errors| panic!("{errors}")).plan);
        let mut loader = Loader::new(plan.clone()).unwrap();
        for (verb, id, rest) in changes(&plan, inserts) {
            assert_eq!(verb, "insert");
            loader.insert(id, &row(plan.relation(id), rest)).unwrap();
        }
        loader
    }

    /// Begins a transaction and makes the changes of a script.
    pub fn begin(&mut self, script: &str) -> Transaction<'_> {
        let plan = self.engine.plan().clone();
        let mut transaction = self.engine.begin();
        for (verb, id, rest) in changes(&plan, script) {
            let relation = plan.relation(id);
            let (selection, set) = rest.split_once("set ").unwrap_or((rest, ""));
            let cells = |text| cells(relation, text);
            let written = match verb {
                "insert" => transaction.insert(id, &row(relation, rest)),
                "delete" => transaction.delete(id, &cells(rest)).map(drop),
                "update" => (transaction.update(id, &cells(selection), &cells(set))).map(drop),
                _ => panic!("`{verb}` is not a change"),
            };
            written.unwrap();
        }
        transaction
    }

    /// Tries to commit a script.
    pub fn commit(&mut self, script: &str) -> Result<(), Error> {
        self.begin(script).commit()
    }

    /// Tries to commit a script, and returns the names of the rules that stop it, sorted.
    pub fn violated(&mut self, script: &str) -> Vec<String> {
        Vec::from_iter(broken(&self.commit(script)).unwrap())
    }

    /// The locks that a script needs. It is rolled back.
    pub fn locks(&mut self, script: &str) -> Vec<LockRequest> {
        self.begin(script).locks().unwrap()
    }
}

fn parts(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let all = text.split(separator).map(str::trim);
    all.filter(|part| !part.is_empty())
}

/// The verb, the relation and the rest of each change of a script.
pub fn changes<'a>(
    plan: &Plan,
    script: &'a str,
) -> impl Iterator<Item = (&'a str, RelationId, &'a str)> {
    parts(script, ';').map(|change| {
        let mut words = change.splitn(3, ' ');
        let [verb, name, rest] = [(); 3].map(|()| words.next().unwrap_or(""));
        (verb, plan.relation_named(name).expect("a relation"), rest)
    })
}

fn value<'a>(relation: &Relation, column: ColumnId, text: &'a str) -> Value<'a> {
    match text {
        "null" => Value::Null,
        _ => Value::parse(relation.column(column).ty, text).unwrap(),
    }
}

/// Reads `1, pump`.
pub fn row<'a>(relation: &Relation, text: &'a str) -> Vec<Value<'a>> {
    let cells = relation.column_ids().zip(parts(text, ','));
    cells.map(|(id, text)| value(relation, id, text)).collect()
}

/// Reads `nr=1, name=pump`.
pub fn cells<'a>(relation: &Relation, text: &'a str) -> Vec<(ColumnId, Value<'a>)> {
    let cells = parts(text, ',').map(|cell| {
        let (name, text) = cell.split_once('=').expect("COLUMN=VALUE");
        let column = relation.column_named(name).expect("a column");
        (column, value(relation, column, text))
    });
    cells.collect()
}
