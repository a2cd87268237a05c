//! The names of an installation's objects.

use crate::query::any;
use crate::{Target, object_name};

/// How many hexadecimal digits end an [`object_name`].
const HASH_DIGITS: usize = 12;

/// The names that an installation owns.
#[derive(Clone, Copy, Debug)]
pub struct Names<'a>(pub &'a str);

impl Names<'_> {
    /// Stands for every installation, in [`Names::owns`].
    pub const ANY: Names<'static> = Names("*");

    /// What a guarded write puts into the [`door`](Self::door). It fails unless a trigger keeps that row out.
    pub const WRITE: &'static str = "write";

    /// What the coordinator puts into the [`door`](Self::door) for a moment, to have its verdict stand where the
    /// triggers err towards refusing.
    pub const JUDGED: &'static str = "judged";

    /// The table of `(property, value)` that says what is installed: `format`, `fingerprint`, `allow_existing`,
    /// `terms`, `stamp` and each `rule`.
    pub fn record(self) -> String {
        format!("tenet_{}_installation", self.0)
    }

    /// The view of what the open transaction has broken.
    pub fn violations(self) -> String {
        match self.0 {
            Target::DEFAULT_NAME => "tenet_violations".to_owned(),
            name => format!("tenet_{name}_violations"),
        }
    }

    /// The empty table of `(reason)` through which the triggers find out whether the coordinator is writing.
    pub fn door(self) -> String {
        object_name(self.0, &["door"])
    }

    /// The table of `(attempt, id, digest, decided)`: the coordinator's commits, timed in milliseconds since 1970.
    pub fn decisions(self) -> String {
        object_name(self.0, &["decisions"])
    }

    /// The table of `(name, value, tally)` that coordinators keep.
    pub fn entries(self) -> String {
        object_name(self.0, &["entries"])
    }

    /// The table whose cascade shows that `foreign_keys` is on.
    pub fn echo(self) -> String {
        object_name(self.0, &["echo"])
    }

    /// The installation that would own an object of this name, as [`owns`](Self::owns) has it but in any case.
    pub fn owner(object: &str) -> Option<String> {
        let object = object.to_ascii_lowercase();
        let rest = object.strip_prefix("tenet_")?;
        if rest == "violations" {
            return Some(Target::DEFAULT_NAME.to_owned());
        }
        let (name, job) = rest.split_once('_')?;
        let is_hashed = job.rsplit_once('_').is_some_and(|(_, hash)| {
            hash.len() == HASH_DIGITS && hash.bytes().all(|digit| digit.is_ascii_hexdigit())
        });
        (is_hashed || matches!(job, "installation" | "violations")).then(|| name.to_owned())
    }

    /// The table that cannot have a row.
    pub(super) fn nothing(self) -> String {
        object_name(self.0, &["nothing"])
    }

    /// A condition on a row of `sqlite_schema`: that it is one of the installation's objects, whatever its spec was.
    pub fn owns(self) -> String {
        let hashed = format!("tenet_{}_*_{}", self.0, "[0-9a-f]".repeat(HASH_DIGITS));
        let violations = match self.0 {
            "*" => "tenet_*violations".to_owned(),
            _ => self.violations(),
        };
        any([hashed, self.record(), violations].map(|pattern| format!("name GLOB '{pattern}'")))
    }

    /// The same, less what outlasts upgrades: the indexes on the user's tables, the decisions and the entries.
    pub fn replaces(self) -> String {
        format!(
            "(type <> 'index' AND name NOT IN ('{}', '{}') AND {})",
            self.decisions(),
            self.entries(),
            self.owns()
        )
    }
}
