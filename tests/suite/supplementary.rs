//! Dependent parts with exponential lives and repairs of any distribution.

use rel::{Format, Model, Options};

use crate::support::{assert_agree, assert_solves, figures, run};

const METHOD: &str = "supplementary variables";

#[track_caller]
fn assert_expanded(model: &str, expression: &str) {
    assert_eq!(run(&format!("{model}\nreport {expression}")).reports()[0].method(), METHOD, "{expression}");
}

/// A repair starts with one part down, and ends after no further failure, after one, or too late.
#[test]
fn two_cold_spares_with_one_crew_have_the_mean_life_of_the_embedded_chain() {
    for rate in [1e-2_f64, 1e-4] {
        let model = format!(
            "component a, b, c {{ life: exponential(rate: {rate} /h); repair: 20 h }}
            system s = standby(a, b, c) {{ crews: 1 }}"
        );
        let load = 20.0 * rate;
        let (none, one) = ((-load).exp(), load * (-load).exp());
        let too_late = -(-load).exp_m1() - one;
        let repair = (2.0 * too_late + one) / rate;
        assert_solves(&model, "mttf(s)", 1.0 / rate + (repair + none / rate) / too_late);
        assert_expanded(&model, "mttf(s)");
    }
}

/// Erlang's loss formula holds for any repair.
#[test]
fn a_cold_pair_settles_at_the_loss_formula() {
    for repair in ["50 h", "lognormal(mean: 50 h, sd: 50 h)", "weibull(scale: 25 h, shape: 0.5)"] {
        let model = format!(
            "component a, b {{ life: exponential(rate: 1e-3 /h); repair: {repair} }}\nsystem s = standby(a, b)"
        );
        assert_solves(&model, "unavailability(s, 10 years)", 0.00125 / 1.05125);
        assert_expanded(&model, "unavailability(s, 10 years)");
    }
}

/// Before the first repair ends, a shock finds nothing to fail. It may then fail that part again, and so on.
#[test]
fn fixed_repairs_that_start_together_keep_their_order() {
    let model = |second: f64| {
        format!(
            "component a {{ life: exponential(rate: 0 /h); repair: 4 h }}
            component b {{ life: exponential(rate: 0 /h); repair: {second} h }}
            common_cause shock {{ members: a, b; rate: 1e-8 /h }}
            system both = parallel(a, b)
            system either = series(a, b)"
        )
    };
    assert_solves(&model(4.0), "unavailability(both)", 4e-8 / (1.0 + 4e-8));
    assert_solves(&model(4.01), "unavailability(both)", 4e-8 / (1.0 + 4e-8));
    assert_solves(&model(4.01), "unavailability(either)", 4.01e-8 / (1.0 + 4.01e-8));
    assert_expanded(&model(4.01), "unavailability(both)");
}

#[test]
fn a_gamma_repair_is_two_exponential_stages() {
    let model = "component a, b { life: exponential(rate: 2e-3 /h); repair: gamma(shape: 2, rate: 0.1 /h) }
        system s = standby(a, b)
        process stages {
            var first: 0..2 = 0
            var second: 0..2 = 0
            when first + second < 2 -> first += 1 rate 2e-3 /h
            when first > 0 -> first -= 1, second += 1 rate first * 0.1 /h
            when second > 0 -> second -= 1 rate second * 0.1 /h
            down: first + second == 2
        }";
    for measure in ["unavailability(#, 30 h)", "mean_unavailability(#, 200 h)", "failures(#, 1 year)"] {
        assert_agree(model, &measure.replace('#', "s"), &measure.replace('#', "stages"));
        assert_expanded(model, &measure.replace('#', "s"));
    }
}

#[test]
fn a_queue_of_unlike_parts_agrees_with_its_whole_chain() {
    let model = "for i in 1..7 {
          component c[i] { life: exponential(mean: 1000 h * i^2); repair: exponential(mean: 1 h * (9 - i)) }
        }
        system s = series(standby(c[1], c[2]), at_least(2, c[3], c[4], c[5]), parallel(c[6], c[7])) { crews: 1 }";
    for measure in ["unavailability(s)", "mdt(s)", "unreliability(s, 1 year)"] {
        assert_agree(model, measure, &format!("{measure} using markov"));
        assert_expanded(model, measure);
    }
}

#[test]
fn many_proof_tests_agree_with_the_renewal_equations() {
    let model =
        "component a { life: exponential(mean: 2000 h); repair: gamma(shape: 3, rate: 0.1 /h); test_every: 168 h }
        component b { life: exponential(mean: 500 h); repair: exponential(mean: 10 h) }
        system s = parallel(a, b)";
    for measure in ["mean_unavailability(s, 1500 h)", "unavailability(s, 1500 h)", "failures(s, 1500 h)"] {
        assert_agree(model, measure, &format!("{measure} using bdd"));
        assert_expanded(model, measure);
    }
}

/// A third failure adds a ten-thousandth, so the first levels all take its repairs as exponential, and agree.
#[test]
fn rare_states_that_are_not_yet_resolved_count_in_the_error() {
    let model = "component a, b, c, d { life: exponential(mean: 120000 h); repair: 11 h }
        system s = standby(a, b, c, d, need: 3, switch: 0.99) { crews: 1 }";
    assert_agree(model, "unavailability(s, 1e6 h)", "unavailability(s)");
    assert_expanded(model, "unavailability(s, 1e6 h)");
}

/// With the first part perfect, nothing ever happens in the pair, which then has no time scale.
#[test]
fn importance_follows_from_the_forced_modules() {
    let model = "component a, b { life: exponential(rate: 1e-3 /h); repair: 50 h }
        component c { life: exponential(rate: 1e-4 /h); repair: 20 h }
        system s = series(standby(a, b, switch: 0.99), c)";
    assert_solves(model, "birnbaum(s, a)", 50.0 / 1050.0 / 1.002);
    assert_expanded(model, "importance(s)");
}

/// The perfect spare takes over only after two failures at once, and then for good.
#[test]
fn a_spare_that_is_seldom_called_on_still_counts_in_the_long_run() {
    let model = "component a, b { life: exponential(mean: 1e5 h); repair: lognormal(mean: 5 h, sd: 2 h) }
        component c { life: exponential(mean: 1e12 h); repair: 5 h }
        component d { life: exponential(mean: 100 h); repair: 7 h }
        system s = series(standby(a, b, c), d) { crews: 2 }";
    assert_solves(model, "unavailability(s)", 7.0 / 107.0);
}

#[test]
fn an_error_holds_the_finest_answer_which_shows_that_it_misses_its_tolerance() {
    let model = "component a { life: exponential(mean: 1500 h); repair: 14 h }
        component b { life: exponential(mean: 1800 h); repair: 58 h }
        component c { life: exponential(mean: 4000 h); repair: 41 h }
        system s = at_least(2, a, b, c) { crews: 2 }";
    let with = |tolerance| Options::default().tolerance(tolerance);
    let [(rough, error), (fine, least)] = [1e-2, 1e-12].map(|own| figures(model, "unavailability(s)", &with(own))[0]);
    assert!((rough - fine).abs() <= error && least < 0.1 * error, "{rough} ± {error}, {fine} ± {least}");
    let model = Model::from_text("test.rel", &format!("{model}\nreport unavailability(s)"), &with(1e-12)).unwrap();
    let shown = model.run().unwrap().render(Format::Text);
    assert!(shown.contains(METHOD) && shown.contains('±'), "{shown}");
    assert!(model.verify().unwrap().render(Format::Text).contains("1 agree"));
}
