//! Writing a large study briefly: `like`, keys of a parameter, scorecard groups, stacking and arranging.

use crate::harness::*;

const SIZES: &str =
    "[stage.all]\nkind = 'summarize'\ninput = 'raw'\nwhy = 'the model'\nwhere = 'x > 0'\nby = ['sector']
    statistics = { n = 'count()', top = 'max(x)' }\n";

#[test]
fn a_stage_like_another_takes_its_keys_and_its_changes() {
    let project = Project::with_data(
        SMALL_PANEL,
        &format!(
            "[stage.third]\nlike = 'second'\nunset = ['where']\n{SIZES}[stage.second]\nlike = 'all'\nunset = ['by']\nstatistics.n = 'sum(x)'"
        ),
    );
    project.run(&[]);
    assert_eq!([project.csv("second", &[]), project.csv("third", &[])], ["n,top\n29,8\n", "n,top\n28,8\n"]);
    let set = ["--set", "stage.third.statistics.n=count()", "--set", "stage.all.statistics.top=min(x)"];
    project.run(&set);
    assert_eq!(project.csv("third", &set), "n,top\n8,-1\n");

    project.write(
        "child.toml",
        format!("[pipeline]\nextends = '{SPEC}'\n[stage.second]\nunset = ['statistics.top']"),
    );
    project.pipeline(&["run", "child.toml"]).succeeds();
    assert_eq!(project.pipeline(&["show", "child.toml", "third", "--format", "csv"]).stdout, "n\n28\n");

    for (from, to, error) in [
        ("like = 'all'", "like = 'al'", "did you mean `all`"),
        ("like = 'all'", "like = 'third'", "cycle"),
        ("unset = ['by']", "unset = ['bye']", "inherited key `bye`"),
    ] {
        project.edit(SPEC, from, to);
        project.pipeline(&["check", SPEC]).fails(2, &[error, "study.toml:"]);
        project.edit(SPEC, to, from);
    }
}

#[test]
fn a_swept_table_sets_several_keys_and_a_group_shares_its_own() {
    let stages = [
        &stage("each", "summarize", "raw", "where = '${case.rows}'\nstatistics.n = '${case.what}'"),
        "for_each.case = { low = { rows = 'x < 3', what = 'count()' }, high = { rows = 'x >= 3', what = 'sum(x)' } }\n",
        &stage("both", "collect", "each", ""),
        "[[expect]]\nlabel = 'Sizes'\ntolerance = 0.5\nrows = [
            { label = 'low', value = '${both.data.low}', published = 3.4 },
            { label = 'high', value = '${both.data.high}', published = 26.4, tolerance = 0.1, known_gap = 'rounded' }]",
    ];
    let project = Project::with_data(SMALL_PANEL, &stages.concat());
    let scorecard = project.run(&["--strict"]).json()["scorecard"].clone();
    let row =
        |row: usize| ["label", "computed", "verdict"].map(|key| scorecard[row][key].to_string()).join(" ");
    assert_eq!([row(0), row(1)], [r#""Sizes: low" 3.0 "matches""#, r#""Sizes: high" 26.0 "known gap""#]);
    project.edit(SPEC, "case.rows", "case.row");
    project.pipeline(&["check", SPEC]).fails(2, &["did you mean `rows`"]);
}

#[test]
fn stages_are_stacked_under_labels_and_spread_into_a_table() {
    let stages = [
        &format!("{SIZES}[stage.some]\nlike = 'all'\nwhere = 'x > ${{floor}}'\nfor_each.floor = [2, 5]\n"),
        "[stage.both]\nkind = 'collect'\ncolumn = 'sample'\ninput = { Whole = 'all', Part = 'some' }\n",
        &stage(
            "wide",
            "table",
            "both",
            "columns = ['sector', 'n']\nacross = 'coalesce(floor, 0)'\norder = ['b', 'a']",
        ),
    ];
    let project = Project::with_data(SMALL_PANEL, &stages.concat());
    project.run(&[]);
    let stacked =
        "sample,floor,sector,n,top\nWhole,,a,4,5\nWhole,,b,3,8\nPart,2,a,2,5\nPart,2,b,3,8\nPart,5,b,2,8\n";
    assert_eq!(project.csv("both", &[]), stacked);
    assert_eq!(project.csv("wide", &[]), "sector,0,2,5\nb,3,3,2\na,4,2,\n");
    project.try_run(&["--set", "stage.wide.across=sample"]).fails(1, &["two rows would fill one cell"]);
    project.try_run(&["--set", "stage.wide.order=['c']"]).fails(1, &["unknown row `c`"]);
    project.try_run(&["--set", "stage.both.column=floor"]).fails(2, &["swept name too"]);
}

#[test]
fn a_ranked_list_says_that_it_is_cut() {
    let project = Project::with_data(
        SMALL_PANEL,
        &stage("top", "table", "raw", "columns = ['x']\nsort = '-y'\nrows = 3"),
    );
    project.run(&[]);
    assert_eq!(project.csv("top", &[]), "x\n6\n2\n3\n");
    assert_contains(&project.read("results/study/top.md"), &["The first 3 of 8 rows."]);
    project.run(&["--set", "stage.top.rows=8"]);
    assert!(project.csv("top", &["--set", "stage.top.rows=8"]).ends_with("\n8\n4\n"), "missing comes last");
}

#[test]
fn a_term_splits_into_its_factor_and_its_level() {
    let steps =
        "steps = [{ derive = { factor = \"before(term, '::')\", level = \"number(after(term, '::'))\" } }]";
    let project = Project::new(&format!(
        "[stage.raw]\nkind = 'read'\npath = 'terms.csv'\n{}",
        stage("split", "clean", "raw", steps)
    ));
    project.write("terms.csv", "term\nage::12\nsector::steel\nconst\n");
    project.run(&[]);
    assert_eq!(
        project.csv("split", &[]),
        "term,factor,level\nage::12,age,12\nsector::steel,sector,\nconst,,\n"
    );
    assert_eq!(project.table("split.log").numbers("values_undefined"), [1.0]);
}
