//! Forms of setting that several kinds take.

use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeInclusive;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer, SeqDeserializer};
use serde::de::{self, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::table::shortest;

/// Deserializes one of two types, by whether the value is plain, a list or a table. Unlike serde's untagged
/// enums, it keeps the inner error and its place.
macro_rules! either {
    ($(#[$doc:meta])* $name:ident, $expecting:literal, $first:ident, $second:ident, text: $text:ident, list: $list:ident, table: $table:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Serialize, JsonSchema)]
        #[serde(untagged)]
        #[schemars(inline)]
        pub enum $name<A, B> {
            $first(A),
            $second(B),
        }

        impl<'de, A: Deserialize<'de>, B: Deserialize<'de>> Deserialize<'de> for $name<A, B> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                struct Choose<A, B>(PhantomData<(A, B)>);

                impl<'de, A: Deserialize<'de>, B: Deserialize<'de>> Visitor<'de> for Choose<A, B> {
                    type Value = $name<A, B>;

                    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                        f.write_str($expecting)
                    }

                    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
                        match stringify!($text) {
                            // One value may stand for a list of one.
                            "List" => self.visit_seq(SeqDeserializer::new([text].into_iter())),
                            _ => Deserialize::deserialize(text.into_deserializer()).map($name::$text),
                        }
                    }

                    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Self::Value, E> {
                        Deserialize::deserialize(number.into_deserializer()).map($name::$text)
                    }

                    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Self::Value, E> {
                        if number.fract() == 0.0 && number.abs() < 1e15 {
                            return self.visit_i64(number as i64);
                        }
                        Deserialize::deserialize(number.into_deserializer()).map($name::$text)
                    }

                    fn visit_seq<S: de::SeqAccess<'de>>(self, items: S) -> Result<Self::Value, S::Error> {
                        Deserialize::deserialize(SeqAccessDeserializer::new(items)).map($name::$list)
                    }

                    fn visit_map<M: de::MapAccess<'de>>(self, entries: M) -> Result<Self::Value, M::Error> {
                        Deserialize::deserialize(MapAccessDeserializer::new(entries)).map($name::$table)
                    }
                }

                deserializer.deserialize_any(Choose(PhantomData))
            }
        }
    };
}

either!(TextOrTable, "a name in quotes, or a table in {braces}", Text, Table, text: Text, list: Table, table: Table);
either!(OneOrList, "one value, or a list in [brackets]", One, List, text: One, list: List, table: List);
either!(ListOrTable, "a list in [brackets], or a table in {braces}", List, Table, text: List, list: List, table: Table);

/// Expressions, as a list or with names of their own: `["n", "log(w)"]` or `{ b = "log(debt)" }`.
pub type Variables = ListOrTable<Vec<Expr>, IndexMap<String, Expr>>;

impl Default for Variables {
    fn default() -> Self {
        Self::List(Vec::new())
    }
}

impl Variables {
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::List(expressions) => expressions.iter().collect(),
            Self::Table(named) => named.values().collect(),
        }
    }

    pub fn names(&self) -> Vec<String> {
        match self {
            Self::List(expressions) => expressions.iter().map(Expr::label).collect(),
            Self::Table(named) => named.keys().cloned().collect(),
        }
    }
}

/// The error for the setting `key`, which breaks `rule`.
pub fn invalid(key: &str, value: impl fmt::Display, rule: impl fmt::Display) -> Error {
    Error::new(format!("`{key}` is {value}")).remedy(format!("it must be {rule}")).at(key)
}

/// Checks a number. NaN, which stands for a result that is not computed yet, passes.
pub fn check_number(key: &str, value: f64, is_valid: impl Fn(f64) -> bool, rule: &str) -> Result<()> {
    if value.is_nan() || is_valid(value) { Ok(()) } else { Err(invalid(key, shortest(value), rule)) }
}

pub fn check_count(key: &str, value: usize, range: RangeInclusive<usize>) -> Result<()> {
    if range.contains(&value) {
        Ok(())
    } else {
        Err(invalid(key, value, format!("from {} to {}", range.start(), range.end())))
    }
}

/// Probabilities that cut a distribution into bins.
pub fn check_cuts(key: &str, cuts: &[f64]) -> Result<()> {
    const MAX_CUTS: usize = 199;
    let is_wrong =
        cuts.iter().any(|&p| p <= 0.0 || p >= 1.0) || cuts.windows(2).any(|pair| pair[0] >= pair[1]);
    if is_wrong || !(1..=MAX_CUTS).contains(&cuts.len()) {
        return Err(invalid(
            key,
            "not a valid list of cuts",
            format!("1 to {MAX_CUTS} rising probabilities between 0 and 1, such as [0.25, 0.5, 0.75]"),
        ));
    }
    Ok(())
}

pub fn check_distinct(key: &str, names: &[String]) -> Result<()> {
    match names.iter().enumerate().find(|(position, name)| names[..*position].contains(name)) {
        Some((_, name)) => {
            Err(Error::new(format!("`{name}` is listed twice")).remedy("list it once").at(key))
        }
        None => Ok(()),
    }
}

/// The error for a list or table that must not be empty.
pub fn nothing_in(key: &str, example: &str) -> Error {
    Error::new(format!("`{key}` is empty")).remedy(format!("write, for example, {key} = {example}")).at(key)
}

/// Defaults that serde cannot write inline.
/// The setting `years`: the first and the last, or a count that starts at `usual_first`.
pub fn year_range(years: &[i32], usual_first: i64) -> Result<RangeInclusive<i64>> {
    const MOST: i64 = 200;
    let (first, last) = match *years {
        [count] => (usual_first, usual_first - 1 + i64::from(count)),
        [first, last] => (first.into(), last.into()),
        _ => (1, 0),
    };
    if !(0..MOST).contains(&(last - first)) || first < 1 || last > 9999 {
        let rule = format!("[first, last], or a count, and span at most {MOST} years");
        return Err(invalid("years", format!("{years:?}"), rule));
    }
    Ok(first..=last)
}

/// The setting `firms` of a panel that has them all in each of `years`.
pub fn check_panel_size(firms: usize, years: &RangeInclusive<i64>) -> Result<()> {
    const MOST_ROWS: usize = 200_000_000;
    check_count("firms", firms, 1..=MOST_ROWS / years.clone().count())
}

pub fn yes() -> bool {
    true
}

pub fn one() -> usize {
    1
}
