//! [`Error`] as the error of settings that serde reads, in words that a spec's author knows.

use std::cell::Cell;
use std::fmt;

use serde::de;

use super::{Error, Result, counted};

thread_local! {
    /// serde passes only text from a type to its deserializer; the whole error waits here meanwhile.
    static IN_TRANSIT: Cell<Option<Error>> = const { Cell::new(None) };
}

impl Error {
    /// This error as a deserializer's own. The spec's deserializer gets it back whole.
    pub fn into_serde<E: de::Error>(self) -> E {
        let text = self.to_string();
        IN_TRANSIT.set(Some(self));
        E::custom(text)
    }
}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        let text = message.to_string();
        IN_TRANSIT.take().filter(|error| error.to_string() == text).unwrap_or_else(|| Self::new(text))
    }

    fn invalid_type(found: de::Unexpected, expected: &dyn de::Expected) -> Self {
        let found = match found {
            de::Unexpected::Str(text) => format!("the text \"{text}\""),
            de::Unexpected::Float(x) => format!("the number {x}"),
            de::Unexpected::Signed(n) => format!("the number {n}"),
            de::Unexpected::Seq => "a list".into(),
            de::Unexpected::Map => "a table".into(),
            other => other.to_string(),
        };
        let expected = expected.to_string();
        let expected = match expected.as_str() {
            "f64" => "a number",
            "u8" | "u32" | "u64" | "usize" => "a whole number that is not negative",
            "i32" | "i64" => "a whole number",
            "a boolean" => "true or false",
            "a string" => "text in quotes",
            "a sequence" => "a list in [brackets]",
            name if name == "a map" || name.starts_with("struct ") => "a table in {braces}",
            name if name.starts_with("enum ") => "a name in quotes",
            other => other,
        };
        Self::new(format!("expected {expected}, found {found}"))
    }

    fn invalid_value(found: de::Unexpected, expected: &dyn de::Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn invalid_length(length: usize, expected: &dyn de::Expected) -> Self {
        Self::new(format!("expected {expected}, found {}", counted(length, "item")))
    }

    fn unknown_variant(name: &str, valid: &'static [&'static str]) -> Self {
        Self::unknown("choice", name, valid)
    }

    fn unknown_field(name: &str, valid: &'static [&'static str]) -> Self {
        Self::unknown("key", name, valid)
    }

    fn missing_field(name: &'static str) -> Self {
        Self::new(format!("the key `{name}` is missing"))
            .remedy("add it; `pipeline kinds KIND` lists each kind's keys")
    }
}

/// Deserializes a setting that is text in a small language of its own. A bare number counts as its text.
pub fn parse_setting<'de, D: de::Deserializer<'de>, T>(
    deserializer: D,
    expecting: &'static str,
    parse: fn(&str) -> Result<T>,
) -> Result<T, D::Error> {
    struct Parse<T>(&'static str, fn(&str) -> Result<T>);

    impl<T> de::Visitor<'_> for Parse<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            self.1(text).map_err(Error::into_serde)
        }

        fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }

        fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }

        fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
            self.visit_str(&if value.is_nan() { "missing".into() } else { value.to_string() })
        }
    }

    deserializer.deserialize_any(Parse(expecting, parse))
}
