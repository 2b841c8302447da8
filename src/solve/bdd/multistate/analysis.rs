//! The mean of a formula over the convolved levels: at a time, over a mission, and in the long run.

use rustc_hash::FxHashMap;

use super::convolution::{Column, Convolution, Table};
use super::sources::column_of;
use crate::ir::{Clock, Reading};
use crate::numeric::Estimate;
use crate::solve::bdd::bounded::{Bounded, Probabilities};
use crate::solve::bdd::fault_tree::FaultTree;
use crate::solve::bdd::quantification::{Quantification, Reward};
use crate::solve::formula::{Formula, Point};
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::space::not_finite;
use crate::solve::system::chain::DOWN;
use crate::solve::system::{Structure, readings};
use crate::solve::{Attempt, Obstacle, Real, Settings};
use crate::source::Diagnostic;

/// A function that follows the time has corners of its own at each level, which are sought for at most so many.
const MAX_LEVELS_WITH_CORNERS: usize = 500;
/// The roundings that are allowed for in a sum of capacities and the formula that reads it.
const FORMULA_ROUNDINGS: f64 = 256.0;

/// The values that the slots of a formula take together.
pub struct Outcomes {
    slots: Vec<usize>,
    /// For each outcome, the value of each slot.
    pub rows: Vec<Vec<f64>>,
}

pub struct Convolved {
    /// It has a basic event for each binary source and for each class. Its gates play no part.
    pub tree: FaultTree,
    /// For each source, the basic event of each outcome, with whether the event has occurred.
    pub events: Vec<Vec<(usize, bool)>>,
    pub convolution: Convolution,
}

impl Outcomes {
    pub fn new(slots: Vec<usize>, table: &Table, structure: &Structure) -> Self {
        let value = |row: &[f64], slot: usize| {
            let column = column_of(slot, structure);
            let own = row[table.columns.iter().position(|&known| known == column).expect("each slot has a column")];
            match (column, readings::reading_at(slot).0) {
                (Column::Level(_), Reading::Up) => f64::from(own != DOWN),
                (Column::Level(_), Reading::Capacity) => own.max(0.0),
                _ => own,
            }
        };
        Self {
            rows: table.rows.iter().map(|row| slots.iter().map(|&slot| value(row, slot)).collect()).collect(),
            slots,
        }
    }

    /// Visits each outcome with a state for a formula to read.
    pub fn for_each(&self, mut visit: impl FnMut(usize, &[f64])) {
        let mut state = vec![0.0; self.slots.last().map_or(0, |last| last + 1)];
        for (outcome, row) in self.rows.iter().enumerate() {
            self.slots.iter().zip(row).for_each(|(&slot, &value)| state[slot] = value);
            visit(outcome, &state);
        }
    }

    /// The mean of a function of the formula's value. An outcome that cannot happen may have any value.
    fn mean(
        &self,
        formula: &Formula,
        time: f64,
        probabilities: &[Bounded],
        part: impl Fn(f64) -> f64,
    ) -> Attempt<Bounded> {
        let (mut mean, mut fault) = (Bounded::ZERO, None);
        self.for_each(|outcome, state| match formula.at(&Point::at(state, time)) {
            value if value.is_finite() => {
                mean = mean + probabilities[outcome] * Bounded::rounded(part(value), FORMULA_ROUNDINGS)
            }
            value if probabilities[outcome].value > 0.0 => fault = Some(value),
            _ => {}
        });
        fault.map_or(Ok(mean), |value| Err(readings::unlimited(not_finite(value, formula)).into()))
    }
}

impl Convolved {
    fn probabilities(&self, of_event: &dyn Fn(usize) -> Probabilities) -> Vec<Bounded> {
        let of_outcome = |&(event, has_occurred): &(usize, bool)| {
            if has_occurred { of_event(event).down } else { of_event(event).up }
        };
        let of_source = |events: &Vec<_>| {
            if events.is_empty() { vec![Bounded::ONE] } else { events.iter().map(of_outcome).collect() }
        };
        self.convolution.probabilities(self.events.iter().map(of_source).collect())
    }
}

pub struct MultistateAnalysis<'a> {
    convolved: &'a Convolved,
    outcomes: &'a Outcomes,
    events: Quantification<'a>,
    /// The probabilities of the outcomes at each time so far, and in the long run.
    known: FxHashMap<Option<Real>, Vec<Bounded>>,
}

/// The positive or the negative part of a formula, since an integrand must not change its sign.
struct SignedPart<'a> {
    convolved: &'a Convolved,
    outcomes: &'a Outcomes,
    formula: &'a Formula,
    sign: f64,
}

