//! The sovereign's fiscal rule and debt limit (equations 10 to 12). Debt is in percent of stationary output.

use crate::error::{Result, fail};
use crate::models::Economy;

pub struct Sovereign {
    /// Of the primary balance in debt, from the constant up.
    reaction: [f64; 4],
    /// The chance of default is intercept + slope * debt, within 0 and 1.
    intercept: f64,
    slope: f64,
    /// The debt that the economy rests at.
    pub debt: f64,
    /// The fiscal shock that holds it there.
    pub resting_shock: f64,
}

impl Sovereign {
    pub fn new(economy: &Economy) -> Result<Self> {
        let mut sovereign = Self {
            reaction: ["nu_0", "nu_1", "nu_2", "nu_3"].map(|name| economy.number(name)),
            intercept: economy.number("alpha_s"),
            slope: economy.number("beta_s") / 100.0,
            debt: economy.number("sovereign_debt"),
            resting_shock: 0.0,
        };
        sovereign.check("`sovereign_debt`", sovereign.debt)?;
        let proceeds = sovereign.proceeds(sovereign.debt, economy.number("beta_lender"));
        sovereign.resting_shock = sovereign.need(sovereign.debt, 0.0) - proceeds;
        Ok(sovereign)
    }

    pub fn check(&self, what: &str, debt: f64) -> Result<()> {
        if !(0.0..=self.limit()).contains(&debt) {
            fail!("{what} is {debt}, and the sovereign can owe from 0 to {:.0}", self.limit();
                "give it in percent of output; past the limit, more debt raises less money");
        }
        Ok(())
    }

    /// The peak of the Laffer curve. It is not before default starts, since proceeds rise up to there.
    pub fn limit(&self) -> f64 {
        (0.5 * (1.0 - self.intercept) / self.slope).max(-self.intercept / self.slope)
    }

    pub fn default_chance(&self, debt: f64) -> f64 {
        (self.intercept + self.slope * debt).clamp(0.0, 1.0)
    }

    pub fn proceeds(&self, new_debt: f64, price: f64) -> f64 {
        price * (1.0 - self.default_chance(new_debt)) * new_debt
    }

    /// Old debt less the primary balance.
    pub fn need(&self, debt: f64, shock: f64) -> f64 {
        debt - self.reaction.iter().rev().fold(0.0, |sum, term| sum * debt + term) - shock
    }

    /// The least new debt that meets the need; or the limit, and then the primary balance gives way.
    pub fn borrow(&self, debt: f64, shock: f64, price: f64) -> f64 {
        let at_par = (self.need(debt, shock) / price).max(0.0);
        let (safe, limit) = (1.0 - self.intercept, self.limit());
        if self.default_chance(at_par) == 0.0 {
            at_par
        } else if at_par * price >= self.proceeds(limit, price) {
            limit
        } else {
            2.0 * at_par / (safe + (safe * safe - 4.0 * self.slope * at_par).sqrt())
        }
    }
}
