mod error;
mod expr;
mod models;
mod numerics;
mod table;
