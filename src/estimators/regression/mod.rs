//! Single-equation regressions: from a formula and a table to a sample, a design and estimates.

mod centring;
mod linear;
mod probit;
mod quantile;
mod random_effects;
mod variance;

use rayon::prelude::*;

use centring::Columns;
pub use variance::Variance;

use super::design::{Block, Design, Role, term_blocks};
use super::inference::{Estimates, check_magnitude, few_clusters_warning};
use super::sample::Sample;
use crate::error::{Result, counted, fail, name_list};
use crate::expr::{Expr, Formula, Grouping};
use crate::numerics::algebra::{Factor, Matrix, ordered_total};
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::table::{Groups, Table};

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    LeastSquares,
    RandomEffects,
    Probit,
    /// At this quantile.
    Quantile(f64),
}

pub struct Regression<'a> {
    pub formula: &'a Formula,
    pub method: Method,
    pub variance: Variance,
    pub clusters: &'a [Grouping],
    pub weights: Option<&'a Expr>,
    pub drop_singletons: bool,
}

pub struct Fit {
    /// In the formula's order, with the constant last.
    pub estimates: Estimates,
    /// For the rows of the sample. Fitted values include any fixed effects.
    pub fitted: Vec<f64>,
    pub residuals: Vec<f64>,
    pub stats: Vec<(&'static str, f64)>,
    pub warnings: Vec<String>,
    /// Of a probit, by the design's columns that are terms.
    pub marginal_effects: Option<Estimates>,
    /// What turns each estimate into a standardized one.
    pub scales: Vec<f64>,
    /// The terms that were dropped as collinear.
    pub collinear: Vec<String>,
}

impl Fit {
    fn new(
        estimates: Estimates,
        fitted: Vec<f64>,
        residuals: Vec<f64>,
        stats: Vec<(&'static str, f64)>,
    ) -> Self {
        Self {
            estimates,
            fitted,
            residuals,
            stats,
            warnings: Vec::new(),
            marginal_effects: None,
            scales: Vec::new(),
            collinear: Vec::new(),
        }
    }
}

/// A sample, ready for a method.
struct Problem {
    outcome: Vec<f64>,
    /// Where the model has a level, its dense terms are centred, which keeps cross products well conditioned.
    design: Design,
    /// With mean 1.
    weights: Option<Vec<f64>>,
    /// Effects to absorb.
    effects: Vec<Groups>,
    clusters: Vec<Groups>,
    variance: Variance,
    /// The firm of each row, for a panel.
    firms: Option<Groups>,
    /// The terms that were dropped as collinear.
    collinear: Vec<String>,
}

impl Problem {
    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// The weighted sum of `value(row)`, in a fixed order.
    fn total(&self, value: impl Fn(usize) -> f64 + Sync) -> f64 {
        ordered_total(self.outcome.len(), |row| self.weight(row) * value(row))
    }

    fn mean(&self, values: &[f64]) -> f64 {
        self.total(|row| values[row]) / values.len() as f64
    }

    /// Removes the columns that `gram` shows to be collinear, and gives the factor of the rest.
    fn drop_collinear(&mut self, gram: &Matrix) -> Result<Factor> {
        let factor = Factor::new(gram);
        let (names, terms) = (self.design.names(), self.design.positions(Role::Term));
        let dropped: Vec<String> =
            factor.dropped.iter().filter(|j| terms.contains(j)).map(|&j| names[j].clone()).collect();
        if !terms.is_empty() && dropped.len() == terms.len() {
            fail!("the matrix of regressors is singular: {} cannot be told from the constant or the fixed effects", name_list(&dropped);
                "use a regressor that varies within the effects, or drop an effect");
        }
        self.collinear.extend(dropped);
        self.design.remove(&factor.dropped);
        Ok(if factor.dropped.is_empty() {
            factor
        } else {
            Factor::new(&gram.select_rows(&factor.kept).select_columns(&factor.kept))
        })
    }

