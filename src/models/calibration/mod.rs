//! The simulated method of moments: the parameters that bring a model's moments nearest to their targets.
//!
//! The global search, the errors and the auxiliary model follow sections II.B and III.A of the Internet Appendix to
//! Catherine et al. (2022). A model that simulates keeps its seed throughout, so all its solves have common random
//! numbers.

mod auxiliary;
mod distance;
mod inference;
mod search;

use std::ops::Range;

use super::evaluation::{Evaluation, Solves, Task, one_per_thread};
use super::{Detail, Economy, Model, Solution};
use crate::error::{Error, Result, counted, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::least_squares::Minimum;
use crate::numerics::random::halton_point;
pub use auxiliary::Accuracy;
use auxiliary::Training;
use distance::Distance;
pub use inference::Inference;
use search::{Draw, Objective};

#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    GaussNewton,
    NelderMead,
    /// Gauss-Newton on a cubic that stands in for the model.
    Auxiliary,
}

#[derive(Clone)]
pub struct Target {
    pub moment: String,
    pub value: f64,
    /// Multiplies the squared gap.
    pub weight: f64,
}

#[derive(Clone)]
pub struct Problem<'a> {
    pub model: &'a dyn Model,
    /// The fixed parameters, and the starting values of the free ones.
    pub start: &'a Economy,
    pub free: Vec<(String, (f64, f64))>,
    pub targets: Vec<Target>,
    /// The sampling covariance of the targets.
    pub covariance: Option<Matrix>,
}

pub struct Method {
    pub search: Search,
    pub max_iterations: u64,
    /// Whether the inverse of the covariance takes the place of the targets' own weights.
    pub is_efficient: bool,
    /// A difference in the objective that does not matter; `None` for one near rounding error.
    pub tolerance: Option<f64>,
    /// Halton points that are solved first: the candidates for starts, and the auxiliary model's training sample.
    pub draws: usize,
    /// How many of the best of them start a local search.
    pub searches: usize,
    /// Further Halton points, at which the auxiliary model is tested.
    pub validation: usize,
    /// Solves with other seeds, which measure the noise of a model that simulates.
    pub simulations: usize,
    /// For each free parameter that has one, its step for derivatives.
    pub steps: Vec<Option<f64>>,
}

pub struct Calibration {
    pub economy: Economy,
    pub solution: Solution,
    /// The best of the searches, with the objective of the model itself.
    pub minimum: Minimum,
    /// Where each local search ended, in the order of their starts' fit.
    pub searches: Vec<Minimum>,
    pub evaluations: usize,
    pub inference: Inference,
    /// For each target, if there is an auxiliary model.
    pub accuracy: Vec<Accuracy>,
    pub notes: Vec<String>,
}

/// Estimates for many sets of targets.
pub struct Replications {
    /// Each set's best search and the model's moments there; `None` if a target is missing or no point fits.
    pub fits: Vec<Option<(Minimum, Evaluation)>>,
    pub accuracy: Vec<Accuracy>,
    pub notes: Vec<String>,
}

/// What does not depend on the targets' values.
struct Groundwork {
    draws: Vec<Draw>,
    training: Option<Training>,
    accuracy: Vec<Accuracy>,
    notes: Vec<String>,
}

