//! The columns that the panel gains: shocks, what they account for, and indicators.

use rayon::prelude::*;

use super::{Estimate, Identify};
use crate::error::{At, Error, Result, fail};
use crate::estimators::identify::{IdentifiedSet, Median, accumulate, weights_of};
use crate::numerics::algebra::{Matrix, column};
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::table::{Column, Groups, Table};

pub const CUTOFFS: [&str; 3] = ["cutoff", "rows", "marked"];

/// The rows of the panel on which one VAR has residuals.
pub struct Rows<'a> {
    pub panel: &'a Table,
    /// The firm of each of the panel's rows.
    pub firms: &'a [u32],
    /// In order of firm and period.
    pub own: &'a [u32],
    pub residuals: Matrix,
}

pub struct Series {
    /// In the order of [`Identify::new_columns`].
    pub columns: Vec<Vec<f64>>,
    /// Of `constrained`, if it is pooled.
    pub cutoff: f64,
    pub cutoffs: Option<Table>,
}

/// Sums firms' shocks into the parts of the variables that they account for.
#[derive(Default)]
struct Histories {
    periods: Vec<i64>,
    /// Where each firm's rows start, and where the last one's end.
    starts: Vec<usize>,
    /// The median responses, as far as any firm's history reaches.
    responses: Vec<Matrix>,
}

impl Histories {
    fn new(set: &IdentifiedSet, median: &Median, rows: &Rows) -> Result<Self> {
        let panel = rows.panel.panel()?;
        let (first, last) = panel.span();
        let firm = |place: usize| rows.own.get(place).map(|&row| rows.firms[row as usize]);
        Ok(Self {
            periods: rows.own.iter().map(|&row| panel.period(row as usize)).collect(),
            starts: (0..=rows.own.len())
                .filter(|&place| place == 0 || firm(place) != firm(place - 1))
                .collect(),
            responses: set.median_responses(median, (last - first) as usize),
        })
    }

    /// The part of a weighted sum of the variables that is due to one shock, which had these `values`.
    fn part(&self, weights: &[f64], shock: usize, values: &[f64]) -> Vec<f64> {
        let weighted =
            |response: &Matrix| response.column(shock).iter().zip(weights).map(|(x, w)| x * w).sum();
        let response: Vec<f64> = self.responses.iter().map(weighted).collect();
        let of_firm = |ends: &[usize]| {
            accumulate(&self.periods[ends[0]..ends[1]], &values[ends[0]..ends[1]], &response)
        };
        self.starts.par_windows(2).flat_map_iter(of_firm).collect()
    }
}

impl Identify {
    /// The position of the shock behind the indicators.
    pub(super) fn indicator(&self) -> Result<Option<usize>> {
        if let Some(name) = &self.indicator {
            let unknown = || Error::unknown("shock", name, self.restrict.keys()).at("indicator");
            return self.restrict.get_index_of(name).map(Some).ok_or_else(unknown);
        }
        let financial = self.restrict.get_index_of("financial");
        let needs = [
            ("indicators", !self.indicators.is_empty()),
            ("threshold_by", !self.threshold_by.is_empty()),
            ("estimate", self.estimate != Estimate::Median),
        ];
        match needs.into_iter().find(|(_, is_set)| *is_set && financial.is_none()) {
            Some((key, _)) => Err(Error::new(format!("`{key}` has no shock to apply to"))
                .remedy("name one in `indicator`")
                .at(key)),
            None => Ok(financial),
        }
    }

    /// The variables' weights in each of `indicators`.
    pub(super) fn indicator_weights(&self, variables: &[String]) -> Result<Vec<Vec<f64>>> {
        let each = self.indicators.iter().map(|(name, expr)| weights_of(expr, variables).at(name));
        each.collect::<Result<_>>().at("indicators")
    }

