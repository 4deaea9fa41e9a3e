//! What a long stage needs beside its inputs: a place for each finished part, other machines to share the parts
//! with, and a way to say how far it is.

use std::ops::Range;

use serde_json::Value;

use crate::error::Result;

/// A part is named by a `request`: a text that holds everything on which its result depends, the code included.
/// So any stage, run or process that makes the same request shares the result.
///
/// On a cluster, `share` and `rows` may fail because other tasks are to do the parts. The stage passes that error
/// on like any other, and is started again when they have.
pub trait Journal: Sync {
    /// `None` if the part is absent or damaged, or the stage was forced.
    fn load(&self, request: &str) -> Option<Value>;
    fn save(&self, request: &str, result: &Value) -> Result<()>;

    /// Whether no other stage of this run has taken the part on. If one has, it is better left until last.
    fn claim(&self, _request: &str) -> bool {
        true
    }

    fn report(&self, _advance: &Advance) {}

    /// Offers parts that `store` computes and saves, each under its `request`. Any that are still absent
    /// afterwards are the caller's to compute.
    fn share(
        &self,
        _parts: Parts,
        _request: &dyn Fn(usize) -> String,
        _store: &dyn Fn(Range<usize>) -> Result<()>,
    ) -> Result<()> {
        Ok(())
    }

    /// A row of numbers for each part, from `compute`. `label` tells these parts from the stage's others.
    fn rows(
        &self,
        parts: Parts,
        _label: &str,
        compute: &dyn Fn(Range<usize>) -> Result<Vec<Vec<f64>>>,
    ) -> Result<Vec<Vec<f64>>> {
        compute(0..parts.count)
    }
}

/// Pieces of a stage that do not depend on each other.
#[derive(Clone, Copy)]
pub struct Parts {
    /// What one is called.
    pub noun: &'static str,
    pub count: usize,
    /// Fewer than this are seldom worth a task of their own.
    pub least_batch: usize,
}

pub struct Advance<'a> {
    pub task: &'a str,
    /// Parts of the task: those that are done, how many of those were stored already, and how many there will be.
    pub done: usize,
    pub reused: usize,
    pub expected: usize,
    /// A search cannot know how long it will be.
    pub is_guess: bool,
    /// The lowest objective so far.
    pub best: Option<f64>,
    /// For the whole stage.
    pub seconds_left: Option<f64>,
}
