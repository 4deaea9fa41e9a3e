//! The rules by which firms forecast the aggregate state under Krusell and Smith's method. Below, m = ln(1 + mu).

use libm::{log, log1p};

use super::moments::spread;
use super::stationary::Stationary;
use crate::numerics::algebra::{Factor, Matrix, cross, dot};

/// The aggregate state of a year.
#[derive(Clone, Copy, Debug, Default)]
pub struct State {
    /// 0 in normal times, and 1 in bad ones.
    pub regime: usize,
    pub debt: f64,
    /// The moment that stands for the distribution of firms, against its value at rest, in logs.
    pub moment: f64,
    pub m: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Equations 20 and 21: next year's log variance of capital and next year's m, from this year's state.
    Printed,
    /// This year's m from log capital and the sovereign's need, and next year's log capital from these and m.
    Capital,
}

#[derive(Clone)]
pub struct Rules<'a> {
    pub form: Form,
    pub economy: &'a Stationary,
    /// The fiscal shock in each regime.
    pub shocks: [f64; 2],
    /// Coefficients on [`Self::terms`], for the moment and for m.
    pub coefficients: [Vec<f64>; 2],
}

/// One rule, fitted by least squares.
pub struct Fit {
    pub coefficients: Vec<f64>,
    pub std_errors: Vec<f64>,
    pub r2: f64,
}

impl<'a> Rules<'a> {
    /// Rules near those of the paper's economy, to start from.
    pub fn new(form: Form, economy: &'a Stationary, shocks: [f64; 2]) -> Self {
        let coefficients = match form {
            Form::Printed => [vec![0.0, 0.35, 0.0, -21.0, 0.0], vec![0.0, 0.008, 0.0, 1.0, 0.0]],
            Form::Capital => [vec![0.0, 0.2, -0.02, -11.0], vec![0.0, 0.04, 0.03, 0.0]],
        };
        Self { form, economy, shocks, coefficients }
    }

    /// The names of the regressors of each rule.
    pub fn names(&self) -> [&'static [&'static str]; 2] {
        match self.form {
            Form::Printed => [&["const", "log_variance", "log_debt", "log_mu", "shock"]; 2],
            Form::Capital => {
                [&["const", "log_capital", "need", "log_mu"], &["const", "log_capital", "need", "bad_times"]]
            }
        }
    }

    /// The nodes for the moment and for m. Where m follows from the rest of the state, it has only one.
    pub fn nodes(&self) -> [&'static [f64]; 2] {
        match self.form {
            Form::Printed => [&[-0.2, -0.075, 0.05], &[0.0, 0.002, 0.007]],
            Form::Capital => [&[-0.06, -0.02, 0.02], &[0.0]],
        }
    }

    /// Of masses before default.
    pub fn moment_of(&self, masses: &[f64]) -> f64 {
        let grid = &self.economy.grid;
        let capital: Vec<f64> = (0..grid.states()).map(|state| grid.capital_of(state)).collect();
        let [now, at_rest] = [masses, &self.economy.masses].map(|masses| spread(&capital, masses));
        match self.form {
            Form::Printed => 2.0 * log(now.sd() / at_rest.sd()),
            Form::Capital => log(now.mean() / at_rest.mean()),
        }
    }

    fn terms(&self, rule: usize, state: State) -> Vec<f64> {
        let (sovereign, shock) = (&self.economy.sovereign, self.shocks[state.regime]);
        let need =
            sovereign.need(state.debt, shock) - sovereign.need(sovereign.debt, sovereign.resting_shock);
        match self.form {
            Form::Printed => vec![1.0, state.moment, log1p(state.debt / 100.0), state.m, shock],
            Form::Capital => {
                vec![1.0, state.moment, need / 100.0, if rule == 0 { state.m } else { state.regime as f64 }]
            }
        }
    }

    fn predict(&self, rule: usize, state: State) -> f64 {
        dot(&self.coefficients[rule], &self.terms(rule, state))
    }

    /// The state with its m, where the rules say what that is.
    pub fn complete(&self, state: State) -> State {
        if self.form == Form::Printed { state } else { State { m: self.predict(1, state).max(0.0), ..state } }
    }

    /// Next year's state, if the sovereign borrows `debt` and the `regime` comes.
    pub fn next(&self, state: State, debt: f64, regime: usize) -> State {
        self.complete(State {
            regime,
            debt,
            moment: self.predict(0, state),
            m: self.predict(1, state).max(0.0),
        })
    }

    /// Both rules, fitted to the years of a history.
    pub fn fit(&self, history: &[State]) -> [Fit; 2] {
        let pairs = || history.windows(2).map(|pair| (pair[0], pair[1]));
        let of_m: Vec<(State, f64)> = match self.form {
            Form::Printed => pairs().map(|(now, next)| (now, next.m)).collect(),
            Form::Capital => {
                history.iter().filter(|state| state.m > 0.0).map(|state| (*state, state.m)).collect()
            }
        };
        [
            self.least_squares(0, &pairs().map(|(now, next)| (now, next.moment)).collect::<Vec<_>>()),
            self.least_squares(1, &of_m),
        ]
    }

    fn least_squares(&self, rule: usize, cases: &[(State, f64)]) -> Fit {
        let (rows, width) = (cases.len(), self.coefficients[rule].len());
        if rows < 3 * width {
            // Funds are hardly ever short, so firms expect no premium.
            return Fit { coefficients: vec![0.0; width], std_errors: vec![f64::NAN; width], r2: f64::NAN };
        }
        let x =
            Matrix::from_row_iterator(rows, width, cases.iter().flat_map(|case| self.terms(rule, case.0)));
        let y = Matrix::from_iterator(rows, 1, cases.iter().map(|case| case.1));
        let factor = Factor::new(&cross(&x, &x));
        let estimates = factor.solve(&cross(&x, &y));
        let squares = (&y - &x * &estimates).norm_squared();
        let variances = factor.inverse().diagonal() * (squares / (rows - width) as f64);
        Fit {
            coefficients: estimates.as_slice().to_vec(),
            std_errors: variances.iter().map(|variance| variance.sqrt()).collect(),
            r2: 1.0 - squares / y.add_scalar(-y.mean()).norm_squared(),
        }
    }
}
