//! Stata's dates: numbers whose display format says what they count since 1960 began.

use crate::formats::calendar::{DAY, Step, spell_instant};

/// The days that began just after a leap second, which only `%tC` counts.
const AFTER_LEAP_SECONDS: [u16; 27] = [
    4565, 4749, 5114, 5479, 5844, 6210, 6575, 6940, 7305, 7852, 8217, 8582, 9313, 10227, 10958, 11323, 11870,
    12235, 12600, 13149, 13696, 14245, 16802, 17898, 19175, 20270, 20820,
];

fn without_leap_seconds(milliseconds: f64) -> f64 {
    let has_passed =
        |(before, day): &(usize, &u16)| milliseconds >= f64::from(**day) * DAY + 1000.0 * (before + 1) as f64;
    milliseconds - 1000.0 * AFTER_LEAP_SECONDS.iter().enumerate().filter(has_passed).count() as f64
}

fn within_year(period: f64, letter: char, count: f64) -> String {
    format!("{}{letter}{}", 1960.0 + period.div_euclid(count), period.floor().rem_euclid(count) + 1.0)
}

/// How to write the values of a variable that has this display format. `None` if they are not dates, or are years.
pub fn spelling(format: &str) -> Option<fn(f64) -> String> {
    let format = format.strip_prefix('%')?.trim_start_matches('-');
    Some(match format.as_bytes() {
        [b't', b'd', ..] | [b'd', ..] => |days| Step::Day.spell(days.floor() as i64),
        [b't', b'c', ..] => spell_instant,
        [b't', b'C', ..] => |milliseconds| spell_instant(without_leap_seconds(milliseconds)),
        [b't', b'w', ..] => |weeks| within_year(weeks, 'w', 52.0),
        [b't', b'm', ..] => |months| within_year(months, 'm', 12.0),
        [b't', b'q', ..] => |quarters| within_year(quarters, 'q', 4.0),
        [b't', b'h', ..] => |halves| within_year(halves, 'h', 2.0),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By 2010 there had been 24 leap seconds, and by 2017 there had been 27.
    #[test]
    fn leap_seconds_count_only_in_their_own_format() {
        let spell = |format: &str, value: f64| spelling(format).unwrap()(value);
        assert_eq!(spell("%tc", 1_579_598_122_120.0), "2010-01-20T09:15:22.120");
        assert_eq!(spell("%tC", 1_579_598_146_120.0), "2010-01-20T09:15:22.120");
        assert_eq!(spell("%tC", 20_820.0 * DAY + 27_000.0), "2017-01-01");
        assert_eq!([spell("%tw", 2601.0), spell("%th", -1.0)], ["2010w2", "1959h2"]);
    }
}
