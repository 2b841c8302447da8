//! Systems in which only some modules need simulation.

use rel::{Format, Model, Options, Status};

use crate::support::{assert_agree, figures, run};

/// One crew and a fixed repair make the pair an M/D/1 queue, whose long run has a closed form. Written as a mixture, the
/// repair needs simulation.
const PLANT: &str = "
    component a, b { life: exponential(rate: 1e-3 /h); repair: mixture([0.5, rest], [50 h, 50.000000001 h]) }
    component c { life: weibull(scale: 1e4 h, shape: 2); repair: lognormal(mean: 8 h, sd: 4 h) }
    system pair = standby(a, b) { crews: 1 }
    system plant = series(pair, c)";

/// Of the pair, and of `c`.
fn unavailabilities() -> (f64, f64) {
    let no_second_failure = (-0.05_f64).exp();
    (1.0 - 1.0 / (0.05 + no_second_failure), 8.0 / (8.0 + 5e3 * std::f64::consts::PI.sqrt()))
}

#[track_caller]
fn assert_covers((value, error): (f64, f64), truth: f64, precision: f64) {
    assert!(
        (value - truth).abs() <= 2.0 * error + 1e-9 * truth && error <= precision * truth,
        "{value} ± {error} for {truth}"
    );
}

#[test]
fn a_simulated_module_is_joined_with_exact_ones() {
    let (pair, c) = unavailabilities();
    let whole = pair + c - pair * c;
    let figure = |expression| figures(PLANT, expression, &Options::default())[0];
    assert_covers(figure("unavailability(plant)"), whole, 0.01);
    assert_covers(figure("criticality(plant, c)"), (1.0 - pair) * c / whole, 0.01);
    assert_covers(figure("risk_reduction(plant, pair)"), whole / c, 0.01);
    // With `a` failed, `b` alternates alone; with `a` perfect, the pair never fails.
    assert_covers(figure("birnbaum(plant, a)"), (1.0 - c) * 50.0 / 1050.0, 0.01);
}

#[test]
fn a_table_of_importance_is_held_to_its_largest_entries() {
    let results = run(&format!("{PLANT}\nreport importance(plant)"));
    assert_eq!((results.status(), &results.reports()[0].method()[..]), (Status::Done, "bdd + simulation"));
    let ((pair, c), rows) = (unavailabilities(), results.reports()[0].rows());
    assert_covers((rows[2].value().unwrap(), rows[2].error()), 1.0 - pair, 0.01);
    let reduction = rows[0].further().last().unwrap().unwrap();
    assert!((reduction / ((pair + c - pair * c) / c) - 1.0).abs() < 0.02);
}

#[test]
fn the_modules_are_explained_and_checked_against_the_whole() {
    let text = format!("{PLANT}\nreport unavailability(plant)\nreport reliability(series(parallel(a, c), b), 1000 h)");
    let model = Model::from_text("test.rel", &text, &Options::default()).unwrap();
    assert!(model.explain().unwrap().0.contains("renewal for c; simulation for pair"));
    assert!(model.verify().unwrap().render(Format::Text).contains("2 values: 2 agree"));
}

#[test]
fn a_part_that_dominates_gets_its_risk_reduction_to_the_goal() {
    let (pair, _) = unavailabilities();
    let model = format!("{PLANT}\ncomponent weak {{ life: exponential(mean: 100 h); repair: 25 h }}");
    let found = figures(&model, "risk_reduction(series(pair, weak), weak)", &Options::default())[0];
    assert_covers(found, (pair + 0.2 - 0.2 * pair) / pair, 0.01);
}

#[test]
fn a_perfect_spare_is_repaired_when_its_switch_fails() {
    let model = "
        component a, b, x, y { life: exponential(mean: 1000 h); repair: exponential(mean: 10 h) }
        component c { life: exponential(mean: 1e6 h); repair: exponential(mean: 10 h) }
        component p { repair: exponential(mean: 10 h) }
        system pair = series(standby(a, b, switch: 0.99), c)
        system trains = standby(series(a, x), series(b, y), switch: 0.99)";
    // Sooner or later the perfect spare starts, and then it runs for ever.
    assert_agree(model, "risk_reduction(pair, b)", "unavailability(pair) / unavailability(c)");
    let improved = "unavailability(standby(series(a, x), series(p, y), switch: 0.99))";
    assert_agree(model, "risk_reduction(trains, b)", &format!("unavailability(trains) / {improved}"));
}

#[test]
fn parts_that_could_trade_places_have_the_importance_of_each_alone() {
    for (system, time) in [
        ("series(standby(a, b, switch: 0.9), parallel(c, d))", ""),
        ("series(standby(a, b, switch: 0.9), parallel(c, d))", ", 300 h"),
        ("series(standby(a, b, c), d)", ""),
        ("parallel(series(a, b), series(c, d)) { crews: 1 }", ""),
    ] {
        let model = format!(
            "component a, b, c, d {{ life: exponential(mean: 500 h); repair: exponential(mean: 40 h) }}
             system m = {system}"
        );
        let results = run(&format!("{model}\nreport importance(m{time})"));
        for (row, part) in results.reports()[0].rows().iter().zip(["a", "b", "c", "d"]) {
            let alone = figures(&model, &format!("criticality(m, {part}{time}) using bdd"), &Options::default())[0].0;
            assert!((row.further().next().unwrap().unwrap() / alone - 1.0).abs() < 1e-6, "{part} in {system}");
        }
    }
}

