//! Finite Markov chains. Rows of a transition matrix are today's state.

use nalgebra::DMatrix;

use super::normal;
use super::random::Stream;

/// The stationary law, by Grassmann, Taksar and Heyman (1985). It never subtracts, so it stays accurate for
/// nearly decomposable chains. `None` unless every state leads to the first.
pub fn stationary(transitions: &DMatrix<f64>) -> Option<Vec<f64>> {
    let n = transitions.nrows();
    let mut p = transitions.clone();
    for k in (1..n).rev() {
        let leaving: f64 = (0..k).map(|j| p[(k, j)]).sum();
        if leaving <= 0.0 {
            return None;
        }
        (0..k).for_each(|i| p[(i, k)] /= leaving);
        for j in 0..k {
            (0..k).for_each(|i| p[(i, j)] += p[(i, k)] * p[(k, j)]);
        }
    }
    let mut law = vec![1.0; n];
    for k in 1..n {
        law[k] = (0..k).map(|i| law[i] * p[(i, k)]).sum();
    }
    let total: f64 = law.iter().sum();
    Some(law.iter().map(|mass| mass / total).collect())
}

/// y' = mu + rho y + e, where e is normal with standard deviation sigma, and |rho| < 1.
#[derive(Clone, Copy, Debug)]
pub struct Ar1 {
    pub rho: f64,
    pub sigma: f64,
    pub mu: f64,
}

impl Ar1 {
    fn mean(&self) -> f64 {
        self.mu / (1.0 - self.rho)
    }

    fn sd(&self) -> f64 {
        self.sigma / (1.0 - self.rho * self.rho).sqrt()
    }

    fn even_grid(&self, n: usize, width: f64) -> Vec<f64> {
        (0..n).map(|i| self.mean() + width * self.sd() * (2.0 * i as f64 / (n - 1) as f64 - 1.0)).collect()
    }

    /// The chance of each interval between `cuts` tomorrow, from `y` today.
    fn moves(&self, y: f64, cuts: &[f64]) -> Vec<f64> {
        normal::interval_probabilities(cuts.iter().map(|cut| (cut - self.mu - self.rho * y) / self.sigma))
    }

    /// Tauchen (1986): `n >= 2` even nodes over `width` unconditional standard deviations on each side.
    pub fn tauchen(&self, n: usize, width: f64) -> (Vec<f64>, DMatrix<f64>) {
        let nodes = self.even_grid(n, width);
        let cuts: Vec<f64> = nodes.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
        let transitions = DMatrix::from_row_iterator(n, n, nodes.iter().flat_map(|&y| self.moves(y, &cuts)));
        (nodes, transitions)
    }

    /// Rouwenhorst (1995): the number of n - 1 two-state chains that are up. It has the process's exact
    /// variance and autocorrelation.
    pub fn rouwenhorst(&self, n: usize) -> (Vec<f64>, DMatrix<f64>) {
        let stay = 0.5 * (1.0 + self.rho);
        let row = |up: usize| {
            let coin = |chain: usize| if chain < up { [1.0 - stay, stay] } else { [stay, 1.0 - stay] };
            (0..n - 1).fold(vec![1.0], |law, chain| super::polynomial::multiply(&law, &coin(chain)))
        };
        (self.even_grid(n, ((n - 1) as f64).sqrt()), DMatrix::from_row_iterator(n, n, (0..n).flat_map(row)))
    }

