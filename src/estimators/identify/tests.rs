use serde_json::Value;

use super::*;
use crate::expr::Expr;
use crate::numerics::algebra::{dot, triangle};
use crate::numerics::assert_close;
use crate::numerics::random::Stream;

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

fn reduced_form(case: &Value) -> ReducedForm {
    let lags =
        case["A"].as_array().map_or(vec![Matrix::zeros(3, 3)], |lags| lags.iter().map(matrix).collect());
    ReducedForm { lags, sigma: matrix(&case["Sigma"]) }
}

fn search() -> Method {
    Method::Search(Seed::new(1, 0, "search"))
}

#[test]
fn bounds_and_medians_match_the_reference() {
    for (case, method) in cases()[..2].iter().flat_map(|case| [(case, Method::Exact), (case, search())]) {
        let is_exact = matches!(method, Method::Exact);
        let set = IdentifiedSet::new(reduced_form(case), paper(), 3, method).unwrap();
        for (horizon, variable, shock) in (0..36).map(|cell| (cell / 9, cell / 3 % 3, cell % 3)) {
            let bounds = set.bounds(&Response::single(shock, variable, horizon, 3)).values;
            for (side, bound) in ["irf_lower", "irf_upper"].into_iter().zip(bounds) {
                let expected = case[side][horizon][variable][shock].as_f64().unwrap();
                assert_close(format!("{side} {horizon} {variable} {shock}"), bound, expected, 1e-6);
            }
        }
        let (median, sigma) = (set.median().unwrap(), &set.var.sigma);
        let residual = Matrix::from_fn(1, 3, |_, j| case["residual"][j].as_f64().unwrap());
        for shock in 0..3 {
            let bounds = set.shock_bounds(shock, &median, &residual);
            for (side, bound) in ["shock_lower", "shock_upper"].into_iter().zip(bounds) {
                assert_close(
                    side,
                    bound[0],
                    case[side][shock].as_f64().unwrap(),
                    if is_exact { 1e-4 } else { 0.05 },
                );
            }
        }
        let share = median.admissible_share / case["haar_probability"].as_f64().unwrap();
        assert_close("share", share, 1.0, if is_exact { 0.03 } else { 0.2 });
        let gaps = &median.impact - matrix(&case["B_median"]);
        (0..3).for_each(|row| {
            assert_close("median", gaps.row(row).amax(), 0.0, 0.02 * sigma[(row, row)].sqrt())
        });
        assert!((&median.impact * median.impact.transpose() - sigma).amax() < 1e-12);
    }
}

#[test]
fn an_empty_set_is_an_error_that_names_the_conflict() {
    let conflicts = [Method::Exact, search()].map(|method| {
        let error =
            IdentifiedSet::new(reduced_form(&cases()[2]), paper(), 3, method).err().unwrap().to_string();
        assert!(
            error.contains("the identified set is empty") && error.contains("shock 2: y >= l"),
            "{error}"
        );
        error.split_once("all of").unwrap().1.to_owned()
    });
    assert_eq!(conflicts[0], conflicts[1]);
}

#[test]
fn a_set_with_no_interior_has_no_median() {
    for method in [Method::Exact, search()] {
        let restrictions = parse(&[&["b >= 0", "b <= 0"]], &["b", "l", "y"]).unwrap();
        let median = IdentifiedSet::new(reduced_form(&cases()[0]), restrictions, 1, method)
            .and_then(|set| set.median());
        assert!(median.err().unwrap().to_string().contains("too thin"));
    }
}

fn normal_matrix(stream: &mut Stream, n: usize) -> Matrix {
    Matrix::from_fn(n, n, |_, _| stream.normal())
}

/// The responses to B, on impact and for two periods more, of a VAR with two lags.
fn responses(var: &ReducedForm, impact: &Matrix) -> [Matrix; 3] {
    let (first, second) = (&var.lags[0], &var.lags[1]);
    [impact.clone(), first * impact, (first * first + second) * impact]
}

fn value(response: &Response, responses: &[Matrix; 3]) -> f64 {
    let weights = response.weights.chunks(responses[0].nrows());
    weights.zip(responses).map(|(weights, own)| dot(weights, own.column(response.shock).as_slice())).sum()
}

