//! Metropolis-Hastings with several chains. The proposals adapt between rounds, and are fixed while draws are kept.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use rayon::prelude::*;

use super::life::Values;
use super::posterior::Posterior;
use crate::numeric::convergence::convergence;
use crate::numeric::newton::NewtonResult;
use crate::numeric::random::{Stream, stream};

pub const CHAINS: usize = 4;
pub const HIGHEST_R_HAT: f64 = 1.01;
pub const MIN_EFFECTIVE: f64 = 400.0;
/// The rounds that only adapt, and the first that may be kept.
const BURN_IN: [usize; 3] = [50, 100, 200];
const FIRST_ROUND: usize = 1000;
pub const LONGEST_ROUND: usize = 256_000;
/// So many states of each chain are kept, for further draws to start from.
const KEPT_STATES: usize = 64;
/// The independent proposal is Student's with four degrees of freedom, and this much wider than the draws so far.
const WIDER: f64 = 1.15;

#[derive(Clone)]
struct State {
    positions: DVector<f64>,
    shares: Vec<f64>,
    density: f64,
}

#[derive(Clone)]
struct Proposals {
    centre: DVector<f64>,
    /// The lower Cholesky factor of the covariance, and its inverse.
    root: DMatrix<f64>,
    inverse_root: DMatrix<f64>,
    stride: f64,
    /// The chance that a move of the unknown moments draws each of them afresh.
    refresh: f64,
}

/// What one chain did in one round.
struct Trace {
    positions: Vec<DVector<f64>>,
    kept: Vec<State>,
    /// Of the random walk and of the moments: how many moves were accepted, and how many tried.
    moves: [[f64; 2]; 2],
}

pub struct Chains {
    proposals: Proposals,
    /// Spread over the last round, with the last of each chain at the end of its share.
    states: Vec<State>,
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
        &self.root * DVector::from_fn(self.centre.len(), |_, _| stream.sample::<f64, _>(StandardNormal))
    }

    fn ln_independent(&self, positions: &DVector<f64>) -> f64 {
        let distance = (&self.inverse_root * (positions - &self.centre)).norm_squared() / (WIDER * WIDER);
        -0.5 * (4.0 + positions.len() as f64) * (distance / 4.0).ln_1p()
    }

    fn set_covariance(&mut self, covariance: DMatrix<f64>) {
        if let Some((root, inverse)) =
            covariance.cholesky().and_then(|found| Some((found.l(), found.l().try_inverse()?)))
        {
            (self.root, self.inverse_root) = (root, inverse);
        }
    }

    fn adapt(&mut self, traces: &[Trace]) {
        let later = || traces.iter().flat_map(|trace| &trace.positions[trace.positions.len() / 3..]);
        let count = later().count() as f64;
        self.centre = later().sum::<DVector<f64>>() / count;
        let spread = later()
            .map(|positions| (positions - &self.centre) * (positions - &self.centre).transpose())
            .sum::<DMatrix<f64>>();
        // A little of the old one keeps it from collapsing when the chains have hardly moved.
        self.set_covariance((spread + &self.root * self.root.transpose() * 5.0) / (count + 5.0));
        let [walk, moments] = [0, 1].map(|kind| {
            let [accepted, tried] =
                [0, 1].map(|which| traces.iter().map(|trace| trace.moves[kind][which]).sum::<f64>());
            (accepted + 0.3) / (tried + 1.0)
        });
        self.stride = (self.stride * (walk / 0.3).sqrt().clamp(0.3, 2.0)).clamp(0.01, 3.0);
        self.refresh = (self.refresh * (moments / 0.4).clamp(0.2, 3.0)).min(1.0);
    }

    /// Half of the moves are steps of a random walk, which are safe, and half are independent, which mix fast.
    fn step(&self, posterior: &Posterior<'_>, state: &mut State, moves: &mut [[f64; 2]; 2], stream: &mut Stream) {
        let mut is_taken = |gain: f64, kind: Option<usize>, stream: &mut Stream| {
            let is_taken = gain > -stream.sample::<f64, _>(Exp1);
            kind.into_iter()
                .for_each(|kind| moves[kind] = [moves[kind][0] + f64::from(is_taken), moves[kind][1] + 1.0]);
            is_taken
        };
        let is_walk = stream.random_bool(0.5);
        let (positions, correction) = if is_walk {
            (&state.positions + self.normal(stream) * self.stride, 0.0)
        } else {
            let chi_square = 2.0 * (stream.sample::<f64, _>(Exp1) + stream.sample::<f64, _>(Exp1));
            let positions = &self.centre + self.normal(stream) * (WIDER * (4.0 / chi_square).sqrt());
            let correction = self.ln_independent(&state.positions) - self.ln_independent(&positions);
            (positions, correction)
        };
        let density = posterior.density(positions.as_slice(), &state.shares);
        if is_taken(density - state.density + correction, is_walk.then_some(0), stream) {
            (state.positions, state.density) = (positions, density);
        }
        if !state.shares.is_empty() {
            let chance = self.refresh.max(1.0 / state.shares.len() as f64);
            let shares: Vec<f64> = state
                .shares
                .iter()
                .map(|&share| if stream.random_bool(chance) { stream.random() } else { share })
                .collect();
            let density = posterior.density(state.positions.as_slice(), &shares);
            if is_taken(density - state.density, Some(1), stream) {
                (state.shares, state.density) = (shares, density);
            }
        }
    }
}

