//! Transient measures by uniformization (randomization), with two-sided bounds and steady-state detection.
//!
//! The chain is watched at the jumps of a Poisson process, so a measure at time t is Σₖ Poisson(k; Λt)·xₖ, where xₖ is
//! the measure after k jumps. Nothing is subtracted, so tiny values keep their digits, and one sequence serves all
//! times.
//!
//! The sequence is computed backwards: entry i of the vector is xₖ for a start in state i. Every later term is an
//! average of these entries, so their least and greatest bound the whole rest of the sequence. That one fact both
//! truncates the sum and ends the work early once the chain has reached its steady state.

use std::sync::OnceLock;

use super::chain::{Chain, rates_into};
use crate::numeric::sliced::SlicedMatrix;
use crate::numeric::sparse::Sparse;
use crate::numeric::special::ln_poisson;
use crate::numeric::{EPSILON, Estimate, FLUSH_TO_ZERO};

/// The uniformization rate exceeds the fastest exit rate, so that every state has a self-loop and P is aperiodic.
const RATE_MARGIN: f64 = 1.02;
/// The Poisson sum ends at a term that is far below the rounding of the sum, or at a weight that underflows.
const LN_NEGLIGIBLE: f64 = 45.0;
const LN_UNDERFLOW: f64 = 800.0;
/// If a Poisson mean exceeds 4k + 2000, Chernoff's bound puts the chance of at most k jumps below e^−800, for every k.
const FAR_FACTOR: f64 = 4.0;
const FAR_OFFSET: f64 = 2000.0;
/// Evaluating the bounds is costly, so the series grows by a sixteenth in between, which wastes few jumps.
const CHECK_DIVISOR: usize = 16;
const MIN_JUMPS_PER_CHECK: usize = 12;
/// The vectors are scaled up long before the survival underflows, unless another entry could then overflow.
const RESCALE_BELOW: f64 = 1e-50;
const RESCALE_FACTOR: f64 = 1e50;
const MAX_RESCALED: f64 = 1e200;
/// The estimated roundings of the Poisson sum, and the share of them that is in the rate of a decay.
const BASE_ROUNDINGS: f64 = 32.0;
const ROUNDINGS_PER_JUMP: f64 = 2.0;
const DECAY_SHARE: f64 = 0.25;

/// The discrete-time chain P = I + Q/Λ, which moves at the jumps of a Poisson process.
pub struct UniformizedChain<'a> {
    pub rates: &'a Sparse,
    pub start: Vec<(usize, f64)>,
    /// Λ, the rate of that process.
    pub uniformization_rate: f64,
    /// The chance that a jump changes nothing.
    pub self_loop: Vec<f64>,
    pub discrete: bool,
    sliced: OnceLock<SlicedMatrix>,
}

impl<'a> UniformizedChain<'a> {
    pub fn new(chain: &'a Chain<'_>) -> Self {
        let totals = chain.rates.row_sums();
        let fastest = totals.iter().copied().fold(0.0, f64::max);
        let uniformization_rate = if chain.discrete || fastest == 0.0 { 1.0 } else { RATE_MARGIN * fastest };
        let self_loop =
            |total: f64| if chain.discrete { f64::from(total == 0.0) } else { 1.0 - total / uniformization_rate };
        let start = chain.starting_states().map(|state| (state, chain.start[state])).collect();
        Self {
            rates: &chain.rates,
            start,
            uniformization_rate,
            self_loop: totals.into_iter().map(self_loop).collect(),
            discrete: chain.discrete,
            sliced: OnceLock::new(),
        }
    }

    /// One jump backwards, with the result scaled by a factor.
    pub fn step<const LANES: usize>(&self, from: &[[f64; LANES]], to: &mut [[f64; LANES]], factor: f64) {
        let interval = self.uniformization_rate.recip();
        // No lock is held while it is built, since the thread may take on other work meanwhile.
        if self.sliced.get().is_none() {
            _ = self.sliced.set(SlicedMatrix::new(self.rates));
        }
        self.sliced.get().expect("it has just been set").multiply(from, to, |first, moved| {
            for ((moved, before), self_loop) in moved.iter_mut().zip(&from[first..]).zip(&self.self_loop[first..]) {
                for lane in 0..LANES {
                    let value = (moved[lane] * interval + self_loop * before[lane]) * factor;
                    moved[lane] = if value < FLUSH_TO_ZERO { 0.0 } else { value };
                }
            }
        });
    }

