//! Measures of distributions, against closed forms.

use std::f64::consts::PI;

use crate::support::*;

#[test]
fn the_forms_of_a_family_agree() {
    let model = "let sigma = ln(3) / 1.6448536269514726; let m = 5 day * exp(sigma^2 / 2)";
    let forms = [
        "median: 5 day, sigma: sigma",
        "mu: ln(5), sigma: sigma, unit: day",
        "mean: m, sd: m * sqrt(exp(sigma^2) - 1)",
    ];
    for form in forms {
        assert_solves(model, &format!("quantile(lognormal({form}), 95%)"), 360.0);
    }
    assert_solves("", "quantile(lognormal(median: 5 day, error_factor: 3), 95%)", 360.0);
    assert_agree("", "hazard(gamma(shape: 3, scale: 10 h), 7 h)", "hazard(erlang(stages: 3, rate: 0.1 /h), 7 h)");
}

#[test]
fn far_tails_keep_their_digits() {
    assert_solves_to("", "unreliability(weibull(scale: 1 h, shape: 20), 0.01 h)", 1e-40, 1e-12);
    assert_solves_to("", "reliability(erlang(stages: 2, rate: 1 /h), 600 h)", 601.0 * (-600_f64).exp(), 1e-10);
    assert_solves_to("", "hazard(erlang(stages: 2, rate: 1 /h), 1e6 h)", 1e6 / (1e6 + 1.0), 1e-12);
    assert_solves_to("", "hazard(weibull(scale: 1 h, shape: 3), 1e20 h)", 3e40, 1e-12);
    assert_solves_to("", "quantile(exponential(mean: 1 h), 1e-30)", 1e-30, 1e-12);
    assert_solves_to("", "quantile(exponential(mean: 1 h), 1 - 1e-30)", 30.0 * 10_f64.ln(), 1e-12);
    assert_solves_to("", "mean_unavailability(exponential(rate: 1e-20 /h), 1 h)", 5e-21, 1e-10);
}

#[test]
fn only_a_duration_is_conditioned_on_being_positive() {
    assert_solves("", "mttf(normal(mean: 0 h, sd: 1 h))", (2.0 / PI).sqrt());
    assert_solves("", "quantile(normal(mean: 0, sd: 1), 2.5%)", -1.959_963_984_540_054);
    assert_solves("", "quantile(beta(a: 1, b: 2), 0.75)", 0.5);
}

#[test]
fn a_life_is_not_repaired() {
    let model = "let life = exponential(rate: 0.5 /h)";
    let failed = 1.0 - (-1_f64).exp();
    assert_solves(model, "unavailability(life, 2 h)", failed);
    assert_solves(model, "failures(life, 2 h)", failed);
    assert_solves(model, "mean_availability(life, 2 h)", failed);
    assert_solves(model, "rocof(life, 2 h)", 0.5 * (1.0 - failed));
    assert_solves(model, "unreliability(life, 2 h) using markov", failed);
    assert_solves(model, "availability(life)", 0.0);
}

#[test]
fn a_fixed_time_has_failed_at_that_time() {
    assert_eq!(values("", "reliability(fixed(8 h), t) over t = [7.99 h, 480 min]"), [1.0, 0.0]);
    assert_solves("", "mttf(earliest(exponential(mean: 1 h), 2 h))", 1.0 - (-2_f64).exp());
    assert_solves("", "quantile(mixture([0.5, 0.5], [1 h, 3 h]), 0.6)", 3.0);
}

#[test]
fn a_hazard_may_be_singular_narrow_or_periodic() {
    assert_solves("", "mttf(from_hazard(0.5 / sqrt(100 h * age)))", 200.0);
    let burst = "from_hazard(if age > 1000 h and age < 1000.001 h then 100 /h else 0)";
    assert_solves_to("", &format!("reliability({burst}, 5000 h) * 1e-3 + 1"), 1.0 + 1e-3 * (-0.1_f64).exp(), 1e-9);
    assert_solves(
        "",
        "-ln(reliability(from_hazard(1 /h * exp(-((age - 777 h) / 0.01 h)^2)), 5000 h))",
        0.01 * PI.sqrt(),
    );
    assert_solves(
        "",
        "reliability(from_hazard(if mod(age, 1 day) < 8 h then 1e-3 /h else 0), 100 days)",
        (-0.8_f64).exp(),
    );
    assert_solves("", "mttf(from_hazard(1 / (100 h - age)))", 50.0);
}

#[test]
fn a_mean_life_may_be_infinite() {
    assert_solves("", "mttf(exponential(rate: 0))", f64::INFINITY);
    assert_solves("", "mttf(from_hazard(exp(-age / 1 h) * 1 /h))", f64::INFINITY);
    assert_solves("", "availability(from_hazard(exp(-age / 1 h) * 1 /h))", (-1_f64).exp());
}
