//! Spares, shared loads, common causes and crews.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{assert_agree, assert_refused, assert_solves, figures, integral};

fn lasts(age: f64) -> f64 {
    (-(age / 100.0).powi(2)).exp()
}

fn density(age: f64) -> f64 {
    2e-4 * age * lasts(age)
}

#[test]
fn spares_that_wear() {
    let model = "component a, b { life: weibull(scale: 100 h, shape: 2) }
                 component w, x { life: weibull(scale: 100 h, shape: 2); dormant: 0.3; age: 20 h }
                 system cold = standby(a, b, switch: 0.9)
                 system warm = standby(a, w, switch: 0.9)
                 system three = standby(a, w, x)";
    let mean = 50.0 * std::f64::consts::PI.sqrt();
    assert_solves(model, "mttf(cold)", 1.9 * mean);
    let warm = |t: f64| lasts(t) + 0.9 * integral(0.0, t, |s| density(s) * lasts(20.0 + 0.3 * s + t - s)) / lasts(20.0);
    assert_solves(model, "reliability(warm, 150 h)", warm(150.0));
    for expression in ["reliability(warm, 150 h)", "unreliability(three, 150 h)", "reliability(cold, 150 h)"] {
        let options = rel::Options::default();
        let (exact, _) = figures(model, expression, &options)[0];
        let (coarse, error) = figures(model, &format!("{expression} using bayes_net(intervals: 500)"), &options)[0];
        assert!(
            (coarse - exact).abs() <= error && error < 2e-3 * exact,
            "{expression}: {coarse} ± {error} for {exact}"
        );
    }
}

#[test]
fn shared_loads() {
    let model = "component a, b { life: weibull(scale: 100 h, shape: 2); overloaded: 2 }
                 component c, d, e { life: exponential(rate: 0.01 /h); overloaded: [1.5, 4] }
                 system pair = load_share(a, b)
                 system three = load_share(c, d, e)";
    let pair = lasts(90.0).powi(2) + 2.0 * integral(0.0, 90.0, |s| density(s) * lasts(s + 2.0 * (90.0 - s)));
    assert_solves(model, "reliability(pair, 90 h)", pair);
    assert_solves(model, "mttf(three)", 100.0 * (1.0 / 3.0 + 1.0 / 3.0 + 1.0 / 4.0));
    let (coarse, error) = figures(model, "reliability(pair, 90 h) using bayes_net", &rel::Options::default())[0];
    assert!((coarse - pair).abs() <= error && error < 5e-3, "{coarse} ± {error}");
    // The second lives half of what it has left, so the pair lasts the mean of two plain lives.
    assert_solves(model, "mttf(pair)", 50.0 * std::f64::consts::PI.sqrt());
}

#[test]
fn integrals_match_the_chain_of_the_same_stages() {
    // A hazard that is constant, but not known to be, takes the way of any other life.
    let model = "component a, b, c { life: from_hazard(0.01 /h + 0 /h^2 * age); dormant: 0.4; overloaded: [2, 3] }
                 component x, y, z { life: exponential(rate: 0.01 /h); dormant: 0.4; overloaded: [2, 3] }
                 component old { life: exponential(rate: 0.02 /h); probability: 0.1 }";
    for group in [
        "standby(@, switch: 0.9)",
        "load_share(old, @, need: 3)",
        "standby(@, need: 2, switch: 0.9)",
        "load_share(@)",
        "standby(old, @, need: 2)",
    ] {
        for measure in ["unreliability(@, 0.01 h)", "reliability(@, 900 h)", "hazard(@, 100 h)"] {
            let [first, second] = ["a, b, c", "x, y, z"].map(|parts| measure.replace('@', &group.replace('@', parts)));
            assert_agree(model, &first, &second);
        }
    }
}

#[test]
fn three_wearing_parts_share_a_load() {
    // Alike parts age alike, so they fail in the order of their plain lives, with the gaps shortened by the speeds.
    let model = "component a, b, c { life: weibull(scale: 100 h, shape: 2); overloaded: [1.5, 3] }";
    let least_of = |count: f64| 50.0 * (std::f64::consts::PI / count).sqrt();
    let first = least_of(3.0);
    let (second, third) = (3.0 * least_of(2.0) - 2.0 * first, 3.0 * least_of(1.0) - 3.0 * least_of(2.0) + first);
    assert_solves(model, "mttf(load_share(a, b, c))", first + (second - first) / 1.5 + (third - second) / 3.0);
}

