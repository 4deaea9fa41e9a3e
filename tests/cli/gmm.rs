//! `gmm`, beyond what the established tools' results cover.

use std::fmt::Write;

use crate::harness::*;

const MODEL: &str =
    "formula = 'n ~ lag(n) + w'\ngmm = ['lag(n, 2:)', 'lag(w, 2:)']\ntime_effects = true\nsteps = 2";

/// Arellano and Bover (1995): with all lags as instruments on a balanced panel, the transformation does not matter.
#[test]
fn orthogonal_deviations_equal_differences_on_a_balanced_panel() {
    for system in [false, true] {
        let stages = ["differences", "orthogonal"].map(|transform| {
            stage(transform, "gmm", "raw", &format!("{MODEL}\nsystem = {system}\ntransform = '{transform}'"))
        });
        let project = Project::with_data(shipped("pipelines/data/snmesp.csv"), &stages.concat());
        project.run(&[]);
        for (table, column) in [("", "estimate"), ("", "std_error"), (".stats", "value")] {
            let [a, b] = ["differences", "orthogonal"].map(|name| project.table(&format!("{name}{table}")));
            assert_eq!(a.rows.len(), b.rows.len());
            // Sargan's estimate of the errors' variance is the one thing that differs.
            for ((x, y), row) in a
                .numbers(column)
                .into_iter()
                .zip(b.numbers(column))
                .zip(&a.rows)
                .filter(|(_, row)| !row[0].starts_with("sargan"))
            {
                assert_close(format!("{} with system = {system}", &row[0]), x, y, 1e-6 * (1.0 + y.abs()));
            }
        }
    }
}

/// n = 0.6 lag(n) - 0.5 w + 0.3 k + effects + e, where w responds to e, and a tenth of rows are absent.
fn simulated() -> String {
    let (mut random, mut csv) = (Random::new(1), "firm,year,n,w,k\n".to_owned());
    for firm in 0..6000 {
        let (effect, mut n, mut w) = (0.4 * random.normal(), 0.0, 0.0);
        for year in -20..8 {
            let (error, k) = (0.5 * random.normal(), random.normal());
            w = 0.6 * w + 0.5 * error + 0.2 * effect + 0.5 * random.normal();
            n = 0.6 * n - 0.5 * w + 0.3 * k + effect + 0.2 * f64::from(year >= 4) + error;
            if year >= 0 && random.uniform() > 0.1 {
                writeln!(csv, "{firm},{year},{n},{w},{k}").unwrap();
            }
        }
    }
    csv
}

#[test]
fn every_variant_recovers_known_parameters_across_gaps() {
    let keys =
        MODEL.replace("+ w", "+ w + k") + "\niv = ['k']\ncombinations = { long_run = 'w / (1 - lag(n))' }";
    let variants = "for_each = { transform = ['differences', 'orthogonal'], system = [false, true], collapse = [false, true] }";
    let project =
        Project::with_data(simulated(), &stage("fit", "gmm", "raw", &format!("{keys}\n{variants}")));
    let instances = project.ran(&[]);
    assert_eq!(instances.len(), 9);
    for name in &instances[1..] {
        let [fit, combinations, stats] =
            ["coefficients", "combinations", "stats"].map(|table| project.table(&format!("{name}.{table}")));
        for (table, term, truth) in [
            (&fit, "lag(n, 1)", 0.6),
            (&fit, "w", -0.5),
            (&fit, "k", 0.3),
            (&fit, "year::4", 0.2),
            (&combinations, "long_run", -1.25),
        ] {
            let error = table.at(&[term], "std_error");
            assert!(error < 0.3 * f64::abs(truth), "{name} {term}: {error}");
            assert_close(format!("{name} {term}"), table.at(&[term], "estimate"), truth, 3.5 * error);
        }
        assert!(
            stats.stat("hansen_p") > 0.001 && stats.stat("ar1_z") < -10.0 && stats.stat("ar2_z").abs() < 3.0,
            "{name}"
        );
    }
    let rows = |transform: &str| {
        project.table(&format!("fit[transform={transform},system=false,collapse=false].stats")).stat("n_obs")
    };
    assert!(rows("orthogonal") > rows("differences"));
}

