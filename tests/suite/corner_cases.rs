//! Models in which something rare, late or simultaneous decides the answer.

use rel::{Options, Status};

use crate::support::{assert_agree, assert_refused, assert_solves, figures, try_run};

/// Twice the 95% interval, so that a change of the random numbers does not fail the test.
#[track_caller]
fn assert_covers(model: &str, expression: &str, truth: f64) {
    let (value, error) = figures(model, expression, &Options::default())[0];
    assert!((value - truth).abs() <= 2.0 * error && error < 0.1 * truth, "{value} ± {error} for {truth}");
}

#[track_caller]
fn assert_limited(text: &str, words: &str) {
    let results = try_run(text, &Options::default()).unwrap();
    assert_eq!(results.status(), Status::LimitReached);
    assert!(results.diagnostics().to_string().contains(words), "{}", results.diagnostics());
}

#[test]
fn a_tested_part_may_fail_in_every_third_period() {
    for life in ["fixed(100 h)", "uniform(min: 90 h, max: 110 h)"] {
        let model = format!("component c {{ life: {life}; repair: 0; test_every: 40 h }}");
        assert_covers(&model, "unavailability(c)", 20.0 / 120.0);
    }
}

#[test]
fn a_test_misses_a_failure_of_the_same_instant() {
    let model = "component c { life: fixed(120 h); repair: 0; test_every: 40 h }";
    assert_solves(model, "unavailability(c, 130 h)", 1.0);
    assert_covers(model, "unavailability(c)", 0.25);
}

#[test]
fn parts_that_one_test_restores_come_up_together() {
    let model = "component a, b { life: exponential(mean: 60 h); repair: 0; test_every: 40 h }
        gate odd = all(b, not(a))";
    assert_covers(model, "mttf(odd) using simulation", figures(model, "mttf(odd)", &Options::default())[0].0);
}

#[test]
fn a_stay_that_began_early_and_never_ends_is_not_forgotten() {
    let text = "process p { states: a, b; down: b
          a -> b rate if entered < 10 h then 0 /h else 1 /h
          b -> a rate 1 /h }
        report availability(p)";
    assert_limited(text, "may never end");
}

#[test]
fn a_late_change_counts_in_any_state_and_at_any_sojourn() {
    let by_sojourn = "process p { states: a, b; down: b
          a -> b rate if sojourn > 50 h and sojourn < 1000 h and time > 2000 h then 0.1 /h else 1e-3 /h
          b -> a rate 0.1 /h }";
    let up = -1000.0 * (-0.05f64).exp_m1() + 10.0 * (-0.05f64).exp();
    assert_solves(by_sojourn, "unavailability(p)", 10.0 / (10.0 + up));
    let by_state = "process p { var n: 0..2 = 0; down: n == 2
          when n < 2 -> n += 1 rate if n == 1 and time > 5000 h then 1 /h else 0.1 /h
          when n > 0 -> n -= 1 rate 1 /h }";
    assert_covers(by_state, "unavailability(p) using simulation(precision: 5%)", 1.0 / 12.0);
}

#[test]
fn a_running_clock_keeps_the_delay_of_the_state_that_started_it() {
    let model = "process p { var x: 0..1 = 0; var y: 0..1 = 0; down: x == 1 and y == 1
          when x == 0 and y == 0 -> x = 1 rate 1 /h
          when y == 0 -> y = 1 after exponential(rate: (1 - x) * 1 /h) }";
    assert_covers(model, "unavailability(p) using simulation", 0.5);
}

#[test]
fn a_part_that_is_dead_on_arrival_fails_again() {
    let model = "component c {
          life: mixture([0.3, rest], [fixed(0 h), exponential(rate: 1 /h)]); repair: exponential(rate: 1 /h) }";
    assert_covers(model, "rocof(c, 20 h) using simulation", 1.0 / 1.7);
}

#[test]
fn a_few_long_lived_survivors_count_after_a_phase_change() {
    let model = "process p { states: a, b, c; down: c
          a -> { b: 1e-11, c: rest } rate 1 /h
          b -> c after weibull(scale: 1e12 h, shape: 2)
          a -> a at 0.5 h }";
    assert_solves(model, "mttf(p)", 1.0 + 5.0 * std::f64::consts::PI.sqrt());
}

#[test]
fn the_weights_of_many_observations_do_not_underflow() {
    let model = "network n { node x = chance(0.5); for i in 1..600 { node o[i] = chance(if x then 0.5 else 0.5) } }";
    assert_covers(model, "probability(n.x) given n.o[i] for i in 1..600 using simulation(runs: 1000)", 0.5);
}

#[test]
fn the_bound_on_what_was_never_seen_has_the_size_of_the_quantity() {
    let model = "process p { var n: 0..1 = 0; when n == 0 -> n = 1 rate 1e-9 /h }";
    assert_agree(model, "expected(1e12 * p.n, 1 h)", "expected(1e12 * p.n, 1 h) using simulation(runs: 1000)");
}

#[test]
fn rounding_neither_moves_nor_swallows_a_fixed_delay() {
    let cycle = "process p { states: a, b; down: b; a -> b after 0.1 h; b -> a after 0.1 h }";
    assert_solves(cycle, "availability(p, 1000 h) using simulation", 1.0);
    let brief = "component c { life: weibull(scale: 1e9 h, shape: 2); repair: 1 s }\nreport mdt(c) using simulation";
    assert_limited(brief, "too short to be simulated");
}

#[test]
fn the_settled_chances_of_a_discrete_chain_are_checked() {
    let text = "process p { states: a, b; down: b
          a -> b chance 0.1; a -> a chance if time < 5 then 0.9 else 0.2; b -> a chance 1 }
        report availability(p)";
    assert_refused(text, "sum to 0.3");
}
