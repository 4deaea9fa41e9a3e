//! The three shipped studies, and the guide from balance sheets to the indicator.

use crate::documents::code_blocks;
use crate::harness::*;

const SHOCKS: [&str; 3] = ["financial", "liquidity", "productivity"];

/// Expected values and tolerances are from an independent calculation of the whole study.
#[test]
fn the_simulation_study_matches_an_independent_calculation() {
    let project = Project::extending("friction-shocks", "");
    project.run(&["--strict"]);
    assert_close("residuals", project.table("var.stats").stat("n_obs"), 80_000.0, 3000.0);
    let (slopes, fits, psi) = (project.table("slopes"), project.table("fits"), project.table("psi"));
    for (shocks, outcome, expected, tolerance, r2) in [
        ("True", "output", [-0.0416, -0.0028, 0.0570], 0.004, Some(0.84)),
        ("True", "labour", [-0.0682, -0.0046, 0.0485], 0.005, Some(0.84)),
        ("True", "debt", [-0.444, 0.015, 0.093], 0.025, Some(0.92)),
        ("Median", "output", [-0.0370, -0.0242, 0.0545], 0.004, Some(0.76)),
        ("Median", "labour", [-0.0646, -0.0372, 0.0471], 0.005, Some(0.82)),
        ("Median", "debt", [-0.444, 0.102, 0.106], 0.025, Some(0.86)),
        ("Lower", "debt", [-0.470, 0.158, 0.130], 0.04, None),
        ("Upper", "debt", [-0.449, 0.147, 0.117], 0.04, None),
    ] {
        for (shock, expected) in SHOCKS.into_iter().zip(expected) {
            let keys = [shocks, outcome, shock];
            assert_close(keys.join(" "), slopes.at(&keys, "estimate"), expected, tolerance);
        }
        r2.into_iter()
            .for_each(|r2| assert_close(outcome, fits.at(&[shocks, outcome, "r2"], "value"), r2, 0.03));
    }
    for (column, expected, tolerances) in [
        ("true_r2", [66.0, 0.3, 6.9], [4.0, 1.0, 2.0]),
        ("estimated_r2", [65.4, 14.2, 5.3], [4.0, 3.0, 2.0]),
        ("top_half", [86.0, 47.0, 57.0], [2.0, 4.0, 2.0]),
        ("top_quarter", [95.0, 69.0, 64.0], [2.0, 5.0, 3.0]),
        ("correlation", [0.93, 0.13, 0.94], [0.02, 0.05, 0.02]),
    ] {
        (0..3).for_each(|k| {
            assert_close(format!("{column} {k}"), psi.at(&[SHOCKS[k]], column), expected[k], tolerances[k])
        });
    }
    // Equation 42 as printed, with its sign reversed, would mark the firms with low psi.
    let indicators = project.table("indicators");
    assert!(indicators.numbers("in_top_quarter").iter().all(|share| *share > 60.0));
    assert_contains(&project.read("results/study/recovery.md"), &["Do not interpret it"]);
}

/// The wage that an independent calculation used gave this moment.
#[test]
#[ignore = "slow"]
fn slowly_calibration_finds_the_wage() {
    let project = Project::new(
        "[stage.wage]\nkind = 'calibrate'\nmodel = 'friction-shocks'\nfree = { w = [0.045, 0.054] }
        parameters = { w = 0.051, grid_points = 120, sample_firms = 500 }\ntargets = { profit_share = 0.0665 }
        [stage.industry]\nkind = 'simulate'\ninput = 'wage'\nfirms = 1000
        [stage.profits]\nkind = 'summarize'\ninput = 'industry'\nstatistics = { share = 'median(profits / output)' }",
    );
    project.run(&[]);
    assert_close("wage", project.table("wage").at(&["w"], "estimate"), 0.053, 0.0005);
    assert_close("in a new panel", project.table("profits").numbers("share")[0], 0.0665, 0.002);
}

