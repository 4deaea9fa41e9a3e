//! Tables as text, for people and for other programs.

mod data;
mod display;

pub use data::{write_csv, write_json};
pub use display::{Grid, rounded};
