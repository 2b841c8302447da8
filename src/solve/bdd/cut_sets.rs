//! Lists the most probable minimal cut sets by name.

use rustc_hash::FxHashMap;

use super::bounded::Bounded;
use super::decision_diagram::CutSetZdd;
use super::dynamic_modules::{self, TopEvent};
use super::fault_tree::{EventOrigin, FaultTree};
use super::quantification::Quantification;
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::solve::measures::{Analysis, Quantity};
use crate::solve::system::{Block, BlockKind, Group, Logic, Structure, prepare, triggers};
use crate::solve::{Attempt, Question, Settings, Subject, Unsolved};

/// No more sets are listed, although all are counted.
pub const MAX_LISTED: usize = 1000;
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
    let is_bare =
        structure.blocks.iter().all(|block| !block.is_part() || block.component() == Some(&Default::default()));
    let is_ranked = has_numbers
        && !(is_bare && structure.causes.is_empty())
        && (time.is_some() || structure.wearing_out().is_none())
        && [prepare::find_obstacle, prepare::find_replacement, prepare::find_tolerance]
            .iter()
            .all(|find| find(&structure).is_none())
        && dynamic_modules::find(&triggers::as_gates(&structure), TopEvent::Down).1.is_empty();
    let ranked = is_ranked.then(|| FaultTree::new(&structure, TopEvent::Down, settings)).transpose()?;
    let ranked = ranked.filter(|tree| time.is_some() || tree.find_phase_locked().is_none());
    if let Some(tree) = ranked {
        match listed(&tree, order, Some(time), settings) {
            // A mean over the tests may be out of reach, which is no reason to withhold the sets.
            Err(Unsolved::Refused(_)) if time.is_none() && tree.is_periodic() => {}
            found => return found,
        }
    }
    listed(&FaultTree::new(&structure.outline(), TopEvent::Down, settings)?, order, None, settings)
}

/// The long-run mean of the product of some tested events. It exceeds the product of their means if they are tested
/// together, and falls short of it if their tests are staggered.
fn mean_product(tree: &FaultTree, events: &[usize], settings: &Settings) -> Attempt<Bounded> {
    let block = |&event: &usize| match tree.events[event].origin {
        EventOrigin::Part(block) => tree.structure.blocks[block].clone(),
        _ => unreachable!("only a part is tested"),
    };
    let mut blocks: Vec<Block> = events.iter().map(block).collect();
    let all = Group::new(Logic::Failed(blocks.len()), (0..blocks.len()).collect());
    blocks.push(Block { name: String::new(), span: blocks[0].span, kind: BlockKind::Group(all) });
    let tree = FaultTree::new(&Structure { blocks, causes: Vec::new() }, TopEvent::Down, settings)?;
    Ok(Quantification::new(&tree, settings).long_run(Quantity::Down)?.into())
}

/// `ranking` has the time of the probabilities, if the sets have any.
fn listed(
    tree: &FaultTree,
    order: Option<usize>,
    ranking: Option<Option<f64>>,
    settings: &Settings,
) -> Attempt<Vec<CutSet>> {
    let (is_ranked, time, finer) = (ranking.is_some(), ranking.flatten(), Quantification::new(tree, settings).finer);
    let is_averaged = |event: usize| time.is_none() && tree.models[tree.events[event].model].period().is_some();
    let mut of_models = vec![None; tree.models.len()];
    for (event, model) in tree.events.iter().map(|event| event.model).enumerate() {
        of_models[model] = Some(match (of_models[model], time) {
            (Some(known), _) => known,
            _ if is_averaged(event) => mean_product(tree, &[event], &finer)?,
            (_, Some(time)) => tree.models[model].at(&[time], false, &finer)?[0].probabilities.down,
            _ => tree.models[model].in_the_long_run(false, &finer)?.probabilities.down,
        });
    }
    let probability = |event: usize| of_models[tree.events[event].model].unwrap_or(Bounded::ZERO);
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
    let mut products = FxHashMap::default();
    let described = |events: Vec<usize>| {
        let mut names: Vec<_> = events.iter().map(|&event| name(event)).collect();
        let (tested, others): (Vec<usize>, Vec<usize>) = events.into_iter().partition(|&event| is_averaged(event));
        let mut factors: Vec<Bounded> = others.into_iter().map(probability).collect();
        let mut models: Vec<usize> = tested.iter().map(|&event| tree.events[event].model).collect();
        models.sort_unstable();
        match tested[..] {
            [] => {}
            [only] => factors.push(probability(only)),
            _ => factors.push(products.entry(models).or_insert_with(|| mean_product(tree, &tested, settings)).clone()?),
        }
        names.sort();
        factors.sort_by(|a, b| a.value.total_cmp(&b.value));
        Ok((factors.into_iter().fold(Bounded::ONE, |product, factor| product * factor), names))
    };
    let zdd = CutSetZdd::new(&tree.gates, tree.root, order, tree.max_nodes)?;
    let mut sets = zdd.best(MAX_LISTED, score).into_iter().map(described).collect::<Attempt<Vec<_>>>()?;
    let rank = |probability: &Bounded| if is_ranked { -probability.value } else { 0.0 };
    sets.sort_by(|(p, a), (q, b)| rank(p).total_cmp(&rank(q)).then(a.len().cmp(&b.len())).then(a.cmp(b)));
    let named = |(probability, names): (Bounded, Vec<(_, _, &String)>)| CutSet {
        parts: names.into_iter().map(|(.., name)| name.clone()).collect(),
        probability: is_ranked.then(|| probability.estimate()),
    };
    Ok(sets.into_iter().map(named).collect())
}
