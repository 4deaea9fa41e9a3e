//! Parquet: users' files, the cache's, and exports.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::Schema;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder as Reader;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::{Compression, Encoding};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::ChunkReader;
use parquet::schema::types::ColumnPath;
use rayon::prelude::*;

use super::limits::{check_columns, check_table};
use super::numbers::INFINITIES;
use super::{Contents, Field, Hints, Places, Selector, Wanted, guarded, unsound};
use crate::error::{Error, Result};
use crate::table::{Column, Table, from_arrow, has_infinities, to_arrow};

const FORMAT: &str = "Parquet";
const BATCH_ROWS: usize = 1 << 20;

fn damaged(cause: impl std::fmt::Display) -> Error {
    unsound(FORMAT, cause)
}

fn names<T: ChunkReader>(reader: &Reader<T>) -> Vec<String> {
    reader.schema().fields().iter().map(|field| field.name().clone()).collect()
}

pub fn column_names(file: File) -> Result<Vec<String>> {
    guarded(FORMAT, || Ok(names(&Reader::try_new(file).map_err(damaged)?)))
}

/// Applies `convert` to each column at `positions`, in that order, and to the pieces that it was made of.
fn decode<T: ChunkReader + 'static, U: Send>(
    reader: Reader<T>,
    positions: &[usize],
    convert: impl Fn(Result<Column>, &[ArrayRef]) -> U + Sync,
) -> Result<Vec<U>> {
    let schema = reader.schema().clone();
    let mut stored = positions.to_vec();
    stored.sort_unstable();
    stored.dedup();
    let mask = ProjectionMask::roots(reader.parquet_schema(), stored.iter().copied());
    let batches = reader.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(damaged)?;
    let batches: Vec<RecordBatch> = batches.collect::<Result<_, _>>().map_err(damaged)?;
    let column = |&position: &usize| {
        let (field, place) = (schema.field(position), stored.partition_point(|&other| other < position));
        let pieces: Vec<ArrayRef> = batches.iter().map(|batch| batch.column(place).clone()).collect();
        let column = from_arrow(&pieces, field.data_type());
        convert(column.map_err(|error| error.within(format!("column `{}`", field.name()))), &pieces)
    };
    Ok(positions.par_iter().map(column).collect())
}

/// Columns of a file that [`write`] made.
pub fn read_columns(bytes: Vec<u8>, positions: &[usize]) -> Result<Vec<Column>> {
    Error::all(decode(
        Reader::try_new(bytes::Bytes::from(bytes)).map_err(damaged)?,
        positions,
        |column, _| column,
    )?)
}

pub fn read(source: impl ChunkReader + 'static, hints: Hints, select: Selector) -> Result<Contents> {
    let reader = guarded(FORMAT, || Reader::try_new(source).map_err(damaged))?;
    let (names, rows) = (names(&reader), reader.metadata().file_metadata().num_rows() as u64);
    check_columns(names.len())?;
    let wanted = select(&names)?;
    check_table(rows, wanted.len())?;
    let positions: Vec<usize> = wanted.iter().map(|wanted| wanted.position).collect();
    let with_infinities = |column: Result<Column>, pieces: &[ArrayRef]| {
        column.map(|column| (column.has_missing() && pieces.iter().any(has_infinities), column))
    };
    let columns = guarded(FORMAT, || decode(reader, &positions, with_infinities))?;
    if columns.iter().flatten().any(|(_, column)| column.len() as u64 != rows) {
        return Err(damaged("its rows are not those that its footer states"));
    }
    let places = Places::counting();
    let field = |(wanted, column): (&Wanted, Result<(bool, Column)>)| {
        let (had_infinities, column) = column?;
        let mut field = Field::from_typed(&column, wanted, hints, &places)?;
        field.remarks.extend(had_infinities.then(|| INFINITIES.to_owned()));
        Ok(field)
    };
    let fields: Vec<Result<Field>> = wanted.par_iter().zip(columns).map(field).collect();
    let fields = wanted.into_iter().zip(fields).collect();
    Ok(Contents { format: FORMAT.to_owned(), names, rows: rows as usize, fields, places, notes: Vec::new() })
}

/// Doubles hardly compress, so they are stored plain, which is also the quickest to read back.
/// `labels`, such as "synthetic", go into the file's metadata.
pub fn write(table: &Table, labels: &[&str], sink: impl Write + Send) -> std::io::Result<()> {
    let mut properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_write_batch_size(1 << 14)
        .set_data_page_row_count_limit(1 << 17)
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
    let arrays: Vec<ArrayRef> = table.columns().values().map(to_arrow).collect();
    let fields = table.names().zip(&arrays).map(|(name, array)| {
        arrow_schema::Field::new(name, array.data_type().clone(), array.null_count() > 0)
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let mut writer = ArrowWriter::try_new(sink, schema.clone(), Some(properties.build()))?;
    writer.write(&RecordBatch::try_new(schema, arrays).map_err(std::io::Error::other)?)?;
    writer.close()?;
    Ok(())
}
