//! Cuts delimited text into fields, as RFC 4180 does, with some tolerance for stray quotes and spaces.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2};

use crate::formats::header::trim;

/// A quote that runs to the end of the file, or over other lines to a quote that ends no field.
pub struct UnclosedQuote;

/// A place in valid UTF-8 whose lines end in `\n`.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    pub text: &'a [u8],
    pub delimiter: u8,
    pub at: usize,
    /// The line that it is on.
    pub line: usize,
}

/// A field, trimmed and unquoted, and whether its record ends with it.
pub type Piece<'a> = (Cow<'a, str>, bool);

fn utf8(bytes: &[u8]) -> &str {
    // Cuts are made at ASCII bytes only.
    std::str::from_utf8(bytes).unwrap_or_default()
}

/// Excel's way to keep leading zeros is `="001004"`.
fn tidy(cell: &str) -> &str {
    let cell = trim(cell);
    let inner = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    inner.filter(|inner| !inner.contains('"')).unwrap_or(cell)
}

impl<'a> Cursor<'a> {
    pub fn is_at_end(&self) -> bool {
        self.at >= self.text.len()
    }

    /// Moves past the delimiter or the end of line at `end`, and says whether the record ends there.
    #[inline]
    pub fn pass(&mut self, end: usize) -> bool {
        let is_last = self.text.get(end) != Some(&self.delimiter);
        self.at = end + 1;
        self.line += usize::from(is_last);
        is_last
    }

    #[inline]
    fn end_from(&self, start: usize) -> usize {
        memchr2(self.delimiter, b'\n', &self.text[start..]).map_or(self.text.len(), |length| start + length)
    }

    /// Passes a field that is not wanted.
    #[inline]
    pub fn skip(&mut self) -> Result<bool, UnclosedQuote> {
        match self.text.get(self.at) {
            Some(b'"' | b' ') => Ok(self.field()?.1),
            _ => Ok(self.pass(self.end_from(self.at))),
        }
    }

    pub fn field(&mut self) -> Result<Piece<'a>, UnclosedQuote> {
        let start = self.at;
        let spaces =
            self.text[start..].iter().take_while(|&&byte| byte == b' ' && self.delimiter != b' ').count();
        if self.text.get(start + spaces) == Some(&b'"') {
            match self.quoted(start + spaces + 1, spaces == 0) {
                Some(piece) => return Ok(piece),
                None if spaces == 0 => return Err(UnclosedQuote),
                None => {}
            }
        }
        let end = self.end_from(start);
        Ok((Cow::Borrowed(tidy(utf8(&self.text[start..end]))), self.pass(end)))
    }

    /// The field whose text starts at `start`. Only a quote that `is_first` in its field can span lines, or have
    /// more text after it.
    fn quoted(&mut self, start: usize, is_first: bool) -> Option<Piece<'a>> {
        let (mut close, mut has_quotes) = (start, false);
        loop {
            close += memchr(b'"', &self.text[close..])?;
            if self.text.get(close + 1) != Some(&b'"') {
                break;
            }
            (close, has_quotes) = (close + 2, true);
        }
        let end = self.end_from(close + 1);
        let (inner, after) = (utf8(&self.text[start..close]), utf8(&self.text[close + 1..end]));
        let (lines, has_more) = (memchr_iter(b'\n', inner.as_bytes()).count(), !trim(after).is_empty());
        if usize::from(lines > 0) + usize::from(has_more) > usize::from(is_first) {
            return None;
        }
        let cell = match has_quotes || has_more {
            true => Cow::Owned(tidy(&(inner.replace("\"\"", "\"") + after)).to_owned()),
            false => Cow::Borrowed(trim(inner)),
        };
        self.line += lines;
        Some((cell, self.pass(end)))
    }

    /// Moves past the record here if all of its fields are empty.
    #[inline]
    pub fn skip_blank(&mut self) -> bool {
        if self.text[self.at].is_ascii_alphanumeric() && self.text[self.at] != self.delimiter {
            return false;
        }
        let mut ahead = *self;
        loop {
            match ahead.field() {
                Ok((cell, false)) if cell.is_empty() => {}
                Ok((cell, true)) if cell.is_empty() => break,
                _ => return false,
            }
        }
        *self = ahead;
        true
    }
}
