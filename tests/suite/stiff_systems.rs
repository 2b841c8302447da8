//! Simulated long runs of systems whose parts differ in pace by orders of magnitude, or rise and fall with their tests.

use rel::Options;

use crate::support::figures;

/// Over several seeds, the simulated unavailability meets its goal and scatters about the exact one as its error says.
#[track_caller]
fn assert_unbiased(model: &str, system: &str, truth: f64) {
    const SEEDS: u64 = 12;
    let expression = format!("unavailability({system}) using simulation(precision: 4%)");
    // A fraction of the default budget, which runs through ten lives of the slowest part would exceed.
    let options = |seed| Options::default().seed(seed).max_events(30_000_000);
    let deviations = (1..=SEEDS).map(|seed| {
        let (value, error) = figures(model, &expression, &options(seed))[0];
        assert!(error <= 0.04 * value && (value - truth).abs() <= 2.0 * error, "{value} ± {error} for {truth}");
        1.96 * (value - truth) / error
    });
    let total = deviations.sum::<f64>() / (SEEDS as f64).sqrt();
    assert!(total.abs() < 3.5, "the mean is off by {total} standard errors");
}

fn exact(model: &str, system: &str) -> f64 {
    figures(model, &format!("unavailability({system}) using bdd"), &Options::default())[0].0
}

/// A new wearing part hardly fails, so too short a warm-up for it would halve the result.
#[test]
fn a_slow_wearing_part_is_aged_beside_fast_ones() {
    let model = "
        component a, b { life: exponential(mean: 100 h); repair: exponential(mean: 0.1 h) }
        component slow { life: weibull(scale: 1e8 h, shape: 3); repair: 100 h }";
    let [fast, slow] = [0.1 / 100.1, 100.0 / (100.0 + 1e8 * 0.892_979_511_569_249_2)];
    assert_unbiased(model, "series(parallel(a, b), slow)", 1.0 - (1.0 - fast * fast) * (1.0 - slow));
}

/// The pair starts on its better member, and only after many lives does the worse one run for its share of the time.
#[test]
fn slow_spares_exchange_their_roles_behind_a_shared_crew() {
    let model = "
        component a, b { life: exponential(mean: 300 h); repair: exponential(mean: 0.5 h) }
        component good { life: exponential(mean: 3e6 h); repair: exponential(mean: 1 h) }
        component poor { life: exponential(mean: 1e6 h); repair: exponential(mean: 60 h) }
        common_cause shocks { members: good, poor; rate: 1e-6 /h }
        system plant = series(parallel(a, b), standby(good, poor, switch: 0.7)) { crews: 1 }";
    assert_unbiased(model, "plant", exact(model, "plant"));
}

/// Both halves are most often down just before a test, so the product of their means is far too low.
#[test]
fn tested_halves_are_down_together_in_the_right_phases() {
    let model = "
        component a { life: exponential(mean: 1e5 h); repair: 30 h; test_every: 2190 h }
        component b, c { life: exponential(mean: 2e5 h); repair: exponential(mean: 900 h); test_every: 730 h }
        component d { life: exponential(mean: 1e6 h); repair: 8 h; test_every: 4380 h }";
    for system in ["parallel(a, parallel(b, c))", "parallel(series(b, d), a)", "parallel(d, a)"] {
        assert_unbiased(model, system, exact(model, system));
    }
    assert!(exact(model, "parallel(d, a)") > 1.1 * exact(model, "d") * exact(model, "a"));
}

/// Runs that fail in the first half of their window are missing from the second, which is no drift. The life is nearly the
/// inverse of the long-run failure rate, since the parts have long been renewed by then.
#[test]
fn a_mean_life_of_a_few_windows_is_found_with_any_seed() {
    let model = "component a, b, c { life: weibull(scale: 186442 h, shape: 3); repair: exponential(mean: 16 h) }
        system voted = at_least(2, a, b, c)";
    let between_failures = figures(model, "mtbf(voted)", &Options::default())[0].0;
    for seed in [1, 3] {
        let (value, error) = figures(model, "mttf(voted)", &Options::default().seed(seed))[0];
        assert!((value - between_failures).abs() <= 2.0 * error, "{value} ± {error} for {between_failures}");
    }
}

/// The mean over many seeds of a long run by simulation, as a multiple of the exact value, and the mean number of runs.
fn over_seeds(model: &str, seeds: u32) -> (f64, f64) {
    let text = format!("{model}\nreport unavailability(s)\nreport unavailability(s) using simulation(precision: 1.5%)");
    let of_seed = |seed: u32| {
        let results = crate::support::try_run(&text, &rel::Options::default().seed(seed.into())).unwrap();
        let json: serde_json::Value = serde_json::from_str(&results.render(rel::Format::Json)).unwrap();
        let read = |report: usize, field: &str| json["reports"][report]["rows"][0][field].as_f64().unwrap();
        (read(1, "value") / read(0, "value") / f64::from(seeds), read(1, "runs") / f64::from(seeds))
    };
    (1..=seeds).map(of_seed).fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.1))
}

/// One hidden failure in a hundred begins during a repair of the other part, and is still there for months after it.
#[test]
fn a_long_outage_that_begins_in_a_short_one_is_followed_to_its_end() {
    let model = "component quick { life: exponential(mean: 1000 h); repair: exponential(mean: 10 h) }
        component slow { life: exponential(mean: 1.5e5 h); repair: exponential(mean: 25 h); test_every: 4380 h }
        system s = parallel(quick, slow)";
    let (ratio, _) = over_seeds(model, 24);
    assert!((ratio - 1.0).abs() < 0.005, "{ratio}");
}

/// Each run sees the slow part at about one age, so without the control this takes several thousand of them.
#[test]
fn the_age_of_a_slow_part_adds_no_bias_and_little_variance() {
    let model = "component quick { life: exponential(mean: 1300 h); repair: exponential(mean: 3 h) }
        component slow { life: weibull(scale: 5e6 h, shape: 2); repair: exponential(mean: 4 h) }
        system s = parallel(quick, slow)";
    let (ratio, runs) = over_seeds(model, 12);
    assert!((ratio - 1.0).abs() < 0.008 && runs < 1500.0, "{ratio} from {runs} runs");
}
