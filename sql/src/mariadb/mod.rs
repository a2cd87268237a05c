//! MariaDB, which cannot veto a commit, and so judges each row as it is written.
//!
//! | module | job |
//! | --- | --- |
//! | `dialect`, `numbers`, `settings` | values and operators with the language's meaning |
//! | `order` | which rules are right to judge row by row |
//! | `tables`, `native` | what the real tables forbid, and what they already enforce |
//! | `triggers`, `locks`, `checks`, `cycle`, `message` | the triggers |
//! | `capture`, `protocol` | what coordinators use |
//! | `installation`, `preflight`, `manifest` | the script around them |

mod capture;
mod checks;
mod cycle;
mod dialect;
mod indexes;
mod installation;
mod locks;
mod manifest;
mod message;
mod native;
mod numbers;
mod order;
mod preflight;
mod protocol;
mod settings;
mod tables;
mod triggers;

use tenet_runtime::plan::{Constraint, Cost, Locking};

use self::order::Order;
use crate::query::list;
use crate::{Backend, Dialect, Guarantee, Guarantor, Moment, Script, Target, Unsupported};
pub use capture::noted_cells;
pub use dialect::{storable, text, type_of};
pub use installation::Installation;
pub use manifest::{Manifest, Record};
pub use protocol::{Ledger, Protocol};
pub use settings::session;

/// MariaDB 10.11 or later, with InnoDB tables.
#[derive(Clone, Copy, Debug)]
pub struct MariaDb;

impl Backend for MariaDb {
    fn name(&self) -> &'static str {
        "mariadb"
    }

    fn title(&self) -> &'static str {
        "MariaDB"
    }

    fn advice(&self) -> &'static str {
        "Clients must write rows in a lawful order, and retry after a deadlock. TRUNCATE is not checked."
    }

    fn dialect(&self) -> Box<dyn Dialect> {
        Box::new(MariaDb)
    }

    fn guarantor<'t>(&self, target: &'t Target<'_>) -> Guarantor<'t> {
        let order = Order::new(target);
        Box::new(move |rule| guarantee(target, &order, rule))
    }

    fn script(&self, target: &Target<'_>) -> Result<Script, Unsupported> {
        Ok(Installation::new(target)?.script())
    }
}

fn guarantee(
    target: &Target<'_>,
    order: &Order<'_>,
    constraint: &Constraint,
) -> Result<Guarantee, Unsupported> {
    tables::require_innodb(target, constraint)?;
    let mut notes = vec![LAWFUL_ORDER.to_owned()];
    let moment = match native::enforcement(target, constraint) {
        Some(_) => Moment::Native,
        None => {
            order.require_lawful(constraint).map_err(|Unsupported(why)| {
                    Unsupported(format!(
                        "{why}, and MariaDB can only judge one row at a time; \
                         leave it to the coordinator with `tenet install --delegate`, then write through `tenet serve`"
                    ))
                })?;
            tables::require_no_unsafe_cascade(target, constraint)?;
            notes.extend(costs(target, constraint)?);
            Moment::Row
        }
    };
    let emptied = constraint.polarity.iter().filter(|cell| cell.delete);
    let emptied =
        list(emptied.map(|cell| format!("`{}`", target.plan.relation(cell.relation).table)));
    if !emptied.is_empty() {
        notes.push(format!(
            "TRUNCATE is not seen, so withhold the DROP privilege on {emptied}"
        ));
    }
    Ok(Guarantee { moment, notes })
}

const LAWFUL_ORDER: &str = "it must hold after each row, so writes must come in a lawful order";

/// Which writes scan, and whether all of them queue.
fn costs(target: &Target<'_>, constraint: &Constraint) -> Result<Vec<String>, Unsupported> {
    let mut scanning = indexmap::IndexSet::new();
    for (relation, event) in triggers::events(target) {
        for denial in &constraint.denials {
            let searches = checks::searches(target, constraint, denial, relation, event)?;
            if searches.iter().any(|search| search.cost == Cost::Scan) {
                scanning.insert(format!("`{}`", target.plan.relation(relation).table));
            }
        }
    }
    let mut notes = Vec::new();
    if !scanning.is_empty() {
        let tables = list(scanning);
        notes.push(format!(
            "a write to {tables} can scan, and locks the rows that it reads"
        ));
    }
    let mut denials = constraint.denials.iter();
    if denials.any(|denial| matches!(denial.locking, Locking::Whole(_))) {
        notes.push("transactions that could break it take turns".to_owned());
    }
    Ok(notes)
}
