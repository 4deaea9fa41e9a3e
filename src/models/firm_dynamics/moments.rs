//! The moments of the stationary economy. Totals are means per producing firm.

use libm::{log, pow};

use super::distribution::Distribution;
use super::policy::{Choice, FirmType, Firms};
use crate::numerics::algebra::dot;
use crate::numerics::quantile::weighted_quantile;
use crate::numerics::summary::Weighted;

pub const MEANINGS: &[(&str, &str)] = &[
    ("constrained_share", "share of firms below their optimal capital (type II)"),
    ("at_risk_share", "share at their optimal capital that shocks could yet constrain (type I)"),
    ("unconstrained_share", "share that no history of shocks can constrain"),
    ("sd_log_arpk", "standard deviation of log(output / capital)"),
    ("sd_log_arpk_no_frictions", "the same with every firm at its optimal capital"),
    ("loss", "productivity lost against an economy with full information and no frictions"),
    ("loss_frictions", "the part of that loss which a planner without full information recovers"),
    ("tfp", "aggregate productivity"),
    ("output", "mean output"),
    ("capital", "mean capital"),
    ("employment", "mean employment, with the wage at 1"),
    ("sd_log_capital", "standard deviation of log capital"),
    ("capital_output", "capital over output"),
    ("capital_labour", "capital over the wage bill"),
    ("top1_capital_share", "share of capital in the largest 1% of firms"),
    ("entrant_capital", "mean capital of entrants over that of other firms"),
    ("entrant_median_capital", "median capital of entrants over the mean of other firms"),
    ("entrant_sd_capital", "standard deviation of entrants' log capital over that of other firms"),
    ("entrant_to_old", "mean capital of entrants over that of firms older than 10"),
    ("medium_to_old", "the same for ages 6 to 10"),
    ("exiter_to_old", "the same for firms that exit"),
    ("exit_share", "share of firms that exit each year"),
    ("investment_output", "investment of continuing firms over output"),
    ("profits_output", "profits after the wedge, depreciation and interest, over output"),
    ("dividends_output", "dividends over output"),
    ("debt_output", "gross debt over output"),
    ("leverage", "mean of debt / capital, where saving counts as no debt"),
    ("share_with_debt", "share of firms with debt"),
    ("leverage_p10", "10th percentile of leverage among firms with debt"),
    ("leverage_p25", "25th percentile"),
    ("leverage_p50", "50th percentile"),
    ("leverage_p75", "75th percentile"),
    ("leverage_p90", "90th percentile"),
    ("leverage_p95", "95th percentile"),
    ("young_to_old", "mean capital at ages 1 to 5 over that of firms older than 10"),
    ("entrant_correlation", "correlation of entrants' log equity with their first year's log productivity"),
];

