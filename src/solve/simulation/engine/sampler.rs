//! Every random draw of a history, so that importance sampling can bias some and keep their likelihood ratio.

use rand::RngExt;
use rand_distr::{Distribution as _, Exp1};

use crate::numeric::choice::{Choice, choose};
use crate::numeric::distribution::{Distribution, Family, HazardResult};
use crate::numeric::random::Stream;
use crate::numeric::sobol::{self, Sobol};
use crate::solve::Solved;
use crate::source::Diagnostic;

/// A biased clock runs until its cumulative hazard is this many times what it would be. That reaches delays with a
/// chance of about 1e-5 in one draw of twenty.
const STRETCH: f64 = 4.0;
/// Solving for an age, and doing so in a tabulated hazard, take as long as so many plain events.
const WORK_OF_SEARCH: u64 = 20;
const WORK_OF_TABLE: u64 = 80;
/// The sizes of the first and the largest batch of draws. Beyond 64, a larger batch no longer saves time.
const BATCH_SIZES: (usize, usize) = (4, 64);

pub struct Sampler {
    stream: Stream,
    /// No history is followed past this time, so no clock need be either.
    pub horizon: f64,
    /// Events so far, with the costlier ones counted several times. A fault makes it pass every limit.
    pub work: u64,
    /// Whether anything has been left to chance.
    pub is_used: bool,
    /// Whether chance has decided what an event leads to, and not only when it comes.
    pub has_branched: bool,
    /// Draws made ahead. Many at once take far less time each, and no event waits for one.
    batches: Vec<Vec<f64>>,
    /// The coordinates of a quasi-random point. Those from the given place on serve as the next uniform numbers.
    point: (sobol::Point, usize),
    bias: Option<Bias>,
    fault: Option<Diagnostic>,
}

/// Half of the biased events draw their delays from tilted distributions. This defensive mixture keeps every weight below 2.
#[derive(Clone, Copy)]
struct Bias {
    is_tilted: bool,
    /// The tilted density of the delays so far over their true density.
    ratio: f64,
    /// The likelihood ratio of the choices so far, which are biased in every such event.
    weight: f64,
}

impl Sampler {
    pub fn new(stream: Stream) -> Self {
        Self {
            stream,
            horizon: f64::INFINITY,
            work: 0,
            is_used: false,
            has_branched: false,
            batches: Vec::new(),
            point: ([0; sobol::DIMENSIONS], sobol::DIMENSIONS),
            bias: None,
            fault: None,
        }
    }

    /// One with a stream and batches of its own, for a history of another model within a run.
    pub fn for_other_model(&mut self) -> Self {
        Self::new(rand::SeedableRng::from_rng(&mut self.stream))
    }

    /// Counts the work of such a sampler, and keeps its fault.
    pub fn take_over(&mut self, other: Self) {
        self.is_used |= other.is_used;
        match other.fault {
            Some(fault) => self.fail(fault),
            None => self.work += other.work,
        }
    }

    /// Returning errors would slow every event, so a mistake is recorded here, and ends the history through its work.
    #[cold]
    pub fn fail(&mut self, fault: Diagnostic) {
        self.fault.get_or_insert(fault);
        self.work |= 1 << 62;
    }

    #[inline]
    pub fn or_fail<T>(&mut self, attempt: Solved<T>, stand_in: T) -> T {
        attempt.unwrap_or_else(|fault| {
            self.fail(fault);
            stand_in
        })
    }

    pub fn has_failed(&self) -> bool {
        self.fault.is_some()
    }

    pub fn take_fault(&mut self) -> Option<Diagnostic> {
        self.fault.take()
    }

    /// Runs something with a bias towards long delays and unlikely outcomes, and gives its likelihood ratio.
    pub fn biased(&mut self, work: impl FnOnce(&mut Self)) -> f64 {
        self.bias = Some(Bias { is_tilted: self.uniform() < 0.5, ratio: 1.0, weight: 1.0 });
        work(self);
        self.bias.take().map_or(1.0, |bias| 2.0 * bias.weight / (1.0 + bias.ratio))
    }

