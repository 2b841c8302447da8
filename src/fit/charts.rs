//! Charts of a posterior: the density and the traces of each parameter.

use super::life::Values;
use crate::ir::Dimension;
use crate::ir::life_model::Term;
use crate::results::chart::{Chart, ChartAxis, Mark, Scale, Series};

/// The numbers of histogram bins and of points on a trace, enough to look smooth at the size of a chart.
const BINS: usize = 50;
const TRACE_POINTS: usize = 150;
/// A histogram leaves out one draw in this many at each end, so that a long tail does not squeeze the rest.
const TAIL_DIVISOR: usize = 500;

pub fn density_and_trace(draws: &[Vec<Values>], place: usize, term: Term) -> [Chart; 2] {
    let mut sorted: Vec<f64> = draws.iter().flatten().map(|values| values[place]).collect();
    sorted.sort_by(f64::total_cmp);
    let (low, high) = (sorted[sorted.len() / TAIL_DIVISOR], sorted[sorted.len() - 1 - sorted.len() / TAIL_DIVISOR]);
    let (width, dimension) = ((high - low) / BINS as f64, term.parameter.dimension());
    let bin = |index: usize| {
        let [from, to] =
            [0, 1].map(|end| sorted.partition_point(|&value| value < low + (index.min(BINS - 1) + end) as f64 * width));
        [low + index as f64 * width, (to - from) as f64 / sorted.len() as f64 / width]
    };
    let trace = |(chain, number): (&Vec<Values>, usize)| {
        let points = chain
            .iter()
            .enumerate()
            .step_by(chain.len().div_ceil(TRACE_POINTS))
            .map(|(step, values)| [step as f64, values[place]]);
        Series::new(&format!("chain {number}"), Mark::Trace, points.collect())
    };
    let name = &term.to_string();
    let own = || ChartAxis::new(name, dimension, Scale::Linear);
    [
        Chart {
            title: format!("posterior density of {name}"),
            axes: [own(), ChartAxis::new("density", dimension.raised(-1.0), Scale::Linear)],
            series: vec![Series::new(name, Mark::Steps, (0..=BINS).map(bin).collect())],
        },
        Chart {
            title: format!("traces of {name}"),
            axes: [ChartAxis::new("step", Dimension::PLAIN, Scale::Linear), own()],
            series: draws.iter().zip(1..).map(trace).collect(),
        },
    ]
}
