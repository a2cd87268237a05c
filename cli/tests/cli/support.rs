//! A scratch folder to run the binary in.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub const SHOP: &str = r#"
relation product (nr: int, name: text?, price: decimal?, key (nr));
constraint priced "A price cannot be negative": forall p in product: p.price >= 0;
"#;

pub const EVERY_TYPE: &str = "
relation t (i: int?, d: decimal?, f: float?, s: text?, b: bool?, day: date?, at: timestamp?, u: uuid?);
";

pub struct Project(TempDir);

impl Project {
    /// A folder whose `spec.tenet` has this text.
    pub fn new(spec: impl AsRef<[u8]>) -> Self {
        let project = Project(TempDir::new().unwrap());
        project.write("spec.tenet", spec);
        project
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The sorted names in a folder.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// `tenet` with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tenet"));
        command.args(arguments.split_whitespace());
        command.current_dir(self.0.path()).env("TERM", "xterm");
        for variable in ["NO_COLOR", "CLICOLOR", "CLICOLOR_FORCE"] {
            command.env_remove(variable);
        }
        command.stdin(Stdio::null());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn tenet(&self, arguments: &str) -> Finished {
        self.command(arguments).output().unwrap().into()
    }

    /// Runs a change stream, with more arguments.
    pub fn run(&self, changes: impl AsRef<[u8]>, arguments: &str) -> Finished {
        self.write("changes.jsonl", changes);
        self.tenet(&format!("run spec.tenet changes.jsonl {arguments}"))
    }

    /// Checks the folder `data`, with more arguments.
    pub fn check(&self, arguments: &str) -> Finished {
        self.tenet(&format!("check spec.tenet --data data {arguments}"))
    }

    /// What was loaded from `data` for a relation, as `--save` writes it.
    #[track_caller]
    pub fn loaded(&self, relation: &str) -> String {
        self.loaded_with(relation, "")
    }

    #[track_caller]
    pub fn loaded_with(&self, relation: &str, arguments: &str) -> String {
        let arguments = format!("--data data --save loaded {arguments}");
        self.run("", &arguments).exits(0);
        self.read(&format!("loaded/{relation}.csv"))
    }
}

pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        Finished {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Finished {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        let (stdout, stderr) = (&self.stdout, &self.stderr);
        assert_eq!(self.status, Some(status), "{stdout:.2000}{stderr:.2000}");
        self
    }

    /// Status 2, nothing on standard output, and this in standard error.
    #[track_caller]
    pub fn refuses(self, message: &str) -> Self {
        let finished = self.exits(2);
        assert_eq!(finished.stdout, "");
        assert_contains(&finished.stderr, message);
        finished
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    pub fn json_lines(&self) -> Vec<Value> {
        let lines = self.stdout.lines();
        lines.map(|l| serde_json::from_str(l).unwrap()).collect()
    }

    /// One field of every line.
    pub fn each(&self, field: &str) -> Vec<Value> {
        self.json_lines().iter().map(|l| l[field].clone()).collect()
    }
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text:.2000}");
}

/// A line with a transaction of these changes.
pub fn transaction(changes: &str) -> String {
    format!("{{\"changes\": [{changes}]}}\n")
}

/// A line with a transaction that inserts one row.
pub fn insert(relation: &str, row: &str) -> String {
    transaction(&format!(r#"{{"insert": "{relation}", "row": {row}}}"#))
}

/// Compares an output with `snapshots/FOLDER/NAME.snap`, where its input stands above it.
pub fn snapshot(folder: &str, name: &str, input: &str, output: &str) {
    let mut settings = insta::Settings::clone_current();
    settings.set_snapshot_path(format!("../../../snapshots/{folder}"));
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    let text = format!("{}\n\n=====\n\n{output}", input.trim());
    settings.bind(|| insta::assert_snapshot!(name, text));
}
