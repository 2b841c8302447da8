//! The measures that can be asked of a model, in one table. `solve::measures` says what each means.

use serde::{Deserialize, Serialize};

use super::structure::Measured;
use super::{Distribution, ExprId, ExprKind, Id, Model, Placed, Process, Variable};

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
    Structure(Id<Measured>),
    /// A function of the state that reads `up` or `capacity`.
    StateOfParts {
        structure: Id<Measured>,
        quantity: Placed,
        /// Each declared block that it reads, with its place in the structure.
        places: Vec<(usize, usize)>,
    },
    Costs {
        structure: Id<Measured>,
        discount: Option<Placed>,
    },
    /// Independent processes that run side by side; nearly always just one.
    Processes {
        processes: Vec<Id<Process>>,
        /// The values that `from:` gives to variables at the start.
        from: Vec<(Id<Variable>, i64)>,
        /// The function of the state that `probability`, `expected` and `accumulated` are about.
        quantity: Option<Placed>,
    },
}

impl Subject {
    pub fn structure(&self) -> Option<Id<Measured>> {
        match *self {
            Self::Structure(structure) | Self::StateOfParts { structure, .. } | Self::Costs { structure, .. } => {
                Some(structure)
            }
            Self::Distribution(_) | Self::Processes { .. } => None,
        }
    }

    /// The expression in it that belongs to the question, and not to the model.
    pub fn operand(&self) -> Option<Placed> {
        match *self {
            Self::Processes { quantity: operand, .. } | Self::Costs { discount: operand, .. } => operand,
            Self::StateOfParts { quantity, .. } => Some(quantity),
            Self::Distribution(_) | Self::Structure(_) => None,
        }
    }
}

impl Model {
    /// The measures that an expression is made of, in the order written, and not those inside their models.
    pub fn measures_in(&self, root: ExprId) -> Vec<(ExprId, &Measure)> {
        let (mut measures, mut seen, mut pending) = (Vec::new(), rustc_hash::FxHashSet::default(), vec![root]);
        while let Some(id) = pending.pop() {
            match &self.expressions[id].kind {
                _ if !seen.insert(id) => {}
                ExprKind::Measure(measure) => measures.push((id, &**measure)),
                &ExprKind::Statistic(_, operand) => pending.push(operand),
                other => pending.extend(other.operands().rev()),
            }
        }
        measures
    }
}

/// How a measure is called, and what it gives.
pub struct MeasureSignature {
    pub name: &'static str,
    pub kind: MeasureKind,
    pub operand: Operand,
    pub argument: MeasureArgument,
    pub dimension: MeasureDimension,
    pub help: &'static str,
}

/// The first argument of a measure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    /// A process, a system, a gate, a component or a distribution.
    Model,
    /// A model, of which only the time to the first failure matters.
    Life,
    /// A model other than a distribution, which is only one life.
    Repairable,
    /// A condition on the state.
    Condition,
    /// A function of the state.
    Quantity,
    Distribution,
    /// A component, a system or a gate, with the costs of all that it holds.
    Costs,
}

/// The second argument of a measure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MeasureArgument {
    Time,
    /// A time, which may be left out for a structure in which nothing changes.
    TimeIfDynamic,
    /// Without a time, the measure is of the long run.
    OptionalTime,
    Probability,
    Absent,
}

/// The dimension of a measure's value. In a discrete-time chain, time is a count of steps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MeasureDimension {
    Plain,
    Time,
    Rate,
    Operand,
    OperandTimesTime,
}

