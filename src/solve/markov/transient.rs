//! Transient measures of a time-homogeneous chain: by uniformization, and where that is too slow by matrix squaring or
//! implicit Euler.

use super::chain::{Chain, rates_into};
use super::implicit::ImplicitSolver;
use super::squaring::{self, TransientSolution};
use super::uniformization::{self, AbsorptionSeries, PoissonSeries, RewardSeries, UniformizedChain};
use super::{evolution, lumping};
use crate::numeric::Estimate;
use crate::solve::Settings;
use crate::solve::reward::{Reward, indicator};

/// Work is counted in entries of a sparse product, of which a core does about a billion a second. So these are too
/// short to notice, two seconds, and a minute.
const FREE_WORK: f64 = 3e5;
const MODEST_WORK: f64 = 2e9;
const MAX_WORK: f64 = 6e10;
/// The implicit integrator costs about as much as this many jumps.
const JUMPS_BEFORE_STIFF: f64 = 60_000.0;
/// What a jump costs beside its product, mostly in logarithms.
const JUMP_OVERHEAD: usize = 40;
/// Uniformization aims at a share of the tolerance, which leaves room for rounding. Another algorithm is tried if the
/// error exceeds the larger share, or if squaring is free and would give more digits.
const FULL_PRECISION: f64 = 1e-14;
const GOAL_SHARE: f64 = 0.2;
const ACCEPTED_SHARE: f64 = 0.5;
const FREE_ACCURACY: f64 = 1e-11;
/// With fewer jumps than this expected, no other algorithm does better than uniformization.
const MIN_STIFF_JUMPS: f64 = 16.0;
/// The jumps needed beyond their mean number: typically, and for the Poisson weights to underflow.
const TYPICAL_TAIL: f64 = 100.0;
const TAIL_DEVIATIONS: f64 = 40.0;
const TAIL_JUMPS: f64 = 400.0;
/// Even a huge chain gets the first number of jumps. The second limits the memory for the terms of the series.
const MIN_JUMP_LIMIT: f64 = 20_000.0;
const MAX_JUMP_LIMIT: f64 = 2e7;
/// A series this short is always summed to its end. A trial beside a quicker algorithm adds little to that one's work.
const CHEAP_JUMPS: f64 = 2000.0;
const TRIAL_SHARE: f64 = 0.2;
const MIN_TRIAL_JUMPS: f64 = 400.0;
/// Squaring flushes tiny entries to zero, so a hazard needs a survival well above that.
const MIN_SURVIVAL: f64 = 1e-250;
/// The missing Poisson mass is an absolute error, so it is kept far below the tolerance for the sake of small values.
const TRUNCATION_SHARE: f64 = 1e-6;

/// A series that is still far from its end after [`CHEAP_JUMPS`] is worth an attempt at lumping. A round of that costs
/// about as much as 20 jumps, and the rounds may take a tenth of the time of the series.
const JUMPS_BEFORE_LUMPING: f64 = 10_000.0;
const JUMPS_PER_ROUND: f64 = 200.0;
const MAX_LUMPING_ROUNDS: f64 = 300.0;

/// What is wanted of a chain at each time.
#[derive(Clone, Copy)]
pub enum TransientMeasure<'a> {
    Mean(&'a Reward<'a>),
    Integral(&'a Reward<'a>),
    /// The chance of being in the last state, which is never left.
    Passed,
    Hazard,
}

impl TransientMeasure<'_> {
    /// The same measure of a chain whose states have other numbers.
    pub fn with_reward<'r>(self, reward: &'r Reward<'r>) -> TransientMeasure<'r> {
        match self {
            Self::Mean(_) => TransientMeasure::Mean(reward),
            Self::Integral(_) => TransientMeasure::Integral(reward),
            Self::Passed => TransientMeasure::Passed,
            Self::Hazard => TransientMeasure::Hazard,
        }
    }

    /// The error of a value relative to its size; for a passage, relative to the smaller of it and its complement.
    pub fn relevant_error(self, value: Estimate) -> f64 {
        match self {
            _ if value.value().is_nan() => 0.0,
            Self::Passed => value.relative_error().max((Estimate::ONE - value).relative_error()),
            _ => value.relative_error(),
        }
    }
}

