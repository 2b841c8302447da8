//! Averages over all time. Each run warms up until it has forgotten its start, and is then watched through a window.

use super::integral;
use crate::ir::{Goal, MeasureKind};
use crate::numeric::Estimate;
use crate::solve::formula::Formula;
use crate::solve::measures::no_outages;
use crate::solve::simulation::engine::{CompiledModel, Sampler, SimulationState};
use crate::solve::simulation::preanalysis::{earliest_failure, largest_size, longest_outage, sketches, warm_up_time};
use crate::solve::simulation::replications::{Experiment, Replications, Totals};
use crate::solve::simulation::stopping_rule::{Finding, StoppingRule};
use crate::solve::simulation::sums::{Kind, Target};
use crate::solve::simulation::walk::Tally;
use crate::solve::space::Extent;
use crate::solve::{Effort, Question, Simulated, Solved};
use crate::source::Diagnostic;

pub const LENGTH: usize = 0;
pub const UP: usize = 1;
/// This score, the next and that of each formula are followed by the gain of the window's second half over its first.
pub const DOWN: usize = 2;
pub const FAILURES: usize = 4;
const FIRST_FORMULA: usize = 6;

/// A run is made long enough for this much work, so that starting it costs little.
const MIN_WORK: f64 = 200.0;
const MAX_LENGTHENINGS: usize = 20;
const MAX_RESTARTS: usize = 6;
/// The halves of the window differ if their gap is this many times the half-width of its interval.
const DRIFT: f64 = 2.2;

/// What an up time or an outage scores when it ends inside the window.
#[derive(Clone, Copy, PartialEq)]
pub enum Period {
    /// 1 if its length is above the first and up to the second.
    Ends(f64, f64),
    /// How much of it lies between these ages.
    Spans(f64, f64),
}

#[derive(Clone)]
pub struct Windows<'q> {
    pub warm_up: f64,
    /// The start, the middle and the end of the present run's window.
    pub window: [f64; 3],
    formulas: Vec<&'q Formula>,
    /// Each is of outages, or else of up times.
    periods: Vec<(bool, Period)>,
}

impl<'q> Windows<'q> {
    pub fn new(formulas: Vec<&'q Formula>) -> Self {
        Self { warm_up: 0.0, window: [0.0; 3], formulas, periods: Vec::new() }
    }

    fn first_period(&self) -> usize {
        FIRST_FORMULA + 2 * self.formulas.len()
    }

    /// The score of a period, which is added if it is new.
    pub fn period(&mut self, is_outage: bool, period: Period) -> usize {
        let place = self.periods.iter().position(|&known| known == (is_outage, period)).unwrap_or(self.periods.len());
        self.periods.extend((place == self.periods.len()).then_some((is_outage, period)));
        self.first_period() + place
    }

    /// The share of up times or outages that end within a time.
    pub fn ended_within(&mut self, is_outage: bool, time: f64, kind: Kind) -> Target {
        let [within, all] = [time, f64::INFINITY].map(|time| self.period(is_outage, Period::Ends(-1.0, time)));
        Target::new(within, Some(all), kind)
    }

    pub fn target(&mut self, measure: MeasureKind, quantity: Option<&Formula>, time: f64) -> Target {
        use MeasureKind::*;
        let formula =
            self.formulas.iter().position(|&known| Some(known) == quantity).map(|place| FIRST_FORMULA + 2 * place);
        let (score, per, kind) = match measure {
            Maintainability => return self.ended_within(true, time, Kind::Share),
            Availability => (DOWN, LENGTH, Kind::Complement),
            Mut => (UP, FAILURES, Kind::Amount(0.0)),
            Mdt => (DOWN, FAILURES, Kind::Amount(0.0)),
            Mtbf => (LENGTH, FAILURES, Kind::Amount(0.0)),
            Rocof => (FAILURES, LENGTH, Kind::Amount(1.0)),
            Expected => (formula.unwrap_or(DOWN), LENGTH, Kind::Amount(1.0)),
            _ => (formula.unwrap_or(DOWN), LENGTH, Kind::Share),
        };
        Target::new(score, Some(per), kind)
    }

    /// The parts of a stay that lie in the two halves of the window.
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

impl Tally for Windows<'_> {
    fn scores(&self) -> usize {
        self.first_period() + self.periods.len()
    }

