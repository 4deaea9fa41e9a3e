//! `for_each`: the dimensions of a sweep, and the instances that they make.

use std::sync::Arc;

use crate::error::Error;
use crate::spec::{Diagnostic, Node, Scope, Spec, Value};

#[derive(Debug)]
pub struct Dimension {
    pub name: String,
    /// Each value with its label.
    values: Vec<(String, Node)>,
    /// Where it is declared.
    pub node: Node,
}

impl Dimension {
    /// A list's values label themselves. A table names its values, which may then be lists or tables.
    pub fn declared_by(stage: &Node, spec: &Spec) -> Result<Vec<Arc<Self>>, Diagnostic> {
        let Some(written) = stage.get("for_each") else { return Ok(Vec::new()) };
        let resolved = Scope::new(&spec.params, &[], &spec.sources).resolve_constant(written)?;
        let dimension = |(name, node): (&String, &Node)| {
            let refuse =
                |cause: String, remedy: &str| Diagnostic::at(Error::new(cause).remedy(remedy), &node.span);
            let values: Option<Vec<(String, Node)>> = match &node.value {
                Value::List(items) => {
                    items.iter().map(|item| Some((item.scalar_text()?, item.clone()))).collect()
                }
                Value::Table(named) => Some(named.clone().into_iter().collect()),
                _ => node.scalar_text().map(|label| vec![(label, node.clone())]),
            };
            let Some(values) = values.filter(|values| !values.is_empty()) else {
                let remedy = "list numbers or texts, as in [0.78, 0.83]; or name each value, as in { low = {..}, high = {..} }";
                return Err(refuse(format!("`{name}` has no values that can label instances"), remedy));
            };
            let mut seen = std::collections::BTreeSet::new();
            if let Some((label, _)) = values.iter().find(|(label, _)| !seen.insert(label)) {
                return Err(refuse(format!("`{name}` takes the value {label} twice"), "list it once"));
            }
            Ok(Arc::new(Self { name: name.clone(), values, node: node.clone() }))
        };
        resolved.entries()?.iter().map(dimension).collect()
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn first(&self) -> (String, Node) {
        (self.name.clone(), self.values[0].1.clone())
    }

    pub fn has_values_of(&self, other: &Self) -> bool {
        self.values.iter().map(|value| &value.0).eq(other.values.iter().map(|value| &value.0))
    }
}

/// The position in each dimension that makes one instance.
#[derive(Clone, Debug, Default)]
pub struct Bindings(Vec<(Arc<Dimension>, usize)>);

impl Bindings {
    /// Every combination, with the last dimension changing fastest.
    pub fn all(dimensions: &[Arc<Dimension>]) -> Vec<Self> {
        dimensions.iter().fold(vec![Self::default()], |so_far, dimension| {
            let extended =
                |earlier: &Self, position| Self([&earlier.0[..], &[(dimension.clone(), position)]].concat());
            so_far
                .iter()
                .flat_map(|earlier| (0..dimension.len()).map(move |position| extended(earlier, position)))
                .collect()
        })
    }

    /// The places in `Self::all(dimensions)` that agree with these bindings. A dimension that is not bound here
    /// is being collected, and takes every value.
    pub fn matching(&self, dimensions: &[Arc<Dimension>]) -> Vec<usize> {
        dimensions.iter().fold(vec![0], |so_far, dimension| {
            let bound = self.0.iter().find(|(own, _)| own.name == dimension.name);
            let positions = bound.map_or(0..dimension.len(), |&(_, position)| position..position + 1);
            so_far
                .iter()
                .flat_map(|earlier| {
                    positions.clone().map(move |position| earlier * dimension.len() + position)
                })
                .collect()
        })
    }

    pub fn values(&self) -> Vec<(String, Node)> {
        self.0
            .iter()
            .map(|(dimension, position)| (dimension.name.clone(), dimension.values[*position].1.clone()))
            .collect()
    }

    pub fn labels(&self) -> Vec<(String, String)> {
        self.0
            .iter()
            .map(|(dimension, position)| (dimension.name.clone(), dimension.values[*position].0.clone()))
            .collect()
    }

    /// The labels of the dimensions that `other` does not have.
    pub fn labels_beyond(&self, other: &Self) -> Vec<(String, String)> {
        self.labels()
            .into_iter()
            .filter(|(name, _)| !other.0.iter().any(|(dimension, _)| dimension.name == *name))
            .collect()
    }

    pub fn instance_name(&self, stage: &str) -> String {
        let labels: Vec<String> =
            self.labels().iter().map(|(name, label)| format!("{name}={label}")).collect();
        if labels.is_empty() { stage.to_owned() } else { format!("{stage}[{}]", labels.join(",")) }
    }
}
