//! The files that a path names: itself, or those that match it as a glob.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern, glob_with};

use super::calendar::YEARS;

/// A glob's folder, and the pattern for what is in it. A folder that exists is meant as it is written, whatever
/// characters it has.
pub fn split(path: &Path) -> Option<(&Path, &str)> {
    let folder = path.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new(""));
    Some((folder, path.strip_prefix(folder).ok()?.to_str().filter(|rest| rest.contains(['*', '?', '[']))?))
}

/// The matches in order of name. `None` if `path` is no glob or matches nothing, so that it is read, or missed, as
/// one file. Case does not count. Hidden files and folders, and the lock files that Excel leaves beside open
/// workbooks, do not match.
pub fn matching(path: &Path) -> Option<Vec<PathBuf>> {
    let (folder, pattern) = split(path)?;
    let pattern = Path::new(&Pattern::escape(folder.to_str()?)).join(pattern);
    // The matches lack any `./` in front, so their own part is found by counting.
    let fixed = folder.iter().filter(|part| *part != ".").count();
    let is_hidden = |name: &OsStr| [".", "~$"].iter().any(|start| name.to_string_lossy().starts_with(start));
    let is_data = |path: &PathBuf| {
        !path.is_dir() && !path.iter().filter(|part| *part != ".").skip(fixed).any(is_hidden)
    };
    let options = MatchOptions { case_sensitive: false, ..MatchOptions::new() };
    // A folder that cannot be listed stays among the matches, where reading it fails aloud.
    let found = glob_with(pattern.to_str()?, options).ok()?.filter_map(|found| match found {
        Ok(path) => Some(path).filter(is_data),
        Err(error) => Some(error.path().to_owned()),
    });
    Some(found.collect::<Vec<_>>()).filter(|paths| !paths.is_empty())
}

/// The year in each path, such as `accounts_2013.csv` or `2013/accounts.csv`. `None` unless each has just one, in the
/// part that is not common to all their folders.
pub fn years(paths: &[PathBuf]) -> Option<Vec<i32>> {
    let common =
        paths.first()?.parent()?.ancestors().find(|folder| paths.iter().all(|path| path.starts_with(folder)));
    let year = |path: &PathBuf| {
        let own = path.strip_prefix(common.unwrap_or(Path::new(""))).ok()?.to_string_lossy();
        let numbers = own.split(|c: char| !c.is_ascii_digit()).filter(|digits| digits.len() == 4);
        let mut years = numbers.filter_map(|digits| digits.parse().ok()).filter(|year| YEARS.contains(year));
        years.next().filter(|first| years.all(|other| other == *first))
    };
    paths.iter().map(year).collect()
}
