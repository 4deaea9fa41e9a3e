//! Generated files are current, and the layout is as documented.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::*;

#[test]
fn generated_files_are_current() {
    for (file, command) in [
        ("schemas/pipeline.schema.json", "schema"),
        ("schemas/columns.schema.json", "schema --columns"),
        ("docs/kinds.md", "kinds --markdown"),
    ] {
        let generated = Project::new("").pipeline(&command.split(' ').collect::<Vec<_>>()).succeeds().stdout;
        assert!(shipped(file) == generated, "{file} is stale: run `cargo run -- {command} > {file}`");
    }
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let found = entries.flat_map(|path| if path.is_dir() { files(&path, extension) } else { vec![path] });
    found.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

#[test]
fn shipped_specs_point_to_their_json_schema() {
    let specs =
        [files(&Path::new(ROOT).join("pipelines"), "toml"), files(&Path::new(ROOT).join("schemas"), "toml")]
            .concat();
    assert!(specs.len() >= 4);
    for spec in specs {
        let text = fs::read_to_string(&spec).unwrap();
        let schema = text.lines().next().unwrap().strip_prefix("#:schema ").unwrap();
        assert!(spec.parent().unwrap().join(schema).is_file(), "{}", spec.display());
    }
}

#[test]
fn imports_point_down_the_layers() {
    const LAYERS: [&[&str]; 10] = [
        &["cli"],
        &["report"],
        &["engine"],
        &["stages"],
        &["spec", "store"],
        &["estimators", "exhibits", "formats"],
        &["models"],
        &["expr"],
        &["table", "numerics"],
        &["error"],
    ];
    for (layer, module) in LAYERS
        .iter()
        .enumerate()
        .flat_map(|(layer, modules)| modules.iter().map(move |module| (layer, module)))
    {
        for file in files(&Path::new(ROOT).join("src").join(module), "rs") {
            let text = fs::read_to_string(&file).unwrap();
            for other in LAYERS[..=layer].concat().iter().filter(|other| *other != module) {
                assert!(!text.contains(&format!("crate::{other}")), "{} uses {other}", file.display());
            }
        }
    }
}
