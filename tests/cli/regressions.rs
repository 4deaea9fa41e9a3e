//! `regress`, against theory and against slower ways to the same number.

use std::fmt::Write;

use crate::harness::*;

/// The UK firms, with one `regress` stage for each name and its keys.
fn regressions(stages: &[(&str, &str)]) -> Project {
    let derive = "steps = [{ derive = { n = 'log(emp)', w = 'log(wage)', k = 'log(capital)', size = \"if(emp > 2, 'large', 'small')\" } }]";
    let stages: String = stages.iter().map(|(name, keys)| stage(name, "regress", "firms", keys)).collect();
    Project::with_data(
        shipped("pipelines/data/empluk.csv"),
        &(stage("firms", "clean", "raw", derive) + &stages),
    )
}

#[track_caller]
fn assert_same(what: &str, a: f64, b: f64) {
    assert_close(what, a, b, 1e-9 + 1e-7 * b.abs());
}

#[track_caller]
fn assert_same_term(a: &Table, a_keys: &[&str], b: &Table, b_keys: &[&str]) {
    ["estimate", "std_error", "p_value", "conf_low"]
        .iter()
        .for_each(|column| assert_same(column, a.at(a_keys, column), b.at(b_keys, column)));
}

#[test]
fn absorbing_effects_equals_a_regression_on_dummies() {
    let project = regressions(&[
        ("absorbed", "formula = 'n ~ w*k | firm + year + size'\nweights = 'capital'\nvcov = 'hetero'"),
        (
            "dummies",
            "formula = 'n ~ w*k + i(firm) + i(year, ref = 1980) + size'\nweights = 'capital'\nvcov = 'hetero'",
        ),
    ]);
    project.run(&[]);
    let (absorbed, dummies) = (project.table("absorbed"), project.table("dummies"));
    ["w", "k", "w:k"].iter().for_each(|term| assert_same_term(&absorbed, &[term], &dummies, &[term]));
    let terms = dummies.texts("term");
    assert_eq!(
        (terms[3], &terms[terms.len() - 3..]),
        ("firm::2", &["year::1984", "size::small", "const"][..])
    );
    assert!(!terms.contains(&"year::1980"));
    let (one, other) = (project.table("absorbed.residuals"), project.table("dummies.residuals"));
    for (row, n) in one.numbers("n").into_iter().enumerate().step_by(50) {
        assert_same("fitted", one.numbers("fitted")[row], other.numbers("fitted")[row]);
        assert_same("sum", one.numbers("fitted")[row] + one.numbers("residual")[row], n);
    }
}

/// The textbook figures for Grunfeld's ten firms.
#[test]
fn pooled_least_squares_and_the_test_for_effects_match_the_textbook() {
    let formulas = [
        ("pooled", "'inv ~ value + capital'"),
        ("within", "'inv ~ value + capital | firm'"),
        ("random", "'inv ~ value + capital'\nmethod = 'random-effects'"),
    ];
    let stages =
        formulas.map(|(name, keys)| stage(name, "regress", "raw", &format!("formula = {keys}"))).concat();
    let project = Project::with_data(shipped("pipelines/data/grunfeld.csv"), &stages);
    project.run(&[]);
    assert_close("value", project.table("pooled").at(&["value"], "estimate"), 0.116, 0.0005);
    assert_close("capital", project.table("pooled").at(&["capital"], "estimate"), 0.231, 0.0005);
    for (name, _) in formulas {
        let stats = project.table(&format!("{name}.stats"));
        assert_close(name, stats.stat("f_effects"), 49.18, 0.005);
        assert_eq!((stats.stat("f_effects_df1"), stats.stat("f_effects_df2")), (9.0, 188.0));
    }
}

