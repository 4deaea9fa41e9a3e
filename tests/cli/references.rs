//! Every case in tests/reference that an established tool computed, with the rows as given and shuffled.

use serde_json::Value;

use crate::harness::*;

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

/// `L2.x` as `lag(x, 2)`.
fn term(name: &str) -> String {
    name.strip_prefix('L')
        .and_then(|rest| rest.split_once('.'))
        .map_or(name.to_owned(), |(lag, x)| format!("lag({x}, {lag})"))
}

fn formula(spec: &Value) -> String {
    format!(
        "{} ~ {}",
        text(&spec["y"]),
        items(&spec["regressors"]).iter().map(|name| term(text(name))).collect::<Vec<_>>().join(" + ")
    )
}

/// Runs `stages`, which read the stage `firms`, on each case's data in two orders, and lets `check` judge.
fn each_case(file: &str, count: usize, stages: impl Fn(&Value) -> String, check: impl Fn(&Project, &Value)) {
    let reference = reference(file);
    assert_eq!(items(&reference["cases"]).len(), count);
    for case in items(&reference["cases"]) {
        let data = shipped(&format!("pipelines/{}", text(&case["data"])));
        let keep =
            case.get("keep_rows").map(|condition| format!("{{ keep = {condition} }},")).unwrap_or_default();
        let derive = case["derive"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, expr)| format!("{{ derive = {{ {name} = {expr} }} }},"));
        let firms =
            stage("firms", "clean", "raw", &format!("steps = [{keep}{}]", derive.collect::<String>()));
        for data in [data.clone(), Random::new(1).shuffled(&data)] {
            println!("{file}: {}", case["name"]);
            let project = Project::with_data(data, &(firms.clone() + &stages(case)));
            project.run(&[]);
            check(&project, &case["expected"]);
        }
    }
}

/// The files' tolerance.
#[track_caller]
fn assert_matches(what: &str, actual: f64, expected: &Value) {
    let expected = expected.as_f64().unwrap();
    assert_close(what, actual, expected, 1e-8 + 1e-6 * expected.abs());
}

#[track_caller]
fn check_column(table: &Table, column: &str, expected: &Value) {
    for (name, value) in expected.as_object().unwrap() {
        assert_matches(&format!("{column} of {name}"), table.at(&[&term(name)], column), value);
    }
}

/// Checks each of `names` that the case has.
#[track_caller]
fn check_stats(stats: &Table, expected: &Value, names: &str) {
    names
        .split(' ')
        .filter(|name| expected.get(name).is_some())
        .for_each(|name| assert_matches(name, stats.stat(name), &expected[name]));
}

fn check_gmm(file: &str, count: usize) {
    let stages = |case: &Value| {
        let spec = &case["spec"];
        let lags = |lags: &Value| {
            format!(
                "lag({}, {}:{})",
                text(&lags["var"]),
                lags["first_lag"],
                lags["last_lag"].as_i64().map(|last| last.to_string()).unwrap_or_default()
            )
        };
        let (gmm, iv): (Vec<_>, Vec<_>) = (
            items(&spec["gmm_instruments"]).iter().map(lags).collect(),
            items(&spec["iv_instruments"]).iter().map(|name| term(text(name))).collect(),
        );
        let options = ["system", "collapse", "steps"].map(|key| format!("{key} = {}\n", spec[key])).concat();
        let keys = format!(
            "formula = '{}'\ngmm = {gmm:?}\niv = {iv:?}\ntime_effects = {}\n{options}",
            formula(spec),
            spec["time_dummies"]
        );
        [("fit", ""), ("plain", "windmeijer = false"), ("small", "small = true")]
            .map(|(name, more)| stage(name, "gmm", "firms", &(keys.clone() + more)))
            .concat()
    };
    each_case(file, count, stages, |project, expected| {
        let table = project.table("fit");
        check_column(&table, "estimate", &expected["coef"]);
        check_column(&table, "std_error", &expected["se"]);
        expected
            .get("se_uncorrected")
            .into_iter()
            .for_each(|errors| check_column(&project.table("plain"), "std_error", errors));
        if let Some(errors) = expected.get("se_small") {
            // Stata holds the data in single precision.
            assert_close(
                "small",
                project.table("small").at(&["lag(n, 1)"], "std_error"),
                errors["L1.n"].as_f64().unwrap(),
                2e-6,
            );
        }
        check_stats(
            &project.table("fit.stats"),
            expected,
            "hansen hansen_df sargan ar1_z ar2_z n_instruments n_obs_differenced n_obs_levels n_firms",
        );
    });
}