impl Problem<'_> {
    pub fn bounds(&self) -> Vec<(f64, f64)> {
        self.free.iter().map(|(_, bounds)| *bounds).collect()
    }

    fn economy_at(&self, point: &[f64]) -> Result<Economy> {
        let names: Vec<String> = self.free.iter().map(|(name, _)| name.clone()).collect();
        self.start.with(self.model, &names, point)
    }

    /// The targeted moments, if the solve converged and defines them all.
    fn targeted(&self, evaluation: &Evaluation) -> Option<Vec<f64>> {
        let place =
            |target: &Target| self.model.about().moments.iter().position(|moment| moment.0 == target.moment);
        let moment = |target| Some(evaluation.moment(place(target)?)).filter(|x| x.is_finite());
        self.targets.iter().map(moment).collect::<Option<_>>().filter(|_| evaluation.unconverged.is_none())
    }

    /// Why [`Self::targeted`] gives nothing.
    fn fault(&self, evaluation: &Evaluation, place: &str, remedy: &str) -> Error {
        let undefined = self.model.about().moments.iter().enumerate().find(|(position, (name, _))| {
            evaluation.moment(*position).is_nan() && self.targets.iter().any(|target| target.moment == *name)
        });
        let cause = match (evaluation.failure(), &evaluation.unconverged, undefined) {
            (Some(error), ..) => return error.within(format!("at {place}")),
            (_, Some(shortfall), _) => format!("the model does not converge at {place}: {shortfall}"),
            (.., undefined) => {
                format!("the model's `{}` is undefined at {place}", undefined.map_or("", |found| found.1.0))
            }
        };
        Error::new(cause).remedy(remedy)
    }

    /// Solves the Halton points, or else the starting values. `later` is how many solves will follow.
    fn groundwork(
        &self,
        method: &Method,
        distance: &Distance,
        solves: &dyn Solves,
        later: usize,
    ) -> Result<Groundwork> {
        let (bounds, is_auxiliary) = (self.bounds(), method.search == Search::Auxiliary);
        let inside = |(name, (low, high)): &(String, (f64, f64))| {
            Some(self.start.number(name)).filter(|x| (low..=high).contains(&x)).unwrap_or(0.5 * (low + high))
        };
        let points: Vec<Vec<f64>> = match method.draws {
            0 => vec![self.free.iter().map(inside).collect()],
            draws => (0..draws + method.validation).map(|index| halton_point(index, &bounds)).collect(),
        };
        let economies = points.iter().map(|point| self.economy_at(point)).collect::<Result<Vec<_>>>()?;
        let name = if is_auxiliary { "training draw" } else { "start" };
        solves.begin(Task { name, solves: points.len(), later, is_guess: false });
        let report = |evaluation: &Evaluation| {
            self.targeted(evaluation).iter().for_each(|moments| solves.fitted(distance.cost(moments)));
        };
        let evaluations = solves.batch(&economies, &report);
        let mut draws: Vec<Option<Draw>> = points
            .into_iter()
            .zip(&evaluations)
            .map(|(point, evaluation)| Some(Draw { point, moments: self.targeted(evaluation)? }))
            .collect();

        let (total, lost) = (draws.len(), draws.iter().filter(|draw| draw.is_none()).count());
        let first_lost = draws.iter().position(Option::is_none).map(|first| &evaluations[first]);
        let tests: Vec<Draw> = draws.split_off(method.draws.max(1)).into_iter().flatten().collect();
        let draws: Vec<Draw> = draws.into_iter().flatten().collect();
        match (draws.is_empty(), method.draws) {
            (true, 0) => {
                return Err(self.fault(
                    &evaluations[0],
                    "the starting values",
                    "start from other `parameters`",
                ));
            }
            (true, _) => {
                return Err(self.fault(&evaluations[0], "any Halton point", "change the bounds in `free`"));
            }
            _ => {}
        }
        let note = first_lost.map(|first| {
            let cause = self.fault(first, "the first", "").cause;
            format!("{lost} of {} are left out; {cause}", counted(total, "Halton point"))
        });
        let training = is_auxiliary.then(|| Training::new(&draws, &bounds)).transpose()?;
        let accuracy =
            training.as_ref().map(|training| training.accuracy(&tests, distance)).unwrap_or_default();
        Ok(Groundwork { draws, training, accuracy, notes: note.into_iter().collect() })
    }

    /// A guess at the solves that the local searches take.
    fn search_length(&self, method: &Method) -> usize {
        let each = match method.search {
            Search::GaussNewton => 6 * (2 * self.free.len() + 3),
            Search::NelderMead => 80 * self.free.len(),
            Search::Auxiliary => 0,
        };
        each * method.searches
    }

    pub fn estimate(&self, method: &Method, solves: &dyn Solves) -> Result<Calibration> {
        let distance = Distance::new(self, method.is_efficient)?;
        let simulations = if self.model.is_random() { method.simulations } else { 0 };
        let (searching, closing) = (self.search_length(method), 2 * self.free.len() + simulations);
        let groundwork = self.groundwork(method, &distance, solves, searching + closing)?;
        let objective = Objective::new(self, method, &distance, solves, groundwork.training.as_ref());
        solves.begin(Task { name: "search step", solves: searching, later: closing, is_guess: true });
        let count = method.searches.min(groundwork.draws.len());
        // Searches of the cubic take no time worth sharing.
        let least_batch = if method.search == Search::Auxiliary { count } else { 1 };
        let rows =
            solves.searches(count, least_batch, &|ranks| objective.searches(&groundwork.draws, ranks))?;
        let (searches, lengths): (Vec<Minimum>, Vec<usize>) =
            rows.iter().filter_map(|row| search::from_row(row)).unzip();
        let mut minimum = search::best(&searches).clone();

        let economy = self.economy_at(&minimum.point)?;
        let solution =
            self.model.solve(&economy, Detail::Tables).map_err(|error| error.within("at the estimate"))?;
        let moments: Vec<f64> = self.targets.iter().map(|target| solution.moment(&target.moment)).collect();
        minimum.cost = distance.cost(&moments);
        if !minimum.cost.is_finite() {
            fail!("a targeted moment of the model is undefined at the estimate"; "narrow the bounds in `free`");
        }
        solves.begin(Task { name: "solve for standard errors", solves: closing, later: 0, is_guess: false });
        let jacobian = objective.jacobian(&minimum.point, &moments);
        let noise = inference::simulation_noise(self, &economy, simulations, solves)?;
        let inference = Inference::new(self, &distance, &minimum.point, &moments, jacobian, noise);
        let searched = lengths.iter().sum::<usize>() + objective.evaluations();
        let evaluations = method.draws.max(1) + method.validation + searched + simulations;
        let Groundwork { accuracy, notes, .. } = groundwork;
        Ok(Calibration { economy, solution, minimum, searches, evaluations, inference, accuracy, notes })
    }

    /// Estimates once for each of `sets`, in place of this problem's own targets, which only test the auxiliary model.
    pub fn replicate(
        &self,
        sets: &[Option<Vec<Target>>],
        method: &Method,
        solves: &dyn Solves,
    ) -> Result<Replications> {
        // The fit to one set of targets would say nothing of progress.
        struct Unscored<'a>(&'a dyn Solves);
        impl Solves for Unscored<'_> {
            fn one(&self, economy: &Economy) -> Evaluation {
                self.0.one(economy)
            }
            fn batch(&self, economies: &[Economy], _: &(dyn Fn(&Evaluation) + Sync)) -> Vec<Evaluation> {
                self.0.batch(economies, &|_| ())
            }
            fn searches(
                &self,
                count: usize,
                least_batch: usize,
                search: &dyn Fn(Range<usize>) -> Vec<Vec<f64>>,
            ) -> Result<Vec<Vec<f64>>> {
                self.0.searches(count, least_batch, search)
            }
            fn begin(&self, task: Task) {
                self.0.begin(task);
            }
        }
        let (solves, searching) = (&Unscored(solves), self.search_length(method) * sets.len());
        let own_distance = Distance::new(self, method.is_efficient)?;
        let groundwork = self.groundwork(method, &own_distance, solves, searching + sets.len())?;
        solves.begin(Task { name: "search step", solves: searching, later: sets.len(), is_guess: true });
        let problem_of = |set: usize| {
            let problem = Self { targets: sets[set].clone()?, ..self.clone() };
            Distance::new(&problem, method.is_efficient).ok().map(|distance| (problem, distance))
        };
        let estimate = |set: usize| {
            let (problem, distance) = problem_of(set)?;
            let objective = Objective::new(&problem, method, &distance, solves, groundwork.training.as_ref());
            let rows = objective.searches(&groundwork.draws, 0..method.searches.min(groundwork.draws.len()));
            let searches: Vec<Minimum> =
                rows.iter().filter_map(|row| Some(search::from_row(row)?.0)).collect();
            Some(search::to_row(search::best(&searches), 0))
        };
        let least_batch = if method.search == Search::Auxiliary { 100 } else { 1 };
        let rows = solves.searches(sets.len(), least_batch, &|sets| {
            one_per_thread(sets.len(), |offset| estimate(sets.start + offset).unwrap_or_default())
        })?;
        let found = |(set, row): (usize, &Vec<f64>)| Some((search::from_row(row)?.0, problem_of(set)?.1));
        let minima: Vec<Option<(Minimum, Distance)>> = rows.iter().enumerate().map(found).collect();

        let economies = minima.iter().flatten().map(|(minimum, _)| self.economy_at(&minimum.point));
        let economies = economies.collect::<Result<Vec<_>>>()?;
        solves.begin(Task {
            name: "solve at an estimate",
            solves: economies.len(),
            later: 0,
            is_guess: false,
        });
        let mut evaluations = solves.batch(&economies, &|_| ()).into_iter();
        let fit = |found: Option<(Minimum, Distance)>| {
            let ((minimum, distance), evaluation) = (found?, evaluations.next()?);
            let cost = self.targeted(&evaluation).map_or(f64::NAN, |moments| distance.cost(&moments));
            Some((Minimum { cost, ..minimum }, evaluation))
        };
        let fits = minima.into_iter().map(fit).collect();
        Ok(Replications { fits, accuracy: groundwork.accuracy, notes: groundwork.notes })
    }

    /// The free parameters that `point` has at a bound.
    pub fn at_bound(&self, point: &[f64]) -> Vec<usize> {
        let on_edge = |j: &usize| {
            let (x, (low, high)) = (point[*j], self.free[*j].1);
            (x - low).min(high - x) < 1e-5 * (high - low)
        };
        (0..point.len()).filter(on_edge).collect()
    }
}

#[cfg(test)]
mod tests;
