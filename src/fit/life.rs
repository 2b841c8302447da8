//! The log-density, cumulative hazard and method-of-moments values of each family that can be fitted.

use std::f64::consts::PI;

use crate::ir::fit::LifeFamily;
use crate::ir::life_model::PLACES;
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::first_where;
use crate::numeric::special::{MAX_SHAPE, ln_poisson, standard_normal};

/// Simpson's rule is used only if the log-density varies by less than this from the middle, which keeps it near
/// rounding.
const MAX_SIMPSON_VARIATION: f64 = 0.003;

/// The value of each parameter, at the place that the model of the fit gives it.
pub type Values = [f64; PLACES];

/// The first places, with the default in all others.
pub fn padded<T: Copy + Default, const COUNT: usize>(first: [T; COUNT]) -> [T; PLACES] {
    std::array::from_fn(|place| first.get(place).copied().unwrap_or_default())
}

/// `normal` and `gumbel` are fitted as they are, and not conditioned on being positive.
#[derive(Clone, Copy)]
pub struct FittedLife {
    pub family: Family,
    /// The part of the logarithm of the density that does not depend on the age.
    constant: f64,
    /// The log-median of a lognormal life. The median itself overflows in the tail of a wide posterior.
    ln_median: f64,
}

impl FittedLife {
    /// `None` if the values are out of range. `unit` is the unit of time to which `mu` refers.
    pub fn new(family: LifeFamily, values: &[f64], unit: f64) -> Option<Self> {
        let &[first, second, third, ..] = values else { return None };
        use LifeFamily::*;
        let root_of_tau = (2.0 * PI).sqrt();
        let (family, constant) = match family {
            Exponential => (Family::Exponential { rate: first }, first.ln()),
            Weibull => (Family::Weibull { scale: first, shape: second, location: 0.0 }, (second / first).ln()),
            Weibull3 => (Family::Weibull { scale: first, shape: second, location: third }, (second / first).ln()),
            Lognormal => {
                (Family::Lognormal { median: first.exp() * unit, sigma: second }, -(second * root_of_tau).ln())
            }
            Gamma | Erlang if first > MAX_SHAPE || first <= 0.0 || !second.is_normal() => return None,
            Gamma | Erlang => (Family::Gamma { shape: first, rate: second }, first.ln()),
            Normal => (Family::Normal { mean: first, sd: second }, -(second * root_of_tau).ln()),
            Gumbel => (Family::Gumbel { location: first, scale: second }, -second.ln()),
            BirnbaumSaunders => (
                Family::BirnbaumSaunders { scale: first, shape: second },
                -(2.0 * second * root_of_tau * first.sqrt()).ln(),
            ),
        };
        constant.is_finite().then_some(Self { family, constant, ln_median: first + unit.ln() })
    }

    /// It is zero at age 0, also for a family with mass below zero.
    #[inline]
    pub fn cumulative_hazard(&self, age: f64) -> f64 {
        match self.family {
            _ if age == 0.0 => 0.0,
            Family::Weibull { scale, shape, location } => (shape * ((age - location).max(0.0) / scale).ln()).exp(),
            Family::Lognormal { sigma, .. } => standard_normal((age.ln() - self.ln_median) / sigma).cumulative_hazard,
            family => family.at(age).cumulative_hazard,
        }
    }

    #[inline]
    pub fn ln_density(&self, age: f64) -> f64 {
        let square = |z: f64| -0.5 * z * z;
        self.constant
            + match self.family {
                Family::Weibull { location, .. } if age <= location => f64::NEG_INFINITY,
                Family::Weibull { scale, shape, location } => {
                    let logarithm = ((age - location) / scale).ln();
                    (shape - 1.0) * logarithm - (shape * logarithm).exp()
                }
                Family::Exponential { rate } => -rate * age,
                Family::Lognormal { sigma, .. } => square((age.ln() - self.ln_median) / sigma) - age.ln(),
                Family::Gamma { shape, rate } => ln_poisson(shape, rate * age) - age.ln(),
                Family::Normal { mean, sd } => square((age - mean) / sd),
                Family::Gumbel { location, scale } => (age - location) / scale - ((age - location) / scale).exp(),
                Family::BirnbaumSaunders { scale, shape } => {
                    square((age - scale) / (shape * (age * scale).sqrt())) + ((age + scale) / age.powf(1.5)).ln()
                }
                _ => unreachable!("no other family is fitted"),
            }
    }

