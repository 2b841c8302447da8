//! Turnbull's nonparametric maximum-likelihood estimate of survival, for interval-censored and truncated lives.
//!
//! The estimate drops only in the innermost intervals of the data. In the cumulative hazard at their ends the
//! log-likelihood is concave. It is maximised by the hybrid of Wellner and Zhan, which alternates Turnbull's
//! self-consistency step with a step of the iterative convex minorant algorithm.

use super::Estimate;

/// The iteration stops when the cumulative hazard is estimated to be this near its limit.
const TOLERANCE: f64 = 1e-11;
/// The hybrid usually needs some dozens of steps. The steps times the size of the problem are limited as well.
const MAX_STEPS: usize = 20_000;
const MAX_WORK: usize = 500_000_000;
/// The rate of convergence is read from the changes over two stretches of this many steps, and taken to be at most
/// `MAX_RATE`.
const STEPS_PER_CHECK: usize = 8;
const MAX_RATE: f64 = 0.999;
/// Keeps the weights of the isotonic regression positive, as a share of the largest.
const MIN_WEIGHT: f64 = 1e-12;
const MAX_HALVINGS: i32 = 30;

/// Alike units that were watched from `entry`, and failed after `after` and by `by`. The two are equal for an exact
/// time, and `by` is infinite for a suspension.
#[derive(Clone, Copy)]
pub struct Censored {
    pub entry: f64,
    pub after: f64,
    pub by: f64,
    pub count: f64,
}

#[derive(Debug)]
pub struct Turnbull {
    pub steps: Vec<TurnbullStep>,
    /// No unit is known to have worked for longer.
    end: f64,
}

/// An interval in which the estimate drops.
#[derive(Clone, Copy, Debug)]
pub struct TurnbullStep {
    pub after: f64,
    pub by: f64,
    /// At the end of the interval.
    pub survival: Estimate,
}

/// Failures that lie in the innermost intervals of a range of places.
struct Failures {
    places: std::ops::Range<usize>,
    count: f64,
}

struct Likelihood {
    failures: Vec<Failures>,
    /// For each innermost interval, the units that were at risk in it and are known to have outlived it.
    survivors: Vec<f64>,
}

impl Turnbull {
    pub fn new(lives: &[Censored]) -> Self {
        let intervals = innermost_intervals(lives);
        let (likelihood, first_certain) = Likelihood::new(lives, &intervals);
        let (hazards, error) = likelihood.maximum();
        let step = |place: usize| {
            let [after, by] = intervals[place];
            let survival = match first_certain {
                Some(certain) if place == certain => Estimate::new(0.0, 0.0),
                _ if hazards[place + 1] - hazards[place] <= error => return None,
                _ => Estimate::relative((-hazards[place + 1]).exp(), error),
            };
            Some(TurnbullStep { after, by, survival })
        };
        let steps = (0..first_certain.map_or(intervals.len(), |certain| certain + 1)).filter_map(step).collect();
        Self { steps, end: lives.iter().map(|life| life.after).fold(0.0, f64::max) }
    }

    /// The survival at a time, or the interval around it in which the data leave that open.
    pub fn at(&self, time: f64) -> Result<Estimate, [f64; 2]> {
        let [earliest, latest] = [-4.0, 4.0].map(|roundings| time * (1.0 + roundings * f64::EPSILON));
        let (passed, coming) = self.steps.split_at(self.steps.partition_point(|step| step.by <= latest));
        let survival = passed.last().map_or(Estimate::ONE, |step| step.survival);
        match coming.first() {
            Some(next) if next.after < earliest => Err([next.after, next.by]),
            None if self.end < earliest && survival.value() > 0.0 => Err([self.end, f64::INFINITY]),
            _ => Ok(survival),
        }
    }
}

