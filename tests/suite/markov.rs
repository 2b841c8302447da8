//! Chains that do not change with time, against closed forms.

use rel::{Options, Status};

use crate::support::*;

/// Independent units with the ratio 1 : 100 of failure to repair, on several time scales. The process is down while
/// its first two units are.
fn independent_units(count: u32, spread: f64) -> String {
    format!(
        "process plant {{
           for i in 1..{count} {{
             var failed[i]: 0..1 = 0
             when failed[i] == 0 -> failed[i] = 1 rate 0.01 /h * {spread}^max(i - 2, 0)
             when failed[i] == 1 -> failed[i] = 0 rate 1 /h * {spread}^max(i - 2, 0)
           }}
           down: failed[1] + failed[2] == 2
         }}"
    )
}

fn unit_unavailability(time: f64) -> f64 {
    -(-1.01 * time).exp_m1() / 101.0
}

#[test]
fn every_measure_of_a_repairable_unit() {
    let (down, decay) = (1.0 / 11.0, (-1.1_f64).exp());
    let mean_down = down * (1.0 - (1.0 - decay) / 1.1);
    for (measure, truth) in [
        ("unavailability(unit, 10 h)", down * (1.0 - decay)),
        ("availability(unit, 10 h, from: broken)", (1.0 - down) * (1.0 - decay)),
        ("mean_unavailability(unit, 10 h)", mean_down),
        ("mean_availability(unit, 0 h)", 1.0),
        ("reliability(unit, 10 h)", (-0.1_f64).exp()),
        ("reliability(unit, 10 h, from: unit.broken)", 0.0),
        ("hazard(unit, 1e9 h)", 0.01),
        ("failures(unit, 10 h)", 0.1 * (1.0 - mean_down)),
        ("rocof(unit)", 0.01 * (1.0 - down)),
        ("maintainability(unit, 10 h)", 1.0 - (-1_f64).exp()),
        ("maintainability(unit, 10 h, from: broken)", 1.0 - (-1_f64).exp()),
        ("mttf(unit) + mut(unit) + mttr(unit) + mtbf(unit)", 320.0),
        ("accumulated(if unit.broken then -5 /h else 1 /h, 10 h)", 10.0 - 60.0 * mean_down),
        ("expected(if unit.broken then 11 h else 0)", 1.0),
    ] {
        assert_solves_to(UNIT, measure, truth, 1e-11);
    }
}

#[test]
fn tiny_probabilities_have_all_their_digits() {
    let model = "
        process count { var n: 0..30 = 0; when n < 30 -> n += 1 rate 1 /h; down: n == 30 }
        process pair {
          var failed: 0..2 = 0
          when failed < 2 -> failed += 1 rate (2 - failed) * 1e-10 /h
          when failed > 0 -> failed -= 1 rate 1e3 /h
          down: failed == 2
        }";
    let factorial: f64 = (1..=20).map(f64::from).product();
    assert_solves_to(model, "probability(count.n == 20, 0.01 h)", 1e-40 * (-0.01_f64).exp() / factorial, 1e-11);
    assert_solves_to(model, "probability(count.n == 0, 500 h)", (-500_f64).exp(), 1e-9);
    assert_solves_to(model, "unavailability(pair)", 2e-26 / (1.0 + 2e-13), 1e-11);
    let life = (3e-10 + 1e3) / 2e-20;
    assert_solves_to(model, "mttf(pair)", life, 1e-11);
    assert_solves_to(model, "reliability(pair, 1e23 h)", (-1e23 / life).exp(), 1e-10);
}

#[test]
fn a_stiff_chain_with_several_slow_scales() {
    let model = "
        process p {
          states: a, busy, b, c
          down: c
          a -> busy rate 1e6 /h; busy -> a rate 1e6 /h
          a, busy -> b rate 1e-6 /h
          b -> c rate 2e-6 /h
        }";
    let first = (-1_f64).exp();
    assert_solves_to(model, "reliability(p, 1e6 h)", 2.0 * first - first * first, 1e-11);
    assert_solves_to(model, "hazard(p, 1e6 h)", 2e-6 * (1.0 - first) / (2.0 - first), 1e-11);
}

#[test]
fn a_reducible_chain_ends_in_each_class_with_its_own_chance() {
    let model = "
        process p {
          states: new, a, b, lost
          start: { new: 0.9, lost: rest }
          down: b, lost
          new -> { a: 0.25, lost: 0.25, new: rest } rate 1 /h
          a -> b rate 1 /h; b -> a rate 3 /h
        }";
    assert_solves(model, "unavailability(p)", 0.55 + 0.45 / 4.0);
    assert_solves(model, "maintainability(p, 1 h)", 1.0 - (-3_f64).exp());
    assert_solves(model, "mttf(p)", 0.9 * 2.5);
    assert_solves(model, "mut(p, from: a)", 1.0);
}

#[test]
fn large_chains_match_their_independent_parts() {
    let model = independent_units(14, 1.05);
    assert_solves(&model, "unavailability(plant, 3 h)", unit_unavailability(3.0).powi(2));
    assert_solves(&model, "expected(sum(plant.failed[i] for i in 1..14))", 14.0 / 101.0);
    assert_solves(&model, "mttf(plant)", 1.03 / 2e-4);
    assert_solves(&model, "maintainability(plant, 1 h)", 1.0 - (-2_f64).exp());
}