/// The stand-ins take 0.10 off log employment in 2008 for the true top quarter. A shock that correlates at 0.85 with
/// the truth marks about 70% of that quarter and 10% of the rest, which leaves an effect near 0.06.
fn assert_planted_only_in_2008(table: &Table, term: &str, years: std::ops::RangeInclusive<i32>) {
    for year in years {
        let [estimate, error] =
            ["estimate", "std_error"].map(|column| table.at(&[&year.to_string(), term], column));
        assert!(error < 0.012);
        assert_close(year, estimate, if year == 2008 { -0.06 } else { 0.0 }, 3.0 * error);
    }
}

#[test]
fn compustat_finds_the_planted_effect_in_2008_and_in_no_placebo_year() {
    let project = Project::extending("compustat", "");
    let run = project.run(&["--strict"]);
    assert_planted_only_in_2008(&project.table("by_year"), "lag(constrained, 1):gr", 2001..=2008);
    assert_eq!(run.field("table_1", "synthetic"), "true");
    for table in ["by_threshold", "by_bound"] {
        let table = project.table(table);
        let effects = table
            .texts("term")
            .into_iter()
            .zip(table.numbers("statistic"))
            .filter(|row| row.0 == "lag(constrained, 1):gr");
        assert_eq!(effects.filter(|row| row.1 < -3.0).count(), 3);
    }
    // The index rises by 0.005 a standard deviation, and a normal's top quarter is 1.69 above the rest.
    assert_close(
        "narrative",
        project.table("text_all").at(&["constrained"], "estimate"),
        0.005 * 1.69,
        0.004,
    );
}

/// A user's file, with the vendor's padded keys, gives the stand-in's shocks whatever happened after 2007.
#[test]
fn shocks_use_nothing_from_after_2007() {
    let project = Project::extending("compustat", "[params]\nfirms = 2500");
    project.run(&["shocks"]);
    let (stand_in, mut random) = (project.table("synthetic"), Random::new(1));
    let mut csv = stand_in.header.join(",");
    for (row, year) in stand_in.rows.iter().zip(stand_in.numbers("fyear")) {
        let mut cells: Vec<String> = row.iter().map(str::to_owned).collect();
        cells[0] = format!("{:0>6}", cells[0]);
        // Debt, plant and cash; the other columns decide which firms last until 2008.
        cells[5..=8]
            .iter_mut()
            .filter(|_| year > 2007.0)
            .for_each(|cell| *cell = (1e4 * random.uniform()).to_string());
        csv += &format!("\n{}", cells.join(","));
    }
    project.write("funda.csv", random.shuffled(&csv));
    let data = ["--set", "data=funda.csv"];
    let run = project
        .run(&[&["baseline", "text_all", "--set", "stage.recent_shocks.horizons=0"], &data[..]].concat());
    assert_eq!([run.field("baseline", "synthetic"), run.field("text_all", "synthetic")], ["false", "true"]);
    let shocks = |arguments: &[&str]| {
        Table::parse(&project.csv("shocks.data", arguments)).texts("shock_financial").join(",")
    };
    assert!(shocks(&data) == shocks(&[]));

    project.pipeline(&["show", SPEC, "synthetic_index", "-o", "index.csv"]).succeeds();
    let run = project.run(
        &[
            &["text_all", "--set", "stage.recent_shocks.horizons=0", "--set", "narrative=index.csv"],
            &data[..],
        ]
        .concat(),
    );
    assert_eq!(run.field("text_all", "synthetic"), "false");
}

#[test]
fn sabi_finds_the_planted_effect_and_the_planted_gap_by_size() {
    let project = Project::extending("sabi", "[params]\nfirms = 10_000");
    project.run(&["--strict"]);
    assert_planted_only_in_2008(&project.table("real_time"), "was_constrained:gr", 2005..=2008);
    // The paper's design is biased in so short a panel, as the docs say, though 2008 still stands out.
    let effect = |year: &str| project.table("by_year").at(&[year, "lag(constrained, 1):gr"], "estimate");
    assert!(effect("2007") < -0.01 && effect("2008") < effect("2007") - 0.03);
    let fits = project.table("fits");
    let explained = |shock: &str, size: &str| fits.at(&[shock, size, "0", "r2_within"], "value");
    assert!(explained("financial", "small") > explained("financial", "large"));
    assert!(explained("productivity", "small") < explained("productivity", "large"));

    project.pipeline(&["show", SPEC, "synthetic", "-o", "sabi.csv"]).succeeds();
    assert_contains(&project.read("sabi.csv"), &["Código NIF"]);
    let data = ["--set", "data=sabi.csv"];
    assert_eq!(project.run(&[&["baseline"], &data[..]].concat()).field("baseline", "synthetic"), "false");
    assert_eq!(project.csv("baseline", &data), project.csv("baseline", &[]));
}

