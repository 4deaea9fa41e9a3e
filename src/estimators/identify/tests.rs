use serde_json::Value;

use super::*;
use crate::expr::Expr;
use crate::numerics::assert_close;
use crate::numerics::random::{Seed, Stream};

fn matrix(rows: &Value) -> Matrix {
    let rows: Vec<Vec<f64>> = serde_json::from_value(rows.clone()).unwrap();
    Matrix::from_row_slice(rows.len(), rows[0].len(), &rows.concat())
}

fn parse(shocks: &[&[&str]], variables: &[&str]) -> Result<Vec<Restriction>> {
    let variables: Vec<String> = variables.iter().map(|&name| name.to_owned()).collect();
    let of_shock = |(shock, texts): (usize, &&[&str])| {
        let written: Vec<Expr> = texts.iter().map(|text| Expr::parse(text).unwrap()).collect();
        Restriction::of_shock(shock, &format!("shock {shock}"), &written, &variables)
    };
    Ok(shocks.iter().enumerate().map(of_shock).collect::<Result<Vec<_>>>()?.concat())
}

/// Equations 16 and 17 of the paper.
fn paper() -> Vec<Restriction> {
    let ratio = "0.4 <= y / l <= 0.8";
    parse(
        &[&["b <= 0", "l <= 0", ratio], &["b >= 0", ratio, "l <= 0"], &["b >= 0", "l >= 0", "y >= l"]],
        &["b", "l", "y"],
    )
    .unwrap()
}

fn cases() -> Vec<Value> {
    let reference: Value =
        serde_json::from_str(include_str!("../../../tests/reference/sign-restrictions.json")).unwrap();
    reference["cases"].as_array().unwrap().clone()
}

#[test]
fn bounds_and_medians_match_the_reference() {
    for case in &cases()[..2] {
        let sigma = matrix(&case["Sigma"]);
        let set = IdentifiedSet::new(&sigma, &paper()).unwrap();
        let lags: Vec<Matrix> = case["A"].as_array().unwrap().iter().map(matrix).collect();
        for (horizon, c) in moving_average(&lags, 3).iter().enumerate() {
            let (lower, upper) = (matrix(&case["irf_lower"][horizon]), matrix(&case["irf_upper"][horizon]));
            for cell in (0..9).map(|cell| (cell / 3, cell % 3)) {
                let (low, high) = set.bounds(cell.1, c.row(cell.0).transpose().as_slice());
                assert_close(format!("lower {cell:?} at {horizon}"), low, lower[cell], 1e-6);
                assert_close(format!("upper {cell:?} at {horizon}"), high, upper[cell], 1e-6);
            }
        }
        // The shocks are B^-1 u = B' Sigma^-1 u.
        let residual: Vec<f64> = serde_json::from_value(case["residual"].clone()).unwrap();
        let weights = sigma.clone().try_inverse().unwrap() * Matrix::from_vec(3, 1, residual);
        for shock in 0..3 {
            let (low, high) = set.bounds(shock, weights.as_slice());
            assert_close("lower shock", low, case["shock_lower"][shock].as_f64().unwrap(), 1e-6);
            assert_close("upper shock", high, case["shock_upper"][shock].as_f64().unwrap(), 1e-6);
        }
        let median = set.median().unwrap();
        assert_close(
            "share",
            median.admissible_share / case["haar_probability"].as_f64().unwrap(),
            1.0,
            0.03,
        );
        let gaps = &median.impact - matrix(&case["B_median"]);
        (0..3).for_each(|row| {
            assert_close("median", gaps.row(row).amax(), 0.0, 0.02 * sigma[(row, row)].sqrt())
        });
        assert!((&median.impact * median.impact.transpose() - sigma).amax() < 1e-12);
    }
}

#[test]
fn an_empty_set_is_an_error_that_names_the_conflict() {
    let error = IdentifiedSet::new(&matrix(&cases()[2]["Sigma"]), &paper()).err().unwrap().to_string();
    assert!(error.contains("the identified set is empty") && error.contains("shock 2: y >= l"), "{error}");
}

