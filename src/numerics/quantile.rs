//! Sample quantiles, types 2 and 7 of Hyndman and Fan (1996).

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum QuantileType {
    /// Type 2, Stata's: the value at rank ceil(np), averaged with the next when np is whole.
    #[default]
    Averaged,
    /// Type 7, the default of R and NumPy: interpolation at rank 1 + (n - 1)p.
    Interpolated,
}

impl QuantileType {
    pub fn numbered(number: f64) -> Option<Self> {
        [(2.0, Self::Averaged), (7.0, Self::Interpolated)]
            .iter()
            .find(|pair| pair.0 == number)
            .map(|pair| pair.1)
    }

    /// Two ranks from zero, and the weight of the second, for `n > 0` values.
    pub fn ranks(self, n: usize, p: f64) -> (usize, usize, f64) {
        // 100 * 0.07 is not 7 in floating point, so "whole" allows for the rounding of p and of the product.
        let snap = |x: f64| if (x - x.round()).abs() <= 4.0 * f64::EPSILON * x { x.round() } else { x };
        let (low, weight) = match self {
            Self::Averaged => {
                let rank = snap(n as f64 * p);
                (rank.ceil() - 1.0, if rank.fract() == 0.0 && rank > 0.0 { 0.5 } else { 0.0 })
            }
            Self::Interpolated => {
                let rank = snap((n - 1) as f64 * p);
                (rank.floor(), rank.fract())
            }
        };
        let low = (low as usize).min(n - 1);
        (low, if weight > 0.0 { (low + 1).min(n - 1) } else { low }, weight)
    }
}

/// Quantiles of values that are all present, which it reorders. NaN when there are none.
pub fn quantiles(values: &mut [f64], probabilities: &[f64], method: QuantileType) -> Vec<f64> {
    if values.is_empty() {
        return vec![f64::NAN; probabilities.len()];
    }
    let positions: Vec<_> = probabilities.iter().map(|&p| method.ranks(values.len(), p)).collect();
    let mut ranks: Vec<usize> = positions.iter().flat_map(|&(low, high, _)| [low, high]).collect();
    ranks.sort_unstable();
    ranks.dedup();
    select(values, &ranks, 0);
    positions.iter().map(|&(low, high, weight)| values[low] + weight * (values[high] - values[low])).collect()
}

/// Puts each of the ascending `ranks` in its sorted place, without sorting the rest.
fn select(values: &mut [f64], ranks: &[usize], offset: usize) {
    let middle = ranks.len() / 2;
    let Some(&rank) = ranks.get(middle) else { return };
    let (below, _, above) = values.select_nth_unstable_by(rank - offset, f64::total_cmp);
    select(below, &ranks[..middle], offset);
    select(above, &ranks[middle + 1..], rank + 1);
}

/// The bin of `x`, from zero. A value equal to a cut falls below it, as in Stata's `xtile`.
pub fn bin_of(cuts: &[f64], x: f64) -> usize {
    cuts.partition_point(|&cut| cut < x)
}

/// The smallest value that has half the total weight at or below it.
pub fn weighted_median(pairs: &mut [(f64, f64)]) -> f64 {
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    weighted_quantile(pairs, 0.5)
}

/// The smallest of the sorted `(value, weight)` pairs that has the share `p` of the weight at or below it.
pub fn weighted_quantile(sorted: &[(f64, f64)], p: f64) -> f64 {
    let mut left = p * sorted.iter().map(|pair| pair.1).sum::<f64>();
    let reached = sorted.iter().find(|pair| {
        left -= pair.1;
        left <= 0.0
    });
    reached.or(sorted.last()).map_or(f64::NAN, |pair| pair.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    /// Type 7 from R 4.2.2; type 2 from its definition, where R's rounding gives 8 for 7.5.
    #[test]
    fn integers_1_to_100() {
        let probabilities = [0.0, 0.01, 0.07, 0.29, 0.5, 0.99, 1.0];
        for (method, expected) in [
            (QuantileType::Averaged, [1.0, 1.5, 7.5, 29.5, 50.5, 99.5, 100.0]),
            (QuantileType::Interpolated, [1.0, 1.99, 7.93, 29.71, 50.5, 99.01, 100.0]),
        ] {
            let mut values: Vec<f64> = (0..100).map(|i| f64::from(i * 37 % 100 + 1)).collect();
            for (actual, expected) in quantiles(&mut values, &probabilities, method).into_iter().zip(expected)
            {
                assert_close(format!("{method:?}"), actual, expected, 1e-12);
            }
        }
    }
}
