//! Chains whose rates depend on the mission time, and phased missions.

use std::f64::consts::PI;

use crate::support::*;

fn unit(failure: &str, repair: &str) -> String {
    format!("process p {{ states: up, down; down: down; up -> down rate {failure}; down -> up rate {repair} }}")
}

#[test]
fn a_rising_rate_with_repair() {
    let model = unit("2e-5 /h^2 * time", "0.05 /h");
    let lasting = |from: f64| (-1e-5 * (200.0 * 200.0 - from * from) - 0.05 * (200.0 - from)).exp();
    assert_solves_to(&model, "unavailability(p, 200 h)", integral(0.0, 200.0, |s| 2e-5 * s * lasting(s)), 1e-10);
    assert_solves(&model, "mttf(p)", (PI / 4e-5).sqrt());
    assert_solves(&model, "reliability(p, 2000 h)", (-40_f64).exp());
    assert_solves(&model, "unreliability(p, 1e-9 h)", 1e-23);
    assert_solves(&model, "hazard(p, 50 h)", 1e-3);
}

#[test]
fn a_stiff_repair() {
    // The repair is so quick that the chain stays a hair behind its momentary balance.
    let model = unit("1e-9 /h^2 * time", "1e6 /h");
    assert_solves(&model, "unavailability(p, 1e4 h)", 1e-11 * (1.0 - 1e-10 - 1e-11));
}

#[test]
fn a_rate_that_is_infinite_at_the_start() {
    let model = unit("0.5 / sqrt(100 h * time)", "0");
    assert_solves(&model, "reliability(p, 400 h)", (-2_f64).exp());
    assert_solves(&model, "mttf(p)", 200.0);
}

#[test]
fn narrow_windows_and_peaks_are_not_stepped_over() {
    let window = unit("if time > 1000 h and time < 1000.5 h then 1 /h else 0", "0");
    assert_solves(&window, "reliability(p, 1e5 h)", (-0.5_f64).exp());
    assert_solves(&window, "unreliability(p, 1000 h)", 0.0);
    assert_solves(&window, "mttf(p)", f64::INFINITY);
    let peak = unit("1 /h * exp(-((time - 777 h) / 0.1 h)^2)", "0");
    assert_solves(&peak, "reliability(p, 1e5 h)", (-0.1 * PI.sqrt()).exp());
    let shifts =
        "process p { var n: 0..1 = 0; when n == 0 and mod(time, 1 day) < 8 h -> n += 1 rate 1e-3 /h; down: n == 1 }";
    assert_solves(shifts, "reliability(p, 100 days)", (-0.8_f64).exp());
}

#[test]
fn a_long_run_exists_once_the_rates_settle() {
    let model = unit("1 /h * min(time / 10 h, 1)", "3 /h");
    assert_solves(&model, "unavailability(p)", 0.25);
    assert_solves(&model, "mdt(p)", 1.0 / 3.0);
    assert_solves(&model, "maintainability(p, 1 h)", 1.0 - (-3_f64).exp());
    assert_solves(&model, "mttf(p)", integral(0.0, 10.0, |t| (-t * t / 20.0).exp()) + (-5_f64).exp());
    assert_refused(
        &format!("{}\nreport availability(p) using markov", unit("1 /h + 1 /h * sin(time / 1 h)", "3 /h")),
        "long run cannot be solved",
    );
}

#[test]
fn a_heavy_tail_has_its_mean_or_none() {
    assert_solves(&unit("1.5 / (1 h + time)", "0"), "mttf(p)", 2.0);
    assert_solves(&unit("0.5 / (1 h + time)", "0"), "mttf(p)", f64::INFINITY);
}

#[test]
fn a_hazard_of_another_model_can_be_a_rate() {
    let wear = "let wear = weibull(scale: 100 h, shape: 2.5, location: 10 h)";
    assert_agree(
        &format!("{wear}\n{}", unit("hazard(wear, time)", "0")),
        "reliability(p, 150 h)",
        "reliability(wear, 150 h)",
    );
    let stages = "process q { var n: 0..2 = 0; when n < 2 -> n += 1 rate 1 /h; down: n == 2 }";
    assert_solves(&format!("{stages}\n{}", unit("hazard(q, time)", "0")), "reliability(p, 2 h)", 3.0 * (-2_f64).exp());
}

#[test]
fn a_reward_may_be_discounted() {
    let model = unit("1 /h", "0");
    assert_solves(&model, "accumulated(if p.up then exp(-time / 2 h) else 0, 4 h)", (1.0 - (-6_f64).exp()) / 1.5);
}

#[test]
fn a_phase_change_is_seen_at_its_own_time() {
    let model = "
        process p {
          states: climb, cruise, lost
          down: lost
          climb -> lost rate 0.1 /h
          climb -> { cruise: 0.99, lost: rest } at 2 h
          cruise -> lost rate 0.01 /h
        }";
    let cruising = 0.99 * (-0.2_f64).exp();
    assert_solves(model, "probability(p.cruise, 1.999 h)", 0.0);
    assert_solves(model, "probability(p.cruise, 120 min)", cruising);
    assert_solves(model, "failures(p, 12 h)", 1.0 - cruising * (-0.1_f64).exp());
    assert_solves(model, "mttf(p)", 10.0 * (1.0 - (-0.2_f64).exp()) + 100.0 * cruising);
}

#[test]
fn chances_may_depend_on_the_step() {
    let model = "process p { states: a, b; down: b; a -> b chance 1 / (time + 2); a -> a chance rest }";
    assert_solves(model, "reliability(p, 99)", 0.01);
}

