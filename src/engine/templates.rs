//! Stages as written, before sweeps multiply them: their kinds, their edges, and an order.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use petgraph::algo::astar;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::DfsPostOrder;

use super::Settings;
use super::sweep::Dimension;
use crate::error::Error;
use crate::spec::{COMMON_KEYS, Common, Diagnostic, Node, Reference, Results, Scope, Spec, Value};
use crate::stages::{KINDS, Kind};

pub(super) struct Template {
    pub kind: &'static Kind,
    pub written: Arc<Node>,
    pub dimensions: Vec<Arc<Dimension>>,
    /// Its settings at the first value of every sweep.
    pub settings: Settings,
    /// The stages that it needs, each with an error that is placed where it is named.
    pub needs: IndexMap<String, Error>,
    /// The parameters and swept names that it uses.
    pub uses: BTreeSet<String>,
}

impl Settings {
    pub(super) fn resolve(
        spec: &Spec,
        kind: &Kind,
        written: &Node,
        scope: &mut Scope,
        results: Results,
    ) -> Result<Self, Diagnostic> {
        let node = scope.resolve(written, results)?;
        let common = node.parse::<Common>(&spec.sources, &[])?;
        let checked = common.resources.iter().try_for_each(|resources| resources.check());
        checked.map_err(|error| node.locate(error.at("resources"), &spec.sources))?;
        Ok(Self { common, configured: (kind.parse)(&node, &spec.sources)?, node })
    }
}

fn kind_of(name: &str, written: &Node, spec: &Spec) -> Result<&'static Kind, Diagnostic> {
    let Some(node) = written.get("kind") else {
        let near =
            written.entries()?.iter().find(|(key, _)| strsim::osa_distance(&key.to_lowercase(), "kind") <= 1);
        if let Some((key, node)) = near {
            return Err(Diagnostic::at(Error::unknown("key", key, ["kind"]), node.heading()));
        }
        let remedy = format!(
            "add kind = \"..\", with one of {}",
            crate::error::name_list(&KINDS.iter().map(|kind| kind.name).collect::<Vec<_>>())
        );
        return Err(Diagnostic::at(
            Error::new(format!("stage `{name}` has no `kind`")).remedy(remedy),
            written.heading(),
        ));
    };
    let node = Scope::new(&spec.params, &[], &spec.sources).resolve_constant(node)?;
    Kind::named(&node.parse::<String>(&spec.sources, &[])?).map_err(|error| node.locate(error, &spec.sources))
}

impl Template {
    /// `swept` holds a value for every name that any stage sweeps: which of them reach this stage is known
    /// only once its edges are.
    pub fn new(
        name: &str,
        spec: &Spec,
        dimensions: Vec<Arc<Dimension>>,
        swept: &[(String, Node)],
    ) -> Result<Self, Diagnostic> {
        let mut written = spec.stages[name].clone();
        let kind = kind_of(name, &written, spec)?;
        let bindings: Vec<_> =
            dimensions.iter().map(|dimension| dimension.first()).chain(swept.iter().cloned()).collect();
        if let Value::Table(entries) = &mut written.value {
            entries.shift_remove("for_each");
        }
        // Sweeping the name of one of the stage's own keys sets that key, unless the stage uses it otherwise.
        for dimension in &dimensions {
            let mut scope = Scope::new(&spec.params, &bindings, &spec.sources);
            scope.resolve(&written, &mut |_| Ok(None))?;
            let is_key = || COMMON_KEYS.contains(&dimension.name.as_str()) || kind.has_key(&dimension.name);
            if let Value::Table(entries) = &mut written.value
                && !scope.used.contains(&dimension.name)
                && is_key()
            {
                entries.insert(
                    dimension.name.clone(),
                    Node { value: Value::Text(format!("${{{}}}", dimension.name)), ..dimension.node.clone() },
                );
            }
        }

        let known = |stage: &str| match spec.stages.contains_key(stage) {
            true => Ok(()),
            false => Err(Error::unknown("stage", stage, spec.stages.keys().filter(|other| *other != name))),
        };
        let mut needs = IndexMap::new();
        let mut scope = Scope::new(&spec.params, &bindings, &spec.sources);
        let settings =
            Settings::resolve(spec, kind, &written, &mut scope, &mut |Reference { stage, .. }| {
                needs.insert(stage.clone(), Error::new("").word(stage));
                known(stage).map(|()| None)
            })?;
        let stage = &settings.configured.stage;
        for (key, source) in stage.sources().into_iter().chain(stage.unused_source()) {
            known(&source.stage).map_err(|error| settings.node.locate(error.at(key), &spec.sources))?;
        }
        needs.extend(
            stage.sources().into_iter().map(|(key, source)| (source.stage.clone(), Error::new("").at(key))),
        );
        Ok(Self { kind, written: Arc::new(written), dimensions, settings, needs, uses: scope.used })
    }
}

/// The stages in the order written, except that each comes after those it needs. `None` marks a stage with
/// an error of its own.
pub(super) fn order(
    templates: &IndexMap<&String, Option<Template>>,
    spec: &Spec,
) -> Result<Vec<usize>, Diagnostic> {
    // Edges lead to what a stage needs.
    let mut graph: DiGraph<(), ()> = DiGraph::new();
    let nodes: Vec<NodeIndex> = templates.iter().map(|_| graph.add_node(())).collect();
    for (stage, template) in templates.values().enumerate() {
        let needs = template
            .iter()
            .flat_map(|template| template.needs.keys())
            .filter_map(|name| templates.get_index_of(name));
        graph.extend_with_edges(needs.map(|needed| (nodes[stage], nodes[needed])));
    }
    let mut order = Vec::new();
    let mut placed = vec![false; nodes.len()];
    let mut search = DfsPostOrder::empty(&graph);
    for &start in &nodes {
        search.move_to(start);
        while let Some(stage) = search.next(&graph) {
            if let Some(needed) = graph.neighbors(stage).find(|needed| !placed[needed.index()]) {
                let way_back = astar(&graph, needed, |node| node == stage, |_| 1, |_| 0)
                    .map(|(_, path)| path)
                    .unwrap_or_default();
                return Err(cycle(&way_back, templates, spec));
            }
            placed[stage.index()] = true;
            order.push(stage.index());
        }
    }
    Ok(order)
}

/// Each stage of `path` needs the next, and the last needs the first.
fn cycle(path: &[NodeIndex], templates: &IndexMap<&String, Option<Template>>, spec: &Spec) -> Diagnostic {
    let names: Vec<&str> = path
        .iter()
        .chain(path.first())
        .filter_map(|node| templates.get_index(node.index()))
        .map(|(name, _)| name.as_str())
        .collect();
    let cause = format!("the stages form a cycle, each needing the next: {}", names.join(" -> "));
    let remedy = Some("make one of them read an earlier stage".to_owned());
    match &templates[path[0].index()] {
        Some(template) => template
            .written
            .locate(Error { cause, remedy, ..template.needs[names[1]].clone() }, &spec.sources),
        None => Error::new(cause).into(),
    }
}
