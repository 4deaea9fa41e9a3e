use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::estimation::group_label;
use super::support::labels::{labels_for, read_labels};
use super::support::settings::{
    ListOrTable, Variables, check_count, check_distinct, check_number, invalid, nothing_in,
};
use crate::error::{At, Error, Result, counted, fail};
use crate::exhibits::{
    Audience, Estimate, Grid, SideBySide, arrange, escape_html, escape_latex, fixed, rounded, write_csv,
};
use crate::expr::{Evaluator, Expr};
use crate::table::loops::rows_where;
use crate::table::{Column, Groups, Table};

/// A table for a paper: regressions side by side, any other table, or numbers as LaTeX macros.
///
/// Give one of `regressions`, `input` and `macros`. The LaTeX needs the booktabs package, and goes inside your own
/// `table` environment. A table from synthetic data or an unconverged solution says so in its note.
///
/// Files: `NAME.tex`, `NAME.md`, and `NAME.csv` at full precision. Tables: `data`, which is that CSV.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TableExhibit {
    /// Estimators' stages, or their tables of coefficients; a table names the columns: { OLS = "pooled" }.
    /// One with groups, horizons or equations gives a column for each.
    regressions: Option<ListOrTable<Vec<Source>, IndexMap<String, Source>>>,
    /// With `regressions`: the terms to show, in order. By default, all but GMM's time dummies.
    terms: Option<Vec<String>>,
    /// With `regressions`: the statistics in the footer. By default, the usual ones of each estimator.
    stats: Option<Vec<String>>,
    /// With `regressions`: the p-values below which a coefficient gets each star; [0.1, 0.05, 0.01] by default.
    stars: Option<Vec<f64>>,
    /// Any table.
    input: Option<Source>,
    /// With `input`: the columns or expressions to show; a table gives their headings: { Mean = "mean" }.
    columns: Option<Variables>,
    /// With `input`: shows only the rows where this is true.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// With `input`: the values of the first column to show, in order. One that no row has is an error.
    order: Option<Vec<String>>,
    /// With `input`: an expression to order the rows by, smallest first and missing last: "-leverage".
    sort: Option<Expr>,
    /// With `input`: shows only so many rows, and says how many there are.
    rows: Option<usize>,
    /// With `columns`: a column whose values become headings. The last of `columns` fills the cells under them, and
    /// the others name the rows.
    across: Option<Expr>,
    /// Numbers for a paper's text, each as a LaTeX command of that name: { lossPercent = "100 * ${economy.stats.loss}" }.
    macros: Option<IndexMap<String, Expr>>,
    /// Decimals. By default 3 for regressions, and otherwise four significant digits.
    digits: Option<usize>,
    /// What to print in place of a term, a statistic, a heading or a value: { w = "Wage" }. By default, a variable
    /// has the label that its file or its schema gives it.
    #[serde(default)]
    labels: IndexMap<String, String>,
    /// The caption in the report. It is not in the files, since a paper sets its own.
    #[serde(skip_serializing)]
    title: Option<String>,
    /// Small text under the table.
    note: Option<String>,
}

const MAX_ROWS: usize = 2000;
const MAX_REGRESSIONS: usize = 40;

impl TableExhibit {
    /// Each heading, with its source.
    fn regressions(&self) -> Vec<(String, &Source)> {
        match &self.regressions {
            None => Vec::new(),
            Some(ListOrTable::List(sources)) => sources
                .iter()
                .enumerate()
                .map(|(place, source)| (format!("({})", place + 1), source))
                .collect(),
            Some(ListOrTable::Table(sources)) => {
                sources.iter().map(|(heading, source)| (heading.clone(), source)).collect()
            }
        }
    }

    fn number(&self, x: f64) -> String {
        self.digits.map_or_else(|| rounded(x), |digits| fixed(x, digits))
    }

