//! One cleaning step as it is written, and its checks.

use std::fmt;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{At, Error, Result, name_list};
use crate::expr::Expr;
use crate::numerics::quantile::QuantileType;
use crate::stages::contract::Shape;
use crate::stages::support::settings::{OneOrList, check_distinct, invalid};

/// One step of `clean`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Step {
    /// New or replaced columns, in order: { leverage = "debt / assets" }.
    derive: Option<IndexMap<String, Expr>>,
    /// Keeps the rows where a condition is true, and so not those where it is missing. Or a list of columns to keep.
    keep: Option<OneOrList<Expr, Vec<String>>>,
    /// Drops the rows where a condition is true, and so not those where it is missing. Or a list of columns to drop.
    drop: Option<OneOrList<Expr, Vec<String>>>,
    /// Drops every firm for which a condition is ever true.
    drop_firms: Option<Expr>,
    /// Columns whose values beyond the `tails` are set to the tails.
    winsorize: Option<Vec<String>>,
    /// Columns whose values beyond the `tails` lose their rows. A missing value keeps its row.
    trim: Option<Vec<String>>,
    /// Columns to give mean 0 and standard deviation 1.
    standardize: Option<Vec<String>>,
    /// If true, keeps the firms that have a row in every period.
    balance: Option<bool>,
    /// Keeps the rows that are in a run of at least so many successive periods.
    consecutive: Option<usize>,
    /// If true, keeps each firm's longest run of successive periods; of equal ones, the latest.
    longest_run: Option<bool>,
    /// Columns whose missing values take the firm's latest earlier value.
    fill: Option<Vec<String>>,
    /// Columns whose missing values between two of the firm's values are interpolated linearly in time.
    interpolate: Option<Vec<String>>,
    /// Builds a capital stock from investment.
    perpetual_inventory: Option<Inventory>,
    /// Fails the stage unless a condition is true in every row.
    assert: Option<Expr>,
    /// Gives columns new names: { new = "old" }.
    rename: Option<IndexMap<String, String>>,
    /// For `winsorize` and `trim`: the two quantiles; [0.01, 0.99] by default.
    tails: Option<[f64; 2]>,
    /// For `winsorize`, `trim` and `standardize`: the groups to work within.
    #[serde(default)]
    pub(super) by: Vec<String>,
    /// For `winsorize` and `trim`: 2, as in Stata and by default, or 7, as in R and NumPy.
    quantile_type: Option<u8>,
    /// The reason, for the log. It is no part of the cache key.
    #[serde(skip_serializing)]
    pub(super) why: Option<String>,
}

/// K = (1 - depreciation) lag(K) + investment. It starts from `initial` in a firm's first row, and again after a
/// gap or a missing value; the log counts those restarts as values changed.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Inventory {
    /// The new column.
    pub name: String,
    /// The stock to start from, such as its book value.
    pub initial: Expr,
    /// What is added in the period. For a stock at the start of the period, write lag(..).
    pub investment: Expr,
    /// The share that wears out in a period: a number, or a column.
    pub depreciation: Expr,
}