/// The intervals from a lower end to an upper end that follows it directly. An entry counts as an upper end, as
/// Frydman showed.
fn innermost_intervals(lives: &[Censored]) -> Vec<[f64; 2]> {
    // At one time, the lower end of an exact failure comes first, then the upper ends, then the other lower ends.
    const UPPER: u8 = 1;
    let ends_of = |life: &Censored| {
        [(life.after, if life.after == life.by { 0 } else { 2 }), (life.by, UPPER), (life.entry, UPPER)]
    };
    let mut ends: Vec<(f64, u8)> = lives.iter().flat_map(ends_of).filter(|end| end.0.is_finite()).collect();
    ends.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    ends.array_windows()
        .filter(|[lower, upper]| lower.1 != UPPER && upper.1 == UPPER)
        .map(|[lower, upper]| [lower.0, upper.0])
        .collect()
}

/// For each place, the sum of the values of the ranges that hold it.
fn covering_sums(size: usize, terms: impl Iterator<Item = (std::ops::Range<usize>, f64)>) -> Vec<f64> {
    let (mut changes, mut alone) = (vec![0.0; size + 1], vec![0.0; size]);
    for (places, value) in terms {
        // An exact failure has a large value, which a running sum would not give back in full.
        if places.len() == 1 {
            alone[places.start] += value;
        } else if !places.is_empty() {
            changes[places.start] += value;
            changes[places.end] -= value;
        }
    }
    let mut sum = 0.0;
    for (own, change) in alone.iter_mut().zip(changes) {
        sum += change;
        *own += sum;
    }
    alone
}

fn accumulated(increments: impl Iterator<Item = f64>) -> Vec<f64> {
    let sums = increments.scan(0.0, |sum, increment| {
        *sum += increment;
        Some(*sum)
    });
    std::iter::once(0.0).chain(sums).collect()
}

impl Likelihood {
    /// Also gives the first interval that no unit at risk is known to have outlived. All fail there, which explains
    /// every failure that can lie in it.
    fn new(lives: &[Censored], intervals: &[[f64; 2]]) -> (Self, Option<usize>) {
        let up_to = |time: f64| intervals.partition_point(|interval| interval[1] <= time);
        let before = |life: &Censored| up_to(life.after) - usize::from(life.after == life.by);
        let at_risk =
            |life: &Censored| (if life.entry > 0.0 { up_to(life.entry) } else { 0 }..before(life), life.count);
        let survivors = covering_sums(intervals.len(), lives.iter().map(at_risk));
        let mut failures: Vec<Failures> = lives
            .iter()
            .filter(|life| life.by.is_finite())
            .map(|life| Failures { places: before(life)..up_to(life.by), count: life.count })
            .collect();
        failures.sort_unstable_by_key(|own| (own.places.start, own.places.end));
        failures.dedup_by(|next, kept| {
            kept.count += if next.places == kept.places { next.count } else { 0.0 };
            next.places == kept.places
        });
        let covered = covering_sums(intervals.len(), failures.iter().map(|own| (own.places.clone(), 1.0)));
        let is_certain = |place: usize| survivors[place] == 0.0 && covered[place] > 0.0;
        let certain_before = accumulated((0..intervals.len()).map(|place| f64::from(is_certain(place))));
        failures.retain(|own| certain_before[own.places.start] == certain_before[own.places.end]);
        let first_certain = (0..intervals.len()).find(|&place| is_certain(place));
        (Self { failures, survivors }, first_certain)
    }

    /// The cumulative hazard before each interval and after the last, and its error.
    fn maximum(&self) -> (Vec<f64>, f64) {
        let size = self.survivors.len();
        let mut hazards = accumulated(std::iter::repeat_n((size as f64).recip(), size));
        let (mut last_change, mut error) = (f64::INFINITY, f64::INFINITY);
        for _ in 0..(MAX_WORK / (1 + size + self.failures.len())).min(MAX_STEPS).div_ceil(STEPS_PER_CHECK) {
            let next = (0..STEPS_PER_CHECK)
                .fold(hazards.clone(), |own, _| self.convex_minorant_step(self.self_consistency_step(&own)));
            let change = next.iter().zip(&hazards).map(|(new, old)| (new - old).abs()).fold(0.0, f64::max);
            error = change / (1.0 - (change / last_change).min(MAX_RATE));
            (hazards, last_change) = (next, change);
            if error < TOLERANCE {
                break;
            }
        }
        (hazards, error.max(TOLERANCE))
    }

