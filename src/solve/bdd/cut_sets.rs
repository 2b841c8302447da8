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
use crate::source::Span;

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

/// A fault tree whose basic events have probabilities, at a time or in the long run.
pub struct QuantifiedTree {
    tree: FaultTree,
    time: Option<f64>,
    /// One for each basic event.
    pub probabilities: Vec<Bounded>,
}

/// The sets have probabilities if [`QuantifiedTree::new`] finds any. Otherwise the shortest come first.
pub fn list_cut_sets(
    subject: &Subject,
    question: &Question,
    has_numbers: bool,
    settings: &Settings,
) -> Attempt<Vec<CutSet>> {
    let Subject::Structure(structure) = subject else { unreachable!("only the cut sets of a structure are listed") };
    let ranked = || {
        let Some(tree) = QuantifiedTree::new(structure, question, settings)? else { return Ok(None) };
        let mut products = FxHashMap::default();
        let probability = |set: &[usize]| {
            let mut factor = |events: Vec<usize>| {
                products.entry(tree.kind_of(&events)).or_insert_with(|| tree.factor(&events, settings)).clone()
            };
            let mut factors = tree.factors(set).into_iter().map(&mut factor).collect::<Attempt<Vec<_>>>()?;
            factors.sort_by(|a, b| a.value.total_cmp(&b.value));
            Ok(factors.into_iter().fold(Bounded::ONE, |product, factor| product * factor).estimate())
        };
        let sets = tree.likeliest(question, |event| tree.probabilities[event].value)?;
        let probabilities = sets.iter().map(|set| &set[..]).map(probability).collect::<Attempt<Vec<_>>>()?;
        Ok(Some(tree.named(sets.into_iter().zip(probabilities))))
    };
    let is_tested =
        structure.blocks.iter().any(|block| block.component().is_some_and(|part| part.test_every.is_some()));
    match has_numbers.then(ranked) {
        Some(Ok(Some(sets))) => return Ok(sets),
        // A mean over the tests may be out of reach, which is no reason to withhold the sets.
        Some(Err(Unsolved::Refused(_))) if question.argument.is_none() && is_tested => {}
        Some(Err(failure)) => return Err(failure),
        Some(Ok(None)) | None => {}
    }
    let tree = FaultTree::new(&prepare::checked(structure)?.outline(), TopEvent::Down, settings)?;
    Ok(named(&tree, best(&tree, question, |_| -1.0)?.into_iter().map(|set| (set, None))))
}

impl QuantifiedTree {
    /// Nothing unless the parts are independent, and either a time is given or the long run is informative.
    pub fn new(structure: &Structure, question: &Question, settings: &Settings) -> Attempt<Option<Self>> {
        let (structure, time) = (prepare::checked(structure)?, question.argument.map(|time| time.0));
        let is_bare =
            structure.blocks.iter().all(|block| !block.is_part() || block.component() == Some(&Default::default()));
        let is_ranked = !(is_bare && structure.causes.is_empty())
            && (time.is_some() || structure.wearing_out().is_none())
            && [prepare::find_obstacle, prepare::find_replacement, prepare::find_tolerance]
                .iter()
                .all(|find| find(&structure).is_none())
            && dynamic_modules::find(&triggers::as_gates(&structure), TopEvent::Down, false).1.is_empty();
        let tree = is_ranked.then(|| FaultTree::new(&structure, TopEvent::Down, settings)).transpose()?;
        let Some(tree) = tree.filter(|tree| time.is_some() || tree.find_phase_locked().is_none()) else {
            return Ok(None);
        };
        let (finer, mut of_models) = (Quantification::new(&tree, settings).finer, vec![None; tree.models.len()]);
        let mut probabilities = Vec::new();
        for (event, model) in tree.events.iter().map(|event| event.model).enumerate() {
            let probability = match (of_models[model], time) {
                (Some(known), _) => known,
                (_, Some(time)) => tree.models[model].at(&[time], false, &finer)?[0].probabilities.down,
                _ if tree.models[model].period().is_some() => mean_product(&tree, &[event], &finer)?,
                _ => tree.models[model].in_the_long_run(false, &finer)?.probabilities.down,
            };
            probabilities.push(*of_models[model].insert(probability));
        }
        Ok(Some(Self { tree, time, probabilities }))
    }

