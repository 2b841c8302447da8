//! Block diagrams and fault trees of independent parts.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{assert_agree, assert_refused, assert_solves, assert_solves_to, integral, run, values};

const PARTS: usize = 7;

/// A gate as text, and whether it is true for each combination of failed parts.
fn random_gate(random: &mut StdRng, earlier: &[(String, Vec<bool>)], is_monotone: bool) -> (String, Vec<bool>) {
    let mut pick = |count| (0..count).map(|_| &earlier[random.random_range(0..earlier.len())]).collect::<Vec<_>>();
    let (pair, several) = (pick(2), pick(4));
    let list =
        |inputs: &[&(String, Vec<bool>)]| inputs.iter().map(|input| input.0.clone()).collect::<Vec<_>>().join(", ");
    let (text, inputs, holds): (_, _, fn(usize) -> bool) = match random.random_range(0..if is_monotone { 5 } else { 7 })
    {
        0 => (format!("any({})", list(&pair)), &pair[..], |failed| failed > 0),
        1 | 2 => (format!("all({})", list(&pair)), &pair[..], |failed| failed == 2),
        3 => (format!("at_least(2, {})", list(&several)), &several[..], |failed| failed >= 2),
        4 => (format!("at_least(3, {})", list(&several)), &several[..], |failed| failed >= 3),
        5 => (format!("xor({})", list(&pair)), &pair[..], |failed| failed == 1),
        _ => (format!("not({})", list(&pair[..1])), &pair[..1], |failed| failed == 0),
    };
    (text, (0..1 << PARTS).map(|state| holds(inputs.iter().filter(|input| input.1[state]).count())).collect())
}

fn probability(truth: &[bool], chances: &[f64]) -> f64 {
    let of_state = |state: usize| {
        (0..chances.len()).map(move |part| if state >> part & 1 == 1 { chances[part] } else { 1.0 - chances[part] })
    };
    (0..truth.len()).filter(|&state| truth[state]).map(|state| of_state(state).product::<f64>()).sum()
}

#[track_caller]
fn assert_near(model: &str, expression: &str, truth: f64) {
    let found = values(model, expression)[0];
    assert!((found - truth).abs() <= 1e-9 * truth.abs() + 1e-15, "{expression}: {found} for {truth} in\n{model}");
}

#[test]
fn random_trees_match_their_truth_tables() {
    let mut random = StdRng::seed_from_u64(5);
    for trial in 0..150 {
        let mut chances: Vec<f64> = (0..PARTS).map(|_| f64::from(random.random_range(1..60)) / 100.0).collect();
        let mut model: String =
            (0..PARTS).map(|part| format!("component c{part} {{ probability: {} }}\n", chances[part])).collect();
        let mut known: Vec<_> = (0..PARTS)
            .map(|part| (format!("c{part}"), (0..1 << PARTS).map(|state| state >> part & 1 == 1).collect()))
            .collect();
        for gate in 0..7 {
            let (text, truth) = random_gate(&mut random, &known, trial % 2 == 0);
            model += &format!("gate g{gate} = {text}\n");
            known.push((format!("g{gate}"), truth));
        }
        model += "gate top = any(all(g6, c0), all(g5, g4))\n";
        let truth: Vec<bool> = (0..1 << PARTS)
            .map(|state| known[13].1[state] && state & 1 == 1 || known[12].1[state] && known[11].1[state])
            .collect();
        for method in ["bdd", "bayes_net", "markov"] {
            assert_near(&model, &format!("unavailability(top) using {method}"), probability(&truth, &chances));
        }
        let is_minimal = |&state: &usize| truth[state] && !(0..state).any(|less| less & state == less && truth[less]);
        let minimal: Vec<usize> = (0..1 << PARTS).filter(is_minimal).collect();
        assert_near(&model, "count(cut_sets(top))", minimal.len() as f64);
        assert_near(
            &model,
            "count(cut_sets(top, max_order: 2))",
            minimal.iter().filter(|set| set.count_ones() <= 2).count() as f64,
        );
        let of_set = |set: &usize| (0..PARTS).filter(|part| set >> part & 1 == 1).map(|part| chances[part]).product();
        let mut ranked: Vec<f64> = minimal.iter().map(of_set).collect();
        ranked.sort_by(|a, b| b.total_cmp(a));
        let listed = values(&model, "cut_sets(top)");
        assert!(
            listed.len() == ranked.len() && listed.iter().zip(ranked).all(|(a, b)| (a - b).abs() < 1e-12 * b),
            "{model}"
        );
        let [failed, perfect] = [1.0, 0.0].map(|chance| {
            chances[0] = chance;
            probability(&truth, &chances)
        });
        if (failed - perfect).abs() > 1e-12 {
            assert_near(&model, "birnbaum(top, c0)", failed - perfect);
        }
    }
}

