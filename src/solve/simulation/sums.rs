//! Confidence intervals for a mean, or for a ratio of two means, from independent replications.
//!
//! The interval is Student's with a correction for skewness. A ratio uses the delta method, widened as in Fieller's
//! theorem.

use serde::{Deserialize, Serialize};

use crate::numeric::Estimate;
use crate::numeric::special::student;

/// The 97.5% quantile of the standard normal distribution.
const Z: f64 = 1.959_963_984_540_054;
/// −ln 0.025: an event that none of n runs shows has a probability below this over n, with 97.5% confidence.
pub const ZERO_COUNT_BOUND: f64 = 3.69;
/// A sum of squared deviations below this share of the sum of squares is rounding error: all runs scored the same.
const MIN_RELATIVE_VARIANCE: f64 = 1e-9;

/// A quantity to estimate: the mean of one score, or its ratio to the mean of the score `per`.
#[derive(Clone, Copy)]
pub struct Target {
    pub score: usize,
    pub per: Option<usize>,
    pub kind: TargetKind,
    pub factor: f64,
    /// What one run could score, before `factor`, in a state that no run has shown; and the same for the divisor.
    pub unseen_score: f64,
    pub unseen_divisor: f64,
    /// The share of a run for which such a state can last.
    pub unseen_share: f64,
    /// Whether that score comes from an outage, which importance sampling would have forced.
    pub is_unseen_outage: bool,
    /// Whether a run is one life. However little the lives vary, a failure that no run has shown may end one at once.
    pub is_life: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum TargetKind {
    /// A probability or a fraction of time.
    Probability,
    /// The same, but one minus the mean is reported.
    Complement,
    /// An unbounded quantity. The number is its scale, which sets the error if every run scores zero.
    Unbounded(f64),
}

impl Target {
    pub const fn new(score: usize, per: Option<usize>, kind: TargetKind) -> Self {
        Self {
            score,
            per,
            kind,
            factor: 1.0,
            unseen_score: 0.0,
            unseen_divisor: 0.0,
            unseen_share: 1.0,
            is_unseen_outage: true,
            is_life: false,
        }
    }

    /// Multiplies the scale of an unbounded quantity.
    pub fn scaled(self, factor: f64) -> Self {
        if let TargetKind::Unbounded(size) = self.kind {
            Self { kind: TargetKind::Unbounded(factor * size), ..self }
        } else {
            self
        }
    }

    fn answer(&self, mean: Estimate) -> Estimate {
        match self.kind {
            TargetKind::Probability => mean.clamped(0.0, 1.0),
            TargetKind::Complement => Estimate::ONE - mean.clamped(0.0, 1.0),
            TargetKind::Unbounded(_) => mean,
        }
    }

    /// The error relative to the value; for a probability, relative to the smaller of it and its complement.
    pub fn precision(&self, estimate: Estimate) -> f64 {
        let complement =
            if let TargetKind::Unbounded(_) = self.kind { 0.0 } else { (Estimate::ONE - estimate).relative_error() };
        estimate.relative_error().max(complement)
    }
}

/// The sums of xⁱyʲ up to the third degree, for the score x and the score y that it is divided by.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sums {
    x: [f64; 3],
    y: [f64; 3],
    xy: f64,
    xxy: f64,
    xyy: f64,
}

