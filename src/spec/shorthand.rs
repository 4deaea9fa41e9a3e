//! Two ways to write less: a stage that is `like` another, and scorecard rows in a group.

use super::document::{Node, Sources, Value};
use super::load::{Document, merge, remove};
use super::{Diagnostic, Override, overrides};
use crate::error::Error;

impl Document {
    /// Applies `--set` and writes out every `like`. A setting reaches the stages that are like its own, and can
    /// change a key that its stage takes from another.
    pub(super) fn settle(&mut self, settings: &[Override], sources: &mut Sources) -> Result<(), Diagnostic> {
        let mut waiting: Vec<&Override> = settings.iter().collect();
        loop {
            let is_written_out = |name: &str| self.stages.get(name).is_none_or(|s| s.get("like").is_none());
            let is_ready = |setting: &&Override| overrides::stage_of(setting).is_none_or(is_written_out);
            let ready: Vec<&Override>;
            (ready, waiting) = waiting.into_iter().partition(is_ready);
            ready.into_iter().try_for_each(|setting| overrides::apply(setting, self, sources))?;
            let Some(position) = self.next_likeness(sources)? else { return Ok(()) };
            self.write_out(position, sources)?;
        }
    }

    /// A stage whose model is not itself like another.
    fn next_likeness(&self, sources: &Sources) -> Result<Option<usize>, Diagnostic> {
        let mut stuck = None;
        for (position, (name, stage)) in self.stages.iter().enumerate() {
            let Some(like) = stage.get("like") else { continue };
            let model: String = like.parse(sources, &[])?;
            let others = self.stages.keys().filter(|other| *other != name);
            match self.stages.get(&model) {
                None => return Err(like.locate(Error::unknown("stage", &model, others), sources)),
                Some(model) if model.get("like").is_none() => return Ok(Some(position)),
                Some(_) => stuck = stuck.or(Some(like)),
            }
        }
        let cycle =
            || Error::new("`like` leads round in a cycle").remedy("write one of these stages out in full");
        stuck.map_or(Ok(None), |like| Err(like.locate(cycle(), sources)))
    }

    fn write_out(&mut self, position: usize, sources: &Sources) -> Result<(), Diagnostic> {
        let mut own = self.stages[position].clone();
        let Some(like) = remove(&mut own, "like") else { return Ok(()) };
        let mut stage = self.stages[&like.parse::<String>(sources, &[])?].clone();
        // Errors about the stage as a whole belong at its own heading.
        (stage.span, stage.key) = (own.span.clone(), own.key.clone());
        for key in ["why", "unset"] {
            remove(&mut stage, key);
        }
        if let Some(unset) = own.get("unset") {
            unset.parse::<Vec<String>>(sources, &[])?;
            for item in unset.items() {
                let key = item.text().unwrap_or_default();
                // A later spec's `unset` may have been meant for one of the stage's own keys.
                if remove(&mut stage, key).is_none() && item.span.source == like.span.source {
                    return Err(
                        item.locate(Error::unknown("inherited key", key, stage.entries()?.keys()), sources)
                    );
                }
            }
        }
        merge(&mut stage, own);
        self.stages[position] = stage;
        Ok(())
    }
}

/// The scorecard's rows in one `[[expect]]`. Those under `rows` take the group's other keys, and its label before
/// their own.
pub(super) fn expectation_rows(group: &Node, sources: &Sources) -> Result<Vec<Node>, Diagnostic> {
    let mut shared = group.clone();
    let Some(rows) = remove(&mut shared, "rows") else { return Ok(vec![shared]) };
    let prefix = shared.get("label").map(|label| label.parse::<String>(sources, &[])).transpose()?;
    let complete = |row: &Node| {
        row.entries()?;
        let mut whole = Node { value: shared.value.clone(), ..row.clone() };
        remove(&mut whole, "label");
        merge(&mut whole, row.clone());
        if let (Value::Table(entries), Some(prefix)) = (&mut whole.value, &prefix)
            && let Some(Node { value: Value::Text(label), .. }) = entries.get_mut("label")
        {
            *label = format!("{prefix}: {label}");
        }
        Ok(whole)
    };
    rows.items().iter().map(complete).collect()
}
