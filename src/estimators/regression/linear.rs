//! Least squares, with any number of absorbed effects. Small-sample factors are those of fixest and reghdfe.

use rayon::prelude::*;

use super::{Fit, Problem, Variance};
use crate::error::Result;
use crate::estimators::absorb::Absorber;
use crate::estimators::design::Role;
use crate::estimators::inference::Estimates;
use crate::numerics::algebra::{COLLINEAR, Factor, Matrix};
use crate::numerics::distributions::f_tail;
use crate::table::Groups;

/// A regression that is known only by its cross products.
pub(super) struct Auxiliary {
    pub factor: Factor,
    pub coefficients: Matrix,
    /// The sum of squared residuals.
    pub squares: f64,
}

impl Auxiliary {
    pub fn new(gram: &Matrix, moments: &Matrix, outcome_squares: f64) -> Self {
        let factor = Factor::new(gram);
        let coefficients = factor.solve(moments);
        Self { squares: outcome_squares - coefficients.dot(moments), factor, coefficients }
    }
}

/// Clears the diagonal of `gram` where a transformation left only rounding error of what was there `before`.
pub(super) fn clear_vanished(gram: &mut Matrix, before: &Matrix) {
    for j in 0..gram.nrows() {
        if gram[(j, j)] <= COLLINEAR * before[(j, j)] {
            gram[(j, j)] = 0.0;
        }
    }
}

impl Problem {
    /// The regression with an effect for each of `groups`, from the pooled `gram`.
    pub(super) fn within(&self, groups: &Groups, gram: &Matrix) -> Auxiliary {
        let sizes: Vec<f64> = match &self.weights {
            Some(weights) => groups.totals(weights).iter().map(|(_, total)| *total).collect(),
            None => groups.sizes().iter().map(|&size| size as f64).collect(),
        };
        let mut means = vec![0.0; groups.count];
        groups.of_row.iter().enumerate().for_each(|(row, &group)| {
            means[group as usize] += self.weight(row) * self.outcome[row] / sizes[group as usize]
        });
        let deviation = |row: usize| self.outcome[row] - means[groups.of_row[row] as usize];
        let mut within =
            gram - self.design.group_outer(groups, |row| self.weight(row), |group| 1.0 / sizes[group]);
        clear_vanished(&mut within, gram);
        Auxiliary::new(
            &within,
            &self.design.transpose_times(|row| self.weight(row) * deviation(row)),
            self.total(|row| deviation(row).powi(2)),
        )
    }

    /// The estimates and the residuals, from the `gram` of the design as it stands.
    pub(super) fn solve(&mut self, gram: &Matrix) -> Result<(Estimates, Vec<f64>)> {
        let factor = self.drop_collinear(gram)?;
        let parameters = self.design.width() + self.absorbed_parameters(|_| false);
        self.check_size(parameters)?;
        let step = |residuals: &[f64]| {
            factor.solve(&self.design.transpose_times(|row| self.weight(row) * residuals[row]))
        };
        let residuals_of = |coefficients: &Matrix| {
            let mut values = self.design.times(coefficients);
            values
                .par_iter_mut()
                .zip(&self.outcome)
                .with_min_len(4096)
                .for_each(|(fitted, y)| *fitted = y - *fitted);
            values
        };
        let mut coefficients = step(&self.outcome);
        let mut residuals = residuals_of(&coefficients);
        // The normal equations lose digits when regressors are nearly collinear, and a second step wins them back.
        if factor.least_share < 1e-4 {
            coefficients += step(&residuals);
            residuals = residuals_of(&coefficients);
        }

        let (n, k, bread) = (residuals.len() as f64, parameters as f64, factor.inverse());
        let score = |row: usize| self.weight(row) * residuals[row];
        let (covariance, df) = match (self.cluster_count(), self.variance) {
            (Some(clusters), _) => {
                let is_nested =
                    |effect: &Groups| self.clusters.iter().any(|cluster| effect.is_nested_in(cluster));
                let (sandwich, absorbed) =
                    rayon::join(|| self.sandwich(&bread, score), || self.absorbed_parameters(is_nested));
                let k = (self.design.width() + absorbed) as f64;
                (sandwich * (clusters / (clusters - 1.0) * (n - 1.0) / (n - k)), clusters - 1.0)
            }
            (None, Variance::Iid) => (&bread * (self.total(|row| residuals[row].powi(2)) / (n - k)), n - k),
            (None, _) => (self.sandwich(&bread, score) * (n / (n - k)), n - k),
        };
        Ok((
            Estimates {
                terms: self.design.names(),
                values: coefficients.as_slice().to_vec(),
                covariance,
                df: Some(df),
            },
            residuals,
        ))
    }

