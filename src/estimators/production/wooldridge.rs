//! Wooldridge (2009) as one equation, by two-stage least squares: output on the inputs and a polynomial in last
//! period's capital and proxy, with the free inputs instrumented by their lags.

use super::{Plants, Weights, quadratic, quadratic_size};
use crate::error::{Result, fail};
use crate::numerics::algebra::{Factor, Matrix, cross, sum_of_outer_products};

/// The elasticities of the free inputs and of capital, and their covariance, clustered by firm.
pub fn wooldridge(plants: &Plants, weights: Weights) -> Result<(Vec<f64>, Matrix)> {
    let (free, size) = (plants.free_inputs(), quadratic_size(2));
    // A row is the polynomial, capital, the free inputs, their lags, and output.
    let k = size + 1 + free.len();
    let (regressors, instruments): (Vec<usize>, Vec<usize>) =
        ((0..k).collect(), (0..=size).chain(k..k + free.len()).collect());
    let width = k + free.len() + 1;
    let fill = |row: usize, values: &mut [f64]| {
        let Some(before) = plants.previous[row] else { return 0.0 };
        quadratic(&[plants.capital()[before], plants.proxy[before]], &mut values[..size]);
        let inputs = [row, before].into_iter().flat_map(|row| free.iter().map(move |input| input[row]));
        let rest = [plants.capital()[row]].into_iter().chain(inputs).chain([plants.output[row]]);
        values[size..].iter_mut().zip(rest).for_each(|(value, x)| *value = x);
        weights(row)
    };
    let gram = sum_of_outer_products(plants.output.len(), width, fill);
    let with_instruments = gram.select_rows(&instruments);
    let zx = with_instruments.select_columns(&regressors);
    let first_stage = Factor::new(&with_instruments.select_columns(&instruments)).solve(&zx);
    let information = Factor::new(&cross(&zx, &first_stage));
    if let Some(&term) = information.dropped.iter().find(|&&j| j >= size) {
        let name = &plants.names[if term == size { free.len() } else { term - size - 1 }];
        fail!("too few instruments for `{name}`: last period's inputs do not predict it apart from the others"; "check that it varies over time within firms");
    }
    let influence = information.solve(&first_stage.transpose());
    let coefficients = &influence * with_instruments.columns(width - 1, 1);

    let mut scores = Matrix::zeros(k, plants.firm.last().map_or(0, |&last| last as usize + 1));
    let (mut values, mut is_present) = (vec![0.0; width], vec![false; scores.ncols()]);
    for (row, &firm) in plants.firm.iter().enumerate() {
        let weight = fill(row, &mut values);
        let error =
            weight * (values[width - 1] - values.iter().zip(&coefficients).map(|(x, b)| x * b).sum::<f64>());
        scores
            .column_mut(firm as usize)
            .iter_mut()
            .zip(&instruments)
            .for_each(|(score, &j)| *score += values[j] * error);
        is_present[firm as usize] |= weight > 0.0;
    }
    let (n, firms) = (gram[(0, 0)], is_present.iter().filter(|present| **present).count() as f64);
    let reported: Vec<usize> = (size + 1..k).chain([size]).collect();
    let moves = influence.select_rows(&reported) * scores;
    let covariance = &moves
        * moves.transpose()
        * (firms / (firms - 1.0) * (n - 1.0) / (n - information.kept.len() as f64));
    Ok((reported.iter().map(|&j| coefficients[j]).collect(), covariance))
}
