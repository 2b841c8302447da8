//! Staggered and lasting tests, common-cause groups, dynamic gates and event trees, against closed forms.

use rel::Format;

use crate::command::{folder_with, rel_in};
use crate::support::*;

/// The chance that a part with an exponential life has failed within a time.
fn failed(rate: f64, time: f64) -> f64 {
    -(-rate * time).exp_m1()
}

const STAGGERED: &str = "
    component a { life: exponential(rate: 1e-3 /h); repair: 0; test_every: 100 h }
    component b { life: exponential(rate: 2e-3 /h); repair: 0; test_every: 100 h; first_test: 130 h }
    gate pair = all(a, b)";

#[test]
fn staggered_tests_have_the_closed_form() {
    let both = |time: f64, since: f64| failed(1e-3, time) * failed(2e-3, since);
    let mean = (integral(0.0, 30.0, |t| both(t, t + 70.0)) + integral(30.0, 100.0, |t| both(t, t - 30.0))) / 100.0;
    assert_solves(STAGGERED, "unavailability(pair)", mean);
    assert_solves(STAGGERED, "unavailability(pair, 120 h)", both(20.0, 120.0));
    assert_solves(STAGGERED, "unavailability(pair, 240 h) using markov", both(40.0, 10.0));
    assert!((values(STAGGERED, "cut_sets(pair)")[0] / mean - 1.0).abs() < 1e-6);
    // A shock that never comes makes one multiphase chain of the two.
    let joined = format!("{STAGGERED}\ncommon_cause shock {{ members: a, b; rate: 0 }}");
    assert_solves(&joined, "unavailability(pair)", mean);
    assert_agree(&joined.replace("130 h", "30 h"), "failures(pair, 470 h)", "failures(pair, 470 h) using markov");
}

#[test]
fn a_part_is_down_during_its_test_and_does_not_age() {
    let tests = "test_every: 100 h; test_duration: 10 h";
    let model = format!(
        "component plain {{ life: exponential(rate: 1e-3 /h); repair: 0; {tests} }}
        component worn {{ life: weibull(scale: 500 h, shape: 2); repair: 0; {tests}; first_test: 0 }}
        component sound {{ {tests} }}"
    );
    assert_solves(&model, "unavailability(plain)", (10.0 + integral(0.0, 90.0, |t| failed(1e-3, t))) / 100.0);
    assert_solves(&model, "unavailability(plain, 105 h)", 1.0);
    assert_solves(&model, "unavailability(worn, 60 h)", failed(1.0, 0.01));
    assert_solves(&model, "mean_unavailability(sound, 305 h)", 25.0 / 305.0);
    assert_solves(&model, "failures(sound, 305 h)", 3.0);
    assert_refused("component c { repair: 0; test_every: 1 h; test_duration: 1 h }\nreport mttf(c)", "must be shorter");
    assert_refused("component c { first_test: 1 h }", "needs a `test_every`");
}

#[test]
fn a_group_has_an_event_for_each_set_of_members() {
    let group = |law: &str, factors: &str| {
        format!(
            "component a, b, c {{ {law} }}\ncommon_cause g {{ members: a, b, c; {factors} }}\ngate top = all(a, b, c)"
        )
    };
    // The events that fail one member, a pair and all three, as the bits of the members.
    let enumerated = |chances: [f64; 3]| {
        let sets = 1..8_u32;
        let weight = |occurred: u32| {
            let chance = |set: u32| chances[set.count_ones() as usize - 1];
            sets.clone()
                .map(|set| if occurred >> (set - 1) & 1 == 1 { chance(set) } else { 1.0 - chance(set) })
                .product::<f64>()
        };
        let fails_all = |&occurred: &u32| {
            sets.clone().filter(|set| occurred >> (set - 1) & 1 == 1).fold(0, |all, set| all | set) == 7
        };
        (0..128).filter(fails_all).map(weight).sum::<f64>()
    };
    for (factors, shares) in [
        ("alpha: [0.7, 0.2, 0.1]", [0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4]),
        ("alpha: [0.7, 0.2, rest]; staggered: true", [0.7, 0.1, 0.1]),
        ("mgl: [0.2, 0.25]", [0.8, 0.075, 0.05]),
        ("beta: 0.1", [0.9, 0.0, 0.1]),
    ] {
        assert_solves(
            &group("probability: 0.1", factors),
            "unavailability(top)",
            enumerated(shares.map(|share| 0.1 * share)),
        );
        let in_time = enumerated(shares.map(|share| failed(share, 0.3)));
        assert_solves(&group("life: exponential(rate: 1 /h)", factors), "unavailability(top, 0.3 h)", in_time);
    }
    assert_refused(&group("probability: 0.1", "alpha: [0.9, 0.1]"), "3 members need 3 factors");
}

