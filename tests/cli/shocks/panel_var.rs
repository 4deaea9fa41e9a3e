//! The reduced form and its covariance.

use nalgebra::{DMatrix, DVector};

use super::*;

#[test]
fn the_panel_var_matches_plm_gretl_and_pydynpd() {
    let data = Random::new(1).shuffled(&shipped("pipelines/data/snmesp.csv"));
    let project =
        Project::with_data(data, &stage("var", "panel-var", "raw", "variables = ['n', 'w']\nlags = 2"));
    project.run(&[]);
    let (table, stats, reference) =
        (project.table("var"), project.table("var.stats"), reference("panel_var"));
    assert_eq!(table.texts("term")[..4], ["lag(n, 1)", "lag(w, 1)", "lag(n, 2)", "lag(w, 2)"]);
    for case in &reference["cases"].as_array().unwrap()[..2] {
        for (field, column) in [("coef", "estimate"), ("se", "std_error")] {
            for (term, expected) in case["expected"][field].as_object().unwrap() {
                let keys =
                    [case["spec"]["y"].as_str().unwrap(), &format!("lag({}, {})", &term[3..], &term[1..2])];
                assert_close(
                    format!("{keys:?} {column}"),
                    table.at(&keys, column),
                    expected.as_f64().unwrap(),
                    1e-8,
                );
            }
        }
    }
    let roots = project.table("var.roots");
    let [real, imaginary, moduli] = ["real", "imaginary", "modulus"].map(|name| roots.numbers(name));
    for (root, expected) in
        reference["onestep_var"]["companion_root_moduli"].as_array().unwrap().iter().enumerate()
    {
        assert_close("modulus", moduli[root], expected.as_f64().unwrap(), 1e-7);
        assert_close("parts", libm::hypot(real[root], imaginary[root]), moduli[root], 1e-12);
    }
    assert_eq!(stats.stat("max_root"), moduli[0]);
    // The tools count 45 instruments, with five time dummies that demeaning replaces here.
    assert_eq!(
        ["n_obs_differenced", "n_firms", "n_instruments"].map(|name| stats.stat(name)),
        [3690.0, 738.0, 40.0]
    );
}

/// Each estimate's distance from the truth in standard errors: the coefficients', and then sigma's.
fn scores(coefficients: &Table, sigma: &Table, group: &[&str]) -> Vec<f64> {
    let score = |table: &Table, keys: [&str; 2], truth: f64| {
        let keys = [group, &keys].concat();
        (table.at(&keys, "estimate") - truth) / table.at(&keys, "std_error")
    };
    let cells = || (0..9).map(|cell| (cell / 3, cell % 3));
    let of_w = (0..3).map(|i| score(coefficients, [NAMES[i], "w"], D[i]));
    let of_lags =
        cells().map(|(i, j)| score(coefficients, [NAMES[i], &format!("lag({}, 1)", NAMES[j])], A[i][j]));
    let of_sigma =
        cells().map(|(i, j)| score(sigma, [NAMES[i], NAMES[j]], (0..3).map(|k| B[i][k] * B[j][k]).sum()));
    of_w.chain(of_lags).chain(of_sigma).collect()
}

#[test]
fn a_known_var_and_its_shocks_are_recovered_from_an_unbalanced_panel() {
    let stages = stage("var", "panel-var", "raw", VAR)
        + &stage("shocks", "identify", "var", "horizons = 1")
        + RESTRICT;
    let project = Project::with_data(simulated_var(20_000, 1), &stages);
    project.run(&[]);
    let coefficients = project.table("var");
    assert!(coefficients.numbers("std_error").iter().all(|error| *error < 0.06));
    let scores = scores(&coefficients, &project.table("var.sigma"), &[]);
    assert!(scores.iter().all(|score| score.abs() < 3.5), "{scores:?}");

    let responses = project.table("shocks");
    for (shock, name) in ["financial", "liquidity", "productivity"].iter().enumerate() {
        for (i, variable) in NAMES.iter().enumerate() {
            for (horizon, truth) in [("0", B[i][shock]), ("1", (0..3).map(|j| A[i][j] * B[j][shock]).sum())] {
                let [lower, median, upper] = ["lower", "median", "upper"]
                    .map(|column| responses.at(&[name, variable, horizon], column));
                assert!(
                    lower < truth && truth < upper && lower <= median && median <= upper,
                    "{name} {variable} {horizon}"
                );
                let [low, high] =
                    ["conf_low", "conf_high"].map(|column| responses.at(&[name, variable, horizon], column));
                assert!(
                    low <= lower && upper <= high && low < high && high - low < 1.5 * (upper - lower) + 0.1
                );
            }
        }
    }
    let data = project.table("shocks.data");
    // Removing a firm's mean from about six rows caps the correlation near the root of 5/6.
    assert!(correlation(&data.numbers("shock_financial"), &data.numbers("financial")) > 0.89);
    let marked: Vec<f64> = data.numbers("constrained").into_iter().filter(|x| !x.is_nan()).collect();
    assert_close("share constrained", mean(&marked), 0.25, 1e-4);
    assert_eq!(marked.len() as f64, project.table("var.stats").stat("n_obs"));
}

