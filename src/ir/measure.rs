//! What can be asked of a model, and by which methods.

use super::{Distribution, Id, Placed, Process, Variable};

#[derive(Debug)]
pub struct Measure {
    pub kind: MeasureKind,
    pub subject: Subject,
    /// The time, or the probability of a quantile.
    pub argument: Option<Placed>,
}

#[derive(Clone, Debug)]
pub enum Subject {
    Distribution(Id<Distribution>),
    Structure(Id<super::structure::Measured>),
    /// Independent processes that run side by side; nearly always just one.
    Processes {
        processes: Vec<Id<Process>>,
        /// The values that `from:` gives to variables at the start.
        from: Vec<(Id<Variable>, i64)>,
        /// The function of the state that `probability`, `expected` and `accumulated` are about.
        quantity: Option<Placed>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MeasureKind {
    Reliability,
    Unreliability,
    Availability,
    Unavailability,
    MeanAvailability,
    MeanUnavailability,
    /// Of an outage in the long run.
    Maintainability,
    /// Maintainability with `from:`: up again after starting in that state.
    Restoration,
    Mttf,
    Mut,
    Mdt,
    Mtbf,
    Failures,
    Rocof,
    Hazard,
    Probability,
    Expected,
    Accumulated,
    Quantile,
    /// Of the block at this place in the structure.
    Importance(Importance, usize),
    /// The number of minimal cut sets, perhaps only up to an order.
    CutSets(Option<usize>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Importance {
    Birnbaum,
    Criticality,
    RiskAchievement,
    RiskReduction,
}

impl Importance {
    pub const NAMES: [(&str, Self); 4] = [
        ("birnbaum", Self::Birnbaum),
        ("criticality", Self::Criticality),
        ("risk_achievement", Self::RiskAchievement),
        ("risk_reduction", Self::RiskReduction),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeArgument {
    Needed,
    /// Without it, the measure is of the long run.
    Optional,
    Absent,
}

impl MeasureKind {
    pub const NAMES: [(&str, Self); 19] = [
        ("reliability", Self::Reliability),
        ("unreliability", Self::Unreliability),
        ("availability", Self::Availability),
        ("unavailability", Self::Unavailability),
        ("mean_availability", Self::MeanAvailability),
        ("mean_unavailability", Self::MeanUnavailability),
        ("maintainability", Self::Maintainability),
        ("mttf", Self::Mttf),
        ("mut", Self::Mut),
        ("mdt", Self::Mdt),
        ("mttr", Self::Mdt),
        ("mtbf", Self::Mtbf),
        ("failures", Self::Failures),
        ("rocof", Self::Rocof),
        ("hazard", Self::Hazard),
        ("probability", Self::Probability),
        ("expected", Self::Expected),
        ("accumulated", Self::Accumulated),
        ("quantile", Self::Quantile),
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Importance(kind, _) => Importance::NAMES[kind as usize].0,
            Self::CutSets(_) => "cut_sets",
            _ => Self::NAMES.iter().find(|&&(_, kind)| kind == self).map_or("maintainability", |(name, _)| name),
        }
    }

    pub fn time_argument(self) -> TimeArgument {
        match self {
            Self::Mttf | Self::Mut | Self::Mdt | Self::Mtbf => TimeArgument::Absent,
            Self::Availability | Self::Unavailability | Self::Probability | Self::Expected | Self::Rocof => {
                TimeArgument::Optional
            }
            _ => TimeArgument::Needed,
        }
    }

    /// Whether the first argument is a function of the state, and not a model.
    pub fn takes_quantity(self) -> bool {
        matches!(self, Self::Probability | Self::Expected | Self::Accumulated)
    }
}

/// A way of solving a measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Method {
    /// The formulas of a distribution. It is what distributions get when no method is asked for.
    Analytic,
    Markov,
    Renewal,
    Laplace,
    GaussLegendre,
    Bdd,
    BayesNet,
    /// A network with a node for the interval in which each part fails.
    Intervals(usize),
    Simulation,
    Likelihood,
    Moments,
    Metropolis,
    KaplanMeier,
}

impl Method {
    /// The methods that `using` can name.
    pub const CHOICES: [Self; 7] =
        [Self::Markov, Self::Renewal, Self::Laplace, Self::GaussLegendre, Self::Bdd, Self::BayesNet, Self::Simulation];

    /// Whether it turns data into numbers, which no other method can check.
    pub fn reads_data(self) -> bool {
        matches!(self, Self::Likelihood | Self::Moments | Self::Metropolis | Self::KaplanMeier)
    }

    /// Whether it does a set amount of work and reports the error of that, whatever the tolerance.
    pub fn has_fixed_effort(self) -> bool {
        matches!(self, Self::GaussLegendre | Self::Intervals(_))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Analytic => "analytic",
            Self::Markov => "markov",
            Self::Renewal => "renewal",
            Self::Laplace => "laplace",
            Self::Bdd => "bdd",
            Self::BayesNet | Self::Intervals(_) => "bayes_net",
            Self::Simulation => "simulation",
            Self::Likelihood => "maximum_likelihood",
            Self::Moments => "moments",
            Self::Metropolis => "metropolis_hastings",
            Self::KaplanMeier => "kaplan_meier",
            Self::GaussLegendre => "gauss_legendre",
        }
    }
}
