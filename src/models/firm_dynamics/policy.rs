//! Technology, the borrowing limit, and the choice of capital and debt (the paper's section 5 and appendix C).
//!
//! With the wage at 1 and labour chosen after the shock, output is y = z k^g and profit (1 - nu) y.

use libm::{exp, log, pow};

use crate::error::{Result, fail};
use crate::models::Economy;
use crate::models::process::Chain;
use crate::numerics::algebra::dot;
use crate::numerics::normal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FirmType {
    /// Type II: at the borrowing limit, and below its optimal capital.
    Constrained,
    /// Type I: at its optimal capital, but a run of shocks could still constrain it.
    AtRisk,
    Unconstrained,
}

/// A firm's decisions. Negative debt is saving.
#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub firm_type: FirmType,
    pub capital: f64,
    pub debt: f64,
    pub dividend: f64,
    /// log(capital / optimal capital).
    pub log_size: f64,
}

/// What is known of firms before their distribution is. Vectors run over the bins of productivity.
pub struct Firms<'a> {
    pub economy: &'a Economy,
    pub chain: &'a Chain,
    /// The labour elasticity, eta (1 - alpha).
    pub nu: f64,
    /// The elasticity of output to capital once labour adjusts, alpha eta / (1 - nu).
    pub g: f64,
    /// The price of debt.
    pub q: f64,
    pub delta: f64,
    pub tau: f64,
    /// The limit is debt <= pledge * optimal * (capital / optimal)^curvature.
    pledge: f64,
    curvature: f64,
    pub z: Vec<f64>,
    /// Next year's expected z.
    pub expected_z: Vec<f64>,
    /// Capital without a borrowing limit.
    pub optimal: Vec<f64>,
    /// The most debt with which no history of shocks ever constrains the firm.
    pub safe_debt: Vec<f64>,
    /// The chance of exit after producing in each bin.
    pub exit: Vec<f64>,
}

impl<'a> Firms<'a> {
    pub fn new(economy: &'a Economy) -> Result<Self> {
        let [a_shift, eta, q, alpha, delta, theta, psi, tau] =
            ["a_shift", "eta", "beta", "alpha", "delta", "theta", "psi", "tau"]
                .map(|name| economy.number(name));
        let nu = eta * (1.0 - alpha);
        let g = alpha * eta / (1.0 - nu);
        let user_cost = 1.0 / q - 1.0 + delta;
        let (pledge, curvature, most) = match economy.choice("constraint") {
            "earnings" => (theta * user_cost / g, g, g / (user_cost * q)),
            "standard" => (theta, 1.0, 1.0 - delta),
            _ => (theta, 1.0 + psi, 1.0 - delta),
        };
        if theta > most || q * pledge >= 1.0 {
            fail!("`theta` is {theta}, so a firm could owe more than its capital is worth";
                "keep it below {most:.4}; for an economy without frictions, use a counterfactual with `planner = true`");
        }
        let chain = &economy.process;
        let z: Vec<f64> =
            chain.nodes.iter().map(|a| pow(a_shift * exp(*a) * pow(nu, nu), 1.0 / (1.0 - nu))).collect();
        let mut firms = Self {
            economy,
            chain,
            nu,
            g,
            q,
            delta,
            tau,
            pledge,
            curvature,
            z,
            expected_z: Vec::new(),
            optimal: Vec::new(),
            safe_debt: Vec::new(),
            exit: exit_rates(economy)?,
        };
        firms.expected_z = firms.expect(&firms.z);
        firms.optimal =
            firms.expected_z.iter().map(|z| pow(alpha * eta * z / user_cost, 1.0 / (1.0 - g))).collect();
        if !firms.optimal.iter().all(|k| (1e-40..1e40).contains(k)) {
            fail!("optimal capital is outside 1e-40 to 1e40 in some bin";
                "lower `eta`, or check `a_shift`, and that the process is for log productivity around zero");
        }
        firms.safe_debt = firms.find_safe_debt();
        Ok(firms)
    }

    pub fn bins(&self) -> usize {
        self.z.len()
    }

    /// Next year's expectation of a value that depends on the bin.
    pub fn expect(&self, values: &[f64]) -> Vec<f64> {
        self.chain
            .transitions
            .row_iter()
            .map(|row| row.iter().zip(values).map(|(p, x)| p * x).sum())
            .collect()
    }

    /// Cash next year is `slope * z + intercept - debt`: profit after the wedge, and capital left.
    pub fn next_cash(&self, capital: f64) -> (f64, f64) {
        ((1.0 - self.tau) * (1.0 - self.nu) * pow(capital, self.g), (1.0 - self.delta) * capital)
    }

