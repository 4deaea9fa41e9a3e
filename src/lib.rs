//! `pipeline` builds studies of firms' financial frictions from a TOML spec, and after an edit runs again only
//! what the edit reaches. Its interface is the command line and the spec; the library is only its entry point.
//!
//! Imports point down this list: `cli`, `report`, `engine`, `stages`, `spec` and `store`, the economics
//! (`estimators`, `models`) and `exhibits` and `formats`, `expr`, `table`, `numerics`, `error`.

mod cli;
mod engine;
mod error;
mod estimators;
mod exhibits;
mod expr;
mod formats;
mod models;
mod numerics;
mod report;
mod spec;
mod stages;
mod store;
mod table;

pub use cli::main;
