//! Gives a Stata file's variables their meaning: the encoding of text, dates, and labels.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::BufReader;

use dta::stata::dta::release::Release;
use dta::stata::dta::variable::Variable;
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use rayon::prelude::*;

use super::dates;
use super::parts::{Parts, ValueLabels, describe};
use crate::error::{Result, fail};
use crate::formats::decode::{encoding_named, note_on, utf8_or_western};
use crate::formats::header::trim;
use crate::formats::limits::check_table;
use crate::formats::numbers::number;
use crate::formats::{ColumnType, Contents, Field, Hints, Places, Selector, Wanted};
use crate::table::{Cell, Column, Text};

/// The bytes behind text that [`Parts`] gave.
fn stored(text: &str) -> Cow<'_, [u8]> {
    WINDOWS_1252.encode(text).0
}

/// A name or a label. Stata cuts these at a number of bytes, even inside a character.
fn phrase(text: &str, known: Option<&'static Encoding>) -> String {
    let bytes = stored(text);
    let encoding = known.unwrap_or_else(|| utf8_or_western(&bytes));
    trim(encoding.decode_without_bom_handling(&bytes).0.trim_end_matches('\u{FFFD}')).to_owned()
}

/// Formats before 118 do not say, and pandas mixes two encodings in one file. So each text is judged by itself.
fn known_encoding(release: Release, hints: Hints) -> Result<Option<&'static Encoding>> {
    Ok(hints.encoding.map(encoding_named).transpose()?.or((release >= Release::V118).then_some(UTF_8)))
}

fn names(variables: &[Variable], known: Option<&'static Encoding>) -> Vec<String> {
    variables.iter().map(|variable| phrase(variable.name(), known)).collect()
}

pub fn column_names(file: File, hints: Hints) -> Option<Vec<String>> {
    let (header, variables) = describe(BufReader::new(file)).ok()?;
    Some(names(&variables, known_encoding(header.release(), hints).ok()?))
}

pub fn read(bytes: &[u8], hints: Hints, select: Selector) -> Result<Contents> {
    let parts = Parts::of(bytes)?;
    let Parts { header, variables, value_labels, .. } = &parts;
    let known = known_encoding(header.release(), hints)?;
    let names = names(variables, known);
    let wanted = select(&names)?;
    check_table(header.observation_count(), wanted.len())?;
    let rows = header.observation_count() as usize;
    let positions: Vec<usize> = wanted.iter().map(|wanted| wanted.position).collect();
    let columns = parts.columns(&positions)?;

    let meaning = Meaning { encoding: known, value_labels, hints, places: Places::counting() };
    let field = |(wanted, (column, has_codes)): (&Wanted, (Column, bool))| {
        let mut field = meaning.field(&column, &variables[wanted.position], wanted)?;
        field.remarks.extend(has_codes.then(|| "Stata's .a to .z are missing".to_owned()));
        Ok(field)
    };
    let fields: Vec<Result<Field>> = wanted.par_iter().zip(columns).map(field).collect();
    Ok(Contents {
        format: format!("a Stata file of format {}", header.release()),
        names,
        rows,
        fields: wanted.into_iter().zip(fields).collect(),
        places: meaning.places,
        notes: Vec::new(),
    })
}

struct Meaning<'a> {
    encoding: Option<&'static Encoding>,
    value_labels: &'a ValueLabels,
    hints: Hints<'a>,
    places: Places,
}

impl Meaning<'_> {
    fn field(&self, column: &Column, variable: &Variable, wanted: &Wanted) -> Result<Field> {
        let entries = self.value_labels.get(variable.value_label_name()).into_iter();
        // Labels of missing values have the largest codes.
        let entries = entries.flat_map(|set| set.range(..i32::MAX - 26));
        let codes: BTreeMap<i32, String> =
            entries.map(|(code, label)| (*code, phrase(label, self.encoding))).collect();
        let typed = |column: &Column| Field::from_typed(column, wanted, self.hints, &self.places);
        let date = dates::spelling(variable.format())
            .filter(|_| matches!(wanted.column_type, None | Some(ColumnType::Text)));
        let field = match (column, date) {
            (Column::Text(text), _) => self.decoded(text, wanted),
            (_, Some(spell)) => typed(
                &column.spelled(|cell| if let Cell::Number(x) = cell { spell(x) } else { String::new() }),
            ),
            _ if codes.is_empty() => typed(column),
            _ => self.labelled(column, codes, wanted),
        };
        Ok(Field {
            label: Some(phrase(variable.label(), self.encoding)).filter(|label| !label.is_empty()),
            ..field?
        })
    }

    fn decoded(&self, text: &Text, wanted: &Wanted) -> Result<Field> {
        let stored: Vec<Cow<[u8]>> = text.levels().map(stored).collect();
        let encoding = self.encoding.unwrap_or_else(|| utf8_or_western(&stored.join(&b' ')));
        let mut levels = Vec::with_capacity(stored.len());
        for (code, bytes) in stored.iter().enumerate() {
            let Some(level) = encoding.decode_without_bom_handling_and_without_replacement(bytes) else {
                fail!("`{}` is not valid {} at {}", wanted.name, encoding.name(), self.places.of(text.first_row(|own| own == code));
                    "name the file's encoding with `encoding`, or leave the column out with `columns`");
            };
            levels.push(trim(&level).to_owned());
        }
        let mut field =
            Field::from_typed(&Column::text(levels).take(text.codes()), wanted, self.hints, &self.places)?;
        field.remarks.extend(note_on(encoding).filter(|_| self.encoding.is_none()));
        Ok(field)
    }

    /// Codes stay, as in Stata, except where `encode` must have made them: in an id, or under labels that are
    /// numbers. Such codes mean nothing, and differ from file to file.
    fn labelled(&self, column: &Column, codes: BTreeMap<i32, String>, wanted: &Wanted) -> Result<Field> {
        let (mut is_complete, mut used) = (true, Vec::new());
        let spelled = column.spelled(|cell| {
            let label = if let Cell::Number(x) = cell {
                codes.get(&(x as i32)).filter(|_| x.fract() == 0.0)
            } else {
                None
            };
            is_complete &= label.is_some();
            used.extend(label);
            label.cloned().unwrap_or_else(|| cell.to_string())
        });
        let is_one_to_one = is_complete && used.iter().collect::<BTreeSet<_>>().len() == used.len();
        let are_numbers = used.iter().all(|label| number(label, b'.').is_some());
        let is_encoded = is_one_to_one && (are_numbers || (wanted.is_id && wanted.column_type.is_none()));
        let stated =
            self.hints.value_labels.or((wanted.column_type == Some(ColumnType::Text)).then_some(true));
        let (mut field, remark) = match (&spelled, stated.unwrap_or(is_encoded)) {
            (Column::Text(text), true) if are_numbers || wanted.column_type.is_some() => (
                Field::from_cells(text, wanted, b'.', self.hints, &self.places)?,
                "value labels replace their codes",
            ),
            (_, true) => (
                Field::from_typed(&spelled, wanted, self.hints, &self.places)?,
                "value labels replace their codes",
            ),
            (_, false) => {
                let field = Field::from_typed(column, wanted, self.hints, &self.places)?;
                (Field { codes, ..field }, "codes are read, and not their value labels")
            }
        };
        field.remarks.extend(stated.is_none().then(|| format!("{remark} (`value_labels` overrides this)")));
        Ok(field)
    }
}
