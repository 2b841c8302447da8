//! The algorithms against each other, on random chains.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::chain::Chain;
use super::evolution;
use super::gauss_seidel::GaussSeidel;
use super::long_run::IrreducibleChain;
use super::squaring::snapshots;
use super::transient::TransientMeasure;
use super::uniformization::{self, RewardSeries, UniformizedChain};
use crate::numeric::Estimate;
use crate::numeric::sparse::Sparse;
use crate::solve::Settings;
use crate::solve::reward::Reward;

/// A ring with random chords, so that it is irreducible. The rates span `decades`.
fn random_chain(random: &mut Xoshiro256PlusPlus, size: usize, decades: f64) -> Chain<'static> {
    let rows = (0..size).map(|state| {
        let steps = [1, random.random_range(1..size), random.random_range(1..size)];
        steps.map(|step| ((state + step) % size, 10_f64.powf(-decades * random.random::<f64>())))
    });
    let start = (0..size).map(|state| f64::from(state == 0)).collect();
    Chain { rates: Arc::new(Sparse::from_rows(rows)), start, discrete: false, schedule: None }
}

#[track_caller]
fn assert_agree(first: Estimate, second: Estimate, tolerance: f64) {
    assert!(first.meets(tolerance) && second.meets(tolerance), "{first:?} or {second:?} is too wide");
    assert!((first.value() - second.value()).abs() <= first.error() + second.error(), "{first:?} is not {second:?}");
}

#[test]
fn uniformization_squaring_and_implicit_steps_agree_within_their_errors() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(4);
    let settings = Settings { tolerance: 1e-8, ..Settings::new(Default::default()) };
    for _ in 0..30 {
        let size = random.random_range(2..12);
        let chain = random_chain(random, size, 9.0);
        let reward: Vec<f64> = (0..size).map(|state| f64::from(state + 1 == size)).collect();
        let (uniformized, times, fixed) =
            (UniformizedChain::new(&chain), [1e-3, 7.0, 3000.0], Reward::Fixed(reward.clone()));
        let dense = snapshots(&uniformized, &reward, &times);
        for (integral, wanted) in [(false, TransientMeasure::Mean(&fixed)), (true, TransientMeasure::Integral(&fixed))]
        {
            let by_series =
                uniformization::run(&mut RewardSeries::new(&uniformized, &reward, integral), &times, 1e-12, 100_000);
            let stepped = evolution::solve(&chain, wanted, &times, &settings).unwrap();
            for ((by_series, stepped), snapshot) in by_series.into_iter().zip(stepped).zip(&dense) {
                assert_agree(by_series, if integral { snapshot.integral() } else { snapshot.mean(&reward) }, 1e-9);
                assert_agree(by_series, stepped, 1e-8);
            }
        }
    }
}

#[test]
fn the_bounds_of_the_sweeps_hold_what_elimination_finds() {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(5);
    for decades in [1.0, 1.0, 4.0, 4.0, 8.0, 8.0, 10.0] {
        let chain = random_chain(random, 120, decades);
        let (reward, ones): (Vec<f64>, _) =
            ((0..120).map(|state| f64::from(state % 40 == 7)).collect(), vec![1.0; 120]);
        let gauss_seidel = GaussSeidel::new(&chain.rates);
        let (top, bottom) = (gauss_seidel.weight(&reward, 1e-8), gauss_seidel.weight(&ones, 1e-8));
        let bounded = Estimate::between(top[0] / bottom[1], top[1] / bottom[0]);
        assert_agree(bounded, IrreducibleChain::new(chain.rates.clone()).ratio(&reward, &ones, 1e-8), 1e-7);
    }
}
