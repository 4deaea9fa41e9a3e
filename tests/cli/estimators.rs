//! Estimators against established tools, theory, and the truth of simulated panels.

use std::fmt::Write;

use crate::harness::*;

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
    assert_close(
        "root",
        stats.stat("max_root"),
        reference["onestep_var"]["companion_root_moduli"][0].as_f64().unwrap(),
        1e-7,
    );
    // The tools count 45 instruments, with five time dummies that demeaning replaces here.
    assert_eq!(
        ["n_obs_differenced", "n_firms", "n_instruments"].map(|name| stats.stat(name)),
        [3690.0, 738.0, 40.0]
    );
}

const A: [[f64; 3]; 3] = [[0.5, -0.4, 0.3], [0.03, 0.2, 0.25], [-0.02, -0.3, 0.6]];
const D: [f64; 3] = [0.4, 0.1, -0.2];
/// It meets the restrictions of Caggese and Mesters.
const B: [[f64; 3]; 3] = [[-0.45, 0.11, 0.12], [-0.064, -0.036, 0.051], [-0.037, -0.023, 0.06]];

/// Y = c + d + D w + A lag(Y) + B shocks, with entry, exit and gaps, and w responding to last year's Y.
fn simulated_var(firms: usize, seed: u64) -> String {
    let (mut random, mut csv) = (Random::new(seed), "firm,year,b,l,y,w,financial\n".to_owned());
    for firm in 0..firms {
        let effects = [0.3, 0.05, 0.05].map(|sd| sd * random.normal());
        let (first, last) = (random.below(3), 9 - random.below(3));
        let (mut y, mut w) = ([0.0; 3], 0.0);
        for year in 0..=last + 15 {
            w = 0.5 * w + 0.1 * y[0] + 0.2 * random.normal();
            let (shocks, common) = ([(); 3].map(|()| random.normal()), 0.1 * (year % 4) as f64);
            y = [0, 1, 2].map(|i| {
                effects[i]
                    + common
                    + D[i] * w
                    + (0..3).map(|j| A[i][j] * y[j] + B[i][j] * shocks[j]).sum::<f64>()
            });
            if year >= first + 15 && random.uniform() > 0.05 {
                writeln!(csv, "{firm},{year},{},{},{},{w},{}", y[0], y[1], y[2], shocks[0]).unwrap();
            }
        }
    }
    csv
}

const VAR: &str = "variables = ['b', 'l', 'y']\npredetermined = ['w']";
const RESTRICT: &str = "[stage.shocks.restrict]
financial    = ['b <= 0', 'l <= 0', '0.4 <= y / l <= 0.8']
liquidity    = ['b >= 0', 'l <= 0', '0.4 <= y / l <= 0.8']
productivity = ['b >= 0', 'l >= 0', 'y >= l']";
const NAMES: [&str; 3] = ["b", "l", "y"];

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
    assert_eq!(
        project.table("shocks").at(&["7", "financial", "l"], "median"),
        project.table("own").at(&["financial", "l"], "median")
    );
}

/// The paper's appendix B.1.2: a million firms from an AR(1) with rho 0.8 and sigma 0.3, for two periods.
#[test]
fn transitions_recover_an_ar1() {
    let (mut random, mut csv) = (Random::new(1), "firm,year,a\n".to_owned());
    for firm in 0..1_000_000 {
        let today = 0.5 * random.normal();
        writeln!(
            csv,
            "{firm},1,{:.5}\n{firm},2,{:.5}",
            today + 3.0,
            0.8 * today + 0.3 * random.normal() - 1.0
        )
        .unwrap();
    }
    let project = Project::with_data(
        csv,
        &stage("process", "transitions", "raw", "variable = 'a'\nstandardize_by = ['year']"),
    );
    project.run(&[]);
    let (bins, stats) = (project.table("process"), project.table("process.stats"));
    assert_eq!(bins.rows.len(), 16);
    for bin in 0..16 {
        // In the outer bins today's value varies too, which widens tomorrow's, as the paper notes.
        let wider = if bin % 15 == 0 { 0.05 } else { 0.014 };
        assert_close("persistence", bins.numbers("persistence")[bin], 0.8, 0.04);
        assert_close(
            "variability",
            bins.numbers("variability")[bin],
            0.3 * 1.34898 + wider / 2.0,
            wider / 2.0 + 0.005,
        );
        assert_close("skewness", bins.numbers("skewness")[bin], 0.0, 0.04);
        assert_close("kurtosis", bins.numbers("kurtosis")[bin], 2.134, 0.08);
    }
    // The median of the lowest 1% of a normal is its 0.5% quantile.
    assert_close("lowest node", bins.numbers("node")[0], -0.5 * 2.5758, 0.01);
    assert_close("rho", stats.stat("rho"), 0.8, 0.002);
    assert_close("sigma", stats.stat("sigma"), 0.3, 0.001);
    assert_eq!((stats.stat("entry_rate"), stats.stat("exit_rate")), (0.0, 0.0));
    let rows: Vec<f64> = project
        .table("process.matrix")
        .numbers("probability")
        .chunks(16)
        .map(|row| row.iter().sum())
        .collect();
    rows.iter().for_each(|&total| assert_close("a row of the matrix", total, 1.0, 1e-12));
}

