//! Curves and points to be drawn, as plain data.

use crate::ir::{Dimension, TimeUnit};

#[derive(Clone, Debug)]
pub struct Chart {
    pub title: String,
    pub axes: [ChartAxis; 2],
    pub series: Vec<Series>,
}

#[derive(Clone, Debug)]
pub struct ChartAxis {
    pub label: String,
    /// Plain once the values are in the unit of the reports, which the label then names.
    pub dimension: Dimension,
    pub scale: Scale,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Linear,
    Log,
    /// For a probability, such that a Weibull life over a logarithmic time is a straight line.
    Weibull,
    /// The same for a lognormal life.
    Normal,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub mark: Mark,
    pub points: Vec<[f64; 2]>,
    /// If it has one, the lower and the upper end at each point.
    pub band: Vec<[f64; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// Joins the points, and marks them if they are few.
    Line,
    /// A fitted function, whose points have no meaning of their own.
    Curve,
    /// The line of a Markov chain's draws, which is too dense to draw in characters.
    Trace,
    Dots,
    /// Each value holds until the next point.
    Steps,
}

impl Chart {
    pub fn in_unit(mut self, unit: &TimeUnit) -> Self {
        let [across, up] = [0, 1].map(|which| unit.size.value().powf(self.axes[which].dimension.power()));
        for series in &mut self.series {
            series.points.iter_mut().for_each(|[x, y]| (*x, *y) = (*x / across, *y / up));
            series.band.iter_mut().flatten().for_each(|end| *end /= up);
        }
        for axis in self.axes.iter_mut().filter(|axis| axis.dimension.power() != 0.0) {
            *axis = ChartAxis::new(
                &format!("{} ({})", axis.label, axis.dimension.unit(&unit.name)),
                Dimension::PLAIN,
                axis.scale,
            );
        }
        self
    }
}

impl ChartAxis {
    pub fn new(label: &str, dimension: Dimension, scale: Scale) -> Self {
        Self { label: label.to_owned(), dimension, scale }
    }
}

impl Series {
    /// More points than this add nothing that an eye can see.
    pub const MAX_POINTS: usize = 400;

    /// At most `MAX_POINTS` of some items, evenly spaced, with the first and the last.
    pub fn thinned<T: Clone>(items: &[T]) -> impl Iterator<Item = T> {
        let kept = items.len().min(Self::MAX_POINTS);
        (0..kept).map(move |own| items[own * (items.len() - 1) / (kept - 1).max(1)].clone())
    }

    pub fn new(name: &str, mark: Mark, points: Vec<[f64; 2]>) -> Self {
        Self { name: name.to_owned(), mark, points, band: Vec::new() }
    }
}