type Moments = Vec<(&'static str, f64)>;

pub fn market(firms: &Firms, distribution: &Distribution) -> Moments {
    let (choices, all) = (&distribution.choices, &distribution.all);
    let allocation = Allocation::new(firms, distribution, choices);
    let mean = |value: &dyn Fn(&Choice) -> f64| {
        choices.iter().zip(all).map(|(choice, mass)| mass * value(choice)).sum::<f64>()
    };
    let (output, capital) = (allocation.output, dot(all, &allocation.capital));
    let debt = mean(&|choice| choice.debt.max(0.0));
    let profits =
        (1.0 - firms.tau) * (1.0 - firms.nu) * output - firms.delta * capital - (1.0 - firms.q) * debt;
    let of_survivors = capital - dot(&allocation.exiters, &allocation.capital);
    let investment =
        capital - dot(&distribution.by_age[0], &allocation.capital) - (1.0 - firms.delta) * of_survivors;
    let leverage = Leverage::new(firms, distribution);

    let mut moments = allocation.moments(output, firms.nu * output);
    let share = |firm_type: FirmType| mean(&|choice| f64::from(choice.firm_type == firm_type));
    moments.extend([
        ("constrained_share", share(FirmType::Constrained)),
        ("at_risk_share", share(FirmType::AtRisk)),
        ("unconstrained_share", share(FirmType::Unconstrained)),
        ("investment_output", investment / output),
        ("profits_output", profits / output),
        ("dividends_output", mean(&|choice| choice.dividend) / output),
        ("debt_output", debt / output),
        ("leverage", mean(&|choice| choice.debt.max(0.0) / choice.capital)),
        ("share_with_debt", leverage.share_above(0.0)),
        ("leverage_p10", leverage.quantile(0.10)),
        ("leverage_p25", leverage.quantile(0.25)),
        ("leverage_p50", leverage.quantile(0.50)),
        ("leverage_p75", leverage.quantile(0.75)),
        ("leverage_p90", leverage.quantile(0.90)),
        ("leverage_p95", leverage.quantile(0.95)),
        ("entrant_correlation", entrant_correlation(firms)),
    ]);
    in_order(moments)
}

/// The planner has the market's firms, capital and labour, and no more foresight than they have: it makes
/// capital proportional to each firm's optimum.
pub fn planner(firms: &Firms, distribution: &Distribution) -> Moments {
    let market = Allocation::new(firms, distribution, &distribution.choices);
    let optimal: Vec<f64> =
        (0..distribution.all.len()).map(|state| firms.optimal[distribution.bin(state)]).collect();
    let size = dot(&distribution.all, &market.capital) / dot(&distribution.all, &optimal);
    let reallocate = |(choice, optimal): (&Choice, &f64)| Choice {
        capital: size * optimal,
        log_size: log(size),
        ..*choice
    };
    let choices: Vec<Choice> = distribution.choices.iter().zip(&optimal).map(reallocate).collect();
    let planned = Allocation::new(firms, distribution, &choices);
    let mut moments = planned.moments(market.output * planned.tfp() / market.tfp(), firms.nu * market.output);
    moments.push(("constrained_share", 0.0));
    in_order(moments)
}

/// Equity depends on the bin known at entry alone, so `rho_ae` is scaled by that bin's correlation with the next.
/// The chain is stationary, so both have one variance.
fn entrant_correlation(firms: &Firms) -> f64 {
    let (law, nodes) = (&firms.chain.law, &firms.chain.nodes);
    let gaps: Vec<f64> = nodes.iter().map(|node| node - dot(law, nodes)).collect();
    let weighted: Vec<f64> = law.iter().zip(&gaps).map(|(p, gap)| p * gap).collect();
    firms.economy.number("rho_ae") * dot(&weighted, &firms.expect(&gaps)) / dot(&weighted, &gaps)
}

fn in_order(mut moments: Moments) -> Moments {
    moments.sort_by_key(|(name, _)| MEANINGS.iter().position(|(listed, _)| listed == name));
    moments
}

/// Capital in each state, and what follows from it alone.
struct Allocation<'a> {
    firms: &'a Firms<'a>,
    distribution: &'a Distribution,
    capital: Vec<f64>,
    log_capital: Vec<f64>,
    /// The mass in each state that will exit after producing.
    exiters: Vec<f64>,
    /// The mass in each bin.
    in_bin: Vec<f64>,
    /// With labour hired freely at a wage of 1.
    output: f64,
}

impl<'a> Allocation<'a> {
    fn new(firms: &'a Firms, distribution: &'a Distribution, choices: &[Choice]) -> Self {
        let (exit, log_optimal): (_, Vec<f64>) =
            (firms.expect(&firms.exit), firms.optimal.iter().map(|&k| log(k)).collect());
        let states =
            || distribution.all.iter().enumerate().map(|(state, mass)| (distribution.bin(state), mass));
        let log_capital: Vec<f64> =
            states().zip(choices).map(|((bin, _), choice)| log_optimal[bin] + choice.log_size).collect();
        let output = |((bin, mass), log_k): ((usize, &f64), &f64)| {
            mass * firms.expected_z[bin] * libm::exp(firms.g * log_k)
        };
        Self {
            firms,
            distribution,
            capital: choices.iter().map(|choice| choice.capital).collect(),
            output: states().zip(&log_capital).map(output).sum(),
            log_capital,
            exiters: states().map(|(bin, mass)| mass * exit[bin]).collect(),
            in_bin: distribution
                .all
                .chunks(distribution.grid.nodes.len())
                .map(|row| row.iter().sum())
                .collect(),
        }
    }

