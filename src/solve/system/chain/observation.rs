//! What a measure may read in the states of a chain, beyond whether its outputs are down.

use super::Module;
use super::state::ChainState;
use crate::ir::Reading;
use crate::solve::system::{Health, SystemState, readings};

/// The level of a block that is down. Any other level is a capacity, which may be zero.
pub const DOWN: f64 = -1.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Observation {
    /// The capacity of a block, or [`DOWN`].
    Level(usize),
    /// The same where the capacity does not matter, and is taken as unlimited.
    Status(usize),
    /// Of the process at a block, the variable at a place.
    Variable(usize, usize),
    /// 1 while a part is down by a failure, and else 0. The process is down while it is 1.
    HasFailed(usize),
    /// The same while it is being replaced as planned.
    IsInReplacement(usize),
}

impl Observation {
    pub fn block(self) -> usize {
        use Observation::*;
        let (Level(block) | Status(block) | Variable(block, _) | HasFailed(block) | IsInReplacement(block)) = self;
        block
    }

    pub(super) fn moved(mut self, place_of: impl Fn(usize) -> usize) -> Self {
        use Observation::*;
        let (Level(block) | Status(block) | Variable(block, _) | HasFailed(block) | IsInReplacement(block)) = &mut self;
        *block = place_of(*block);
        self
    }
}

impl Module<'_> {
    /// The classes that are numbered before any state is met, so that the process is up in the class 0 of an indicator.
    pub fn first_classes(&self) -> Vec<Vec<f64>> {
        let is_indicator = matches!(self.observations, [Observation::HasFailed(_) | Observation::IsInReplacement(_)]);
        Vec::from_iter(is_indicator.then(|| vec![0.0]))
    }

    pub fn observe(&self, state: &ChainState, system: &SystemState) -> Vec<f64> {
        let mut slots = Vec::new();
        system.read(self.structure, &mut slots);
        let value = |&observation: &Observation| match observation {
            Observation::Level(block) | Observation::Status(block) if system.is_down(block) => DOWN,
            Observation::Level(block) => slots[readings::slot(Reading::Capacity, block)],
            Observation::Status(_) => f64::INFINITY,
            Observation::Variable(block, place) => self.values_of(block, state)[place],
            Observation::HasFailed(part) => {
                f64::from(!matches!(system.health(part), Health::Working | Health::InTest | Health::InReplacement))
            }
            Observation::IsInReplacement(part) => f64::from(system.health(part) == Health::InReplacement),
        };
        self.observations.iter().map(value).collect()
    }
}
