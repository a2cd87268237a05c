//! An audit as JUnit XML, with a test case for each rule.

use std::path::Path;

use maud::{Markup, PreEscaped, html};
use tenet_runtime::Plan;

use super::html::Text;
use super::{Findings, Standing};
use crate::wording::counted;

pub fn render(spec: &Path, plan: &Plan, findings: &Findings<'_>) -> Markup {
    let (standings, spec) = (findings.standings(plan), spec.to_string_lossy());
    let (tests, failures) = (standings.len(), findings.violations.len());
    html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites name="tenet check" tests=(tests) failures=(failures) errors="0" { "\n"
            testsuite name=(Text(&spec)) tests=(tests) failures=(failures) errors="0" skipped=(findings.unchecked.len()) { "\n"
                @for (rule, standing) in &standings {
                    testcase classname=(Text(&spec)) name=(Text(&rule.name)) {
                        @match standing {
                            Standing::Kept => {},
                            Standing::Unchecked => skipped message="it judges transactions, and an audit sees one state" {},
                            Standing::Broken(violation) => {
                                @let says = rule.message.as_ref().unwrap_or(&rule.formula);
                                failure type="violation" message={ (counted(violation.count, "violation")) ": " (Text(says)) } {
                                    @for witness in &violation.witnesses { (Text(&witness.to_string())) "\n" }
                                }
                            },
                        }
                    }
                    "\n"
                }
            }
            "\n"
        }
    }
}