#[test]
fn a_spare_train() {
    let model = "component a, b, c, d { life: exponential(rate: 0.01 /h) }
                 system plant = standby(series(a, b), series(c, d), switch: 0.8)";
    assert_solves(model, "mttf(plant)", 90.0);
}

#[test]
fn one_crew_for_many_machines() {
    let model =
        "for i in 1..60 { component m[i] { life: exponential(rate: 0.001 /h); repair: exponential(rate: 0.2 /h) } }
                 system shop = at_least(55, m[i] for i in 1..60) { crews: 1 }";
    let weights: Vec<f64> =
        (0..=60).map(|failed| (0..failed).map(|step| f64::from(60 - step) / 200.0).product()).collect();
    assert_solves(model, "unavailability(shop)", weights[6..].iter().sum::<f64>() / weights.iter().sum::<f64>());
}

#[test]
fn a_repair_of_fixed_length_races_the_partner() {
    let model = "component a, b { life: exponential(rate: 0.01 /h); repair: 10 h }";
    let loss = -(-0.1f64).exp_m1();
    assert_solves(model, "mttf(parallel(a, b))", 100.0 + 50.0 / loss);
    assert_solves(model, "mttf(standby(a, b))", 100.0 + 100.0 / loss);
}

#[test]
fn nothing_ages_while_the_system_is_down() {
    let model = "component a { life: exponential(rate: 0.01 /h); repair: exponential(mean: 10 h) }
                 component b { life: exponential(rate: 0.02 /h); repair: 20 h }
                 system line = series(a, b) { ageing: system_up }";
    assert_solves(model, "availability(line)", 1.0 / 1.5);
}

#[test]
fn a_shock_reaches_a_part_that_is_measured_alone() {
    let model = "component a, b { life: exponential(rate: 0.01 /h) }
                 component w { life: weibull(scale: 100 h, shape: 2) }
                 common_cause both { members: a, b; beta: 0.2 }
                 common_cause fire { members: b, w; rate: 0.001 /h }";
    assert_solves(model, "reliability(a, 10 h)", (-0.1f64).exp());
    assert_solves(model, "reliability(w, 10 h)", lasts(10.0) * (-0.01f64).exp());
    assert_solves(model, "count(cut_sets(parallel(a, b)))", 3.0);
    assert_solves(model, "birnbaum(parallel(a, b), a, 10 h)", -(-0.11f64).exp_m1());
}

#[test]
fn a_process_is_a_part() {
    let model = "process p { states: new, worn, dead; down: dead; new -> worn after weibull(scale: 100 h, shape: 2); worn -> dead after 5 h }
                 component a { life: exponential(rate: 0.01 /h) }";
    assert_solves(model, "unreliability(parallel(p, a), 55 h)", (1.0 - lasts(50.0)) * -(-0.55f64).exp_m1());
    assert_refused(&format!("{model}\nreport mttf(standby(a, p)) using renewal"), "cannot solve this model");
}

#[test]
fn islands_in_a_diagram_match_one_chain_of_all_parts() {
    let mut random = StdRng::seed_from_u64(7);
    let shapes = [
        "series(parallel(series(a, c), series(b, d)), e)",
        "at_least(2, standby(a, b, switch: 0.9), c, series(d, e))",
        "parallel(series(load_share(a, b), c), series(d, e, c))",
        "series(parallel(a, d), parallel(b, e), c)",
        "paths(source -> a -> d -> sink, source -> b -> e -> sink, a -> c -> e, b -> c -> d)",
    ];
    for trial in 0..30 {
        let mut model = String::new();
        for name in ["a", "b", "c", "d", "e"] {
            let repair = if trial % 3 == 0 && random.random_bool(0.5) {
                "probability: 0.1"
            } else {
                "repair: exponential(mean: 7 h)"
            };
            let rate = random.random_range(1..4);
            model += &format!(
                "component {name} {{ life: exponential(rate: 0.0{rate} /h); dormant: 0.2; overloaded: 2; {repair} }}\n"
            );
        }
        model += ["", "common_cause x { members: a, d; rate: 0.004 /h }\n"][random.random_range(0..2)];
        model += &format!("system s = {} {}", shapes[trial % 5], if trial % 4 == 1 { "{ crews: 2 }" } else { "" });
        let long_run: &[&str] = if trial % 3 == 0 { &[] } else { &["unavailability(s)", "mut(s)", "mdt(s)"] };
        let timed = [
            "unavailability(s, 30 h)",
            "unreliability(s, 30 h)",
            "mean_availability(s, 30 h)",
            "failures(s, 30 h)",
            "hazard(s, 9 h)",
            "mttf(s)",
        ];
        for measure in timed.iter().chain(long_run) {
            assert_agree(&model, measure, &format!("{measure} using markov"));
        }
    }
}

