//! The estimate of a mean, or of a ratio of two means, from independent runs.

use crate::numeric::Estimate;
use crate::numeric::special::student;

const Z: f64 = 1.959_963_984_540_054;
/// What was never seen in n runs has a chance below this over n, but for 2.5% of samples.
pub const UNSEEN: f64 = 3.69;

/// The mean of one score, or its ratio to that of another.
#[derive(Clone, Copy)]
pub struct Target {
    pub score: usize,
    pub per: Option<usize>,
    pub kind: Kind,
    pub factor: f64,
    /// What a run might score, before the factor, by an outage or a stay of a kind that none has met.
    pub hidden: f64,
    pub hides_outage: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Between 0 and 1.
    Share,
    /// The same, but the answer is what it leaves of 1.
    Complement,
    /// With the size that the result would have if every run showed what none has shown.
    Amount(f64),
}

impl Target {
    pub const fn new(score: usize, per: Option<usize>, kind: Kind) -> Self {
        Self { score, per, kind, factor: 1.0, hidden: 0.0, hides_outage: true }
    }

    /// For a quantity that may be this many times larger than 1 where no run has seen it.
    pub fn sized(self, factor: f64) -> Self {
        if let Kind::Amount(size) = self.kind { Self { kind: Kind::Amount(factor * size), ..self } } else { self }
    }

    fn answer(&self, mean: Estimate) -> Estimate {
        match self.kind {
            Kind::Share => mean.clamped(0.0, 1.0),
            Kind::Complement => Estimate::ONE - mean.clamped(0.0, 1.0),
            Kind::Amount(_) => mean,
        }
    }

    /// The error relative to the value; for a probability, relative to the smaller of it and its complement.
    pub fn precision(&self, estimate: Estimate) -> f64 {
        let complement =
            if let Kind::Amount(_) = self.kind { 0.0 } else { (Estimate::ONE - estimate).relative_error() };
        estimate.relative_error().max(complement)
    }
}

/// The sums of xⁱyʲ up to the third degree, for the score x and the score y that it is divided by.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    x: [f64; 3],
    y: [f64; 3],
    xy: f64,
    xxy: f64,
    xyy: f64,
}

impl Sums {
    #[inline]
    pub fn take(&mut self, target: &Target, scores: &[f64]) {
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

    /// Whether these runs rule out the mean that some others found, for the score or for its divisor.
    pub fn contradict(&self, runs: f64, other: &Self, other_runs: f64) -> bool {
        let apart = |own: [f64; 3], others: [f64; 3]| {
            let (own, others) = (plausible_means(own, runs), plausible_means(others, other_runs));
            own.zip(others).is_some_and(|([low, high], [other_low, other_high])| other_high < low || high < other_low)
        };
        apart(self.x, other.x) || apart(self.y, other.y)
    }

    pub fn total(&self) -> f64 {
        self.x[0]
    }

    /// How many equal runs would say as much about the scores as those that had one.
    pub fn hits(&self, target: &Target) -> f64 {
        let hits = |[sum, squares, _]: [f64; 3]| if squares > 0.0 { sum * sum / squares } else { 0.0 };
        hits(self.x).min(if target.per.is_some() { hits(self.y) } else { f64::INFINITY })
    }

    /// With the half-width of a 95% interval. Nothing if no run had anything to divide by.
    ///
    /// Student's interval is too short on the side of a long tail. It is moved by the skewness, in the way that makes
    /// it Wilson's interval for a proportion, and the longer side is given.
    pub fn estimate(&self, target: &Target, runs: f64) -> Option<Estimate> {
        let Self { x, y, xy, xxy, xyy } = match target.per {
            Some(_) => *self,
            None => Self { y: [runs; 3], xy: self.x[0], xxy: self.x[1], xyy: self.x[0], ..*self },
        };
        if x[0].is_infinite() {
            return Some(Estimate::new(x[0], 0.0));
        } else if y[0] == 0.0 {
            return None;
        } else if y[2].abs() < f64::MIN_POSITIVE {
            // The powers of such small weights have underflowed, and with them all that tells the error.
            return Some(target.answer(Estimate::new(x[0] / y[0], f64::INFINITY)));
        }
        let ratio = x[0] / y[0];
        let second = (x[1] - 2.0 * ratio * xy + ratio * ratio * y[1]).max(0.0);
        let third = x[2] - 3.0 * ratio * xxy + 3.0 * ratio * ratio * xyy - ratio.powi(3) * y[2];
        let shift = if second > 1e-9 * x[1] { 0.5 * Z * Z * third.abs() / second / y[0] } else { 0.0 };
        let spread = student(runs - 1.0) * (second * runs / (runs - 1.0)).sqrt() / y[0];
        // Fieller: a ratio has no bound while its divisor may still be zero.
        let doubt_of_divisor = Z * Z * (y[1] / (y[0] * y[0]) - 1.0 / runs);
        let half_width = (shift + spread.hypot(shift)) / (1.0 - doubt_of_divisor).max(0.0);
        let least = match target.kind {
            _ if second > 1e-9 * x[1] => 0.0,
            Kind::Amount(_) if ratio != 0.0 => ratio.abs(),
            Kind::Amount(size) => size,
            Kind::Share | Kind::Complement => 1.0,
        };
        let trials = if target.per.is_some() { y[0] * y[0] / y[1] } else { runs };
        let unseen = UNSEEN * (least / trials).max(target.hidden * target.factor / y[0]);
        Some(target.answer(Estimate::new(ratio, half_width.max(unseen))))
    }
}

/// Bounds on a mean that chance alone misses in about one sample in 10,000. Nothing if no run scored.
///
/// They are those of a gamma variable with the sample's mean and variance, by the cube-root rule of Wilson and Hilferty,
/// so they are as lopsided as those of a count of few events.
fn plausible_means([sum, squares, _]: [f64; 3], runs: f64) -> Option<[f64; 2]> {
    const DEVIATIONS: f64 = 3.7;
    let relative_variance = (squares / (sum * sum) - 1.0 / runs).max(1e-18);
    let bound = |side: f64, variance: f64| {
        (1.0 - variance / 9.0 + side * DEVIATIONS * variance.sqrt() / 3.0).max(0.0).powi(3) * sum / runs
    };
    // The upper bound of a count is that of one event more.
    let bounds = [bound(-1.0, relative_variance), (1.0 + relative_variance) * bound(1.0, relative_variance)];
    (sum > 0.0 && sum.is_finite() && squares > 0.0).then_some(bounds)
}