    fn at_start<const LANES: usize>(&self, vector: &[[f64; LANES]], lane: usize) -> f64 {
        self.start.iter().fold(0.0, |sum, &(state, probability)| sum + probability * vector[state][lane])
    }

    /// The logarithm of Σₖ P(k jumps in `time`)·xₖ.
    fn ln_poisson_mixture(&self, time: f64, terms: &SeriesTerms<'_>) -> f64 {
        let (mean, known) = (self.uniformization_rate * time, (terms.ln_known.len() - 1) as f64);
        let ln_decay_per_jump = (-terms.decay).ln_1p();
        let ln_term = |count: f64| match terms.ln_known.get(count as usize) {
            Some(&ln_known) => ln_known,
            None => (terms.ln_later)((count - known) * ln_decay_per_jump, count - known),
        };
        if self.discrete || mean == 0.0 {
            return ln_term(mean);
        } else if self.is_far_beyond(time, known, terms.decay) {
            return (terms.ln_later)(-mean * terms.decay - known * ln_decay_per_jump, mean - known);
        }
        let mut sum = LogSum::default();
        let matters = |count: f64, ln_weight: f64, sum: &LogSum| {
            ln_weight + terms.ln_cap + count.ln_1p() > sum.ln() - LN_NEGLIGIBLE
        };
        let (mode, ln_mode_weight) = (mean.floor(), ln_poisson(mean.floor(), mean));
        let (mut count, mut ln_weight) = (mode, ln_mode_weight);
        while count >= 0.0 && matters(count, ln_weight, &sum) {
            sum.add(ln_weight + ln_term(count));
            ln_weight += (count / mean).ln();
            count -= 1.0;
        }
        (count, ln_weight) = (mode + 1.0, ln_mode_weight + (mean / (mode + 1.0)).ln());
        while ln_weight > -LN_UNDERFLOW && matters(count, ln_weight, &sum) {
            sum.add(ln_weight + ln_term(count));
            count += 1.0;
            ln_weight += (mean / count).ln();
        }
        sum.ln()
    }

    /// Whether the chance of no more than the known jumps is below e^−800, also given survival at this decay.
    fn is_far_beyond(&self, time: f64, known: f64, decay: f64) -> bool {
        self.uniformization_rate * time * (1.0 - decay) > FAR_FACTOR * known + FAR_OFFSET
    }
}

/// A sequence that is known up to some jump, with a bound for the rest.
struct SeriesTerms<'a> {
    ln_known: &'a [f64],
    /// The bound m jumps later, from ln (1 − decay)^m and m. It is affine in the power and in m, so it also turns
    /// their means into its own mean.
    ln_later: &'a dyn Fn(f64, f64) -> f64,
    decay: f64,
    /// Term k is at most (k + 1) times this.
    ln_cap: f64,
}

/// A sum of terms that are given by their logarithms.
struct LogSum {
    largest: f64,
    scaled: f64,
}

impl Default for LogSum {
    fn default() -> Self {
        Self { largest: f64::NEG_INFINITY, scaled: 1.0 }
    }
}

impl LogSum {
    fn add(&mut self, ln_term: f64) {
        if ln_term > self.largest {
            (self.largest, self.scaled) = (ln_term, self.scaled * (self.largest - ln_term).exp() + 1.0);
        } else if ln_term > f64::NEG_INFINITY {
            self.scaled += (ln_term - self.largest).exp();
        }
    }

    fn ln(&self) -> f64 {
        self.largest + self.scaled.ln()
    }
}

/// A measure that is known better with each jump.
pub trait PoissonSeries {
    fn jump(&mut self);
    fn jumps(&self) -> usize;
    /// Updates the bounds on the rest of the series from the vector, for the estimates that follow.
    fn update_bounds(&mut self);
    /// The measure at a time, and the share of its size by which the bounds on it still differ.
    fn estimate(&self, time: f64) -> (Estimate, f64);
}

/// Adds terms until every time meets the tolerance, or `max_jumps` is reached.
pub fn run(series: &mut dyn PoissonSeries, times: &[f64], tolerance: f64, max_jumps: usize) -> Vec<Estimate> {
    let mut settled: Vec<Estimate> = Vec::with_capacity(times.len());
    loop {
        series.update_bounds();
        let is_last = series.jumps() >= max_jumps;
        let estimates = times[settled.len()..].iter().map(|&time| series.estimate(time));
        settled.extend(
            estimates
                .take_while(|&(_, relative_width)| is_last || relative_width <= tolerance)
                .map(|(estimate, _)| estimate),
        );
        if settled.len() == times.len() {
            return settled;
        }
        (0..(series.jumps() / CHECK_DIVISOR).max(MIN_JUMPS_PER_CHECK)).for_each(|_| series.jump());
    }
}

