//! Models in which something rare, late or simultaneous decides the answer.

use rel::{Options, Status};

use crate::support::{assert_agree, assert_refused, assert_solves, assert_solves_to, figures, integral, run, try_run};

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

const PUMP: &str = "component pump { life: exponential(rate: 1e-4 /h); repair: exponential(mean: 8 h) }";

/// The integral of the unavailability of `PUMP` from 0.
fn pump_downtime(time: f64) -> f64 {
    let total = 1e-4 + 0.125;
    1e-4 / total * (time + (-total * time).exp_m1() / total)
}

#[test]
fn an_integral_over_time_meets_every_scheduled_outage() {
    let shutdowns = [
        "component stop { life: 8000 h; repair: LENGTH h }",
        "process stop { states: a, b, c; down: b; a -> b at 8000 h; b -> c at 8000 h + LENGTH h }",
        "process stop { states: a, b, c; down: b; a -> b after 8000 h; b -> c after LENGTH h }",
    ];
    for (shutdown, length) in shutdowns.into_iter().flat_map(|shutdown| [(shutdown, 336.0), (shutdown, 0.25)]) {
        let model = format!("{PUMP}\n{}", shutdown.replace("LENGTH", &length.to_string()));
        let both = 1e-4 / 0.1251 * length;
        assert_solves(&model, "mean_unavailability(parallel(stop, pump), 1 year)", both / 8760.0);
        let either = length + pump_downtime(8760.0) - both;
        assert_solves(&model, "mean_unavailability(series(stop, pump), 1 year)", either / 8760.0);
    }
}

#[test]
fn an_integral_over_time_meets_a_start_up_and_a_window() {
    let model = format!(
        "{PUMP}
        component casing {{ life: exponential(rate: 1e-5 /h) }}
        process grid {{ states: ok, bad; down: bad; bad -> ok rate 1 / 2 h
          ok -> bad rate if time > 4000 h and time < 4001 h then 0.1 /h else 0 /h }}"
    );
    let pump = |time: f64| 1e-4 / 0.1251 * -(-0.1251 * time).exp_m1();
    let both = |time: f64| pump(time) * -(-1e-5 * time).exp_m1();
    let mean = (integral(0.0, 400.0, both) + integral(400.0, 8760.0, both)) / 8760.0;
    assert_solves(&model, "mean_unavailability(parallel(pump, casing), 1 year)", mean);
    let in_window = |time: f64| -(-0.6 * time).exp_m1() / 6.0;
    let grid_downtime = integral(0.0, 1.0, in_window) + 2.0 * in_window(1.0);
    let grid_failures = 0.1 * (1.0 - integral(0.0, 1.0, in_window));
    let together = grid_failures * pump(4000.0) + grid_downtime * 1e-4 * (1.0 - pump(4000.0));
    assert_solves(&model, "failures(parallel(grid, pump), 1 year)", together);
}

#[test]
fn weighted_runs_find_a_way_to_failure_that_the_guide_underrates() {
    let model = "process craft { states: launch, cruise, land, done, lost; down: lost
          launch -> cruise at 0.5 h; cruise -> land at 2 years; land -> done at 2 years + 10 min
          launch -> lost rate 1e-2 /h; cruise -> lost rate RATE /h; land -> lost rate 0.1 /h }
        component backup { life: weibull(scale: SCALE h, shape: 2); replace_at: 5 years }";
    for (rate, scale) in [(1e-5, 1e5_f64), (1e-6, 1e7)] {
        let model = model.replace("RATE", &rate.to_string()).replace("SCALE", &scale.to_string());
        let truth = (-(5e-3 + rate * 17519.5 + 0.1 / 6.0_f64)).exp_m1() * (-(26280.0 / scale).powi(2)).exp_m1();
        assert_covers(&model, "unreliability(parallel(craft, backup), 3 years) using simulation", truth);
    }
}

