//! `where` and `by`, which every estimator takes.
//!
//! Terms are evaluated on the whole table first, so a subset still sees the lags outside it. Each group is then
//! estimated on its own firms' rows, and the groups' tables are stacked.

use std::ops::Range;

use indexmap::IndexMap;
use rayon::prelude::*;

use super::settings::check_distinct;
use crate::error::{At, Result, counted, fail};
use crate::estimators::Series;
use crate::estimators::sample::Sample;
use crate::expr::{Evaluator, Expr, Terms};
use crate::numerics::random::Seed;
use crate::stages::contract::{Inputs, Output, Parts, Plan, Shape, View};
use crate::table::{Column, Groups, PanelKeys, Table};

#[derive(Clone, Copy)]
pub struct Subsets<'a> {
    pub only: Option<&'a Expr>,
    pub by: &'a [String],
}

/// All rows of the firms that have a row in one group, with each term as a column.
pub struct Group {
    /// Its place among the groups.
    pub number: usize,
    pub table: Table,
    /// At first, the group's rows where `where` holds. An estimator narrows it.
    pub sample: Sample,
    /// Values for the rows of `table`, to become columns of the panel on the group's own rows.
    pub new_columns: Vec<(String, Vec<f64>)>,
}

impl Group {
    /// A row of numbers for each replicate of a bootstrap, of which a cluster's task does at least `least_batch`.
    /// A replicate whose row is empty has no estimate, and is left out.
    pub fn replicates(
        &self,
        inputs: &Inputs,
        (count, least_batch): (usize, usize),
        compute: impl Fn(Range<usize>, Seed) -> Result<Vec<Vec<f64>>>,
    ) -> Result<Vec<Vec<f64>>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let (parts, seed) = (Parts { noun: "replicate", count, least_batch }, inputs.seed()?);
        let rows = inputs.journal.rows(parts, &self.number.to_string(), &|numbers| compute(numbers, seed))?;
        Ok(rows.into_iter().filter(|row| !row.is_empty()).collect())
    }

    pub fn series(&self, term: &Expr) -> Result<Series> {
        Ok(Series { name: term.label(), values: self.table.numbers(&term.label())?.clone() })
    }

    /// Whether a level of some factor is one firm, whose coefficient then describes it.
    pub fn has_firm_dummy(&self, terms: &Terms) -> Result<bool> {
        for factor in terms.0.iter().flat_map(|term| &term.0) {
            let name = factor.expr.label();
            let is_categorical = factor.is_categorical || self.table.column(&name)?.numbers().is_none();
            if is_categorical && has_lone_firm(&self.table, &[name], &self.sample.used)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds a column from its values on the rows of the sample.
    pub fn add_on_sample(&mut self, name: impl Into<String>, values: Vec<f64>) {
        self.new_columns.push((name.into(), self.sample.spread(values)));
    }
}

/// The table that accounts for every row of an estimator's input: those used, and those lost for each reason.
pub fn sample_shape() -> Shape {
    Shape::keyed(&["reason"], ["rows"])
}

/// Adds that table, and says the same in a note.
fn account(output: &mut Output, sample: &Sample) {
    let used = sample.used.len() - sample.lost.iter().map(|(_, rows)| rows).sum::<usize>();
    let (reasons, rows): (Vec<&str>, Vec<usize>) = [("used", used)]
        .into_iter()
        .chain(sample.lost.iter().map(|(reason, rows)| (reason.as_str(), *rows)))
        .unzip();
    output.tables.insert(
        "sample".to_owned(),
        Table::from_columns([("reason", Column::text(reasons)), ("rows", Column::counts(rows))]),
    );
    output.notes.extend((!sample.lost.is_empty()).then(|| format!("left out {}", sample.losses())));
}

/// A group's keys for messages, such as "sector 10, year 2003".
pub fn group_label(table: &Table, by: &[String], row: usize) -> Result<String> {
    let keys = by.iter().map(|name| Ok(format!("{name} {}", table.column(name)?.cell(row))));
    Ok(keys.collect::<Result<Vec<_>>>()?.join(", "))
}

/// Whether the `used` rows of some group are all one firm's, or in a plain table are one row.
pub fn has_lone_firm(table: &Table, by: &[String], used: &[bool]) -> Result<bool> {
    let id = table.panel_keys().map(|keys| table.column(&keys.id)).transpose()?;
    let is_one_firm = |ends: Option<(usize, usize)>| {
        ends.is_some_and(|(first, last)| id.map_or(first == last, |id| id.cell(first) == id.cell(last)))
    };
    if by.is_empty() {
        return Ok(is_one_firm(used.iter().position(|used| *used).zip(used.iter().rposition(|used| *used))));
    }
    let ends =
        |rows: &[u32]| rows.first().zip(rows.last()).map(|(&first, &last)| (first as usize, last as usize));
    Ok(Groups::by(table, by)?.map_rows(|row| used[row], ends).into_iter().any(is_one_firm))
}

/// Terms are held under their labels, so a column may not be named as another term is spelled.
pub fn check_labels<'a>(terms: impl IntoIterator<Item = &'a Expr>) -> Result<()> {
    let (columns, others): (Vec<&Expr>, Vec<&Expr>) =
        terms.into_iter().partition(|term| matches!(term, Expr::Column(_)));
    let names: Vec<String> = columns.into_iter().map(Expr::label).collect();
    if let Some(label) = others.into_iter().map(Expr::label).find(|label| names.contains(label)) {
        fail!("`{label}` is both a column and an expression here, and results could not tell them apart";
            "give the column another name in a `clean` stage");
    }
    Ok(())
}

