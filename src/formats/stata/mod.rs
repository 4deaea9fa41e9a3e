//! Stata's .dta files.

mod dates;
mod parts;
mod read;
mod values;
mod write;

pub use read::{column_names, read};
pub use write::encode;

const FORMAT: &str = "Stata";

fn damaged(cause: impl std::fmt::Display) -> crate::error::Error {
    super::unsound(FORMAT, cause)
}
