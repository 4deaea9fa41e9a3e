//! SAS data sets, .sas7bdat.

use std::ops::ControlFlow;
use std::path::Path;

use rayon::prelude::*;
use sas7bdat::{
    CellValue, Dataset, LogicalType, MojibakePolicy, StringDecodeOptions, TemporalDecodeOptions, TrimMode,
    Utf8ValidationMode,
};

use super::calendar::{DAY, spell_instant};

use super::limits::{check_columns, check_table};
use super::{ColumnType, Contents, Field, Hints, Places, Selector, Wanted, guarded, unsound};
use crate::error::{Error, Result};
use crate::table::{Cell, Column, ColumnBuilder};

const FORMAT: &str = "SAS";

fn damaged(error: sas7bdat::Error) -> Error {
    unsound(FORMAT, error)
}

fn names(data: &Dataset) -> Vec<String> {
    data.columns().iter().map(|column| column.name.clone()).collect()
}

pub fn column_names(path: &Path) -> Option<Vec<String>> {
    guarded(FORMAT, || Ok(names(&Dataset::open(path).map_err(damaged)?))).ok()
}

pub fn read(bytes: Vec<u8>, hints: Hints, select: Selector) -> Result<Contents> {
    let length = bytes.len() as u64;
    let data = guarded(FORMAT, || Dataset::from_bytes(bytes).map_err(damaged))?;
    let about = data.metadata();
    if about.page_count.saturating_mul(about.page_size.into()) > length {
        return Err(unsound(FORMAT, "it has fewer pages than its header states"));
    }
    let (names, rows) = (names(&data), about.row_count.saturating_sub(about.deleted_row_count));
    check_columns(names.len())?;
    let wanted = select(&names)?;
    check_table(rows, wanted.len())?;
    let mut positions: Vec<usize> = wanted.iter().map(|wanted| wanted.position).collect();
    positions.sort_unstable();
    positions.dedup();
    let columns = guarded(FORMAT, || columns(&data, &positions, rows))?;

    let places = Places::counting();
    let field = |wanted: &Wanted| {
        let variable = &data.columns()[wanted.position];
        let column = &columns[positions.partition_point(|&other| other < wanted.position)];
        let unit = match variable.logical_type {
            LogicalType::Date => Some(DAY),
            LogicalType::DateTime => Some(1000.0),
            _ => None,
        };
        let column = match unit.filter(|_| matches!(wanted.column_type, None | Some(ColumnType::Text))) {
            Some(unit) => column.spelled(|cell| {
                if let Cell::Number(x) = cell { spell_instant(x * unit) } else { cell.to_string() }
            }),
            None => column.clone(),
        };
        let label =
            variable.label.as_deref().map(str::trim).filter(|label| !label.is_empty()).map(str::to_owned);
        Ok(Field { label, ..Field::from_typed(&column, wanted, hints, &places)? })
    };
    let fields: Vec<Result<Field>> = wanted.par_iter().map(field).collect();
    let fields = wanted.into_iter().zip(fields).collect();
    Ok(Contents {
        format: "a SAS data set".to_owned(),
        names,
        rows: rows as usize,
        fields,
        places,
        notes: Vec::new(),
    })
}

/// The columns at `positions`, which rise. Every kind of missing value is missing, and dates are still numbers.
fn columns(data: &Dataset, positions: &[usize], rows: u64) -> Result<Vec<Column>> {
    if positions.is_empty() {
        return Ok(Vec::new());
    }
    let chosen = positions.iter().fold(data.projection(), |chosen, &position| chosen.column_idx(position));
    let projection = chosen.build().map_err(damaged)?;
    let strings = StringDecodeOptions::builder()
        .trim_mode(TrimMode::Strip)
        .utf8_validation(Utf8ValidationMode::Strict)
        .mojibake_fix(MojibakePolicy::Off);
    let times =
        TemporalDecodeOptions::builder().decode_dates(false).decode_datetimes(false).decode_times(false);
    let scan = data
        .scan()
        .with_projection(&projection)
        .with_string_options(strings.build())
        .with_temporal_options(times.build());

    let mut cells: Vec<ColumnBuilder> = positions
        .iter()
        .map(|&position| ColumnBuilder::new(data.columns()[position].logical_type.is_numeric()))
        .collect();
    let mut is_sound = true;
    scan.visit_rows(|row| {
        for (cells, value) in cells.iter_mut().zip(row.iter()) {
            is_sound &= cells.push(match *value {
                CellValue::Null => Cell::Missing,
                CellValue::Int32(x) => Cell::Number(x.into()),
                CellValue::Int64(x) => Cell::Number(x as f64),
                CellValue::Float64(x) => Cell::Number(x),
                CellValue::Str(text) => Cell::Text(text),
                _ => return Ok(ControlFlow::Break(())),
            });
        }
        Ok(ControlFlow::Continue(()))
    })
    .map_err(damaged)?;
    let columns: Vec<Column> = cells.into_par_iter().map(ColumnBuilder::finish).collect();
    if !is_sound || columns.iter().any(|column| column.len() as u64 != rows) {
        return Err(unsound(FORMAT, "its rows are not those that its header states"));
    }
    Ok(columns)
}
