use rayon::prelude::*;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View, Weight};
use super::support::coefficients;
use super::support::estimation::{ATTRITION, Group, Subsets, sample_shape};
use super::support::settings::{check_count, check_distinct, check_number, invalid};
use crate::error::{At, Error, Result, counted, fail};
use crate::estimators::inference::{Estimates, few_clusters_warning};
use crate::estimators::production::{self, Plants, Technology, Weights};
use crate::estimators::{Series, bootstrap};
use crate::exhibits::rounded;
use crate::expr::Expr;
use crate::numerics::algebra::Matrix;
use crate::numerics::summary;
use crate::table::Table;

/// Each firm's total factor productivity, from a Cobb-Douglas production function for value added.
///
/// "factor-shares" is equations 1 and 2 of Ruiz-García (2021): value added is A (k^alpha l^(1 - alpha))^eta,
/// and alpha is 1 - (total wage bill / total value added) / eta. A group whose alpha is not between 0 and 1 gets
/// no productivity, and a warning. The other methods use a proxy: Olley-Pakes, Levinsohn-Petrin,
/// Ackerberg-Caves-Frazer and Wooldridge. No point estimate depends on the seed.
///
/// Tables: `data`, the input plus `log_tfp` for every row of a group that has output and the inputs, even
/// outside the estimation sample; `elasticities`, of output to capital and labour; `stats`: `n_obs`,
/// `returns_to_scale`, and `alpha` and `labour_share`, or `n_obs_second_stage` and `objective`; `sample`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Productivity {
    /// The firms.
    input: Source,
    /// How the elasticities are found.
    #[serde(default)]
    method: Method,
    /// Value added.
    output: Expr,
    /// Capital, which is fixed before the period's productivity is known.
    capital: Expr,
    /// The freely chosen inputs. For factor shares, the wage bill alone, in the units of `output`.
    labour: Vec<Expr>,
    /// Investment for "op", and an intermediate input for "lp", "acf" and "wooldridge".
    proxy: Option<Expr>,
    /// Whether these series are in logs already. Otherwise they are levels, and a value that is not positive is lost.
    #[serde(default)]
    logs: bool,
    /// For factor shares: returns to scale.
    eta: Option<f64>,
    /// For factor shares: the wage bill over value added, one value in each group, from a source such as the
    /// national accounts. By default it is the ratio of the group's own totals.
    labour_share: Option<Expr>,
    /// The replicates of a bootstrap over firms. By default 100 for "op", "lp" and "acf". With 0, "wooldridge"
    /// has errors clustered by firm, and the others have none.
    bootstrap: Option<usize>,
    /// Estimates only on the rows where this is true. Their lags count in any case.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups each have their own technology, such as the sector.
    #[serde(default)]
    by: Vec<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Method {
    #[default]
    FactorShares,
    Op,
    Lp,
    Acf,
    Wooldridge,
}

const MAX_FREE_INPUTS: usize = 5;

/// One group's technology. Elasticities are those of the free inputs and then of capital.
#[derive(Default)]
struct Fit {
    elasticities: Vec<f64>,
    covariance: Option<Matrix>,
    stats: Vec<f64>,
    warnings: Vec<String>,
    gives_productivity: bool,
}

/// The value that `series` has in all of `rows`; NaN if there are none.
fn only_value(series: &Series, rows: &[u32]) -> Result<f64> {
    let mut values = rows.iter().map(|&row| series.values[row as usize]);
    let first = values.next().unwrap_or(f64::NAN);
    if let Some(other) = values.find(|x| *x != first) {
        fail!("`{}` is both {} and {} in one group", series.name, rounded(first), rounded(other);
            "give each group of `by` one share, such as its mean over the years");
    }
    if first <= 0.0 {
        fail!("`{}` is {}", series.name, rounded(first); "it must be the wage bill over value added, which is above 0");
    }
    Ok(first)
}

impl Productivity {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    /// Output, the free inputs, capital, and then any proxy.
    fn series(&self) -> Vec<&Expr> {
        [&self.output].into_iter().chain(&self.labour).chain([&self.capital]).chain(&self.proxy).collect()
    }

    fn replicates(&self) -> usize {
        self.bootstrap.unwrap_or(if matches!(self.method, Method::FactorShares | Method::Wooldridge) {
            0
        } else {
            100
        })
    }

