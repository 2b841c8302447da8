//! The choice of method. Each back end says whether it can take a subject and, if not, which line rules it out.

use std::borrow::Cow;

use super::lifetime::Lifetime;
use super::markov::{self, Markov};
use super::{Backend, Law, Process, Settings, Solved, Subject};
use crate::ir::Method;
use crate::source::{Diagnostic, Span};

/// Why a method does not fit: a place in the model, and what is there.
pub struct Refusal {
    pub span: Span,
    pub reason: &'static str,
}

/// A method with the subject in the form that the method takes.
pub enum Choice<'a> {
    Analytic(&'a Law),
    Markov(Cow<'a, Process>),
}

pub fn choose(subject: &Subject, wanted: Option<Method>) -> Solved<Choice<'_>> {
    let process = match (subject, wanted) {
        (Subject::Lifetime(law), None) => return Ok(Choice::Analytic(law)),
        (Subject::Lifetime(law), Some(_)) => Cow::Owned(Process::of_one_life(law)),
        (Subject::Process(process), _) => Cow::Borrowed(process),
    };
    markov::memoryless(process).map(Choice::Markov).map_err(|Refusal { span, reason }| match wanted {
        Some(method) => Diagnostic::error(span, format!("the method `{}` cannot solve this model", method.name()))
            .label(reason)
            .help("leave out `using`, and a method that fits is chosen"),
        None => Diagnostic::error(span, "processes with memory are not supported yet").label(reason),
    })
}

impl Choice<'_> {
    pub fn method(&self) -> Method {
        match self {
            Self::Analytic(_) => Method::Analytic,
            Self::Markov(_) => Method::Markov,
        }
    }

    pub fn reason(&self) -> &'static str {
        match self {
            Self::Analytic(_) => "it is one distribution, with no repair",
            Self::Markov(_) => "every transition is memoryless",
        }
    }

    pub fn backend<'a>(&'a self, settings: &'a Settings) -> Solved<Box<dyn Backend + 'a>> {
        Ok(match self {
            Self::Analytic(law) => Box::new(Lifetime::new(law, settings)?),
            Self::Markov(process) => Box::new(Markov::new(process, settings)),
        })
    }
}
