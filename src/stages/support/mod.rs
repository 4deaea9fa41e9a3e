//! What several kinds share.

pub mod coefficients;
pub mod economy;
pub mod estimation;
pub mod evaluations;
pub mod labels;
pub mod process;
pub mod settings;
pub mod supervised;