    pub(super) fn new_columns(&self, variables: &[String]) -> Result<Vec<String>> {
        let shocks = || self.restrict.keys();
        let mut names: Vec<String> = shocks().map(|shock| format!("shock_{shock}")).collect();
        names.extend(self.indicator()?.map(|_| "constrained".to_owned()));
        names.extend(self.indicators.keys().flat_map(|name| [name.clone(), format!("{name}_score")]));
        for shock in shocks().filter(|_| self.shock_bounds) {
            names.extend(["lower", "upper"].map(|side| format!("shock_{shock}_{side}")));
        }
        for shock in shocks().filter(|_| self.historical) {
            names.extend(variables.iter().map(|variable| format!("{variable}_due_to_{shock}")));
        }
        if let Some((_, name)) = names.iter().enumerate().find(|(place, name)| names[..*place].contains(name))
        {
            fail!("the result would have two columns named `{name}`"; "rename an indicator or a shock");
        }
        Ok(names)
    }

    pub(super) fn series(
        &self,
        variables: &[String],
        set: &IdentifiedSet,
        median: &Median,
        rows: &Rows,
    ) -> Result<Series> {
        let Some(unmixing) = median.impact.clone().try_inverse() else {
            fail!("the median impact matrix is singular")
        };
        let (count, indicator) = (self.restrict.len(), self.indicator()?);
        let shocks = &rows.residuals * unmixing.rows(0, count).transpose();
        let bounds_of = |shock: usize| {
            let is_wanted =
                self.shock_bounds || (self.estimate != Estimate::Median && indicator == Some(shock));
            if is_wanted { set.shock_bounds(shock, median, &rows.residuals) } else { Default::default() }
        };
        let bounds: Vec<[Vec<f64>; 2]> = (0..count).map(bounds_of).collect();
        let needs_histories = self.historical || !self.indicators.is_empty();
        let histories =
            if needs_histories { Histories::new(set, median, rows)? } else { Histories::default() };

        let columns = (0..count).map(|shock| column(&shocks, shock).to_vec()).collect();
        let mut series = Series { columns, cutoff: f64::NAN, cutoffs: None };
        if let Some(shock) = indicator {
            let values = match self.estimate {
                Estimate::Median => column(&shocks, shock),
                Estimate::Lower => &bounds[shock][0],
                Estimate::Upper => &bounds[shock][1],
            };
            let weights = self.indicator_weights(variables)?;
            let scores = weights.iter().map(|weights| histories.part(weights, shock, values));
            self.add_indicators(&mut series, rows, [values.to_vec()].into_iter().chain(scores))?;
        }
        series.columns.extend(bounds.into_iter().flatten().filter(|_| self.shock_bounds));
        for shock in (0..count).filter(|_| self.historical) {
            let identity = Matrix::identity(variables.len(), variables.len());
            let part = |variable| histories.part(column(&identity, variable), shock, column(&shocks, shock));
            series.columns.extend((0..variables.len()).map(part));
        }
        Ok(series)
    }

    /// Equations 41 to 43. The first of the `scores` is the shock itself, which is not added again.
    fn add_indicators(
        &self,
        series: &mut Series,
        rows: &Rows,
        scores: impl Iterator<Item = Vec<f64>>,
    ) -> Result<()> {
        let keys = rows.panel.select(&self.threshold_by)?.take(rows.own);
        let groups = Groups::by(&keys, &self.threshold_by)?;
        let mut parts = Vec::new();
        for (name, score) in
            ["constrained"].into_iter().chain(self.indicators.keys().map(String::as_str)).zip(scores)
        {
            let cutoffs = groups
                .map_values(&score, |values| quantiles(values, &[self.threshold], QuantileType::Averaged)[0]);
            let is_above = |(&x, &group): (&f64, &u32)| {
                if x.is_finite() { f64::from(x > cutoffs[group as usize]) } else { f64::NAN }
            };
            let marks: Vec<f64> = score.iter().zip(&groups.of_row).map(is_above).collect();
            let marked = groups.map_values(&marks, |marks| marks.iter().sum());
            series.columns.push(marks);
            if parts.is_empty() {
                series.cutoff = if self.threshold_by.is_empty() { cutoffs[0] } else { f64::NAN };
            } else {
                series.columns.push(score);
            }
            let mut part = keys.take(&groups.first_rows());
            part.set("indicator", Column::text(vec![name; groups.count]));
            let values = [Column::number(cutoffs), Column::counts(groups.sizes()), Column::integer(marked)];
            CUTOFFS.into_iter().zip(values).for_each(|(name, column)| part.set(name, column));
            parts.push(part);
        }
        series.cutoffs = Some(Table::stack(&parts)?);
        Ok(())
    }
}
