//! Optimisation and sensitivity, against answers from calculus.

use std::f64::consts::PI;

use rel::{Format, Options, Status};

use crate::support::*;

const PARAMETERS: &str = "param x = 1\nparam y = 1\nparam z = 1";

/// Each row holds its truth within its error, and that is small.
#[track_caller]
fn assert_rows(model: &str, expression: &str, truths: &[f64], tolerance: f64) {
    let rows = figures(model, expression, &Options::default());
    assert_eq!(rows.len(), truths.len());
    for ((value, error), truth) in rows.into_iter().zip(truths) {
        let is_covered = (value - truth).abs() <= error + 1e-12 * truth.abs();
        assert!(
            is_covered && error <= tolerance * truth.abs().max(1.0),
            "{expression}: {value} ± {error}, not {truth}"
        );
    }
}

#[test]
fn the_best_period_of_minimal_repair_has_a_closed_form() {
    let model = "param period = 100 h
        component a {
          life: weibull(scale: 1000 h, shape: 2); repair: 0; renewal: kijima1(1)
          replace_every: period; replace_cost: 1; repair_cost: 4
        }";
    assert_rows(model, "minimize(cost_rate(a), period: 10 h .. 9000 h)", &[500.0, 0.004], 1e-5);
}

#[test]
fn a_local_optimum_does_not_end_the_search() {
    let two_wells = "minimize(min((x - 2)^2 + 1, 400 * (x - 8.05)^2), x: 0..10)";
    assert_rows(PARAMETERS, two_wells, &[8.05, 0.0], 1e-5);
    // The minimum lies midway between two points of the scan.
    assert_rows(PARAMETERS, "minimize((x - 37)^2, x: 0..128)", &[37.0, 0.0], 1e-5);
    assert_rows(
        PARAMETERS,
        "maximize(sin(x) * sin(y) + x / 100, x: 0..5, y: 0..3)",
        &[0.01_f64.asin() + PI / 2.0, PI / 2.0, (1.0 - 1e-4_f64).sqrt() + (0.01_f64.asin() + PI / 2.0) / 100.0],
        1e-4,
    );
}

#[test]
fn a_slanted_constraint_is_followed_to_the_optimum() {
    let volume = "maximize(x * y * z, x: 0..5, y: 0..5, z: 0..5, such_that: x + 2 * y + 3 * z <= 6)";
    assert_rows(PARAMETERS, volume, &[2.0, 1.0, 2.0 / 3.0, 4.0 / 3.0], 1e-3);
}

#[test]
fn a_list_changes_the_shape_of_the_model() {
    let model =
        "param n = 1\nfor i in 1..n { component a[i] { probability: 0.1 } }\nsystem s = parallel(a[i] for i in 1..n)";
    assert_rows(model, "minimize(n + 5000 * unavailability(s), n: [1..8])", &[4.0, 4.5], 1e-9);
    assert_refused(&format!("{model}\nreport minimize(unavailability(s), n: 1..8)"), "give it a list");
}

#[test]
fn ends_ties_and_impossible_constraints_are_reported() {
    let shown = |expression: &str| {
        let results = run(&format!("{PARAMETERS}\nreport {expression}"));
        (results.status(), results.render(Format::Text))
    };
    assert!(shown("maximize(x, x: 1..2)").1.contains("upper end of its range"));
    assert!(shown("minimize(abs(x - 2.5), x: [1..4])").1.contains("cannot tell these choices from the best: x = 3"));
    assert_eq!(shown("minimize(x, x: 0..1, such_that: x > 2)").0, Status::ExpectationNotMet);
    assert_refused(&format!("{PARAMETERS}\nreport minimize(x, x: 2..1)"), "this range is empty");
    assert_refused(&format!("{PARAMETERS}\nreport minimize(x, x: 1..2) over x = 1..2"), "varied twice");
}

#[test]
fn the_error_of_a_sampled_optimum_covers_the_exact_one() {
    let model = "param age_limit = 500 h
        component a { life: weibull(scale: 1000 h, shape: 2.5); repair: 0; replace_at: age_limit; replace_cost: 1; repair_cost: 5 }";
    let search = "minimize(cost_rate(a), age_limit: 100 h .. 5000 h)";
    assert_agree(model, search, &format!("{search} using simulation"));
}

#[test]
fn a_loop_name_follows_the_varied_parameters() {
    let model = "param rate = 1e-3 /h\ncomponent a { life: exponential(rate: rate) }
        for part in [a] { report sensitivity(mttf(part) * k) over k = [3] }";
    assert!((run(model).reports()[0].rows()[0].value().unwrap() + 1.0).abs() < 1e-5);
}

#[test]
fn elasticities_are_the_powers_of_a_product() {
    assert_rows(PARAMETERS, "sensitivity(sqrt(z) * x^2 / y^3)", &[-3.0, 2.0, 0.5], 1e-5);
    let model = "param n = 2\nparam q = 0.1\nparam p = 1\nparam price = 3
        for i in 1..n { component a[i] { probability: q } }
        component b { probability: p; repair_cost: price }";
    // `n` sets the shape, `price` has no bearing, and `p` cannot rise.
    assert_rows(model, "sensitivity(unavailability(parallel(b, parallel(a[i] for i in 1..n))))", &[2.0, 1.0], 1e-4);
    let (value, error) = figures(PARAMETERS, "sensitivity(max(x, 1))", &Options::default())[0];
    assert!(value - error < 1e-3 && value + error > 0.999, "a kink gives {value} ± {error}");
}

#[test]
fn the_page_draws_the_objective_and_a_tornado() {
    let page = run(&format!("{PARAMETERS}\nreport minimize((x - 2)^2, x: 0..5)\nreport sensitivity(x / y)"))
        .render(Format::Html);
    assert!(page.contains("the objective against x") && page.contains("for each percent of a parameter"));
}
