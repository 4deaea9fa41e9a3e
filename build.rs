//! Gives each kind of stage a digest of the source code that it rests on. The digest is part of every cache
//! key, so a changed estimator never serves its old results, and leaves other kinds' results alone.
//!
//! A unit is a module, or for the folders in `SPLIT` each of its children. A unit rests on every unit whose
//! name it uses in a path. That may include too much, but never too little.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

const SPLIT: [&str; 4] = ["src/estimators", "src/exhibits", "src/stages", "src/stages/support"];
/// Code that computes no result: it only arranges, stores or shows them.
const INERT: [&str; 8] = [
    "src/cli",
    "src/engine",
    "src/report",
    "src/spec",
    "src/store",
    "src/lib.rs",
    "src/main.rs",
    "src/stages/mod.rs",
];

fn children(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| {
        (path.is_dir() || path.extension().is_some_and(|e| e == "rs" || e == "ttf"))
            && !path.ends_with("tests.rs")
    });
    paths.sort();
    paths
}

fn source(path: &Path) -> String {
    if path.is_dir() {
        return children(path).iter().map(|child| source(child)).collect();
    }
    String::from_utf8_lossy(&fs::read(path).unwrap()).replace("\r\n", "\n")
}

fn units(folder: &Path, found: &mut BTreeMap<PathBuf, String>) {
    for path in
        children(folder).into_iter().filter(|path| !INERT.iter().any(|inert| path == Path::new(inert)))
    {
        if SPLIT.iter().any(|split| path == Path::new(split)) {
            units(&path, found);
        } else {
            found.insert(path.clone(), source(&path));
        }
    }
}

/// The name by which other code refers to a unit.
fn name(unit: &Path) -> &str {
    let module = if unit.ends_with("mod.rs") { unit.parent().unwrap() } else { unit };
    module.file_stem().unwrap().to_str().unwrap()
}

/// Every word in a `use` declaration or next to `::`.
fn path_words(source: &str) -> BTreeSet<&str> {
    let is_break = |c: char| !c.is_alphanumeric() && c != '_';
    let imported = source
        .split("use ")
        .skip(1)
        .filter_map(|rest| rest.split(';').next())
        .filter(|rest| rest.contains("::"));
    let qualified =
        source.split("::").flat_map(|piece| [piece.split(is_break).next(), piece.rsplit(is_break).next()]);
    imported.flat_map(|declaration| declaration.split(is_break)).chain(qualified.flatten()).collect()
}

fn main() {
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-changed=Cargo.lock");
    let mut sources = BTreeMap::new();
    units(Path::new("src"), &mut sources);
    let is_kind = |unit: &Path| unit.parent() == Some(Path::new("src/stages")) && name(unit) != "contract";
    // A new version of this package alone must not empty the cache.
    let lock = fs::read_to_string("Cargo.lock").unwrap_or_default().replace("\r\n", "\n");
    let dependencies: String =
        lock.split("[[package]]").filter(|package| package.contains("checksum")).collect();

    let mut table = String::from("&[\n");
    for kind in sources.keys().filter(|unit| is_kind(unit)) {
        let (mut reached, mut waiting) = (BTreeSet::from([kind]), vec![kind]);
        while let Some(unit) = waiting.pop() {
            let words = path_words(&sources[unit]);
            let visible = |other: &&PathBuf| {
                !is_kind(other) && (unit.starts_with("src/stages") || !other.starts_with("src/stages"))
            };
            waiting.extend(
                sources
                    .keys()
                    .filter(visible)
                    .filter(|other| words.contains(name(other)) && reached.insert(other)),
            );
        }
        let mut hasher = blake3::Hasher::new();
        hasher.update(dependencies.as_bytes());
        for unit in &reached {
            hasher.update(sources[*unit].as_bytes());
        }
        let rests_on: Vec<&str> = reached.iter().map(|unit| name(unit)).collect();
        writeln!(
            table,
            "    // {}\n    ({:?}, \"{}\"),",
            rests_on.join(" "),
            name(kind),
            &hasher.finalize().to_hex()[..32]
        )
        .unwrap();
    }
    fs::write(Path::new(&env::var("OUT_DIR").unwrap()).join("code_digests.rs"), table + "]\n").unwrap();
}