impl Sums {
    #[inline]
    pub fn add(&mut self, target: &Target, scores: &[f64]) {
        let x = scores[target.score] * target.factor;
        self.x = [self.x[0] + x, self.x[1] + x * x, self.x[2] + x * x * x];
        if let Some(y) = target.per.map(|per| scores[per]) {
            self.y = [self.y[0] + y, self.y[1] + y * y, self.y[2] + y * y * y];
            (self.xy, self.xxy, self.xyy) = (self.xy + x * y, self.xxy + x * x * y, self.xyy + x * y * y);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.x = std::array::from_fn(|power| self.x[power] + other.x[power]);
        self.y = std::array::from_fn(|power| self.y[power] + other.y[power]);
        (self.xy, self.xxy, self.xyy) = (self.xy + other.xy, self.xxy + other.xxy, self.xyy + other.xyy);
    }

    /// Whether two samples, each with its target and its number of runs, disagree by more than chance on the mean of the
    /// score or of its divisor.
    pub fn contradict(first: (&Self, Target, f64), second: (&Self, Target, f64)) -> bool {
        let [first, second] = [first, second].map(|(sums, target, runs)| {
            [
                wide_interval(sums.x, runs, target.unseen_score * target.factor),
                wide_interval(sums.y, runs, target.unseen_divisor),
            ]
        });
        let are_disjoint =
            |([low, high], [other_low, other_high]): ([f64; 2], [f64; 2])| other_high < low || high < other_low;
        first.into_iter().zip(second).filter_map(|(own, other)| own.zip(other)).any(are_disjoint)
    }

    pub fn total(&self) -> f64 {
        self.x[0]
    }

    pub fn total_divisor(&self) -> f64 {
        self.y[0]
    }

    /// Kish's effective sample size, for the score or its divisor, whichever is smaller.
    pub fn effective_size(&self, target: &Target) -> f64 {
        let effective_size = |[sum, squares, _]: [f64; 3]| if squares > 0.0 { sum * sum / squares } else { 0.0 };
        effective_size(self.x).min(if target.per.is_some() { effective_size(self.y) } else { f64::INFINITY })
    }

    /// The estimate, with the half-width of its 95% interval as the error. `None` if the divisor was zero in every run.
    pub fn estimate(&self, target: &Target, runs: f64) -> Option<Estimate> {
        self.intervals(target, runs).map(|[seen, unseen]| if unseen.error() > seen.error() { unseen } else { seen })
    }

    /// The estimate with the error that the runs show, which falls as the root of their number, and with the bound on
    /// what they do not show, which falls as their number.
    ///
    /// Student's interval is too short on the side of a long tail. It is shifted by the skewness, in the way that makes
    /// it Wilson's interval for a proportion, and the longer side is reported.
    pub fn intervals(&self, target: &Target, runs: f64) -> Option<[Estimate; 2]> {
        let Self { x, y, xy, xxy, xyy } = match target.per {
            Some(_) => *self,
            None => Self { y: [runs; 3], xy: self.x[0], xxy: self.x[1], xyy: self.x[0], ..*self },
        };
        if x[0].is_infinite() {
            return Some([Estimate::new(x[0], 0.0); 2]);
        } else if y[0] == 0.0 {
            return None;
        } else if y[2].abs() < f64::MIN_POSITIVE {
            // The powers of such small weights have underflowed, so the error is unknown.
            return Some([target.answer(Estimate::new(x[0] / y[0], f64::INFINITY)); 2]);
        }
        let ratio = x[0] / y[0];
        let variation = (x[1] - 2.0 * ratio * xy + ratio * ratio * y[1]).max(0.0);
        let skew = x[2] - 3.0 * ratio * xxy + 3.0 * ratio * ratio * xyy - ratio.powi(3) * y[2];
        let shift =
            if variation > MIN_RELATIVE_VARIANCE * x[1] { 0.5 * Z * Z * skew.abs() / variation / y[0] } else { 0.0 };
        let spread = student(runs - 1.0) * (variation * runs / (runs - 1.0)).sqrt() / y[0];
        // Fieller: a ratio has no bound while its divisor may still be zero.
        let divisor_uncertainty = Z * Z * (y[1] / (y[0] * y[0]) - 1.0 / runs);
        let half_width = (shift + spread.hypot(shift)) / (1.0 - divisor_uncertainty).max(0.0);
        let scale = match target.kind {
            _ if variation > MIN_RELATIVE_VARIANCE * x[1] && !target.is_life => 0.0,
            TargetKind::Unbounded(_) if ratio != 0.0 => ratio.abs(),
            TargetKind::Unbounded(size) => size,
            TargetKind::Probability | TargetKind::Complement => 1.0,
        };
        let trials = if target.per.is_some() { y[0] * y[0] / y[1] } else { runs };
        let unseen_score = (target.unseen_score * target.factor).max(target.unseen_divisor * ratio.abs());
        let unseen = ZERO_COUNT_BOUND * (scale / trials).max(unseen_score / y[0]);
        Some([half_width, unseen].map(|error| target.answer(Estimate::new(ratio, error))))
    }
}

/// A confidence interval that misses the mean on each side in about one sample in 10,000. `None` if no run scored.
///
/// It is that of a gamma variable with the sample's mean and variance, by the Wilson-Hilferty approximation, so it is
/// as asymmetric as the interval for a count of few events. The upper bound allows for a state that no run has shown,
/// in which one would score `unseen`.
fn wide_interval([sum, squares, _]: [f64; 3], runs: f64, unseen: f64) -> Option<[f64; 2]> {
    /// −ln 1e-4: the mean count of an event that so few samples lack.
    const UNSEEN_COUNT: f64 = 9.2;
    /// The standard normal quantile for a tail of 1e-4.
    const DEVIATIONS: f64 = 3.7;
    /// Keeps the variance positive when rounding cancels it.
    const VARIANCE_FLOOR: f64 = 1e-18;
    let relative_variance = (squares / (sum * sum) - 1.0 / runs).max(VARIANCE_FLOOR);
    let bound = |side: f64, variance: f64| {
        (1.0 - variance / 9.0 + side * DEVIATIONS * variance.sqrt() / 3.0).max(0.0).powi(3) * sum / runs
    };
    // The upper bound of a count is that of one event more.
    let seen = (1.0 + relative_variance) * bound(1.0, relative_variance);
    let bounds = [bound(-1.0, relative_variance), seen + UNSEEN_COUNT * unseen / runs];
    (sum > 0.0 && sum.is_finite() && squares > 0.0).then_some(bounds)
}
