//! What `identify` makes of a VAR: decompositions, indicators, and restrictions beyond the paper's.

use std::collections::BTreeMap;

use super::*;

const SHOCKS: [&str; 3] = ["financial", "liquidity", "productivity"];

fn identified(keys: &str) -> Project {
    with_var(
        2000,
        &(stage("shocks", "identify", "var", &format!("horizons = 2\nlevel = 0\n{keys}")) + RESTRICT),
    )
}

/// Summed over the shocks, the parts follow the VAR itself: x = A lag(x) + u, with no u where a year has none.
#[test]
fn the_parts_due_to_the_shocks_add_up_to_the_var() {
    let project = identified("historical = true");
    project.run(&[]);
    let (data, coefficients) = (project.table("shocks.data"), project.table("var"));
    let lags = NAMES.map(|i| NAMES.map(|j| coefficients.at(&[i, &format!("lag({j}, 1)")], "estimate")));
    let residuals = NAMES.map(|name| data.numbers(&format!("residual_{name}")));
    let parts = NAMES.map(|name| SHOCKS.map(|shock| data.numbers(&format!("{name}_due_to_{shock}"))));
    let (firms, years) = (data.numbers("firm"), data.numbers("year"));
    let (mut state, mut last, mut gaps) = ([0.0; 3], (-1.0, 0.0), 0);
    for row in (0..firms.len()).filter(|&row| !residuals[0][row].is_nan()) {
        let elapsed = if last.0 == firms[row] { (years[row] - last.1) as usize } else { 0 };
        state = if elapsed == 0 { [0.0; 3] } else { state };
        (0..elapsed).for_each(|_| state = lags.map(|own| (0..3).map(|j| own[j] * state[j]).sum()));
        for i in 0..3 {
            state[i] += residuals[i][row];
            assert_close(row, parts[i].iter().map(|part| part[row]).sum(), state[i], 1e-10);
        }
        (last, gaps) = ((firms[row], years[row]), gaps + usize::from(elapsed > 1));
    }
    assert!(gaps > 50);

    let variance = project.table("shocks.variance");
    for (variable, horizon) in [("b", "0"), ("l", "1"), ("y", "2")] {
        let total = |column: &str| {
            SHOCKS.iter().map(|shock| variance.at(&[shock, variable, horizon], column)).sum::<f64>()
        };
        assert_close(variable, total("median"), 1.0, 1e-12);
        assert!(total("lower") < 1.0 && total("upper") > 1.0);
    }
}

#[test]
fn indicators_mark_the_top_of_their_score_in_each_year() {
    let project = identified(
        "historical = true\nshock_bounds = true\nthreshold = 0.9\nthreshold_by = ['year']
        indicators = { low_debt = '-b', high_product = 'y - l' }",
    );
    for (estimate, shock) in [
        ("median", "shock_financial"),
        ("lower", "shock_financial_lower"),
        ("upper", "shock_financial_upper"),
    ] {
        let setting = ["--set", &format!("stage.shocks.estimate={estimate}")];
        project.run(&setting);
        let [data, cutoffs] =
            ["shocks.data", "shocks.cutoffs"].map(|table| Table::parse(&project.csv(table, &setting)));
        for (indicator, score) in
            [("constrained", shock), ("low_debt", "low_debt_score"), ("high_product", "high_product_score")]
        {
            let mut by_year: BTreeMap<&str, Vec<(f64, f64)>> = BTreeMap::new();
            for ((year, score), mark) in
                data.texts("year").into_iter().zip(data.numbers(score)).zip(data.numbers(indicator))
            {
                assert_eq!(score.is_nan(), mark.is_nan());
                by_year.entry(year).or_default().extend((!mark.is_nan()).then_some((score, mark)));
            }
            for (year, rows) in by_year.iter_mut().filter(|(_, rows)| !rows.is_empty()) {
                rows.sort_by(|a, b| b.0.total_cmp(&a.0));
                let marked = rows.len() / 10;
                assert!(
                    rows.iter().enumerate().all(|(rank, row)| row.1 == f64::from(rank < marked)),
                    "{indicator} {year}"
                );
                assert_eq!(cutoffs.at(&[year, indicator], "marked"), marked as f64);
            }
        }
        let [lower, median, upper, low_debt, product, b, l, y] = [
            "shock_financial_lower",
            "shock_financial",
            "shock_financial_upper",
            "low_debt_score",
            "high_product_score",
            "b_due_to_financial",
            "l_due_to_financial",
            "y_due_to_financial",
        ]
        .map(|name| data.numbers(name));
        for row in (0..median.len()).filter(|&row| !median[row].is_nan()) {
            assert!(lower[row] <= median[row] + 1e-12 && median[row] <= upper[row] + 1e-12);
            let gap = (low_debt[row] + b[row]).abs() + (product[row] - y[row] + l[row]).abs();
            assert_eq!(gap < 1e-12, estimate == "median", "{estimate}");
        }
    }
}

