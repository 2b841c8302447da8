//! Text, units, expressions, loops and sweeps.

use rel::{Options, Status, Verdict};

use crate::support::*;

#[test]
fn operators_bind_as_documented() {
    for (expression, truth) in [
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2^-1 * 4", 2.0),
        ("10 - 4 - 3", 3.0),
        ("12 / 2 / 3", 2.0),
        ("1 + if 1 < 2 then 10 else 20 + 100", 11.0),
        ("count(not 1 > 2 and true, true or false and false)", 2.0),
        ("sum(1 + 1..2 * 2)", 9.0),
        ("mod(-1, 3) + floor(-0.5) + ceil(0.2) + abs(-1)", 3.0),
        ("floor(log10(1000)) + 95%", 3.95),
    ] {
        assert_solves("", expression, truth);
    }
}

#[test]
fn a_unit_binds_to_its_number() {
    for (expression, truth) in [
        ("1 / 5 h", 0.2),
        ("1 / 2 /h", 0.5),
        ("1 year / 1 month + 2 weeks / 1 day", 26.0),
        ("120 FIT * 1e9 h", 120.0),
        ("3600 /min^2 * 1 s * 1000 ms", 1.0),
        ("100 h^2 / 10 h", 10.0),
        ("2 / min(4, 8)", 0.5),
        ("sqrt(4 h * 9 h) + 0", 6.0),
        ("(8 h)^1.7 / (8 h)^0.7", 8.0),
    ] {
        assert_solves("", expression, truth);
    }
    assert_solves("let x = 4", "8 / 2 / x", 1.0);
    assert_solves("let s = 4", "2 / (s)", 0.5);
}

#[test]
fn the_time_unit_changes_reports_and_no_model() {
    let results = run(&format!("time in day\n{UNIT}\nreport hazard(unit, t) over t = [12 h]"));
    let report = &results.reports()[0];
    assert_eq!((report.unit(), report.rows()[0].at().collect::<Vec<_>>()), ("/day", vec![0.5]));
    assert_solves(&format!("time in day\n{UNIT}"), "hazard(unit, 1 h)", 0.24);
    assert_solves("time in km\nlet h = 4", "mttf(exponential(rate: 1 / 2 /km * 1 /km^2)) * 8 / h", 4.0);
}

#[test]
fn decimals_near_one_keep_their_complement() {
    assert_solves_to("", "1 - 0.999999999999", 1e-12, 1e-14);
    assert_solves_to("", "[0.999999999999, rest][2]", 1e-12, 1e-14);
    assert_solves_to("", "1 - exp(-1e-18)", 1e-18, 1e-14);
    assert_solves(UNIT, "1 - availability(unit) over lambda = [1e-21 /h]", 1e-20);
}

#[test]
fn declarations_come_in_any_order() {
    let model = "
        for k in 1..total { let square[k] = k^2 }
        let total = sum(size[i] for i in 1..2)
        for i in 1..2 { let size[i] = i + 1 }";
    assert_solves(model, "square[5]", 25.0);
}

#[test]
fn a_branch_not_taken_may_index_out_of_range() {
    assert_solves("for i in 0..10 { let f[i] = if i == 0 then 1 else i * f[i - 1] }", "f[10]", 3_628_800.0);
    assert_solves("let a = [1, 2]", "count(i > 1 and a[i - 1] > 0 for i in 1..2)", 1.0);
}

#[test]
fn comprehensions_nest_and_filter() {
    assert_solves(
        "for i in 1..3 { for j in 1..i { let x[i, j] = i * j } }",
        "sum(x[i][j] for i in 1..3 for j in 1..i if i != j)",
        11.0,
    );
}

#[test]
fn long_chains_need_no_deep_stack() {
    assert_solves("let x[0] = 0\nfor i in 1..50000 { let x[50001 - i] = x[50000 - i] + 1 }", "x[50000]", 50_000.0);
    assert_solves(UNIT, &format!("{}0", "availability(unit) + ".repeat(5500)), 5000.0);
    assert_solves("", &format!("{}1{}", "abs(".repeat(250), ")".repeat(250)), 1.0);
    for deep in ["-", "not ", "if ", "2^", "[", "f("] {
        assert_refused(&format!("report {}1", deep.repeat(100_000)), "nested too deeply");
    }
}