#[test]
fn both_halves_of_a_peak_count_when_nothing_else_moves() {
    let stiff = unit("1e-4 /h * (1 + 100 * exp(-((time - 3217 h) / 10 h)^2))", "1e12 /h");
    assert_solves(&stiff, "failures(p, 10000 h)", 1.0 + 0.1 * PI.sqrt());
    let reward = "accumulated(if p.up then 1 + 1000 * exp(-((time - 3217 h) / 2 h)^2) else 0, 10000 h)";
    assert_solves(&unit("1 /h", "1 /h"), reward, 5000.25 + 1000.0 * PI.sqrt());
    let batch = "hazard(mixture([0.1, 0.9], [normal(mean: 3217 h, sd: 2 h), exponential(mean: 1e4 h)]), time)";
    assert_solves(&unit(batch, "0"), "reliability(p, 10000 h)", 0.9 * (-1_f64).exp());
}

#[test]
fn underflow_does_not_make_failure_certain() {
    assert_solves(&unit("if time < 5000 h then 1 /h else 0", "0"), "mttf(p)", f64::INFINITY);
    assert_solves("", "mttf(from_hazard(1 /h * exp(-age / 100 h)))", f64::INFINITY);
    assert_solves(&unit("hazard(weibull(scale: 100 h, shape: 3), time)", "0"), "hazard(p, 1000 h)", 3.0);
    assert_solves(&unit("3e-6 /h^3 * time^2", "0"), "reliability(p, 0.01 h)", (-1e-12_f64).exp());
    let results = run("expect reliability(exponential(mean: 1 h), 1000 h) > 0");
    assert_eq!(results.expectations()[0].verdict(), rel::Verdict::Undecided);
}

/// The unavailability and the mean unavailability after whole cycles of stretches, each a length and a failure rate.
fn over_shifts(stretches: &[(f64, f64)], repair: f64, cycles: usize) -> [f64; 2] {
    let (mut down, mut downtime, mut time) = (0.0, 0.0, 0.0);
    for &(length, failure) in stretches.iter().cycle().take(cycles * stretches.len()) {
        let (total, limit) = (failure + repair, failure / (failure + repair));
        let settled = -(-total * length).exp_m1();
        downtime += limit * length + (down - limit) * settled / total;
        down += (limit - down) * settled;
        time += length;
    }
    [down, downtime / time]
}

#[test]
fn whole_periods_of_a_shift_are_skipped() {
    let days = unit("if mod(time, 1 day) < 8 h then 1e-3 /h else 1e-5 /h", "0.1 /h");
    let [down, mean] = over_shifts(&[(8.0, 1e-3), (16.0, 1e-5)], 0.1, 7305);
    assert_solves(&days, "unavailability(p, 7305 days)", down);
    assert_solves(&days, "mean_unavailability(p, 7305 days)", mean);
    assert_solves(&days, "reliability(p, 7305 days + 3 h)", (-7305.0 * 8.16e-3 - 3e-3_f64).exp());
    let in_a_day = |rate: f64, hours: f64| -(-rate * hours).exp_m1() / rate;
    let mttf = (in_a_day(1e-3, 8.0) + (-8e-3_f64).exp() * in_a_day(1e-5, 16.0)) / -(-8.16e-3_f64).exp_m1();
    assert_solves(&days, "mttf(p)", mttf);

    let weeks =
        unit("if mod(floor(time / 1 day), 7) < 5 and mod(time, 1 day) < 8 h then 1e-3 /h else 1e-5 /h", "0.1 /h");
    let week = [[(8.0, 1e-3), (16.0, 1e-5)].repeat(5), vec![(48.0, 1e-5)]].concat();
    assert_solves(&weeks, "mean_unavailability(p, 1000 weeks)", over_shifts(&week, 0.1, 1000)[1]);
}

#[test]
fn only_what_repeats_exactly_is_taken_as_periodic() {
    let survival = |rate: &str, exposure: f64| {
        assert_solves(&unit(&format!("1e-4 /h * ({rate})"), "0"), "reliability(p, 2400 h)", (-1e-4 * exposure).exp());
    };
    survival("2 + sin(time / 5 h)", 4800.0 + 5.0 * (1.0 - 480_f64.cos()));
    survival("mod(time, 1 day) / 1 day + mod(time, 10 h) / 10 h", 2400.0);
    survival("mod(time, 1 day) / 1 day + time / 2400 h", 2400.0);
    survival("if time < 1200 h then mod(time, 1 day) / 1 day else 2", 3000.0);
    survival("mod(time, 1 day) / 1 day + 2 + sin(time / 5 h)", 6000.0 + 5.0 * (1.0 - 480_f64.cos()));
    let phased = "process p { states: early, late, down; down: down; early -> late at 1205 h
        late -> down rate if mod(time, 1 day) < 8 h then 1e-3 /h else 0 /h }";
    assert_solves(phased, "reliability(p, 2400 h)", (-1e-3 * (3.0 + 49.0 * 8.0_f64)).exp());
}

#[test]
fn a_sine_that_touches_zero_is_no_negative_rate() {
    let model = "process p { states: ok, bad; down: bad; ok -> bad rate 1e-4 /h * (1 + sin(time / 5 h)) }";
    let cumulative_hazard = 1e-4 * (100.0 + 5.0 * (1.0 - 20_f64.cos()));
    assert_solves(model, "unreliability(p, 100 h)", -(-cumulative_hazard).exp_m1());
}
