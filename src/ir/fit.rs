//! Censored and truncated life data, and the fits that are made to them.

use std::sync::Arc;

use ordered_float::OrderedFloat;

use super::life_model::{LifeModel, Term};
use super::structure::Kijima;
use super::{Dimension, Distribution, Form, Id, Placed};
use crate::numeric::kaplan_meier::{KaplanMeier, Spell};
use crate::numeric::mean_cumulative::MeanCumulative;
use crate::numeric::turnbull::{Censored, Turnbull};
use crate::source::{Diagnostic, Span};

#[derive(Debug)]
pub struct LifeData {
    pub rows: Vec<Observation>,
    /// The unit of the first row, to which `mu` and the likelihood refer.
    pub unit: f64,
    /// Whether the rows say which asset they belong to.
    pub has_assets: bool,
    /// Where each row is written.
    pub places: Vec<RowLocation>,
    /// For data from a file: its name, and the place of the `load`.
    pub file: Option<(String, Span)>,
}

/// Where an observation is written.
#[derive(Clone, Copy, Debug)]
pub enum RowLocation {
    Written { time: Span, word: Span },
    Row(usize),
}

impl RowLocation {
    /// An error that names the row of a file, or points at the time in a model.
    pub fn mistake(self, file: Option<(&str, Span)>, message: impl Into<String>) -> Diagnostic {
        match (self, file) {
            (Self::Written { time, .. }, _) => Diagnostic::error(time, message),
            (Self::Row(row), Some((file, span))) => {
                Diagnostic::error(span, format!("in `{file}`, row {row}: {}", message.into()))
            }
            (Self::Row(_), None) => Diagnostic::unlocated(message),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    pub ending: Ending,
    /// The age of left truncation: the unit was at risk only after it.
    pub entry: f64,
    /// The number of identical observations that the row stands for, or its weight.
    pub count: f64,
    /// Identifies the unit, so that its successive runs can be linked.
    pub asset: u32,
    /// Rows of one group have the same values of any factors.
    pub group: u32,
}

/// How an observation ended, which determines its censoring.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Failed(f64),
    /// Right-censored: a suspension at this age.
    Survived(f64),
    /// Interval-censored: the unit failed after the first age, and by the second.
    Between(f64, f64),
}

impl Observation {
    pub fn new(ending: Ending) -> Self {
        Self { ending, entry: 0.0, count: 1.0, asset: 0, group: 0 }
    }

    pub fn is_failure(&self) -> bool {
        !matches!(self.ending, Ending::Survived(_))
    }

    /// With all its times multiplied by a factor.
    #[inline]
    pub fn stretched(&self, factor: f64) -> Self {
        let ending = match self.ending {
            Ending::Failed(time) => Ending::Failed(factor * time),
            Ending::Survived(time) => Ending::Survived(factor * time),
            Ending::Between(after, by) => Ending::Between(factor * after, factor * by),
        };
        Self { ending, entry: factor * self.entry, ..*self }
    }

    /// When the observation ended.
    pub fn end(&self) -> f64 {
        let (Ending::Failed(end) | Ending::Survived(end) | Ending::Between(_, end)) = self.ending;
        end
    }
}

impl LifeData {
    pub fn count(&self, counts: impl Fn(&Observation) -> bool) -> f64 {
        self.rows.iter().filter(|row| counts(row)).fold(0.0, |sum, row| sum + row.count)
    }

    /// An error about the row at a position.
    pub fn mistake(&self, position: usize, message: impl Into<String>) -> Diagnostic {
        self.places[position].mistake(self.file.as_ref().map(|(name, span)| (&**name, *span)), message)
    }

    /// Adds the row at a position, as an example, to an error about something that uses the data.
    pub fn citing(&self, position: usize, error: Diagnostic) -> Diagnostic {
        match (self.places[position], &self.file) {
            (RowLocation::Written { time, .. }, _) => error.also(time, "such as this"),
            (RowLocation::Row(row), Some((file, _))) => {
                Diagnostic { message: format!("{}, as in `{file}`, row {row}", error.message), ..error }
            }
            (RowLocation::Row(_), None) => error,
        }
    }

