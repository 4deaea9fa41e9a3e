//! The JSON Schema of a spec, made from the same structs that read it.

use clap::Args;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::{Exit, terminal};
use crate::formats::schema::DataSchema;
use crate::spec::{Common, Expectation, Pipeline};
use crate::stages::KINDS;

#[derive(Args)]
pub struct Schema {
    /// Print the schema of a column schema, such as schemas/cbi.toml, and not that of a spec
    #[arg(long)]
    columns: bool,
}

impl Schema {
    pub fn execute(self) -> Result<(), Exit> {
        terminal::print_json(&if self.columns {
            generator().into_root_schema_for::<DataSchema>().to_value()
        } else {
            spec_schema()
        })
    }
}

/// Draft 7 is what TOML editors understand.
pub fn generator() -> SchemaGenerator {
    SchemaSettings::draft07().into_generator()
}

/// Allows what the spec's reader allows beside a value's own type: a reference, and one item for a list.
fn loosen(schema: &mut Value) {
    let Some(object) = schema.as_object_mut() else { return };
    let mut values: Vec<&mut Value> = Vec::new();
    for (keyword, inner) in object {
        match (keyword.as_str(), inner) {
            ("properties", Value::Object(properties)) => values.extend(properties.values_mut()),
            ("items" | "additionalProperties", inner @ Value::Object(_)) => values.push(inner),
            ("anyOf", Value::Array(alternatives)) => alternatives.iter_mut().for_each(loosen),
            _ => {}
        }
    }
    for value in values {
        loosen(value);
        let Value::Object(own) = value else { continue };
        let mut wrapper: Map<String, Value> =
            ["description", "default"].iter().filter_map(|key| own.shift_remove_entry(*key)).collect();
        let one_item = own.get("items").filter(|_| !own.contains_key("maxItems")).cloned();
        let alternatives =
            [value.take(), json!({ "$ref": "#/definitions/reference" })].into_iter().chain(one_item);
        wrapper.insert("anyOf".into(), alternatives.collect());
        *value = Value::Object(wrapper);
    }
}

fn spec_schema() -> Value {
    let mut generator = generator();
    let common = Common::json_schema(&mut generator).to_value()["properties"].take();
    let [mut pipeline, mut expectation] =
        [Pipeline::json_schema(&mut generator), Expectation::json_schema(&mut generator)].map(Value::from);
    let (mut keys_by_kind, mut required_by_kind) = (Vec::new(), Vec::new());
    for kind in KINDS {
        let mut own = (kind.schema)(&mut generator).to_value();
        loosen(&mut own);
        let is_kind = json!({ "properties": { "kind": { "const": kind.name } }, "required": ["kind"] });
        if let Some(required) = own.as_object_mut().and_then(|own| own.shift_remove("required")) {
            required_by_kind.push(json!({ "if": is_kind, "then": { "required": required } }));
        }
        common.as_object().into_iter().flatten().for_each(|(key, _)| own["properties"][key] = json!(true));
        keys_by_kind.push(json!({ "if": is_kind, "then": own }));
    }
    let mut stage = json!({ "type": "object", "properties": common });
    stage["properties"]["kind"]["enum"] = KINDS.iter().map(|kind| kind.name).collect();
    let mut definitions = generator.take_definitions(true);
    definitions.values_mut().chain([&mut stage, &mut pipeline, &mut expectation]).for_each(loosen);
    // Between them, a group and each of its rows give the keys that a row needs.
    let mut part = expectation.clone();
    part.as_object_mut().map(|part| part.shift_remove("required"));
    let mut group = part.clone();
    group["properties"]["rows"] =
        json!({ "description": "Rows that share this one's other keys.", "type": "array", "items": part });
    group["required"] = json!(["rows"]);
    stage["allOf"] = keys_by_kind.into();
    definitions.insert("reference".into(), json!({ "type": "string", "pattern": "\\$\\{[^}]+\\}" }));
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A pipeline spec",
        "type": "object",
        "properties": {
            "pipeline": pipeline,
            "params": { "description": "Values that ${name} refers to, and that --set can change.", "type": "object" },
            "stage": { "description": "The stages, by name.", "type": "object", "additionalProperties": stage },
            "expect": { "type": "array", "items": { "anyOf": [expectation, group] } },
        },
        "additionalProperties": false,
        // A spec that extends another may give only the keys that change.
        "if": { "properties": { "pipeline": { "required": ["extends"] } }, "required": ["pipeline"] },
        "else": { "properties": { "stage": { "additionalProperties": { "anyOf": [{ "required": ["like"] }, { "required": ["kind"], "allOf": required_by_kind }] } } } },
        "definitions": definitions,
    })
}
