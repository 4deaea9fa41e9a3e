//! Stata's .dta files.

mod dates;
mod read;
mod records;
mod write;

pub use read::{column_names, read};
pub use write::encode;

const FORMAT: &str = "Stata";

fn damaged(cause: impl std::fmt::Display) -> crate::error::Error {
    super::unsound(FORMAT, cause)
}