const RATES: &str = "
    component a { life: exponential(rate: 1 /h) }
    component b { life: exponential(rate: 2 /h) }
    component c { life: exponential(rate: 3 /h) }";

#[test]
fn failures_count_only_in_their_order() {
    let model = format!("{RATES}\ngate two = in_order(a, b)\ngate three = in_order(a, b, c)");
    assert_solves(&model, "unreliability(two, 1 h)", integral(0.0, 1.0, |t| 2.0 * (-2.0 * t).exp() * failed(1.0, t)));
    assert_solves(&model, "unavailability(three)", 1.0 / 6.0 * 2.0 / 5.0);
    assert_eq!(values(&model, "mttf(two)"), [f64::INFINITY]);
    // With repair, the later of two that are down is each in proportion to its rate of failing last.
    let repaired = "
        component a { life: exponential(rate: 1 /h); repair: exponential(rate: 1 /h) }
        component b { life: exponential(rate: 1 /h); repair: exponential(rate: 3 /h) }
        gate top = in_order(a, b)";
    assert_solves(repaired, "unavailability(top)", 0.5 * 0.75 * 1.0 / 4.0);
    let at_once = "component a, b { life: 5 h }\ngate first = in_order(a, b)\ngate second = in_order(b, a)";
    assert_eq!(values(at_once, "[unavailability(first, 6 h), unavailability(second, 6 h)]"), [1.0, 1.0]);
}

#[test]
fn a_trigger_fails_its_members_even_from_outside_the_measure() {
    let model =
        format!("{RATES}\ncommon_cause t {{ members: b; trigger: a }}\ncommon_cause u {{ members: c; trigger: b }}");
    assert_solves(&model, "mttf(c)", 1.0 / 6.0);
    assert_solves(&model, "mttf(c) using markov", 1.0 / 6.0);
    assert_solves(&model, "count(cut_sets(c))", 3.0);
    assert_solves(&model, "fussell_vesely(c, a, 1 h)", 1.0 - failed(5.0, 1.0) / failed(6.0, 1.0));
    let mutual = format!("{RATES}\ncommon_cause t {{ members: a, b; trigger: any(a, b) }}");
    assert_solves(&mutual, "mttf(parallel(a, b))", 1.0 / 3.0);
}

#[test]
fn a_shared_spare_goes_to_the_first_group_that_needs_it() {
    let model = format!("{RATES}\nsystem left = standby(a, c)\nsystem right = standby(b, c)");
    assert_solves(&model, "mttf(series(left, right))", 1.0 / 3.0 + (1.0 / 5.0 + 2.0 / 4.0) / 3.0);
    let (simulated, error) =
        figures(&model, "mttf(series(left, right)) using simulation(precision: 0.3%)", &Default::default())[0];
    assert!((simulated - 17.0 / 30.0).abs() < 2.0 * error, "{simulated} ± {error}");
    assert_solves(&model, "mttf(left)", 1.0 + 1.0 / 3.0);
    assert_refused(&format!("{model}\nreport cut_sets(series(left, right))"), "order of the failures");
    assert_refused(&format!("{model}\nreport mttf(series(left, standby(c, b)))"), "only a spare can be shared");
}

const TREES: &str = "
    component power { probability: 0.1 }
    component sensor { probability: 0.2 }
    component pump { probability: 0.3 }
    gate detection = any(power, sensor)
    gate water = any(power, pump)
    event_tree leak given detection, 0.5 {
      frequency: 2 /h
      works, _: safe
      fails, works: safe
      fails, fails: fire
    }
    event_tree fire given water { works: safe; fails: lost }
    event_tree storm given water { frequency: 1 /h; works: safe; fails: lost }";

