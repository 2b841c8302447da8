//! Adaptive Metropolis-Hastings with several chains.
//!
//! Each step is either a Gaussian random walk or an independence sampler with Student's t. Latent failure times are
//! updated in a step of their own. The proposals adapt between rounds, and are fixed while draws are kept.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use rayon::prelude::*;

use super::life::Values;
use super::maximum::LOCATION;
use super::posterior::Posterior;
use crate::ir::life_model::Q;
use crate::numeric::convergence::convergence;
use crate::numeric::newton::NewtonResult;
use crate::numeric::random::{Stream, stream};

/// The usual criteria of convergence: four chains, R-hat of at most 1.01, and 100 effective draws a chain.
pub const CHAINS: usize = 4;
pub const MAX_R_HAT: f64 = 1.01;
pub const MIN_EFFECTIVE_SIZE: f64 = 400.0;
/// The lengths of the rounds that only adapt, of the first that may be kept, and of the longest, eight doublings later.
const BURN_IN: [usize; 3] = [50, 100, 200];
const FIRST_ROUND: usize = 1000;
pub const MAX_ROUND: usize = 256_000;
/// So many states of each chain are kept, for further draws to start from.
const KEPT_STATES: usize = 64;
/// The independence proposal has heavy tails, and is this much wider than the draws so far, to cover the posterior.
const PROPOSAL_INFLATION: f64 = 1.15;
/// The degrees of freedom of that proposal. `step` draws its chi-square variable as a sum of two exponentials.
const DEGREES_OF_FREEDOM: f64 = 4.0;
/// The old covariance counts as this many draws, which keeps it from collapsing when the chains have hardly moved.
const PREVIOUS_COVARIANCE_WEIGHT: f64 = 5.0;
/// The acceptance rates that adaptation aims at, for the random walk and for the latent times.
const WALK_ACCEPTANCE: f64 = 0.3;
const LATENT_ACCEPTANCE: f64 = 0.4;
/// Limits on the factors by which one round changes the tuning, and on the step size, against noisy acceptance rates.
const STEP_SIZE_CHANGE: [f64; 2] = [0.3, 2.0];
const REFRESH_CHANGE: [f64; 2] = [0.2, 3.0];
const STEP_SIZE_RANGE: [f64; 2] = [0.01, 3.0];
/// Divided by the root of the dimension, this is the optimal step of a random walk on a Gaussian.
const OPTIMAL_SCALE: f64 = 2.4;
/// The first proposals have this standard deviation if the mode gives no variances below `MAX_MODE_VARIANCE`.
const DEFAULT_SPREAD: f64 = 0.3;
const MAX_MODE_VARIANCE: f64 = 100.0;
/// A batch discards this many thinned draws, to forget the stored state that it starts from.
const BATCH_BURN_IN: usize = 4;
/// A chain starts at the first of these distances from the mode, in standard deviations, that has a positive density.
const START_SPREADS: [f64; 4] = [2.0, 1.0, 0.3, 0.0];

#[derive(Clone)]
struct ChainState {
    positions: DVector<f64>,
    /// The quantile of each latent failure time within its interval.
    latent_levels: Vec<f64>,
    density: f64,
}

#[derive(Clone)]
struct Proposals {
    centre: DVector<f64>,
    /// The lower Cholesky factor of the covariance, and its inverse.
    cholesky_factor: DMatrix<f64>,
    inverse_factor: DMatrix<f64>,
    step_size: f64,
    /// The probability that an update of the latent times draws each of them afresh.
    refresh: f64,
}

/// What one chain did in one round.
struct Trace {
    positions: Vec<DVector<f64>>,
    kept: Vec<ChainState>,
    /// The numbers of accepted and of proposed moves, for the random walk and for the latent times.
    moves: [[f64; 2]; 2],
}

pub struct Chains {
    proposals: Proposals,
    /// States from throughout the last round, chain by chain. Each chain's part ends with its last state.
    states: Vec<ChainState>,
    /// The values in the last round, chain by chain.
    pub draws: Vec<Vec<Values>>,
    pub burn_in: usize,
    /// How many steps make one independent draw.
    thinning: usize,
    pub has_converged: bool,
    seed: u64,
    name: String,
}

impl Proposals {
    fn normal(&self, stream: &mut Stream) -> DVector<f64> {
        &self.cholesky_factor * DVector::from_fn(self.centre.len(), |_, _| stream.sample::<f64, _>(StandardNormal))
    }

    fn ln_independent(&self, positions: &DVector<f64>) -> f64 {
        let distance = (&self.inverse_factor * (positions - &self.centre)).norm_squared()
            / (PROPOSAL_INFLATION * PROPOSAL_INFLATION);
        -0.5 * (DEGREES_OF_FREEDOM + positions.len() as f64) * (distance / DEGREES_OF_FREEDOM).ln_1p()
    }

