//! Binned means with controls, as in Figures IA7 and IA8 of the Internet Appendix to Catherine et al. (2022).

use super::Series;
use crate::error::{Result, counted, fail};
use crate::numerics::algebra::{Factor, Matrix, dot};
use crate::numerics::least_squares::portable_cross;
use crate::numerics::quantile::{QuantileType, bin_of, quantiles};

pub struct Bin {
    /// Its variable's place, and its own number from 1. Tied values may leave a number out.
    pub variable: usize,
    pub number: usize,
    pub count: usize,
    /// The variable's mean in it.
    pub value: f64,
    pub estimate: f64,
    pub std_error: f64,
}

/// Regresses `outcome` on dummies for the quantile bins of all the `variables`, and predicts it in each bin with the
/// other variables' dummies at their means. The errors are HC1. Also gives the number of rows without a missing value.
pub fn controlled_means(outcome: &[f64], variables: &[Series], count: usize) -> Result<(Vec<Bin>, usize)> {
    let is_whole = |&row: &usize| !outcome[row].is_nan() && variables.iter().all(|x| !x.values[row].is_nan());
    let rows: Vec<usize> = (0..outcome.len()).filter(is_whole).collect();
    let levels: Vec<f64> = (1..count).map(|cut| cut as f64 / count as f64).collect();
    // Each row's bins, as places in `bins`.
    let (mut bins, mut members) = (Vec::new(), vec![Vec::new(); rows.len()]);
    for (variable, series) in variables.iter().enumerate() {
        let values: Vec<f64> = rows.iter().map(|&row| series.values[row]).collect();
        let cuts = quantiles(&mut values.clone(), &levels, QuantileType::default());
        for number in 0..count {
            let inside: Vec<usize> =
                (0..rows.len()).filter(|&row| bin_of(&cuts, values[row]) == number).collect();
            inside.iter().for_each(|&row| members[row].push(bins.len()));
            let (count, total) = (inside.len(), inside.iter().map(|&row| values[row]).sum::<f64>());
            let value = total / count as f64;
            bins.extend((count > 0).then_some(Bin {
                variable,
                number: number + 1,
                count,
                value,
                estimate: 0.0,
                std_error: 0.0,
            }));
        }
    }
    let coefficients = (bins.len() + 1).saturating_sub(variables.len());
    if rows.len() <= coefficients {
        fail!("{} cannot fit {coefficients} dummies", counted(rows.len(), "draw"); "take more draws, or fewer `bins`");
    }

    let products = |weight: &dyn Fn(usize) -> f64| {
        let mut sums = Matrix::zeros(bins.len(), bins.len());
        for (row, own) in members.iter().enumerate() {
            let weight = weight(row);
            own.iter().for_each(|&i| own.iter().for_each(|&j| sums[(i, j)] += weight));
        }
        sums
    };
    // Each variable's dummies add up to one, so every variable after the first loses one. No prediction notices.
    let factor = Factor::new(&products(&|_| 1.0));
    if factor.kept.len() < coefficients {
        fail!("the bins of some variable follow from those of the others"; "leave it out of `over`, or take fewer `bins`");
    }
    let mut totals = Matrix::zeros(bins.len(), 1);
    members.iter().zip(&rows).for_each(|(own, &row)| own.iter().for_each(|&bin| totals[bin] += outcome[row]));
    let effects = factor.solve(&totals);
    let residual =
        |row: usize| outcome[rows[row]] - members[row].iter().map(|&bin| effects[bin]).sum::<f64>();
    let meat = products(&|row| residual(row) * residual(row))
        * (rows.len() as f64 / (rows.len() - coefficients) as f64);

    let dummies = Matrix::from_fn(bins.len(), bins.len(), |dummy, bin| {
        match bins[dummy].variable == bins[bin].variable {
            true => f64::from(u8::from(dummy == bin)),
            false => bins[dummy].count as f64 / rows.len() as f64,
        }
    });
    let influence = factor.solve(&dummies);
    let variances = portable_cross(&influence, &portable_cross(&meat, &influence));
    for (place, (bin, dummies)) in bins.iter_mut().zip(dummies.as_slice().chunks(effects.len())).enumerate() {
        (bin.estimate, bin.std_error) =
            (dot(dummies, effects.as_slice()), variances[(place, place)].max(0.0).sqrt());
    }
    Ok((bins, rows.len()))
}
