//! The simulator against closed forms, and the honesty of its intervals.

use rel::{Format, Model, Options, Status};
use serde_json::Value;

use crate::support::{UNIT, assert_refused, assert_solves, figures, integral, run, try_run};

const PAIR: &str = "
    component a, b { life: exponential(rate: 0.01 /h); repair: 20 h }
    system pair = parallel(a, b) { crews: 1 }";

/// Within 2.5 half-widths, which is five standard errors, and to the default precision.
#[track_caller]
fn assert_simulates(model: &str, expression: &str, truth: f64) {
    let [(value, error)] = figures(model, expression, &Options::default())[..] else {
        panic!("{expression} has several rows")
    };
    assert!((value - truth).abs() <= 2.5 * error, "{expression} is {value:e} ± {error:e}, but should be {truth:e}");
    assert!(error > 0.0 && error <= 0.0105 * truth.abs(), "{expression} is {value:e} ± {error:e}");
}

fn json(text: &str, options: &Options) -> Value {
    serde_json::from_str(&try_run(text, options).unwrap().render(Format::Json)).unwrap()
}

/// Of a pair with one crew, where `idle` is the chance that the other unit outlasts a repair.
fn pair_unavailability(rate: f64, repair: f64, idle: f64) -> f64 {
    (repair - (1.0 - idle) / rate) / (repair + idle / (2.0 * rate))
}

#[test]
fn a_clock_keeps_running_through_other_events() {
    let truth = pair_unavailability(0.01, 20.0, (-0.2_f64).exp());
    let pool = "process pool {
        var failed: 0..2 = 0
        when failed < 2 -> failed += 1 rate (2 - failed) * 0.01 /h
        when failed > 0 -> failed -= 1 after 20 h
        down: failed == 2
    }";
    assert_simulates(pool, "unavailability(pool)", truth);
    assert_simulates(PAIR, "unavailability(pair) using simulation", truth);
    assert_solves(PAIR, "unavailability(pair)", truth);
    // An outage is what is left of a repair after the second failure.
    assert_simulates(
        PAIR,
        "maintainability(pair, 5 h)",
        ((-0.15_f64).exp() - (-0.2_f64).exp()) / (1.0 - (-0.2_f64).exp()),
    );
    assert_simulates(PAIR, "risk_achievement(pair, a) using simulation", 20.0 / 120.0 / truth);
    let shown = run(&format!("{PAIR}\nreport unavailability(pair, 50 h)\nreport mttf(pair)")).render(Format::Text);
    assert!(shown.contains("[simulation, no exact method fits, ") && shown.contains("[renewal]"), "{shown}");
}

#[test]
fn imperfect_repair_follows_its_virtual_age() {
    let part = |renewal: &str| {
        format!("component part {{ life: weibull(scale: 100 h, shape: 2); repair: 0; age: 50 h; renewal: {renewal} }}")
    };
    for minimal in ["kijima1(1)", "kijima2(1)"] {
        assert_simulates(&part(minimal), "failures(part, 250 h)", 3.0 * 3.0 - 0.5 * 0.5);
        assert_simulates(&part(minimal), "rocof(part, 250 h)", 2.0 * 300.0 / 1e4);
    }
    // With a fixed life of 100 h, the runs are 100, 50, 25, … under the first rule, and 100, 50, 50, … under the second.
    let fated = |renewal: &str| format!("component part {{ life: 100 h; repair: 1 h; renewal: {renewal} }}");
    assert_eq!(figures(&fated("kijima1(0.5)"), "failures(part, 192 h)", &Options::default())[0].0, 4.0);
    assert_eq!(figures(&fated("kijima2(0.5)"), "failures(part, 252 h)", &Options::default())[0].0, 3.0);
    assert_refused(&format!("{}\nreport availability(part)", part("kijima1(0.5)")), "no long run");
}

