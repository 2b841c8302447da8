//! Distributions whose parameters are expressions, and the ways in which each family can be written.

use serde::{Deserialize, Serialize};

use super::{Clock, ExprId, Id, Model, Placed, Uses};
use crate::numeric::distribution::Family;
use crate::numeric::special::{MAX_SHAPE, normal_quantile};
use crate::source::Span;

#[derive(Debug)]
pub struct Distribution {
    pub kind: DistributionKind,
    pub span: Span,
    pub uses: Uses,
    /// How many distributions it is made of, counting a shared one each time.
    pub size: usize,
}

#[derive(Debug)]
pub enum DistributionKind {
    /// The arguments are in the order of the form's [`Signature`]. A `duration` is never negative.
    Family {
        form: Form,
        arguments: Vec<Placed>,
        duration: bool,
    },
    Hazard(ExprId),
    Earliest(Vec<Id<Distribution>>),
    Mixture(Vec<(ExprId, Id<Distribution>)>),
    /// Conditioned on lying between two ends, which may be infinite.
    Truncated(Id<Distribution>, [Placed; 2]),
    Select {
        condition: ExprId,
        then: Id<Distribution>,
        otherwise: Id<Distribution>,
    },
}

impl DistributionKind {
    pub fn children(&self) -> (Vec<ExprId>, Vec<Id<Distribution>>) {
        match self {
            Self::Family { arguments, .. } => (arguments.iter().map(|argument| argument.id).collect(), Vec::new()),
            Self::Hazard(hazard) => (vec![*hazard], Vec::new()),
            Self::Earliest(modes) => (Vec::new(), modes.clone()),
            Self::Mixture(parts) => parts.iter().copied().unzip(),
            Self::Truncated(whole, ends) => (ends.map(|end| end.id).into(), vec![*whole]),
            Self::Select { condition, then, otherwise } => (vec![*condition], vec![*then, *otherwise]),
        }
    }
}

impl Model {
    /// Where a distribution has a part that is one fixed value.
    pub fn fixed_part(&self, id: Id<Distribution>) -> Option<Span> {
        match &self.distributions[id] {
            Distribution { kind: DistributionKind::Family { form: Form::Fixed, .. }, span, .. } => Some(*span),
            other => other.kind.children().1.into_iter().find_map(|part| self.fixed_part(part)),
        }
    }

    pub fn add_distribution(&mut self, kind: DistributionKind, span: Span) -> Id<Distribution> {
        let (expressions, parts) = kind.children();
        let mut uses = expressions.into_iter().fold(Uses::default(), |uses, id| uses.and(self.uses(id)));
        if matches!(kind, DistributionKind::Hazard(_)) {
            uses = uses.with_clock(Clock::Age, false);
        }
        let parts = parts.iter().map(|&part| &self.distributions[part]);
        let (uses, size) = parts.fold((uses, 1), |(uses, size), part| (uses.and(part.uses), size + part.size));
        self.distributions.add(Distribution { kind, span, uses, size })
    }
}

/// How the dimension of a parameter follows that of the distribution's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParameterDimension {
    Same,
    Inverse,
    Plain,
}

pub struct Signature {
    pub family: &'static str,
    pub form: Form,
    pub parameters: &'static [(&'static str, ParameterDimension)],
    /// What the editor shows in place of the value of each parameter.
    pub placeholders: &'static [&'static str],
    /// The value of the last parameter, if it may be left out.
    pub default: Option<f64>,
    pub help: &'static str,
}

/// Makes [`Form`] and [`FAMILIES`]. A row has the name and help of a family, and then each of its forms, written
/// `Form(parameter placeholder: ParameterDimension, …)`, with `= value` if the last parameter has a default.
macro_rules! families {
    ($(
        $family:literal, $help:literal,
        $($form:ident($($name:ident $placeholder:ident: $role:ident),*) $(= $default:literal)?)+;
    )*) => {
        /// A family with one choice of parameters.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Form {
            $($($form,)+)*
        }

        /// In the order of [`Form`].
        pub static FAMILIES: &[Signature] = &[$($(Signature {
            family: $family,
            form: Form::$form,
            parameters: &[$((stringify!($name), ParameterDimension::$role)),*],
            placeholders: &[$(stringify!($placeholder)),*],
            default: [$(Some($default),)? None][0],
            help: $help,
        },)+)*];
    };
}

