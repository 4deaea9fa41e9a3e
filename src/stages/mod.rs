//! The kinds of stage. Each file declares a kind's settings, the columns that it reads, and a call into the
//! estimators or models. A new kind is a new file and a line in [`KINDS`].

pub mod contract;
mod support;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::spec::{COMMON_KEYS, Diagnostic, Node, Sources};
use contract::Stage;

mod calibrate;
mod clean;
mod collect;
mod command;
mod counterfactual;
mod figure;
mod gmm;
mod identify;
mod join;
mod moments;
mod panel_var;
mod productivity;
pub mod read;
mod regress;
mod sensitivity;
mod simulate;
mod solve;
mod summarize;
mod synthesize;
mod table;
mod transitions;

pub const KINDS: &[Kind] = &[
    kind::<read::Read>("read"),
    kind::<synthesize::Synthesize>("synthesize"),
    kind::<clean::Clean>("clean"),
    kind::<join::Join>("join"),
    kind::<summarize::Summarize>("summarize"),
    kind::<collect::Collect>("collect"),
    kind::<productivity::Productivity>("productivity"),
    kind::<transitions::Transitions>("transitions"),
    kind::<regress::Regress>("regress"),
    kind::<gmm::Gmm>("gmm"),
    kind::<panel_var::PanelVar>("panel-var"),
    kind::<identify::Identify>("identify"),
    kind::<moments::Moments>("moments"),
    kind::<solve::Solve>("solve"),
    kind::<simulate::Simulate>("simulate"),
    kind::<calibrate::Calibrate>("calibrate"),
    kind::<counterfactual::Counterfactual>("counterfactual"),
    kind::<sensitivity::Sensitivity>("sensitivity"),
    kind::<table::TableExhibit>("table"),
    kind::<figure::Figure>("figure"),
    kind::<command::Command>("command"),
];

/// Each kind's module, and a digest of the code that it rests on. See build.rs.
const CODE_DIGESTS: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/code_digests.rs"));

pub struct Kind {
    pub name: &'static str,
    /// The JSON Schema of its settings, whose descriptions are their reference text.
    pub schema: fn(&mut SchemaGenerator) -> Schema,
    pub parse: fn(&Node, &Sources) -> Result<Configured, Diagnostic>,
}

/// A stage's checked settings.
pub struct Configured {
    pub stage: Box<dyn Stage>,
    /// The settings as they enter the key: with defaults filled in, and without names, paths and labels.
    pub settings: serde_json::Value,
}

const fn kind<T: Stage + Serialize + DeserializeOwned + JsonSchema + 'static>(name: &'static str) -> Kind {
    fn parse<T: Stage + Serialize + DeserializeOwned + 'static>(
        node: &Node,
        sources: &Sources,
    ) -> Result<Configured, Diagnostic> {
        let stage: T = node.parse(sources, &COMMON_KEYS)?;
        let settings = serde_json::to_value(&stage).map_err(|error| Error::new(error.to_string()))?;
        Ok(Configured { stage: Box::new(stage), settings })
    }
    Kind { name, schema: T::json_schema, parse: parse::<T> }
}

impl Kind {
    pub fn named(name: &str) -> Result<&'static Self> {
        KINDS
            .iter()
            .find(|kind| kind.name == name)
            .ok_or_else(|| Error::unknown("kind", name, KINDS.iter().map(|kind| kind.name)))
    }

    pub fn has_key(&self, key: &str) -> bool {
        (self.schema)(&mut SchemaGenerator::default())
            .get("properties")
            .is_some_and(|keys| keys.get(key).is_some())
    }

    pub fn code_digest(&self) -> &'static str {
        let found = CODE_DIGESTS.iter().find(|(module, _)| module.replace('_', "-") == self.name);
        found.expect("a kind's module has the kind's name").1
    }
}

#[cfg(test)]
mod tests {
    /// The generated table says, in a comment above each digest, what the digest covers.
    #[test]
    fn code_digests_cover_what_a_kind_uses_and_not_the_rest() {
        let generated: Vec<&str> =
            include_str!(concat!(env!("OUT_DIR"), "/code_digests.rs")).lines().collect();
        let covers = |kind: &str, unit: &str| {
            let line = generated.iter().position(|line| line.contains(&format!("(\"{kind}\""))).unwrap();
            generated[line - 1].split(' ').any(|word| word == unit)
        };
        for (kind, unit) in [
            ("panel_var", "absorb"),
            ("panel_var", "numerics"),
            ("clean", "expr"),
            ("calibrate", "models"),
            ("read", "formats"),
        ] {
            assert!(covers(kind, unit), "{kind} rests on {unit}");
        }
        assert!(!covers("clean", "models") && !covers("read", "dynamic"));
        assert!(super::KINDS.iter().all(|kind| kind.code_digest().len() == 32));
    }
}
