//! How a file's columns make a long table: as they are, with the year of the file's name, or reshaped from wide.

use std::collections::BTreeSet;

use super::Read;
use crate::error::{Error, Result, fail};
use crate::formats::Wanted;
use crate::formats::schema::{find_column, loose_matches, loosely};
use crate::formats::wide::{self, Period, Series};

/// Where a column of the long table comes from.
#[derive(Clone)]
pub enum Origin {
    /// One column of the file, in every period.
    Fixed(usize),
    /// A column of the file for each period, or none.
    Varying(Vec<Option<usize>>),
    /// The period itself.
    Period,
}

pub struct Layout {
    /// The long table's columns, in the study's terms.
    pub columns: Vec<(Wanted, Origin)>,
    /// The file gives a block of rows for each. A long file has none of its own, or the year in its name.
    pub periods: Vec<Period>,
    /// The column that periods count back from.
    pub last_year: Option<usize>,
    pub is_wide: bool,
}

impl Layout {
    /// The columns to load from the file: each origin's in turn, and then `last_year`.
    pub fn wanted(&self) -> Vec<Wanted> {
        let of_column = |(wanted, origin): &(Wanted, Origin)| {
            let positions = match origin {
                Origin::Fixed(position) => vec![*position],
                Origin::Varying(positions) => positions.iter().flatten().copied().collect(),
                Origin::Period => Vec::new(),
            };
            positions.into_iter().map(|position| Wanted { position, ..wanted.clone() }).collect::<Vec<_>>()
        };
        let last_year =
            |position| Wanted { name: "last_year".to_owned(), position, column_type: None, is_id: false };
        self.columns.iter().flat_map(of_column).chain(self.last_year.map(last_year)).collect()
    }
}

impl Read {
    /// The variables of a wide file, and none of a long one.
    pub(super) fn series(&self, headings: &[String], has_time: bool) -> Result<Vec<Series>> {
        if !self.wide.unwrap_or(!has_time) {
            return Ok(Vec::new());
        }
        let named: Vec<&str> = self.named_columns().values().map(|(from, _)| *from).collect();
        let fixed: BTreeSet<usize> = named.iter().filter_map(|from| find_column(from, headings)).collect();
        let is_named = |variable: &str| named.iter().any(|from| loosely(from) == loosely(variable));
        let mut series = wide::series(headings, |position| fixed.contains(&position), is_named);
        if series.is_empty() && self.wide.is_some() {
            series = wide::series(headings, |position| fixed.contains(&position), |_| true);
            if series.is_empty() {
                let remedy = "a wide file has headings like `sales 2019`, `sales_2019Q4` or `Sales Year - 1`";
                return Err(Error::new("no heading has a period").remedy(remedy).at("wide"));
            }
        }
        Ok(series)
    }

    /// `year` is the one in the file's name.
    pub(super) fn layout(&self, headings: &[String], year: Option<i32>) -> Result<Layout> {
        let time = self.time.as_deref().map(|time| self.named_columns()[time].0);
        let lacks_time = |names: &[String]| time.filter(|time| loose_matches(time, names).is_empty());
        // A long file with year dummies, and a slip in the name of its `time`, is not a wide file.
        let is_slip = |time: &str| {
            time.len() > 3
                && headings.iter().any(|heading| strsim::osa_distance(&loosely(heading), &loosely(time)) == 1)
        };
        let series = self.series(headings, lacks_time(headings).is_none_or(is_slip))?;
        let periods: BTreeSet<&Period> =
            series.iter().flat_map(|series| &series.columns).map(|column| &column.0).collect();
        let mut periods: Vec<Period> = periods.into_iter().cloned().collect();

        // A variable stands where its first column does.
        let mut origins: Vec<Option<(String, Origin)>> = headings
            .iter()
            .enumerate()
            .map(|(at, heading)| Some((heading.clone(), Origin::Fixed(at))))
            .collect();
        for Series { name, columns } in &series {
            let mut positions = vec![None; periods.len()];
            for (period, position) in columns {
                origins[*position] = None;
                if let Some(other) =
                    positions[periods.partition_point(|other| other < period)].replace(*position)
                {
                    fail!("`{}` and `{}` are the same variable in the same period", headings[other], headings[*position]; "remove one of them");
                }
            }
            origins[columns[0].1] = Some((name.clone(), Origin::Varying(positions)));
        }
        let (mut names, mut origins): (Vec<String>, Vec<Origin>) = origins.into_iter().flatten().unzip();

        let is_wide = !series.is_empty();
        if !is_wide && lacks_time(&names).is_some() {
            periods.extend(year.map(|year| Period::Named(year.to_string())));
        }
        let mut last_year = None;
        if let Some(time) = lacks_time(&names).filter(|_| !periods.is_empty()) {
            let id = self.id.as_deref().and_then(|id| find_column(self.named_columns()[id].0, &names));
            let place = id.map_or(0, |id| id + 1);
            names.insert(place, time.to_owned());
            origins.insert(place, Origin::Period);
            last_year = matches!(periods[0], Period::Before(_))
                .then(|| self.last_year_column(headings))
                .transpose()?;
        }
        let columns =
            self.select(&names)?.into_iter().map(|wanted| (wanted.clone(), origins[wanted.position].clone()));
        Ok(Layout { columns: columns.collect(), periods, last_year, is_wide })
    }

    fn last_year_column(&self, headings: &[String]) -> Result<usize> {
        match &self.last_year {
            Some(name) => find_column(name, headings)
                .ok_or_else(|| Error::unknown("column", name, headings).at("last_year")),
            None => wide::last_year_column(headings).ok_or_else(|| {
                Error::new("its headings count years back from each firm's last")
                    .remedy("name the column that gives that year with `last_year`, or export calendar years")
            }),
        }
    }
}
