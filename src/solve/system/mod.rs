//! Systems and gates with numbers in place of their parameters, and what their parts do.
//!
//! `rules` states once what components, crews, spares, shocks and gates do. `chain` enumerates the branches of those
//! rules to build a process, and the simulator samples them.

pub mod chain;
mod compiled_process;
mod model;
pub mod prepare;
pub mod processes;
mod proof_tests;
pub mod readings;
pub mod renewal_cycle;
pub mod rules;
mod shares;
mod state;
pub mod symmetry;
pub mod triggers;

pub use compiled_process::CompiledProcess;
pub use model::{ClockKind, CompiledBlock, CompiledModel, Leaf, Part, Timer};
pub use prepare::checked;
pub use processes::follows_calendar;
pub use proof_tests::ProofTests;
pub use state::{Health, Role, SystemState};

use serde::{Deserialize, Serialize};

use self::processes::stays_down;
use super::{BoundDistribution, Process, Real};
use crate::ir;
use crate::source::Span;

pub type Structure = ir::structure::Structure<Number, BoundDistribution, Process>;
pub type Block = ir::structure::Block<Number, BoundDistribution, Process>;
pub type BlockKind = ir::structure::BlockKind<Number, BoundDistribution, Process>;
pub type Component = ir::structure::Component<Number, BoundDistribution>;
pub type Group = ir::structure::Group<Number, BoundDistribution>;
pub type Logic = ir::structure::Logic<Number>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Number {
    pub value: Real,
    pub span: Span,
}

pub fn value_or(setting: &Option<Number>, default: f64) -> f64 {
    setting.map_or(default, |number| number.value.0)
}

impl Group {
    /// Whether it is a `standby` whose spares may fail to start.
    pub fn has_fallible_switch(&self) -> bool {
        matches!(&self.logic, Logic::Standby { switch, .. } if value_or(switch, 1.0) < 1.0)
    }
}

/// Whether a part may come up again after it has been down.
pub fn recovers(block: &Block) -> bool {
    match &block.kind {
        BlockKind::Component(part) => part.repair.is_some() || part.has_planned_outages(),
        BlockKind::Process(process) => !stays_down(process),
        _ => false,
    }
}