#[test]
fn replacement_and_tolerance() {
    let belt = "component belt { life: weibull(scale: 100 h, shape: 3); repair: 10 h; replace_at: 60 h }";
    let (survival, worn) = (|age: f64| (-(age / 100.0).powi(3)).exp(), 1.0 - (-0.216_f64).exp());
    let mean = integral(0.0, 60.0, survival) / worn;
    assert_simulates(belt, "mttf(belt)", mean);
    assert_simulates(belt, "unavailability(belt)", 10.0 / (mean + 10.0));
    assert_simulates(belt, "reliability(belt, 150 h)", survival(60.0).powi(2) * survival(30.0));

    let store = "component chiller { life: exponential(rate: 0.01 /h); repair: exponential(rate: 0.1 /h) }
        system store = series(chiller) { tolerates: 8 h }";
    assert_simulates(store, "unavailability(store)", (-0.8_f64).exp() / 11.0);
    assert_simulates(store, "mdt(store)", 10.0);
    // What fails at 108 h broke at 100 h, and has not been repaired since.
    let rate = 0.01 * (10.0 + (-11.0_f64).exp()) / 11.0 * (-0.8_f64).exp();
    let [(value, error)] =
        figures(store, "rocof(store, 108 h) using simulation(precision: 5%)", &Options::default())[..]
    else {
        panic!()
    };
    assert!((value - rate).abs() <= 2.5 * error, "{value} ± {error}");
    assert_eq!(figures(store, "unreliability(store, t) over t = [0 h, 7.9 h]", &Options::default()), [(0.0, 0.0); 2]);
}

#[test]
fn a_rate_of_failing_keeps_its_corners() {
    let tested = "component a { life: exponential(rate: 0.01 /h); repair: 0; test_every: 24 h }\nsystem s = series(a) { tolerates: 4 h }";
    assert_simulates(tested, "rocof(s, 2410 h)", 0.01 * (-0.06_f64).exp());
    assert_eq!(figures(tested, "rocof(s, 2402 h) using simulation(runs: 1000)", &Options::default())[0].0, 0.0);
    let phased = "process p { states: a, b, c, d, safe; down: d; a -> b rate 1e-3 /h; b -> c after 7 h; c -> d after 3 h; a, b, c -> safe at 1000 h }";
    assert_simulates(phased, "hazard(p, 990 h) using simulation", 1e-3);
}

#[test]
fn a_mean_time_far_beyond_the_lives_comes_from_the_settled_hazard() {
    // Each of two is down for a share r / m of the time, and the other then fails at the rate 1 / m.
    let pair = "component a, b { life: weibull(scale: 1e4 h, shape: 2); repair: 1 h }";
    let life = 5e3 * std::f64::consts::PI.sqrt();
    assert_simulates(pair, "mttf(parallel(a, b))", (life + 1.0).powi(2) / 2.0);
    let branch = "process p { states: a, b, d; down: d; a -> { b: 1e-7, d: rest } after 9 h; b -> d rate 1e-9 /h }";
    let results =
        try_run(&format!("{branch}\nreport mttf(p) using simulation"), &Options::default().max_events(1_000_000))
            .unwrap();
    assert!(results.status() == Status::LimitReached && results.reports()[0].rows()[0].error() > 100.0);
}

#[test]
fn parts_that_stand_still_do_not_age() {
    let model = "component a, b { life: weibull(scale: 100 h, shape: 2); repair: uniform(min: 10 h, max: 30 h) }
        system line = series(a, b) { ageing: system_up }";
    let lost = 2.0 * 20.0 / (50.0 * std::f64::consts::PI.sqrt());
    assert_simulates(model, "unavailability(line)", lost / (1.0 + lost));
    let spare = "component a { life: exponential(mean: 30 h) }
        process p { states: new, worn, dead; down: dead; new -> worn after 20 h; worn -> dead rate 0.1 /h }";
    assert_simulates(spare, "mttf(standby(a, p))", 60.0);
    assert_simulates(spare, "mttf(standby(a, p, switch: 0.5))", 45.0);
}

