//! A basic event in its periodic steady state, as piecewise Chebyshev polynomials over one of its own periods.
//!
//! The common period of a system may span hundreds of tests, and this spares solving the event again in each.

use std::sync::LazyLock;

use super::bounded::{Bounded, Probabilities};
use super::closed_form::EventValues;
use super::event_model::EventModel;
use super::mesh::Mesher;
use crate::numeric::EPSILON;
use crate::numeric::chebyshev::{Chebyshev, basis};
use crate::numeric::progression::Progression;
use crate::numeric::sparse::sum_of_products;
use crate::solve::Attempt;

/// About the degree to which the panels of a mesh are exact, so that few of them need bisection.
const POINTS: usize = 20;
static RULE: LazyLock<Chebyshev<POINTS>> = LazyLock::new(Chebyshev::new);
/// The share of the event's tolerance for the last coefficients of a piece.
const TOLERANCE_SHARE: f64 = 0.01;
/// Interpolation at these points magnifies an error of the values by less than this (the Lebesgue constant).
const LEBESGUE_CONSTANT: f64 = 3.0;
/// A curve that needs more pieces for each one that it starts from, and so many more, is not smooth, and is solved
/// directly.
const MAX_PIECES: (usize, usize) = (8, 500);

pub struct PeriodicCurve {
    pub period: f64,
    pieces: Vec<Piece>,
}

struct Piece {
    from: f64,
    to: f64,
    /// The coefficients and the error of the chances of being down and up, and of the failure intensity.
    curves: [([f64; POINTS], f64); 3],
}

impl PeriodicCurve {
    /// The mesher must span one period, at the start of which the model is in its steady state, or else all the
    /// times that will be read.
    pub fn new(model: &EventModel, mesher: &Mesher<'_>) -> Attempt<Option<Self>> {
        let tests = model.instants().into_iter().flat_map(|instants| instants.between(0.0, mesher.to));
        let cuts = mesher.mesh(std::slice::from_ref(model), tests.collect())?;
        let values = |times: &[f64]| model.at(times, mesher.with_intensity, mesher.settings);
        Self::fit(&cuts, TOLERANCE_SHARE * mesher.settings.tolerance, &values)
    }

    /// From cuts that span one period, which are bisected until the last coefficients are within a relative accuracy.
    pub fn fit(
        cuts: &[f64],
        accuracy: f64,
        values: &dyn Fn(&[f64]) -> Attempt<Vec<EventValues>>,
    ) -> Attempt<Option<Self>> {
        let (mut open, mut pieces): (Vec<_>, _) =
            (cuts.windows(2).map(|ends| (ends[0], ends[1])).collect(), Vec::new());
        while !open.is_empty() && open.len() + pieces.len() <= MAX_PIECES.0 * cuts.len() + MAX_PIECES.1 {
            let times: Vec<f64> =
                open.iter().flat_map(|&(from, to)| RULE.nodes.map(|node| from + node * (to - from))).collect();
            let values = values(&times)?;
            for ((from, to), values) in std::mem::take(&mut open).into_iter().zip(values.chunks(POINTS)) {
                let fit = |read: fn(&EventValues) -> Bounded| fitted(values.iter().map(read), accuracy);
                match [fit(|own| own.probabilities.down), fit(|own| own.probabilities.up), fit(|own| own.intensity)] {
                    [Some(down), Some(up), Some(intensity)] => {
                        pieces.push(Piece { from, to, curves: [down, up, intensity] })
                    }
                    _ => open.extend([(from, 0.5 * (from + to)), (0.5 * (from + to), to)]),
                }
            }
        }
        pieces.sort_by(|a, b| a.from.total_cmp(&b.from));
        Ok(open.is_empty().then_some(Self { period: cuts[cuts.len() - 1], pieces }))
    }

    /// For a model that is not periodic. Its end is then not taken for another start.
    pub fn without_repeats(self) -> Self {
        Self { period: 2.0 * self.period, ..self }
    }

    pub fn at(&self, time: f64) -> EventValues {
        let (_, since) = Progression::multiples_of(self.period).split(time);
        let piece = &self.pieces[self.pieces[1..].partition_point(|piece| piece.from <= since)];
        let polynomials = basis::<POINTS>(((since - piece.from) / (piece.to - piece.from)).clamp(0.0, 1.0));
        let [down, up, intensity] = piece.curves.each_ref().map(|(coefficients, error)| Bounded {
            value: sum_of_products(coefficients, &polynomials).max(0.0),
            error: *error,
        });
        EventValues { probabilities: Probabilities { down, up }, intensity }
    }

    /// The ends of the pieces in every period that meets a range.
    pub fn cuts(&self, from: f64, to: f64) -> Vec<f64> {
        let starts =
            ((from / self.period) as usize..=(to / self.period) as usize).map(|test| test as f64 * self.period);
        starts.flat_map(|start| self.pieces.iter().map(move |piece| start + piece.from)).collect()
    }
}

/// The coefficients and their error, or nothing if they do not resolve the values.
fn fitted(values: impl Iterator<Item = Bounded>, accuracy: f64) -> Option<([f64; POINTS], f64)> {
    let (values, errors): (Vec<f64>, Vec<f64>) = values.map(|own| (own.value, own.error)).unzip();
    let [size, inherited] = [&values, &errors].map(|own| own.iter().copied().fold(0.0, f64::max));
    let (truncation, noise) = (RULE.truncation_error(&values), inherited + POINTS as f64 * EPSILON * size);
    (truncation <= accuracy * size + noise)
        .then(|| (RULE.coefficients(&values), truncation + LEBESGUE_CONSTANT * noise))
}
