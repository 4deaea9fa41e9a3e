//! pipelines/collateral.toml, and its stand-in.

use crate::harness::*;

#[test]
fn the_regressions_recover_the_effects_planted_in_the_stand_in() {
    let project = Project::extending("collateral", "[params]\nfirms = 6000");
    project.run(&["by_year", "by_city_year", "data_moments"]);
    let raw = project.table("raw");
    for stage in ["by_year", "by_city_year"] {
        let fit = project.table(stage);
        for (term, truth) in
            [("real_estate", "true_beta"), ("cash_flow", "true_cash_flow_effect"), ("q", "true_q_effect")]
        {
            let error = fit.at(&[term], "std_error");
            assert!(error < 0.005, "{error}");
            assert_close(term, fit.at(&[term], "estimate"), raw.numbers(truth)[0], 3.0 * error);
        }
    }
    // The moment is the regression's coefficient, and its bootstrap error the clustered one.
    let (moments, fit) = (project.table("data_moments.estimates"), project.table("by_year"));
    assert_close("beta", moments.at(&["beta"], "estimate"), fit.at(&["real_estate"], "estimate"), 1e-7);
    assert_close(
        "error",
        moments.at(&["beta"], "std_error") / fit.at(&["real_estate"], "std_error"),
        1.0,
        0.25,
    );
}

/// The third year of one firm, worked out from the words of section IV.
#[test]
fn the_seven_definitions_match_a_calculation_on_paper() {
    let project = Project::extending("collateral", "[params]\ndata = 'firm.csv'");
    project.write(
        "firm.csv",
        "gvkey,fyear,msa,state,sic2,age,office_price,re_value,sale,at,ppent,capx,sppe,dp,ib,dltt,dlc,che,ap,act,xrd,xsga,\
         mrc1,mrc2,mrc3,mrc4,mrc5,mrcta,net_issuance,market_value,k_int,k_int_offbs,q_tot
1,2000,1,1,20,5,1,20,90,80,50,9,0,4,5,20,5,5,6,20,2,10,3,1,1,1,1,0,0,100,10,8,1.1
1,2001,1,1,20,6,1,25,100,100,55,12,1,5,6,25,5,10,7,30,3,10,2,1,1,1,1,0,0,150,15,12,1.2
1,2002,1,1,20,7,1,30,120,120,60,14,2,8,7,30,10,16,9,36,4,20,10,8,6,4,2,5,0,200,20,18,1.3\n",
    );
    project.run(&["definitions"]);
    // Leases are 100 * 3 / 15 = 20 and then 120 * 2 / 20 = 12. The stock is 0.94 * 50 + 11 = 58 and then 66.52.
    let commitments = 11.0 / 1.1 + 9.0 / 1.21 + 7.0 / 1.331 + 5.0 / 1.4641 + 3.0 / 1.61051;
    let expected = [
        // Leverage, investment, cash flow, capital and Q.
        ("1 Standard", [24.0 / 120.0, 14.0, 15.0, 55.0, 1.5]),
        ("2 Intangible", [24.0 / 138.0, 24.0, 22.0, 70.0, 1.2]),
        ("3 Leasing 1", [36.0 / 132.0, 6.0, 15.0, 75.0, 150.0 / 120.0]),
        ("4 Leasing 2", [(24.0 + commitments) / 120.0, 14.0, 15.0, 55.0, 1.5]),
        ("5 Account payables", [33.0 / 120.0, 20.0, 15.0, 85.0, 1.5]),
        ("6 Real depreciation", [24.0 / 126.52, 14.0, 15.0, 58.0, 150.0 / 103.0]),
        ("7 All adjustments", [45.0 / 156.52, 22.0, 22.0, 123.0, 150.0 / 165.0]),
    ];
    let rows = project.table("definitions");
    for (definition, [leverage, spending, earnings, capital, q]) in expected {
        let ratios = [leverage, spending / capital, earnings / capital, 30.0 / capital, q];
        for (column, expected) in
            ["leverage", "investment", "cash_flow", "real_estate", "q"].into_iter().zip(ratios)
        {
            assert_close(
                format!("{definition}: {column}"),
                rows.at(&[definition, "1", "2002"], column),
                expected,
                1e-12,
            );
        }
    }
}

#[test]
#[ignore = "slow"]
fn slowly_the_whole_study_runs_when_it_is_shrunk() {
    let project = Project::extending(
        "collateral",
        "[params]\nfirms = 500\nnz = 5\nnp = 3\nnk = 40\nstarts = 50\nsearches = 1\ntraining = 200\nvalidation = 20\neconomies = 40\nbins = 3
        points = 3\nsimulated_firms = 2000\npaper_grid = { nz = 7, np = 3, nk = 40 }",
    );
    let run = project.run(&[]);
    assert!(!run.stdout.contains("not computed"), "{}", run.json()["scorecard"]);
    assert_eq!(["unfitted", "estimate"].map(|stage| run.field(stage, "synthetic")), ["false", "true"]);
    assert_eq!(project.table("binned_errors").rows.len(), 2 * 2 * 6 * 3);
    (1..=8)
        .for_each(|figure| assert!(project.path(&format!("results/study/figure_ia{figure}.pdf")).is_file()));
}

#[test]
fn the_full_study_is_valid() {
    let project = Project::extending("collateral-full", "");
    project.pipeline(&["check", SPEC]).succeeds();
}
