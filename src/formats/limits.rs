//! How large a data file may be. Each limit is checked before the memory that it guards is taken.

use crate::error::{Result, counted, fail};

/// Of a file, and of what a compressed one unpacks to.
pub const MAX_BYTES: u64 = 32 << 30;
const MAX_COLUMNS: usize = 120_000;
/// Rows are numbered in 32 bits.
const MAX_ROWS: u64 = 2_000_000_000;
const MAX_CELLS: u64 = 4_000_000_000;

/// `verb` is "has" or "unpacks to".
pub fn check_bytes(bytes: u64, verb: &str) -> Result<()> {
    if bytes > MAX_BYTES {
        fail!("it {verb} more than {} GiB, which is the limit", MAX_BYTES >> 30;
            "split it by year and read the parts with a glob, or save fewer columns");
    }
    Ok(())
}

pub fn check_columns(columns: usize) -> Result<()> {
    if columns > MAX_COLUMNS {
        fail!("it has more than {}, which is the limit", counted(MAX_COLUMNS, "column");
            "save fewer columns; in a text file, check that its lines end");
    }
    Ok(())
}

/// `columns` counts those that are loaded.
pub fn check_table(rows: u64, columns: usize) -> Result<()> {
    if rows > MAX_ROWS || rows.saturating_mul(columns as u64) > MAX_CELLS {
        let [most_rows, most_cells] =
            [(MAX_ROWS, "row"), (MAX_CELLS, "cell")].map(|(most, noun)| counted(most as usize, noun));
        fail!("it has {} of {}, and the limit is {most_rows} or {most_cells}", counted(rows as usize, "row"), counted(columns, "column");
            "list the columns that you need under `columns`; if it cannot be so large, it is damaged");
    }
    Ok(())
}
