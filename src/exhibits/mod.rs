//! Tables and charts, for people and for other programs.

pub mod arrange;
mod chart;
mod data;
pub mod drawing;
mod escape;
mod grid;
mod regressions;

pub use chart::{Chart, Style};
pub use data::{Audience, write_csv, write_json};
pub use escape::{escape_html, escape_latex, escape_markdown};
pub use grid::{Grid, bytes_in_words, duration, fixed, rounded};
pub use regressions::{Estimate, SideBySide};
