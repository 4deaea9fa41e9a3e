//! Tail areas of the t, F and chi-squared distributions. Each is NaN where it is undefined.

use statrs::function::beta::checked_beta_reg;
use statrs::function::gamma::checked_gamma_ur;

use super::bisection::bisect;
use super::normal;

/// P(F > x).
pub fn f_tail(x: f64, df1: f64, df2: f64) -> f64 {
    if (x + df1 + df2).is_nan() || df1 <= 0.0 || df2 <= 0.0 {
        return f64::NAN;
    }
    if df1.min(df2) > 5000.0 {
        // The continued fraction needs too many terms here, and Paulson's (1942) approximation is good to 1e-5.
        let (a, b, root) = (2.0 / (9.0 * df1), 2.0 / (9.0 * df2), libm::cbrt(x));
        return normal::cdf(((1.0 - a) - (1.0 - b) * root) / (a + b * root * root).sqrt());
    }
    checked_beta_reg(df2 / 2.0, df1 / 2.0, df2 / (df2 + df1 * x.max(0.0))).unwrap_or(f64::NAN)
}

/// P(chi-squared > x).
pub fn chi_squared_tail(x: f64, df: f64) -> f64 {
    if x <= 0.0 && df > 0.0 { 1.0 } else { checked_gamma_ur(df / 2.0, x / 2.0).unwrap_or(f64::NAN) }
}

/// The x that a chi-squared variable stays below with chance `p`.
pub fn chi_squared_quantile(p: f64, df: f64) -> f64 {
    bisect(0.0, 3.0 * df + 200.0, |x| chi_squared_tail(x, df) > 1.0 - p)
}

/// P(|t| > |x|). With no degrees of freedom given, the distribution is normal.
pub fn two_sided_p(x: f64, df: Option<f64>) -> f64 {
    df.map_or_else(|| 2.0 * normal::cdf(-x.abs()), |df| f_tail(x * x, 1.0, df))
}

/// The x for which [`two_sided_p`] is 5%.
pub fn critical_value(df: Option<f64>) -> f64 {
    let z = normal::quantile(0.975);
    match df {
        None => z,
        // Abramowitz and Stegun 26.7.5; the next term is below 3e-12.
        Some(df) if df > 1e4 => {
            z + (z.powi(3) + z) / (4.0 * df)
                + (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / (96.0 * df * df)
        }
        Some(df) if df >= 1.0 => bisect(z, 13.0, |x| two_sided_p(x, Some(df)) > 0.05),
        Some(_) => f64::NAN,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    /// From SciPy 1.17.1.
    #[test]
    fn tails_and_critical_values_match_scipy() {
        for (df, expected) in [
            (1.0, 12.706204736174694),
            (8.0, 2.306004135204166),
            (9999.0, 1.960201263621357),
            (10000000.0, 1.959964221767205),
            (1000000000.0, 1.959963986912325),
        ] {
            assert_close(df, critical_value(Some(df)), expected, 1e-9);
        }
        for (x, df1, df2, expected) in [
            (3.1, 2.0, 20.0, 0.06718727751094775),
            (40.0, 1.0, 6000000.0, 2.539806280833892e-10),
            (1.01, 4900.0, 5000000.0, 0.30860439092831377),
            (1.001, 1000000.0, 5000000.0, 0.259272284720312),
        ] {
            assert_close(df1, f_tail(x, df1, df2), expected, 1e-5 * expected);
        }
        assert_close("chi-squared", chi_squared_tail(31.38, 25.0), 0.1767428762135494, 1e-10);
        assert_close("its quantile", chi_squared_quantile(0.95, 30.0), 43.77297182574219, 1e-8);
    }
}
