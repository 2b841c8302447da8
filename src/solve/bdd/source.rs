//! Where the chance of each independent event comes from.

use std::sync::Arc;

use super::bounded::{Bounded, Chance};
use super::life::{Life, Reading};
use super::stages::Stages;
use crate::ir::MeasureKind;
use crate::numeric::{Binary, Estimate};
use crate::solve::formula::{Builder, Formula, Instruction};
use crate::solve::system::chain::PATTERN;
use crate::solve::system::processes;
use crate::solve::{self, BoundRule, Process, Question, Real, Settings, Solved, Subject, TimeScales, Timing};
use crate::source::{Diagnostic, Span};

#[derive(Clone)]
pub enum Source {
    /// One that has settled.
    Constant(Reading),
    Unrepaired(Life),
    /// With the rate of its repair.
    Alternating(Life, f64),
    /// With the time between tests.
    Tested(Life, f64),
    Staged(Stages),
    Process(Chain),
    /// An output of an island, given those before it: the patterns in which it is up, and those in which it is down.
    Conditional(Chain, [Formula; 2]),
}

#[derive(Clone)]
pub struct Chain {
    pub subject: Arc<Subject>,
    /// Whether down means that it has ever been down.
    pub is_final: bool,
    /// The time between its tests.
    pub period: Option<f64>,
}

impl Chain {
    const MAX_TEST_RULES: f64 = 500_000.0;

    pub fn process(&self) -> &Process {
        let Subject::Process(process) = &*self.subject else { unreachable!("a chain is made from a process") };
        process
    }

    /// Whether it ever goes down: for sure if its mean time to failure is finite, and else perhaps not. Nothing if the
    /// mean cannot tell.
    pub fn in_the_end(&self, settings: &Settings) -> Option<Reading> {
        if processes::follows_calendar(self.process()) || processes::may_have_heavy_tail(self.process()) {
            return None;
        }
        let question = Question::new(MeasureKind::Mttf, None, None);
        let mean = solve::answer_exactly(&self.subject, &[&question], settings).remove(0).ok()?.value;
        let chance = if mean.value().is_finite() { Chance::DOWN } else { Chance::given(0.5) };
        Some(Reading { chance, failing: Bounded::ZERO })
    }

    pub fn time_scales(&self, horizon: f64, settings: &Settings) -> Solved<TimeScales> {
        solve::time_scales(&*self.up_to(horizon)?, horizon, settings)
    }

    /// The process, with every test up to the last time that is asked about.
    pub fn for_questions(&self, questions: &[&Question]) -> Solved<Arc<Subject>> {
        self.up_to(questions.iter().filter_map(|question| question.argument).max().unwrap_or_default().0)
    }

    fn up_to(&self, horizon: f64) -> Solved<Arc<Subject>> {
        let (Some(period), process) = (self.period, self.process()) else {
            return Ok(self.subject.clone());
        };
        let tests = (horizon / period * (1.0 + 2.0 * f64::EPSILON)).floor();
        if tests * process.phase_times().count() as f64 > Self::MAX_TEST_RULES {
            return Err(too_many_tests());
        }
        let repeated = |rule: &BoundRule| -> Vec<BoundRule> {
            let at = |test: usize| BoundRule {
                timing: Timing::At((test as f64 * period).min(horizon).into()),
                ..rule.clone()
            };
            if let Timing::At(_) = rule.timing { (1..=tests as usize).map(at).collect() } else { vec![rule.clone()] }
        };
        let rules = process.rules.iter().flat_map(repeated).collect();
        Ok(Arc::new(Subject::Process(Process { rules, ..process.clone() })))
    }

    pub fn answer(&self, questions: &[&Question], settings: &Settings) -> Solved<Vec<Solved<solve::Answer>>> {
        Ok(solve::answer_exactly(&*self.for_questions(questions)?, questions, settings))
    }
}

pub fn too_many_tests() -> Diagnostic {
    Diagnostic::unlocated_limit("this spans too many periodic tests").refusal()
}

/// Whether the pattern of a generated process lies in a range.
pub fn pattern_in(range: std::ops::Range<usize>, span: Span) -> Formula {
    let mut builder = Builder::default();
    let pattern = builder.add(Instruction::Variable(PATTERN));
    let [below, above] = [range.start as f64 - 1.0, range.end as f64].map(|end| builder.constant(end));
    let ends = (builder.binary(Binary::Less, below, pattern), builder.binary(Binary::Less, pattern, above));
    let result = builder.binary(Binary::And, ends.0, ends.1);
    builder.finish(result, span)
}

