//! Processes with memory: against closed forms, against Markov chains, and the methods against each other.

use rand::{RngExt, SeedableRng};
use rel::Options;

use crate::support::*;

fn unit(life: &str, repair: &str) -> String {
    format!("process p {{ states: up, down; down: down; up -> down {life}; down -> up {repair} }}")
}

/// A failure counts only if its repair outlasts a tolerance.
fn tolerant(tolerance: &str) -> String {
    format!(
        "process p {{
           states: running, warming, spoiled
           down: spoiled
           running -> warming rate 0.01 /h
           warming -> spoiled after {tolerance}
           warming, spoiled -> running rate 0.1 /h
         }}"
    )
}

#[test]
fn random_erlang_clocks_match_their_expansion_into_stages() {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(8);
    for _ in 0..4 {
        let mut clocks = "process p { states: s[i] for i in 0..3; down: s[2], s[3]\n".to_owned();
        let mut stages = "process q { var s: 0..3 = 0; var k: 1..3 = 1; down: s >= 2\n".to_owned();
        for state in 0..4 {
            let (count, rate, next) = (random.random_range(2..=3), random.random_range(0.2..3.0), (state + 1) % 4);
            let (other, race) = (random.random_range(0..4), random.random_range(0.01..1.0));
            clocks += &format!("s[{state}] -> s[{next}] after erlang(stages: {count}, rate: {rate} /h)\n");
            clocks += &format!("s[{state}] -> {{ s[{other}]: 0.7, s[0]: rest }} rate {race} /h\n");
            stages += &format!("when s == {state} and k < {count} -> k += 1 rate {rate} /h\n");
            stages += &format!("when s == {state} and k == {count} -> s = {next}, k = 1 rate {rate} /h\n");
            stages +=
                &format!("when s == {state} -> {{ s = {other}, k = 1: 0.7, s = 0, k = 1: rest }} rate {race} /h\n");
        }
        let model = format!("{clocks}}}\n{stages}}}");
        for measure in
            ["unavailability", "reliability", "mean_availability", "failures", "rocof", "hazard", "maintainability"]
        {
            let [first, second] =
                ["p", "q"].map(|name| format!("{measure}({name}, t) over t = [0 h, 0.01 h, 3 h, 40 h]"));
            assert_agree(&model, &first, &second);
        }
        for measure in ["unavailability", "mttf", "mut", "mdt"] {
            assert_agree(&model, &format!("{measure}(p)"), &format!("{measure}(q)"));
        }
    }
}

#[test]
fn the_three_methods_agree() {
    let model = tolerant("lognormal(mean: 12 h, sd: 3 h)");
    for measure in ["unavailability(p, 50 h)", "reliability(p, 300 h)", "failures(p, 300 h)"] {
        let [renewal, laplace, gauss] =
            ["renewal", "laplace", "gauss_legendre"].map(|method| format!("{measure} using {method}"));
        assert_agree(&model, &renewal, &laplace);
        let (rough, exact) = (values(&model, &gauss)[0], values(&model, &renewal)[0]);
        assert!((rough / exact - 1.0).abs() < 0.02, "{measure}: {rough} is far from {exact}");
    }
    for method in ["renewal", "laplace"] {
        assert_solves(UNIT, &format!("unavailability(unit, 10 h) using {method}"), (1.0 - (-1.1_f64).exp()) / 11.0);
    }
}

#[test]
fn an_inversion_that_rings_at_a_corner_says_so() {
    let results =
        run(&format!("{}\nreport unavailability(p, 1000.95 h) using laplace", unit("after 0.9 h", "after 0.1 h")));
    let row = &results.reports()[0].rows()[0];
    assert_eq!(results.status(), rel::Status::LimitReached);
    assert!((row.value().unwrap() - 1.0).abs() <= row.error());
}

