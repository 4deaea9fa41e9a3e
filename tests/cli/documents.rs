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

/// The contents of a page's code blocks in one language.
pub fn code_blocks(page: &str, language: &str) -> Vec<String> {
    shipped(page)
        .split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned())
        .collect()
}

#[test]
fn the_stages_in_the_guide_for_stata_and_r_users_are_valid() {
    let stages = code_blocks("docs/from-stata-and-r.md", "toml");
    assert_eq!(stages.len(), 4);
    for stage in stages {
        let data = "firm,year,sector,n,w,k,capital,leverage,y,l1,l2,m\n";
        Project::with_data(data, &format!("[stage.example]\ninput = 'raw'\n{stage}"))
            .pipeline(&["check", SPEC])
            .succeeds();
    }
}

/// What follows `#` in a link to each heading of a page.
fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap().to_lowercase();
    let headings = text.lines().filter_map(|line| line.strip_prefix('#')?.split_once(' '));
    let is_dropped = |c: char| !c.is_alphanumeric() && !" -_".contains(c);
    headings.map(|(_, words)| words.replace(is_dropped, "").replace(' ', "-")).collect()
}

#[test]
fn links_lead_somewhere() {
    for page in [files(&Path::new(ROOT).join("docs"), "md"), vec![Path::new(ROOT).join("README.md")]].concat()
    {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let is_found =
                target.exists() && (anchor.is_empty() || anchors(&target).iter().any(|own| own == anchor));
            assert!(is_found, "{}: {link}", page.display());
        }
    }
}