impl Source {
    pub fn life(&self) -> Option<&Life> {
        match self {
            Self::Unrepaired(life) | Self::Alternating(life, _) | Self::Tested(life, _) => Some(life),
            _ => None,
        }
    }

    pub fn chain(&self) -> Option<&Chain> {
        if let Self::Process(chain) | Self::Conditional(chain, _) = self { Some(chain) } else { None }
    }

    pub fn period(&self) -> Option<f64> {
        match self {
            Self::Tested(_, period) => Some(*period),
            Self::Process(chain) | Self::Conditional(chain, _) => chain.period,
            _ => None,
        }
    }

    /// The rate of failing is left at zero unless it is asked for, or costs nothing.
    pub fn at(&self, times: &[f64], with_rate: bool, settings: &Settings) -> Solved<Vec<Reading>> {
        match self {
            Self::Constant(reading) => Ok(vec![*reading; times.len()]),
            Self::Unrepaired(life) => times
                .iter()
                .map(|&time| life.unrepaired(time))
                .collect::<Result<_, _>>()
                .map_err(life.explain(settings)),
            Self::Alternating(life, repair) => Ok(times.iter().map(|&time| life.alternating(*repair, time)).collect()),
            Self::Staged(stages) => times.iter().map(|&time| stages.at(time, with_rate, settings)).collect(),
            Self::Tested(life, period) => life.tested(*period, times, settings),
            _ => self.solved(&times.iter().map(|&time| Some(time.into())).collect::<Vec<_>>(), with_rate, settings),
        }
    }

    /// Not for what is tested, which never settles.
    pub fn in_the_long_run(&self, with_rate: bool, settings: &Settings) -> Solved<Reading> {
        match self {
            Self::Constant(reading) => Ok(*reading),
            Self::Unrepaired(life) => life.unrepaired_for_ever().map_err(life.explain(settings)),
            Self::Alternating(life, repair) => Ok(life.alternating(*repair, f64::INFINITY)),
            Self::Staged(_) => Ok(Reading { chance: Chance::DOWN, failing: Bounded::ZERO }),
            Self::Tested(..) => unreachable!("what is tested is averaged over its period"),
            _ => Ok(self.solved(&[None], with_rate, settings)?[0]),
        }
    }

    fn solved(&self, times: &[Option<Real>], with_rate: bool, settings: &Settings) -> Solved<Vec<Reading>> {
        use MeasureKind::*;
        let (chain, measures) = match self {
            Self::Process(chain) if chain.is_final => {
                (chain, [Unreliability, Reliability, Hazard].map(|kind| (kind, None)))
            }
            Self::Process(chain) => (chain, [Unavailability, Availability, Rocof].map(|kind| (kind, None))),
            Self::Conditional(chain, [up, down]) => {
                (chain, [down, up, up].map(|patterns| (Probability, Some(patterns))))
            }
            _ => unreachable!("the others have formulas"),
        };
        let measures = &measures[..2 + usize::from(with_rate)];
        let questions: Vec<Question> = (times.iter())
            .flat_map(|&argument| {
                measures.iter().map(move |&(measure, quantity)| Question::new(measure, quantity.cloned(), argument))
            })
            .collect();
        let answers = chain.answer(&questions.iter().collect::<Vec<_>>(), settings)?;
        let read = |answers: &[Solved<solve::Answer>]| {
            let value =
                |index: usize| answers.get(index).map_or(Ok(Estimate::ZERO), |answer| Ok(answer.clone()?.value));
            let (down, up): (Estimate, Estimate) = (value(0)?, value(1)?);
            let (chance, failing) = match self {
                Self::Conditional(..) => (share_of(down, up), Estimate::ZERO),
                _ if !chain.is_final => (Chance { down: down.into(), up: up.into() }, value(2)?),
                _ if up.value() == 0.0 => (Chance { down: down.into(), up: up.into() }, Estimate::ZERO),
                _ => (Chance { down: down.into(), up: up.into() }, value(2)? * up),
            };
            Ok(Reading { chance, failing: failing.into() })
        };
        answers.chunks(measures.len()).map(read).collect()
    }
}

fn share_of(down: Estimate, up: Estimate) -> Chance {
    let total = down + up;
    if total.value() <= 2.0 * total.error() {
        // What it is conditional on has next to no chance, so any value serves.
        let unknown = Bounded { value: 0.5, error: 0.5 };
        return Chance { down: unknown, up: unknown };
    }
    Chance { down: (down / total).into(), up: (up / total).into() }
}
