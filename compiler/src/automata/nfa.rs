//! Nondeterministic automata, and Thompson's construction of one from a pattern.

use tenet_runtime::plan::Element;

use crate::spec::Pattern;

pub struct Nfa {
    pub nodes: Vec<Node>,
}

#[derive(Default)]
pub struct Node {
    /// Where it leads without reading.
    pub free: Vec<usize>,
    /// Where an element leads. `None` is any element.
    pub moves: Vec<(Option<Element>, usize)>,
}

impl Nfa {
    pub const START: usize = 0;
    /// The one accepting node.
    pub const END: usize = 1;

    pub fn new() -> Nfa {
        let nodes = vec![Node::default(), Node::default()];
        Nfa { nodes }
    }

    pub fn of_term(first: Element, rest: &Pattern) -> Nfa {
        let mut nfa = Nfa::new();
        let second = nfa.add();
        nfa.nodes[Nfa::START].moves.push((Some(first), second));
        nfa.connect(second, rest, Nfa::END);
        nfa
    }

    pub fn add(&mut self) -> usize {
        self.nodes.push(Node::default());
        self.nodes.len() - 1
    }

    /// Adds ways from `from` to `to`, but none into `from` or out of `to`, which others may share.
    fn connect(&mut self, from: usize, pattern: &Pattern, to: usize) {
        match pattern {
            Pattern::One(element) => self.nodes[from].moves.push((*element, to)),
            Pattern::Choice(parts) => parts.iter().for_each(|part| self.connect(from, part, to)),
            Pattern::Sequence(parts) => {
                let mut at = from;
                for part in parts {
                    let next = self.add();
                    self.connect(at, part, next);
                    at = next;
                }
                self.nodes[at].free.push(to);
            }
            Pattern::Repeat {
                part,
                optional,
                many,
            } => {
                let (before, after) = (self.add(), self.add());
                self.connect(before, part, after);
                self.nodes[from].free.push(before);
                self.nodes[from].free.extend(optional.then_some(to));
                self.nodes[after].free.push(to);
                self.nodes[after].free.extend(many.then_some(before));
            }
        }
    }
}
