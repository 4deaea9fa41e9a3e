//! Bytes to text, for data files and specs alike.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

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

/// The text, with `\n` ending every line, and the encoding if it had to be guessed.
///
/// A byte-order mark decides; then `declared`; then UTF-16 if every other byte is zero; then UTF-8 if the bytes
/// are valid; then Windows-1252, which is what Excel writes in western Europe.
pub fn decode<'a>(bytes: &'a [u8], declared: Option<&str>) -> Result<(Cow<'a, str>, Option<&'static str>)> {
    let marked = Encoding::for_bom(bytes);
    let bytes = &bytes[marked.map_or(0, |(_, length)| length)..];
    let known = marked.map(|(encoding, _)| encoding).or(declared.map(encoding_named).transpose()?);
    let encoding = known.unwrap_or_else(|| guess(bytes));
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(bytes) else {
        let lossy = encoding.decode_without_bom_handling(bytes).0;
        let line = lossy.split('\u{FFFD}').next().unwrap_or_default().matches('\n').count() + 1;
        fail!("line {line} is not valid {}", encoding.name(); "save the file as UTF-8, or name its encoding with `encoding`");
    };
    if text.contains('\0') {
        fail!("it is not a text file, or not in a known encoding"; "save it as UTF-8 text");
    }
    // Old Macs end lines with a bare carriage return, and text mode on Windows may double it.
    let text = if text.contains('\r') {
        Cow::Owned(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
    } else {
        text
    };
    Ok((text, (known.is_none() && encoding != UTF_8).then(|| encoding.name())))
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(512)];
    let mostly_zero = |first: usize| {
        4 * start.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count() > start.len()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => {
            // Windows-1252 hardly ever forms a sound UTF-8 character by chance, so a fair number of them
            // means UTF-8 with a bad byte, which must be reported and not garble the rest.
            let sound =
                bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
            let bad = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
            if 10 * sound >= bad { UTF_8 } else { WINDOWS_1252 }
        }
    }
}
