//! Columns from Arrow arrays, where missing values are nulls.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::DataType;

use super::loops::any_value;
use super::{Column, LARGEST_EXACT_INTEGER, Text, make_canonical};
use crate::error::{Error, Result};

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
    } else if let DataType::Decimal64(16.., _)
    | DataType::Decimal128(16.., _)
    | DataType::Decimal256(16.., _) = data_type
    {
        // Dividing by the scale would round twice. Parsing the digits gives the double that a CSV file gives.
        let pieces = cast_all(DataType::Utf8)?;
        let cells = || pieces.iter().flat_map(|piece| piece.as_string::<i32>());
        let is_inexact =
            |cell: &str| cell.parse::<i128>().is_ok_and(|x| x.unsigned_abs() > LARGEST_EXACT_INTEGER as u128);
        if !cells().flatten().any(is_inexact) {
            return Ok(Column::number(
                cells().map(|cell| cell.and_then(|cell| cell.parse().ok()).unwrap_or(f64::NAN)),
            ));
        }
    } else if let DataType::Timestamp(unit, Some(zone)) = data_type
        && ["UTC", "Etc/UTC", "GMT"].contains(&&**zone)
    {
        // Without a database of time zones, Arrow knows them only as offsets.
        let data_type = DataType::Timestamp(*unit, Some("+00:00".into()));
        return from_arrow(&cast_all(data_type.clone())?, &data_type);
    } else if data_type.is_numeric() || *data_type == DataType::Null {
        for piece in cast_all(DataType::Float64)? {
            append(&mut values, piece.as_primitive::<Float64Type>().values().iter().copied(), piece.nulls());
        }
        return Ok(Column::number(values));
    }
    let pieces = cast_all(DataType::Utf8)?;
    Ok(Column::Text(Text::new(pieces.iter().flat_map(|piece| piece.as_string::<i32>()))))
}

/// Adds a piece to the values of a column of plain numbers, as [`from_arrow`] would read it. Gives whether some were
/// infinite, or `None` if that function has to decide.
pub fn append_numbers(values: &mut Vec<f64>, piece: &ArrayRef) -> Option<bool> {
    if piece.data_type().is_floating() {
        let doubles = arrow_cast::cast(piece, &DataType::Float64).ok()?;
        let start = values.len();
        append(values, doubles.as_primitive::<Float64Type>().values().iter().copied(), piece.nulls());
        let has_infinities = any_value(&values[start..], f64::is_infinite);
        make_canonical(&mut values[start..]);
        return Some(has_infinities);
    }
    let integers =
        piece.data_type().is_signed_integer().then(|| arrow_cast::cast(piece, &DataType::Int64))?.ok()?;
    let integers = integers.as_primitive::<Int64Type>().values();
    append(values, integers.iter().map(|&x| x as f64), piece.nulls());
    let bits = integers.iter().fold(0, |bits, x| bits | x.unsigned_abs());
    (bits < LARGEST_EXACT_INTEGER as u64).then_some(false)
}

/// Whether [`from_arrow`] turns some infinite value of this piece into a missing one.
pub fn has_infinities(piece: &ArrayRef) -> bool {
    let doubles = piece.data_type().is_floating().then(|| arrow_cast::cast(piece, &DataType::Float64).ok());
    doubles
        .flatten()
        .is_some_and(|doubles| doubles.as_primitive::<Float64Type>().iter().flatten().any(f64::is_infinite))
}

fn append(values: &mut Vec<f64>, more: impl Iterator<Item = f64>, nulls: Option<&NullBuffer>) {
    let start = values.len();
    values.extend(more);
    if let Some(nulls) = nulls {
        (!nulls.inner()).set_indices().for_each(|row| values[start + row] = f64::NAN);
    }
}
