//! Writes Stata's format 118, which Stata 14 and later open, or 119 for more variables than that holds.

use std::collections::BTreeSet;
use std::io::Cursor;

use dta::stata::dta::byte_order::ByteOrder;
use dta::stata::dta::dta_writer::DtaWriter;
use dta::stata::dta::header::Header;
use dta::stata::dta::long_string_table::LongStringTable;
use dta::stata::dta::release::Release;
use dta::stata::dta::schema::Schema;
use dta::stata::dta::value::Value;
use dta::stata::dta::variable::Variable;
use dta::stata::dta::variable_type::VariableType;
use dta::stata::missing_value::MissingValue;
use dta::stata::stata_double::StataDouble;

use crate::error::{Error, Result, fail};
use crate::table::{Column, Table, Text};

const MAX_NAME: usize = 32;
const MAX_VARIABLES_IN_118: usize = 32_767;
/// Longer text is stored apart, as a strL.
const MAX_TEXT_BYTES: usize = 2045;
/// Larger doubles are Stata's codes for missing.
const LARGEST: f64 = 8.988e307;
const RESERVED: [&str; 19] = [
    "_all", "_b", "byte", "_coef", "_cons", "double", "float", "if", "in", "int", "long", "_n", "_N", "_pi",
    "_pred", "_rc", "_skip", "using", "with",
];

/// Names that Stata accepts, all different. A variable with no label of its own has the column's name as that.
fn variable_names(table: &Table) -> Vec<String> {
    let valid = |name: &String| {
        let plain = name.replace(|c: char| !c.is_alphanumeric(), "_");
        let needs_prefix = plain.starts_with(char::is_numeric) || RESERVED.contains(&plain.as_str());
        if needs_prefix { format!("v_{plain}") } else { plain }.chars().take(MAX_NAME).collect::<String>()
    };
    let mut taken: BTreeSet<String> = table.names().filter(|name| valid(name) == **name).cloned().collect();
    let unique = |name: &String| {
        let base = valid(name);
        let numbered =
            (2..).map(|number| format!("{}_{number}", base.chars().take(MAX_NAME - 6).collect::<String>()));
        [base.clone()]
            .into_iter()
            .chain(numbered)
            .find(|candidate| base == *name || taken.insert(candidate.clone()))
            .unwrap_or_default()
    };
    table.names().map(unique).collect()
}

fn longest(text: &Text) -> usize {
    text.levels().map(str::len).max().unwrap_or(1)
}

/// `label` describes the data set.
pub fn encode(table: &Table, label: &str) -> Result<Vec<u8>> {
    let mut schema = Schema::builder();
    for ((own, column), name) in table.columns().iter().zip(variable_names(table)) {
        let (variable_type, format) = match column {
            Column::Text(text) if longest(text) > MAX_TEXT_BYTES => {
                (VariableType::LongString, "%9s".to_owned())
            }
            Column::Text(text) => {
                (VariableType::FixedString(longest(text) as u16), format!("%{}s", longest(text).clamp(9, 60)))
            }
            Column::Number(values) if values.iter().any(|x| x.abs() > LARGEST) => {
                fail!("`{own}` has a value too large for Stata"; "rescale it, or use Parquet")
            }
            Column::Number(_) => (VariableType::Double, "%10.0g".to_owned()),
            Column::Integer(_) => (VariableType::Double, "%12.0f".to_owned()),
        };
        schema = schema.add_variable(
            Variable::builder(variable_type, name)
                .format(format)
                .label(table.variable_labels.get(own).unwrap_or(own).chars().take(80).collect::<String>()),
        );
    }
    let write = || -> dta::stata::dta::dta_error::Result<Vec<u8>> {
        let release =
            if table.columns().len() > MAX_VARIABLES_IN_118 { Release::V119 } else { Release::V118 };
        let header = Header::builder(release, ByteOrder::LittleEndian).dataset_label(label).build();
        let schema = schema.build()?;
        let is_long: Vec<bool> =
            schema.variables().iter().map(|own| own.variable_type() == VariableType::LongString).collect();
        let mut writer = DtaWriter::new()
            .from_writer(Cursor::new(Vec::new()))
            .write_header(header)?
            .write_schema(schema)?
            .into_record_writer()?;
        let mut long_strings = LongStringTable::for_writing();
        for row in 0..table.rows() {
            let values = table.columns().values().enumerate().map(|(position, column)| match column {
                Column::Text(text) if is_long[position] => {
                    let text = format!("{}\0", text.get(row).unwrap_or_default());
                    Value::LongStringRef(long_strings.get_or_insert(
                        position as u32 + 1,
                        row as u64 + 1,
                        text.as_str(),
                    ))
                }
                Column::Text(text) => Value::string(text.get(row).unwrap_or_default()),
                Column::Number(values) | Column::Integer(values) if values[row].is_nan() => {
                    Value::Double(StataDouble::Missing(MissingValue::System))
                }
                Column::Number(values) | Column::Integer(values) => {
                    Value::Double(StataDouble::Present(values[row]))
                }
            });
            writer.write_record(&values.collect::<Vec<_>>())?;
        }
        let mut writer = writer.into_long_string_writer()?;
        writer.write_long_string_table(&long_strings)?;
        Ok(writer.into_value_label_writer()?.finish()?.into_inner())
    };
    write().map_err(|error| {
        Error::new(format!("cannot write this table for Stata: {error}")).remedy("use CSV or Parquet")
    })
}
