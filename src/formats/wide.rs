//! The headings of a wide file, which has a column for each variable and period: `Sales th EUR 2019`.

use indexmap::IndexMap;

use super::calendar::{Moment, YEARS};
use super::schema::loosely;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Period {
    /// A year, a quarter or a month, in one spelling.
    Named(String),
    /// So many years before the firm's last.
    Before(u32),
}

/// The columns of one variable.
pub struct Series {
    pub name: String,
    /// Each with its position in the file.
    pub columns: Vec<(Period, usize)>,
}

/// What a variable is called if its headings are bare periods.
const UNNAMED: &str = "value";
const SEPARATORS: [char; 8] = [' ', '_', '.', ',', '-', '(', '[', ':'];

fn named(text: &str) -> Option<Period> {
    let is_packed = text.len() > 4 && text.bytes().all(|byte| byte.is_ascii_digit());
    let moment = Moment::parse_somehow(text).filter(|moment| YEARS.contains(&moment.year()) && !is_packed)?;
    Some(Period::Named(moment.length.spell(moment.period(moment.length)?)))
}

/// As Orbis and SABI head them, in English and in Spanish.
fn relative(text: &str) -> Option<Period> {
    const LAST: [&str; 6] =
        ["lastavail.yr", "lastavail.year", "lastavail.yr.", "últ.añodisp.", "ult.añodisp.", "últimoañodisp."];
    let text = loosely(text);
    if LAST.contains(&text.as_str()) {
        return Some(Period::Before(0));
    }
    let years = ["year-", "año-"].iter().find_map(|word| text.strip_prefix(word))?;
    years.parse().ok().filter(|years| (1..100).contains(years)).map(Period::Before)
}

/// The variable and the period in a heading. The period ends it or, if it is a year, may start it.
fn split(heading: &str) -> Option<(String, Period)> {
    let heading = heading.split_whitespace().collect::<Vec<_>>().join(" ");
    let bare = heading.trim_end_matches([')', ']']);
    let at_end = |(at, first): (usize, char)| {
        let (variable, period) = bare.split_at(at);
        let follows_break = variable.is_empty() || variable.ends_with(SEPARATORS);
        // `l1_2013` is a variable and a year, and not January 2013.
        let is_year_first = period.bytes().take_while(u8::is_ascii_digit).count() == 4;
        let period = match first.is_ascii_digit() {
            true if is_year_first && !variable.ends_with(|c: char| c.is_ascii_digit()) => named(period),
            true => named(period).filter(|_| follows_break && period.contains('/')),
            false if follows_break => relative(period)
                .or_else(|| named(period).filter(|_| period.starts_with(['F', 'Q']) && at > 0)),
            false => None,
        };
        Some((variable.trim_end_matches(SEPARATORS), period?))
    };
    let at_start = || {
        let (year, variable) =
            heading.split_at_checked(4).filter(|(_, rest)| rest.starts_with([' ', '_']))?;
        Some((variable.trim_start_matches(SEPARATORS), named(year)?))
    };
    const LONGEST_PERIOD: usize = 24;
    let mut endings = bare.char_indices().filter(|(at, _)| at + LONGEST_PERIOD >= bare.len());
    let (variable, period) = endings.find_map(at_end).or_else(at_start)?;
    Some((if variable.is_empty() { UNNAMED } else { variable }.to_owned(), period))
}

/// The variables that change over time. One with a single period, such as `CNAE 2009`, counts only if `is_variable`
/// says so. A column that `is_fixed` never counts. Named periods and relative ones do not mix,
/// and the kind with the longer series wins: exports add a few of the last year to any list.
pub fn series(
    headings: &[String],
    is_fixed: impl Fn(usize) -> bool,
    is_variable: impl Fn(&str) -> bool,
) -> Vec<Series> {
    let columns = || headings.iter().enumerate().filter(|(position, _)| !is_fixed(*position));
    let parsed: Vec<(usize, (String, Period))> =
        columns().filter_map(|(at, heading)| Some((at, split(heading)?))).collect();
    let of_kind = |is_named: bool| {
        let mut found: IndexMap<String, Series> = IndexMap::new();
        for (position, (name, period)) in
            parsed.iter().filter(|(_, (_, period))| matches!(period, Period::Named(_)) == is_named)
        {
            let series = found
                .entry(loosely(name))
                .or_insert_with(|| Series { name: name.clone(), columns: Vec::new() });
            series.columns.push((period.clone(), *position));
        }
        found
            .into_values()
            .filter(|series| series.columns.len() > 1 || is_variable(&series.name))
            .collect::<Vec<_>>()
    };
    let (named, relative) = (of_kind(true), of_kind(false));
    if longest(&relative) > longest(&named) { relative } else { named }
}

fn longest(series: &[Series]) -> usize {
    series.iter().map(|series| series.columns.len()).max().unwrap_or(0)
}

/// The column that gives each firm's last year, where Orbis or SABI has added one.
pub fn last_year_column(headings: &[String]) -> Option<usize> {
    let is_it = |heading: &String| {
        loosely(heading) == "últimoañodisponible" || relative(heading) == Some(Period::Before(0))
    };
    headings.iter().position(is_it)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_split_into_a_variable_and_a_period() {
        let named = |period: &str| Period::Named(period.to_owned());
        for (heading, variable, period) in [
            ("sales2019", "sales", named("2019")),
            ("l1_2013", "l1", named("2013")),
            ("Tier 1 2013", "Tier 1", named("2013")),
            ("market 2013", "market", named("2013")),
            ("Total assets\nth EUR 2019", "Total assets th EUR", named("2019")),
            ("Sales (FY2019)", "Sales", named("2019")),
            ("2019 Sales", "Sales", named("2019")),
            ("2019", "value", named("2019")),
            ("sales_2019Q4", "sales", named("2019q4")),
            ("Sales Q4 2019", "Sales", named("2019q4")),
            ("Ventas 31/12/2019", "Ventas", named("2019-12-31")),
            ("Número empleados\nÚlt. año disp.", "Número empleados", Period::Before(0)),
            ("Sales th USD Year - 2", "Sales th USD", Period::Before(2)),
        ] {
            assert_eq!(split(heading), Some((variable.to_owned(), period)), "{heading}");
        }
        for heading in ["sales", "v12019", "item 4000", "NACE Rev. 2"] {
            assert_eq!(split(heading), None, "{heading}");
        }
    }
}
