//! Tests that drive the real binary. Each module is named for a behaviour.

mod bad_input;
mod caching;
mod cleaning;
mod commands;
mod damage;
mod documents;
mod estimators;
mod harness;
mod models;
mod random_edits;
mod reading;
mod specs;
mod studies;
mod sweeps;
