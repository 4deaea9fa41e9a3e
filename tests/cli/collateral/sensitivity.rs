//! Grids, Halton draws and controlled binned means.

use super::*;
use crate::harness::*;

fn varying(keys: &str) -> Project {
    Project::new(&(solve("base", &format!("{TINY}, s = 0.4")) + &stage("draws", "sensitivity", "base", keys)))
}

#[test]
fn each_row_equals_solving_its_economy() {
    for (keys, rows, row, parameters) in [
        ("each = { s = { from = 0, to = 1, points = 11 }, e = [0.05, 0.2] }", 13, "4", "s = 0.3"),
        ("each = { s = [0.1], e = [0.05, 0.2] }", 3, "3", "s = 0.4, e = 0.2"),
        (
            "grid = { s = [0.1, 0.2], e = [0.05, 0.1, 0.2] }\nparameters = { c = 0.02 }",
            6,
            "4",
            "s = 0.2, e = 0.05, c = 0.02",
        ),
        // The third Halton point is (3/4, 1/9).
        ("ranges = { s = [0, 1], h = [0, 2.25] }\ndraws = 5", 5, "3", "s = 0.75, h = 0.25"),
    ] {
        let project = varying(&format!("{keys}\n{}", solve("direct", &format!("{TINY}, {parameters}"))));
        project.run(&[]);
        let (draws, direct) = (project.table("draws"), project.table("direct"));
        assert_eq!(draws.rows.len(), rows);
        for moment in ["beta", "net_leverage", "tfp_loss"] {
            assert_eq!(draws.at(&[row], moment), direct.stat(moment), "{keys}");
        }
    }
}

#[test]
fn it_takes_any_model() {
    let project = Project::new(
        "[stage.draws]\nkind = 'sensitivity'\nmodel = 'firm-dynamics'\nparameters = { grid_step = 0.16 }\neach = { theta = [0.2, 0.5, 0.8] }",
    );
    project.run(&[]);
    let draws = project.table("draws");
    assert!(draws.numbers("leverage").is_sorted_by(|a, b| a < b), "more collateral, more debt");
    assert_eq!(draws.numbers("baseline"), [0.81; 3]);
}

#[test]
fn a_point_without_a_solution_keeps_its_row() {
    let project = varying("each = { nk = [30, 1, 50] }");
    assert_contains(
        &project.run(&[]).field("draws", "warnings"),
        &["no solution at 1 of 3 draws, such as draw 2"],
    );
    let draws = project.table("draws");
    assert_eq!(draws.texts("capital_points"), ["30", "", "50"]);
    assert_contains(draws.texts("problem")[1], &["one point"]);
    varying("each = { nk = [1] }").try_run(&[]).fails(1, &["no draw has a solution", "one point"]);
}

#[test]
fn settings_that_cannot_work_are_refused() {
    for (keys, text) in [
        ("", "exactly one of `each`, `grid` and `ranges`"),
        ("each = { s = [0.1] }\nmodel = 'collateral'", "exactly one of `model`, `input` and `table`"),
        ("each = { sigmma = [0.1] }", "did you mean `sigma`"),
        ("each = { s = { from = -1, to = 1, points = 3 } }", "`s` is -1"),
        ("each = { s = { from = 0, to = 1, points = 0 } }", "`points` is 0"),
        ("grid = { s = [] }", "has no values"),
        ("grid = { s = [0.1] }\nparameters = { s = 0.2 }", "varies in `grid`"),
        ("ranges = { s = [0.1, 0.2] }", "`draws`"),
        ("ranges = { s = [0.2, 0.1] }\ndraws = 3", "not [low, high]"),
        ("ranges = { s = [0.1, 0.2] }\ndraws = 3\noutcomes = ['betta']", "did you mean `beta`"),
    ] {
        varying(keys).pipeline(&["check", SPEC]).fails(2, &[text]);
    }
    varying("ranges = { s = [0.1, 0.2] }\ndraws = 5\noutcomes = ['beta']")
        .try_run(&[])
        .fails(1, &["5 draws cannot fit", "fewer `bins`"]);
}

/// x and w are correlated, so plain means of y in the bins of x would take up the effect of w.
#[test]
fn binned_means_equal_a_regression_on_dummies() {
    let mut random = Random::new(5);
    let row = |firm: usize| {
        let x = random.normal();
        let w = x + random.normal();
        format!(
            "{firm},1,{x},{w},{}\n",
            if firm == 0 { f64::NAN } else { x * x + 3.0 * w + x * random.normal() }
        )
        .replace("NaN", "")
    };
    let csv = "firm,year,x,w,y\n".to_owned() + &(0..301).map(row).collect::<String>();
    let stages = [
        "[stage.means]\nkind = 'sensitivity'\ntable = 'raw'\noutcomes = ['y']\nover = ['x', 'w']\nbins = 3\n"
            .to_owned(),
        stage(
            "cut",
            "clean",
            "raw",
            "steps = [{ keep = 'not missing(y)' }, { derive = { a = 'ntile(x, 3)', b = 'ntile(w, 3)' } }]",
        ),
        // With the other dummies centred, each coefficient is the prediction at their means.
        stage(
            "fit",
            "regress",
            "cut",
            "formula = 'y ~ 0 + i(a) + I((b == 2) - 1 / 3) + I((b == 3) - 1 / 3)'\nvcov = 'hetero'",
        ),
        stage("centres", "summarize", "cut", "statistics = { value = 'mean(x)' }\nby = ['a']"),
    ];
    let project = Project::with_data(csv, &stages.concat());
    assert_contains(&project.run(&[]).field("means", "notes"), &["leaves out 1 draw"]);
    let (means, fit) = (project.table("means"), project.table("fit"));
    for bin in ["1", "2", "3"] {
        for column in ["estimate", "std_error"] {
            assert_close(
                column,
                means.at(&["y", "x", bin], column),
                fit.at(&[&format!("a::{bin}")], column),
                1e-10,
            );
        }
        assert_close(
            "value",
            means.at(&["y", "x", bin], "value"),
            project.table("centres").at(&[bin], "value"),
            1e-12,
        );
    }
}
