//! Radau collocation of the Markov renewal equations, on adaptive cells of time, one after another.
//!
//! The unknown is how much probability has entered each state by each time: a polynomial on each cell, and separate
//! masses at single instants. What has entered a state equals what has left the others for it, and that is imposed at
//! the Radau nodes of the cell. Working with amounts in place of densities means that no narrow or singular density
//! can slip between the nodes, that probability is conserved, and that a cell can span thousands of stays once the
//! process has settled.

mod contents;
mod instant;

use self::contents::{StateContents, memoryless_response};
use super::discontinuities::{Discontinuities, Discontinuity};
use super::graph::{Phase, TransitionGraph};
use super::history::{CellResponse, History};
use super::kernel::Kernel;
use super::tabulate::Tabulator;
use super::{Accuracy, WorkBudget};
use crate::numeric::blocks::{self, Block};
use crate::numeric::collocation::{Radau, Vector};
use crate::numeric::elimination::EliminationPlan;
use crate::numeric::graph::reachable;
use crate::numeric::sparse::Sparse;
use crate::numeric::{FLUSH_TO_ZERO, just_before};
use crate::solve::curves::{CurveSource, Curves};
use crate::solve::{Attempt, Settings};
use crate::source::Diagnostic;

/// Times closer than this share of themselves are one instant. It allows for the rounding of many added delays.
pub const SAME_INSTANT: f64 = 2e-12;
/// Shares of the accuracy: the lightest discontinuity worth tracking, the error of the kernel tables (down to
/// rounding), and the mass of a cohort that is dropped. Each is small enough not to steer the length of the cells.
const TRACKED_SHARE: f64 = 0.01;
const TABLE_SHARE: f64 = 0.05;
const MIN_TABLE_ACCURACY: f64 = 1e-14;
const DROPPED_SHARE: f64 = 1e-4;
/// The shortest cell has ends that are clearly different instants, and a density that cannot overflow.
const MIN_RELATIVE_LENGTH: f64 = 4.0 * SAME_INSTANT;
const MIN_LENGTH: f64 = 1e-250;
/// A cell is stretched or shortened so that no sliver is left before a stop.
const MAX_STRETCH: f64 = 1.2;
const MAX_SHARE_OF_REST: f64 = 0.6;
/// Step-size control aims a little below the accuracy, so that few cells are rejected, and changes the length slowly.
const STEP_SAFETY: f64 = 0.85;
const MIN_CHANGE: f64 = 0.5;
const MAX_CHANGE: f64 = 4.0;
/// A rejected cell is cut by a factor in a range around `shrink`. Halving gains little next to a singularity, so
/// `shrink` falls with each further rejection.
const FIRST_SHRINK: f64 = 0.5;
const SHRINK_LOW: f64 = 0.4;
const SHRINK_HIGH: f64 = 1.4;
const SHRINK_DECAY: f64 = 0.6;
const MIN_SHRINK: f64 = 0.01;
/// The slack grows by this factor with each cell that is forced through, and falls by it once cells are long again.
const SLACK_GROWTH: f64 = 4.0;
const ORDINARY_LENGTH: f64 = 1e-6;
/// The density of entries in a cell is taken to be at most this many times that in the last.
const DENSITY_MARGIN: f64 = 10.0;
/// Costs in readings of a kernel table: of a state or transition in a cell, and of the elimination.
const BLOCK_WORK: usize = 40;
const MULTIPLICATIONS_PER_READING: usize = 4;
/// The last Legendre coefficient alone could vanish by symmetry, so the one before it counts in part.
const PENULTIMATE_WEIGHT: f64 = 0.2;

/// A quantity over a cell: its value at the start, and the Legendre coefficients of its growth per fraction of it.
#[derive(Clone, Copy)]
pub struct CellPolynomial<const N: usize> {
    pub start: f64,
    pub growth: Vector<N>,
}

pub struct TimeCell<const N: usize> {
    pub from: f64,
    pub to: f64,
    /// Whether the solution may jump or bend at `to`.
    pub ends_at_corner: bool,
    pub occupancy: Vec<CellPolynomial<N>>,
    /// The number of moves so far into the watched set.
    pub crossings: CellPolynomial<N>,
}

