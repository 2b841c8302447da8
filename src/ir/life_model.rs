//! What a fit adds to one family of lives: several populations, a share that never fails, or factors that stretch time.
//! Also the place that each parameter of such a model has in a list of values.

use std::fmt;
use std::ops::Range;

use ordered_float::OrderedFloat;

use super::fit::{LifeFamily, Parameter};

/// The length of a list of values. It is fixed, so that the many small fits of a bootstrap allocate nothing for them.
pub const PLACES: usize = 16;
/// The parameters of a family come first, in their order. Then come `q`, the slopes, the parameters of any further
/// populations, and the shares.
pub const Q: usize = 3;
const FIRST_SLOPE: usize = Q + 1;
/// A family that can be mixed has at most this many parameters.
const PER_POPULATION: usize = 2;
pub const MAX_POPULATIONS: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LifeModel {
    pub populations: usize,
    pub is_limited: bool,
    pub factors: Vec<Factor>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Factor {
    /// As it is written.
    pub name: String,
    /// Over the observations. The parameters of the family are those at the mean of each factor, where they are least
    /// correlated with the slopes.
    pub mean: OrderedFloat<f64>,
    pub sd: OrderedFloat<f64>,
    /// For each group of rows, its value less the mean.
    pub deviations: std::sync::Arc<[OrderedFloat<f64>]>,
}

/// A parameter, with the number of its population or factor, or with 0 if it has just one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Term {
    pub parameter: Parameter,
    pub index: usize,
}

impl From<Parameter> for Term {
    fn from(parameter: Parameter) -> Self {
        Self { parameter, index: 0 }
    }
}

impl fmt::Display for Term {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.parameter.name())?;
        if self.index > 0 { write!(formatter, "[{}]", self.index) } else { Ok(()) }
    }
}

/// One family and nothing more.
pub static PLAIN: LifeModel = LifeModel { populations: 1, is_limited: false, factors: Vec::new() };

impl LifeModel {
    #[inline]
    pub fn is_plain(&self) -> bool {
        !self.is_mixture() && self.factors.is_empty()
    }

    #[inline]
    pub fn is_mixture(&self) -> bool {
        self.populations > 1 || self.is_limited
    }

    pub fn slopes(&self) -> Range<usize> {
        FIRST_SLOPE..FIRST_SLOPE + self.factors.len()
    }

    /// The place of the first parameter of a population, which counts from 0.
    pub fn first_of(&self, population: usize) -> usize {
        population.checked_sub(1).map_or(0, |further| self.slopes().end + PER_POPULATION * further)
    }

    /// The last of several populations has the share that the others leave.
    pub fn shares(&self) -> Range<usize> {
        let first = self.first_of(self.populations);
        first..first + self.populations - 1 + usize::from(self.is_limited)
    }

    /// The terms of a parameter, in order.
    pub fn terms_of(&self, parameter: Parameter) -> Vec<Term> {
        let indices = match parameter {
            Parameter::Slope => 1..=self.factors.len(),
            Parameter::Share if !self.is_limited => 1..=self.populations - 1,
            _ if self.populations > 1 => 1..=self.populations,
            _ => 0..=0,
        };
        indices.map(|index| Term { parameter, index }).collect()
    }

    /// Every term that has a value of its own, in the order of a report.
    pub fn terms(&self, family: LifeFamily, has_q: bool) -> Vec<Term> {
        let further = has_q.then_some(Parameter::Q).into_iter().chain([Parameter::Share, Parameter::Slope]);
        let mut terms: Vec<Term> =
            family.parameters().iter().copied().chain(further).flat_map(|own| self.terms_of(own)).collect();
        terms.sort_by_key(|term| if term.parameter == Parameter::Slope { usize::MAX } else { term.index });
        terms
    }

    pub fn place_of(&self, family: LifeFamily, Term { parameter, index }: Term) -> Option<usize> {
        let nth = index.saturating_sub(1);
        match parameter {
            Parameter::Q => Some(Q),
            Parameter::Slope => self.slopes().nth(nth),
            Parameter::Share => self.shares().nth(nth),
            _ => Some(self.first_of(nth) + family.parameters().iter().position(|&own| own == parameter)?),
        }
    }

    /// `None` for a place that this family does not use.
    pub fn term_at(&self, family: LifeFamily, place: usize) -> Option<Term> {
        let numbered = |parameter: Parameter, nth: usize| Term {
            parameter,
            index: if self.populations > 1 { nth + 1 } else { 0 },
        };
        let of_population = |population: usize| {
            Some(numbered(*family.parameters().get(place - self.first_of(population))?, population))
        };
        match place {
            ..Q => of_population(0),
            Q => Some(Parameter::Q.into()),
            _ if self.slopes().contains(&place) => {
                Some(Term { parameter: Parameter::Slope, index: place - FIRST_SLOPE + 1 })
            }
            _ if place < self.shares().start => of_population(1 + (place - self.slopes().end) / PER_POPULATION),
            _ => self.shares().contains(&place).then(|| numbered(Parameter::Share, place - self.shares().start)),
        }
    }
}
