use proptest::prelude::*;

use super::calendar::{Calendar, DateOrder, Step};
use super::text::{Sizes, read_in};
use super::*;
use crate::table::{Column, Table};

/// Every column, with the first as the id.
fn everything(names: &[String]) -> Result<Vec<Wanted>> {
    let wanted = |(position, name): (usize, &String)| Wanted {
        name: name.clone(),
        position,
        column_type: None,
        is_id: position == 0,
    };
    Ok(names.iter().enumerate().map(wanted).collect())
}

/// Each column's name, type and values, or the error.
fn outcome(contents: Result<Contents>) -> Result<Vec<(String, String)>, String> {
    contents
        .and_then(Contents::into_loaded)
        .map(|loaded| digests(&loaded.table))
        .map_err(|error| error.to_string())
}

fn digests(table: &Table) -> Vec<(String, String)> {
    table.columns().iter().map(|(name, column)| (name.clone(), column.digest())).collect()
}

/// Ids with leading zeros, whole numbers, doubles of every size, and text that needs quotes. The first row has no
/// missing value and a fraction, which settles each type and the decimal mark.
fn tables() -> impl Strategy<Value = Table> {
    let doubles = prop_oneof![
        prop::num::f64::NORMAL.prop_filter("within Stata's range", |x| x.abs() < 8e307),
        (-99_999..99_999).prop_map(|x| f64::from(x) / 100.0)
    ];
    let text = prop_oneof![20 => "[x-zñ€][a-c ,;|\t\n\"'0-9ñ]{0,6}[x-z\"]", 2 => Just(String::new()), 1 => "x{2046}"];
    let row =
        (0..50u32, prop::option::of(-999_999_999_999..999_999_999_999i64), prop::option::of(doubles), text);
    prop::collection::vec(row, 0..25).prop_map(|mut rows| {
        rows.insert(0, (1, Some(1), Some(0.5), "x".to_owned()));
        Table::from_columns([
            ("firm", Column::text(rows.iter().map(|row| format!("{:06}", row.0)))),
            ("staff", Column::integer(rows.iter().map(|row| row.1.map_or(f64::NAN, |x| x as f64)))),
            ("año_x", Column::number(rows.iter().map(|row| row.2.unwrap_or(f64::NAN)))),
            ("name", Column::text(rows.iter().map(|row| &row.3))),
        ])
    })
}

/// One way to save a table as text, with the `csv` crate.
#[derive(Clone, Debug)]
struct Style {
    delimiter: u8,
    has_decimal_comma: bool,
    quotes_all: bool,
    line_end: &'static str,
    missing: &'static str,
    encoding: &'static str,
}

prop_compose! {
    fn styles()(
        delimiter in prop::sample::select(b",;\t|".to_vec()),
        (has_decimal_comma, quotes_all) in any::<(bool, bool)>(),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\r"]),
        missing in prop::sample::select(vec!["", ".", "NA", "n.d.", "#N/A", " "]),
        encoding in prop::sample::select(vec!["utf-8", "marked", "utf-16", "windows-1252"]),
    ) -> Style {
        Style { delimiter, has_decimal_comma, quotes_all, line_end, missing, encoding }
    }
}

impl Style {
    fn write(&self, table: &Table) -> Vec<u8> {
        let quotes = if self.quotes_all { csv::QuoteStyle::Always } else { csv::QuoteStyle::Necessary };
        let mut writer =
            csv::WriterBuilder::new().delimiter(self.delimiter).quote_style(quotes).from_writer(Vec::new());
        writer.write_record(table.names()).unwrap();
        for row in 0..table.rows() {
            let cell = |column: &Column| match column.numbers() {
                Some(values) if values[row].is_nan() => self.missing.to_owned(),
                Some(_) if self.has_decimal_comma => column.cell(row).to_string().replace('.', ","),
                _ => column.cell(row).to_string(),
            };
            writer.write_record(table.columns().values().map(cell)).unwrap();
        }
        let text = String::from_utf8(writer.into_inner().unwrap()).unwrap().replace('\n', self.line_end);
        match self.encoding {
            "marked" => format!("\u{FEFF}{text}").into_bytes(),
            "utf-16" => format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
            "windows-1252" => encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            _ => text.into_bytes(),
        }
    }
}