    fn stat_names(&self) -> Vec<&'static str> {
        let own: &[&str] = match self.method {
            Method::FactorShares => &["alpha", "labour_share"],
            Method::Wooldridge => &[],
            _ => &["n_obs_second_stage", "objective"],
        };
        [&["n_obs", "n_firms", "returns_to_scale"], own].concat()
    }

    /// The covariance of `estimate` over replicates, in which it is given the times that each firm was drawn.
    /// A replicate that it cannot solve is left out, with a warning.
    fn resample(
        &self,
        fit: &mut Fit,
        firms: usize,
        (group, inputs): (&Group, &Inputs),
        estimate: impl Fn(&[u8]) -> Option<Vec<f64>> + Sync,
    ) -> Result<()> {
        if self.replicates() == 0 {
            return Ok(());
        }
        let solved = group.replicates(inputs, (self.replicates(), 20), |numbers, seed| {
            let replicate = |number| estimate(&seed.stream(number).resample(firms)).unwrap_or_default();
            Ok(numbers.into_par_iter().map(replicate).collect())
        })?;
        fit.covariance = Some(bootstrap::covariance(&Matrix::from_row_slice(
            solved.len(),
            fit.elasticities.len(),
            &solved.concat(),
        )));
        let unsolved = self.replicates() - solved.len();
        fit.warnings.extend((unsolved > 0).then(|| {
            format!(
                "the errors leave out {unsolved} of {}, which had no solution, so they may be too small",
                counted(self.replicates(), "replicate")
            )
        }));
        Ok(())
    }

    fn factor_shares(&self, group: &mut Group, logs: &[Series], inputs: &Inputs) -> Result<Fit> {
        let (eta, rows) = (self.eta.unwrap_or(f64::NAN), group.sample.rows());
        let level = |series: usize, row: u32| libm::exp(logs[series].values[row as usize]);
        let levels: Vec<[f64; 2]> = rows.par_iter().map(|&row| [level(0, row), level(1, row)]).collect();
        let share = |weight: &dyn Fn(usize) -> f64| {
            let [output, wages] = levels
                .iter()
                .enumerate()
                .fold([0.0; 2], |sums, (row, levels)| [0, 1].map(|i| sums[i] + weight(row) * levels[i]));
            wages / output
        };
        let elasticities = |share: f64| {
            Technology::from_labour_share(share, eta).elasticities().into_iter().rev().collect::<Vec<_>>()
        };
        let own = match &self.labour_share {
            Some(given) => only_value(&group.series(given)?, &rows).at("labour_share")?,
            None => share(&|_| 1.0),
        };
        let technology = Technology::from_labour_share(own, eta);
        let mut fit = Fit {
            elasticities: elasticities(own),
            stats: vec![technology.alpha, own],
            gives_productivity: technology.is_valid(),
            ..Fit::default()
        };
        if self.replicates() > 0 {
            let firms = group.table.panel()?.groups().among(&rows);
            self.resample(&mut fit, firms.count, (group, inputs), |times| {
                Some(elasticities(share(&|row| times[firms.of_row[row] as usize].into())))
            })?;
        }
        if !technology.is_valid() && !rows.is_empty() {
            fit.warnings.push(format!(
                "no productivity, since wages are {} of value added, which is not below eta",
                rounded(own)
            ));
            group.sample.exclude("whose wages leave capital no share", |_| true);
        }
        Ok(fit)
    }

    fn with_proxy(&self, group: &mut Group, logs: &[Series], inputs: &Inputs) -> Result<Fit> {
        group.sample.ensure_not_empty()?;
        let (plants, rows) = Plants::new(&group.table, logs)?;
        let has_lag = |row: usize| {
            rows.binary_search(&(row as u32)).is_ok_and(|place| plants.previous[place].is_some())
        };
        if self.method == Method::Wooldridge {
            group.sample.exclude("with no complete row a period before", |row| !has_lag(row));
        }
        let used: Vec<bool> = rows.iter().map(|&row| group.sample.used[row as usize]).collect();
        let pairs =
            used.iter().zip(&plants.previous).filter(|(used, previous)| **used && previous.is_some()).count();
        let needed = 10 * logs.len();
        if pairs < needed {
            fail!("the sample has {} with a complete row a period before, and this method needs {needed}", counted(pairs, "row");
                "use coarser groups, or check `{}` for missing values", logs[logs.len() - 1].name);
        }
        let solve = |weights: Weights, start: Option<&[f64]>| match self.method {
            Method::Acf => production::ackerberg_caves_frazer(&plants, weights, start),
            _ => production::olley_pakes(&plants, weights),
        };
        let mut fit = Fit { gives_productivity: true, ..Fit::default() };
        let mut is_solved = true;
        if self.method == Method::Wooldridge {
            let (elasticities, covariance) = production::wooldridge(&plants, &|row| used[row].into())?;
            (fit.elasticities, fit.covariance) = (elasticities, Some(covariance));
        } else {
            let solution = solve(&|row| used[row].into(), None)?;
            let listed = |values: &[f64]| values.iter().map(|x| rounded(*x)).collect::<Vec<_>>().join(", ");
            fit.warnings.extend(solution.other_roots.iter().map(|root| {
                format!("the moments have another root, with elasticities {} (labour first)", listed(root))
            }));
            fit.warnings.extend((!solution.is_solved).then(|| match self.method {
                Method::Acf => format!(
                    "the moments do not reach zero: the nearest point leaves {} in their sum of squares",
                    rounded(solution.objective)
                ),
                _ => "capital's elasticity is at the end of the range that is searched, -1 to 2".to_owned(),
            }));
            (fit.elasticities, fit.stats, is_solved) =
                (solution.elasticities, vec![pairs as f64, solution.objective], solution.is_solved);
        }

        // Only the firms of the sample are drawn.
        let mut in_sample: Vec<u32> =
            plants.firm.iter().zip(&used).filter_map(|(&firm, &used)| used.then_some(firm)).collect();
        in_sample.dedup();
        let draw_of_row: Vec<Option<usize>> = plants
            .firm
            .iter()
            .zip(&used)
            .map(|(firm, &used)| in_sample.binary_search(firm).ok().filter(|_| used))
            .collect();
        let point = fit.elasticities.clone();
        self.resample(&mut fit, in_sample.len(), (group, inputs), |times| {
            let weights = |row: usize| draw_of_row[row].map_or(0.0, |draw| times[draw].into());
            match self.method {
                Method::Wooldridge => {
                    production::wooldridge(&plants, &weights).ok().map(|(elasticities, _)| elasticities)
                }
                _ => solve(&weights, Some(&point))
                    .ok()
                    .filter(|solution| solution.is_solved || !is_solved)
                    .map(|solution| solution.elasticities),
            }
        })?;
        Ok(fit)
    }

    fn estimate(&self, group: &mut Group, inputs: &Inputs) -> Result<Output> {
        let mut logs =
            self.series().into_iter().map(|expr| group.series(expr)).collect::<Result<Vec<_>>>()?;
        group.sample.require(&logs);
        if let Some(given) = &self.labour_share {
            let share = group.series(given)?;
            group.sample.require(&[share]);
        }
        for series in logs.iter_mut().filter(|_| !self.logs) {
            group
                .sample
                .exclude(format!("with `{}` not positive", series.name), |row| series.values[row] <= 0.0);
            series.values = series
                .values
                .par_iter()
                .map(|&x| if x > 0.0 { libm::log(x) } else { f64::NAN })
                .collect::<Vec<_>>()
                .into();
        }
        if self.by.is_empty() {
            group.sample.ensure_not_empty()?;
        }
        let mut fit = if self.method == Method::FactorShares {
            self.factor_shares(group, &logs, inputs)
        } else {
            self.with_proxy(group, &logs, inputs)
        }?;

        let (k, used) = (fit.elasticities.len(), &group.sample.used);
        let firms = group
            .table
            .panel()
            .map(|panel| panel.firms().filter(|rows| used[rows.clone()].contains(&true)).count())
            .ok();
        fit.warnings.extend(
            firms.filter(|_| fit.covariance.is_some()).and_then(|firms| few_clusters_warning(firms, "firms")),
        );
        let stats = [
            group.sample.size() as f64,
            firms.map_or(f64::NAN, |firms| firms as f64),
            fit.elasticities.iter().sum(),
        ];
        let stats: Vec<_> = self.stat_names().into_iter().zip(stats.into_iter().chain(fit.stats)).collect();
        let log_tfp = |row: usize| {
            logs[0].values[row]
                - fit.elasticities.iter().zip(&logs[1..]).map(|(b, input)| b * input.values[row]).sum::<f64>()
        };
        let log_tfp =
            (0..used.len()).map(|row| if fit.gives_productivity { log_tfp(row) } else { f64::NAN }).collect();
        group.new_columns.push(("log_tfp".to_owned(), log_tfp));
        let estimates = Estimates {
            terms: logs[1..=k].iter().map(|input| input.name.clone()).collect(),
            values: fit.elasticities,
            covariance: fit.covariance.unwrap_or_else(|| Matrix::from_element(k, k, f64::NAN)),
            df: None,
        };
        let capital_first = estimates.select(&[k - 1].into_iter().chain(0..k - 1).collect::<Vec<_>>());
        Ok(Output {
            warnings: fit.warnings,
            ..Output::default()
                .with("elasticities", coefficients::table(&capital_first))
                .with("stats", Table::stats(&stats))
        })
    }

    fn check(&self) -> Result<()> {
        let by_shares = self.method == Method::FactorShares;
        for (key, is_given, is_needed) in
            [("eta", self.eta.is_some(), by_shares), ("proxy", self.proxy.is_some(), !by_shares)]
        {
            match (is_given, is_needed) {
                (false, true) => {
                    return Err(Error::new(format!("this `method` needs `{key}`"))
                        .remedy("add it")
                        .at("method"));
                }
                (true, false) => return Err(invalid(key, "of no use with this `method`", "left out")),
                _ => {}
            }
        }
        if self.labour_share.is_some() && (!by_shares || self.replicates() > 0) {
            return Err(invalid("labour_share", "of no use with a proxy or a bootstrap", "left out"));
        }
        let most = if by_shares { 1 } else { MAX_FREE_INPUTS };
        if !(1..=most).contains(&self.labour.len()) {
            return Err(invalid(
                "labour",
                format!("a list of {}", self.labour.len()),
                format!("at least one series, and at most {most} for this `method`"),
            ));
        }
        check_distinct("labour", &self.series().into_iter().map(Expr::label).collect::<Vec<_>>())?;
        check_count("bootstrap", self.replicates(), 0..=100_000)?;
        self.eta.map_or(Ok(()), |eta| {
            check_number("eta", eta, |eta| eta > 0.0 && eta <= 2.0, "above 0 and at most 2")
        })
    }
}

