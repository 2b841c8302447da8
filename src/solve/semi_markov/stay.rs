//! One stay in a state, begun at a known time, as competing risks or in kernel form: its length and its next state.

use super::graph::StateNode;
use crate::ir::{Clock, quantities};
use crate::numeric::FAR_FUTURE;
use crate::numeric::distribution::{Distribution, Family, HazardFault};
use crate::numeric::special::Tail;
use crate::solve::bound_distribution::hazard_fault;
use crate::solve::formula::{Point, StayHazard};
use crate::solve::{BoundRule, Process, Settings, Solved, Timing};
use crate::source::Diagnostic;

/// No corner is looked for once a racing clock's survival is below this share of the floor.
const IRRELEVANT_SHARE: f64 = 1e-6;
/// A clock that moves with the entry time gets breakpoints where its tails are this share of the floor, and at a
/// cumulative hazard of about ln 2. One that rounding cannot tell from the start of its support is left out.
const TAIL_SHARE: f64 = 0.01;
const MEDIAN_LEVEL: f64 = 0.7;
const MIN_GAP: f64 = 1e-9;

pub struct Stay<'a> {
    pub node: &'a StateNode<'a>,
    settings: &'a Settings,
    pub entered: f64,
    /// One for each exit; a rate is the hazard of its clock.
    clocks: Vec<Distribution>,
    /// In the kernel form, the chance that each clock is the one drawn. Otherwise the clocks race.
    chances: Option<Vec<f64>>,
    /// For each exit, the probabilities of its outcomes, unless they depend on when it fires.
    branching: Vec<Option<Vec<f64>>>,
}

/// A sojourn that the table of a stay is cut at.
#[derive(Clone, Copy, PartialEq)]
pub struct Breakpoint {
    pub sojourn: f64,
    /// Whether the density may jump or bend there. If not, it only marks where a moving clock has its mass.
    pub is_corner: bool,
}

impl<'a> Stay<'a> {
    pub fn new(node: &'a StateNode<'a>, entered: f64, process: &Process, settings: &'a Settings) -> Solved<Self> {
        let point = Point::at(&node.state, entered);
        let in_state = |mistake: Diagnostic| match node.is_time_dependent() {
            true => {
                mistake.label(format!("in {}, entered at {}", process.describe(&node.state), settings.time(entered)))
            }
            false => mistake.label(format!("in {}", process.describe(&node.state))),
        };
        let rules = || node.exits.iter().map(|exit| exit.rule);
        let clocks = rules().map(|rule| clock_of(rule, &point)).collect::<Solved<_>>().map_err(in_state)?;
        let mut chances: Option<Vec<f64>> = rules().map(|rule| Some(rule.chance.as_ref()?.at(&point))).collect();
        match (&mut chances, rules().next()) {
            (Some(chances), Some(first)) => quantities::normalise(chances, first.span).map_err(in_state)?,
            _ => chances = None,
        }
        let is_steady = |rule: &&BoundRule| !rule.outcomes.iter().any(|outcome| outcome.probability.varies_in_stay());
        let branching = rules().map(|rule| Some(rule).filter(is_steady).map(|rule| rule.branching(&point)).transpose());
        Ok(Self {
            node,
            settings,
            entered,
            clocks,
            chances,
            branching: branching.collect::<Solved<_>>().map_err(in_state)?,
        })
    }

    /// The length of the stay, wherever it leads.
    pub fn length(&self) -> Distribution {
        match (&self.chances, &self.clocks[..]) {
            (_, [only]) => only.clone(),
            (Some(chances), clocks) => Distribution::Mixture(
                chances.iter().copied().zip(clocks.iter().cloned()).filter(|&(chance, _)| chance > 0.0).collect(),
            ),
            (None, clocks) => Distribution::Earliest(clocks.to_vec()),
        }
    }

    /// Ties a fault of [`Self::length`] to the clock that has it.
    pub fn fault(&self, fault: HazardFault) -> Diagnostic {
        let faulty = self.clocks.iter().position(|clock| clock.at(FAR_FUTURE).err() == Some(fault)).unwrap_or(0);
        hazard_fault(fault, span_of(self.node.exits[faulty].rule), self.settings)
    }

