//! Arithmetic on a long table, a few thousand rows at a time, so that its intermediate results never leave the
//! processor's cache.

use rayon::prelude::*;

use super::{Evaluator, Expr};
use crate::error::Result;
use crate::table::{CHUNK, Column, Table};

const TILE: usize = 4096;

impl Expr {
    /// Whether the table is long, this has several operations, and each row's result needs that row's numbers alone.
    pub(super) fn is_worth_tiling(&self, table: &Table) -> bool {
        if table.rows() <= CHUNK {
            return false;
        }
        let (mut operations, mut is_plain) = (0, true);
        self.walk(&mut |expr| match expr {
            Self::Column(name) => is_plain &= table.columns().get(name).and_then(Column::numbers).is_some(),
            Self::Text(_) | Self::Shift(..) | Self::Aggregate(_) => is_plain = false,
            Self::Number(_) | Self::Missing => {}
            _ => operations += 1,
        });
        is_plain && operations > 1
    }

    /// Its column, and how many values became undefined.
    pub(super) fn by_tiles(&self, table: &Table) -> Result<(Column, usize)> {
        let inputs = table.select(&self.columns().into_iter().cloned().collect::<Vec<_>>())?;
        let tile = |(number, values): (usize, &mut [f64])| {
            let mut tile = Table::with_rows(values.len());
            for (name, column) in inputs.columns() {
                tile.set(name, column.slice(number * TILE, values.len()));
            }
            let evaluator = Evaluator::new(&tile);
            let column = evaluator.column(self)?;
            values.copy_from_slice(column.numbers().map_or(&[], |numbers| numbers));
            Ok((matches!(column, Column::Integer(_)), evaluator.undefined()))
        };
        let mut values = vec![0.0; table.rows()];
        let tiles: Vec<(bool, usize)> =
            values.par_chunks_mut(TILE).enumerate().map(tile).collect::<Result<_>>()?;
        let typed =
            if tiles.iter().all(|(is_whole, _)| *is_whole) { Column::Integer } else { Column::Number };
        Ok((typed(values.into()), tiles.iter().map(|(_, undefined)| undefined).sum()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_table_gives_what_its_short_parts_give() {
        let rows = 0..CHUNK as u32 + 5000;
        let x = Column::number(
            rows.clone().map(|row| if row % 13 == 0 { f64::NAN } else { f64::from(row % 7) - 1.5 }),
        );
        let table = Table::from_columns([("x", x), ("n", Column::integer(rows.clone().map(f64::from)))]);
        let parts = [0..20_000, 20_000..rows.end].map(|part| table.take(&Vec::from_iter(part)));
        for text in [
            "log(x) / (n % 3)",
            "if(x > 0, log(x), n * n)",
            "n * n + 1",
            "n * n * n * n",
            "x > 0 or not n in [2, 3]",
            "1 + 2 * 3",
        ] {
            let expr = Expr::parse(text).unwrap();
            assert!(expr.is_worth_tiling(&table) && !expr.is_worth_tiling(&parts[0]));
            let [whole, first, second] = [&table, &parts[0], &parts[1]].map(Evaluator::new);
            let [column, one, other] =
                [&whole, &first, &second].map(|evaluator| evaluator.column(&expr).unwrap());
            let expected = Column::concat(&[(Some(&one), one.len()), (Some(&other), other.len())]).unwrap();
            assert_eq!(
                (column.digest(), whole.undefined()),
                (expected.digest(), first.undefined() + second.undefined()),
                "{text}"
            );
        }
    }
}
