//! A damaged cache is noticed and rebuilt, never served.

use std::fs;
use std::path::Path;

use crate::harness::*;

const STAGES: &str = "[stage.sizes]\nkind = 'summarize'\ninput = 'raw'\nvariables = ['x']\n";

fn flip_a_byte(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(file, bytes).unwrap();
}

#[test]
fn flipped_cut_and_deleted_files_are_rebuilt() {
    let harms: [fn(&Path); 3] = [
        flip_a_byte,
        |file| fs::write(file, &fs::read(file).unwrap()[..20]).unwrap(),
        |file| fs::remove_file(file).unwrap(),
    ];
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.run(&[]);
    let expected = (project.csv("raw", &[]), project.csv("sizes", &[]));
    for folder in [".pipeline/objects", ".pipeline/entries", ".pipeline/runs/study"] {
        for harm in harms {
            project.files(folder).iter().for_each(|file| harm(file));
            project.run(&["--force", "sizes"]);
            assert_eq!((project.csv("raw", &[]), project.csv("sizes", &[])), expected, "{folder}");
        }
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

#[test]
fn a_newer_format_is_refused_and_left_alone() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.write(".pipeline/FORMAT", "pipeline cache format 99\n");
    project.try_run(&[]).fails(1, &["format 99", "--cache"]);
    assert_eq!(project.files(".pipeline").len(), 1);
}

#[test]
fn folders_that_cannot_be_written_are_clear_errors() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.try_run(&["--cache", "data.csv/cache"]).fails(1, &["cannot write", "data.csv/cache"]);
    project.try_run(&["--out", "data.csv/out"]).fails(1, &["cannot write", "data.csv/out"]);
    assert_eq!(project.run(&[]).stages("cached"), ["raw", "sizes"]);
}
