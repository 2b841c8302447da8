//! Importance measures: Birnbaum, criticality, risk achievement and reduction worth, and Fussell-Vesely.
//!
//! A part that is one basic event needs only the BDD's partial derivative, or its mean over the period of the tests.
//! For any other, the structure is solved again with the part failed and with it perfect.

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::bounded::{Bounded, Probabilities};
use super::decision_diagram::Bdd;
use super::dynamic_modules::{TopEvent, modules_of_blocks};
use super::fault_tree::{BasicEvent, EventOrigin, FaultTree};
use super::periodic;
use super::quantification::Quantification;
use crate::ir::Importance;
use crate::numeric::Estimate;
use crate::solve::formula::Point;
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::system::processes::may_keep_time;
use crate::solve::system::{Block, BlockKind, Group, Logic, Structure, prepare};
use crate::solve::{Attempt, BoundRule, Settings, Solved};
use crate::source::Diagnostic;

/// A conditional unavailability below this share of the baseline has lost a digit to cancellation, so it is recomputed.
const MIN_SHARE_AFTER_SUBTRACTION: f64 = 0.1;
/// A mean over a period may take this share of the tolerance, which leaves the rest for the baseline that divides it.
const MEAN_TOLERANCE_SHARE: f64 = 0.5;
/// Forced solutions are subtracted from each other, so they get this share of the tolerance, down to near rounding.
const FORCED_TOLERANCE_SHARE: f64 = 1e-3;
const MIN_FORCED_TOLERANCE: f64 = 1e-12;
/// Where simulation can take over, the states of a chain times the parts that are forced may come to this, which is
/// about a second's work.
const MAX_STATES_OF_FORCED_PARTS: usize = 60_000;
/// A chain of this size is quicker than any simulation.
const MIN_STATES: usize = 500;
/// Forcing a part solves every basic event again. Beyond this many in all, it is quicker to go module by module.
const MAX_EVENTS_OF_VARIANTS: usize = 20_000;
/// A zero with a smaller error is exact. With a larger one, the solver has merely failed to resolve the value.
const NEGLIGIBLE_ERROR: f64 = 1e-100;

/// The unavailability of the system conditional on one part, from which all its importance measures follow.
#[derive(Clone, Copy)]
pub struct ConditionalUnavailability {
    /// The difference times the part's own unavailability. In the long run it is the mean of that product over time.
    contribution: Estimate,
    if_failed: Estimate,
    if_perfect: Estimate,
    difference: Estimate,
    /// The baseline less `if_perfect`, where that is known without a subtraction.
    reduction: Option<Estimate>,
}

fn unavailability(tree: &FaultTree, time: Option<f64>, settings: &Settings) -> Attempt<Estimate> {
    let mut analysis = Quantification::new(tree, settings);
    match time {
        Some(time) => Ok(analysis.curve(Curve::Mean(Quantity::Down), &[time])?[0]),
        None => analysis.long_run(Quantity::Down),
    }
}

/// The settings for values that are subtracted from each other.
pub fn for_differences(settings: &Settings) -> Settings {
    Settings { tolerance: (FORCED_TOLERANCE_SHARE * settings.tolerance).max(MIN_FORCED_TOLERANCE), ..settings.clone() }
}

/// The settings for a structure of which so many parts are forced, if simulation takes over from large chains.
pub fn for_forcing(parts: usize, settings: &Settings) -> Settings {
    let max_states = MAX_STATES_OF_FORCED_PARTS.checked_div(parts).map_or(usize::MAX, |states| states.max(MIN_STATES));
    Settings { max_states: max_states.min(settings.max_states), ..settings.clone() }
}

