//! `clean` and `summarize`.

use serde_json::Value;

use crate::harness::*;

fn cleaned(steps: &str) -> Project {
    let project = Project::with_data(
        SMALL_PANEL,
        &format!("[stage.clean]\nkind = 'clean'\ninput = 'raw'\nsteps = [{steps}]"),
    );
    project.run(&[]);
    project
}

#[test]
fn each_step_keeps_the_rows_that_it_should() {
    for (step, x) in [
        ("keep = 'y > 7'", &[1, 2, 3, 6][..]),
        ("drop = 'y > 7'", &[4, -1, 8, 5]),
        ("keep = 'lag(x) > 0'", &[2, 6, 8]),
        ("drop_firms = 'x < 0'", &[1, 2, 4, 5]),
        ("balance = true", &[-1, 3, 6, 8]),
        ("trim = ['x', 'y'], tails = [0.2, 0.8]", &[1, 2, 4, 3, 5]),
        ("winsorize = ['x'], tails = [0.3, 0.7], by = 'sector'", &[2, 2, 4, 3, 3, 6, 6, 4]),
        ("derive = { z = '2 * x', x = 'z + 1' }", &[3, 5, 9, -1, 7, 13, 17, 11]),
    ] {
        let expected: Vec<f64> = x.iter().map(|&x| x.into()).collect();
        assert_eq!(cleaned(&format!("{{ {step} }}")).table("clean").numbers("x"), expected, "{step}");
    }
    let project = cleaned(
        "{ rename = { id = 'firm' } }, { drop = ['y'] }, { standardize = ['x'], by = ['id'] }, { keep = ['x'] }",
    );
    let table = project.table("clean");
    assert_eq!(table.header, ["id", "year", "x"]);
    assert_close("score", table.numbers("x")[0], (1.0 - 7.0 / 3.0) / (7.0_f64 / 3.0).sqrt(), 1e-12);
    assert_eq!(
        project.table("clean.log").numbers("values_undefined")[2],
        1.0,
        "a firm with one row has no spread"
    );
}

#[test]
fn the_log_accounts_for_every_row() {
    let log =
        cleaned("{ derive = { z = 'log(x)' } }, { keep = 'y > 7', why = 'small' }").csv("clean.log", &[]);
    let header =
        "step,action,rows_lost,firms_lost,rows,firms,rows_missing,values_changed,values_undefined,why";
    assert_eq!(log, format!("{header}\n1,derive z,0,0,8,3,0,0,1,\n2,keep y > 7,4,1,4,2,1,0,0,small\n"));
}

#[test]
fn summaries_follow_where_and_by() {
    let stages = "
[stage.standard]
kind = 'summarize'
input = 'raw'
variables = { growth = 'diff(x)', y = 'y' }
where = 'year > 2001'
by = ['sector']
[stage.own]
kind = 'summarize'
input = 'raw'
statistics = { above = 'sum(x > mean(x))', firms = 'distinct(firm)' }
where = 'year > 2001'
by = ['sector']
";
    let project = Project::with_data(SMALL_PANEL, stages);
    project.run(&[]);
    let standard = project.table("standard");
    assert_eq!(standard.texts("variable"), ["growth", "y", "growth", "y"]);
    assert_eq!(
        (standard.numbers("n"), standard.numbers("missing")),
        (vec![1.0, 2.0, 3.0, 3.0], vec![2.0, 1.0, 0.0, 0.0])
    );
    assert_eq!(
        (standard.numbers("mean"), standard.at(&["b", "y"], "sd")),
        (vec![1.0, 13.5, 3.0, 15.0], 15.0)
    );
    assert_eq!(project.csv("own", &[]), "sector,above,firms\na,2,2\nb,2,1\n");
}

#[test]
fn winsorizing_matches_r() {
    let reference = reference("winsorise");
    assert_eq!(reference["cases"].as_array().unwrap().len(), 2);
    for case in reference["cases"].as_array().unwrap() {
        for method in [2, 7] {
            let Value::Object(spec) = &case["spec"] else { unreachable!() };
            let (variable, by, lower, upper) = (&spec["var"], &spec["by"], &spec["lower"], &spec["upper"]);
            let quantiles = spec["probabilities"].as_array().unwrap().iter().enumerate();
            let quantiles: String = quantiles
                .map(|(place, p)| format!("q{place} = 'quantile(raw, {p}, type = {method})'\n"))
                .collect();
            let stages = format!(
                "[stage.clean]\nkind = 'clean'\ninput = 'raw'\nsteps = [{{ derive = {{ raw = {variable}, x = {variable} }} }},
                    {{ winsorize = ['x'], tails = [{lower}, {upper}], by = {by}, quantile_type = {method} }}]
                [stage.result]\nkind = 'summarize'\ninput = 'clean'\nby = {by}\n[stage.result.statistics]\n{quantiles}
                n_below = 'sum(raw < x)'\nn_above = 'sum(raw > x)'\nwinsorised_mean = 'mean(x)'"
            );
            let project = Project::with_data(
                shipped(&format!("pipelines/{}", case["data"].as_str().unwrap())),
                &stages,
            );
            project.run(&[]);
            let result = project.table("result");
            for group in case["expected"].as_array().unwrap() {
                let expected = &group[format!("type{method}")];
                let quantiles = expected["quantiles"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .enumerate()
                    .map(|(place, value)| (format!("q{place}"), value));
                for (column, value) in quantiles.chain(
                    ["n_below", "n_above", "winsorised_mean"].map(|name| (name.to_owned(), &expected[name])),
                ) {
                    let value = value.as_f64().unwrap();
                    assert_close(
                        &column,
                        result.at(&[&group["group"][0].to_string()], &column),
                        value,
                        1e-14 + 1e-12 * value.abs(),
                    );
                }
            }
        }
    }
}
