//! Decides how each question about a structure is answered, and keeps what several of them can share.

use std::cell::OnceCell;
use std::sync::Arc;

use super::dependence::View;
use super::plan::Plan;
use super::source::Chain;
use crate::ir::{MeasureKind, Method};
use crate::solve::choice::Refusal;
use crate::solve::measures::extent_of;
use crate::solve::space::Extent;
use crate::solve::system::{Structure, chain, prepare};
use crate::solve::{Question, Settings, Solved, Subject};

/// Questions with the same route are answered together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Diagram(View),
    /// The plan comes down to one process.
    OnlyChain(View),
    /// All parts in one process.
    WholeChain(View, Option<Method>),
    Network(View, Method),
    Importance,
    CutSets(Option<usize>),
}

pub struct Router<'a> {
    pub structure: Structure,
    settings: &'a Settings,
    plans: [OnceCell<Solved<Plan>>; 2],
}

impl<'a> Router<'a> {
    pub fn new(structure: &Structure, settings: &'a Settings) -> Solved<Self> {
        Ok(Self { structure: prepare::checked(structure)?, settings, plans: Default::default() })
    }

    pub fn plan(&self, view: View) -> Solved<&Plan> {
        self.plans[view as usize]
            .get_or_init(|| Plan::new(&self.structure, view, self.settings))
            .as_ref()
            .map_err(Clone::clone)
    }

    pub fn chain(&self, route: Route) -> Solved<Chain> {
        let (view, method) = match route {
            Route::WholeChain(view, method) => (view, method),
            Route::OnlyChain(view) if let Some(chain) = self.plan(view)?.only_chain() => {
                return Ok(chain.clone());
            }
            _ => unreachable!("no other route has one chain"),
        };
        let is_final = view == View::FirstFailure;
        let structure = if is_final { prepare::until_failure(&self.structure) } else { self.structure.clone() };
        if let Some(obstacle) = prepare::find_obstacle(&structure) {
            return Err(obstacle.of(method));
        }
        let process = chain::process(&structure, &[structure.root()], is_final, method, self.settings)?;
        let period = structure.blocks.iter().find_map(|block| Some(block.component()?.test_every?.value.0));
        Ok(Chain { subject: Arc::new(Subject::Process(process)), is_final, period })
    }

    pub fn route(&self, question: &Question) -> Solved<Route> {
        let route = self.wanted_route(question)?;
        let is_endless = question.argument.is_none() || question.measure == MeasureKind::Maintainability;
        match route {
            Route::OnlyChain(_) | Route::WholeChain(..)
                if is_endless
                    && let Some(period) =
                        self.structure.blocks.iter().find_map(|block| block.component()?.test_every)
                    && self.chain(route)?.period.is_some() =>
            {
                Err(Refusal { span: period.span, reason: "a chain with periodic tests never settles" }
                    .of(question.method))
            }
            _ => Ok(route),
        }
    }

    fn wanted_route(&self, question: &Question) -> Solved<Route> {
        use MeasureKind::*;
        let view = if extent_of(question) == Extent::UntilDown { View::FirstFailure } else { View::State };
        let span = self.structure.blocks[self.structure.root()].span;
        let refuse = |reason| Err(Refusal { span, reason }.of(question.method));
        let route = match (question.measure, question.method) {
            (CutSets(order), None | Some(Method::Bdd)) => return Ok(Route::CutSets(order)),
            (Importance(..), None | Some(Method::Bdd)) => return Ok(Route::Importance),
            (CutSets(_) | Importance(..), _) => return refuse("cut sets and importance come from the method `bdd`"),
            (_, None | Some(Method::Bdd)) => self.best_route(question, view)?,
            (
                Reliability | Unreliability | Availability | Unavailability,
                Some(method @ (Method::BayesNet | Method::Intervals(_))),
            ) => {
                return match question.argument.is_none() && self.plan(view)?.is_periodic() {
                    true => refuse("periodic tests never settle"),
                    false => Ok(Route::Network(view, method)),
                };
            }
            (_, Some(Method::BayesNet | Method::Intervals(_))) => {
                return refuse("a network gives only reliability and availability");
            }
            (_, method) => return Ok(Route::WholeChain(view, method)),
        };
        match route {
            Route::Diagram(_) => Ok(route),
            _ if question.method.is_none() => Ok(route),
            Route::OnlyChain(view)
                if !needs_chain(question, self.plan(view)?)
                    && (view == View::State || !self.plan(view)?.only_chain().is_some_and(|chain| chain.is_final)) =>
            {
                Ok(Route::Diagram(view))
            }
            _ => refuse("this measure depends on the order of failures and repairs, which a diagram does not see"),
        }
    }

    fn best_route(&self, question: &Question, view: View) -> Solved<Route> {
        use MeasureKind::*;
        let plan = self.plan(view)?;
        let never_settles = plan.is_periodic() && question.argument.is_none() && view == View::State;
        Ok(
            if plan.only_chain().is_some() && !never_settles && !(question.measure == Mttf && self.needs_integral(plan))
            {
                Route::OnlyChain(view)
            } else if needs_chain(question, plan) {
                Route::WholeChain(view, None)
            } else {
                Route::Diagram(view)
            },
        )
    }

    /// A generated process whose rates never stop changing has no linear system for its mean.
    fn needs_integral(&self, plan: &Plan) -> bool {
        let is_generated = plan.structure.blocks.iter().any(|block| block.component().is_some());
        is_generated
            && plan.only_chain().is_some_and(|chain| crate::solve::system::processes::follows_calendar(chain.process()))
    }
}

/// Whether the chances and the rates of the events are not enough.
fn needs_chain(question: &Question, plan: &Plan) -> bool {
    use MeasureKind::*;
    let needs_rates = match question.measure {
        Failures => !plan.only_fails(),
        Rocof | Hazard | Mut | Mdt | Mtbf => !plan.structure.is_timeless(),
        _ => false,
    };
    question.measure == Maintainability || needs_rates && !plan.fails_event_by_event()
}
