//! From a spec to a study: every job is checked against the shapes of its inputs before anything runs.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use indexmap::IndexMap;
use petgraph::graph::{DiGraph, NodeIndex};

use super::sweep::{Bindings, Dimension};
use super::templates::{self, Template};
use super::{Job, Settings, Study, rows};
use crate::error::{Error, Result, counted, fail};
use crate::spec::{DataSource, Diagnostic, Expectation, Node, Reference, Scope, Sources, Spec, Value};
use crate::stages::contract::{FileRole, Interface, Plan, Upstream};

const MAX_JOBS: usize = 200_000;

impl Study {
    /// An error comes with the sources that showing it needs, and with every other error that is independent of it.
    pub fn compile(spec: Spec) -> Result<Self, (Sources, Vec<Diagnostic>)> {
        let mut study = Self { spec, graph: DiGraph::new(), stages: IndexMap::new() };
        let mut errors = Vec::new();
        if let Err(error) = study.add_stages(&mut errors) {
            errors.push(error);
        }
        if errors.is_empty() { Ok(study) } else { Err((study.spec.sources, errors)) }
    }

    fn add_stages(&mut self, errors: &mut Vec<Diagnostic>) -> Result<(), Diagnostic> {
        let names: Vec<String> = self.spec.stages.keys().cloned().collect();
        let own = self
            .spec
            .stages
            .values()
            .map(|stage| Dimension::declared_by(stage, &self.spec))
            .collect::<Result<Vec<_>, _>>()?;
        let swept: Vec<(String, Node)> = own
            .iter()
            .flatten()
            .map(|dimension| dimension.first())
            .filter(|(name, _)| !self.spec.params.contains_key(name))
            .collect();
        let template = |(name, own)| {
            (
                name,
                Template::new(String::as_str(name), &self.spec, own, &swept)
                    .map_err(|error| errors.push(error))
                    .ok(),
            )
        };
        let templates: IndexMap<&String, Option<Template>> = names.iter().zip(own).map(template).collect();

        let mut dimensions: IndexMap<&String, Vec<Arc<Dimension>>> = IndexMap::new();
        for position in templates::order(&templates, &self.spec)? {
            // A stage behind one with an error would only repeat it.
            let Some(template) = templates[position]
                .as_ref()
                .filter(|template| template.needs.keys().all(|name| dimensions.contains_key(name)))
            else {
                continue;
            };
            match self.add_stage(&names[position], template, &dimensions) {
                Ok(own) => drop(dimensions.insert(&names[position], own)),
                Err(error) => errors.push(error),
            }
        }
        if !errors.is_empty() {
            return Ok(());
        }
        let templates: IndexMap<&String, Template> =
            templates.into_iter().filter_map(|(name, template)| Some((name, template?))).collect();
        for dimension in templates.values().flat_map(|template| &template.dimensions) {
            let name = &dimension.name;
            let reached = |stage: &String| dimensions[stage].iter().any(|other| other.name == *name);
            if !templates.iter().any(|(stage, template)| template.uses.contains(name) && reached(stage)) {
                let remedy =
                    format!("write \"${{{name}}}\" where its value belongs, in this stage or a later one");
                errors.push(Diagnostic::at(
                    Error::new(format!("nothing uses `{name}`, so all instances would be alike"))
                        .remedy(remedy),
                    dimension.node.heading(),
                ));
            }
        }
        let mut scored = BTreeSet::new();
        errors.extend(
            self.spec.expectations.iter().filter_map(|row| self.check_expectation(row, &mut scored).err()),
        );
        self.mark_idle(&templates, &scored);
        Ok(())
    }

