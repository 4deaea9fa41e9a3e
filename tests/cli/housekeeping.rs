//! `diff`, `gc`, `run --watch` and `completions`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::harness::*;

/// The mean of x is 3.5.
fn project() -> Project {
    let moments = "moments = { shifted = 'mean(x) + ${k}', scaled = 'mean(x) * ${k}', still = 'mean(x)' }";
    Project::with_data(
        SMALL_PANEL,
        &("[params]\nk = 1\n".to_owned() + &stage("m", "moments", "raw", moments)),
    )
}

#[test]
fn diff_lists_the_settings_and_the_largest_moves_first() {
    let project = project();
    project.pipeline(&["diff", SPEC]).fails(1, &["has not been run"]);
    project.run(&[]);
    project.run(&["--set", "k=3"]);
    let difference = project.pipeline(&["diff", SPEC, "--json"]).succeeds().json();
    assert_contains(&difference["settings"].to_string(), &["mean(x) + 1 -> mean(x) + 3"]);
    let moves = difference["moves"].as_array().unwrap().iter();
    let moves: Vec<_> = moves
        .filter_map(|moved| {
            Some((moved["name"].as_str()?.strip_prefix("m.stats.")?, moved["change"].as_f64()?))
        })
        .collect();
    assert_eq!(moves, [("scaled", 7.0), ("shifted", 2.0)]);
    project.pipeline(&["diff", SPEC, "7"]).fails(2, &["there is no run 7"]);
}

#[test]
fn gc_spares_the_latest_run_of_each_study() {
    for limit in [["--older-than", "0"], ["--max-size", "1B"]] {
        let project = project();
        project.write("other.toml", project.read(SPEC).replace("k = 1", "k = 9"));
        let other = || project.pipeline(&["run", "other.toml", "--json"]).succeeds().stages("ran");
        assert_eq!(other(), ["raw", "m"]);
        project.run(&["--set", "k=2"]);
        project.run(&[]);
        let gc = |more: &[&str]| project.pipeline(&[&["gc", SPEC], more].concat()).succeeds().stdout;
        assert_contains(&gc(&[]), &["removed 0 results"]);
        assert_contains(&gc(&[limit[0], limit[1], "--dry-run"]), &["would remove 1 result "]);
        assert_contains(&gc(&limit), &["removed 1 result "]);
        assert!(project.ran(&[]).is_empty() && other().is_empty());
        assert_eq!(project.ran(&["--set", "k=2"]), ["m"]);
    }
}

#[test]
fn watch_outlives_a_mistake_and_follows_the_data() {
    let project = project();
    project.edit(SPEC, "data.csv", "data*.csv");
    let mut command = project.command(&["run", SPEC, "--watch"]);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let (lines, (sender, pauses)) =
        (BufReader::new(child.stderr.take().unwrap()).lines(), std::sync::mpsc::channel());
    std::thread::spawn(move || {
        lines
            .map_while(Result::ok)
            .filter(|line| line.contains("watching"))
            .try_for_each(|line| sender.send(line))
    });
    let pause = || pauses.recv_timeout(std::time::Duration::from_secs(30)).is_ok();
    let edits =
        [(SPEC, "k = 1", "k = = 10"), (SPEC, "k = = 10", "k = 10"), ("data.csv", "a,1,10", "a,17,10")];
    let has_followed = pause()
        && edits.iter().all(|(file, from, to)| {
            project.edit(file, from, to);
            pause()
        });
    let edited = project.read("results/study/m.stats.csv");
    project.write("data2.csv", SMALL_PANEL.lines().next().unwrap().to_owned() + "\nz,2001,a,31,10\n");
    let has_followed = has_followed && pause();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(has_followed);
    assert_eq!(Table::parse(&edited).stat("scaled"), 55.0);
    assert_close(
        "with a new file",
        Table::parse(&project.read("results/study/m.stats.csv")).stat("still"),
        (8.0 * 5.5 + 31.0) / 9.0,
        1e-12,
    );
}

#[test]
fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert_contains(
            &project().pipeline(&["completions", shell]).succeeds().stdout,
            &["verify", "keep-going"],
        );
    }
}
