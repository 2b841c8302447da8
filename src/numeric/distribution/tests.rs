use statrs::distribution::{self as other, Continuous, ContinuousCDF};

use super::*;
use crate::numeric::Interval;
use crate::numeric::testing::{assert_close, assert_honest};

const LIFETIMES: [Family; 10] = [
    Family::Exponential { rate: 0.01 },
    Family::Weibull { scale: 80.0, shape: 0.7, location: 5.0 },
    Family::Lognormal { median: 90.0, sigma: 0.8 },
    Family::Gamma { shape: 0.6, rate: 0.01 },
    Family::Gamma { shape: 400.0, rate: 5.0 },
    Family::BirnbaumSaunders { scale: 70.0, shape: 0.5 },
    Family::Uniform { min: 10.0, max: 200.0 },
    Family::Triangular { min: 0.0, mode: 30.0, max: 250.0 },
    Family::Triangular { min: 0.0, mode: 0.0, max: 250.0 },
    Family::Beta { a: 2.0, b: 5.0 },
];

struct Smooth(fn(f64) -> f64);

impl HazardFunction for Smooth {
    fn at(&self, age: f64) -> f64 {
        self.0(age)
    }

    fn range(&self, from: f64, to: f64) -> Interval {
        Interval::new(from, to).monotone(self.0)
    }

    fn corners(&self, _: f64, _: f64) -> Vec<f64> {
        Vec::new()
    }
}

fn from_hazard(hazard: fn(f64) -> f64) -> Distribution {
    Distribution::Hazard(Arc::new(HazardTable::new(Box::new(Smooth(hazard)))))
}

#[test]
fn agrees_with_statrs_in_the_bulk() {
    fn compare(family: Family, other: impl ContinuousCDF<f64, f64> + Continuous<f64, f64>) {
        for x in [20.0, 60.0, 150.0] {
            assert_close(family.at(x).probability(), other.cdf(x), 1e-9);
            assert_close(family.at(x).density(), other.pdf(x), 1e-9);
        }
    }
    compare(Family::Weibull { scale: 80.0, shape: 1.7, location: 0.0 }, other::Weibull::new(1.7, 80.0).unwrap());
    compare(LIFETIMES[2], other::LogNormal::new(90_f64.ln(), 0.8).unwrap());
    compare(LIFETIMES[3], other::Gamma::new(0.6, 0.01).unwrap());
    compare(LIFETIMES[6], other::Uniform::new(10.0, 200.0).unwrap());
    compare(LIFETIMES[7], other::Triangular::new(0.0, 250.0, 30.0).unwrap());
    compare(Family::Normal { mean: 70.0, sd: 40.0 }, other::Normal::new(70.0, 40.0).unwrap());
}

#[test]
fn the_mean_is_the_integral_of_the_survival() {
    for family in LIFETIMES {
        let integral = Distribution::Family(family).integral_to(f64::INFINITY, Tail::survival).unwrap();
        assert_honest(integral, family.mean(), 1e-11);
    }
}

#[test]
fn the_hazard_is_the_slope_of_the_cumulative_hazard() {
    for family in LIFETIMES {
        for level in [1e-4, 0.5, 5.0] {
            let x = Distribution::Family(family).inverse(level).unwrap();
            let step = 1e-7 * (x - family.support().0);
            let slope = (family.at(x + step).cumulative_hazard - family.at(x - step).cumulative_hazard) / (2.0 * step);
            assert_close(family.at(x).cumulative_hazard, level, 1e-9);
            assert_close(family.at(x).hazard, slope, 1e-3);
        }
    }
}

#[test]
fn conditioning_on_a_positive_value_keeps_tiny_probabilities() {
    let half_normal = Distribution::Positive(Family::Normal { mean: 0.0, sd: 1.0 });
    let peak = (2.0 / std::f64::consts::PI).sqrt();
    assert_honest(half_normal.probability(1e-20).unwrap(), peak * 1e-20, 1e-12);
    assert_honest(half_normal.mean().unwrap(), peak, 1e-12);
    let gumbel = Distribution::Positive(Family::Gumbel { location: 500.0, scale: 200.0 });
    assert_honest(gumbel.probability(1e-15).unwrap(), (-2.5_f64).exp() * 1e-15 / 200.0, 1e-12);
}

#[test]
fn a_tabulated_hazard_matches_its_family() {
    let weibull = Family::Weibull { scale: 100.0, shape: 0.2, location: 0.0 };
    let table = from_hazard(|age| 0.002 * (age / 100.0).powf(-0.8));
    for age in [1e-30, 1e-3, 77.0, 1e9] {
        assert_honest(table.probability(age).unwrap(), weibull.at(age).probability(), 1e-11);
    }
    assert_honest(table.mean().unwrap(), 12_000.0, 1e-10);
    assert_honest(table.quantile(2_f64.ln()).unwrap(), weibull.inverse(2_f64.ln()).unwrap(), 1e-10);
}

#[test]
fn heavy_and_defective_tails() {
    assert_honest(from_hazard(|age| 1.05 / (1.0 + age)).mean().unwrap(), 20.0, 1e-9);
    assert_eq!(from_hazard(|age| 1.0 / (1.0 + age)).mean().unwrap().value(), f64::INFINITY);
    assert_eq!(from_hazard(|age| (-age).exp()).mean().unwrap().value(), f64::INFINITY);
}

#[test]
fn a_hazard_that_defines_no_distribution_is_refused() {
    assert_eq!(from_hazard(f64::recip).at(1.0).unwrap_err(), HazardFault::InfiniteIntegral);
    let falling = from_hazard(|age| 0.01 - 1e-4 * age);
    assert!(falling.at(50.0).is_ok());
    assert!(matches!(falling.at(200.0), Err(HazardFault::Invalid { .. })));
}

#[test]
fn a_mixture_ends_with_the_hazard_of_its_strongest_part() {
    let part = |rate| Distribution::Family(Family::Exponential { rate });
    let mixture = Distribution::Mixture(vec![(0.1, part(1.0)), (0.9, part(2.0))]);
    assert_close(mixture.at(5000.0).unwrap().hazard, 1.0, 1e-14);
    assert_honest(mixture.probability(1e-25).unwrap(), 1.9e-25, 1e-12);
    assert_honest(Distribution::Earliest(vec![part(1.0), part(2.0)]).mean().unwrap(), 1.0 / 3.0, 1e-12);
}
