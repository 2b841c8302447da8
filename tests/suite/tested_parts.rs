//! The long run of independent proof-tested parts with wearing lives and general repairs.

use rel::{Format, Model, Options};

use crate::support::{assert_agree, assert_solves, figures, integral, run};

/// A cycle lasts for as many periods as it survives tests, and the part is up for one life in it.
#[test]
fn a_wearing_part_with_a_fixed_repair_is_up_for_one_life_in_each_cycle() {
    for (shape, mean, repair) in [(2.0, 0.5 * std::f64::consts::PI.sqrt(), 30.0), (0.5, 2.0, 1000.0)] {
        let model = format!(
            "component a {{ life: weibull(scale: 2000 h, shape: {shape}); repair: {repair} h; test_every: 730 h }}"
        );
        let survives = |test: u32| (-((f64::from(test) * 730.0 - repair).max(0.0) / 2000.0).powf(shape)).exp();
        let periods: f64 = (0..10_000).map(survives).sum();
        assert_solves(&model, "availability(a)", 2000.0 * mean / (730.0 * periods));
    }
}

/// The repair is so short that a polynomial over the whole period would not see it.
#[test]
fn a_short_lognormal_repair_counts_in_a_long_period() {
    let model = "component a { life: exponential(mean: 1e5 h); repair: lognormal(median: 2 h, sigma: 0.5); test_every: 8760 h }";
    let term = |z: f64| (-0.5 * z * z + 2.0 * (0.5 * z).exp() / 1e5).exp() / std::f64::consts::TAU.sqrt();
    let periods = 1.0 + integral(-9.0, 9.0, term) / 0.0876_f64.exp_m1();
    assert_solves(model, "unavailability(a)", 1.0 - 1e5 / (8760.0 * periods));
}

/// A Weibull distribution of shape 1 is exponential, but is not solved as a Markov chain.
#[test]
fn the_phases_of_tested_parts_are_those_of_their_markov_chains() {
    let parts = |name: &str, law: &dyn Fn(u32) -> String| {
        let part = |(number, life, repair, period)| {
            format!(
                "component {name}{number} {{ life: {}; repair: {}; test_every: {period} h }}\n",
                law(life),
                law(repair)
            )
        };
        [(1, 3000, 40, 730), (2, 5000, 900, 365), (3, 400, 3, 2190)].map(part).concat()
    };
    let model = parts("m", &|mean| format!("exponential(mean: {mean} h)"))
        + &parts("w", &|mean| format!("weibull(scale: {mean} h, shape: 1) "));
    assert_agree(&model, "unavailability(parallel(m1, m2, m3))", "unavailability(parallel(w1, w2, w3))");
    assert_agree(
        &model,
        "criticality(parallel(m1, series(m2, m3)), m2)",
        "criticality(parallel(w1, series(w2, w3)), w2)",
    );
}

const MIXED: &str = "
    component a { life: weibull(scale: 3000 h, shape: 2); repair: lognormal(mean: 20 h, sd: 15 h); test_every: 730 h }
    component b { life: weibull(scale: 2000 h, shape: 0.8); repair: 30 h; test_every: 2190 h }
    component c { life: gamma(shape: 4, rate: 0.004 /h); repair: uniform(min: 10 h, max: 900 h); test_every: 365 h }
    component failed { probability: 1 }
    system plant = parallel(a, series(b, c))";

#[test]
fn simulation_confirms_tested_parts_of_several_kinds() {
    let text = format!("{MIXED}\nreport unavailability(plant)\nreport unavailability(parallel(a, b, c))");
    assert!(run(&text).reports().iter().all(|report| report.method() == "bdd"));
    let model = Model::from_text("test.rel", &text, &Options::default()).unwrap();
    assert!(model.verify().unwrap().render(Format::Text).contains("2 values: 2 agree"));
}

#[test]
fn the_mean_derivative_over_a_period_is_the_effect_of_forcing() {
    let [failed, perfect, whole] = ["parallel(a, series(failed, c))", "parallel(a, c)", "plant"]
        .map(|system| figures(MIXED, &format!("unavailability({system})"), &Options::default())[0].0);
    let close = |expression: &str, truth: f64| {
        let found = figures(MIXED, expression, &Options::default())[0].0;
        assert!((found / truth - 1.0).abs() < 1e-7, "{expression} is {found}, but should be {truth}");
    };
    close("birnbaum(plant, b)", failed - perfect);
    close("criticality(plant, b)", 1.0 - perfect / whole);
    close("risk_achievement(plant, b)", failed / whole);
    close("risk_reduction(plant, b)", whole / perfect);
}
