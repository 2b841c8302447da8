//! Systems in which only some modules need simulation.

use rel::{Format, Model, Options, Status};

use crate::support::{figures, run};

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
