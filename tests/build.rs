//! Emits Rust for every spec of the corpus, and `embedded.rs`, which declares and lists their modules.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=../constraints");
    println!("cargo::rerun-if-changed=specs");
    let out = PathBuf::from(env::var("OUT_DIR")?);

    let mut specs = vec![("awkward".to_owned(), PathBuf::from("specs/awkward.tenet"))];
    for case in fs::read_dir("../constraints")? {
        let case = case?;
        let (name, spec) = (
            case.file_name().display().to_string(),
            case.path().join("spec.tenet"),
        );
        if spec.exists() {
            specs.push((name.replace('-', "_"), spec));
        }
    }
    specs.sort();

    let (mut modules, mut plans) = (String::new(), String::new());
    for (name, spec) in specs {
        let file = out.join(format!("{name}.rs"));
        fs::write(&file, rust(&spec)?)?;
        modules += &format!("#[path = {file:?}]\nmod r#{name};\n");
        plans += &format!("    ({spec:?}, &r#{name}::PLAN),\n");
    }
    let list = format!("static PLANS: &[(&str, &tenet_runtime::Plan)] = &[\n{plans}];\n");
    Ok(fs::write(out.join("embedded.rs"), modules + &list)?)
}

fn rust(spec: &Path) -> Result<String, Box<dyn Error>> {
    let compilation =
        tenet_compiler::compile(&spec.display().to_string(), &fs::read_to_string(spec)?);
    let plan = compilation.map_err(|errors| errors.to_string())?.plan;
    Ok(tenet_compiler::emit::rust(&plan))
}
