//! How much a part matters to a structure.

use rustc_hash::FxHashMap;

use super::analysis::OverTime;
use super::bounded::{Bounded, Chance};
use super::dependence::View;
use super::plan::{Origin, Plan};
use crate::ir::Importance;
use crate::numeric::Estimate;
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::system::processes::may_keep_time;
use crate::solve::system::{BlockKind, Structure, prepare};
use crate::solve::{BoundRule, Settings, Solved};
use crate::source::Diagnostic;

/// The importance of all parts at one time, or in the long run.
pub struct Importances<'a> {
    structure: &'a Structure,
    plan: &'a Plan,
    time: Option<f64>,
    settings: &'a Settings,
    whole: Estimate,
    /// The chance and the slope of each event.
    events: Vec<(Chance, Bounded)>,
    /// The parts that are one event each. One pass over the diagram serves them all.
    event_of: FxHashMap<usize, usize>,
    known: FxHashMap<usize, Solved<Effect>>,
}

/// Unavailabilities.
#[derive(Clone, Copy)]
pub struct Effect {
    /// The difference times the part's own unavailability. In the long run it is the mean of that product over time.
    contribution: Estimate,
    if_failed: Estimate,
    if_perfect: Estimate,
    difference: Estimate,
}

fn unavailability(plan: &Plan, time: Option<f64>, settings: &Settings) -> Solved<Estimate> {
    let mut analysis = OverTime::new(plan, settings);
    match time {
        Some(time) => Ok(analysis.curve(Curve::Mean(Quantity::Down), &[time])?[0]),
        None => analysis.long_run(Quantity::Down),
    }
}

impl<'a> Importances<'a> {
    pub fn new(structure: &'a Structure, plan: &'a Plan, time: Option<f64>, settings: &'a Settings) -> Solved<Self> {
        let whole = unavailability(plan, time, settings)?;
        let (events, event_of, known) = Default::default();
        let mut importances = Self { structure, plan, time, settings, whole, events, event_of, known };
        // Islands renumber the blocks, and a mean over a period is no product of means.
        if plan.structure.blocks.len() == structure.blocks.len() && (time.is_some() || !plan.is_periodic()) {
            let readings = OverTime::new(plan, settings).readings(time, false)?;
            let chance = |event: usize| readings[plan.events[event].source].chance;
            let slopes = plan.diagram()?.evaluate(chance).slopes(plan.events.len(), settings.tolerance);
            importances.events = slopes.into_iter().enumerate().map(|(event, slope)| (chance(event), slope)).collect();
            for (index, event) in plan.events.iter().enumerate() {
                if let Origin::Part(part) = event.origin {
                    importances.event_of.insert(part, index);
                }
            }
            structure
                .causes
                .iter()
                .flat_map(|cause| &cause.members)
                .for_each(|struck| _ = importances.event_of.remove(struck));
        }
        Ok(importances)
    }

    pub fn of(&mut self, kind: Importance, part: usize) -> Solved<Estimate> {
        if !self.known.contains_key(&part) {
            let effect = self.event_of.get(&part).map_or_else(|| self.by_forcing(part), |&event| self.of_event(event));
            self.known.insert(part, effect);
        }
        self.known[&part].clone()?.importance(kind, self.whole)
    }

    fn of_event(&self, event: usize) -> Solved<Effect> {
        let (own, slope) = self.events[event];
        let diagram = self.plan.diagram()?;
        let with = |forced: Chance, change: Bounded| {
            let quick = self.whole + change.estimate();
            if quick.value() >= 0.1 * self.whole.value() {
                return quick;
            }
            diagram
                .evaluate(|other| if other == event { forced } else { self.events[other].0 })
                .chance()
                .down
                .estimate()
        };
        Ok(Effect {
            contribution: (own.down * slope).estimate(),
            if_failed: with(Chance::DOWN, own.up * slope),
            if_perfect: with(Chance::UP, Bounded::ZERO - own.down * slope),
            difference: slope.estimate(),
        })
    }

    fn by_forcing(&self, part: usize) -> Solved<Effect> {
        let finer = Settings { tolerance: (1e-3 * self.settings.tolerance).max(1e-12), ..self.settings.clone() };
        let solve =
            &mut |structure: &Structure| unavailability(&Plan::new(structure, View::State, &finer)?, self.time, &finer);
        Effect::by_forcing(self.structure, part, self.time.is_none(), solve)
    }
}

impl Effect {
    /// Solves the structure again with the part failed, and with it perfect.
    pub fn by_forcing(
        structure: &Structure,
        part: usize,
        is_long_run: bool,
        solve: &mut dyn FnMut(&Structure) -> Solved<Estimate>,
    ) -> Solved<Self> {
        let [failed, perfect] = [true, false].map(|is_failed| prepare::forced(structure, part, is_failed));
        let (if_failed, if_perfect, watched) = (solve(&failed)?, solve(&perfect)?, prepare::watching(structure, part));
        let contribution = if is_long_run && may_be_periodic(&watched) && may_be_periodic(&failed) {
            // Curves that rise and fall together have no mean product but that of two independent copies down at once.
            solve(&prepare::both_down(&watched, &failed))? - solve(&prepare::both_down(&watched, &perfect))?
        } else {
            (if_failed - if_perfect) * solve(&watched)?
        };
        Ok(Self { contribution, if_failed, if_perfect, difference: if_failed - if_perfect })
    }

    pub fn importance(self, kind: Importance, whole: Estimate) -> Solved<Estimate> {
        if kind != Importance::Birnbaum && whole.value() == 0.0 {
            let nothing = if whole.error() < 1e-100 { Diagnostic::unlocated } else { Diagnostic::unlocated_limit };
            return Err(nothing("this importance is a share of the unavailability, which is zero here"));
        }
        Ok(match kind {
            Importance::Birnbaum => self.difference,
            Importance::Criticality => self.contribution / whole,
            Importance::RiskAchievement => self.if_failed / whole,
            Importance::RiskReduction => whole / self.if_perfect,
        })
    }
}

/// Whether its chance of being down may go on rising and falling with the calendar for ever.
fn may_be_periodic(structure: &Structure) -> bool {
    structure.blocks.iter().any(|block| match &block.kind {
        BlockKind::Component(part) => {
            part.test_every.is_some()
                || [&part.life, &part.repair].iter().all(|law| law.as_ref().is_some_and(prepare::has_atom))
        }
        BlockKind::Process(process) => {
            may_keep_time(process)
                || process.rules.iter().flat_map(BoundRule::timing_formulas).any(|formula| formula.recurs())
        }
        BlockKind::Constant(_) | BlockKind::Group(_) => false,
    })
}