const GUIDE: &str = "docs/constrained-firms.md";

/// Runs the guide's commands on its spec, after `edits`, and gives the list of firms.
fn follow_the_guide(project: &Project, edits: &[(&str, &str)]) -> Table {
    project.write("constrained.toml", &code_blocks(GUIDE, "toml")[0]);
    edits.iter().for_each(|(from, to)| project.edit("constrained.toml", from, to));
    for line in code_blocks(GUIDE, "console")[0].lines() {
        project.pipeline(&line.split(' ').skip(1).collect::<Vec<_>>()).succeeds();
    }
    Table::parse(&project.read("constrained.csv"))
}

#[test]
fn the_guide_leads_to_the_firms_that_were_hit() {
    let project = Project::new(
        "[stage.made]\nkind = 'synthesize'\npreset = 'compustat'\nfirms = 3000\nyears = 8
        [stage.accounts]\nkind = 'clean'\ninput = 'made'
        steps = [{ derive = { firm = 'gvkey', year = 'fyear', debt = 'dlc + dltt', sales = 'sale', plant = 'ppent', cash = 'che' } }]",
    );
    project.run(&[]);
    project.write("accounts.csv", project.csv("accounts", &[]));
    let (listed, accounts) = (follow_the_guide(&project, &[]), project.table("accounts"));
    let truth = |keys: (&str, &str)| accounts.at(&[keys.0, keys.1], "true_shock_financial");
    let shocks: Vec<f64> =
        listed.texts("firm").into_iter().zip(listed.texts("year")).take(200).map(truth).collect();
    // The true top quarter has a mean of 1.27, and a firm's own mean takes up part of each shock.
    assert!(listed.rows.len() > 400 && mean(&shocks) > 0.9, "{}", mean(&shocks));
}

/// The raw file has ratios to assets and to sales, periods such as FY2013, and tickers such as TRUE.
#[test]
#[ignore = "needs EXTERNAL_DATA"]
fn real_firms_have_an_identified_set_and_a_list_of_constrained_firms() {
    let project = Project::new("");
    project.write("accounts.csv", external("russell3000.csv"));
    let levels = "debt = 'debt_ta * toas', cogs = 'cogs_sales * sales', plant = 'ppe_ta * toas', cash = 'cash_ta * toas', cost_share =";
    let edits = [
        ("id = \"firm\"", "id = 'firm'\ncolumns = { firm = 'coid', year = 'period' }"),
        ("cost_share =", levels),
    ];
    let untrimmed = ("{ trim = [\"cost_share\"],", "{ keep = 'true',");
    for edits in [&edits[..], &[edits[0], edits[1], untrimmed]] {
        let listed = follow_the_guide(&project, edits);
        let show = |table: &str| {
            Table::parse(
                &project.pipeline(&["show", "constrained.toml", table, "--format", "csv"]).succeeds().stdout,
            )
        };
        assert!(
            show("shocks.stats").stat("admissible_share") > 0.0 && show("var.stats").stat("max_root") < 1.0
        );
        let rows = show("shocks.cutoffs").at(&["2016"], "rows");
        assert!(rows > 1200.0 && listed.rows.len() == rows as usize / 4, "{rows}");
        // A tightening goes with less debt than the firm's usual, and the sign restrictions hold at the median.
        let data = show("shocks.data");
        assert!(correlation(&data.numbers("shock_financial"), &data.numbers("residual_b")) < -0.5);
        let impact = |variable: &str| show("shocks").at(&["financial", variable, "0"], "median");
        assert!(impact("l") < 0.0 && (0.4..=0.8).contains(&(impact("y") / impact("l"))));
    }
}