    fn check_size(&self, parameters: usize) -> Result<()> {
        if self.outcome.len() <= parameters {
            fail!("the sample has {} for {}", counted(self.outcome.len(), "row"), counted(parameters, "parameter"); "use more rows, or fewer terms and effects");
        }
        Ok(())
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    quantiles(&mut values, &[0.5], QuantileType::default())[0]
}

fn groups_of(grouping: &Grouping, table: &Table) -> Result<Groups> {
    Groups::by(table, &grouping.0.iter().map(Expr::label).collect::<Vec<_>>())
}

/// Leaves out, again and again, the rows of any level for which `is_useless(rows, total outcome)` holds.
fn prune(
    sample: &mut Sample,
    reason: &str,
    effects: &[Groups],
    outcome: &[f64],
    is_useless: impl Fn(u32, f64) -> bool,
) {
    let mut used = sample.used.clone();
    let tally = |effect: &Groups| {
        let mut totals = vec![(0, 0.0); effect.count];
        for ((&level, y), _) in effect.of_row.iter().zip(outcome).zip(&used).filter(|(_, used)| **used) {
            totals[level as usize] = (totals[level as usize].0 + 1, totals[level as usize].1 + y);
        }
        totals
    };
    let mut totals: Vec<Vec<(u32, f64)>> = effects.par_iter().map(tally).collect();
    while totals.iter().flatten().any(|&(rows, total)| rows > 0 && is_useless(rows, total)) {
        for row in 0..used.len() {
            let level = |effect: usize| effects[effect].of_row[row] as usize;
            if used[row]
                && (0..effects.len())
                    .map(|effect| totals[effect][level(effect)])
                    .any(|(rows, total)| is_useless(rows, total))
            {
                used[row] = false;
                for (effect, totals) in totals.iter_mut().enumerate() {
                    totals[level(effect)] =
                        (totals[level(effect)].0 - 1, totals[level(effect)].1 - outcome[row]);
                }
            }
        }
    }
    sample.exclude(reason, |row| !used[row]);
}

impl Regression<'_> {
    /// Everything that has to be a column of the table, but for the outcome.
    pub fn inputs(&self) -> impl Iterator<Item = &Expr> {
        self.formula
            .right_side()
            .chain(self.clusters.iter().flat_map(|cluster| &cluster.0))
            .chain(self.weights)
    }

    /// Narrows `sample` to the usable rows. Gives the effects on all of the table's rows, and the counts of
    /// rows lost as missing and as singletons.
    fn select(
        &self,
        table: &Table,
        outcome: &Expr,
        sample: &mut Sample,
    ) -> Result<(Vec<Groups>, [usize; 2])> {
        let (y, before) = (table.numbers(&outcome.label())?, sample.size());
        sample.require_columns(table, [outcome].into_iter().chain(self.inputs()))?;
        if let Some(weights) = self.weights {
            let values = table.numbers(&weights.label())?;
            if (0..values.len()).any(|row| sample.used[row] && values[row] < 0.0) {
                fail!("the weights `{}` are negative in some rows", weights.label(); "leave those rows out with `where`");
            }
            sample.exclude("with no weight", |row| values[row] == 0.0);
        }
        let complete = sample.size();
        let effects: Vec<Groups> =
            self.formula.effects.par_iter().map(|effect| groups_of(effect, table)).collect::<Result<_>>()?;
        if self.method == Method::Probit {
            if let Some(row) = (0..y.len()).find(|&row| sample.used[row] && y[row] != 0.0 && y[row] != 1.0) {
                fail!("the outcome `{}` takes the value {}, and a probit's is 0 or 1", outcome.label(), y[row]; "write it as a condition, such as debt > 0");
            }
            prune(
                sample,
                "in a level of a fixed effect whose outcome never varies",
                &effects,
                y,
                |rows, ones| ones == 0.0 || ones == f64::from(rows),
            );
        } else if self.drop_singletons {
            prune(sample, "alone in a level of a fixed effect", &effects, y, |rows, _| rows == 1);
        }
        sample.ensure_not_empty()?;
        Ok((effects, [before - complete, complete - sample.size()]))
    }

