//! The logic of a structure alone, for chances that come from elsewhere.

use super::bounded::Chance;
use super::dependence::View;
use super::diagram::Diagram;
use super::plan::{Origin, Plan};
use crate::solve::system::Structure;
use crate::solve::{Settings, Solved};

pub struct Sensitivity {
    diagram: Diagram,
    events: Vec<Origin>,
}

impl Sensitivity {
    pub fn new(structure: &Structure, settings: &Settings) -> Solved<Self> {
        let plan = Plan::new(&structure.outline(), View::State, settings)?;
        let events = plan.events.iter().map(|event| event.origin).collect();
        Ok(Self { diagram: Diagram::new(&plan.gates, plan.root, plan.max_nodes)?, events })
    }

    pub fn size(&self) -> usize {
        self.diagram.size().1
    }

    /// The chance of being down if all blocks and common causes were independent, and its slope in each of them.
    pub fn at(&self, blocks: &[f64], causes: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
        let evaluation = self.diagram.evaluate(|event| {
            Chance::given(match self.events[event] {
                Origin::Part(block) | Origin::Island(block) => blocks[block],
                Origin::Cause(cause) => causes[cause],
            })
        });
        let (mut by_block, mut by_cause) = (vec![0.0; blocks.len()], vec![0.0; causes.len()]);
        for (origin, slope) in self.events.iter().zip(evaluation.slopes(self.events.len(), 0.1)) {
            match *origin {
                Origin::Part(block) | Origin::Island(block) => by_block[block] = slope.value,
                Origin::Cause(cause) => by_cause[cause] = slope.value,
            }
        }
        (evaluation.chance().down.value, by_block, by_cause)
    }
}