    fn tfp(&self) -> f64 {
        pow(self.output / pow(dot(&self.distribution.all, &self.capital), self.firms.g), 1.0 - self.firms.nu)
    }

    /// Productivity if capital follows the expected z (a planner), and if it follows the realised z.
    fn efficient_tfp(&self) -> (f64, f64) {
        let firms = self.firms;
        let raised = |z: &[f64]| z.iter().map(|&z| pow(z, 1.0 / (1.0 - firms.g))).collect::<Vec<_>>();
        let index = |values: &[f64]| pow(dot(&self.in_bin, values), 1.0 - firms.economy.number("eta"));
        (index(&raised(&firms.expected_z)), index(&firms.expect(&raised(&firms.z))))
    }

    /// The dispersion of log(y/k) = log z + (g - 1) log k, over `(bin, mass, log k)`: the variance of its
    /// expectation, plus the mean variance of the shock.
    fn sd_log_arpk(&self, firms_by_state: impl Iterator<Item = (usize, f64, f64)>) -> f64 {
        let log_z: Vec<f64> = self.firms.z.iter().map(|&z| log(z)).collect();
        let expected = self.firms.expect(&log_z);
        let squares = self.firms.expect(&log_z.iter().map(|x| x * x).collect::<Vec<_>>());
        let shock: Vec<f64> =
            squares.iter().zip(&expected).map(|(square, mean)| square - mean * mean).collect();
        let mut between = Weighted::default();
        firms_by_state
            .for_each(|(bin, mass, log_k)| between.add(expected[bin] + (self.firms.g - 1.0) * log_k, mass));
        (between.sd() * between.sd() + dot(&self.in_bin, &shock)).sqrt()
    }

    fn moments(&self, output: f64, employment: f64) -> Moments {
        let Distribution { all, by_age, old, .. } = self.distribution;
        let over = |masses: &[f64], values: &[f64]| {
            let mut sums = Weighted::default();
            values.iter().zip(masses).for_each(|(&x, &mass)| sums.add(x, mass));
            sums
        };
        let size = |masses: &[f64]| over(masses, &self.capital).mean();
        let entrants = &by_age[0];
        let incumbents: Vec<f64> = all.iter().zip(entrants).map(|(all, entrants)| all - entrants).collect();
        let of_ages = |ages: &[Vec<f64>]| {
            size(&(0..all.len()).map(|state| ages.iter().map(|age| age[state]).sum()).collect::<Vec<_>>())
        };
        let mut by_size: Vec<usize> = (0..all.len()).collect();
        by_size.sort_by(|&a, &b| self.capital[a].total_cmp(&self.capital[b]));
        let entrant_sizes: Vec<(f64, f64)> =
            by_size.iter().map(|&state| (self.capital[state], entrants[state])).collect();
        let (mut room, mut at_top) = (0.01, 0.0);
        for &state in by_size.iter().rev() {
            at_top += all[state].min(room) * self.capital[state];
            room -= all[state].min(room);
        }
        let (tfp, (planned, informed), capital) = (self.tfp(), self.efficient_tfp(), size(all));
        let actual =
            (0..all.len()).map(|state| (self.distribution.bin(state), all[state], self.log_capital[state]));
        let optimal = (0..self.firms.bins()).map(|bin| (bin, self.in_bin[bin], log(self.firms.optimal[bin])));
        vec![
            ("sd_log_arpk", self.sd_log_arpk(actual)),
            ("sd_log_arpk_no_frictions", self.sd_log_arpk(optimal)),
            ("loss", 1.0 - tfp / informed),
            ("loss_frictions", if planned - tfp > 1e-12 * tfp { (planned - tfp) / informed } else { 0.0 }),
            ("tfp", tfp),
            ("output", output),
            ("capital", capital),
            ("employment", employment),
            ("sd_log_capital", over(all, &self.log_capital).sd()),
            ("capital_output", capital / output),
            ("capital_labour", capital / employment),
            ("top1_capital_share", at_top / capital),
            ("entrant_capital", size(entrants) / size(&incumbents)),
            ("entrant_median_capital", weighted_quantile(&entrant_sizes, 0.5) / size(&incumbents)),
            (
                "entrant_sd_capital",
                over(entrants, &self.log_capital).sd() / over(&incumbents, &self.log_capital).sd(),
            ),
            ("entrant_to_old", size(entrants) / size(old)),
            ("young_to_old", of_ages(&by_age[..5]) / size(old)),
            ("medium_to_old", of_ages(&by_age[5..10]) / size(old)),
            ("exiter_to_old", size(&self.exiters) / size(old)),
            ("exit_share", self.exiters.iter().sum()),
        ]
    }
}