    /// Says whether any of them is firm-level.
    fn plan_regressions(&self, plan: &mut Plan) -> Result<bool> {
        let mut is_firm_level = false;
        for (place, (_, source)) in self.regressions().into_iter().enumerate() {
            let instance = plan.instances(source)?[0].clone();
            let usual = ["coefficients", "elasticities"]
                .into_iter()
                .find(|table| instance.interface.tables.contains_key(*table));
            let (slot, stats_slot) = (format!("regressions.{place}"), format!("regressions.{place}.stats"));
            let shape = plan.open_instance(&slot, &instance, source.table.as_deref().or(usual))?;
            if shape.keys.last().is_none_or(|key| key != "term") {
                return Err(Error::new(format!("`{}` has no table of coefficients", source.stage))
                    .remedy("name an estimator, or show this table with `input`")
                    .word(&source.stage));
            }
            plan.read(
                &slot,
                shape.keys.iter().map(String::as_str).chain(["estimate", "std_error", "p_value"]),
            )?;
            read_labels(plan, &slot);
            plan.readings[&slot].facts.insert("keys".into(), shape.keys);
            if instance.interface.tables.contains_key("stats") {
                plan.open_instance(&stats_slot, &instance, Some("stats"))?;
                plan.read_all(&stats_slot);
            }
            is_firm_level |= shape.is_firm_level;
        }
        Ok(is_firm_level)
    }

    /// The columns that one source gives: one for each value of its keys before `term`.
    fn estimates(&self, inputs: &Inputs, slot: &str, heading: &str) -> Result<Vec<Estimate>> {
        let (table, keys) = (inputs.table(slot)?, inputs.fact(slot, "keys")?);
        let (keys, terms) = (&keys[..keys.len() - 1], table.labels("term")?);
        let values = ["estimate", "std_error", "p_value"]
            .map(|name| table.numbers(name))
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        let mut groups = Groups::by(table, keys)?.map_rows(|_| true, <[u32]>::to_vec);
        groups.sort();
        let labels = labels_for(table, [], &self.labels);
        let prefixes = inputs.fact(slot, "time dummies")?;
        let estimate = |rows: &Vec<u32>| {
            let first = rows.first().map_or(0, |&row| row as usize);
            let group = label(&labels, &group_label(table, keys, first)?);
            let heading = match (keys.is_empty(), self.regressions().len()) {
                (true, _) => heading.to_owned(),
                (false, 1) => group,
                (false, _) => format!("{heading} {group}"),
            };
            let mut estimate = Estimate { heading, ..Estimate::default() };
            estimate.terms = rows
                .iter()
                .map(|&row| {
                    (terms[row as usize].clone(), [0, 1, 2].map(|column| values[column][row as usize]))
                })
                .collect();
            estimate.minor_terms = estimate
                .terms
                .keys()
                .filter(|term| prefixes.iter().any(|prefix| term.starts_with(prefix)))
                .cloned()
                .collect();
            estimate.facts = inputs
                .fact(slot, "footers")?
                .chunks_exact(2)
                .map(|pair| (pair[0].clone(), pair[1].clone()))
                .collect();
            if let Ok(stats) = inputs.table(&format!("{slot}.stats")) {
                let is_own = |row: &usize| {
                    keys.iter().all(|key| {
                        stats
                            .columns()
                            .get(key)
                            .is_none_or(|column| column.cell(*row) == table.columns()[key].cell(first))
                    })
                };
                let (names, values) = (stats.labels("name")?, stats.numbers("value")?);
                estimate.stats =
                    (0..stats.rows()).filter(is_own).map(|row| (names[row].clone(), values[row])).collect();
            }
            Ok(estimate)
        };
        groups.iter().map(estimate).collect()
    }

    fn side_by_side(&self, inputs: &Inputs) -> Result<(Grid, Table, Option<String>)> {
        let (mut columns, mut labels) = (Vec::new(), IndexMap::new());
        for (place, (heading, _)) in self.regressions().iter().enumerate() {
            let slot = format!("regressions.{place}");
            columns.extend(self.estimates(inputs, &slot, heading)?);
            labels.extend(labels_for(inputs.table(&slot)?, [], &self.labels));
        }
        if columns.len() > MAX_REGRESSIONS {
            fail!("this table would have {}, and the limit is {MAX_REGRESSIONS}", counted(columns.len(), "column"); "show the coefficients with `input`, or draw them");
        }
        let headings = ["term", "statistic"]
            .map(str::to_owned)
            .into_iter()
            .chain(columns.iter().map(|column| column.heading.clone()));
        check_distinct("regressions", &headings.collect::<Vec<_>>())?;
        let (terms, stats, stars) = (
            self.terms.as_deref(),
            self.stats.as_deref(),
            self.stars.as_deref().unwrap_or(&[0.1, 0.05, 0.01]),
        );
        let layout =
            SideBySide { columns, terms, stats, labels: &labels, stars, digits: self.digits.unwrap_or(3) };
        let (grid, data) = layout.tables()?;
        Ok((grid, data, Some(layout.note())))
    }

