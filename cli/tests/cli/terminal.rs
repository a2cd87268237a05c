//! Colour and progress, on a pseudo-terminal.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};

use rustix::fs::{CWD, Mode, OFlags, mkfifoat};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::support::{Finished, Project, SHOP, assert_contains, insert};

/// The screen to read, and the device for a program to write to.
fn terminal() -> (File, File) {
    let screen = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&screen).unwrap();
    unlockpt(&screen).unwrap();
    let name = ptsname(&screen, Vec::new()).unwrap();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let device = rustix::fs::open(name, flags, Mode::empty()).unwrap();
    (screen.into(), device.into())
}

#[test]
fn colour_is_only_for_people_on_a_terminal_who_want_it() {
    let project = Project::new(SHOP);
    let piped = project.run(insert("product", r#"{"nr": 1}"#), "");
    assert!(!piped.exits(0).stdout.contains('\x1b'));

    for (flag, no_color, coloured) in [("", "", true), ("", "1", false), ("--json", "", false)] {
        let (mut screen, device) = terminal();
        let mut command = project.command(&format!("run spec.tenet changes.jsonl {flag}"));
        command.env("NO_COLOR", no_color).stdout(device);
        Finished::from(command.output().unwrap()).exits(0);
        drop(command);
        let mut shown = Vec::new();
        // A terminal whose device is closed ends with an error.
        screen.read_to_end(&mut shown).unwrap_err();
        let shown = String::from_utf8(shown).unwrap();
        assert_contains(&shown, "accepted");
        assert_eq!(shown.contains('\x1b'), coloured, "{shown}");
    }
}

#[test]
fn a_long_load_shows_progress() {
    let project = Project::new(SHOP);
    fs::create_dir(project.path("data")).unwrap();
    let path = project.path("data/product.csv");
    mkfifoat(CWD, &path, Mode::RWXU).unwrap();
    let (screen, device) = terminal();
    let check = "check spec.tenet --data data --json";
    let child = project.command(check).stderr(device).spawn().unwrap();

    // The load lasts until this test writes the file.
    let (mut screen, mut shown) = (BufReader::new(screen), Vec::new());
    screen.read_until(b')', &mut shown).unwrap();
    assert_contains(&String::from_utf8(shown).unwrap(), "Loading: 0 rows");
    let mut file = File::options().write(true).open(path).unwrap();
    file.write_all(b"nr,name,price\n").unwrap();
    drop(file);
    let finished = Finished::from(child.wait_with_output().unwrap()).exits(0);
    assert!(finished.json().is_object());
}

#[test]
fn a_long_audit_shows_progress() {
    let rule = "forall a in r, b in r, c in r: a.n * b.n * c.n >= 0";
    let project = Project::new(format!("relation r (n: int); constraint c: {rule};"));
    let rows: String = (0..5_000).map(|n| format!("{n}\n")).collect();
    project.write("data/r.csv", format!("n\n{rows}"));
    let (screen, device) = terminal();
    let check = "check spec.tenet --data data";
    let mut child = project.command(check).stderr(device).spawn().unwrap();

    let mut shown = BufReader::new(screen).split(b'\r');
    let is_shown = shown.any(|line| line.unwrap().starts_with(b"Checking ("));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(is_shown);
}
