//! The setting `process` of the model stages: a stage that measured one, or its parameters.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::settings::{TextOrTable, check_count, check_cuts, check_number, invalid};
use crate::error::{At, Error, Result, fail};
use crate::models::process::{Chain, Conditional, Gaussian, NonLinear, PAPER_CUTS};
use crate::numerics::algebra::Matrix;
use crate::numerics::markov::Ar1;
use crate::stages::contract::{Inputs, Plan, Source};

pub type Process = TextOrTable<Source, Parametric>;

/// A process for log productivity that is given by its parameters.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parametric {
    /// The persistence of an AR(1).
    rho: Option<f64>,
    /// The standard deviation of its shock.
    sigma: Option<f64>,
    /// Its unconditional mean; 0 by default.
    mean: Option<f64>,
    /// In place of an AR(1): "non-linear", the synthetic process of the stand-in.
    preset: Option<Preset>,
    /// In place of an AR(1): a `transitions` stage, for `without` to simplify. Its bins and exit rates are kept.
    from: Option<Source>,
    /// With `preset` or `from`: features to remove. Without "non-normal-shocks", shocks are normal, with the same
    /// conditional mean and sd. The other two need that one, and put the AR(1)'s value in a feature's place.
    #[serde(default)]
    without: Vec<Feature>,
    /// How the process becomes a finite chain.
    #[serde(default)]
    method: Discretisation,
    /// For "quantiles": where the bins are cut. By default, the 16 bins of Ruiz-García (2021).
    cuts: Option<Vec<f64>>,
    /// For "tauchen" and "rouwenhorst": the number of states; 16 by default.
    states: Option<usize>,
    /// For "tauchen": the grid's reach, in unconditional standard deviations; 3 by default.
    width: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Preset {
    NonLinear,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Feature {
    NonNormalShocks,
    VaryingPersistence,
    VaryingVariability,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Discretisation {
    #[default]
    Quantiles,
    Tauchen,
    Rouwenhorst,
}

impl Parametric {
    fn check(&self) -> Result<()> {
        let others = usize::from(self.preset.is_some()) + usize::from(self.from.is_some());
        match (others, self.rho, self.sigma, self.mean) {
            (0, Some(rho), Some(sigma), _) => {
                check_number("rho", rho, |rho| rho.abs() < 1.0, "above -1 and below 1")?;
                check_number("sigma", sigma, |sigma| sigma > 0.0, "above 0")?;
            }
            (1, None, None, None) if self.method == Discretisation::Quantiles => {}
            _ => {
                fail!("a process is an AR(1), a preset, or from a stage";
                    "write {{ rho = 0.81, sigma = 0.34 }}; or {{ preset = \"non-linear\" }} or {{ from = \"STAGE\" }} with no `method`")
            }
        }
        if !self.without.is_empty() && others == 0 {
            return Err(invalid("without", "of no use with an AR(1)", "left out"));
        }
        if !self.without.is_empty() && !self.without.contains(&Feature::NonNormalShocks) {
            let cause = "persistence and variability can be made constant only with normal shocks";
            return Err(Error::new(cause).remedy("add \"non-normal-shocks\" to the list").at("without"));
        }
        if self.from.is_some() && self.cuts.is_some() {
            return Err(invalid("cuts", "of no use with `from`", "set in that stage"));
        }
        let by_quantiles = self.method == Discretisation::Quantiles;
        let misplaced = [
            ("cuts", self.cuts.is_some() && !by_quantiles),
            ("states", self.states.is_some() && by_quantiles),
            ("width", self.width.is_some() && self.method != Discretisation::Tauchen),
        ];
        if let Some((key, _)) = misplaced.iter().find(|(_, misplaced)| *misplaced) {
            return Err(invalid(key, "of no use with this `method`", "left out"));
        }
        check_cuts("cuts", self.cuts.as_deref().unwrap_or(&PAPER_CUTS))?;
        self.states.map_or(Ok(()), |states| check_count("states", states, 1..=200))?;
        self.width.map_or(Ok(()), |width| check_number("width", width, |width| width > 0.0, "above 0"))
    }

    fn chain(&self) -> Result<Chain> {
        let (cuts, states) = (self.cuts.as_deref().unwrap_or(&PAPER_CUTS), self.states.unwrap_or(16));
        let ar1 = self.rho.zip(self.sigma).map(|(rho, sigma)| Ar1 {
            rho,
            sigma,
            mu: self.mean.unwrap_or(0.0) * (1.0 - rho),
        });
        let (nodes, transitions) = match (ar1, self.method) {
            (None, _) if self.without.is_empty() => NonLinear::quantile_bins(cuts),
            (None, _) => self.simplified(NonLinear::gaussian(), cuts)?,
            (Some(ar1), Discretisation::Quantiles) => ar1.quantile_bins(cuts),
            (Some(_), _) if states == 1 => (vec![self.mean.unwrap_or(0.0)], Matrix::identity(1, 1)),
            (Some(ar1), Discretisation::Tauchen) => ar1.tauchen(states, self.width.unwrap_or(3.0)),
            (Some(ar1), Discretisation::Rouwenhorst) => ar1.rouwenhorst(states),
        };
        Chain::new(nodes, transitions)
    }

    fn simplified(&self, mut process: Gaussian, cuts: &[f64]) -> Result<(Vec<f64>, Matrix)> {
        if self.without.contains(&Feature::VaryingPersistence) {
            process.make_persistence_constant();
        }
        if self.without.contains(&Feature::VaryingVariability) {
            process.make_variability_constant();
        }
        process.quantile_bins(cuts)
    }

    fn simplify_measured(&self, inputs: &Inputs) -> Result<Chain> {
        let (measured, table) = (stored(inputs, "process")?, inputs.table("process.conditional")?);
        if self.without.is_empty() {
            return Ok(measured);
        }
        let (today, mean, sd) = (table.numbers("today")?, table.numbers("mean")?, table.numbers("sd")?);
        let shares = &measured.shares;
        let point =
            |bin: usize| Conditional { today: today[bin], share: shares[bin], mean: mean[bin], sd: sd[bin] };
        let cuts: Vec<f64> = (1..shares.len()).map(|bin| shares[..bin].iter().sum()).collect();
        let (nodes, transitions) =
            self.simplified(Gaussian::new((0..shares.len()).map(point).collect()), &cuts)?;
        Ok(Chain { exit: measured.exit, ..Chain::new(nodes, transitions)? })
    }
}

pub fn process_source(process: Option<&Process>) -> Option<(&'static str, &Source)> {
    let source = match process? {
        Process::Text(source) => source,
        Process::Table(parametric) => parametric.from.as_ref()?,
    };
    Some(("process", source))
}

pub fn is_synthetic(process: Option<&Process>) -> bool {
    matches!(process, Some(Process::Table(Parametric { preset: Some(_), .. })))
}

/// Checks the process, and reads it if it comes from a stage.
pub fn plan(plan: &mut Plan, process: &Process) -> Result<()> {
    let tables: &[&str] = match process {
        Process::Text(_) => &["bins", "matrix"],
        Process::Table(parametric) => {
            parametric.check().at("process")?;
            &["bins", "matrix", "conditional"]
        }
    };
    let Some((key, source)) = process_source(Some(process)) else { return Ok(()) };
    let interface = plan.open_stage(key, source, &["transitions"], tables)?;
    if interface.table(Some("bins"))?.1.keys.len() > 1 {
        return Err(Error::new("a model takes one process, but this stage has one for each group")
            .remedy("use `where` in place of its `by`")
            .at(key));
    }
    if tables.contains(&"conditional") {
        plan.read("process.conditional", ["today", "mean", "sd"])?;
    }
    plan.read("process.bins", ["node", "share", "exit"])?;
    plan.read("process.matrix", ["probability"])
}

pub fn build(inputs: &Inputs, process: &Process) -> Result<Chain> {
    match process {
        Process::Text(_) => stored(inputs, "process"),
        Process::Table(parametric) if parametric.from.is_some() => parametric.simplify_measured(inputs),
        Process::Table(parametric) => parametric.chain(),
    }
}

/// The chain in the tables `bins` and `matrix` of the stage that `key` names.
pub fn stored(inputs: &Inputs, key: &str) -> Result<Chain> {
    let (bins, matrix) = (inputs.table(&format!("{key}.bins"))?, inputs.table(&format!("{key}.matrix"))?);
    let chain = Chain::new(
        bins.numbers("node")?.to_vec(),
        Matrix::from_row_slice(bins.rows(), bins.rows(), matrix.numbers("probability")?),
    )?;
    Ok(Chain { shares: bins.numbers("share")?.to_vec(), exit: bins.numbers("exit")?.to_vec(), ..chain })
}
