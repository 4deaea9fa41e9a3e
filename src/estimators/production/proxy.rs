//! Two-stage proxy estimators. The first stage is a polynomial of degree 2, and the law of motion a cubic, as
//! in the R package prodest. There is no correction for exit.

use super::law_of_motion::LawOfMotion;
use super::{Plants, Weights, collinear, quadratic, quadratic_size, regress_last};
use crate::error::Result;
use crate::numerics::algebra::{Matrix, dot, sum_of_outer_products, vector};
use crate::numerics::bisection::bisect;
use crate::numerics::least_squares::Bounded;
use crate::numerics::random::halton;

/// Elasticities are sought between these.
const RANGE: (f64, f64) = (-1.0, 2.0);
/// Moments are scaled like correlations, and a sum of their squares below this is a root.
const ROOT: f64 = 1e-16;

pub struct Solution {
    /// Of the free inputs, and then of capital.
    pub elasticities: Vec<f64>,
    /// The second stage's mean squared error, or its squared moments.
    pub objective: f64,
    /// Whether the search ended at a root, or at a minimum inside its range.
    pub is_solved: bool,
    pub other_roots: Vec<Vec<f64>>,
}

/// Least squares of `outcome` on the terms that `fill` writes: the coefficients, and every row's fitted value.
fn fit(
    outcome: &[f64],
    width: usize,
    fill: impl Fn(usize, &mut [f64]) + Sync,
    weights: Weights,
    needed: impl Fn(usize) -> Option<String>,
) -> Result<(Matrix, Vec<f64>)> {
    let gram = sum_of_outer_products(outcome.len(), width + 1, |row, values| {
        fill(row, &mut values[..width]);
        values[width] = outcome[row];
        weights(row)
    });
    let coefficients = regress_last(&gram, needed)?;
    let mut terms = vec![0.0; width];
    let fitted = (0..outcome.len()).map(|row| {
        fill(row, &mut terms);
        dot(&terms, coefficients.as_slice())
    });
    let fitted = fitted.collect();
    Ok((coefficients, fitted))
}

/// Phi less its least-squares fit on `x`, and that fit's slopes. Searching from there keeps the cubic's terms small.
fn detrended(
    phi: &[f64],
    x: &[Vec<f64>],
    names: &[String],
    weights: Weights,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let fill = |row: usize, terms: &mut [f64]| {
        terms
            .iter_mut()
            .zip([1.0].into_iter().chain(x.iter().map(|x| x[row])))
            .for_each(|(term, x)| *term = x)
    };
    let (coefficients, fitted) =
        fit(phi, x.len() + 1, fill, weights, |j| names.get(j.wrapping_sub(1)).cloned())?;
    Ok((
        phi.iter().zip(fitted).map(|(phi, fitted)| phi - fitted).collect(),
        coefficients.as_slice()[1..].to_vec(),
    ))
}

/// Olley and Pakes (1996) if the proxy is investment, and Levinsohn and Petrin (2003) if it is materials.
/// The first stage gives the free inputs' elasticities. Capital's minimises the squares of the innovation plus
/// the first stage's residual.
pub fn olley_pakes(plants: &Plants, weights: Weights) -> Result<Solution> {
    let (free, size) = (plants.free_inputs(), quadratic_size(2));
    let fill = |row: usize, terms: &mut [f64]| {
        quadratic(&[plants.capital()[row], plants.proxy[row]], &mut terms[..size]);
        terms[size..].iter_mut().zip(free).for_each(|(term, input)| *term = input[row]);
    };
    let needed = |j: usize| {
        plants.names.get(if j < size { free.len() + j.checked_sub(1)? } else { j - size }).cloned()
    };
    let (coefficients, fitted) = fit(&plants.output, size + free.len(), fill, weights, needed)?;
    let mut elasticities = coefficients.as_slice()[size..].to_vec();
    let of_free = |row: usize| free.iter().zip(&elasticities).map(|(input, b)| b * input[row]).sum::<f64>();
    let phi: Vec<f64> = fitted.iter().enumerate().map(|(row, fitted)| fitted - of_free(row)).collect();
    let capital = &plants.inputs[free.len()..];
    let (phi, slope) = detrended(&phi, capital, &plants.names[free.len()..], weights)?;
    let law = LawOfMotion::new(plants, &phi, capital, |row| plants.output[row] - fitted[row], weights);
    let squares = |b: f64| {
        let mut error = law.innovation(&[b - slope[0]]);
        error[law.extra()] = 1.0;
        error.dot(&(law.gram() * &error))
    };

    const STEPS: usize = 150;
    let step = (RANGE.1 - RANGE.0) / STEPS as f64;
    let grid = (0..=STEPS).map(|point| RANGE.0 + step * point as f64).map(|b| (b, squares(b)));
    let best = grid.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(f64::NAN, |best| best.0);
    let b = bisect(best - step, best + step, |b| squares(b + 1e-5) < squares(b - 1e-5));
    elasticities.push(b);
    Ok(Solution {
        elasticities,
        objective: squares(b),
        is_solved: RANGE.0 < b && b < RANGE.1,
        other_roots: Vec::new(),
    })
}