impl Chains {
    /// Runs ever longer rounds, each tuned by the one before, until one has converged or is as long as may be.
    pub fn run(posterior: &Posterior<'_>, modes: &[NewtonResult], name: &str, seed: u64, longest: usize) -> Self {
        let mode = &modes[0];
        let (size, centre) = (mode.point.len(), DVector::from_column_slice(&mode.point));
        let unit = DMatrix::identity(size, size);
        let mut proposals = Proposals {
            centre,
            root: &unit * 0.3,
            inverse_root: unit / 0.3,
            stride: 2.4 / (size as f64).sqrt(),
            refresh: 1.0,
        };
        if let Some(peak) = mode.peak.as_ref().filter(|peak| peak.covariance.diagonal().max() < 100.0) {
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
            if length >= FIRST_ROUND && chains.judge(&last) {
                break;
            }
        }
        chains.draws = values_of(posterior, &last);
        chains
    }

    fn judge(&mut self, traces: &[Trace]) -> bool {
        let of = |index: usize| {
            convergence(
                &traces
                    .iter()
                    .map(|trace| trace.positions.iter().map(|positions| positions[index]).collect())
                    .collect::<Vec<_>>(),
            )
        };
        let all: Vec<_> = (0..self.proposals.centre.len()).map(of).collect();
        let fewest = all.iter().map(|found| found.effective_size).fold(f64::INFINITY, f64::min);
        self.thinning = ((CHAINS * traces[0].positions.len()) as f64 / fewest).ceil() as usize;
        self.has_converged = fewest >= MIN_EFFECTIVE && all.iter().all(|found| found.r_hat <= HIGHEST_R_HAT);
        self.has_converged
    }

    fn round(&self, posterior: &Posterior<'_>, length: usize) -> Vec<Trace> {
        let run = |(chain, own): (usize, &[State])| {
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

    /// The chains followed on for another round of this length.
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
        (0..count + 4).map(draw).collect::<Vec<_>>().split_off(4)
    }
}

fn values_of(posterior: &Posterior<'_>, traces: &[Trace]) -> Vec<Vec<Values>> {
    traces
        .iter()
        .map(|trace| trace.positions.iter().map(|positions| posterior.prior.values(positions.as_slice())).collect())
        .collect()
}

/// A start that lies wider than the posterior, so that chains which agree have had to find each other.
fn dispersed(posterior: &Posterior<'_>, proposals: &Proposals, mode: &NewtonResult, stream: &mut Stream) -> State {
    let shares = vec![0.5; posterior.sample.hidden_moments()];
    let is_bounded = |index: usize| posterior.prior.chart.0[index].0 >= 2;
    let at = |spread: f64| {
        let mut positions = DVector::from_column_slice(&mode.point) + proposals.normal(stream) * spread;
        // There may be another peak in `q` or in a location, however narrow this one is.
        (0..positions.len())
            .filter(|&index| is_bounded(index))
            .for_each(|index| positions[index] += spread * stream.sample::<f64, _>(StandardNormal));
        State { density: posterior.density(positions.as_slice(), &shares), positions, shares: shares.clone() }
    };
    let tries: Vec<State> = [2.0, 1.0, 0.3, 0.0].map(at).into();
    tries.iter().find(|state| state.density.is_finite()).unwrap_or(&tries[3]).clone()
}