impl Stage for Productivity {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = if self.replicates() > 0 { Weight::Heavy } else { Weight::Light };
        self.check()?;
        plan.is_random = self.replicates() > 0;
        if plan.is_random || self.proxy.is_some() {
            plan.open_panel("input", &self.input)
        } else {
            plan.open("input", &self.input)
        }?;
        plan.evaluate("output", [&self.output])?;
        plan.evaluate("capital", [&self.capital])?;
        plan.evaluate("labour", &self.labour)?;
        plan.evaluate("proxy", &self.proxy)?;
        plan.evaluate("labour_share", &self.labour_share)?;
        self.subsets().plan(plan)?;
        plan.extend("data", "input", ["log_tfp"])?;
        plan.output("elasticities", coefficients::shape().grouped(&self.by)?);
        plan.output("stats", Shape::stats(self.stat_names()).grouped(&self.by)?);
        plan.output("sample", sample_shape());
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Table("elasticities"), ATTRITION]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let terms: Vec<&Expr> = self.series().into_iter().chain(&self.labour_share).collect();
        let (mut output, columns) =
            self.subsets().estimate(inputs.table("input")?, &terms, |group| self.estimate(group, inputs))?;
        let known: Vec<f64> = columns.numbers("log_tfp")?.iter().copied().filter(|x| !x.is_nan()).collect();
        if known.is_empty() {
            fail!("the sample is empty: no row gets a productivity ({})", output.warnings.iter().chain(&output.notes).take(3).cloned().collect::<Vec<_>>().join("; ");
                "`labour` must be the wage bill; if the series are in logs, set logs = true");
        }
        let errors = match self.replicates() {
            0 if self.method == Method::Wooldridge => "; errors clustered by firm".to_owned(),
            0 => String::new(),
            replicates => format!("; errors from {} over firms", counted(replicates, "bootstrap replicate")),
        };
        output.headline = format!(
            "log_tfp for {}, with sd {}{errors}",
            counted(known.len(), "row"),
            rounded(summary::sd(&known))
        );
        Ok(output.with("data", columns))
    }
}
