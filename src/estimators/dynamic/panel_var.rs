//! A panel VAR with firm and period effects, by one-step difference GMM (Caggese and Mesters 2024, section 3).
//!
//! Y[i,t] = c[i] + d[t] + D W[i,t] + A1 Y[i,t-1] + .. + Ap Y[i,t-p] + u[i,t], with W predetermined.

use nalgebra::Complex;
use rayon::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::LagRange;
use super::instruments::{Equations, Form, Instruments, Lagged};
use super::linear::{Weighted, singular};
use crate::error::{Result, fail};
use crate::estimators::Series;
use crate::estimators::absorb::Absorber;
use crate::estimators::sample::Sample;
use crate::numerics::algebra::{
    COLLINEAR, Matrix, column, cross, dot, from_columns, inverse, ordered_sum, outer,
};
use crate::table::{Column, Groups, Panel};

pub struct Specification<'a> {
    pub variables: &'a [Series],
    pub predetermined: &'a [Series],
    /// Every variable at lag 1, then every variable at lag 2, and so on.
    pub lagged: &'a [Series],
    /// How many of each series' latest valid lags are instruments; `None` for all.
    pub instrument_lags: Option<i64>,
    pub variance: Variance,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Variance {
    #[default]
    Cluster,
    Iid,
}

pub struct PanelVar {
    /// One column per equation; predetermined terms, then lags.
    pub coefficients: Matrix,
    pub sigma: Matrix,
    /// Of the coefficients equation by equation, and then of all elements of sigma.
    pub covariance: Matrix,
    /// For the rows of the sample, free of firm and period effects.
    pub residuals: Matrix,
    pub differenced_rows: usize,
    pub firms: usize,
    pub instruments: usize,
}

pub fn estimate(panel: &Panel, model: &Specification, sample: &mut Sample) -> Result<PanelVar> {
    let regressors: Vec<&Series> = model.predetermined.iter().chain(model.lagged).collect();
    let (n, m) = (model.variables.len(), regressors.len());
    let series: Vec<&Series> = regressors.iter().copied().chain(model.variables).collect();
    let names: Vec<String> = series.iter().map(|series| series.name.clone()).collect();
    sample.require(model.variables.iter().chain(regressors.iter().copied()));
    let firm_of_row = panel.groups().of_row;
    let sizes: Vec<usize> =
        panel.firms().map(|rows| sample.used[rows].iter().filter(|used| **used).count()).collect();
    sample.exclude("alone in their firm", |row| sizes[firm_of_row[row] as usize] < 2);
    sample.ensure_not_empty()?;
    let rows: Vec<usize> = sample.rows().into_iter().map(|row| row as usize).collect();

    let mut equations = Equations::default();
    let is_adjacent = |&row: &usize| {
        row > 0
            && sample.used[row - 1]
            && firm_of_row[row - 1] == firm_of_row[row]
            && panel.period(row - 1) + 1 == panel.period(row)
    };
    let differenced: Vec<usize> = rows.iter().copied().filter(is_adjacent).collect();
    differenced
        .iter()
        .for_each(|&row| equations.push(firm_of_row[row] as usize, Form::Transformed, panel.period(row)));
    if differenced.is_empty() {
        fail!("the sample is empty: no firm has complete rows in two adjacent periods"; "use fewer `lags`, or a longer panel");
    }
    let by_period =
        Groups::of_column(&Column::integer(equations.periods.iter().map(|&period| period as f64)));
    let mut changes = Matrix::zeros(differenced.len(), m + n);
    let varies: Vec<bool> = (changes.as_mut_slice().par_chunks_mut(differenced.len()).zip(&series))
        .map(|(change, series)| {
            let raw: Vec<f64> =
                differenced.iter().map(|&row| series.values[row] - series.values[row - 1]).collect();
            change.copy_from_slice(&by_period.demean(&raw));
            dot(change, change) > COLLINEAR * dot(&raw, &raw)
        })
        .collect();
    if let Some(flat) = varies.iter().position(|varies| !varies) {
        return Err(singular(&names[flat]));
    }

    let lags_from = |first: i64| {
        let lags = LagRange { first, last: model.instrument_lags.map(|count| first + count - 1) };
        move |series: &Series| Lagged {
            values: series.values.clone(),
            lags,
            form: Form::Transformed,
            collapse: false,
        }
    };
    let lagged = model
        .predetermined
        .iter()
        .map(lags_from(1))
        .chain(model.variables.iter().map(lags_from(2)))
        .collect();
    let mut instruments = Instruments::new(panel, &equations, lagged, Matrix::zeros(equations.len(), 0))?;
    instruments.centre_blocks();
    let moments = instruments.transpose_times(&changes);
    let gram = instruments.weighted_gram(|row, other| equations.difference_covariance(row, other));
    let fit = Weighted::new(&gram, &moments.columns(0, m).into_owned(), &names[..m])?;
    let coefficients = fit.influence.transpose() * moments.columns(m, n);
    let differenced_residuals = changes.columns(m, n) - changes.columns(0, m) * &coefficients;
    drop(changes);

    let firm = Column::counts(rows.iter().map(|&row| firm_of_row[row] as usize));
    let period = Column::integer(rows.iter().map(|&row| panel.period(row) as f64));
    let effects = [Groups::of_column(&firm), Groups::of_column(&period)];
    let mut within =
        from_columns(rows.len(), m + n, |j| rows.iter().map(|&row| series[j].values[row]).collect());
    if let Some(absorber) = Absorber::new(&effects, None) {
        within
            .as_mut_slice()
            .par_chunks_mut(rows.len())
            .try_for_each(|values| absorber.residualize(values))?;
    }
    let residuals = within.columns(m, n) - within.columns(0, m) * &coefficients;
    // Each firm's mean uses up one of its rows.
    let degrees = (rows.len() - effects[0].count) as f64;
    let sigma = cross(&residuals, &residuals) / degrees;
    let explained =
        (0..n).find(|&j| sigma[(j, j)] * degrees <= COLLINEAR * within.column(m + j).norm_squared());
    if let Some(variable) = explained.or(inverse(&sigma).err()) {
        fail!("the residual covariance is singular: `{}` is an exact function of the other variables and the regressors", names[m + variable];
            "remove it from `variables`");
    }
    // The derivative of sigma by the coefficients is this, times their change, plus the transpose of that.
    let sensitivity = -cross(&residuals, &within).columns(0, m) / degrees;
    drop(within);

    let firms: Vec<&[usize]> = rows.chunk_by(|&a, &b| firm_of_row[a] == firm_of_row[b]).collect();
    let clustered = || {
        let projected = instruments.times(&fit.influence);
        let influence_of = |firm_rows: &[usize]| {
            let number = firm_of_row[firm_rows[0]] as usize;
            let found = equations.firms.binary_search_by_key(&number, |(firm, _)| *firm);
            let own = found.map_or(0..0, |place| equations.firms[place].1.clone());
            let on_coefficients = Matrix::from_fn(m, n, |term, j| {
                dot(&column(&projected, term)[own.clone()], &column(&differenced_residuals, j)[own.clone()])
            });
            let u = residuals.rows(rows.partition_point(|&row| row < firm_rows[0]), firm_rows.len());
            let indirect = &sensitivity * &on_coefficients;
            let on_sigma = (u.tr_mul(&u) - &sigma * (firm_rows.len() - 1) as f64) / degrees
                + indirect.transpose()
                + indirect;
            [on_coefficients.as_slice(), on_sigma.as_slice()].concat()
        };
        let pieces: Vec<_> = firms.chunks(1024).collect();
        ordered_sum(pieces.len(), &|piece| {
            let stacked = pieces[piece].iter().flat_map(|firm| influence_of(firm));
            let influences = Matrix::from_iterator(n * (m + n), pieces[piece].len(), stacked);
            outer(&influences, &influences)
        })
    };
    let covariance = match model.variance {
        Variance::Cluster => clustered(),
        Variance::Iid => gaussian_covariance(&sigma, &fit.bread, &sensitivity, degrees),
    };
    Ok(PanelVar {
        coefficients,
        sigma,
        covariance,
        residuals,
        differenced_rows: differenced.len(),
        firms: firms.len(),
        instruments: instruments.count(),
    })
}