#[test]
fn sequences_with_shared_parts_are_exact() {
    let (by_leak, by_storm) = (2.0 * 0.5 * (0.1 + 0.9 * 0.2 * 0.3), 1.0 - 0.9 * 0.7);
    let total = by_leak + by_storm;
    assert_solves(TREES, "frequency(leak.lost)", by_leak);
    assert_solves(TREES, "frequency(lost)", total);
    assert_solves(TREES, "frequency(safe)", 3.0 - total);
    assert!((values(TREES, "sequences(leak)").iter().sum::<f64>() / 2.0 - 1.0).abs() < 1e-12);
    let (if_failed, if_perfect) = (1.0 * (0.1 + 0.9 * 0.3) + by_storm, 0.1 + by_storm);
    assert_solves(TREES, "birnbaum(lost, sensor)", if_failed - if_perfect);
    assert_solves(TREES, "risk_achievement(lost, sensor)", if_failed / total);
    assert_solves(TREES, "risk_reduction(lost, sensor)", total / if_perfect);
    assert_solves(TREES, "fussell_vesely(lost, sensor)", 1.0 - if_perfect / total);
    assert_solves(TREES, "fussell_vesely(lost, storm)", by_storm / total);
    let sets = values(TREES, "cut_sets(lost)");
    assert!(
        sets.len() == 4 && sets.iter().zip([0.3, 0.1, 0.1, 0.06]).all(|(set, truth)| (set / truth - 1.0).abs() < 1e-12)
    );
}

#[test]
fn the_rows_of_a_tree_cover_each_case_once() {
    assert_refused(&TREES.replace("fails, works: safe", ""), "no row covers the case `fails, works`");
    assert_refused(&TREES.replace("fails, works", "_, works"), "two rows cover the case `works, works`");
    assert_refused(&TREES.replace("fails: fire", "fails: storm"), "an initiator of its own");
    assert_refused(&TREES.replace("works: safe; fails: lost }\n", "works: fire; fails: lost }\n"), "depends on itself");
}

#[test]
fn the_trees_of_instances_add_to_an_end_state() {
    let model = "
        template zone(rate) { event_tree zone given 0.1 { frequency: rate; works: safe; fails: lost } }
        for i in 1..3 { instance z[i] = zone(i * 1 /h) }";
    assert_solves(model, "frequency(lost)", 0.6);
    assert_solves(model, "frequency(z[2].lost)", 0.2);
}

#[test]
fn fussell_vesely_is_a_share_of_the_mean_risk() {
    let model = "
        network n { node q: [0.1, 0.5] = [0.5, 0.5] }
        component a, b { probability: n.q }
        component c { probability: 0.01 }
        gate top = any(c, all(a, b))";
    assert_solves(model, "fussell_vesely(top, a)", 0.99 * 0.13 / (0.01 + 0.99 * 0.13));
    let text = run(&format!("{}\nreport importance(top, by: fussell_vesely)", model.replace("n.q", "0.01")))
        .render(Format::Text);
    assert!(text.lines().nth(2).unwrap().trim_start().starts_with("c "), "{text}");
}

#[test]
fn a_truncated_distribution_is_conditioned_on_its_range() {
    let model = "let d = truncated(exponential(rate: 1 /h), min: 1 h, max: 3 h)";
    assert_solves(model, "unreliability(d, 2 h)", failed(1.0, 1.0) / failed(1.0, 2.0));
    assert_solves(model, "mttf(d)", 2.0 - 2.0 * (-2.0_f64).exp() / failed(1.0, 2.0));
    assert_solves(model, "quantile(d, 0.9)", 1.0 - (1.0 - 0.9 * failed(1.0, 2.0)).ln());
    assert_solves("", "mttf(truncated(mixture([0.5, 0.5], [1 h, uniform(min: 0, max: 8 h)]), max: 4 h))", 4.0 / 3.0);
    assert_solves("", "mttf(lognormal(mean: 3 h, error_factor: 10))", 3.0);
    assert_refused("report mttf(truncated(uniform(min: 0, max: 1 h), min: 2 h))", "no probability");
}

#[track_caller]
fn imported(text: &str) -> String {
    let ran = rel_in(folder_with(&[("in", text.as_bytes())]).path(), &["import", "in"]);
    assert_eq!(ran.code, 0, "{}", ran.err);
    ran.out
}

#[track_caller]
fn assert_not_imported(text: &str, words: &str) {
    let ran = rel_in(folder_with(&[("in", text.as_bytes())]).path(), &["import", "in"]);
    assert!(ran.code == 2 && ran.err.contains(words) && ran.err.contains("in:"), "{}", ran.err);
}

