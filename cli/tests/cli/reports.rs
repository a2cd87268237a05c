//! Pages as a browser reads them, JUnit XML, completions and help.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use crate::support::{Finished, Project, assert_contains};

/// Every name and text tries to become markup.
const SPEC: &str = r#"
site `<i>north`, south;
relation `<img>` at `<i>north` (`</th><script>a()</script>`: text, nr: int, key (nr));
relation listed at south (nr: int);
constraint `"><b id=made>` "</p><script>b()</script> & co":
  forall p in `<img>`: exists l in listed: l.nr = p.nr and p.`</th><script>a()</script>` != '</pre><iframe>';
constraint kept: forall l in deleted(listed): false;
"#;

fn project() -> Project {
    let project = Project::new(SPEC);
    let row = r#"{"</th><script>a()</script>": "<script>c()</script>\u001b\uffff]]>", "nr": 7}"#;
    project.write("data/<img>.jsonl", row);
    project.write("data/listed.csv", "nr\n");
    project
}

/// Opens a file in headless Chromium, which can reach no network.
fn browse(project: &Project, file: &str, options: &[&str]) -> String {
    let profile = project.path("profile");
    let mut browser = Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
    ]);
    browser.args([
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]);
    browser.arg("--host-resolver-rules=MAP * ~NOTFOUND");
    browser.arg(format!("--user-data-dir={}", profile.display()));
    // It will not start as root in its sandbox.
    if fs::metadata(project.path(file)).unwrap().uid() == 0 {
        browser.arg("--no-sandbox");
    }
    browser
        .args(options)
        .arg(format!("file://{}", project.path(file).display()));
    let output = browser.current_dir(project.path("")).output();
    let output = output.expect("chromium is not installed; scripts/test installs it");
    Finished::from(output).exits(0).stdout
}

/// The page as Chromium has parsed it, in which users' text has made no element and nothing is to be fetched.
#[track_caller]
pub fn parsed(project: &Project, file: &str) -> String {
    let page = browse(project, file, &["--dump-dom"]);
    for markup in [
        "<script", "<img", "<iframe", "<b ", "<link", "://", "@import", "\u{1b}",
    ] {
        assert!(!page.contains(markup), "`{markup}` in:\n{page}");
    }
    page
}

#[test]
fn explain_has_a_grid_whose_cells_open_and_a_map() {
    let project = project();
    let printed = project
        .tenet("explain spec.tenet --html page.html")
        .exits(0);
    assert_eq!(printed.stdout, project.tenet("explain spec.tenet").stdout);
    let page = parsed(&project, "page.html");
    let cells = |verdict| {
        page.matches(&format!("<summary>{verdict}</summary>"))
            .count()
    };
    // Three writes for each of the four pairs of a rule and a relation that it reads.
    assert_eq!((cells("check"), cells("safe")), (8, 4));
    assert_contains(&page, "<dt>lock</dt><dd>shared, on the key (new.nr)");
    assert_contains(
        &page,
        "<tr class=\"spans\"><td><code class=\"chip global\">&lt;img&gt;</code>",
    );
    assert_contains(&page, "&lt;/p&gt;&lt;script&gt;b()&lt;/script&gt; &amp; co");
}

#[test]
fn check_shows_the_rows_in_light_and_dark() {
    let project = project();
    project.check("--html page.html").exits(1);
    let page = parsed(&project, "page.html");
    assert_contains(&page, "1 broken");
    assert_contains(
        &page,
        "<td class=\"value\">&lt;script&gt;c()&lt;/script&gt;\\u{1b}",
    );
    assert_contains(&page, "not checked");

    let [dark, light] = [0, 1].map(|scheme| {
        let scheme = format!("--blink-settings=preferredColorScheme={scheme}");
        browse(&project, "page.html", &[&scheme, "--screenshot=shot.png"]);
        fs::read(project.path("shot.png")).unwrap()
    });
    assert!(dark != light);
}

#[test]
fn history_marks_the_cycle_on_a_timeline_by_site() {
    let project = Project::new("site `<img>`, b; item x: int at `<img>`; item y: int at b;");
    let event = |tx, op, item| format!(r#"{{"tx": "{tx}", "op": "{op}", "item": "{item}"}}"#);
    let hostile = "<script>";
    let mut events = vec![event("1", "read", "x"), event(hostile, "write", "x")];
    events.extend((0..1000).map(|_| event("3", "read", "y")));
    events.extend([event(hostile, "read", "y"), event("1", "write", "y")]);
    project.write("events.jsonl", events.join("\n"));
    project
        .tenet("history spec.tenet events.jsonl --html page.html")
        .exits(0);
    let page = parsed(&project, "page.html");
    let count = |part| page.matches(part).count();
    assert_eq!(
        (count("class=\"event marked\""), count("class=\"edge\"")),
        (4, 2)
    );
    assert_eq!((count("class=\"event"), count("class=\"lane\"")), (150, 2));
    assert_contains(&page, "w&lt;script&gt;(x)");
}

#[test]
fn junit_has_a_test_for_each_rule() {
    let project = project();
    project.check("--junit report.xml --json").exits(1).json();
    let xml = project.read("report.xml");
    assert_contains(&xml, r#"tests="3" failures="1" errors="0" skipped="1""#);
    assert_contains(
        &xml,
        r#"name="&quot;&gt;&lt;b id=made&gt;"><failure type="violation" message="1 violation: "#,
    );
    let document = browse(&project, "report.xml", &["--dump-dom"]);
    assert!(!document.contains("parsererror"), "{document}");
    assert_contains(&document, "<testcase");
}

#[test]
fn a_report_that_cannot_be_written_is_named() {
    for option in ["--html", "--junit"] {
        let failed = project().check(&format!("{option} nowhere/report"));
        failed.refuses("cannot write nowhere/report");
    }
}

#[test]
fn no_output_takes_the_place_of_an_input() {
    let project = project();
    project
        .write("schema.sql", "CREATE TABLE t (a int)")
        .write("h", "");
    for arguments in [
        "check spec.tenet --data data --junit data/listed.csv",
        "check spec.tenet --data data --html ./spec.tenet",
        "explain spec.tenet --html spec.tenet",
        "compile spec.tenet -o data/../spec.tenet",
        "history spec.tenet h --html h",
        "import schema.sql -o schema.sql",
    ] {
        project
            .tenet(arguments)
            .refuses("one of the command's inputs");
    }
    assert_eq!(project.read("spec.tenet"), SPEC);
    project.check("--html -").refuses("name a file");
    assert_contains(
        &project.tenet("import schema.sql -o -").exits(0).stdout,
        "relation t",
    );
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let project = Project::new("");
    let help = project.tenet("--help").exits(0).stdout;
    let listed = help
        .split("\n\n")
        .find(|part| part.starts_with("Commands:"));
    let commands = listed
        .unwrap()
        .lines()
        .skip(1)
        .filter(|line| !line.starts_with("   "));
    let commands = commands.filter_map(|line| line.split_whitespace().next());
    let commands = Vec::from_iter(commands.filter(|name| *name != "help"));
    assert!(commands.contains(&"check"), "{help}");
    let scripts =
        ["bash", "zsh", "fish"].map(|it| project.tenet(&format!("completions {it}")).exits(0));
    for command in commands {
        let help = project.tenet(&format!("{command} --help")).exits(0).stdout;
        let (_, examples) = help.split_once("\nExample").unwrap();
        assert_contains(examples, &format!("tenet {command} "));
        scripts
            .iter()
            .for_each(|script| assert_contains(&script.stdout, command));
    }
}
