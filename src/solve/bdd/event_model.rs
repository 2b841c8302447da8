//! The models of basic events: a closed form, nested integrals, or a process that another back end solves.

use std::sync::{Arc, OnceLock};

use super::bounded::{Bounded, Probabilities};
use super::closed_form::{EventValues, Life};
use super::fixed_repair::FixedRepair;
use super::periodic_curve::PeriodicCurve;
use super::spare_group::SpareGroup;
use crate::ir::{MeasureKind, Method};
use crate::numeric::progression::Progression;
use crate::numeric::{Binary, Estimate};
use crate::solve::choice::{Choice, choose};
use crate::solve::formula::{Builder, Formula, Instruction};
use crate::solve::markov::regenerative::NEGLIGIBLE;
use crate::solve::markov::{MAX_STATES_FOR_CURVES, Multiphase, MultiphaseAnalysis};
use crate::solve::measures::{Definition, Scale};
use crate::solve::semi_markov::DenseSolution;
use crate::solve::space::Extent;
use crate::solve::supplementary::{self, Expansion};
use crate::solve::system::chain::{Generated, PATTERN, SameLongRun};
use crate::solve::system::{Block, Component, ProofTests, processes, renewal_cycle};
use crate::solve::{
    self, Attempt, BoundRule, Process, Question, Real, Settings, Subject, TimeScales, Timing, Unsolved,
};
use crate::source::{Diagnostic, Span};

#[derive(Clone)]
pub enum EventModel {
    /// An event in its steady state.
    Constant(EventValues),
    Unrepaired(Life),
    /// An alternating renewal process with an exponential life, and this rate of repair.
    Alternating(Life, f64),
    /// A part that is proof tested, and restored at once.
    Tested(Life, ProofTests),
    FixedRepair(FixedRepair),
    /// A tested event in its periodic steady state.
    Periodic(Arc<PeriodicCurve>),
    Spares(SpareGroup),
    /// A module whose remaining repair times are expanded, at the resolution that the settings hold.
    Expanded {
        module: Arc<Expansion>,
        is_settled: bool,
    },
    Process(EventProcess),
    /// An output of a dynamic module, conditional on the earlier outputs. The formulas select the joint states in which
    /// it is up, and those in which it is down.
    Conditional(EventProcess, [Formula; 2]),
}

/// The process of a dynamic module, or of a part that has no closed form.
#[derive(Clone)]
pub struct EventProcess {
    pub subject: Arc<Subject>,
    /// Whether failure is absorbing, so that down means that it has ever been down.
    pub is_absorbing: bool,
    /// The time between its tests.
    pub period: Option<f64>,
    /// The times at which its tests start or end.
    instants: Vec<Progression>,
    /// Set if only its long run is that of the module.
    pub same_long_run: Option<SameLongRun>,
    /// Set if it is one part that depends on no other.
    pub lone_part: Option<Arc<Component>>,
    multiphase: Arc<OnceLock<Option<Multiphase>>>,
    /// Set for a process with memory that is being integrated.
    dense: Option<Arc<DenseSolution>>,
}

impl EventProcess {
    /// Each test is unrolled into rules of its own, so their number is limited to bound the memory.
    const MAX_TEST_RULES: f64 = 500_000.0;

