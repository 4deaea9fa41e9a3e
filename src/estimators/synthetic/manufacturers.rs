//! The manufacturing firms behind the stand-ins for Compustat and SABI. docs/stand-in.md describes them.
//!
//! Log debt, inputs and sales follow a VAR whose shocks meet the restrictions of Caggese and Mesters (2024). One
//! effect is planted: the firms with the largest financial shocks in 2007 shed more staff in 2008. No constant was
//! chosen for a published estimate.

use std::ops::RangeInclusive;

use libm::exp;

use crate::numerics::random::Stream;

const CRISIS: i64 = 2008;
/// The change in log employment in the crisis, for a firm whose financial shock a year before was above the next.
const PLANTED_EFFECT: f64 = -0.10;
/// The upper quartile of a standard normal.
const PLANTED_ABOVE: f64 = 0.674_49;
/// Years that a firm lives before it can be seen, so that it has no trace of its starting point.
const BURN_IN: i64 = 12;

/// What sets one population of firms apart from another.
pub struct Population {
    pub median_employees: f64,
    pub sd_log_employees: f64,
    /// In the vendor's unit of money.
    pub sales_per_employee: f64,
    /// The yearly chance of leaving the panel.
    pub exit_rate: f64,
    /// The share of firms that are there in the first year.
    pub incumbents: f64,
    /// How much financial shocks fade with size: their scale is (employees / median)^-fading, within limits.
    pub fading: f64,
}

/// A firm's year. Money is at current prices.
pub struct Accounts {
    pub year: i64,
    /// Uniform between 0 and 1, and the same in all the firm's years.
    pub sector_draw: f64,
    pub sales: f64,
    pub inputs: f64,
    pub short_debt: f64,
    pub long_debt: f64,
    pub plant: f64,
    pub cash: f64,
    pub employees: f64,
    /// Financial, liquidity and productivity.
    pub shocks: [f64; 3],
    /// What was planted in this year's log employment.
    pub planted: f64,
}

impl Population {
    /// One firm's years within `years`. There is at least one.
    pub fn history(&self, years: &RangeInclusive<i64>, stream: &mut Stream) -> Vec<Accounts> {
        let span = (years.end() - years.start() + 1) as usize;
        let first =
            years.start() + if stream.chance(self.incumbents) { 0 } else { stream.below(span) as i64 };
        let sector_draw = stream.uniform();
        let log_size = self.sd_log_employees * stream.normal();
        let employees = self.median_employees * exp(log_size);
        let sales = employees * self.sales_per_employee * exp(0.4 * stream.normal());
        let [cost_share, leverage, plant_share, cash_share, short_share] =
            [(0.66, 0.12), (0.2, 0.6), (0.25, 0.5), (0.08, 0.7), (0.25, 0.3)]
                .map(|(median, sd)| median * exp(sd * stream.normal()));
        let leverage = if stream.chance(0.06) { 0.0 } else { leverage };
        let exposure = exp(-self.fading * log_size.clamp(-1.0, 4.0));

        // Logs, as gaps from the firm's own levels.
        let [mut b, mut l, mut y, mut plant, mut cash, mut staff, mut last_financial] = [0.0; 7];
        let mut history = Vec::new();
        for year in first - BURN_IN..=*years.end() {
            let shocks = [(); 3].map(|()| stream.normal());
            let [financial, liquidity, productivity] = [exposure * shocks[0], shocks[1], shocks[2]];
            let input_shock = -0.085 * financial - 0.045 * liquidity;
            let inherited = 0.05 * plant + 0.02 * cash;
            let last_input = l;
            (b, l, y) = (
                0.6 * b + 0.1 * y + 0.1 * plant - 0.05 * cash - 0.40 * financial
                    + 0.16 * liquidity
                    + 0.12 * productivity,
                (0.6 - 0.08 * (1.0 - exposure)) * l + 0.1 * y + inherited + input_shock + 0.07 * productivity,
                0.05 * l + 0.65 * y + inherited + 0.6 * input_shock + 0.095 * productivity,
            );
            plant = 0.8 * plant + 0.2 * y + 0.08 * stream.normal();
            cash = 0.5 * cash + 0.5 * (y - l) - 0.1 * liquidity + 0.3 * stream.normal();
            let planted = if year == CRISIS && last_financial > PLANTED_ABOVE { PLANTED_EFFECT } else { 0.0 };
            staff = 0.7 * staff + 0.6 * (l - 0.7 * last_input) + planted + 0.06 * stream.normal();
            last_financial = shocks[0];
            if year < first {
                continue;
            }
            let recession = match year - CRISIS {
                ..0 => 0.0,
                0 => -0.03,
                later => -0.10 * exp(-0.2 * (later - 1) as f64),
            };
            let money = sales * exp(0.03 * (year - 2005).clamp(-100, 100) as f64 + recession);
            let debt = money * leverage * exp(b);
            history.push(Accounts {
                year,
                sector_draw,
                sales: money * exp(y),
                inputs: money * cost_share * exp(l),
                short_debt: debt * short_share.min(1.0),
                long_debt: debt * (1.0 - short_share).max(0.0),
                plant: money * plant_share * exp(plant),
                cash: money * cash_share * exp(cash),
                employees: (employees * exp(staff + recession)).round().max(1.0),
                shocks,
                planted,
            });
            if stream.chance(self.exit_rate) {
                break;
            }
        }
        history
    }
}

/// One of `codes`, by a uniform draw.
pub fn pick(codes: &[f64], draw: f64) -> f64 {
    codes[(draw * codes.len() as f64) as usize]
}

/// To three decimals, as vendors give money.
pub fn as_filed(amount: f64) -> f64 {
    (1000.0 * amount).round() / 1000.0
}

/// Adds a row as real accounts would have it: now and then absent, with one of its `cells` empty, or with the first
/// of them, its sales, in the wrong unit.
pub fn push_spoilt<const WIDTH: usize>(
    rows: &mut Vec<[f64; WIDTH]>,
    mut row: [f64; WIDTH],
    cells: RangeInclusive<usize>,
    stream: &mut Stream,
) {
    if stream.chance(0.002) {
        row[*cells.start()] *= 1000.0;
    }
    if stream.chance(0.01) {
        row[*cells.start() + stream.below(cells.count())] = f64::NAN;
    }
    rows.extend((!stream.chance(0.003)).then_some(row));
}
