//! The whole of Ruiz-García (2021), on a smaller stand-in and on a user's files.

use std::fmt::Write;

use crate::harness::*;

const SMALL: &str =
    "[params]\nfirms = 12_000\nsmallest_sector = 4000\nreplicates = 10\nsimulated_firms = 2000\n";

#[test]
#[ignore = "slow"]
fn slowly_the_study_runs_and_one_more_eta_runs_only_its_own_stages() {
    let project = Project::extending("spain-full", &format!("{SMALL}etas = [0.78, 0.83]"));
    let scorecard = project.run(&["--strict"]).json()["scorecard"].clone();
    // These need no data, so they must match, or differ in a moment that the paper does not define.
    for row in scorecard.as_array().unwrap().iter().filter(|row| row["synthetic"] == false) {
        let is_undefined = ["investment", "profits", "dispersion", "correlation"]
            .iter()
            .any(|word| row["label"].to_string().contains(word));
        assert!(row["verdict"] == "matches" || is_undefined, "{row}");
    }
    let numbered = |kind: &str, prefix: &str, last: usize| {
        (1..=last).map(|n| format!("{kind}_{prefix}{n}")).collect::<Vec<_>>()
    };
    let figures = [
        numbered("figure", "", 9),
        numbered("figure", "B", 8),
        numbered("figure", "C", 4),
        numbered("figure", "D", 20),
    ];
    figures
        .concat()
        .iter()
        .for_each(|name| assert!(project.path(&format!("results/study/{name}.pdf")).exists(), "{name}"));
    for name in [numbered("table", "", 5), numbered("table", "D", 10)].concat() {
        assert_contains(&project.read(&format!("results/study/{name}.tex")), &["synthetic"]);
    }

    // Far from the best value, so that the choice stays.
    let ran = project.ran(&["--set", "etas=[0.78, 0.83, 0.9]"]);
    let (own, others): (Vec<&String>, Vec<&String>) =
        ran.iter().partition(|name| name.ends_with("[eta=0.9]"));
    assert_eq!(own.len(), 7, "{own:?}");
    let mut others: Vec<&str> = others.into_iter().map(String::as_str).collect();
    others.sort_unstable();
    assert_eq!(others, ["at_078", "best", "figure_B7", "search", "table_B1", "trial_shapes", "trials"]);
}

#[test]
fn a_nominal_panel_with_its_deflators_gives_the_real_ones_results() {
    let project = Project::extending("spain-full", &SMALL.replace("12_000", "3000").replace("4000", "1300"));
    project.run(&["process", "attrition"]);
    let real = project.table("synthetic");
    // Powers of two, so that deflating is exact.
    let price = |year: f64, sector: f64, series: f64| libm::exp2((year + sector * series) % 3.0 - 1.0);
    let (years, sectors) = (real.numbers("year"), real.numbers("sector"));
    let money = [
        ("va", 1.0),
        ("capital", 2.0),
        ("wage_bill", 0.0),
        ("debt", 0.0),
        ("assets", 0.0),
        ("net_worth", 0.0),
        ("profits", 0.0),
    ];
    let mut nominal = real.header.join(",") + "\n";
    for (row, cells) in real.rows.iter().enumerate() {
        let inflated = |(name, cell): (&String, &str)| match (
            money.iter().find(|money| money.0 == name),
            cell.parse::<f64>(),
        ) {
            (Some((_, series)), Ok(x)) => (x * price(years[row], sectors[row], *series)).to_string(),
            _ => cell.to_owned(),
        };
        nominal += &(real.header.iter().zip(cells).map(inflated).collect::<Vec<_>>().join(",") + "\n");
    }
    let (mut deflators, mut cpi) =
        ("sector,year,va_deflator,investment_deflator\n".to_owned(), "year,cpi\n".to_owned());
    for year in (1999..=2014).map(f64::from) {
        writeln!(cpi, "{year},{}", price(year, 0.0, 0.0)).unwrap();
        (1..100).map(f64::from).for_each(|s| {
            writeln!(deflators, "{s},{year},{},{}", price(year, s, 1.0), price(year, s, 2.0)).unwrap()
        });
    }
    [("mine.csv", nominal), ("deflators.csv", deflators), ("cpi.csv", cpi)]
        .iter()
        .for_each(|(name, text)| project.write(name, text));
    let mine = ["--set", "data=mine.csv", "--set", "deflators=deflators.csv", "--set", "cpi=cpi.csv"];
    let run = project.run(&[&mine[..], &["process", "attrition"]].concat());
    assert_eq!(run.field("process", "synthetic"), "false");
    assert_eq!(project.csv("process", &mine), project.csv("process", &[]));
    let attrition = project.table("attrition");
    let (lost, left) = (attrition.numbers("Lost"), attrition.numbers("Firm-years left"));
    assert_eq!(
        lost.iter().sum::<f64>() + left[left.len() - 1],
        years.len() as f64,
        "every row is accounted for"
    );
    ["1", "3", "7", "8", "9", "11"]
        .iter()
        .for_each(|step| assert!(attrition.at(&[step], "Lost") > 0.0, "{step}"));

    // Sector 46's wages leave capital nothing, and the accounts lack the others.
    project.write(
        "accounts.csv",
        "sector,year,va,wage_bill\n41,1,100,40\n41,2,100,43\n46,1,100,90\n47,1,600,249\n",
    );
    let mine = [&mine[..], &["--set", "national_accounts=accounts.csv"]].concat();
    let run = project.run(&[&mine[..], &["sectors"]].concat());
    assert_contains(&run.field("with_totals", "warnings"), &["no partner"]);
    let sectors = Table::parse(&project.csv("sectors", &mine));
    assert_eq!(
        (sectors.texts("sector"), sectors.numbers("sector_va")),
        (vec!["41", "47"], vec![200.0, 600.0])
    );
    sectors.numbers("alpha").iter().for_each(|alpha| assert_close("1 - 0.415 / 0.83", *alpha, 0.5, 1e-12));
    assert_close(
        "as estimated",
        Table::parse(&project.csv("tfp.stats", &mine)).at(&["41", "alpha"], "value"),
        0.5,
        1e-12,
    );
}
