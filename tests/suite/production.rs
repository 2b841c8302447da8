//! Capacity, planned maintenance, stocks, costs and causes, against closed forms.

use rel::Options;

use crate::support::*;

/// The simulated value is within twice its 95% half-width of the truth, and meets its goal.
#[track_caller]
fn assert_simulates(model: &str, expression: &str, truth: f64) {
    let (value, error) = figures(model, &format!("{expression} using simulation"), &Options::default())[0];
    assert!((value - truth).abs() <= 2.0 * error + 1e-12 * truth, "{expression} is {value} ± {error}, not {truth}");
}

#[track_caller]
fn assert_both(model: &str, expression: &str, truth: f64) {
    assert_solves(model, expression, truth);
    assert_simulates(model, expression, truth);
}

#[test]
fn capacity_agrees_with_an_enumeration_of_the_states() {
    let (chances, sizes) = ([0.1, 0.2, 0.3, 0.15, 0.25], [30.0, 50.0, 20.0, 40.0, 35.0_f64]);
    let part = |i: usize| format!("component c{i} {{ probability: {}; capacity: {} }}\n", chances[i], sizes[i]);
    let model: String = (0..5).map(part).collect();
    let mean = |of: &dyn Fn([f64; 5]) -> f64| -> f64 {
        let term = |down: usize| {
            let is_down = |i: usize| down >> i & 1 == 1;
            let chance: f64 = (0..5).map(|i| if is_down(i) { chances[i] } else { 1.0 - chances[i] }).product();
            chance * of(std::array::from_fn(|i| if is_down(i) { 0.0 } else { sizes[i] }))
        };
        (0..32).map(term).sum()
    };
    let shared = mean(&|c| (c[0] + c[1]).min(c[1] + c[2] + c[3]));
    assert_both(&model, "expected(capacity(series(parallel(c0, c1), parallel(c1, c2, c3))))", shared);
    let all_needed = mean(&|c| if c[0] * c[1] > 0.0 { 80.0 } else { 0.0 });
    assert_both(&model, "expected(capacity(at_least(2, c0, c1)))", all_needed);
    // The greatest flow through a bridge is its least cut.
    let bridge = "paths(source -> c0 -> c3 -> sink, source -> c1 -> c4 -> sink, c1 -> c2 -> c3)";
    let least_cut = |c: [f64; 5]| (c[0] + c[1]).min(c[3] + c[4]).min(c[0] + c[2] + c[4]).min(c[1] + c[3]);
    assert_both(&model, &format!("expected(capacity({bridge}))"), mean(&least_cut));
    assert_both(&model, "probability(up(c0) and capacity(parallel(c0, c1)) < 60)", 0.9 * 0.2);
    assert_both(&model, "expected(capacity(standby(c0, c1)))", 0.9 * 30.0 + 0.1 * 0.8 * 50.0);
}

#[test]
fn a_sum_of_capacities_meets_a_demand_that_it_equals_on_paper() {
    let model = "component a { probability: 0.5; capacity: 0.7 }\ncomponent b { probability: 0.5; capacity: 0.1 }";
    assert_both(model, "probability(capacity(parallel(a, b)) >= 0.8)", 0.25);
    assert_both(model, "probability(capacity(parallel(a, b)) == 0.8)", 0.25);
}

const UNITS: &str =
    "component a, b { life: exponential(rate: 0.01 /h); repair: exponential(rate: 0.09 /h); capacity: 10 }";

#[test]
fn capacity_is_integrated_over_time_and_joins_a_demand() {
    let up = |time: f64| 0.9 + 0.1 * (-0.1 * time).exp();
    assert_both(
        UNITS,
        "accumulated(capacity(parallel(a, b)) - 19, 50 h)",
        integral(0.0, 50.0, |time| 20.0 * up(time) - 19.0),
    );
    let window = "accumulated(if time > 20 h and time < 21 h then capacity(series(a, b)) else 0, 500 h)";
    assert_solves(UNITS, window, integral(20.0, 21.0, |time| 10.0 * up(time).powi(2)));
    let demand = "process load { states: day, night; day -> night after 8 h; night -> day after 16 h }";
    let short = "probability(capacity(parallel(a, b)) < (if load.day then 15 else 5))";
    assert_both(&format!("{UNITS}\n{demand}"), short, 0.19 / 3.0 + 0.01 * 2.0 / 3.0);
}

