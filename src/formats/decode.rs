//! Bytes to text, for data files and specs alike.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::{memchr, memchr_iter};
use rayon::prelude::*;

use crate::error::{Error, Result, fail};

pub fn encoding_named(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.replace("latin-", "latin").as_bytes()).ok_or_else(|| {
        Error::unknown(
            "encoding",
            label,
            ["utf-8", "utf-16le", "utf-16be", "windows-1252", "latin1", "macintosh"],
        )
    })
}

/// The text of a small file, as [`to_utf8`] finds it.
pub fn decode(bytes: Vec<u8>) -> Result<String> {
    Ok(String::from_utf8_lossy(
        &to_utf8(bytes, None).map_err(|error| error.remedy("save the file as UTF-8"))?.0,
    )
    .into_owned())
}

/// Valid UTF-8 with `\n` ending every line, and a note if the encoding had to be guessed.
///
/// A byte-order mark decides; then `declared`; then UTF-16 if every other byte is zero; then UTF-8 if the bytes
/// are valid; then Windows-1252, which is what Excel writes in western Europe.
pub fn to_utf8(mut bytes: Vec<u8>, declared: Option<&str>) -> Result<(Vec<u8>, Option<String>)> {
    let marked = Encoding::for_bom(&bytes);
    bytes.drain(..marked.map_or(0, |(_, length)| length));
    let known = marked.map(|(encoding, _)| encoding).or(declared.map(encoding_named).transpose()?);
    let (mut survey, mut note) = (Survey::of(&bytes), None);
    if !survey.is_utf8 || survey.has_zero || known.is_some_and(|encoding| encoding != UTF_8) {
        let encoding = known.unwrap_or_else(|| guess(&bytes));
        let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(&bytes) else {
            let lossy = encoding.decode_without_bom_handling(&bytes).0;
            let line = lossy.split('\u{FFFD}').next().unwrap_or_default().matches('\n').count() + 1;
            fail!("line {line} is not valid {}", encoding.name(); "save the file as UTF-8, or name its encoding with `encoding`");
        };
        let is_garbled = marked.is_none() && survey.is_utf8 && !survey.has_zero && !bytes.is_ascii();
        bytes = text.into_owned().into_bytes();
        (survey, note) = (Survey::of(&bytes), note_on(encoding).filter(|_| known.is_none()));
        if is_garbled {
            note = Some(format!(
                "a file that is valid UTF-8 was read as {}, which garbles accents: remove `encoding`",
                encoding.name()
            ));
        }
    }
    if survey.has_zero {
        fail!("it is not a text file, or not in a known encoding"; "save it as UTF-8 text");
    }
    if survey.has_return {
        end_lines_plainly(&mut bytes);
    }
    Ok((bytes, note))
}

/// What to say of an encoding that was guessed.
pub fn note_on(encoding: &'static Encoding) -> Option<String> {
    (encoding != UTF_8).then(|| format!("read as {} (`encoding` overrides this)", encoding.name()))
}

/// What one pass over the bytes shows.
struct Survey {
    is_utf8: bool,
    has_zero: bool,
    has_return: bool,
}

impl Survey {
    fn of(bytes: &[u8]) -> Self {
        /// It stays in the processor's cache from one test to the next.
        const BLOCK: usize = 1 << 17;
        const BLOCKS_WORTH_THREADS: usize = 256;
        // Blocks meet where a character starts.
        let start = |block: usize| {
            let starts_character = |&at: &usize| at == 0 || bytes[at] & 0xC0 != 0x80;
            (block * BLOCK..bytes.len().min(block * BLOCK + 4))
                .find(starts_character)
                .unwrap_or(bytes.len().min(block * BLOCK))
        };
        let of_block = |block: usize| {
            let block = &bytes[start(block)..start(block + 1)];
            let is_utf8 = Encoding::utf8_valid_up_to(block) == block.len();
            Self { is_utf8, has_zero: memchr(0, block).is_some(), has_return: memchr(b'\r', block).is_some() }
        };
        let blocks = 0..bytes.len().div_ceil(BLOCK);
        // A spec is read before the threads are started, and must not start them.
        let all: Vec<Self> = match blocks.len() < BLOCKS_WORTH_THREADS {
            true => blocks.map(of_block).collect(),
            false => blocks.into_par_iter().map(of_block).collect(),
        };
        Self {
            is_utf8: all.iter().all(|block| block.is_utf8),
            has_zero: all.iter().any(|block| block.has_zero),
            has_return: all.iter().any(|block| block.has_return),
        }
    }
}

/// Old Macs end lines with a bare carriage return, and text mode on Windows may double it.
fn end_lines_plainly(bytes: &mut Vec<u8>) {
    let returns: Vec<usize> = memchr_iter(b'\r', bytes).collect();
    let (mut kept, mut next) = (0, 0);
    for at in returns {
        if matches!(bytes[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]) {
            bytes.copy_within(next..at, kept);
            (kept, next) = (kept + at - next, at + 1);
        } else {
            bytes[at] = b'\n';
        }
    }
    bytes.drain(kept..next);
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(512)];
    let mostly_zero = |first: usize| {
        4 * start.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count() > start.len()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => utf8_or_western(bytes),
    }
}

/// Windows-1252 hardly ever forms a sound UTF-8 character by chance, so a fair number of them means UTF-8 with a bad
/// byte, which must be reported and not garble the rest.
pub fn utf8_or_western(bytes: &[u8]) -> &'static Encoding {
    let (mut sound, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    if 10 * sound >= bad { UTF_8 } else { WINDOWS_1252 }
}
