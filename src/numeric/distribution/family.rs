//! The named families, each through its cumulative hazard so that neither tail overflows or cancels.

use std::convert::Infallible;

use crate::numeric::quadrature::GAUSS;
use crate::numeric::special::{self, Tail, normal_quantile, standard_gamma, standard_normal};

/// The difference of two cumulative hazards with at least this ratio loses less than two bits.
const MIN_SAFE_RATIO: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Exponential {
        rate: f64,
    },
    Weibull {
        scale: f64,
        shape: f64,
        location: f64,
    },
    Lognormal {
        median: f64,
        sigma: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
    Gamma {
        shape: f64,
        rate: f64,
    },
    /// The smallest extreme value.
    Gumbel {
        location: f64,
        scale: f64,
    },
    BirnbaumSaunders {
        scale: f64,
        shape: f64,
    },
    Uniform {
        min: f64,
        max: f64,
    },
    Triangular {
        min: f64,
        mode: f64,
        max: f64,
    },
    Beta {
        a: f64,
        b: f64,
    },
    Fixed {
        value: f64,
    },
}

impl Family {
    /// The lowest and highest value that can occur.
    pub fn support(self) -> (f64, f64) {
        match self {
            Self::Normal { .. } | Self::Gumbel { .. } => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Weibull { location, .. } => (location, f64::INFINITY),
            Self::Uniform { min, max } | Self::Triangular { min, max, .. } => (min, max),
            Self::Beta { .. } => (0.0, 1.0),
            Self::Fixed { value } => (value, value),
            _ => (0.0, f64::INFINITY),
        }
    }

    pub fn at(self, x: f64) -> Tail {
        let (lowest, highest) = self.support();
        if x < lowest {
            return Tail::BEFORE;
        } else if x >= highest {
            return Tail::AFTER;
        }
        match self {
            Self::Exponential { rate } => Tail { cumulative_hazard: rate * x, hazard: rate },
            Self::Weibull { scale, shape, location } => {
                let age = (x - location) / scale;
                Tail { cumulative_hazard: age.powf(shape), hazard: shape / scale * age.powf(shape - 1.0) }
            }
            Self::Lognormal { median, sigma } => {
                standard_normal((x / median).ln() / sigma).stretched(1.0 / (sigma * x))
            }
            Self::Normal { mean, sd } => standard_normal((x - mean) / sd).stretched(1.0 / sd),
            Self::Gamma { shape, rate } => standard_gamma(shape, rate * x).stretched(rate),
            Self::Gumbel { location, scale } => {
                let cumulative_hazard = ((x - location) / scale).exp();
                Tail { cumulative_hazard, hazard: cumulative_hazard / scale }
            }
            Self::BirnbaumSaunders { scale, shape } => {
                let spread = shape * x.sqrt() * scale.sqrt();
                standard_normal((x - scale) / spread).stretched((x + scale) / (2.0 * x) / spread)
            }
            Self::Uniform { min, max } => {
                from_both((x - min) / (max - min), (max - x) / (max - min), 1.0 / (max - min))
            }
            Self::Triangular { min, mode, max } => triangular(x - min, mode - x, max - x),
            Self::Beta { a, b } if x == 0.0 => Tail { cumulative_hazard: 0.0, hazard: b * x.powf(a - 1.0) },
            Self::Beta { a, b } => special::beta(a, b, x),
            Self::Fixed { .. } => unreachable!("every point is before or after a fixed value"),
        }
    }

    /// The point `x` of the family conditioned on being above zero.
    pub fn positive_at(self, x: f64) -> Tail {
        if x < 0.0 {
            return Tail::BEFORE;
        }
        let (start, end) = (self.at(0.0), self.at(x));
        let cumulative_hazard = if end.cumulative_hazard >= MIN_SAFE_RATIO * start.cumulative_hazard {
            end.cumulative_hazard - start.cumulative_hazard
        } else {
            // The difference would cancel; but the hazard then changes little, and one rule integrates it.
            let Ok(integral) = GAUSS.apply(0.0, x, &mut |x| Ok::<_, Infallible>(self.at(x).hazard));
            integral
        };
        Tail { cumulative_hazard, hazard: end.hazard }
    }