    fn set_covariance(&mut self, covariance: DMatrix<f64>) {
        if let Some((cholesky_factor, inverse)) =
            covariance.cholesky().and_then(|found| Some((found.l(), found.l().try_inverse()?)))
        {
            (self.cholesky_factor, self.inverse_factor) = (cholesky_factor, inverse);
        }
    }

    fn adapt(&mut self, traces: &[Trace]) {
        let later = || traces.iter().flat_map(|trace| &trace.positions[trace.positions.len() / 3..]);
        let count = later().count() as f64;
        self.centre = later().sum::<DVector<f64>>() / count;
        let spread = later()
            .map(|positions| (positions - &self.centre) * (positions - &self.centre).transpose())
            .sum::<DMatrix<f64>>();
        let previous = &self.cholesky_factor * self.cholesky_factor.transpose() * PREVIOUS_COVARIANCE_WEIGHT;
        self.set_covariance((spread + previous) / (count + PREVIOUS_COVARIANCE_WEIGHT));
        let [walk, latent] = [0, 1].map(|kind| {
            let [accepted, tried] =
                [0, 1].map(|which| traces.iter().map(|trace| trace.moves[kind][which]).sum::<f64>());
            (accepted + WALK_ACCEPTANCE) / (tried + 1.0)
        });
        let clamp = |value: f64, [low, high]: [f64; 2]| value.clamp(low, high);
        self.step_size =
            clamp(self.step_size * clamp((walk / WALK_ACCEPTANCE).sqrt(), STEP_SIZE_CHANGE), STEP_SIZE_RANGE);
        self.refresh = (self.refresh * clamp(latent / LATENT_ACCEPTANCE, REFRESH_CHANGE)).min(1.0);
    }

    /// Half of the moves are steps of a random walk, which are safe, and half are independent, which mix fast.
    fn step(&self, posterior: &Posterior<'_>, state: &mut ChainState, moves: &mut [[f64; 2]; 2], stream: &mut Stream) {
        let mut accept = |ln_ratio: f64, kind: Option<usize>, stream: &mut Stream| {
            let accept = ln_ratio > -stream.sample::<f64, _>(Exp1);
            kind.into_iter().for_each(|kind| moves[kind] = [moves[kind][0] + f64::from(accept), moves[kind][1] + 1.0]);
            accept
        };
        let is_walk = stream.random_bool(0.5);
        let (positions, correction) = if is_walk {
            (&state.positions + self.normal(stream) * self.step_size, 0.0)
        } else {
            let chi_square = 2.0 * (stream.sample::<f64, _>(Exp1) + stream.sample::<f64, _>(Exp1));
            let positions =
                &self.centre + self.normal(stream) * (PROPOSAL_INFLATION * (DEGREES_OF_FREEDOM / chi_square).sqrt());
            let correction = self.ln_independent(&state.positions) - self.ln_independent(&positions);
            (positions, correction)
        };
        let density = posterior.density(positions.as_slice(), &state.latent_levels);
        if accept(density - state.density + correction, is_walk.then_some(0), stream) {
            (state.positions, state.density) = (positions, density);
        }
        if !state.latent_levels.is_empty() {
            let chance = self.refresh.max(1.0 / state.latent_levels.len() as f64);
            let latent_levels: Vec<f64> = state
                .latent_levels
                .iter()
                .map(|&level| if stream.random_bool(chance) { stream.random() } else { level })
                .collect();
            let density = posterior.density(state.positions.as_slice(), &latent_levels);
            if accept(density - state.density, Some(1), stream) {
                (state.latent_levels, state.density) = (latent_levels, density);
            }
        }
    }
}

impl Chains {
    /// Runs rounds of doubling length, each tuned by the one before, until one has converged or reaches `longest`.
    pub fn run(posterior: &Posterior<'_>, modes: &[NewtonResult], name: &str, seed: u64, longest: usize) -> Self {
        let mode = &modes[0];
        let (size, centre) = (mode.point.len(), DVector::from_column_slice(&mode.point));
        let unit = DMatrix::identity(size, size);
        let mut proposals = Proposals {
            centre,
            cholesky_factor: &unit * DEFAULT_SPREAD,
            inverse_factor: unit / DEFAULT_SPREAD,
            step_size: OPTIMAL_SCALE / (size as f64).sqrt(),
            refresh: 1.0,
        };
        if let Some(peak) = mode.peak.as_ref().filter(|peak| peak.covariance.diagonal().max() < MAX_MODE_VARIANCE) {
            proposals.set_covariance(peak.covariance.clone());
        }
        let states = (0..CHAINS)
            .map(|chain| dispersed(posterior, &proposals, &modes[chain % modes.len()], &mut stream(seed, name, chain)))
            .collect();
        let mut chains = Self {
            proposals,
            states,
            draws: Vec::new(),
            burn_in: 0,
            thinning: 1,
            has_converged: false,
            seed,
            name: name.to_owned(),
        };
        let doublings =
            std::iter::successors(Some(FIRST_ROUND), |length| Some(2 * length).filter(|&next| next <= longest));
        let mut last: Vec<Trace> = Vec::new();
        for length in BURN_IN.into_iter().chain(doublings) {
            if !last.is_empty() {
                chains.burn_in += last[0].positions.len();
                chains.proposals.adapt(&last);
            }
            last = chains.round(posterior, length);
            chains.states = last.iter_mut().flat_map(|trace| std::mem::take(&mut trace.kept)).collect();
            if length >= FIRST_ROUND && chains.check_convergence(&last) {
                break;
            }
        }
        chains.draws = values_of(posterior, &last);
        chains
    }