    /// Each clock at a sojourn.
    pub fn clocks_at(&self, sojourn: f64) -> Solved<Vec<Tail>> {
        let at = |(clock, exit): (&Distribution, &super::graph::Exit<'_>)| {
            clock.at(sojourn).map_err(|fault| hazard_fault(fault, span_of(exit.rule), self.settings))
        };
        self.clocks.iter().zip(&self.node.exits).map(at).collect()
    }

    /// The same without any atom at that very sojourn, and no earlier than `earliest`.
    pub fn clocks_before(&self, sojourn: f64, earliest: f64) -> Solved<Vec<Tail>> {
        let has_atom = self.clocks.iter().any(|clock| clock.has_atom_at(sojourn));
        self.clocks_at(if has_atom { sojourn.next_down().max(earliest) } else { sojourn })
    }

    /// The chance that the stay is still going on.
    pub fn survival(&self, clocks: &[Tail]) -> f64 {
        match &self.chances {
            Some(chances) => chances.iter().zip(clocks).map(|(chance, clock)| chance * clock.survival()).sum(),
            None => (-clocks.iter().map(|clock| clock.cumulative_hazard).sum::<f64>()).exp(),
        }
    }

    /// The chance that the stay is still going on and that this clock could end it.
    pub fn exposure(&self, clocks: &[Tail], exit: usize) -> f64 {
        self.chances.as_ref().map_or_else(|| self.survival(clocks), |chances| chances[exit] * clocks[exit].survival())
    }

    /// Adds what leaves by one exit at a sojourn to its targets.
    fn distribute(&self, exit: usize, amount: f64, sojourn: f64, targets: &mut [f64]) -> Solved<()> {
        if amount == 0.0 {
            return Ok(());
        }
        let shares = match &self.branching[exit] {
            Some(steady) => steady,
            None => &self.node.exits[exit].rule.branching(&Point::in_stay(&self.node.state, self.entered, sojourn))?,
        };
        for (slot, share) in self.node.exits[exit].slots.iter().zip(shares) {
            slot.iter().filter(|_| *share > 0.0).for_each(|&slot| targets[slot] += amount * share);
        }
        Ok(())
    }

    /// The density of leaving for each target.
    pub fn densities(&self, sojourn: f64, clocks: &[Tail]) -> Solved<Vec<f64>> {
        let mut densities = vec![0.0; self.node.targets.len()];
        for (exit, clock) in clocks.iter().enumerate() {
            let exposure = self.exposure(clocks, exit);
            self.distribute(exit, if exposure > 0.0 { exposure * clock.hazard } else { 0.0 }, sojourn, &mut densities)?;
        }
        Ok(densities)
    }

    /// The chance of leaving for each target between two points. The total is exact, and its split is good only if
    /// one clock dominates or the points are close.
    pub fn rough_masses(&self, sojourn: f64, before: &[Tail], after: &[Tail]) -> Solved<Vec<f64>> {
        let chances: Vec<f64> = before.iter().zip(after).map(|(before, after)| chance_between(before, after)).collect();
        let together = match (&self.chances, chances.iter().sum::<f64>()) {
            (Some(_), _) | (_, 0.0) => 1.0,
            (None, sum) => -chances.iter().map(|chance| (-chance).ln_1p()).sum::<f64>().exp_m1() / sum,
        };
        let mut masses = vec![0.0; self.node.targets.len()];
        for (exit, chance) in chances.iter().enumerate() {
            self.distribute(exit, self.exposure(before, exit) * chance * together, sojourn, &mut masses)?;
        }
        Ok(masses)
    }

    /// The chance of leaving for each target at exactly this sojourn. Of clocks that fire together, the first written
    /// wins.
    pub fn atoms(&self, sojourn: f64) -> Solved<Vec<f64>> {
        let mut masses = vec![0.0; self.node.targets.len()];
        if self.clocks.iter().any(|clock| clock.has_atom_at(sojourn)) {
            let (mut current, after) = (self.clocks_at(sojourn.next_down())?, self.clocks_at(sojourn)?);
            for exit in (0..self.clocks.len()).filter(|&exit| self.clocks[exit].has_atom_at(sojourn)) {
                self.distribute(
                    exit,
                    self.exposure(&current, exit) * chance_between(&current[exit], &after[exit]),
                    sojourn,
                    &mut masses,
                )?;
                current[exit] = after[exit];
            }
        }
        Ok(masses)
    }