/// A value that is small because it decayed carries the rounding of its rate, multiplied by its logarithm.
pub fn decay_amplification(value: f64) -> f64 {
    1.0 + DECAY_SHARE * value.ln().abs()
}

/// The estimate between two bounds given by their logarithms, and their relative spread.
fn between(ln_lower: f64, ln_upper: f64, jumps: usize) -> (Estimate, f64) {
    let bounds = Estimate::between(ln_lower.exp(), ln_upper.exp());
    let is_trivial = bounds.value() == 0.0 || jumps == 0 && ln_lower == 0.0 && ln_upper == 0.0;
    let rounding = if is_trivial {
        0.0
    } else {
        EPSILON * (BASE_ROUNDINGS + ROUNDINGS_PER_JUMP * jumps as f64) * decay_amplification(bounds.value())
    };
    let underflow = if ln_upper.is_finite() && bounds.value() < FLUSH_TO_ZERO { FLUSH_TO_ZERO } else { 0.0 };
    (bounds.widened(rounding * bounds.value() + underflow), bounds.relative_error())
}

/// The mean of a non-negative reward, or its integral.
pub struct RewardSeries<'a> {
    chain: &'a UniformizedChain<'a>,
    integral: bool,
    vectors: [Vec<[f64; 1]>; 2],
    ln_terms: Vec<f64>,
    /// The sum of the means before the latest.
    total: f64,
    ln_cap: f64,
    bounds: [f64; 2],
}

impl<'a> RewardSeries<'a> {
    pub fn new(chain: &'a UniformizedChain<'a>, reward: &[f64], integral: bool) -> Self {
        let vector: Vec<[f64; 1]> = reward.iter().map(|&value| [value]).collect();
        let first = if integral { 0.0 } else { chain.at_start(&vector, 0) };
        let ln_cap = reward.iter().copied().fold(0.0, f64::max).ln();
        Self {
            chain,
            integral,
            vectors: [vector.clone(), vector],
            ln_terms: vec![first.ln()],
            total: 0.0,
            ln_cap,
            bounds: [0.0; 2],
        }
    }
}

impl PoissonSeries for RewardSeries<'_> {
    fn jump(&mut self) {
        let [current, next] = &mut self.vectors;
        self.total += self.chain.at_start(current, 0);
        self.chain.step(current, next, 1.0);
        self.ln_terms.push(if self.integral { self.total } else { self.chain.at_start(next, 0) }.ln());
        self.vectors.swap(0, 1);
    }

    fn jumps(&self) -> usize {
        self.ln_terms.len() - 1
    }

    fn update_bounds(&mut self) {
        self.bounds = self.vectors[0]
            .iter()
            .fold([f64::INFINITY, 0.0], |[least, most], [value]| [value.min(least), value.max(most)]);
    }

    fn estimate(&self, time: f64) -> (Estimate, f64) {
        let [lower, upper] = self.bounds.map(|bound| {
            let ln_later = |_, jumps: f64| if self.integral { self.total + jumps * bound } else { bound }.ln();
            let ln_mixed = self.chain.ln_poisson_mixture(
                time,
                &SeriesTerms { ln_known: &self.ln_terms, ln_later: &ln_later, decay: 0.0, ln_cap: self.ln_cap },
            );
            if self.integral { ln_mixed - self.chain.uniformization_rate.ln() } else { ln_mixed }
        });
        between(lower, upper, self.jumps())
    }
}

/// The passage into the last state of a chain: its probability, or its hazard.
///
/// The two lanes are the chance of passing at the next jump and the chance of not having passed yet. If their ratio
/// lies between two values in every state, it does so for ever, which bounds the rest by geometric decay. Unlike the
/// ratio of successive survivals, that keeps its digits when the hazard is tiny.
pub struct AbsorptionSeries<'a> {
    chain: &'a UniformizedChain<'a>,
    hazard: bool,
    vectors: [Vec<[f64; 2]>; 2],
    /// The true vectors are the stored ones times the exponential of this, which keeps those from underflow.
    ln_scale: f64,
    rescale_by: f64,
    ln_passing: Vec<f64>,
    ln_surviving: Vec<f64>,
    ln_passed: Vec<f64>,
    passed: f64,
    decays: [f64; 2],
}