/// Ackerberg, Caves and Frazer (2015): all elasticities make the innovation orthogonal to capital and to the
/// lags of the free inputs.
///
/// The moments have flat valleys, and may have several roots, so the search starts from many fixed points,
/// unless `start` is given. Of several roots it takes the one whose smallest elasticity is largest, since the
/// known spurious root gives capital none (Kim, Luo and Su 2019).
pub fn ackerberg_caves_frazer(plants: &Plants, weights: Weights, start: Option<&[f64]>) -> Result<Solution> {
    let k = plants.inputs.len();
    let fill = |row: usize, terms: &mut [f64]| {
        let mut values = [0.0; 8];
        values
            .iter_mut()
            .zip(plants.inputs.iter().chain([&plants.proxy]))
            .for_each(|(value, series)| *value = series[row]);
        quadratic(&values[..=k], terms);
    };
    let (_, phi) = fit(&plants.output, quadratic_size(k + 1), fill, weights, |j| {
        plants.names.get(j.wrapping_sub(1)).cloned()
    })?;
    let (phi, slopes) = detrended(&phi, &plants.inputs, &plants.names, weights)?;
    let law = LawOfMotion::new(plants, &phi, &plants.inputs, |_| 0.0, weights);
    let instruments: Vec<usize> =
        (0..k - 1).map(|input| law.lagged(input)).chain([law.current(k - 1)]).collect();
    let with_instruments = law.gram().select_rows(&instruments);
    let Some(whitening) = with_instruments.select_columns(&instruments).cholesky() else {
        return Err(collinear(&plants.names[k - 1]));
    };
    let with_instruments =
        whitening.l().solve_lower_triangular_unchecked(&with_instruments) / law.gram()[(1, 1)].sqrt();
    let moments = |b: &[f64]| {
        let moments = &with_instruments * law.innovation((vector(b) - vector(&slopes)).as_slice());
        Some(moments.as_slice().to_vec()).filter(|moments| moments.iter().all(|moment| moment.is_finite()))
    };

    const PRIMES: [u32; 7] = [2, 3, 5, 7, 11, 13, 17];
    let spread = (1..=64).map(|point| PRIMES[..k].iter().map(|&prime| halton(point, prime)).collect());
    let starts: Vec<Vec<f64>> = start.map_or_else(
        || [slopes.iter().map(|b| b.clamp(0.0, 1.0)).collect()].into_iter().chain(spread).collect(),
        |start| vec![start.to_vec()],
    );
    let search = Bounded { residuals: &moments, bounds: &vec![RANGE; k], step: 1e-5 };
    let mut ends: Vec<_> = starts.iter().map(|start| search.gauss_newton(start, 1e-26, 200)).collect();
    let smallest = |point: &[f64]| point.iter().copied().fold(f64::MAX, f64::min);
    ends.sort_by(|a, b| {
        a.cost.max(ROOT).total_cmp(&b.cost.max(ROOT)).then(smallest(&b.point).total_cmp(&smallest(&a.point)))
    });
    let mut roots: Vec<Vec<f64>> = Vec::new();
    for end in ends.iter().filter(|end| end.cost < ROOT) {
        let is_new = roots.iter().all(|root| (vector(root) - vector(&end.point)).amax() > 1e-3);
        roots.extend(is_new.then(|| end.point.clone()));
    }
    let best = ends.swap_remove(0);
    Ok(Solution {
        elasticities: best.point,
        objective: best.cost,
        is_solved: !roots.is_empty(),
        other_roots: roots.into_iter().skip(1).collect(),
    })
}
