//! Small polynomials, with coefficients from the constant upwards.

use super::bisection::bisect;

pub fn multiply(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; a.len() + b.len() - 1];
    for (i, x) in a.iter().enumerate() {
        b.iter().enumerate().for_each(|(j, y)| product[i + j] += x * y);
    }
    product
}

/// Every product of up to three of `x`, starting with the empty one.
pub fn cubic_terms(x: &[f64]) -> Vec<f64> {
    let factor = |i: usize| if i == 0 { 1.0 } else { x[i - 1] };
    let mut terms = Vec::with_capacity(cubic_term_count(x.len()));
    for i in 0..=x.len() {
        for j in 0..=i {
            terms.extend((0..=j).map(|k| factor(i) * factor(j) * factor(k)));
        }
    }
    terms
}

pub fn cubic_term_count(variables: usize) -> usize {
    (variables + 1) * (variables + 2) * (variables + 3) / 6
}

fn value(coefficients: &[f64], x: f64) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, coefficient| sum * x + coefficient)
}

/// In ascending order, the roots in `[-limit, limit]` and the turning points, where double roots hide.
///
/// The polynomial is monotone between the roots of its derivative, so bisection there misses no simple root.
pub fn roots_and_turns(coefficients: &[f64], limit: f64) -> Vec<f64> {
    if coefficients.len() < 2 {
        return Vec::new();
    }
    let derivative: Vec<f64> = coefficients.iter().enumerate().skip(1).map(|(i, c)| i as f64 * c).collect();
    let turns = roots_and_turns(&derivative, limit);
    let mut points = Vec::new();
    let mut low = -limit;
    for &high in turns.iter().chain([&limit]) {
        let (at_low, at_high) = (value(coefficients, low), value(coefficients, high));
        if (at_low < 0.0) != (at_high < 0.0) {
            points.push(bisect(low, high, |x| (value(coefficients, x) < 0.0) == (at_low < 0.0)));
        }
        points.extend((high < limit).then_some(high));
        low = high;
    }
    points
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_simple_and_double_roots() {
        let quartic = [-3.0, 0.5, 0.5, 40.0].iter().fold(vec![1.0], |p, root| multiply(&p, &[-root, 1.0]));
        let points = roots_and_turns(&quartic, 1e6);
        for root in [-3.0, 0.5, 40.0] {
            assert!(points.iter().any(|x| (x - root).abs() < 1e-10), "{root} not in {points:?}");
        }
    }
}
