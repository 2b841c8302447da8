//! Decides how each question about a structure is answered, and keeps what several of them can share.

use std::cell::OnceCell;

use super::dynamic_modules::TopEvent;
use super::event_model::EventProcess;
use super::fault_tree::FaultTree;
use super::importance::for_forcing;
use crate::ir::{MeasureKind, Method};
use crate::solve::Obstacle;
use crate::solve::markov::MAX_STATES_FOR_CURVES;
use crate::solve::measures::{Curve, Definition, Passage, Quantity};
use crate::solve::space::Extent;
use crate::solve::system::{Structure, chain, prepare, processes};
use crate::solve::{Attempt, Question, Settings};

/// Questions with the same route are answered together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Bdd(TopEvent),
    /// The fault tree reduces to one process.
    OnlyChain(TopEvent),
    /// All parts in one process.
    WholeChain(TopEvent, Option<Method>),
    /// The mean life of all parts in one chain with proof tests.
    Multiphase,
    Network(TopEvent, Method),
    Importance(TopEvent),
    CutSets(Option<usize>),
    /// A function of `up` and `capacity`.
    Multistate(TopEvent, Option<Method>),
}

pub struct Router<'a> {
    pub structure: Structure,
    pub settings: &'a Settings,
    /// The number of parts whose importance is asked for, if simulation may take over.
    pub forced_parts: usize,
    /// One for each top event.
    trees: [OnceCell<Attempt<FaultTree>>; 3],
    unfolded: [OnceCell<Attempt<FaultTree>>; 3],
    multiphase: OnceCell<Option<EventProcess>>,
}

impl<'a> Router<'a> {
    pub fn new(structure: &Structure, settings: &'a Settings) -> Attempt<Self> {
        Ok(Self {
            structure: prepare::checked(structure)?,
            settings,
            forced_parts: 0,
            trees: Default::default(),
            unfolded: Default::default(),
            multiphase: OnceCell::new(),
        })
    }

    pub fn tree(&self, top_event: TopEvent) -> Attempt<&FaultTree> {
        self.trees[top_event as usize]
            .get_or_init(|| {
                FaultTree::new(&prepare::with_certain_parts_folded(&self.structure), top_event, self.settings)
            })
            .as_ref()
            .map_err(Clone::clone)
    }

    /// With a basic event for every part, also for one whose probability is 0 or 1.
    pub fn unfolded_tree(&self, top_event: TopEvent) -> Attempt<&FaultTree> {
        self.unfolded[top_event as usize]
            .get_or_init(|| FaultTree::new(&self.structure, top_event, &for_forcing(self.forced_parts, self.settings)))
            .as_ref()
            .map_err(Clone::clone)
    }

    pub fn chain(&self, route: Route) -> Attempt<EventProcess> {
        let (top_event, method) = match route {
            Route::WholeChain(top_event, method) => (top_event, method),
            Route::OnlyChain(top_event) if let Some(chain) = self.tree(top_event)?.only_chain() => {
                return Ok(chain.clone());
            }
            Route::Multiphase => return Ok(self.multiphase().expect("the route was chosen for it").clone()),
            _ => unreachable!("no other route has one chain"),
        };
        self.whole_chain(top_event, method, self.settings)
    }

    fn multiphase(&self) -> Option<&EventProcess> {
        let small =
            Settings { max_states: self.settings.max_states.min(MAX_STATES_FOR_CURVES), ..self.settings.clone() };
        let chain = || self.whole_chain(TopEvent::EverDown, Some(Method::Markov), &small).ok();
        self.multiphase.get_or_init(|| chain().filter(|chain| chain.multiphase_for(&[], &small).is_some())).as_ref()
    }

    fn whole_chain(&self, top_event: TopEvent, method: Option<Method>, settings: &Settings) -> Attempt<EventProcess> {
        let is_absorbing = top_event == TopEvent::EverDown;
        let structure = if is_absorbing { prepare::until_failure(&self.structure) } else { self.structure.clone() };
        if let Some(obstacle) = prepare::find_obstacle(&structure) {
            return Err(obstacle.refusal(method));
        }
        let process = chain::process(&structure, &[structure.root()], top_event.coverage(), method, settings)?;
        Ok(EventProcess::new(process, is_absorbing, &structure.blocks))
    }

    pub fn route(&self, question: &Question) -> Attempt<Route> {
        let span = self.structure.blocks[self.structure.root()].span;
        if let MeasureKind::Cause(..) = question.measure {
            return Err(Obstacle { span, reason: "the causes of outages are read from simulated histories" }
                .refusal(question.method));
        } else if question.quantity.is_some() {
            let top_event = if question.argument.is_none() { TopEvent::DownInLongRun } else { TopEvent::Down };
            return Ok(Route::Multistate(top_event, question.method));
        }
        let is_tested = || {
            self.structure.blocks.iter().any(|block| block.component().is_some_and(|part| part.test_every.is_some()))
        };
        if question.definition() == Definition::MeanTimeToFailure
            && question.method.is_none_or(|method| method == Method::Markov)
            && is_tested()
            && (question.method.is_some()
                || !self.tree(TopEvent::EverDown).is_ok_and(|tree| tree.renewal_period().is_some()))
            && self.multiphase().is_some()
        {
            return Ok(Route::Multiphase);
        }
        let route = self.wanted_route(question)?;
        let is_endless = question.argument.is_none() || question.measure == MeasureKind::Maintainability;
        match route {
            Route::OnlyChain(_) | Route::WholeChain(..)
                if is_endless
                    && let Some(period) =
                        self.structure.blocks.iter().find_map(|block| block.component()?.test_every)
                    && self.chain(route)?.period.is_some() =>
            {
                Err(Obstacle { span: period.span, reason: "a chain with periodic tests never settles" }
                    .refusal(question.method))
            }
            _ => Ok(route),
        }
    }

