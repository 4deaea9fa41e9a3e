//! Parquet: users' files, the cache's, and exports.

mod write;

use std::fs::File;

use arrow_array::{ArrayRef, RecordBatch};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::file::reader::ChunkReader;
use rayon::prelude::*;

pub use write::write;

use super::limits::{check_columns, check_table};
use super::numbers::INFINITIES;
use super::{Contents, Field, Hints, Places, Selector, Wanted, guarded, unsound};
use crate::error::{Error, Result};
use crate::table::{CHUNK, Column, append_numbers, from_arrow, has_infinities};

const FORMAT: &str = "Parquet";
/// Few enough to be converted while they are in the processor's cache.
const BATCH_ROWS: usize = 8192;
/// A footer may be damaged, so it is believed only so far until the rows have been seen.
const MOST_RESERVED_ROWS: usize = 1 << 27;

fn damaged(cause: impl std::fmt::Display) -> Error {
    unsound(FORMAT, cause)
}

/// Opens the file anew, since threads cannot share a position in it.
type Opener<'a, T> = &'a (dyn Fn() -> Result<T> + Sync);
/// A column, and whether some of its values were infinite.
type Decoded = Result<(Column, bool)>;

struct Decoder<'a, T> {
    open: Opener<'a, T>,
    footer: ArrowReaderMetadata,
}

impl<'a, T: ChunkReader + 'static> Decoder<'a, T> {
    fn new(open: Opener<'a, T>) -> Result<Self> {
        let footer =
            guarded(FORMAT, || ArrowReaderMetadata::load(&open()?, Default::default()).map_err(damaged))?;
        Ok(Self { open, footer })
    }

    fn names(&self) -> Vec<String> {
        self.footer.schema().fields().iter().map(|field| field.name().clone()).collect()
    }

    fn rows(&self) -> u64 {
        self.footer.metadata().file_metadata().num_rows() as u64
    }

    fn batches(&self, positions: &[usize]) -> Result<ParquetRecordBatchReader> {
        let mask = ProjectionMask::roots(self.footer.parquet_schema(), positions.iter().copied());
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata((self.open)()?, self.footer.clone());
        reader.with_projection(mask).with_batch_size(BATCH_ROWS).build().map_err(damaged)
    }

    /// The columns at `positions`, in that order. In a long file each is a task of its own.
    fn columns(&self, positions: &[usize]) -> Result<Vec<Decoded>> {
        if self.rows() <= CHUNK as u64 {
            return guarded(FORMAT, || self.together(positions));
        }
        let alone = |&position: &usize| match self.plain_numbers(position)? {
            Some(decoded) => Ok(Ok(decoded)),
            None => Ok(self.together(&[position])?.swap_remove(0)),
        };
        let columns: Vec<Result<Decoded>> =
            positions.par_iter().map(|position| guarded(FORMAT, || alone(position))).collect();
        columns.into_iter().collect()
    }

    fn together(&self, positions: &[usize]) -> Result<Vec<Decoded>> {
        let mut stored = positions.to_vec();
        stored.sort_unstable();
        stored.dedup();
        let batches: Vec<RecordBatch> = self.batches(&stored)?.collect::<Result<_, _>>().map_err(damaged)?;
        let column = |&position: &usize| {
            let (field, place) =
                (self.footer.schema().field(position), stored.partition_point(|&other| other < position));
            let pieces: Vec<ArrayRef> = batches.iter().map(|batch| batch.column(place).clone()).collect();
            let column = from_arrow(&pieces, field.data_type())
                .map_err(|error| error.within(format!("column `{}`", field.name())))?;
            let had_infinities = column.has_missing() && pieces.iter().any(has_infinities);
            Ok((column, had_infinities))
        };
        Ok(positions.iter().map(column).collect())
    }

    /// Converts each batch as it is decoded, so that the column is in memory only once.
    fn plain_numbers(&self, position: usize) -> Result<Option<(Column, bool)>> {
        let data_type = self.footer.schema().field(position).data_type();
        if !data_type.is_floating() && !data_type.is_signed_integer() {
            return Ok(None);
        }
        let (mut values, mut had_infinities) =
            (Vec::with_capacity(MOST_RESERVED_ROWS.min(self.rows() as usize)), false);
        for batch in self.batches(&[position])? {
            let Some(infinite) = append_numbers(&mut values, batch.map_err(damaged)?.column(0)) else {
                return Ok(None);
            };
            had_infinities |= infinite;
        }
        let typed = if data_type.is_floating() { Column::Number } else { Column::Integer };
        Ok(Some((typed(values.into()), had_infinities)))
    }
}

pub fn column_names(file: File) -> Result<Vec<String>> {
    Ok(Decoder::new(&|| file.try_clone().map_err(damaged))?.names())
}

/// Columns of a file that [`write`] made.
pub fn read_columns(bytes: Vec<u8>, positions: &[usize]) -> Result<Vec<Column>> {
    let bytes = Bytes::from(bytes);
    let columns = Decoder::new(&|| Ok(bytes.clone()))?.columns(positions)?;
    Error::all(columns.into_iter().map(|decoded| Ok(decoded?.0)))
}

pub fn read<T: ChunkReader + 'static>(open: Opener<T>, hints: Hints, select: Selector) -> Result<Contents> {
    let decoder = Decoder::new(open)?;
    let (names, rows) = (decoder.names(), decoder.rows());
    check_columns(names.len())?;
    let wanted = select(&names)?;
    check_table(rows, wanted.len())?;
    let positions: Vec<usize> = wanted.iter().map(|wanted| wanted.position).collect();
    let columns = decoder.columns(&positions)?;
    if columns.iter().flatten().any(|(column, _)| column.len() as u64 != rows) {
        return Err(damaged("its rows are not those that its footer states"));
    }
    let places = Places::counting();
    let field = |(wanted, column): (&Wanted, Decoded)| {
        let (column, had_infinities) = column?;
        let mut field = Field::from_typed(&column, wanted, hints, &places)?;
        field.remarks.extend(had_infinities.then(|| INFINITIES.to_owned()));
        Ok(field)
    };
    let fields: Vec<Result<Field>> = wanted.par_iter().zip(columns).map(field).collect();
    let fields = wanted.into_iter().zip(fields).collect();
    Ok(Contents { format: FORMAT.to_owned(), names, rows: rows as usize, fields, places, notes: Vec::new() })
}