/// A VAR, an impact matrix, and up to `most` restrictions on each shock that it meets, some at later horizons.
/// Identity covariances with `plain` signs give the degenerate geometry of orthogonal normals.
fn random_case(
    stream: &mut Stream,
    n: usize,
    most: usize,
    plain: bool,
) -> (ReducedForm, Matrix, Vec<Restriction>) {
    let truth = if plain { normal_matrix(stream, n).qr().q() } else { normal_matrix(stream, n) };
    let lags = vec![normal_matrix(stream, n) * 0.4, normal_matrix(stream, n) * 0.2];
    let var = ReducedForm { lags, sigma: &truth * truth.transpose() };
    let mut restrictions = Vec::new();
    for shock in 0..n {
        for variable in 0..stream.below(most + 1) {
            let weights = (0..n * (1 + stream.below(3))).map(|_| stream.normal()).collect();
            let response =
                if plain { Response::single(shock, variable, 0, n) } else { Response { shock, weights } };
            let holds = value(&response, &responses(&var, &truth)) >= 0.0;
            restrictions.push(Restriction {
                response: if holds { response } else { response.negated() },
                label: String::new(),
            });
        }
    }
    (var, truth, restrictions)
}

/// The slow, obvious method: draw rotations, and keep those that fit. No draw may pass a bound, and with so
/// many draws some must come near it.
#[test]
fn random_restrictions_agree_with_rejection_sampling() {
    const DRAWS: usize = 40_000;
    let mut stream = Seed::new(1, 0, "rotations").stream(0);
    for trial in 0..44 {
        let (n, plain) = (
            if trial < 40 { 2 + usize::from(trial % 4 > 0) } else { [1, 4, 4, 5][trial - 40] },
            trial % 3 == 0,
        );
        let is_exact = (2..=3).contains(&n);
        let (var, truth, restrictions) = random_case(&mut stream, n, if n > 3 { 2 } else { n }, plain);
        let set = IdentifiedSet::new(
            var.clone(),
            restrictions.clone(),
            n,
            if is_exact { Method::Exact } else { search() },
        )
        .unwrap();
        let fits = |own: &[Matrix; 3]| restrictions.iter().all(|r| value(&r.response, own) >= -1e-8);
        let mut uniform = || {
            let qr = normal_matrix(&mut stream, n).qr();
            &set.root * qr.q() * Matrix::from_diagonal(&qr.r().diagonal().map(f64::signum))
        };
        let admissible: Vec<[Matrix; 3]> =
            (0..DRAWS).map(|_| uniform()).chain([truth]).map(|b| responses(&var, &b)).filter(fits).collect();
        let check =
            |what: &str, [low, high]: [f64; 2], scale: f64, slack: f64, of: &dyn Fn(&[Matrix; 3]) -> f64| {
                let (least, most) =
                    admissible.iter().map(of).fold((f64::MAX, f64::MIN), |(a, b), x| (a.min(x), b.max(x)));
                let found = format!("trial {trial}, {what}: [{low}, {high}] against [{least}, {most}]");
                assert!(low <= least + slack && most <= high + slack, "{found}");
                let near = scale * 3.0 / libm::pow(admissible.len() as f64, 1.0 / n.max(3) as f64);
                // In the degenerate geometry the set has isolated points, which no draw finds.
                assert!(plain || (least - low < near && high - most < near), "{found}");
            };
        let median = set.median().unwrap();
        for shock in 0..n {
            let shares = set.variance_shares(shock, &median, 2);
            for variable in 0..n {
                let bounds = set.bounds(&Response::single(shock, variable, 0, n));
                assert!(
                    bounds.rotations.iter().all(|q| fits(&responses(&var, &(&set.root * q)))),
                    "trial {trial}"
                );
                check("impact", bounds.values, var.sigma[(variable, variable)].sqrt(), 1e-8, &|own| {
                    own[0][(variable, shock)]
                });
                let share = |own: &[Matrix; 3]| {
                    let total: f64 = own.iter().map(|response| response.row(variable).norm_squared()).sum();
                    own.iter().map(|response| response[(variable, shock)].powi(2)).sum::<f64>() / total
                };
                let [low, at_median, high] = shares[3 * variable + 2];
                check("variance", [low, high], 2.0, 1e-4, &share);
                assert_close("median share", at_median, share(&responses(&var, &median.impact)), 1e-10);
            }
        }
        assert!(fits(&responses(&var, &median.impact)), "trial {trial}");
        let share = admissible.len() as f64 / DRAWS as f64;
        let tolerance = 5.0 * (share / DRAWS as f64).sqrt() + if is_exact { 0.0 } else { 0.15 * share };
        assert_close(format!("trial {trial}"), median.admissible_share, share, tolerance);
    }
}

