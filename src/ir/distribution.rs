//! Distributions whose parameters are expressions, and the ways in which each family can be written.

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

/// A family with one choice of parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    ExponentialRate,
    ExponentialMean,
    Weibull,
    LognormalMoments,
    LognormalSigma,
    LognormalErrorFactor,
    LognormalMu,
    Normal,
    GammaRate,
    GammaScale,
    Erlang,
    Gumbel,
    BirnbaumSaunders,
    Uniform,
    Triangular,
    Beta,
    Fixed,
}

/// How the dimension of a parameter follows that of the distribution's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Same,
    Inverse,
    Plain,
}

pub struct Signature {
    pub family: &'static str,
    pub form: Form,
    pub parameters: &'static [(&'static str, Role)],
    /// The value of the last parameter, if it may be left out.
    pub default: Option<f64>,
}

const fn signature(family: &'static str, form: Form, parameters: &'static [(&'static str, Role)]) -> Signature {
    Signature { family, form, parameters, default: None }
}

use Role::{Inverse, Plain, Same};

pub static FAMILIES: [Signature; 17] = [
    signature("exponential", Form::ExponentialRate, &[("rate", Inverse)]),
    signature("exponential", Form::ExponentialMean, &[("mean", Same)]),
    Signature {
        default: Some(0.0),
        ..signature("weibull", Form::Weibull, &[("scale", Same), ("shape", Plain), ("location", Same)])
    },
    signature("lognormal", Form::LognormalMoments, &[("mean", Same), ("sd", Same)]),
    signature("lognormal", Form::LognormalSigma, &[("median", Same), ("sigma", Plain)]),
    signature("lognormal", Form::LognormalErrorFactor, &[("median", Same), ("error_factor", Plain)]),
    Signature {
        default: Some(1.0),
        ..signature("lognormal", Form::LognormalMu, &[("mu", Plain), ("sigma", Plain), ("unit", Same)])
    },
    signature("normal", Form::Normal, &[("mean", Same), ("sd", Same)]),
    signature("gamma", Form::GammaRate, &[("shape", Plain), ("rate", Inverse)]),
    signature("gamma", Form::GammaScale, &[("shape", Plain), ("scale", Same)]),
    signature("erlang", Form::Erlang, &[("stages", Plain), ("rate", Inverse)]),
    signature("gumbel", Form::Gumbel, &[("location", Same), ("scale", Same)]),
    signature("birnbaum_saunders", Form::BirnbaumSaunders, &[("scale", Same), ("shape", Plain)]),
    signature("uniform", Form::Uniform, &[("min", Same), ("max", Same)]),
    signature("triangular", Form::Triangular, &[("min", Same), ("mode", Same), ("max", Same)]),
    signature("beta", Form::Beta, &[("a", Plain), ("b", Plain)]),
    signature("fixed", Form::Fixed, &[("value", Same)]),
];

/// The position of a parameter with an impossible value, and what is wrong with it.
#[derive(Debug)]
pub struct BadParameter {
    pub position: usize,
    pub message: String,
}

impl Form {
    pub fn signature(self) -> &'static Signature {
        FAMILIES.iter().find(|signature| signature.form == self).expect("every form has a signature")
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
            Self::LognormalMu => {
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
