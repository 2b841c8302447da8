//! The mesh for an integral over time: panels on each of which every basic event is smooth.
//!
//! Adaptive quadrature of the whole structure is not enough. It steps over an outage that falls between its nodes, and
//! over the start-up of a part while another factor is still zero. So the mesh starts from the corners and the steps
//! that each solver states, and is refined for each event model by itself. As a guard, it must then reproduce the
//! integral of every process, which the solver of that process computes separately.

use std::sync::Arc;

use super::bounded::Bounded;
use super::event_model::{EventModel, EventProcess};
use super::integrate::{self, Integrand, MAX_PANELS, Panel};
use crate::ir::MeasureKind;
use crate::solve::formula::Formula;
use crate::solve::semi_markov::SAME_INSTANT;
use crate::solve::{Attempt, Question, Settings};
use crate::source::Diagnostic;

/// A node this near to the end of a panel, relatively, is still on its own side of a jump for every solver.
pub const RESOLUTION_OF_PROCESSES: f64 = 4.0 * SAME_INSTANT;
/// A panel may hold this many steps of one solver, whose polynomials have about half the degree of the rule.
const STEPS_IN_PANEL: usize = 2;
/// Where a panel that misses its integral is cut. Most of what is missed is a transient at its start.
const SPLITS: [f64; 5] = [0.0, 1.0 / 16.0, 0.25, 0.5, 1.0];
/// Enough to narrow a panel down to the resolution.
const MAX_ROUNDS: usize = 40;
/// A panel may be off by this share of the tolerance on the whole integral of a basic event. Many panels share half of
/// it.
const SHARE_OF_TOLERANCE: f64 = 0.01;
/// A panel narrower than this many resolutions is not split, since the nodes of its pieces could not be told apart.
const MIN_PANEL_RESOLUTIONS: f64 = 64.0;

/// What a mesh is made for.
pub struct Mesher<'a> {
    pub from: f64,
    pub to: f64,
    /// Whether the failure intensities are integrated too.
    pub with_intensity: bool,
    /// The tolerance on the integral of the whole structure.
    pub tolerance: f64,
    /// The settings for solving the basic events.
    pub settings: &'a Settings,
}

