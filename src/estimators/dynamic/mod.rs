//! Dynamic panels by GMM, with lagged levels as instruments (Arellano and Bond 1991).

mod instruments;
mod linear;
pub mod panel_var;

pub use instruments::LagRange;
