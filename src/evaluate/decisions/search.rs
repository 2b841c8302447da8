//! Global minimisation over the unit cube, of an objective that has errors and a constraint.
//!
//! A scan of the whole cube comes first. In one dimension each of its best local minima is then narrowed by bisection,
//! which also finds the edge of a constraint or a jump. In more, differential evolution goes on from its best points, with
//! a feasible point always preferred to one that is not. A search ends where the errors no longer tell points apart.

use std::cmp::Ordering;

use rand::RngExt;

use crate::evaluate::evaluation::Evaluation;
use crate::numeric::Estimate;
use crate::numeric::random::{Stream, stratified, stream};
use crate::solve::Solved;

/// How much a search does. A sampled objective gets less, since each point is costly and fine steps are lost in its noise.
struct Effort {
    /// The most points of a scan in one dimension, and in more.
    scan: [usize; 2],
    minima: usize,
    /// The least distance between two points.
    resolution: f64,
    generations: usize,
}

const EXACT: Effort = Effort { scan: [65, 400], minima: 8, resolution: 1e-9, generations: 500 };
const SAMPLED: Effort = Effort { scan: [17, 50], minima: 2, resolution: 4e-3, generations: 8 };
/// The usual settings of differential evolution: members for each dimension, the range of the weight, and the crossover.
const POPULATION_PER_DIMENSION: usize = 10;
const WEIGHTS: std::ops::Range<f64> = 0.4..0.9;
const CROSSOVER: f64 = 0.9;
/// A population whose values agree to this share has converged, however small their errors are.
const CONVERGED: f64 = 1e-11;
/// The points along each axis through the best one, which are drawn.
const SLICE_POINTS: usize = 17;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Feasibility {
    Feasible,
    /// An error bar straddles the limit.
    Undecided,
    Infeasible,
}

/// One point that has been evaluated.
#[derive(Clone)]
pub struct Trial {
    pub candidate: usize,
    pub at: Vec<f64>,
    /// The objective, with the sign that makes less better. It may be infinite at an infeasible point.
    pub loss: Estimate,
    pub feasibility: Feasibility,
    /// The objective and the constraint, as far as they have values.
    pub evaluations: Vec<Evaluation>,
}

impl Trial {
    pub fn order(&self, other: &Self) -> Ordering {
        self.feasibility.cmp(&other.feasibility).then(self.loss.value().total_cmp(&other.loss.value()))
    }

    /// Whether it may be as good as the best, for all that the errors show.
    pub fn rivals(&self, best: &Self) -> bool {
        self.feasibility != Feasibility::Infeasible
            && (best.feasibility != Feasibility::Feasible || self.loss.compare(best.loss) != Some(Ordering::Greater))
    }

    pub fn is_sampled(&self) -> bool {
        self.evaluations.iter().any(|own| own.provenance.is_sampled())
    }
}

/// Evaluates points. One that is clearly worse than the given best may be left rough.
pub type Evaluate<'a> = &'a dyn Fn(Vec<Vec<f64>>, Option<&Trial>) -> Solved<Vec<Trial>>;

pub struct Optimum {
    pub best: Trial,
    /// In each dimension, a range that holds the true optimum.
    pub bounds: Vec<[f64; 2]>,
    /// How much less the loss may be within those.
    pub gap: f64,
    pub trials: Vec<Trial>,
}

pub fn minimize(dimensions: usize, seed: u64, evaluate: Evaluate<'_>) -> Solved<Optimum> {
    let effort = if evaluate(vec![vec![0.5; dimensions]], None)?[0].is_sampled() { &SAMPLED } else { &EXACT };
    let random = &mut stream(seed, "\nsearch", 0);
    let trials = evaluate(scan(dimensions, effort.scan[usize::from(dimensions > 1)], random), None)?;
    if dimensions == 1 {
        by_bisection(trials, effort, evaluate)
    } else {
        by_evolution(trials, effort, random, evaluate)
    }
}

pub fn best_of<'t>(trials: impl IntoIterator<Item = &'t Trial>) -> &'t Trial {
    trials.into_iter().min_by(|a, b| a.order(b)).expect("a search has trials")
}

/// A grid with the ends of each axis; or, in many dimensions, a Latin hypercube and the two extreme corners.
fn scan(dimensions: usize, most: usize, random: &mut Stream) -> Vec<Vec<f64>> {
    let side = ((most as f64).powf((dimensions as f64).recip()) + 1e-9) as usize;
    if side < 3 {
        let columns: Vec<Vec<f64>> = (0..dimensions).map(|_| stratified(random, most)).collect();
        let points = (0..most).map(|row| columns.iter().map(|column| column[row]).collect());
        return points.chain([0.0, 1.0].map(|end| vec![end; dimensions])).collect();
    }
    let coordinate = |point: usize, axis: u32| (point / side.pow(axis) % side) as f64 / (side - 1) as f64;
    (0..side.pow(dimensions as u32))
        .map(|point| (0..dimensions as u32).map(|axis| coordinate(point, axis)).collect())
        .collect()
}

/// The trials before and after a place, each from the nearest on.
fn sides(trials: &[Trial], place: usize) -> [Vec<&Trial>; 2] {
    [trials[..place].iter().rev().collect(), trials[place + 1..].iter().collect()]
}