families! {
    "exponential", "A life with a constant hazard.",
        ExponentialRate(rate r: Inverse)
        ExponentialMean(mean t: Same);
    "weibull", "A life that wears out if `shape` is above 1. `location` may be left out.",
        Weibull(scale t: Same, shape k: Plain, location t: Same) = 0.0;
    "lognormal", "A value whose logarithm is normal. The error factor is the 95th percentile over the median.",
        LognormalMoments(mean t: Same, sd t: Same)
        LognormalSigma(median t: Same, sigma s: Plain)
        LognormalErrorFactor(median t: Same, error_factor f: Plain)
        LognormalMeanErrorFactor(mean t: Same, error_factor f: Plain)
        LognormalMu(mu m: Plain, sigma s: Plain, unit h: Same) = 1.0;
    "normal", "As a duration, it is conditioned on being positive.",
        Normal(mean x: Same, sd x: Same);
    "gamma", "The gamma distribution.",
        GammaRate(shape k: Plain, rate r: Inverse)
        GammaScale(shape k: Plain, scale t: Same);
    "erlang", "A sum of exponential stages, each with this rate.",
        Erlang(stages n: Plain, rate r: Inverse);
    "gumbel", "The distribution of the smallest extreme value.",
        Gumbel(location t: Same, scale t: Same);
    "birnbaum_saunders", "A fatigue life, whose median is `scale`.",
        BirnbaumSaunders(scale t: Same, shape k: Plain);
    "uniform", "Every value between the two is as likely.",
        Uniform(min x: Same, max x: Same);
    "triangular", "A density that rises to the mode and falls again in straight lines.",
        Triangular(min x: Same, mode x: Same, max x: Same);
    "beta", "A distribution of a share between 0 and 1.",
        Beta(a x: Plain, b x: Plain);
    "fixed", "Always this time.",
        Fixed(value t: Same);
}

/// The position of a parameter with an impossible value, and what is wrong with it.
#[derive(Debug)]
pub struct BadParameter {
    pub position: usize,
    pub message: String,
}

