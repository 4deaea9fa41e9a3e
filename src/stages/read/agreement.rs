//! Each file of a glob is judged by itself. These are the ways in which the verdicts can clash.

use std::collections::HashSet;
use std::path::Path;

use super::Read;
use super::gather::Draft;
use super::layout::Layout;
use crate::error::{Result, counted, fail};
use crate::formats::{DECIMAL_COMMA, DECIMAL_POINT};
use crate::table::Column;

impl Read {
    pub(super) fn check_dating(&self, path: &Path, layout: &Layout) -> Result<()> {
        let (Some(time), Some(years)) = (&self.time, self.path.years()) else { return Ok(()) };
        if layout.is_wide && self.wide.is_none() && years.iter().any(|year| *year != years[0]) {
            fail!("{} has years both in its headings and in its name", path.display();
                "set wide = true to take `{time}` from the headings, or wide = false to take it from the names");
        }
        Ok(())
    }

    /// `dated_by_name` counts the files whose period is the year in their name.
    pub(super) fn clashes(&self, draft: &Draft, dated_by_name: usize) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(time) =
            self.time.as_ref().filter(|_| (1..self.path.paths().len()).contains(&dated_by_name))
        {
            warnings.push(format!("`{time}` is the year in the name of {}, and in the data of the others: check that the two agree, as fiscal years may not", counted(dated_by_name, "file")));
        }
        if [DECIMAL_COMMA, DECIMAL_POINT].iter().all(|mark| draft.notes.iter().any(|note| note == mark)) {
            warnings.push("some files were read with a decimal comma and others with a point, which makes 1.234 two different numbers: check each with `pipeline inspect`, or set `decimal`".to_owned());
        }
        let ids = self.id.as_ref().and_then(|id| draft.loaded.table.columns().get_key_value(id));
        if let Some((id, Column::Text(ids))) = ids.filter(|_| self.path.paths().len() > 1) {
            let mut seen = HashSet::new();
            let respelled = ids.levels().filter_map(digits).filter(|digits| !seen.insert(*digits)).count();
            warnings.extend((respelled > 0).then(|| {
                format!("`{id}` spells {} in two ways, as 001004 and 1004 would, and each spelling counts as a firm: write the ids alike in all files", counted(respelled, "number"))
            }));
        }
        warnings
    }
}

/// A whole number without the zeros that a spreadsheet drops or adds.
fn digits(id: &str) -> Option<&str> {
    Some(id.strip_suffix(".0").unwrap_or(id).trim_start_matches('0'))
        .filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()))
}