/// The `sample` table, for the report.
pub const ATTRITION: View = View::Attrition("sample", &["horizon", "tau", "reason", "rows"]);

pub fn undefined_note(evaluator: &Evaluator) -> Option<String> {
    let count = evaluator.undefined();
    (count > 0).then(|| format!("{} undefined, as in log(0) or 1/0, and so missing", counted(count, "value")))
}

/// Stacks the groups' outputs, each after its keys, which are in its row of `keys`.
pub fn stack(keys: &Table, outputs: Vec<Output>) -> Result<Output> {
    let by: Vec<String> = keys.names().cloned().collect();
    let mut stacked = Output::new(counted(outputs.len(), "group"));
    let mut parts: IndexMap<String, Vec<Table>> = IndexMap::new();
    for (group, output) in outputs.into_iter().enumerate() {
        if by.is_empty() {
            return Ok(output);
        }
        let label = group_label(keys, &by, group)?;
        stacked.is_firm_level |= output.is_firm_level;
        stacked.warnings.extend(output.warnings.iter().map(|warning| format!("{label}: {warning}")));
        stacked.notes.extend(output.notes.iter().map(|note| format!("{label}: {note}")));
        for (name, table) in output.tables {
            let mut keyed = keys.take(&vec![group as u32; table.rows()]);
            table.columns().iter().for_each(|(name, column)| keyed.set(name, column.clone()));
            parts.entry(name).or_default().push(keyed);
        }
    }
    stacked.tables =
        parts.into_iter().map(|(name, parts)| Ok((name, Table::stack(&parts)?))).collect::<Result<_>>()?;
    Ok(stacked)
}

