//! Dynamic panels by GMM, with lagged levels as instruments (Arellano and Bond 1991).

pub mod gmm;
mod instruments;
mod linear;
pub mod panel_var;
mod transform;

pub use instruments::LagRange;
pub use transform::Transform;

use crate::error::counted;

/// `remedy` names the settings that make fewer instruments.
pub fn many_instruments_warning(instruments: usize, firms: usize, remedy: &str) -> Option<String> {
    let sizes = format!("{} outnumber {}", counted(instruments, "instrument"), counted(firms, "firm"));
    (instruments > firms)
        .then(|| format!("{sizes}, which biases the estimates and weakens the tests: {remedy}"))
}