#[test]
fn the_search_finds_the_exact_bounds() {
    let mut stream = Seed::new(2, 0, "rotations").stream(0);
    for trial in 0..10 {
        let (var, _, restrictions) = random_case(&mut stream, 3, 4, false);
        let sets = [Method::Exact, search()]
            .map(|method| IdentifiedSet::new(var.clone(), restrictions.clone(), 3, method).unwrap());
        for response in (0..27).map(|cell| Response::single(cell / 9, cell / 3 % 3, cell % 3, 3)) {
            let [exact, found] = sets.each_ref().map(|set| set.bounds(&response).values);
            (0..2).for_each(|side| assert_close(format!("trial {trial}"), found[side], exact[side], 1e-6));
        }
    }
}

/// The shocks are B^-1 u = B' Sigma^-1 u, so each row's bounds are those of a response.
#[test]
fn every_rows_shock_bounds_are_its_exact_bounds() {
    let mut stream = Seed::new(3, 0, "rotations").stream(0);
    for trial in 0..20 {
        let n = 2 + usize::from(trial % 4 > 0);
        let (var, truth, restrictions) = random_case(&mut stream, n, n, trial % 3 == 0);
        let residuals =
            Matrix::from_fn(60, n, |row, _| if row == 0 { 0.0 } else { stream.normal() }) * truth.transpose();
        let weights = &residuals * var.sigma.clone().try_inverse().unwrap();
        let set = IdentifiedSet::new(var, restrictions, n, Method::Exact).unwrap();
        let (shock, median) = (trial % n, set.median().unwrap());
        let bounds = set.shock_bounds(shock, &median, &residuals);
        for (row, weights) in weights.row_iter().enumerate() {
            let exact = set.bounds(&Response { shock, weights: weights.iter().copied().collect() }).values;
            (0..2).for_each(|side| {
                assert_close(format!("trial {trial}"), bounds[side][row], exact[side], 2e-4)
            });
        }
    }
}

/// The covariance that tests/reference/confidence-sets.json describes.
fn covariance(var: &ReducedForm, error: f64) -> Matrix {
    let (n, sd) = (var.sigma.nrows(), var.sigma.diagonal().map(f64::sqrt));
    let terms = n * var.lags.len();
    let of_lags = (0..n * terms).map(|place| sd[place / terms] / sd[place % n]);
    let errors: Vec<f64> =
        of_lags.chain(triangle(n).map(|(i, j)| sd[i] * sd[j])).map(|x| x * error).collect();
    Matrix::from_fn(errors.len(), errors.len(), |i, j| {
        errors[i] * errors[j] * 0.5_f64.powi(i.abs_diff(j) as i32)
    })
}

fn intervals(set: &IdentifiedSet, ellipsoid: &Ellipsoid, responses: &[Response]) -> Vec<[f64; 2]> {
    let bounds: Vec<Bounds> = responses.iter().map(|response| set.bounds(response)).collect();
    let confidence = set.confidence(ellipsoid, responses, &bounds);
    assert_eq!(confidence.unconverged, 0);
    confidence.intervals
}

#[test]
fn confidence_sets_match_scipy() {
    let reference: Value =
        serde_json::from_str(include_str!("../../../tests/reference/confidence-sets.json")).unwrap();
    for (case, expected) in cases().iter().zip(reference["cases"].as_array().unwrap()) {
        let (var, rows) = (reduced_form(case), matrix(&expected["intervals"]));
        let ellipsoid =
            Ellipsoid::new(&covariance(&var, expected["error"].as_f64().unwrap()), 3, var.lags.len(), 0.95);
        let responses: Vec<Response> = rows
            .row_iter()
            .map(|row| Response::single(row[0] as usize, row[1] as usize, row[2] as usize, 3))
            .collect();
        for method in [Method::Exact, search()] {
            let set = IdentifiedSet::new(var.clone(), paper(), 3, method).unwrap();
            for (interval, row) in intervals(&set, &ellipsoid, &responses).iter().zip(rows.row_iter()) {
                (0..2).for_each(|side| assert_close(row, interval[side], row[3 + side], 1e-6));
            }
        }
    }
}