    pub fn name(&self, event: usize) -> &str {
        origin(&self.tree, event).2
    }

    /// The sets to list, by some probabilities of the events.
    pub fn likeliest(&self, question: &Question, probability: impl Fn(usize) -> f64) -> Attempt<Vec<Vec<usize>>> {
        best(&self.tree, question, |event| probability(event).ln().max(MIN_LOG_PROBABILITY) - ORDER_PENALTY)
    }

    /// Splits a set into independent factors. The events that are averaged over their tests make one.
    pub fn factors(&self, set: &[usize]) -> Vec<Vec<usize>> {
        let is_averaged =
            |&event: &usize| self.time.is_none() && self.tree.models[self.tree.events[event].model].period().is_some();
        let (tested, others): (Vec<usize>, Vec<usize>) = set.iter().copied().partition(is_averaged);
        others.into_iter().map(|event| vec![event]).chain((!tested.is_empty()).then_some(tested)).collect()
    }

    /// The probability of one of the [`Self::factors`].
    pub fn factor(&self, events: &[usize], settings: &Settings) -> Attempt<Bounded> {
        match *events {
            [only] => Ok(self.probabilities[only]),
            _ => mean_product(&self.tree, events, settings),
        }
    }

    /// Factors of one kind have the same probability.
    fn kind_of(&self, events: &[usize]) -> Vec<usize> {
        let mut models: Vec<usize> = events.iter().map(|&event| self.tree.events[event].model).collect();
        models.sort_unstable();
        models
    }

    /// The likeliest first.
    pub fn named(&self, sets: impl Iterator<Item = (Vec<usize>, Estimate)>) -> Vec<CutSet> {
        named(&self.tree, sets.map(|(set, probability)| (set, Some(probability))))
    }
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

fn best(tree: &FaultTree, question: &Question, score: impl Fn(usize) -> f64) -> Attempt<Vec<Vec<usize>>> {
    let MeasureKind::CutSets(order) = question.measure else { unreachable!("only cut sets are listed") };
    Ok(CutSetZdd::new(&tree.gates, tree.root, order, tree.max_nodes)?.best(MAX_LISTED, score))
}

/// The name of an event, after what puts it in the order of the declarations.
fn origin(tree: &FaultTree, event: usize) -> (Span, usize, &str) {
    let Structure { blocks, causes } = &tree.structure;
    match tree.events[event].origin {
        EventOrigin::Part(block) | EventOrigin::DynamicModule(block) => {
            (blocks[block].span, event, &blocks[block].name)
        }
        EventOrigin::Cause(cause) => (causes[cause].span, event, &causes[cause].name),
    }
}

fn named(tree: &FaultTree, sets: impl Iterator<Item = (Vec<usize>, Option<Estimate>)>) -> Vec<CutSet> {
    let described = |(events, probability): (Vec<usize>, _)| {
        let mut names: Vec<_> = events.into_iter().map(|event| origin(tree, event)).collect();
        names.sort();
        (probability, names)
    };
    let mut sets: Vec<_> = sets.map(described).collect();
    let rank = |probability: &Option<Estimate>| probability.map_or(0.0, |own| -own.value());
    sets.sort_by(|(p, a), (q, b)| rank(p).total_cmp(&rank(q)).then(a.len().cmp(&b.len())).then(a.cmp(b)));
    let cut_set = |(probability, names): (_, Vec<(_, _, &str)>)| CutSet {
        parts: names.into_iter().map(|(.., name)| name.to_owned()).collect(),
        probability,
    };
    sets.into_iter().map(cut_set).collect()
}
