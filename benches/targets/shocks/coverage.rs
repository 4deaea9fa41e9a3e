//! A seeded Monte Carlo: how often do the 95% intervals and sets hold the truth?

use nalgebra::{DMatrix, DVector};

use super::panels::{Design, matrix, truth};
use super::{RESTRICT, Study, stage};

const REPLICATIONS: usize = 500;
/// Replications are the groups of one panel, so many at a time.
const BATCH: usize = 100;
/// Nine lag coefficients, and six elements of sigma.
const SIZE: usize = 15;
/// The 95% quantile of chi-squared with that many degrees of freedom.
const CRITICAL: f64 = 24.995_790_139_728_6;

/// Each row's name, and what an independent calculation found with normal and with rough errors. Its rough design
/// was another, so the rows that depend on how rough it is have no tolerance.
const ROWS: [(&str, [f64; 2], [bool; 2]); 8] = [
    ("Estimate of sigma over the truth", [0.997, 0.995], [true, true]),
    ("`cluster`: coefficients", [0.94, 0.94], [true, true]),
    ("`cluster`: sigma", [0.95, 0.93], [true, true]),
    ("`cluster`: the joint ellipsoid", [0.93, 0.92], [true, true]),
    ("`iid`: coefficients", [0.94, 0.93], [true, false]),
    ("`iid`: sigma", [0.95, 0.85], [true, false]),
    ("`iid`: the joint ellipsoid", [0.94, 0.67], [true, false]),
    ("Theorem S1 as printed: the joint ellipsoid", [0.39, 0.14], [false, false]),
];
/// Three standard errors of a coverage near 0.95.
const TOLERANCE: f64 = 0.03;

fn column(study: &Study, table: &str, name: &str) -> Vec<f64> {
    let csv = study.pipeline("show", &[table, "--format", "csv"]);
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let position = reader.headers().unwrap().iter().position(|own| own == name).unwrap();
    reader.records().map(|row| row.unwrap()[position].parse().unwrap()).collect()
}

/// The sums over one batch of the values behind [`ROWS`].
fn batch(study: &Study) -> DVector<f64> {
    let (lag, sigma) = (matrix(&truth()["A"][0]), matrix(&truth()["Sigma"]));
    let (coefficients, sigmas) =
        (column(study, "cluster", "estimate"), column(study, "cluster.sigma", "estimate"));
    let covariances = ["cluster.covariance", "iid.covariance"].map(|table| column(study, table, "value"));
    let replication = |number: usize| {
        let own_sigma = &sigmas[9 * number..][..9];
        let of_lags = (0..9).map(|cell| coefficients[9 * number + cell] - lag[(cell / 3, cell % 3)]);
        let errors = DVector::from_iterator(
            SIZE,
            of_lags.chain([0, 1, 2, 4, 5, 8].map(|cell| own_sigma[cell] - sigma[cell])),
        );
        let [clustered, iid] = covariances
            .each_ref()
            .map(|all| DMatrix::from_column_slice(SIZE, SIZE, &all[SIZE * SIZE * number..][..SIZE * SIZE]));
        let as_printed = iid.map_with_location(|i, j, x| if (i < 9) == (j < 9) { x } else { -x });
        let covers = |covariance: &DMatrix<f64>, among: std::ops::Range<usize>| {
            among.clone().filter(|&j| errors[j].abs() <= 1.959_964 * covariance[(j, j)].sqrt()).count() as f64
                / among.len() as f64
        };
        let holds = |covariance: &DMatrix<f64>| {
            f64::from(covariance.clone().cholesky().unwrap().solve(&errors).dot(&errors) <= CRITICAL)
        };
        let ratio = [0, 4, 8].iter().map(|&cell| own_sigma[cell] / sigma[cell] / 3.0).sum();
        let both = [&clustered, &iid].map(|own| [covers(own, 0..9), covers(own, 9..SIZE), holds(own)]);
        DVector::from_vec([vec![ratio], both.concat(), vec![holds(&as_printed)]].concat())
    };
    (0..BATCH).map(replication).sum()
}

/// The share of a batch in which the confidence sets hold the whole true identified set, to horizon 3.
fn holds_the_set(study: &Study) -> f64 {
    let (truth, [low, high]) = (truth(), ["conf_low", "conf_high"].map(|name| column(study, "shocks", name)));
    let holds = |row: usize| {
        let bound = |side: &str| truth[side][row % 4][row / 4 % 3][row / 12 % 3].as_f64().unwrap();
        low[row] <= bound("irf_lower") + 1e-9 && bound("irf_upper") <= high[row] + 1e-9
    };
    (0..BATCH).filter(|number| (36 * number..36 * (number + 1)).all(holds)).count() as f64 / BATCH as f64
}

pub fn report() {
    let var = |vcov: &str| {
        stage(
            vcov,
            "panel-var",
            "raw",
            &format!("variables = ['b', 'l', 'y']\nby = ['replication']\nvcov = '{vcov}'"),
        )
    };
    let stages =
        var("cluster") + &var("iid") + &stage("shocks", "identify", "cluster", "horizons = 3") + RESTRICT;
    let mut of_sets = Vec::new();
    let means = [false, true].map(|is_rough| {
        let of_batch = |first_replication: usize| {
            let study = Study::new(
                Design { firms: 3000, years: 6, first_replication, replications: BATCH, is_rough },
                &stages,
            );
            study.pipeline("run", &["cluster", "iid"]);
            if first_replication == 0 {
                study.pipeline("run", &[]);
                of_sets.push(holds_the_set(&study));
            }
            batch(&study)
        };
        (0..REPLICATIONS).step_by(BATCH).map(of_batch).sum::<DVector<f64>>() / REPLICATIONS as f64
    });
    println!(
        "\n| Coverage of 95%: {REPLICATIONS} panels of 3,000 firms x 6 years | Normal | Expected | Rough | Expected | |"
    );
    println!("|---|--:|--:|--:|--:|---|");
    for (row, (name, expected, is_checked)) in ROWS.into_iter().enumerate() {
        let is_missed = (0..2)
            .any(|design| is_checked[design] && (means[design][row] - expected[design]).abs() > TOLERANCE);
        let verdict = if is_missed { "MISSED" } else { "" };
        println!(
            "| {name} | {:.3} | {} | {:.3} | {} | {verdict} |",
            means[0][row], expected[0], means[1][row], expected[1]
        );
    }
    let verdict = if of_sets.iter().any(|share| *share < 0.95) { "MISSED" } else { "" };
    println!(
        "| Confidence sets hold the whole identified set, in {BATCH} panels | {:.2} | 0.95 or more | {:.2} | 0.95 or more | {verdict} |\n",
        of_sets[0], of_sets[1]
    );
}