    /// Adds a stage's jobs, and gives its dimensions: those that reach it, and then its own.
    fn add_stage(
        &mut self,
        name: &str,
        template: &Template,
        known: &IndexMap<&String, Vec<Arc<Dimension>>>,
    ) -> Result<Vec<Arc<Dimension>>, Diagnostic> {
        let stage = &template.settings.configured.stage;
        let inherited = template
            .needs
            .keys()
            .flat_map(|needed| &known[needed])
            .filter(|dimension| !stage.collects(&dimension.name));
        let mut dimensions: Vec<Arc<Dimension>> = Vec::new();
        for dimension in inherited.chain(&template.dimensions) {
            match dimensions.iter().find(|other| other.name == dimension.name) {
                None => dimensions.push(dimension.clone()),
                Some(other) if other.has_values_of(dimension) => {}
                Some(_) => {
                    let cause = format!(
                        "two sweeps over `{}` with different values meet in stage `{name}`",
                        dimension.name
                    );
                    return Err(Diagnostic::at(
                        Error::new(cause).remedy("give them the same values, or different names"),
                        dimension.node.heading(),
                    ));
                }
            }
        }
        let instances =
            dimensions.iter().fold(1, |count: usize, dimension| count.saturating_mul(dimension.len()));
        if instances.saturating_add(self.graph.node_count()) > MAX_JOBS {
            let cause = format!(
                "stage `{name}` has {}, and a study may have {MAX_JOBS} in all",
                counted(instances, "instance")
            );
            return Err(Diagnostic::at(
                Error::new(cause).remedy("sweep fewer values, or `collect` sooner"),
                template.written.heading(),
            ));
        }

        let mut jobs = Vec::new();
        for bindings in Bindings::all(&dimensions) {
            let instances_of = |needed: &String| {
                bindings
                    .matching(&known[needed])
                    .into_iter()
                    .map(|place| self.stages[needed][place])
                    .collect()
            };
            let upstream =
                template.needs.keys().map(|needed| (needed.clone(), instances_of(needed))).collect();
            let job = self.new_job(name, template, bindings, upstream)?;
            let node = self.graph.add_node(job);
            for needed in self.needs(node.index()) {
                self.graph.add_edge(NodeIndex::new(needed), node, ());
            }
            jobs.push(node.index());
        }
        self.stages.insert(name.to_owned(), jobs);
        Ok(dimensions)
    }

    fn new_job(
        &self,
        name: &str,
        template: &Template,
        bindings: Bindings,
        upstream: IndexMap<String, Vec<usize>>,
    ) -> Result<Job, Diagnostic> {
        let (values, mut uses_results) = (bindings.values(), false);
        let mut scope = Scope::new(&self.spec.params, &values, &self.spec.sources);
        let settings =
            Settings::resolve(&self.spec, template.kind, &template.written, &mut scope, &mut |reference| {
                uses_results = true;
                self.check_reference(reference, upstream.get(&reference.stage)).map(|()| None)
            })?;
        let stage = &settings.configured.stage;
        if let Some((key, _)) =
            stage.sources().iter().find(|(_, source)| !upstream.contains_key(&source.stage))
        {
            return Err(settings.node.locate(varying_edge().at(key), &self.spec.sources));
        }
        let mut job = Job {
            name: bindings.instance_name(name),
            stage: name.to_owned(),
            source: DataSource::default(),
            is_restricted: upstream.values().flatten().any(|&needed| self.job(needed).is_restricted),
            kind: template.kind,
            is_synthetic: stage.is_synthetic()
                || upstream.values().flatten().any(|&needed| self.job(needed).is_synthetic),
            is_idle: false,
            bindings,
            written: template.written.clone(),
            upstream,
            settings: Arc::new(settings),
            uses_results,
            plan: Plan::default(),
        };
        job.plan = self.plan_job(&job, &job.settings, |needed| self.job(needed).plan.interface.clone())?;
        self.check_reads_no_output(&job)
            .map_err(|error| job.settings.node.locate(error, &self.spec.sources))?;
        let data = job.plan.files.iter().filter(|(.., role)| *role == FileRole::Data);
        if let Some(settled) = data
            .filter_map(|(key, ..)| job.settings.node.get(key))
            .map(|node| self.spec.sources.lateness(node))
            .max()
        {
            job.source = self.source_of(&job.settings.node, settled)?;
            job.is_restricted |= !job.source.public;
        }
        Ok(job)
    }