#[test]
fn difference_gmm() {
    check_gmm("gmm_difference", 6);
    check_gmm("panel_var", 4);
}

#[test]
fn system_gmm() {
    check_gmm("gmm_system", 5);
}

fn variances(expected: &Value) -> impl Iterator<Item = (String, &String, &Value)> {
    expected["vcov"]
        .as_object()
        .unwrap()
        .iter()
        .map(|(name, values)| (name.replace([':', '+'], "_"), name, values))
}

#[test]
fn fixed_effects() {
    let stages = |case: &Value| {
        let spec = &case["spec"];
        let effects: Vec<&str> = items(&spec["fixed_effects"]).iter().map(text).collect();
        let weights =
            spec["weights"].as_str().map(|weights| format!("weights = '{weights}'")).unwrap_or_default();
        let keys = format!(
            "formula = '{} | {}'\ndrop_singletons = {}\n{weights}",
            formula(spec),
            effects.join(" + "),
            spec["drop_singletons"]
        );
        let errors = |name: &str| {
            name.strip_prefix("cluster:").map_or(format!("vcov = '{name}'"), |ways| {
                format!("cluster = {:?}", ways.split('+').collect::<Vec<_>>())
            })
        };
        variances(&case["expected"])
            .map(|(own, name, _)| stage(&own, "regress", "firms", &format!("{keys}\n{}", errors(name))))
            .collect()
    };
    each_case("fixed_effects", 5, stages, |project, expected| {
        for (name, _, variance) in variances(expected) {
            let (table, stats) = (project.table(&name), project.table(&format!("{name}.stats")));
            check_column(&table, "estimate", &expected["coef"]);
            check_column(&table, "std_error", &variance["se"]);
            check_column(&table, "p_value", &variance["p"]);
            check_stats(&stats, expected, "n_obs n_dropped_missing n_dropped_singletons r2 r2_within");
            assert_matches("df", stats.stat("df"), &variance["t_df"]);
            match variance.get("n_clusters") {
                Some(clusters) => {
                    assert_matches("clusters", stats.stat("n_clusters"), items(clusters).last().unwrap())
                }
                None => assert_matches("K", stats.stat("n_parameters"), &variance["K"]),
            }
        }
    });
}

#[test]
fn random_effects() {
    let stages = |case: &Value| {
        let formula = formula(&case["spec"]);
        stage("fit", "regress", "firms", &format!("formula = '{formula}'\nmethod = 'random-effects'"))
            + &stage("within", "regress", "firms", &format!("formula = '{formula} | firm'"))
    };
    each_case("random_effects", 2, stages, |project, expected| {
        for (name, column, field) in [
            ("fit", "estimate", "coef"),
            ("fit", "std_error", "se"),
            ("within", "estimate", "within_coef"),
            ("within", "std_error", "within_se"),
        ] {
            check_column(&project.table(name), column, &expected[field]);
        }
        check_stats(
            &project.table("fit.stats"),
            expected,
            "sigma2_e sigma2_u theta_min theta_max n_obs hausman hausman_df hausman_p",
        );
    });
}

