//! How finely modules are expanded at one level of a refinement, and the work that this has taken.
//!
//! Each level aims ten times finer than the last. It keeps rarer states, gives every state more Laguerre functions, and
//! takes other steps in time, so that the change from one level to the next shows all three errors.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Expansion;
use crate::numeric::EPSILON;
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::laguerre::LaguerreFit;
use crate::solve::formula::Point;
use crate::solve::markov::regenerative::quadrature;
use crate::solve::memo::Memo;
use crate::solve::semi_markov::DenseSolution;
use crate::solve::system::Structure;
use crate::solve::{Attempt, BoundDistribution, Real, Subject};

/// The functions for each clock of a state, by the powers of ten that its weight exceeds the aim. Each step doubles the
/// size of a state with two clocks, and gains half a digit for fixed repairs and more for smooth ones.
const ORDERS: [usize; 12] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64];
/// Level 0 aims at this power of a tenth. The three levels that an error needs then end at four digits, which is cheap.
const FIRST_DIGITS: i32 = 2;
/// Failures are left out below this share of the aim, since dozens of them lie just below any threshold.
const THRESHOLD_SHARE: f64 = 0.1;
/// An iteration stops at this share of the aim, since a step magnifies its error a few hundred times, or near rounding.
const ITERATION_SHARE: f64 = 1e-4;
const MIN_ITERATION_TOLERANCE: f64 = 1e-13;
/// Work is counted in entries of the equations that one sweep reads. Exploring a state costs about so much for each
/// block.
const WORK_PER_BLOCK: u64 = 150;
/// Steps start as if a time held at least so many repairs. Five or more then damp whatever the first did not resolve.
const REPAIRS_IN_SPAN: f64 = 8.0;
/// The first rule of quadrature resolves so many functions, and each halving of its step twice as many.
const ORDER_OF_FIRST_RULE: usize = 6;
/// The moments that a fit keeps must agree this well between two rules of quadrature. Those of a heavy tail do not.
const MAX_ERROR_OF_MOMENTS: f64 = 1e-10;

/// A repair with the mean 1. Nothing stands for a fixed one.
type Shape = Option<BoundDistribution>;
/// A process, its horizon and its tolerance, and whether it may be rough.
type DenseKey = (Arc<Subject>, [Real; 2], bool);
type Points = Vec<(f64, f64)>;
/// What all levels share for a shape and a fineness. Nothing is kept where there is no result.
type ByShape<Fineness, T> = Arc<Memo<(Shape, Fineness), Option<Arc<T>>>>;

pub struct Resolution {
    level: i32,
    /// The earliest time that is asked about, if any is.
    pub earliest: Option<f64>,
    max_work: u64,
    work: AtomicU64,
    /// By the module, and whether its failure is absorbing. Importance meets most modules again for each part.
    pub(super) solutions: Memo<(Structure, bool), Option<Arc<Expansion>>>,
    /// The other processes of the system, which are the same at every level.
    pub dense_solutions: Arc<Memo<DenseKey, Attempt<Arc<DenseSolution>>>>,
    points: ByShape<i32, Points>,
    fits: ByShape<usize, LaguerreFit>,
}

impl std::fmt::Debug for Resolution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Resolution({})", self.level)
    }
}

impl Resolution {
    /// Beyond these, the states that matter most would get no more functions.
    pub const LEVELS: usize = ORDERS.len() - 1 - FIRST_DIGITS as usize;

    pub fn coarsest(earliest: Option<f64>, max_work: u64) -> Self {
        let (work, solutions, dense_solutions, points, fits) = Default::default();
        Self { level: 0, earliest, max_work, work, solutions, dense_solutions, points, fits }
    }

    pub fn finer(&self, max_work: u64) -> Self {
        let (dense_solutions, points, fits) = (self.dense_solutions.clone(), self.points.clone(), self.fits.clone());
        Self { level: self.level + 1, dense_solutions, points, fits, ..Self::coarsest(self.earliest, max_work) }
    }

    pub fn work(&self) -> u64 {
        self.work.load(Ordering::Relaxed)
    }