/// The reward must be fixed and not negative. A value that misses the tolerance says so through its error.
pub fn solve(chain: &Chain<'_>, wanted: TransientMeasure<'_>, times: &[f64], settings: &Settings) -> Vec<Estimate> {
    let uniformized = UniformizedChain::new(chain);
    let reward: &[f64] = match wanted {
        TransientMeasure::Mean(Reward::Fixed(reward)) | TransientMeasure::Integral(Reward::Fixed(reward)) => reward,
        _ => &vec![0.0; chain.size()],
    };
    let series: &mut dyn PoissonSeries = match wanted {
        TransientMeasure::Mean(_) | TransientMeasure::Integral(_) => {
            &mut RewardSeries::new(&uniformized, reward, matches!(wanted, TransientMeasure::Integral(_)))
        }
        TransientMeasure::Passed | TransientMeasure::Hazard => {
            &mut AbsorptionSeries::new(&uniformized, matches!(wanted, TransientMeasure::Hazard))
        }
    };
    let jump_work = (chain.rates.entries() + chain.size() + JUMP_OVERHEAD) as f64;
    let latest = times[times.len() - 1];
    let dense_work = squaring::cost(&uniformized, latest);
    let (mean_jumps, max_error) = (uniformized.uniformization_rate * latest, ACCEPTED_SHARE * settings.tolerance);
    if mean_jumps > JUMPS_BEFORE_LUMPING && dense_work > MODEST_WORK && !chain.discrete {
        let values = uniformization::run(
            series,
            times,
            (GOAL_SHARE * settings.tolerance).max(FULL_PRECISION),
            CHEAP_JUMPS as usize,
        );
        if values.iter().all(|&value| wanted.relevant_error(value) <= GOAL_SHARE * settings.tolerance) {
            return values;
        }
        let labels = match wanted {
            TransientMeasure::Passed | TransientMeasure::Hazard => &indicator(&chain.last_only(), true),
            _ => reward,
        };
        let rounds = (mean_jumps / JUMPS_PER_ROUND).min(MAX_LUMPING_ROUNDS) as usize;
        if let Some((lumped, labels)) = lumping::lumped(chain, labels, rounds) {
            return solve(&lumped, wanted.with_reward(&Reward::Fixed(labels)), times, settings);
        }
    }
    let has_low_fill =
        || !chain.discrete && matches!(ImplicitSolver::new(&chain.rates), ImplicitSolver::Elimination(_));
    let steps_first = mean_jumps > JUMPS_BEFORE_STIFF && dense_work > MODEST_WORK && has_low_fill();
    let alternative_work = if steps_first { JUMPS_BEFORE_STIFF * jump_work } else { dense_work };
    let max_work = MAX_WORK * settings.max_minutes;
    let max_jumps = max_jumps(mean_jumps, jump_work, alternative_work, max_work);
    // Cheap extra digits are worth having, since they decide expectations and feed other models.
    let is_free = (mean_jumps + TYPICAL_TAIL).min(max_jumps) * jump_work <= FREE_WORK;
    let goal = if is_free { FULL_PRECISION } else { (GOAL_SHARE * settings.tolerance).max(FULL_PRECISION) };
    let mut values = uniformization::run(series, times, goal, max_jumps as usize);

    let mut improve = |attempt: &dyn Fn(&[f64]) -> Option<Vec<Estimate>>, max_error: f64| {
        let is_open = |&position: &usize| {
            wanted.relevant_error(values[position]) > max_error
                && uniformized.uniformization_rate * times[position] > MIN_STIFF_JUMPS
        };
        let open: Vec<usize> = (0..times.len()).filter(is_open).collect();
        let open_times: Vec<f64> = open.iter().map(|&position| times[position]).collect();
        for (position, value) in
            open.iter().zip((!open.is_empty()).then(|| attempt(&open_times)).flatten().unwrap_or_default())
        {
            if value.error() < values[*position].error() && !value.value().is_nan() {
                values[*position] = value;
            }
        }
    };
    let dense = |times: &[f64]| {
        Some(
            squaring::snapshots(&uniformized, reward, times)
                .iter()
                .map(|snapshot| read(snapshot, wanted, chain))
                .collect(),
        )
    };
    let stepped = |times: &[f64]| evolution::solve(chain, wanted, times, settings).ok();
    if steps_first {
        improve(&stepped, max_error);
    }
    if dense_work <= max_work {
        improve(&dense, if dense_work <= FREE_WORK { max_error.min(FREE_ACCURACY) } else { max_error });
    } else if !steps_first && !chain.discrete {
        improve(&stepped, max_error);
    }
    values
}

