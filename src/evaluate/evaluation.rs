//! The value of an expression, how it came about, and the options that it is evaluated under.

use std::collections::BTreeSet;

use crate::ir::{Evidence, Goal, Id, Method};
use crate::numeric::Estimate;
use crate::results::Sampling;
use crate::solve::{Effort, Simulated};
use crate::source::Diagnostic;

/// The method that `using` asks for. It applies to the measures of the report itself, not to those inside its models.
pub type Using = Option<Method>;

#[derive(Clone, Debug)]
pub enum Stop {
    Waiting,
    Failed(Diagnostic),
}

pub type Attempt<T> = Result<T, Stop>;

impl From<Diagnostic> for Stop {
    fn from(failure: Diagnostic) -> Self {
        Self::Failed(failure)
    }
}

/// What a report's clauses say that reaches everything it depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct EvaluationOptions {
    pub evidence: Option<Id<Evidence>>,
    /// For the draws of what is uncertain, and for the runs of a simulation.
    pub goal: Goal,
    pub runs_goal: Goal,
    /// Whether `using simulation` is also the method for each draw, and not only the goal of the drawing.
    pub simulates_draws: bool,
    /// How many sets of node outcomes are being solved.
    pub sets: usize,
}

/// How a value came about, which passes on to whatever is computed from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Provenance {
    /// Whether a solver or a sampler missed its goal, in which case asking it for more is no use.
    pub fell_short: bool,
    pub is_costly: bool,
    pub sampling: Option<Sampling>,
    pub simulated: Option<Simulated>,
    pub noise: Noise,
}

/// How the error of a simulation differs from one draw to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Noise {
    #[default]
    None,
    /// Each draw has runs of its own, so most of it averages out.
    Independent,
    Shared,
}

impl Provenance {
    pub fn and(self, other: Self) -> Self {
        Self {
            fell_short: self.fell_short || other.fell_short,
            is_costly: self.is_costly || other.is_costly,
            sampling: self.sampling.max(other.sampling),
            simulated: self.simulated.into_iter().chain(other.simulated).reduce(Simulated::and),
            noise: self.noise.max(other.noise),
        }
    }

    /// Of the answer of a simulation that was made with some effort.
    pub fn of_runs(simulated: Simulated, effort: Effort) -> Self {
        let noise = if effort.stream == 0 { Noise::Shared } else { Noise::Independent };
        // One of many draws need not be precise, as long as their statistics are.
        let fell_short = simulated.fell_short && noise == Noise::Shared;
        Self { fell_short, is_costly: true, sampling: None, simulated: Some(simulated), noise }
    }

    pub fn has_draws(self) -> bool {
        matches!(self.sampling, Some(Sampling::Draws(_)))
    }

    pub fn is_sampled(self) -> bool {
        self.has_draws() || self.simulated.is_some()
    }
}

#[derive(Clone, Debug)]
pub struct Evaluation {
    pub estimate: Estimate,
    pub methods: BTreeSet<Method>,
    pub provenance: Provenance,
    /// The 5th, 50th and 95th percentiles of an uncertain value, whose estimate is then the mean.
    pub band: Option<Box<[Estimate; 3]>>,
}

impl From<Estimate> for Evaluation {
    fn from(estimate: Estimate) -> Self {
        Self { estimate, methods: BTreeSet::new(), provenance: Provenance::default(), band: None }
    }
}