#[test]
fn meshes_with_loops_match_a_search_of_every_state() {
    let mut random = StdRng::seed_from_u64(6);
    for _ in 0..40 {
        let mut arrows: Vec<(usize, usize)> =
            (0..16).map(|_| (random.random_range(0..8), random.random_range(0..8))).collect();
        arrows.extend([(0, 3), (3, 7)]);
        let written: String = arrows.iter().map(|(from, to)| format!(", c[{from}] -> c[{to}]")).collect();
        let model = format!(
            "for i in 0..7 {{ component c[i] {{ probability: 0.3 }} }}
             system mesh = paths(source -> c[0], source -> c[1], c[6] -> sink, c[7] -> sink{written})"
        );
        let is_down = |failed: usize| {
            let grow = |reached: usize, _| {
                arrows.iter().fold(reached, |all, (from, to)| all | (reached >> from & 1) << to) & !failed
            };
            (0..8).fold(3 & !failed, grow) >> 6 == 0
        };
        assert_near(&model, "unavailability(mesh)", probability(&(0..256).map(is_down).collect::<Vec<_>>(), &[0.3; 8]));
    }
}

#[test]
fn large_series_and_votes() {
    let model = "for i in 1..20000 { component c[i] { life: exponential(rate: 1e-9 /h) } }
                 system line = series(c[i] for i in 1..20000)
                 system vote = at_least(960, c[i] for i in 1..1000)";
    assert_solves(model, "unreliability(line, 1 h)", -(-2e-5f64).exp_m1());
    assert_solves(model, "mttf(vote)", (960..=1000).map(|left| 1e9 / f64::from(left)).sum());
}

#[test]
fn cut_sets_are_counted_without_being_listed() {
    let model = "for i in 1..12 { for j in 1..10 { component c[i, j] { probability: j / 100 } } }
                 gate top = all(any(c[i, j] for j in 1..10) for i in 1..12)";
    assert_solves(model, "count(cut_sets(top))", 1e12);
    let results = run(&format!("{model}\nreport cut_sets(top)"));
    let rows = results.reports()[0].rows();
    assert_eq!(rows.len(), 1000);
    assert!(
        (rows[0].value().unwrap() / 1e-12 - 1.0).abs() < 1e-12
            && (rows[12].value().unwrap() / 0.9e-12 - 1.0).abs() < 1e-12
    );
}

#[test]
fn a_tiny_importance_keeps_its_digits() {
    let model = "component a { probability: 0.5 }; component b, c, d { probability: 1e-10 }
                 gate top = any(all(a, any(c, not(c))), all(b, c, d), all(a, b))";
    assert_solves(model, "birnbaum(top, d)", 0.5e-20);
    assert_solves(model, "risk_reduction(top, a)", 0.5e30);
}

#[test]
fn wearing_parts() {
    let model = "component a { life: weibull(scale: 100 h, shape: 2); age: 50 h }
                 component b { life: weibull(scale: 200 h, shape: 0.5); probability: 0.1 }
                 component c { life: 30 h }
                 system pair = parallel(a, b)";
    let lasts = |t: f64| ((0.25 - (0.5 + t / 100.0).powi(2)).exp(), 0.9 * (-(t / 200.0).sqrt()).exp());
    let both = |t: f64| 1.0 - (1.0 - lasts(t).0) * (1.0 - lasts(t).1);
    assert_solves(model, "reliability(pair, 80 h)", both(80.0));
    assert_solves(model, "mttf(b)", 360.0);
    assert_solves(model, "mttf(series(c, a))", integral(0.0, 30.0, |t| lasts(t).0));
    assert_solves(model, "mttf(pair)", integral(0.0, 700.0, |x| 2.0 * x * both(x * x)));
    assert_solves(model, "mean_availability(pair, 81 h)", integral(0.0, 9.0, |x| 2.0 * x * both(x * x)) / 81.0);
    assert_solves_to(model, "hazard(a, 10 h)", 0.012, 1e-9);
    assert_solves(model, "failures(pair, 80 h)", 1.0 - both(80.0));
    assert_solves("component a { probability: 0.2 }", "mttf(a)", f64::INFINITY);
    assert_solves("component a { probability: 0.2 }", "reliability(a)", 0.8);
}

