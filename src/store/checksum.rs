//! BLAKE3 checksums of files, while they are written and on all threads when they are read.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use blake3::Hasher;
use blake3::hazmat::{
    ChainingValue, HasherExt, Mode, left_subtree_len, merge_subtrees_non_root, merge_subtrees_root,
};

/// The bytes that one thread reads at a time.
const PART: u64 = 8 << 20;

pub fn of_file(path: &Path) -> io::Result<String> {
    let file = File::open(path)?;
    let checksum = match file.metadata()?.len() {
        ..=PART => Hasher::new().update_reader(file)?.finalize(),
        bytes => {
            halves(path, 0..bytes).map(|(left, right)| merge_subtrees_root(&left, &right, Mode::Hash))?
        }
    };
    Ok(checksum.to_hex().to_string())
}

/// The checksum is the root of a tree, and these are the two branches over some `bytes`.
fn halves(path: &Path, bytes: Range<u64>) -> io::Result<(ChainingValue, ChainingValue)> {
    let middle = bytes.start + left_subtree_len(bytes.end - bytes.start);
    let (left, right) = rayon::join(|| branch(path, bytes.start..middle), || branch(path, middle..bytes.end));
    Ok((left?, right?))
}

fn branch(path: &Path, bytes: Range<u64>) -> io::Result<ChainingValue> {
    let length = bytes.end - bytes.start;
    if length > PART {
        return halves(path, bytes).map(|(left, right)| merge_subtrees_non_root(&left, &right, Mode::Hash));
    }
    let (mut file, mut hasher) = (File::open(path)?, Hasher::new());
    file.seek(SeekFrom::Start(bytes.start))?;
    let mut part = file.take(length);
    hasher.set_input_offset(bytes.start).update_reader(&mut part)?;
    if part.limit() > 0 {
        return Err(io::Error::other("it changed while it was being read"));
    }
    Ok(hasher.finalize_non_root())
}

/// Passes bytes on, and keeps their checksum.
pub struct Checksummed<W> {
    sink: W,
    hasher: Hasher,
}

impl<W> Checksummed<W> {
    pub fn new(sink: W) -> Self {
        Self { sink, hasher: Hasher::new() }
    }

    /// The checksum, and the number of bytes.
    pub fn finish(&self) -> (String, u64) {
        (self.hasher.finalize().to_hex().to_string(), self.hasher.count())
    }
}

impl<W: Write> Write for Checksummed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.sink.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_give_the_checksum_of_the_whole() {
        let folder = tempfile::tempdir().unwrap();
        let bytes: Vec<u8> = (0..3 * PART + 1500).map(|place| (place % 251) as u8).collect();
        for length in [0, PART, PART + 1, 2 * PART, 3 * PART + 1500] {
            let (path, bytes) = (folder.path().join(length.to_string()), &bytes[..length as usize]);
            std::fs::write(&path, bytes).unwrap();
            assert_eq!(of_file(&path).unwrap(), blake3::hash(bytes).to_hex().as_str());
        }
    }
}