#[test]
fn collinear_terms_are_dropped_and_reported() {
    let project = regressions(&[
        ("fit", "formula = 'n ~ w + sector + k + I(2 * w - k) + log(sector / 7) | firm'"),
        ("plain", "formula = 'n ~ w + k | firm'"),
        ("trend", "formula = 'I(3 + (year - 1980)^2) ~ year + year^2'"),
    ]);
    assert_contains(
        &project.run(&[]).field("fit", "warnings"),
        &["`sector`, `2 * w - k`, `log(sector / 7)`"],
    );
    assert_eq!(project.csv("fit", &[]), project.csv("plain", &[]));
    assert_same("a badly scaled term is kept", project.table("trend").at(&["year^2"], "estimate"), 1.0);
}

#[test]
fn singletons_go_repeatedly_and_every_lost_row_is_accounted_for() {
    // Year 5 is alone; without it, so is firm 3's other row; and then year 4's.
    let csv = "firm,year,x,y\n1,1,1,2\n1,2,3,1\n1,3,4,7\n2,1,2,2\n2,2,1,5\n2,3,9,3\n2,4,1,1\n3,4,2,2\n3,5,3,3\n4,1,,1\n4,2,0,0\n";
    let project = Project::with_data(
        csv,
        &stage(
            "fit",
            "regress",
            "raw",
            "formula = 'y ~ x | firm + year'\nwhere = 'y > 0'\ncluster = ['firm']",
        ),
    );
    let run = project.run(&[]);
    assert_eq!(
        project.csv("fit.sample", &[]),
        "reason,rows\nused,6\noutside `where`,1\nwithout `x`,1\nalone in a level of a fixed effect,3\n"
    );
    assert_contains(&run.field("fit", "headline"), &["6 rows", "errors clustered by firm (2 clusters)"]);
    assert_contains(&run.field("fit", "warnings"), &["only 2 clusters of `firm`"]);
    assert_eq!(
        project.table("fit.residuals").texts("residual").iter().filter(|cell| cell.is_empty()).count(),
        5
    );
}

#[test]
fn where_sees_lags_and_by_equals_where() {
    let project = regressions(&[
        ("late", "formula = 'n ~ lag(n) + w'\nwhere = 'year >= 1980'"),
        ("groups", "formula = 'n ~ lag(n) + w | year'\nby = ['size']\ncluster = ['firm']"),
        ("small", "formula = 'n ~ lag(n) + w | year'\nwhere = \"size == 'small'\"\ncluster = ['firm']"),
    ]);
    project.run(&[]);
    let years = project.table("firms").numbers("year");
    assert_eq!(
        project.table("late.stats").stat("n_obs"),
        years.iter().filter(|year| **year >= 1980.0).count() as f64
    );
    assert_same_term(&project.table("groups"), &["small", "w"], &project.table("small"), &["w"]);
    let (all, small) = (project.table("groups.residuals"), project.table("small.residuals"));
    assert!(
        all.texts("residual")
            .iter()
            .zip(small.texts("residual"))
            .all(|(all, small)| small.is_empty() || *all == small)
    );
}

#[test]
fn local_projections_are_regressions_of_leads() {
    let project = regressions(&[
        ("levels", "formula = 'n ~ w | firm'\nhorizons = 2"),
        ("changes", "formula = 'n ~ w | firm'\nhorizons = [-2, 2]\ncumulative = true"),
        ("lead", "formula = 'lead(n, 2) ~ w | firm'"),
        ("change", "formula = 'lead(n, 2) - lag(n) ~ w | firm'"),
    ]);
    project.run(&[]);
    assert_eq!(project.table("levels").numbers("horizon"), [0.0, 1.0, 2.0]);
    assert_same_term(&project.table("levels"), &["2", "w"], &project.table("lead"), &["w"]);
    assert_same_term(&project.table("changes"), &["2", "w"], &project.table("change"), &["w"]);
    assert_eq!(
        project.table("levels.residuals").texts("residual_2"),
        project.table("lead.residuals").texts("residual")
    );
}

