//! Control variates for the ages of wearing parts in weighted steady-state runs.
//!
//! A forced failure has the part's hazard for its weight, so a run that happens to see a slow part old scores more, and
//! that is often most of the variance. But in the steady state the hazard that a part gathers has the same mean as its
//! running time over its mean life. Their difference in the window, times what pilots have scored for each unit of that
//! hazard, is taken off the scores. That leaves the means as they are, however poor the pilots were.

use serde::{Deserialize, Serialize};

use super::engine::SimulationState;
use super::preanalysis::exponential_rate;
use crate::numeric::distribution::Distribution;
use crate::solve::system::symmetry::{is_in_fallible_spare, is_struck};
use crate::solve::system::{CompiledModel, Health, Part};

/// The ages of more parts than this average each other out.
const MAX_PARTS: usize = 64;
/// The identity needs the mean life to more digits than any run can have.
const MAX_ERROR_OF_MEAN: f64 = 1e-9;

/// The window of a steady-state run, and the scores of its downtime and its failures.
#[derive(Clone, Copy)]
pub struct SteadyWindow {
    pub from: f64,
    pub to: f64,
    pub scores: [usize; 2],
}

/// What pilots have shown of one part: the hazard that it gathered, and the scores of the branches that forced it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Exposure {
    hazard: f64,
    scores: [f64; 2],
}

impl Exposure {
    pub fn add(&mut self, other: Self) {
        self.hazard += other.hazard;
        self.scores = [0, 1].map(|score| self.scores[score] + other.scores[score]);
    }
}

struct Control<'a> {
    life: &'a Distribution,
    mean: f64,
    /// What it has gathered in the present window.
    hazard: f64,
    running_time: f64,
}

pub struct AgeControls<'a> {
    /// One for each part whose lives all start new and run to their ends.
    controls: Vec<Option<Control<'a>>>,
    window: Option<SteadyWindow>,
    is_open: bool,
    /// Of all the runs so far, for each part.
    pub exposures: Vec<Exposure>,
}

impl<'a> AgeControls<'a> {
    pub fn new(model: &'a CompiledModel<'a>) -> Self {
        let control = |part: &'a Part| {
            let is_cut_short = is_struck(part.block, model)
                || is_in_fallible_spare(part.block, model)
                || part.renewal_age().is_finite();
            let is_renewed = part.repair.is_some() && part.renewal.is_none() && !part.follows_schedule();
            let life = &part.life.as_ref().filter(|_| is_renewed && !is_cut_short)?.law;
            let is_wearing_family = matches!(life, Distribution::Family(_)) && exponential_rate(life).is_none();
            let mean =
                is_wearing_family.then(|| life.mean().ok())?.filter(|mean| mean.meets(MAX_ERROR_OF_MEAN))?.value();
            let is_unbounded = life.support().0 >= 0.0 && life.support().1.is_infinite();
            (mean.is_normal() && is_unbounded).then_some(Control { life, mean, hazard: 0.0, running_time: 0.0 })
        };
        let controls: Vec<_> = model.parts.iter().filter(|_| model.parts.len() <= MAX_PARTS).map(control).collect();
        Self { exposures: vec![Exposure::default(); controls.len()], controls, window: None, is_open: false }
    }

    pub fn begin_run(&mut self, window: Option<SteadyWindow>) {
        (self.window, self.is_open) = (window.filter(|_| self.controls.iter().any(Option::is_some)), false);
        self.controls.iter_mut().flatten().for_each(|own| (own.hazard, own.running_time) = (0.0, 0.0));
    }

    /// Must see each sojourn of the main trajectory that meets the window.
    #[inline]
    pub fn observe(&mut self, sim: &SimulationState<'_>) {
        let Some(SteadyWindow { from, to, .. }) = self.window.filter(|own| own.from <= sim.next_time()) else { return };
        if !std::mem::replace(&mut self.is_open, true) {
            (0..self.controls.len()).for_each(|part| self.count(part, from, -1.0, sim));
        }
        if sim.next_time() > to {
            (0..self.controls.len()).for_each(|part| self.count(part, to, 1.0, sim));
        } else {
            self.count(sim.next_clock(), sim.next_time(), 1.0, sim);
        }
    }

    /// Adds the present life of a part up to a time, or takes it off.
    fn count(&mut self, part: usize, time: f64, sign: f64, sim: &SimulationState<'_>) {
        if let Some(Some(control)) = self.controls.get_mut(part)
            && sim.health(part) == Health::Working
        {
            let age = sim.age_at(part, time).max(0.0);
            control.hazard += sign * control.life.cumulative_hazard(age).unwrap_or(0.0);
            control.running_time += sign * age;
        }
    }

    pub fn read(&self, scores: &[f64]) -> [f64; 2] {
        self.window.map_or([0.0; 2], |window| window.scores.map(|score| scores[score]))
    }

    /// Credits a part with what a chain of branches has scored since `before` was read.
    pub fn credit(&mut self, part: usize, before: [f64; 2], scores: &[f64]) {
        let after = self.read(scores);
        let scored = Exposure { hazard: 0.0, scores: [0, 1].map(|score| after[score] - before[score]) };
        self.exposures.get_mut(part).into_iter().for_each(|own| own.add(scored));
    }

    /// `known` are the exposures of earlier pilots.
    pub fn finish_run(&mut self, known: &[Exposure], scores: &mut [f64]) {
        let Some(window) = self.window else { return };
        for (part, control) in self.controls.iter().enumerate().filter_map(|(part, own)| Some((part, own.as_ref()?))) {
            self.exposures[part].hazard += control.hazard;
            let excess = control.hazard - control.running_time / control.mean;
            if let Some(known) = known.get(part).filter(|own| own.hazard.is_normal()) {
                (0..2).for_each(|own| scores[window.scores[own]] -= known.scores[own] / known.hazard * excess);
            }
        }
    }
}