    fn plain(&self, input: &Table) -> Result<(Grid, Table, Option<String>)> {
        let evaluator = Evaluator::new(input);
        let mut table = input.clone().assume_panel(None);
        if let Some(columns) = &self.columns {
            table = Table::with_rows(input.rows());
            for (name, expr) in columns.names().into_iter().zip(columns.expressions()) {
                table.set(name, evaluator.column(expr).at("columns")?);
            }
        }
        let subset = evaluator.subset(self.only.as_ref()).at("where")?;
        let mut rows = rows_where(input.rows(), |row| subset[row]);
        let headings =
            self.across.as_ref().map(|across| evaluator.column(across)).transpose().at("across")?;
        if let Some(sort) = &self.sort {
            arrange::sort(&evaluator.column(sort).at("sort")?, &mut rows);
        }
        if let Some(order) = &self.order {
            rows = arrange::in_order(&table.columns()[0], &rows, order).at("order")?;
        }
        let table = match headings {
            Some(headings) => arrange::spread(&table, &headings, &rows).at("across")?,
            None => table.take(&rows),
        };
        let cut = self.rows.filter(|most| *most < table.rows());
        let remark = cut.map(|most| format!("The first {most} of {}.", counted(table.rows(), "row")));
        let table = table.filter(|row| cut.is_none_or(|most| row < most));
        if !(1..=MAX_ROWS).contains(&table.rows()) {
            fail!("this table would have {}, and must have 1 to {MAX_ROWS}", counted(table.rows(), "row"); "choose rows with `where`, or `summarize` them first");
        }
        let mut grid = Grid::with_numbers(&table, MAX_ROWS, |column, x| {
            if matches!(column, Column::Integer(_)) { fixed(x, 0) } else { self.number(x) }
        });
        let labels = labels_for(input, table.names().cloned(), &self.labels);
        for row in &mut grid.rows {
            row.iter_mut()
                .zip(&grid.header)
                .filter(|(_, column)| !column.1)
                .for_each(|(cell, _)| *cell = label(&labels, cell));
        }
        grid.header.iter_mut().for_each(|(name, _)| *name = label(&labels, name));
        Ok((grid, table, remark))
    }

    fn macro_values(macros: &IndexMap<String, Expr>) -> Result<Table> {
        let value = |(name, expr): (&String, &Expr)| {
            expr.constant().ok_or_else(|| {
                Error::new(format!("`{name}` is not a number"))
                    .remedy("write a reference, or arithmetic on references")
                    .at(name)
                    .at("macros")
            })
        };
        Ok(Table::from_columns([
            ("name", Column::text(macros.keys())),
            ("value", Column::number(macros.iter().map(value).collect::<Result<Vec<_>>>()?)),
        ]))
    }
}

