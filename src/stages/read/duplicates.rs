//! Rows that share a firm and a period.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Read;
use crate::error::{At, Error, Result, counted, fail};
use crate::expr::{Evaluator, Expr};
use crate::formats::Loaded;
use crate::formats::calendar::Moment;
use crate::stages::support::settings::TextOrTable;
use crate::table::{Column, Groups, PanelKeys, Table};

pub type Duplicates = TextOrTable<Rule, Preference>;

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "DuplicatesRule")]
pub enum Rule {
    Identical,
    First,
    Last,
    Drop,
}

/// Which of the rows to keep. Rows that tie must be identical.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Preference {
    /// The row in which this is largest, such as "datadate".
    largest: Expr,
}

impl Duplicates {
    pub fn ranking(&self) -> Option<&Expr> {
        if let Self::Table(preference) = self { Some(&preference.largest) } else { None }
    }

    fn what_is_kept(&self) -> String {
        match self {
            Self::Text(Rule::Identical) => "one of the identical rows".to_owned(),
            Self::Text(Rule::First) => "the first row".to_owned(),
            Self::Text(Rule::Last) => "the last row".to_owned(),
            Self::Text(Rule::Drop) => "none of the rows".to_owned(),
            Self::Table(preference) => format!("the row with the largest `{}`", preference.largest.label()),
        }
    }
}

/// Each row's rank in `expr`, from 1, and 0 where that is missing.
fn ranks(table: &Table, expr: &Expr) -> Result<Vec<u32>> {
    let column = Evaluator::new(table).column(expr)?;
    let is_unsorted_date = |cell: &str| {
        Moment::parse_somehow(cell).is_some() && !cell.bytes().take(4).all(|byte| byte.is_ascii_digit())
    };
    if let Column::Text(text) = &column
        && let Some(date) = text.levels().find(|cell| is_unsorted_date(cell))
    {
        fail!("`{}` has dates like {date}, which do not sort as text", expr.label(); "give the column the type \"date\", under `types`");
    }
    let groups = Groups::of_column(&column).of_row;
    Ok(groups
        .iter()
        .enumerate()
        .map(|(row, group)| if column.is_missing(row) { 0 } else { group + 1 })
        .collect())
}

/// The first column in which two rows differ.
fn difference(table: &Table, one: u32, other: u32) -> Option<&String> {
    let differs = |column: &Column| column.cell(one as usize) != column.cell(other as usize);
    table.columns().iter().find(|(_, column)| differs(column)).map(|(name, _)| name)
}

impl Read {
    /// The panel, sorted and with one row for each firm and period. Its keys must have been checked.
    pub(super) fn index(
        &self,
        mut loaded: Loaded,
        keys: &PanelKeys,
        notes: &mut Vec<String>,
    ) -> Result<Table> {
        loaded.table.set(&keys.time, Column::Integer(loaded.table.numbers(&keys.time)?.clone()));
        let table = &loaded.table;
        let Some(order) = table.panel_order(keys)? else {
            return Ok(loaded.table.assume_panel(Some(keys.clone())));
        };
        let rule = self.duplicates.as_ref().filter(|_| self.has_path());
        let ranks =
            rule.and_then(Duplicates::ranking).map(|expr| ranks(table, expr)).transpose().at("duplicates")?;
        let rank = |row: u32| ranks.as_ref().map_or(0, |ranks| ranks[row as usize]);

        let (mut kept, mut refused, mut repeated) = (Vec::with_capacity(order.len()), Vec::new(), 0);
        for group in order.chunk_by(|a, b| a.0 == b.0) {
            let (first, last) = (group[0].1, group[group.len() - 1].1);
            repeated += usize::from(first != last);
            match rule {
                _ if first == last => kept.push(first),
                None => refused.extend(group.windows(2).map(|pair| (pair[0].1, pair[1].1))),
                Some(Duplicates::Text(Rule::First)) => kept.push(first),
                Some(Duplicates::Text(Rule::Last)) => kept.push(last),
                Some(Duplicates::Text(Rule::Drop)) => {}
                Some(_) => {
                    let best = group.iter().map(|entry| rank(entry.1)).max();
                    let mut tied = group.iter().map(|entry| entry.1).filter(|&row| Some(rank(row)) == best);
                    let chosen = tied.next().unwrap_or(first);
                    refused.extend(
                        tied.filter(|&row| difference(table, chosen, row).is_some()).map(|row| (chosen, row)),
                    );
                    kept.push(chosen);
                }
            }
        }
        if let Some(&(one, other)) = refused.first() {
            let cause = table.describe_repeats(keys, &refused, |row| loaded.place(row));
            let first = difference(table, one, other)
                .map_or("are identical".to_owned(), |name| format!("differ in `{name}`"));
            return Err(Error::new(format!("{cause} (the first two {first})")).remedy(match rule {
                None => "check `id`, `time` and `step`, choose rows with `where`, or set `duplicates` to \"identical\", \"first\", \"last\", \"drop\" or { largest = \"..\" }",
                Some(_) => "`duplicates` cannot choose between them: give it another rule",
            }));
        }
        if kept.is_empty() {
            return Err(Error::new("every firm-year is repeated, so no row is left")
                .remedy("check `id`, `time` and `step`"));
        }
        if let Some(rule) = rule.filter(|_| repeated > 0) {
            let (repeated, lost) =
                (counted(repeated, "repeated firm-year"), counted(table.rows() - kept.len(), "row"));
            notes.push(format!("of {repeated}, kept {}, and left out {lost}", rule.what_is_kept()));
        }
        Ok(table.take(&kept).assume_panel(Some(keys.clone())))
    }
}