    pub fn mean(self) -> f64 {
        const EULER: f64 = 0.577_215_664_901_532_9;
        match self {
            Self::Exponential { rate } => 1.0 / rate,
            Self::Weibull { scale, shape, location } => location + scale * libm::tgamma(1.0 + 1.0 / shape),
            Self::Lognormal { median, sigma } => median * (0.5 * sigma * sigma).exp(),
            Self::Normal { mean, .. } => mean,
            Self::Gamma { shape, rate } => shape / rate,
            Self::Gumbel { location, scale } => location - EULER * scale,
            Self::BirnbaumSaunders { scale, shape } => scale * (1.0 + 0.5 * shape * shape),
            Self::Uniform { min, max } => 0.5 * (min + max),
            Self::Triangular { min, mode, max } => (min + mode + max) / 3.0,
            Self::Beta { a, b } => a / (a + b),
            Self::Fixed { value } => value,
        }
    }

    /// The point with this cumulative hazard, where there is a formula for it.
    pub fn inverse(self, cumulative_hazard: f64) -> Option<f64> {
        let (lower, upper) = (-(-cumulative_hazard).exp_m1(), (-cumulative_hazard).exp());
        let z = || if lower < 0.5 { normal_quantile(lower) } else { -normal_quantile(upper) };
        Some(match self {
            _ if cumulative_hazard == 0.0 => self.support().0,
            _ if cumulative_hazard.is_infinite() => self.support().1,
            Self::Exponential { rate } => cumulative_hazard / rate,
            Self::Weibull { scale, shape, location } => location + scale * cumulative_hazard.powf(1.0 / shape),
            Self::Lognormal { median, sigma } => median * (sigma * z()).exp(),
            Self::Normal { mean, sd } => mean + sd * z(),
            Self::Gumbel { location, scale } => location + scale * cumulative_hazard.ln(),
            Self::BirnbaumSaunders { scale, shape } => scale * (2.0 * (0.5 * shape * z()).asinh()).exp(),
            Self::Uniform { min, max } => min + lower * (max - min),
            Self::Triangular { min, mode, max } if lower * (max - min) < mode - min => {
                min + (lower * (max - min) * (mode - min)).sqrt()
            }
            Self::Triangular { min, mode, max } => {
                let beyond = (upper * (max - min) * (max - mode)).sqrt();
                mode + (max - mode) * (lower * (max - min) - (mode - min)) / (max - mode + beyond)
            }
            Self::Fixed { value } => value,
            Self::Gamma { .. } | Self::Beta { .. } => return None,
        })
    }

    /// Where the density jumps or bends.
    pub fn corners(self) -> Vec<f64> {
        let (lowest, highest) = self.support();
        let mode = if let Self::Triangular { mode, .. } = self { mode } else { lowest };
        [lowest, mode, highest].into_iter().filter(|corner| corner.is_finite()).collect()
    }
}

fn from_both(lower: f64, upper: f64, density: f64) -> Tail {
    if lower < upper { Tail::from_lower(lower, density) } else { Tail::from_upper(upper, density) }
}

/// By the distances from the point to the three corners. Each tail is a sum of areas, so neither cancels.
fn triangular(past_min: f64, to_mode: f64, to_max: f64) -> Tail {
    let width = past_min + to_max;
    if to_mode > 0.0 {
        let height = past_min / (past_min + to_mode);
        from_both(height * past_min / width, (to_max + height * to_mode) / width, 2.0 * height / width)
    } else {
        let height = to_max / (to_max - to_mode);
        from_both((past_min - height * to_mode) / width, height * to_max / width, 2.0 * height / width)
    }
}