    /// The rows of each asset are its successive runs. The error is the position of a row that is not one whole run.
    pub fn mean_cumulative(&self) -> Result<MeanCumulative, usize> {
        let (mut ages, mut places, mut failures) = (Vec::new(), rustc_hash::FxHashMap::default(), Vec::new());
        for (position, row) in self.rows.iter().enumerate() {
            if matches!(row.ending, Ending::Between(..)) || row.entry > 0.0 || row.count != 1.0 {
                return Err(position);
            }
            let asset = *places.entry(row.asset).or_insert(ages.len());
            ages.resize(ages.len().max(asset + 1), 0.0);
            ages[asset] += row.end();
            failures.extend(row.is_failure().then_some((ages[asset], asset)));
        }
        Ok(MeanCumulative::new(failures, &ages))
    }
}

/// The estimate of survival that needs no family.
#[derive(Debug)]
pub enum Survival {
    KaplanMeier(KaplanMeier),
    /// Some failure times are not exact.
    Turnbull(Turnbull),
}

impl Survival {
    /// The Kaplan-Meier estimate, or `None` if some failure is interval-censored.
    pub fn kaplan_meier(rows: &[Observation]) -> Option<KaplanMeier> {
        let spell = |row: &Observation| match row.ending {
            Ending::Between(..) => None,
            _ => Some(Spell { entry: row.entry, end: row.end(), has_failed: row.is_failure(), count: row.count }),
        };
        Some(KaplanMeier::new(rows.iter().map(spell).collect::<Option<_>>()?))
    }

