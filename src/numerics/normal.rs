//! The standard normal distribution, accurate in both tails.

use std::f64::consts::{PI, SQRT_2};

pub fn density(x: f64) -> f64 {
    libm::exp(-0.5 * x * x) / (2.0 * PI).sqrt()
}

pub fn cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

/// The probabilities of the intervals that ascending `cuts` make of the real line.
/// Each comes from the nearer tail, so that a remote interval stays positive.
pub fn interval_probabilities(cuts: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut previous = (f64::NEG_INFINITY, 0.0);
    cuts.chain([f64::INFINITY])
        .map(|cut| {
            let tail = cdf(-cut.abs());
            let (last_cut, last_tail) = std::mem::replace(&mut previous, (cut, tail));
            match (last_cut > 0.0, cut > 0.0) {
                (false, false) => tail - last_tail,
                (false, true) => 1.0 - tail - last_tail,
                _ => last_tail - tail,
            }
        })
        .collect()
}

/// The inverse of [`cdf`]: Abramowitz and Stegun 26.2.23 (error 4.5e-4), then Halley steps, which cube it.
pub fn quantile(p: f64) -> f64 {
    if p > 0.5 {
        return -quantile(1.0 - p);
    }
    if p <= 0.0 {
        return f64::NEG_INFINITY;
    }
    let t = (-2.0 * libm::log(p)).sqrt();
    let mut x = (2.515517 + t * (0.802853 + t * 0.010328))
        / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
        - t;
    for _ in 0..2 {
        let step = (cdf(x) - p) / density(x);
        x -= step / (1.0 + 0.5 * x * step);
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    #[test]
    fn quantiles_match_tables() {
        assert_close("97.5%", quantile(0.975), 1.959963984540054, 1e-14);
        assert_close("1e-10", quantile(1e-10), -6.361340902404056, 1e-13);
        assert_close("median", quantile(0.5), 0.0, 1e-15);
    }

    #[test]
    fn remote_intervals_keep_their_mass() {
        let masses = interval_probabilities([-10.0, 0.0, 10.0].into_iter());
        assert_close("upper tail", masses[3], 7.619853024160527e-24, 1e-36);
        assert_eq!(masses[0], masses[3]);
        assert_close("total", masses.iter().sum(), 1.0, 1e-15);
    }
}
