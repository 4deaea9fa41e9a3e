//! The one error type: a cause, a remedy, and enough of an address for the spec to show the line.

mod deserialize;

use std::cell::Cell;
use std::fmt;
use std::path::Path;

pub use deserialize::parse_setting;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Error {
    pub cause: String,
    pub remedy: Option<String>,
    /// A cache file failed its checksum, so building its stage again cures the error.
    pub is_cache_damage: bool,
    /// Keys and list positions that lead to the setting at fault, outermost first.
    pub setting: Vec<String>,
    /// The word to underline inside that setting.
    pub word: Option<String>,
}

impl Error {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: None, is_cache_damage: false, setting: Vec::new(), word: None }
    }

    /// "Unknown `what` `name`", with the nearest of `valid`, or the list if none is near.
    pub fn unknown<S: AsRef<str>>(what: &str, name: &str, valid: impl IntoIterator<Item = S>) -> Self {
        let valid: Vec<String> = valid.into_iter().map(|name| name.as_ref().to_owned()).collect();
        let remedy = match nearest(name, &valid) {
            Some(near) => format!("did you mean `{near}`?"),
            None if valid.is_empty() => format!("no {what} is available here"),
            None => format!("expected one of {}", name_list(&valid)),
        };
        Self::new(format!("unknown {what} `{name}`")).remedy(remedy).word(name)
    }

    /// A failed file operation, such as `io("read", path, &error)`.
    pub fn io(verb: &str, path: &Path, error: &std::io::Error) -> Self {
        use std::io::ErrorKind;
        let remedy = match error.kind() {
            ErrorKind::NotFound => {
                "check the path: in a spec it is relative to the spec, on the command line to the current folder"
            }
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                "free some space, or choose another disk with --cache and --out"
            }
            ErrorKind::ReadOnlyFilesystem => "choose folders that can be written, with --cache and --out",
            ErrorKind::IsADirectory => "name a file, not a folder",
            _ => "check the path and its permissions",
        };
        Self::new(format!("cannot {verb} {}: {error}", path.display())).remedy(remedy)
    }

    /// All the values or, if there are errors, one that lists them all.
    pub fn all<T>(results: impl IntoIterator<Item = Result<T>>) -> Result<Vec<T>> {
        let mut errors = Vec::new();
        let values = results
            .into_iter()
            .filter_map(|result| result.map_err(|error| errors.push(error)).ok())
            .collect();
        if errors.len() <= 1 {
            return errors.pop().map_or(Ok(values), Err);
        }
        let list: String = errors.iter().map(|error| format!("\n- {error}")).collect();
        Err(Self::new(format!("{}:{list}", counted(errors.len(), "problem"))))
    }

    pub fn remedy(mut self, remedy: impl Into<String>) -> Self {
        self.remedy = Some(remedy.into());
        self
    }

    pub fn word(mut self, word: impl Into<String>) -> Self {
        self.word = Some(word.into());
        self
    }

    /// Places the error inside the setting `key`. Call from the innermost key outwards.
    pub fn at(mut self, key: impl ToString) -> Self {
        self.setting.insert(0, key.to_string());
        self
    }

    /// Says where the cause arose, such as a file or a group.
    pub fn within(mut self, place: impl fmt::Display) -> Self {
        self.cause = format!("{place}: {}", self.cause);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)?;
        self.remedy.iter().try_for_each(|remedy| write!(f, "; {remedy}"))
    }
}

impl std::error::Error for Error {}

/// [`Error::at`] for results.
pub trait At {
    fn at(self, key: impl ToString) -> Self;
}

impl<T> At for Result<T> {
    fn at(self, key: impl ToString) -> Self {
        self.map_err(|error| error.at(key))
    }
}

/// Returns an error: `fail!("cause {x}")`, or `fail!("cause"; "remedy {y}")`.
macro_rules! fail {
    ($cause:literal $(, $arg:expr)* ; $($remedy:tt)+) => {
        return Err($crate::error::Error::new(format!($cause $(, $arg)*)).remedy(format!($($remedy)+)))
    };
    ($cause:literal $(, $arg:expr)*) => {
        return Err($crate::error::Error::new(format!($cause $(, $arg)*)))
    };
}
pub(crate) use fail;

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, and gives the message of a panic in place of its result.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let outer = CATCHING.replace(true);
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
    CATCHING.set(outer);
    result.map_err(|panic| {
        let text = panic.downcast_ref::<&str>().map(|text| (*text).to_owned());
        text.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default()
    })
}

/// Whether a panic on this thread will be reported by whoever called [`catch_panic`].
pub fn is_catching_panics() -> bool {
    CATCHING.get()
}

/// The valid name that `name` most likely meant: within one edit in three, or else a unique completion.
fn nearest<'a>(name: &str, valid: &'a [String]) -> Option<&'a String> {
    let name = name.to_lowercase();
    let allowed = name.chars().count().div_ceil(3).max(1);
    let by_edits = valid
        .iter()
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .filter(|(edits, candidate)| *edits <= allowed && *edits < candidate.chars().count().max(name.len()))
        .min_by_key(|(edits, _)| *edits);
    by_edits.map(|(_, candidate)| candidate).or_else(|| {
        let mut longer = valid.iter().filter(|candidate| candidate.to_lowercase().starts_with(&name));
        longer.next().filter(|_| name.len() >= 3 && longer.next().is_none())
    })
}

/// The end of another program's log, to follow an error's cause. Empty if the log is.
pub fn log_tail(log: &str) -> String {
    const SHOWN: usize = 25;
    let tame = |line: &str| line.replace(char::is_control, " ").chars().take(300).collect();
    let mut lines: Vec<String> = log.lines().rev().take(SHOWN).map(tame).collect();
    lines.reverse();
    if lines.is_empty() { String::new() } else { format!("; its log ends:\n{}", lines.join("\n")) }
}

/// Names in backticks, cut short when there are many.
pub fn name_list<S: AsRef<str>>(names: &[S]) -> String {
    const SHOWN: usize = 30;
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| format!("`{}`", name.as_ref())).collect();
    match names.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A count with thousands separators and its noun: "1 row", "12,500 rows".
pub fn counted(count: usize, noun: &str) -> String {
    let digits = count.to_string();
    let mut text = String::new();
    for (place, digit) in digits.chars().enumerate() {
        if place > 0 && (digits.len() - place).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    format!("{text} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_near_names_and_lists_the_rest() {
        let remedy = |name| Error::unknown("column", name, ["capital", "year", "va"]).remedy.unwrap();
        assert_eq!(remedy("captial"), "did you mean `capital`?");
        assert_eq!(remedy("YEAR"), "did you mean `year`?");
        assert_eq!(remedy("cap"), "did you mean `capital`?");
        assert_eq!(remedy("debt"), "expected one of `capital`, `year`, `va`");
    }

    #[test]
    fn counts_read_naturally() {
        assert_eq!(counted(1, "row"), "1 row");
        assert_eq!(counted(6_500_945, "row"), "6,500,945 rows");
    }
}
