//! A run with nothing to do repeats the last one's summary, and only while nothing at all has changed.
#![cfg(unix)]

use std::fs;

use crate::harness::*;

const STUDY: &str = "[params]\nk = 1
[stage.raw]\nkind = 'read'\npath = 'part_*.csv'\nschema = 'schema.toml'
[stage.total]\nkind = 'summarize'\ninput = 'raw'\nstatistics = { total = '${k} * sum(x)' }
[stage.script]\nkind = 'command'\nrun = ['sh', '-c', 'cat $0 > copy.txt || true', 'later']\noutputs = ['copy.txt']\n";
const TOTAL: &str = "results/study/total.data.csv";

/// What the run prints, without its time.
fn run(project: &Project) -> String {
    let printed = project.pipeline(&["run", SPEC]).succeeds().stdout;
    let (before, after) = printed.split_once(" in ").unwrap();
    before.to_owned() + after.split_once(':').unwrap().1
}

#[test]
fn every_change_ends_the_shortcut() {
    type Change = fn(&Project);
    let changes: [(Change, f64, &str); 10] = [
        (|project| project.edit("part_a.csv", "2", "7"), 8.0, "2 ran"),
        (|project| project.write("part_b.csv", "x\n4\n"), 7.0, "2 ran"),
        (|project| project.edit("schema.toml", "1", "2"), 6.0, "2 ran"),
        (|project| project.edit(SPEC, "k = 1", "k = 3"), 9.0, "1 ran"),
        (|project| project.write("later", "now"), 3.0, "1 ran"),
        (|project| project.edit(TOTAL, "3", "5"), 3.0, "0 ran"),
        (|project| fs::remove_file(project.path(TOTAL)).unwrap(), 3.0, "0 ran"),
        (|project| drop(project.run(&["--set", "k=2"])), 3.0, "0 ran"),
        (|project| fs::remove_dir_all(project.path(".pipeline/objects")).unwrap(), 3.0, "3 ran"),
        (|project| fs::remove_dir_all(project.path(".pipeline/entries")).unwrap(), 3.0, "3 ran"),
    ];
    let projects = changes.map(|_| {
        let project = Project::new(STUDY);
        project.write("part_a.csv", "x\n1\n2\n");
        project.write("schema.toml", "[columns]\nx = { scale = 1 }\n");
        run(&project);
        project
    });
    // A file's times are trusted once it is two seconds old.
    std::thread::sleep(std::time::Duration::from_millis(2100));
    for (number, (project, (change, total, ran))) in projects.iter().zip(changes).enumerate() {
        let (printed, record) = (run(project), project.read("results/study/run.json"));
        assert_eq!((run(project), project.read("results/study/run.json")), (printed, record), "no shortcut");
        change(project);
        assert_contains(&run(project), &[ran]);
        assert_eq!(Table::parse(&project.read(TOTAL)).numbers("total"), [total], "change {number}");
    }
}
