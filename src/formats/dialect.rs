//! Finds a delimited file's separator and its header from its first lines.

use csv::{ReaderBuilder, StringRecord};

use crate::error::{Result, counted, fail};

/// The records that are looked at.
pub const SAMPLE: usize = 50;
const DELIMITERS: [(u8, &str); 4] = [(b',', "commas"), (b'|', "bars"), (b';', "semicolons"), (b'\t', "tabs")];

pub struct Dialect {
    pub delimiter: u8,
    pub names: Vec<String>,
    /// The byte at which the data begins.
    pub body: usize,
    pub records_seen: usize,
    pub notes: Vec<String>,
}

pub fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// A field without the spaces, visible or not, at its ends, or the quotes that such spaces hid from the parser.
pub fn trim(field: &str) -> &str {
    if field.as_bytes().first().is_none_or(u8::is_ascii_alphanumeric)
        && field.as_bytes().last().is_none_or(u8::is_ascii_alphanumeric)
    {
        return field;
    }
    let bare =
        field.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}' | '\u{1A}'));
    let unquoted = bare.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| field.starts_with(' ')).unwrap_or(bare)
}

fn filled(record: &StringRecord) -> usize {
    record.iter().filter(|field| !trim(field).is_empty()).count()
}

/// The first records that are not blank, each with the byte after it.
fn sample(text: &str, delimiter: u8) -> Vec<(StringRecord, usize)> {
    let (mut reader, mut record, mut records) = (reader(text, delimiter), StringRecord::new(), Vec::new());
    while records.len() < SAMPLE && reader.read_record(&mut record).unwrap_or(false) {
        if filled(&record) > 0 {
            records.push((record.clone(), reader.position().byte() as usize));
        }
    }
    records
}

/// How well a delimiter explains the lines: the most records that it cuts into one number of fields, above 1.
fn regularity(records: &[(StringRecord, usize)]) -> usize {
    let alike = |width: usize| records.iter().filter(|(record, _)| record.len() == width).count();
    records.iter().map(|(record, _)| record.len()).filter(|&width| width > 1).map(alike).max().unwrap_or(0)
}

impl Dialect {
    pub fn detect(text: &str, declared: Option<u8>) -> Result<Self> {
        let first_line = text.split_inclusive('\n').next().unwrap_or_default();
        // Excel's own way to state the separator.
        let stated = first_line
            .trim_start_matches('"')
            .strip_prefix("sep=")
            .and_then(|rest| rest.bytes().next())
            .filter(u8::is_ascii);
        let start = if stated.is_some() { first_line.len() } else { 0 };
        let text = &text[start..];
        let mut notes = Vec::new();
        let delimiter = declared.or(stated).unwrap_or_else(|| {
            // On a tie the later one wins: commas also occur inside numbers and names, and tabs do not.
            let scored =
                DELIMITERS.map(|(delimiter, name)| (regularity(&sample(text, delimiter)), delimiter, name));
            let enough = sample(text, b',').len() / 2;
            let best = scored
                .into_iter()
                .filter(|best| best.0 > enough || (best.0 > 0 && best.1 == b','))
                .max_by_key(|best| best.0);
            let (_, delimiter, name) = best.unwrap_or((0, b',', ""));
            notes.extend(
                (delimiter != b',')
                    .then(|| format!("fields are separated by {name} (`delimiter` overrides this)")),
            );
            delimiter
        });

        let records = sample(text, delimiter);
        let widest = records.iter().map(|(record, _)| filled(record)).max().unwrap_or(0);
        // A title has few fields beside the table's, and a comment starts with a hash.
        let is_header = |(record, _): &(StringRecord, usize)| {
            2 * filled(record) > widest
                && !(record[0].starts_with("# ") && record.len() != records[records.len() - 1].0.len())
        };
        let Some(position) = records.iter().position(is_header) else {
            fail!("it is empty"; "the first line must name the columns");
        };
        if position > 0 {
            notes.push(format!(
                "skipped {} above the header, from \"{}\"",
                counted(position, "line"),
                trim(&records[0].0[0])
            ));
        }
        let (header, end) = &records[position];
        let names: Vec<String> = header.iter().map(|name| trim(name).to_owned()).collect();
        if names.iter().all(|name| name.is_empty() || name.parse::<f64>().is_ok()) {
            fail!("its first row, \"{}\", holds numbers, not names", names.join(","); "add a header line that names the columns");
        }
        Ok(Self { delimiter, names, body: start + end, records_seen: records.len(), notes })
    }
}