#[test]
fn names_are_compared_in_nfc_and_keywords_can_be_names() {
    assert_solves("let va\u{301}lvula = 2\nlet `P-101/A` = 3\nlet `rate` = 4", "válvula * `P-101/A` * rate", 24.0);
    let model = "
        param rate = 1 /h; param overhaul = 3 h
        process process {
          states: start, down, overhaul
          down: down
          start -> down rate rate
          down -> overhaul after exponential(mean: 1 h); overhaul -> start rate 1 / overhaul
        }";
    assert_solves(model, "unavailability(process)", 0.2);
}

#[test]
fn ranges_include_both_ends() {
    assert_eq!(values("", "x over x = 0.1 .. 0.5 step 0.1"), [0.1, 0.2, 0.3, 0.4, 0.5]);
    assert_eq!(values("", "x over x = [3..1 step -1, 7]"), [3.0, 2.0, 1.0, 7.0]);
    assert_eq!(values(UNIT, "round over round = 0 h .. 2 * mttf(unit) step 100 h"), [0.0, 100.0, 200.0]);
}

#[test]
fn the_last_name_of_a_sweep_changes_fastest() {
    assert_eq!(values("param a = 0", "10 * a + b over a = 1..2, b = 1..3"), [11.0, 12.0, 13.0, 21.0, 22.0, 23.0]);
}

#[test]
fn sweeping_a_parameter_can_reshape_the_model() {
    let model = "
        param n = 1
        process parallel {
          for i in 1..n { var failed[i]: 0..1 = 0; when failed[i] == 0 -> failed[i] = 1 rate 1 /h }
          down: all(failed[i] == 1 for i in 1..n)
        }";
    assert_agree(model, "mttf(parallel) over n = 1..5", "sum(1 h / i for i in 1..k) over k = 1..5");
}

#[test]
fn a_loop_over_models_sees_a_sweep_too() {
    let results = run(&format!("{UNIT}\nfor m in [unit] {{ report mttf(m) over lambda = [0.5 /h] }}"));
    let row = &results.report("mttf(m) for m = unit").unwrap().rows()[0];
    assert!((row.value().unwrap() - 2.0).abs() <= row.error());
}

#[test]
fn a_setting_replaces_a_parameter_and_a_sweep_replaces_both() {
    let options = Options::default().set("lambda", "1 / 4 h").set("size[2]", "7");
    let model = format!("{UNIT}\nfor i in 1..2 {{ param size[i] = i }}");
    assert_eq!(figures(&model, "size[1] + size[2] + 1 /h / lambda", &options)[0].0, 12.0);
    assert_eq!(figures(&model, "lambda over lambda = [2 /h]", &options)[0].0, 2.0);
}

#[test]
fn expectations_pass_fail_or_stay_undecided() {
    let results = run(&format!(
        "{UNIT}
        expect 0.1 + 0.2 == 0.3
        expect mttf(unit) == 100 h within 1 s
        expect mttf(unit) >= 100.5 h within 1 h
        expect unavailability(unit, 0 h) == 0
        expect reliability(unit, t) > 0.5 over t = [1 h, 100 h]
        expect mttf(unit) >= 100 h
        expect mttf(unit) >= 100 h or true"
    ));
    let verdicts: Vec<Verdict> = results.expectations().iter().map(|expectation| expectation.verdict()).collect();
    use Verdict::*;
    assert_eq!(verdicts, [Pass, Pass, Pass, Pass, Fail, Undecided, Pass]);
    assert_eq!(results.status(), Status::ExpectationNotMet);
}

#[test]
fn an_expansion_without_end_is_a_limit() {
    for text in ["report sum(1..1e12)", "for i in 1..1e9 { let x[i] = 1 }"] {
        assert_eq!(try_run(text, &Options::default()).unwrap_err().status(), Status::LimitReached);
    }
}

#[test]
fn rest_and_replaced_lists_hide_no_mistake() {
    crate::support::assert_refused("let p = [0.7, 0.6, rest]\nreport p[3]", "1.3");
    let options = rel::Options::default().set("p", "[1, 2]");
    assert!(
        crate::support::try_run("param p = [1 h, 2 h]\nreport p[1]", &options)
            .unwrap_err()
            .to_string()
            .contains("a time is needed")
    );
}

#[test]
fn a_sweep_cannot_mix_a_table_with_numbers() {
    let text = "component a { life: exponential(rate: 1e-3 /h) }\nsystem s = series(a)\nreport [cut_sets(s), 1][i] over i = 1..2";
    let mistakes = rel::Model::from_text("mixed.rel", text, &rel::Options::default()).unwrap_err();
    assert!(mistakes.to_string().contains("not the same kind of table"), "{mistakes}");
}
