//! The reference for each kind and model, made from the structs that read their settings.

use clap::Args;
use schemars::JsonSchema;
use serde_json::{Map, Value};

use super::terminal::{self, wrap};
use super::{Exit, schema};
use crate::error::Error;
use crate::models::shock::ShockKind;
use crate::models::{self, Model};
use crate::spec::Common;
use crate::stages::{KINDS, Kind};

const WIDTH: usize = 100;

#[derive(Args)]
pub struct Kinds {
    /// A kind, such as panel-var, or a model, such as firm-dynamics
    name: Option<String>,
    /// Print Markdown; with no name, the whole reference
    #[arg(long)]
    markdown: bool,
}

/// A page of the reference.
struct Page {
    name: String,
    paragraphs: Vec<String>,
    lists: Vec<List>,
}

struct List {
    /// The headings of the columns. The first holds the name, and the last the meaning.
    columns: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Kinds {
    pub fn execute(self) -> Result<(), Exit> {
        let pages: Vec<Page> = KINDS.iter().map(kind_page).chain(models::all().map(model_page)).collect();
        let Some(name) = &self.name else {
            return terminal::print(&if self.markdown { whole_reference(&pages) } else { overview(&pages) });
        };
        let unknown =
            || Exit::Misused.because(Error::unknown("kind", name, pages.iter().map(|page| &page.name)));
        let page = pages.iter().find(|page| page.name == *name).ok_or_else(unknown)?;
        terminal::print(&if self.markdown { page.markdown() } else { page.text() })
    }
}

fn overview(pages: &[Page]) -> String {
    let lines = |pages: &[Page]| {
        pages.iter().map(|page| format!("  {:<15} {}\n", page.name, page.paragraphs[0])).collect::<String>()
    };
    let (kinds, models) = pages.split_at(KINDS.len());
    format!(
        "Kinds of stage\n{}\nModels\n{}\n{}\nDescribe one with: pipeline kinds NAME\n",
        lines(kinds),
        lines(models),
        common_page().text()
    )
}

fn whole_reference(pages: &[Page]) -> String {
    let links: Vec<String> = pages.iter().map(|page| format!("[{0}](#{0})", page.name)).collect();
    let pages: Vec<String> = [&common_page()].into_iter().chain(pages).map(Page::markdown).collect();
    format!(
        "# Kinds of stage and models\n\n<!-- Made by `pipeline kinds --markdown`. -->\n\n{}\n{}",
        wrap(&links.join(", "), "", WIDTH),
        pages.join("\n")
    )
}

fn paragraphs(schema: &Value) -> Vec<String> {
    schema["description"]
        .as_str()
        .unwrap_or_default()
        .split("\n\n")
        .map(|paragraph| paragraph.replace('\n', " "))
        .collect()
}

/// A type in words. The names of the tables that it mentions go into `nested`.
fn type_name(schema: &Value, definitions: &Map<String, Value>, nested: &mut Vec<String>) -> String {
    if let Some(name) = schema["$ref"].as_str().and_then(|path| path.rsplit('/').next()) {
        if definitions[name].get("properties").is_some() {
            nested.extend((!nested.iter().any(|known| known == name)).then(|| name.to_owned()));
            return name.to_lowercase();
        }
        return if name.starts_with(char::is_lowercase) {
            name.to_owned()
        } else {
            type_name(&definitions[name], definitions, nested)
        };
    }
    let alternatives =
        ["anyOf", "oneOf", "allOf"].iter().filter_map(|keyword| schema[keyword].as_array()).flatten();
    let mut names: Vec<String> =
        alternatives.map(|alternative| type_name(alternative, definitions, nested)).collect();
    names.extend(
        schema["enum"].as_array().into_iter().flatten().chain(schema.get("const")).map(Value::to_string),
    );
    names.retain(|name| name != "null");
    if !names.is_empty() {
        return names.join(" or ");
    }
    match schema["type"].as_str().or(schema["type"][0].as_str()).unwrap_or("value") {
        "array" => format!("list of {}", type_name(&schema["items"], definitions, nested)),
        "object" => format!("table of {}", type_name(&schema["additionalProperties"], definitions, nested)),
        "string" => "text".to_owned(),
        other => other.to_owned(),
    }
}

fn keys(heading: String, schema: &Value, definitions: &Map<String, Value>, nested: &mut Vec<String>) -> List {
    let row = |(key, property): (&String, &Value)| {
        let is_required =
            schema["required"].as_array().is_some_and(|required| required.iter().any(|name| name == key));
        let default = property
            .get("default")
            .map(Value::to_string)
            .filter(|text| text.len() < 30 && !["null", "[]", "{}"].contains(&text.as_str()));
        let default = if is_required { "required".to_owned() } else { default.unwrap_or_default() };
        vec![key.clone(), type_name(property, definitions, nested), default, paragraphs(property).join(" ")]
    };
    let rows = schema["properties"].as_object().into_iter().flatten().map(row).collect();
    List { columns: vec![heading, "type".into(), "default".into(), "meaning".into()], rows }
}

fn settings_page(name: &str, schema_of: fn(&mut schemars::SchemaGenerator) -> schemars::Schema) -> Page {
    let mut generator = schema::generator();
    let schema = schema_of(&mut generator).to_value();
    let (definitions, mut nested) = (generator.definitions(), Vec::new());
    let mut lists = vec![keys("key".into(), &schema, definitions, &mut nested)];
    while let Some(table) = nested.get(lists.len() - 1).cloned() {
        lists.push(keys(
            format!("key of the {}", table.to_lowercase()),
            &definitions[&table],
            definitions,
            &mut nested,
        ));
    }
    Page { name: name.to_owned(), paragraphs: paragraphs(&schema), lists }
}

fn kind_page(kind: &Kind) -> Page {
    settings_page(kind.name, kind.schema)
}

fn common_page() -> Page {
    settings_page("Every stage", Common::json_schema)
}

fn model_page(model: &dyn Model) -> Page {
    let parameter = |parameter: &models::Parameter| {
        let default = serde_json::to_string(&parameter.default_value()).unwrap_or_default();
        vec![parameter.name.to_owned(), parameter.range(), default, parameter.meaning.to_owned()]
    };
    let table = |(name, keys, values): &models::TableLayout| {
        vec![(*name).to_owned(), [*keys, *values].concat().join(", ")]
    };
    let list = |columns: &[&str], rows: Vec<Vec<String>>| List {
        columns: columns.iter().map(|&name| name.to_owned()).collect(),
        rows,
    };
    let meanings = |named: &[(&str, &str)]| {
        named.iter().map(|(name, meaning)| vec![(*name).to_owned(), (*meaning).to_owned()]).collect()
    };
    let mut lists = vec![
        list(
            &["parameter", "values", "default", "meaning"],
            model.about().parameters.iter().map(parameter).collect(),
        ),
        list(&["moment", "meaning"], meanings(model.about().moments)),
        list(&["table", "columns"], model.about().tables.iter().map(table).collect()),
        list(&["simulated column", "meaning"], meanings(model.about().panel_columns)),
    ];
    if !model.shocks().is_empty() {
        let shock = |kind: &ShockKind| {
            let tables: Vec<String> = kind.tables.iter().map(|layout| table(layout).join(": ")).collect();
            vec![kind.name.to_owned(), kind.years[0].to_string(), kind.meaning.to_owned(), tables.join("; ")]
        };
        lists
            .push(list(&["shock", "years", "meaning", "tables"], model.shocks().iter().map(shock).collect()));
    }
    Page { name: model.about().name.to_owned(), paragraphs: vec![model.about().summary.to_owned()], lists }
}

impl Page {
    fn text(&self) -> String {
        let item = |row: &Vec<String>| {
            let details: Vec<String> = row[1..row.len() - 1]
                .iter()
                .enumerate()
                .filter(|(_, detail)| !detail.is_empty())
                .map(|(place, detail)| {
                    if place == 1 && detail != "required" {
                        format!("default {detail}")
                    } else {
                        detail.clone()
                    }
                })
                .collect();
            let meaning = &row[row.len() - 1];
            if details.is_empty() {
                format!("  {:<26} {meaning}\n", row[0])
            } else {
                format!("  {} ({})\n{}", row[0], details.join("; "), wrap(meaning, "      ", WIDTH))
            }
        };
        let lists = self
            .lists
            .iter()
            .map(|list| format!("{}:\n{}", list.columns[0], list.rows.iter().map(item).collect::<String>()));
        let parts: Vec<String> =
            self.paragraphs.iter().map(|paragraph| wrap(paragraph, "", WIDTH)).chain(lists).collect();
        format!("{}\n\n{}", self.name, parts.join("\n"))
    }

    fn markdown(&self) -> String {
        let table = |list: &List| {
            let line = |row: &Vec<String>| {
                format!(
                    "| `{}` | {} |\n",
                    row[0],
                    row[1..].iter().map(|cell| cell.replace('|', "\\|")).collect::<Vec<_>>().join(" | ")
                )
            };
            format!(
                "| {} |\n|{}\n{}",
                list.columns.join(" | "),
                "---|".repeat(list.columns.len()),
                list.rows.iter().map(line).collect::<String>()
            )
        };
        let parts: Vec<String> = self
            .paragraphs
            .iter()
            .map(|paragraph| wrap(paragraph, "", WIDTH))
            .chain(self.lists.iter().map(table))
            .collect();
        format!("## {}\n\n{}", self.name, parts.join("\n"))
    }
}
