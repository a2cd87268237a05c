//! The largest spec that the compiler takes. Each limit is stated in `docs/language.md`.
//!
//! Later passes recurse freely, because whatever reaches them is within these.

/// Bytes in a spec.
pub const SPEC_BYTES: usize = 16 << 20;
/// Words and symbols in a spec. With [`DECLARATIONS`], it bounds the memory that compiling takes.
pub const SPEC_TOKENS: usize = 1_000_000;
/// Declarations in a spec.
pub const DECLARATIONS: usize = 25_000;
/// Words and symbols in one declaration, which bounds the parser's stack.
pub const DECLARATION_TOKENS: usize = 500_000;
/// Characters in a name.
pub const NAME_LENGTH: usize = 256;
/// Levels of an expression or a pattern. Parentheses count as one.
pub const DEPTH: usize = 200;
/// Operands of one chain of `and` or `or`, one `in` or one call.
pub const OPERANDS: usize = 10_000;
/// Variables that are in scope at once.
pub const VISIBLE_VARIABLES: usize = 64;
/// Variables in scope beyond which each further one is slow to plan.
pub const CROWD: usize = 8;
/// Such further variables in a spec.
pub const CROWDED_VARIABLES: usize = 1_000;
/// Variables of one constraint or view branch. Each mention of an item is one.
pub const VARIABLES: usize = 1_000;
/// Columns of a relation or a view.
pub const COLUMNS: usize = 1_600;
/// Views built one on another. All the views of a recursion count.
pub const VIEW_DEPTH: usize = 200;
/// States in the automata of one `forbid`, before they are minimised.
pub const AUTOMATON_STATES: usize = 20_000;
/// Steps of work on the automata of a whole spec.
pub const AUTOMATON_WORK: usize = 20_000_000;
/// Errors collected before the rest are passed over.
pub const ERRORS: usize = 100;
