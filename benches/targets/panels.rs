//! Seeded panels for the benchmarks, as Parquet with Snappy compression.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

#[derive(Clone, Copy)]
pub enum Panel {
    /// So many firms in 50 sectors, each seen for 6.5 of 16 years on average, with `y`, `x1`, `x2` and `x3`.
    Unbalanced(i64),
    /// 10,000 firms over 19 years, with the autoregressions `y` and `x1`.
    Dynamic,
}

impl Panel {
    pub fn write(self, path: &Path) {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut uniform = || (random.next_u64() >> 11) as f64 / (1u64 << 53) as f64;
        let (mut keys, mut values): ([Vec<i64>; 3], [Vec<f64>; 4]) = Default::default();
        for firm in 0..if let Self::Unbalanced(firms) = self { firms } else { 10_000 } {
            let (years, persistence) =
                if let Self::Dynamic = self { (19, 0.6) } else { (1 + (12.0 * uniform()) as i64, 0.0) };
            let (first, effect) = (1999 + ((17 - years).max(0) as f64 * uniform()) as i64, uniform());
            let (mut y, mut x) = (0.0, [0.0; 3]);
            for year in first..first + years {
                x = x.map(|before| persistence * before + effect + 2.0 * uniform() - 1.5);
                y = persistence * y + x[0] - 0.5 * x[1]
                    + 0.2 * x[2]
                    + effect
                    + (firm % 50 * year % 7) as f64 / 7.0
                    + 3.0 * (uniform() + uniform() + uniform() - 1.8);
                keys.iter_mut().zip([firm, year, firm % 50]).for_each(|(column, key)| column.push(key));
                values.iter_mut().zip([y, x[0], x[1], x[2]]).for_each(|(column, value)| column.push(value));
            }
        }
        let keys = keys.map(|column| Arc::new(Int64Array::from(column)) as ArrayRef);
        let values = values.map(|column| Arc::new(Float64Array::from(column)) as ArrayRef);
        let names = ["firm", "year", "sector", "y", "x1", "x2", "x3"];
        let batch =
            RecordBatch::try_from_iter(names.into_iter().zip(keys.into_iter().chain(values))).unwrap();
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let mut writer =
            ArrowWriter::try_new(File::create(path).unwrap(), batch.schema(), Some(properties)).unwrap();
        writer.write(&batch).unwrap();
        writer.close().unwrap();
    }
}
