//! Sample moments of values that are all present. Each is NaN where it is undefined.

pub fn mean(values: &[f64]) -> f64 {
    // The second pass removes the first one's rounding, so that a constant has exactly no variance.
    let n = values.len() as f64;
    let rough = values.iter().sum::<f64>() / n;
    rough + values.iter().map(|x| x - rough).sum::<f64>() / n
}

/// With divisor n - 1.
pub fn variance(values: &[f64]) -> f64 {
    covariance(values, values)
}

pub fn sd(values: &[f64]) -> f64 {
    variance(values).sqrt()
}

/// With divisor n - 1.
pub fn covariance(x: &[f64], y: &[f64]) -> f64 {
    if x.len() < 2 {
        return f64::NAN;
    }
    let (mean_x, mean_y) = (mean(x), mean(y));
    x.iter().zip(y).map(|(x, y)| (x - mean_x) * (y - mean_y)).sum::<f64>() / (x.len() - 1) as f64
}

pub fn correlation(x: &[f64], y: &[f64]) -> f64 {
    covariance(x, y) / (sd(x) * sd(y))
}

/// Skewness and kurtosis from moments with divisor n, as in Stata: a normal has 0 and 3.
pub fn shape(values: &[f64]) -> (f64, f64) {
    let (centre, n) = (mean(values), values.len() as f64);
    let (mut m2, mut m3, mut m4) = (0.0, 0.0, 0.0);
    for d in values.iter().map(|x| x - centre) {
        m2 += d * d / n;
        m3 += d * d * d / n;
        m4 += d * d * d * d / n;
    }
    (m3 / (m2 * m2.sqrt()), m4 / (m2 * m2))
}

/// A running weighted mean and standard deviation of a distribution.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weighted {
    pub mass: f64,
    pub total: f64,
    squares: f64,
}

impl Weighted {
    pub fn add(&mut self, x: f64, weight: f64) {
        self.mass += weight;
        self.total += weight * x;
        self.squares += weight * x * x;
    }

    pub fn mean(&self) -> f64 {
        self.total / self.mass
    }

    pub fn sd(&self) -> f64 {
        let variance = self.squares / self.mass - self.mean() * self.mean();
        if variance < 0.0 { 0.0 } else { variance.sqrt() }
    }
}