/// With one sign, a variable's own impact can be its whole standard deviation, whose interval has a closed form.
/// The chi-squared quantiles, with 3, 11, 24 and 42 degrees of freedom, are from SciPy 1.17.1.
#[test]
fn a_confidence_set_has_the_wald_interval_of_a_variance() {
    let mut stream = Seed::new(4, 0, "rotations").stream(0);
    for (n, quantile) in
        [(1, 6.251388631170325), (2, 17.275008517500076), (3, 33.19624428862818), (4, 54.090202450712404)]
    {
        let var = random_case(&mut stream, n, 0, false).0;
        let (variance, ellipsoid) = (var.sigma[(0, 0)], Ellipsoid::new(&covariance(&var, 1e-4), n, 2, 0.9));
        let response = Response::single(0, 0, 0, n);
        let restriction = Restriction { response: response.clone(), label: String::new() };
        let method = if (2..=3).contains(&n) { Method::Exact } else { search() };
        let set = IdentifiedSet::new(var, vec![restriction], 1, method).unwrap();
        let [low, high] = intervals(&set, &ellipsoid, &[response])[0];
        let end = |side: f64| (variance * (1.0 + side * 1e-4 * f64::sqrt(quantile))).sqrt();
        assert_close(n, high, end(1.0), 1e-7);
        assert_close(n, low, if n == 1 { end(-1.0) } else { 0.0 }, 1e-7);
    }
}

/// No reduced form in the ellipsoid may have an exact bound outside the confidence set, also where the
/// restrictions move with the lag matrices.
#[test]
fn confidence_sets_hold_the_sets_of_the_whole_ellipsoid() {
    let mut stream = Seed::new(5, 0, "rotations").stream(0);
    for trial in 0..8 {
        let n = 2 + trial % 2;
        let (var, _, restrictions) = random_case(&mut stream, n, 3, false);
        let ellipsoid = Ellipsoid::new(&covariance(&var, 0.003), n, 2, 0.95);
        let responses: Vec<Response> =
            (0..3 * n * n).map(|cell| Response::single(cell / 3 / n, cell / 3 % n, cell % 3, n)).collect();
        let set = IdentifiedSet::new(var.clone(), restrictions.clone(), n, Method::Exact).unwrap();
        let bounds: Vec<Bounds> = responses.iter().map(|response| set.bounds(response)).collect();
        let intervals = set.confidence(&ellipsoid, &responses, &bounds).intervals;
        for _ in 0..40 {
            let delta = Direction::from_fn(ellipsoid.dimension(), |_, _| stream.normal()).normalize();
            let moved = IdentifiedSet::new(
                ellipsoid.at(&var, delta.as_slice()),
                restrictions.clone(),
                n,
                Method::Exact,
            );
            for (set, (response, [low, high])) in moved.iter().cycle().zip(responses.iter().zip(&intervals)) {
                let [lower, upper] = set.bounds(response).values;
                assert!(
                    low - 1e-7 <= lower && upper <= high + 1e-7,
                    "trial {trial}: [{low}, {high}] misses [{lower}, {upper}]"
                );
            }
        }
    }
}

#[test]
fn later_horizons_are_written_as_leads() {
    let restrictions =
        parse(&[&["lead(l, 2) <= 0", "lead(y / l, 2) <= 0.8", "y + lead(y - l) >= 0"]], &["l", "y"]).unwrap();
    let weights: Vec<&[f64]> = restrictions.iter().map(|own| &own.response.weights[..]).collect();
    assert_eq!(
        weights,
        [&[0.0, 0.0, 0.0, 0.0, -1.0, 0.0][..], &[0.0, 1.0, -1.0, 1.0], &[0.0, 0.0, 0.0, 0.0, -0.8, 1.0]]
    );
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
        ("lag(y) >= 0", "lead(x, h)"),
        ("l >= 0 and lead(y / l) <= 1", "needs the sign of `lead(l, 1)`"),
    ] {
        let error = parse(&[&[text]], &["l", "y"]).unwrap_err().to_string();
        assert!(error.contains(expected), "{text}: {error}");
    }
}
