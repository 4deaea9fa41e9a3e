//! A damaged cache is noticed and rebuilt, never served.

use std::fs;
use std::path::Path;

use crate::harness::*;

const STAGES: &str = "[stage.sizes]\nkind = 'summarize'\ninput = 'raw'\nvariables = ['x']\n";

const HARMS: [fn(&Path); 3] = [
    flip_a_byte,
    |file| fs::write(file, &fs::read(file).unwrap()[..20]).unwrap(),
    |file| fs::remove_file(file).unwrap(),
];

pub fn flip_a_byte(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(file, bytes).unwrap();
}

#[test]
fn flipped_cut_and_deleted_files_are_rebuilt() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.run(&[]);
    let expected = (project.csv("raw", &[]), project.csv("sizes", &[]));
    for folder in [".pipeline/objects", ".pipeline/entries", ".pipeline/runs/study"] {
        for harm in HARMS {
            project.files(folder).iter().for_each(|file| harm(file));
            project.run(&["--force", "sizes"]);
            assert_eq!((project.csv("raw", &[]), project.csv("sizes", &[])), expected, "{folder}");
        }
    }
}

/// A long table has a file for each column, which stages pass on in memory and share on disk.
#[test]
fn the_columns_of_a_long_table_are_stored_once_and_rebuilt() {
    let made = "[stage.made]\nkind = 'synthesize'\npreset = 'ar1'\nfirms = 21000\n";
    let project = Project::new(&format!(
        "{made}[stage.raw]\nkind = 'read'\nstand_in = 'made'\nid = 'firm'\ntime = 'year'\n"
    ));
    project.run(&["made"]);
    let (objects, expected) = (project.files(".pipeline/objects"), project.csv("made", &[]));
    assert!(objects.len() > 2 && expected.lines().count() > 40_000);
    project.run(&[]);
    assert_eq!(project.files(".pipeline/objects"), objects);
    for harm in HARMS {
        objects.iter().for_each(|file| harm(file));
        project.run(&[]);
        assert!(project.csv("raw", &[]) == expected);
    }
}

#[test]
fn show_reports_damage_and_repairs_it() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.run(&[]);
    let expected = project.csv("sizes", &[]);
    project.files(".pipeline/objects").iter().for_each(|file| flip_a_byte(file));
    let shown = project.pipeline(&["show", SPEC, "sizes", "--format", "csv"]).succeeds();
    assert_eq!(shown.stdout, expected);
    assert_contains(&shown.stderr, &["is damaged"]);
}

/// The results folder is removed, and the tables that are not in it are shown, so that all is read.
#[test]
fn damage_to_any_one_file_is_reported_and_changes_no_bit() {
    let project = super::varied_study();
    project.run(&[]);
    let (expected, sound) = (project.results(), contents(&project.path(".pipeline")));
    let is_stored =
        |name: &&String| ["objects/", "entries/", "runs/"].iter().any(|folder| name.starts_with(folder));
    let show = |table| project.pipeline(&["show", SPEC, table]).succeeds().stderr;
    for (number, name) in sound.keys().filter(is_stored).enumerate() {
        project.reset();
        sound.iter().for_each(|(name, bytes)| project.write(&format!(".pipeline/{name}"), bytes));
        HARMS[if name.starts_with("runs/") { 0 } else { number % 3 }](
            &project.path(&format!(".pipeline/{name}")),
        );
        let said = project.run(&[]).stderr + &["shown", "fit.residuals"].map(show).concat();
        assert!(said.contains("damaged") || said.contains("no longer in the cache"), "{name}: {said}");
        assert!(project.results() == expected, "{name}");
    }
    project.files(".pipeline/evaluations").iter().for_each(|file| flip_a_byte(file));
    fs::remove_dir_all(project.path(".pipeline/entries")).unwrap();
    assert_contains(&project.run(&[]).stderr, &["a stored solve is damaged"]);
    assert!(project.results() == expected);
}

#[test]
fn folders_that_cannot_be_written_are_clear_errors() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.try_run(&["--cache", "data.csv/cache"]).fails(1, &["cannot write", "data.csv/cache"]);
    project.try_run(&["--out", "data.csv/out"]).fails(1, &["cannot write", "data.csv/out"]);
    assert_eq!(project.run(&[]).stages("cached"), ["raw", "sizes"]);
}
