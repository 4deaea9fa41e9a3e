use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View};
use super::support::estimation::group_label;
use super::support::settings::{ListOrTable, check_distinct, nothing_in};
use crate::error::{At, Error, Result, counted, fail};
use crate::table::{Column, Groups, Table};

/// Adds the columns of another table, such as deflators or macro series, to the rows with the same keys.
///
/// It is many-to-one: a key that the other table repeats is an error. A missing key matches nothing.
///
/// Tables: `data`; `unmatched`, each key of the input that found no partner, with its `rows`; `stats`:
/// `n_matched` and `n_unmatched` rows of the input, and `n_unused` rows of the other table.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Join {
    /// The table whose rows are kept.
    input: Source,
    /// The table to take columns from.
    with: Source,
    /// The key columns, or { name in the input = "name in the other table" }.
    on: Names,
    /// The columns to take, or { new name = "name in the other table" }. By default, all but the keys.
    columns: Option<Names>,
    /// What becomes of a row with no partner. If it is kept, its new columns are missing.
    #[serde(default)]
    unmatched: Unmatched,
}

type Names = ListOrTable<Vec<String>, IndexMap<String, String>>;

#[derive(Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Unmatched {
    #[default]
    Keep,
    Drop,
    Error,
}

const STATS: [&str; 3] = ["n_matched", "n_unmatched", "n_unused"];

/// The names on the input's side, and on the other table's.
fn sides(names: &Names) -> (Vec<String>, Vec<String>) {
    match names {
        ListOrTable::List(names) => (names.clone(), names.clone()),
        ListOrTable::Table(pairs) => pairs.clone().into_iter().unzip(),
    }
}

impl Join {
    /// The new columns' names, and their names in the other table, which has the columns `there`.
    fn taken<'a>(&self, there: impl Iterator<Item = &'a String>) -> (Vec<String>, Vec<String>) {
        let keys = sides(&self.on).1;
        sides(&self.columns.clone().unwrap_or_else(|| {
            ListOrTable::List(there.filter(|name| !keys.contains(name)).cloned().collect())
        }))
    }

    /// For each row of `input`, its row of `other`, or `u32::MAX`.
    fn partners(&self, input: &Table, other: &Table) -> Result<Vec<u32>> {
        let (own_keys, other_keys) = sides(&self.on);
        let mut keys = Table::with_rows(other.rows() + input.rows());
        for (own, theirs) in own_keys.iter().zip(&other_keys) {
            let Some(both) = Column::concat(&[
                (Some(other.column(theirs)?), other.rows()),
                (Some(input.column(own)?), input.rows()),
            ]) else {
                fail!("the key `{own}` is text in one table and a number in the other"; "give both the same type, with `types` where they are read");
            };
            keys.set(own, both);
        }
        let groups = Groups::by(&keys, &own_keys)?;
        let mut partner = vec![u32::MAX; groups.count];
        for row in (0..other.rows()).filter(|&row| !keys.columns().values().any(|key| key.is_missing(row))) {
            if std::mem::replace(&mut partner[groups.of_row[row] as usize], row as u32) != u32::MAX {
                fail!("the other table has more than one row for {}", group_label(other, &other_keys, row)?;
                    "add a key that tells them apart, or `summarize` it by these keys first");
            }
        }
        Ok(groups.of_row[other.rows()..].iter().map(|&group| partner[group as usize]).collect())
    }
}

impl Stage for Join {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input), ("with", &self.with)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let (input, other) = (plan.open("input", &self.input)?, plan.open("with", &self.with)?);
        let (own_keys, other_keys) = sides(&self.on);
        if own_keys.is_empty() {
            return Err(nothing_in("on", "[\"sector\", \"year\"]"));
        }
        check_distinct("on", &own_keys)?;
        plan.read("input", &own_keys).and_then(|()| plan.read("with", other_keys)).at("on")?;
        let (new, sources) = self.taken(other.columns.iter().flatten());
        plan.read("with", sources).at("columns")?;
        if self.columns.is_none() {
            plan.read_all("with");
        }
        if let Some(name) = new.iter().find(|name| input.columns.iter().flatten().any(|own| own == *name)) {
            let remedy = format!(
                "rename it with columns = {{ other_{name} = \"{name}\" }}, or list only the columns that you need"
            );
            return Err(Error::new(format!("both tables have a column `{name}`")).remedy(remedy).at("with"));
        }
        let is_firm_level = input.is_firm_level;
        let mut shape = Shape { is_firm_level: is_firm_level || other.is_firm_level, ..input };
        new.iter().try_for_each(|name| shape.add(name)).at("columns")?;
        if self.unmatched == Unmatched::Drop {
            plan.read_all("input");
            shape.rows = None;
        } else {
            plan.extensions.insert("data".into(), "input".into());
        }
        shape.columns = shape.columns.filter(|_| self.columns.is_some() || other.columns.is_some());
        plan.output("data", shape);
        plan.output(
            "unmatched",
            Shape { is_firm_level, ..Shape::keyed(&[], ["rows"]) }.grouped(&own_keys).at("on")?,
        );
        plan.output("stats", Shape::stats(STATS));
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Attrition("stats", &["name", "value"])]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let (input, other, keys) = (inputs.table("input")?, inputs.table("with")?, sides(&self.on).0);
        let partners = self.partners(input, other).at("on")?;
        let alone = input.select(&keys)?.filter(|row| partners[row] == u32::MAX);
        let groups = Groups::by(&alone, &keys)?;
        let mut unmatched = alone.take(&groups.first_rows());
        unmatched.set("rows", Column::counts(groups.sizes()));
        let problem = (alone.rows() > 0).then(|| {
            format!(
                "no partner for {} with {}",
                counted(alone.rows(), "row"),
                counted(groups.count, "distinct key")
            )
        });
        if let Some(problem) =
            problem.as_ref().filter(|_| self.unmatched == Unmatched::Error || alone.rows() == input.rows())
        {
            let cause = format!("{problem}, such as {}", group_label(&unmatched, &keys, 0)?);
            return Err(Error::new(cause)
                .remedy("check that both tables code the keys alike, and that the other covers them")
                .at("on"));
        }

        let mut data =
            if self.unmatched == Unmatched::Drop { input.clone() } else { Table::with_rows(input.rows()) };
        let (new, sources) = self.taken(other.names());
        for (name, source) in new.iter().zip(&sources) {
            data.set(name, other.column(source)?.take(&partners));
        }
        if self.unmatched == Unmatched::Drop {
            data = data.filter(|row| partners[row] != u32::MAX);
        }
        let mut is_used = vec![false; other.rows()];
        partners
            .iter()
            .filter(|&&partner| partner != u32::MAX)
            .for_each(|&partner| is_used[partner as usize] = true);
        let counts =
            [input.rows() - alone.rows(), alone.rows(), is_used.iter().filter(|is_used| !**is_used).count()];
        let stats =
            Table::stats(&STATS.into_iter().zip(counts.map(|count| count as f64)).collect::<Vec<_>>());
        let fate = if self.unmatched == Unmatched::Drop {
            "they are dropped"
        } else {
            "their new columns are missing"
        };
        let output = Output::new(format!("{} of {} matched", counted(counts[0], "row"), input.rows()))
            .with("data", data)
            .with("unmatched", unmatched)
            .with("stats", stats);
        Ok(Output {
            warnings: problem
                .map(|problem| format!("{problem}, which the table `unmatched` lists: {fate}"))
                .into_iter()
                .collect(),
            ..output
        })
    }
}