    /// The log-probability of a narrow interval by Simpson's rule, where a difference of two cumulative hazards would
    /// lose its digits. `None` if the density varies too much.
    pub fn ln_narrow_probability(&self, from: f64, width: f64) -> Option<f64> {
        let [first, middle, last] = [0.0, 0.5, 1.0].map(|share| self.ln_density(from + share * width));
        let ends = [first - middle, last - middle];
        ends.iter()
            .all(|end| end.abs() < MAX_SIMPSON_VARIATION)
            .then(|| middle + (width * (ends[0].exp() + 4.0 + ends[1].exp()) / 6.0).ln())
    }

    /// The age at which the cumulative hazard reaches a level.
    pub fn age_at(&self, level: f64) -> f64 {
        Distribution::Family(self.family).age_after(0.0, level, f64::INFINITY).unwrap_or(f64::INFINITY)
    }

    /// The same, in closed form where there is one. It may be negative for `normal` and `gumbel`.
    pub fn inverse(&self, level: f64) -> f64 {
        self.family.inverse(level).unwrap_or_else(|| self.age_at(level))
    }
}

/// The place of the parameter that decides the spread relative to the size, if there is one.
pub fn place_of_shape(family: LifeFamily) -> Option<usize> {
    match family {
        LifeFamily::Exponential => None,
        LifeFamily::Gamma | LifeFamily::Erlang => Some(0),
        _ => Some(1),
    }
}

/// The values that give this mean and, unless the shape is held, this standard deviation.
pub fn by_moments(family: LifeFamily, mean: f64, sd: f64, shape: Option<f64>, unit: f64) -> Values {
    use LifeFamily::*;
    const EULER: f64 = 0.577_215_664_901_532_9;
    let cv_squared = (sd / mean).powi(2);
    let solve =
        |is_enough: &dyn Fn(f64) -> bool| first_where(|shape| Ok::<_, ()>(is_enough(shape))).unwrap_or(f64::NAN);
    let shape = shape.unwrap_or_else(|| match family {
        Exponential => 0.0,
        Weibull | Weibull3 => solve(&|shape| {
            libm::lgamma(1.0 + 2.0 / shape) - 2.0 * libm::lgamma(1.0 + 1.0 / shape) <= cv_squared.ln_1p()
        }),
        Lognormal => cv_squared.ln_1p().sqrt(),
        Gamma => cv_squared.recip(),
        Erlang => cv_squared.recip().round().max(1.0),
        Normal => sd,
        Gumbel => sd * 6_f64.sqrt() / PI,
        // The root of a quadratic in the squared shape. No shape gives a squared coefficient of variation of 5 or more.
        BirnbaumSaunders => (2.0 * cv_squared / (1.0 - cv_squared + (1.0 + 3.0 * cv_squared).sqrt())).sqrt(),
    });
    let (first, second) = match family {
        Exponential => (mean.recip(), 0.0),
        Weibull | Weibull3 => (mean / libm::tgamma(1.0 + 1.0 / shape), shape),
        Lognormal => ((mean / unit).ln() - 0.5 * shape * shape, shape),
        Gamma | Erlang => (shape, shape / mean),
        Normal => (mean, shape),
        Gumbel => (mean + EULER * shape, shape),
        BirnbaumSaunders => (mean / (1.0 + 0.5 * shape * shape), shape),
    };
    padded([first, second])
}