pub struct RenewalCollocation<'a, const N: usize> {
    graph: &'a TransitionGraph<'a>,
    /// The moves into this set are counted.
    watched: Option<&'a [bool]>,
    accuracy: Accuracy,
    settings: &'a Settings,
    budget: &'a WorkBudget,
    radau: Radau<N>,
    pattern: Sparse,
    plan: EliminationPlan,
    rates: Curves<'a>,
    contents: Vec<StateContents<'a, N>>,
    phases: &'a [Phase<'a>],
    /// The times at which some state's stay changes abruptly, latest first, starting with the horizon.
    corners: Vec<f64>,
    discontinuities: Discontinuities,
    time: f64,
    length: f64,
    /// The greatest density of entries in the last cell.
    density: f64,
    /// Added to the absolute floor while rounding noise, which no shorter cell reduces, forces the shortest cells.
    slack: f64,
    crossings: f64,
    pub reached: Vec<bool>,
    /// The total probability of the cohorts that were dropped as negligible.
    pub dropped_mass: f64,
}

/// A solved cell that may yet be found too long.
struct TrialCell<const N: usize> {
    responses: Vec<Option<CellResponse<N>>>,
    entered: Vec<Vector<N>>,
    cell: TimeCell<N>,
    /// The worst error, as a multiple of what is allowed.
    excess: f64,
}

pub struct RenewalProblem<'a> {
    pub graph: &'a TransitionGraph<'a>,
    pub watched: Option<&'a [bool]>,
    pub horizon: f64,
    pub settings: &'a Settings,
}

impl<'a, const N: usize> RenewalCollocation<'a, N> {
    pub fn new(
        &RenewalProblem { graph, watched, horizon, settings }: &RenewalProblem<'a>,
        accuracy: Accuracy,
        budget: &'a WorkBudget,
    ) -> Attempt<Self> {
        let process = graph.space.process;
        let (mut rates, mut discontinuities) =
            (Curves::new(process, settings), Discontinuities::new(TRACKED_SHARE * accuracy.relative));
        let (mut contents, mut corners) = (Vec::new(), vec![horizon]);
        for (state, node) in graph.nodes.iter().enumerate() {
            for corner in node.corners(0.0, horizon) {
                corners.push(corner);
                discontinuities.add(corner, Discontinuity { state, order: 1, weight: 1.0 });
            }
            contents.push(if node.has_memory() {
                let finer = Accuracy {
                    relative: (TABLE_SHARE * accuracy.relative).max(MIN_TABLE_ACCURACY),
                    floor: TABLE_SHARE * accuracy.floor,
                };
                StateContents::General(History::new(
                    Kernel::new(Tabulator { node, process, settings, accuracy: finer, horizon, budget }),
                    node.targets.len(),
                ))
            } else {
                let mut curves = vec![Vec::new(); node.targets.len()];
                let every_variable: Vec<usize> = (0..node.state.len()).collect();
                for (exit, (outcome, slot)) in
                    node.exits.iter().flat_map(|exit| exit.slots.iter().enumerate().map(move |slot| (exit, slot)))
                {
                    let number = |_| {
                        rates.number(
                            CurveSource::Outcome(exit.rule, outcome),
                            [exit.position, outcome],
                            &every_variable,
                            &node.state,
                        )
                    };
                    slot.iter().zip(slot.map(number)).for_each(|(&slot, curve)| curves[slot].push(curve));
                }
                StateContents::Memoryless { occupancy: 0.0, curves }
            });
        }
        corners.sort_by(|a, b| b.total_cmp(a));
        let (radau, pattern, plan, reached) =
            (Radau::new(), graph.pattern(), graph.plan()?, vec![false; graph.nodes.len()]);
        let mut solver = Self {
            graph,
            watched,
            accuracy,
            settings,
            budget,
            radau,
            pattern,
            plan,
            rates,
            contents,
            phases: &graph.phases,
            corners,
            discontinuities,
            time: 0.0,
            length: f64::INFINITY,
            density: 0.0,
            slack: 0.0,
            crossings: 0.0,
            reached,
            dropped_mass: 0.0,
        };
        solver.arrive(graph.start.iter().copied().enumerate().filter(|&(_, mass)| mass > 0.0).collect())?;
        Ok(solver)
    }