fn soups() -> impl Strategy<Value = String> {
    let cells = [
        "",
        "1",
        "-0",
        "007",
        "1.5",
        "1,5",
        "1.234",
        "\"1,234\"",
        "2e3",
        "NA",
        "x",
        "\"a\n1;1;1\nb\"",
        " 3 ",
        "\"",
        "inf",
    ];
    let row = prop::collection::vec(prop::sample::select(cells.to_vec()), 3);
    (prop::collection::vec(row, 1..7), "[,;]").prop_map(|(rows, delimiter)| {
        [vec!["a", "b", "c"]].iter().chain(&rows).map(|row| row.join(&delimiter) + "\n").collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn tables_come_back_from_text_in_any_style(table in tables(), style in styles(), part_bytes in 1..200usize, sample_cells in 0..40usize) {
        let contents = read_in(Sizes { part_bytes, sample_cells }, style.write(&table), Hints::default(), &everything);
        prop_assert_eq!(outcome(contents), Ok(digests(&table)));
    }

    #[test]
    fn tables_come_back_from_stata_and_parquet(table in tables()) {
        let mut as_parquet = Vec::new();
        parquet::write(&table, &[], &mut as_parquet).unwrap();
        for bytes in [as_parquet, stata::encode(&table, "").unwrap()] {
            prop_assert_eq!(outcome(parse(bytes, Hints::default(), &everything)), Ok(digests(&table)));
        }
    }

    #[test]
    fn the_division_of_work_changes_no_result_and_no_error(soups in prop::collection::vec(soups(), 10), part_bytes in 1..30usize, sample_cells in 0..9usize) {
        for text in soups {
            let read = |sizes| outcome(read_in(sizes, text.clone().into_bytes(), Hints::default(), &everything));
            prop_assert_eq!(read(Sizes { part_bytes, sample_cells }), read(Sizes { part_bytes: 999, sample_cells: 999 }), "{}", text);
        }
    }

    #[test]
    fn dates_fall_in_their_year_quarter_and_month(year in 1900..2100, month in 1..=12, day in 1..=28) {
        let name = ["jan", "Feb", "MAR", "abr", "May", "June", "jul", "ago", "Sept", "oct", "nov", "dic"][month as usize - 1];
        for (text, order) in [
            (format!("{year}-{month:02}-{day:02}"), None),
            (format!("{year}-{month:02}-{day:02}T23:59:59.000"), None),
            (format!("{year}{month:02}{day:02}"), None),
            (format!("{day}.{month}.{year} 0:00"), Some(DateOrder::Dmy)),
            (format!("{month:02}/{day:02}/{year}"), Some(DateOrder::Mdy)),
            (format!("{day:02}{name}{year}"), None),
            (format!("{name} {day}, {year}"), None),
            (format!("{year}m{month}"), None),
            (format!("{month}/{year}"), None),
        ] {
            let since = year - 1960;
            for (step, expected) in [(Step::Year, year), (Step::Quarter, 4 * since + (month - 1) / 3), (Step::Month, 12 * since + month - 1)] {
                let calendar = Calendar { name: "t", step: Some(step), order, places: &Places::counting() };
                let periods = calendar.periods(&Column::text([&text])).unwrap().0;
                prop_assert_eq!(periods.numbers().unwrap()[0], f64::from(expected), "{}", text);
            }
        }
    }
}

/// A file is refused at any length, unless only padding is gone.
#[test]
fn a_binary_file_that_is_cut_off_gives_no_partial_table() {
    for whole in [
        &include_bytes!("../../tests/fixtures/formats/pandas-114.dta")[..],
        include_bytes!("../../tests/fixtures/formats/pandas-118.dta"),
        include_bytes!("../../tests/fixtures/formats/haven.sas7bdat"),
        include_bytes!("../../tests/fixtures/formats/pandas.xlsx"),
        include_bytes!("../../tests/fixtures/formats/xlwt.xls"),
        include_bytes!("../../tests/fixtures/formats/duckdb.parquet"),
        include_bytes!("../../tests/fixtures/formats/pandas.dta.gz"),
        include_bytes!("../../tests/fixtures/formats/download.zip"),
    ] {
        let read = |bytes: &[u8]| outcome(parse(bytes.to_vec(), Hints::default(), &everything));
        let expected = read(whole).unwrap();
        for length in (16..whole.len()).step_by(whole.len() / 500 + 1) {
            assert!(
                read(&whole[..length]).ok().is_none_or(|table| table == expected),
                "{length} of {} bytes",
                whole.len()
            );
        }
    }
}