#[test]
fn the_capacities_of_parts_that_are_tested_together_are_correlated() {
    let model = "component a, b { life: exponential(rate: 1e-3 /h); repair: 0; test_every: 500 h; capacity: 1 }";
    assert_both(model, "probability(capacity(parallel(a, b)) == 2)", -(-1.0_f64).exp_m1());
}

#[test]
fn a_stock_of_one_part_is_a_birth_and_death_process() {
    // Orders arrive at the rate 0.01 while it works, and each is delivered at 0.02. It is down with two on order.
    let model = "component a { life: exponential(rate: 0.01 /h); repair: 0 }
        stock shelf { members: a; count: 1; lead_time: exponential(rate: 0.02 /h) }";
    let erlang_loss = 0.125 / (1.0 + 0.5 + 0.125);
    assert_both(model, "unavailability(a)", erlang_loss);
    // Erlang's loss formula depends only on the mean of the lead time.
    assert_simulates(&model.replace("exponential(rate: 0.02 /h)", "50 h"), "unavailability(a)", erlang_loss);
}

#[test]
fn members_outside_the_measure_draw_on_the_stock() {
    let model = "component a, b { life: exponential(rate: 0.01 /h); repair: exponential(mean: 5 h) }
        stock shelf { members: a, b; count: 1; lead_time: exponential(rate: 0.02 /h) }";
    assert_agree(model, "unavailability(a)", "expected(2 - count(up(a), up(b))) / 2");
}

#[test]
fn a_priority_orders_the_queue() {
    // All three start failed, and the crew takes 10 h for each.
    let model = "component a, b { probability: 1; repair: 10 h }
        component c { probability: 1; repair: 10 h; priority: 1 }
        system all = parallel(a, b, c) { crews: 1 }";
    assert_simulates(model, "accumulated(count(up(all) and up(c)), 40 h)", 30.0);
    assert_simulates(model, "accumulated(count(up(all) and up(b)), 40 h)", 10.0);
}

#[test]
fn planned_outages_take_their_time() {
    let by_calendar = "component a { replace_every: 100 h; replace_duration: 5 h; replace_cost: 7 }";
    assert_simulates(by_calendar, "mean_unavailability(a, 302 h)", 12.0 / 302.0);
    assert_simulates(by_calendar, "cost(a, 300 h)", 21.0);
    assert_simulates(by_calendar, "unavailability(a)", 0.05);
    let by_age =
        "component a { life: exponential(rate: 0.01 /h); repair: 20 h; replace_at: 50 h; replace_duration: 5 h }";
    let failed = -(-0.5_f64).exp_m1();
    let down = 20.0 * failed + 5.0 * (1.0 - failed);
    assert_both(by_age, "unavailability(a)", down / (down + 100.0 * failed));
}

#[test]
fn a_part_that_is_down_misses_its_renewal() {
    let model = "component a { life: 90 h; repair: 20 h; replace_every: 100 h; replace_cost: 1 }";
    // It is down from 90 h to 110 h, and so first renewed at 200 h, just as it would fail again.
    assert_simulates(model, "cost(a, 250 h)", 1.0);
    assert_simulates(model, "failures(a, 250 h)", 1.0);
}

#[test]
fn costs_of_age_replacement_follow_from_one_cycle() {
    let model = "component a {
        life: weibull(scale: 100 h, shape: 2); repair: 10 h; replace_at: 60 h; replace_duration: 2 h
        repair_cost: 50; replace_cost: 8; downtime_cost: 3 /h
    }";
    let (kept, run) = ((-0.36_f64).exp(), integral(0.0, 60.0, |age| (-(age / 100.0).powi(2)).exp()));
    let down = 10.0 * (1.0 - kept) + 2.0 * kept;
    assert_both(model, "cost_rate(a)", (50.0 * (1.0 - kept) + 8.0 * kept + 3.0 * down) / (run + down));
    for cost in ["cost(a, 200 h)", "cost(a, 200 h, discount: 0.01 /h)"] {
        assert_simulates(model, cost, values(model, cost)[0]);
    }
}

