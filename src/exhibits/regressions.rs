//! Several regressions side by side, with errors, stars and footers.

use indexmap::{IndexMap, IndexSet};

use super::{Grid, fixed};
use crate::error::{Error, Result, counted};
use crate::table::{Column, Table};

/// What a footer calls each statistic, and whether it is a count.
const STATISTICS: [(&str, &str, bool); 14] = [
    ("n_obs", "Observations", true),
    ("n_firms", "Firms", true),
    ("n_clusters", "Clusters", true),
    ("n_instruments", "Instruments", true),
    ("r2", "R²", false),
    ("r2_within", "Within R²", false),
    ("pseudo_r2", "Pseudo R²", false),
    ("hansen_p", "Hansen test, p", false),
    ("ar2_p", "AR(2) test, p", false),
    ("hausman_p", "Hausman test, p", false),
    ("r2_adjusted", "Adjusted R²", false),
    ("loglik", "Log likelihood", false),
    ("hansen", "Hansen statistic", false),
    ("sargan", "Sargan statistic", false),
];
/// So many of them, from the first, are shown by default.
const USUAL_STATISTICS: usize = 10;

/// One column of the table.
#[derive(Default)]
pub struct Estimate {
    pub heading: String,
    /// Each term's estimate, error and p-value.
    pub terms: IndexMap<String, [f64; 3]>,
    pub stats: IndexMap<String, f64>,
    /// Each footer that is text, such as the kind of errors, with its value.
    pub facts: Vec<(String, String)>,
    /// Terms that are left out unless they are asked for.
    pub minor_terms: Vec<String>,
}

pub struct SideBySide<'a> {
    pub columns: Vec<Estimate>,
    pub terms: Option<&'a [String]>,
    pub stats: Option<&'a [String]>,
    pub labels: &'a IndexMap<String, String>,
    /// The p-value below which a coefficient gets each star.
    pub stars: &'a [f64],
    pub digits: usize,
}

impl SideBySide<'_> {
    /// Those that are asked for, which must exist, or else the `usual` ones.
    fn choose(
        asked: Option<&[String]>,
        all: IndexSet<&String>,
        what: &str,
        usual: Vec<String>,
    ) -> Result<Vec<String>> {
        match asked.into_iter().flatten().find(|name| !all.contains(name)) {
            Some(name) => Err(Error::unknown(what, name, all)),
            None => Ok(asked.map_or(usual, <[String]>::to_vec)),
        }
    }

    /// The grid to print, and the same numbers at full precision.
    pub fn tables(&self) -> Result<(Grid, Table)> {
        let all_terms: IndexSet<&String> =
            self.columns.iter().flat_map(|column| column.terms.keys()).collect();
        let mut usual: Vec<String> = all_terms
            .iter()
            .filter(|term| !self.columns.iter().any(|column| column.minor_terms.contains(term)))
            .map(|&term| term.clone())
            .collect();
        usual.sort_by_key(|term| term == "const");
        let terms = Self::choose(self.terms, all_terms, "term", usual).map_err(|error| error.at("terms"))?;
        let is_known = |name: &str| {
            self.columns.iter().any(|column| column.stats.get(name).is_some_and(|value| !value.is_nan()))
        };
        let usual = STATISTICS[..USUAL_STATISTICS]
            .iter()
            .map(|stat| stat.0)
            .filter(|name| is_known(name))
            .map(str::to_owned)
            .collect();
        let stats = Self::choose(
            self.stats,
            self.columns.iter().flat_map(|column| column.stats.keys()).collect(),
            "statistic",
            usual,
        )
        .map_err(|error| error.at("stats"))?;

        let mut grid = Grid::new(&[("", false)]);
        grid.header.extend(self.columns.iter().map(|column| (column.heading.clone(), true)));
        let row = |label: &str, cell: &dyn Fn(&Estimate) -> Option<String>| {
            [label.to_owned()]
                .into_iter()
                .chain(self.columns.iter().map(|column| cell(column).unwrap_or_default()))
                .collect::<Vec<_>>()
        };
        let mut exact: Vec<(&str, &str, Vec<f64>)> = Vec::new();
        for term in &terms {
            let stars = |p: f64| "*".repeat(self.stars.iter().filter(|level| p < **level).count());
            grid.rows.push(row(self.labels.get(term).unwrap_or(term), &|column| {
                column.terms.get(term).map(|[b, _, p]| fixed(*b, self.digits) + &stars(*p))
            }));
            let errors = row("", &|column| {
                column
                    .terms
                    .get(term)
                    .filter(|values| !values[1].is_nan())
                    .map(|values| format!("({})", fixed(values[1], self.digits)))
            });
            grid.rows.extend(errors.iter().any(|cell| !cell.is_empty()).then_some(errors));
            for (place, name) in ["estimate", "std_error", "p_value"].into_iter().enumerate() {
                exact.push((
                    term,
                    name,
                    self.columns
                        .iter()
                        .map(|column| column.terms.get(term).map_or(f64::NAN, |values| values[place]))
                        .collect(),
                ));
            }
        }
        grid.rules.push(grid.rows.len());
        let mut footers: IndexSet<&String> =
            self.columns.iter().flat_map(|column| &column.facts).map(|fact| &fact.0).collect();
        footers.sort_by_key(|name| *name == "Errors");
        for name in footers {
            grid.rows.push(row(self.labels.get(name).unwrap_or(name), &|column| {
                column.facts.iter().find(|fact| fact.0 == *name).map(|fact| fact.1.clone())
            }));
        }
        for name in &stats {
            let known = STATISTICS.iter().find(|stat| stat.0 == name);
            let is_count = known.map_or(name.starts_with("n_") || name.contains("df"), |stat| stat.2);
            let shown = |x: f64| {
                if is_count && x >= 0.0 {
                    counted(x as usize, "").trim_end_matches([' ', 's']).to_owned()
                } else {
                    fixed(x, self.digits)
                }
            };
            let label =
                self.labels.get(name).map(String::as_str).or(known.map(|stat| stat.1)).unwrap_or(name);
            grid.rows.push(row(label, &|column| column.stats.get(name).copied().map(shown)));
            exact.push((
                name,
                "value",
                self.columns
                    .iter()
                    .map(|column| column.stats.get(name).copied().unwrap_or(f64::NAN))
                    .collect(),
            ));
        }

        let mut table = Table::from_columns([
            ("term", Column::text(exact.iter().map(|row| row.0))),
            ("statistic", Column::text(exact.iter().map(|row| row.1))),
        ]);
        self.columns.iter().enumerate().for_each(|(place, column)| {
            table.set(&column.heading, Column::number(exact.iter().map(|row| row.2[place])))
        });
        Ok((grid, table))
    }

    /// What the brackets and the stars mean.
    pub fn note(&self) -> String {
        let mut levels = self.stars.to_vec();
        levels.sort_by(|a, b| b.total_cmp(a));
        let stars: Vec<String> = levels
            .iter()
            .enumerate()
            .map(|(count, level)| format!("{} p < {level}", "*".repeat(count + 1)))
            .collect();
        format!(
            "Standard errors in parentheses.{}",
            if stars.is_empty() { String::new() } else { format!(" {}.", stars.join(", ")) }
        )
    }
}
