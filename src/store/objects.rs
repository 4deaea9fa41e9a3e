//! Tables as Parquet files that are named by their own checksum.

use std::fs;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::PathBuf;

use rayon::prelude::*;

use super::checksum::{self, Checksummed};
use super::{
    Store, StoredColumn, StoredFile, StoredTable, digest, put_in_place, write_atomically, write_unfinished,
};
use crate::error::{Error, Result};
use crate::formats::parquet;
use crate::table::{Column, Table};

/// From this size on, each column has a file of its own: a stage then reads only the columns that it needs,
/// and a column that an edit leaves alone is stored once.
const ROWS_TO_SPLIT: usize = 20_000;
/// Large writes are the cheapest for the kernel and for the checksum.
const WRITE_BYTES: usize = 1 << 20;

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

    /// `known` gives the place of a column that is in the cache already.
    pub fn save_table(
        &self,
        table: &Table,
        keys: Vec<String>,
        known: impl Fn(&str) -> Option<StoredColumn> + Sync,
    ) -> Result<StoredTable> {
        let columns: Vec<(&String, &Column)> = table.columns().iter().collect();
        let stored: Vec<StoredColumn> = if table.rows() < ROWS_TO_SPLIT {
            self.save_together(&columns)?
        } else {
            let save = |&(name, column): &(&String, &Column)| {
                // Only the column at the start of a file marks that file as needed.
                let known = known(name).filter(|stored| stored.position == 0);
                known.map_or_else(|| self.save_alone(name, column), Ok)
            };
            columns.par_iter().with_max_len(1).map(save).collect::<Result<_>>()?
        };
        Ok(StoredTable {
            keys,
            rows: table.rows(),
            columns: table.names().cloned().zip(stored).collect(),
            variable_labels: table.variable_labels.clone(),
        })
    }

    fn save_together(&self, columns: &[(&String, &Column)]) -> Result<Vec<StoredColumn>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        let (part, mut bytes) =
            (Table::from_columns(columns.iter().map(|&(name, column)| (name, column.clone()))), Vec::new());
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

    /// The file is never whole in memory, so it has its name only once it is written.
    fn save_alone(&self, name: &str, column: &Column) -> Result<StoredColumn> {
        let save = || {
            let (unfinished, (object, bytes)) = write_unfinished(&self.scratch(), |file| {
                let mut sink = BufWriter::with_capacity(WRITE_BYTES, Checksummed::new(file));
                parquet::write(&Table::from_columns([(name, column.clone())]), &[], &mut sink)?;
                sink.flush().map(|()| sink.get_ref().finish())
            })?;
            let path = self.path("objects", &format!("{object}.parquet"));
            if !checksum::of_file(&path).is_ok_and(|stored| stored == object) {
                put_in_place(unfinished, &path)?;
            }
            Ok((object, bytes))
        };
        let (saved, digest) = rayon::join(save, || column.digest());
        let (object, bytes) =
            saved.map_err(|error| Error::io("write", &self.root.join("objects"), &error))?;
        self.recent.add(&digest, column);
        Ok(StoredColumn { digest, object, bytes, position: 0 })
    }

    /// Reads columns, checking each file.
    pub fn load_columns(&self, columns: &[&StoredColumn]) -> Result<Vec<Column>> {
        // All are looked up first, since each that is read pushes another out.
        let files = columns.chunk_by(|a, b| a.object == b.object);
        let files: Vec<(&[&StoredColumn], Option<Vec<Column>>)> = files
            .map(|file| (file, file.iter().map(|column| self.recent.get(&column.digest)).collect()))
            .collect();
        let load = |(columns, recent): (&[&StoredColumn], Option<Vec<Column>>)| {
            if let Some(recent) = recent {
                return Ok(recent);
            }
            let positions: Vec<usize> = columns.iter().map(|column| column.position).collect();
            let loaded =
                parquet::read_columns(self.load_object(&columns[0].object, ".parquet")?, &positions)?;
            let large = columns.iter().zip(&loaded).filter(|(_, column)| column.len() >= ROWS_TO_SPLIT);
            large.for_each(|(stored, column)| self.recent.add(&stored.digest, column));
            Ok(loaded)
        };
        let loaded: Vec<Result<Vec<Column>>> = if files.len() > 1 {
            files.into_par_iter().with_max_len(1).map(load).collect()
        } else {
            files.into_iter().map(load).collect()
        };
        Ok(loaded.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// Stops keeping a column in memory.
    pub fn release(&self, digest: &str) {
        self.recent.remove(digest);
    }

    /// A whole table as one file, for other programs to open. It is a copy, so that they cannot harm the cache.
    pub fn view(&self, table: &Table, labels: &[&str], name: &str) -> Result<PathBuf> {
        let path = self.path("views", &format!("{name}.parquet"));
        write_atomically(&path, &self.scratch(), |file| parquet::write(table, labels, file))?;
        Ok(path)
    }
}
