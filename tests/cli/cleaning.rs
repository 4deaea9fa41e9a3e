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
        ("consecutive = 2", &[1, 2, -1, 3, 6, 8]),
        ("longest_run = true", &[1, 2, -1, 3, 6, 8, 5]),
        (
            "derive = { x = 'if(year == 2002, missing, x)' } }, { fill = ['x'] }, { keep = 'firm < 3'",
            &[1, 1, 4, -1, -1, 6, 8],
        ),
        (
            "derive = { x = 'if(year == 2002, missing, 2 * x)' } }, { interpolate = ['x'] }, { keep = 'firm < 3'",
            &[2, 4, 8, -2, 5, 12, 16],
        ),
        (
            "perpetual_inventory = { name = 'x', initial = '16 * x', investment = 'if(x == 8, 15.5, 2 * x)', depreciation = 0.5 }",
            &[16, 12, 64, -16, -2, 11, 21, 80],
        ),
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
    for case in &reference("winsorise")["cases"].as_array().unwrap()[..2] {
        check_winsorizing(case, &shipped(&format!("pipelines/{}", case["data"].as_str().unwrap())));
    }
}

#[test]
#[ignore = "needs EXTERNAL_DATA"]
fn winsorizing_matches_r_with_missing_values_and_text_groups() {
    check_winsorizing(&reference("winsorise")["cases"][2], &external("russell3000.csv"));
}

fn check_winsorizing(case: &Value, data: &str) {
    for data in [data.to_owned(), Random::new(1).shuffled(data)] {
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
            let project = Project::with_data(&data, &stages);
            project.edit(SPEC, "id = 'firm'\ntime = 'year'", "");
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
                        result.at(&[group["group"][0].to_string().trim_matches('"')], &column),
                        value,
                        1e-14 + 1e-12 * value.abs(),
                    );
                }
            }
        }
    }
}

#[test]
fn an_assertion_names_the_first_row_that_breaks_it() {
    let project = cleaned("{ assert = 'x != 0' }");
    project.edit(SPEC, "x != 0", "y > 0");
    project.try_run(&[]).fails(1, &["false or missing in 2 rows, first at firm 1, year 2004"]);
}

const JOIN: &str = "
[stage.prices]
kind = 'read'
path = 'prices.csv'
[stage.joined]
kind = 'join'
input = 'raw'
with = 'prices'
on = { sector = 'branch', year = 'year' }
";

#[test]
fn a_join_is_many_to_one_and_counts_what_it_cannot_match() {
    let project = Project::with_data(SMALL_PANEL, JOIN);
    project.write(
        "prices.csv",
        "year,branch,price\n2002,a,1.5\n2001,b,2\n2002,b,3\n2004,b,4\n1999,a,9\n,a,7\n,a,8\n",
    );
    assert_contains(&project.run(&[]).field("joined", "warnings"), &["3 rows with 3 distinct keys"]);
    assert_eq!(project.table("joined").texts("price"), ["", "1.5", "", "2", "3", "", "4", "1.5"]);
    assert_eq!(project.csv("joined.unmatched", &[]), "sector,year,rows\na,2001,1\na,2004,1\nb,2003,1\n");
    assert_eq!(project.table("joined.stats").numbers("value"), [5.0, 3.0, 3.0]);

    project.edit("data.csv", "a,1,10", "a,1,11");
    assert_eq!(project.ran(&[]), ["raw"], "a join reads only its keys");
    assert_eq!(project.table("joined").numbers("y")[0], 11.0);
    let dropping = ["--set", "stage.joined.unmatched=drop"];
    project.run(&dropping);
    assert_eq!(Table::parse(&project.csv("joined", &dropping)).numbers("x"), [2.0, -1.0, 3.0, 8.0, 5.0]);
    project.try_run(&["--set", "stage.joined.unmatched=error"]).fails(1, &["no partner for 3 rows"]);
    project
        .try_run(&["--set", "stage.joined.on=year", "--set", "stage.joined.columns=price"])
        .fails(1, &["more than one row for year 2002"]);
    project
        .try_run(&["--set", "stage.joined.on={ x = 'branch' }", "--set", "stage.joined.columns=price"])
        .fails(1, &["text in one table"]);
    project
        .try_run(&["--set", "stage.joined.on={ sector = 'branch' }"])
        .fails(2, &["both tables have a column `year`"]);
}
