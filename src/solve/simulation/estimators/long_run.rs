//! Steady-state measures by independent replications with deletion of the warm-up.
//!
//! Each run is observed through a window after its warm-up. If the two halves of the window differ, the initial
//! transient has not died out, and the estimate restarts with a longer warm-up.

use super::cost::CostScorer;
use super::run_length::{LONG_WINDOW, WARM_UP_GROWTH, long_run_out_of_reach, size_runs, staggered_start};
use super::{StateReader, coincidence};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::solve::formula::Formula;
use crate::solve::measures::{Definition, Quantity, Scale, no_outages};
use crate::solve::simulation::MIN_MISSION;
use crate::solve::simulation::age_control::SteadyWindow;
use crate::solve::simulation::engine::{Sampler, SimulationState, just_after};
use crate::solve::simulation::preanalysis::{
    ReachabilityGraph, StaggeredStart, is_up_in_long_run, longest_outage, max_magnitude, reachability_graphs,
    unseen_level,
};
use crate::solve::simulation::replications::{Experiment, Replications, Totals};
use crate::solve::simulation::stopping_rule::{DEFAULT_MIN_RUNS, StoppingRule, TargetEstimate, estimate};
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::simulation::trajectory::{Scorer, Sojourn};
use crate::solve::space::Extent;
use crate::solve::system::CompiledModel;
use crate::solve::{Effort, Question, Simulated, Solved};
use crate::source::Diagnostic;

// The indices of the scores.
pub const LENGTH: usize = 0;
pub const UP: usize = 1;
/// `DOWN`, `FAILURES`, each formula and a cost take two scores: the total, then the second half's excess over the first.
pub const DOWN: usize = 2;
pub const FAILURES: usize = 4;
const FIRST_FORMULA: usize = 6;

/// The warm-up grows at most this often for drift.
const MAX_RESTARTS: usize = 6;
/// The halves of the window differ if their gap is this many half-widths. That is over four standard errors, so the
/// repeated test seldom raises a false alarm.
const DRIFT_HALF_WIDTHS: f64 = 2.2;
/// A gap below this share of the total is ignored, since a score without variance would fail the test by rounding.
const MIN_RELATIVE_DRIFT: f64 = 1e-6;
/// If a run ends at its first failure, fewer are left for the second half of the window. At a constant hazard, the gap is
/// about a quarter of the chance of failing in the window, as a share of the total. Twice that is no sign of a transient.
const DRIFT_BY_ABSORPTION: f64 = 0.5;
/// The drift test needs this many runs for a usable variance.
const MIN_RUNS_FOR_DRIFT: usize = 32;
/// The minimum is lower than for a mission, since each long run holds many events.
const MIN_LONG_RUNS: usize = 200;

/// What an up time or an outage scores when it ends inside the window.
#[derive(Clone, Copy, PartialEq)]
pub enum Period {
    /// 1 if its length is above the first bound and at most the second.
    Ends(f64, f64),
    /// How much of it lies between these ages.
    Spans(f64, f64),
}

#[derive(Clone)]
pub struct WindowScorer<'q> {
    /// The warm-up of the whole model. With a staggered start, the slow subsystems begin before it.
    pub warm_up: f64,
    pub(super) staggered: Option<StaggeredStart>,
    /// The most that a unit of downtime scores.
    pub weight_of_downtime: f64,
    pub(super) mean_window: f64,
    /// The start, the middle and the end of the present run's window.
    pub window: [f64; 3],
    /// If it is set, the window is this mission, and there is no warm-up.
    pub mission: Option<f64>,
    pub(super) formulas: Vec<&'q Formula>,
    reader: StateReader,
    pub cost: Option<CostScorer>,
    /// The flag is true for outages and false for up times.
    periods: Vec<(bool, Period)>,
}