#[test]
fn what_goes_round_at_fixed_times_has_a_long_run() {
    let parts = "component a { life: 90 h; repair: 10 h }\ncomponent b { life: 75 h; repair: 25 h }";
    assert_simulates(parts, "unavailability(parallel(a, b))", 0.1);
    let shifts = "process p { states: up, out; down: out; up -> out rate if mod(time, 1 day) < 8 h then 3e-3 /h else 0; out -> up after 1 min }";
    assert_simulates(shifts, "rocof(p)", 1e-3 / (1.0 + 1e-3 / 60.0));
    assert_refused(
        "process p { states: a, b; down: b; a -> b rate time * 1e-3 /h^2; b -> a rate 1 /h }\nreport mut(p)",
        "never stops changing",
    );
}

#[test]
fn a_slow_way_out_is_part_of_the_long_run() {
    let model = "process p {
        states: up, out, lost; down: out, lost
        up -> out rate 0.1 /h; out -> up rate 1 /h; out -> lost rate 1e-3 /h; lost -> up rate 1e-4 /h
    }";
    let shares = [10.01, 1.0, 10.0];
    let [(value, error)] = figures(model, "availability(p) using simulation(runs: 50)", &Options::default())[..] else {
        panic!()
    };
    assert!((value - shares[0] / shares.iter().sum::<f64>()).abs() <= 2.0 * error && error < 0.1, "{value} ± {error}");
    let endless = model.replace("1e-3", "1e-13").replace("1e-4", "1e-14");
    let results = try_run(
        &format!("{endless}\nreport availability(p) using simulation"),
        &Options::default().max_events(1_000_000),
    )
    .unwrap();
    assert_eq!((results.status(), results.reports()[0].rows()[0].value()), (Status::LimitReached, None));
}

#[test]
fn a_rare_long_outage_is_not_overlooked() {
    let model = "component busy { life: exponential(mean: 99 h); repair: 1 h }
        component valve { probability: 5e-4 }
        component pipe { life: exponential(rate: 1e-7 /h) }";
    for (report, truth) in [
        ("unavailability(series(busy, valve))", 1.0 - 0.99 * 0.9995),
        ("mean_unavailability(series(busy, pipe), 10000 h)", 1.0 - 0.99 * (1.0 - (-1e-3_f64).exp()) / 1e-3),
    ] {
        for seed in 0..4 {
            let results = try_run(
                &format!("{model}\nreport {report} using simulation"),
                &Options::default().seed(seed).max_events(20_000_000),
            )
            .unwrap();
            let row = &results.reports()[0].rows()[0];
            assert!(
                (row.value().unwrap() - truth).abs() <= 2.0 * row.error() && row.error() < 0.1 * truth,
                "{report}: {row:?}"
            );
        }
    }
}

#[test]
fn a_mean_time_may_be_infinite() {
    let mean = |model: &str| run(&format!("{model}\nreport mttf(m) using simulation")).reports()[0].rows()[0].value();
    let lasting = "component a { life: 5 h; repair: exponential(mean: 1 h) }\ncomponent b { probability: 0.999999 }\nsystem m = parallel(a, b)";
    assert_eq!(mean(lasting), Some(f64::INFINITY));
    let haven = |rate: f64| {
        format!(
            "process m {{ states: a, b, c, d; down: d; a -> d rate 1 /h; a -> b rate {rate} /h; b -> c after 1 h; c -> b after 1 h }}"
        )
    };
    assert_eq!(mean(&haven(0.1)), Some(f64::INFINITY));
    assert_eq!(mean(&haven(1e-9)), None);
}

