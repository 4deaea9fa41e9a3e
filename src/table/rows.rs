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
        const TASKS_PER_BATCH: usize = 32;
        let run = |task: &usize| {
            let mut rows = Vec::new();
            for unit in task * UNITS_PER_TASK..units.min((task + 1) * UNITS_PER_TASK) {
                rows_of(unit, &mut rows);
            }
            (0..WIDTH).map(|j| rows.iter().map(|row| row[j]).collect()).collect()
        };
        let (tasks, mut columns) = (units.div_ceil(UNITS_PER_TASK), vec![Vec::<f64>::new(); WIDTH]);
        // Batches keep the rows that wait to be turned into columns small beside the table.
        for batch in (0..tasks).collect::<Vec<_>>().chunks(TASKS_PER_BATCH) {
            let parts: Vec<Vec<Vec<f64>>> = batch.par_iter().map(run).collect();
            columns.par_iter_mut().enumerate().for_each(|(j, column)| {
                // The first batch tells about how long the table will be, so that it need not move as it grows.
                if batch[0] == 0 {
                    let rows: usize = parts.iter().map(|part| part[j].len()).sum();
                    column.reserve(rows * tasks / batch.len() * 21 / 20);
                }
                parts.iter().for_each(|part| column.extend_from_slice(&part[j]));
            });
        }
        let typed = |(values, name): (Vec<f64>, &&str)| {
            if whole.contains(name) { Column::integer(values) } else { Column::number(values) }
        };
        let columns: Vec<Column> = columns.into_par_iter().zip(&names[..]).map(typed).collect();
        Self::from_columns(names.iter().copied().zip(columns))
    }
}