#[test]
fn a_fixed_deadline_has_a_corner() {
    let model = tolerant("8 h");
    assert_solves(&model, "unavailability(p, 8 h)", 0.0);
    let warming = |time: f64| 0.01 * (1.0 - (1.0 - (-0.11 * time).exp()) / 11.0);
    let spoiled = integral(0.0, 4.0, |start| warming(start) * (-0.1 * (12.0 - start)).exp());
    assert_solves_to(&model, "unavailability(p, 12 h)", spoiled, 1e-10);
    let lasts = (-0.8_f64).exp();
    assert_solves_to(&model, "mttf(p)", (100.0 + 10.0 * (1.0 - lasts)) / lasts, 1e-11);
}

#[test]
fn a_deterministic_cycle_jumps() {
    let model = unit("after 0.7 h", "after 0.1 h");
    assert_eq!(
        values(&model, "availability(p, t) over t = [0.69 h, 0.7 h, 0.8 h, 8000 h, 8000.7 h]"),
        [1.0, 0.0, 1.0, 1.0, 0.0]
    );
    assert_solves(&model, "failures(p, 8000 h)", 10_000.0);
    assert_solves(&model, "mean_unavailability(p, 0.75 h)", 0.05 / 0.75);
    assert_solves(&model, "unavailability(p)", 0.125);
    assert_eq!(values(&model, "maintainability(p, t) over t = [0.09 h, 0.1 h]"), [0.0, 1.0]);
}

#[test]
fn an_immediate_repair_still_counts_as_a_failure() {
    let model = unit("after uniform(min: 0 h, max: 1 h)", "after 0");
    assert_solves(&model, "failures(p, 1 h)", 1_f64.exp_m1());
    assert_solves(&model, "unavailability(p, 1 h)", 0.0);
    assert_solves(&model, "mtbf(p)", 0.5);
}

#[test]
fn of_clocks_that_ring_together_a_phase_change_wins_and_then_the_first_written() {
    let model =
        "process p { states: a, b, c, d, e; a -> b after 1 h; a -> c after 60 min; b -> d after 1 h; b -> e at 2 h }";
    assert_eq!(values(model, "probability(p.b, 1 h)"), [1.0]);
    assert_eq!(values(model, "probability(p.e, 2 h)"), [1.0]);
}

#[test]
fn very_narrow_clocks() {
    // The eleventh failure is normal, with the variance of 21 clocks.
    let model = unit("after normal(mean: 100 h, sd: 1e-3 h)", "after normal(mean: 10 h, sd: 1e-3 h)");
    let times = "over t = [1200 h, 1200.01 h]";
    let failure = "normal(mean: 1200 h, sd: sqrt(21) * 1e-3 h)";
    assert_agree(&model, &format!("unavailability(p, t) {times}"), &format!("unreliability({failure}, t) {times}"));
}

#[test]
fn densities_that_are_infinite_at_zero() {
    // Gamma clocks of one rate add their shapes.
    let model = unit("after gamma(shape: 0.3, rate: 1 /h)", "after gamma(shape: 0.2, rate: 1 /h)");
    let sum = "sum(unreliability(gamma(shape: 0.3 + k / 2, rate: 1 /h), t) for k in 0..80) over t = [1e-6 h, 3 h]";
    assert_agree(&model, "failures(p, t) over t = [1e-6 h, 3 h]", sum);
    let by_rate = unit("rate 0.5 / sqrt(100 h * sojourn)", "after 1 h");
    assert_solves(&by_rate, "reliability(p, 400 h)", (-2_f64).exp());
    assert_solves(&by_rate, "unavailability(p)", 1.0 / 201.0);
}

#[test]
fn a_million_cycles() {
    let renewals = "failures(p, t) over t = [1 h, 1e9 h]";
    let closed_form = "t / 2 h - (1 - exp(-2 * t / 1 h)) / 4 over t = [1 h, 1e9 h]";
    assert_agree(&unit("after erlang(stages: 2, rate: 1 /h)", "after 0"), renewals, closed_form);
    // The renewal function of Erlang-2 lives is t/2 − 1/4 in the end.
    assert_solves_to(&unit("after erlang(stages: 2, rate: 1 /h)", "after 0"), "failures(p, 2e6 h)", 1e6 - 0.25, 1e-8);
    assert_solves(
        &unit("after weibull(scale: 1 h, shape: 2)", "after 0.1 h"),
        "unavailability(p, 1e4 h)",
        0.1 / (0.1 + 0.886_226_925_452_758),
    );
}

