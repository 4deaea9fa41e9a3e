//! CSV and JSON, with every number at full precision.

use std::fmt::Write as _;
use std::io::{self, Write};

use super::escape::guard_spreadsheet;
use crate::table::{Cell, Table};

/// Who will open a CSV file.
#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    /// It gets every text as it is.
    Program,
    /// It would run a text that starts like a formula, so such a text is guarded.
    Spreadsheet,
}

/// A missing value is an empty field.
pub fn write_csv(table: &Table, audience: Audience, sink: impl Write) -> io::Result<()> {
    let io_error = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    let mut writer = csv::Writer::from_writer(sink);
    let guard = |text| if audience == Audience::Spreadsheet { guard_spreadsheet(text) } else { text.into() };
    writer.write_record(table.names().map(|name| guard(name).into_owned())).map_err(io_error)?;
    let mut field = String::new();
    for row in 0..table.rows() {
        for column in table.columns().values() {
            field.clear();
            match column.cell(row) {
                Cell::Text(text) => field.push_str(&guard(text)),
                other => write!(field, "{other}").map_err(io::Error::other)?,
            }
            writer.write_field(&field).map_err(io_error)?;
        }
        writer.write_record(None::<&[u8]>).map_err(io_error)?;
    }
    writer.flush()
}

/// An array with an object for each row. A missing value is null.
pub fn write_json(table: &Table, sink: impl Write) -> io::Result<()> {
    let mut sink = io::BufWriter::new(sink);
    let names: Vec<String> = table.names().map(serde_json::to_string).collect::<Result<_, _>>()?;
    write!(sink, "[")?;
    for row in 0..table.rows() {
        write!(sink, "{}\n  {{", if row == 0 { "" } else { "," })?;
        for (position, column) in table.columns().values().enumerate() {
            write!(sink, "{}{}: ", if position == 0 { "" } else { ", " }, names[position])?;
            match column.cell(row) {
                Cell::Missing => write!(sink, "null")?,
                Cell::Text(text) => serde_json::to_writer(&mut sink, text)?,
                number => write!(sink, "{number}")?,
            }
        }
        write!(sink, "}}")?;
    }
    writeln!(sink, "\n]")?;
    sink.flush()
}
