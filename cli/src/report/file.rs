//! The files that options such as `-o` and `--html` name.

use std::fs;
use std::io::Write;
use std::path::Path;

use super::Output;
use crate::failure::Failure;

/// Writes a command's result to a file, or with none or `-` to standard output.
pub fn write_or_print(path: Option<&Path>, inputs: &[&Path], text: &str) -> Result<(), Failure> {
    match path.filter(|path| *path != Path::new("-")) {
        Some(path) => write(path, inputs, text),
        None => Output::plain().finish(|out| out.write_all(text.as_bytes())),
    }
}

/// Writes a file, unless that would destroy one that the command has read.
pub fn write(path: &Path, inputs: &[&Path], text: &str) -> Result<(), Failure> {
    let refuse = |why: &str| {
        Err(Failure::new(format_args!(
            "cannot write {}: {why}",
            path.display()
        )))
    };
    if path == Path::new("-") {
        return refuse("standard output is taken, so name a file");
    }
    if let Ok(real) = path.canonicalize()
        && real.is_file()
        && (inputs.iter()).any(|input| input.canonicalize().is_ok_and(|it| it == real))
    {
        return refuse("it is one of the command's inputs");
    }
    fs::write(path, text).map_err(|error| Failure::io("write", path, &error))
}
