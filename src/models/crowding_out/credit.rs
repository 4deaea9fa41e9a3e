//! From next year's values to this year's loans: default, bond prices, and the marginal cost of borrowing.

use super::grid::Grid;

/// The share of a state's firms that repay, and their mean value, with nothing for those that default.
///
/// A node of productivity stands for a cell over which the value is taken to be linear. Default is then partial
/// near the threshold, and the demand for loans is continuous in prices.
pub fn survival(grid: &Grid, values: &[f64], state: usize) -> (f64, f64) {
    let lower = if state + grid.slab() < values.len() { state } else { state - grid.slab() };
    let (value, rise) = (values[state], (values[lower + grid.slab()] - values[lower]).max(1e-12));
    let share = (0.5 + value / rise).clamp(0.0, 1.0);
    (share, if share == 1.0 { value } else { 0.5 * rise * share * share })
}

/// What a firm expects, by this year's productivity and the capital and leverage that it chooses.
#[derive(Clone)]
pub struct Prospects {
    /// The chance that it repays.
    pub repays: Vec<f64>,
    /// E max(V', 0).
    pub worth: Vec<f64>,
}

impl Prospects {
    pub fn new(grid: &Grid, next_values: &[f64]) -> Self {
        let (repays, worth): (Vec<f64>, Vec<f64>) =
            (0..next_values.len()).map(|state| survival(grid, next_values, state)).unzip();
        let (repays, worth) = rayon::join(|| grid.expect(&repays), || grid.expect(&worth));
        Self { repays, worth }
    }

    /// The average over next year's aggregate states.
    pub fn blend<'a>(grid: &Grid, parts: impl Iterator<Item = (&'a Self, f64)>) -> Self {
        let mut sum = Self { repays: vec![0.0; grid.states()], worth: vec![0.0; grid.states()] };
        for (part, weight) in parts {
            for (sum, part) in [(&mut sum.repays, &part.repays), (&mut sum.worth, &part.worth)] {
                sum.iter_mut().zip(part).for_each(|(sum, x)| *sum += weight * x);
            }
        }
        sum
    }

    /// What lenders expect back from the choice `state` (equation 8, with recovery at most the debt).
    pub fn repayment(&self, grid: &Grid, state: usize) -> f64 {
        let (leverage, repays) = (grid.leverage_of(state), self.repays[state]);
        grid.capital_of(state) * (repays * leverage + (1.0 - repays) * leverage.min(grid.recovery))
    }
}

/// A loan that is worth considering.
#[derive(Clone, Copy)]
pub struct Loan {
    pub leverage: f64,
    /// Times the price of safe debt, this is what the loan raises.
    pub repayment: f64,
    /// The discounted value of next year's firm.
    pub worth: f64,
    /// The worth lost per unit of repayment on the way to the next loan; infinite for the last.
    pub cost: f64,
}

/// For each productivity and next capital, the loans on the upper concave hull of (repayment, worth). A loan below
/// it is beaten by a lottery over two others. The hull is the same at any price.
pub struct Menus {
    loans: Vec<Loan>,
    ends: Vec<usize>,
}

impl Menus {
    pub fn new(grid: &Grid, prospects: &Prospects) -> Self {
        let (mut loans, mut ends) = (Vec::<Loan>::with_capacity(grid.states()), vec![0]);
        for row in 0..grid.output.len() {
            let first = loans.len();
            for (state, &leverage) in (row * grid.leverage.len()..).zip(&grid.leverage) {
                let (repayment, worth) =
                    (prospects.repayment(grid, state), grid.beta * prospects.worth[state]);
                if loans[first..].last().is_some_and(|last| repayment <= last.repayment + 1e-12) {
                    continue;
                }
                while let [.., last] = &mut loans[first..] {
                    let cost = (last.worth - worth) / (repayment - last.repayment);
                    last.cost = cost;
                    match loans[first..] {
                        [.., earlier, _] if earlier.cost >= cost => drop(loans.pop()),
                        _ => break,
                    }
                }
                loans.push(Loan { leverage, repayment, worth, cost: f64::INFINITY });
            }
            ends.push(loans.len());
        }
        Self { loans, ends }
    }

    /// In order of size, for the `row` z * capitals + k'.
    pub fn of(&self, row: usize) -> &[Loan] {
        &self.loans[self.ends[row]..self.ends[row + 1]]
    }
}
