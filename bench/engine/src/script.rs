//! Drives the untyped engine, for the workloads that have no generated code.

use anyhow::Result;
use tenet_runtime::plan::{ColumnId, RelationId};
use tenet_runtime::{Engine, Loader, Value};

/// The first and the second relation of a spec.
pub const FIRST: RelationId = RelationId(0);
pub const SECOND: RelationId = RelationId(1);

pub fn loader(spec: &str) -> Result<Loader> {
    Ok(Loader::new(
        tenet_compiler::compile("workload.tenet", spec)?.plan,
    )?)
}

/// An engine with these rows in its first relation.
pub fn engine<'a, const N: usize>(
    spec: &str,
    rows: impl Iterator<Item = [Value<'a>; N]>,
) -> Result<Engine> {
    let mut loader = loader(spec)?;
    for row in rows {
        loader.insert(FIRST, &row)?;
    }
    Ok(loader.finish()?)
}

/// Selects by the first column, which is the key in every workload.
pub fn by_id(id: i64) -> [(ColumnId, Value<'static>); 1] {
    [(ColumnId(0), Value::Int(id))]
}