impl Form {
    pub fn signature(self) -> &'static Signature {
        &FAMILIES[self as usize]
    }

    /// The family with these arguments, if they are possible.
    pub fn family(self, arguments: &[f64], duration: bool) -> Result<Family, BadParameter> {
        let given = Arguments { form: self, values: arguments };
        let lower_end = |position| if duration { given.not_negative(position) } else { given.finite(position) };
        let family = match self {
            Self::ExponentialRate => Family::Exponential { rate: given.not_negative(0)? },
            // The mean life of something that may never fail is infinite.
            Self::ExponentialMean if arguments[0] == f64::INFINITY => Family::Exponential { rate: 0.0 },
            Self::ExponentialMean => Family::Exponential { rate: given.positive(0)?.recip() },
            Self::Weibull => {
                Family::Weibull { scale: given.positive(0)?, shape: given.positive(1)?, location: lower_end(2)? }
            }
            Self::LognormalMoments => {
                let variance = (given.not_negative(1)? / given.positive(0)?).powi(2);
                Family::Lognormal { median: arguments[0] / (1.0 + variance).sqrt(), sigma: variance.ln_1p().sqrt() }
            }
            Self::LognormalSigma => Family::Lognormal { median: given.positive(0)?, sigma: given.not_negative(1)? },
            Self::LognormalErrorFactor => {
                let factor = given.require(1, |factor| factor >= 1.0, "at least 1")?;
                Family::Lognormal { median: given.positive(0)?, sigma: factor.ln() / normal_quantile(0.95) }
            }
            Self::LognormalMeanErrorFactor => {
                let sigma = given.require(1, |factor| factor >= 1.0, "at least 1")?.ln() / normal_quantile(0.95);
                Family::Lognormal { median: given.positive(0)? * (-0.5 * sigma * sigma).exp(), sigma }
            }
            Self::LognormalMu => {
                // This keeps `exp(mu)` well inside the range of a float, which ends near `exp(709)`.
                let mu = given.require(0, |mu| mu.abs() <= 600.0, "between -600 and 600")?;
                Family::Lognormal { median: mu.exp() * given.positive(2)?, sigma: given.not_negative(1)? }
            }
            Self::Normal => Family::Normal { mean: given.finite(0)?, sd: given.positive(1)? },
            Self::GammaRate => Family::Gamma { shape: given.shape(0)?, rate: given.positive(1)? },
            Self::GammaScale => Family::Gamma { shape: given.shape(0)?, rate: given.positive(1)?.recip() },
            Self::Erlang => {
                given.require(0, |stages| stages.fract() == 0.0, "a whole number; `gamma` takes any shape")?;
                Family::Gamma { shape: given.shape(0)?, rate: given.positive(1)? }
            }
            Self::Gumbel => Family::Gumbel { location: given.finite(0)?, scale: given.positive(1)? },
            Self::BirnbaumSaunders => Family::BirnbaumSaunders { scale: given.positive(0)?, shape: given.positive(1)? },
            Self::Uniform => {
                let min = lower_end(0)?;
                Family::Uniform { min, max: given.require(1, |max| max >= min, "at least `min`")? }
            }
            Self::Triangular => {
                let min = lower_end(0)?;
                let max = given.require(2, |max| max >= min, "at least `min`")?;
                Family::Triangular {
                    min,
                    mode: given.require(1, |mode| (min..=max).contains(&mode), "between `min` and `max`")?,
                    max,
                }
            }
            Self::Beta => Family::Beta { a: given.shape(0)?, b: given.shape(1)? },
            Self::Fixed => Family::Fixed { value: lower_end(0)? },
        };
        Ok(simplest(family))
    }
}

/// A family with no spread is a fixed value, and one with shape 1 is exponential. Solvers treat those specially.
fn simplest(family: Family) -> Family {
    match family {
        Family::Lognormal { median, sigma: 0.0 } => Family::Fixed { value: median },
        Family::Uniform { min, max } | Family::Triangular { min, max, .. } if min == max => {
            Family::Fixed { value: min }
        }
        Family::Weibull { scale, shape: 1.0, location: 0.0 } => Family::Exponential { rate: scale.recip() },
        Family::Gamma { shape: 1.0, rate } => Family::Exponential { rate },
        other => other,
    }
}

struct Arguments<'a> {
    form: Form,
    values: &'a [f64],
}

impl Arguments<'_> {
    fn require(&self, position: usize, holds: impl Fn(f64) -> bool, requirement: &str) -> Result<f64, BadParameter> {
        let value = self.values[position];
        if value.is_finite() && holds(value) {
            return Ok(value);
        }
        let Signature { family, parameters, .. } = self.form.signature();
        let name = match self.form {
            Form::Fixed => "this duration".to_owned(),
            _ => format!("the `{}` of `{family}`", parameters[position].0),
        };
        let message = match value {
            _ if !value.is_finite() => format!("{name} is {}", super::quantities::fault_of(value)),
            ..0.0 => format!("{name} is negative, but must be {requirement}"),
            _ => format!("{name} must be {requirement}"),
        };
        Err(BadParameter { position, message })
    }

    fn finite(&self, position: usize) -> Result<f64, BadParameter> {
        self.require(position, |_| true, "finite")
    }

    fn positive(&self, position: usize) -> Result<f64, BadParameter> {
        self.require(position, |value| value.is_normal() && value > 0.0, "above zero")
    }

    fn not_negative(&self, position: usize) -> Result<f64, BadParameter> {
        self.require(position, |value| value >= 0.0, "zero or more")
    }

    fn shape(&self, position: usize) -> Result<f64, BadParameter> {
        self.positive(position)?;
        self.require(position, |shape| shape <= MAX_SHAPE, "at most 1e10")
    }
}
