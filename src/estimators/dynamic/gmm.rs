//! Difference GMM (Arellano and Bond 1991) and system GMM (Blundell and Bond 1998) for one equation.
//! The conventions are xtabond2's (Roodman 2009).

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::instruments::{Form, Instruments, Lagged};
use super::linear::{Weighted, singular};
use super::transform::{System, has_difference};
use super::{LagRange, Transform};
use crate::error::{Result, fail};
use crate::estimators::Series;
use crate::estimators::inference::{Estimates, check_magnitude};
use crate::estimators::sample::Sample;
use crate::numerics::algebra::{Factor, Matrix, column, cross, dot, from_columns, vector};
use crate::numerics::distributions::{chi_squared_tail, two_sided_p};
use crate::table::Panel;

pub struct Specification<'a> {
    pub outcome: &'a Series,
    pub regressors: &'a [Series],
    /// Series whose lags are instruments, period by period.
    pub lagged: &'a [(Series, LagRange)],
    /// Instruments with one column each.
    pub standard: &'a [Series],
    /// The name of the time column, if there are time dummies.
    pub time_effects: Option<&'a str>,
    /// It can be estimated only with equations in levels.
    pub has_constant: bool,
    pub system: bool,
    pub collapse: bool,
    pub two_steps: bool,
    pub transform: Transform,
    pub windmeijer: bool,
    pub small: bool,
}

pub struct Gmm {
    /// The regressors, and then the constant and the time dummies.
    pub estimates: Estimates,
    pub stats: Vec<(&'static str, f64)>,
    pub firms: usize,
    pub instruments: usize,
}

/// A column of X in levels.
#[derive(Clone, Copy)]
enum Regressor<'a> {
    Constant,
    Period(i64),
    Series(&'a Series),
}

impl Regressor<'_> {
    fn at(self, panel: &Panel, row: usize) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Period(period) => f64::from(panel.period(row) == period),
            Self::Series(series) => series.values[row],
        }
    }
}

struct Estimation<'a> {
    panel: &'a Panel,
    model: &'a Specification<'a>,
    system: System,
    /// The constant and the time dummies come first, so that a collinear term of the user's is the one named.
    regressors: Vec<Regressor<'a>>,
    /// The panel's rows that have a first difference, which the tests for serial correlation use.
    differenced: Vec<bool>,
}

pub fn estimate(panel: &Panel, model: &Specification, sample: &mut Sample) -> Result<Gmm> {
    let variables = || [model.outcome].into_iter().chain(model.regressors);
    let mut everywhere = Sample::new(vec![true; sample.used.len()]);
    everywhere.require(variables());
    sample.require(variables());
    sample.ensure_not_empty()?;
    let system = System::new(panel, &sample.used, &everywhere.used, model.transform, model.system);
    let differenced = panel.firms().flat_map(|rows| rows.clone().map(move |row| (rows.start, row)));
    // Deviations stay inside the sample, so no period outside it has a dummy, and the tests must not reach one.
    let is_orthogonal = model.transform == Transform::Orthogonal;
    let reachable = if is_orthogonal { &sample.used } else { &everywhere.used };
    let differenced: Vec<bool> =
        differenced.map(|(first, row)| has_difference(panel, first, row, &sample.used, reachable)).collect();
    if system.count(Form::Transformed) == 0 {
        let losses = if sample.lost.is_empty() {
            String::new()
        } else {
            format!(", after losing {}", sample.losses())
        };
        fail!("the sample is empty: no firm has two successive complete rows{losses}"; "use shorter lags, or a longer panel");
    }
    for series in variables().chain(model.standard).chain(model.lagged.iter().map(|(series, _)| series)) {
        check_magnitude(&series.name, system.sources.iter().map(|&row| series.values[row]))?;
    }
    let mut has_equation = vec![false; sample.used.len()];
    system.sources.iter().for_each(|&row| has_equation[row] = true);

    let has_constant = model.system && model.has_constant;
    let mut regressors: Vec<Regressor> = has_constant.then_some(Regressor::Constant).into_iter().collect();
    if model.time_effects.is_some() {
        // Effects are measured from the first period. Differences have lost it already.
        let rows = if is_orthogonal { &sample.used } else { &has_equation };
        let periods: BTreeSet<i64> =
            (0..rows.len()).filter(|&row| rows[row]).map(|row| panel.period(row)).collect();
        let has_base = has_constant || (is_orthogonal && !model.system);
        let mut dummies: BTreeSet<i64> = periods.iter().copied().skip(has_base.into()).collect();
        if model.system {
            // The levels pin down their own periods' effects, so a period that only differences reach needs its own.
            let reached = (0..rows.len()).filter(|&row| differenced[row]).map(|row| panel.period(row) - 1);
            dummies.extend(reached.filter(|period| !periods.contains(period)));
        }
        regressors.extend(dummies.into_iter().map(Regressor::Period));
    }
    let reason = if model.transform == Transform::Differences {
        "with no complete row a period before"
    } else {
        "with no later row to deviate from"
    };
    sample.exclude(reason, |row| !has_equation[row]);
    regressors.extend(model.regressors.iter().map(Regressor::Series));
    Estimation { panel, model, system, regressors, differenced }.run()
}

