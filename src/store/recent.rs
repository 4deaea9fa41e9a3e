//! The large columns that this process has lately stored or read, so that the next stage finds them in memory.

use std::sync::{Mutex, PoisonError};

use indexmap::IndexMap;

use crate::table::Column;

pub const USUAL_BYTES: u64 = 1 << 30;

pub struct Recent {
    most_bytes: u64,
    /// By the digest of their values, with the latest last, and their size together.
    held: Mutex<(IndexMap<String, Column>, u64)>,
}

fn bytes(column: &Column) -> u64 {
    8 * column.len() as u64
}

impl Recent {
    pub fn new(most_bytes: u64) -> Self {
        Self { most_bytes, held: Mutex::default() }
    }

    pub fn get(&self, digest: &str) -> Option<Column> {
        let (columns, _) = &mut *self.held.lock().unwrap_or_else(PoisonError::into_inner);
        let column = columns.shift_remove(digest)?;
        columns.insert(digest.to_owned(), column.clone());
        Some(column)
    }

    pub fn remove(&self, digest: &str) {
        let (columns, total) = &mut *self.held.lock().unwrap_or_else(PoisonError::into_inner);
        *total -= columns.shift_remove(digest).as_ref().map_or(0, bytes);
    }

    pub fn add(&self, digest: &str, column: &Column) {
        let (columns, total) = &mut *self.held.lock().unwrap_or_else(PoisonError::into_inner);
        *total += bytes(column);
        *total -= columns.shift_remove(digest).as_ref().map_or(0, bytes);
        columns.insert(digest.to_owned(), column.clone());
        while *total > self.most_bytes
            && let Some((_, oldest)) = columns.shift_remove_index(0)
        {
            *total -= bytes(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_column_that_was_used_longest_ago_gives_way() {
        let (recent, column) = (Recent::new(16), Column::number([1.0]));
        ["a", "b", "b"].into_iter().for_each(|digest| recent.add(digest, &column));
        recent.get("a");
        recent.add("c", &column);
        assert_eq!(["a", "b", "c"].map(|digest| recent.get(digest).is_some()), [true, false, true]);
    }
}