    /// A glob that reaches what the study writes would read more with every run.
    fn check_reads_no_output(&self, job: &Job) -> Result<()> {
        let Some(matched) = job.matched_files() else { return Ok(()) };
        let own: Vec<_> = [&self.spec.out, &self.spec.cache]
            .iter()
            .filter_map(|folder| folder.canonicalize().ok())
            .collect();
        // A folder that also holds the spec is the user's own.
        let is_output = |file: &&PathBuf| {
            let holds = |folder: &PathBuf, file: &PathBuf| {
                file.canonicalize().is_ok_and(|file| file.starts_with(folder))
            };
            own.iter().any(|folder| holds(folder, file) && !holds(folder, &self.spec.path))
        };
        if let Some(file) = matched.iter().find(is_output) {
            fail!("its glob matches {}, which this study wrote", file.display(); "narrow the glob, or keep the data in a folder of its own");
        }
        Ok(())
    }

    /// What `source` says, less whatever was written before the files were `settled`: that was about other files.
    fn source_of(&self, settings: &Node, settled: usize) -> Result<DataSource, Diagnostic> {
        let Some(mut source) = settings.get("source").cloned() else { return Ok(DataSource::default()) };
        if let Value::Table(entries) = &mut source.value {
            entries.retain(|_, entry| self.spec.sources.lateness(entry) >= settled);
        }
        source.parse(&self.spec.sources, &[])
    }

    /// Asks a stage what it reads and makes, given the `interface` of each job that it needs.
    pub(super) fn plan_job(
        &self,
        job: &Job,
        settings: &Settings,
        interface: impl Fn(usize) -> Arc<Interface>,
    ) -> Result<Plan, Diagnostic> {
        let instance = |&needed: &usize| Upstream {
            job: needed,
            interface: interface(needed),
            bindings: self.job(needed).bindings.labels_beyond(&job.bindings),
        };
        let mut plan = Plan::new(
            job.kind.name,
            job.upstream
                .iter()
                .map(|(stage, jobs)| (stage.clone(), jobs.iter().map(instance).collect()))
                .collect(),
        );
        settings
            .configured
            .stage
            .plan(&mut plan)
            .map_err(|error| settings.node.locate(error, &self.spec.sources))?;
        Ok(plan)
    }

    /// `jobs` are the instances of the named stage that the reference can mean.
    fn check_reference(&self, reference: &Reference, jobs: Option<&Vec<usize>>) -> Result<()> {
        let &[job] = jobs.ok_or_else(varying_edge)?.as_slice() else {
            fail!("`{}` is swept, so this has many values", reference.stage; "`collect` it, and name a row of that table");
        };
        rows::check(self.job(job).plan.interface.table(Some(&reference.table))?.1, &reference.row)
    }

    /// Adds the stages that the row uses to `scored`.
    fn check_expectation(&self, row: &Node, scored: &mut BTreeSet<String>) -> Result<(), Diagnostic> {
        let resolved =
            Scope::new(&self.spec.params, &[], &self.spec.sources).resolve(row, &mut |reference| {
                let jobs = self
                    .stages
                    .get(&reference.stage)
                    .ok_or_else(|| Error::unknown("stage", &reference.stage, self.stages.keys()))?;
                scored.insert(reference.stage.clone());
                self.check_reference(reference, Some(jobs)).map(|()| None)
            })?;
        if resolved.parse::<Expectation>(&self.spec.sources, &[])?.tolerance < 0.0 {
            return Err(resolved.locate(
                Error::new("`tolerance` is negative")
                    .remedy("it is the largest gap that counts as a match")
                    .at("tolerance"),
                &self.spec.sources,
            ));
        }
        Ok(())
    }

    /// An unused stand-in is idle unless something else needs it, and so is whatever feeds only idle stages.
    fn mark_idle(&mut self, templates: &IndexMap<&String, Template>, scored: &BTreeSet<String>) {
        let unused = self.jobs().filter_map(|job| job.settings.configured.stage.unused_source());
        let mut spare: BTreeSet<String> = unused.map(|(_, source)| source.stage.clone()).collect();
        let mut needed = scored.clone();
        for (stage, jobs) in self.stages.iter().rev() {
            let is_idle = spare.contains(stage) && !needed.contains(stage);
            if is_idle { &mut spare } else { &mut needed }.extend(templates[stage].needs.keys().cloned());
            jobs.iter().for_each(|&job| self.graph[NodeIndex::new(job)].is_idle = is_idle);
        }
    }
}

fn varying_edge() -> Error {
    Error::new("the instances of a sweep must all read the same stages")
        .remedy("sweep values, and write a stage of its own for each input")
}
