//! Productivity from factor shares (Ruiz-García 2021, equations 1 and 2).
//!
//! Value added is A (k^alpha l^(1 - alpha))^eta, with l the wage bill. Labour is chosen freely, so its share
//! of value added is eta (1 - alpha).

#[derive(Clone, Copy, Debug)]
pub struct Technology {
    pub alpha: f64,
    pub eta: f64,
}

impl Technology {
    /// Equation 2, from a sector's total wage bill over its total value added.
    pub fn from_labour_share(share: f64, eta: f64) -> Self {
        Self { alpha: 1.0 - share / eta, eta }
    }

    /// Capital's elasticity is not positive where wages take more than eta of value added.
    pub fn is_valid(&self) -> bool {
        self.alpha > 0.0 && self.alpha < 1.0
    }

    /// The elasticities of output to capital and to labour.
    pub fn elasticities(&self) -> [f64; 2] {
        [self.alpha * self.eta, (1.0 - self.alpha) * self.eta]
    }
}
