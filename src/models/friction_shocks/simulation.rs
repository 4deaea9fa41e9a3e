//! An industry with a fixed number of places, in which an entrant takes over from each firm that leaves.

use libm::exp;

use super::firm::Firm;
use super::value::{Choice, Continuation};
use crate::error::{Result, fail};
use crate::models::{Sampling, Solution};
use crate::table::Table;

const BURN_IN: usize = 10;

pub const COLUMNS: [(&str, &str); 21] = [
    ("firm", "a new id for each entrant"),
    ("year", "the year of production"),
    ("age", "1 in the firm's first year"),
    ("wealth", "s: last year's output less its debt"),
    ("debt", "b: the face value borrowed; negative for savings"),
    ("labour", "l"),
    ("output", "y"),
    ("wage_bill", "w l"),
    ("profits", "output less wages, the overhead, interest and the excess cost of debt"),
    ("dividends", "the cash that is left after wages"),
    ("spread", "the excess cost of debt over its face value"),
    ("psi", "the shadow value of finance today, relative to next year"),
    ("no_dividends", "1 if the firm spends all its cash"),
    ("log_tfp", "log z"),
    ("xi", "the financial friction"),
    ("theta", "the multiple of the overhead"),
    ("true_shock_financial", "the standard normal behind xi"),
    ("true_shock_liquidity", "that behind theta"),
    ("true_shock_productivity", "that behind z; missing for an entrant"),
    ("exits", "1 if this is the firm's last year"),
    ("defaults", "1 if that is because it cannot pay next year's overhead"),
];
const WHOLE_NUMBERS: [&str; 6] = ["firm", "year", "age", "no_dividends", "exits", "defaults"];
/// Positions in [`COLUMNS`].
const EXITS: usize = 19;
const DEFAULTS: usize = 20;

/// A firm at the start of a year, when it has seen its shocks.
#[derive(Clone, Copy)]
struct State {
    born: i64,
    wealth: f64,
    log_z: f64,
    /// Financial, liquidity and productivity.
    shocks: [f64; 3],
}

impl State {
    fn theta(&self, firm: &Firm) -> f64 {
        exp(firm.sigma_theta * self.shocks[1])
    }

    fn cash(&self, firm: &Firm) -> f64 {
        self.wealth - self.theta(firm) * firm.fixed_cost
    }

    /// `None` if it defaults, or is worth more closed.
    fn decide(self, firm: &Firm, continuation: &Continuation) -> Option<(Self, Choice)> {
        let cash = self.cash(firm);
        let choice = (cash >= 0.0).then(|| continuation.choose(firm, cash, self.log_z, self.shocks[0]))?;
        (choice.gain >= 0.0).then_some((self, choice))
    }

    fn row(&self, firm: &Firm, id: f64, year: i64, choice: &Choice) -> [f64; COLUMNS.len()] {
        let (plan, theta) = (&choice.plan, self.theta(firm));
        let excess_cost = plan.debt / firm.gross_rate - plan.proceeds;
        [
            id,
            year as f64,
            (year - self.born + 1) as f64,
            self.wealth,
            plan.debt,
            plan.wage_bill / firm.wage,
            plan.output,
            plan.wage_bill,
            plan.output - plan.wage_bill - theta * firm.fixed_cost - (plan.debt - plan.proceeds),
            if choice.is_constrained { 0.0 } else { self.cash(firm) - plan.outlay() },
            if plan.debt > 0.0 { excess_cost / plan.debt } else { f64::NAN },
            plan.psi(),
            choice.is_constrained.into(),
            self.log_z,
            firm.xi(self.shocks[0]),
            theta,
            self.shocks[0],
            self.shocks[1],
            self.shocks[2],
            0.0,
            0.0,
        ]
    }
}

/// The panel, and what must be said of it.
pub fn industry(firm: &Firm, continuation: &Continuation, sampling: &Sampling) -> Result<(Table, Solution)> {
    let (first, last) = (*sampling.years.start(), *sampling.years.end());
    let follow_place = |place: usize, rows: &mut Vec<[f64; COLUMNS.len()]>| {
        let (mut stream, mut occupant) = (sampling.seed.stream(place), None::<(State, Choice)>);
        // The year after the last tells who leaves.
        for year in sampling.start(BURN_IN)..=last + 1 {
            // Every year draws the same count of numbers, so that other parameters meet the same shocks.
            let [financial, liquidity, productivity, entry_financial, entry_liquidity] =
                [(); 5].map(|()| stream.normal());
            let is_obsolete = !stream.chance(firm.survival);
            if let Some((before, choice)) = occupant {
                let state = State {
                    born: before.born,
                    wealth: choice.plan.wealth_after(),
                    log_z: firm.rho_z * before.log_z + firm.sigma_z * productivity,
                    shocks: [financial, liquidity, productivity],
                };
                occupant = if is_obsolete { None } else { state.decide(firm, continuation) };
                if let Some(row) = rows.last_mut().filter(|_| year > first && occupant.is_none()) {
                    (row[EXITS], row[DEFAULTS]) = (1.0, f64::from(!is_obsolete && state.cash(firm) < 0.0));
                }
            }
            let shocks = [entry_financial, entry_liquidity, f64::NAN];
            let entrant = State { born: year, wealth: firm.entrant_wealth, log_z: 0.0, shocks };
            occupant = occupant.or_else(|| entrant.decide(firm, continuation));
            if let Some((state, choice)) = occupant.as_ref().filter(|_| sampling.years.contains(&year)) {
                rows.push(state.row(firm, sampling.id(place, state.born), year, choice));
            }
        }
    };
    let panel = Table::generate(&COLUMNS.map(|(name, _)| name), &WHOLE_NUMBERS, sampling.firms, follow_place);
    if panel.rows() == 0 {
        fail!("no firm produces: every entrant defaults, or is worth more closed";
            "lower `fixed_cost` or `w`, or raise `entrant_wealth`");
    }
    let vacant = 1.0 - panel.rows() as f64 / (sampling.firms as f64 * (last - first + 1) as f64);
    let warning =
        format!("{:.0}% of the places stand empty, because their entrants do not produce", 100.0 * vacant);
    let warnings = (vacant > 0.01).then_some(warning).into_iter().collect();
    Ok((panel, Solution { warnings, unconverged: continuation.unconverged.clone(), ..Solution::default() }))
}
