//! Rates and rewards that depend on the mission time, each held once however many states share it.

use rustc_hash::FxHashMap;

use super::formula::{Formula, Point, common_period, tidy_corners};
use super::space::not_finite;
use super::{BoundRule, Process, Settings, Solved};
use crate::ir::Clock;
use crate::numeric::just_before;
use crate::numeric::quadrature::{GAUSS, LOBATTO};
use crate::source::Diagnostic;
use crate::source::wording::rounded;

#[derive(Clone, Copy)]
pub enum CurveSource<'a> {
    /// The rate of one outcome of a rule.
    Outcome(&'a BoundRule, usize),
    Reward(&'a Formula),
}

impl<'a> CurveSource<'a> {
    pub fn formulas(self) -> Vec<&'a Formula> {
        match self {
            Self::Outcome(rule, _) => rule.timing_formulas(),
            Self::Reward(formula) => vec![formula],
        }
    }
}

/// Numbered functions of time. Number 0 is the constant 1.
pub struct Curves<'a> {
    process: &'a Process,
    settings: &'a Settings,
    curves: Vec<(CurveSource<'a>, Vec<f64>)>,
    numbers: FxHashMap<([usize; 2], Vec<i64>), u32>,
}

impl<'a> Curves<'a> {
    pub const CONSTANT: u32 = 0;

    pub fn new(process: &'a Process, settings: &'a Settings) -> Self {
        Self { process, settings, curves: Vec::new(), numbers: FxHashMap::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.curves.is_empty()
    }

    /// The number of a source's curve in a state. `identity` tells sources apart, and `read` are the variables that
    /// this one reads.
    pub fn number(&mut self, source: CurveSource<'a>, identity: [usize; 2], read: &[usize], state: &[f64]) -> u32 {
        *self.numbers.entry((identity, read.iter().map(|&slot| state[slot] as i64).collect())).or_insert_with(|| {
            self.curves.push((source, state.to_vec()));
            self.curves.len() as u32
        })
    }

    pub fn values_at(&self, time: f64) -> Solved<Vec<f64>> {
        std::iter::once(Ok(1.0))
            .chain(self.curves.iter().map(|(source, state)| self.value_at(*source, state, time)))
            .collect()
    }

    fn value_at(&self, source: CurveSource<'_>, state: &[f64], time: f64) -> Solved<f64> {
        value_of(source, &Point::at(state, time)).map_err(|mistake| {
            let when = if self.process.discrete { format!("step {}", rounded(time)) } else { self.settings.time(time) };
            mistake.label(format!("at {when}, in {}", self.process.describe(state)))
        })
    }

    fn formulas(&self) -> impl Iterator<Item = (&'a Formula, Point<'_>)> {
        let timed = |source: CurveSource<'a>| source.formulas().into_iter().filter(|formula| formula.uses(Clock::Time));
        self.curves
            .iter()
            .flat_map(move |(source, state)| timed(*source).map(|formula| (formula, Point::at(state, 0.0))))
    }

    pub fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        let mut corners = Vec::new();
        for (formula, point) in self.formulas() {
            corners.extend(formula.corners(&point, Clock::Time, from, to));
            tidy_corners(&mut corners, from, to);
        }
        corners
    }

    /// Whether no curve has a narrow peak at either end of a range. The Lobatto rule has nodes at the ends and the
    /// Gauss rule has none, so the two must agree on each integral, to `relative` of it plus `floor`.
    pub fn is_resolved(&self, from: f64, to: f64, relative: f64, floor: f64) -> Solved<bool> {
        for (source, state) in
            self.curves.iter().filter(|(source, _)| source.formulas().iter().any(|formula| formula.uses(Clock::Time)))
        {
            let inside = |time: f64| time.min(just_before(to)).max(from * (1.0 + 16.0 * f64::EPSILON));
            let mut value = |time: f64| self.value_at(*source, state, inside(time));
            let (open, closed) = (GAUSS.apply(from, to, &mut value)?, LOBATTO.apply(from, to, &mut value)?);
            if (open - closed).abs() > relative * open.abs() + floor {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A time after which all curves repeat, if one can be shown; zero if none changes.
    pub fn period(&self) -> Option<f64> {
        self.formulas().try_fold(0.0, |period, (formula, _)| common_period(period, formula.period()?))
    }

    /// The time from which no curve changes any more, or the formula that never stops changing.
    pub fn settle(&self) -> Result<f64, &'a Formula> {
        self.formulas()
            .try_fold(0.0, |latest, (formula, point)| Ok(formula.settles(&point).ok_or(formula)?.max(latest)))
    }
}

fn value_of(source: CurveSource<'_>, point: &Point<'_>) -> Solved<f64> {
    match source {
        CurveSource::Reward(formula) => Some(formula.at(point))
            .filter(|value| value.is_finite())
            .ok_or_else(|| not_finite(formula.at(point), formula)),
        CurveSource::Outcome(rule, outcome) => {
            let Some(formula) = rule.weight() else { return Ok(0.0) };
            let weight = match formula.at(point) {
                // A hazard may be infinite at the very start, as long as its integral is not.
                f64::INFINITY if point.clocks[Clock::Time as usize] == 0.0 && rule.chance.is_none() => f64::INFINITY,
                value => rule.checked_weight(value, formula.span)?,
            };
            let share = match rule.outcomes[outcome].probability.as_constant() {
                _ if weight == 0.0 => 0.0,
                Some(1.0) if rule.outcomes.len() == 1 => 1.0,
                _ => rule.branching(point)?[outcome],
            };
            Ok(if share == 0.0 { 0.0 } else { weight * share })
        }
    }
}

/// A time well after the last change, also if that is at time zero.
pub fn well_after(last_change: f64) -> f64 {
    2.0 * last_change + 1.0
}

pub fn never_settles(formula: &Formula) -> super::Unsolved {
    Diagnostic::error(formula.span, "the long run cannot be solved, since this never stops changing with time")
        .help("ask for the measure at a time, or for a mean over a time such as `mean_availability`")
        .into_refusal()
}