impl Mesher<'_> {
    /// The ends of the panels, in order. They include the given breaks.
    pub fn mesh(&self, models: &[EventModel], mut breaks: Vec<f64>) -> Attempt<Vec<f64>> {
        breaks.extend(self.stated_breaks(models)?);
        let base = integrate::cuts(&[self.from, self.to], &breaks);
        let mut added = Vec::new();
        for model in models {
            added.extend(
                self.refined(model, &base)?
                    .into_iter()
                    .filter(|cut| base.binary_search_by(|known| known.total_cmp(cut)).is_err()),
            );
            // The event models bisect the same panels, so most of their cuts coincide.
            if added.len() > MAX_PANELS {
                added.sort_by(f64::total_cmp);
                added.dedup();
            }
        }
        Ok(integrate::cuts(&base, &added))
    }

    /// All corners, and enough of the steps that no panel holds many of one solver.
    fn stated_breaks(&self, models: &[EventModel]) -> Attempt<Vec<f64>> {
        let mut chains: Vec<&EventProcess> = models.iter().filter_map(EventModel::chain).collect();
        chains.dedup_by(|a, b| Arc::ptr_eq(&a.subject, &b.subject));
        let mut times: Vec<(f64, Option<usize>)> = Vec::new();
        for (number, chain) in chains.iter().enumerate() {
            let scales = chain.time_scales(self.to, self.settings)?;
            times.extend(scales.corners.into_iter().map(|time| (time, None)));
            times.extend(scales.steps.into_iter().map(|time| (time, Some(number))));
        }
        times.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut breaks, mut steps) = (Vec::new(), vec![0; chains.len()]);
        for (time, chain) in times {
            chain.into_iter().for_each(|chain| steps[chain] += 1);
            if chain.is_none_or(|chain| steps[chain] == STEPS_IN_PANEL) {
                breaks.push(time);
                steps.fill(0);
            }
        }
        Ok(breaks)
    }

    fn refined(&self, model: &EventModel, base: &[f64]) -> Attempt<Vec<f64>> {
        use MeasureKind::*;
        let all = |found: Vec<Attempt<Vec<f64>>>| Ok(found.into_iter().collect::<Attempt<Vec<_>>>()?.concat());
        match model {
            EventModel::Constant(_) | EventModel::Expanded { .. } => Ok(Vec::new()),
            EventModel::Periodic(curve) => Ok(curve.cuts(self.from, self.to)),
            EventModel::Process(chain) => {
                let curves = [[Unavailability, Accumulated], [Rocof, Failures]];
                let curves = curves.into_iter().take(1 + usize::from(self.with_intensity));
                all(curves.map(|measures| self.matched_to_integral(chain, measures, None, base)).collect())
            }
            EventModel::Conditional(chain, patterns) => {
                let of_pattern =
                    |pattern| self.matched_to_integral(chain, [Probability, Accumulated], Some(pattern), base);
                all(patterns.iter().map(of_pattern).collect())
            }
            // Its own values are costly integrals, and it changes no faster than its parts fail.
            EventModel::Spares(spares) => all(spares
                .parts
                .iter()
                .map(|part| self.bisected(&EventModel::Unrepaired(part.life.clone()), base))
                .collect()),
            EventModel::Unrepaired(_)
            | EventModel::Alternating(..)
            | EventModel::Tested(..)
            | EventModel::FixedRepair(_) => self.bisected(model, base),
        }
    }

    /// A closed form is monotone between tests, so bisection with nodes at both ends of a panel steps over nothing.
    fn bisected(&self, model: &EventModel, base: &[f64]) -> Attempt<Vec<f64>> {
        let values = |times: &[f64]| {
            Ok(model.at(times, false, self.settings)?.into_iter().map(|values| values.probabilities.down).collect())
        };
        let tolerance = SHARE_OF_TOLERANCE * self.tolerance;
        let panels = integrate::panels(&[self.from, self.to], base, tolerance, 0.0, Integrand::new(&values))?;
        Ok(panels.into_iter().map(|panel| panel.to).collect())
    }

    /// Splits panels until the quadrature of the first measure matches the increase of the second on each.
    fn matched_to_integral(
        &self,
        chain: &EventProcess,
        [curve, integral]: [MeasureKind; 2],
        quantity: Option<&Formula>,
        base: &[f64],
    ) -> Attempt<Vec<f64>> {
        let solve = |measure: MeasureKind, times: &[f64]| -> Attempt<Vec<Bounded>> {
            let ask = |&time: &f64| Question::new(measure, quantity.cloned(), Some(time.into()));
            let questions: Vec<Question> = times.iter().map(ask).collect();
            let answers = chain.answer(&questions.iter().collect::<Vec<_>>(), self.settings)?;
            answers.into_iter().map(|answer| Ok(answer?.value.into())).collect()
        };
        let values = |times: &[f64]| solve(curve, times);
        let integrand = Integrand { values: &values, resolution: RESOLUTION_OF_PROCESSES };
        let mut open: Vec<_> = base.windows(2).map(|ends| (ends[0], ends[1], 0)).collect();
        let (mut cuts, mut sum) = (Vec::new(), Bounded::ZERO);
        for _ in 0..MAX_ROUNDS {
            let ends =
                [(self.from, self.to, 0)].iter().chain(&open).flat_map(|&(from, to, _)| [from, to]).collect::<Vec<_>>();
            let known: Vec<Bounded> = solve(integral, &ends)?.chunks(2).map(|ends| ends[1] - ends[0]).collect();
            let differs = |found: Bounded, known: Bounded, allowed: f64| {
                let difference = found - known;
                difference.value.abs() > allowed + difference.error
            };
            let (whole, allowed) = (known[0], self.tolerance * known[0].value);
            for (Panel { from, to, integral, .. }, &known) in
                integrate::measured(std::mem::take(&mut open), integrand)?.into_iter().zip(&known[1..])
            {
                if differs(integral, known, SHARE_OF_TOLERANCE.min(0.5 / base.len() as f64) * allowed)
                    && to - from > MIN_PANEL_RESOLUTIONS * integrand.resolution * to
                {
                    let at = |share: f64| if share == 1.0 { to } else { from + share * (to - from) };
                    open.extend(SPLITS.windows(2).map(|shares| (at(shares[0]), at(shares[1]), 0)));
                } else {
                    sum = sum + integral;
                    cuts.push(to);
                }
            }
            if open.is_empty() && !differs(sum, whole, allowed) {
                return Ok(cuts);
            } else if open.is_empty() || open.len() > MAX_PANELS {
                break;
            }
        }
        Err(Diagnostic::limit(chain.process().span, "this changes too quickly to be integrated over time")
            .into_refusal())
    }
}
