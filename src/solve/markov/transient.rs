//! Transient measures of a chain that does not change with time, by whichever algorithm gets there.

use super::chain::{Chain, rates_into};
use super::evolution;
use super::implicit::Implicit;
use super::squaring::{self, Snapshot};
use super::uniformization::{self, Absorption, Occupancy, Series, Ticks};
use crate::numeric::Estimate;
use crate::solve::Settings;
use crate::solve::reward::{Reward, indicator};

/// Work is counted in entries of a sparse product, of which a core does about a billion a second.
const FREE_WORK: f64 = 3e5;
const MODEST_WORK: f64 = 2e9;
const MAX_WORK: f64 = 6e10;
/// About what the stiff integrator costs, in products.
const TICKS_BEFORE_STIFF: f64 = 60_000.0;

/// What is wanted of a chain at each time.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    Mean(&'a Reward<'a>),
    Integral(&'a Reward<'a>),
    /// The chance of being in the last state, which is never left.
    Passed,
    Hazard,
}

impl Wanted<'_> {
    /// The error of a value relative to its size; for a passage, relative to the smaller of it and its complement.
    pub fn shortfall(self, value: Estimate) -> f64 {
        match self {
            _ if value.value().is_nan() => 0.0,
            Self::Passed => value.relative_error().max((Estimate::ONE - value).relative_error()),
            _ => value.relative_error(),
        }
    }
}

/// The reward must be fixed and not negative. A value that misses the tolerance says so through its error.
pub fn solve(chain: &Chain<'_>, wanted: Wanted<'_>, times: &[f64], settings: &Settings) -> Vec<Estimate> {
    let ticks = Ticks::new(chain);
    let reward: &[f64] = match wanted {
        Wanted::Mean(Reward::Fixed(reward)) | Wanted::Integral(Reward::Fixed(reward)) => reward,
        _ => &vec![0.0; chain.size()],
    };
    let series: &mut dyn Series = match wanted {
        Wanted::Mean(_) | Wanted::Integral(_) => {
            &mut Occupancy::new(&ticks, reward, matches!(wanted, Wanted::Integral(_)))
        }
        Wanted::Passed | Wanted::Hazard => &mut Absorption::new(&ticks, matches!(wanted, Wanted::Hazard)),
    };
    let tick_work = (chain.rates.entries() + chain.size() + 40) as f64;
    let latest = times[times.len() - 1];
    let dense_work = squaring::cost(&ticks, latest);
    let is_thin = || !chain.discrete && matches!(Implicit::new(&chain.rates), Implicit::Elimination(_));
    let steps_first = ticks.pace * latest > TICKS_BEFORE_STIFF && dense_work > MODEST_WORK && is_thin();
    let rival_work = if steps_first { TICKS_BEFORE_STIFF * tick_work } else { dense_work };
    let max_work = MAX_WORK * settings.max_minutes;
    let max_ticks = max_ticks(ticks.pace * latest, tick_work, rival_work, max_work);
    // Digits that cost nothing are worth having: they decide expectations and feed other models.
    let is_free = (ticks.pace * latest + 100.0).min(max_ticks) * tick_work <= FREE_WORK;
    let goal = if is_free { 1e-14 } else { (0.2 * settings.tolerance).max(1e-14) };
    let mut values = uniformization::run(series, times, goal, max_ticks as usize);

    let mut improve = |attempt: &dyn Fn(&[f64]) -> Option<Vec<Estimate>>, bar: f64| {
        let is_open =
            |&position: &usize| wanted.shortfall(values[position]) > bar && ticks.pace * times[position] > 16.0;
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
        Some(squaring::snapshots(&ticks, reward, times).iter().map(|snapshot| read(snapshot, wanted, chain)).collect())
    };
    let bar = 0.5 * settings.tolerance;
    let stepped = |times: &[f64]| evolution::solve(chain, wanted, times, settings).ok();
    if steps_first {
        improve(&stepped, bar);
    }
    if dense_work <= max_work {
        improve(&dense, if dense_work <= FREE_WORK { bar.min(1e-11) } else { bar });
    } else if !steps_first && !chain.discrete {
        improve(&stepped, bar);
    }
    values
}

/// Ticking goes on to the end if no other algorithm is much quicker. If one is, ticking gets a fraction of that one's
/// work, in case the chain soon forgets its start.
fn max_ticks(mean_ticks: f64, tick_work: f64, rival_work: f64, max_work: f64) -> f64 {
    let to_the_end = mean_ticks + 40.0 * mean_ticks.sqrt() + 400.0;
    let (most, rival) = ((max_work / tick_work).clamp(20_000.0, 2e7), rival_work / tick_work);
    if to_the_end <= rival.max(2000.0).min(most) { to_the_end } else { (0.2 * rival.min(most)).max(400.0) }
}

fn read(snapshot: &Snapshot, wanted: Wanted<'_>, chain: &Chain<'_>) -> Estimate {
    let is_last = chain.last_only();
    let surviving = snapshot.mean(&indicator(&is_last, false));
    match wanted {
        Wanted::Mean(Reward::Fixed(reward)) => snapshot.mean(reward),
        Wanted::Mean(_) | Wanted::Integral(_) => snapshot.integral(),
        Wanted::Passed if surviving.value() < 0.5 => Estimate::ONE - surviving,
        Wanted::Passed => snapshot.mean(&indicator(&is_last, true)),
        Wanted::Hazard if surviving.value() < 1e-250 => Estimate::exact(f64::NAN),
        Wanted::Hazard => snapshot.mean(&rates_into(&chain.rates, &is_last)) / surviving,
    }
}

/// The chance of having reached the last state by a time, from each state. It is too small if anything, and the bound
/// on what is missing comes with it.
pub fn passed_from_each(chain: &Chain<'_>, time: f64, settings: &Settings) -> Option<(Vec<f64>, f64)> {
    let ticks = Ticks::new(chain);
    let mean = ticks.pace * time;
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
        if count >= mean && missing <= settings.tolerance * 1e-6 * mean.min(1.0).powi(3) {
            return Some((passed, missing));
        }
        ticks.step(&vector, &mut next, 1.0);
        std::mem::swap(&mut vector, &mut next);
    }
    None
}
