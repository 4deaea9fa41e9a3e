//! The manual's commands run, and the output, scorecards and code that it quotes are the real ones.

use std::path::Path;

use crate::documents::code_blocks;
use crate::harness::*;

/// The words of a text without its durations, such as `30 ms`, so that neither layout nor speed matters.
fn words(text: &str) -> String {
    let mut kept: Vec<&str> = Vec::new();
    for word in text.split_whitespace() {
        let is_unit = ["ms", "s"].contains(&word.trim_end_matches(':'));
        if is_unit && kept.last().is_some_and(|last| last.parse::<f64>().is_ok()) {
            kept.pop();
        } else {
            kept.push(word);
        }
    }
    kept.join(" ")
}

/// Checks that `original` has the parts of `quote` in order, where `gap` stands for what is left out.
#[track_caller]
fn assert_quotes(quote: &str, gap: &str, original: &str) {
    let whole = words(original);
    let mut rest = whole.as_str();
    for part in quote.split(gap).map(words) {
        let Some((_, after)) = rest.split_once(part.as_str()) else {
            panic!("the manual quotes {part:?}, which is not in:\n{original}");
        };
        rest = after;
    }
}

/// The words of a command line, without its comment.
fn arguments(line: &str) -> Vec<&str> {
    line.split_whitespace().take_while(|word| *word != "#").collect()
}

/// A project with these shipped studies, laid out as in the repository.
fn clone_of(studies: &[&str]) -> Project {
    let project = Project::new("");
    for study in studies {
        project.pipeline(&["init", study]).succeeds();
    }
    project
}

/// Checks that a study's page has every row of its scorecard, to the four digits that `run` prints.
fn assert_page_has_scorecard(project: &Project, study: &str) {
    let page = shipped(&format!("docs/{study}.md"));
    let run = project.pipeline(&["run", &format!("pipelines/{study}.toml"), "--json"]).succeeds().json();
    let rows = run["scorecard"].as_array().unwrap();
    assert!(!rows.is_empty());
    for row in rows {
        let start = format!("| {} | ", row["label"].as_str().unwrap());
        let line = page.lines().find_map(|line| line.strip_prefix(start.as_str()));
        let cells: Vec<&str> =
            line.unwrap_or_else(|| panic!("docs/{study}.md lacks {row}")).split(" | ").collect();
        for (cell, key) in cells.iter().zip(["published", "computed"]) {
            let (shown, actual) = (cell.trim_end_matches(" (synthetic)"), row[key].as_f64().unwrap());
            assert_close(
                format!("{study} {start}{key}"),
                shown.parse().unwrap(),
                actual,
                1e-3 * actual.abs(),
            );
        }
        assert_contains(cells[2], &[row["verdict"].as_str().unwrap()]);
    }
}

/// Every command runs as it is shown, but for these:
///
/// - `cargo run` is this build of the program, and `cargo test` is what is running.
/// - The user's `accounts.csv` is 4,000 firms of the synthetic stand-in.
/// - The command for a cluster builds only the stage `accounts`. That checks its options and its whole spec, and
///   submits no job, since the stage is light.
#[test]
fn the_readmes_commands_run() {
    let project = clone_of(&["spain", "collateral"]);
    let few = ["pipelines/spain.toml", "synthetic", "--set", "firms=4000", "--cache", "elsewhere"];
    project.pipeline(&[&["run"], &few[..]].concat()).succeeds();
    project.pipeline(&[&["show"], &few[..], &["-o", "accounts.csv"]].concat()).succeeds();

    let mut printed = String::new();
    for line in code_blocks("README.md", "console").concat().lines() {
        let command = match arguments(line).as_slice() {
            ["cargo", "test"] => continue,
            ["pipeline", rest @ ..] if rest.contains(&"slurm") => [rest, &["accounts"][..]].concat(),
            ["pipeline", rest @ ..] | ["cargo", "run", "--release", "--", rest @ ..] => rest.to_vec(),
            _ => panic!("this test cannot run `{line}`"),
        };
        printed += &project.pipeline(&command).succeeds().stdout;
    }
    assert_contains(&printed, &[": 1 ran", "theta: 0.81 -> 0.6", "spain-replication.zip"]);
    assert!(project.path("pipelines/results/spain/report.html").is_file());
    project.pipeline(&["check", "my-study/pipelines/spain-1983.toml"]).succeeds();
    // Here, because its results are now cached.
    assert_page_has_scorecard(&project, "spain");
}

/// Follows the page block by block: `toml` is added to the spec, `diff` edits it, `console` runs, and `text` quotes
/// the last command's output. A command must succeed unless its comment says that it fails.
#[test]
fn the_tutorial_is_true() {
    let (page, data) = (shipped("docs/tutorial.md"), shipped("docs/tutorial/accounts.csv"));
    let project = Project::new("");
    project.write("accounts.csv", &data);
    let mut printed = String::new();
    for block in page.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("csv", quote) => assert_quotes(quote, "...", &data),
            ("toml", stages) => project.write(SPEC, project.read(SPEC) + stages),
            ("diff", change) => {
                let (from, to) = change.trim_end().split_once("\n+").unwrap();
                project.edit(SPEC, from.strip_prefix('-').unwrap(), to);
            }
            ("console", lines) => {
                for line in lines.lines() {
                    let output = project.pipeline(&arguments(line.strip_prefix("pipeline ").unwrap()));
                    printed = output.stdout + &output.stderr;
                    assert_eq!(output.code != 0, line.ends_with("# fails"), "{line}\n{printed}");
                }
            }
            ("text", quote) => assert_quotes(quote, "...", &printed),
            (language, _) => panic!("this test cannot follow a block of `{language}`"),
        }
    }
    assert_contains(&page, &[project.read("results/study/employment.md").trim_end()]);
    assert!(project.path("results/study/employment.tex").is_file());
}

#[test]
fn the_pages_of_the_studies_on_real_firms_have_their_scorecards() {
    let studies = ["arellano-bond", "spain-1983"];
    let project = clone_of(&studies);
    studies.iter().for_each(|study| assert_page_has_scorecard(&project, study));
}

#[test]
#[ignore = "slow"]
fn slowly_the_pages_of_the_crisis_studies_have_their_scorecards() {
    let studies = ["compustat", "sabi"];
    let project = clone_of(&studies);
    studies.iter().for_each(|study| assert_page_has_scorecard(&project, study));
}

#[test]
fn every_shipped_spec_has_a_page_that_the_readme_lists() {
    let readme = shipped("README.md");
    let links = readme.split("](").filter_map(|rest| rest.split(')').next());
    let pages: String =
        links.filter(|link| link.starts_with("docs/") && link.ends_with(".md")).map(shipped).collect();
    for file in std::fs::read_dir(Path::new(ROOT).join("pipelines")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        let has_page = pages.contains(&format!("(../pipelines/{name})"));
        assert!(has_page || !name.ends_with(".toml"), "no page describes {name}");
    }
}

/// Each block names its file in its first line.
#[test]
fn the_architecture_quotes_the_source() {
    let blocks = code_blocks("docs/architecture.md", "rust");
    assert!(!blocks.is_empty());
    for block in blocks {
        let (file, quote) = block.strip_prefix("// ").unwrap().split_once('\n').unwrap();
        assert_quotes(quote, "// ...", &shipped(file));
    }
}