    fn problem(&self, table: &Table, outcome: &Expr, rows: &[u32], effects: Vec<Groups>) -> Result<Problem> {
        let gather = |expr: &Expr| {
            Ok(table.numbers(&expr.label())?.clone())
                .map(|values| rows.iter().map(|&row| values[row as usize]).collect::<Vec<f64>>())
        };
        let mut effects: Vec<Groups> = effects.into_par_iter().map(|effect| effect.among(rows)).collect();
        let needs_firms =
            effects.is_empty() && matches!(self.method, Method::LeastSquares | Method::RandomEffects);
        let has_level = self.formula.has_constant || !effects.is_empty();
        let mut blocks = Vec::new();
        if self.formula.has_constant {
            blocks.push(Block::column(Role::Constant, "const", vec![1.0; rows.len()]));
        }
        if self.method != Method::LeastSquares {
            let dummies = |effect: Groups| Block {
                role: Role::Effect,
                names: vec![String::new(); effect.count],
                values: vec![1.0; rows.len()],
                levels: Some(effect.of_row),
            };
            blocks.extend(effects.drain(..).map(dummies));
        }
        blocks.extend(term_blocks(&self.formula.terms, table, rows, has_level)?);
        let weights = self.weights.map(gather).transpose()?.map(|weights| {
            let mean = weights.iter().sum::<f64>() / weights.len() as f64;
            weights.iter().map(|weight| weight / mean).collect()
        });
        let clusters: Vec<Groups> = self
            .clusters
            .par_iter()
            .map(|cluster| Ok(groups_of(cluster, table)?.among(rows)))
            .collect::<Result<_>>()?;
        if let Some(single) = clusters.iter().position(|cluster| cluster.count < 2) {
            fail!("`{}` makes a single cluster in this sample", self.clusters[single]; "cluster by something finer");
        }
        Ok(Problem {
            outcome: gather(outcome)?,
            design: Design::new(rows.len(), blocks)?,
            weights,
            effects,
            clusters,
            variance: self.variance,
            firms: table.panel().ok().filter(|_| needs_firms).map(|panel| panel.groups().among(rows)),
            collinear: Vec::new(),
        })
    }

    /// `table` has a column for `outcome` and for each of [`Self::inputs`], named by its label.
    pub fn estimate(&self, table: &Table, outcome: &Expr, sample: &mut Sample) -> Result<Fit> {
        let (effects, [missing, singletons]) = self.select(table, outcome, sample)?;
        let mut problem = self.problem(table, outcome, &sample.rows(), effects)?;
        if problem.outcome.iter().all(|y| *y == problem.outcome[0]) {
            fail!("the outcome `{}` is {} in every row of the sample", outcome.label(), problem.outcome[0]; "check its definition, and `where`");
        }
        check_magnitude(&outcome.label(), problem.outcome.iter().copied())?;
        for block in &problem.design.blocks {
            check_magnitude(&block.names[0], block.values.iter().copied())?;
        }
        let has_level = self.formula.has_constant || !self.formula.effects.is_empty();
        let is_quantile = matches!(self.method, Method::Quantile(_));
        let columns = Columns::centre(&mut problem, has_level, is_quantile || self.method == Method::Probit);
        let mut fit = match self.method {
            Method::LeastSquares => linear::least_squares(&mut problem, columns.outcome_squares),
            Method::RandomEffects => random_effects::estimate(&mut problem),
            Method::Probit => probit::estimate(&mut problem),
            Method::Quantile(tau) => quantile::estimate(&mut problem, tau),
        }?;
        columns.restore(&mut fit, &problem, self.method != Method::Probit);

        let counts = [
            ("n_obs", problem.outcome.len()),
            ("n_dropped_missing", missing),
            ("n_dropped_singletons", singletons),
            ("n_dropped_collinear", problem.collinear.len()),
        ];
        let mut sizes: Vec<usize> = problem.clusters.iter().map(|cluster| cluster.count).collect();
        sizes.sort_unstable();
        let counts = counts.into_iter().chain(["n_clusters", "n_clusters_larger"].into_iter().zip(sizes));
        fit.stats.splice(0..0, counts.map(|(name, count)| (name, count as f64)));
        fit.stats.extend(fit.estimates.df.map(|df| ("df", df)));
        if !problem.collinear.is_empty() {
            fit.warnings.push(format!("dropped as collinear: {}", name_list(&problem.collinear)));
        }
        let named = problem.clusters.iter().zip(self.clusters);
        fit.warnings.extend(
            named.filter_map(|(cluster, name)| few_clusters_warning(cluster.count, &format!("`{name}`"))),
        );
        let negative: Vec<&String> = fit
            .estimates
            .terms
            .iter()
            .zip(fit.estimates.covariance.diagonal().iter())
            .filter(|(_, v)| **v < 0.0)
            .map(|(term, _)| term)
            .collect();
        if !negative.is_empty() {
            fit.warnings.push(format!(
                "no error for {}: the two-way variance is negative, so cluster one way",
                name_list(&negative)
            ));
        }
        // A quantile regression says itself why it has no errors.
        fit.warnings.extend(fit.estimates.overflow_warning().filter(|_| !is_quantile));
        Ok(Fit { collinear: problem.collinear, ..fit })
    }
}
