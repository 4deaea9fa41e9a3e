//! A running job's access to the stored parts of long stages, and to the progress display.

use std::sync::PoisonError;

use serde_json::Value;

use super::Event;
use super::execute::Context;
use crate::error::Result;
use crate::stages::contract::{Advance, Journal};
use crate::store::{Lookup, digest};

pub(super) struct JobJournal<'a> {
    pub context: &'a Context<'a>,
    pub job: usize,
    pub is_forced: bool,
}

impl Journal for JobJournal<'_> {
    fn load(&self, request: &str) -> Option<Value> {
        let found = (!self.is_forced).then(|| self.context.store.evaluation(&digest(request.as_bytes())))?;
        if matches!(found, Lookup::Damaged) {
            (self.context.notify)(Event::Remark("warning: a stored solve is damaged, so it is solved again"));
        }
        found.found()
    }

    fn save(&self, request: &str, result: &Value) -> Result<()> {
        self.context.store.save_evaluation(&digest(request.as_bytes()), result)
    }

    fn claim(&self, request: &str) -> bool {
        self.context.claims.lock().unwrap_or_else(PoisonError::into_inner).insert(digest(request.as_bytes()))
    }

    fn report(&self, advance: &Advance) {
        (self.context.notify)(Event::Advanced(self.job, advance));
    }
}