impl<'a> AbsorptionSeries<'a> {
    pub fn new(chain: &'a UniformizedChain<'a>, hazard: bool) -> Self {
        let last = chain.rates.size() - 1;
        let is_last: Vec<bool> = (0..=last).map(|state| state == last).collect();
        let exits = rates_into(chain.rates, &is_last).into_iter().zip(&is_last);
        let vector: Vec<[f64; 2]> =
            exits.map(|(rate, &is_last)| [rate / chain.uniformization_rate, f64::from(!is_last)]).collect();
        let passed = chain.start.iter().find(|&&(state, _)| state == last).map_or(0.0, |&(_, probability)| probability);
        let (ln_passing, ln_surviving, ln_passed) = Default::default();
        let vectors = [vector.clone(), vector];
        let mut series = Self {
            chain,
            hazard,
            vectors,
            ln_scale: 0.0,
            rescale_by: 1.0,
            ln_passing,
            ln_surviving,
            ln_passed,
            passed,
            decays: [0.0; 2],
        };
        series.record();
        series
    }

    fn record(&mut self) {
        let [passing, surviving] = [0, 1].map(|lane| self.chain.at_start(&self.vectors[0], lane));
        self.ln_passing.push(passing.ln() + self.ln_scale);
        self.ln_surviving.push(surviving.ln() + self.ln_scale);
        self.ln_passed.push(self.passed.ln());
        self.passed += passing * self.ln_scale.exp();
        self.rescale_by = if 0.0 < surviving
            && surviving < RESCALE_BELOW
            && self.vectors[0].iter().all(|&[_, other]| other < MAX_RESCALED)
        {
            RESCALE_FACTOR
        } else {
            1.0
        };
    }

    fn ln_poisson_mixture(&self, time: f64, ln_known: &[f64], decay: f64, ln_later: impl Fn(f64) -> f64) -> f64 {
        self.chain.ln_poisson_mixture(
            time,
            &SeriesTerms { ln_known, ln_later: &|ln_decay, _| ln_later(ln_decay), decay, ln_cap: 0.0 },
        )
    }
}

impl PoissonSeries for AbsorptionSeries<'_> {
    fn jump(&mut self) {
        let [current, next] = &mut self.vectors;
        self.chain.step(current, next, self.rescale_by);
        self.ln_scale -= self.rescale_by.ln();
        self.vectors.swap(0, 1);
        self.record();
    }

    fn jumps(&self) -> usize {
        self.ln_passed.len() - 1
    }

    fn update_bounds(&mut self) {
        let ratios = self.vectors[0]
            .iter()
            .filter(|[_, surviving]| *surviving > 0.0)
            .map(|[passing, surviving]| (passing / surviving).min(1.0));
        let [least, most] =
            ratios.fold([1.0, 0.0], |[least, most]: [f64; 2], ratio| [ratio.min(least), ratio.max(most)]);
        self.decays = [least.min(most), most];
    }

    fn estimate(&self, time: f64) -> (Estimate, f64) {
        let (known, [slow, fast]) = (self.jumps(), self.decays);
        let (ln_surviving, ln_rate) = (self.ln_surviving[known], self.chain.uniformization_rate.ln());
        let [min_surviving, max_surviving] = [fast, slow]
            .map(|decay| self.ln_poisson_mixture(time, &self.ln_surviving, decay, |ln_decay| ln_surviving + ln_decay));
        if self.hazard {
            if max_surviving == f64::NEG_INFINITY {
                return (Estimate::exact(f64::NAN), 0.0);
            } else if self.chain.is_far_beyond(time, known as f64, fast) || self.chain.discrete && time > known as f64 {
                return between(slow.ln() + ln_rate, fast.ln() + ln_rate, known);
            }
            let passing = |ratio: f64, decay| {
                self.ln_poisson_mixture(time, &self.ln_passing, decay, |ln_decay| ratio.ln() + ln_surviving + ln_decay)
                    + ln_rate
            };
            let (hazard, relative_width) =
                between(passing(slow, fast) - max_surviving, passing(fast, slow) - min_surviving, known);
            return (hazard.widened(8.0 * EPSILON * max_surviving.abs() * hazard.value()), relative_width);
        }
        if max_surviving < -std::f64::consts::LN_2 {
            let (surviving, relative_width) = between(min_surviving, max_surviving, known);
            return (Estimate::ONE - surviving, relative_width);
        }
        let ln_later = |ln_decay: f64| (self.ln_passed[known].exp() - ln_surviving.exp() * ln_decay.exp_m1()).ln();
        let [lower, upper] = [slow, fast].map(|decay| self.ln_poisson_mixture(time, &self.ln_passed, decay, ln_later));
        between(lower, upper, known)
    }
}
