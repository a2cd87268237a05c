//! What each kind of database would ensure of each rule.

use std::fmt;

use serde::{Serialize, Serializer};
use tenet_runtime::Plan;
use tenet_runtime::plan::Constraint;
use tenet_sql::{BACKENDS, Guarantee, Target, Unsupported, sites_of};

use crate::wording::Printable;

/// For each rule, an answer from each of [`BACKENDS`].
pub struct Guarantees<'a>(Vec<(&'a str, Answers)>);

struct Answers(Vec<Result<Guarantee, Unsupported>>);

/// One answer, in JSON.
#[derive(Serialize)]
pub struct Entry {
    /// When the rule is judged, or null if it is refused.
    judged: Option<&'static str>,
    text: String,
}

impl<'a> Guarantees<'a> {
    /// Those of one rule, or of all.
    pub fn new(plan: &'a Plan, rule: Option<&str>) -> Self {
        let targets =
            Vec::from_iter((0..plan.sites.len()).map(|site| Target::new(plan, site.into())));
        let guarantors = targets.iter().map(|target| {
            Vec::from_iter(BACKENDS.iter().map(|backend| target.guarantor(*backend)))
        });
        let guarantors = Vec::from_iter(guarantors);
        let answers = |constraint: &'a Constraint| {
            let at_site = &guarantors[sites_of(plan, constraint)[0].index()];
            let answers = at_site.iter().map(|guarantor| guarantor(constraint));
            (&*constraint.name, Answers(answers.collect()))
        };
        let chosen = plan
            .constraints
            .iter()
            .filter(|c| rule.is_none_or(|name| c.name == name));
        Guarantees(chosen.map(answers).collect())
    }

    /// For each rule, each database's title and what it ensures.
    pub fn described(&self) -> impl Iterator<Item = (&str, Vec<(&'static str, String)>)> {
        self.0.iter().map(|(rule, Answers(answers))| {
            let answers = BACKENDS.iter().zip(answers);
            let texts = answers.map(|(it, answer)| (it.title(), Entry::new(answer.as_ref()).text));
            (*rule, texts.collect())
        })
    }
}

impl Entry {
    pub fn new(answer: Result<&Guarantee, &Unsupported>) -> Entry {
        Entry {
            judged: answer.ok().map(|guarantee| guarantee.moment.name()),
            text: answer.map_or_else(|reason| format!("refused: {reason}"), Guarantee::to_string),
        }
    }
}

impl fmt::Display for Guarantees<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.is_empty() {
            writeln!(f, "\nguarantees after `tenet install`")?;
        }
        for (rule, answers) in self.described() {
            writeln!(f, "  {}", Printable(rule))?;
            for (database, text) in answers {
                writeln!(f, "    {database:10}  {}", Printable(&text))?;
            }
        }
        Ok(())
    }
}

impl Serialize for Guarantees<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(rule, answers)| (rule, answers)))
    }
}

impl Serialize for Answers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let answers = BACKENDS.iter().zip(&self.0);
        serializer.collect_map(
            answers.map(|(backend, answer)| (backend.name(), Entry::new(answer.as_ref()))),
        )
    }
}
