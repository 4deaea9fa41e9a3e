//! Single firms, followed off the grid from entry to exit.

use libm::{exp, pow};

use super::policy::{FirmType, Firms};
use crate::models::Sampling;
use crate::numerics::markov::Lottery;
use crate::numerics::random::Stream;
use crate::table::Table;

/// The paper's appendix C.1. At an exit rate of 8%, 2 firms in 10,000 would be older.
const BURN_IN: usize = 100;

pub const COLUMNS: [(&str, &str); 18] = [
    ("firm", "a new id for each entrant"),
    ("year", "the year of production"),
    ("age", "1 in the firm's first year"),
    ("bin", "the bin of productivity that it produces with"),
    ("log_tfp", "that bin's node"),
    ("tfp_quantile", "the quantile at the middle of that bin"),
    ("equity", "the cash on hand with which it chose this year's capital"),
    ("capital", "capital in place during the year"),
    ("debt", "debt to repay, or zero if the firm saves"),
    ("assets", "capital and savings"),
    ("dividends", "paid when the capital was chosen"),
    ("va", "output"),
    ("wage_bill", "also employment, as the wage is 1"),
    ("profits", "after the wedge, depreciation and interest"),
    ("net_worth", "cash on hand after production"),
    ("constrained", "1 if capital is below its optimum (type II)"),
    ("optimal_capital", "capital without a borrowing limit"),
    ("optimal_va", "output with that capital"),
];

/// The bin of an entrant, and next year's bin from each bin.
struct Draws {
    entry: Lottery,
    next: Vec<Lottery>,
}

impl Draws {
    fn new(firms: &Firms) -> Self {
        Self { entry: Lottery::new(firms.chain.law.iter()), next: Lottery::of_rows(&firms.chain.transitions) }
    }

    /// The bin at entry, and then the bin of each year of production, for at most `years`. It needs no accounts,
    /// which saves keeping those of firms that exit during the burn-in.
    fn life(&self, exit: &[f64], years: i64, stream: &mut Stream, bins: &mut Vec<usize>) {
        let mut bin = self.entry.draw(stream);
        bins.clear();
        bins.push(bin);
        for _ in 0..years {
            bin = self.next[bin].draw(stream);
            bins.push(bin);
            if stream.chance(exit[bin]) {
                break;
            }
        }
    }
}

pub fn panel(firms: &Firms, sampling: &Sampling) -> Table {
    let (draws, (means, sd)) = (Draws::new(firms), firms.entrant_equity());
    let quantiles = firms.chain.mid_quantiles();
    let (first, last) = (*sampling.years.start(), *sampling.years.end());
    let follow_place = |place: usize, rows: &mut Vec<[f64; COLUMNS.len()]>| {
        let (mut stream, mut bins) = (sampling.seed.stream(place), Vec::new());
        let mut born = sampling.start(BURN_IN);
        while born <= last {
            draws.life(&firms.exit, last - born + 1, &mut stream, &mut bins);
            let (draw, lifetime) = (stream.normal(), bins.len() as i64 - 1);
            if born + lifetime > first {
                let id = sampling.id(place, born) as i64;
                let mut cash = exp(means[bins[0]] + sd * draw);
                for (year, step) in (born..).zip(bins.windows(2)) {
                    let (keys, bins) = ([id, year, year - born + 1], [step[0], step[1]]);
                    let row = year_of_firm(firms, keys, bins, quantiles[step[1]], &mut cash);
                    rows.extend((year >= first).then_some(row));
                }
            }
            born += lifetime;
        }
    };
    let whole = ["firm", "year", "age", "bin", "constrained"];
    Table::generate(&COLUMNS.map(|(name, _)| name), &whole, sampling.firms, follow_place)
}

/// A row of [`COLUMNS`] for a firm that chooses in the bin `known` and produces in `drawn`. It moves `cash` on.
fn year_of_firm(
    firms: &Firms,
    [id, year, age]: [i64; 3],
    [known, drawn]: [usize; 2],
    quantile: f64,
    cash: &mut f64,
) -> [f64; COLUMNS.len()] {
    let (equity, optimal) = (*cash, firms.optimal[known]);
    let x = equity / optimal;
    let choice = firms.choose(known, x, if x < firms.threshold() { firms.log_size_at_limit(x) } else { 0.0 });
    let output = firms.z[drawn] * pow(choice.capital, firms.g);
    let (earnings, debt) = ((1.0 - firms.tau) * (1.0 - firms.nu) * output, choice.debt.max(0.0));
    *cash = earnings + (1.0 - firms.delta) * choice.capital - choice.debt;
    [
        id as f64,
        year as f64,
        age as f64,
        drawn as f64 + 1.0,
        firms.chain.nodes[drawn],
        quantile,
        equity,
        choice.capital,
        debt,
        choice.capital + debt - choice.debt,
        choice.dividend,
        output,
        firms.nu * output,
        earnings - firms.delta * choice.capital - (1.0 - firms.q) * debt,
        *cash,
        f64::from(choice.firm_type == FirmType::Constrained),
        optimal,
        output * exp(-firms.g * choice.log_size),
    ]
}