#[test]
fn about_95_of_100_intervals_cover_the_truth() {
    let unavailability = |time: f64| (1.0 - (-0.11 * time).exp()) / 11.0;
    let cases = [
        ("unavailability(unit, 10 h) using simulation(precision: 10%)", unavailability(10.0)),
        ("unreliability(unit, 1 h) using simulation(runs: 1000)", 1.0 - (-0.01_f64).exp()),
        ("mean_unavailability(unit, 30 h) using simulation(runs: 500)", integral(0.0, 30.0, unavailability) / 30.0),
        ("mttf(unit) using simulation(runs: 100)", 100.0),
        ("unavailability(unit) using simulation(runs: 400)", 1.0 / 11.0),
        ("mdt(pair) using simulation(runs: 200)", 20.0 / (1.0 - (-0.2_f64).exp()) - 100.0),
    ];
    let text = cases.iter().fold(format!("{UNIT}{PAIR}"), |text, (report, _)| format!("{text}\nreport {report}"));
    let mut covered = [0; 6];
    for seed in 0..400 {
        let results =
            try_run(&text.replace("report mttf", "report life = mttf"), &Options::default().seed(seed).threads(1))
                .unwrap();
        for (count, (report, (_, truth))) in covered.iter_mut().zip(results.reports().iter().zip(cases)) {
            *count += usize::from((report.rows()[0].value().unwrap() - truth).abs() <= report.rows()[0].error());
        }
    }
    // Three standard deviations below 95%. The longer side of a skewed interval is given, so some cover more.
    assert!(covered.iter().all(|count| (367..=398).contains(count)), "{covered:?}");
}

#[test]
fn rare_failures_are_brought_about() {
    // With one crew and a fixed repair time r, a cycle fails if both others do within r: nearly (λr)².
    let triple = "component a, b, c { life: exponential(rate: 1e-5 /h); repair: 10 h }\nsystem triple = parallel(a, b, c) { crews: 1 }";
    assert_simulates(triple, "unreliability(triple, 4000 h) using simulation", 3e-5 * 1e-8 * (4000.0 - 20.0 / 3.0));
    assert_simulates(triple, "mttf(triple) using simulation", 1.0 / 3e-13);
    assert_simulates(triple, "unavailability(triple) using simulation", 3e-13 * 10.0 / 3.0);

    let pair =
        "component a, b { life: exponential(rate: 1e-6 /h); repair: lognormal(mean: 5 h, sd: 8 h); dormant: 0.5 }";
    let cases =
        ["parallel(a, b)", "standby(a, b, switch: 0.999999)"].map(|system| format!("unreliability({system}, 100 h)"));
    let process = "process p { states: a, b, c; down: c; a -> { b: 0.9999999, c: rest } rate 1e-5 /h; b -> a after lognormal(mean: 5 h, sd: 3 h); b -> c rate 1e-7 /h }";
    let tail = "process p { states: a, b, c; down: c; a -> b rate 1e-3 /h; b -> a rate 1 /h; b -> c after 18 h }";
    for (model, report) in
        [(pair, &*cases[0]), (pair, &cases[1]), (process, "unreliability(p, 100 h)"), (tail, "unreliability(p, 100 h)")]
    {
        let exact = figures(model, report, &Options::default().tolerance(1e-4))[0].0;
        let row = &json(&format!("{model}\nreport {report} using simulation(precision: 5%)"), &Options::default())["reports"]
            [0]["rows"][0];
        let [value, error] = ["value", "error"].map(|field| row[field].as_f64().unwrap());
        assert!(
            exact < 2e-9 && row["weighted"] == true && error <= 0.05 * value && (value - exact).abs() <= 2.5 * error,
            "{report} should be {exact}: {row}"
        );
    }
}

#[test]
fn what_is_never_seen_gets_a_bound_and_a_reason() {
    let gate = "component a, b { life: exponential(rate: 1e-9 /h); repair: 1 h }\ngate g = xor(a, b)";
    let results = try_run(
        &format!("{gate}\nreport unreliability(g, 1 h) using simulation"),
        &Options::default().max_events(1_000_000),
    )
    .unwrap();
    let row = &results.reports()[0].rows()[0];
    assert_eq!((results.status(), row.value()), (Status::LimitReached, Some(0.0)));
    assert!((2e-9..1e-3).contains(&row.error()));
    assert!(results.diagnostics().to_string().contains("rare failures cannot be favoured here, since a repair"));
    assert_eq!(
        figures(gate, "unreliability(g, 1 h) using simulation(runs: 1000)", &Options::default()),
        [(0.0, 3.69e-3)]
    );
}