    /// Applies the events of the present instant, and then solves the next cell.
    pub fn next_cell(&mut self) -> Attempt<TimeCell<N>> {
        self.apply_instant_events()?;
        let boundary =
            self.corners[self.corners.len() - 1].min(self.phases.first().map_or(f64::INFINITY, |phase| phase.time));
        let mut stop = boundary.min(self.discontinuities.next_time());
        let occupied = (0..self.contents.len()).filter(|&state| !self.contents[state].is_empty());
        let enterable =
            reachable(&self.pattern, occupied.flat_map(|state| self.graph.nodes[state].targets.iter().copied()));
        for (contents, &can_be_entered) in self.contents.iter_mut().zip(&enterable) {
            if let StateContents::General(history) = contents {
                stop = stop.min(history.next_departure());
                stop = if can_be_entered { stop.min(history.kernel.cover(self.time, boundary)?) } else { stop };
            }
        }
        // A phase change comes first among the events of its instant, even if rounding puts it a little later.
        stop = if boundary <= stop * (1.0 + SAME_INSTANT) { boundary } else { stop };
        if self.contents.iter().all(StateContents::is_constant) {
            let constant = |start: f64| CellPolynomial { start, growth: Vector::zeros() };
            let occupancy = self.contents.iter().map(|contents| constant(contents.occupancy())).collect();
            return Ok(TimeCell {
                from: std::mem::replace(&mut self.time, stop),
                to: stop,
                ends_at_corner: true,
                occupancy,
                crossings: constant(self.crossings),
            });
        }
        self.cell_towards(stop, &enterable).map(|cell| TimeCell { ends_at_corner: cell.to == stop, ..cell })
    }

    /// The longest cell that meets the accuracy.
    fn cell_towards(&mut self, stop: f64, enterable: &[bool]) -> Attempt<TimeCell<N>> {
        let shortest = (MIN_RELATIVE_LENGTH * self.time).max(MIN_LENGTH);
        let mut shrink: f64 = FIRST_SHRINK;
        loop {
            let remaining = stop - self.time;
            let length = self.length.max(shortest);
            let end = if remaining <= MAX_STRETCH * length {
                stop
            } else {
                self.time + length.min(MAX_SHARE_OF_REST * remaining)
            };
            let trial = self.try_cell(end, enterable)?;
            let change = trial.as_ref().map_or(0.0, |trial| STEP_SAFETY * trial.excess.powf(-1.0 / (N - 1) as f64));
            match trial {
                Some(trial) if trial.excess <= 1.0 || end - self.time <= 2.0 * shortest => {
                    if trial.excess > 1.0 {
                        self.slack = SLACK_GROWTH * self.slack + self.accuracy.floor;
                    } else if end - self.time > ORDINARY_LENGTH * end {
                        self.slack /= SLACK_GROWTH;
                    }
                    let proposal = (end - self.time) * change.clamp(MIN_CHANGE, MAX_CHANGE);
                    self.length = if end == stop && change > 1.0 { proposal.max(self.length) } else { proposal };
                    return self.accept(trial);
                }
                None if end - self.time <= 2.0 * shortest => return Err(self.zero_time_loop().into()),
                _ => self.length = (end - self.time) * change.clamp(SHRINK_LOW * shrink, SHRINK_HIGH * shrink),
            }
            shrink = (SHRINK_DECAY * shrink).max(MIN_SHRINK);
        }
    }

    fn zero_time_loop(&self) -> Diagnostic {
        Diagnostic::unlocated(format!(
            "at {}, the process goes round a loop of transitions that take no time",
            self.settings.time(self.time)
        ))
    }

    fn is_crossing(&self, from: usize, to: usize) -> bool {
        self.watched.is_some_and(|inside| !inside[from] && inside[to])
    }

    fn respond(&self, end: f64, enterable: &[bool]) -> Attempt<Vec<Option<CellResponse<N>>>> {
        let length = end - self.time;
        // Just before a corner, the rates are still those of this cell.
        let times = self.radau.nodes.map(|node| (self.time + node * length).min(just_before(end)));
        let rates = times.iter().map(|&time| self.rates.values_at(time)).collect::<Result<Vec<_>, _>>()?;
        let respond = |(contents, &enterable): (&StateContents<'_, N>, &bool)| match contents {
            _ if !enterable && contents.is_empty() => Ok(None),
            StateContents::General(history) => history
                .respond(
                    &self.radau,
                    self.time,
                    length,
                    if enterable { (DENSITY_MARGIN * self.density).max(1.0 / length) } else { 0.0 },
                )
                .map(Some),
            StateContents::Memoryless { occupancy, curves } => {
                let exposure = |curves: &Vec<u32>| {
                    Vector::<N>::from_fn(|node, _| {
                        length * curves.iter().map(|&curve| rates[node][curve as usize]).sum::<f64>()
                    })
                };
                Ok(Some(memoryless_response(&self.radau, *occupancy, curves.iter().map(exposure).collect())))
            }
        };
        self.contents.iter().zip(enterable).map(respond).collect()
    }