    pub fn of(rows: &[Observation]) -> Self {
        let censored = |row: &Observation| {
            let (after, by) = match row.ending {
                Ending::Failed(time) => (time, time),
                Ending::Survived(time) => (time, f64::INFINITY),
                Ending::Between(after, by) => (after, by),
            };
            Censored { entry: row.entry, after, by, count: row.count }
        };
        let turnbull = || Self::Turnbull(Turnbull::new(&Vec::from_iter(rows.iter().map(censored))));
        Self::kaplan_meier(rows).map_or_else(turnbull, Self::KaplanMeier)
    }
    pub fn step_count(&self) -> usize {
        match self {
            Self::KaplanMeier(estimate) => estimate.steps.len(),
            Self::Turnbull(estimate) => estimate.steps.len(),
        }
    }
}

#[derive(Debug)]
pub struct Fit {
    pub plan: FitPlan,
    pub data: Arc<LifeData>,
    pub constraints: Vec<(Term, Constraint)>,
}

/// What a fit is, apart from its numbers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FitPlan {
    /// It seeds the random streams, which keeps the draws the same from one row and report to the next.
    pub name: String,
    pub span: Span,
    /// If there are several, the best is taken.
    pub families: Vec<LifeFamily>,
    pub renewal: Option<Kijima>,
    pub model: LifeModel,
    pub method: FitMethod,
    pub is_bootstrapped: bool,
    pub confidence: OrderedFloat<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FitMethod {
    Likelihood,
    Moments,
    Bayes,
}

#[derive(Clone, Copy, Debug)]
pub enum Constraint {
    Held(Placed),
    /// A prior distribution, or `None` for a flat prior.
    Prior(Option<Id<Distribution>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LifeFamily {
    Exponential,
    Weibull,
    /// The three-parameter Weibull distribution, which has a location.
    Weibull3,
    Lognormal,
    Gamma,
    Erlang,
    Normal,
    Gumbel,
    BirnbaumSaunders,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Parameter {
    Rate,
    Scale,
    Shape,
    Location,
    Mu,
    Sigma,
    Mean,
    Sd,
    Stages,
    Q,
    /// Of a population, or of the units that can fail at all.
    Share,
    /// Of the logarithm of the time scale in a factor.
    Slope,
}

/// A number that a fit gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Parameter(Term),
    /// A parameter as used in one family's distribution. It has a placeholder value if another family is chosen.
    Of(LifeFamily, Term),
    IsChosen(LifeFamily),
    LogLikelihood,
    Aicc,
    /// The mean number of the survivors that fail within a further time.
    Forecast(OrderedFloat<f64>),
}

impl FitPlan {
    pub fn is_uncertain(&self) -> bool {
        self.is_bootstrapped || self.method == FitMethod::Bayes
    }
}

impl LifeFamily {
    pub const ALL: [Self; 9] = [
        Self::Exponential,
        Self::Weibull,
        Self::Weibull3,
        Self::Lognormal,
        Self::Gamma,
        Self::Erlang,
        Self::Normal,
        Self::Gumbel,
        Self::BirnbaumSaunders,
    ];

    pub fn name(self) -> &'static str {
        if self == Self::Weibull3 { "weibull3" } else { self.form().signature().family }
    }

    /// Its parameters are the first arguments of this form, in order.
    pub fn form(self) -> Form {
        match self {
            Self::Exponential => Form::ExponentialRate,
            Self::Weibull | Self::Weibull3 => Form::Weibull,
            Self::Lognormal => Form::LognormalMu,
            Self::Gamma => Form::GammaRate,
            Self::Erlang => Form::Erlang,
            Self::Normal => Form::Normal,
            Self::Gumbel => Form::Gumbel,
            Self::BirnbaumSaunders => Form::BirnbaumSaunders,
        }
    }

    pub fn parameters(self) -> &'static [Parameter] {
        use Parameter::*;
        match self {
            Self::Exponential => &[Rate],
            Self::Weibull | Self::BirnbaumSaunders => &[Scale, Shape],
            Self::Weibull3 => &[Scale, Shape, Location],
            Self::Lognormal => &[Mu, Sigma],
            Self::Gamma => &[Shape, Rate],
            Self::Erlang => &[Stages, Rate],
            Self::Normal => &[Mean, Sd],
            Self::Gumbel => &[Location, Scale],
        }
    }
}

impl Parameter {
    pub fn name(self) -> &'static str {
        ["rate", "scale", "shape", "location", "mu", "sigma", "mean", "sd", "stages", "q", "share", "slope"]
            [self as usize]
    }

    /// Checks a value at which the parameter is fixed.
    pub fn checked(self, family: LifeFamily, value: f64, span: Span) -> Result<f64, Diagnostic> {
        let (holds, requirement) = match self {
            Self::Q => (value >= 0.0, "zero or more"),
            Self::Location if family == LifeFamily::Weibull3 => (value >= 0.0, "zero or more"),
            Self::Share => (value > 0.0 && value <= 1.0, "above zero and at most 1"),
            Self::Mu | Self::Mean | Self::Location | Self::Slope => (true, "finite"),
            Self::Stages => (value >= 1.0 && value.fract() == 0.0, "a whole number above zero"),
            _ => (value > 0.0, "above zero"),
        };
        if holds && value.is_finite() {
            Ok(value)
        } else {
            Err(Diagnostic::error(span, format!("`{}` must be {requirement}", self.name())))
        }
    }

    /// Whether it changes when all times are stretched.
    pub fn has_time_scale(self) -> bool {
        self == Self::Mu || self.dimension().power() != 0.0
    }

    pub fn dimension(self) -> Dimension {
        match self {
            Self::Rate => Dimension::RATE,
            Self::Scale | Self::Location | Self::Mean | Self::Sd => Dimension::TIME,
            Self::Shape | Self::Mu | Self::Sigma | Self::Stages | Self::Q | Self::Share | Self::Slope => {
                Dimension::PLAIN
            }
        }
    }
}
