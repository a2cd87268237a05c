//! What each database makes of a plan: a script, and a guarantee for each rule.

use std::fmt;

use tenet_runtime::Plan;
use tenet_runtime::plan::{ColumnId, Constraint, RelationId, SiteId};

use crate::catalog::{Catalog, Column, Table};
use crate::dialect::{Dialect, Unsupported};

/// One kind of database.
pub trait Backend: Sync {
    /// Its name on the command line: `postgres`, `sqlite` or `mariadb`.
    fn name(&self) -> &'static str;

    /// Its name for people.
    fn title(&self) -> &'static str;

    /// What applications must do once rules are installed, as a sentence.
    fn advice(&self) -> &'static str;

    /// The SQL in which Tenet's own connections audit it.
    fn dialect(&self) -> Box<dyn Dialect>;

    /// What tells the guarantee for each of [`Target::constraints`]. What they have in common is worked out once.
    fn guarantor<'t>(&self, target: &'t Target<'_>) -> Guarantor<'t>;

    /// The script that installs the target. It is asked for only once every rule has a guarantee.
    fn script(&self, target: &Target<'_>) -> Result<Script, Unsupported>;
}

/// Says what installing a rule would ensure, or why it cannot be installed, with the way out.
pub type Guarantor<'t> = Box<dyn Fn(&Constraint) -> Result<Guarantee, Unsupported> + 't>;

/// The rules of one site, as they are to be installed.
///
/// A back end need not guard columns that the spec declares not null: where the table allows nulls, or
/// nothing is known of it, the plan comes with an ordinary rule `RELATION.not_null`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Target<'a> {
    /// The plan.
    pub plan: &'a Plan,
    /// The site.
    pub site: SiteId,
    /// The real tables, which match the plan. A script for migrations is written without them.
    pub catalog: Option<&'a Catalog>,
    /// What keeps this installation apart from others in the database: 1 to 16 of `a-z` and `0-9`.
    pub name: &'a str,
    /// Whether violations that are already there are tolerated.
    pub allow_existing: bool,
    /// Whether to create [`Script::indexes`]. They then belong to the installation: upgrades keep them, and
    /// they go when it does.
    pub create_indexes: bool,
    /// The rules within the site that are left to the coordinator, as those that span sites always are.
    pub delegated: &'a [String],
    /// Whether programs are trusted to keep the rules, so that only what coordinators need is installed.
    pub trusting: bool,
}

/// What a database ensures of one rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guarantee {
    /// When the rule is judged.
    pub moment: Moment,
    /// What else a user should know, such as which writes scan: clauses without a full stop.
    pub notes: Vec<String>,
}

/// When a rule is judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Moment {
    /// At commit, on the transaction's net change.
    Commit,
    /// As each row is written.
    Row,
    /// By a constraint that the table already has.
    Native,
    /// At commit, by the coordinator. The database refuses other clients' writes that could break it.
    Coordinator,
}

/// The SQL that installs a [`Target`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Script {
    /// The whole script, as the database's own command-line client takes it.
    pub text: String,
    /// A `CREATE INDEX`, without its semicolon, for each index that the checks need and the tables lack.
    pub indexes: Vec<String>,
}

/// A [`Target`] of which every rule can be enforced.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compiled {
    /// What installs it.
    pub script: Script,
    /// Each rule's name and guarantee.
    pub guarantees: Vec<(String, Guarantee)>,
}

impl<'a> Target<'a> {
    /// The name of an installation that was given none.
    pub const DEFAULT_NAME: &'static str = "main";

    /// A site's rules under the default name, with no catalog and no options.
    pub fn new(plan: &'a Plan, site: SiteId) -> Self {
        Target {
            plan,
            site,
            catalog: None,
            name: Self::DEFAULT_NAME,
            allow_existing: false,
            create_indexes: false,
            delegated: &[],
            trusting: false,
        }
    }

    /// The rules that read the site's data and are to be enforced.
    pub fn rules(&self) -> impl Iterator<Item = &'a Constraint> + use<'a> {
        self.numbered_rules().map(|(_, rule)| rule)
    }

