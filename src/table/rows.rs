//! Tables that are made up row by row, in parallel.

use rayon::prelude::*;

use super::{Column, Table};

impl Table {
    /// The rows that `rows_of` adds for each of `0..units`, in that order. The columns in `whole` are integers.
    pub fn generate<const WIDTH: usize>(
        names: &[&str; WIDTH],
        whole: &[&str],
        units: usize,
        rows_of: impl Fn(usize, &mut Vec<[f64; WIDTH]>) + Sync,
    ) -> Self {
        const UNITS_PER_TASK: usize = 512;
        let mut columns = vec![Vec::new(); WIDTH];
        // Batches keep the rows that wait to be turned into columns small beside the table.
        for batch in (0..units.div_ceil(UNITS_PER_TASK)).collect::<Vec<_>>().chunks(32) {
            let run = |task: &usize| {
                let mut rows = Vec::new();
                for unit in task * UNITS_PER_TASK..units.min((task + 1) * UNITS_PER_TASK) {
                    rows_of(unit, &mut rows);
                }
                rows
            };
            let rows: Vec<Vec<[f64; WIDTH]>> = batch.par_iter().map(run).collect();
            columns
                .par_iter_mut()
                .enumerate()
                .for_each(|(j, column)| column.extend(rows.iter().flatten().map(|row| row[j])));
        }
        let typed = |(values, name): (Vec<f64>, &&str)| {
            if whole.contains(name) { Column::integer(values) } else { Column::number(values) }
        };
        let columns: Vec<Column> = columns.into_par_iter().zip(&names[..]).map(typed).collect();
        Self::from_columns(names.iter().copied().zip(columns))
    }
}