/// The unavailability at a time or in the long run, and the effect on it of each of some parts.
pub fn effects(
    structure: &Structure,
    tree: &FaultTree,
    mut parts: Vec<usize>,
    time: Option<f64>,
    settings: &Settings,
) -> Attempt<(Estimate, FxHashMap<usize, Attempt<ConditionalUnavailability>>)> {
    let (baseline, mut effects) = (unavailability(tree, time, settings)?, FxHashMap::default());
    parts.sort_unstable();
    parts.dedup();
    // Dynamic modules and triggers renumber the blocks.
    if tree.structure.blocks.len() == structure.blocks.len() && !structure.has_triggers() {
        let struck: FxHashSet<usize> =
            structure.causes.iter().flat_map(|cause| cause.members.iter().copied()).collect();
        let part_of = |(index, event): (usize, &BasicEvent)| match event.origin {
            EventOrigin::Part(part) if parts.binary_search(&part).is_ok() && !struck.contains(&part) => {
                Some((index, part))
            }
            _ => None,
        };
        let basic: Vec<(usize, usize)> = tree.events.iter().enumerate().filter_map(part_of).collect();
        let analysis = Quantification::new(tree, settings);
        if time.is_some() || !tree.is_periodic() {
            let (bdd, event_values) = (tree.bdd()?, analysis.event_values(time, false)?);
            let probabilities = |event: usize| event_values[tree.events[event].model].probabilities;
            let birnbaum = bdd.evaluate(probabilities).birnbaum(tree.events.len(), settings.tolerance);
            let events: Vec<_> = (0..birnbaum.len()).map(probabilities).zip(birnbaum).collect();
            effects
                .extend(basic.iter().map(|&(event, part)| (part, Ok(of_basic_event(bdd, &events, event, baseline)))));
        } else if !basic.is_empty()
            && let Some(means) = periodic::mean_importances(&analysis)?
        {
            let effect =
                |&(event, part): &(usize, usize)| Some((part, Ok(of_means(means[event], baseline, settings)?)));
            effects.extend(basic.iter().filter_map(effect));
        }
    }
    parts.retain(|part| !effects.contains_key(part));
    if settings.has_fallback && !tree.is_periodic() && parts.len() * tree.models.len() > MAX_EVENTS_OF_VARIANTS {
        return Err(Diagnostic::unlocated_limit("too many parts would have to be forced").into_refusal());
    }
    let (finer, top_event) =
        (for_differences(settings), if time.is_some() { TopEvent::Down } else { TopEvent::DownInLongRun });
    let by_forcing = |part: usize| {
        let variants = ConditionalUnavailability::variants(structure, part, part, time.is_none());
        let solve = |variant: &Structure| unavailability(&FaultTree::new(variant, top_event, &finer)?, time, &finer);
        Ok(ConditionalUnavailability::of_variants(&variants.iter().map(solve).collect::<Attempt<Vec<_>>>()?))
    };
    effects.extend(parts.into_par_iter().with_max_len(1).map(|part| (part, by_forcing(part))).collect::<Vec<_>>());
    Ok((baseline, effects))
}

impl ConditionalUnavailability {
    /// The structures whose unavailabilities give the effect of a part: with it failed, with it perfect, and one or two
    /// that bring in its own unavailability. The part `forced` is the same or one whose forcing has the same effect.
    pub fn variants(structure: &Structure, part: usize, forced: usize, is_long_run: bool) -> Vec<Structure> {
        let failed = prepare::forced(structure, forced, true);
        let perfect = if is_long_run {
            prepare::perfect_in_long_run(structure, forced)
        } else {
            prepare::forced(structure, forced, false)
        };
        let watched = watching_in_module(structure, part);
        if is_long_run && [&watched, &failed].iter().all(|structure| structure.blocks.iter().any(may_be_periodic)) {
            // Periodic curves are correlated. Their mean product is the unavailability of both as independent copies.
            let with_perfect = prepare::both_down(&watched, &perfect);
            let is_in_series = prepare::stages(structure).contains(&part);
            let with_failed = if is_in_series { watched } else { prepare::both_down(&watched, &failed) };
            return vec![failed, perfect, with_failed, with_perfect];
        }
        vec![failed, perfect, watched]
    }