    /// Both ends are drawn, so that what goes round at fixed times is met in every phase.
    fn begin(&mut self, sampler: &mut Sampler) -> f64 {
        let (start, half) = (self.warm_up * (1.0 + sampler.uniform()), self.warm_up * (3.0 + 2.0 * sampler.uniform()));
        self.window = [start, start + half, start + 2.0 * half];
        self.window[2]
    }

    #[inline]
    fn stay(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, until: f64, weight: f64, sampler: &mut Sampler) {
        if until <= self.window[0] || !sim.is_down() && self.formulas.is_empty() {
            return;
        }
        let halves = self.halves(sim.now, until);
        if sim.is_down() {
            add_halves(scores, DOWN, halves.map(|[from, to]| weight * (to - from)));
        }
        for (place, formula) in self.formulas.iter().enumerate() {
            let amounts =
                halves.map(|half| if half[0] < half[1] { weight * integral(formula, sim, half, sampler) } else { 0.0 });
            add_halves(scores, FIRST_FORMULA + 2 * place, amounts);
        }
    }

    #[inline]
    fn flip(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, after: f64, weight: f64) {
        if !self.is_inside(sim.now) {
            return;
        } else if sim.is_down() {
            add_halves(scores, FAILURES, if sim.now < self.window[1] { [weight, 0.0] } else { [0.0, weight] });
        }
        // A fixed length comes back from the difference of two late times with their rounding.
        let length = after - 4.0 * f64::EPSILON * sim.now;
        for (&(is_outage, period), score) in self.periods.iter().zip(&mut scores[self.first_period()..]) {
            *score += match period {
                _ if is_outage == sim.is_down() => 0.0,
                Period::Ends(above, up_to) => weight * f64::from(above < length.max(0.0) && length <= up_to),
                Period::Spans(from, to) => weight * (after.clamp(from, to) - from),
            };
        }
    }

    fn close(&self, scores: &mut [f64]) {
        scores[LENGTH] = self.window[2] - self.window[0];
        scores[UP] = scores[LENGTH] - scores[DOWN];
    }
}

/// A tally that watches through windows, and perhaps scores more.
pub trait Watching<'q>: Tally {
    fn windows(&mut self) -> &mut Windows<'q>;
}

impl<'q> Watching<'q> for Windows<'q> {
    fn windows(&mut self) -> &mut Self {
        self
    }
}

/// Sets the warm-up: past the settling time, and long enough for some events and this many failures in a run.
pub fn warm_up<'q, T: Watching<'q>>(experiment: &mut Experiment<'_, T>, min_failures: f64) -> Solved<()> {
    let model = experiment.model;
    let settling = warm_up_time(model, &experiment.tally.windows().formulas)?;
    if settling > 1e25 {
        return Err(Diagnostic::unlocated_limit("the long run of this model is too far away to be simulated"));
    }
    let finer = if let Goal::Precision(goal) = experiment.effort.goal { (0.01 / goal.0).sqrt().max(1.0) } else { 1.0 };
    let least = if model.is_discrete() {
        100.0
    } else if settling > 0.0 {
        0.0
    } else {
        1.0
    };
    let targets = std::mem::replace(&mut experiment.targets, vec![Target::new(FAILURES, None, Kind::Amount(0.0))]);
    let (mut length, mut idle) = (finer * settling.max(least), None);
    for _ in 0..MAX_LENGTHENINGS {
        experiment.tally.windows().warm_up = length;
        let mut trial = Replications::new(experiment, None);
        trial.run_more(2).map_err(|failure| too_far(failure, experiment))?;
        let (work, failures) = (trial.work_of_run(), trial.totals.sums[0].total() / 2.0);
        let idle = *idle.get_or_insert(work.min(2.0 * model.nodes.len() as f64));
        if work - idle >= MIN_WORK && failures >= min_failures {
            break;
        }
        length *= 4.0;
    }
    experiment.targets = targets;
    Ok(())
}

fn too_far<T>(failure: Diagnostic, experiment: &Experiment<'_, T>) -> Diagnostic {
    if failure != experiment.too_long() {
        return failure;
    }
    Diagnostic::unlocated_limit("the simulation cannot reach the long run of this model within its budget")
        .help("ask for the mean over a mission, or raise the budget with `--max-events`")
}