    /// Gives nothing if the equations of the cell are singular.
    fn try_cell(&self, end: f64, enterable: &[bool]) -> Attempt<Option<TrialCell<N>>> {
        self.budget.spend(
            BLOCK_WORK * (self.contents.len() + self.pattern.entries())
                + self.plan.work() as usize / MULTIPLICATIONS_PER_READING,
        )?;
        let responses = self.respond(end, enterable)?;
        let flows = || {
            let responding =
                responses.iter().enumerate().filter_map(|(from, response)| Some((from, response.as_ref()?)));
            responding.flat_map(|(from, response)| {
                self.graph.nodes[from].targets.iter().enumerate().map(move |(slot, &to)| (from, to, response, slot))
            })
        };
        let (mut entered, mut noise) = (vec![Vector::<N>::zeros(); responses.len()], vec![0.0; responses.len()]);
        let mut links = Vec::new();
        for (from, to, response, slot) in flows() {
            entered[to] += response.departed[slot].0;
            noise[to] += response.noise[slot];
            links.push(Block { from, to, gain: response.departed[slot].1 });
        }
        if blocks::solve(&self.plan, &mut links, &mut entered).is_none() {
            return Ok(None);
        }
        let (mut crossed, mut crossing_noise) = (Vector::<N>::zeros(), 0.0);
        for (from, _, response, slot) in flows().filter(|&(from, to, ..)| self.is_crossing(from, to)) {
            crossed += response.departed[slot].0 + response.departed[slot].1 * entered[from];
            crossing_noise += response.noise[slot];
        }
        let crossings = CellPolynomial { start: self.crossings, growth: self.radau.rate_of * crossed };
        let mut excess = self.excess_of_flow(&crossings.growth, 0.0, crossing_noise);
        let mut occupancy = Vec::with_capacity(responses.len());
        for (state, response) in responses.iter().enumerate() {
            let start = self.contents[state].occupancy();
            let present = response
                .as_ref()
                .map_or(Vector::zeros(), |response| response.present.0 + response.present.1 * entered[state]);
            let growth = self.radau.rate_of * present.add_scalar(-start);
            let allowed = self.allowed(present.min().min(start), present.amax().max(start), noise[state]);
            // The occupancy is the integral of its growth, whose last term it feels that much less.
            excess = excess.max(truncation_error(&growth) / (2 * N) as f64 / allowed);
            excess = excess.max(self.excess_of_flow(&(self.radau.rate_of * entered[state]), start, noise[state]));
            occupancy.push(CellPolynomial { start, growth });
        }
        Ok(Some(TrialCell {
            responses,
            entered,
            cell: TimeCell { from: self.time, to: end, ends_at_corner: false, occupancy, crossings },
            excess,
        }))
    }

    /// The error allowed in a cell. It is relative to the least value there, so that small values keep their digits.
    fn allowed(&self, least: f64, greatest: f64, noise: f64) -> f64 {
        self.accuracy.relative * least.max(0.0)
            + self.accuracy.floor
            + self.slack
            + (N * N) as f64 * (noise + 8.0 * f64::EPSILON * greatest)
    }

    fn excess_of_flow(&self, shape: &Vector<N>, already_there: f64, noise: f64) -> f64 {
        let densities = self.radau.at_nodes * shape;
        truncation_error(shape) / self.allowed(densities.min().max(0.0) + already_there, densities.amax(), noise)
    }

    fn accept(&mut self, TrialCell { responses, entered, cell, .. }: TrialCell<N>) -> Attempt<TimeCell<N>> {
        self.density = 0.0;
        for (state, response) in
            responses.into_iter().enumerate().filter_map(|(state, response)| Some((state, response?)))
        {
            let shape = self.radau.rate_of * entered[state];
            self.reached[state] |= shape != Vector::<N>::zeros();
            self.density = self.density.max(shape.abs().sum() / (cell.to - cell.from));
            match &mut self.contents[state] {
                StateContents::Memoryless { occupancy, .. } => {
                    let last = (response.present.0 + response.present.1 * entered[state])[N - 1];
                    *occupancy = if last.abs() < FLUSH_TO_ZERO { 0.0 } else { last };
                }
                StateContents::General(history) => history.advance(response.readings, cell.from, cell.to, shape)?,
            }
        }
        self.crossings += cell.crossings.growth[0];
        self.time = cell.to;
        self.drop_negligible();
        Ok(cell)
    }

    fn drop_negligible(&mut self) {
        for (contents, node) in self.contents.iter_mut().zip(&self.graph.nodes) {
            if let StateContents::General(history) = contents {
                self.dropped_mass += history
                    .drop_negligible(DROPPED_SHARE * self.accuracy.floor, |slot| self.reached[node.targets[slot]]);
            }
        }
    }
}

/// The truncation error of a Legendre series, estimated from its last two coefficients.
fn truncation_error<const N: usize>(shape: &Vector<N>) -> f64 {
    shape[N - 1].abs() + PENULTIMATE_WEIGHT * shape[N - 2].abs()
}