#[test]
fn a_loop_that_takes_no_time_is_an_error() {
    let process = "process p { states: a, b, c; down: c; a -> b rate 1 /h; b -> c after 0 h; c -> b after 0 h }";
    assert_refused(&format!("{process}\nreport availability(p, 9 h) using simulation"), "take no time");
    assert_refused(
        "component c { life: 0; repair: 0; replace_at: 1 h }\nreport failures(c, 1 h) using simulation",
        "take no time",
    );
}

#[test]
fn threads_change_no_byte() {
    let text = format!(
        "{PAIR}\nreport unavailability(pair, t) over t = 0 h .. 90 h step 30 h using simulation
        report study(pair, mission: 72 h, repair: 8 h)"
    );
    let [one, three] = [1, 3].map(|threads| json(&text, &Options::default().threads(threads)));
    assert_eq!(one, three);
    let runs: Vec<&Value> = one["reports"][0]["rows"].as_array().unwrap().iter().map(|row| &row["runs"]).collect();
    assert!(runs.iter().all(|&count| count == runs[0]), "{runs:?}");
}

#[test]
fn precision_holds_for_what_is_computed_from_simulations() {
    let truth = pair_unavailability(0.01, 20.0, (-0.2_f64).exp());
    assert_simulates(PAIR, "unavailability(pair) - 0.02", truth - 0.02);
    let outer = format!("{PAIR}\nprocess p {{ states: a, b; down: b; a -> b rate unavailability(pair) / 1 h }}");
    assert_simulates(&outer, "mttf(p)", 1.0 / truth);
    // A minimal repair fails (t / scale)² times, and the mean of 1 / scale² is 1 / (100 h × 200 h).
    let uncertain = "param scale ~ uniform(min: 100 h, max: 200 h)
        component part { life: weibull(scale: scale, shape: 2); repair: 0; renewal: kijima1(1) }";
    assert_simulates(uncertain, "failures(part, 300 h)", 4.5);
    assert_simulates(uncertain, "percentile(failures(part, 300 h), 10%)", (300.0_f64 / 190.0).powi(2));
    assert_refused(
        &format!("{PAIR}\nprocess p {{ states: a, b; down: b; a -> b rate rocof(pair, time) }}\nreport mttf(p)"),
        "needs an exact method",
    );
}

#[test]
fn a_network_can_be_sampled() {
    let network = "network n { node ill = chance(0.1); node test = chance(if ill then 0.9 else 0.2) }";
    assert_simulates(network, "probability(n.ill) given n.test using simulation", 0.09 / 0.27);
    // No run meets the illness, but the test leaves room for it.
    let rare = "network n { node ill = chance(1e-9); node test = chance(if ill then 1 else 1e-9) }";
    let [(value, error)] =
        figures(rare, "probability(n.ill) given n.test using simulation(runs: 1000)", &Options::default())[..]
    else {
        panic!()
    };
    assert!((value - 0.5).abs() <= error);
}