    /// The fixed point of "whatever bin comes next, the firm can still afford its optimal capital and its safe
    /// debt there". The map contracts at rate q, and falls monotonically from the borrowing limit.
    fn find_safe_debt(&self) -> Vec<f64> {
        let cash: Vec<(f64, f64)> = self.optimal.iter().map(|&k| self.next_cash(k)).collect();
        let mut debt: Vec<f64> = self.optimal.iter().map(|k| self.pledge * k).collect();
        for _ in 0..(30.0 / (1.0 - self.q)).min(1e5) as usize {
            let mut moved = false;
            for (i, (slope, intercept)) in cash.iter().enumerate() {
                let spare =
                    |j: usize| slope * self.z[j] + intercept - (self.optimal[j] - self.q * debt[j]).max(0.0);
                let reachable = (0..self.bins()).filter(|&j| self.chain.transitions[(i, j)] > 0.0);
                let safe = reachable.map(spare).fold(debt[i], f64::min);
                moved |= debt[i] - safe > 1e-13 * self.optimal[i].max(safe.abs());
                debt[i] = safe;
            }
            if !moved {
                break;
            }
        }
        debt
    }

    /// Cash over optimal capital, below which the limit binds.
    pub fn threshold(&self) -> f64 {
        1.0 - self.q * self.pledge
    }

    /// Only an earnings-based limit lets cash on hand turn negative.
    pub fn cash_can_be_negative(&self) -> bool {
        self.curvature < 1.0
    }

    /// log s, where a firm at its limit with cash `x` has capital s, both relative to optimal capital:
    /// s - q c s^m = x.
    ///
    /// The left side is not monotone. For m > 1 this takes the smallest root. For m < 1 it takes the root on
    /// the rising side, or the turning point if there is none, and then the owner covers the gap.
    pub fn log_size_at_limit(&self, x: f64) -> f64 {
        let (credit, m) = (self.q * self.pledge, self.curvature);
        if m == 1.0 || credit == 0.0 {
            return log((x / (1.0 - credit)).max(1e-300));
        }
        let turn = (log(credit * m) / (1.0 - m)).min(0.0);
        if m < 1.0 && x <= exp(turn) - credit * exp(m * turn) {
            return turn;
        }
        // The left side is concave for m > 1 and convex for m < 1, so from these starts Newton never overshoots.
        let mut s = if m > 1.0 { x } else { 1.0 };
        for _ in 0..100 {
            let borrowed = credit * pow(s, m);
            let step = (x - s + borrowed) / (1.0 - m * borrowed / s);
            s += step;
            if step.abs() < 1e-12 * s {
                break;
            }
        }
        log(s)
    }

    /// Debt over capital at the limit.
    pub fn leverage_at_limit(&self, log_size: f64) -> f64 {
        self.pledge * exp((self.curvature - 1.0) * log_size)
    }

    /// The decisions in `bin` with cash `x` times optimal capital. `log_size` is [`Self::log_size_at_limit`],
    /// which is the same for every bin.
    pub fn choose(&self, bin: usize, x: f64, log_size: f64) -> Choice {
        let optimal = self.optimal[bin];
        if x < self.threshold() {
            let capital = optimal * exp(log_size);
            let debt = capital * self.leverage_at_limit(log_size);
            return Choice { firm_type: FirmType::Constrained, capital, debt, dividend: 0.0, log_size };
        }
        let dividend = x * optimal - optimal + self.q * self.safe_debt[bin];
        let (firm_type, debt) = if dividend < 0.0 {
            (FirmType::AtRisk, optimal * (1.0 - x) / self.q)
        } else {
            (FirmType::Unconstrained, self.safe_debt[bin])
        };
        Choice { firm_type, capital: optimal, debt, dividend: dividend.max(0.0), log_size: 0.0 }
    }

    /// The mean and standard deviation of an entrant's log equity in each bin (equation 21).
    pub fn entrant_equity(&self) -> (Vec<f64>, f64) {
        let [mu, sigma, rho] = ["mu_e", "sigma_e", "rho_ae"].map(|name| self.economy.number(name));
        let mean = dot(&self.chain.law, &self.chain.nodes);
        let gaps: Vec<f64> = self.chain.nodes.iter().map(|a| a - mean).collect();
        let sd =
            gaps.iter().zip(&self.chain.law).map(|(gap, p)| p * gap * gap).sum::<f64>().sqrt().max(1e-12);
        (gaps.iter().map(|gap| mu + sigma * rho * gap / sd).collect(), sigma * (1.0 - rho * rho).sqrt())
    }
}

fn exit_rates(economy: &Economy) -> Result<Vec<f64>> {
    let chain = &economy.process;
    if economy.choice("exit") == "estimated" {
        if !chain.exit.iter().all(|rate| rate.is_finite()) || dot(&chain.exit, &chain.law) == 0.0 {
            fail!("`exit` is \"estimated\", but the process measured no exits";
                "take the process from a `transitions` stage on a panel that firms leave, or set exit = \"parametric\"");
        }
        return Ok(chain.exit.clone());
    }
    let slope = economy.number("exit_slope");
    let shape: Vec<f64> = chain.mid_quantiles().iter().map(|&p| exp(-slope * normal::quantile(p))).collect();
    let scale = economy.number("exit_rate") / dot(&shape, &chain.law);
    let rates: Vec<f64> = shape.iter().map(|shape| scale * shape).collect();
    if !rates.iter().all(|rate| *rate <= 1.0) {
        fail!("the exit rate passes 1 in some bin"; "lower `exit_rate`, or bring `exit_slope` nearer to zero");
    }
    Ok(rates)
}
