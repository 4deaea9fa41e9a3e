//! Lets serde read typed settings from a [`Node`], and records the path to whatever is wrong.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use serde::{Deserialize, forward_to_deserialize_any};

use super::Diagnostic;
use super::document::{Node, Sources, Value};
use crate::error::{At, Error, Result, counted};

/// A path that starts from the file in which it was written, or from the shell's folder after `--set`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename = "$path")]
pub struct FilePath(pub PathBuf);

impl JsonSchema for FilePath {
    fn schema_name() -> Cow<'static, str> {
        "path".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string" })
    }
}

/// A single value that may or may not name a file.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename = "$argument")]
pub struct Argument {
    pub written: String,
    /// Where that file would be.
    pub path: PathBuf,
}

impl serde::Serialize for Argument {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.written)
    }
}

impl JsonSchema for Argument {
    fn schema_name() -> Cow<'static, str> {
        "value".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "number", "boolean"] })
    }
}

impl Node {
    /// Reads these settings as a `T`, passing over the keys in `others`, which are somebody else's.
    pub fn parse<T: DeserializeOwned>(&self, sources: &Sources, others: &[&str]) -> Result<T, Diagnostic> {
        T::deserialize(Reader { node: self, sources, others }).map_err(|error| self.locate(error, sources))
    }
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    node: &'a Node,
    sources: &'a Sources,
    others: &'a [&'a str],
}

impl<'a> Reader<'a> {
    fn path(self, text: &str) -> PathBuf {
        // The shell does not expand the tilde in `--set data=~/file`.
        let in_home = text.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let folder: &Path = &self.sources.get(self.node.origin.as_ref().unwrap_or(&self.node.span)).folder;
        in_home.unwrap_or_else(|| folder.join(text))
    }

    fn inner(self, node: &'a Node) -> Self {
        Self { node, others: &[], ..self }
    }
}

macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            match self.node.value {
                Value::Float(x) if x.fract() == 0.0 && x.abs() < 1e18 => visitor.visit_i64(x as i64),
                Value::Pending => visitor.visit_i64(1),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Reader<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.node.value {
            Value::Bool(value) => visitor.visit_bool(*value),
            Value::Integer(n) => visitor.visit_i64(*n),
            Value::Float(x) => visitor.visit_f64(*x),
            // No check of a range rejects NaN, and the real value is checked when it arrives.
            Value::Pending => visitor.visit_f64(f64::NAN),
            Value::Text(text) => visitor.visit_str(text),
            Value::List(items) => visitor.visit_seq(Items { reader: self, items: items.iter().enumerate() }),
            Value::Table(entries) => {
                visitor.visit_map(Entries { reader: self, entries: entries.iter(), current: None })
            }
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self)
    }

    /// One value may stand for a list of one.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.node.value {
            Value::Text(_) | Value::Integer(_) | Value::Float(_) => visitor
                .visit_seq(Items { reader: self, items: std::slice::from_ref(self.node).iter().enumerate() }),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        match &self.node.value {
            Value::List(items) if items.len() == length => self.deserialize_any(visitor),
            _ => Err(Error::new(format!("expected a list of {}", counted(length, "value")))
                .remedy("write them in [brackets], with commas between")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        if name == "$argument" {
            let written = self.node.scalar_text().ok_or_else(|| {
                Error::new("expected one value").remedy("write text in quotes, or a number")
            })?;
            let path = self.path(&written).to_string_lossy().into_owned();
            return visitor.visit_seq(de::value::SeqDeserializer::new([written, path].into_iter()));
        }
        let Value::Table(entries) = &self.node.value else {
            return Err(Error::new("expected a table in {braces}")
                .remedy(format!("its keys are {}", crate::error::name_list(keys))));
        };
        let valid = || keys.iter().chain(self.others);
        match entries.keys().find(|key| !self.others.is_empty() && !valid().any(|valid| valid == key)) {
            Some(key) => Err(Error::unknown("key", key, valid()).at(key)),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.node.text() {
            Some(name) => visitor.visit_enum(name.into_deserializer()),
            None => Err(Error::new("expected a name in quotes")
                .remedy(format!("choose one of {}", crate::error::name_list(names)))),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value> {
        let ("$path", Some(text)) = (name, self.node.text().filter(|text| !text.is_empty())) else {
            return visitor.visit_newtype_struct(self);
        };
        let path = self.path(text);
        visitor.visit_newtype_struct(path.to_string_lossy().as_ref().into_deserializer())
    }

    whole_numbers!(deserialize_u8 deserialize_u32 deserialize_u64 deserialize_i32 deserialize_i64);

    forward_to_deserialize_any! {
        bool i8 i16 u16 f32 f64 char str string bytes byte_buf unit unit_struct tuple_struct map identifier ignored_any
    }
}

struct Items<'a, I> {
    reader: Reader<'a>,
    items: I,
}

impl<'de, 'a, I: Iterator<Item = (usize, &'a Node)>> de::SeqAccess<'de> for Items<'a, I> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.items
            .next()
            .map(|(position, node)| seed.deserialize(self.reader.inner(node)).at(position))
            .transpose()
    }
}

struct Entries<'a> {
    reader: Reader<'a>,
    entries: indexmap::map::Iter<'a, String, Node>,
    current: Option<(&'a String, &'a Node)>,
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.current = self.entries.find(|(key, _)| !self.reader.others.contains(&key.as_str()));
        self.current.map(|(key, _)| seed.deserialize(key.as_str().into_deserializer()).at(key)).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (key, node) = self.current.ok_or_else(|| Error::new("a value was asked for before its key"))?;
        seed.deserialize(self.reader.inner(node)).at(key)
    }
}