    #[inline]
    pub fn unbiased<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let bias = self.bias.take();
        let result = work(self);
        self.bias = bias;
        result
    }

    pub fn new_sequence(&mut self) -> Sobol {
        Sobol::new(&mut self.stream)
    }

    /// Runs something whose first uniform numbers and biased delays come from the next point of a sequence.
    pub fn quasi_randomly(&mut self, sequence: &mut Sobol, work: impl FnOnce(&mut Self)) {
        self.point = (sequence.next_point(), 0);
        work(self);
        self.point.1 = sobol::DIMENSIONS;
    }

    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.is_used = true;
        let Some(&coordinate) = self.point.0.get(self.point.1) else { return self.stream.random() };
        self.point.1 += 1;
        sobol::fraction(coordinate)
    }

    /// The cumulative hazard at which a clock fires.
    #[inline]
    pub fn level(&mut self) -> f64 {
        self.is_used = true;
        let plain = if self.bias.is_some() { -(-self.uniform()).ln_1p() } else { Exp1.sample(&mut self.stream) };
        let Some(bias) = &mut self.bias else { return plain };
        let level = if bias.is_tilted { STRETCH * plain } else { plain };
        bias.ratio *= (level - level / STRETCH).exp() / STRETCH;
        level
    }

    /// One of some options, whose chances sum to 1. A bias raises each to an even share, which keeps its weight below 2.
    pub fn pick(&mut self, chances: &[f64]) -> usize {
        let mut possible = chances.iter().enumerate().filter(|&(_, &chance)| chance > 0.0);
        if let (Some((certain, _)), None) = (possible.next(), possible.next()) {
            return certain;
        }
        let floor = if self.bias.is_some() { (chances.len() as f64).recip() } else { 0.0 };
        let Choice { option, weight, .. } = choose(chances, floor, self.uniform());
        self.bias.iter_mut().for_each(|bias| bias.weight *= weight);
        option
    }

    /// The same, for what an event leads to.
    pub fn branch(&mut self, chances: &[f64]) -> usize {
        self.has_branched |= chances.iter().filter(|&&chance| chance > 0.0).count() > 1;
        self.pick(chances)
    }

    /// A whole life from a batch, unless the draw must be biased.
    #[inline]
    pub fn batched_life(&mut self, batch: usize, families: &[Family]) -> Option<f64> {
        if self.bias.is_some() {
            return None;
        }
        self.batches.get_mut(batch).and_then(Vec::pop).or_else(|| self.refill(batch, families))
    }

    /// A batch starts small and doubles, so that a law which is seldom used wastes few draws.
    #[inline(never)]
    fn refill(&mut self, batch: usize, families: &[Family]) -> Option<f64> {
        self.batches.resize(families.len(), Vec::new());
        let draws = &mut self.batches[batch];
        draws.resize((2 * draws.capacity()).clamp(BATCH_SIZES.0, BATCH_SIZES.1), 0.0);
        families[batch].fill(draws, &mut self.stream);
        self.is_used = true;
        draws.pop()
    }

    /// The age at which something fails that has reached an age. Past the limit it may be given as infinite.
    #[inline]
    pub fn lifetime(&mut self, law: &Distribution, age: f64, limit: f64) -> HazardResult<f64> {
        if let Distribution::Family(family) = law
            && age == 0.0
            && self.bias.is_none()
            && let Some(life) = family.draw(&mut self.stream)
        {
            self.is_used = true;
            return Ok(life);
        }
        self.lifetime_by_level(law, age, limit)
    }

    fn lifetime_by_level(&mut self, law: &Distribution, age: f64, limit: f64) -> HazardResult<f64> {
        match law {
            Distribution::Family(Family::Fixed { value }) => Ok(value.max(age)),
            Distribution::Family(Family::Exponential { rate: 0.0 }) => Ok(f64::INFINITY),
            Distribution::Earliest(modes) => {
                modes.iter().try_fold(f64::INFINITY, |first, mode| Ok(first.min(self.lifetime(mode, age, limit)?)))
            }
            Distribution::Mixture(parts) => {
                let Some(chances) = Distribution::shares_surviving(parts, age)? else { return Ok(age) };
                self.has_branched |= law.has_atom_at(0.0);
                let part = &parts[self.pick(&chances)].1;
                self.lifetime(part, age, limit)
            }
            _ => {
                self.charge_for(law);
                law.age_after(age, self.level(), limit)
            }
        }
    }

    pub fn charge_for(&mut self, law: &Distribution) {
        self.work += match law {
            Distribution::Family(Family::Exponential { .. }) => 1,
            Distribution::Family(Family::Weibull { .. }) => 2,
            Distribution::Family(Family::Lognormal { .. }) => 4,
            Distribution::Hazard(_) => WORK_OF_TABLE,
            _ => WORK_OF_SEARCH,
        };
    }
}
