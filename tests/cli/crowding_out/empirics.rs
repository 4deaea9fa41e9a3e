//! The regressions, on the stand-in whose coefficients docs/crowding-out-study.md states.

use crate::harness::*;

const TABLES: [&str; 4] = ["table_2", "table_3", "table_6", "table_7"];

#[test]
fn the_planted_coefficients_are_recovered() {
    let project = Project::extending("crowding-out", "[params]\nfirms = 15_000");
    project.run(&TABLES);
    assert!(!project.table("firms").numbers("true_fault").contains(&1.0), "cleaning removes every fault");
    // Lagged outcomes, whose true coefficients are zero, bias the paper's formula in so short a panel (Nickell 1981).
    let unbiased = ["--set", "terms=B + i(Q) + i(Q):B + i(Q):B:Sk + B:Sk + lag(log_assets)"];
    project.run(&[&unbiased[..], &["sales", "liabilities", "employment", "interest"]].concat());
    for (stage, planted) in [
        ("sales", [-0.0030, 0.0020, 0.0002, -0.0001]),
        ("liabilities", [-0.0025, 0.0010, 0.0001, 0.0]),
        ("employment", [-0.0020, 0.0, 0.0, 0.0001]),
        ("interest", [0.02, -0.01, 0.0, 0.0]),
    ] {
        let (papers, exact) = (project.table(stage), Table::parse(&project.csv(stage, &unbiased)));
        for (term, truth) in ["B", "Q::5:B", "B:Sk", "Q::5:B:Sk"].into_iter().zip(planted) {
            let (what, noise) = (format!("{stage} {term}"), 3.5 * exact.at(&[term], "std_error"));
            assert_close(&what, exact.at(&[term], "estimate"), truth, noise);
            assert_close(&what, papers.at(&[term], "estimate"), truth, noise + 0.1 * f64::abs(truth));
        }
    }
    assert!(project.table("sales_random.stats").stat("hausman_p") < 0.001, "firm effects go with size");
    let (skewness, average) =
        (project.table("overall_skewness").numbers("Sk")[0], project.table("on_average"));
    assert_close("small", average.at(&["Sales"], "small"), -0.30 + 0.02 * skewness, 0.003);
    assert_close("large", average.at(&["Sales"], "large"), -0.10 + 0.01 * skewness, 0.003);
}

#[test]
fn a_file_under_the_vendors_names_gets_the_same_results() {
    let project = Project::extending("crowding-out", "[params]\nfirms = 1500");
    project.run(&["sales"]);
    let header = "IDNR,CLOSDATE_year,COUNTRY,NACE_PRIM_CODE,YEARINC,public_debt,TOAS,OPRE,TURN,EMPL,TFAS,IFAS,TSHF,SHFD,CULI,NCLI,DEPR,INTE,other";
    project.write(
        "amadeus.csv",
        format!("{header}\n{}", project.csv("synthetic", &[]).split_once('\n').unwrap().1),
    );
    let own = ["--set", "data=amadeus.csv"];
    assert_eq!(project.run(&[&own[..], &["sales"]].concat()).field("sales", "synthetic"), "false");
    assert_eq!(project.csv("sales", &own), project.csv("sales", &[]));

    // In one country, public debt cannot be told from the year.
    let file = project.read("amadeus.csv");
    let lines: Vec<&str> =
        file.lines().filter(|line| line.contains("Country A") || line.contains("IDNR")).collect();
    project.write("amadeus.csv", lines.join("\n"));
    project.run(&[&own[..], &["sales"]].concat());
    assert!(!Table::parse(&project.csv("sales", &own)).texts("term").contains(&"B"));
}
