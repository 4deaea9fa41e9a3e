//! Restrictions as written, such as `0.4 <= y / l <= 0.8`, to linear inequalities on the responses to a shock.

use super::Response;
use crate::error::{Error, Result, fail};
use crate::expr::{Expr, Operator, Shift};

const MAX_HORIZON: i64 = 1000;

#[derive(Clone, Debug)]
pub struct Restriction {
    /// It must not be negative.
    pub response: Response,
    /// The shock's name and the inequality, for messages.
    pub label: String,
}

impl Restriction {
    /// One shock's restrictions. A strict inequality counts as weak, so that bounds are attained.
    pub fn of_shock(shock: usize, name: &str, written: &[Expr], variables: &[String]) -> Result<Vec<Self>> {
        let mut comparisons = Vec::new();
        for (position, expr) in written.iter().enumerate() {
            split(expr, &mut |high, low, expr| {
                comparisons.push((position, as_ratio(high, variables), as_ratio(low, variables), expr))
            })
            .map_err(|error| error.at(position))?;
        }
        let is_ratio = |side: &Expr| {
            matches!(side, Expr::Binary(Operator::Divide, _, below) if below.constant().is_none())
                && !variables.contains(&side.label())
        };
        // Ratios come last: multiplying one out needs the sign that the others give its denominator.
        comparisons.sort_by_key(|(_, high, low, _)| is_ratio(high) || is_ratio(low));
        let mut restrictions: Vec<Self> = Vec::new();
        for &(position, ref high, ref low, expr) in &comparisons {
            let weights = if is_ratio(high) {
                multiplied_out(high, low, 1.0, &restrictions, variables)
            } else if is_ratio(low) {
                multiplied_out(low, high, -1.0, &restrictions, variables)
            } else {
                linear(&Expr::binary(Operator::Subtract, high.clone(), low.clone()), variables)
            };
            let weights = weights.and_then(finite).map_err(|error| error.at(position))?;
            if weights.iter().all(|weight| *weight == 0.0) {
                return Err(Error::new(format!("`{expr}` restricts no variable"))
                    .remedy("remove it")
                    .at(position));
            }
            restrictions
                .push(Self { response: Response { shock, weights }, label: format!("{name}: {expr}") });
        }
        Ok(restrictions)
    }
}

/// The weight of each variable in a sum of their multiples, such as `y - l`.
pub fn weights_of(expr: &Expr, variables: &[String]) -> Result<Vec<f64>> {
    let weights = linear(expr, variables).and_then(finite)?;
    if weights.len() > variables.len() || weights.iter().all(|weight| *weight == 0.0) {
        fail!("`{expr}` is not a sum of the variables in one period"; "write it like \"-b\" or \"y - l\"");
    }
    Ok(weights)
}

/// Their squares must be finite too, since lengths are taken.
fn finite(weights: Vec<f64>) -> Result<Vec<f64>> {
    if !weights.iter().map(|weight| weight * weight).sum::<f64>().is_finite() {
        fail!("a multiple here is too large to compute with"; "use numbers of ordinary size");
    }
    Ok(weights)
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

/// `lead(y / l)` as `lead(y) / lead(l)`, and anything else as it is.
fn as_ratio(side: &Expr, variables: &[String]) -> Expr {
    if let Expr::Shift(Shift::Lead, inner, periods) = side
        && let Expr::Binary(Operator::Divide, above, below) = &**inner
        && below.constant().is_none()
        && !variables.iter().any(|name| [side.label(), inner.label()].contains(name))
    {
        let [above, below] = [above, below].map(|part| (**part).clone().lagged(-periods));
        return Expr::binary(Operator::Divide, above, below);
    }
    side.clone()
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
        let product: f64 = restriction.response.weights.iter().zip(&denominator).map(|(a, b)| a * b).sum();
        product / (length(&restriction.response.weights) * length(&denominator))
    };
    let Some(sign) = known.iter().map(cosine).find(|cosine| cosine.abs() > 1.0 - 1e-12) else {
        fail!("`{ratio}` needs the sign of `{below}`"; "add \"{below} >= 0\" or \"{below} <= 0\" to this shock's restrictions");
    };
    let side = side * sign.signum();
    Ok(combined(&numerator, side, &denominator, -side * bound))
}

/// Multiples of two sets of weights, added. They may reach to different horizons.
fn combined(left: &[f64], of_left: f64, right: &[f64], of_right: f64) -> Vec<f64> {
    let at = |weights: &[f64], i: usize| weights.get(i).copied().unwrap_or(0.0);
    (0..left.len().max(right.len())).map(|i| of_left * at(left, i) + of_right * at(right, i)).collect()
}

/// The weight of each variable, at each horizon, in a linear expression with no constant term.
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
        (Expr::Shift(Shift::Lead, inner, periods @ 0..=MAX_HORIZON), _) => {
            Ok([vec![0.0; *periods as usize * variables.len()], linear(inner, variables)?].concat())
        }
        (Expr::Shift(..), _) => {
            fail!("`{expr}` is not a response to the shock"; "write the response h periods later as lead(x, h), with h up to {MAX_HORIZON}")
        }
        (Expr::Binary(operator @ (Operator::Add | Operator::Subtract), left, right), _) => {
            let sign = if *operator == Operator::Add { 1.0 } else { -1.0 };
            Ok(combined(&linear(left, variables)?, 1.0, &linear(right, variables)?, sign))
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