#[test]
fn transitions_never_cross_a_gap_and_count_entry_and_exit() {
    let project = Project::with_data(
        SMALL_PANEL,
        &stage("process", "transitions", "raw", "variable = 'x'\ncuts = [0.5]"),
    );
    project.run(&[]);
    assert_eq!(project.table("process.matrix").numbers("count"), [2.0, 1.0, 0.0, 1.0]);
    let bins = project.table("process");
    assert_eq!((bins.numbers("entry"), bins.numbers("exit")), (vec![0.0, 0.25], vec![0.0, 0.5]));
}

#[test]
fn factor_shares_invert_the_production_function() {
    let csv = "firm,year,sector,va,k,wages\n1,1,a,100,50,30\n2,1,a,300,20,130\n3,1,a,5,0,1\n4,1,b,10,10,9\n";
    let keys = "output = 'va'\ncapital = 'k'\nlabour = 'wages'\neta = 0.8\nby = ['sector']";
    let project = Project::with_data(csv, &stage("tfp", "productivity", "raw", keys));
    let run = project.run(&[]);
    let log_tfp = project.table("tfp").numbers("log_tfp");
    assert_close("log_tfp", log_tfp[0], libm::log(100.0) - 0.4 * libm::log(50.0 * 30.0), 1e-12);
    assert!(log_tfp[2].is_nan() && log_tfp[3].is_nan());
    assert_contains(&run.field("tfp", "warnings"), &["sector b", "not below eta"]);
    assert_contains(&run.field("tfp", "notes"), &["1 row with `k` not positive", "1 row whose wages"]);
}

#[test]
fn the_bootstrap_resamples_whole_firms() {
    let (mut random, mut csv) = (Random::new(1), "firm,year,x\n".to_owned());
    for firm in 0..2500 {
        let x = random.normal();
        (0..4).for_each(|year| writeln!(csv, "{firm},{year},{x}").unwrap());
    }
    // `skewness` has no shortcut, so the second stage takes the general way.
    let moments = |more: &str| {
        format!("bootstrap = 1000\nmoments = {{ mean = 'mean(x)', median = 'median(x)'{more} }}")
    };
    let stages = stage("quick", "moments", "raw", &moments(""))
        + &stage("general", "moments", "raw", &moments(", skew = 'skewness(x)'"));
    let project = Project::with_data(csv, &stages);
    project.run(&[]);
    let (quick, general) = (project.table("quick.covariance"), project.table("general.covariance"));
    // For n normal draws the mean has variance 1/n, and so has its covariance with the median.
    for keys in [["mean", "mean"], ["mean", "median"]] {
        assert_close(keys[1], 2500.0 * quick.at(&keys, "value"), 1.0, 0.2);
        assert_close(keys[1], quick.at(&keys, "value"), general.at(&keys, "value"), 1e-15);
    }
}

#[test]
fn moments_take_where_and_by() {
    let keys = "moments = { growth = 'mean(diff(x))', spread = 'sum(x - min(x))' }\nwhere = 'year > 2001'\nby = 'sector'\nbootstrap = 0";
    let project = Project::with_data(SMALL_PANEL, &stage("moments", "moments", "raw", keys));
    project.run(&[]);
    assert_eq!(
        project.csv("moments", &[]),
        "sector,name,value\na,growth,1\na,spread,5\nb,growth,3\nb,spread,8\n"
    );
    assert_eq!(project.csv("moments.sample", &[]), "reason,rows\nused,6\noutside `where`,2\n");
}

/// In 2001 x is 1 and -1, so the two lagged deviations are 1 and -1. Firm 3 has no lag.
#[test]
fn a_statistic_inside_a_lag_sees_rows_outside_where() {
    let keys = "moments = { size = 'mean(abs(lag(x - mean(x, by = [year]))))', level = 'mean(x)' }\nwhere = 'year == 2002'\nbootstrap = 0";
    let project = Project::with_data(SMALL_PANEL, &stage("moments", "moments", "raw", keys));
    assert_contains(&project.run(&[]).field("moments", "notes"), &["of 3 rows, `size` uses 2 rows\""]);
    assert_eq!(project.table("moments").stat("size"), 1.0);
}

/// Deviations from a group's own mean average zero.
#[test]
fn statistics_in_summarized_variables_see_the_groups_rows() {
    let keys = "variables = ['x - mean(x)']\nby = ['sector']\nwhere = 'year > 2001'";
    let project = Project::with_data(SMALL_PANEL, &stage("described", "summarize", "raw", keys));
    project.run(&[]);
    for sector in ["a", "b"] {
        assert_close(sector, project.table("described").at(&[sector], "mean"), 0.0, 1e-12);
    }
}