    fn top_event(&self, question: &Question) -> TopEvent {
        let is_long_run = matches!(question.definition(), Definition::LongRun(..) | Definition::PerFailure(_));
        let needs_only_long_run = || match question.importance() {
            Some(_) => question.argument.is_none(),
            None => is_long_run && self.tree(TopEvent::Down).is_err() && self.tree(TopEvent::DownInLongRun).is_ok(),
        };
        if question.definition().extent() == Extent::UntilDown {
            TopEvent::EverDown
        } else if question.method.is_none_or(|method| method == Method::Bdd) && needs_only_long_run() {
            TopEvent::DownInLongRun
        } else {
            TopEvent::Down
        }
    }

    fn wanted_route(&self, question: &Question) -> Attempt<Route> {
        use MeasureKind::*;
        let top_event = self.top_event(question);
        let span = self.structure.blocks[self.structure.root()].span;
        let refuse = |reason| Err(Obstacle { span, reason }.refusal(question.method));
        let route = match (question.measure, question.method) {
            (CutSets(order), None | Some(Method::Bdd)) => return Ok(Route::CutSets(order)),
            (Importance(..) | ImportanceInTable(..), None | Some(Method::Bdd)) => {
                return Ok(Route::Importance(top_event));
            }
            (CutSets(_) | Importance(..) | ImportanceInTable(..), _) => {
                return refuse("cut sets and importance come from the method `bdd`");
            }
            (_, None | Some(Method::Bdd)) => self.best_route(question, top_event)?,
            (
                Reliability | Unreliability | Availability | Unavailability,
                Some(method @ (Method::BayesNet | Method::Intervals(_))),
            ) => {
                return match question.argument.is_none() && self.tree(top_event)?.is_periodic() {
                    true => refuse("periodic tests never settle"),
                    false => Ok(Route::Network(top_event, method)),
                };
            }
            (_, Some(Method::BayesNet | Method::Intervals(_))) => {
                return refuse("a network gives only reliability and availability");
            }
            (_, method) => return Ok(Route::WholeChain(top_event, method)),
        };
        match route {
            Route::Bdd(_) => Ok(route),
            _ if question.method.is_none() => Ok(route),
            Route::WholeChain(..) if let Some(obstacle) = prepare::find_tolerance(&self.structure) => {
                Err(obstacle.refusal(question.method))
            }
            Route::OnlyChain(top_event)
                if !needs_chain(question, self.tree(top_event)?)
                    && (top_event != TopEvent::EverDown
                        || !self.tree(top_event)?.only_chain().is_some_and(|chain| chain.is_absorbing)) =>
            {
                Ok(Route::Bdd(top_event))
            }
            _ => refuse("this measure depends on the order of failures and repairs, which a diagram does not see"),
        }
    }

    fn best_route(&self, question: &Question, top_event: TopEvent) -> Attempt<Route> {
        use MeasureKind::*;
        if top_event == TopEvent::EverDown && prepare::find_tolerance(&self.structure).is_some() {
            return Ok(Route::WholeChain(top_event, None));
        }
        let tree = self.tree(top_event)?;
        let never_settles = tree.is_periodic() && question.argument.is_none() && top_event != TopEvent::EverDown;
        Ok(
            if tree.only_chain().is_some() && !never_settles && !(question.measure == Mttf && self.needs_integral(tree))
            {
                Route::OnlyChain(top_event)
            } else if needs_chain(question, tree) {
                Route::WholeChain(top_event, None)
            } else {
                Route::Bdd(top_event)
            },
        )
    }

    /// A generated process whose rates never stop changing has no linear system for its mean.
    fn needs_integral(&self, tree: &FaultTree) -> bool {
        let is_generated = tree.structure.blocks.iter().any(|block| block.component().is_some());
        is_generated && tree.only_chain().is_some_and(|chain| processes::follows_calendar(chain.process()))
    }
}

/// Whether the probabilities and intensities of the basic events are not enough, so that one process must hold all
/// parts.
fn needs_chain(question: &Question, tree: &FaultTree) -> bool {
    let needs_rates = match question.definition() {
        Definition::At(Curve::Passed(Passage::Outage), ..) => return true,
        Definition::At(Curve::Integral(Quantity::Failures), ..) => !tree.never_recovers(),
        Definition::At(Curve::Mean(Quantity::Failures) | Curve::Hazard, ..)
        | Definition::LongRun(Quantity::Failures, _)
        | Definition::PerFailure(_) => !tree.structure.is_timeless(),
        _ => false,
    };
    needs_rates && !tree.has_additive_intensity()
}