impl<'q> WindowScorer<'q> {
    pub fn new(formulas: Vec<&'q Formula>) -> Self {
        Self {
            warm_up: 0.0,
            staggered: None,
            weight_of_downtime: 1.0,
            mean_window: LONG_WINDOW,
            window: [0.0; 3],
            mission: None,
            reader: StateReader::default(),
            cost: None,
            formulas,
            periods: Vec::new(),
        }
    }

    /// One for the downtime and the failures alone.
    pub fn staggered(start: Option<StaggeredStart>) -> Self {
        Self { staggered: start, ..Self::new(Vec::new()) }
    }

    pub fn has_periods(&self) -> bool {
        !self.periods.is_empty()
    }

    /// The earliest start of a window.
    fn end_of_warm_up(&self) -> f64 {
        self.staggered.as_ref().map_or(self.warm_up, |start| start.longest(self.warm_up))
    }

    pub fn cost_score(&self) -> usize {
        FIRST_FORMULA + 2 * self.formulas.len()
    }

    fn first_period(&self) -> usize {
        self.cost_score() + 2 * usize::from(self.cost.is_some())
    }

    /// The quantity that a score integrates, if rare states can carry much of it.
    fn quantity_of(&self, score: usize) -> Option<Quantity<'q>> {
        match score {
            DOWN => Some(Quantity::Down),
            FAILURES => Some(Quantity::Failures),
            _ => Some(Quantity::Formula(self.formulas.get(score.checked_sub(FIRST_FORMULA)? / 2)?)),
        }
    }

    /// Sets what a run could score in a state that no run has shown, given the longest outage and the mean window.
    fn allow_for_unseen(
        &self,
        target: &mut Target,
        model: &CompiledModel<'_>,
        graphs: &[ReachabilityGraph],
        [longest, window]: [f64; 2],
    ) {
        let unseen = |score: usize| match (&self.cost, self.quantity_of(score)) {
            (Some(cost), _) if score == self.cost_score() => cost.unseen(model, longest.min(window)),
            _ if score == DOWN => self.weight_of_downtime * longest.min(window),
            (_, quantity) => quantity.map_or(0.0, |own| unseen_level(own, model, graphs, window)) * longest.min(window),
        };
        if (target.score, target.per) == (FAILURES, Some(LENGTH)) {
            // A rate that is never seen is bounded as if every run had shown one event.
            target.kind = TargetKind::Unbounded(window.recip());
        }
        (target.unseen_score, target.unseen_share) = (unseen(target.score), (longest / window).min(1.0));
        target.is_unseen_outage =
            self.cost.is_none() && !matches!(self.quantity_of(target.score), Some(Quantity::Formula(_)));
        target.unseen_divisor = if target.per == Some(FAILURES) { unseen(FAILURES) } else { 0.0 };
    }

    /// The index of the score for a period, which is added if it is new.
    pub fn period(&mut self, is_outage: bool, period: Period) -> usize {
        let place = self.periods.iter().position(|&known| known == (is_outage, period)).unwrap_or(self.periods.len());
        self.periods.extend((place == self.periods.len()).then_some((is_outage, period)));
        self.first_period() + place
    }

    /// The share of up times or outages that end within a time.
    pub fn ended_within(&mut self, is_outage: bool, time: f64, kind: TargetKind) -> Target {
        let [within, all] = [time, f64::INFINITY].map(|time| self.period(is_outage, Period::Ends(-1.0, time)));
        Target::new(within, Some(all), kind)
    }

    pub fn target(&mut self, measure: MeasureKind, quantity: Option<&Formula>, time: Option<f64>) -> Target {
        let score = |quantity: Quantity<'_>| match quantity {
            Quantity::Down => DOWN,
            Quantity::Up => UP,
            Quantity::Failures => FAILURES,
            Quantity::Formula(formula) => {
                FIRST_FORMULA + 2 * self.formulas.iter().take_while(|&&known| known != formula).count()
            }
        };
        let (score, per, kind) = match Definition::new(measure, quantity, time) {
            Definition::LongRun(Quantity::Up, Scale::Share) => (DOWN, LENGTH, TargetKind::Complement),
            Definition::LongRun(quantity, Scale::Share) => (score(quantity), LENGTH, TargetKind::Probability),
            Definition::LongRun(quantity, Scale::Amount) => (score(quantity), LENGTH, TargetKind::Unbounded(1.0)),
            Definition::PerFailure(quantity) => (quantity.map_or(LENGTH, score), FAILURES, TargetKind::Unbounded(0.0)),
            _ => return self.ended_within(true, time.unwrap_or_default(), TargetKind::Probability),
        };
        Target::new(score, Some(per), kind)
    }

    /// The parts of a sojourn that lie in the two halves of the window.
    #[inline]
    pub fn halves(&self, from: f64, to: f64) -> [[f64; 2]; 2] {
        [0, 1].map(|half| [from, to].map(|time| time.clamp(self.window[half], self.window[half + 1])))
    }

    pub fn is_inside(&self, time: f64) -> bool {
        self.window[0] <= time && time < self.window[2]
    }
}