fn by_bisection(mut trials: Vec<Trial>, effort: &Effort, evaluate: Evaluate<'_>) -> Solved<Optimum> {
    let place_of = |trials: &[Trial], at: f64| trials.partition_point(|trial| trial.at[0] < at);
    let is_minimum = |&place: &usize| {
        let [before, after] = sides(&trials, place).map(|side| side.first().map(|next| trials[place].order(next)));
        trials[place].feasibility != Feasibility::Infeasible
            && before.is_none_or(Ordering::is_lt)
            && after.is_none_or(Ordering::is_le)
    };
    let mut minima: Vec<Trial> = (0..trials.len()).filter(is_minimum).map(|place| trials[place].clone()).collect();
    minima.sort_by(Trial::order);
    for mut minimum in minima.into_iter().take(effort.minima) {
        loop {
            // Two neighbours must be level with it, since the true minimum may lie between it and one.
            let is_level = |other: &&Trial| other.feasibility == minimum.feasibility && other.rivals(&minimum);
            let is_open = |side: &&Vec<&Trial>| {
                side.first().is_some_and(|next| (next.at[0] - minimum.at[0]).abs() > effort.resolution)
                    && !(side.len() > 1 && side.iter().take(2).all(is_level))
            };
            let sides = sides(&trials, place_of(&trials, minimum.at[0]));
            let middles: Vec<Vec<f64>> =
                sides.iter().filter(is_open).map(|side| vec![0.5 * (side[0].at[0] + minimum.at[0])]).collect();
            if middles.is_empty() {
                break;
            }
            let new = evaluate(middles, Some(best_of(&trials)))?;
            minimum = best_of([&minimum].into_iter().chain(&new)).clone();
            new.into_iter().for_each(|trial| trials.insert(place_of(&trials, trial.at[0]), trial));
        }
    }
    let best = best_of(&trials).clone();
    let sides = sides(&trials, place_of(&trials, best.at[0]));
    let bound =
        |side: usize| sides[side].iter().find(|other| !other.rivals(&best)).map_or(side as f64, |own| own.at[0]);
    let near =
        sides.iter().flat_map(|side| side.iter().take(1 + side.iter().take_while(|other| other.rivals(&best)).count()));
    // Between two points the loss may dip by as much as it rises to a neighbour. Past a jump, the next rise tells that.
    let rise = |side: &Vec<&Trial>| match side[..] {
        [next, beyond, ..] if !best.is_sampled() => {
            (next.loss.value() - best.loss.value()).min((beyond.loss.value() - next.loss.value()).abs())
        }
        _ => 0.0,
    };
    let gap = near
        .map(|other| best.loss.value() - other.loss.value())
        .chain(sides.iter().map(rise))
        .filter(|gap| gap.is_finite())
        .fold(0.0, f64::max);
    Ok(Optimum { bounds: vec![[bound(0), bound(1)]], gap, best, trials })
}

/// DE/rand/1/bin, with each new point clamped to the cube so that its faces are reached exactly.
fn by_evolution(
    mut trials: Vec<Trial>,
    effort: &Effort,
    random: &mut Stream,
    evaluate: Evaluate<'_>,
) -> Solved<Optimum> {
    let (dimensions, mut population) = (trials[0].at.len(), trials.clone());
    population.sort_by(Trial::order);
    population.truncate(POPULATION_PER_DIMENSION * dimensions);
    for _ in 0..effort.generations {
        let best = best_of(&population).clone();
        let is_level = |own: &Trial| {
            own.feasibility == best.feasibility
                && (own.rivals(&best) || own.loss.value() - best.loss.value() <= CONVERGED * best.loss.value().abs())
        };
        if best.feasibility == Feasibility::Infeasible || population.iter().all(is_level) {
            break;
        }
        let offspring = |parent: &Trial| {
            let [base, from, to] = rand::seq::index::sample_array(random, population.len())
                .expect("there are more than three")
                .map(|own| &population[own].at);
            let (weight, forced) = (random.random_range(WEIGHTS), random.random_range(0..dimensions));
            let coordinate = |axis: usize| match axis == forced || random.random_bool(CROSSOVER) {
                true => (base[axis] + weight * (to[axis] - from[axis])).clamp(0.0, 1.0),
                false => parent.at[axis],
            };
            (0..dimensions).map(coordinate).collect()
        };
        let children = evaluate(population.iter().map(offspring).collect(), Some(&best))?;
        population
            .iter_mut()
            .zip(&children)
            .filter(|(parent, child)| child.order(parent).is_le())
            .for_each(|(parent, child)| parent.clone_from(child));
        trials.extend(children);
    }
    let found = best_of(&trials).clone();
    let on_slice = |point: usize| {
        let mut at = found.at.clone();
        at[point / SLICE_POINTS] = (point % SLICE_POINTS) as f64 / (SLICE_POINTS - 1) as f64;
        at
    };
    trials.extend(evaluate((0..dimensions * SLICE_POINTS).map(on_slice).collect(), Some(&found))?);
    let best = best_of(&trials).clone();
    let near: Vec<&Trial> = trials.iter().filter(|own| own.rivals(&best)).chain(&population).collect();
    let bounds = |axis: usize| {
        let reach = near.iter().map(|own| (own.at[axis] - best.at[axis]).abs()).fold(effort.resolution, f64::max);
        [(best.at[axis] - reach).max(0.0), (best.at[axis] + reach).min(1.0)]
    };
    // A sampled population is as scattered as the noise, which the error of the objective already has.
    let gaps = population.iter().filter(|_| !best.is_sampled()).map(|own| own.loss.value() - best.loss.value());
    let gap = gaps.filter(|gap| gap.is_finite()).fold(0.0, f64::max);
    Ok(Optimum { bounds: (0..dimensions).map(bounds).collect(), gap, best, trials })
}
