//! Dates, quarters and months as periods that count up by one.

use std::ops::RangeInclusive;

use chrono::{Datelike, NaiveDate, TimeDelta};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Places;
use crate::error::{Error, Result, fail};
use crate::table::{Column, Text};

/// The numbers that are taken for years where nothing else says so: in a heading, or a file's name.
pub const YEARS: RangeInclusive<i32> = 1900..=2100;
/// Stata and SAS count from its first day.
const EPOCH_YEAR: i32 = 1960;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
    Year,
    Quarter,
    Month,
    Day,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    Dmy,
    Mdy,
}

impl Step {
    pub const ALL: [Self; 4] = [Self::Year, Self::Quarter, Self::Month, Self::Day];

    pub fn name(self) -> &'static str {
        ["year", "quarter", "month", "day"][self as usize]
    }

    /// A period as people write it: `2013`, `2013q4`, `2013m12` or `2013-12-31`.
    pub fn spell(self, period: i64) -> String {
        let within_year = |letter: char, count: i64| {
            format!(
                "{}{letter}{}",
                i64::from(EPOCH_YEAR) + period.div_euclid(count),
                period.rem_euclid(count) + 1
            )
        };
        match self {
            Self::Year => period.to_string(),
            Self::Quarter => within_year('q', 4),
            Self::Month => within_year('m', 12),
            Self::Day => spell_instant(period as f64 * DAY),
        }
    }
}

/// In milliseconds.
pub const DAY: f64 = 86_400_000.0;

fn epoch() -> NaiveDate {
    NaiveDate::from_ymd_opt(EPOCH_YEAR, 1, 1).unwrap_or_default()
}

/// So many milliseconds after the start of 1960, in ISO 8601. Midnight is only its date.
pub fn spell_instant(milliseconds: f64) -> String {
    let since = TimeDelta::try_milliseconds(milliseconds.round() as i64);
    match since.and_then(|since| epoch().and_time(Default::default()).checked_add_signed(since)) {
        Some(instant) if milliseconds.round() % DAY == 0.0 => instant.date().to_string(),
        Some(instant) => format!("{}T{}", instant.date(), instant.time()),
        None => format!("{milliseconds} ms after {EPOCH_YEAR}"),
    }
}

/// A year, a quarter, a month or a day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    start: NaiveDate,
    pub length: Step,
}

#[derive(Clone, Copy)]
enum Part<'a> {
    /// With its number of digits.
    Number(u32, usize),
    Word(&'a str),
}

/// Runs of digits and runs of letters, up to the time of day.
fn parts(text: &str) -> Option<Vec<Part<'_>>> {
    let date = match text.split_once(':') {
        Some((before, _)) => {
            before.trim_end_matches(|c: char| c.is_ascii_digit()).strip_suffix([' ', 't'])?
        }
        None => text,
    };
    let (mut parts, mut rest) = (Vec::new(), date);
    while let Some(first) = rest.chars().next() {
        let is_alike = |c: char| if first.is_ascii_digit() { c.is_ascii_digit() } else { c.is_alphabetic() };
        let (run, after) = rest.split_at(rest.find(|c| !is_alike(c)).unwrap_or(rest.len()));
        rest = if run.is_empty() { after.strip_prefix([' ', '-', '/', '.', ',', '_'])? } else { after };
        match run.parse() {
            Ok(number) => parts.push(Part::Number(number, run.len())),
            Err(_) => parts.extend((!run.is_empty()).then_some(Part::Word(run))),
        }
    }
    Some(parts)
}

/// In English or Spanish, whole or cut to three letters or more.
fn month_named(word: &str) -> Option<u32> {
    const NAMES: &str = "january february march april may june july august september october november december \
        enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre";
    NAMES
        .split(' ')
        .position(|name| word.len() >= 3 && name.starts_with(word))
        .map(|place| place as u32 % 12 + 1)
}

