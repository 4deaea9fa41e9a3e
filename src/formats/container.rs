//! From a path to a data file's bytes and its format, through gzip and zip.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use rayon::prelude::*;
use zip::ZipArchive;

use super::limits::{MAX_BYTES, check_bytes};
use super::{guarded, unsound};
use crate::error::{Error, Result, fail, name_list};

/// Enough of a text file to see its form.
pub const HEAD_BYTES: usize = 1 << 16;
const MAX_NESTING: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Text,
    Parquet,
    Stata,
    Sas,
    /// In the binary format of 1997. A newer workbook is a zip archive.
    Excel,
    Gzip,
    Zip,
}

/// Formats that are not read, by their first bytes.
const OTHERS: [(&[u8], &str); 13] = [
    (b"$FL2", "an SPSS file"),
    (b"$FL3", "an SPSS file"),
    (b"HEADER RECORD*******", "a SAS transport file"),
    (b"RDX2\n", "R's own format"),
    (b"RDX3\n", "R's own format"),
    (b"X\n\0\0\0", "R's own format"),
    (b"ARROW1\0", "an Arrow or Feather file"),
    (b"%PDF-", "a PDF document"),
    (b"BZh91AY", "compressed with bzip2"),
    (b"\xFD7zXZ", "compressed with xz"),
    (b"\x28\xB5\x2F\xFD", "compressed with Zstandard"),
    (b"7z\xBC\xAF", "a 7-Zip archive"),
    (b"Rar!\x1A", "a RAR archive"),
];

impl Format {
    pub fn of(head: &[u8]) -> Result<Self> {
        const SAS: &[u8] = b"\0\0\0\0\0\0\0\0\0\0\0\0\xC2\xEA\x81\x60";
        let is_tar = head.get(257..262) == Some(b"ustar") && head[..100].contains(&0);
        let other = OTHERS.iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, what)| *what);
        if let Some(what) = other.or(is_tar.then_some("a tar archive")) {
            fail!("it is {what}, which `read` does not open";
                "unpack it, or save it as CSV, Parquet, Stata, SAS (.sas7bdat) or Excel");
        }
        Ok(match head {
            [b'P', b'A', b'R', b'1', rest @ ..] if !rest.first().is_some_and(u8::is_ascii_graphic) => {
                Self::Parquet
            }
            // Before format 117: the format, the byte order, and a 1.
            [102..=116, 0..=2, 1, ..] => Self::Stata,
            _ if head.starts_with(b"<stata_dta>") => Self::Stata,
            _ if head.starts_with(SAS) => Self::Sas,
            [0xD0, 0xCF, 0x11, 0xE0, ..] => Self::Excel,
            [0x1F, 0x8B, ..] => Self::Gzip,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ => Self::Text,
        })
    }
}

pub fn head(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(HEAD_BYTES as u64).read_to_end(&mut bytes).map(|_| bytes)
}

/// All of a file. Most of the time goes into filling fresh memory, which threads can share.
pub fn whole(path: &Path) -> Result<Vec<u8>> {
    const PART: usize = 16 << 20;
    let cannot_read = |error| Error::io("read", path, &error);
    let length = path.metadata().map_err(cannot_read)?.len();
    check_bytes(length, "has").map_err(|error| error.within(path.display()))?;
    let mut bytes = vec![0; length as usize];
    let fill = |(number, part): (usize, &mut [u8])| {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start((number * PART) as u64)).and_then(|_| file.read_exact(part))
    };
    bytes.par_chunks_mut(PART).enumerate().try_for_each(fill).map_err(cannot_read)?;
    Ok(bytes)
}

/// The data file inside, its format, and what was chosen. The format is `Zip` only for a workbook.
pub fn unpack(mut bytes: Vec<u8>, member: Option<&str>) -> Result<(Vec<u8>, Format, Vec<String>)> {
    let mut notes = Vec::new();
    for _ in 0..=MAX_NESTING {
        bytes = match Format::of(&bytes)? {
            Format::Gzip => gunzip(&bytes)?,
            Format::Zip => match guarded("zip or Excel", || unzip(&bytes, member, &mut notes))? {
                Some(inner) => inner,
                None => return Ok((bytes, Format::Zip, notes)),
            },
            format => return Ok((bytes, format, notes)),
        };
    }
    fail!("it is packed more than {MAX_NESTING} times over"; "unpack it first")
}