    /// From the unavailabilities of the [`Self::variants`].
    pub fn of_variants(values: &[Estimate]) -> Self {
        let (if_failed, if_perfect, difference) = (values[0], values[1], values[0] - values[1]);
        let contribution = values.get(3).map_or(difference * values[2], |&with_perfect| values[2] - with_perfect);
        Self { contribution, if_failed, if_perfect, difference, reduction: None }
    }

    /// The chain rule: the effect of a part on the whole, from its effect on its module and that of the module.
    pub fn through(self, module: Self) -> Self {
        let whole = |down: Estimate| module.if_perfect + module.difference * down;
        Self {
            contribution: module.difference * self.contribution,
            if_failed: if self.if_failed == Estimate::ONE { module.if_failed } else { whole(self.if_failed) },
            if_perfect: whole(self.if_perfect),
            difference: module.difference * self.difference,
            reduction: None,
        }
    }

    pub fn importance(self, kind: Importance, baseline: Estimate) -> Solved<Estimate> {
        use Importance::*;
        if matches!(kind, Criticality | RiskAchievement | RiskReduction | FussellVesely) && baseline.value() == 0.0 {
            let diagnostic =
                if baseline.error() < NEGLIGIBLE_ERROR { Diagnostic::unlocated } else { Diagnostic::unlocated_limit };
            return Err(diagnostic("this importance is a share of the unavailability, which is zero here"));
        }
        let reduction = self.reduction.unwrap_or(baseline - self.if_perfect);
        Ok(match kind {
            Birnbaum => self.difference,
            Criticality => self.contribution / baseline,
            RiskAchievement => self.if_failed / baseline,
            RiskReduction => baseline / self.if_perfect,
            FussellVesely => reduction / baseline,
            Contribution => self.contribution,
            IfFailed => self.if_failed,
            IfPerfect => self.if_perfect,
            Reduction => reduction,
        })
    }
}

/// The structure that is down while a part is, with only the dynamic module that bears on the part.
fn watching_in_module(structure: &Structure, part: usize) -> Structure {
    let owners = modules_of_blocks(structure);
    let inside = || (0..owners.len()).filter(|&block| owners[block] == owners[part]);
    if owners[part].is_none() || owners[structure.root()].is_some() {
        return prepare::watching(structure, part);
    }
    let held: FxHashSet<usize> = inside().flat_map(|block| structure.blocks[block].members()).copied().collect();
    let outputs = Group::new(Logic::Failed(1), inside().filter(|block| !held.contains(block)).collect());
    let mut grown = structure.clone();
    grown.blocks.push(Block {
        name: String::new(),
        span: structure.blocks[part].span,
        kind: BlockKind::Group(outputs),
    });
    let (module, places) = grown.only(&[grown.root()]);
    prepare::watching(&module, places[&part])
}

/// Whether the probability that it is down may go on rising and falling with the calendar for ever.
pub fn may_be_periodic(block: &Block) -> bool {
    match &block.kind {
        BlockKind::Component(part) => {
            let may_never_fail_first = part.replace_at.zip(part.replace_duration.as_ref()).is_some_and(|(age, _)| {
                let life = part.life.as_ref().and_then(|life| life.at(&Point::ANYWHERE).ok());
                life.is_none_or(|life| {
                    life.has_atoms() || life.cumulative_hazard(age.value.0).is_ok_and(|worn| worn == 0.0)
                })
            });
            part.test_every.is_some()
                || part.replace_every.is_some()
                || may_never_fail_first
                || [&part.life, &part.repair].iter().all(|law| law.as_ref().is_some_and(prepare::has_atom))
        }
        BlockKind::Process(process) => {
            may_keep_time(process)
                || process.rules.iter().flat_map(BoundRule::timing_formulas).any(|formula| formula.recurs())
        }
        BlockKind::Constant(_) | BlockKind::Group(_) => false,
    }
}

/// The gates above some modules, whose probabilities are found elsewhere.
pub struct StaticLogic {
    bdd: Bdd,
    /// The module that each basic event stands for.
    modules: Vec<usize>,
    tolerance: f64,
}