#[test]
fn a_long_stiff_chain_is_stepped_implicitly() {
    let model = "
        process p {
          var count: 0..1500 = 0
          var busy: 0..1 = 0
          when count < 1500 -> count += 1 rate 1 /h
          when true -> busy = 1 - busy rate 1e9 /h
        }";
    assert_solves(model, "probability(p.count == 2, 3 h)", 4.5 * (-3_f64).exp());
}

#[test]
fn a_large_nearly_decomposable_chain_converges() {
    let model = "
        process p {
          var season: 0..2 = 0
          when season < 2 -> season += 1 rate 1e-10 /h
          when season > 0 -> season -= 1 rate 1e-8 /h
          for i in 1..10 {
            var failed[i]: 0..1 = 0
            when true -> failed[i] = 1 - failed[i] rate (1 + season * failed[i]) * i * 1 /h
          }
        }";
    assert_solves(model, "probability(p.season == 2)", 1.0 / 10_101.0);
}

#[test]
fn discrete_time() {
    let model = "
        process cycle { states: a, b, c; down: c; a -> b chance 1; b -> c chance 1; c -> a chance 1 }
        process wear {
          var n: 0..2 = 0
          when n < 2 -> n += 1 chance 1e-3
          when true -> n = n chance rest
          down: n == 2
        }";
    assert_eq!(values(model, "probability(cycle.b, n) over n = [0, 1, 1e15, 1e15 + 1]"), [0.0, 1.0, 1.0, 0.0]);
    assert_solves(model, "unavailability(cycle)", 1.0 / 3.0);
    assert_solves(model, "failures(cycle, 8)", 3.0);
    assert_solves(model, "mttf(wear)", 2000.0);
    assert_solves(model, "reliability(wear, 500)", 0.999_f64.powi(499) * (0.999 + 0.5));
}

#[test]
fn an_exponential_clock_keeps_the_rate_that_it_started_with() {
    let model = "
        process p {
          var load: 1..2 = 1
          var done: 0..1 = 0
          when load == 1 -> load = 2 rate 5 /h
          when done == 0 -> done = 1 after exponential(rate: load * 1 /h)
          down: done == 1
        }";
    assert_solves(model, "mttf(p)", 1.0);
    assert_solves(model, "mttf(p, from: load == 2)", 0.5);
}

#[test]
fn updates_happen_all_at_once_and_may_branch() {
    let model = "
        let rates = [1 /h, 2 /h, 4 /h]
        process p {
          var a: -1..1 = -1
          var b: -1..1 = 1
          when a < b -> { a = b, b = a: 0.25, a = 0, b = 0: rest } rate rates[a + 3]
        }";
    assert_solves(model, "probability(p.a == 1 and p.b == -1, 1 h)", 0.25 * (1.0 - (-2_f64).exp()));
}

#[test]
fn independent_processes_can_be_measured_together() {
    let model = format!("{UNIT}\nfor i in 1..2 {{ process p[i] {{ states: a, b; a -> b rate i * 1 /h }} }}");
    assert_solves(&model, "probability(p[1].a and p[2].a, 1 h)", (-3_f64).exp());
}

#[test]
fn the_error_of_one_model_reaches_the_next() {
    let model = format!("{}\nlet life = exponential(mean: mttf(plant))", independent_units(13, 1.05));
    assert_solves(&model, "reliability(life, 200 * 5150 h)", (-200_f64).exp());
}

#[test]
fn what_cannot_be_reached_is_said_so() {
    let model = format!("{}\nreport big = unavailability(plant)\nreport small = 1 + 1", independent_units(14, 1.0));
    let results = try_run(&model, &Options::default().max_states(1000)).unwrap();
    assert_eq!(results.status(), Status::LimitReached);
    assert_eq!(results.reports().iter().map(|report| report.rows()[0].value()).collect::<Vec<_>>(), [None, Some(2.0)]);

    let results = try_run(&format!("{UNIT}\nreport mttf(unit)"), &Options::default().tolerance(1e-17)).unwrap();
    assert_eq!(results.status(), Status::LimitReached);
}

#[test]
fn formulas_of_the_state_mean_what_they_do_on_paper() {
    let counter = |rate: &str, down: &str| {
        format!("process p {{ var n: 0..10 = 0; when n < 10 -> n += 1 rate {rate}; down: {down} }}")
    };
    for (down, truth) in
        [("n * 10% > 30%", 4.0), ("1 - n / 10 < 20%", 9.0), ("n * 0.7 >= 2.1", 3.0), ("floor(n * 0.1 / 0.3) == 2", 6.0)]
    {
        assert_solves(&counter("1 /h", down), "mttf(p)", truth);
    }
    assert_solves(&counter("(0.3 - 0.1 * n) * 1 /h", "false"), "expected(p.n)", 3.0);
    assert_solves(&counter("(1 - (1 - 1e-17)^(n + 1)) * 1 /h", "n == 1"), "mttf(p)", 1e17);
    assert_solves(&counter("(1 - exp(-1e-20 * (n + 1))) * 1 /h", "n == 1"), "mttf(p)", 1e20);
}
