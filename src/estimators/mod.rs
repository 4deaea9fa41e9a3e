//! Econometrics as plain functions of columns.

pub mod absorb;
pub mod binned;
pub mod bootstrap;
pub mod design;
pub mod dynamic;
pub mod identify;
pub mod inference;
pub mod production;
pub mod regression;
pub mod sample;
pub mod synthetic;
pub mod transitions;

use crate::table::Numbers;

/// A variable of an estimator: a value for every row of the panel, and its name for results and errors.
#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub values: Numbers,
}
