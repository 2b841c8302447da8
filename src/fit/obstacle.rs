//! Why data give no estimate.

use std::fmt;

use crate::ir::fit::Parameter;
use crate::ir::life_model::Term;

/// It is displayed as a clause that follows "since". A number is the position of a run in the sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    NoFailure,
    FailureAtZero(usize),
    FailureBeforeLocation(usize),
    /// With the run whose likelihood is zero, if only one has that.
    Impossible(Option<usize>),
    /// The likelihood has no maximum in this parameter. The flag says whether it grows as the parameter rises.
    KeepsGrowing(Term, bool),
    NearsFirstFailure,
    /// A run of no length would be a failure at the age of zero after a perfect repair.
    NearsPerfectRepair(usize),
    Uninformative(Term),
    NotIdentifiable,
    AllAlike,
    NoSuchMoments,
    /// Every peak of a mixture has a population with hardly a failure, or one that is a chance cluster.
    DegenerateMixture,
    FewerPopulations,
}

impl Obstacle {
    /// The one run that it is about.
    pub fn run(self) -> Option<usize> {
        match self {
            Self::FailureAtZero(run) | Self::FailureBeforeLocation(run) | Self::NearsPerfectRepair(run) => Some(run),
            Self::Impossible(run) => run,
            _ => None,
        }
    }

    pub fn term(self) -> Option<Term> {
        match self {
            Self::KeepsGrowing(term, _) | Self::Uninformative(term) => Some(term),
            Self::NearsFirstFailure => Some(Parameter::Location.into()),
            Self::NearsPerfectRepair(_) => Some(Parameter::Q.into()),
            _ => None,
        }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match *self {
            Self::NoFailure => "there is no failure among them",
            Self::FailureAtZero(_) => "one failure is at the age of zero, where this family has no density",
            Self::FailureBeforeLocation(_) => "one failure is no later than `location`, before which none can happen",
            Self::Impossible(Some(_)) => "one of them is impossible under it",
            Self::Impossible(None) => "they are impossible under it",
            Self::KeepsGrowing(term, upwards) => {
                let way = if upwards { "grows" } else { "falls" };
                return write!(formatter, "the likelihood keeps growing as `{term}` {way}");
            }
            Self::NearsFirstFailure => "the likelihood keeps growing as `location` nears the first failure",
            Self::NearsPerfectRepair(_) => "one run has no length, and the likelihood keeps growing as `q` nears 0",
            Self::Uninformative(term) => return write!(formatter, "the data say nothing about `{term}`"),
            Self::NotIdentifiable => "they do not tell its parameters apart",
            Self::DegenerateMixture => {
                "the mixture is degenerate: a population is empty, undetermined, or a chance cluster of a few failures"
            }
            Self::FewerPopulations => "the mixture is degenerate: fewer populations explain them about as well",
            Self::AllAlike => "they are all alike",
            Self::NoSuchMoments => "it has no member with their mean and spread",
        })
    }
}
