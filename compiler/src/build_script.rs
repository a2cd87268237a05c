//! Embedding a spec from a Cargo build script. This is the compiler's only I/O.

use std::path::Path;
use std::{env, fs};

use crate::{compile, emit};

/// Compiles a spec for embedding. Call it from `build.rs`, with a path from the package's root.
///
/// `shop.tenet` becomes `shop.rs` in `OUT_DIR`, for `tenet_runtime::include_spec!(mod shop)`. The spec's
/// warnings become Cargo's. Its errors are printed, and end the build script with a failure.
///
/// ```no_run
/// tenet_compiler::build("shop.tenet");
/// ```
pub fn build(spec_path: impl AsRef<Path>) {
    let path = spec_path.as_ref();
    println!("cargo::rerun-if-changed={}", path.display());
    let folder = env::var_os("OUT_DIR").ok_or("error: `build` must be called from build.rs".into());
    match folder.and_then(|folder| generate(path, folder.as_ref())) {
        Ok(warnings) => warnings
            .lines()
            .for_each(|line| println!("cargo::warning={}", line.trim_start_matches("warning: "))),
        Err(errors) => {
            eprintln!("{errors}");
            std::process::exit(1);
        }
    }
}

/// Writes the code, and returns the warnings.
fn generate(path: &Path, folder: &Path) -> Result<String, String> {
    let name = path.display().to_string();
    let source =
        fs::read_to_string(path).map_err(|why| format!("error: cannot read {name}: {why}"))?;
    let compilation = compile(&name, &source).map_err(|errors| errors.render(false))?;

    let mut file_name = path.file_stem().unwrap_or_default().to_owned();
    file_name.push(".rs");
    let target = folder.join(file_name);
    fs::write(&target, emit::rust(&compilation.plan))
        .map_err(|why| format!("error: cannot write {}: {why}", target.display()))?;
    Ok(compilation.warnings.render(false))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What building this spec reports, and whether it wrote the code.
    fn built(source: &str) -> (Result<String, String>, bool) {
        let folder = tempfile::tempdir().unwrap();
        let spec = folder.path().join("shop.v2.tenet");
        fs::write(&spec, source).unwrap();
        (
            generate(&spec, folder.path()),
            folder.path().join("shop.v2.rs").exists(),
        )
    }

    #[test]
    fn errors_name_their_place_and_write_nothing() {
        let (report, written) =
            built("relation r (a: int);\nconstraint c: forall x in r: x.b > 0;");
        assert!(report.unwrap_err().contains("shop.v2.tenet:2:"));
        assert!(!written);
        let missing = generate(Path::new("missing.tenet"), Path::new("."));
        assert!(
            missing
                .unwrap_err()
                .starts_with("error: cannot read missing.tenet")
        );
    }

    #[test]
    fn warnings_do_not_stop_the_build() {
        assert_eq!(built("relation r (a: int);"), (Ok(String::new()), true));
        let (report, written) = built("constraint c: true;");
        assert!(report.unwrap().starts_with("warning"));
        assert!(written);
    }
}
