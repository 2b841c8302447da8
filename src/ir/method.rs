//! The methods by which a measure can be solved.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Method {
    /// The formulas of a distribution. It is what distributions get when no method is asked for.
    Analytic,
    Markov,
    Renewal,
    Laplace,
    GaussLegendre,
    Bdd,
    /// The distribution of capacities, convolved up a diagram of independent modules.
    Convolution,
    BayesNet,
    /// A network with a node for the interval in which each part fails.
    Intervals(usize),
    Simulation,
    /// A diagram over independent modules, of which some are simulated.
    Modular,
    /// The same with all modules exact, but for a rare queue at a crew, which goes into the error.
    AmpleCrews,
    /// A diagram over modules in which the remaining times of the repairs are expanded in Laguerre functions. It is
    /// rough if its budget ended before the tolerance was met.
    SupplementaryVariables {
        is_rough: bool,
    },
    Likelihood,
    Moments,
    Metropolis,
    KaplanMeier,
    Turnbull,
    /// The mean cumulative function.
    Nelson,
    LikelihoodRatio,
}

impl Method {
    /// The methods that `using` can name.
    pub const CHOICES: [Self; 7] =
        [Self::Markov, Self::Renewal, Self::Laplace, Self::GaussLegendre, Self::Bdd, Self::BayesNet, Self::Simulation];

    /// Whether it turns data into numbers, which no other method can check.
    pub fn reads_data(self) -> bool {
        matches!(
            self,
            Self::Likelihood
                | Self::Moments
                | Self::Metropolis
                | Self::KaplanMeier
                | Self::Turnbull
                | Self::Nelson
                | Self::LikelihoodRatio
        )
    }

    /// Whether it does a set amount of work and reports the error of that, whatever the tolerance.
    pub fn has_fixed_effort(self) -> bool {
        matches!(
            self,
            Self::GaussLegendre
                | Self::Intervals(_)
                | Self::AmpleCrews
                | Self::SupplementaryVariables { is_rough: true }
        )
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Analytic => "analytic",
            Self::Markov => "markov",
            Self::Renewal => "renewal",
            Self::Laplace => "laplace",
            Self::Bdd => "bdd",
            Self::Convolution => "convolution",
            Self::BayesNet | Self::Intervals(_) => "bayes_net",
            Self::Simulation => "simulation",
            Self::Modular => "bdd + simulation",
            Self::AmpleCrews => "bdd with ample crews",
            Self::SupplementaryVariables { .. } => "supplementary variables",
            Self::Likelihood => "maximum_likelihood",
            Self::Moments => "moments",
            Self::Metropolis => "metropolis_hastings",
            Self::KaplanMeier => "kaplan_meier",
            Self::Turnbull => "turnbull",
            Self::Nelson => "nelson",
            Self::LikelihoodRatio => "likelihood_ratio",
            Self::GaussLegendre => "gauss_legendre",
        }
    }
}
