//! The long run of dependent parts in which one clock with memory runs at a time.

use rel::{Format, Model, Options};

use crate::support::{assert_solves, integral, run};

/// A cold pair with one crew is an M/G/1 queue with room for two. `overlap` is the chance of a failure during a repair.
fn pair_unavailability(load: f64, overlap: f64) -> f64 {
    (load - overlap) / (1.0 + load - overlap)
}

fn pair(repair: &str) -> String {
    format!(
        "component a, b {{ life: exponential(rate: 1e-3 /h); repair: {repair} }}
        system pair = standby(a, b) {{ crews: 1 }}"
    )
}

#[test]
fn a_standby_pair_with_one_crew_is_a_finite_queue() {
    let density = |z: f64| (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt();
    let of_lognormal = integral(-9.0, 9.0, |z| density(z) * -(-0.05 * (0.8 * z).exp()).exp_m1());
    for (repair, mean, overlap) in [
        ("50 h", 50.0, -(-0.05_f64).exp_m1()),
        ("gamma(shape: 2.5, rate: 0.05 /h)", 50.0, -(-2.5 * 0.02_f64.ln_1p()).exp_m1()),
        ("lognormal(median: 50 h, sigma: 0.8)", 50.0 * 0.32_f64.exp(), of_lognormal),
    ] {
        let (model, load) = (pair(repair), 1e-3 * mean);
        assert_solves(&model, "unavailability(pair)", pair_unavailability(load, overlap));
        // Each repair during which the other part fails ends one outage.
        assert_solves(&model, "mdt(pair)", (load - overlap) / 1e-3 / overlap);
        assert_eq!(run(&format!("{model}\nreport unavailability(pair)")).reports()[0].method(), "renewal");
    }
}

/// With one crew and alike parts this is the machine repair model, whose idle share is Takács's formula.
#[test]
fn three_machines_with_one_crew_follow_the_formula_of_takacs() {
    let model = "component a, b, c { life: exponential(rate: 0.01 /h); repair: 20 h }
        system all = series(a, b, c) { crews: 1 }";
    let [first, second] = [0.2_f64, 0.4].map(f64::exp_m1);
    assert_solves(model, "availability(all)", 1.0 / (1.0 + 0.6 * (1.0 + 2.0 * first + first * second)));
}

#[test]
fn simulation_confirms_wearing_lives_shocks_and_a_switch_that_fails() {
    let text = "
        component a, b { life: weibull(scale: 100 h, shape: 2); repair: exponential(mean: 30 h) }
        component c, d { life: exponential(mean: 100 h); repair: weibull(scale: 20 h, shape: 0.8) }
        component e { life: exponential(mean: 300 h); repair: exponential(mean: 10 h) }
        common_cause shocks { members: c, d; rate: 2e-3 /h }
        system wearing = standby(a, b, switch: 90%)
        system queue = at_least(2, c, d, e) { crews: 1 }
        report unavailability(wearing)
        report mut(queue)
        report unavailability(series(wearing, queue))";
    let model = Model::from_text("test.rel", text, &Options::default()).unwrap();
    assert!(model.explain().unwrap().0.contains("regenerations"));
    assert!(model.verify().unwrap().render(Format::Text).contains("3 values: 3 agree"));
}

#[test]
fn a_repair_that_takes_no_time_has_no_share_of_the_long_run() {
    let model = "component a { life: exponential(rate: 0.01 /h); repair: 0 }
        component b { life: exponential(rate: 0.02 /h); repair: exponential(rate: 0.1 /h) }
        system s = series(a, b) { crews: 1 }";
    // While `b` is down, `a` may wait behind it, but is up again at the same instant.
    assert_solves(model, "unavailability(s)", 1.0 / 6.0);
    assert_solves(model, "rocof(s)", 0.03 * 5.0 / 6.0);
}

/// Alike exponential spares with repairs of their own are Erlang's loss system, whatever the repair is.
#[test]
fn the_long_run_of_alike_spares_depends_only_on_the_mean_repair() {
    for repair in ["50 h", "lognormal(mean: 50 h, sd: 80 h)", "uniform(min: 20 h, max: 80 h)"] {
        let model = format!("component a, b, c {{ life: exponential(rate: 4e-3 /h); repair: {repair} }}");
        assert_solves(&model, "unavailability(standby(a, b))", 0.02 / (1.0 + 0.2 + 0.02));
        assert_solves(&model, "mdt(standby(a, b))", 50.0 / 2.0);
        // Two run, until only one is left.
        let shares = [1.0, 0.4, 0.4 * 0.4 / 2.0, 0.4 * 0.4 * 0.2 / 6.0];
        let down = (shares[2] + shares[3]) / shares.iter().sum::<f64>();
        assert_solves(&model, "unavailability(standby(a, b, c, need: 2))", down);
    }
}

/// The machine repair model with an exponential repair has the same long run for any lives.
#[test]
fn wearing_parts_behind_one_exponential_crew_depend_only_on_their_mean_lives() {
    let model = "component a { life: gamma(shape: 3, rate: 0.03 /h); repair: exponential(mean: 20 h) }
        component b { life: lognormal(mean: 200 h, sd: 50 h); repair: exponential(mean: 20 h) }
        system both = parallel(a, b) { crews: 1 }";
    let queued = 2.0 * 0.2 * 0.1;
    assert_solves(model, "unavailability(both)", queued / (1.0 + 0.2 + 0.1 + queued));
    let text = format!("{model}\nreport unavailability(both)");
    let explained = Model::from_text("test.rel", &text, &Options::default()).unwrap().explain().unwrap().0;
    assert!(explained.contains("only on the means"), "{explained}");
}

#[test]
fn a_module_without_local_balance_is_not_solved_by_its_means() {
    let parts = "component a, b { life: exponential(rate: 4e-3 /h); repair: 50 h }
        component c { life: exponential(rate: 4.001e-3 /h); repair: 50 h }
        component v, w { life: weibull(scale: 250 h, shape: 2); repair: 50 h }
        component x { life: weibull(scale: 250 h, shape: 2); repair: exponential(mean: 20 h) }
        component y { life: weibull(scale: 250 h, shape: 2); repair: exponential(mean: 21 h) }";
    let systems = ["standby(a, c)", "standby(a, b, switch: 0.999)", "standby(v, w)", "parallel(x, y) { crews: 1 }"];
    for system in systems {
        let results = run(&format!("{parts}\nsystem s = {system}\nreport unavailability(s)"));
        assert!(["simulation", "supplementary variables"].contains(&&results.reports()[0].method()[..]), "{system}");
    }
}

#[test]
fn simulation_confirms_the_modules_that_are_solved_by_their_means() {
    let text = "
        component a, b, c { life: exponential(mean: 100 h); repair: lognormal(mean: 30 h, sd: 40 h) }
        component d, e { life: exponential(mean: 100 h); repair: 40 h; dormant: 0.3 }
        component x { life: weibull(scale: 100 h, shape: 3); repair: exponential(mean: 30 h) }
        component y, z { life: weibull(scale: 200 h, shape: 0.7); repair: exponential(mean: 30 h) }
        system queue = at_least(2, x, y, z) { crews: 1 }
        report unavailability(standby(a, b, c, need: 2))
        report mut(standby(d, e))
        report mtbf(queue)";
    let model = Model::from_text("test.rel", text, &Options::default()).unwrap();
    assert_eq!(model.explain().unwrap().0.matches("local balance").count(), 3);
    assert!(model.verify().unwrap().render(Format::Text).contains("3 values: 3 agree"));
}
