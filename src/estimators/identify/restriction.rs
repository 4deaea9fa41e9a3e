//! Restrictions as written, such as `0.4 <= y / l <= 0.8`, to linear inequalities on a shock's impact.

use crate::error::{Error, Result, fail};
use crate::expr::{Expr, Operator};

/// `weights' B[:, shock] >= 0`.
#[derive(Clone, Debug)]
pub struct Restriction {
    pub shock: usize,
    pub weights: Vec<f64>,
    /// The shock's name and the inequality, for messages.
    pub label: String,
}

impl Restriction {
    /// One shock's restrictions. A strict inequality counts as weak, so that bounds are attained.
    pub fn of_shock(shock: usize, name: &str, written: &[Expr], variables: &[String]) -> Result<Vec<Self>> {
        let mut comparisons = Vec::new();
        for (position, expr) in written.iter().enumerate() {
            split(expr, &mut |high, low, expr| comparisons.push((position, high, low, expr)))
                .map_err(|error| error.at(position))?;
        }
        let is_ratio = |side: &Expr| {
            matches!(side, Expr::Binary(Operator::Divide, _, below) if below.constant().is_none())
                && !variables.contains(&side.label())
        };
        // Ratios come last: multiplying one out needs the sign that the others give its denominator.
        comparisons.sort_by_key(|(_, high, low, _)| is_ratio(high) || is_ratio(low));
        let mut restrictions: Vec<Self> = Vec::new();
        for (position, high, low, expr) in comparisons {
            let weights = if is_ratio(high) {
                multiplied_out(high, low, 1.0, &restrictions, variables)
            } else if is_ratio(low) {
                multiplied_out(low, high, -1.0, &restrictions, variables)
            } else {
                linear(&Expr::binary(Operator::Subtract, high.clone(), low.clone()), variables)
            };
            let weights = weights.map_err(|error| error.at(position))?;
            if weights.iter().all(|weight| *weight == 0.0) {
                return Err(Error::new(format!("`{expr}` restricts no variable"))
                    .remedy("remove it")
                    .at(position));
            }
            restrictions.push(Self { shock, weights, label: format!("{name}: {expr}") });
        }
        Ok(restrictions)
    }
}

/// Finds each `high >= low` in a chain of comparisons.
fn split<'a>(expr: &'a Expr, found: &mut impl FnMut(&'a Expr, &'a Expr, &'a Expr)) -> Result<()> {
    match expr {
        Expr::Binary(Operator::And, left, right) => {
            return split(left, found).and_then(|()| split(right, found));
        }
        Expr::Binary(Operator::Greater | Operator::GreaterOrEqual, high, low) => found(high, low, expr),
        Expr::Binary(Operator::Less | Operator::LessOrEqual, low, high) => found(high, low, expr),
        _ => {
            fail!("`{expr}` is not an inequality"; "write restrictions like \"b <= 0\", \"y >= l\" or \"0.4 <= y / l <= 0.8\"")
        }
    }
    Ok(())
}

/// `side * (ratio - bound) >= 0`, times the denominator's absolute value.
fn multiplied_out(
    ratio: &Expr,
    bound: &Expr,
    side: f64,
    known: &[Restriction],
    variables: &[String],
) -> Result<Vec<f64>> {
    let (Expr::Binary(_, above, below), Some(bound)) = (ratio, bound.constant()) else {
        fail!("`{ratio}` must be compared with a number"; "write it like \"y / l <= 0.8\"");
    };
    let (numerator, denominator) = (linear(above, variables)?, linear(below, variables)?);
    let length = |weights: &[f64]| weights.iter().map(|x| x * x).sum::<f64>().sqrt();
    let cosine = |restriction: &Restriction| {
        let product: f64 = restriction.weights.iter().zip(&denominator).map(|(a, b)| a * b).sum();
        product / (length(&restriction.weights) * length(&denominator))
    };
    let Some(sign) = known.iter().map(cosine).find(|cosine| cosine.abs() > 1.0 - 1e-12) else {
        fail!("`{ratio}` needs the sign of `{below}`"; "add \"{below} >= 0\" or \"{below} <= 0\" to this shock's restrictions");
    };
    Ok(numerator
        .iter()
        .zip(&denominator)
        .map(|(above, below)| side * sign.signum() * (above - bound * below))
        .collect())
}

/// The weight of each variable in a linear expression with no constant term.
fn linear(expr: &Expr, variables: &[String]) -> Result<Vec<f64>> {
    let scaled = |inner: &Expr, factor: f64| {
        Ok(linear(inner, variables)?.iter().map(|weight| weight * factor).collect::<Vec<_>>())
    };
    if variables.contains(&expr.label()) {
        return Ok(variables.iter().map(|variable| f64::from(*variable == expr.label())).collect());
    }
    match (expr, expr.constant()) {
        (_, Some(0.0)) => Ok(vec![0.0; variables.len()]),
        (_, Some(_)) => {
            fail!("`{expr}` fixes the size of a response, which restrictions cannot do"; "compare a response with 0, or with a multiple of another")
        }
        (Expr::Negate(inner), _) => scaled(inner, -1.0),
        (Expr::Binary(operator @ (Operator::Add | Operator::Subtract), left, right), _) => {
            let right = scaled(right, if *operator == Operator::Add { 1.0 } else { -1.0 })?;
            Ok(linear(left, variables)?.iter().zip(right).map(|(left, right)| left + right).collect())
        }
        (Expr::Binary(operator, left, right), _) => match (operator, left.constant(), right.constant()) {
            (Operator::Multiply, Some(factor), _) => scaled(right, factor),
            (Operator::Multiply, _, Some(factor)) => scaled(left, factor),
            (Operator::Divide, _, Some(divisor)) if divisor != 0.0 => scaled(left, 1.0 / divisor),
            _ => {
                fail!("`{expr}` is not linear in the responses"; "use sums of multiples of the variables, or one ratio against a number")
            }
        },
        _ => Err(Error::unknown("variable", &expr.label(), variables)),
    }
}
