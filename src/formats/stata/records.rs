//! The parts of a Stata file, as they are stored.
//!
//! All text comes as if it were in Windows-1252, in which every byte is a character of its own. So nothing is lost
//! before the real encoding is known.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, Cursor, Seek};

use dta::stata::dta::characteristic_reader::CharacteristicReader;
use dta::stata::dta::dta_error;
use dta::stata::dta::dta_reader::DtaReader;
use dta::stata::dta::value::Value;
use dta::stata::dta::variable_type::VariableType;
use dta::stata::missing_value::MissingValue::System;
use dta::stata::stata_byte::StataByte;
use dta::stata::stata_double::StataDouble;
use dta::stata::stata_float::StataFloat;
use dta::stata::stata_int::StataInt;
use dta::stata::stata_long::StataLong;
use encoding_rs::WINDOWS_1252;
use rayon::prelude::*;

use super::{FORMAT, damaged};
use crate::error::Result;
use crate::formats::guarded;
use crate::formats::limits::check_columns;
use crate::table::{Cell, Column, ColumnBuilder};

/// Each strL, by the variable and the row that first had it.
type LongStrings = HashMap<(u32, u64), String>;
/// Each set's labels by their codes.
pub type ValueLabels = BTreeMap<String, BTreeMap<i32, String>>;

/// Reads as far as the variables' names, types and labels.
pub fn describe<R: BufRead + Seek>(source: R) -> Result<CharacteristicReader<R>> {
    guarded(FORMAT, || {
        let header =
            DtaReader::new().encoding(WINDOWS_1252).from_reader(source).read_header().map_err(damaged)?;
        check_columns(header.header().variable_count() as usize)?;
        header.read_schema().map_err(damaged)
    })
}

/// What follows the rows: long strings, and value labels. Reading it shows that the file is whole.
pub fn trailer(bytes: &[u8]) -> Result<(LongStrings, ValueLabels)> {
    let described = describe(Cursor::new(bytes))?;
    let width = |variable_type| match variable_type {
        VariableType::Byte => 1,
        VariableType::Int => 2,
        VariableType::Long | VariableType::Float => 4,
        VariableType::Double | VariableType::LongString => 8,
        VariableType::FixedString(length) => u64::from(length),
    };
    let row_bytes: u64 =
        described.schema().variables().iter().map(|variable| width(variable.variable_type())).sum();
    let is_closed =
        !described.header().release().is_xml_like() || bytes.trim_ascii_end().ends_with(b"</stata_dta>");
    if !is_closed
        || described.header().observation_count().saturating_mul(row_bytes.max(1)) > bytes.len() as u64
    {
        return Err(damaged("it ends early"));
    }
    guarded(FORMAT, || read_trailer(described).map_err(damaged))
}

fn read_trailer(
    described: CharacteristicReader<Cursor<&[u8]>>,
) -> dta_error::Result<(LongStrings, ValueLabels)> {
    let (mut strings, mut labels) = (LongStrings::new(), ValueLabels::new());
    let mut rows = described.seek_records()?;
    // The rows must end where the header says, or some would be left out.
    rows.seek_to_record(rows.header().observation_count())?;
    let mut reader = rows.seek_long_strings()?;
    while let Some(string) = reader.read_long_string()? {
        let text = string.data().strip_suffix(b"\0").unwrap_or(string.data());
        let text = WINDOWS_1252.decode_without_bom_handling(text).0.into_owned();
        strings.insert((string.variable(), string.observation()), text);
    }
    let mut reader = reader.seek_value_labels()?;
    while let Some(set) = reader.read_value_label_set()? {
        let entries = set.entries().iter().map(|entry| (entry.value(), entry.label().to_owned()));
        labels.insert(set.name().to_owned(), entries.collect());
    }
    Ok((strings, labels))
}

/// A number, or `None` for text. A missing one is NaN, and says whether it is one of `.a` to `.z`.
fn number(value: &Value) -> Option<(f64, bool)> {
    Some(match *value {
        Value::Byte(StataByte::Present(x)) => (x.into(), false),
        Value::Int(StataInt::Present(x)) => (x.into(), false),
        Value::Long(StataLong::Present(x)) => (x.into(), false),
        Value::Float(StataFloat::Present(x)) => (x.into(), false),
        Value::Double(StataDouble::Present(x)) => (x, false),
        Value::Byte(StataByte::Missing(code))
        | Value::Int(StataInt::Missing(code))
        | Value::Long(StataLong::Missing(code))
        | Value::Float(StataFloat::Missing(code))
        | Value::Double(StataDouble::Missing(code)) => (f64::NAN, code != System),
        Value::String(_) | Value::LongStringRef(_) => return None,
    })
}

/// The variables at `positions`, each with whether it has some of `.a` to `.z`.
pub fn columns(
    bytes: &[u8],
    positions: &[usize],
    rows: usize,
    strings: &LongStrings,
) -> Result<Vec<(Column, bool)>> {
    const PART_BYTES: usize = 8 << 20;
    let part_rows = rows.div_ceil(bytes.len().div_ceil(PART_BYTES)).max(1);
    let starts: Vec<usize> = (0..rows.max(1)).step_by(part_rows).collect();
    let read = |&start: &usize| {
        guarded(FORMAT, || part(bytes, positions, start, part_rows.min(rows - start), strings))
    };
    let parts: Vec<Vec<(Column, bool)>> =
        starts.par_iter().map(read).collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
    let join = |place: usize| {
        let pieces: Vec<_> = parts.iter().map(|part| (Some(&part[place].0), part[place].0.len())).collect();
        let column = Column::concat(&pieces).ok_or_else(|| damaged("a variable changes its type"))?;
        Ok((column, parts.iter().any(|part| part[place].1)))
    };
    (0..positions.len()).into_par_iter().map(join).collect()
}

fn part(
    bytes: &[u8],
    positions: &[usize],
    start: usize,
    rows: usize,
    strings: &LongStrings,
) -> Result<Vec<(Column, bool)>> {
    let mut reader = describe(Cursor::new(bytes))?.seek_records().map_err(damaged)?;
    reader.seek_to_record(start as u64).map_err(damaged)?;
    let builder = |&position: &usize| {
        let variable_type = reader.schema().variables()[position].variable_type();
        (
            ColumnBuilder::new(!matches!(
                variable_type,
                VariableType::FixedString(_) | VariableType::LongString
            )),
            false,
        )
    };
    let mut columns: Vec<(ColumnBuilder, bool)> = positions.iter().map(builder).collect();
    for _ in 0..rows {
        let record = reader.read_lazy_record().map_err(damaged)?.ok_or_else(|| damaged("it ends early"))?;
        for ((cells, has_codes), &position) in columns.iter_mut().zip(positions) {
            let value = record.value(position).map_err(damaged)?;
            match (number(&value), value) {
                (Some((x, is_code)), _) => {
                    *has_codes |= is_code;
                    cells.push(Cell::Number(x))
                }
                (_, Value::String(text)) => cells.push(Cell::Text(&text)),
                (_, Value::LongStringRef(key)) if (key.variable(), key.observation()) != (0, 0) => {
                    let text = strings.get(&(key.variable(), key.observation()));
                    cells.push(Cell::Text(text.ok_or_else(|| damaged("a long string is absent"))?))
                }
                _ => cells.push(Cell::Missing),
            };
        }
    }
    Ok(columns.into_iter().map(|(cells, has_codes)| (cells.finish(), has_codes)).collect())
}