    /// `blocks` are those that the process was made from.
    pub fn new<'a>(generated: Generated, is_absorbing: bool, blocks: impl IntoIterator<Item = &'a Block>) -> Self {
        let Generated { process, same_long_run, .. } = generated;
        let tests = blocks.into_iter().filter_map(|block| ProofTests::of(block.component()?));
        let instants: Vec<Progression> = tests.flat_map(ProofTests::instants).collect();
        Self {
            subject: Arc::new(Subject::Process(process)),
            is_absorbing,
            period: instants.first().map(|instants| instants.period),
            instants,
            same_long_run,
            lone_part: None,
            multiphase: Arc::default(),
            dense: None,
        }
    }

    pub fn of_lone_part(self, part: &Component) -> Self {
        Self { lone_part: Some(Arc::new(part.clone())), ..self }
    }

    /// Nothing unless it is a small Markov chain with tests. Any mistake in it shows when it is solved in another way.
    fn multiphase(&self, settings: &Settings) -> Option<&Multiphase> {
        self.multiphase.get_or_init(|| Multiphase::new(self.process(), self.period?, settings).ok()?).as_ref()
    }

    /// The multiphase chain, if that is the quickest way to these answers.
    pub fn multiphase_for(&self, questions: &[&Question], settings: &Settings) -> Option<&Multiphase> {
        let fits = |question: &&Question| {
            let definition = question.definition();
            question.method.is_none_or(|method| method == Method::Markov)
                && !definition.needs_long_run()
                && (definition.extent() == Extent::Everything
                    || definition.extent() == Extent::UntilDown && self.is_absorbing)
        };
        let is_small =
            self.process().variables.first().is_some_and(|state| state.states.len() <= MAX_STATES_FOR_CURVES);
        (is_small && questions.iter().all(fits))
            .then(|| self.multiphase(settings))
            .flatten()
            .filter(|chain| chain.is_periodic_from_start)
    }

    /// Solves a process with memory once for all times up to a horizon, unless that has been done.
    pub fn tabulate(&mut self, horizon: f64, may_be_rough: bool, settings: &Settings) -> Attempt<()> {
        if !self.dense.as_ref().is_some_and(|dense| dense.covers(horizon))
            && let Choice::SemiMarkov(process, _) = choose(&self.subject, None, settings)?
        {
            let settings = &Settings { test_period: self.period, ..settings.for_first_try() };
            let solve = || DenseSolution::new(&process, horizon, may_be_rough, settings).map(Arc::new);
            let key = || (self.subject.clone(), [horizon, settings.tolerance].map(Real::from), may_be_rough);
            self.dense = Some(match &settings.resolution {
                Some(resolution) => resolution.dense_solutions.get_without_waiting(key(), solve),
                None => solve(),
            }?);
        }
        Ok(())
    }

    pub fn is_rough(&self) -> bool {
        self.dense.as_ref().is_some_and(|dense| dense.is_rough)
    }

    /// The process as it is at the end of a period in the long run, with the relative error of that start.
    pub fn stationary(&self, settings: &Settings) -> Option<(Self, f64)> {
        let (process, error) = self.multiphase(settings)?.stationary(self.process())?;
        let (subject, instants) =
            (Subject::Process(process).into(), self.instants.iter().map(|own| own.without_delay()));
        Some((
            Self {
                subject,
                instants: instants.collect(),
                lone_part: None,
                multiphase: Arc::default(),
                dense: None,
                ..*self
            },
            error,
        ))
    }

    pub fn process(&self) -> &Process {
        let Subject::Process(process) = &*self.subject else { unreachable!("a chain is made from a process") };
        process
    }

    /// Whether it ever goes down: certainly if its MTTF is finite, and otherwise perhaps not, for which 0.5 stands.
    /// `None` if the MTTF does not decide that.
    pub fn eventual_failure(&self, settings: &Settings) -> Option<EventValues> {
        if processes::follows_calendar(self.process()) || processes::may_have_heavy_tail(self.process()) {
            return None;
        }
        let question = Question::new(MeasureKind::Mttf, None, None);
        let mean = solve::answer_exactly(&self.subject, &[&question], settings).remove(0).ok()?.value;
        let probabilities = if mean.value().is_finite() { Probabilities::DOWN } else { Probabilities::given(0.5) };
        Some(EventValues { probabilities, intensity: Bounded::ZERO })
    }

    pub fn time_scales(&self, horizon: f64, settings: &Settings) -> Attempt<TimeScales> {
        if self.multiphase_for(&[], settings).is_some() {
            // Its only corners are the tests.
            return Ok(TimeScales::default());
        } else if let Some(dense) = &self.dense {
            return Ok(dense.time_scales());
        }
        solve::time_scales(&*self.with_tests_until(horizon)?, horizon, &self.for_stepping(settings))
    }

    /// Each period of the tests takes as much work as the first, so it is not worth stepping through many.
    fn for_stepping(&self, settings: &Settings) -> Settings {
        self.period
            .map_or_else(|| settings.clone(), |_| Settings { test_period: self.period, ..settings.for_first_try() })
    }

    /// The process, with every test up to the last time that is asked about.
    pub fn for_questions(&self, questions: &[&Question]) -> Attempt<Arc<Subject>> {
        self.with_tests_until(questions.iter().filter_map(|question| question.argument).max().unwrap_or_default().0)
    }

    fn with_tests_until(&self, horizon: f64) -> Attempt<Arc<Subject>> {
        let (Some(period), process) = (self.period, self.process()) else {
            return Ok(self.subject.clone());
        };
        if horizon / period * process.phase_times().count() as f64 > Self::MAX_TEST_RULES {
            return Err(too_many_tests());
        }
        let repeated = |rule: &BoundRule| -> Vec<BoundRule> {
            let Timing::At(first) = rule.timing else { return vec![rule.clone()] };
            let at = |time: f64| BoundRule { timing: Timing::At(time.min(horizon).into()), ..rule.clone() };
            Progression { first: first.0, period }.between(0.0, horizon).map(at).collect()
        };
        let rules = process.rules.iter().flat_map(repeated).collect();
        Ok(Arc::new(Subject::Process(Process { rules, ..process.clone() })))
    }

    pub fn answer(&self, questions: &[&Question], settings: &Settings) -> Attempt<Vec<Attempt<solve::Answer>>> {
        let is_covered = |dense: &&DenseSolution| {
            questions.iter().all(|question| question.argument.is_some_and(|time| dense.covers(time.0)))
        };
        let (values, method) = if let Some(multiphase) = self.multiphase_for(questions, settings) {
            (
                solve::measures::answer(&mut MultiphaseAnalysis(multiphase, settings), questions, settings),
                Method::Markov,
            )
        } else if let Some(mut dense) = self.dense.as_deref().filter(is_covered) {
            (solve::measures::answer(&mut dense, questions, settings), Method::Renewal)
        } else if let Some(SameLongRun { relative_error: error, .. }) = self.same_long_run {
            let answers = solve::answer_exactly(&self.subject, questions, settings).into_iter().zip(questions);
            (answers.map(|(answer, question)| widened(answer?.value, error, question)).collect(), Method::Renewal)
        } else {
            let answers =
                solve::answer_exactly(&*self.for_questions(questions)?, questions, &self.for_stepping(settings));
            let is_first_try = self.period.is_some() && settings.has_fallback;
            let handed_on = |failure: Unsolved| match failure {
                Unsolved::Failed(limit) if is_first_try && !limit.is_error() => limit.into_refusal(),
                other => other,
            };
            return Ok(answers.into_iter().map(|answer| answer.map_err(handed_on)).collect());
        };
        Ok(values.into_iter().map(|value| Ok(solve::Answer::exact(value?, method, true))).collect())
    }
}

