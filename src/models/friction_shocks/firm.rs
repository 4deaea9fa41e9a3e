//! A firm's technology, and the plans worth considering.
//!
//! Whatever it spends today, a firm wants the most wealth tomorrow. Equations 6 and 9 give the labour and debt that
//! achieve this, for each shadow value psi. So a plan is one number, its `stance`: from 0 to 1 it is the root of
//! v = 1 - 1 / psi, and below 0 the firm has psi = 1 and saves. A higher stance costs less today.

use libm::{exp, pow};

use crate::error::{Result, fail};
use crate::models::Economy;

/// Nodes of the stance, on each side of zero. The root crowds them where cheap credit makes debt most sensitive.
const SAVING: usize = 48;
const BORROWING: usize = 400;
/// How many standard deviations of each shock the grids cover.
pub const REACH: f64 = 4.0;

pub struct Firm {
    pub alpha: f64,
    pub gamma: f64,
    pub gross_rate: f64,
    pub beta: f64,
    pub wage: f64,
    pub survival: f64,
    pub fixed_cost: f64,
    /// E(theta) F.
    mean_overhead: f64,
    pub rho_z: f64,
    pub sigma_z: f64,
    pub median_xi: f64,
    pub sigma_xi: f64,
    pub sigma_theta: f64,
    pub entrant_wealth: f64,
    pub grid_points: usize,
    /// More than any firm's output, and enough to pay for it without credit.
    pub top_wealth: f64,
    /// The plan at each node, at unit scales.
    nodes: Vec<Plan>,
    /// The first node at which psi is above mu. Only a lack of cash takes a firm beyond it.
    pub impatient: usize,
}

/// What the shocks multiply plans by.
#[derive(Clone, Copy)]
pub struct Scales {
    production: f64,
    credit: f64,
}

#[derive(Clone, Copy)]
pub struct Plan {
    pub stance: f64,
    pub wage_bill: f64,
    pub output: f64,
    /// Negative for savings.
    pub debt: f64,
    /// What the debt raises today, net of its excess cost.
    pub proceeds: f64,
}

impl Plan {
    fn scaled(&self, scales: Scales) -> Self {
        let credit = if self.stance > 0.0 { scales.credit } else { 1.0 };
        Self {
            stance: self.stance,
            wage_bill: self.wage_bill * scales.production,
            output: self.output * scales.production,
            debt: self.debt * credit,
            proceeds: self.proceeds * credit,
        }
    }

    pub fn outlay(&self) -> f64 {
        self.wage_bill - self.proceeds
    }

    pub fn wealth_after(&self) -> f64 {
        self.output - self.debt
    }

    pub fn psi(&self) -> f64 {
        1.0 / (1.0 - self.stance.max(0.0).powi(2))
    }
}

impl Firm {
    pub fn new(economy: &Economy) -> Result<Self> {
        let number = |name| economy.number(name);
        let (gross_rate, sigma_theta) = (1.0 + number("r"), number("sigma_theta"));
        let mut firm = Self {
            alpha: number("alpha"),
            gamma: number("gamma"),
            gross_rate,
            beta: 1.0 / (gross_rate * number("mu")),
            wage: number("w"),
            survival: number("d"),
            fixed_cost: number("fixed_cost"),
            mean_overhead: number("fixed_cost") * exp(0.5 * sigma_theta * sigma_theta),
            rho_z: number("rho_z"),
            sigma_z: number("sigma_z"),
            median_xi: number("mu_xi"),
            sigma_xi: number("sigma_xi"),
            sigma_theta,
            entrant_wealth: number("entrant_wealth"),
            grid_points: number("grid_points") as usize,
            top_wealth: 0.0,
            nodes: Vec::new(),
            impatient: SAVING + ((1.0 - 1.0 / number("mu")).sqrt() * BORROWING as f64) as usize + 1,
        };
        if firm.beta * firm.survival >= 1.0 {
            fail!("firms do not discount the future: d is at least (1 + r) mu"; "raise `r` or `mu`");
        }
        let largest = firm.plan(0.0, firm.scales(REACH * firm.sd_log_z(), 0.0));
        firm.top_wealth =
            1.1 * largest.output.max(largest.wage_bill + firm.fixed_cost * exp(REACH * sigma_theta));
        if !(1e-100..1e100).contains(&largest.output) {
            fail!("the largest firm's output is {:e}, which is out of range", largest.output; "change `w`, or lower `alpha`");
        }
        let stance = |node: usize| {
            let offset = node as f64 - SAVING as f64;
            offset / if node < SAVING { SAVING } else { BORROWING } as f64
        };
        firm.nodes = (0..=SAVING + BORROWING).map(|node| firm.unit_plan(stance(node))).collect();
        firm.impatient = firm.impatient.min(SAVING + BORROWING);
        Ok(firm)
    }

    pub fn sd_log_z(&self) -> f64 {
        self.sigma_z / (1.0 - self.rho_z * self.rho_z).sqrt()
    }

    pub fn xi(&self, shock: f64) -> f64 {
        self.median_xi * exp(self.sigma_xi * shock)
    }

    pub fn scales(&self, log_z: f64, financial_shock: f64) -> Scales {
        let unconstrained = pow(self.alpha / (self.gross_rate * self.wage), 1.0 / (1.0 - self.alpha));
        Scales {
            production: self.wage * unconstrained * exp(log_z / (1.0 - self.alpha)),
            credit: pow(self.xi(financial_shock) * self.gamma * self.gross_rate, -1.0 / (self.gamma - 1.0)),
        }
    }

    fn unit_plan(&self, stance: f64) -> Plan {
        let v = stance.max(0.0).powi(2);
        // The labour power of equation 9, less one, so that output needs no division by 1 - v.
        let per_unit = pow(1.0 - v, self.alpha / (1.0 - self.alpha));
        let debt = if stance > 0.0 { pow(v, 1.0 / (self.gamma - 1.0)) } else { stance * self.top_wealth };
        Plan {
            stance,
            wage_bill: per_unit * (1.0 - v),
            output: per_unit * self.gross_rate / self.alpha,
            debt,
            proceeds: debt * (1.0 - v / self.gamma) / self.gross_rate,
        }
    }

    pub fn plan(&self, stance: f64, scales: Scales) -> Plan {
        self.unit_plan(stance).scaled(scales)
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, node: usize, scales: Scales) -> Plan {
        self.nodes[node].scaled(scales)
    }

    /// The first node that `cash` pays for. The last always is: it hires nobody.
    pub fn first_affordable(&self, cash: f64, scales: Scales) -> usize {
        self.nodes.partition_point(|plan| plan.scaled(scales).outlay() > cash)
    }

    /// What a plan adds to the value of the firm, besides the chance to carry on after tomorrow.
    pub fn surplus(&self, plan: &Plan) -> f64 {
        self.beta * (plan.wealth_after() - self.mean_overhead) - plan.outlay()
    }
}