#[test]
fn combinations_and_standardized_coefficients_equal_rewritten_regressions() {
    let keys = "formula = 'n ~ size*w + k'\ncluster = ['firm']\nstandardize = true\ncombinations = { small = 'w + `size::small:w`', level = 'const + 2 * k' }";
    let project = regressions(&[
        ("fit", keys),
        ("slopes", "formula = 'n ~ size + i(size, w) + I(k - 2)'\ncluster = ['firm']"),
        ("scaled", "formula = 'n / sd(n) ~ size*w + k / sd(k)'\ncluster = ['firm']"),
    ]);
    project.run(&[]);
    assert_same_term(
        &project.table("fit.combinations"),
        &["small"],
        &project.table("slopes"),
        &["size::small:w"],
    );
    assert_same_term(&project.table("fit.combinations"), &["level"], &project.table("slopes"), &["const"]);
    assert_same_term(&project.table("fit.standardized"), &["k"], &project.table("scaled"), &["k / sd(k)"]);
}

#[test]
fn faults_name_the_variable() {
    for (code, keys, expected) in [
        (1, "formula = 'n ~ w + lag(k, 9)'", "without `lag(k, 9)`"),
        (1, "formula = 'n ~ sector | firm'", "singular: `sector`"),
        (1, "formula = 'n ~ i(year, ref = 1990)'", "unknown level `1990`"),
        (1, "formula = 'n ~ w'\nweights = 'n'", "`n` are negative"),
        (1, "formula = 'n ~ w'\ncluster = ['sector']\nwhere = 'sector == 1'", "single cluster"),
        (1, "formula = 'n ~ w'\nmethod = 'probit'", "a probit's is 0 or 1"),
        (1, "formula = 'emp > 2 ~ w + n + k'\nmethod = 'probit'", "perfect prediction by `n`"),
        (
            1,
            "formula = 'emp > 2 ~ w + (emp > 50) + k'\nmethod = 'probit'",
            "perfect prediction by `emp > 50`",
        ),
        (1, "formula = 'n ~ k + I(w * 1e160)'", "too large to square"),
        (1, "formula = 'n * 1e160 ~ w'", "too large to square"),
        (1, "formula = 'n ~ w + sector | firm'\ncombinations = { a = 'sector' }", "dropped as collinear"),
        (2, "formula = 'n ~ w'\ncombinations = { a = 'w * mean(w)' }", "`mean(w)` is a statistic"),
        (2, "formula = 'n ~ w'\nhorizons = [-1, 0]\ncumulative = true", "leave -1 out"),
        (2, "formula = 'n ~ w | frim'", "did you mean `firm`?"),
        (2, "formula = 'n ~ w + k'\ncombinations = { sum = 'w + kk' }", "did you mean `k`?"),
        (2, "formula = 'n ~ w'\ntau = 0.3", "method = \"quantile\""),
        (2, "formula = 'n ~ w | year'\nmethod = 'random-effects'", "i(year)"),
    ] {
        regressions(&[("fit", keys)]).try_run(&[]).fails(code, &[expected, "study.toml:"]);
    }
}

/// Firms in 30 sectors over 10 years. `y` has quantiles 1 + 2x + (1 + x) z, and `ill` is a probit in x.
fn simulated(firms: usize) -> String {
    let (mut random, mut csv) = (Random::new(1), "firm,year,sector,x,y,ill\n".to_owned());
    for (firm, year) in (0..firms).flat_map(|firm| (0..10).map(move |year| (firm, year))) {
        let (x, effect) = (random.uniform(), ((firm % 30 * 7 + year * 3) % 11) as f64 / 10.0 - 0.5);
        let ill = firm % 30 + year > 0 && 0.8 * x + effect + random.normal() > 0.0;
        writeln!(
            csv,
            "{firm},{year},{},{x},{},{}",
            firm % 30,
            1.0 + 2.0 * x + (1.0 + x) * random.normal(),
            u8::from(ill)
        )
        .unwrap();
    }
    csv
}

