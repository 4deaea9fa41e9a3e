//! The data's variable labels, as an exhibit uses them.

use indexmap::IndexMap;

use crate::expr::Expr;
use crate::stages::contract::Plan;
use crate::table::{Column, Table, VARIABLE_LABELS, VariableLabels};

/// The columns of results whose cells name variables.
const NAMING_COLUMNS: [&str; 3] = ["term", "variable", "equation"];

/// Has the table in `slot` come with its variable labels.
pub fn read_labels(plan: &mut Plan, slot: &str) {
    if let Some(columns) = &mut plan.readings[slot].columns {
        columns.insert(VARIABLE_LABELS.to_owned());
    }
}

/// A term with labels for its variables: `log(Net sales)`, `Sector::3`, `Debt:Cash`.
fn labelled(term: &str, labels: &VariableLabels) -> String {
    if let Some(label) = labels.get(term) {
        return label.clone();
    }
    let factor =
        |text: &str| Expr::parse(text).map_or_else(|_| text.to_owned(), |expr| expr.with_labels(labels));
    let mut pieces: Vec<String> = Vec::new();
    for piece in term.split(':') {
        // After two colons comes a level, which is no variable.
        let is_level = pieces.last().is_some_and(String::is_empty);
        pieces.push(if is_level { piece.to_owned() } else { factor(piece) });
    }
    pieces.join(":")
}

/// What to print in place of the names in `table` and of the `shown` ones: `own` labels, or else the data's.
pub fn labels_for(
    table: &Table,
    shown: impl IntoIterator<Item = String>,
    own: &IndexMap<String, String>,
) -> IndexMap<String, String> {
    let cells = NAMING_COLUMNS.iter().filter_map(|name| match table.columns().get(*name)? {
        Column::Text(text) => Some(text.levels().map(str::to_owned)),
        _ => None,
    });
    let names = table
        .names()
        .cloned()
        .chain(shown)
        .chain(cells.flatten())
        .filter(|_| !table.variable_labels.is_empty());
    let of_data = names
        .map(|name| (labelled(&name, &table.variable_labels), name))
        .filter(|(label, name)| label != name);
    of_data.map(|(label, name)| (name, label)).chain(own.clone()).collect()
}