#[test]
fn block_replacement_repeats_one_period() {
    let model = "component a { life: erlang(stages: 2, rate: 0.02 /h); repair: 0; replace_every: 60 h; replace_cost: 1; repair_cost: 9 }";
    let renewals = |time: f64| 0.01 * time - 0.25 + 0.25 * (-0.04 * time).exp();
    assert_both(model, "cost_rate(a)", (1.0 + 9.0 * renewals(60.0)) / 60.0);
    assert_both(model, "cost(a, 150 h)", 2.0 + 9.0 * (2.0 * renewals(60.0) + renewals(30.0)));
    let minimal = "component a { life: weibull(scale: 100 h, shape: 2); repair: 0; renewal: kijima1(1); replace_every: 150 h; repair_cost: 1 }";
    assert_both(minimal, "cost_rate(a)", 2.25 / 150.0);
}

#[test]
fn a_discount_weighs_failures_tests_and_downtime() {
    let model = "component a { life: exponential(rate: 0.01 /h); repair: exponential(rate: 0.09 /h); repair_cost: 40 }
        component b { test_every: 30 h; repair: 0; test_cost: 5 }
        system s = series(a, b) { downtime_cost: 2 /h }";
    let up = |time: f64| 0.9 + 0.1 * (-0.1 * time).exp();
    let running = integral(0.0, 100.0, |time| (-0.02 * time).exp() * (0.4 * up(time) + 2.0 * (1.0 - up(time))));
    let tests: f64 = [30.0, 60.0, 90.0_f64].iter().map(|time| 5.0 * (-0.02 * time).exp()).sum();
    assert_both(model, "cost(s, 100 h, discount: 0.02 /h)", running + tests);
    assert_both(model, "cost_rate(s)", 0.36 + 0.2 + 5.0 / 30.0);
}

#[test]
fn an_uncertain_cost_leaves_the_availability_certain() {
    let model = "param price ~ uniform(min: 1, max: 3)
        component a { life: exponential(rate: 0.01 /h); repair: exponential(rate: 0.09 /h); repair_cost: price }";
    assert_solves(model, "availability(a)", 0.9);
    assert!((values(model, "cost_rate(a)")[0] / 0.018 - 1.0).abs() < 0.01);
}

#[test]
fn causes_share_the_downtime_and_the_failures() {
    let model = "component a { life: exponential(rate: 0.02 /h) }\ncomponent b { life: exponential(rate: 0.01 /h) }
        system s = series(a, b) { ageing: system_up }
        component c { life: exponential(mean: 100 h); repair: 0 }";
    let rows = figures(model, "causes(s, 100 h)", &Options::default());
    assert!(rows.len() == 2 && (rows[0].0 - 2.0 / 3.0).abs() < 2.0 * rows[0].1, "{rows:?}");
    assert_eq!(values(model, "causes(c)"), [0.0]);
    assert_refused(&format!("{model}\nreport causes(s)"), "needs a time");
}

#[test]
fn nonsense_is_refused() {
    let part = "component a { life: 10 h; repair: 1 h }";
    let stock = |name: &str| format!("stock {name} {{ members: a; count: 1; lead_time: 1 h }}");
    assert_refused("component a { capacity: -1 }", "this capacity is negative");
    assert_refused("component a { replace_cost: 1 }", "needs a `replace_at` or a `replace_every`");
    assert_refused(&format!("{part}\n{}\n{}", stock("s"), stock("t")), "is in two stocks");
    assert_refused(&format!("component a {{ life: 10 h }}\n{}", stock("s")), "is never repaired");
    assert_refused(&format!("{part}\nreport expected(capacity(a), 1 h)"), "sets no limit");
}

#[test]
fn minimal_repair_keeps_the_age_of_a_life_without_memory() {
    // Its age is never reset by a failure, so it is replaced every 100 h.
    let model = "component c { life: exponential(mean: 20 h); repair: 0; renewal: kijima1(1); replace_at: 100 h; replace_cost: 1 }";
    let found = values(model, "cost(c, 1050 h)")[0];
    assert!((found / 10.0 - 1.0).abs() < 1e-6, "{found}");
}