#[test]
fn a_probit_takes_hundreds_of_dummies_and_drops_the_cells_that_never_vary() {
    let stages = stage("effects", "regress", "raw", "formula = 'ill ~ x | sector^year'\nmethod = 'probit'")
        + &stage(
            "dummies",
            "regress",
            "raw",
            "formula = 'ill ~ x + i(sector^year)'\nmethod = 'probit'\nwhere = 'sector + year > 0'",
        );
    let project = Project::with_data(simulated(9000), &stages);
    assert_contains(
        &project.run(&[]).field("effects", "notes"),
        &["300 rows in a level of a fixed effect whose outcome never varies"],
    );
    let effects = project.table("effects");
    assert_close("x", effects.at(&["x"], "estimate"), 0.8, 3.0 * effects.at(&["x"], "std_error"));
    assert_same_term(&effects, &["x"], &project.table("dummies"), &["x"]);
    assert_same_term(
        &project.table("effects.marginal_effects"),
        &["x"],
        &project.table("dummies.marginal_effects"),
        &["x"],
    );
}

#[test]
fn quantile_regression_recovers_a_location_scale_model() {
    let keys = "formula = 'y ~ x'\nmethod = 'quantile'\ntau = [0.025, 0.5, 0.975]";
    let stages = stage("fit", "regress", "raw", keys)
        + &stage("clustered", "regress", "raw", &format!("{keys}\ncluster = ['firm']"));
    let project = Project::with_data(simulated(4000), &stages);
    project.run(&[]);
    let (fit, clustered) = (project.table("fit"), project.table("clustered"));
    for (tau, z) in [("0.025", -1.959964), ("0.5", 0.0), ("0.975", 1.959964)] {
        for (term, truth) in [("x", 2.0 + z), ("const", 1.0 + z)] {
            let error = fit.at(&[tau, term], "std_error");
            assert_close(format!("{term} at {tau}"), fit.at(&[tau, term], "estimate"), truth, 3.0 * error);
            assert_close("independent rows", clustered.at(&[tau, term], "std_error") / error, 1.0, 0.2);
        }
    }
}

/// The slow, obvious method: some best line passes through two of the points.
#[test]
fn quantile_regression_finds_the_best_line_among_many_ties() {
    let mut random = Random::new(2);
    let groups: Vec<Vec<[f64; 3]>> = (0..40)
        .map(|_| (0..25).map(|_| [4, 5, 3].map(|values| random.below(values) as f64)).collect())
        .collect();
    let rows = groups.iter().enumerate().flat_map(|(firm, points)| {
        points.iter().enumerate().map(move |(year, [x, y, w])| format!("{firm},{year},{x},{y},{w}\n"))
    });
    let keys = "formula = 'y ~ x'\nmethod = 'quantile'\ntau = 0.4\nweights = 'w + 1'\nby = ['firm']";
    let project = Project::with_data(
        "firm,year,x,y,w\n".to_owned() + &rows.collect::<String>(),
        &stage("fit", "regress", "raw", keys),
    );
    project.run(&[]);
    let fit = project.table("fit");
    for (firm, points) in groups.iter().enumerate() {
        let loss = |a: f64, b: f64| {
            points
                .iter()
                .map(|[x, y, w]| (w + 1.0) * (0.4 * (y - a - b * x)).max(-0.6 * (y - a - b * x)))
                .sum::<f64>()
        };
        let lines = points.iter().flat_map(|p| {
            points.iter().filter(|q| q[0] > p[0]).map(move |q| (p, (q[1] - p[1]) / (q[0] - p[0])))
        });
        let best = lines.map(|(p, slope)| loss(p[1] - slope * p[0], slope)).fold(f64::MAX, f64::min);
        let [a, b] = ["const", "x"].map(|term| fit.at(&[&firm.to_string(), term], "estimate"));
        assert_close(firm, loss(a, b), best, 1e-8);
    }
}