#[test]
fn galileo_trees_are_imported() {
    let events = "\n\"A\" lambda=1 dorm=0; \"B\" lambda=2 dorm=0.5; /* the trigger */ T lambda = 3;";
    for (gates, mttf) in [
        ("\"G\" wsp \"A\" \"B\";", 0.5 + 0.5 * 1.0 + 0.5 * 0.5),
        ("\"G\" and \"A\" \"B\"; S seq A B;", 1.5),
        ("\"G\" 2of2 \"A\" \"B\"; F fdep T A B;", 1.0 / 4.0 + 1.0 / 5.0 - 1.0 / 6.0),
    ] {
        let model = imported(&format!("toplevel \"G\";\n{gates}{events}"));
        let found = run(&model).report("mttf").unwrap().rows()[0].value().unwrap();
        assert!((found / mttf - 1.0).abs() < 1e-6, "{found}\n{model}");
    }
    assert_not_imported(&format!("toplevel G; G por A B;{events}"), "`por`");
    assert_not_imported(&format!("toplevel G; G or A B; P pdep=0.5 T A;{events}"), "`pdep`");
    assert_not_imported("toplevel A; A lambda=1 repair=2;", "`repair`");
    assert_not_imported("toplevel G; G or G;", "depends on itself");
}

#[test]
fn xmlbif_networks_are_imported() {
    let text = "<?xml version='1.0'?><BIF VERSION='0.3'><NETWORK><NAME>n</NAME>
        <VARIABLE TYPE='nature'><NAME>rain</NAME><OUTCOME>yes</OUTCOME><OUTCOME>no</OUTCOME></VARIABLE>
        <VARIABLE><NAME>wet</NAME><OUTCOME>very</OUTCOME><OUTCOME>no</OUTCOME></VARIABLE>
        <DEFINITION><FOR>rain</FOR><TABLE>0.2 0.8</TABLE></DEFINITION>
        <DEFINITION><FOR>wet</FOR><GIVEN>rain</GIVEN><TABLE>0.9 0.1 0.3 0.7</TABLE></DEFINITION></NETWORK></BIF>";
    assert_solves(&imported(text), "probability(n.wet == very)", 0.42);
    assert_not_imported(&text.replace(" 0.7", ""), "needs 4 numbers");
    assert_not_imported(&text.replace("nature", "utility"), "only chance nodes");
}

fn open_psa(event: &str, rest: &str) -> String {
    format!(
        "<opsa-mef><define-gate name='top'><or><event name='e'/><event name='house'/></or></define-gate>
        <define-house-event name='house'/><define-basic-event name='e'>{event}</define-basic-event>{rest}</opsa-mef>"
    )
}

#[test]
fn an_imported_periodic_test_has_its_whole_history() {
    let test = "<periodic-test><float value='1e-4'/><int value='4000'/><int value='760'/><system-mission-time/></periodic-test>";
    let model = imported(&open_psa(test, ""));
    let downtime = |length: f64| length - failed(1e-4, length) / 1e-4;
    let mean = (downtime(760.0) + 2.0 * downtime(4000.0)) / 8760.0;
    assert!((values(&model, "mean_unavailability(top, mission_time)")[0] / mean - 1.0).abs() < 1e-9);
    assert!((values(&model, "unavailability(top, mission_time)")[0] / failed(1e-4, 4000.0) - 1.0).abs() < 1e-9);
    let formula = imported(&open_psa("<mul><float value='1e-6'/><system-mission-time/></mul>", ""));
    assert!(run(&formula).diagnostics().is_empty());
    let warnings = run(&format!("{formula}report mean_unavailability(top, mission_time)")).diagnostics().to_string();
    assert!(warnings.contains("to hold at other times"), "{warnings}");
    assert!(!run(&format!("{formula}report unreliability(top, mission_time)")).diagnostics().is_empty());
}

#[test]
fn imported_event_trees_follow_branches_transfers_and_house_events() {
    let trees = "<define-initiating-event name='I' event-tree='A'/>
        <define-event-tree name='A'><define-functional-event name='F'/><define-sequence name='ok'/>
          <define-sequence name='on'><event-tree name='B'/></define-sequence>
          <define-branch name='bad'><collect-formula><gate name='top'/></collect-formula><sequence name='on'/></define-branch>
          <initial-state><collect-expression><float value='0.5'/></collect-expression><fork functional-event='F'>
            <path state='s'><collect-formula><not><gate name='top'/></not></collect-formula><sequence name='ok'/></path>
            <path state='f'><branch name='bad'/></path>
            <path state='x'><set-house-event name='house'><constant value='true'/></set-house-event>
              <collect-formula><gate name='top'/></collect-formula><sequence name='sure'/></path>
          </fork></initial-state></define-event-tree>
        <define-event-tree name='B'><define-sequence name='lost'/><define-sequence name='sure'/><initial-state>
          <collect-expression><float value='0.1'/></collect-expression><sequence name='lost'/></initial-state></define-event-tree>";
    let results = run(&imported(&open_psa("<float value='0.2'/>", trees)));
    for (name, truth) in [("ok", 0.4), ("lost", 0.01), ("sure", 0.5)] {
        assert!((results.report(name).unwrap().rows()[0].value().unwrap() / truth - 1.0).abs() < 1e-12, "{name}");
    }
    assert_not_imported(
        &open_psa("<float value='0.2'/>", &trees.replace("<event-tree name='B'", "<event-tree name='A'")),
        "back to itself",
    );
    assert!(run(&imported(&open_psa("", ""))).render(Format::Text).contains("cut_set  order"));
}

