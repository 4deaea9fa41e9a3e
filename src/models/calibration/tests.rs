//! Small models whose estimates, errors and tests are known in closed form.

use super::*;
use crate::models::{About, Domain, Parameter, Sampling};
use crate::numerics::random::Seed;
use crate::numerics::{assert_close, summary};
use crate::table::Table;

impl Method {
    fn local(search: Search, max_iterations: u64) -> Self {
        Self {
            search,
            max_iterations,
            is_efficient: false,
            tolerance: None,
            draws: 0,
            searches: 1,
            validation: 0,
            simulations: 0,
            steps: Vec::new(),
        }
    }
}

impl Problem<'_> {
    /// One local search from the starting values.
    pub fn solve(&self, search: Search, max_iterations: u64) -> Result<Calibration> {
        self.estimate(&Method::local(search, max_iterations), &self.model)
    }
}

/// Three moments of two parameters, each with simulation noise of this standard deviation.
struct Toy(fn(f64, f64) -> [f64; 3], f64);

const MOMENTS: &[(&str, &str)] = &[("m1", ""), ("m2", ""), ("m3", "")];

impl Model for Toy {
    fn about(&self) -> About {
        const REAL: Domain = Domain::Open(1.5, f64::NEG_INFINITY, f64::INFINITY);
        About {
            name: "toy",
            summary: "",
            parameters: &[
                Parameter { name: "a", meaning: "", domain: REAL },
                Parameter { name: "b", meaning: "", domain: REAL },
            ],
            moments: MOMENTS,
            headline: &[],
            tables: &[],
            panel_columns: &[],
        }
    }
    fn solve(&self, economy: &Economy, _: Detail) -> Result<Solution> {
        let mut stream = economy.draws().stream(0);
        let moments = self.0(economy.number("a"), economy.number("b")).map(|m| m + self.1 * stream.normal());
        Ok(Solution {
            moments: MOMENTS.iter().map(|moment| moment.0).zip(moments).collect(),
            ..Solution::default()
        })
    }
    fn simulate(&self, _: &Economy, _: &Sampling) -> Result<(Table, Solution)> {
        fail!("a toy has no firms"; "use a model")
    }
    fn is_random(&self) -> bool {
        self.1 > 0.0
    }
}

fn estimate(
    toy: &Toy,
    seed: u32,
    targets: [f64; 3],
    covariance: Option<&Matrix>,
    method: &Method,
) -> Calibration {
    let mut start = Economy::new(toy, toy.default_process().unwrap());
    start.seed = seed;
    let targets = MOMENTS.iter().zip(targets).map(|(moment, value)| Target {
        moment: moment.0.into(),
        value,
        weight: 1.0,
    });
    let free = ["a", "b"].map(|name| (name.to_owned(), (-3.0, 3.0))).into();
    let problem = Problem {
        model: toy,
        start: &start,
        free,
        targets: targets.collect(),
        covariance: covariance.cloned(),
    };
    problem.estimate(method, &problem.model).unwrap()
}

fn linear(a: f64, b: f64) -> [f64; 3] {
    [a, b, a + 2.0 * b]
}

fn covariance() -> Matrix {
    Matrix::from_row_slice(3, 3, &[4.0, 1.0, -1.0, 1.0, 2.0, 0.5, -1.0, 0.5, 1.0]) * 1e-3
}

#[test]
fn efficient_weights_give_generalised_least_squares() {
    let (targets, slopes) = ([0.5, 1.0, 2.6], Matrix::from_row_slice(3, 2, &[1.0, 0.0, 0.0, 1.0, 1.0, 2.0]));
    let (weights, y) = (covariance().try_inverse().unwrap(), Matrix::from_column_slice(3, 1, &targets));
    let variance = (slopes.transpose() * &weights * &slopes).try_inverse().unwrap();
    let expected = &variance * slopes.transpose() * &weights * &y;
    let gaps = y - &slopes * &expected;
    let hansen = (gaps.transpose() * weights * gaps)[0];
    for search in [Search::GaussNewton, Search::NelderMead, Search::Auxiliary] {
        let method = Method { is_efficient: true, draws: 30, searches: 3, ..Method::local(search, 2000) };
        let fit = estimate(&Toy(linear, 0.0), 0, targets, Some(&covariance()), &method);
        for j in 0..2 {
            assert_close("estimate", fit.minimum.point[j], expected[j], 1e-4);
            assert_close("error", fit.inference.std_errors()[j], variance[(j, j)].sqrt(), 1e-9);
        }
        assert_close("objective", fit.minimum.cost, hansen, 1e-5);
        assert_close("J", fit.inference.overidentification[0], hansen, 1e-8);
    }
}