#[test]
fn doubtful_results_get_warnings() {
    let cases = [
        ("undefined", "formula = 'n ~ k'\ncombinations = { a = 'log(-k)' }", "`a` is undefined"),
        ("overflow", "formula = 'n * 1e100 ~ I(k * 1e100)'\nvcov = 'hetero'", "overflows"),
        ("iid", "formula = 'n ~ k | firm'\nmethod = 'quantile'\nvcov = 'iid'", "too small"),
        ("nid", "formula = 'n ~ k | firm'\nmethod = 'quantile'\nvcov = 'hetero'", "too small"),
        (
            "outlier",
            "formula = 'n ~ if(firm == 1 and year == 1980, 1e10, k)'\nmethod = 'quantile'",
            "one row has",
        ),
    ];
    let run = regressions(&cases.map(|(name, keys, _)| (name, keys))).run(&[]);
    cases.iter().for_each(|(name, _, expected)| assert_contains(&run.field(name, "warnings"), &[expected]));
    assert!(!run.field("outlier", "warnings").contains("ties"));
}

#[test]
fn a_column_may_not_share_its_name_with_another_term() {
    let data = "firm,year,y,w,log(w),const,y:w\n1,1,1,2,3,4,1\n1,2,5,3,1,2,7\n1,3,2,7,4,9,2\n";
    for formula in ["y ~ log(w) + `log(w)`", "`log(w)` ~ log(w)", "y ~ const", "y ~ y:w + `y:w`"] {
        Project::with_data(data, &stage("fit", "regress", "raw", &format!("formula = '{formula}'")))
            .try_run(&[])
            .fails(2, &["give the column another name"]);
    }
    Project::with_data(data, &stage("fit", "regress", "raw", "formula = 'y ~ const + `log(w)` - 1'"))
        .run(&[]);
}

/// A row that is predicted with certainty adds nothing to the likelihood.
#[test]
fn a_probit_ignores_an_outlier_that_it_predicts() {
    let row = "firm == 1 and year == 1980";
    let keys = |x: &str| format!("formula = 'emp > 2 ~ w + if({row}, {x}, k)'\nmethod = 'probit'");
    let without = format!("{}\nwhere = 'not ({row})'", keys("0"));
    let project = regressions(&[("without", &without), ("far", &keys("1e6")), ("farther", &keys("1e12"))]);
    project.run(&[]);
    for (name, column) in [("far", "estimate"), ("farther", "estimate"), ("farther", "std_error")] {
        let (actual, expected) =
            (project.table(name).numbers(column), project.table("without").numbers(column));
        actual.into_iter().zip(expected).for_each(|(a, b)| assert_same(name, a, b));
    }
}

/// Only the side of the fit that a row is on matters.
#[test]
fn quantiles_do_not_depend_on_how_far_an_outlier_is() {
    let keys = |y: &str| {
        format!(
            "formula = 'if(firm == 1 and year == 1980, {y}, n) ~ w + k'\nmethod = 'quantile'\ncluster = ['firm']"
        )
    };
    let project = regressions(&[("near", &keys("100")), ("far", &keys("1e14"))]);
    project.run(&[]);
    for term in ["w", "k", "const"] {
        assert_same_term(&project.table("far"), &[term], &project.table("near"), &[term]);
    }
}

#[test]
fn quantile_errors_with_fixed_effects_match_the_spread_of_estimates() {
    let (mut random, mut csv) = (Random::new(4), "firm,year,draw,x,y\n".to_owned());
    for firm in 0..100 * 50 {
        let effect = random.normal();
        for year in 0..7 {
            let x = random.normal();
            writeln!(csv, "{firm},{year},{},{x},{}", firm / 50, x + effect + random.normal()).unwrap();
        }
    }
    let keys = "formula = 'y ~ x | firm'\nmethod = 'quantile'\nby = ['draw']";
    let project = Project::with_data(csv, &stage("fit", "regress", "raw", keys));
    project.run(&[]);
    let fit = project.table("fit");
    let squares: Vec<f64> = fit.numbers("estimate").iter().map(|b| (b - 1.0).powi(2)).collect();
    assert_close("errors over spread", mean(&fit.numbers("std_error")) / mean(&squares).sqrt(), 1.0, 0.3);
}
