//! Parameters, references, `--set`, `extends` and the scorecard.

use crate::harness::*;

const STAGES: &str = "
[params]
floor = 0
columns = ['x']
[stage.kept]
kind = 'clean'
input = 'raw'
steps = [{ keep = 'x > ${floor}' }]
[stage.sizes]
kind = 'summarize'
input = 'kept'
variables = '${columns}'
";

fn rows(project: &Project, arguments: &[&str]) -> f64 {
    project.run(arguments);
    Table::parse(&project.csv("sizes", arguments)).at(&["x"], "n")
}

#[test]
fn set_changes_parameters_and_any_key() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    assert_eq!(rows(&project, &[]), 7.0);
    assert_eq!(rows(&project, &["--set", "floor=4.5"]), 3.0);
    assert_eq!(rows(&project, &["--set", "floor=.5", "--set", "columns=['y', 'x']"]), 7.0);
    assert_eq!(rows(&project, &["--set", "stage.sizes.where=sector == 'a'"]), 4.0);
    assert_eq!(rows(&project, &["--set", "stage.kept.steps.0.keep=x < ${floor}"]), 1.0);
}

#[test]
fn paths_start_from_where_they_are_written() {
    let project = Project::new("[pipeline]\nextends = 'base/base.toml'");
    project.write("base/base.toml", "[params]\ndata = 'a.csv'\n[stage.raw]\nkind = 'read'\npath = '${data}'");
    project.write("base/a.csv", "x\n1");
    project.write("a.csv", "x\n2");
    project.write("2020", "x\n3");
    for (arguments, expected) in
        [(&[][..], "x\n1\n"), (&["--set", "data=a.csv"], "x\n2\n"), (&["--set", "data=2020"], "x\n3\n")]
    {
        project.run(arguments);
        assert_eq!(project.csv("raw", arguments), expected);
    }
}

#[test]
fn references_make_edges_and_carry_exact_numbers() {
    let stages = "
[stage.late]
kind = 'clean'
input = 'raw'
steps = [{ derive = { square = '${early.data.b.low}^2', third = '${one.data.third}', text = \"'$${x}'\" } }]
[stage.early]
kind = 'summarize'
input = 'raw'
by = ['sector']
statistics = { low = 'min(x)', high = 'max(x)' }
[stage.one]
kind = 'summarize'
input = 'raw'
statistics = { third = 'max(x) / 24', rows = 'count()' }
";
    let project = Project::with_data(SMALL_PANEL, stages);
    assert_eq!(project.ran(&["late"]).len(), 4);
    let late = project.table("late");
    assert_eq!(
        (late.numbers("square")[0], late.numbers("third")[0], late.texts("text")[0]),
        (1.0, 1.0 / 3.0, "${x}")
    );
    project.edit(SPEC, "high = 'max(x)'", "high = 'max(y)'");
    assert_eq!(project.ran(&[]), ["early"], "only the value that is used counts");
    project.edit(SPEC, "data.b.low", "data.b");
    project.try_run(&[]).fails(1, &["several values", "`low`, `high`"]);
}

#[test]
fn extends_merges_key_by_key_and_a_new_kind_replaces() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.edit(
        SPEC,
        "variables = '${columns}'",
        "statistics = { a = 'max(x)', b = 'min(x)' }\nwhere = 'firm == 1'",
    );
    project.run(&[]);
    project.write("base.toml", project.read(SPEC));
    project.write(SPEC, "[pipeline]\nextends = 'base.toml'\n[params]\nfloor = 1\n[stage.sizes]\nstatistics = { b = 'count()' }");
    assert_eq!(project.ran(&[]), ["kept", "sizes"], "two specs share work");
    assert_eq!(project.csv("sizes", &[]), "a,b\n4,2\n");
    project.edit(SPEC, "[stage.sizes]", "[stage.sizes]\nunset = ['where', 'statistics.a']");
    project.run(&[]);
    assert_eq!(project.csv("sizes", &[]), "b\n6\n");
    project.write(
        SPEC,
        "[pipeline]\nextends = 'base.toml'\n[stage.sizes]\nkind = 'clean'\ninput = 'raw'\nsteps = []",
    );
    project.run(&[]);
    assert_eq!(project.table("sizes").rows.len(), 8);
}

#[test]
fn the_scorecard_gives_a_verdict_for_each_row() {
    let row = |label: &str, published: f64, more: &str| {
        format!(
            "[[expect]]\nlabel = '{label}'\nvalue = '${{sizes.data.x.max}}'\npublished = {published}\ntolerance = 0.1\n{more}\n"
        )
    };
    let rows = [
        row("near", 8.05, ""),
        row("known", 9.0, "known_gap = 'other data'"),
        row("far", 7.0, "synthetic_gap = 'made up'"),
    ];
    let project = Project::with_data(SMALL_PANEL, &format!("{STAGES}{}", rows.concat()));
    let scorecard = project.run(&[]).json()["scorecard"].clone();
    assert_eq!(
        [0, 1, 2].map(|row| scorecard[row]["verdict"].as_str().unwrap()),
        ["matches", "known gap", "differs"]
    );
    assert_eq!(scorecard[2]["computed"], 8.0);
    assert_contains(
        &project.pipeline(&["run", SPEC]).succeeds().stdout,
        &["1 of 3 within tolerance", "DIFFERS", "[1] other data", "results/study"],
    );
    project.try_run(&["--strict"]).fails(1, &["far"]);
    project.edit(SPEC, "synthetic_gap", "known_gap");
    project.run(&["--strict"]);
}

#[test]
fn a_spec_saved_on_windows_is_the_same_spec() {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    project.run(&[]);
    let text = format!("\u{FEFF}# García\n{}", project.read(SPEC)).replace('\n', "\r\n");
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        project.write(SPEC, bytes);
        assert_eq!(project.run(&[]).stages("cached").len(), 3);
    }
}