#[test]
fn exported_event_trees_have_the_same_sequences() {
    let model = format!("{TREES}\nreport frequency(lost)\nreport sequences(leak)");
    let folder = folder_with(&[("m.rel", model.as_bytes())]);
    let ran = rel_in(folder.path(), &["export", "m.rel", "--to", "open-psa"]);
    assert_eq!((ran.code, ran.out.matches("<define-event-tree").count()), (0, 2), "{}", ran.err);
    let results = run(&imported(&ran.out));
    for (name, truth) in [("leak_lost", 0.077), ("leak_safe", 0.923), ("storm_lost", 0.37), ("storm_safe", 0.63)] {
        assert!((results.report(name).unwrap().rows()[0].value().unwrap() / truth - 1.0).abs() < 1e-12, "{name}");
    }
}

#[test]
fn an_uncertain_probability_above_one_suggests_a_bound() {
    let model = "param q ~ uniform(min: 0, max: 2)\ncomponent c { probability: q }\nreport unavailability(c)";
    assert_refused(model, "truncated(d, max: 1)");
}

#[test]
fn a_fixed_repair_after_a_test_agrees_with_the_renewal_equations() {
    let model = "component c {
        life: exponential(rate: 0.01 /h); repair: 30 h; probability: 0.2; test_every: 100 h; first_test: 20 h }";
    for measure in
        ["unavailability(c, t) over t = [10 h, 35 h, 260 h]", "mean_unavailability(c, 430 h)", "failures(c, 430 h)"]
    {
        assert_agree(model, measure, &format!("{measure} using renewal"));
    }
    let found = failed(0.01, 100.0) / (1.0 + failed(0.01, 100.0) - failed(0.01, 70.0));
    let downtime = |run: f64| run - failed(0.01, run) / 0.01;
    assert_solves(
        model,
        "unavailability(c)",
        (found * (30.0 + downtime(70.0)) + (1.0 - found) * downtime(100.0)) / 100.0,
    );
}

#[test]
fn cut_sets_of_an_uncertain_model_have_their_mean_probabilities() {
    // The k-th moment of a lognormal with the median m is m^k exp(k²σ²/2).
    let moment =
        |median: f64, k: f64| median.powf(k) * (0.5 * (k * 10_f64.ln() / 1.644_853_626_951_472_2).powi(2)).exp();
    let model = "param p ~ lognormal(median: 1e-6, error_factor: 10)
        param q ~ lognormal(median: 1e-5, error_factor: 10)
        component a, b, c { probability: p }
        component d { probability: q }
        gate top = any(all(a, b, c), all(a, d))";
    let truths = [moment(1e-6, 1.0) * moment(1e-5, 1.0), moment(1e-6, 3.0)];
    let found = figures(model, "cut_sets(top)", &rel::Options::default());
    assert_eq!(found.len(), 2);
    for ((value, error), truth) in found.into_iter().zip(truths) {
        assert!((value - truth).abs() <= 3.0 * error && error < 0.01 * truth, "{value} ± {error}, not {truth}");
    }
    let tested = "param rate ~ uniform(min: 1e-7 /h, max: 3e-7 /h)
        component a, b { life: exponential(rate: rate); repair: 0; test_every: 1000 h }";
    assert!((values(tested, "cut_sets(parallel(a, b))")[0] / (13.0 / 9.0 * 1e-8) - 1.0).abs() < 1e-3);
    let by_node = "network site { node wet = chance(0.2) }
        component a, b { probability: if site.wet then 0.5 else 0.1 }";
    assert!((values(by_node, "cut_sets(parallel(a, b))")[0] / 0.058 - 1.0).abs() < 1e-9);
}
