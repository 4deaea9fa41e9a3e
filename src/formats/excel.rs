//! Workbooks: Excel's .xlsx, .xlsb and .xls, and OpenDocument's .ods.

use std::io::Cursor;

use calamine::{Data, Range, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsx, open_workbook_auto_from_rs};
use rayon::prelude::*;

use super::header::{self, Row, SAMPLE, name_columns, trim};
use super::numbers::{Evidence, note_on};
use super::schema::find_column;
use super::{Contents, Field, Hints, Places, Selector, Wanted, guarded, unsound};
use crate::error::{Error, Result, fail, name_list};
use crate::table::{Column, shortest};

const FORMAT: &str = "Excel";

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// A sheet whose header is found.
struct Sheet {
    name: String,
    cells: Range<Data>,
    /// The rows of `cells` that hold data.
    rows: Vec<usize>,
    /// The columns of `cells` that hold anything, and their names.
    positions: Vec<usize>,
    names: Vec<String>,
    notes: Vec<String>,
}

pub fn read(bytes: &[u8], hints: Hints, select: Selector) -> Result<Contents> {
    let mut workbook = guarded(FORMAT, || open(bytes))?;
    let (sheet, wanted) = choose(&mut workbook, hints, select)?;
    guarded(FORMAT, || sheet.check_formulas(&mut workbook, &wanted))?;
    sheet.contents(wanted, hints)
}

fn open(bytes: &[u8]) -> Result<Workbook<'_>> {
    // Trying each format in turn does not say what is wrong with the likeliest.
    open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|other| {
        let cause = match bytes.starts_with(b"PK") {
            true => Xlsx::new(Cursor::new(bytes)).err().map(|error| error.to_string()),
            false => Xls::new(Cursor::new(bytes)).err().map(|error| error.to_string()),
        };
        unsound(FORMAT, cause.unwrap_or(other.to_string()))
            .remedy("if it has a password, save it without; or else it may be cut off or damaged: save or copy it again")
    })
}

/// The sheet that is named, or else the only one that has the columns that are wanted.
fn choose(workbook: &mut Workbook, hints: Hints, select: Selector) -> Result<(Sheet, Vec<Wanted>)> {
    let candidates: Vec<String> = match hints.sheet {
        Some(name) => {
            let names = workbook.sheet_names();
            let numbered = name.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
            let found = find_column(name, &names).or(numbered).and_then(|place| names.get(place));
            vec![found.ok_or_else(|| Error::unknown("sheet", name, &names).at("sheet"))?.clone()]
        }
        None => {
            let sheets = workbook.sheets_metadata().iter();
            let shown = sheets
                .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
            shown.map(|sheet| sheet.name.clone()).collect()
        }
    };
    let (mut fitting, mut misfits) = (Vec::new(), Vec::new());
    for name in &candidates {
        let cells =
            guarded(FORMAT, || workbook.worksheet_range(name).map_err(|error| unsound(FORMAT, error)))?;
        let size = cells.height() * cells.width();
        match Sheet::new(name, cells, hints).and_then(|sheet| Ok((select(&sheet.names)?, sheet))) {
            Ok((wanted, sheet)) => fitting.push((sheet, wanted)),
            Err(error) => misfits.push((size, error.within(format!("sheet `{name}`")))),
        }
    }
    if fitting.len() > 1 {
        let names: Vec<&String> = fitting.iter().map(|(sheet, _)| &sheet.name).collect();
        fail!("the sheets {} could each be the data", name_list(&names); "name one with `sheet`");
    }
    let Some((mut sheet, wanted)) = fitting.pop() else {
        let largest = misfits.into_iter().max_by_key(|(size, _)| *size).map(|(_, error)| error);
        return Err(largest
            .unwrap_or_else(|| Error::new("it shows no sheet").remedy("name a hidden one with `sheet`")));
    };
    if hints.sheet.is_none() && workbook.sheet_names().len() > 1 {
        sheet.notes.insert(0, format!("read the sheet `{}` (`sheet` overrides this)", sheet.name));
    }
    Ok((sheet, wanted))
}

fn is_blank(cell: &Data) -> bool {
    matches!(cell, Data::Empty) || matches!(cell, Data::String(text) if trim(text).is_empty())
}

