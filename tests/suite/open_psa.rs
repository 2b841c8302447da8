//! Fault trees to and from the Open-PSA Model Exchange Format.

use crate::command::{Ran, folder_with, rel_in};
use crate::support::*;

const YEAR: f64 = 8760.0;
const TIME: &str = "<system-mission-time/>";
const ABC: &str = r#"<basic-event name="a"/><event name="b"/><event name="c" type="basic-event"/>"#;

fn import_files(bodies: &[&str]) -> Ran {
    let texts: Vec<String> =
        bodies.iter().map(|body| format!("<!DOCTYPE opsa-mef>\n<opsa-mef>\n{body}\n</opsa-mef>")).collect();
    let names = &["one.xml", "two.txt"][..bodies.len()];
    let files: Vec<(&str, &[u8])> = names.iter().copied().zip(texts.iter().map(String::as_bytes)).collect();
    rel_in(folder_with(&files).path(), &[&["import"], names].concat())
}

#[track_caller]
fn imported(body: &str) -> String {
    let ran = import_files(&[body]);
    assert_eq!(ran.code, 0, "{}", ran.err);
    ran.out
}

#[track_caller]
fn assert_reports(model: &str, truths: &[(&str, f64)]) {
    let results = run(model);
    assert_eq!((results.reports().len(), results.diagnostics().to_string()), (truths.len(), String::new()), "{model}");
    for (name, truth) in truths {
        let row = &results.report(name).unwrap().rows()[0];
        let value = row.value().unwrap();
        // An imported test comes a moment late, which moves the eleventh digit.
        assert!((value - truth).abs() <= 2.0 * row.error() + 1e-10 * truth, "{name} is {value}, not {truth}\n{model}");
    }
}

fn tag(name: &str, inside: &str) -> String {
    format!("<{name}>{inside}</{}>", name.split(' ').next().unwrap())
}