    /// All levels, less one for each effect after the first. An effect that `is_nested` in a cluster counts as one.
    fn absorbed_parameters(&self, is_nested: impl Fn(&Groups) -> bool) -> usize {
        let beyond_first =
            self.effects.iter().map(|effect| if is_nested(effect) { 0 } else { effect.count - 1 });
        beyond_first.sum::<usize>() + usize::from(!self.effects.is_empty())
    }
}

/// The F test that effects are all zero, from the squared residuals and the number of parameters without and
/// with them. It assumes iid errors.
pub(super) fn effects_test(n: usize, without: (f64, usize), with: (f64, usize)) -> Vec<(&'static str, f64)> {
    let (df1, df2) = (with.1 as f64 - without.1 as f64, n as f64 - with.1 as f64);
    let f = ((without.0 - with.0) / df1) / (with.0 / df2);
    let stats = [
        ("f_effects", f),
        ("f_effects_df1", df1),
        ("f_effects_df2", df2),
        ("f_effects_p", f_tail(f, df1, df2)),
    ];
    if df1 > 0.0 && df2 > 0.0 { stats.into() } else { Vec::new() }
}

/// `total_squares` is the outcome's, about its mean.
pub(super) fn least_squares(problem: &mut Problem, total_squares: f64) -> Result<Fit> {
    let n = problem.outcome.len();
    let pooled_gram = problem.design.gram(|row| problem.weight(row));
    let mut fitted = problem.outcome.clone();
    let (mut gram, mut within_squares) = (pooled_gram.clone(), None);
    // The other side of the test for effects: the pooled regression here, or else the one with firm effects.
    let other = if problem.effects.is_empty() {
        let firms = problem.firms.as_ref().filter(|_| !problem.design.positions(Role::Constant).is_empty());
        firms
            .map(|firms| (problem.within(firms, &gram), firms.count))
            .map(|(within, firms)| (within.squares, within.factor.kept.len() + firms))
    } else {
        problem.design = std::mem::take(&mut problem.design).into_dense()?;
        let mean = problem.mean(&problem.outcome);
        let sums = problem.design.transpose_times(|row| problem.weight(row));
        let mut centred = &pooled_gram - &sums * sums.transpose() / n as f64;
        clear_vanished(&mut centred, &pooled_gram);
        let pooled = Auxiliary::new(
            &centred,
            &problem.design.transpose_times(|row| problem.weight(row) * (problem.outcome[row] - mean)),
            total_squares,
        );
        if let Some(absorber) = Absorber::new(&problem.effects, problem.weights.as_deref()) {
            let columns = problem
                .design
                .blocks
                .par_iter_mut()
                .map(|block| &mut block.values)
                .chain([&mut problem.outcome]);
            columns.try_for_each(|values| absorber.residualize(values))?;
        }
        gram = problem.design.gram(|row| problem.weight(row));
        clear_vanished(&mut gram, &pooled_gram);
        within_squares = Some(problem.total(|row| problem.outcome[row].powi(2)));
        Some((pooled.squares, pooled.factor.kept.len() + 1))
    };

    let (estimates, residuals) = problem.solve(&gram)?;
    let squares = problem.total(|row| residuals[row].powi(2));
    let parameters = problem.design.width() + problem.absorbed_parameters(|_| false);
    // Without a constant, R2 is measured about zero, as in Stata and R.
    let has_level = within_squares.is_some() || !problem.design.positions(Role::Constant).is_empty();
    let unexplained =
        squares / if has_level { total_squares } else { problem.total(|row| fitted[row].powi(2)) };
    let spare = (n - parameters) as f64;
    let mut stats = vec![
        ("r2", 1.0 - unexplained),
        ("r2_adjusted", 1.0 - unexplained * (n - usize::from(has_level)) as f64 / spare),
    ];
    stats.extend(within_squares.map(|within| ("r2_within", 1.0 - squares / within)));
    let slopes = estimates.select(&problem.design.positions(Role::Term));
    let (f, df1) = (slopes.wald() / slopes.terms.len() as f64, slopes.terms.len() as f64);
    stats.extend([
        ("rmse", (squares / spare).sqrt()),
        ("n_parameters", parameters as f64),
        ("f", f),
        ("f_p", f_tail(f, df1, estimates.df.unwrap_or(spare))),
    ]);
    stats.extend(match (other, within_squares) {
        (Some(pooled), Some(_)) => effects_test(n, pooled, (squares, parameters)),
        (Some(within), None) => effects_test(n, (squares, parameters), within),
        (None, _) => Vec::new(),
    });
    fitted.par_iter_mut().zip(&residuals).with_min_len(4096).for_each(|(y, residual)| *y -= residual);
    Ok(Fit::new(estimates, fitted, residuals, stats))
}