/// Without the simulation term, the errors here would be a third too small.
#[test]
fn errors_and_the_test_have_their_stated_size_under_both_kinds_of_noise() {
    const TRIALS: usize = 1000;
    let (toy, lower) = (Toy(linear, 0.06), covariance().cholesky().unwrap().l());
    let method = Method { simulations: 100, ..Method::local(Search::GaussNewton, 50) };
    let trial = |trial: usize| {
        let mut stream = Seed::new(1, 0, "targets").stream(trial);
        let noise = &lower * Matrix::from_fn(3, 1, |_, _| stream.normal());
        let targets = std::array::from_fn(|i| linear(0.5, 1.0)[i] + noise[i]);
        let fit = estimate(&toy, 1000 * trial as u32, targets, Some(&covariance()), &method);
        let [statistic, _, p] = fit.inference.overidentification;
        (
            (fit.minimum.point[1] - 1.0) / fit.inference.std_errors()[1],
            (statistic, f64::from(u8::from(p < 0.05))),
        )
    };
    let (scores, (statistics, rejections)): (Vec<f64>, (Vec<f64>, Vec<f64>)) = (0..TRIALS).map(trial).unzip();
    // Each within three standard errors.
    assert_close("sd of t", summary::sd(&scores), 1.0, 0.07);
    assert_close("mean of J", summary::mean(&statistics), 1.0, 0.14);
    assert_close("size", summary::mean(&rejections), 0.05, 0.021);
}

#[test]
fn halton_starts_escape_a_local_minimum() {
    // The first moment has a root near either of a = 1 and a = -1, and the third prefers the second.
    let toy = Toy(|a, b| [a * a, b, 0.1 * a], 0.0);
    let local = Method::local(Search::NelderMead, 2000);
    assert!(estimate(&toy, 0, [1.0, 0.5, -0.1], None, &local).minimum.point[0] > 0.9);
    let fit = estimate(&toy, 0, [1.0, 0.5, -0.1], None, &Method { draws: 100, searches: 6, ..local });
    assert_close("a", fit.minimum.point[0], -1.0, 1e-4);
    assert!(fit.searches.iter().any(|search| search.point[0] > 0.9), "the other minimum is reported");
}

#[test]
fn the_auxiliary_model_is_exact_for_a_cubic_and_says_when_it_is_not() {
    let method = Method { draws: 200, searches: 3, validation: 50, ..Method::local(Search::Auxiliary, 100) };
    let cubic = |a: f64, b: f64| [a + 0.1 * a * b * b, b - 0.05 * a * a * a, a * b];
    let fit = estimate(&Toy(cubic, 0.0), 0, cubic(0.7, -1.2), None, &method);
    assert_close("a", fit.minimum.point[0], 0.7, 1e-5);
    assert_close("slope", fit.inference.jacobian[(0, 1)], 0.2 * 0.7 * -1.2, 1e-4);
    fit.accuracy.iter().for_each(|accuracy| assert_close("R2", accuracy.r2, 1.0, 1e-12));
    assert_eq!(fit.evaluations, 250);

    // No cubic follows a fast wave, but weights that favour nearby draws follow a slow one.
    let wavy =
        estimate(&Toy(|a, b| [a, b, 1e-3 * libm::sin(400.0 * a * b)], 0.0), 0, [0.0; 3], None, &method);
    assert!(wavy.accuracy[2].r2 < 0.3, "{}", wavy.accuracy[2].r2);
    let slow = estimate(&Toy(|a, b| [a, b, 1e-3 * libm::cos(a)], 0.0), 0, [0.0; 3], None, &method);
    // Unweighted, the best cubic leaves a root mean square error of 0.17e-3 on [-3, 3].
    assert!(slow.accuracy[2].rmse < 0.1e-3, "{}", slow.accuracy[2].rmse);
}

#[test]
fn parameters_that_mimic_each_other_are_named() {
    let method = Method::local(Search::GaussNewton, 50);
    let twins = Toy(|a, b| [a + b, 2.0 * a + 2.001 * b, a + b], 0.0);
    assert_eq!(estimate(&twins, 0, twins.0(1.0, 0.5), None, &method).inference.nearly_collinear, [0, 1]);
    assert!(
        estimate(&Toy(linear, 0.0), 0, linear(1.0, 0.5), None, &method).inference.nearly_collinear.is_empty()
    );
}
