//! Compiles a Tenet spec into a [`Plan`]: which writes can break each rule, the smallest query that checks
//! each, and what to lock.
//!
//! ```
//! let spec = "relation account (id: int, balance: decimal, key (id));
//!             constraint solvent: forall a in account: a.balance >= 0;";
//! let plan = tenet_compiler::compile("bank.tenet", spec)?.plan;
//!
//! let solvent = &plan.constraints[0].polarity[0];
//! assert!(solvent.insert && !solvent.delete);
//! # Ok::<(), tenet_compiler::Diagnostics>(())
//! ```

mod automata;
mod build_script;
mod diagnostic;
pub mod emit;
mod explain;
#[doc(hidden)]
pub mod limits;
mod planning;
mod print;
mod resolve;
mod spec;
mod syntax;

pub use build_script::build;
pub use diagnostic::{Diagnostic, Diagnostics, nearest_name};
pub use explain::{Explanation, UnknownConstraint, explain};
pub use print::name as written_name;

use tenet_runtime::Plan;

/// A compiled spec.
#[derive(Debug)]
#[non_exhaustive]
pub struct Compilation {
    /// What every back end executes.
    pub plan: Plan,
    /// What is lawful in the spec, but probably not meant or not cheap.
    pub warnings: Diagnostics,
}

/// Compiles the text of a spec. `file_name` is used only in diagnostics.
pub fn compile(file_name: &str, source: &str) -> Result<Compilation, Diagnostics> {
    let report = |diagnostics| Diagnostics::new(file_name, source, diagnostics);
    let file = syntax::parse(source).map_err(report)?;
    let spec = resolve::resolve(&file, source).map_err(report)?;
    let (forbids, mut warnings) = automata::build(&spec.forbids).map_err(|it| report(vec![it]))?;
    let plan = planning::plan(spec, forbids, &mut warnings);
    Ok(Compilation {
        plan,
        warnings: report(warnings),
    })
}
