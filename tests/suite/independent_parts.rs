//! The simulator's way for independent parts, against the exact methods.

use rel::Options;

use crate::support::figures;

const MODEL: &str = "
    component a, b, c { life: weibull(scale: 60 h, shape: 1.7); repair: exponential(mean: 9 h) }
    component d { life: exponential(mean: 300 h); repair: 5 h }
    component e { life: lognormal(mean: 40000 h, sd: 30000 h) }
    component f, g { life: exponential(mean: 50 h); repair: exponential(mean: 2 h) }
    system plant = series(at_least(2, a, b, c), parallel(a, d), e)
    system pair = parallel(f, g)";

/// The longest time spans several windows. Two half-widths of 95% are four standard errors.
#[test]
fn merged_outages_give_the_exact_measures() {
    for (measure, times) in [
        ("unavailability(plant, t)", "30 h, 31 h, 500 h, 40000 h"),
        ("mean_unavailability(plant, t)", "30 h, 31 h, 500 h, 40000 h"),
        ("failures(plant, t)", "30 h, 500 h, 40000 h"),
        ("unreliability(pair, t)", "30 h, 500 h, 2000 h"),
    ] {
        let report = format!("{measure} over t = [{times}]");
        let exact = figures(MODEL, &report, &Options::default().tolerance(1e-4));
        let simulated = figures(MODEL, &format!("{report} using simulation(runs: 4000)"), &Options::default());
        for ((truth, slack), (value, error)) in exact.into_iter().zip(simulated) {
            assert!(
                (value - truth).abs() <= 2.0 * error + slack && error < 0.3 * truth,
                "{measure}: {value} ± {error}, not {truth}"
            );
        }
    }
}
