//! Parquet: users' files, the cache's, and exports.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder as Reader;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::{Compression, Encoding};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::ChunkReader;
use parquet::schema::types::ColumnPath;
use rayon::prelude::*;

use super::{Loaded, Selector, convert};
use crate::error::{Error, Result, catch_panic};
use crate::table::{Column, Table, from_arrow, to_arrow};

const BATCH_ROWS: usize = 1 << 20;

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("it is not a sound Parquet file ({cause})"))
        .remedy("it may be cut off or damaged: write or copy it again")
}

/// The decoder panics on some damaged files.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_panic(work).unwrap_or_else(|panic| Err(unreadable(panic)))
}

fn names<T: ChunkReader>(reader: &Reader<T>) -> Vec<String> {
    reader.schema().fields().iter().map(|field| field.name().clone()).collect()
}

pub fn column_names(file: File) -> Result<Vec<String>> {
    guarded(|| Ok(names(&Reader::try_new(file).map_err(unreadable)?)))
}

/// The columns at `positions`, in that order.
fn decode<T: ChunkReader + 'static>(reader: Reader<T>, positions: &[usize]) -> Result<Vec<Column>> {
    let schema = reader.schema().clone();
    let mut stored = positions.to_vec();
    stored.sort_unstable();
    stored.dedup();
    let mask = ProjectionMask::roots(reader.parquet_schema(), stored.iter().copied());
    let batches = reader.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(unreadable)?;
    let batches: Vec<RecordBatch> = batches.collect::<Result<_, _>>().map_err(unreadable)?;
    let column = |&position: &usize| {
        let (field, place) = (schema.field(position), stored.partition_point(|&other| other < position));
        let pieces: Vec<ArrayRef> = batches.iter().map(|batch| batch.column(place).clone()).collect();
        from_arrow(&pieces, field.data_type())
            .map_err(|error| error.within(format!("column `{}`", field.name())))
    };
    Error::all(positions.par_iter().map(column).collect::<Vec<_>>())
}

/// Columns of a file that [`write`] made.
pub fn read_columns(bytes: Vec<u8>, positions: &[usize]) -> Result<Vec<Column>> {
    decode(Reader::try_new(bytes::Bytes::from(bytes)).map_err(unreadable)?, positions)
}

pub fn read(file: File, select: Selector) -> Result<Loaded> {
    let reader = guarded(|| Reader::try_new(file).map_err(unreadable))?;
    let wanted = select(&names(&reader))?;
    let columns =
        guarded(|| decode(reader, &wanted.iter().map(|wanted| wanted.position).collect::<Vec<_>>()))?;
    let place = |row: usize| format!("row {}", row + 1);
    let columns =
        Error::all(columns.iter().zip(&wanted).map(|(column, wanted)| convert(column, wanted, &place)))?;
    Ok(Loaded {
        table: Table::from_columns(wanted.into_iter().map(|wanted| wanted.name).zip(columns)),
        ..Loaded::default()
    })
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
    let fields = table
        .names()
        .zip(&arrays)
        .map(|(name, array)| Field::new(name, array.data_type().clone(), array.null_count() > 0));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let mut writer = ArrowWriter::try_new(sink, schema.clone(), Some(properties.build()))?;
    writer.write(&RecordBatch::try_new(schema, arrays).map_err(std::io::Error::other)?)?;
    writer.close()?;
    Ok(())
}
