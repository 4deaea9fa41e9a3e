//! The parts of a Stata file, as they are stored.
//!
//! The `dta` crate reads the description of the variables. The rest is cut out here, since that crate fills as much
//! memory as a damaged length asks for, and decodes on one thread.
//!
//! All text comes as if it were in Windows-1252, in which every byte is a character of its own. So nothing is lost
//! before the real encoding is known.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::io::Read;

use dta::stata::dta::byte_order::ByteOrder;
use dta::stata::dta::dta_reader::DtaReader;
use dta::stata::dta::header::Header;
use dta::stata::dta::release::Release;
use dta::stata::dta::variable::Variable;
use dta::stata::dta::variable_type::VariableType;
use encoding_rs::WINDOWS_1252;

use super::{FORMAT, damaged};
use crate::error::{Result, fail};
use crate::formats::guarded;
use crate::formats::limits::check_columns;

/// Each set's labels by their codes.
pub type ValueLabels = BTreeMap<String, BTreeMap<i32, String>>;

/// Reads as far as the variables' names, types and labels.
pub fn describe(source: impl Read) -> Result<(Header, Vec<Variable>)> {
    guarded(FORMAT, || {
        let start =
            DtaReader::new().encoding(WINDOWS_1252).from_reader(source).read_header().map_err(damaged)?;
        let header = start.header().clone();
        if header.release() < Release::V113 {
            fail!("it is in format {}, from before Stata 8", header.release(); "open it in Stata, and save it again");
        }
        check_columns(header.variable_count() as usize)?;
        Ok((header, start.read_schema().map_err(damaged)?.schema().variables().to_vec()))
    })
}

/// The bytes that a value takes in a row.
pub fn width(variable: &Variable) -> usize {
    match variable.variable_type() {
        VariableType::Byte => 1,
        VariableType::Int => 2,
        VariableType::Long | VariableType::Float => 4,
        VariableType::Double | VariableType::LongString => 8,
        VariableType::FixedString(length) => length.into(),
    }
}

/// Up to the first zero byte.
pub fn text(bytes: &[u8]) -> Cow<'_, str> {
    WINDOWS_1252.decode_without_bom_handling(&bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]).0
}

/// Of up to eight bytes.
#[inline]
pub fn unsigned(bytes: &[u8], order: ByteOrder) -> u64 {
    let mut all = [0; 8];
    all[..bytes.len()].copy_from_slice(bytes);
    match order {
        ByteOrder::LittleEndian => u64::from_le_bytes(all),
        ByteOrder::BigEndian => u64::from_be_bytes(all) >> (64 - 8 * bytes.len()),
    }
}

/// The bytes that are still to be read.
struct Rest<'a>(&'a [u8], ByteOrder);

impl<'a> Rest<'a> {
    fn take(&mut self, length: u64) -> Result<&'a [u8]> {
        self.0
            .split_off(..usize::try_from(length).unwrap_or(usize::MAX))
            .ok_or_else(|| damaged("it ends early"))
    }

    fn number(&mut self, length: u64) -> Result<u64> {
        Ok(unsigned(self.take(length)?, self.1))
    }

    /// Bytes after their number.
    fn block(&mut self) -> Result<&'a [u8]> {
        self.number(4).and_then(|length| self.take(length))
    }

    fn eat(&mut self, tag: &str) -> bool {
        self.0.strip_prefix(tag.as_bytes()).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, tag: &str) -> Result<()> {
        if self.eat(tag) { Ok(()) } else { Err(damaged(format!("{tag} is not where it should be"))) }
    }

    fn label_set(&mut self, name_bytes: u64) -> Result<(String, BTreeMap<i32, String>)> {
        const PADDING: u64 = 3;
        let length = self.number(4)?;
        let name = text(&self.take(name_bytes + PADDING)?[..name_bytes as usize]).into_owned();
        let mut set = Self(self.take(length)?, self.1);
        let (count, text_bytes) = (set.number(4)?, set.number(4)?);
        let (starts, codes, texts) = (set.take(4 * count)?, set.take(4 * count)?, set.take(text_bytes)?);
        let entry = |(start, code): (&[u8], &[u8])| {
            let label = texts
                .get(unsigned(start, self.1) as usize..)
                .ok_or_else(|| damaged("a value label is absent"))?;
            Ok((unsigned(code, self.1) as i32, text(label).into_owned()))
        };
        Ok((name, starts.chunks(4).zip(codes.chunks(4)).map(entry).collect::<Result<_>>()?))
    }
}

/// A file that is whole.
pub struct Parts<'a> {
    pub header: Header,
    pub variables: Vec<Variable>,
    pub rows: &'a [u8],
    /// Each strL, by the variable and the row that first had it.
    pub long_strings: HashMap<(u64, u64), &'a [u8]>,
    pub value_labels: ValueLabels,
}

impl<'a> Parts<'a> {
    pub fn of(mut bytes: &'a [u8]) -> Result<Self> {
        let (header, variables) = describe(&mut bytes)?;
        let (mut rest, release) = (Rest(bytes, header.byte_order()), header.release());
        let row_bytes = variables.iter().map(width).sum::<usize>().max(1) as u64;
        let data_bytes = header.observation_count().saturating_mul(row_bytes);
        let name_bytes = if release >= Release::V118 { 129 } else { 33 };
        let (mut long_strings, mut value_labels) = (HashMap::new(), ValueLabels::new());
        if !release.is_xml_like() {
            // Notes, until one whose type and length are zero.
            while (rest.number(1)?, rest.block()?.len()) != (0, 0) {}
            let rows = rest.take(data_bytes)?;
            while !rest.0.is_empty() {
                value_labels.extend([rest.label_set(name_bytes)?]);
            }
            return Ok(Self { header, variables, rows, long_strings, value_labels });
        }
        rest.expect("<characteristics>")?;
        while rest.eat("<ch>") {
            rest.block().and_then(|_| rest.expect("</ch>"))?;
        }
        rest.expect("</characteristics><data>")?;
        let rows = rest.take(data_bytes)?;
        rest.expect("</data><strls>")?;
        while rest.eat("GSO") {
            let key = (rest.number(4)?, rest.number(if release >= Release::V118 { 8 } else { 4 })?);
            long_strings.insert(key, rest.number(1).and_then(|_is_binary| rest.block())?);
        }
        rest.expect("</strls><value_labels>")?;
        while rest.eat("<lbl>") {
            value_labels.extend([rest.label_set(name_bytes)?]);
            rest.expect("</lbl>")?;
        }
        rest.expect("</value_labels></stata_dta>")?;
        Ok(Self { header, variables, rows, long_strings, value_labels })
    }
}
