//! The figures that a diagram shows on the parts of a system.
//!
//! Each is the unavailability of the part by itself. The parts are ranked by their criticality importance, as if they
//! were independent. The figures only illustrate, so one that would take long is left out.

use rustc_hash::FxHashMap;

use crate::evaluate::{Session, with_subject};
use crate::ir::{self, ExprId, MeasureKind, Model, Sweep};
use crate::numeric::Estimate;
use crate::solve::bdd::{self, StructureFunction};
use crate::solve::system::Structure;
use crate::solve::{Question, Real, Settings, Subject};

/// The figures show three digits.
const TOLERANCE: f64 = 1e-4;
/// The budgets keep the figures of one diagram to about a second.
const MAX_MINUTES: f64 = 0.001;
const MAX_NODES: usize = 200_000;
const MAX_STATES: usize = 2000;
const MAX_COSTLY_PARTS: usize = 60;

pub struct PartFigures {
    /// Nothing for the long run, and where nothing changes with time.
    pub time: Option<f64>,
    pub is_timeless: bool,
    pub by_name: FxHashMap<String, PartFigure>,
}

#[derive(Clone, Copy)]
pub struct PartFigure {
    pub unavailability: Estimate,
    /// Its criticality over the greatest, if all parts have a figure.
    pub rank: Option<f64>,
}

/// The measures of structures in the reports and expectations, by the name of the root. Those whose model is uncertain, or
/// is changed by a sweep, are left out.
pub fn measures_by_name(model: &Model) -> FxHashMap<&str, Vec<ExprId>> {
    fn declared<T>(sweep: &Sweep<T>) -> Option<&T> {
        sweep.rows.last().filter(|_| !sweep.varies_model).map(|row| &row.value)
    }
    let contents = model.reports.iter().filter_map(|report| declared(&report.sweep));
    let reported = contents.filter_map(|content| Some(content.known_rows().next()?.1[0]));
    let expected = model.expectations.iter().filter_map(|expectation| Some(declared(&expectation.sweep)?.holds));
    let mut found = FxHashMap::<_, Vec<_>>::default();
    for (id, measure) in reported.chain(expected).flat_map(|root| model.measures_in(root)) {
        if let ir::Subject::Structure(structure) = measure.subject
            && !matches!(measure.kind, MeasureKind::CutSets(_))
            && !model.uses(id).uncertainty.is_drawn()
        {
            let structure = &model.structures[structure].structure;
            found.entry(&*structure.blocks[structure.root()].name).or_default().push(id);
        }
    }
    found
}

/// In the long run, or if some part is never repaired, at the time of the first of the measures that has one.
pub fn part_figures(session: &Session<'_>, measures: &[ExprId]) -> Option<PartFigures> {
    let settings = Settings {
        tolerance: TOLERANCE,
        max_minutes: MAX_MINUTES,
        max_nodes: MAX_NODES,
        max_states: MAX_STATES,
        ..session.settings.clone()
    };
    let of_subject = |subject: &Subject, question: &Question| match subject {
        Subject::Structure(structure) if structure.wearing_out().is_none() => {
            Some(of_structure(structure, None, &settings))
        }
        Subject::Structure(structure) => Some(of_structure(structure, Some(question.argument?), &settings)),
        _ => None,
    };
    measures
        .iter()
        .find_map(|&id| with_subject(session, id, |subject, question| Ok(of_subject(subject, question))).ok()?)
}

fn of_structure(structure: &Structure, time: Option<Real>, settings: &Settings) -> PartFigures {
    let (question, mut costly) = (Question::new(MeasureKind::Unavailability, None, time), 0);
    let parts = (0..structure.blocks.len()).filter(|&block| structure.blocks[block].is_part());
    let solve = |block: usize| {
        let answer = (costly < MAX_COSTLY_PARTS)
            .then(|| bdd::answer(&structure.only(&[block]).0, &[&question], settings).remove(0).ok())
            .flatten();
        costly += usize::from(answer.is_none_or(|answer| answer.is_costly && time.is_some()));
        (block, answer.map(|answer| answer.value))
    };
    let found: Vec<(usize, Option<Estimate>)> = parts.map(solve).collect();
    let mut probabilities = vec![0.0; structure.blocks.len()];
    found.iter().for_each(|&(block, value)| probabilities[block] = value.map_or(0.0, Estimate::value));
    let logic =
        found.iter().all(|own| own.1.is_some()).then(|| StructureFunction::new(structure, settings).ok()).flatten();
    let birnbaum = logic.map(|logic| logic.at(&probabilities, &vec![0.0; structure.causes.len()]).1);
    let criticality = |block: usize| Some(birnbaum.as_ref()?[block] * probabilities[block]);
    let greatest = found.iter().filter_map(|&(block, _)| criticality(block)).fold(f64::MIN_POSITIVE, f64::max);
    let figure = |&(block, value): &(usize, Option<Estimate>)| {
        let figure = PartFigure { unavailability: value?, rank: criticality(block).map(|own| own / greatest) };
        Some((structure.blocks[block].name.clone(), figure))
    };
    PartFigures {
        time: time.map(|time| time.0),
        is_timeless: structure.is_timeless(),
        by_name: found.iter().filter_map(figure).collect(),
    }
}
