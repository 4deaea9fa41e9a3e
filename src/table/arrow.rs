//! Columns to and from Arrow arrays, where missing values are nulls.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, Float64Array, Int64Array, StringArray};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::DataType;

use super::{Column, LARGEST_EXACT_INTEGER, Text};
use crate::error::{Error, Result};

pub fn to_arrow(column: &Column) -> ArrayRef {
    let nulls = |values: &[f64]| {
        let valid = NullBuffer::new(BooleanBuffer::collect_bool(values.len(), |row| !values[row].is_nan()));
        (valid.null_count() > 0).then_some(valid)
    };
    match column {
        Column::Number(values) => Arc::new(Float64Array::new(values.clone(), nulls(values))),
        Column::Integer(values) => {
            Arc::new(Int64Array::new(values.iter().map(|&x| x as i64).collect(), nulls(values)))
        }
        Column::Text(text) => Arc::new((0..column.len()).map(|row| text.get(row)).collect::<StringArray>()),
    }
}

/// Joins the pieces of one column. Dates, and integers too large for a double, become text.
pub fn from_arrow(pieces: &[ArrayRef], data_type: &DataType) -> Result<Column> {
    let cast_all = |target: DataType| -> Result<Vec<ArrayRef>> {
        let options = CastOptions { safe: false, ..CastOptions::default() };
        let cast = pieces.iter().map(|piece| cast_with_options(piece, &target, &options));
        cast.collect::<Result<_, _>>().map_err(|error| {
            Error::new(format!("its type, {data_type}, is neither number nor text ({error})"))
                .remedy("leave it out with `columns`")
        })
    };
    let data_type = match data_type {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    let mut values = Vec::with_capacity(pieces.iter().map(|piece| piece.len()).sum());
    if data_type.is_integer() || *data_type == DataType::Boolean {
        let mut exact = false;
        if let Ok(pieces) = cast_all(DataType::Int64) {
            exact = true;
            for piece in &pieces {
                let integers = piece.as_primitive::<Int64Type>();
                exact &= integers.values().iter().all(|x| x.unsigned_abs() <= LARGEST_EXACT_INTEGER as u64);
                append(&mut values, integers.values().iter().map(|&x| x as f64), piece.nulls());
            }
        }
        if exact {
            return Ok(Column::Integer(values.into()));
        }
    } else if data_type.is_numeric() || *data_type == DataType::Null {
        for piece in cast_all(DataType::Float64)? {
            append(&mut values, piece.as_primitive::<Float64Type>().values().iter().copied(), piece.nulls());
        }
        return Ok(Column::number(values));
    }
    let pieces = cast_all(DataType::Utf8)?;
    Ok(Column::Text(Text::new(pieces.iter().flat_map(|piece| piece.as_string::<i32>()))))
}

fn append(values: &mut Vec<f64>, more: impl Iterator<Item = f64>, nulls: Option<&NullBuffer>) {
    let start = values.len();
    values.extend(more);
    if let Some(nulls) = nulls {
        (!nulls.inner()).set_indices().for_each(|row| values[start + row] = f64::NAN);
    }
}