/// Without a queue the pairs are independent, and only the means of their laws matter.
#[test]
fn ample_crews_leave_the_parts_independent() {
    let plant = |crews: usize| {
        format!(
            "for i in 1..40 {{ component a[i], b[i] {{ life: gamma(shape: 2, rate: 1e-3 /h); repair: 10 h }} }}
             system plant = series(parallel(a[i], b[i]) for i in 1..40) {{ crews: {crews} }}
             report unavailability(plant)"
        )
    };
    let truth = 1.0 - (1.0 - (10.0_f64 / 2010.0).powi(2)).powi(40);
    let (ample, scarce) = (run(&plant(8)), run(&plant(1)));
    let [report, queued] = [&ample, &scarce].map(|results| &results.reports()[0]);
    assert_eq!((ample.status(), &report.method()[..]), (Status::Done, "bdd with ample crews"));
    assert_covers((report.rows()[0].value().unwrap(), report.rows()[0].error()), truth, 1e-3);
    assert!(queued.method() == "simulation" && queued.rows()[0].value().unwrap() > 1.5 * truth);
    let text = plant(8).replace("report unavailability(plant)", "");
    assert_covers(figures(&text, "unavailability(plant) using simulation", &Options::default())[0], truth, 0.01);
}

/// A series of distinct standby pairs, each an M/D/1 queue as in [`PLANT`], and the rate of failure of each pair's parts.
fn long_series(pairs: u32, repair: &str) -> (String, Vec<f64>) {
    let model = format!(
        "for i in 1..{pairs} {{
           component a[i], b[i] {{ life: exponential(rate: i * 1e-6 /h); repair: {repair} }}
           system pair[i] = standby(a[i], b[i]) {{ crews: 1 }}
         }}
         system plant = series(pair[i] for i in 1..{pairs})"
    );
    (model, (1..=pairs).map(|pair| f64::from(pair) * 1e-6).collect())
}

const NEARLY_FIXED: &str = "mixture([0.5, rest], [50 h, 50.000000001 h])";

/// A bias of each module's few runs would add up, while their errors average out.
#[test]
fn many_simulated_modules_add_up_without_bias() {
    let (model, rates) = long_series(100, NEARLY_FIXED);
    let truth = 1.0 - rates.iter().map(|rate| 1.0 / (50.0 * rate + (-50.0 * rate).exp())).product::<f64>();
    let results = (1..=6).map(|seed| figures(&model, "unavailability(plant)", &Options::default().seed(seed))[0]);
    let total: f64 = results.inspect(|&found| assert_covers(found, truth, 0.0102)).map(|(value, _)| value).sum();
    assert!((total / 6.0 / truth - 1.0).abs() < 0.007, "{} for {truth}", total / 6.0);
}

/// The start, at which nothing is down, lowers the mean by the share of the mission that a repair or two take.
#[test]
fn the_mean_of_a_long_series_comes_from_the_means_of_its_stages() {
    let (model, rates) = long_series(40, NEARLY_FIXED);
    let long_run = 1.0 - rates.iter().map(|rate| 1.0 / (50.0 * rate + (-50.0 * rate).exp())).product::<f64>();
    let results =
        run(&format!("{model}\nreport mean_unavailability(plant, 2e5 h)\nreport mean_availability(plant, 2e5 h)"));
    let [down, up] = [0, 1].map(|report| &results.reports()[report].rows()[0]);
    assert_eq!((results.status(), &results.reports()[0].method()[..]), (Status::Done, "bdd + simulation"));
    assert_covers((down.value().unwrap(), down.error()), long_run, 0.0102);
    assert_covers((1.0 - up.value().unwrap(), up.error()), long_run, 0.0102);
}

/// The stages' curves are correlated over time, which matters once the series is often down.
#[test]
fn the_mean_of_a_series_that_is_often_down_is_simulated_as_a_whole() {
    let (model, _) = long_series(40, "mixture([0.5, rest], [3000 h, 7000 h])");
    let results = run(&format!("{model}\nreport mean_unavailability(plant, 2e5 h)"));
    assert_eq!((results.status(), &results.reports()[0].method()[..]), (Status::Done, "simulation"));
}

#[test]
fn the_tested_stages_of_a_series_that_is_seldom_down_are_solved_apart() {
    let model = "component a, b { life: weibull(scale: 20000 h, shape: 0.9); repair: 8 h; test_every: 730 h }
        component c { life: exponential(mean: 2e6 h); repair: 0; test_every: 1460 h }
        system s = series(standby(a, b), c)";
    assert_eq!(run(&format!("{model}\nreport unavailability(s)")).reports()[0].method(), "bdd + simulation");
    assert_agree(model, "unavailability(s)", "unavailability(s) using simulation");
}

/// With `using`, the last part itself is forced, and not the first in its place.
#[test]
fn alike_parts_that_take_turns_for_a_crew_have_the_same_effect_when_forced() {
    let model = "component a, b, c { life: weibull(scale: 2000 h, shape: 2); repair: 50 h; test_every: 200 h }
        system s = at_least(2, a, b, c) { crews: 1 }";
    for measure in ["birnbaum(s, c)", "criticality(s, c)"] {
        assert_agree(model, measure, &format!("{measure} using simulation"));
    }
}

/// The other part then has the crew to itself.
#[test]
fn a_perfect_part_of_a_cold_pair_takes_over_for_good() {
    let model = "component a, b { life: weibull(scale: 300 h, shape: 2); repair: 50 h }
        component c { life: exponential(mean: 990 h); repair: 10 h }
        system s = series(standby(a, b, switch: 0.9), c) { crews: 1 }";
    let text = format!("{model}\nreport unavailability(s) / risk_reduction(s, b)");
    let results = run(&text);
    let row = &results.reports()[0].rows()[0];
    assert!((row.value().unwrap() - 0.01).abs() <= row.error() && row.error() < 3e-4, "{:?}", row.value());
}
