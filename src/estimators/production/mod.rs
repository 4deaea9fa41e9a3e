//! Cobb-Douglas production functions: from factor shares, or with a proxy for productivity.

mod factor_shares;
mod law_of_motion;
mod proxy;
mod wooldridge;

pub use factor_shares::Technology;
pub use proxy::{ackerberg_caves_frazer, olley_pakes};
pub use wooldridge::wooldridge;

use super::Series;
use super::sample::Sample;
use crate::error::{Error, Result};
use crate::numerics::algebra::{Factor, Matrix};
use crate::numerics::summary;
use crate::table::Table;

/// The rows that have every series, in logs, each series less its mean.
pub struct Plants {
    pub output: Vec<f64>,
    /// The freely chosen inputs, and then capital.
    pub inputs: Vec<Vec<f64>>,
    pub proxy: Vec<f64>,
    /// The names of the inputs, and then of the proxy.
    pub names: Vec<String>,
    /// Each row's firm, and its row of the period before if it has one here.
    pub firm: Vec<u32>,
    pub previous: Vec<Option<usize>>,
}

/// How often each row counts: 0 outside the sample, and in a bootstrap the times that its firm was drawn.
pub type Weights<'a> = &'a (dyn Fn(usize) -> f64 + Sync);

impl Plants {
    /// `series` are logs on the rows of the panel `table`: output, the free inputs, capital, and the proxy.
    /// It also gives the rows that have them all.
    pub fn new(table: &Table, series: &[Series]) -> Result<(Self, Vec<u32>)> {
        let (panel, mut complete) = (table.panel()?, Sample::new(vec![true; table.rows()]));
        complete.require(series);
        let rows = complete.rows();
        let centred = |series: &Series| {
            let values: Vec<f64> = rows.iter().map(|&row| series.values[row as usize]).collect();
            let mean = summary::mean(&values);
            values.iter().map(|x| x - mean).collect::<Vec<f64>>()
        };
        let lagged = panel.lagged_rows(1);
        let plants = Self {
            output: centred(&series[0]),
            inputs: series[1..series.len() - 1].iter().map(centred).collect(),
            proxy: centred(&series[series.len() - 1]),
            names: series[1..].iter().map(|series| series.name.clone()).collect(),
            firm: panel.groups().among(&rows).of_row,
            previous: (0..rows.len())
                .map(|place| {
                    place.checked_sub(1).filter(|&before| rows[before] == lagged[rows[place] as usize])
                })
                .collect(),
        };
        Ok((plants, rows))
    }

    fn capital(&self) -> &[f64] {
        &self.inputs[self.inputs.len() - 1]
    }

    fn free_inputs(&self) -> &[Vec<f64>] {
        &self.inputs[..self.inputs.len() - 1]
    }
}

/// Writes 1, the values, and their products in pairs: a complete polynomial of degree 2.
fn quadratic(values: &[f64], terms: &mut [f64]) {
    let products = values.iter().enumerate().flat_map(|(i, a)| values[..=i].iter().map(move |b| a * b));
    terms.iter_mut().zip([1.0].iter().chain(values).copied().chain(products)).for_each(|(term, x)| *term = x);
}

fn quadratic_size(values: usize) -> usize {
    (values + 1) * (values + 2) / 2
}

/// The coefficients of the last variable of `gram` on the others. `needed` names the columns that must not be
/// collinear; a polynomial's terms may be.
fn regress_last(gram: &Matrix, needed: impl Fn(usize) -> Option<String>) -> Result<Matrix> {
    let k = gram.nrows() - 1;
    let factor = Factor::new(&gram.view((0, 0), (k, k)).into_owned());
    match factor.dropped.iter().find_map(|&j| needed(j)) {
        Some(name) => Err(collinear(&name)),
        None => Ok(factor.solve(&gram.view((0, k), (k, 1)).into_owned())),
    }
}

fn collinear(name: &str) -> Error {
    Error::new(format!(
        "the matrix of regressors is singular: `{name}` is collinear with the other inputs and the proxy"
    ))
    .remedy("check that each is a different series that varies, and that the group has enough firms")
}