impl Moment {
    /// A year needs its four digits: `31/12/99` does not say its century.
    pub fn parse(text: &str, order: DateOrder) -> Option<Self> {
        use Part::{Number, Word};
        let lower = text.to_lowercase();
        let (year, month, day, length) = match parts(&lower)?[..] {
            [Number(year, 4)] | [Word("fy"), Number(year, 4)] | [Number(year, 4), Word("fy")] => {
                (year, 1, 1, Step::Year)
            }
            [Number(year, 4), Word("q" | "t"), Number(quarter @ 1..=4, ..=2)]
            | [Word("fy"), Number(year, 4), Word("q"), Number(quarter @ 1..=4, 1)]
            | [Word("q" | "t"), Number(quarter @ 1..=4, 1), Number(year, 4)]
            | [Number(quarter @ 1..=4, 1), Word("q" | "t"), Number(year, 4)] => {
                (year, 3 * quarter - 2, 1, Step::Quarter)
            }
            [Number(year, 4), Word("m"), Number(month, ..=2)]
            | [Number(year, 4), Number(month, 2)]
            | [Number(month, ..=2), Number(year, 4)] => (year, month, 1, Step::Month),
            [Word(month), Number(year, 4)] | [Number(year, 4), Word(month)] => {
                (year, month_named(month)?, 1, Step::Month)
            }
            [Number(digits, 5)]
                if (1..=4).contains(&(digits % 10)) && YEARS.contains(&(digits as i32 / 10)) =>
            {
                (digits / 10, 3 * (digits % 10) - 2, 1, Step::Quarter)
            }
            [Number(digits, 6)] if YEARS.contains(&(digits as i32 / 100)) => {
                (digits / 100, digits % 100, 1, Step::Month)
            }
            [Number(digits, 8)] if YEARS.contains(&(digits as i32 / 10_000)) => {
                (digits / 10_000, digits / 100 % 100, digits % 100, Step::Day)
            }
            [Number(year, 4), Number(month, ..=2), Number(day, ..=2)] => (year, month, day, Step::Day),
            [Number(first, ..=2), Number(second, ..=2), Number(year, 4)] => match order {
                DateOrder::Dmy => (year, second, first, Step::Day),
                DateOrder::Mdy => (year, first, second, Step::Day),
            },
            [Number(day, ..=2), Word(month), Number(year, 4)]
            | [Word(month), Number(day, ..=2), Number(year, 4)]
            | [Number(year, 4), Word(month), Number(day, ..=2)] => {
                (year, month_named(month)?, day, Step::Day)
            }
            _ => return None,
        };
        Some(Self { start: NaiveDate::from_ymd_opt(year as i32, month, day)?, length })
    }

    /// In whichever order of day and month makes sense.
    pub fn parse_somehow(text: &str) -> Option<Self> {
        Self::parse(text, DateOrder::Dmy).or_else(|| Self::parse(text, DateOrder::Mdy))
    }

    pub fn year(self) -> i32 {
        self.start.year()
    }

    /// The year itself, or as in Stata the quarters, months or days since 1960 began. `None` if it spans several.
    pub fn period(self, step: Step) -> Option<i64> {
        let months = i64::from(12 * (self.year() - EPOCH_YEAR) + self.start.month0() as i32);
        (step as usize <= self.length as usize).then(|| match step {
            Step::Year => self.year().into(),
            Step::Quarter => months.div_euclid(3),
            Step::Month => months,
            Step::Day => (self.start - epoch()).num_days(),
        })
    }
}

/// The years in text such as `FY2013`. Every cell must have the same letters around four digits: `2013Q1` is not a
/// year, and `FY99` would come after `FY00`.
fn labelled_years(text: &Text) -> Option<Vec<f64>> {
    let example = text.levels().next()?;
    let (prefix, rest) = example.split_at(example.find(|c: char| c.is_ascii_digit())?);
    let suffix = rest.get(4..).filter(|suffix| !suffix.contains(|c: char| c.is_ascii_digit()))?;
    let year = |cell: &str| {
        let digits = cell.strip_prefix(prefix)?.strip_suffix(suffix)?;
        (digits.len() == 4 && digits.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| digits.parse().ok())?
    };
    text.levels().map(year).collect()
}

/// How to turn the column `name` into periods or dates.
pub struct Calendar<'a> {
    pub name: &'a str,
    pub step: Option<Step>,
    pub order: Option<DateOrder>,
    pub places: &'a Places,
}