#[test]
fn repairable_parts_with_any_distributions() {
    let model = "component a { life: weibull(scale: 100 h, shape: 2); repair: lognormal(mean: 8 h, sd: 4 h) }
                 component b { life: erlang(stages: 2, rate: 0.01 /h); repair: 5 h }
                 system pair = parallel(a, b)
                 system line = series(a, b)";
    let a = 8.0 / (8.0 + 50.0 * std::f64::consts::PI.sqrt());
    assert_solves(model, "unavailability(pair)", a * 5.0 / 205.0);
    assert_solves(model, "mdt(pair)", 1.0 / (1.0 / 8.0 + 1.0 / 5.0));
    assert_solves(model, "reliability(line, 50 h)", (-0.25f64).exp() * 1.5 * (-0.5f64).exp());
    assert_agree(model, "unavailability(pair, 150 h)", "unavailability(a, 150 h) * unavailability(b, 150 h)");
    assert_refused(&format!("{model}\nreport reliability(pair, 10 h) using renewal"), "keeps running");
}

#[test]
fn periodic_tests() {
    let model = "component a { life: exponential(rate: 1e-3 /h); repair: 0; test_every: 100 h }
                 component b { life: exponential(rate: 2e-3 /h); repair: 0; test_every: 150 h }
                 component w { life: weibull(scale: 300 h, shape: 2); repair: 0; test_every: 100 h }
                 component r { life: exponential(rate: 1e-3 /h); repair: 10 h; test_every: 100 h }
                 system pair = parallel(a, b)";
    let down = |from: f64| {
        integral(0.0, 50.0, |x| (-1e-3 * (from % 100.0 + x)).exp_m1() * (-2e-3 * (from % 150.0 + x)).exp_m1())
    };
    assert_solves(model, "unavailability(pair)", (0..6).map(|step| down(50.0 * f64::from(step))).sum::<f64>() / 300.0);
    assert_solves(model, "failures(a, 1000 h)", -10.0 * (-0.1f64).exp_m1());
    let lasts = |t: f64| (-(t / 300.0).powi(2)).exp();
    assert_solves(model, "availability(w, 150 h)", lasts(150.0) + (1.0 - lasts(100.0)) * lasts(50.0));
    let cycle: f64 = (0..40).map(|test| 100.0 * lasts(100.0 * f64::from(test))).sum();
    assert_solves(model, "availability(w)", 150.0 * std::f64::consts::PI.sqrt() / cycle);
    // After a repair, the part runs 90 h to the next test, and then whole periods.
    assert_solves(model, "availability(r)", 1000.0 / (100.0 + 100.0 * (-0.09f64).exp() / -(-0.1f64).exp_m1()));
}

#[test]
fn an_infinite_hazard_is_not_multiplied_by_zero() {
    let model = "component a, b { life: weibull(scale: 100 h, shape: 0.5) }";
    assert_refused(&format!("{model}\nreport hazard(parallel(a, b), 0 h)"), "infinite at this very time");
    let down = -(-1e-9f64).exp_m1();
    assert_solves(model, "hazard(parallel(a, b), 1e-16 h)", 1e7 * down / (1.0 + down));
}

#[test]
fn integrals_over_solved_parts() {
    let model = "component a { life: weibull(scale: 100 h, shape: 2); repair: exponential(mean: 8 h) }
                 component half { probability: 0.5 }";
    assert_agree(model, "mean_unavailability(parallel(a, half), 1000 h)", "mean_unavailability(a, 1000 h) / 2");
    assert_agree(model, "failures(parallel(a, half), 300 h)", "failures(a, 300 h) / 2");
}

#[test]
fn parts_in_step_have_no_product_of_long_runs() {
    let model = "component a, b { life: 2 h; repair: 1 h }
                 component tested { life: exponential(rate: 1 /h); repair: 0; test_every: 3 h }
                 component free { life: exponential(rate: 1 /h); repair: 1 h }
                 process p { states: on, off; down: off; on -> off after 2 h; off -> on after 1 h }";
    for partner in ["b", "tested", "p"] {
        assert_refused(&format!("{model}\nreport availability(parallel(a, {partner})) using bdd"), "keep in step");
    }
    assert_solves(model, "mean_availability(parallel(a, b), 30 h)", 2.0 / 3.0);
    assert_solves(model, "unavailability(parallel(a, free))", 1.0 / 6.0);
}

#[test]
fn certain_parts_are_folded_but_keep_their_importance() {
    let model = "component on { probability: 1 }; component off { probability: 0 }; component a, b { probability: 0.1 }
        gate top = any(all(on, a), all(off, b))";
    assert_solves(model, "unavailability(top)", 0.1);
    assert_solves(model, "birnbaum(top, off)", 0.09);
    assert_solves(model, "count(cut_sets(top))", 2.0);
}