#[test]
fn proof_tests_with_a_common_cause() {
    let model = "component a, b { life: exponential(rate: 1e-5 /h); repair: 0; test_every: 1000 h }
                 common_cause both { members: a, b; beta: 0.1 }
                 system pair = parallel(a, b)";
    let down = |t: f64| -(-1e-6 * t).exp_m1() + (-1e-6 * t).exp() * (-9e-6 * t).exp_m1().powi(2);
    let mean = integral(0.0, 1000.0, down) / 1000.0;
    assert_solves(model, "unavailability(pair)", mean);
    assert_solves(model, "mean_unavailability(pair, 20000 h)", mean);
    assert_solves(model, "unreliability(pair, 3000 h)", 1.0 - (1.0 - down(1000.0)).powi(3));
    assert_solves(model, "mttf(pair)", 1000.0 * (1.0 - mean) / down(1000.0));
    assert_solves(model, "mdt(pair)", 1000.0 * mean / down(1000.0));
}

#[test]
fn a_diagram_does_not_know_how_long_an_outage_lasts() {
    let model = "component a, b { life: exponential(rate: 0.01 /h); repair: exponential(rate: 0.1 /h) }
                 system pair = parallel(a, b) { crews: 1 }";
    assert_solves(model, "maintainability(pair, 10 h)", 1.0 - (-1_f64).exp());
    assert_refused(&format!("{model}\nreport maintainability(pair, 10 h) using bdd"), "a diagram does not see");
}

#[test]
fn a_tested_pair_that_outlasts_ten_thousand_tests() {
    let model =
        "component a, b { life: exponential(rate: 1e-6 /h); repair: exponential(mean: 8 h); test_every: 1 year }";
    let (value, error) = figures(model, "mttf(parallel(a, b))", &rel::Options::default())[0];
    // Computed independently, to seven digits.
    assert!((value / 114_950_560.269 - 1.0).abs() < 2e-7 && error < 1e-9 * value);
}

#[test]
fn a_multiphase_chain_agrees_with_the_renewal_equations() {
    let model = "component a { life: exponential(rate: 2e-3 /h); repair: exponential(mean: 30 h); test_every: 100 h }";
    for measure in ["unavailability(a, 730 h)", "mean_unavailability(a, 730 h)", "failures(a, 700 h)", "rocof(a, 5 h)"]
    {
        assert_agree(model, measure, &format!("{measure} using renewal"));
    }
}

#[test]
fn age_replacement_follows_the_renewal_reward_theorem() {
    let model = "component a { life: weibull(scale: 1000 h, shape: 2); repair: lognormal(mean: 20 h, sd: 9 h); replace_at: 400 h }
        component b { life: exponential(rate: 1e-3 /h); repair: exponential(mean: 10 h) }";
    let (run, fails) = (integral(0.0, 400.0, |age| (-(age / 1000.0_f64).powi(2)).exp()), -(-0.16_f64).exp_m1());
    assert_solves(model, "mttf(a)", run / fails);
    assert_solves(model, "unavailability(parallel(a, b))", 20.0 * fails / (run + 20.0 * fails) / 101.0);
    assert_solves(model, "reliability(series(a, b), 900 h)", (-0.33_f64 - 0.9).exp());
}

#[test]
fn a_tolerated_outage_is_a_race_with_the_repair() {
    let model = "component a { life: exponential(rate: 1e-4 /h); repair: exponential(mean: 8 h) }
        system s = series(a) { tolerates: 160 h }";
    let too_long = (-20.0_f64).exp();
    assert_solves(model, "mttf(s)", (1e4 + 8.0 * (1.0 - too_long)) / too_long);
}
