//! A tree of 100,000 nodes that must stay acyclic. Most transactions move a leaf; some try to close a cycle.

use anyhow::Result;
use fastrand::Rng;
use foldhash::HashMap;
use tenet_runtime::Value::{Int, Null};
use tenet_runtime::plan::ColumnId;

use crate::measure::{Pass, against_hand};
use crate::script::{self, FIRST, by_id};

const SPEC: &str = "
relation node (id: int, parent: int?, key (id));
view above(node, ancestor) =
  { n.id, n.parent for n in node where n.parent is not null }
  union { a.node, n.parent for a in above, n in node where n.id = a.ancestor and n.parent is not null };
constraint acyclic: forall a in above: a.node != a.ancestor;";

const NODES: i64 = 100_000;
const CHILDREN: i64 = 4;
/// Nodes from here on are leaves, and stay so.
const FIRST_LEAF: i64 = NODES / CHILDREN;

fn first_parent(id: i64) -> Option<i64> {
    (id > 0).then(|| (id - 1) / CHILDREN)
}

/// The peer walks up from the new parent, and keeps no closure.
fn move_node(parents: &mut HashMap<i64, i64>, id: i64, parent: i64) -> bool {
    let is_lawful = std::iter::successors(Some(parent), |node| parents.get(node).copied())
        .all(|node| node != id);
    if is_lawful {
        parents.insert(id, parent);
    }
    is_lawful
}

pub fn run() -> Result<()> {
    let mut random = Rng::with_seed(1);
    let mut parents: Vec<i64> = (0..NODES).map(|id| first_parent(id).unwrap_or(0)).collect();
    let moves: Vec<[i64; 2]> = (0..50_000)
        .map(|_| {
            let leaf = random.i64(FIRST_LEAF..NODES);
            if random.u8(..10) == 0 {
                return [parents[leaf as usize], leaf];
            }
            parents[leaf as usize] = random.i64(FIRST_LEAF / CHILDREN..FIRST_LEAF);
            [leaf, parents[leaf as usize]]
        })
        .collect();
    let tenet = || {
        let mut engine = script::engine(
            SPEC,
            (0..NODES).map(|id| [Int(id), first_parent(id).map_or(Null, Int)]),
        )?;
        Ok(Pass::over(&moves, |&[id, parent]| {
            let mut tx = engine.begin();
            let _ = tx.update(FIRST, &by_id(id), &[(ColumnId(1), Int(parent))]);
            tx.commit().is_ok()
        }))
    };
    let hand = || {
        let mut parents = (0..NODES)
            .filter_map(|id| Some((id, first_parent(id)?)))
            .collect();
        Pass::over(&moves, |&[id, parent]| move_node(&mut parents, id, parent))
    };
    against_hand("acyclic hierarchy, 100,000 nodes", tenet, hand)
}