#[test]
fn a_study_reports_up_times_outages_and_their_causes() {
    let text = "component a { life: exponential(rate: 0.01 /h); repair: exponential(rate: 0.1 /h) }
        component b { life: exponential(rate: 0.03 /h); repair: exponential(rate: 0.6 /h) }
        system line = series(a, b) { ageing: system_up }
        report study(line, mission: 20 h, repair: 5 h, confidence: 90%)";
    let report = &json(text, &Options::default())["reports"][0];
    let check = |row: &Value, field: &str, truth: f64| {
        let error = row["errors"][field].as_f64().or(row["error"].as_f64()).unwrap();
        assert!((row[field].as_f64().unwrap() - truth).abs() <= 2.5 * error, "{field} should be {truth}: {row}");
    };
    let figure = |name: &str| report["rows"].as_array().unwrap().iter().find(|row| row["quantity"] == name).unwrap();
    let repaired = |time: f64| 1.0 - 0.25 * (-0.1 * time).exp() - 0.75 * (-0.6 * time).exp();
    for (name, truth) in [
        ("mut", 25.0),
        ("mdt", 3.75),
        ("availability", 1.0 / 1.15),
        ("reliability", (-0.8_f64).exp()),
        ("maintainability", repaired(5.0)),
    ] {
        check(figure(name), "value", truth);
    }
    let [value, error, lower] = ["value", "error", "lower"].map(|field| figure("mut")[field].as_f64().unwrap());
    assert!(
        ((value - lower) / error - 1.2816 / 1.96).abs() < 1e-3
            && figure("mdt")["upper"].as_f64() > figure("mdt")["value"].as_f64()
    );
    let rows = |table: &str| report["tables"][table].as_array().unwrap();
    rows("reliability").iter().for_each(|row| check(row, "observed", (-0.04 * row["time"].as_f64().unwrap()).exp()));
    rows("maintainability").iter().for_each(|row| check(row, "observed", repaired(row["time"].as_f64().unwrap())));
    rows("failure_rate").iter().for_each(|row| check(row, "observed", 0.04));
    assert_eq!(rows("causes")[0]["part"], "a");
    check(&rows("causes")[0], "downtime_share", 2.0 / 3.0);
    check(&rows("causes")[0], "failure_share", 0.25);
    assert_refused("component a { life: 5 h }\nreport study(a, mission: 1 h, repair: 1 h)", "failing and recovering");
}

#[test]
fn verify_counts_the_values_that_a_second_method_confirms() {
    let verify = |text: &str| Model::from_text("test.rel", text, &Options::default()).unwrap().verify().unwrap();
    let sound = verify(&format!("{UNIT}{PAIR}\nreport mttf(unit)\nreport unavailability(pair)\nreport 1 + 1"));
    assert_eq!(sound.status(), Status::Done);
    assert!(
        sound.render(Format::Text).contains("3 values: 2 agree, 1 with no second method"),
        "{}",
        sound.render(Format::Text)
    );
    // The mean comes from a delay so long and so rare that no run meets it, and the simulation says so by its error.
    let blind = verify("report mttf(from_hazard(if age < 20 h then 1 /h else 1e-12 /h))");
    assert_eq!(blind.status(), Status::Done);
    assert!(blind.render(Format::Text).contains("1 value: 1 agree"));
}

/// About one run in 500 fails early. If the only such run fails late, the sample varies far less than the model.
#[test]
fn a_nearly_fixed_life_allows_for_early_failures_that_no_run_shows() {
    let model = "component a { life: 250 h }\ncomponent b { life: exponential(rate: 8e-6 /h) }";
    let truth = -(-2e-3_f64).exp_m1() / 8e-6;
    for seed in 0..100 {
        let (value, error) = figures(model, "mttf(series(a, b)) using simulation", &Options::default().seed(seed))[0];
        assert!((value - truth).abs() <= 2.0 * error, "seed {seed}: {value} ± {error} for {truth}");
    }
}

/// The branches of a run are not independent, and the pilots steer them, so this checks that the intervals still hold.
#[test]
fn about_95_of_100_weighted_intervals_cover_the_truth() {
    let model = "
        component a, b, c { life: exponential(mean: 2e4 h); repair: exponential(mean: 20 h) }
        component d, e { life: exponential(mean: 1e5 h); repair: exponential(mean: 5 h) }
        system m = series(at_least(1, a, b, c), standby(d, e, switch: 0.9999))";
    for measure in ["unavailability(m)", "failures(m, 10 years)", "mttf(m)"] {
        let truth = figures(model, measure, &Options::default())[0].0;
        let covers = |&seed: &u64| {
            let report = format!("{measure} using simulation(precision: 5%)");
            let (value, error) = figures(model, &report, &Options::default().seed(seed))[0];
            assert!((value - truth).abs() <= 2.5 * error, "{measure}, seed {seed}: {value} ± {error} for {truth}");
            (value - truth).abs() <= error
        };
        let covered = (0..60).filter(covers).count();
        assert!(covered >= 52, "{measure}: {covered} of 60");
    }
}