    /// Bins cut at the given quantiles of the stationary law, with their medians as nodes. The bin-to-bin
    /// probabilities integrate over each bin by Simpson's rule.
    pub fn quantile_bins(&self, quantiles: &[f64]) -> (Vec<f64>, DMatrix<f64>) {
        const INTERVALS: usize = 64;
        const REACH: f64 = 7.0;
        let n = quantiles.len() + 1;
        let edges: Vec<f64> = [0.0].iter().chain(quantiles).chain(&[1.0]).copied().collect();
        let level = |z: f64| self.mean() + self.sd() * z;
        let cuts: Vec<f64> = quantiles.iter().map(|&p| level(normal::quantile(p))).collect();
        let mut transitions = DMatrix::zeros(n, n);
        for (bin, edge) in edges.windows(2).enumerate() {
            let [low, high] = [edge[0], edge[1]].map(|p| normal::quantile(p).clamp(-REACH, REACH));
            for point in 0..=INTERVALS {
                let z = low + (high - low) * point as f64 / INTERVALS as f64;
                let simpson = if point % INTERVALS == 0 { 1.0 } else { 2.0 + 2.0 * (point % 2) as f64 };
                let weight = simpson * normal::density(z);
                let moves = self.moves(level(z), &cuts);
                moves.iter().enumerate().for_each(|(to, chance)| transitions[(bin, to)] += weight * chance);
            }
            let total = transitions.row(bin).sum();
            transitions.row_mut(bin).unscale_mut(total);
        }
        (
            edges.windows(2).map(|edge| level(normal::quantile(0.5 * (edge[0] + edge[1])))).collect(),
            transitions,
        )
    }
}

/// Chances as their running totals, to draw from.
pub struct Lottery(Vec<f64>);

impl Lottery {
    pub fn new<'a>(chances: impl IntoIterator<Item = &'a f64>) -> Self {
        let add = |total: &mut f64, chance: &f64| {
            *total += chance;
            Some(*total)
        };
        Self(chances.into_iter().scan(0.0, add).collect())
    }

    /// One for the moves from each state of a chain.
    pub fn of_rows(moves: &DMatrix<f64>) -> Vec<Self> {
        moves.row_iter().map(|row| Self::new(row.iter())).collect()
    }

    pub fn draw(&self, stream: &mut Stream) -> usize {
        let uniform = stream.uniform();
        self.0.partition_point(|&below| below < uniform).min(self.0.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, from_value};

    use super::*;
    use crate::numerics::assert_close;

    #[test]
    fn discretisations_match_quantecon() {
        let reference: Value =
            serde_json::from_str(include_str!("../../tests/reference/markov.json")).unwrap();
        let cases = reference["cases"].as_array().unwrap();
        assert_eq!(cases.len(), 4);
        for case in cases {
            let arg = |name: &str| case["args"][name].as_f64().unwrap();
            let process = Ar1 { rho: arg("rho"), sigma: arg("sigma"), mu: arg("mu") };
            let (nodes, transitions) = match case["method"].as_str().unwrap() {
                "tauchen" => process.tauchen(arg("n") as usize, arg("n_std")),
                _ => process.rouwenhorst(arg("n") as usize),
            };
            let rows: Vec<Vec<f64>> = from_value(case["P"].clone()).unwrap();
            for (what, actual, expected) in [
                ("grid", nodes, from_value(case["grid"].clone()).unwrap()),
                ("P", transitions.transpose().as_slice().to_vec(), rows.concat()),
                ("law", stationary(&transitions).unwrap(), from_value(case["stationary"].clone()).unwrap()),
            ] {
                assert_eq!(actual.len(), expected.len());
                actual
                    .iter()
                    .zip(expected)
                    .for_each(|(&a, e)| assert_close(what, a, e, 1e-12 + 1e-9 * e.abs()));
            }
        }
    }

    /// Sheppard's formula: a normal pair falls on one side of its medians with chance 1/2 + asin(rho)/pi.
    #[test]
    fn quantile_bins_match_the_bivariate_normal() {
        let (_, transitions) = Ar1 { rho: 0.5, sigma: 0.3, mu: 0.1 }.quantile_bins(&[0.5]);
        assert_close("stay", transitions[(0, 0)], 2.0 / 3.0, 1e-5);
    }

    #[test]
    fn a_chain_in_two_parts_has_no_single_law() {
        assert_eq!(stationary(&DMatrix::identity(2, 2)), None);
    }
}