impl Subsets<'_> {
    pub fn plan(self, plan: &mut Plan) -> Result<()> {
        check_distinct("by", self.by)?;
        plan.read("input", self.by).at("by")?;
        // Without a panel there is no telling whether a group is one firm.
        let input = &plan.readings["input"].shape;
        plan.is_firm_level |= input.is_firm_level && input.panel.is_none() && !self.by.is_empty();
        plan.evaluate("where", self.only)
    }

    /// Runs `estimate` on each group. Returns the stacked output, and the new columns for the input's rows.
    pub fn estimate(
        self,
        input: &Table,
        terms: &[&Expr],
        estimate: impl Fn(&mut Group) -> Result<Output> + Sync,
    ) -> Result<(Output, Table)> {
        check_labels(terms.iter().copied())?;
        let evaluator = Evaluator::new(input);
        let mut evaluated = input.clone();
        evaluated
            .retain_columns(|name| input.panel_keys().is_some_and(|keys: &PanelKeys| keys.contains(name)));
        for term in terms {
            if !evaluated.columns().contains_key(&term.label()) {
                evaluated.set(term.label(), evaluator.column(term)?);
            }
        }
        let mut sample = Sample::new(vec![true; input.rows()]);
        let subset = evaluator.subset(self.only).at("where")?;
        sample.exclude("outside `where`", |row| !subset[row]);
        for name in self.by {
            let column = input.column(name)?;
            sample.exclude(format!("without `{name}`"), |row| column.is_missing(row));
        }
        sample.ensure_not_empty()?;

        let is_firm_level = has_lone_firm(input, self.by, &sample.used)?;
        let mut new_columns = Table::with_rows(input.rows());
        let mut output = if self.by.is_empty() {
            let mut group = Group { number: 0, table: evaluated, sample, new_columns: Vec::new() };
            let mut output = estimate(&mut group)?;
            account(&mut output, &group.sample);
            group
                .new_columns
                .into_iter()
                .for_each(|(name, values)| new_columns.set(name, Column::number(values)));
            output
        } else {
            self.each_group(input, &evaluated, sample, &mut new_columns, estimate)?
        };
        output.notes.extend(undefined_note(&evaluator));
        output.is_firm_level |= is_firm_level;
        Ok((output, new_columns))
    }

    fn each_group(
        self,
        input: &Table,
        evaluated: &Table,
        mut sample: Sample,
        new_columns: &mut Table,
        estimate: impl Fn(&mut Group) -> Result<Output> + Sync,
    ) -> Result<Output> {
        const MAX_GROUPS: usize = 1_000_000;
        let groups = Groups::by(input, self.by)?;
        let (sorted, ranges) = groups.sorted_rows(|_| true);
        let members: Vec<&[u32]> = ranges
            .into_iter()
            .map(|range| &sorted[range])
            .filter(|rows| rows.iter().any(|&row| sample.used[row as usize]))
            .collect();
        if members.len() > MAX_GROUPS {
            fail!("`by` makes {}, and the limit is {MAX_GROUPS}", counted(members.len(), "group"); "group by coarser columns");
        }
        let panel = input.panel().ok().map(|panel| (panel, panel.groups().of_row));
        let run = |(number, members): (usize, &&[u32])| {
            let rows: Vec<u32> = match &panel {
                Some((panel, firm_of_row)) => {
                    let firms = members.chunk_by(|&a, &b| firm_of_row[a as usize] == firm_of_row[b as usize]);
                    firms
                        .flat_map(|rows| panel.rows_of(firm_of_row[rows[0] as usize] as usize))
                        .map(|row| row as u32)
                        .collect()
                }
                None => members.to_vec(),
            };
            let own = groups.of_row[members[0] as usize];
            let is_member: Vec<bool> = rows.iter().map(|&row| groups.of_row[row as usize] == own).collect();
            let used = rows
                .iter()
                .zip(&is_member)
                .map(|(&row, &is_member)| is_member && sample.used[row as usize])
                .collect();
            let mut group = Group {
                number,
                table: evaluated.take(&rows),
                sample: Sample::new(used),
                new_columns: Vec::new(),
            };
            let label = group_label(input, self.by, members[0] as usize)?;
            let output = estimate(&mut group).map_err(|error| error.within(label))?;
            let of_members = |(name, values): (String, Vec<f64>)| {
                (
                    name,
                    values
                        .into_iter()
                        .zip(&is_member)
                        .filter_map(|(x, is_member)| is_member.then_some(x))
                        .collect::<Vec<_>>(),
                )
            };
            Ok((output, group.sample.lost, group.new_columns.into_iter().map(of_members).collect::<Vec<_>>()))
        };
        // Gathering every result first makes the error that is reported the first group's, at any --jobs.
        let results: Vec<Result<_>> = members.par_iter().enumerate().map(run).collect();

        let (mut outputs, mut columns) = (Vec::new(), IndexMap::new());
        for (result, rows) in results.into_iter().zip(&members) {
            let (output, lost, values) = result?;
            outputs.push(output);
            lost.into_iter().for_each(|(reason, count)| sample.record(reason, count));
            for (name, values) in values {
                let column: &mut Vec<f64> =
                    columns.entry(name).or_insert_with(|| vec![f64::NAN; input.rows()]);
                rows.iter().zip(values).for_each(|(&row, x)| column[row as usize] = x);
            }
        }
        columns.into_iter().for_each(|(name, values)| new_columns.set(name, Column::number(values)));
        let mut output = stack(
            &input.select(self.by)?.take(&members.iter().map(|rows| rows[0]).collect::<Vec<_>>()),
            outputs,
        )?;
        account(&mut output, &sample);
        Ok(output)
    }
}