fn define(kind: &str, name: &str, inside: &str) -> String {
    tag(&format!(r#"define-{kind} name="{name}""#), inside)
}

fn floats(values: &[f64]) -> String {
    values.iter().map(|value| format!(r#"<float value="{value:e}"/>"#)).collect()
}

fn tree(formula: &str) -> String {
    let events = [("a", 0.1), ("b", 0.2), ("c", 0.3)].map(|(name, p)| define("basic-event", name, &floats(&[p])));
    define("fault-tree", "tree", &define("gate", "top", formula)) + &tag("model-data", &events.concat())
}

fn single_event(expression: &str) -> String {
    define("gate", "top", r#"<event name="e"/>"#) + &define("basic-event", "e", expression)
}

/// The probability that the independent events which occur, as bits, meet a condition.
fn enumerated(chances: &[f64], holds: impl Fn(u32) -> bool) -> f64 {
    let weight = |state: u32| {
        chances.iter().enumerate().map(|(bit, p)| if state >> bit & 1 == 1 { *p } else { 1.0 - p }).product::<f64>()
    };
    (0..1 << chances.len()).filter(|&state| holds(state)).map(weight).sum()
}

#[test]
fn each_connective_has_its_truth_table() {
    let by_count: [(&str, &[u32]); 12] = [
        ("and", &[3]),
        ("or", &[1, 2, 3]),
        ("nand", &[0, 1, 2]),
        ("nor", &[0]),
        ("xor", &[1, 3]),
        ("iff", &[1, 3]),
        (r#"atleast min="2""#, &[2, 3]),
        (r#"atleast min="0""#, &[0, 1, 2, 3]),
        (r#"cardinality min="1" max="2""#, &[1, 2]),
        (r#"cardinality min="0" max="1""#, &[0, 1]),
        (r#"cardinality min="2" max="3""#, &[2, 3]),
        (r#"cardinality min="0" max="0""#, &[0]),
    ];
    for (connective, counts) in by_count {
        let truth = enumerated(&[0.1, 0.2, 0.3], |state| counts.contains(&state.count_ones()));
        assert_reports(&imported(&tree(&tag(connective, ABC))), &[("top", truth)]);
    }
    let [a, b] = ["a", "b"].map(|name| format!(r#"<event name="{name}"/>"#));
    let others = [
        (tag("imply", &format!("{a}{b}")), 1.0 - 0.1 * 0.8),
        (tag("iff", &format!("{a}{b}")), 0.1 * 0.2 + 0.9 * 0.8),
        (tag("and", &(tag("not", &a) + &tag("or", ABC))), 0.9 * (1.0 - 0.8 * 0.7)),
        (tag(r#"cardinality min="1" max="1""#, &(tag("not", &a) + &b)), 0.9 * 0.8 + 0.1 * 0.2),
        (tag("and", &format!(r#"{a}<constant value="true"/>"#)), 0.1),
        (r#"<constant value="false"/>"#.to_owned(), 0.0),
        ((0..250).fold(a.clone(), |inner, _| tag("nand", &inner)), 0.1),
        (b, 0.2),
    ];
    for (formula, truth) in others {
        assert_reports(&imported(&tree(&formula)), &[("top", truth)]);
    }
}

#[test]
fn names_are_found_by_role_and_path_across_files() {
    let train = |name: &str, chance: f64| {
        let inside = define("gate", "lost", r#"<or><event name="pump"/><house-event name="off"/></or>"#)
            + &define("basic-event", "pump", &floats(&[chance]));
        tag(&format!(r#"define-component name="{name}" role="private""#), &inside)
    };
    let both = r#"<and><gate name="A.lost"/><gate name="plant.B.lost"/><house-event name="h"/></and>"#;
    let plant = define("gate", "no flow", both) + &train("A", 0.1) + &train("B", 0.2);
    let data = define("gate", "if", r#"<basic-event name="pump"/>"#)
        + &define("basic-event", "pump", r#"<label>A spare</label><parameter name="pump"/>"#)
        + &define("parameter", "pump", &tag("exponential", &floats(&[1e-3, 100.0])))
        + &define("house-event", "off", "")
        + &define("house-event", "h", r#"<constant value="true"/>"#);
    let model = import_files(&[&define("fault-tree", "plant", &plant), &define("fault-tree", "other", &data)]).out;
    assert_reports(&model, &[("no flow", 0.02), ("if", -f64::exp_m1(-0.1))]);
    assert_solves(&model.replace("off = false", "off = true"), "unavailability(`no flow`)", 1.0);
}

/// Steps through the tests one at a time, with the states working, failed unseen and in repair.
fn periodically_tested(rate: f64, repair: f64, period: f64, first: f64) -> f64 {
    let (mut working, mut now) = ((-rate * first).exp(), first);
    while now < YEAR {
        let span = period.min(YEAR - now);
        let restored = integral(0.0, span, |at| repair * (-repair * at - rate * (span - at)).exp());
        (working, now) = (working * (-rate * span).exp() + (1.0 - working) * restored, now + period);
    }
    1.0 - working
}

#[test]
fn laws_agree_with_their_formulas_as_lives_and_as_expressions() {
    let laws: [(&str, &[f64], f64); 12] = [
        ("exponential", &[1e-4], -f64::exp_m1(-0.876)),
        ("exponential", &[1e-18], 8.76e-15),
        ("Weibull", &[2e4, 1.5, 760.0], -f64::exp_m1(-0.4_f64.powf(1.5))),
        ("Weibull", &[2e4, 1.5, 9000.0], 0.0),
        ("GLM", &[0.05, 1e-4, 3e-4], 0.25 - 0.2 * f64::exp(-4e-4 * YEAR)),
        ("GLM", &[0.05, 1e-4, 0.0], 1.0 - 0.95 * f64::exp(-0.876)),
        ("periodic-test", &[1e-4, 1000.0, 500.0], -f64::exp_m1(-0.026)),
        ("periodic-test", &[1e-4, 730.0, 730.0], -f64::exp_m1(-0.073)),
        ("periodic-test", &[1e-4, 0.01, 730.0, 9000.0], -f64::exp_m1(-0.876)),
        ("periodic-test", &[1e-4, 2e-3, 1000.0, 500.0], periodically_tested(1e-4, 2e-3, 1000.0, 500.0)),
        ("periodic-test", &[1e-3, 0.02, 1000.0, 700.0], periodically_tested(1e-3, 0.02, 1000.0, 700.0)),
        ("periodic-test", &[2e-3, 2e-3, 1000.0, 500.0], periodically_tested(2e-3, 2e-3, 1000.0, 500.0)),
    ];
    for (law, arguments, truth) in laws {
        for time in [TIME.to_owned(), floats(&[YEAR])] {
            assert_reports(&imported(&single_event(&tag(law, &(floats(arguments) + &time)))), &[("top", truth)]);
        }
    }
}

#[test]
fn arithmetic_keeps_its_grouping() {
    let of = |operation: &str, values: &[f64]| tag(operation, &floats(values));
    let [low, high] = [0.25, 0.75].map(|value| floats(&[value]));
    let case = |condition: &str, value: &str| tag("case", &format!("{condition}{value}"));
    let expressions = [
        (tag("sub", &(floats(&[1.0, 0.1]) + &of("sub", &[0.5, 0.2]))), 0.6),
        (tag("div", &(floats(&[1.0]) + &of("mul", &[2.0, 4.0]) + r#"<parameter name="s"/>"#)), 0.025),
        (tag("div", &(floats(&[1.0]) + r#"<parameter name="s"/>"#)), 0.2),
        (tag("div", &(floats(&[876.0]) + TIME)), 0.1),
        (tag("pow", &(of("neg", &[0.5]) + &floats(&[2.0]))), 0.25),
        (tag("pow", &(of("pow", &[0.5, 2.0]) + &floats(&[3.0]))), 1.0 / 64.0),
        (of("mean", &[0.1, 0.2, 0.6]), 0.3),
        (of("mod", &[2.5, 1.0]), 0.5),
        (of("log", &[2.0]), f64::ln(2.0)),
        (of("tan", &[0.3]), f64::tan(0.3)),
        (of("sinh", &[0.3]), f64::sinh(0.3)),
        (of("tanh", &[0.3]), f64::tanh(0.3)),
        (tag("mul", &(of("leq", &[1.0, 1.0]) + &low)), 0.25),
        (tag("ite", &(tag("and", &(of("not", &[0.0]) + &of("df", &[1.0, 2.0]))) + &low + &high)), 0.25),
        (tag("switch", &(case(&of("gt", &[1.0, 2.0]), &low).repeat(300) + &high)), 0.75),
    ];
    for (expression, truth) in expressions {
        let body = single_event(&expression) + &define("parameter", "s", r#"<int value="5"/>"#);
        assert_reports(&imported(&body), &[("top", truth)]);
    }
}

#[test]
fn deviates_have_their_means() {
    let bins = floats(&[0.0]) + &tag("bin", &floats(&[1.0, 0.1])) + &tag("bin", &floats(&[4.0, 0.5]));
    let deviates = [
        (tag("uniform-deviate", &floats(&[0.1, 0.3])), 0.2),
        (tag("normal-deviate", &floats(&[0.2, 0.01])), 0.2),
        (tag("lognormal-deviate", &floats(&[1e-3, 3.0, 0.95])), 1e-3),
        (tag("lognormal-deviate", &floats(&[-7.0, 0.5])), f64::exp(-7.0 + 0.125)),
        (tag("gamma-deviate", &floats(&[4.0, 0.01])), 0.04),
        (tag("beta-deviate", &floats(&[2.0, 6.0])), 0.25),
        (tag("histogram", &bins), 0.4),
    ];
    for (deviate, mean) in deviates {
        assert_reports(&imported(&single_event(&deviate)), &[("top", mean)]);
    }
    // One parameter is one draw, however often it is used.
    let square = single_event(&tag("mul", &r#"<parameter name="x"/>"#.repeat(2)));
    let uniform = define("parameter", "x", &tag("uniform-deviate", &floats(&[0.0, 1.0])));
    assert_reports(&imported(&(square + &uniform)), &[("top", 1.0 / 3.0)]);
}

fn group(model: &str, factors: &[f64]) -> String {
    let members = ["a", "b", "c"].map(|name| format!(r#"<basic-event name="{name}"/>"#)).concat();
    let factors: String = factors.iter().map(|&factor| tag("factor", &floats(&[factor]))).collect();
    let inside = tag("members", &members) + &tag("distribution", &floats(&[0.1])) + &tag("factors", &factors);
    define("gate", "top", &tag(r#"atleast min="2""#, ABC))
        + &tag(&format!(r#"define-CCF-group name="pumps" model="{model}""#), &inside)
}

#[test]
fn common_causes_follow_their_models() {
    let models: [(&str, &[f64], [f64; 3]); 5] = [
        ("beta-factor", &[0.2], [0.8, 0.0, 0.2]),
        ("MGL", &[0.2, 0.3], [0.8, 0.2 * 0.7 / 2.0, 0.2 * 0.3]),
        ("MGL", &[0.2], [0.8, 0.1, 0.0]),
        ("alpha-factor", &[0.7, 0.2, 0.1], [0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4]),
        ("phi-factor", &[0.7, 0.2, 0.1], [0.7, 0.2, 0.1]),
    ];
    for (model, factors, shares) in models {
        // The cause with number n fails the members whose bits are set in n.
        let chances: Vec<f64> = (1..8_u32).map(|set| 0.1 * shares[set.count_ones() as usize - 1]).collect();
        let failed = |state: u32| (1..8_u32).filter(|set| state >> (set - 1) & 1 == 1).fold(0, |all, set| all | set);
        let truth = enumerated(&chances, |state| failed(state).count_ones() >= 2);
        assert_reports(&imported(&group(model, factors)), &[("top", truth)]);
    }
}

#[test]
fn what_cannot_be_imported_is_refused_by_name_at_its_place() {
    let sound = tree(&tag("or", ABC));
    let in_years = tag(r#"define-parameter name="x" unit="years-1""#, &floats(&[0.1]));
    let refusals = [
        (sound.clone() + &define("substitution", "s", ""), "`define-substitution` cannot be imported"),
        (sound.clone() + &define("event-tree", "e", ""), "needs one `initial-state`"),
        (group("beta-factor", &[0.5]) + &define("basic-event", "a", &floats(&[0.1])), "`a` is defined twice"),
        (sound.replace("</or>", "</and>"), "not well-formed XML"),
        (sound.replace("1e-1", "1,5"), "must be a number"),
        (sound.replace("1e-1", "1.5"), "from 0 to 1"),
        (tree(r#"<gate name="top"/>"#), "`top` depends on itself"),
        (tree(r#"<gate name="a"/>"#), "the gate `a` is not defined"),
        (tree(&tag("priority-and", ABC)), "`priority-and` cannot be imported"),
        (tree(&tag("not", ABC)), "must hold 1 element, but holds 3"),
        (tree(&tag(r#"atleast min="4""#, ABC)), "needs 4 of only 3"),
        (tree(&("<not>".repeat(50_000) + &"</not>".repeat(50_000))), "nested more than 256 deep"),
        (sound.replacen(&floats(&[0.1]), "", 1), "`a` has no probability"),
        (single_event(&tag("acos", TIME)), "`acos` cannot be imported"),
        (single_event(&tag("histogram", TIME)), "at least 1 `bin`"),
        (single_event(&tag("periodic-test", &floats(&[1.0; 11]))), "11 arguments"),
        (single_event(r#"<parameter name="x"/>"#) + &in_years, "the unit `years-1`"),
        (group("phi-factor", &[0.5, 0.2, 0.1]), "sum to 0.8"),
        (group("beta-factor", &[0.5, 0.2]), "at most 1 factor"),
    ];
    for (body, words) in refusals {
        let Ran { code, out, err } = import_files(&[&body]);
        assert!(code == 2 && out.is_empty() && err.contains(words) && err.contains("one.xml:3:"), "{words}\n{err}");
    }
}

const PLANT: &str = "
    component valve, `P-101/A` { probability: 0.01 }
    for i in 1..3 { component pump[i] { life: exponential(rate: 1e-4 /h) } }
    component seal { life: weibull(scale: 3000 h, shape: 2, location: 100 h); probability: 0.02 }
    component fan { life: exponential(mean: 500 h); repair: exponential(mean: 800 h); probability: 0.1 }
    component alarm { life: exponential(rate: 2e-4 /h); repair: 0; test_every: 300 h }
    common_cause pumps { members: pump[1], pump[2], pump[3]; beta: 0.1 }
    common_cause flood { members: pump[1], seal; rate: 2e-5 /h }
    system feed = at_least(2, pump[1], pump[2], pump[3])
    system bridge = paths(source -> valve -> fan -> sink, source -> seal -> alarm -> sink, valve -> feed -> alarm)
    gate odd = any(xor(valve, fan), all(not(`P-101/A`), true, feed))
";

fn export(model: &str) -> Ran {
    rel_in(folder_with(&[("m.rel", model.as_bytes())]).path(), &["export", "m.rel", "--to", "open-psa"])
}

/// Each report of the model has the name of its top gate.
#[track_caller]
fn assert_round_trip(model: &str) {
    let exported = export(model);
    assert_eq!(exported.code, 0, "{}", exported.err);
    let back = rel_in(folder_with(&[("m.xml", exported.out.as_bytes())]).path(), &["import", "m.xml"]);
    assert_eq!(back.code, 0, "{}", back.err);
    let (before, after) = (run(model), run(&back.out));
    assert_eq!(before.reports().len(), after.reports().len(), "{}", back.out);
    for report in before.reports() {
        let (old, new) = (&report.rows()[0], &after.report(report.name()).expect(&back.out).rows()[0]);
        let difference = (old.value().unwrap() - new.value().unwrap()).abs();
        assert!(difference <= 2.0 * (old.error() + new.error()) + 1e-14, "{}\n{}", report.name(), back.out);
    }
}

#[test]
fn an_exported_tree_comes_back_with_the_same_numbers() {
    let reports = [
        "report bridge = unavailability(bridge, 1000 h)\nreport odd = unavailability(odd, 1000 h)",
        "report bridge = unavailability(bridge, 900 h)\nreport inner = unavailability(feed, 900 h)",
        "report odd = unavailability(odd, 10 h)\nreport bridge = unavailability(bridge, 2000 h)",
        "report settled = unavailability(fan)\nreport both = unavailability(parallel(valve, fan), 50 h)",
        "component probe { life: exponential(rate: 1e-3 /h); repair: exponential(mean: 200 h); test_every: 300 h }
         report tested = unavailability(probe, 1000 h)",
        "param rate ~ lognormal(median: 1e-4 /h, error_factor: 2)
         component x, y { life: exponential(rate: 2 * rate) }
         gate top = all(x, y)
         report top = unavailability(top, 1000 h)",
    ];
    for reports in reports {
        assert_round_trip(&format!("{PLANT}{reports}"));
    }
}

#[test]
fn what_is_not_static_is_not_exported() {
    let refusals = [
        ("system s = standby(pump[2], alarm)", "`standby`"),
        ("system s = load_share(pump[2], alarm)", "`load_share`"),
        ("system s = parallel(fan, alarm) { crews: 1 }", "`crews`"),
        ("system s = parallel(fan, valve) { tolerates: 1 h }", "`tolerates`"),
        ("system s = series(valve, unit)", "`unit` cannot be exported"),
        ("component s { life: lognormal(mean: 8 h, sd: 1 h) }", "neither exponential nor Weibull"),
        ("component s { life: weibull(scale: 8 h, shape: 2); age: 1 h }", "`age`"),
        ("system s = series(fan, valve)\ncommon_cause storm { members: fan, alarm; rate: 1e-3 /h }", "`storm`"),
    ];
    for (system, words) in refusals {
        let Ran { code, out, err } = export(&format!("{PLANT}{UNIT}\n{system}\nreport unavailability(s, 10 h)"));
        let is_named = err.contains(words) && err.contains("cannot be exported") && err.contains("m.rel:");
        assert!(code == 2 && out.is_empty() && is_named, "{words}\n{err}");
    }
}

#[test]
fn an_export_repeats_no_argument_and_warns_of_what_it_changes() {
    let parts = "component a, b { life: exponential(rate: 1e-3 /h); repair: exponential(mean: 8 h) }";
    let Ran { code, out, err } =
        export(&format!("{parts}\ngate g = at_least(2, a, a, b)\nreport unreliability(g, 10 h)"));
    assert!(code == 0 && err.contains("gives the unavailability"), "{err}");
    assert!(out.contains(r#"<basic-event name="a"/><gate name="a_2"/><basic-event name="b"/>"#), "{out}");
}

#[test]
fn the_dialect_of_xfta_is_read() {
    let life = tag("exponential", &(floats(&[1e-5]) + "<mission-time/>"));
    let body = [
        define("gate", "top", &tag("and", r#"<event name="a"/><event name="b"/><event name="on"/><true/>"#)),
        define("gate", "other", &tag("or", r#"<event name="a"/><false/>"#)),
        define("house-event", "on", "<true/>"),
        define("basic-event", "a", &life),
        define("basic-event", "b", &tag("mul", &(floats(&[2e-5]) + "<mission-time/>"))),
    ];
    let import = |body: &str| {
        let text = format!("<!DOCTYPE open-psa>{}", tag("open-psa", body));
        rel_in(folder_with(&[("tree.xml", text.as_bytes())]).path(), &["import", "tree.xml"])
    };
    let (model, failed) = (import(&body.concat()).out, -(-1e-5 * YEAR).exp_m1());
    assert_reports(&model, &[("top", failed * 2e-5 * YEAR), ("other", failed)]);
    assert_solves(&model, "mttf(a)", 1e5);
    let valued = import(&body.concat().replace("<mission-time/>", r#"<mission-time value="10"/>"#));
    assert!(valued.code == 2 && valued.err.contains("has no `value`"), "{}", valued.err);
}

#[test]
fn a_second_definition_warns_and_wins() {
    let events = r#"<event name="a"/><event name="b"/><event name="on"/>"#;
    let first = [
        define("fault-tree", "tree", &define("gate", "top", &tag("and", events))),
        define("basic-event", "a", &floats(&[0.1])),
        define("basic-event", "b", r#"<parameter name="p"/>"#),
        define("parameter", "p", &floats(&[0.2])),
        define("house-event", "on", r#"<constant value="true"/>"#),
    ]
    .concat();
    for (second, name, truth) in [
        (define("basic-event", "a", &floats(&[0.5])), "a", 0.1),
        (define("parameter", "p", &floats(&[0.7])), "p", 0.07),
        (define("house-event", "on", r#"<constant value="false"/>"#), "on", 0.0),
        (define("gate", "a", r#"<event name="b"/>"#), "a", 0.2),
        (define("fault-tree", "other", &define("gate", "top", r#"<event name="a"/>"#)), "top", 0.1),
    ] {
        for ran in [import_files(&[&first, &second]), import_files(&[&(first.clone() + &second)])] {
            let warning = format!("warning: `{name}` is defined again");
            assert!(ran.code == 0 && ran.err.matches(&warning).count() == 1, "{}", ran.err);
            assert!(ran.out.starts_with(&format!("// `{name}` was defined again")), "{}", ran.out);
            assert_reports(&ran.out, &[("top", truth)]);
        }
    }
    assert_eq!(import_files(&[&first, &define("basic-event", "a", "")]).err, "");
}

#[test]
fn a_second_common_cause_group_replaces_the_first_with_its_members() {
    let [first, second] = [0.5, 0.1].map(|beta| group("beta-factor", &[beta]));
    let top = |model: &str| run(model).report("top").unwrap().rows()[0].value().unwrap();
    let both = import_files(&[&first, &second]);
    assert_reports(&both.out, &[("top", top(&imported(&second)))]);
    assert!(top(&both.out) < 0.9 * top(&imported(&first)));
}
