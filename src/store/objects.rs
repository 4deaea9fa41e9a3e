//! Tables as Parquet files that are named by their own checksum.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use rayon::prelude::*;

use super::{Store, StoredColumn, StoredFile, StoredTable, digest, write_atomically};
use crate::error::{Error, Result};
use crate::formats::parquet;
use crate::table::{Column, Table};

/// From this size on, each column has a file of its own: a stage then reads only the columns that it needs,
/// and a column that an edit leaves alone is stored once.
const ROWS_TO_SPLIT: usize = 20_000;

impl Store {
    /// Gives the checksum, which with `ending` is the file's name.
    fn save_object(&self, bytes: &[u8], ending: &str) -> Result<String> {
        let object = digest(bytes);
        let path = self.path("objects", &format!("{object}{ending}"));
        if !fs::read(&path).is_ok_and(|stored| stored == bytes) {
            self.write(&path, bytes)?;
        }
        Ok(object)
    }

    /// A damaged file is removed, so that the next look-up misses.
    fn load_object(&self, object: &str, ending: &str) -> Result<Vec<u8>> {
        let path = self.path("objects", &format!("{object}{ending}"));
        let is_gone = |error: &std::io::Error| error.kind() == ErrorKind::NotFound;
        match fs::read(&path) {
            Ok(bytes) if digest(&bytes) == object => return Ok(bytes),
            Ok(_) => match fs::remove_file(&path) {
                Err(error) if !is_gone(&error) => {
                    return Err(Error::io("remove the damaged file", &path, &error));
                }
                _ => {}
            },
            Err(error) if is_gone(&error) => {}
            Err(error) => return Err(Error::io("read", &path, &error)),
        }
        let error = Error::new(format!("the cache file {} is damaged", path.display()))
            .remedy("delete it and run again");
        Err(Error { is_cache_damage: true, ..error })
    }

    pub fn save_file(&self, bytes: &[u8]) -> Result<StoredFile> {
        Ok(StoredFile { object: self.save_object(bytes, "")?, bytes: bytes.len() as u64 })
    }

    pub fn load_file(&self, file: &StoredFile) -> Result<Vec<u8>> {
        self.load_object(&file.object, "")
    }

    pub fn save_table(&self, table: &Table, keys: Vec<String>) -> Result<StoredTable> {
        let columns: Vec<(&String, &Column)> = table.columns().iter().collect();
        let per_file = if table.rows() < ROWS_TO_SPLIT { columns.len().max(1) } else { 1 };
        let files: Vec<_> =
            columns.par_chunks(per_file).map(|part| self.save_part(part)).collect::<Result<_>>()?;
        Ok(StoredTable {
            keys,
            rows: table.rows(),
            columns: table.names().cloned().zip(files.into_iter().flatten()).collect(),
            variable_labels: table.variable_labels.clone(),
        })
    }

    fn save_part(&self, columns: &[(&String, &Column)]) -> Result<Vec<StoredColumn>> {
        let part = Table::from_columns(columns.iter().map(|&(name, column)| (name, column.clone())));
        let mut bytes = Vec::with_capacity(8 * part.rows() * columns.len() + 4096);
        parquet::write(&part, &[], &mut bytes).map_err(|error| Error::io("write", &self.root, &error))?;
        let object = self.save_object(&bytes, ".parquet")?;
        let stored = |(position, (_, column)): (usize, &(&String, &Column))| StoredColumn {
            digest: column.digest(),
            object: object.clone(),
            bytes: bytes.len() as u64,
            position,
        };
        Ok(columns.iter().enumerate().map(stored).collect())
    }

    /// Reads columns, checking each file.
    pub fn load_columns(&self, columns: &[&StoredColumn]) -> Result<Vec<Column>> {
        let files: Vec<&[&StoredColumn]> = columns.chunk_by(|a, b| a.object == b.object).collect();
        let load = |columns: &&[&StoredColumn]| {
            let positions: Vec<usize> = columns.iter().map(|column| column.position).collect();
            parquet::read_columns(self.load_object(&columns[0].object, ".parquet")?, &positions)
        };
        let loaded: Vec<Result<Vec<Column>>> = if files.len() > 1 {
            files.par_iter().map(load).collect()
        } else {
            files.iter().map(load).collect()
        };
        Ok(loaded.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// A whole table as one file, for other programs to open. It is a copy, so that they cannot harm the cache.
    pub fn view(&self, table: &Table, labels: &[&str], name: &str) -> Result<PathBuf> {
        let path = self.path("views", &format!("{name}.parquet"));
        write_atomically(&path, &self.scratch(), |file| parquet::write(table, labels, file))?;
        Ok(path)
    }
}