/// Pursues the first so many targets. If the two halves of the window differ, it starts again with longer runs.
pub fn pursue<'q, T: Watching<'q>>(experiment: &mut Experiment<'_, T>, open: usize) -> Solved<Vec<Finding>> {
    let (model, asked) = (experiment.model, experiment.targets.len());
    let halved = DOWN..experiment.tally.windows().first_period();
    experiment.targets.extend(halved.map(|score| Target::new(score, None, Kind::Amount(0.0))));
    let watched = asked..experiment.targets.len();
    let sketches = sketches(model, Extent::Everything, experiment.tally.windows().warm_up)?;
    let (longest, first_period) = (longest_outage(model, &sketches, true), experiment.tally.windows().first_period());
    for _ in 0..MAX_RESTARTS {
        let window = 8.0 * experiment.tally.windows().warm_up;
        for target in &mut experiment.targets[..asked] {
            match (target.score, target.kind) {
                // A rate that is never seen is bounded as if every run had shown one event.
                (FAILURES, _) if target.per == Some(LENGTH) => target.kind = Kind::Amount(window.recip()),
                (DOWN, _) => target.hidden = longest.min(window),
                (formula, Kind::Share) if formula < first_period => target.hidden = longest.min(window),
                _ => {}
            }
        }
        let drifts = |replications: &Replications<'_, T>| {
            let (Totals { sums, runs, .. }, targets) = (&replications.totals, &experiment.targets);
            let is_clear = |gain: usize| {
                let [whole, gain] = [gain - 1, gain].map(|place| sums[place].estimate(&targets[place], *runs as f64));
                gain.zip(whole)
                    .is_some_and(|(gain, whole)| gain.value().abs() > DRIFT * gain.error() + 1e-6 * whole.value().abs())
            };
            *runs >= 32 && watched.clone().skip(1).step_by(2).any(is_clear)
        };
        let rule = StoppingRule {
            experiment,
            open: (0..open).collect(),
            default_min_runs: if experiment.effort.stream == 0 { 200 } else { 0 },
            mission: f64::INFINITY,
            sketches: &|| Ok(&sketches),
            is_spoilt: &drifts,
        };
        if let Some(mut findings) = rule.run().map_err(|failure| too_far(failure, experiment))? {
            findings.truncate(asked);
            findings
                .iter_mut()
                .for_each(|(_, how)| how.is_warm_up_unchecked = sketches.iter().any(|sketch| !sketch.is_whole));
            return Ok(findings);
        }
        experiment.tally.windows().warm_up *= 4.0;
    }
    Err(Diagnostic::unlocated_limit("the simulation does not settle, however long its runs are")
        .help("ask for the measure at a time, or for a mean over a time such as `mean_availability`"))
}

pub fn answer(model: &CompiledModel<'_>, questions: &[&Question], effort: Effort) -> Solved<Vec<Solved<Finding>>> {
    let mut formulas: Vec<&Formula> = Vec::new();
    for formula in questions.iter().filter_map(|question| question.quantity.as_ref()) {
        formulas.extend((!formulas.contains(&formula)).then_some(formula));
    }
    if formulas.is_empty() && earliest_failure(model, &sketches(model, Extent::Everything, 1.0)?).is_infinite() {
        return Ok(questions.iter().map(|question| never_down(question.measure)).collect());
    }
    let mut tally = Windows::new(formulas);
    let target = |question: &&Question| {
        let size = question.quantity.as_ref().map_or(1.0, |quantity| largest_size(quantity, 0.0, model));
        tally.target(question.measure, question.quantity.as_ref(), question.argument.unwrap_or_default().0).sized(size)
    };
    let targets = questions.iter().map(target).collect();
    let mut experiment = Experiment { model, tally, targets, effort };
    warm_up(&mut experiment, 0.0)?;
    Ok(pursue(&mut experiment, questions.len())?.into_iter().map(Ok).collect())
}

fn never_down(measure: MeasureKind) -> Solved<Finding> {
    use MeasureKind::*;
    let value = match measure {
        Maintainability | Mdt => return Err(no_outages(measure.name())),
        Mut | Mtbf => f64::INFINITY,
        _ => f64::from(measure == Availability),
    };
    Ok((Some(Estimate::new(value, 0.0)), Simulated::default()))
}