/// The true response of output to a financial shock turns positive in the second year, so the data allow either.
#[test]
fn a_sign_at_a_later_horizon_binds_there() {
    let shocks = |name: &str, later: &str| {
        stage(
            name,
            "identify",
            "var",
            &format!("horizons = 2\nrestrict.financial = ['b <= 0', 'l <= 0'{later}]"),
        )
    };
    let project =
        with_var(2000, &(shocks("free", "") + &shocks("held", ", 'lead(y, 2) >= 0', 'y + lead(y) <= 0'")));
    project.run(&[]);
    let (free, held) = (project.table("free"), project.table("held"));
    assert_eq!(held.rows.len(), 9, "the other shocks are left free, and have no rows");
    assert!(free.at(&["financial", "y", "2"], "lower") < -0.001);
    assert_eq!(["lower", "conf_low"].map(|column| held.at(&["financial", "y", "2"], column)), [0.0; 2]);
    assert!(held.at(&["financial", "y", "0"], "median") + held.at(&["financial", "y", "1"], "median") <= 0.0);
}

/// `w` has a shock of its own, so as a fourth variable it leaves the true responses inside the set.
#[test]
fn four_variables_are_searched_and_say_so() {
    let stages = stage("var", "panel-var", "raw", "variables = ['b', 'l', 'y', 'w']\ninstrument_lags = 2")
        + &stage("shocks", "identify", "var", "horizons = 1\nshock_bounds = true")
        + RESTRICT;
    let project = Project::with_data(simulated_var(5000, 4), &stages);
    let run = project.run(&["--jobs", "1"]);
    assert_eq!(run.field("shocks", "warnings"), "[]");
    assert_contains(&run.stdout, &["by SQP, checked against sampling"]);
    assert_eq!(project.table("shocks.stats").stat("exact"), 0.0);
    let responses = project.table("shocks");
    for (i, shock) in (0..9).map(|cell| (cell / 3, cell % 3)) {
        let at = |column: &str| responses.at(&[SHOCKS[shock], NAMES[i], "0"], column);
        assert!(
            [at("conf_low"), at("lower"), B[i][shock], at("upper"), at("conf_high")].is_sorted(),
            "{i} {shock}"
        );
    }
    let elsewhere = ["--cache", "other"];
    project.run(&[&elsewhere[..], &["--jobs", "3"]].concat());
    for table in ["shocks", "shocks.data", "shocks.variance"] {
        assert!(project.csv(table, &elsewhere) == project.csv(table, &[]), "{table} depends on --jobs");
    }
    project
        .try_run(&["--set", "stage.shocks.method=exact"])
        .fails(2, &["has 4 variables", "leave `method` out"]);
}

#[test]
fn an_empty_set_names_only_the_restrictions_in_conflict() {
    // Debt and labour move together, so they cannot part after every shock.
    let apart = "restrict = { one = ['b >= 0', 'l <= 0', 'y <= 0'], two = ['b >= 0', 'l <= 0'], three = ['b >= 0', 'l <= 0'] }";
    let project = with_var(2000, &stage("shocks", "identify", "var", apart));
    for method in ["exact", "search"] {
        let failure = project.try_run(&["--set", &format!("stage.shocks.method={method}")]);
        let failure = failure
            .fails(1, &["the identified set is empty", "one: b >= 0", "three: l <= 0", "drop or widen"]);
        assert!(!failure.stderr.contains("one: y <= 0"), "{}", failure.stderr);
    }
}

#[test]
fn wrong_settings_are_found_before_anything_runs() {
    let project = identified("");
    for (setting, expected) in [
        ("level=95", "such as 0.95"),
        ("threshold_by=['yaer']", "did you mean `year`"),
        ("indicators={ low = '-debt' }", "`debt`"),
        ("indicators={ low = 'lead(b)' }", "in one period"),
        ("indicators={ constrained = '-b' }", "two columns named `constrained`"),
        ("indicators={ year = '-b' }", "indexes the panel"),
        ("estimate=lowest", "`lower`"),
    ] {
        project.pipeline(&["check", SPEC, "--set", &format!("stage.shocks.{setting}")]).fails(2, &[expected]);
    }
    project.edit(SPEC, "financial ", "credit ");
    project
        .pipeline(&["check", SPEC, "--set", "stage.shocks.estimate=lower"])
        .fails(2, &["name one in `indicator`"]);
}