    /// Spreads each failure over its intervals, and takes the product-limit estimate of the result.
    fn self_consistency_step(&self, hazards: &[f64]) -> Vec<f64> {
        let survival: Vec<f64> = hazards.iter().map(|hazard| (-hazard).exp()).collect();
        let drop = |from: usize, to: usize| -survival[from] * (hazards[from] - hazards[to]).exp_m1();
        let weight = |own: &Failures| own.count / drop(own.places.start, own.places.end);
        let size = self.survivors.len();
        let weights = covering_sums(size, self.failures.iter().map(|own| (own.places.clone(), weight(own))));
        let but_last = |own: &Failures| own.places.start..own.places.end - 1;
        let continuing = covering_sums(size, self.failures.iter().map(|own| (but_last(own), weight(own))));
        let beyond = covering_sums(
            size,
            self.failures.iter().map(|own| (but_last(own), weight(own) * survival[own.places.end])),
        );
        accumulated((0..size).map(|place| {
            let outliving = self.survivors[place] + (continuing[place] * survival[place + 1] - beyond[place]).max(0.0);
            let failing = weights[place].max(0.0) * drop(place, place + 1);
            if self.survivors[place] > 0.0 { (failing / outliving).ln_1p() } else { 0.0 }
        }))
    }

    /// The gradient of the log-likelihood, and the diagonal of its curvature.
    fn derivatives(&self, hazards: &[f64]) -> [Vec<f64>; 2] {
        let (mut gradient, mut curvature) = (vec![0.0; hazards.len()], vec![0.0; hazards.len()]);
        let mut add = |from: usize, to: usize, slope: f64, bend: f64| {
            (gradient[from], gradient[to]) = (gradient[from] - slope, gradient[to] + slope);
            (curvature[from], curvature[to]) = (curvature[from] + bend, curvature[to] + bend);
        };
        self.survivors.iter().enumerate().for_each(|(place, count)| add(place, place + 1, -count, 0.0));
        for Failures { places, count } in &self.failures {
            let odds = (hazards[places.end] - hazards[places.start]).exp_m1().recip();
            add(places.start, places.end, count * odds, count * odds * (1.0 + odds));
        }
        [gradient, curvature]
    }

    /// Newton's step with a diagonal curvature, made monotone by pooling adjacent violators. It is halved until the
    /// likelihood still rises at its end.
    fn convex_minorant_step(&self, hazards: Vec<f64>) -> Vec<f64> {
        let [gradient, curvature] = self.derivatives(&hazards);
        let least = MIN_WEIGHT * curvature.iter().copied().fold(1.0, f64::max);
        let mut pools: Vec<(f64, f64, usize)> = Vec::new();
        for place in 1..hazards.len() {
            let weight = curvature[place].max(least);
            let mut pool = (hazards[place] * weight + gradient[place], weight, 1);
            while let Some(last) = pools.pop_if(|last| last.0 / last.1 >= pool.0 / pool.1) {
                pool = (pool.0 + last.0, pool.1 + last.1, pool.2 + last.2);
            }
            pools.push(pool);
        }
        let levels =
            pools.into_iter().flat_map(|(sum, weight, size)| std::iter::repeat_n((sum / weight).max(0.0), size));
        let step: Vec<f64> = std::iter::once(0.0).chain(levels).zip(&hazards).map(|(new, old)| new - old).collect();
        let moved = |halvings: i32| {
            hazards.iter().zip(&step).map(|(old, step)| old + step * 0.5_f64.powi(halvings)).collect::<Vec<_>>()
        };
        let rises = |point: &Vec<f64>| {
            let slope: f64 = self.derivatives(point)[0].iter().zip(&step).map(|(slope, step)| slope * step).sum();
            slope >= 0.0 && slope.is_finite()
        };
        (0..MAX_HALVINGS).map(moved).find(rises).unwrap_or(hazards)
    }
}
