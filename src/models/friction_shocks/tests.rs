use libm::{exp, pow};

use super::*;
use crate::models::Value;
use crate::numerics::random::Seed;
use crate::numerics::{assert_close, normal};

fn economy(changes: &[(&str, f64)]) -> Economy {
    let mut economy = Economy::new(&FrictionShocks, FrictionShocks.default_process().unwrap());
    changes.iter().for_each(|&(name, x)| economy.set(&FrictionShocks, name, Value::Number(x)).unwrap());
    economy
}

/// Expected values and tolerances are from an independent calculation, on other grids.
#[test]
fn table_s1_matches_an_independent_calculation() {
    let solution = FrictionShocks.solve(&economy(&[]), Detail::Moments).unwrap();
    assert!(solution.warnings.is_empty() && solution.unconverged.is_none());
    for (name, expected, tolerance) in [
        ("leverage", 0.219, 0.01),
        ("labour_growth_p75", 0.0795, 0.004),
        ("profit_share", 0.0665, 0.004),
        ("tfp_autocorrelation", 0.49, 0.02),
        ("spread", 0.0397, 0.0015),
        ("sd_spread", 0.0139, 0.0015),
        ("profit_change_p75", 0.0225, 0.002),
        ("median_wealth", 28.6, 1.0),
        ("default_rate", 0.0, 0.005),
    ] {
        assert_close(name, solution.moment(name), expected, tolerance);
    }
}

/// With no risk, a firm settles where psi is mu, and equations 6 and 9 give its debt and labour.
#[test]
fn without_shocks_firms_reach_the_steady_state() {
    for gamma in [2.0, 2.5] {
        let economy = economy(&[
            ("sigma_z", 1e-9),
            ("sigma_xi", 0.0),
            ("sigma_theta", 0.0),
            ("gamma", gamma),
            ("d", 0.999_999),
            ("sample_firms", 100.0),
        ]);
        let solution = FrictionShocks.solve(&economy, Detail::Moments).unwrap();
        let debt = pow((1.0 - 1.0 / 1.091) / (1.045 * gamma * 0.005), 1.0 / (gamma - 1.0));
        let output = pow(0.61 / (1.045 * 1.091 * 0.053), 0.61 / 0.39);
        assert_close("psi", solution.moment("psi"), 1.091, 2e-4);
        assert_close("output", solution.moment("output"), output, 0.02);
        assert_close("leverage", solution.moment("leverage"), debt / output, 5e-4);
    }
}

/// The slow, obvious method: every pair of labour and debt on a fine grid, savings included, valued by drawing
/// tomorrow's shocks. It knows nothing of the first-order conditions, so it checks them and the Bellman equation.
#[test]
fn choices_solve_the_bellman_equation() {
    // The second economy is so risky, and so patient, that rich firms save.
    let risky = [("sigma_theta", 0.4), ("fixed_cost", 12.0), ("mu", 1.01), ("mu_xi", 0.02), ("gamma", 2.5)];
    for (changes, saves) in [(&[][..], false), (&risky[..], true)] {
        let firm = Firm::new(&economy(changes)).unwrap();
        let continuation = Continuation::solve(&firm);
        let (log_z, financial) = (0.02, 0.7);
        let worth_tomorrow = |wealth: f64| {
            let mut stream = Seed::new(1, 0, "bellman").stream(0);
            let pair = |number: i32| {
                // Even quantiles of the overhead measure the chance of default better than draws would.
                let shocks =
                    [normal::quantile((f64::from(number) + 0.5) / 1000.0), stream.normal(), stream.normal()];
                let worth = |sign: f64| {
                    let cash = wealth - firm.fixed_cost * exp(firm.sigma_theta * sign * shocks[0]);
                    let log_z = firm.rho_z * log_z + firm.sigma_z * sign * shocks[1];
                    let gain = if cash < 0.0 {
                        0.0
                    } else {
                        continuation.choose(&firm, cash, log_z, sign * shocks[2]).gain
                    };
                    cash + firm.survival * gain.max(0.0)
                };
                0.5 * (worth(1.0) + worth(-1.0))
            };
            (0..500).map(pair).sum::<f64>() / 500.0
        };
        let worths: Vec<f64> = (0..=160).map(|halves| worth_tomorrow(0.5 * f64::from(halves))).collect();
        for cash in [4.0, 15.0, 45.0] {
            let mut best = f64::MIN;
            for (labour, debt) in
                (1..600).flat_map(|l| (-600..600).map(move |b| (f64::from(l), f64::from(b) / 20.0)))
            {
                let excess_cost = firm.xi(financial) * pow(debt.max(0.0), firm.gamma);
                let dividend = cash - firm.wage * labour + debt / firm.gross_rate - excess_cost;
                let wealth = exp(log_z) * pow(labour, firm.alpha) - debt;
                // Beyond the table the firm defaults for certain, or has all that it needs: wealth adds itself.
                let place = 2.0 * wealth.clamp(0.0, 79.9);
                let (below, above) = (worths[place as usize], worths[place as usize + 1]);
                let worth = below + place.fract() * (above - below) + wealth - 0.5 * place;
                best = if dividend >= 0.0 { best.max(dividend + firm.beta * worth) } else { best };
            }
            let choice = continuation.choose(&firm, cash, log_z, financial);
            assert_close(format!("value with {cash}"), cash + choice.gain, best, 0.01 * best);
            assert!(choice.plan.outlay() <= cash + 1e-9);
            assert_eq!(choice.plan.debt < 0.0, saves && cash == 45.0, "{cash}");
        }
    }
}

#[test]
fn the_panel_keeps_its_accounts() {
    let economy = economy(&[("sigma_theta", 0.3), ("fixed_cost", 12.0)]);
    let sampling = Sampling { firms: 2000, years: 2001..=2006, burn_in: None, seed: economy.draws() };
    let (panel, _) = FrictionShocks.simulate(&economy, &sampling).unwrap();
    let get = |name: &str, row: usize| panel.numbers(name).unwrap()[row];
    for row in 0..panel.rows() {
        let (debt, labour) = (get("debt", row), get("labour", row));
        assert_close("output", get("output", row), exp(get("log_tfp", row)) * pow(labour, 0.61), 1e-9);
        let raised = debt / 1.045 - get("xi", row) * debt.max(0.0).powi(2);
        let left = get("wealth", row) - 12.0 * get("theta", row) - 0.053 * labour + raised;
        assert_close("equation 2", get("dividends", row), left, 1e-8);
        assert!(get("dividends", row) >= 0.0);
        let goes_on = row + 1 < panel.rows() && get("firm", row + 1) == get("firm", row);
        if goes_on {
            assert_close("wealth", get("wealth", row + 1), get("output", row) - debt, 1e-12);
        }
        assert!(get("year", row) == 2006.0 || goes_on == (get("exits", row) == 0.0));
    }
    let total = |name: &str| panel.numbers(name).unwrap().iter().sum::<f64>();
    assert!(0.0 < total("defaults") && total("defaults") < total("exits"));
}

#[test]
fn an_industry_that_nobody_enters_is_an_error() {
    let error = FrictionShocks.solve(&economy(&[("fixed_cost", 40.0)]), Detail::Moments).err().unwrap();
    assert!(error.to_string().contains("no firm produces"), "{error}");
}