/// Uniformization runs to the end if no other algorithm is much quicker. If one is, it gets a fraction of that one's
/// work, in case the chain soon reaches its steady state.
fn max_jumps(mean_jumps: f64, jump_work: f64, alternative_work: f64, max_work: f64) -> f64 {
    let to_the_end = mean_jumps + TAIL_DEVIATIONS * mean_jumps.sqrt() + TAIL_JUMPS;
    let (most, alternative) =
        ((max_work / jump_work).clamp(MIN_JUMP_LIMIT, MAX_JUMP_LIMIT), alternative_work / jump_work);
    if to_the_end <= alternative.max(CHEAP_JUMPS).min(most) {
        to_the_end
    } else {
        (TRIAL_SHARE * alternative.min(most)).max(MIN_TRIAL_JUMPS)
    }
}

fn read(snapshot: &TransientSolution, wanted: TransientMeasure<'_>, chain: &Chain<'_>) -> Estimate {
    let is_last = chain.last_only();
    let surviving = snapshot.mean(&indicator(&is_last, false));
    match wanted {
        TransientMeasure::Mean(Reward::Fixed(reward)) => snapshot.mean(reward),
        TransientMeasure::Mean(_) | TransientMeasure::Integral(_) => snapshot.integral(),
        TransientMeasure::Passed if surviving.value() < 0.5 => Estimate::ONE - surviving,
        TransientMeasure::Passed => snapshot.mean(&indicator(&is_last, true)),
        TransientMeasure::Hazard if surviving.value() < MIN_SURVIVAL => Estimate::exact(f64::NAN),
        TransientMeasure::Hazard => snapshot.mean(&rates_into(&chain.rates, &is_last)) / surviving,
    }
}

/// The chance of having reached the last state by a time, from each state. It is too small if anything, and the bound
/// on what is missing comes with it.
pub fn passed_from_each(chain: &Chain<'_>, time: f64, settings: &Settings) -> Option<(Vec<f64>, f64)> {
    let uniformized = UniformizedChain::new(chain);
    let mean = uniformized.uniformization_rate * time;
    if mean * (chain.rates.entries() + chain.size()) as f64 > MAX_WORK * settings.max_minutes {
        return None;
    }
    let mut vector: Vec<[f64; 1]> = chain.last_only().into_iter().map(|is_last| [f64::from(is_last)]).collect();
    let (mut next, mut passed) = (vector.clone(), vec![0.0; chain.size()]);
    for count in (0..).map(f64::from) {
        let weight = if chain.discrete {
            f64::from(count == time)
        } else {
            crate::numeric::special::ln_poisson(count, mean).exp()
        };
        passed.iter_mut().zip(&vector).for_each(|(sum, [value])| *sum += weight * value);
        let missing = if chain.discrete { 0.0 } else { weight * mean / (count + 1.0 - mean) };
        if count >= mean && missing <= settings.tolerance * TRUNCATION_SHARE * mean.min(1.0).powi(3) {
            return Some((passed, missing));
        }
        uniformized.step(&vector, &mut next, 1.0);
        std::mem::swap(&mut vector, &mut next);
    }
    None
}