/// A cell as a CSV file with this decimal mark would have it, at full precision, and with dates in ISO 8601.
fn spell(cell: &Data, decimal: u8) -> String {
    let number = |x: f64| if decimal == b',' { shortest(x).replace('.', ",") } else { shortest(x) };
    match cell {
        Data::String(text) => trim(text).to_owned(),
        Data::Float(x) => number(*x),
        Data::Bool(truth) => truth.to_string().to_uppercase(),
        Data::DateTime(time) if time.is_duration() => number(time.as_f64()),
        Data::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
            }
        },
        other => other.to_string(),
    }
}

/// Such as `AB`, for a column counted from 0.
fn letters(column: usize) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    if column < 26 { last.to_string() } else { format!("{}{last}", letters(column / 26 - 1)) }
}

impl Sheet {
    fn new(name: &str, cells: Range<Data>, hints: Hints) -> Result<Self> {
        let top = cells.start().map_or(0, |(row, _)| row as usize);
        let is_used =
            |&row: &usize| top + row + 1 >= hints.header.unwrap_or(0) && !cells[row].iter().all(is_blank);
        let mut rows: Vec<usize> = (0..cells.height()).filter(is_used).collect();
        // Headings are wrapped to fit their cells.
        let heading = |cell: &Data| spell(cell, b'.').split_whitespace().collect::<Vec<_>>().join(" ");
        let sampled =
            |&row: &usize| Row { number: top + row + 1, cells: cells[row].iter().map(heading).collect() };
        let sample: Vec<Row> = rows.iter().take(SAMPLE).map(sampled).collect();
        let (position, skipped) = header::find(&sample, hints.header, "row")?;
        rows.drain(..=position);
        let is_filled = |column: usize| rows.iter().any(|&row| !is_blank(&cells[(row, column)]));
        let (positions, names, unnamed) = name_columns(&sample[position].cells, is_filled);
        let notes = skipped.into_iter().chain(unnamed).collect();
        Ok(Self { name: name.to_owned(), cells, rows, positions, names, notes })
    }

    /// Programs other than spreadsheets write formulas without their results, which would pass for missing values.
    fn check_formulas(&self, workbook: &mut Workbook, wanted: &[Wanted]) -> Result<()> {
        let formulas = workbook.worksheet_formula(&self.name).unwrap_or_default();
        let ((top, left), (_, first)) =
            (formulas.start().unwrap_or_default(), self.cells.start().unwrap_or_default());
        for (row, column, _) in formulas.used_cells() {
            let (row, column) = (top + row as u32, left + column as u32);
            let is_wanted =
                || wanted.iter().any(|wanted| first + self.positions[wanted.position] as u32 == column);
            if matches!(self.cells.get_value((row, column)), None | Some(Data::Empty)) && is_wanted() {
                fail!("cell {}{} has a formula that was never computed", letters(column as usize), row + 1;
                    "open the workbook in a spreadsheet, and save it");
            }
        }
        Ok(())
    }

    fn contents(mut self, wanted: Vec<Wanted>, hints: Hints) -> Result<Contents> {
        let top = self.cells.start().map_or(0, |(row, _)| row);
        let places = Places::listed("row", self.rows.iter().map(|&row| top + row as u32 + 1).collect());
        let cells = |wanted: &Wanted| {
            let (cells, column) = (&self.cells, self.positions[wanted.position]);
            self.rows.iter().map(move |&row| &cells[(row, column)])
        };
        // Only numbers that are stored as text have a decimal mark.
        let evidence = |wanted: &Wanted| {
            let texts = cells(wanted).map(|cell| if let Data::String(text) = cell { trim(text) } else { "" });
            Evidence::of(&wanted.name, texts, false, &|row| places.of(row))
        };
        let numeric = wanted.iter().filter(|wanted| wanted.may_have_decimals());
        let decimal = hints
            .decimal
            .map_or_else(|| numeric.map(evidence).fold(Evidence::default(), Evidence::and).verdict(), Ok)?;
        let field = |wanted: &Wanted| {
            let mark = if wanted.column_type == Some(super::ColumnType::Text) { b'.' } else { decimal };
            match Column::text(cells(wanted).map(|cell| spell(cell, mark))) {
                Column::Text(text) => Field::from_cells(&text, wanted, decimal, hints, &places),
                other => Ok(other.into()),
            }
        };
        let fields: Vec<Result<Field>> = wanted.par_iter().map(field).collect();
        self.notes.extend(note_on(decimal).filter(|_| hints.decimal.is_none()));
        Ok(Contents {
            format: "a workbook".to_owned(),
            names: self.names,
            rows: self.rows.len(),
            fields: wanted.into_iter().zip(fields).collect(),
            places,
            notes: self.notes,
        })
    }
}