/// Makes [`MeasureKind`] and [`MEASURES`]. A row has a variant, and a signature for each name that it is called by.
macro_rules! measures {
    ($(
        $(#[$doc:meta])*
        $kind:ident $(= $name:literal ($operand:ident, $argument:ident) -> $dimension:ident, $help:literal)*;
    )*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum MeasureKind {
            $($(#[$doc])* $kind,)*
            /// Of the block at this place in the structure.
            Importance(Importance, usize),
            /// The same as a cell of the table `importance`, whose precision is judged against its column.
            ImportanceInTable(Importance, usize),
            /// The number of minimal cut sets, perhaps only up to an order.
            CutSets(Option<usize>),
            /// The share that is due to the block at this place, or to this state of a lone process.
            Cause(CauseShare, usize),
        }

        pub static MEASURES: &[MeasureSignature] = &[$($(MeasureSignature {
            name: $name,
            kind: MeasureKind::$kind,
            operand: Operand::$operand,
            argument: MeasureArgument::$argument,
            dimension: MeasureDimension::$dimension,
            help: $help,
        },)*)*];
    };
}

measures! {
    Reliability = "reliability"(Life, TimeIfDynamic) -> Plain, "The chance that it is never down from 0 to `t`.";
    Unreliability = "unreliability"(Life, TimeIfDynamic) -> Plain,
        "The chance that it has been down by `t`. It keeps its digits when it is small.";
    Availability = "availability"(Model, OptionalTime) -> Plain,
        "The chance that it is up at `t`; without `t`, the share of time in the long run.";
    Unavailability = "unavailability"(Model, OptionalTime) -> Plain,
        "The chance that it is down at `t`; without `t`, the share of time in the long run.";
    MeanAvailability = "mean_availability"(Model, TimeIfDynamic) -> Plain,
        "The share of the time from 0 to `t` that it is up.";
    MeanUnavailability = "mean_unavailability"(Model, TimeIfDynamic) -> Plain,
        "The share of the time from 0 to `t` that it is down.";
    /// Of an outage in the long run.
    Maintainability = "maintainability"(Model, Time) -> Plain, "The chance that an outage is over within `t`.";
    /// Maintainability with `from:`: up again after starting in that state.
    Restoration;
    Mttf = "mttf"(Life, Absent) -> Time, "The mean time to the first failure.";
    Mut = "mut"(Repairable, Absent) -> Time, "The mean up time in the long run.";
    Mdt = "mdt"(Model, Absent) -> Time, "The mean down time in the long run."
        = "mttr"(Model, Absent) -> Time, "Another name for `mdt`.";
    Mtbf = "mtbf"(Repairable, Absent) -> Time, "The mean time between failures in the long run: `mut` plus `mdt`.";
    Failures = "failures"(Model, Time) -> Plain, "The expected number of failures from 0 to `t`.";
    Rocof = "rocof"(Model, OptionalTime) -> Rate, "The rate at which failures occur at `t`, or in the long run.";
    Hazard = "hazard"(Life, Time) -> Rate, "The rate of the first failure at `t`, given none so far.";
    Probability = "probability"(Condition, OptionalTime) -> Plain,
        "The chance of a state or a condition at `t`, in the long run, or in a network.";
    Expected = "expected"(Quantity, OptionalTime) -> Operand,
        "The mean of a function of the state at `t`, or in the long run.";
    Accumulated = "accumulated"(Quantity, Time) -> OperandTimesTime, "The mean of its integral from 0 to `t`.";
    Cost = "cost"(Costs, Time) -> Plain, "The mean cost of all that it holds, from 0 to `t`.";
    CostRate = "cost_rate"(Costs, Absent) -> Rate, "The mean cost per time in the long run.";
    Quantile = "quantile"(Distribution, Probability) -> Operand, "The value below which lies the share `p`.";
}

impl MeasureKind {
    fn signature(self) -> Option<&'static MeasureSignature> {
        MEASURES.iter().find(|signature| signature.kind == self)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Importance(kind, _) | Self::ImportanceInTable(kind, _) => Importance::NAMES[kind as usize].0,
            Self::CutSets(_) => "cut_sets",
            Self::Cause(..) => "causes",
            Self::Restoration => Self::Maintainability.name(),
            _ => self.signature().expect("every other measure has a name in the table").name,
        }
    }

    pub fn operand(self) -> Operand {
        self.signature().map_or(Operand::Model, |signature| signature.operand)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CauseShare {
    Downtime,
    Failures,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Importance {
    Birnbaum,
    Criticality,
    RiskAchievement,
    RiskReduction,
    FussellVesely,
    // What those are ratios of. The importance for a sum of risks, or for a mean risk, is made from these.
    Contribution,
    IfFailed,
    IfPerfect,
    Reduction,
}

impl Importance {
    pub const NAMES: [(&str, Self); 5] = [
        ("birnbaum", Self::Birnbaum),
        ("criticality", Self::Criticality),
        ("risk_achievement", Self::RiskAchievement),
        ("risk_reduction", Self::RiskReduction),
        ("fussell_vesely", Self::FussellVesely),
    ];

    pub fn help(self) -> &'static str {
        match self {
            Self::Birnbaum => "The unavailability with the part failed, less that with the part perfect.",
            Self::Criticality => "The share of the unavailability that is due to the part.",
            Self::RiskAchievement => "The factor by which the unavailability grows with the part failed.",
            Self::RiskReduction => "The factor by which the unavailability falls with the part perfect.",
            _ => "The share by which the unavailability falls with the part perfect.",
        }
    }
}
