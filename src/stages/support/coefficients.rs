//! The `coefficients` table, which has the same columns for every estimator, and combinations of its rows.

use indexmap::IndexMap;

use crate::error::{At, Error, Result, fail};
use crate::estimators::inference::Estimates;
use crate::exhibits::rounded;
use crate::expr::{Expr, Term, Terms};
use crate::numerics::algebra::Matrix;
use crate::numerics::distributions::{critical_value, two_sided_p};
use crate::stages::contract::{Output, Shape};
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

/// Refuses terms whose coefficients would share a name.
pub fn check_names(terms: &Terms, has_constant: bool) -> Result<()> {
    let mut names: Vec<String> = has_constant.then(|| "const".to_owned()).into_iter().collect();
    let plain = terms.0.iter().filter(|term| term.0.iter().all(|factor| !factor.is_categorical));
    for name in plain.map(Term::label) {
        if names.contains(&name) {
            let other = if name == "const" { "the constant" } else { "another term" };
            fail!("the column `{name}` has the name that results give to {other}"; "give the column another name in a `clean` stage");
        }
        names.push(name);
    }
    Ok(())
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
        let mut statistic = None;
        expr.walk(&mut |part| statistic = statistic.or(matches!(part, Expr::Aggregate(_)).then_some(part)));
        if let Some(statistic) = statistic {
            let cause =
                format!("`{statistic}` is a statistic of the data, and a combination sees only coefficients");
            let remedy = "find its value with `summarize`, and write that number";
            return Err(Error::new(cause).remedy(remedy).at(name).at("combinations"));
        }
    }
    Ok(())
}

/// Adds the table of combinations, if there are any. `collinear` names the terms that were dropped.
pub fn combine(
    output: &mut Output,
    estimates: &Estimates,
    collinear: &[String],
    combinations: &Combinations,
) -> Result<()> {
    if combinations.is_empty() {
        return Ok(());
    }
    let known = [&estimates.terms, collinear].concat();
    let evaluate = |expr: &Expr| {
        let named = expr.clone().with_parts_as_columns(&known);
        if let Some(term) = named.columns().into_iter().find(|term| collinear.contains(term)) {
            fail!("`{term}` was dropped as collinear, so it has no coefficient"; "leave it out, or drop a term that it depends on");
        }
        estimates.evaluate(expr)
    };
    let each = combinations.iter().map(|(name, expr)| evaluate(expr).at(name).at("combinations"));
    let (values, gradients): (Vec<f64>, Vec<Vec<f64>>) = each.collect::<Result<_>>()?;
    for ((name, value), gradient) in combinations.keys().zip(&values).zip(&gradients) {
        if value.is_nan() || gradient.iter().any(|slope| slope.is_nan()) {
            output.warnings.push(format!(
                "the combination `{name}` is undefined at or beside the estimates, as in log(0) or 1/0"
            ));
        }
    }
    let jacobian = Matrix::from_row_slice(values.len(), estimates.terms.len(), &gradients.concat());
    let combined = estimates.transformed(combinations.keys().cloned().collect(), values, &jacobian);
    output.tables.insert("combinations".to_owned(), table(&combined));
    Ok(())
}
