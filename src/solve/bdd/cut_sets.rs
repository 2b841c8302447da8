//! Lists the most probable minimal cut sets by name.

use super::bounded::Bounded;
use super::decision_diagram::CutSetZdd;
use super::dynamic_modules::{self, TopEvent};
use super::fault_tree::{EventOrigin, FaultTree};
use super::quantification::Quantification;
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::solve::system::{Structure, prepare};
use crate::solve::{Attempt, Question, Settings, Subject};

/// No more sets are listed, although all are counted.
const MAX_LISTED: usize = 1000;
/// Stands for the logarithm of zero. It is below that of any float, and keeps sums of scores finite.
const MIN_LOG_PROBABILITY: f64 = -1e4;
/// This small charge for each event puts the shorter of two equally probable sets first.
const ORDER_PENALTY: f64 = 1e-11;

pub struct CutSet {
    pub parts: Vec<String>,
    pub probability: Option<Estimate>,
}

/// The sets have probabilities if their parts are independent, and either a time is given or the long run is
/// informative. Otherwise the shortest come first.
pub fn list_cut_sets(
    subject: &Subject,
    question: &Question,
    has_numbers: bool,
    settings: &Settings,
) -> Attempt<Vec<CutSet>> {
    let (Subject::Structure(structure), MeasureKind::CutSets(order)) = (subject, question.measure) else {
        unreachable!("only the cut sets of a structure are listed")
    };
    let (structure, time) = (prepare::checked(structure)?, question.argument.map(|time| time.0));
    let is_tested =
        structure.blocks.iter().any(|block| block.component().is_some_and(|part| part.test_every.is_some()));
    let is_ranked = has_numbers
        && (time.is_some() || structure.wearing_out().is_none() && !is_tested)
        && [prepare::find_obstacle, prepare::find_replacement, prepare::find_tolerance]
            .iter()
            .all(|find| find(&structure).is_none())
        && dynamic_modules::find(&structure, TopEvent::Down).1.is_empty();
    let ranked = is_ranked.then(|| FaultTree::new(&structure, TopEvent::Down, settings)).transpose()?;
    let ranked = ranked.filter(|tree| time.is_some() || tree.find_phase_locked().is_none());
    let is_ranked = ranked.is_some();
    let tree = ranked.map_or_else(|| FaultTree::new(&structure.outline(), TopEvent::Down, settings), Ok)?;
    let event_values = Quantification::new(&tree, settings).event_values(time, false)?;
    let probability = |event: usize| event_values[tree.events[event].model].probabilities.down;
    let score = |event: usize| {
        if is_ranked { probability(event).value.ln().max(MIN_LOG_PROBABILITY) - ORDER_PENALTY } else { -1.0 }
    };
    let Structure { blocks, causes } = &tree.structure;
    let name = |event: usize| match tree.events[event].origin {
        EventOrigin::Part(block) | EventOrigin::DynamicModule(block) => {
            (blocks[block].span, event, &blocks[block].name)
        }
        EventOrigin::Cause(cause) => (causes[cause].span, event, &causes[cause].name),
    };
    let described = |events: Vec<usize>| {
        let mut names: Vec<_> = events.iter().map(|&event| name(event)).collect();
        let mut factors: Vec<Bounded> = events.into_iter().map(probability).collect();
        names.sort();
        factors.sort_by(|a, b| a.value.total_cmp(&b.value));
        (factors.into_iter().fold(Bounded::ONE, |product, factor| product * factor), names)
    };
    let zdd = CutSetZdd::new(&tree.gates, tree.root, order, tree.max_nodes)?;
    let mut sets: Vec<_> = zdd.best(MAX_LISTED, score).into_iter().map(described).collect();
    let rank = |probability: &Bounded| if is_ranked { -probability.value } else { 0.0 };
    sets.sort_by(|(p, a), (q, b)| rank(p).total_cmp(&rank(q)).then(a.len().cmp(&b.len())).then(a.cmp(b)));
    let named = |(probability, names): (Bounded, Vec<(_, _, &String)>)| CutSet {
        parts: names.into_iter().map(|(.., name)| name.clone()).collect(),
        probability: is_ranked.then(|| probability.estimate()),
    };
    Ok(sets.into_iter().map(named).collect())
}
