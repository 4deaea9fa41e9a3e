//! Writes a table straight from its columns, a few thousand rows at a time.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use parquet::basic::{Compression, Encoding, LogicalType, Repetition, Type as Physical};
use parquet::column::writer::ColumnWriterImpl;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnPath, Type};

use crate::table::{Column, Table};

const GROUP_ROWS: usize = 1 << 20;
/// A page of doubles fits in the processor's cache.
const PAGE_ROWS: usize = 1 << 15;
const BATCH_ROWS: usize = 4096;

/// `labels`, such as "synthetic", go into the file's metadata.
pub fn write(table: &Table, labels: &[&str], sink: impl Write + Send) -> std::io::Result<()> {
    // A full disk has to keep its kind of error, which chooses the remedy.
    write_file(table, labels, sink).map_err(|error| match error {
        parquet::errors::ParquetError::External(cause) => {
            cause.downcast().map_or_else(std::io::Error::other, |cause| *cause)
        }
        other => other.into(),
    })
}

/// Doubles hardly compress, so they are stored plain, which is also the quickest to read back.
fn properties(table: &Table, labels: &[&str]) -> WriterProperties {
    let mut properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_write_batch_size(BATCH_ROWS)
        .set_data_page_row_count_limit(PAGE_ROWS)
        .set_key_value_metadata(
            (!labels.is_empty()).then(|| vec![KeyValue::new("labels".into(), labels.join(", "))]),
        );
    for (name, column) in table.columns() {
        let path = ColumnPath::from(name.as_str());
        properties = match column {
            Column::Number(_) => properties,
            Column::Integer(_) => properties.set_column_encoding(path, Encoding::DELTA_BINARY_PACKED),
            Column::Text(_) => properties
                .set_column_dictionary_enabled(path.clone(), true)
                .set_column_compression(path, Compression::SNAPPY),
        };
    }
    properties.build()
}

fn field(name: &str, column: &Column) -> Result<Arc<Type>> {
    let field = match column {
        Column::Number(_) => Type::primitive_type_builder(name, Physical::DOUBLE),
        Column::Integer(_) => Type::primitive_type_builder(name, Physical::INT64),
        Column::Text(_) => Type::primitive_type_builder(name, Physical::BYTE_ARRAY)
            .with_logical_type(Some(LogicalType::String)),
    };
    let repetition = if column.has_missing() { Repetition::OPTIONAL } else { Repetition::REQUIRED };
    field.with_repetition(repetition).build().map(Arc::new)
}

fn write_file(table: &Table, labels: &[&str], sink: impl Write + Send) -> Result<()> {
    let fields = table.columns().iter().map(|(name, column)| field(name, column)).collect::<Result<_>>()?;
    let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
    let mut file = SerializedFileWriter::new(sink, Arc::new(schema), Arc::new(properties(table, labels)))?;
    let levels_of = |column: &Column| match column {
        Column::Text(text) => text.levels().map(ByteArray::from).collect(),
        _ => Vec::new(),
    };
    let levels: Vec<Vec<ByteArray>> = table.columns().values().map(levels_of).collect();
    for start in (0..table.rows()).step_by(GROUP_ROWS) {
        let (rows, mut group) = (start..table.rows().min(start + GROUP_ROWS), file.next_row_group()?);
        for (column, levels) in table.columns().values().zip(&levels) {
            let (Some(mut writer), rows) = (group.next_column()?, rows.clone()) else { break };
            match column {
                Column::Number(values)
                    if writer.typed::<DoubleType>().get_descriptor().max_def_level() == 0 =>
                {
                    writer.typed::<DoubleType>().write_batch(&values[rows], None, None)?;
                }
                Column::Number(values) => write_cells::<DoubleType>(writer.typed(), rows, |row| {
                    (values[row], !values[row].is_nan())
                })?,
                Column::Integer(values) => write_cells::<Int64Type>(writer.typed(), rows, |row| {
                    (values[row] as i64, !values[row].is_nan())
                })?,
                Column::Text(text) => write_cells::<ByteArrayType>(writer.typed(), rows, |row| {
                    let level = levels.get(text.codes()[row] as usize);
                    (level.cloned().unwrap_or_default(), level.is_some())
                })?,
            }
            writer.close()?;
        }
        group.close()?;
    }
    file.close().map(drop)
}

/// `cell` gives a row's value, and whether it is there. Parquet stores a flag for each row, and the values that are.
fn write_cells<T: DataType>(
    writer: &mut ColumnWriterImpl<T>,
    rows: Range<usize>,
    cell: impl Fn(usize) -> (T::T, bool),
) -> Result<()> {
    let size = rows.len().min(BATCH_ROWS);
    let (mut values, mut flags) = (vec![T::T::default(); size], vec![0i16; size]);
    let is_optional = writer.get_descriptor().max_def_level() > 0;
    for start in rows.clone().step_by(BATCH_ROWS) {
        let (flags, mut count) = (&mut flags[..size.min(rows.end - start)], 0);
        for (flag, row) in flags.iter_mut().zip(start..) {
            let (value, is_there) = cell(row);
            (values[count], *flag) = (value, is_there.into());
            count += usize::from(is_there);
        }
        writer.write_batch(&values[..count], is_optional.then_some(flags), None)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::read_columns;
    use super::*;

    #[test]
    fn long_columns_come_back_as_they_were() {
        let rows = 0..GROUP_ROWS + BATCH_ROWS + 3;
        let with_gaps =
            |row: usize| if row % 7 == 3 || row / BATCH_ROWS == 2 { f64::NAN } else { row as f64 - 9.0 };
        let table = Table::from_columns([
            ("full", Column::number(rows.clone().map(|row| 0.1 * row as f64))),
            ("gaps", Column::number(rows.clone().map(with_gaps))),
            ("whole", Column::integer(rows.clone().map(with_gaps))),
            (
                "largest",
                Column::integer(rows.clone().map(|row| crate::table::LARGEST_EXACT_INTEGER - row as f64)),
            ),
            ("text", Column::text(rows.map(|row| ["a", "", "ñ"][row % 3]))),
        ]);
        let mut bytes = Vec::new();
        write(&table, &[], &mut bytes).unwrap();
        for ((name, column), read) in
            table.columns().iter().zip(read_columns(bytes, &[0, 1, 2, 3, 4]).unwrap())
        {
            assert_eq!(read.digest(), column.digest(), "{name}");
        }
    }
}