    /// Once it is, whatever was solved at this level must be dropped, since that depends on the order of the threads.
    pub fn is_exhausted(&self) -> bool {
        self.work() > self.max_work
    }

    /// Nothing if that exhausts the budget.
    pub(super) fn spend(&self, work: usize) -> Option<()> {
        self.work.fetch_add(work as u64, Ordering::Relaxed);
        (!self.is_exhausted()).then_some(())
    }

    pub(super) fn max_states(&self, blocks: usize) -> usize {
        (self.max_work.saturating_sub(self.work()) / WORK_PER_BLOCK) as usize / blocks
    }

    pub(super) fn count_states(&self, states: usize, blocks: usize) {
        self.spend(states * blocks * WORK_PER_BLOCK as usize);
    }

    fn aim(&self) -> f64 {
        0.1_f64.powi(FIRST_DIGITS + self.level)
    }

    pub(super) fn threshold(&self) -> f64 {
        THRESHOLD_SHARE * self.aim()
    }

    pub(super) fn iteration_tolerance(&self) -> f64 {
        (ITERATION_SHARE * self.aim()).max(MIN_ITERATION_TOLERANCE)
    }

    /// The functions for each clock of a state. Their product is its size, so more than two clocks get fewer each.
    pub(super) fn order(&self, weight: f64, clocks: usize) -> usize {
        let digits = weight.log10().floor().max(-1e3) as i32 + FIRST_DIGITS + self.level;
        ORDERS[((digits + 1 - clocks.saturating_sub(2) as i32).max(0) as usize).min(ORDERS.len() - 1)]
    }

    /// The length of a step as a share of the time that has passed. At 1, an exponential fall is off by about 1e-7.
    pub(super) fn step_share(&self) -> f64 {
        8.0 / f64::from(5 + self.level)
    }

    /// The ends of growing steps, of which the last is at a time, where the method then has twice its order. The first
    /// is well within that time, and within a repair if one must be resolved.
    pub(super) fn steps_to(&self, time: f64, repair: Option<f64>) -> Vec<f64> {
        let (growth, steps_in_repair) = (1.0 + self.step_share(), f64::from(2 + self.level));
        let longest = repair.unwrap_or(f64::INFINITY).min(time / REPAIRS_IN_SPAN) / steps_in_repair;
        let earlier = ((time.ln() - longest.ln()) / growth.ln()).ceil() as i32;
        (0..=earlier).rev().map(|count| time / growth.powi(count)).collect()
    }

    /// Nothing for a distribution whose moments the quadrature does not resolve.
    pub(super) fn fit(&self, shape: Option<&BoundDistribution>, order: usize) -> Option<Arc<LaguerreFit>> {
        self.fits.get((shape.cloned(), order), || {
            let level = order.div_ceil(ORDER_OF_FIRST_RULE).next_power_of_two().ilog2().max(1) as i32;
            let rule = |level| self.points.get((shape.cloned(), level), || points_of(shape, level).map(Arc::new));
            let (rough, fine) = (rule(level - 1)?, rule(level)?);
            let moment = |points: &Points, power| points.iter().map(|(time, weight)| weight * time.powi(power)).sum();
            let agree = |[rough, fine]: [f64; 2]| (rough - fine).abs() <= MAX_ERROR_OF_MOMENTS * fine;
            let is_resolved = (0..4).all(|power| agree([moment(&rough, power), moment(&fine, power)]));
            is_resolved.then(|| Arc::new(LaguerreFit::new(&fine, order)))
        })
    }
}

fn points_of(shape: Option<&BoundDistribution>, level: i32) -> Option<Points> {
    let fixed = Distribution::Family(Family::Fixed { value: 1.0 });
    let law = shape.map_or(Some(fixed), |law| law.at(&Point::ANYWHERE).ok())?;
    let mean = law.mean().ok()?.value();
    let points = quadrature(&law, level)?.into_iter().map(|(time, weight)| (time / mean, weight));
    // What adds under 1e-23 to the third moment changes no fit, and such points are a large share of the rule.
    Some(points.filter(|&(time, weight)| weight * time.max(1.0).powi(3) > EPSILON * EPSILON.sqrt()).collect())
}