pub enum Action<'a> {
    Derive(&'a IndexMap<String, Expr>),
    KeepRows(&'a Expr),
    DropRows(&'a Expr),
    KeepColumns(&'a [String]),
    DropColumns(&'a [String]),
    DropFirms(&'a Expr),
    Winsorize(&'a [String]),
    Trim(&'a [String]),
    Standardize(&'a [String]),
    Balance(bool),
    Consecutive(usize),
    LongestRun(bool),
    Fill(&'a [String]),
    Interpolate(&'a [String]),
    Inventory(&'a Inventory),
    Assert(&'a Expr),
    Rename(&'a IndexMap<String, String>),
}

impl<'a> Action<'a> {
    /// The columns that it writes; `None` if it may remove rows or columns.
    pub fn written(&self) -> Option<Vec<&'a String>> {
        match self {
            Self::Derive(columns) => Some(columns.keys().collect()),
            Self::Winsorize(columns)
            | Self::Standardize(columns)
            | Self::Fill(columns)
            | Self::Interpolate(columns) => Some(columns.iter().collect()),
            Self::Inventory(inventory) => Some(vec![&inventory.name]),
            Self::Assert(_) => Some(Vec::new()),
            _ => None,
        }
    }
}

impl fmt::Display for Action<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = |keys: &mut dyn Iterator<Item = &String>| keys.cloned().collect::<Vec<_>>().join(", ");
        match self {
            Self::Derive(columns) => write!(f, "derive {}", keys(&mut columns.keys())),
            Self::KeepRows(condition) => write!(f, "keep {condition}"),
            Self::DropRows(condition) => write!(f, "drop {condition}"),
            Self::KeepColumns(columns) => write!(f, "keep columns {}", columns.join(", ")),
            Self::DropColumns(columns) => write!(f, "drop columns {}", columns.join(", ")),
            Self::DropFirms(condition) => write!(f, "drop_firms {condition}"),
            Self::Winsorize(columns) => write!(f, "winsorize {}", columns.join(", ")),
            Self::Trim(columns) => write!(f, "trim {}", columns.join(", ")),
            Self::Standardize(columns) => write!(f, "standardize {}", columns.join(", ")),
            Self::Balance(on) => write!(f, "balance {on}"),
            Self::Consecutive(periods) => write!(f, "consecutive {periods}"),
            Self::LongestRun(on) => write!(f, "longest_run {on}"),
            Self::Fill(columns) => write!(f, "fill {}", columns.join(", ")),
            Self::Interpolate(columns) => write!(f, "interpolate {}", columns.join(", ")),
            Self::Inventory(inventory) => write!(f, "perpetual_inventory {}", inventory.name),
            Self::Assert(condition) => write!(f, "assert {condition}"),
            Self::Rename(columns) => write!(f, "rename {}", keys(&mut columns.values())),
        }
    }
}

impl Step {
    pub fn action(&self) -> Result<Action<'_>> {
        let keep = self.keep.as_ref().map(|keep| match keep {
            OneOrList::One(condition) => Action::KeepRows(condition),
            OneOrList::List(columns) => Action::KeepColumns(columns),
        });
        let drop = self.drop.as_ref().map(|drop| match drop {
            OneOrList::One(condition) => Action::DropRows(condition),
            OneOrList::List(columns) => Action::DropColumns(columns),
        });
        let actions = [
            ("derive", self.derive.as_ref().map(Action::Derive)),
            ("keep", keep),
            ("drop", drop),
            ("drop_firms", self.drop_firms.as_ref().map(Action::DropFirms)),
            ("winsorize", self.winsorize.as_deref().map(Action::Winsorize)),
            ("trim", self.trim.as_deref().map(Action::Trim)),
            ("standardize", self.standardize.as_deref().map(Action::Standardize)),
            ("balance", self.balance.map(Action::Balance)),
            ("consecutive", self.consecutive.map(Action::Consecutive)),
            ("longest_run", self.longest_run.map(Action::LongestRun)),
            ("fill", self.fill.as_deref().map(Action::Fill)),
            ("interpolate", self.interpolate.as_deref().map(Action::Interpolate)),
            ("perpetual_inventory", self.perpetual_inventory.as_ref().map(Action::Inventory)),
            ("assert", self.assert.as_ref().map(Action::Assert)),
            ("rename", self.rename.as_ref().map(Action::Rename)),
        ];
        let keys: Vec<&str> = actions.iter().map(|(key, _)| *key).collect();
        let mut given = actions.into_iter().filter_map(|(key, action)| Some((key, action?)));
        match (given.next(), given.next()) {
            (Some((_, action)), None) => Ok(action),
            (Some((first, _)), Some((second, _))) => {
                Err(Error::new(format!("this step has both `{first}` and `{second}`"))
                    .remedy("make them two steps, in the order you mean")
                    .at(second))
            }
            _ => {
                Err(Error::new("this step does nothing")
                    .remedy(format!("give it one of {}", name_list(&keys))))
            }
        }
    }

    pub fn tails(&self) -> [f64; 2] {
        self.tails.unwrap_or([0.01, 0.99])
    }

    pub fn quantile_type(&self) -> Result<QuantileType> {
        let number = self.quantile_type.unwrap_or(2);
        QuantileType::numbered(number.into())
            .ok_or_else(|| invalid("quantile_type", number, "2 (Stata's) or 7 (R's)"))
    }

    fn check_options(&self, action: &Action) -> Result<()> {
        let has_tails = matches!(action, Action::Winsorize(_) | Action::Trim(_));
        let has_groups = has_tails || matches!(action, Action::Standardize(_));
        if !self.by.is_empty() && !has_groups {
            return Err(invalid(
                "by",
                "of no use in this step",
                "inside a statistic, as in mean(x, by = [sector]), or left out",
            ));
        }
        let options = [("tails", self.tails.is_some()), ("quantile_type", self.quantile_type.is_some())];
        if let Some((key, _)) = options.iter().find(|(_, given)| *given && !has_tails) {
            return Err(invalid(key, "of no use in this step", "with `winsorize` or `trim`, or left out"));
        }
        let [low, high] = self.tails();
        if low < 0.0 || high > 1.0 || low >= high {
            return Err(invalid(
                "tails",
                format!("[{low}, {high}]"),
                "two rising probabilities, such as [0.01, 0.99]",
            ));
        }
        self.quantile_type().map(drop)
    }

    /// Checks the step against the table before it, changes `shape` to the table after it, and gives the
    /// columns that it uses.
    pub fn plan(&self, shape: &mut Shape) -> Result<Vec<&String>> {
        let action = self.action()?;
        self.check_options(&action)?;
        self.by.iter().try_for_each(|name| shape.require(name)).at("by")?;
        let mut used: Vec<&String> = self.by.iter().collect();
        match action {
            Action::Derive(columns) => {
                for (name, expr) in columns {
                    shape.check(expr).and_then(|()| shape.add(name)).at(name).at("derive")?;
                    used.extend(expr.columns());
                }
            }
            Action::KeepRows(condition) | Action::DropRows(condition) => shape.check(condition)?,
            Action::DropFirms(condition) => {
                shape.require_panel().map(drop).and_then(|()| shape.check(condition))?
            }
            Action::Balance(_) | Action::Consecutive(_) | Action::LongestRun(_) => {
                shape.require_panel().map(drop)?;
            }
            Action::Assert(condition) => {
                shape.check(condition)?;
                used.extend(condition.columns());
            }
            Action::Inventory(Inventory { name, initial, investment, depreciation }) => {
                shape.require_panel()?;
                for expr in [initial, investment, depreciation] {
                    shape.check(expr)?;
                    used.extend(expr.columns());
                }
                shape.add(name)?;
            }
            Action::Winsorize(columns)
            | Action::Standardize(columns)
            | Action::Fill(columns)
            | Action::Interpolate(columns) => {
                if matches!(action, Action::Fill(_) | Action::Interpolate(_)) {
                    shape.require_panel()?;
                }
                check_distinct("columns", columns)?;
                columns.iter().try_for_each(|name| shape.require(name).and_then(|()| shape.add(name)))?;
                used.extend(columns);
            }
            Action::Trim(columns) => columns.iter().try_for_each(|name| shape.require(name))?,
            Action::KeepColumns(columns) => {
                columns.iter().try_for_each(|name| shape.require(name))?;
                let keys = shape.panel.clone();
                remove_columns(shape, |name| {
                    !columns.contains(name) && !keys.as_ref().is_some_and(|keys| keys.contains(name))
                })?;
            }
            Action::DropColumns(columns) => {
                columns.iter().try_for_each(|name| shape.require(name).and_then(|()| shape.add(name)))?;
                remove_columns(shape, |name| columns.contains(name))?;
            }
            Action::Rename(columns) => {
                columns.iter().try_for_each(|(new, old)| rename(shape, new, old).at(new).at("rename"))?
            }
        }
        Ok(used)
    }
}

fn remove_columns(shape: &mut Shape, goes: impl Fn(&String) -> bool) -> Result<()> {
    if shape.keys.iter().any(&goes) {
        shape.keys.clear();
    }
    shape.columns.iter_mut().for_each(|columns| columns.retain(|name| !goes(name)));
    if shape.columns.as_ref().is_some_and(Vec::is_empty) {
        return Err(Error::new("this step leaves no columns").remedy("keep at least one"));
    }
    Ok(())
}

fn rename(shape: &mut Shape, new: &str, old: &str) -> Result<()> {
    shape.require(old)?;
    if new.trim().is_empty() || shape.columns.iter().flatten().any(|name| name == new) {
        return Err(Error::new(format!("`{new}` is not free as a column's name"))
            .remedy("choose another, or drop that column first"));
    }
    let panel_keys = shape.panel.iter_mut().flat_map(|keys| [&mut keys.id, &mut keys.time]);
    let names = shape.columns.iter_mut().flatten().chain(&mut shape.keys).chain(panel_keys);
    names.filter(|name| *name == old).for_each(|name| new.clone_into(name));
    Ok(())
}