    /// In order, from 0. Corners that formulas make are looked for up to `limit`. With `mark_moving`, each clock that
    /// moves with the entry time is also marked at its median and where its tails fall below the floor.
    pub fn breakpoints(&self, limit: f64, floor: f64, mark_moving: bool) -> Vec<Breakpoint> {
        let families = || self.clocks.iter().flat_map(Distribution::families);
        // Nothing can matter after one of the racing clocks has almost surely fired.
        let certain =
            self.clocks.iter().filter(|clock| self.chances.is_none() && matches!(clock, Distribution::Family(_)));
        let limit =
            certain.filter_map(|clock| clock.inverse(-(IRRELEVANT_SHARE * floor).ln()).ok()).fold(limit, f64::min);
        let mut corners: Vec<f64> =
            families().flat_map(|family| family.corners(0.0, f64::INFINITY)).chain([0.0]).collect();
        corners.extend(self.clocks.iter().flat_map(|clock| clock.corners(0.0, limit)));
        let mut breakpoints = Vec::new();
        for (clock, exit) in self.clocks.iter().zip(&self.node.exits) {
            let varying = exit
                .rule
                .outcomes
                .iter()
                .map(|outcome| &outcome.probability)
                .filter(|formula| formula.varies_in_stay());
            corners.extend(
                varying.flat_map(|formula| formula.corners_in_stay(&self.node.state, self.entered, 0.0, limit)),
            );
            let moves = matches!(&exit.rule.timing, Timing::After(delay) if delay.uses(Clock::Entered));
            for family in clock.families().into_iter().filter(|family| moves && family.support().1.is_infinite()) {
                let levels =
                    [TAIL_SHARE * floor, MEDIAN_LEVEL, -(TAIL_SHARE * floor).ln()].into_iter().filter(|_| mark_moving);
                let marks = levels.filter_map(|level| family.inverse(level).ok()).filter(|mark| mark.is_normal());
                let start = family.support().0;
                breakpoints.extend(
                    marks
                        .filter(|&mark| mark > start * (1.0 + MIN_GAP))
                        .map(|sojourn| Breakpoint { sojourn, is_corner: false }),
                );
            }
        }
        breakpoints.extend(corners.into_iter().map(|sojourn| Breakpoint { sojourn, is_corner: true }));
        breakpoints.sort_by(|a, b| a.sojourn.total_cmp(&b.sojourn).then(b.is_corner.cmp(&a.is_corner)));
        breakpoints.dedup_by_key(|breakpoint| breakpoint.sojourn);
        breakpoints
    }
}

/// The chance that a clock fires between two points, given that it has not by the first.
pub fn chance_between(before: &Tail, after: &Tail) -> f64 {
    if before.cumulative_hazard.is_infinite() {
        0.0
    } else {
        -(before.cumulative_hazard - after.cumulative_hazard).min(0.0).exp_m1()
    }
}

fn span_of(rule: &BoundRule) -> crate::source::Span {
    match &rule.timing {
        Timing::After(delay) => delay.span,
        _ => rule.weight().map_or(rule.span, |rate| rate.span),
    }
}

fn clock_of(rule: &BoundRule, point: &Point<'_>) -> Solved<Distribution> {
    match (&rule.timing, rule.weight()) {
        (Timing::After(delay), _) => delay.at(point),
        (_, Some(rate)) if rate.varies_in_stay() => {
            Ok(StayHazard::new(rate, point.state, point.clocks[Clock::Entered as usize]).tabulated())
        }
        (_, rate) => {
            let rate = rate.map_or(Ok(0.0), |rate| rule.checked_weight(rate.at(point), rate.span))?;
            Ok(Distribution::Family(Family::Exponential { rate }))
        }
    }
}
