//! Text to tokens.

use crate::error::{Error, Result, fail};

/// Keeps every recursion over an expression far inside a thread's stack.
const MAX_TOKENS: usize = 2000;

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 21] = [
    "==", "!=", "<=", ">=", "<", ">", "=", "+", "-", "*", "/", "%", "^", "(", ")", "[", "]", ",", ":", "~",
    "|",
];
const KEYWORDS: [&str; 4] = ["and", "or", "not", "in"];
/// Words that are values unless they are in backticks.
pub const CONSTANTS: [&str; 3] = ["true", "false", "missing"];

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Number(f64),
    Text(&'a str),
    Name(&'a str),
    /// A name in backticks.
    Quoted(&'a str),
    /// Punctuation or a keyword.
    Symbol(&'a str),
}

fn continues_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

/// Whether a column's name needs no backticks.
pub fn is_plain_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(continues_name)
        && !KEYWORDS.contains(&name)
        && !CONSTANTS.contains(&name)
}

/// The tokens, each with the text that it came from.
pub fn tokens(text: &str) -> Result<Vec<(Token<'_>, &str)>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let (token, length) = next_token(rest, first)?;
        tokens.push((token, &rest[..length]));
        rest = rest[length..].trim_start();
        if tokens.len() > MAX_TOKENS {
            fail!("this expression has more than {MAX_TOKENS} parts"; "split it into several derived columns");
        }
    }
    Ok(tokens)
}

fn next_token(rest: &str, first: char) -> Result<(Token<'_>, usize)> {
    if first.is_ascii_digit() || (first == '.' && rest[1..].starts_with(|c: char| c.is_ascii_digit())) {
        return match fast_float2::parse_partial::<f64, _>(rest) {
            Ok((x, length)) if x.is_finite() && !rest[length..].starts_with(continues_name) => {
                Ok((Token::Number(x), length))
            }
            _ => {
                let word = &rest[..rest.find(|c| !continues_name(c)).unwrap_or(rest.len())];
                Err(Error::new(format!("`{word}` is not a number"))
                    .remedy("write numbers like 1000, 0.5 or 1e6, and put a name that starts with a digit in backticks")
                    .word(word))
            }
        };
    }
    if matches!(first, '\'' | '"' | '`') {
        let Some(length) = rest[1..].find(first) else {
            fail!("{first} is never closed"; "add the closing {first}")
        };
        let inner = &rest[1..=length];
        return Ok((if first == '`' { Token::Quoted(inner) } else { Token::Text(inner) }, length + 2));
    }
    if first.is_alphabetic() || first == '_' {
        let word = &rest[..rest.find(|c| !continues_name(c)).unwrap_or(rest.len())];
        return Ok((
            if KEYWORDS.contains(&word) { Token::Symbol(word) } else { Token::Name(word) },
            word.len(),
        ));
    }
    if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
        return Ok((Token::Symbol(symbol), symbol.len()));
    }
    let remedy = match first {
        '&' => "write `and`",
        '!' => "write `not`, or `!=` for unequal",
        '.' => "write missing(x) to test for a missing value",
        '−' | '–' => "write a plain minus, `-`",
        '‘' | '’' | '“' | '”' => "write plain quotes, '..'",
        _ => "put a column name with unusual characters in backticks",
    };
    Err(Error::new(format!("unexpected `{first}` in an expression")).remedy(remedy).word(first))
}
