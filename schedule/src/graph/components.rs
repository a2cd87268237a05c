//! Strongly connected components, by Tarjan's algorithm with a stack of its own.

const NONE: usize = usize::MAX;

/// For each node, a number that it shares with exactly those on a cycle with it.
///
/// `successor(node, n)` is the node's successor number `n`, and `None` after the last.
pub(crate) fn components(
    nodes: usize,
    successor: impl Fn(usize, usize) -> Option<usize>,
) -> Vec<usize> {
    let mut component = vec![NONE; nodes];
    // The earliest open node that each is known to reach, as a position in `open`.
    let mut low = vec![NONE; nodes];
    let mut open = Vec::new();
    let mut path: Vec<(usize, usize, usize)> = Vec::new();
    for root in 0..nodes {
        let mut entered = (low[root] == NONE).then_some(root);
        loop {
            if let Some(node) = entered.take() {
                low[node] = open.len();
                path.push((node, open.len(), 0));
                open.push(node);
            }
            let Some(&mut (node, position, ref mut tried)) = path.last_mut() else {
                break;
            };
            match successor(node, *tried) {
                Some(next) if low[next] == NONE => entered = Some(next),
                Some(next) => {
                    *tried += 1;
                    if component[next] == NONE {
                        low[node] = low[node].min(low[next]);
                    }
                }
                None => {
                    path.pop();
                    if low[node] == position {
                        for member in open.drain(position..) {
                            component[member] = node;
                        }
                    }
                }
            }
        }
    }
    component
}