#[inline]
pub fn add_halves(scores: &mut [f64], score: usize, [first, second]: [f64; 2]) {
    scores[score] += first + second;
    scores[score + 1] += second - first;
}

impl Scorer for WindowScorer<'_> {
    fn score_count(&self) -> usize {
        self.first_period() + self.periods.len()
    }

    /// Both ends of the window are random, so that periodic behaviour is sampled in every phase.
    fn begin_run(&mut self, sampler: &mut Sampler) -> f64 {
        if let Some(mission) = self.mission {
            self.window = [0.0, 0.5 * mission, just_after(mission).next_up()];
            return just_after(mission);
        }
        let (start, half) = (
            self.end_of_warm_up() + self.warm_up * sampler.uniform(),
            self.warm_up * (0.5 * self.mean_window - 0.5 + sampler.uniform()),
        );
        self.window = [start, start + half, start + 2.0 * half];
        self.window[2]
    }

    fn adjust_start(&self, sim: &mut SimulationState<'_>) {
        self.staggered.iter().for_each(|start| start.apply(sim, self.warm_up));
    }

    fn steady_window(&self) -> Option<SteadyWindow> {
        let window = SteadyWindow { from: self.window[0], to: self.window[2], scores: [DOWN, FAILURES] };
        self.mission.is_none().then_some(window)
    }

    fn splits_from(&self) -> f64 {
        self.staggered.as_ref().map_or(0.0, |start| self.end_of_warm_up() - start.outage)
    }

    #[inline]
    fn score_sojourn(&mut self, scores: &mut [f64], sojourn: Sojourn<'_>, sampler: &mut Sampler) {
        let Sojourn { sim, until, weight } = sojourn;
        if until <= self.window[0] || !sim.is_down() && self.formulas.is_empty() && self.cost.is_none() {
            return;
        }
        let halves = self.halves(sim.now, until);
        if sim.is_down() {
            add_halves(scores, DOWN, halves.map(|[from, to]| weight * (to - from)));
        }
        if let Some(cost) = &self.cost {
            add_halves(scores, self.cost_score(), cost.of_downtime(sim, halves, sampler).map(|own| weight * own));
        }
        if !self.formulas.is_empty() {
            self.reader.observe(sim, sampler);
        }
        for (place, formula) in self.formulas.iter().enumerate() {
            let amounts = halves.map(|half| {
                if half[0] < half[1] { weight * self.reader.integral(formula, sim, half, sampler) } else { 0.0 }
            });
            add_halves(scores, FIRST_FORMULA + 2 * place, amounts);
        }
    }

    #[inline]
    fn score_status_change(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, after: f64, weight: f64) {
        if !self.is_inside(sim.now) {
            return;
        } else if sim.is_down() {
            add_halves(scores, FAILURES, if sim.now < self.window[1] { [weight, 0.0] } else { [0.0, weight] });
        }
        // The length is a difference of two late times. Without their rounding error, a fixed length meets its bound.
        let length = after - 4.0 * f64::EPSILON * sim.now;
        for (&(is_outage, period), score) in self.periods.iter().zip(&mut scores[self.first_period()..]) {
            *score += match period {
                _ if is_outage == sim.is_down() => 0.0,
                Period::Ends(above, up_to) => weight * f64::from(above < length.max(0.0) && length <= up_to),
                Period::Spans(from, to) => weight * (after.clamp(from, to) - from),
            };
        }
    }

    #[inline]
    fn enter_state(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        if let Some(cost) = self.cost.as_ref().filter(|_| sim.event_cost > 0.0 && self.is_inside(sim.now)) {
            let amount = weight * cost.of_event(sim);
            add_halves(scores, self.cost_score(), if sim.now < self.window[1] { [amount, 0.0] } else { [0.0, amount] });
        }
        false
    }

    fn finish_run(&self, scores: &mut [f64]) {
        scores[LENGTH] = self.window[2] - self.window[0];
        scores[UP] = scores[LENGTH] - scores[DOWN];
    }
}

