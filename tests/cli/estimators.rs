//! Estimators against established tools, theory, and the truth of simulated panels.

use std::fmt::Write;

use crate::harness::*;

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