impl Estimation<'_> {
    fn name(&self, regressor: &Regressor) -> String {
        match regressor {
            Regressor::Constant => "const".to_owned(),
            Regressor::Period(period) => format!("{}::{period}", self.model.time_effects.unwrap_or_default()),
            Regressor::Series(series) => series.name.clone(),
        }
    }

    /// X and then y, over the equation rows. Time dummies that the others determine are dropped.
    fn data(&mut self) -> Result<Matrix> {
        let (k, outcome) = (self.regressors.len(), Regressor::Series(self.model.outcome));
        let data = from_columns(self.system.sources.len(), k + 1, |j| {
            let regressor = self.regressors.get(j).unwrap_or(&outcome);
            self.system.apply(|row| regressor.at(self.panel, row))
        });
        let mut gram = cross(&data, &data).resize(k, k, 0.0);
        // What a transformation leaves of a series that is constant within firms is rounding error.
        let squares = |regressor: &Regressor| {
            self.system.sources.iter().map(|&row| regressor.at(self.panel, row).powi(2)).sum()
        };
        for (j, levels) in
            self.regressors.par_iter().map(squares).collect::<Vec<f64>>().into_iter().enumerate()
        {
            gram[(j, j)] *= f64::from(gram[(j, j)] > 1e-24 * levels);
        }
        let Factor { kept, dropped, .. } = Factor::new(&gram);
        if let Some(&term) = dropped.iter().find(|&&j| matches!(self.regressors[j], Regressor::Series(_))) {
            return Err(singular(&self.name(&self.regressors[term])));
        }
        self.regressors = kept.iter().map(|&j| self.regressors[j]).collect();
        Ok(if dropped.is_empty() { data } else { data.remove_columns_at(&dropped) })
    }

    fn instruments(&self, data: &Matrix) -> Result<Instruments<'_>> {
        let (model, forms) = (self.model, &self.system.equations.forms);
        // In a system, the constant and the time dummies instrument the levels alone, if they occur there.
        let own_count = self.regressors.len() - model.regressors.len();
        let own = |j: usize| {
            let rows = column(data, j).iter().zip(forms);
            let is_in_levels = rows.clone().any(|(&x, &form)| form == Form::Level && x != 0.0);
            rows.map(|(&x, &form)| if is_in_levels && form == Form::Transformed { 0.0 } else { x }).collect()
        };
        let zero_filled = |series: &Series| {
            self.system
                .apply(|row| series.values[row])
                .into_iter()
                .map(|z| if z.is_nan() { 0.0 } else { z })
                .collect()
        };
        let standard = from_columns(forms.len(), own_count + model.standard.len(), |j| {
            j.checked_sub(own_count).map_or_else(|| own(j), |place| zero_filled(&model.standard[place]))
        });
        let mut lagged = Vec::new();
        for (series, lags) in model.lagged {
            lagged.push(Lagged {
                values: series.values.clone(),
                lags: *lags,
                form: Form::Transformed,
                collapse: model.collapse,
            });
            if model.system {
                let changes = series
                    .values
                    .iter()
                    .zip(self.panel.lag(&series.values, 1))
                    .map(|(now, before)| now - before)
                    .collect();
                let lags = LagRange { first: lags.first - 1, last: Some(lags.first - 1) };
                lagged.push(Lagged { values: changes, lags, form: Form::Level, collapse: model.collapse });
            }
        }
        Instruments::new(self.panel, &self.system.equations, lagged, standard)
    }

    /// The first step's weights. An error names the last term that cannot be identified, so it is sought again
    /// with the terms that have instruments of their own in front.
    fn first_step(&self, gram: &Matrix, zx: &Matrix, names: &[String]) -> Result<Weighted> {
        Weighted::new(gram, zx, names).map_err(|error| {
            let mut order: Vec<usize> = (0..names.len()).collect();
            order.sort_by_key(|&j| {
                let is_own_instrument = !matches!(self.regressors[j], Regressor::Series(_))
                    || self.model.standard.iter().any(|series| series.name == names[j]);
                let has_lags = self.model.lagged.iter().any(|(series, _)| {
                    names[j] == series.name || names[j].starts_with(&format!("lag({}, ", series.name))
                });
                (!is_own_instrument, !is_own_instrument && !has_lags)
            });
            let names: Vec<String> = order.iter().map(|&j| names[j].clone()).collect();
            Weighted::new(gram, &zx.select_columns(&order), &names).err().unwrap_or(error)
        })
    }

    fn run(mut self) -> Result<Gmm> {
        let data = self.data()?;
        let (model, k) = (self.model, self.regressors.len());
        let names: Vec<String> = self.regressors.iter().map(|regressor| self.name(regressor)).collect();
        let z = self.instruments(&data)?;
        let (moments, gram) = rayon::join(
            || z.transpose_times(&data),
            || z.weighted_gram(|row, other| self.system.covariance(row, other)),
        );
        let (zx, zy) = (moments.columns(0, k).into_owned(), moments.columns(k, 1).into_owned());
        let residuals = |coefficients: &Matrix| data.column(k) - data.columns(0, k) * coefficients;
        // The coefficients, W Z'e, and the criterion e'Z W Z'e.
        let solve = |weighted: &Weighted| {
            let coefficients = cross(&weighted.influence, &zy);
            let left = &zy - &zx * &coefficients;
            let tilted = weighted.factor.solve(&left);
            (coefficients, left.dot(&tilted), tilted)
        };

        let first = self.first_step(&gram, &zx, &names)?;
        let (first_estimate, first_criterion, _) = solve(&first);
        let first_errors = residuals(&first_estimate);
        let moment_covariance = z.moment_covariance(first_errors.as_slice());
        let first_covariance = cross(&first.influence, &(&moment_covariance * &first.influence));
        let second = match Weighted::new(&moment_covariance, &zx, &names) {
            Err(error) if model.two_steps => {
                return Err(error
                    .within("in the second step, whose weights come from the firms")
                    .remedy("use steps = 1, or more firms"));
            }
            second => second.ok().map(|second| (solve(&second), second)),
        };
        let (coefficients, mut covariance, reported) = match second.as_ref().filter(|_| model.two_steps) {
            None => (first_estimate, first_covariance, &first),
            Some(((estimate, ..), second)) if !model.windmeijer => {
                (estimate.clone(), second.bread.clone(), second)
            }
            Some(((estimate, _, tilted), second)) => {
                let d = cross(
                    &second.influence,
                    &self.weight_derivatives(&z, &data, first_errors.as_slice(), tilted),
                );
                let spread = &d * &second.bread;
                (
                    estimate.clone(),
                    &second.bread + spread.transpose() + spread + &d * first_covariance * d.transpose(),
                    second,
                )
            }
        };

        let (firms, differenced, levels) = (
            self.system.equations.firms.len(),
            self.system.count(Form::Transformed),
            self.system.count(Form::Level),
        );
        let (n, df) =
            (if model.system { levels } else { differenced } as f64, (first.factor.kept.len() - k) as f64);
        let mut stats = vec![("n_obs", n), ("n_obs_differenced", differenced as f64)];
        stats.extend(model.system.then_some(("n_obs_levels", n)));
        let hansen = second
            .as_ref()
            .map_or(f64::NAN, |((_, criterion, _), _)| if df > 0.0 { *criterion } else { 0.0 });
        stats.extend([
            ("n_firms", firms as f64),
            ("n_instruments", z.count() as f64),
            ("hansen", hansen),
            ("hansen_df", df),
            ("hansen_p", chi_squared_tail(hansen, df)),
        ]);
        // With firm effects in the errors of the levels, the first step's weights are not efficient even if errors are iid.
        if !model.system {
            let sargan = if df > 0.0 {
                first_criterion / (first_errors.norm_squared() / (self.system.variance_ratio() * n))
            } else {
                0.0
            };
            stats.extend([("sargan", sargan), ("sargan_p", chi_squared_tail(sargan, df))]);
        }
        let [ar1, ar2] = self.serial_correlation(
            &z,
            &coefficients,
            residuals(&coefficients).as_slice(),
            &reported.influence,
            &covariance,
        );
        stats.extend([
            ("ar1_z", ar1),
            ("ar1_p", two_sided_p(ar1, None)),
            ("ar2_z", ar2),
            ("ar2_p", two_sided_p(ar2, None)),
        ]);

        let clusters = firms as f64;
        if model.small {
            covariance *= clusters / (clusters - 1.0) * (n - 1.0) / (n - k as f64);
        }
        let estimates = Estimates {
            terms: names,
            values: coefficients.as_slice().to_vec(),
            covariance,
            df: model.small.then_some(clusters - 1.0),
        };
        let own = k - model.regressors.len();
        Ok(Gmm {
            estimates: estimates.select(&(own..k).chain(0..own).collect::<Vec<_>>()),
            stats,
            firms,
            instruments: z.count(),
        })
    }

    /// For Windmeijer (2005): column j is the sum over firms of Z'(x[j] e' + e x[j]')Z times `tilted`, the
    /// negated derivative of the moments' covariance by the first step's coefficient j.
    fn weight_derivatives(&self, z: &Instruments, data: &Matrix, errors: &[f64], tilted: &Matrix) -> Matrix {
        let projected = z.times(tilted);
        let mut rows_by_term = Matrix::zeros(errors.len(), self.regressors.len());
        rows_by_term.as_mut_slice().par_chunks_mut(errors.len()).enumerate().for_each(|(j, result)| {
            let x = column(data, j);
            for (_, rows) in &self.system.equations.firms {
                let [with_errors, with_term] =
                    [errors, x].map(|values| dot(&values[rows.clone()], &projected.as_slice()[rows.clone()]));
                rows.clone().for_each(|row| result[row] = x[row] * with_errors + errors[row] * with_term);
            }
        });
        z.transpose_times(&rows_by_term)
    }

    /// Arellano and Bond's z statistics for serial correlation of orders 1 and 2 in the differenced residuals.
    fn serial_correlation(
        &self,
        z: &Instruments,
        coefficients: &Matrix,
        errors: &[f64],
        influence: &Matrix,
        covariance: &Matrix,
    ) -> [f64; 2] {
        let (panel, rows) = (self.panel, self.differenced.len());
        let level = |row: usize| {
            self.model.outcome.values[row]
                - self.regressors.iter().zip(coefficients).map(|(x, b)| b * x.at(panel, row)).sum::<f64>()
        };
        let levels: Vec<f64> = (0..rows).into_par_iter().map(level).collect();
        let changes: Vec<f64> = (0..rows)
            .map(|row| if self.differenced[row] { levels[row] - levels[row - 1] } else { f64::NAN })
            .collect();
        let test =
            |order: i64| {
                let earlier = panel.lag(&changes, order);
                let is_pair = |row: &usize| !(earlier[*row] + changes[*row]).is_nan();
                let by_firm: Vec<f64> = panel
                    .firms()
                    .map(|rows| rows.filter(is_pair).map(|row| earlier[row] * changes[row]).sum())
                    .collect();
                let with_term = |x: &Regressor| {
                    (0..rows)
                        .filter(is_pair)
                        .map(|row| earlier[row] * (x.at(panel, row) - x.at(panel, row - 1)))
                        .sum()
                };
                let with_terms = vector(&self.regressors.par_iter().map(with_term).collect::<Vec<f64>>());
                let weighted =
                    self.system.equations.firms.iter().flat_map(|(firm, rows)| {
                        errors[rows.clone()].iter().map(|error| error * by_firm[*firm])
                    });
                let moved = cross(influence, &z.transpose_times(&vector(&weighted.collect::<Vec<_>>())));
                let variance = dot(&by_firm, &by_firm) - 2.0 * with_terms.dot(&moved)
                    + with_terms.dot(&(covariance * &with_terms));
                by_firm.iter().sum::<f64>() / variance.sqrt()
            };
        rayon::join(|| test(1), || test(2)).into()
    }
}
