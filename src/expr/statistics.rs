//! Expressions that give one value per group, such as `sum(capital) / sum(va)`.
//!
//! Each splits into its outermost aggregates and an outer formula over them, so the same formula serves
//! groups and bootstrap replicates.

use super::{Aggregate, Evaluator, Expr, Operator, Statistic};
use crate::error::{Error, Result, fail};
use crate::table::{Column, Groups, Numbers, Table};

#[derive(Default)]
pub struct Statistics {
    aggregates: Vec<Aggregate>,
    /// Formulas whose columns are the positions of `aggregates`.
    outer: Vec<Expr>,
}

impl Statistics {
    /// Adds a statistic of the rows where `only` holds, within the groups of `by`.
    pub fn push(&mut self, expr: &Expr, by: &[String], only: Option<&Expr>) -> Result<()> {
        let mut outer = expr.clone();
        self.extract(&mut outer, by, only)?;
        self.outer.push(outer);
        Ok(())
    }

    fn extract(&mut self, expr: &mut Expr, by: &[String], only: Option<&Expr>) -> Result<()> {
        match expr {
            Expr::Aggregate(aggregate) if aggregate.statistic != Statistic::Ntile => {
                if !aggregate.by.is_empty() {
                    fail!("`{aggregate}` has a value for each of its own groups, where one is needed";
                        "put it inside another statistic, or move `by` to the stage");
                }
                let mut aggregate = (**aggregate).clone();
                confine(&mut aggregate, by, only);
                let known = self.aggregates.iter().position(|other| *other == aggregate);
                *expr = Expr::Column(known.unwrap_or(self.aggregates.len()).to_string());
                self.aggregates.extend(known.is_none().then_some(aggregate));
                Ok(())
            }
            Expr::Column(_) | Expr::Shift(..) | Expr::Aggregate(_) => Err(Error::new(format!(
                "`{expr}` has a value for each row, where one for all rows is needed"
            ))
            .remedy(format!("put it inside a statistic, such as mean({expr})"))
            .word(expr.label())),
            _ => expr.children_mut().into_iter().try_for_each(|child| self.extract(child, by, only)),
        }
    }

    pub fn aggregates(&self) -> &[Aggregate] {
        &self.aggregates
    }

    /// For each statistic, how many rows enter each of its aggregates.
    pub fn rows_used(&self, evaluator: &Evaluator) -> Result<Vec<Vec<usize>>> {
        let count = |aggregate: &Aggregate| {
            Ok(aggregate.inputs(evaluator)?[0].iter().filter(|x| !x.is_nan()).count())
        };
        let counts: Vec<usize> = self.aggregates.iter().map(count).collect::<Result<_>>()?;
        let of_outer = |outer: &Expr| {
            outer
                .columns()
                .iter()
                .filter_map(|place| place.parse().ok())
                .map(|place: usize| counts[place])
                .collect()
        };
        Ok(self.outer.iter().map(of_outer).collect())
    }

    /// One column per statistic, with a row for each of `groups`.
    pub fn evaluate(&self, evaluator: &Evaluator, groups: &Groups) -> Result<Vec<Column>> {
        let values = self.aggregates.iter().map(|aggregate| aggregate.per_group(evaluator, groups));
        self.combine(values.collect::<Result<_>>()?, groups.count)
    }

    /// The statistics, from `rows` values of each aggregate.
    pub fn combine(&self, aggregates: Vec<Column>, rows: usize) -> Result<Vec<Column>> {
        let mut table = Table::with_rows(rows);
        aggregates
            .into_iter()
            .enumerate()
            .for_each(|(position, column)| table.set(position.to_string(), column));
        self.outer.iter().map(|outer| Evaluator::new(&table).column(outer)).collect()
    }
}

impl Expr {
    /// Makes the statistics in this expression see only the stage's subset and stay within the stage's groups.
    pub fn confine(&mut self, by: &[String], only: Option<&Expr>) {
        match self {
            Self::Aggregate(aggregate) => confine(aggregate, by, only),
            // A lag reads rows outside the subset, which need values too.
            Self::Shift(_, inner, _) => inner.confine(by, None),
            _ => self.children_mut().into_iter().for_each(|child| child.confine(by, only)),
        }
    }
}

/// Makes an aggregate, and those inside it, see only the stage's subset and stay within the stage's groups.
fn confine(aggregate: &mut Aggregate, by: &[String], only: Option<&Expr>) {
    aggregate.arguments.iter_mut().chain(&mut aggregate.only).for_each(|inner| inner.confine(by, only));
    aggregate.by.extend_from_slice(by);
    aggregate.only = match (aggregate.only.take(), only.cloned()) {
        (Some(own), Some(stage)) => Some(Expr::binary(Operator::And, own, stage)),
        (own, stage) => own.or(stage),
    };
}

impl Aggregate {
    /// The value of each row that enters the statistic, if it depends on no other firm's rows.
    pub fn values_within_firms(&self, evaluator: &Evaluator) -> Result<Option<Numbers>> {
        let id = evaluator.table().panel_keys().map(|keys| &keys.id);
        let mut crosses_firms = false;
        for inner in self.arguments.iter().chain(&self.only) {
            inner.walk(&mut |expr| {
                if let Expr::Aggregate(nested) = expr {
                    crosses_firms |= !id.is_some_and(|id| nested.by.contains(id));
                }
            });
        }
        Ok(if crosses_firms { None } else { self.inputs(evaluator)?.into_iter().next() })
    }
}
