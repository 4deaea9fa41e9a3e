//! Many logarithms at once in vector registers, each with the bits that `libm::log` gives.

use std::f64::consts::FRAC_1_SQRT_2;

use fearless_simd::{Level, dispatch};

/// ln 2 as a part that any exponent multiplies exactly, and the rest.
const LN_2: [f64; 2] = [f64::from_bits(0x3FE6_2E42_FEE0_0000), f64::from_bits(0x3DEA_39EF_3579_3C76)];
/// The minimax coefficients of s^2, s^4, .., s^14 in 2 atanh(s) / s - 2, from Sun's fdlibm.
const SERIES: [u64; 7] = [
    0x3FE5_5555_5555_5593,
    0x3FD9_9999_9997_FA04,
    0x3FD2_4924_9422_9359,
    0x3FCC_71C5_1D8E_78AF,
    0x3FC7_4664_96CB_03DE,
    0x3FC3_9A09_D078_C69F,
    0x3FC2_F112_DF3E_5244,
];

/// For a normal positive x = 2^k (1 + f), with 1 + f within a factor of the root of 2 from 1: ln(1 + f) is
/// 2 atanh(s), with s = f / (2 + f). The order of the sums decides the last bit.
#[inline(always)]
fn without_branches(x: f64) -> f64 {
    const LEAST: u64 = FRAC_1_SQRT_2.to_bits() >> 32 << 32;
    let above = x.to_bits().wrapping_sub(LEAST);
    let k = f64::from((above >> 32) as i32 >> 20);
    let f = f64::from_bits(LEAST + (above & ((1 << 52) - 1))) - 1.0;
    let (s, half_square) = (f / (2.0 + f), 0.5 * f * f);
    let (s2, c) = (s * s, |j: usize| f64::from_bits(SERIES[j]));
    let s4 = s2 * s2;
    let series = s2 * (c(0) + s4 * (c(2) + s4 * (c(4) + s4 * c(6)))) + s4 * (c(1) + s4 * (c(3) + s4 * c(5)));
    s * (half_square + series) + k * LN_2[1] - half_square + f + k * LN_2[0]
}

pub fn logarithms(values: &[f64], results: &mut [f64]) {
    let is_ordinary = |x: f64| x.is_normal() & x.is_sign_positive();
    let has_others = dispatch!(Level::new(), _simd => {
        for (result, &x) in results.iter_mut().zip(values) {
            *result = without_branches(x);
        }
        values.iter().fold(false, |any, &x| any | !is_ordinary(x))
    });
    if has_others {
        results
            .iter_mut()
            .zip(values)
            .filter(|(_, x)| !is_ordinary(**x))
            .for_each(|(result, &x)| *result = libm::log(x));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Seed;

    #[test]
    fn every_bit_is_the_scalar_functions() {
        let mut stream = Seed::new(1, 0, "logarithms").stream(0);
        let mut values = vec![
            0.0,
            -1.0,
            1.0,
            2.0,
            FRAC_1_SQRT_2,
            5e-324,
            f64::MIN_POSITIVE,
            f64::MAX,
            f64::INFINITY,
            f64::NAN,
        ];
        for _ in 0..200_000 {
            values.extend([
                f64::from_bits(stream.below(usize::MAX) as u64),
                3.0 * stream.uniform(),
                1.0 + 1e-9 * stream.normal(),
            ]);
        }
        let mut results = vec![0.0; values.len()];
        logarithms(&values, &mut results);
        for (x, result) in values.into_iter().zip(results) {
            assert!(
                result.to_bits() == libm::log(x).to_bits() || (result.is_nan() && libm::log(x).is_nan()),
                "{x:e}"
            );
        }
    }
}