#[test]
fn tiny_probabilities_early_and_late() {
    let model = "process p { states: a, b, c; down: c; a -> b after gamma(shape: 4.5, rate: 1 /h); b -> c after gamma(shape: 7, rate: 1 /h) }";
    for measure in ["unreliability", "reliability"] {
        let [first, second] =
            ["p", "gamma(shape: 11.5, rate: 1 /h)"].map(|of| format!("{measure}({of}, t) over t = [1e-3 h, 150 h]"));
        assert_agree(model, &first, &second);
    }
    assert_solves(&tolerant("1000 h"), "mttf(p)", 110.0 * 100_f64.exp());
}

#[test]
fn a_fixed_tolerance_that_shrinks_with_the_season() {
    let model = "
        process p {
          states: running, warming, spoiled, safe
          down: spoiled
          running -> warming rate 0.01 /h
          warming -> spoiled after 20 h - 18 h * min(entered / 100 h, 1)
          warming -> safe rate 0.1 /h
        }";
    let spoils = |start: f64| 0.01 * (-0.01 * start).exp() * (-2.0 + 0.018 * start.min(100.0)).exp();
    assert_solves(model, "unreliability(p, 61 h)", integral(0.0, 50.0, spoils));
    assert_solves(model, "unavailability(p)", integral(0.0, 100.0, spoils) + (-1.2_f64).exp());
    assert_solves(model, "mttf(p)", f64::INFINITY);
}

#[test]
fn two_clocks_in_one_rate_match_a_chain() {
    // `entered + sojourn` is the mission time, but only the solver for processes with memory can take it.
    let rates = |clock: &str| unit(&format!("rate 1e-3 /h + 2e-5 /h^2 * min({clock}, 300 h)"), "rate 0.05 /h");
    let model = rates("entered + sojourn") + "\n" + &rates("time").replace("process p", "process q");
    for measure in ["unavailability(#, 500 h)", "failures(#, 200 h)", "mttf(#)"] {
        assert_agree(&model, &measure.replace('#', "p"), &measure.replace('#', "q"));
    }
}

#[test]
fn a_moving_clock_races_a_fixed_one() {
    let model = "
        process p {
          states: idle, busy, done, late
          idle -> busy after uniform(min: 0 h, max: 10 h)
          busy -> done after uniform(min: 0 h, max: 1 h + entered)
          busy -> late after 5 h
        }";
    assert_solves(model, "probability(p.late, 20 h)", 0.1 * (6.0 - 5.0 * (11_f64 / 5.0).ln()));
}

#[test]
fn phases_restart_the_clocks_and_decide_the_long_run() {
    let model = "
        process p {
          states: first, second, broken, lost
          down: broken, lost
          first -> lost after weibull(scale: 10 h, shape: 2)
          first -> second at 5 h
          second -> broken after weibull(scale: 10 h, shape: 2)
          broken -> second after 1 h
        }";
    let (lasts, life) = ((-0.25_f64).exp(), 8.862_269_254_527_58);
    assert_solves(model, "reliability(p, 10 h)", lasts * lasts);
    assert_solves(model, "availability(p)", lasts * life / (life + 1.0));
    assert_solves(model, "mttf(p)", integral(0.0, 5.0, |t| (-t * t / 100.0).exp()) + lasts * life);
    assert_solves(model, "maintainability(p, 1 h)", 1.0);
}

#[test]
fn the_kernel_form_chooses_first() {
    let model = "process p { states: a, b, c; down: b; a -> b chance 0.2 after 10 h; a -> c chance rest after 1 h; c -> a after 1 h }";
    assert_solves(model, "mttf(p)", 18.0);
    assert_solves(model, "unreliability(p, 13 h)", 0.36);
}

