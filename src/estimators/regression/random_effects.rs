//! Random firm effects by feasible GLS, and Hausman's test against fixed effects.
//!
//! The variance components are Swamy and Arora's, in the form of Baltagi and Chang (1994) for unbalanced panels.

use rayon::prelude::*;

use super::linear::{Auxiliary, clear_vanished, effects_test};
use super::{Fit, Problem};
use crate::error::{Result, counted, fail};
use crate::estimators::design::Role;
use crate::numerics::algebra::{Factor, Matrix, vector};
use crate::numerics::distributions::chi_squared_tail;
use crate::numerics::summary::correlation;
use crate::table::PanelKeys;

pub(super) fn estimate(problem: &mut Problem) -> Result<Fit> {
    let firms = problem.firms.take().ok_or_else(PanelKeys::absent)?;
    problem.drop_collinear(&problem.design.gram(|_| 1.0))?;
    let (n, k, gram) = (problem.outcome.len(), problem.design.width(), problem.design.gram(|_| 1.0));
    let sizes: Vec<f64> = firms.sizes().iter().map(|&size| size as f64).collect();
    let means_of =
        |values: &[f64]| firms.totals(values).iter().map(|(count, total)| total / count).collect::<Vec<_>>();
    let (means, overall) = (means_of(&problem.outcome), problem.mean(&problem.outcome));
    let firm = |row: usize| firms.of_row[row] as usize;

    // The constant takes up the outcome's mean, so the outcome may be centred here.
    let fit_to = |gram: &Matrix, outcome: &(dyn Fn(usize) -> f64 + Sync)| {
        Auxiliary::new(
            gram,
            &problem.design.transpose_times(outcome),
            problem.total(|row| outcome(row).powi(2)),
        )
    };
    let within = problem.within(&firms, &gram);
    let mut between_gram = problem.design.group_outer(&firms, |_| 1.0, |firm| 1.0 / sizes[firm]);
    // A centred regressor with the same mean in every firm leaves only rounding error here.
    clear_vanished(&mut between_gram, &gram);
    let between = fit_to(&between_gram, &|row| means[firm(row)] - overall);
    let pooled = fit_to(&gram, &|row| problem.outcome[row] - overall);
    let within_parameters = firms.count + within.factor.kept.len();
    if n <= within_parameters || firms.count <= between.factor.kept.len() {
        fail!("{} of {} are too few to separate the two variances", counted(n, "row"), counted(firms.count, "firm");
            "random effects need firms with several rows, and more firms than regressors");
    }
    let error_variance = within.squares / (n - within_parameters) as f64;
    let trace = between.factor.solve(&problem.design.group_outer(&firms, |_| 1.0, |_| 1.0)).trace();
    let estimate = (between.squares - (firms.count - between.factor.kept.len()) as f64 * error_variance)
        / (n as f64 - trace);
    let effect_variance = estimate.max(0.0);
    let thetas: Vec<f64> = sizes
        .iter()
        .map(|size| 1.0 - (error_variance / (size * effect_variance + error_variance)).sqrt())
        .collect();
    if !thetas.iter().all(|theta| *theta < 1.0 - 1e-7) {
        fail!("the outcome does not vary within firms, beyond what the regressors explain"; "regress it on one row per firm");
    }

    let (levels, outcome) = (problem.design.clone(), problem.outcome.clone());
    problem.design = levels.clone().into_dense()?;
    problem
        .design
        .blocks
        .par_iter_mut()
        .map(|block| &mut block.values)
        .chain([&mut problem.outcome])
        .for_each(|values| {
            let means = means_of(values);
            values.iter_mut().enumerate().for_each(|(row, x)| *x -= thetas[firm(row)] * means[firm(row)]);
        });
    let transformed_gram = problem.design.gram(|_| 1.0);
    let (estimates, transformed_residuals) = problem.solve(&transformed_gram)?;
    if problem.design.width() < k {
        fail!("the matrix of regressors is singular once firm means are removed"; "use fixed effects, after `|`");
    }

    let classical = Factor::new(&transformed_gram).inverse()
        * (problem.total(|row| transformed_residuals[row].powi(2)) / (n - k) as f64);
    let slopes: Vec<usize> =
        problem.design.positions(Role::Term).into_iter().filter(|j| within.factor.kept.contains(j)).collect();
    let of_slopes = |matrix: Matrix| matrix.select_rows(&slopes).select_columns(&slopes);
    let gaps = (&within.coefficients - vector(&estimates.values)).select_rows(&slopes);
    let (hausman, df, is_definite) =
        hausman(&gaps, &of_slopes(within.factor.inverse() * error_variance), &of_slopes(classical));

    let fitted = levels.times(&vector(&estimates.values));
    let residuals: Vec<f64> = outcome.iter().zip(&fitted).map(|(y, fitted)| y - fitted).collect();
    let mut stats = vec![
        ("n_firms", firms.count as f64),
        ("r2", correlation(&outcome, &fitted).powi(2)),
        ("sigma2_e", error_variance),
        ("sigma2_u", effect_variance),
        ("theta_min", thetas.iter().copied().fold(1.0, f64::min)),
        ("theta_max", thetas.iter().copied().fold(0.0, f64::max)),
        ("hausman", hausman),
        ("hausman_df", df),
        ("hausman_p", chi_squared_tail(hausman, df)),
    ];
    stats.extend(effects_test(n, (pooled.squares, k), (within.squares, within_parameters)));
    let mut fit = Fit::new(estimates, fitted, residuals, stats);
    let warnings = [
        (
            estimate < 0.0,
            "the variance of the firm effects is estimated below zero, so this is pooled least squares",
        ),
        (
            !is_definite,
            "the difference of variances in Hausman's test is not positive definite, so the test is unreliable",
        ),
    ];
    fit.warnings
        .extend(warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.to_owned()));
    Ok(fit)
}

/// The statistic with a pseudo-inverse, its degrees of freedom, and whether the difference is positive definite.
/// As in plm, a negative statistic gives its absolute value.
fn hausman(gaps: &Matrix, consistent: &Matrix, efficient: &Matrix) -> (f64, f64, bool) {
    let scales = consistent.diagonal().map(f64::sqrt);
    let difference = (consistent - efficient).map_with_location(|i, j, x| x / (scales[i] * scales[j]));
    let Some(eigen) = Some(difference)
        .filter(|matrix| !matrix.is_empty())
        .and_then(|matrix| matrix.try_symmetric_eigen(f64::EPSILON, 100_000))
    else {
        return (f64::NAN, 0.0, true);
    };
    let rotated = eigen.eigenvectors.tr_mul(&gaps.column(0).component_div(&scales));
    let terms: Vec<f64> = rotated
        .iter()
        .zip(&eigen.eigenvalues)
        .filter(|(_, value)| value.abs() > 1e-9)
        .map(|(gap, value)| gap * gap / value)
        .collect();
    (terms.iter().sum::<f64>().abs(), terms.len() as f64, eigen.eigenvalues.min() > -1e-9)
}