/// The distribution of leverage, as `(low, high, mass)`. A node's mass is spread over the leverage at the
/// edges of its cell, so that quantiles move continuously with the parameters.
struct Leverage {
    pieces: Vec<(f64, f64, f64)>,
    /// Zero, and the positive ends of the pieces, in order.
    corners: Vec<f64>,
}

impl Leverage {
    fn new(firms: &Firms, distribution: &Distribution) -> Self {
        let grid = &distribution.grid;
        let mut pieces = Vec::new();
        let mut at_node = vec![0.0; grid.nodes.len()];
        for (state, (choice, &mass)) in distribution.choices.iter().zip(&distribution.all).enumerate() {
            match choice.firm_type {
                FirmType::Unconstrained if choice.debt <= 0.0 => {}
                FirmType::Unconstrained => {
                    pieces.push((choice.debt / choice.capital, choice.debt / choice.capital, mass))
                }
                _ => at_node[state % grid.nodes.len()] += mass,
            }
        }
        let at_limit = |x: f64| firms.leverage_at_limit(firms.log_size_at_limit(x));
        let mut below = at_limit(grid.nodes[0]);
        for (node, &edge) in grid.edges.iter().enumerate() {
            let ends = if node < grid.first_free {
                let above = at_limit(edge);
                (std::mem::replace(&mut below, above), above)
            } else {
                ((1.0 - edge) / firms.q, (1.0 - grid.edges[node - 1]) / firms.q)
            };
            if ends.0.max(ends.1) > 0.0 {
                pieces.push((ends.0.min(ends.1), ends.0.max(ends.1), at_node[node]));
            }
        }
        pieces.retain(|piece| piece.2 > 1e-15);
        let mut corners: Vec<f64> =
            pieces.iter().flat_map(|piece| [piece.0.max(0.0), piece.1]).chain([0.0]).collect();
        corners.sort_unstable_by(f64::total_cmp);
        Self { pieces, corners }
    }

    fn share_above(&self, leverage: f64) -> f64 {
        self.pieces
            .iter()
            .map(|&(low, high, mass)| mass * ((high - leverage) / (high - low).max(1e-300)).clamp(0.0, 1.0))
            .sum()
    }

    /// Among firms with debt; NaN if there are none. Between two corners the distribution is linear.
    fn quantile(&self, p: f64) -> f64 {
        let with_debt = self.share_above(0.0);
        let wanted = (1.0 - p) * with_debt;
        let next = self.corners.partition_point(|&corner| self.share_above(corner) > wanted);
        let (Some(&[low, high]), true) = (self.corners.get(next.wrapping_sub(1)..=next), with_debt > 1e-12)
        else {
            return f64::NAN;
        };
        let (at_low, midway) = (self.share_above(low), self.share_above(0.5 * (low + high)));
        (low + 0.5 * (high - low) * (at_low - wanted) / (at_low - midway)).min(high)
    }
}
