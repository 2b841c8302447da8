//! Importance measures: Birnbaum, criticality, risk achievement worth and risk reduction worth.
//!
//! A part that is one basic event needs only the BDD's partial derivative. For any other, the structure is solved again
//! with the part failed and with it perfect.

use rustc_hash::FxHashMap;

use super::bounded::{Bounded, Probabilities};
use super::decision_diagram::Bdd;
use super::dynamic_modules::TopEvent;
use super::fault_tree::{EventOrigin, FaultTree};
use super::quantification::Quantification;
use crate::ir::Importance;
use crate::numeric::Estimate;
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::system::processes::may_keep_time;
use crate::solve::system::{Block, BlockKind, Structure, prepare};
use crate::solve::{Attempt, BoundRule, Settings, Solved};
use crate::source::Diagnostic;

/// A conditional unavailability below this share of the baseline has lost a digit to cancellation, so it is recomputed.
const MIN_SHARE_AFTER_SUBTRACTION: f64 = 0.1;
/// It is also recomputed if the change brings a relative error above this, as only that of a sampled event does.
const MAX_INHERITED_ERROR: f64 = 1e-4;
/// Forced solutions are subtracted from each other, so they get this share of the tolerance, down to near rounding.
const FORCED_TOLERANCE_SHARE: f64 = 1e-3;
const MIN_FORCED_TOLERANCE: f64 = 1e-12;
/// A zero with a smaller error is exact. With a larger one, the solver has merely failed to resolve the value.
const NEGLIGIBLE_ERROR: f64 = 1e-100;

/// The importance of all parts at one time, or in the long run.
pub struct Importances<'a> {
    structure: &'a Structure,
    tree: &'a FaultTree,
    time: Option<f64>,
    settings: &'a Settings,
    baseline: Estimate,
    /// The probabilities and the Birnbaum importance of each basic event.
    events: Vec<(Probabilities, Bounded)>,
    /// The parts that are one event each. One pass over the diagram serves them all.
    event_of: FxHashMap<usize, usize>,
    known: FxHashMap<usize, Attempt<ConditionalUnavailability>>,
}

/// The unavailability of the system conditional on one part, from which all its importance measures follow.
#[derive(Clone, Copy)]
pub struct ConditionalUnavailability {
    /// The difference times the part's own unavailability. In the long run it is the mean of that product over time.
    contribution: Estimate,
    if_failed: Estimate,
    if_perfect: Estimate,
    difference: Estimate,
}

fn unavailability(tree: &FaultTree, time: Option<f64>, settings: &Settings) -> Attempt<Estimate> {
    let mut analysis = Quantification::new(tree, settings);
    match time {
        Some(time) => Ok(analysis.curve(Curve::Mean(Quantity::Down), &[time])?[0]),
        None => analysis.long_run(Quantity::Down),
    }
}

impl<'a> Importances<'a> {
    pub fn new(
        structure: &'a Structure,
        tree: &'a FaultTree,
        time: Option<f64>,
        settings: &'a Settings,
    ) -> Attempt<Self> {
        let baseline = unavailability(tree, time, settings)?;
        let (events, event_of, known) = Default::default();
        let mut importances = Self { structure, tree, time, settings, baseline, events, event_of, known };
        // Dynamic modules renumber the blocks, and a mean over a period is not a product of means.
        if tree.structure.blocks.len() == structure.blocks.len() && (time.is_some() || !tree.is_periodic()) {
            let event_values = Quantification::new(tree, settings).event_values(time, false)?;
            let probabilities = |event: usize| event_values[tree.events[event].model].probabilities;
            let birnbaum = tree.bdd()?.evaluate(probabilities).birnbaum(tree.events.len(), settings.tolerance);
            importances.events = (0..birnbaum.len()).map(probabilities).zip(birnbaum).collect();
            for (index, event) in tree.events.iter().enumerate() {
                if let EventOrigin::Part(part) = event.origin {
                    importances.event_of.insert(part, index);
                }
            }
            for struck in structure.causes.iter().flat_map(|cause| &cause.members) {
                importances.event_of.remove(struck);
            }
        }
        Ok(importances)
    }

    pub fn of(&mut self, kind: Importance, part: usize) -> Attempt<Estimate> {
        if !self.known.contains_key(&part) {
            let conditional = match self.event_of.get(&part) {
                Some(&event) => Ok(of_basic_event(self.tree.bdd()?, &self.events, event, self.baseline)),
                None => self.by_forcing(part),
            };
            self.known.insert(part, conditional);
        }
        Ok(self.known[&part].clone()?.importance(kind, self.baseline)?)
    }

    fn by_forcing(&self, part: usize) -> Attempt<ConditionalUnavailability> {
        let finer = Settings {
            tolerance: (FORCED_TOLERANCE_SHARE * self.settings.tolerance).max(MIN_FORCED_TOLERANCE),
            ..self.settings.clone()
        };
        let top_event = if self.time.is_some() { TopEvent::Down } else { TopEvent::DownInLongRun };
        let solve = &mut |structure: &Structure| {
            unavailability(&FaultTree::new(structure, top_event, &finer)?, self.time, &finer)
        };
        ConditionalUnavailability::by_forcing(self.structure, part, self.time.is_none(), solve)
    }
}