/// Theorem S1, for normal errors with one variance. As printed, its cross block has the wrong sign.
fn gaussian_covariance(sigma: &Matrix, bread: &Matrix, sensitivity: &Matrix, degrees: f64) -> Matrix {
    let (n, m) = sensitivity.shape();
    let slope = |element: usize, equation: usize, term: usize| {
        let (i, j) = (element % n, element / n);
        f64::from(equation == j) * sensitivity[(i, term)] + f64::from(equation == i) * sensitivity[(j, term)]
    };
    // How the coefficients' errors reach every estimate: their own, and then sigma's.
    let reach = Matrix::from_fn(n * (m + n), n * m, |row, own| match row.checked_sub(n * m) {
        None => f64::from(row == own),
        Some(element) => slope(element, own / m, own % m),
    });
    let direct = Matrix::from_fn(n * n, n * n, |a, b| {
        let (i, j, k, l) = (a % n, a / n, b % n, b / n);
        (sigma[(i, k)] * sigma[(j, l)] + sigma[(i, l)] * sigma[(j, k)]) / degrees
    });
    let mut covariance = &reach * sigma.kronecker(bread) * reach.transpose();
    let mut of_sigma = covariance.view_mut((n * m, n * m), (n * n, n * n));
    of_sigma += direct;
    covariance
}

/// The companion matrix's eigenvalues, largest first. The VAR is stable if all are inside the unit circle.
pub fn roots(lag_matrices: &[Matrix]) -> Vec<Complex<f64>> {
    let n = lag_matrices[0].nrows();
    let size = n * lag_matrices.len();
    let companion = Matrix::from_fn(size, size, |i, j| {
        if i < n { lag_matrices[j / n][(i, j % n)] } else { f64::from(i == j + n) }
    });
    let Some(schur) = companion.try_schur(f64::EPSILON, 10_000) else { return vec![f64::NAN.into(); size] };
    let mut roots: Vec<Complex<f64>> = schur.complex_eigenvalues().iter().copied().collect();
    roots.sort_by(|a, b| b.norm_sqr().total_cmp(&a.norm_sqr()).then(b.im.total_cmp(&a.im)));
    roots
}

/// A1 to Ap, with a row for each equation, from coefficients that have a column for each.
pub fn lag_matrices(coefficients: &Matrix, lags: usize) -> Vec<Matrix> {
    let n = coefficients.ncols();
    let first = coefficients.nrows() - n * lags;
    (0..lags).map(|lag| coefficients.rows(first + lag * n, n).transpose()).collect()
}