#[test]
fn probit() {
    let stages = |case: &Value| {
        let keys = format!("formula = '{}'\nmethod = 'probit'", formula(&case["spec"]));
        stage("fit", "regress", "firms", &keys)
            + &stage("clustered", "regress", "firms", &(keys + "\ncluster = ['firm']"))
    };
    each_case("probit", 1, stages, |project, expected| {
        for (name, column, field) in [
            ("fit", "estimate", "coef"),
            ("fit", "std_error", "se"),
            ("clustered", "std_error", "se_cluster"),
            ("fit.marginal_effects", "estimate", "average_marginal_effect"),
            ("fit.marginal_effects", "std_error", "average_marginal_effect_se"),
        ] {
            check_column(&project.table(name), column, &expected[field]);
        }
        check_stats(
            &project.table("clustered.stats"),
            expected,
            "n_clusters loglik loglik_null pseudo_r2 n_obs n_positive",
        );
    });
}

#[test]
fn quantile_regression() {
    let stages = |case: &Value| {
        let of_fit = |(place, fit): (usize, &Value)| {
            let keys =
                format!("formula = '{}'\nmethod = 'quantile'\ntau = {}", formula(&case["spec"]), fit["tau"]);
            stage(&format!("nid{place}"), "regress", "firms", &keys)
                + &stage(&format!("ker{place}"), "regress", "firms", &(keys + "\nvcov = 'kernel'"))
        };
        items(&case["expected"]["fits"]).iter().enumerate().map(of_fit).collect()
    };
    each_case("quantile_regression", 1, stages, |project, expected| {
        for (place, fit) in items(&expected["fits"]).iter().enumerate() {
            for (name, column, field) in
                [("nid", "estimate", "coef"), ("nid", "std_error", "se_nid"), ("ker", "std_error", "se_ker")]
            {
                check_column(&project.table(&format!("{name}{place}")), column, &fit[field]);
            }
            let stats = project.table(&format!("nid{place}.stats"));
            check_stats(&stats, fit, "objective n_zero_residuals");
            check_stats(&stats, expected, "n_obs");
        }
    });
}

#[test]
#[ignore = "needs EXTERNAL_DATA"]
fn production_functions_on_chilean_plants() {
    let (reference, data) = (reference("productivity"), external("chilean.csv"));
    for (case, method) in items(&reference["cases"]).iter().zip(["op", "lp", "acf", "wooldridge"]) {
        for data in [data.clone(), Random::new(1).shuffled(&data)] {
            let keys = format!(
                "method = '{method}'\nlogs = true\noutput = 'Y'\ncapital = 'sX'\nlabour = ['fX1', 'fX2']\nproxy = {}",
                case["proxy"]
            );
            let project = Project::with_data(data, &stage("tfp", "productivity", "raw", &keys));
            project.edit(SPEC, "id = 'firm'\ntime = 'year'", "id = 'idvar'\ntime = 'timevar'");
            project.run(&[]);
            let (table, stats, expected) =
                (project.table("tfp.elasticities"), project.table("tfp.stats"), &case["expected"]);
            let tolerance =
                |name: &str| case["abs_tol"].get(name).unwrap_or(&case["abs_tol"]).as_f64().unwrap();
            for (field, column) in [("coef", "estimate"), ("se_cluster", "std_error")] {
                for (name, value) in expected[field].as_object().into_iter().flatten() {
                    assert_close(
                        format!("{method} {field} {name}"),
                        table.at(&[name], column),
                        value.as_f64().unwrap(),
                        tolerance(name),
                    );
                }
            }
            if let Some(squares) = expected["second_stage_ssr"].as_f64() {
                assert_eq!((stats.stat("n_obs"), stats.stat("n_obs_second_stage")), (2544.0, 1944.0));
                assert_close(
                    method,
                    1944.0 * stats.stat("objective"),
                    squares,
                    tolerance("second_stage_ssr"),
                );
                // Two bootstraps of 100 replicates each differ by about 10%.
                for (name, error) in reference["published"][method.to_uppercase()]["se"].as_object().unwrap()
                {
                    assert_close(
                        format!("{method} error of {name}"),
                        table.at(&[name], "std_error") / error.as_f64().unwrap(),
                        1.0,
                        0.3,
                    );
                }
            }
            assert!(!project.table("tfp").texts("log_tfp").contains(&""));
        }
    }
}
