//! The structure function alone, evaluated with probabilities that the caller supplies.

use super::bounded::Probabilities;
use super::decision_diagram::Bdd;
use super::dynamic_modules::TopEvent;
use super::fault_tree::{EventOrigin, FaultTree};
use crate::solve::system::Structure;
use crate::solve::{Attempt, Settings};

/// The derivatives only steer importance sampling, so one digit is enough.
const DERIVATIVE_TOLERANCE: f64 = 0.1;

pub struct StructureFunction {
    bdd: Bdd,
    events: Vec<EventOrigin>,
}

impl StructureFunction {
    pub fn new(structure: &Structure, settings: &Settings) -> Attempt<Self> {
        let tree = FaultTree::new(&structure.outline(), TopEvent::Down, settings)?;
        let events = tree.events.iter().map(|event| event.origin).collect();
        Ok(Self { bdd: Bdd::new(&tree.gates, tree.root, tree.max_nodes)?, events })
    }

    pub fn size(&self) -> usize {
        self.bdd.size().1
    }

    /// The probability of being down if all blocks and common causes were independent, and its partial derivatives with
    /// respect to the blocks and to the causes.
    pub fn at(&self, blocks: &[f64], causes: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
        let evaluation = self.bdd.evaluate(|event| {
            Probabilities::given(match self.events[event] {
                EventOrigin::Part(block) | EventOrigin::DynamicModule(block) => blocks[block],
                EventOrigin::Cause(cause) => causes[cause],
            })
        });
        let (mut by_block, mut by_cause) = (vec![0.0; blocks.len()], vec![0.0; causes.len()]);
        for (origin, derivative) in self.events.iter().zip(evaluation.birnbaum(self.events.len(), DERIVATIVE_TOLERANCE))
        {
            match *origin {
                EventOrigin::Part(block) | EventOrigin::DynamicModule(block) => by_block[block] = derivative.value,
                EventOrigin::Cause(cause) => by_cause[cause] = derivative.value,
            }
        }
        (evaluation.probabilities().down.value, by_block, by_cause)
    }
}