    fn check_convergence(&mut self, traces: &[Trace]) -> bool {
        let of = |index: usize| {
            let series = |trace: &Trace| trace.positions.iter().map(|positions| positions[index]).collect();
            convergence(&traces.iter().map(series).collect::<Vec<_>>())
        };
        let all: Vec<_> = (0..self.proposals.centre.len()).map(of).collect();
        let fewest = all.iter().map(|found| found.effective_size).fold(f64::INFINITY, f64::min);
        self.thinning = ((CHAINS * traces[0].positions.len()) as f64 / fewest).ceil() as usize;
        self.has_converged = fewest >= MIN_EFFECTIVE_SIZE && all.iter().all(|found| found.r_hat <= MAX_R_HAT);
        self.has_converged
    }

    fn round(&self, posterior: &Posterior<'_>, length: usize) -> Vec<Trace> {
        let run = |(chain, own): (usize, &[ChainState])| {
            let (mut state, mut stream) =
                (own[own.len() - 1].clone(), stream(self.seed, &format!("{}\n{length}", self.name), chain));
            let mut trace = Trace { positions: Vec::with_capacity(length), kept: Vec::new(), moves: [[0.0; 2]; 2] };
            for left in (0..length).rev() {
                self.proposals.step(posterior, &mut state, &mut trace.moves, &mut stream);
                trace.positions.push(state.positions.clone());
                trace.kept.extend(left.is_multiple_of(length.div_ceil(KEPT_STATES)).then(|| state.clone()));
            }
            trace
        };
        self.states.par_chunks(self.states.len() / CHAINS).enumerate().map(run).collect()
    }

    /// The draws of one more round of this length.
    pub fn longer(&self, posterior: &Posterior<'_>, length: usize) -> Vec<Vec<Values>> {
        values_of(posterior, &self.round(posterior, length))
    }

    /// Nearly independent draws, from a chain of their own. Batches of them are then independent of each other, so
    /// their spread holds all the error of the sampling.
    pub fn batch(&self, posterior: &Posterior<'_>, count: usize, stream: &mut Stream) -> Vec<Values> {
        let (mut state, mut moves) = (self.states[stream.random_range(0..self.states.len())].clone(), [[0.0; 2]; 2]);
        let draw = |_| {
            (0..self.thinning).for_each(|_| self.proposals.step(posterior, &mut state, &mut moves, stream));
            posterior.prior.values(state.positions.as_slice())
        };
        (0..count + BATCH_BURN_IN).map(draw).collect::<Vec<_>>().split_off(BATCH_BURN_IN)
    }
}

fn values_of(posterior: &Posterior<'_>, traces: &[Trace]) -> Vec<Vec<Values>> {
    traces
        .iter()
        .map(|trace| trace.positions.iter().map(|positions| posterior.prior.values(positions.as_slice())).collect())
        .collect()
}

/// An overdispersed start, so that agreement between the chains is evidence of convergence.
fn dispersed(posterior: &Posterior<'_>, proposals: &Proposals, mode: &NewtonResult, stream: &mut Stream) -> ChainState {
    let latent_levels = vec![0.5; posterior.sample.latent_time_count()];
    let is_bounded = |index: usize| [LOCATION, Q].contains(&posterior.prior.transforms.0[index].0);
    let at = |spread: f64| {
        let mut positions = DVector::from_column_slice(&mode.point) + proposals.normal(stream) * spread;
        // There may be another peak in `q` or in a location, however narrow this one is.
        (0..positions.len())
            .filter(|&index| is_bounded(index))
            .for_each(|index| positions[index] += spread * stream.sample::<f64, _>(StandardNormal));
        ChainState {
            density: posterior.density(positions.as_slice(), &latent_levels),
            positions,
            latent_levels: latent_levels.clone(),
        }
    };
    let tries: Vec<ChainState> = START_SPREADS.map(at).into();
    tries.iter().find(|state| state.density.is_finite()).unwrap_or(&tries[3]).clone()
}
