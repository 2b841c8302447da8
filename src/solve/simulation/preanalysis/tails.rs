//! How long a run may stay up by a turn that is written in the model, but too rare for any run to have taken.
//!
//! Such a turn can carry most of a mean time to failure. The interval of the mean allows for one run like it.

use rustc_hash::FxHashMap;

use super::earliest::at_the_root;
use super::outage::LONG;
use super::sketch::{Move, Sketch};
use crate::numeric::distribution::{Distribution, FarTail};
use crate::numeric::elimination::{EliminationBudget, EliminationPlan};
use crate::numeric::sparse::Sparse;
use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::formula::Point;
use crate::solve::simulation::engine::{CompiledModel, CompiledProcess, Leaf, first_stay};
use crate::solve::{Real, Timing};

/// A tail counts once a survivor outlasts a typical life by this factor, which is more than the roughness of both.
const HEAVY: f64 = 1.5;
/// A branch with the share f of the mean is then met before the interval is narrower than f, down to f = 2%.
const CAUTION: f64 = 10.0;
/// About a second of work.
const BUDGET: EliminationBudget = EliminationBudget { multiplications: 1e9, entries: 1e7 };

/// Zero if the model has no such turn.
pub fn longest_stay(model: &CompiledModel<'_>, sketches: &[Sketch]) -> f64 {
    let of_part = |life: &Distribution| {
        let tail = FarTail::new(life);
        [tail.typical_life(), tail.typical_life().max(tail.longest_residual_life())]
    };
    let parts: Vec<[f64; 2]> = model
        .parts
        .iter()
        .map(|part| part.life.as_ref().map_or([f64::INFINITY; 2], |life| of_part(&life.law)))
        .collect();
    let of_process = |sketch: &Sketch| match passage_times(sketch) {
        Some([mean, residual]) => [mean, if residual > HEAVY * mean { CAUTION * residual } else { mean }],
        None => [0.0; 2],
    };
    let processes: Vec<[f64; 2]> = sketches.iter().map(of_process).collect();
    let whole = |side: usize, of_process: &dyn Fn(usize) -> f64| {
        at_the_root(model, |_, leaf| match leaf {
            Leaf::Part(part) => parts[part][side],
            Leaf::Process(process) => of_process(process),
        })
    };
    let [typical, long] = [0, 1].map(|side| whole(side, &|process| processes[process][side]));
    let heavy_stays = sketches.iter().zip(&model.processes).flat_map(|(sketch, compiled)| {
        let [typical, long] =
            [FarTail::typical_life, FarTail::longest_residual_life].map(|read| longest_stays(sketch, compiled, read));
        (0..sketch.len())
            .filter(|&state| !sketch.down[state] && long[state] > HEAVY * typical[state])
            .map(|state| long[state])
            .collect::<Vec<_>>()
    });
    // The other parts may fail the whole long before such a stay is over.
    let heavy_stay = heavy_stays.fold(0.0, f64::max).min(whole(1, &|_| f64::INFINITY));
    // Cycles are far shorter than the mean, so a long stay matters to them even if it is no longer than that.
    let later_stays = sketches.iter().filter(|_| model.nodes.len() == 1).flat_map(|sketch| {
        let later = (0..sketch.len()).filter(|&state| !sketch.down[state] && !sketch.starts.contains(&state));
        later.map(|state| LONG / sketch.lasting_moves(state).map(|step| step.rate).sum::<f64>())
    });
    later_stays
        .chain((long > HEAVY * typical).then_some(long))
        .filter(|time| time.is_finite())
        .fold(heavy_stay, f64::max)
}

/// For each state, a time that is read from the tails of its clocks: the least if they race, and else the greatest.
/// It is zero for a state that is never left.
pub fn longest_stays(sketch: &Sketch, compiled: &CompiledProcess<'_>, read: impl Fn(&FarTail) -> f64) -> Vec<f64> {
    let mut known: FxHashMap<(usize, Vec<Real>), Option<f64>> = FxHashMap::default();
    let of_state = |(moves, state): (&Vec<Move>, &Vec<f64>)| {
        let of_rule = |outcomes: &[Move]| {
            let rule = outcomes[0].rule;
            let key = (rule, compiled.entries[rule].reads.iter().map(|&slot| state[slot].into()).collect());
            let time = known.entry(key).or_insert_with(|| Some(read(&FarTail::new(&clock_of(compiled, rule, state)?))));
            time.unwrap_or_else(|| outcomes.iter().map(|step| step.rate).sum::<f64>().recip())
        };
        let is_race =
            moves.iter().all(|step| compiled.process.rules[step.rule].chance.is_none()) || compiled.process.discrete;
        moves
            .chunk_by(|a, b| a.rule == b.rule)
            .map(of_rule)
            .reduce(if is_race { f64::min } else { f64::max })
            .unwrap_or(0.0)
    };
    sketch.moves.iter().zip(&sketch.states).map(of_state).collect()
}

/// Nothing if one rough rate describes it, as it does a constant or a periodic one.
fn clock_of(compiled: &CompiledProcess<'_>, rule: usize, state: &[f64]) -> Option<Distribution> {
    let [uses_time, uses_sojourn, _] = compiled.entries[rule].uses;
    match &compiled.process.rules[rule].timing {
        Timing::After(law) if law.memoryless_rate().is_none() => {
            compiled.delay(rule, law, &Point::at(state, 0.0)).ok().map(|delay| delay.into_owned())
        }
        Timing::Rate(rate) if (uses_time || uses_sojourn) && !rate.recurs() => Some(first_stay(rate, state)),
        _ => None,
    }
}

/// In the Markov chain with the rough rates: the mean time to a down state, and the mean of what is left of that time
/// at a random moment of it. The second is far larger if a rare branch lives long.
fn passage_times(sketch: &Sketch) -> Option<[f64; 2]> {
    let havens = sketch.havens();
    let is_running = |state: usize| !sketch.down[state] && !havens[state] && !sketch.moves[state].is_empty();
    let moves =
        |state: usize| sketch.moves[state].iter().filter(move |_| is_running(state)).map(|step| (step.to, step.rate));
    let rates = Sparse::from_rows((0..sketch.len()).map(moves));
    let plan = EliminationPlan::new(&rates, BUDGET)?;
    let (factors, mut times) = (plan.factor(&rates, 1.0, LONGEST_LIFE.recip()), vec![[0.0]; sketch.len()]);
    sketch.starts.iter().for_each(|&start| times[start] = [1.0 / sketch.starts.len() as f64]);
    let [mean, half_square] = [(); 2].map(|()| {
        factors.solve(&mut times);
        (0..sketch.len()).filter(|&state| !is_running(state)).for_each(|state| times[state] = [0.0]);
        times.iter().map(|[time]| time).sum::<f64>()
    });
    (mean > 0.0).then_some([mean, half_square / mean])
}
