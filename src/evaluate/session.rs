//! What all the evaluators of one command share.

use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use crate::fit::{Fitted, Problem, Values};
use crate::ir::fit::Fit;
use crate::ir::{Id, Model};
use crate::solve::{Settings, Solved};

#[derive(Clone)]
pub struct Session<'m> {
    pub model: &'m Model,
    pub settings: Settings,
    pub(super) fits: Arc<FitCache>,
    pub(super) open: OpenValues,
    pub(super) trial: TrialValues,
}

/// Values that the search for a confidence bound gives to some fits, in place of their estimates.
pub type TrialValues = Arc<[(Id<Fit>, Values)]>;

/// What the open values of a search or a sensitivity are.
#[derive(Clone)]
pub enum OpenValues {
    /// The checker needs a value that holds for the whole search.
    Unknown,
    AtStart,
    Given(Arc<[f64]>),
}

impl<'m> Session<'m> {
    pub fn new(model: &'m Model, settings: &Settings) -> Self {
        Self {
            model,
            settings: settings.clone(),
            fits: Arc::default(),
            open: OpenValues::AtStart,
            trial: Arc::default(),
        }
    }

    pub(super) fn with_settings(&self, settings: Settings) -> Self {
        Self { settings, ..self.clone() }
    }

    pub(super) fn at(&self, open: &[f64]) -> Self {
        Self { open: OpenValues::Given(open.into()), ..self.clone() }
    }
}

/// Each fit is made once for all reports.
#[derive(Default)]
pub struct FitCache(Mutex<FxHashMap<Problem, Solved<Arc<Fitted>>>>);

impl FitCache {
    pub fn fit(&self, problem: Problem, settings: &Settings) -> Solved<Arc<Fitted>> {
        let known = || self.0.lock().expect("no thread panics while it holds the fits");
        if let Some(found) = known().get(&problem) {
            return found.clone();
        }
        // The lock is not held meanwhile, since this thread may take on other work while it waits for its own.
        let found = Fitted::new(problem.clone(), settings).map_err(|failure| failure.or_at(problem.plan.span));
        known().entry(problem).or_insert(found.map(Arc::new)).clone()
    }
}
