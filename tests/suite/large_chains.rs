//! Truncation, lumping and extrapolated sweeps, on chains of independent units whose answers are products.

use rel::{Format, Options};

use crate::support::{assert_solves, integral, try_run};

/// Unit i fails at i·`failing` and is repaired at i·`mending`, per hour. It has 2^count states.
fn units(count: usize, failing: f64, mending: f64, down: &str) -> String {
    format!(
        "process plant {{
           for i in 1..{count} {{
             var x[i]: 0..1 = 0
             when x[i] == 0 -> x[i] = 1 rate i * {failing} /h
             when x[i] == 1 -> x[i] = 0 rate i * {mending} /h
           }}
           down: {down}
         }}"
    )
}

fn unavailability(failing: f64, mending: f64, time: f64) -> f64 {
    -failing / (failing + mending) * (-(failing + mending) * time).exp_m1()
}

#[test]
fn a_truncated_chain_keeps_its_bound() {
    let model = units(15, 1e-4, 0.1, "x[1] == 1 and x[2] == 1");
    let both = |time| unavailability(1e-4, 0.1, time) * unavailability(2e-4, 0.2, time);
    assert_solves(&model, "unavailability(plant, 300 h)", both(300.0));
    assert_solves(&model, "mean_unavailability(plant, 300 h)", integral(0.0, 300.0, both) / 300.0);
    let first = units(15, 1e-4, 0.1, "x[1] == 1 or x[2] == 1");
    assert_solves(&first, "unreliability(plant, 300 h)", -(-3e-4 * 300.0_f64).exp_m1());
}

#[test]
fn a_reward_in_unlikely_states_is_not_cut_off() {
    let model = units(13, 1e-3, 0.2, "all(x[i] == 1 for i in 1..12)");
    let truth = (1..=12).map(f64::from).map(|unit| unavailability(unit * 1e-3, unit * 0.2, 100.0)).product();
    assert_solves(&model, "unavailability(plant, 100 h)", truth);
}

#[test]
fn a_stiff_chain_is_lumped() {
    let model = units(11, 50.0, 70.0, "worn == 3 and x[1] == 1")
        .replace("down:", "var worn: 0..3 = 0; when worn < 3 -> worn += 1 rate 1e-3 /h; down:");
    let worn = 1.0 - (-2.0_f64).exp() * (1.0 + 2.0 + 2.0);
    assert_solves(&model, "unavailability(plant, 2000 h)", worn * 50.0 / 120.0);
}

#[test]
fn extrapolated_sweeps_keep_their_bounds_on_any_number_of_threads() {
    let model = units(13, 0.3, 0.7, "x[1] == 1 and x[13] == 1");
    assert_solves(&model, "unavailability(plant)", 0.09);
    let text = format!("{model}\nreport unavailability(plant)\nreport unavailability(plant, 1 h)");
    let [one, three] =
        [1, 3].map(|threads| try_run(&text, &Options::default().threads(threads)).unwrap().render(Format::Json));
    assert_eq!(one, three);
}