#[test]
fn faults_name_the_variable_and_many_instruments_get_a_remedy() {
    let data = shipped("pipelines/data/snmesp.csv");
    for (keys, expected) in [
        (
            "formula = 'n ~ lag(n) + w'\ngmm = ['lag(n, 2)']\ncollapse = true",
            "too few instruments for `w`: 1 independent instrument for 2 coefficients",
        ),
        ("formula = 'n ~ lag(n)'\ngmm = ['lag(n, 9:)']", "too few instruments for `lag(n, 1)`"),
        ("formula = 'n ~ lag(n) + w'\niv = ['w']", "too few instruments for `lag(n, 1)`"),
        ("formula = 'n ~ w + lag(n)'\ngmm = ['lag(n, 2)']\ncollapse = true", "too few instruments for `w`"),
        ("formula = 'n ~ I(w * 1e160)'\niv = ['w']", "too large to square"),
        ("formula = 'n ~ lag(n, 1:8)'\ngmm = ['lag(n, 2:)']", "without `lag(n, 8)`"),
        ("formula = 'n ~ lag(n) + firm'\ngmm = ['lag(n, 2:)']\ntransform = 'orthogonal'", "singular: `firm`"),
        ("formula = 'n ~ lag(n) + year'\ngmm = ['lag(n, 2:)']\ntime_effects = true", "singular: `year`"),
    ] {
        Project::with_data(&data, &stage("fit", "gmm", "raw", keys)).try_run(&[]).fails(1, &[expected]);
    }
    Project::with_data("firm,year,n,w\n1,1,1,2\n2,2,3,5\n", &stage("fit", "gmm", "raw", "formula = 'n ~ w'"))
        .try_run(&[])
        .fails(1, &["two successive complete rows\n"]);
    let few =
        Project::with_data(&data, &stage("fit", "gmm", "raw", &format!("{MODEL}\nwhere = 'firm <= 25'")));
    assert_contains(
        &few.run(&[]).field("fit", "warnings"),
        &["48 instruments outnumber 25 firms", "collapse = true", "only 25 clusters"],
    );

    let long: String = (0..3)
        .flat_map(|firm| {
            (1..=150).map(move |year| format!("{firm},{year},{},1\n", (firm + 2) * year % 17 + 1))
        })
        .collect();
    let project = Project::with_data(
        format!("firm,year,n,w\n{long}"),
        &stage("fit", "gmm", "raw", "formula = 'n ~ lag(n)'\ngmm = ['lag(n, 2:)']"),
    );
    project.try_run(&[]).fails(1, &["11,026 instruments", "collapse"]);
}

/// The Spanish firms, with derived columns and one `gmm` stage for each name and its keys.
fn fits(derive: &str, stages: &[(&str, String)]) -> Project {
    let firms = stage("firms", "clean", "raw", &format!("steps = [{{ derive = {{ {derive} }} }}]"));
    let stages: String = stages.iter().map(|(name, keys)| stage(name, "gmm", "firms", keys)).collect();
    let project = Project::with_data(shipped("pipelines/data/snmesp.csv"), &(firms + &stages));
    project.run(&[]);
    project
}

/// Time dummies absorb any shift of the outcome by period, also in the period before the sample.
#[test]
fn time_dummies_cover_the_periods_that_differences_reach() {
    for transform in ["differences", "orthogonal"] {
        let keys = format!("{MODEL}\nsystem = true\nwhere = 'year >= 1987'\ntransform = '{transform}'");
        let project = fits(
            "shifted = 'n + 5 * (year == 1986) - 2 * (year == 1988)'",
            &[("plain", keys.clone()), ("shifted", keys.replace("'n ~", "'shifted ~"))],
        );
        for (table, row, column) in [
            ("", "lag(n, 1)", "estimate"),
            ("", "w", "std_error"),
            (".stats", "hansen", "value"),
            (".stats", "ar2_z", "value"),
        ] {
            let [a, b] =
                ["plain", "shifted"].map(|name| project.table(&format!("{name}{table}")).at(&[row], column));
            assert_close(format!("{row} in {transform}"), a, b, 1e-5);
        }
    }
}

/// A full set of dummies spans the constant, so the two are one model.
#[test]
fn a_system_without_a_constant_keeps_every_level_of_a_factor() {
    let keys = |constant: &str| {
        format!(
            "formula = 'n ~ lag(n) + i(g) + i(h){constant}'\ngmm = ['lag(n, 2:3)']\niv = ['i(g)', 'i(h)']\nsystem = true"
        )
    };
    let project = fits("g = 'firm % 3', h = 'firm % 2'", &[("with", keys("")), ("without", keys(" - 1"))]);
    for (a, b) in [("lag(n, 1)", "lag(n, 1)"), ("const", "g::0"), ("h::1", "h::1")] {
        let expected = project.table("with").at(&[a], "estimate");
        assert_close(b, project.table("without").at(&[b], "estimate"), expected, 1e-6);
    }
}

/// With one instrument for one regressor the estimate is z'y / z'x, in deviations that are taken here by hand.
#[test]
fn orthogonal_deviations_of_an_instrument_skip_its_missing_values() {
    let deviation = |values: &[f64]| {
        let later: Vec<f64> = values[1..].iter().copied().filter(|x| !x.is_nan()).collect();
        (later.len() as f64 / (later.len() + 1) as f64).sqrt() * (values[0] - mean(&later))
    };
    let (mut random, mut csv, mut zy, mut zx) = (Random::new(3), "firm,year,y,x,z\n".to_owned(), 0.0, 0.0);
    for firm in 0..40 {
        let [y, x] = [(); 2].map(|()| [(); 5].map(|()| random.normal()));
        let mut z = x.map(|x| x + random.normal());
        z[firm % 5] = f64::NAN;
        for t in 0..5 {
            writeln!(csv, "{firm},{t},{},{},{}", y[t], x[t], z[t].to_string().replace("NaN", "")).unwrap();
            if !deviation(&z[t..]).is_nan() {
                zy += deviation(&z[t..]) * deviation(&y[t..]);
                zx += deviation(&z[t..]) * deviation(&x[t..]);
            }
        }
    }
    let keys = "formula = 'y ~ x'\niv = ['z']\ntransform = 'orthogonal'";
    let project = Project::with_data(csv, &stage("fit", "gmm", "raw", keys));
    project.run(&[]);
    assert_close("x", project.table("fit").at(&["x"], "estimate"), zy / zx, 1e-10);
}