#[test]
fn weighted_runs_time_an_outage_to_overlap_a_short_window() {
    let windows = [
        "process p { states: ok, bad; down: bad; bad -> ok rate 1 / 0.36 h
           ok -> bad rate if mod(time, 1 year) > 2843 h and mod(time, 1 year) < 2845 h then 6e-3 /h else 1.4e-6 /h }",
        "process p { states: ok, bad, done; down: bad; ok -> bad at 5000 h; bad -> done at 5000.1 h }",
        "component p { life: 5000 h; repair: 0.1 h }",
    ];
    for window in windows {
        let model =
            format!("{window}\ncomponent q {{ life: exponential(mean: 86000 h); repair: exponential(mean: 1.4 h) }}");
        let truth = figures(&model, "mean_unavailability(parallel(p, q), 2 years)", &Options::default())[0].0;
        assert_covers(&model, "mean_unavailability(parallel(p, q), 2 years) using simulation(precision: 3%)", truth);
    }
}

#[test]
fn the_long_run_of_a_standby_waits_for_its_roles_to_mix() {
    let tested = "component main { life: exponential(mean: 1e7 h); repair: 0; test_every: 1 week }
        component spare { life: exponential(mean: 1e6 h); repair: 0; test_every: 1 week }";
    // Computed independently, from the matrix of one period.
    assert_solves_to(tested, "unavailability(standby(main, spare, switch: 0.98))", 3.034_015_045_898e-7, 1e-6);
    let repaired = "component main { life: exponential(mean: 1e5 h); repair: exponential(mean: 10 h) }
        component spare { life: exponential(mean: 1e4 h); repair: exponential(mean: 10 h) }
        component valve { life: exponential(mean: 100 h); repair: exponential(mean: 1e-4 h) }
        system m = series(standby(main, spare, switch: 0.5), valve)";
    let truth = figures(repaired, "unavailability(m)", &Options::default())[0].0;
    assert_covers(repaired, "unavailability(m) using simulation(precision: 5%)", truth);
}

#[test]
fn the_criticality_of_a_tested_part_is_its_share_of_the_mean_unavailability() {
    let model = "component a, b { life: exponential(rate: 1e-4 /h); repair: 0; test_every: 1 year }
        component c { probability: 0.1 }
        gate top = any(c, all(a, b))";
    let both = integral(0.0, 8760.0, |time| (-1e-4 * time).exp_m1().powi(2)) / 8760.0;
    let truth = 0.9 * both / (0.1 + 0.9 * both);
    assert_solves(model, "criticality(top, a)", truth);
    assert_covers(model, "criticality(top, a) using simulation(precision: 3%)", truth);
}

#[test]
fn the_first_column_of_uncertain_importance_keeps_its_name() {
    let text = "network n { node p: [0.1, 0.2] = [0.5, 0.5] }
        component a, b { probability: n.p }
        report importance(parallel(a, b))";
    let shown = run(text).render(rel::Format::Text);
    assert_eq!(
        shown.lines().nth(1).unwrap().split_whitespace().take(3).collect::<Vec<_>>(),
        ["part", "birnbaum", "5%"]
    );
}

#[test]
fn a_rare_branch_that_lives_long_counts_in_a_mean_life() {
    let model = |first: &str, late: &str| {
        format!("process p {{ states: a, b, c; down: c; a -> {{ b: 1e-15, c: rest }} {first}; b -> c {late} }}")
    };
    let wearing = "rate 2 * time / (1 h * 1 h)";
    let (half_root_pi, slow) = (0.5 * std::f64::consts::PI.sqrt(), "rate 1e-15 /h");
    assert_solves(&model(wearing, slow), "mttf(p)", half_root_pi + 1.0);
    assert_solves(&model(wearing, "after erlang(stages: 2, rate: 2e-15 /h)"), "mttf(p)", half_root_pi + 1.0);
    let with_part = model("rate 1 /h", slow) + "\ncomponent q { life: exponential(rate: 1 /h) }";
    assert_solves(&with_part, "mttf(parallel(p, q))", 2.5);
}