impl ConditionalUnavailability {
    /// Solves the structure again with the part failed, and with it perfect.
    pub fn by_forcing<E>(
        structure: &Structure,
        part: usize,
        is_long_run: bool,
        solve: &mut dyn FnMut(&Structure) -> Result<Estimate, E>,
    ) -> Result<Self, E> {
        let [failed, perfect] = [true, false].map(|is_failed| prepare::forced(structure, part, is_failed));
        let (if_failed, if_perfect, watched) = (solve(&failed)?, solve(&perfect)?, prepare::watching(structure, part));
        let contribution = if is_long_run
            && [&watched, &failed].iter().all(|structure| structure.blocks.iter().any(may_be_periodic))
        {
            // Periodic curves are correlated. Their mean product is the unavailability of both as independent copies.
            solve(&prepare::both_down(&watched, &failed))? - solve(&prepare::both_down(&watched, &perfect))?
        } else {
            (if_failed - if_perfect) * solve(&watched)?
        };
        Ok(Self { contribution, if_failed, if_perfect, difference: if_failed - if_perfect })
    }

    /// The chain rule: the effect of a part on the whole, from its effect on its module and that of the module.
    pub fn through(self, module: Self) -> Self {
        let whole = |down: Estimate| module.if_perfect + module.difference * down;
        Self {
            contribution: module.difference * self.contribution,
            if_failed: if self.if_failed == Estimate::ONE { module.if_failed } else { whole(self.if_failed) },
            if_perfect: whole(self.if_perfect),
            difference: module.difference * self.difference,
        }
    }

    pub fn birnbaum(self) -> Estimate {
        self.difference
    }

    pub fn importance(self, kind: Importance, baseline: Estimate) -> Solved<Estimate> {
        if kind != Importance::Birnbaum && baseline.value() == 0.0 {
            let diagnostic =
                if baseline.error() < NEGLIGIBLE_ERROR { Diagnostic::unlocated } else { Diagnostic::unlocated_limit };
            return Err(diagnostic("this importance is a share of the unavailability, which is zero here"));
        }
        Ok(match kind {
            Importance::Birnbaum => self.difference,
            Importance::Criticality => self.contribution / baseline,
            Importance::RiskAchievement => self.if_failed / baseline,
            Importance::RiskReduction => baseline / self.if_perfect,
        })
    }
}

/// Whether the probability that it is down may go on rising and falling with the calendar for ever.
pub fn may_be_periodic(block: &Block) -> bool {
    match &block.kind {
        BlockKind::Component(part) => {
            part.test_every.is_some()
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
    tree: FaultTree,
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
            tree,
            tolerance: settings.tolerance,
        })
    }

    /// The probability of being down, and the effect of each module on it.
    pub fn evaluate(&self, down: &[Estimate]) -> Attempt<(Estimate, Vec<ConditionalUnavailability>)> {
        let of_event = |event: usize| {
            let down = down[self.modules[event]];
            Probabilities { down: down.into(), up: (Estimate::ONE - down).into() }
        };
        let evaluation = self.tree.bdd()?.evaluate(of_event);
        let (whole, birnbaum) = (evaluation.probabilities(), evaluation.birnbaum(self.modules.len(), self.tolerance));
        let baseline =
            if whole.down.value <= 0.5 { whole.down.estimate() } else { Estimate::ONE - whole.up.estimate() };
        let events: Vec<_> = (0..birnbaum.len()).map(of_event).zip(birnbaum).collect();
        let mut effects: Vec<_> = self
            .modules
            .iter()
            .enumerate()
            .map(|(event, &module)| Ok((module, of_basic_event(self.tree.bdd()?, &events, event, baseline))))
            .collect::<Attempt<_>>()?;
        effects.sort_by_key(|&(module, _)| module);
        Ok((baseline, effects.into_iter().map(|(_, effect)| effect).collect()))
    }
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
        // The error of a sampled event does not cancel in the subtraction, though the event drops out.
        let is_precise = change.error <= MAX_INHERITED_ERROR * by_derivative.value();
        if is_precise && by_derivative.value() >= MIN_SHARE_AFTER_SUBTRACTION * baseline.value() {
            return by_derivative;
        }
        bdd.evaluate(|other| if other == event { forced } else { events[other].0 }).probabilities().down.estimate()
    };
    ConditionalUnavailability {
        contribution: (own.down * derivative).estimate(),
        if_failed: conditional_on(Probabilities::DOWN, own.up * derivative),
        if_perfect: conditional_on(Probabilities::UP, Bounded::ZERO - own.down * derivative),
        difference: derivative.estimate(),
    }
}