impl Stage for TableExhibit {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        self.regressions()
            .into_iter()
            .map(|(_, source)| ("regressions", source))
            .chain(self.input.iter().map(|input| ("input", input)))
            .collect()
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let (is_regressions, is_plain) = (self.regressions.is_some(), self.input.is_some());
        if usize::from(is_regressions) + usize::from(is_plain) + usize::from(self.macros.is_some()) != 1 {
            fail!("a table shows one of `regressions`, `input` and `macros`"; "give it exactly one");
        }
        let of_regressions = [
            ("terms", self.terms.is_some()),
            ("stats", self.stats.is_some()),
            ("stars", self.stars.is_some()),
        ]
        .map(|(key, is_given)| (key, is_given && !is_regressions));
        let of_plain = [
            ("columns", self.columns.is_some()),
            ("where", self.only.is_some()),
            ("order", self.order.is_some()),
            ("sort", self.sort.is_some()),
            ("rows", self.rows.is_some()),
            ("across", self.across.is_some()),
        ]
        .map(|(key, is_given)| (key, is_given && !is_plain));
        if let Some((key, _)) = of_regressions.iter().chain(&of_plain).find(|(_, is_misplaced)| *is_misplaced)
        {
            return Err(invalid(key, "of no use in this table", "left out"));
        }
        self.digits.map_or(Ok(()), |digits| check_count("digits", digits, 0..=15))?;
        self.stars
            .iter()
            .flatten()
            .try_for_each(|&p| check_number("stars", p, |p| p > 0.0 && p < 1.0, "a list of p-values"))?;
        let is_empty = [
            ("regressions", is_regressions && self.regressions().is_empty()),
            ("columns", self.columns.as_ref().is_some_and(|columns| columns.names().is_empty())),
        ];
        if let Some((key, _)) = is_empty.iter().find(|(_, is_empty)| *is_empty) {
            return Err(nothing_in(key, "[\"a\", \"b\"]"));
        }
        if let Some(name) = self
            .macros
            .iter()
            .flat_map(IndexMap::keys)
            .find(|name| name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphabetic()))
        {
            return Err(Error::new(format!("`{name}` cannot name a LaTeX command"))
                .remedy("use letters only, as in lossFrictions")
                .at(name)
                .at("macros"));
        }
        let mut is_firm_level = self.plan_regressions(plan).at("regressions")?;
        if let Some(input) = &self.input {
            is_firm_level = plan.open("input", input)?.is_firm_level;
            read_labels(plan, "input");
            plan.evaluate("where", &self.only)?;
            plan.evaluate("sort", &self.sort)?;
            self.rows.map_or(Ok(()), |rows| check_count("rows", rows, 1..=MAX_ROWS))?;
            plan.evaluate("across", &self.across)?;
            check_distinct("order", self.order.as_deref().unwrap_or_default())?;
            if self.across.is_some() && self.columns.as_ref().is_none_or(|columns| columns.names().len() < 2)
            {
                return Err(Error::new("`across` needs at least two `columns`")
                    .remedy("list those that name the rows, and then the one that fills the cells")
                    .at("across"));
            }
            match &self.columns {
                Some(columns) => plan.evaluate("columns", columns.expressions())?,
                None => plan.read_all("input"),
            }
        }
        let keys = if is_regressions { vec!["term".to_owned(), "statistic".to_owned()] } else { Vec::new() };
        plan.output("data", Shape { keys, is_firm_level, ..Shape::default() });
        plan.exhibit = Some(self.title.clone().unwrap_or_default());
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let (grid, data, legend) = match &self.macros {
            Some(macros) => self.plain(&Self::macro_values(macros)?),
            None if self.input.is_some() => self.plain(inputs.table("input")?),
            None => self.side_by_side(inputs),
        }?;
        let own: Vec<&str> = legend.iter().chain(&self.note).map(String::as_str).collect();
        let note = inputs.labels.after(Some(own.join(" ").as_str()).filter(|text| !text.is_empty()));
        let latex = match &self.macros {
            Some(macros) => {
                let command = |(name, row): (&String, &Vec<String>)| {
                    format!("\\newcommand{{\\{name}}}{{\\ensuremath{{{}}}}}\n", latex_number(&row[1]))
                };
                note.iter()
                    .map(|note| format!("% {}\n", escape_latex(note)))
                    .chain(macros.keys().zip(&grid.rows).map(command))
                    .collect()
            }
            None => grid.latex(note.as_deref()),
        };
        let html = grid.html()
            + &note
                .as_deref()
                .map(|note| format!("<p class=\"note\">{}</p>", escape_html(note)))
                .unwrap_or_default();
        let mut csv = Vec::new();
        write_csv(&data, Audience::Spreadsheet, &mut csv).map_err(|error| Error::new(error.to_string()))?;
        let mut output =
            Output::new(format!("table of {}", counted(grid.rows.len(), "row"))).with("data", data);
        let files = [
            ("tex", latex.into_bytes()),
            ("md", grid.markdown(note.as_deref()).into_bytes()),
            ("csv", csv),
            ("html", html.into_bytes()),
        ];
        output.files.extend(files.map(|(extension, bytes)| (extension.to_owned(), bytes)));
        Ok(output)
    }
}

fn label(labels: &IndexMap<String, String>, name: &str) -> String {
    labels.get(name).map_or(name, String::as_str).to_owned()
}

/// 1.2e-7 as a power of ten.
fn latex_number(text: &str) -> String {
    text.split_once('e')
        .map_or_else(|| text.to_owned(), |(digits, power)| format!("{digits} \\times 10^{{{power}}}"))
}
