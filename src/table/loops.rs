//! Loops over rows, on all threads once there are enough rows to share.

use std::ops::Range;

use rayon::prelude::*;

/// Rows per task in parallel loops. It is fixed, so that sums do not depend on the number of threads.
pub const CHUNK: usize = 1 << 15;
/// Rows that are made at a time. They stay in the nearest cache, and their loop can use vector registers.
pub const BLOCK: usize = 256;

/// A value for each row, which `fill` writes over the default for up to [`BLOCK`] rows at a time.
pub fn by_blocks<T: Copy + Default + Send>(
    rows: usize,
    fill: &(dyn Fn(Range<usize>, &mut [T]) + Sync),
) -> Vec<T> {
    let fill_from = |start: usize, values: &mut [T]| fill(start..start + values.len(), values);
    if rows <= CHUNK {
        let mut values = vec![T::default(); rows];
        values.chunks_mut(BLOCK).enumerate().for_each(|(block, values)| fill_from(block * BLOCK, values));
        return values;
    }
    // Collecting arrays spares the pass that would first fill the result with zeros, on one thread.
    let block = |block: usize| {
        let mut values = [T::default(); BLOCK];
        fill_from(block * BLOCK, &mut values[..BLOCK.min(rows - block * BLOCK)]);
        values
    };
    let blocks = (0..rows.div_ceil(BLOCK)).into_par_iter().with_min_len(CHUNK / BLOCK).map(block);
    let mut values = blocks.collect::<Vec<_>>().into_flattened();
    values.truncate(rows);
    values
}

pub fn per_row<T: Copy + Default + Send>(rows: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
    by_blocks(rows, &|rows, values| values.iter_mut().zip(rows).for_each(|(own, row)| *own = value(row)))
}

/// The values at `rows`, and `missing` for a row past the end.
pub fn gather<T: Copy + Default + Send + Sync>(values: &[T], rows: &[u32], missing: T) -> Vec<T> {
    by_blocks(rows.len(), &|places, gathered| {
        for (own, &row) in gathered.iter_mut().zip(&rows[places]) {
            *own = values.get(row as usize).copied().unwrap_or(missing);
        }
    })
}

/// What `summary` gives for each range of [`CHUNK`] rows, in order.
pub fn per_chunk<T: Send>(rows: usize, summary: &(dyn Fn(Range<usize>) -> T + Sync)) -> Vec<T> {
    let chunk = |chunk: usize| summary(chunk * CHUNK..rows.min((chunk + 1) * CHUNK));
    if rows <= CHUNK {
        vec![chunk(0)]
    } else {
        (0..rows.div_ceil(CHUNK)).into_par_iter().map(chunk).collect()
    }
}

pub fn count_where(rows: usize, holds: impl Fn(usize) -> bool + Sync) -> usize {
    per_chunk(rows, &|rows| rows.filter(|&row| holds(row)).count()).into_iter().sum()
}

pub fn rows_where(rows: usize, holds: impl Fn(usize) -> bool + Sync) -> Vec<u32> {
    // Every row is written and only some are kept, so there is no branch to mispredict.
    let found = per_chunk(rows, &|rows| {
        let (mut found, mut count) = (vec![0; rows.len()], 0);
        for row in rows {
            found[count] = row as u32;
            count += usize::from(holds(row));
        }
        found.truncate(count);
        found
    });
    found.concat()
}

/// Whether `holds` is true of any value. Whole blocks are tested at a time, so that vector registers can do it.
pub fn any_value(values: &[f64], holds: impl Fn(f64) -> bool + Sync) -> bool {
    let any_in =
        |values: &[f64]| values.chunks(BLOCK).any(|block| block.iter().fold(false, |any, &x| any | holds(x)));
    let any_in: &(dyn Fn(&[f64]) -> bool + Sync) = &any_in;
    if values.len() <= CHUNK { any_in(values) } else { values.par_chunks(CHUNK).any(any_in) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parallel_loops_equal_plain_ones_at_every_boundary() {
        for rows in [0, 1, BLOCK, BLOCK + 1, CHUNK, CHUNK + 1, 3 * CHUNK - 7] {
            let values: Vec<f64> = (0..rows).map(|row| row as f64).collect();
            assert_eq!(per_row(rows, |row| row as f64), values);
            let thirds: Vec<u32> = (0..rows as u32).step_by(3).collect();
            assert_eq!(rows_where(rows, |row| row % 3 == 0), thirds);
            assert_eq!(count_where(rows, |row| row % 3 == 0), thirds.len());
            let backwards: Vec<u32> = (0..=rows as u32).rev().collect();
            let expected: Vec<f64> = [-1.0].into_iter().chain(values.iter().rev().copied()).collect();
            assert_eq!(gather(&values, &backwards, -1.0), expected);
            assert_eq!(any_value(&values, |x| x + 1.0 == rows as f64), rows > 0);
            assert!(!any_value(&values, f64::is_nan));
        }
    }
}
