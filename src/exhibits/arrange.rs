//! The rows and columns of a table, arranged for print.

use indexmap::IndexMap;

use crate::error::{Error, Result, fail};
use crate::table::{Column, Groups, Table};

const MAX_HEADINGS: usize = 40;

/// Smallest first and missing last. Equal rows keep their order.
pub fn sort(keys: &Column, rows: &mut [u32]) {
    let ranks = Groups::of_column(keys).of_row;
    rows.sort_by_key(|&row| (keys.is_missing(row as usize), ranks[row as usize]));
}

/// Those of `rows` whose name is in `order`, in that order.
pub fn in_order(names: &Column, rows: &[u32], order: &[String]) -> Result<Vec<u32>> {
    let mut named: IndexMap<String, Vec<u32>> = IndexMap::new();
    rows.iter().for_each(|&row| named.entry(names.cell(row as usize).to_string()).or_default().push(row));
    let find =
        |name: &String| named.get(name).cloned().ok_or_else(|| Error::unknown("row", name, named.keys()));
    Ok(order.iter().map(find).collect::<Result<Vec<_>>>()?.concat())
}

/// `rows` of `table`, with its last column spread under the values of `headings`. Rows keep the order in which they
/// first appear in `rows`, and headings that in the table.
pub fn spread(table: &Table, headings: &Column, rows: &[u32]) -> Result<Table> {
    let names: Vec<String> = table.names().cloned().collect();
    let (values, keys) = (&table.columns()[names.len() - 1], &names[..names.len() - 1]);
    let groups = Groups::by(table, keys)?;
    let mut first_rows: IndexMap<u32, u32> = IndexMap::new();
    for &row in rows {
        first_rows.entry(groups.of_row[row as usize]).or_insert(row);
    }
    let mut as_written = rows.to_vec();
    as_written.sort_unstable();
    let mut cells: IndexMap<String, Vec<u32>> = IndexMap::new();
    for row in as_written {
        let heading = match headings.is_missing(row as usize) {
            true => "missing".to_owned(),
            false => headings.cell(row as usize).to_string(),
        };
        if keys.contains(&heading) {
            fail!("`{heading}` would head two columns"; "give the one in `columns` another heading");
        }
        if cells.len() == MAX_HEADINGS && !cells.contains_key(&heading) {
            fail!("this table would have more than {MAX_HEADINGS} columns"; "choose some with `where`");
        }
        let place = first_rows.get_index_of(&groups.of_row[row as usize]).unwrap_or_default();
        let column = cells.entry(heading.clone()).or_insert_with(|| vec![u32::MAX; first_rows.len()]);
        if std::mem::replace(&mut column[place], row) != u32::MAX {
            fail!("two rows would fill one cell, at `{}` under `{heading}`", table.columns()[0].cell(row as usize);
                "tell them apart with another of `columns`, or choose one with `where`");
        }
    }
    let mut wide = table.select(keys)?.take(&first_rows.into_values().collect::<Vec<_>>());
    cells.into_iter().for_each(|(heading, rows)| wide.set(heading, values.take(&rows)));
    Ok(wide)
}
