//! The likeliest cut sets, by name.

use super::analysis::OverTime;
use super::bounded::Bounded;
use super::dependence::{self, View};
use super::diagram::CutSets;
use super::plan::{Origin, Plan};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::solve::system::prepare;
use crate::solve::{Question, Settings, Solved, Subject};

const MAX_LISTED: usize = 1000;

pub struct CutSet {
    pub parts: Vec<String>,
    pub probability: Option<Estimate>,
}

/// They have probabilities if their parts are independent, and either a time is given or the long run tells something.
/// Otherwise the shortest come first.
pub fn list_cut_sets(
    subject: &Subject,
    question: &Question,
    has_numbers: bool,
    settings: &Settings,
) -> Solved<Vec<CutSet>> {
    let (Subject::Structure(structure), MeasureKind::CutSets(order)) = (subject, question.measure) else {
        unreachable!("only the cut sets of a structure are listed")
    };
    let (structure, time) = (prepare::checked(structure)?, question.argument.map(|time| time.0));
    let is_tested =
        structure.blocks.iter().any(|block| block.component().is_some_and(|part| part.test_every.is_some()));
    let is_ranked = has_numbers
        && (time.is_some() || structure.wearing_out().is_none() && !is_tested)
        && prepare::find_obstacle(&structure).is_none()
        && dependence::islands(&structure, View::State).1.is_empty();
    let ranked = is_ranked.then(|| Plan::new(&structure, View::State, settings)).transpose()?;
    let ranked = ranked.filter(|plan| time.is_some() || plan.find_lockstep().is_none());
    let is_ranked = ranked.is_some();
    let plan = ranked.map_or_else(|| Plan::new(&structure.outline(), View::State, settings), Ok)?;
    let readings = OverTime::new(&plan, settings).readings(time, false)?;
    let chance = |event: usize| readings[plan.events[event].source].chance.down;
    // The small charge for each event puts the shorter of two equally likely sets first.
    let score = |event: usize| if is_ranked { chance(event).value.ln().max(-1e4) - 1e-11 } else { -1.0 };
    let name = |event: usize| match plan.events[event].origin {
        Origin::Part(block) | Origin::Island(block) => {
            (plan.structure.blocks[block].span, event, plan.structure.blocks[block].name.clone())
        }
        Origin::Cause(cause) => (plan.structure.causes[cause].span, event, plan.structure.causes[cause].name.clone()),
    };
    let mut sets: Vec<_> =
        (CutSets::new(&plan.gates, plan.root, order, plan.max_nodes)?.best(MAX_LISTED, score).into_iter())
            .map(|events| {
                let mut names: Vec<_> = events.iter().map(|&event| name(event)).collect();
                let mut chances: Vec<Bounded> = events.into_iter().map(chance).collect();
                names.sort();
                chances.sort_by(|a, b| a.value.total_cmp(&b.value));
                (chances.into_iter().fold(Bounded::ONE, |product, chance| product * chance), names)
            })
            .collect();
    let rank = |chance: &Bounded| if is_ranked { -chance.value } else { 0.0 };
    sets.sort_by(|(p, a), (q, b)| rank(p).total_cmp(&rank(q)).then(a.len().cmp(&b.len())).then(a.cmp(b)));
    let named = |(chance, names): (Bounded, Vec<(_, _, String)>)| CutSet {
        parts: names.into_iter().map(|(.., name)| name).collect(),
        probability: is_ranked.then(|| chance.estimate()),
    };
    Ok(sets.into_iter().map(named).collect())
}