/// Gzip does not state a size above 4 GiB, so a file that swells beyond the usual is measured before it is kept.
fn gunzip(packed: &[u8]) -> Result<Vec<u8>> {
    let damaged = |error| unsound("gzip", error);
    let usual = (20 * packed.len() as u64).clamp(1 << 26, MAX_BYTES);
    let (mut decoder, mut bytes) = (MultiGzDecoder::new(packed), Vec::new());
    if (decoder.by_ref().take(usual).read_to_end(&mut bytes).map_err(damaged)? as u64) < usual {
        return Ok(bytes);
    }
    let length =
        usual + io::copy(&mut decoder.take(MAX_BYTES - usual + 1), &mut io::sink()).map_err(damaged)?;
    check_bytes(length, "unpacks to")?;
    bytes = Vec::with_capacity(length as usize);
    MultiGzDecoder::new(packed).read_to_end(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

/// `None` if the archive is a workbook.
fn unzip(packed: &[u8], member: Option<&str>, notes: &mut Vec<String>) -> Result<Option<Vec<u8>>> {
    let damaged = |error| unsound("zip or Excel", error);
    let mut archive = ZipArchive::new(Cursor::new(packed)).map_err(damaged)?;
    let (mut files, mut total) = (Vec::new(), 0u64);
    for index in 0..archive.len() {
        let file = archive.by_index_raw(index).map_err(damaged)?;
        total = total.saturating_add(file.size());
        files.extend(file.is_file().then(|| (String::from_utf8_lossy(file.name_raw()).into_owned(), index)));
    }
    let has = |wanted: &str| files.iter().any(|(name, _)| name == wanted);
    if has("[Content_Types].xml") || (has("mimetype") && has("content.xml")) {
        return check_bytes(total, "unpacks to").map(|()| None);
    }
    // macOS adds hidden files of its own.
    files.retain(|(name, _)| !name.starts_with("__MACOSX/") && !base_name(name).starts_with('.'));
    let names: Vec<&str> = files.iter().map(|(name, _)| name.as_str()).collect();
    let chosen = choose_member(&names, member)?;
    if member.is_none() && names.len() > 1 {
        notes.push(format!("read `{}` from the archive (`member` overrides this)", names[chosen]));
    }
    let file = archive.by_index(files[chosen].1).map_err(|error| {
        Error::new(format!("`{}` cannot be unpacked ({error})", names[chosen]))
            .remedy("unpack it with another program")
    })?;
    let length = file.size();
    check_bytes(length, "unpacks to")?;
    let mut bytes = Vec::new();
    // One byte more reaches the end, where the checksum is compared.
    file.take(length + 1).read_to_end(&mut bytes).map_err(|error| unsound("zip", error))?;
    if bytes.len() as u64 != length {
        return Err(unsound("zip", "a file's size is not the stated one"));
    }
    Ok(Some(bytes))
}

fn base_name(name: &str) -> &str {
    name.rsplit(['/', '\\']).next().unwrap_or(name)
}

/// The one that is named, or else the only one that is not documentation.
fn choose_member(names: &[&str], member: Option<&str>) -> Result<usize> {
    let is_documentation = |name: &str| {
        let name = base_name(name).to_lowercase();
        ["readme", "licen"].iter().any(|start| name.starts_with(start))
            || [".pdf", ".md", ".doc", ".docx", ".html", ".do"].iter().any(|end| name.ends_with(end))
    };
    let fits = |name: &str| member.map_or(!is_documentation(name), |member| base_name(name) == member);
    let exact = names.iter().position(|name| Some(*name) == member);
    let fitting: Vec<usize> = (0..names.len()).filter(|&place| fits(names[place])).collect();
    match (exact, &fitting[..], member) {
        (Some(place), ..) | (_, &[place], _) => Ok(place),
        (.., Some(member)) => Err(Error::unknown("member", member, names).at("member")),
        _ if names.is_empty() => fail!("the archive is empty"; "pack it again"),
        _ => {
            fail!("the archive holds {}", name_list(names); "name one with `member`, or unpack them and read them with a glob")
        }
    }
}