impl Reward for SignedPart<'_> {
    fn mean(&self, events: &dyn Fn(usize) -> Probabilities, time: f64) -> Attempt<Bounded> {
        self.outcomes
            .mean(self.formula, time, &self.convolved.probabilities(events), |value| (self.sign * value).max(0.0))
    }

    fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        let mut corners = Vec::new();
        if self.formula.uses(Clock::Time) {
            self.outcomes.for_each(|_, state| {
                corners.extend(self.formula.corners(&Point::at(state, 0.0), Clock::Time, from, to))
            });
        }
        corners
    }
}

impl<'a> MultistateAnalysis<'a> {
    pub fn new(convolved: &'a Convolved, outcomes: &'a Outcomes, settings: &Settings) -> Self {
        Self {
            convolved,
            outcomes,
            events: Quantification::new(&convolved.tree, settings),
            known: FxHashMap::default(),
        }
    }

    /// Solves the basic events for all new times together.
    fn solve_at(&mut self, times: &[f64]) -> Attempt<()> {
        let new: Vec<f64> =
            times.iter().copied().filter(|&time| !self.known.contains_key(&Some(time.into()))).collect();
        let (tree, finer) = (&self.convolved.tree, &self.events.finer);
        let values = tree.models.iter().filter(|_| !new.is_empty()).map(|model| model.at(&new, false, finer));
        let values = values.collect::<Attempt<Vec<_>>>()?;
        for (place, &time) in new.iter().enumerate() {
            let probabilities =
                self.convolved.probabilities(&|event| values[tree.events[event].model][place].probabilities);
            self.known.insert(Some(time.into()), probabilities);
        }
        Ok(())
    }

    /// Integrates the two parts of a formula, each by `integrate`, and takes the one from the other.
    fn by_parts(
        &self,
        formula: &Formula,
        integrate: impl Fn(&mut Quantification<'_>) -> Attempt<Vec<Estimate>>,
    ) -> Attempt<Vec<Estimate>> {
        if formula.uses(Clock::Time) && self.outcomes.rows.len() > MAX_LEVELS_WITH_CORNERS {
            return Err(
                Diagnostic::limit(formula.span, "this follows the time at too many levels of capacity").into_refusal()
            );
        }
        let of_sign = |sign| {
            let part = SignedPart { convolved: self.convolved, outcomes: self.outcomes, formula, sign };
            integrate(&mut Quantification { reward: Some(&part), ..self.events.with_models(self.events.models) })
        };
        let mut may_be_negative = formula.uses(Clock::Time);
        self.outcomes.for_each(|_, state| may_be_negative |= formula.at(&Point::at(state, 0.0)) < 0.0);
        let (mut values, negative) = (of_sign(1.0)?, may_be_negative.then(|| of_sign(-1.0)).transpose()?);
        values.iter_mut().zip(negative.into_iter().flatten()).for_each(|(value, negative)| *value = *value - negative);
        Ok(values)
    }
}

impl Analysis for MultistateAnalysis<'_> {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>> {
        match curve {
            Curve::Integral(Quantity::Formula(formula)) => self.by_parts(formula, |events| events.curve(curve, times)),
            Curve::Mean(Quantity::Formula(formula)) => {
                self.solve_at(times)?;
                let at = |&time: &f64| {
                    Ok(self.outcomes.mean(formula, time, &self.known[&Some(time.into())], |own| own)?.estimate())
                };
                times.iter().map(at).collect()
            }
            _ => unreachable!("the route is for functions of the state"),
        }
    }

    fn long_run(&mut self, quantity: Quantity<'_>) -> Attempt<Estimate> {
        let (Quantity::Formula(formula), tree) = (quantity, &self.convolved.tree) else {
            unreachable!("the route is for functions of the state")
        };
        if formula.uses(Clock::Time) {
            return Err(Obstacle { span: formula.span, reason: "this follows the time in the long run" }.refusal(None));
        } else if tree.is_periodic() || tree.find_phase_locked().is_some() {
            return Ok(self.by_parts(formula, |events| Ok(vec![events.long_run(quantity)?]))?[0]);
        } else if !self.known.contains_key(&None) {
            let values = self.events.event_values(None, false)?;
            self.known
                .insert(None, self.convolved.probabilities(&|event| values[tree.events[event].model].probabilities));
        }
        Ok(self.outcomes.mean(formula, 0.0, &self.known[&None], |own| own)?.estimate())
    }

    fn mean_time_to_failure(&mut self) -> Attempt<Estimate> {
        unreachable!("the route is for functions of the state")
    }
}
