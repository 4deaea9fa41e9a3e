//! Seeded panels from a known VAR, whose identified set is in tests/reference/sign-restrictions.json.

use std::f64::consts::TAU;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use nalgebra::{Matrix3, Vector3};
use parquet::arrow::ArrowWriter;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use serde_json::Value;

/// The reference case with one lag.
pub fn truth() -> Value {
    let reference: Value =
        serde_json::from_str(include_str!("../../../tests/reference/sign-restrictions.json")).unwrap();
    reference["cases"][0].clone()
}

pub fn matrix(rows: &Value) -> Matrix3<f64> {
    Matrix3::from_fn(|i, j| rows[i][j].as_f64().unwrap())
}

#[derive(Clone, Copy)]
pub struct Design {
    /// In each replication.
    pub firms: usize,
    pub years: usize,
    pub first_replication: usize,
    pub replications: usize,
    /// Shocks from Student's t with 6 degrees of freedom, a lognormal scale for each firm, and half the firms
    /// without their first or last two years. Otherwise they are normal, and the panel is balanced.
    pub is_rough: bool,
}

struct Random(ChaCha8Rng);

impl Random {
    fn uniform(&mut self) -> f64 {
        (f64::from(self.0.next_u32()) + 0.5) / 4_294_967_296.0
    }

    fn normal(&mut self) -> f64 {
        (-2.0 * libm::log(self.uniform())).sqrt() * libm::cos(TAU * self.uniform())
    }

    /// With variance 1.
    fn student(&mut self) -> f64 {
        let chi_squared = -2.0 * libm::log(self.uniform() * self.uniform() * self.uniform());
        self.normal() * (4.0 / chi_squared).sqrt()
    }
}

impl Design {
    pub fn balanced(firms: usize, years: usize) -> Self {
        Self { firms, years, first_replication: 0, replications: 1, is_rough: false }
    }

    /// The columns are `firm`, `year`, `replication`, the variables `b`, `l` and `y`, and `s` and `k`, which follow
    /// last year's variables and move nothing.
    pub fn write(self, path: &Path) {
        const BURN_IN: usize = 12;
        let (lag, root) = (matrix(&truth()["A"][0]), matrix(&truth()["Sigma"]).cholesky().unwrap().unpack());
        let mut columns: [Vec<f64>; 8] = Default::default();
        for firm in
            self.first_replication * self.firms..(self.first_replication + self.replications) * self.firms
        {
            let mut random = Random(ChaCha8Rng::seed_from_u64(firm as u64));
            let effect = root * Vector3::from_fn(|_, _| 0.5 * random.normal());
            let (scale, absence) = (libm::exp(0.3 * random.normal() - 0.09), random.uniform());
            let seen = match absence {
                ..0.25 if self.is_rough => 2..self.years,
                0.75.. if self.is_rough => 0..self.years - 2,
                _ => 0..self.years,
            };
            let (mut y, mut s, mut k) = (Vector3::<f64>::zeros(), 0.0, 0.0);
            for year in 0..BURN_IN + seen.end {
                (s, k) = (
                    0.5 * s - 0.1 * y[0] + 0.2 * random.normal(),
                    0.7 * k + 0.3 * y[2] + 0.1 * random.normal(),
                );
                let shocks =
                    Vector3::from_fn(
                        |_, _| if self.is_rough { scale * random.student() } else { random.normal() },
                    );
                y = lag * y + root * shocks + effect.add_scalar(0.05 * (year % 3) as f64);
                if year >= BURN_IN + seen.start {
                    let row = [firm as f64, year as f64, (firm / self.firms) as f64, y[0], y[1], y[2], s, k];
                    columns.iter_mut().zip(row).for_each(|(column, x)| column.push(x));
                }
            }
        }
        let names = ["firm", "year", "replication", "b", "l", "y", "s", "k"];
        let columns = columns.map(|values| Arc::new(Float64Array::from(values)) as ArrayRef);
        let batch = RecordBatch::try_from_iter(names.into_iter().zip(columns)).unwrap();
        let mut writer = ArrowWriter::try_new(File::create(path).unwrap(), batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        writer.close().unwrap();
    }
}
