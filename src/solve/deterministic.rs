//! The order in which the exact methods and `refinement` are tried, before anything is simulated.

use rustc_hash::FxHashSet;

use super::system::prepare::{is_immediate, rate_of};
use super::system::{Block, Logic};
use super::{
    Answer, Attempt, BoundDistribution, Explanation, Question, Real, Settings, Subject, answer_exactly,
    explain_exactly, refinement, refusal_of,
};
use crate::ir::MeasureKind;

/// The renewal equations get through so many tests in a fraction of a second.
const MAX_STEPPED_TESTS: f64 = 4.0;
/// More unlike parts behind a small crew can queue in over ten thousand orders.
const MAX_KINDS_IN_CHAIN: usize = 6;
/// With more repairers few parts ever wait, and their order matters in few states.
const MAX_CREW_WITH_QUEUE: usize = 3;
/// Once a rough answer is known, only a chain that is built in a fraction of a second is worth trying, unless more
/// digits than usual are asked for.
const MAX_STATES_AFTER_ROUGH: usize = 20_000;

/// For which questions the other exact methods would take long, if they fit at all: a queue of many unlike parts has a
/// large chain, and the renewal equations of a tested part with a memory must be stepped through every period.
fn goes_first(subject: &Subject) -> impl Fn(&&Question) -> bool {
    let blocks = if let Subject::Structure(structure) = subject { &structure.blocks[..] } else { &[] };
    let parts = || blocks.iter().filter_map(Block::component);
    let rate = |law: &Option<BoundDistribution>| law.as_ref().and_then(rate_of).map(Real::from);
    let has_memory = |law: &BoundDistribution| rate_of(law).is_none() && !is_immediate(law);
    let periods = parts().filter_map(|part| {
        part.test_every.filter(|_| rate(&part.life).is_some() && part.repair.as_ref().is_some_and(has_memory))
    });
    let shortest = periods.map(|period| period.value.0).reduce(f64::min);
    let standbys = blocks.iter().filter_map(Block::group).filter(|group| matches!(group.logic, Logic::Standby { .. }));
    let spares: FxHashSet<usize> = standbys.flat_map(|group| group.members.iter().copied()).collect();
    // A chain lumps alike parts unless they have roles.
    let kind = |(place, block): (usize, &Block)| {
        let part = block.component().filter(|part| part.crew.is_some_and(|crew| crew.size <= MAX_CREW_WITH_QUEUE))?;
        Some(([&part.life, &part.repair].map(rate), spares.get(&place)))
    };
    let kinds: FxHashSet<_> = blocks.iter().enumerate().filter_map(kind).collect();
    let has_large_chain = kinds.len() > MAX_KINDS_IN_CHAIN;
    move |question| {
        let horizon = if question.measure == MeasureKind::Mttf {
            Some(f64::INFINITY)
        } else {
            question.argument.map(|time| time.0)
        };
        has_large_chain || shortest.zip(horizon).is_some_and(|(period, horizon)| horizon > MAX_STEPPED_TESTS * period)
    }
}

/// An exact answer is preferred to a rough one, and a refusal is left to simulation.
pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Answer>> {
    let among = |is_wanted: &dyn Fn(usize) -> bool| -> (Vec<usize>, Vec<&Question>) {
        questions.iter().copied().enumerate().filter(|&(place, _)| is_wanted(place)).unzip()
    };
    let refine = |refined: &mut [Option<Answer>], (places, own): (Vec<usize>, Vec<&Question>)| {
        places
            .into_iter()
            .zip(refinement::answer(subject, &own, settings))
            .for_each(|(place, own)| refined[place] = own);
    };
    let goes_first: Vec<bool> = questions.iter().map(goes_first(subject)).collect();
    let (mut refined, mut exact) = (vec![None; questions.len()], vec![None; questions.len()]);
    refine(&mut refined, among(&|place| goes_first[place]));
    let (places, open) = among(&|place| refined[place].is_none_or(|own: Answer| own.method.has_fixed_effort()));
    let is_usual = settings.tolerance >= Settings::DEFAULT_TOLERANCE;
    let is_covered = is_usual && places.iter().all(|&place| refined[place].is_some());
    let max_states = settings.max_states.min(if is_covered { MAX_STATES_AFTER_ROUGH } else { usize::MAX });
    if !open.is_empty() {
        let attempts = answer_exactly(subject, &open, &Settings { max_states, ..settings.clone() });
        places.into_iter().zip(attempts).for_each(|(place, attempt)| exact[place] = Some(attempt));
    }
    let is_refused =
        |place: usize| exact[place].as_ref().is_some_and(|own| refusal_of(questions[place], own).is_some());
    refine(&mut refined, among(&|place| !goes_first[place] && is_refused(place)));
    let better = |(refined, exact): (Option<Answer>, Option<Attempt<Answer>>)| match (refined, exact) {
        (Some(rough), Some(Ok(exact))) if exact.value.error() <= rough.value.error() => Some(Ok(exact)),
        (refined, exact) => refined.map(Ok).or(exact),
    };
    refined.into_iter().zip(exact).filter_map(better).collect()
}

pub fn explain(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Explanation>> {
    let goes_first = goes_first(subject);
    let refine = |question: &&Question| refinement::explain(subject, question, settings);
    let refined: Vec<_> = questions.iter().map(|question| goes_first(question).then(|| refine(question))?).collect();
    let open: Vec<&Question> =
        questions.iter().zip(&refined).filter(|(_, own)| own.is_none()).map(|(&question, _)| question).collect();
    let or_refined = |(found, question): (Attempt<Explanation>, &&Question)| {
        let is_next = !goes_first(question) && refusal_of(question, &found).is_some();
        is_next.then(|| refine(question)).flatten().map_or(found, Ok)
    };
    let exact = if open.is_empty() { Vec::new() } else { explain_exactly(subject, &open, settings) };
    let mut others = exact.into_iter().zip(&open).map(or_refined);
    refined.into_iter().filter_map(|own| own.map(Ok).or_else(|| others.next())).collect()
}