/// A scorer that contains a `WindowScorer`, and may add scores of its own.
pub trait Windowed<'q>: Scorer {
    /// Whether a run ends at its first failure.
    const IS_ABSORBING: bool = false;

    fn windows(&mut self) -> &mut WindowScorer<'q>;
}

impl<'q> Windowed<'q> for WindowScorer<'q> {
    fn windows(&mut self) -> &mut Self {
        self
    }
}

/// Estimates all targets over a window that is a mission, holding the first `goal_targets` to the goal.
pub fn estimate_over_mission<'q, T: Windowed<'q>>(
    experiment: &mut Experiment<'_, T>,
    goal_targets: usize,
    mission: f64,
) -> Solved<Vec<TargetEstimate>> {
    let (model, windows) = (experiment.model, experiment.scorer.windows());
    windows.mission = Some(mission);
    let graphs = reachability_graphs(model, Extent::Everything, mission.max(MIN_MISSION))?;
    let longest = longest_outage(model, &graphs, false).min(mission);
    experiment
        .targets
        .iter_mut()
        .for_each(|target| windows.allow_for_unseen(target, model, &graphs, [longest, mission]));
    let min_runs = if experiment.effort.stream == 0 { DEFAULT_MIN_RUNS } else { 0 };
    estimate(experiment, (0..goal_targets).collect(), min_runs, mission, &|| Ok(&graphs))
}

