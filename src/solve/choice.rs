//! The choice of method. Each back end says whether it can take a subject and, if not, which line rules it out.

use std::borrow::Cow;

use super::lifetime::Lifetime;
use super::markov::{self, Markov};
use super::semi_markov::{self, SemiMarkov};
use super::{Attempt, Backend, BoundDistribution, Obstacle, Process, Settings, Subject};
use crate::ir::Method;

/// A method with the subject in the form that the method takes.
pub enum Choice<'a> {
    Analytic(&'a BoundDistribution),
    Markov(Cow<'a, Process>),
    SemiMarkov(Cow<'a, Process>, Method),
}

pub fn choose<'a>(subject: &'a Subject, wanted: Option<Method>, settings: &Settings) -> Attempt<Choice<'a>> {
    let process = match (subject, wanted) {
        (Subject::Lifetime(law), None) => return Ok(Choice::Analytic(law)),
        (Subject::Lifetime(law), Some(_)) => Cow::Owned(Process::of_one_life(law)),
        (Subject::Process(process), _) => Cow::Borrowed(process),
        (Subject::Structure(_), _) => unreachable!("a structure is taken apart before its pieces get here"),
    };
    let refuse = |obstacle: Obstacle| obstacle.refusal(wanted);
    let process = markov::with_rates(process).map_err(refuse)?;
    let method = match (wanted, markov::find_memory(&process)) {
        (None | Some(Method::Markov), None) => return Ok(Choice::Markov(process)),
        (Some(Method::Markov), Some(memory)) => return Err(refuse(memory)),
        (Some(Method::Bdd), _) => {
            return Err(refuse(Obstacle { span: process.span, reason: "this is not a system or a gate" }));
        }
        (Some(Method::BayesNet | Method::Intervals(_)), _) => {
            return Err(refuse(Obstacle { span: process.span, reason: "this is not a network" }));
        }
        (wanted, _) => wanted.unwrap_or(Method::Renewal),
    };
    match semi_markov::find_obstacle(&process, method, settings)? {
        Some(obstacle) => Err(refuse(obstacle)),
        None => Ok(Choice::SemiMarkov(process, method)),
    }
}

impl Choice<'_> {
    pub fn method(&self) -> Method {
        match self {
            Self::Analytic(_) => Method::Analytic,
            Self::Markov(_) => Method::Markov,
            Self::SemiMarkov(_, method) => *method,
        }
    }

    pub fn reason(&self) -> &'static str {
        match self {
            Self::Analytic(_) => "it is one distribution, with no repair",
            Self::Markov(_) => "every transition is memoryless",
            Self::SemiMarkov(..) => "some stays have a memory, but every transition restarts the clocks",
        }
    }

    pub fn backend<'a>(&'a self, settings: &'a Settings) -> Attempt<Box<dyn Backend + 'a>> {
        Ok(match self {
            Self::Analytic(law) => Box::new(Lifetime::new(law, settings)?),
            Self::Markov(process) => Box::new(Markov::new(process, settings)),
            Self::SemiMarkov(process, method) => Box::new(SemiMarkov::new(process, *method, settings)),
        })
    }
}