/// Adds the error of a chain that has only the long run of its module. Each measure is a ratio of two means.
fn widened(value: Estimate, relative_error: f64, question: &Question) -> Attempt<Estimate> {
    if value.value().abs() < NEGLIGIBLE {
        return Ok(Estimate::new(0.0, 0.0));
    }
    let size = match question.definition() {
        _ if !value.value().is_finite() => 0.0,
        Definition::LongRun(_, Scale::Share) => value.value().min((Estimate::ONE - value).value()).abs(),
        Definition::LongRun(..) | Definition::PerFailure(_) => value.value().abs(),
        _ => return Err(Diagnostic::unlocated_limit("only the long run of this module is solved").into_refusal()),
    };
    Ok(value.widened(2.0 * relative_error * size))
}

pub fn too_many_tests() -> Unsolved {
    Diagnostic::unlocated_limit("this spans too many periodic tests").into_refusal()
}

/// The condition that the joint state of a module's outputs, read as a binary number, lies in a range.
pub fn pattern_in(range: std::ops::Range<usize>, span: Span) -> Formula {
    let mut builder = Builder::default();
    let pattern = builder.add(Instruction::Variable(PATTERN));
    let [below, above] = [range.start as f64 - 1.0, range.end as f64].map(|end| builder.constant(end));
    let ends = (builder.binary(Binary::Less, below, pattern), builder.binary(Binary::Less, pattern, above));
    let result = builder.binary(Binary::And, ends.0, ends.1);
    builder.finish(result, span)
}

impl EventModel {
    pub fn life(&self) -> Option<&Life> {
        match self {
            Self::Unrepaired(life) | Self::Alternating(life, _) | Self::Tested(life, _) => Some(life),
            Self::FixedRepair(part) => Some(&part.life),
            _ => None,
        }
    }

    pub fn chain(&self) -> Option<&EventProcess> {
        if let Self::Process(chain) | Self::Conditional(chain, _) = self { Some(chain) } else { None }
    }

    pub fn period(&self) -> Option<f64> {
        match self {
            Self::Tested(_, tests) | Self::FixedRepair(FixedRepair { tests, .. }) => Some(tests.period()),
            Self::Periodic(curve) => Some(curve.period),
            Self::Expanded { module, .. } => module.period,
            _ => self.chain()?.period,
        }
    }

    /// The times at which its tests start or end.
    pub fn instants(&self) -> Vec<Progression> {
        match self {
            Self::Tested(_, tests) => tests.instants().collect(),
            Self::FixedRepair(part) => part.instants().collect(),
            Self::Periodic(_) | Self::Expanded { .. } => {
                self.period().map(Progression::multiples_of).into_iter().collect()
            }
            _ => self.chain().map_or(Vec::new(), |chain| chain.instants.clone()),
        }
    }