/// Estimates all targets, holding the first `goal_targets` to the goal. Restarts with a longer warm-up if the windows drift.
pub fn estimate_targets<'q, T: Windowed<'q>>(
    experiment: &mut Experiment<'_, T>,
    goal_targets: usize,
) -> Solved<Vec<TargetEstimate>> {
    let (model, asked) = (experiment.model, experiment.targets.len());
    let halved = DOWN..experiment.scorer.windows().first_period();
    experiment.targets.extend(halved.map(|score| Target::new(score, None, TargetKind::Unbounded(0.0))));
    let drift_targets = asked..experiment.targets.len();
    let graphs = reachability_graphs(model, Extent::Everything, experiment.scorer.windows().warm_up)?;
    let longest = longest_outage(model, &graphs, true);
    for _ in 0..MAX_RESTARTS {
        let windows = experiment.scorer.windows();
        let window = windows.mean_window * windows.warm_up;
        experiment.targets[..asked]
            .iter_mut()
            .for_each(|target| windows.allow_for_unseen(target, model, &graphs, [longest, window]));
        let drifts = |replications: &Replications<'_, T>| {
            let (Totals { sums, runs, .. }, targets) = (&replications.totals, &experiment.targets);
            let is_significant = |excess: usize| {
                let [whole, excess] =
                    [excess - 1, excess].map(|place| sums[place].estimate(&targets[place], *runs as f64));
                excess.zip(whole).is_some_and(|(excess, whole)| {
                    let expected =
                        if T::IS_ABSORBING { DRIFT_BY_ABSORPTION * whole.value() } else { MIN_RELATIVE_DRIFT };
                    excess.value().abs() > DRIFT_HALF_WIDTHS * excess.error() + expected * whole.value().abs()
                })
            };
            *runs >= MIN_RUNS_FOR_DRIFT && drift_targets.clone().skip(1).step_by(2).any(is_significant)
        };
        let rule = StoppingRule {
            experiment,
            goal_targets: (0..goal_targets).collect(),
            default_min_runs: if experiment.effort.stream == 0 { MIN_LONG_RUNS } else { 0 },
            mission: f64::INFINITY,
            graphs: &|| Ok(&graphs),
            should_abort: &drifts,
        };
        if let Some(mut results) = rule.run().map_err(|failure| long_run_out_of_reach(failure, experiment))? {
            results.truncate(asked);
            results.iter_mut().for_each(|(_, simulated)| {
                simulated.is_warm_up_unchecked = graphs.iter().any(|graph| !graph.is_complete)
            });
            return Ok(results);
        }
        let windows = experiment.scorer.windows();
        windows.warm_up *= WARM_UP_GROWTH;
        windows.staggered.iter_mut().for_each(|start| start.lengthen(WARM_UP_GROWTH));
    }
    Err(Diagnostic::unlocated_limit("the simulation does not settle, however long its runs are")
        .help("ask for the measure at a time, or for a mean over a time such as `mean_availability`"))
}

pub fn answer(
    model: &CompiledModel<'_>,
    questions: &[&Question],
    effort: Effort,
) -> Solved<Vec<Solved<TargetEstimate>>> {
    let mut formulas: Vec<&Formula> = Vec::new();
    for formula in questions.iter().filter_map(|question| question.quantity.as_ref()) {
        formulas.extend((!formulas.contains(&formula)).then_some(formula));
    }
    if formulas.is_empty() && is_up_in_long_run(model, &reachability_graphs(model, Extent::Everything, 1.0)?) {
        return Ok(questions.iter().map(|question| never_down(question)).collect());
    }
    if let Some([first, second]) = coincidence::halves(model, questions)
        && let halves = [CompiledModel::new(&first, model.settings)?, CompiledModel::new(&second, model.settings)?]
        && let Some(results) = coincidence::answer(halves.each_ref(), questions, effort)?
    {
        return Ok(results.into_iter().map(Ok).collect());
    }
    let mut scorer = WindowScorer::new(formulas);
    let target = |question: &&Question| {
        let size = question.quantity.as_ref().map_or(1.0, |quantity| max_magnitude(quantity, 0.0, model));
        scorer.target(question.measure, question.quantity.as_ref(), question.argument.map(|time| time.0)).scaled(size)
    };
    let targets = questions.iter().map(target).collect();
    // An up time may have begun long before the window, and a formula may follow the calendar.
    if !scorer.has_periods() && scorer.formulas.is_empty() {
        scorer.staggered = staggered_start(model, effort)?;
    }
    let mut experiment = Experiment { model, scorer, targets, effort };
    size_runs(&mut experiment, 0.0)?;
    Ok(estimate_targets(&mut experiment, questions.len())?.into_iter().map(Ok).collect())
}

fn never_down(question: &Question) -> Solved<TargetEstimate> {
    let value = match question.definition() {
        Definition::LongRun(quantity, _) => f64::from(quantity == Quantity::Up),
        Definition::PerFailure(None | Some(Quantity::Up)) => f64::INFINITY,
        _ => return Err(no_outages(question.measure)),
    };
    Ok((Some(Estimate::new(value, 0.0)), Simulated::default()))
}
