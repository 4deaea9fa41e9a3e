//! The `coefficients` table, which has the same columns for every estimator, and combinations of its rows.

use indexmap::IndexMap;

use crate::error::{At, Error, Result};
use crate::estimators::inference::Estimates;
use crate::exhibits::rounded;
use crate::expr::{Expr, Term, Terms};
use crate::numerics::algebra::Matrix;
use crate::numerics::distributions::{critical_value, two_sided_p};
use crate::stages::contract::Shape;
use crate::table::{Column, Table};

pub const COLUMNS: [&str; 6] = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"];

pub fn shape() -> Shape {
    Shape::keyed(&["term"], COLUMNS)
}

/// Tests against zero, and 95% intervals.
pub fn table(estimates: &Estimates) -> Table {
    let (critical, std_errors) = (critical_value(estimates.df), estimates.std_errors());
    let each = |value: &dyn Fn(f64, f64) -> f64| {
        Column::number(estimates.values.iter().zip(&std_errors).map(|(&b, &se)| value(b, se)))
    };
    let values = [
        each(&|b, _| b),
        each(&|_, se| se),
        each(&|b, se| b / se),
        each(&|b, se| two_sided_p(b / se, estimates.df)),
        each(&|b, se| b - critical * se),
        each(&|b, se| b + critical * se),
    ];
    Table::from_columns(
        [("term", Column::text(&estimates.terms))].into_iter().chain(COLUMNS.into_iter().zip(values)),
    )
}

/// The first estimate and its error, for a headline.
pub fn leading(estimates: &Estimates) -> String {
    let first = estimates.terms.iter().zip(&estimates.values).zip(estimates.std_errors()).next();
    first.map(|((term, b), se)| format!("{term} {} ({}); ", rounded(*b), rounded(se))).unwrap_or_default()
}

pub type Combinations = IndexMap<String, Expr>;

/// Checks the names in combinations. Those of dummies, which have `::`, depend on the data.
pub fn check_combinations(combinations: &Combinations, terms: &Terms) -> Result<()> {
    let known: Vec<String> = terms.0.iter().map(Term::label).chain(["const".to_owned()]).collect();
    for (name, expr) in combinations {
        let expr = expr.clone().with_parts_as_columns(&known);
        if let Some(unknown) =
            expr.columns().into_iter().find(|term| !known.contains(term) && !term.contains("::"))
        {
            return Err(Error::unknown("term", unknown, &known).at(name).at("combinations"));
        }
    }
    Ok(())
}

pub fn combine(estimates: &Estimates, combinations: &Combinations) -> Result<Table> {
    let each = combinations.iter().map(|(name, expr)| estimates.evaluate(expr).at(name).at("combinations"));
    let (values, gradients): (Vec<f64>, Vec<Vec<f64>>) = each.collect::<Result<_>>()?;
    let jacobian = Matrix::from_row_slice(values.len(), estimates.terms.len(), &gradients.concat());
    Ok(table(&estimates.transformed(combinations.keys().cloned().collect(), values, &jacobian)))
}
