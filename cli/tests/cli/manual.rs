//! The manual's examples do what it says.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::Project;

/// A fenced block, and the text before it.
struct Block<'a> {
    lead: &'a str,
    language: &'a str,
    content: &'a str,
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let parts = Vec::from_iter(page.split("```"));
    let blocks = parts.chunks_exact(2).map(|pair| {
        let (language, content) = pair[1].split_once('\n').unwrap();
        Block {
            lead: pair[0].trim_end(),
            language,
            content,
        }
    });
    blocks.collect()
}

/// What a terminal would show for the commands of a transcript.
fn transcript(project: &Project, expected: &str) -> String {
    let binaries = Path::new(env!("CARGO_BIN_EXE_tenet")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let commands = expected.lines().filter_map(|line| line.strip_prefix("$ "));
    let shown = commands.map(|command| {
        let mut shell = Command::new("sh");
        shell.arg("-c").arg(format!("exec 2>&1; {command}"));
        shell
            .current_dir(project.path(""))
            .env("PATH", &path)
            .env_remove("CLICOLOR_FORCE");
        let output = String::from_utf8(shell.output().unwrap().stdout).unwrap();
        format!("$ {command}\n{output}")
    });
    shown.collect()
}

#[test]
fn the_tutorial_goes_as_told() {
    let (page, project) = (
        fs::read_to_string(root().join("docs/tutorial.md")).unwrap(),
        Project::new(""),
    );
    for block in blocks(&page) {
        if block.language == "console" {
            assert_eq!(transcript(&project, block.content), block.content);
        } else {
            let (_, name) = block.lead.rsplit_once("Save this as `").unwrap();
            project.write(name.trim_end_matches("`:"), block.content);
        }
    }
    assert!(project.path("team.db").exists());
}

#[test]
fn each_recipe_accepts_and_rejects_as_shown() {
    let page = fs::read_to_string(root().join("docs/cookbook.md")).unwrap();
    let blocks = blocks(&page);
    assert!(blocks.len() >= 30);
    for recipe in blocks.chunks(2) {
        assert_eq!([recipe[0].language, recipe[1].language], ["tenet", "sql"]);
        let project = Project::new(recipe[0].content);
        project.write("try.sql", recipe[1].content);
        let run = project.tenet("run spec.tenet try.sql --json").exits(0);
        assert_eq!(run.stderr, "");
        let verdicts = run.each("verdict");
        assert!(verdicts.contains(&"accepted".into()) && verdicts.contains(&"rejected".into()));
    }
}

/// The anchors that a forge gives a page's headings.
fn anchors(page: &str) -> BTreeSet<String> {
    let headings = page.lines().filter(|line| line.starts_with('#'));
    let anchors = headings.map(|line| {
        let title = line
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        title.replace(|c: char| !(c.is_alphanumeric() || c == '-' || c == '_'), "")
    });
    anchors.collect()
}

#[test]
fn every_link_leads_somewhere_and_the_readme_to_every_page() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let files = [root(), root().join("docs")].map(|folder| fs::read_dir(folder).unwrap());
    let files = files
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let mut faults = Vec::new();
    for page in files.filter(|path| path.extension().is_some_and(|it| it == "md")) {
        let name = page.file_name().unwrap().to_str().unwrap();
        if name != "README.md" && !readme.contains(&format!("{name})")) {
            faults.push(format!("the README does not lead to {name}"));
        }
        let text = fs::read_to_string(&page).unwrap();
        let prose: String = text.split("```").step_by(2).collect();
        let links = prose
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = page.with_file_name(if file.is_empty() { name } else { file });
            let has_anchor = || anchors(&fs::read_to_string(&target).unwrap()).contains(anchor);
            if !target.exists() || !(anchor.is_empty() || has_anchor()) {
                faults.push(format!("{name}: {link}"));
            }
        }
    }
    assert_eq!(faults, [""; 0]);
}