    /// Those of them that the site's triggers enforce, with their positions in the plan.
    pub fn constraints(&self) -> impl Iterator<Item = (usize, &'a Constraint)> + use<'a> {
        let target = *self;
        self.numbered_rules()
            .filter(move |(_, rule)| !target.is_coordinated(rule))
    }

    fn numbered_rules(&self) -> impl Iterator<Item = (usize, &'a Constraint)> + use<'a> {
        let target = *self;
        let all = self.plan.constraints.iter().enumerate();
        all.filter(move |(_, rule)| {
            !target.trusting && sites_of(target.plan, rule).contains(&target.site)
        })
    }

    /// Each rule that reads the site's data, with what a back end ensures of it or why it cannot be installed.
    pub fn guarantees(
        &self,
        backend: &dyn Backend,
    ) -> Vec<(&'a Constraint, Result<Guarantee, Unsupported>)> {
        let guarantor = self.guarantor(backend);
        self.rules().map(|rule| (rule, guarantor(rule))).collect()
    }

    /// The same for any one of those rules.
    pub fn guarantor(&self, backend: &dyn Backend) -> Guarantor<'_> {
        let of_triggers = backend.guarantor(self);
        Box::new(move |rule| match self.is_coordinated(rule) {
            false => of_triggers(rule),
            true => Ok(Guarantee {
                moment: Moment::Coordinator,
                notes: vec!["direct writes that could break it are refused".to_owned()],
            }),
        })
    }

    /// The script with each rule's guarantee, or every reason why it would give less than the spec asks.
    pub fn compile(&self, backend: &dyn Backend) -> Result<Compiled, Vec<String>> {
        let (mut guarantees, mut refusals) = (Vec::new(), Vec::new());
        for (constraint, guarantee) in self.guarantees(backend) {
            match guarantee {
                Ok(guarantee) => guarantees.push((constraint.name.to_string(), guarantee)),
                Err(reason) => refusals.push(format!("`{}`: {reason}", constraint.name)),
            }
        }
        if !refusals.is_empty() {
            return Err(refusals);
        }
        let script = backend.script(self).map_err(|reason| vec![reason.0])?;
        Ok(Compiled { script, guarantees })
    }

    /// Says what is wrong with a name for an installation, if anything.
    pub fn check_name(name: &str) -> Result<(), &'static str> {
        let is_plain = name
            .bytes()
            .all(|c| c.is_ascii_lowercase() || c.is_ascii_digit());
        match is_plain && (1..=16).contains(&name.len()) {
            true => Ok(()),
            false => Err("an installation's name is 1 to 16 of the characters a-z and 0-9"),
        }
    }

    /// What the catalog says of a relation's table.
    pub fn table(&self, relation: RelationId) -> Option<&'a Table> {
        self.catalog?.find(&self.plan.relation(relation).table)
    }

    /// What the catalog says of one of its columns.
    pub(crate) fn column(&self, relation: RelationId, column: ColumnId) -> Option<&'a Column> {
        let name = &self.plan.relation(relation).column(column).name;
        self.table(relation)?.column(name)
    }
}

/// The sites whose data a rule reads, in order. One that reads nothing belongs to the first site.
pub fn sites_of(plan: &Plan, constraint: &Constraint) -> Vec<SiteId> {
    let read = constraint.polarity.iter();
    let mut sites: Vec<SiteId> = read
        .filter_map(|read| plan.relation(read.relation).site)
        .collect();
    sites.sort_unstable();
    sites.dedup();
    if sites.is_empty() {
        sites.push(SiteId(0));
    }
    sites
}

impl Moment {
    /// Its name in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Moment::Commit => "commit",
            Moment::Row => "row",
            Moment::Native => "native",
            Moment::Coordinator => "coordinator",
        }
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.moment {
            Moment::Commit => "judged at commit",
            Moment::Row => "judged as each row is written",
            Moment::Native => "enforced by the table's own constraint",
            Moment::Coordinator => "judged at commit by the coordinator",
        })?;
        self.notes.iter().try_for_each(|note| write!(f, "; {note}"))
    }
}