fn normal_matrix(stream: &mut Stream, n: usize) -> Matrix {
    Matrix::from_fn(n, n, |_, _| stream.normal())
}

/// The slow, obvious method: draw rotations, and keep those that fit. No draw may pass a bound, and with so
/// many draws some must come near it.
#[test]
fn random_restrictions_agree_with_rejection_sampling() {
    let mut stream = Seed::new(1, 0, "rotations").stream(0);
    for trial in 0..60 {
        let n = 2 + usize::from(trial % 4 > 0);
        let truth = normal_matrix(&mut stream, n);
        // Identity covariances with plain signs give the degenerate geometry of orthogonal normals.
        let plain = trial % 3 == 0;
        let truth = if plain { truth.qr().q() } else { truth };
        let sigma = &truth * truth.transpose();
        let mut restrictions = Vec::new();
        for shock in 0..n {
            for variable in 0..stream.below(n + 1) {
                let weights =
                    Matrix::from_fn(
                        n,
                        1,
                        |i, _| if plain { f64::from(i == variable) } else { stream.normal() },
                    );
                let weights = &weights * weights.dot(&truth.column(shock)).signum();
                restrictions.push(Restriction {
                    shock,
                    weights: weights.as_slice().to_vec(),
                    label: String::new(),
                });
            }
        }
        let fits = |b: &Matrix| {
            restrictions
                .iter()
                .all(|r| b.column(r.shock).iter().zip(&r.weights).map(|(x, w)| x * w).sum::<f64>() >= -1e-9)
        };
        let set = IdentifiedSet::new(&sigma, &restrictions).unwrap();
        const DRAWS: usize = 40_000;
        let mut uniform = || {
            let qr = normal_matrix(&mut stream, n).qr();
            &set.root * qr.q() * Matrix::from_diagonal(&qr.r().diagonal().map(f64::signum))
        };
        let admissible: Vec<Matrix> =
            (0..DRAWS).map(|_| uniform()).filter(fits).chain([truth.clone()]).collect();
        for cell in (0..n * n).map(|cell| (cell / n, cell % n)) {
            let (low, high) = set.bounds(cell.1, Matrix::identity(n, n).column(cell.0).as_slice());
            let (least, most) = admissible
                .iter()
                .fold((f64::MAX, f64::MIN), |(a, b), draw| (a.min(draw[cell]), b.max(draw[cell])));
            assert!(
                low <= least + 1e-8 && most <= high + 1e-8,
                "trial {trial}: [{low}, {high}] misses [{least}, {most}]"
            );
            let near = sigma[(cell.0, cell.0)].sqrt() * 3.0 / (admissible.len() as f64).cbrt();
            // In the degenerate geometry the set has isolated points, which no draw finds.
            assert!(
                plain || (least - low < near && high - most < near),
                "trial {trial}: [{low}, {high}] is wider than [{least}, {most}]"
            );
        }
        let median = set.median().unwrap();
        assert!(fits(&median.impact), "trial {trial}");
        let share = admissible.len() as f64 / DRAWS as f64;
        assert_close(
            format!("trial {trial}"),
            median.admissible_share,
            share,
            5.0 * (share / DRAWS as f64).sqrt(),
        );
    }
}

#[test]
fn restrictions_that_are_not_linear_signs_are_refused() {
    for (text, expected) in [
        ("y / l <= 0.8", "needs the sign of `l`"),
        ("y >= 0.1", "fixes the size"),
        ("y * l >= 0", "not linear"),
        ("y == 0", "not an inequality"),
        ("yy >= 0", "did you mean `y`"),
        ("y >= y", "restricts no variable"),
    ] {
        let error = parse(&[&[text]], &["l", "y"]).unwrap_err().to_string();
        assert!(error.contains(expected), "{text}: {error}");
    }
}
