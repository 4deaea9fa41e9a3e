//! Production functions recover the technology of simulated plants.

use std::fmt::Write;

use crate::harness::*;

/// y = b l + 0.35 k + omega + noise, with b 0.5 in sector 0 and 0.6 in sector 1. Materials and investment reveal
/// omega given k. Labour responds to omega, and to a persistent wage that only it reflects.
fn plants(firms: usize) -> String {
    let (mut random, mut csv) =
        (Random::new(1), "firm,year,sector,va,capital,labour,materials,investment,omega\n".to_owned());
    for firm in 0..firms {
        let (mut omega, mut wage, mut k) = (0.0, 0.0, random.normal());
        for year in -10..8 {
            omega = 0.7 * omega + 0.3 * random.normal();
            wage = 0.4 * wage + 0.4 * random.normal();
            let l = 0.8 * omega + 0.4 * k - wage;
            let y = (0.5 + 0.1 * (firm % 2) as f64) * l + 0.35 * k + omega + 0.1 * random.normal();
            let (materials, investment) = (1.5 * omega + 0.8 * k, 0.9 * omega + 0.5 * k);
            let [y, capital, l, materials, invested] = [y, k, l, materials, investment].map(libm::exp);
            if year >= 0 && random.uniform() > 0.05 {
                writeln!(
                    csv,
                    "{firm},{year},{},{y},{capital},{l},{materials},{},{omega}",
                    firm % 2,
                    if random.uniform() < 0.1 { 0.0 } else { invested }
                )
                .unwrap();
            }
            k = 0.7 * k + 0.3 * investment + 0.3 * random.normal();
        }
    }
    csv
}

fn method(method: &str, more: &str) -> String {
    let proxy = if method == "op" { "investment" } else { "materials" };
    stage(
        method,
        "productivity",
        "raw",
        &format!(
            "method = '{method}'\noutput = 'va'\ncapital = 'capital'\nlabour = 'labour'\nproxy = '{proxy}'\n{more}"
        ),
    )
}

const METHODS: [&str; 4] = ["op", "lp", "acf", "wooldridge"];

#[test]
fn each_method_recovers_each_sector_and_gives_every_row_a_productivity() {
    let project = Project::with_data(
        plants(3000),
        &METHODS.map(|name| method(name, "by = ['sector']\nwhere = 'year < 7'")).concat(),
    );
    let run = project.run(&[]);
    assert_contains(&run.field("op", "notes"), &["with `investment` not positive"]);
    for name in METHODS {
        let table = project.table(&format!("{name}.elasticities"));
        for (keys, truth) in [
            (["0", "labour"], 0.5),
            (["1", "labour"], 0.6),
            (["0", "capital"], 0.35),
            (["1", "capital"], 0.35),
        ] {
            let error = table.at(&keys, "std_error");
            assert!(error < 0.03, "{name} {keys:?}: {error}");
            assert_close(format!("{name} {keys:?}"), table.at(&keys, "estimate"), truth, 3.5 * error);
        }
        let data = project.table(name);
        assert!(!data.texts("log_tfp").contains(&""), "{name}");
        // The noise in output caps this at 0.973.
        assert!(correlation(&data.numbers("log_tfp"), &data.numbers("omega")) > 0.96, "{name}");
    }
}

#[test]
fn the_seed_moves_errors_and_never_estimates() {
    let project =
        Project::with_data(plants(400), &METHODS.map(|name| method(name, "bootstrap = 200")).concat());
    let other = ["--set", "pipeline.seed=2", "--set", "stage.wooldridge.bootstrap=0"];
    project.run(&[]);
    project.run(&other);
    for name in METHODS {
        let [a, b] = [&[][..], &other]
            .map(|arguments| Table::parse(&project.csv(&format!("{name}.elasticities"), arguments)));
        assert_eq!(a.texts("estimate"), b.texts("estimate"));
        assert_ne!(a.texts("std_error"), b.texts("std_error"));
        // For Wooldridge, this sets the bootstrap beside the clustered formula.
        assert_close(name, a.numbers("std_error")[1] / b.numbers("std_error")[1], 1.0, 0.25);
    }
}

#[test]
fn moments_that_do_not_reach_zero_and_useless_inputs_are_reported() {
    let project = Project::with_data(plants(400), &method("acf", "bootstrap = 0"));
    // An elasticity of 5 is outside the range that is searched.
    assert_contains(
        &project.run(&["--set", "stage.acf.output=va * capital^5"]).field("acf", "warnings"),
        &["do not reach zero"],
    );
    project.try_run(&["--set", "stage.acf.proxy=capital^2"]).fails(1, &["`capital^2` is collinear"]);
    project
        .try_run(&["--set", "stage.acf.where=year == 0"])
        .fails(1, &["0 rows with a complete row a period before"]);
    project.try_run(&["--set", "stage.acf.eta=0.8"]).fails(2, &["of no use"]);
}