/// Forty independent samples, as the groups of one panel: scores should have variance 1.
#[test]
fn standard_errors_match_the_spread_of_estimates() {
    let stages = stage("parts", "clean", "raw", "steps = [{ derive = { part = 'floor(firm / 1000)' } }]")
        + &stage("var", "panel-var", "parts", &format!("{VAR}\ninstrument_lags = 2\nby = ['part']"))
        + &stage("one", "panel-var", "parts", &format!("{VAR}\ninstrument_lags = 2\nwhere = 'part == 7'"))
        + &stage("shocks", "identify", "var", "horizons = 0\nrestrict = { financial = ['b <= 0'] }")
        + &stage("own", "identify", "one", "horizons = 0\nrestrict = { financial = ['b <= 0'] }");
    let project = Project::with_data(simulated_var(40_000, 2), &stages);
    project.run(&[]);
    let (coefficients, sigma) = (project.table("var"), project.table("var.sigma"));
    let scores: Vec<Vec<f64>> =
        (0..40).map(|part| scores(&coefficients, &sigma, &[&part.to_string()])).collect();
    for range in [0..12, 12..21] {
        let variance = |j: usize| {
            let column: Vec<f64> = scores.iter().map(|scores| scores[j]).collect();
            mean(&column.iter().map(|x| x * x).collect::<Vec<_>>()) - mean(&column).powi(2)
        };
        assert_close("variance of scores", mean(&range.map(variance).collect::<Vec<_>>()), 1.0, 0.3);
    }
    assert_eq!(
        coefficients.at(&["7", "y", "w"], "estimate"),
        project.table("one").at(&["y", "w"], "estimate")
    );
    for column in ["median", "conf_low"] {
        let grouped = project.table("shocks").at(&["7", "financial", "l"], column);
        assert_eq!(grouped, project.table("own").at(&["financial", "l"], column));
    }
}

/// The Wald statistic of all 18 parameters is chi-squared, so its mean is 18. With the sign that Theorem S1 prints for
/// the covariance of sigma and the coefficients, it is several times that.
#[test]
fn both_joint_covariances_give_a_chi_squared_wald_statistic() {
    const PARTS: usize = 30;
    let keys = format!("{VAR}\ninstrument_lags = 1\nby = ['part']");
    let stages = stage("parts", "clean", "raw", "steps = [{ derive = { part = 'floor(firm / 2000)' } }]")
        + &stage("cluster", "panel-var", "parts", &keys)
        + &stage("iid", "panel-var", "parts", &format!("{keys}\nvcov = 'iid'"));
    let project = Project::with_data(simulated_var(2000 * PARTS, 3), &stages);
    project.run(&[]);
    let (coefficients, sigma) =
        (project.table("iid").numbers("estimate"), project.table("iid.sigma").numbers("estimate"));
    let errors = |part: usize| {
        let truth = (0..3).flat_map(|i| [D[i], A[i][0], A[i][1], A[i][2]]);
        let of_sigma = [(0, 0), (1, 0), (2, 0), (1, 1), (2, 1), (2, 2)]
            .map(|(i, j)| sigma[9 * part + 3 * i + j] - (0..3).map(|k| B[i][k] * B[j][k]).sum::<f64>());
        DVector::from_iterator(
            18,
            coefficients[12 * part..].iter().zip(truth).map(|(x, y)| x - y).chain(of_sigma),
        )
    };
    for vcov in ["cluster", "iid"] {
        let table = project.table(&format!("{vcov}.covariance"));
        assert_eq!(table.texts("column")[11..14], ["y ~ lag(y, 1)", "sigma(b, b)", "sigma(l, b)"]);
        let variance = table.at(&["0", "sigma(y, l)", "sigma(y, l)"], "value");
        assert_eq!(
            variance.sqrt(),
            project.table(&format!("{vcov}.sigma")).at(&["0", "l", "y"], "std_error")
        );
        let wald = |(part, values): (usize, &[f64])| {
            DMatrix::from_column_slice(18, 18, values)
                .cholesky()
                .unwrap()
                .solve(&errors(part))
                .dot(&errors(part))
        };
        let statistics: Vec<f64> = table.numbers("value").chunks(18 * 18).enumerate().map(wald).collect();
        // The mean of 30 has a standard deviation of 1.1.
        assert_close(vcov, mean(&statistics), 18.0, 3.5);
    }
}

/// Ten years and one lag leave eight differenced years. The k-th has k lags of each variable and k + 1 of `w`.
#[test]
fn instrument_lags_limits_each_series() {
    let project = with_var(500, &stage("few", "panel-var", "raw", &format!("{VAR}\ninstrument_lags = 2")));
    project.run(&[]);
    let count = |limit: usize| (1..=8).map(|k| 3 * limit.min(k) + limit.min(k + 1)).sum::<usize>() as f64;
    assert_eq!((count(10), count(2)), (152.0, 61.0));
    assert_eq!(project.table("var.stats").stat("n_instruments"), count(10));
    assert_eq!(project.table("few.stats").stat("n_instruments"), count(2));
}