impl StaticLogic {
    /// `outputs` has the block of each module.
    pub fn new(structure: &Structure, outputs: &[usize], settings: &Settings) -> Attempt<Self> {
        let mut logic = Structure { causes: Vec::new(), ..structure.outline() };
        outputs.iter().for_each(|&output| logic.blocks[output].kind = BlockKind::Component(Box::default()));
        let (logic, places) = logic.only(&[logic.root()]);
        let module_at: FxHashMap<usize, usize> = outputs.iter().map(|output| places[output]).zip(0..).collect();
        let tree = FaultTree::new(&logic, TopEvent::Down, settings)?;
        let module = |origin| {
            if let EventOrigin::Part(block) = origin { module_at[&block] } else { unreachable!("there are only parts") }
        };
        Ok(Self {
            modules: tree.events.iter().map(|event| module(event.origin)).collect(),
            bdd: Bdd::new(&tree.gates, tree.root, tree.max_nodes)?,
            tolerance: settings.tolerance,
        })
    }

    /// The probability of being down, and the effect of each module on it.
    pub fn evaluate(&self, down: &[Estimate]) -> (Estimate, Vec<ConditionalUnavailability>) {
        let of_event = |event: usize| {
            let down = down[self.modules[event]];
            Probabilities { down: down.into(), up: (Estimate::ONE - down).into() }
        };
        let evaluation = self.bdd.evaluate(of_event);
        let (whole, birnbaum) = (evaluation.probabilities(), evaluation.birnbaum(self.modules.len(), self.tolerance));
        let baseline =
            if whole.down.value <= 0.5 { whole.down.estimate() } else { Estimate::ONE - whole.up.estimate() };
        let events: Vec<_> = (0..birnbaum.len()).map(of_event).zip(birnbaum).collect();
        let mut effects: Vec<_> = self
            .modules
            .iter()
            .enumerate()
            .map(|(event, &module)| (module, of_basic_event(&self.bdd, &events, event, baseline)))
            .collect();
        effects.sort_by_key(|&(module, _)| module);
        (baseline, effects.into_iter().map(|(_, effect)| effect).collect())
    }
}

/// From the means over a period of a basic event's Birnbaum importance, and of that times its probability. Nothing if a
/// measure would miss the tolerance, as by cancellation.
fn of_means(
    [difference, contribution]: [Estimate; 2],
    baseline: Estimate,
    settings: &Settings,
) -> Option<ConditionalUnavailability> {
    let if_perfect = baseline - contribution;
    let if_failed = if_perfect + difference;
    let is_precise = |own: &Estimate| own.meets(MEAN_TOLERANCE_SHARE * settings.tolerance);
    [difference, contribution, if_perfect, if_failed].iter().all(is_precise).then_some(ConditionalUnavailability {
        contribution,
        if_failed,
        if_perfect,
        difference,
        reduction: Some(contribution),
    })
}

/// `events` has the probabilities and the Birnbaum importance of each.
fn of_basic_event(
    bdd: &Bdd,
    events: &[(Probabilities, Bounded)],
    event: usize,
    baseline: Estimate,
) -> ConditionalUnavailability {
    let (own, derivative) = events[event];
    let conditional_on = |forced: Probabilities, change: Bounded| {
        let by_derivative = baseline + change.estimate();
        if by_derivative.value() >= MIN_SHARE_AFTER_SUBTRACTION * baseline.value() {
            return by_derivative;
        }
        bdd.evaluate(|other| if other == event { forced } else { events[other].0 }).probabilities().down.estimate()
    };
    ConditionalUnavailability {
        contribution: (own.down * derivative).estimate(),
        if_failed: conditional_on(Probabilities::DOWN, own.up * derivative),
        if_perfect: conditional_on(Probabilities::UP, Bounded::ZERO - own.down * derivative),
        difference: derivative.estimate(),
        reduction: Some((own.down * derivative).estimate()),
    }
}
