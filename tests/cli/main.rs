//! Tests that drive the real binary. Each module is named for a behaviour.

mod bad_input;
mod caching;
mod cleaning;
mod commands;
mod damage;
mod documents;
mod estimators;
mod exhibits;
mod gmm;
mod harness;
mod housekeeping;
mod models;
mod production;
mod random_edits;
mod reading;
mod references;
mod regressions;
mod replication;
mod report;
mod scripts;
mod specs;
mod studies;
mod sweeps;