    /// The values at some times. The failure intensity is left at zero unless it is asked for, or costs nothing.
    pub fn at(&self, times: &[f64], with_intensity: bool, settings: &Settings) -> Attempt<Vec<EventValues>> {
        match self {
            Self::Constant(values) => Ok(vec![*values; times.len()]),
            Self::Unrepaired(life) => times
                .iter()
                .map(|&time| life.unrepaired(time))
                .collect::<Result<_, _>>()
                .map_err(life.to_failure(settings)),
            Self::Alternating(life, repair) => Ok(times.iter().map(|&time| life.alternating(*repair, time)).collect()),
            Self::Spares(spares) => times.iter().map(|&time| spares.at(time, with_intensity, settings)).collect(),
            Self::Expanded { module, is_settled } => {
                Ok(module.at(times, *is_settled, settings)?.into_iter().map(of_expansion).collect())
            }
            Self::Periodic(curve) => Ok(times.iter().map(|&time| curve.at(time)).collect()),
            Self::FixedRepair(part) => times
                .iter()
                .map(|&time| part.at(time))
                .collect::<Result<_, _>>()
                .map_err(part.life.to_failure(settings)),
            Self::Tested(life, tests) => life.tested(*tests, times, settings),
            _ => {
                self.solved(&times.iter().map(|&time| Some(time.into())).collect::<Vec<_>>(), with_intensity, settings)
            }
        }
    }

    /// The steady state. A proof-tested event has none.
    pub fn in_the_long_run(&self, with_intensity: bool, settings: &Settings) -> Attempt<EventValues> {
        match self {
            Self::Constant(values) => Ok(*values),
            Self::Unrepaired(life) => life.unrepaired_for_ever().map_err(life.to_failure(settings)),
            Self::Alternating(life, repair) => Ok(life.alternating(*repair, f64::INFINITY)),
            Self::Expanded { module, .. } => Ok(of_expansion(module.long_run()?)),
            Self::Spares(_) => Ok(EventValues { probabilities: Probabilities::DOWN, intensity: Bounded::ZERO }),
            Self::Tested(..) | Self::FixedRepair(_) | Self::Periodic(_) => {
                unreachable!("what is tested is averaged over its period")
            }
            Self::Process(EventProcess { lone_part: Some(part), .. })
                if let Ok(Some(means)) = renewal_cycle::long_run(part, settings)
                    && means.down.value() > 0.0
                    && !part.has_planned_outages() =>
            {
                let probabilities = Probabilities { down: means.down.into(), up: means.up.into() };
                Ok(EventValues { probabilities, intensity: means.failures.into() })
            }
            _ => Ok(self.solved(&[None], with_intensity, settings)?[0]),
        }
    }

    fn solved(&self, times: &[Option<Real>], with_intensity: bool, settings: &Settings) -> Attempt<Vec<EventValues>> {
        use MeasureKind::*;
        let (chain, measures) = match self {
            Self::Process(chain) if chain.is_absorbing => {
                (chain, [Unreliability, Reliability, Hazard].map(|kind| (kind, None)))
            }
            Self::Process(chain) => (chain, [Unavailability, Availability, Rocof].map(|kind| (kind, None))),
            Self::Conditional(chain, [up, down]) => {
                (chain, [down, up, up].map(|patterns| (Probability, Some(patterns))))
            }
            _ => unreachable!("the others have formulas"),
        };
        let measures = &measures[..2 + usize::from(with_intensity)];
        let questions: Vec<Question> = (times.iter())
            .flat_map(|&argument| {
                measures.iter().map(move |&(measure, quantity)| Question::new(measure, quantity.cloned(), argument))
            })
            .collect();
        let answers = chain.answer(&questions.iter().collect::<Vec<_>>(), settings)?;
        let read = |answers: &[Attempt<solve::Answer>]| {
            let value = |index: usize| {
                answers.get(index).map_or(Attempt::Ok(Estimate::ZERO), |answer| Ok(answer.clone()?.value))
            };
            let (down, up): (Estimate, Estimate) = (value(0)?, value(1)?);
            let probabilities = Probabilities { down: down.into(), up: up.into() };
            let (probabilities, intensity) = match self {
                Self::Conditional(..) => (conditional_probabilities(down, up), Estimate::ZERO),
                _ if !chain.is_absorbing => (probabilities, value(2)?),
                _ if up.value() == 0.0 => (probabilities, Estimate::ZERO),
                _ => (probabilities, value(2)? * up),
            };
            Ok(EventValues { probabilities, intensity: intensity.into() })
        };
        answers.chunks(measures.len()).map(read).collect()
    }
}

fn of_expansion([down, up, intensity]: supplementary::Values) -> EventValues {
    EventValues { probabilities: Probabilities { down: down.into(), up: up.into() }, intensity: intensity.into() }
}

fn conditional_probabilities(down: Estimate, up: Estimate) -> Probabilities {
    let total = down + up;
    if total.value() <= 2.0 * total.error() {
        // The condition has next to no probability, so any value serves.
        let unknown = Bounded { value: 0.5, error: 0.5 };
        return Probabilities { down: unknown, up: unknown };
    }
    Probabilities { down: (down / total).into(), up: (up / total).into() }
}
