//! What identifies a bound model, and the inexact inputs that went into it.

use super::requests::SubjectId;
use crate::evaluate::evaluation::Provenance;
use crate::ir::structure::Measured;
use crate::ir::{self, ExprId, Id, Model};
use crate::numeric::Estimate;
use crate::solve::Real;

/// A model without the question that is put to it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum SubjectKey {
    Distribution(Id<ir::Distribution>),
    Structure(Id<Measured>),
    Processes(Vec<Id<ir::Process>>, Vec<(Id<ir::Variable>, i64)>),
}

impl SubjectKey {
    pub fn uncertainty(&self, model: &Model) -> ir::Uncertainty {
        match self {
            Self::Distribution(id) => model.distributions[*id].uses.uncertainty,
            Self::Structure(id) => model.structures[*id].uncertainty,
            Self::Processes(ids, _) => ids
                .iter()
                .fold(ir::Uncertainty::default(), |uncertainty, &id| uncertainty.and(model.processes[id].uncertainty)),
        }
    }

    pub fn of(subject: &ir::Subject) -> Self {
        match subject {
            ir::Subject::Distribution(id) => Self::Distribution(*id),
            ir::Subject::Structure(id)
            | ir::Subject::StateOfParts { structure: id, .. }
            | ir::Subject::Costs { structure: id, .. } => Self::Structure(*id),
            ir::Subject::Processes { processes, from, .. } => Self::Processes(processes.clone(), from.clone()),
        }
    }
}

#[derive(Clone)]
pub struct BoundSubject {
    pub id: SubjectId,
    pub inputs: Vec<Input>,
}

/// A value that goes into a model and is not exact: nearly always another measure.
#[derive(Clone, Copy)]
pub struct Input {
    pub id: ExprId,
    pub value: Estimate,
    pub provenance: Provenance,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Perturbation {
    pub input: ExprId,
    pub by: Real,
}