#[test]
fn a_simulated_mean_allows_for_a_tail_that_no_run_met() {
    let hazard = |clock: &str| format!("if {clock} < 20 h then 1 /h else 1e-12 /h");
    let models = [
        format!("component m {{ life: from_hazard({}) }}", hazard("age")),
        format!("process m {{ states: a, b; down: b; a -> b rate {} }}", hazard("sojourn")),
        "process m { states: a, b, c, d; down: d; a -> { b: 2e-9, d: rest } rate 1 /h
           b -> c rate 1 /h; c -> { d: 2e-12, b: rest } rate 1 /h }"
            .to_owned(),
    ];
    for model in models {
        let text = format!("{model}\nreport mttf(m) using simulation");
        let results = try_run(&text, &Options::default().max_events(10_000_000)).unwrap();
        let row = &results.reports()[0].rows()[0];
        assert_eq!(results.status(), Status::LimitReached, "{model}");
        assert!(row.value().unwrap() + row.error() > 2000.0, "{model}");
    }
}

#[test]
fn a_barrier_of_many_steps_does_not_pass_for_the_long_run() {
    let two_wells = |size: u32| {
        format!(
            "process p {{ var n: 0..{size} = 0; down: n > 100
              when n < {size} -> n += 1 rate if n < 100 or n >= 200 then 1 /h else 1.5 /h
              when n > 0 -> n -= 1 rate if n <= 100 or n > 200 then 1.5 /h else 1 /h }}
            report unavailability(p) using simulation"
        )
    };
    assert_limited(&two_wells(200), "long run");
    assert_limited(&two_wells(30_000), "long run");
}

#[test]
fn a_warm_up_that_cannot_be_checked_on_every_state_is_flagged() {
    let text = "process p { var n: 0..30000 = 0; down: n > 0
          when n < 30000 -> n += 1 rate 1 /h
          when n > 0 -> n -= 1 rate 2 /h }
        report unavailability(p) using simulation(precision: 5%)";
    let results = run(text);
    assert!(results.diagnostics().to_string().contains("only some of the states"));
    assert!((results.reports()[0].rows()[0].value().unwrap() - 0.5).abs() < 0.05);
}

#[test]
fn a_sweep_does_not_put_one_kind_of_fit_under_the_headings_of_another() {
    let text = "data d { 10 h, 25 h, 31 h, 50 h: failed }
        fit plain { data: d; family: exponential }
        fit bayesian { data: d; family: exponential; rate ~ gamma(shape: 1, rate: 10 h) }
        report [plain, bayesian][i] over i = 1..2";
    assert_refused(text, "different columns");
}

/// The score of each run is nearly constant, but for the rare runs in which the hidden failure has happened.
#[test]
fn a_simulated_hazard_allows_for_a_state_that_no_run_shows() {
    let model = "
        component a { life: exponential(mean: 620000 h); repair: 0; test_every: 730 h }
        component b { life: exponential(mean: 2800 h); repair: exponential(mean: 40 h) }
        component c { life: exponential(mean: 7000 h) }
        system m = series(parallel(a, b), c)";
    let truth = figures(model, "hazard(m, 97 h)", &Options::default())[0].0;
    for seed in 0..20 {
        let (value, error) = figures(model, "hazard(m, 97 h) using simulation", &Options::default().seed(seed))[0];
        assert!((value - truth).abs() <= 2.0 * error, "seed {seed}: {value} ± {error} for {truth}");
    }
}

#[test]
fn a_simulated_reward_allows_for_a_costly_state_that_no_run_shows() {
    let model = "
        process p {
          states: first, second, costly
          first -> second rate 1 /h
          first -> costly rate 1e-5 /h
        }";
    let report = "expected(if p.costly then 1e4 else if p.second then 1.01 else 1, 1 h) using simulation";
    let total = 1.0 + 1e-5_f64;
    let truth = 1.0 - (-total).exp_m1() / total * (0.01 + 1e-5 * 9999.0);
    assert_covers(model, report, truth);
}

#[test]
fn a_scheduled_outage_at_other_times_does_not_hide_rare_failures() {
    let model = "
        component hidden { life: exponential(mean: 370000 h); repair: 0; test_every: 2190 h }
        component revealed { life: exponential(mean: 5300 h); repair: exponential(mean: 19 h) }
        component shutdown { life: 74 h; repair: 2.2 h }
        system m = series(parallel(hidden, revealed), shutdown)";
    let truth = -(-360.0_f64 / 370000.0).exp_m1() * 19.0 / 5319.0;
    assert_covers(model, "unavailability(m, 360 h) using simulation(precision: 5%)", truth);
}
