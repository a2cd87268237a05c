//! The names of an installation's objects.

use tenet_runtime::Plan;
use tenet_runtime::plan::RelationId;

use super::casing::Case;
use super::dialect::Sql;
use crate::{Dialect, object_name};

#[derive(Clone, Debug)]
pub(super) struct Names {
    pub installation: String,
    /// The schema that holds the tables, types and functions, quoted.
    pub schema: String,
}

/// The schema that an installation makes for itself.
pub fn own_schema(installation: &str) -> String {
    format!("tenet_{installation}")
}

/// A regular expression for the names of an installation's objects, or with `None` those of any installation.
pub fn name_pattern(installation: Option<&str>) -> String {
    let installation = installation.unwrap_or("[a-z0-9]+");
    format!("^tenet_{installation}_.*_[0-9a-f]{{12}}$")
}

impl Names {
    pub fn new(installation: &str, schema: &str) -> Names {
        Names {
            installation: installation.to_owned(),
            schema: Sql::default().identifier(schema),
        }
    }

    /// The name of a trigger or an index, which lives with its table.
    pub fn bare(&self, parts: &[&str]) -> String {
        object_name(&self.installation, parts)
    }

    pub fn qualified(&self, parts: &[&str]) -> String {
        format!("{}.{}", self.schema, self.bare(parts))
    }

    /// The table with a row for each open transaction, which holds its first changes.
    pub fn queue(&self) -> String {
        self.qualified(&["queue"])
    }

    /// The table with the further changes of large transactions.
    pub fn overflow(&self) -> String {
        self.qualified(&["overflow"])
    }

    pub fn locks(&self) -> String {
        self.qualified(&["locks"])
    }

    /// The function that judges a transaction, and the deferred trigger that calls it.
    pub fn judge(&self) -> String {
        self.qualified(&["judge"])
    }

    /// The table with the stamp, and the secret that coordinators prove themselves by.
    pub fn secret(&self) -> String {
        self.qualified(&["secret"])
    }

    /// The table with the rows that coordinators' open transactions have changed.
    pub fn captured(&self) -> String {
        self.qualified(&["captured"])
    }

    pub fn decisions(&self) -> String {
        self.qualified(&["decisions"])
    }

    pub fn entries(&self) -> String {
        self.qualified(&["entries"])
    }

    pub fn case(&self, case: Case) -> String {
        self.qualified(&["case", case.name()])
    }

    /// The type of a relation's captured rows.
    pub fn row_type(&self, plan: &Plan, relation: RelationId) -> String {
        self.qualified(&["row", &plan.relation(relation).name])
    }

    /// The view through which a script that was written without a catalog finds a relation's table.
    pub fn alias(&self, plan: &Plan, relation: RelationId) -> String {
        self.qualified(&["table", &plan.relation(relation).name])
    }

    pub fn truncate_trigger(&self, plan: &Plan, relation: RelationId) -> String {
        self.bare(&["truncate", &plan.relation(relation).name])
    }
}
