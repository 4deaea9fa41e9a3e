//! Random streams that depend on a seed and a replicate number, never on threads; and Halton points.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

#[derive(Clone, Copy, Debug)]
pub struct Seed([u8; 32]);

impl Seed {
    /// `purpose` keeps apart the streams of different uses of the same seeds.
    pub fn new(study: u64, stage: u64, purpose: &str) -> Self {
        Self(*blake3::hash(format!("{study} {stage} {purpose}").as_bytes()).as_bytes())
    }

    /// The stream of one replicate or firm.
    pub fn stream(&self, replicate: usize) -> Stream {
        let mut generator = ChaCha8Rng::from_seed(self.0);
        generator.set_stream(replicate as u64);
        Stream { generator, spare: None }
    }
}

pub struct Stream {
    generator: ChaCha8Rng,
    spare: Option<f64>,
}

impl Stream {
    /// Strictly between 0 and 1.
    pub fn uniform(&mut self) -> f64 {
        ((self.generator.next_u64() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// One of `0..n`, with a bias below n / 2^64.
    pub fn below(&mut self, n: usize) -> usize {
        ((u128::from(self.generator.next_u64()) * n as u128) >> 64) as usize
    }

    /// A standard normal, by Marsaglia's polar method.
    pub fn normal(&mut self) -> f64 {
        if let Some(spare) = self.spare.take() {
            return spare;
        }
        loop {
            let (u, v) = (2.0 * self.uniform() - 1.0, 2.0 * self.uniform() - 1.0);
            let radius = u * u + v * v;
            if radius < 1.0 {
                let scale = (-2.0 * libm::log(radius) / radius).sqrt();
                self.spare = Some(v * scale);
                return u * scale;
            }
        }
    }

    /// How often each of `n` units comes up in `n` draws with replacement.
    pub fn resample(&mut self, n: usize) -> Vec<u8> {
        let mut times = vec![0u8; n];
        for _ in 0..n {
            let unit = &mut times[self.below(n)];
            *unit = unit.saturating_add(1);
        }
        times
    }
}

/// One coordinate of a Halton point: the digits of `index` in a prime `base`, mirrored about the point.
pub fn halton(mut index: u32, base: u32) -> f64 {
    let (mut value, mut place) = (0.0, 1.0);
    while index > 0 {
        place /= f64::from(base);
        value += place * f64::from(index % base);
        index /= base;
    }
    value
}

/// The Halton point `index`, counted from 0, inside a box. A longer sequence starts with every shorter one.
pub fn halton_point(index: usize, bounds: &[(f64, f64)]) -> Vec<f64> {
    let primes = (2..).filter(|n: &u32| (2..*n).all(|divisor| !n.is_multiple_of(divisor)));
    let place =
        |(&(low, high), base): (&(f64, f64), u32)| low + (high - low) * halton(index as u32 + 1, base);
    bounds.iter().zip(primes).map(place).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::{assert_close, summary};

    #[test]
    fn halton_points_mirror_their_digits() {
        // 5 is 101 in base 2, 12 in base 3 and 10 in base 5.
        let point = halton_point(4, &[(0.0, 8.0), (1.0, 10.0), (0.0, 25.0)]);
        point
            .iter()
            .zip([5.0, 8.0, 1.0])
            .for_each(|(&x, expected)| assert_close("place", x, expected, 1e-14));
    }

    #[test]
    fn normals_have_normal_moments() {
        let mut stream = Seed::new(1, 0, "test").stream(0);
        let draws: Vec<f64> = (0..400_000).map(|_| stream.normal()).collect();
        // Four standard errors each.
        assert_close("mean", summary::mean(&draws), 0.0, 0.0064);
        assert_close("sd", summary::sd(&draws), 1.0, 0.0045);
        assert_close("kurtosis", summary::shape(&draws).1, 3.0, 0.031);
    }
}