#[test]
fn rules_whose_clocks_never_overlap_are_semi_markov() {
    let model =
        "process p { var n: 0..1 = 0; when n == 0 -> n = 1 after 3 h; when n == 1 -> n = 0 rate 1 /h; down: n == 1 }";
    assert_solves(model, "unavailability(p, 4 h)", (-1_f64).exp());
}

#[test]
fn two_hundred_states() {
    let model = "
        process p {
          states: s[i] for i in 0..200
          down: s[200]
          for i in 1..200 { s[i - 1] -> s[i] after gamma(shape: 2, rate: 1 /h) }
        }";
    let found = figures(model, "unreliability(p, 400 h)", &Options::default().tolerance(1e-4))[0];
    assert!((found.0 - values("", "unreliability(gamma(shape: 400, rate: 1 /h), 400 h)")[0]).abs() <= found.1);
}

#[test]
fn a_short_cold_snap_is_not_missed() {
    let model = "
        process p {
          states: a, b, lost, safe
          down: lost
          a -> b after uniform(min: 0 h, max: 10000 h)
          b -> lost after uniform(min: 0 h, max: 10 h / (1 + 9 * exp(-((entered - 5000 h) / 2 h)^2)))
          b -> safe after 0.5 h
        }";
    assert_solves(model, "unreliability(p, 10001 h)", 0.05 + 0.45 * 2e-4 * std::f64::consts::PI.sqrt());
}

#[test]
fn waits_that_end_at_one_instant() {
    let model = unit("rate 0.01 /h", "after 24 h - mod(entered, 24 h)");
    assert_solves(&model, "unavailability(p, 48 h)", 0.0);
    assert_solves(&model, "unavailability(p, 71 h)", 1.0 - (-0.23_f64).exp());
    let model = "process p { states: a, b, c; down: c; a -> b rate 0.01 /h; b -> a after max(24 h - entered, 0); b -> c at 24 h }";
    assert_solves(model, "unreliability(p, 30 h)", 1.0 - (-0.24_f64).exp());
}

#[test]
fn a_density_that_is_infinite_after_a_delay() {
    let life = "after weibull(scale: 1 h, shape: 0.1, location: 5 h)";
    assert_solves(&unit(life, "rate 0"), "reliability(p, 6 h)", (-1_f64).exp());
    assert_solves_to(
        &format!("process p {{ states: a, b, c; a -> b {life}; a -> c after 6 h }}"),
        "probability(p.c)",
        (-1_f64).exp(),
        1e-10,
    );
}

#[test]
fn a_stay_need_make_sense_only_when_it_can_begin() {
    let model = "process p { states: a, b, c; down: c; a -> b after uniform(min: 0 h, max: 10 h); b -> c after 20 h - entered }";
    assert_solves(model, "unreliability(p, 30 h)", 1.0);
    assert_solves(
        &unit("after weibull(scale: 100 h * exp(-entered / 1000 h), shape: 2)", "after 1 h"),
        "mttf(p)",
        88.622_692_545_275_8,
    );
}

#[test]
fn parameter_sets_that_share_a_stay_get_their_own_answers() {
    let model = |failure: &str, repair: &str| {
        format!(
            "process p {{ states: up, waiting, lost; down: lost; up -> waiting rate {failure}
               waiting -> up rate {repair}; waiting -> lost after weibull(scale: 10 h + entered / 10, shape: 2) }}"
        )
    };
    let network =
        "network n { node failure: [0.01 /h, 0.02 /h] = [0.5, 0.5]; node repair: [0.1 /h, 0.3 /h] = [0.5, 0.5] }";
    let sets = [["0.01 /h", "0.1 /h"], ["0.01 /h", "0.3 /h"], ["0.02 /h", "0.1 /h"], ["0.02 /h", "0.3 /h"]];
    let alone = sets.map(|[failure, repair]| values(&model(failure, repair), "unreliability(p, 20 h)")[0]);
    let together = values(&format!("{network}\n{}", model("n.failure", "n.repair")), "unreliability(p, 20 h)")[0];
    assert!((4.0 * together / alone.iter().sum::<f64>() - 1.0).abs() < 1e-12);
}