impl Calendar<'_> {
    /// The periods, and notes on how they were found.
    pub fn periods(&self, column: &Column) -> Result<(Column, Vec<String>)> {
        let spelled = match column {
            Column::Text(_) => column.clone(),
            _ if self.step.is_none() => return Ok((column.clone(), Vec::new())),
            _ => column.spelled(|cell| cell.to_string()),
        };
        let Column::Text(text) = &spelled else { return Ok((spelled, Vec::new())) };
        let (name, example) = (self.name, text.levels().next().unwrap_or_default());
        let by_row = |periods: Vec<f64>| Column::integer(periods).take(text.codes());
        let numbers: Option<Vec<f64>> = text.levels().map(|level| level.trim().parse().ok()).collect();
        let years = labelled_years(text).filter(|_| self.step.is_none_or(|step| step == Step::Year));
        match (numbers, years, self.step) {
            (Some(periods), _, None) | (Some(periods), Some(_), _) => Ok((by_row(periods), Vec::new())),
            (_, Some(years), _) => Ok((
                by_row(years),
                vec![format!("`{name}` has labels like {example}, and their years are the periods")],
            )),
            (.., None) => {
                let is_word: Vec<bool> = text.levels().map(|level| level.parse::<f64>().is_err()).collect();
                let cause = self.fault(text, |level| is_word[level]);
                fail!("{cause}"; "periods must be whole numbers that count up by one, such as years; for dates, quarters or months, set step = \"year\", \"quarter\" or \"month\"")
            }
            (.., Some(step)) => {
                let (periods, guess) = self.in_likeliest_order(text, step)?;
                let first = periods.first().copied().unwrap_or_default();
                let since =
                    if step == Step::Year { String::new() } else { format!(" since {EPOCH_YEAR} began") };
                let note = format!("`{name}` counts {}s{since}: {example} is {first}", step.name());
                Ok((by_row(periods), [note].into_iter().chain(guess).collect()))
            }
        }
    }

    /// Dates in any form as text in ISO 8601, which sorts as time does. `step` plays no part.
    pub fn dates(&self, column: &Column) -> Result<(Column, Vec<String>)> {
        let Column::Text(text) = column.spelled(|cell| cell.to_string()) else {
            return Ok((column.clone(), Vec::new()));
        };
        let (days, guess) = self.in_likeliest_order(&text, Step::Day)?;
        let dates = Column::text(days.into_iter().map(|day| Step::Day.spell(day as i64)));
        Ok((dates.take(text.codes()), guess.into_iter().collect()))
    }

    /// The first cell whose level `is_wrong`.
    fn fault(&self, text: &Text, is_wrong: impl Fn(usize) -> bool) -> String {
        let row = text.first_row(is_wrong);
        format!("`{}` is `{}` at {}", self.name, text.get(row).unwrap_or_default(), self.places.of(row))
    }

    /// The period of each level, and a note if the order of day and month had to be guessed.
    fn in_likeliest_order(&self, text: &Text, step: Step) -> Result<(Vec<f64>, Option<String>)> {
        let in_order = |order: DateOrder| -> Vec<Option<f64>> {
            text.levels().map(|level| Some(Moment::parse(level, order)?.period(step)? as f64)).collect()
        };
        let [day_first, month_first] =
            [DateOrder::Dmy, DateOrder::Mdy].map(|usual| in_order(self.order.unwrap_or(usual)));
        let [day_faults, month_faults] = [&day_first, &month_first]
            .map(|periods| periods.iter().filter(|period| period.is_none()).count());
        let differs = day_first != month_first;
        if differs && day_faults + month_faults == 0 {
            fail!("{}, and no date shows whether the day or the month comes first", self.fault(text, |level| day_first[level] != month_first[level]);
                "set date_order = \"dmy\" or date_order = \"mdy\"");
        }
        let (periods, first) =
            if day_faults <= month_faults { (day_first, "day") } else { (month_first, "month") };
        if periods.contains(&None) {
            let remedy = "write it like 2013-12-31, 2013-12, 2013Q4 or 2013, with the whole year, and check `step` and `date_order`; numbers that count periods already need no `step`";
            return Err(Error::new(format!(
                "{}, which names no one {}",
                self.fault(text, |level| periods[level].is_none()),
                step.name()
            ))
            .remedy(remedy));
        }
        let guess = differs.then(|| {
            format!("dates in `{}` have the {first} first (`date_order` overrides this)", self.name)
        });
        Ok((periods.into_iter().flatten().collect(), guess))
    }
}

/// Whether all these numbers are dates, months or quarters without their separators, such as 20131231.
pub fn are_packed_dates(column: &Column) -> bool {
    let is_large = column.numbers().is_some_and(|values| values.iter().all(|x| *x >= 19_000.0 || x.is_nan()));
    is_large
        && matches!(column.spelled(|cell| cell.to_string()), Column::Text(text)
            if text.level_count() > 0 && text.levels().all(|level| Moment::parse_somehow(level).is_some()))
}
