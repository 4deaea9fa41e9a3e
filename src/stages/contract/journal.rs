//! What a long stage needs beside its inputs: a place for each finished part, and a way to say how far it is.

use serde_json::Value;

use crate::error::Result;

/// A part is named by a `request`: a text that holds everything on which its result depends, the code included.
/// So any stage, run or process that makes the same request shares the result.
pub trait Journal: Sync {
    /// `None` if the part is absent or damaged, or the stage was forced.
    fn load(&self, request: &str) -> Option<Value>;
    fn save(&self, request: &str, result: &Value) -> Result<()>;
    /// Whether no other stage of this run has taken the part on. If one has, it is better left until last.
    fn claim(&self, request: &str) -> bool;
    fn report(&self, advance: &Advance);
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
